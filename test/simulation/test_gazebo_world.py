"""What can be checked of a world without running it. `ign sdf` does not look inside plugins."""

import math
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import shapely
import yaml
from builders import small_scenario
from hills import hill, hilly
from shapely import affinity
from wide_fields import TWO, wide_scenario

from mdg_ros.errors import InputError
from mdg_ros.files import config_folder
from mdg_ros.graph.vehicles import check_vehicle, with_mission_margins
from mdg_ros.simulation.gazebo.sdf import VEHICLE_RADIUS_M, bridge_yaml, world_sdf

SHED = [[20, -6], [20, 6], [30, 6], [30, 2], [24, 2], [24, -6]]
WORLDS = {"classic": (True, 0), "rover": (False, 0), "quadcopter": (False, 12)}
# The settings that each system reads, from the sources of gz-sim 8.
SYSTEMS = {
    ("physics", "Physics"): "",
    ("user-commands", "UserCommands"): "",
    ("scene-broadcaster", "SceneBroadcaster"): "",
    ("diff-drive", "DiffDrive"): "left_joint right_joint wheel_separation wheel_radius topic "
    "odom_topic min_linear_acceleration max_linear_acceleration",
    ("velocity-control", "VelocityControl"): "topic",
    ("odometry-publisher", "OdometryPublisher"): "odom_topic odom_frame robot_base_frame "
    "odom_publish_frequency dimensions",
}
harmonic = pytest.mark.parametrize("name", ["rover", "quadcopter"])


def sdf(name, **changes):
    classic, altitude_m = WORLDS[name]
    scenario = small_scenario(obstacles=[SHED], vehicle={"altitude_m": altitude_m}, **changes)
    return world_sdf(scenario, classic=classic)


def world(name, **changes):
    return ElementTree.fromstring(sdf(name, **changes)).find("world")


def numbers(element, path):
    return [float(word) for word in element.findtext(path, "0 0 0 0 0 0").split()]


@pytest.mark.skipif(not shutil.which("ign"), reason="`ign sdf` is not installed")
@pytest.mark.parametrize("name", WORLDS)
def test_is_valid_sdf(name, tmp_path):
    (tmp_path / "world.sdf").write_text(sdf(name))
    checked = subprocess.run(["ign", "sdf", "-k", tmp_path / "world.sdf"], capture_output=True)
    assert b"Valid." in checked.stdout, checked.stderr
    assert b"Warning" not in checked.stderr


def test_a_drone_starts_from_a_pad_above_the_lowest_valley(tmp_path):
    scenario = hilly(tmp_path, hill(200, 0, -30, 50), [(200, 0)])
    ground = ElementTree.fromstring(world_sdf(scenario, classic=False)).find(".//model")
    pad = ground.find(".//collision[@name='pad_0']")
    floor_m, middle_m = numbers(ground, "pose")[2], numbers(pad, "pose")[2]
    assert floor_m == pytest.approx(-30, abs=0.5)
    assert floor_m + middle_m + numbers(pad, "geometry/box/size")[2] / 2 == pytest.approx(0)


@harmonic
def test_names_only_systems_and_settings_that_exist(name):
    known = {
        (f"gz-sim-{file}-system", f"gz::sim::systems::{system}"): set(settings.split())
        for (file, system), settings in SYSTEMS.items()
    }
    for plugin in world(name).iter("plugin"):
        assert {setting.tag for setting in plugin} == known[
            plugin.get("filename"), plugin.get("name")
        ]
    assert len(world(name).findall("plugin")) == 3  # any one switches the default three off


@pytest.mark.parametrize("name", ["classic", "rover"])
def test_the_drive_names_the_rovers_own_wheels(name):
    rover = world(name).find("model[@name='rover']")
    drive = rover.find("plugin[left_joint]")
    wheels = [
        rover.find(f"joint[@name='{drive.findtext(side)}']").findtext("child")
        for side in ("left_joint", "right_joint")
    ]
    left, right = (rover.find(f"link[@name='{wheel}']") for wheel in wheels)
    assert numbers(left, "pose")[1] == -numbers(right, "pose")[1] > 0
    if name == "rover":
        assert numbers(drive, "wheel_separation") == [2 * numbers(left, "pose")[1]]
        assert numbers(drive, "wheel_radius") == numbers(left, "collision//radius")


