import os
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("MDG_SLOW"):
        pytest.skip(f"{item.name} is slow: set MDG_SLOW=1")
    if item.get_closest_marker("ros") and not (find_spec("rclpy") and find_spec("mdg_ros.msg")):
        if os.environ.get("MDG_REQUIRE_ROS"):
            pytest.fail("MDG_REQUIRE_ROS is set, but rclpy or mdg_ros.msg is missing")
        pytest.skip(f"{item.name} needs ROS 2, which is not installed")


@pytest.fixture
def outside_data():
    """The folder of public data files, which is not part of the project."""
    if not os.environ.get("MDG_DATA"):
        pytest.skip("MDG_DATA does not name the folder of public data files")
    return Path(os.environ["MDG_DATA"])
