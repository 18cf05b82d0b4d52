# Compiles the messages. colcon uses all of it; pip runs it from setup.py.
cmake_minimum_required(VERSION 3.20)
project(mdg_ros C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)

file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages})
ament_export_dependencies(rosidl_default_runtime)
ament_package()

# The generator installs a Python package of our name, with an empty __init__.py. Ours goes on top,
# which is why this follows ament_package().
set(package_dir "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")
install(CODE "file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${package_dir}/__init__.py\")")
install(DIRECTORY mdg_ros/ DESTINATION ${package_dir}
  PATTERN __pycache__ EXCLUDE
  REGEX "/mdg_ros/msg$|\\.so$" EXCLUDE)
install(DIRECTORY launch config DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

file(STRINGS scripts/executables.txt executables)
foreach(name ${executables})
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${name})
endforeach()
install(PROGRAMS scripts/node DESTINATION bin RENAME mdg)