@harmonic
def test_the_bridge_has_the_worlds_topics_and_takes_the_clock_one_way(name):
    root, bridge = world(name), yaml.safe_load((config_folder() / "gazebo/bridge.yaml").read_text())
    odometry = root.find(".//plugin[odom_frame]")
    assert {e["ros_topic_name"]: (e["gz_topic_name"], e["direction"]) for e in bridge} == {
        "cmd_vel": (root.findtext(".//plugin/topic"), "ROS_TO_GZ"),
        "odom": (odometry.findtext("odom_topic"), "GZ_TO_ROS"),
        "/clock": (f"/world/{root.get('name')}/clock", "GZ_TO_ROS"),
    }
    assert all(e["gz_type_name"] == "gz.msgs." + e["ros_type_name"].split("/")[2] for e in bridge)
    topics = [topic.text for topic in root.iter("odom_topic")]
    assert len(topics) == len(set(topics))  # the wheels' own count drifts
    assert odometry.findtext("odom_frame") == "map"
    assert odometry.findtext("dimensions") == ("3" if name == "quadcopter" else "2")
    assert numbers(root, "physics/max_step_size")[0] >= 0.01  # every step is a /clock message


def test_walls_line_the_obstacle_from_inside():
    boxes = []
    for wall in world("classic").findall("model[@name='obstacles']//collision"):
        (x_m, y_m, *_, yaw_rad), (long_m, thick_m, _) = (
            numbers(wall, "pose"),
            numbers(wall, ".//size"),
        )
        box = shapely.box(x_m - long_m / 2, y_m - thick_m / 2, x_m + long_m / 2, y_m + thick_m / 2)
        boxes.append(affinity.rotate(box, yaw_rad, use_radians=True))
    walls, shed = shapely.union_all(boxes), shapely.Polygon(SHED)
    assert shed.buffer(1e-6).covers(walls) and walls.buffer(1e-6).covers(shed.exterior)


@pytest.mark.parametrize("name", ["rover", "quadcopter"])
def test_the_vehicle_fits_its_radius(name):
    hull = world(name).find(f"model[@name='{name}']//collision[@name='hull_solid']")
    assert math.hypot(*numbers(hull, ".//size")[:2]) / 2 <= VEHICLE_RADIUS_M


def test_sensors_are_in_place_block_nothing_and_bring_no_text():
    sensors = [{"id": '"><include><uri>x', "x": 5, "y": -7}]
    root = world("rover", sensors=sensors)
    marks = root.find("model[@name='marks']")
    assert numbers(marks, ".//visual[@name='sensor_0']/pose")[:2] == [5, -7]
    assert marks.find(".//collision") is None and root.find(".//uri") is None


@pytest.mark.parametrize("kind", ["gazebo", "gazebo-classic"])
def test_refuses_margins_narrower_than_the_vehicle(kind):
    def check(depot=(0, 0), **vehicle):
        scenario = small_scenario(obstacles=[SHED], depot=list(depot), vehicle=vehicle)
        check_vehicle(with_mission_margins(scenario, kind), kind, is_here=False)

    check()
    check(position_error_m=0, clearance_m=0.6)
    for changes in ({"position_error_m": 0}, {"depot": (19.5, 0)}):
        with pytest.raises(InputError, match="clearance_m"):
            check(**changes)


def test_classic_says_how_to_install_it_and_that_it_cannot_fly(monkeypatch, tmp_path):
    monkeypatch.setenv("MDG_GAZEBO_ROOT", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="install_gazebo_classic"):
        check_vehicle(small_scenario(), "gazebo-classic")
    with pytest.raises(InputError, match="altitude_m"):
        check_vehicle(small_scenario(vehicle={"altitude_m": 5}), "gazebo-classic")


def test_a_fleet_shares_one_world_with_topics_under_each_name():
    scenario = wide_scenario(fleet=TWO)
    root, bridge = (
        ElementTree.fromstring(world_sdf(scenario)),
        yaml.safe_load(bridge_yaml(scenario)),
    )
    places = {
        m.get("name"): m.findtext("pose").split()[0] for m in root.iterfind("world/model[plugin]")
    }
    assert places == {"quadcopter_west": "-200.0", "quadcopter_east": "200.0"}
    topics = {element.text for element in root.iter() if element.tag in ("topic", "odom_topic")}
    assert topics == {entry["gz_topic_name"] for entry in bridge} - {"/world/mdg/clock"}
    assert {"west/cmd_vel", "east/odom", "/clock"} < {entry["ros_topic_name"] for entry in bridge}
    check_vehicle(wide_scenario(fleet=[{"name": "a"}, TWO[1]]), "gazebo")
    with pytest.raises(InputError, match="needs a depot of its own"):
        check_vehicle(wide_scenario(fleet=[{"name": "a"}, {"name": "b"}]), "gazebo")
