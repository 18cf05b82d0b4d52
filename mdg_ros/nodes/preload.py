"""What most nodes need, for a launcher to import before it forks. ROS itself is not started."""

import scipy.sparse.csgraph
import scipy.spatial  # noqa: F401
from rcl_interfaces.srv import GetParameters
from rclpy.type_support import check_for_type_support

import mdg_ros.nodes.__main__
import mdg_ros.nodes.process  # noqa: F401
from mdg_ros.msg import Notice

for _type in (Notice, GetParameters):
    check_for_type_support(_type)
