import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from graphs import ros_environment, wait_until

from mdg_ros.graph.shared_memory import free_dead_segments

NODE = "import rclpy; rclpy.init(); node = rclpy.create_node('n'); print(flush=True); input()"


@pytest.mark.ros
def test_a_nodes_segment_is_freed_once_it_is_dead_and_no_sooner():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        ros_environment() as env,
        psutil.Popen([sys.executable, "-c", NODE], env=env, **pipes) as node,
    ):
        node.stdout.readline()
        locks = [each.path for each in node.open_files() if each.path.endswith("_el")]
        [segment] = [Path(lock.removesuffix("_el")) for lock in locks if "_port" not in lock]
        free_dead_segments()
        assert segment.exists()
        node.kill()
    wait_until(lambda: free_dead_segments() or not segment.exists(), "it is freed", 10)
