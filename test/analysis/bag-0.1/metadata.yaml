rosbag2_bagfile_information:
  version: 5
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 0
  duration:
    nanoseconds: 1887500000000
  message_count: 117
  topics_with_message_count:
  - topic_metadata:
      name: /farm/north/scenario
      type: std_msgs/msg/String
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 1
  - topic_metadata:
      name: /farm/north/mission
      type: mdg_ros/msg/MissionState
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/sensor_states
      type: mdg_ros/msg/SensorState
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 3\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 20
  - topic_metadata:
      name: /farm/north/budgets
      type: mdg_ros/msg/Budgets
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 3\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/vehicle_state
      type: mdg_ros/msg/VehicleState
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 10000\n  reliability: 1\n  durability:
        2\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 70
  - topic_metadata:
      name: /farm/north/tour
      type: mdg_ros/msg/Tour
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 3\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/rate_plan
      type: mdg_ros/msg/RatePlan
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 3\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/itinerary
      type: mdg_ros/msg/Itinerary
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 3\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/path
      type: nav_msgs/msg/Path
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 4
  - topic_metadata:
      name: /farm/north/tour_reports
      type: mdg_ros/msg/TourReport
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 3\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/deliveries
      type: mdg_ros/msg/Delivery
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 100\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 3
  - topic_metadata:
      name: /farm/north/ledger
      type: mdg_ros/msg/Ledger
      serialization_format: cdr
      offered_qos_profiles: "- history: 1\n  depth: 1\n  reliability: 1\n  durability:
        1\n  liveliness: 1\n  deadline:\n    sec: 9223372036\n    nsec: 854775807\n
        \ lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  liveliness_lease_duration:\n
        \   sec: 9223372036\n    nsec: 854775807\n  avoid_ros_namespace_conventions:
        false"
    message_count: 1
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag_0.mcap
  files:
  - path: bag_0.mcap
    starting_time:
      nanoseconds_since_epoch: 0
    duration:
      nanoseconds: 1887500000000
    message_count: 117
