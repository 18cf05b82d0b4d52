# For ros_gz_bridge, which gazebo.launch.py starts in the mission's namespace.
- ros_topic_name: cmd_vel
  gz_topic_name: /mdg/cmd_vel
  ros_type_name: geometry_msgs/msg/Twist
  gz_type_name: gz.msgs.Twist
  direction: ROS_TO_GZ
- ros_topic_name: odom
  gz_topic_name: /mdg/odom
  ros_type_name: nav_msgs/msg/Odometry
  gz_type_name: gz.msgs.Odometry
  direction: GZ_TO_ROS
# One way, and from the world's own topic: Gazebo leaves /clock to anyone else who publishes it.
- ros_topic_name: /clock
  gz_topic_name: /world/mdg/clock
  ros_type_name: rosgraph_msgs/msg/Clock
  gz_type_name: gz.msgs.Clock
  direction: GZ_TO_ROS
