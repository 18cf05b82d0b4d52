# Compiles the messages. colcon uses all of it; pip runs it from setup.py.
cmake_minimum_required(VERSION 3.20)
project(mdg_ros C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)

# colcon builds in WORKSPACE/build/mdg_ros.
get_filename_component(workspace "${CMAKE_BINARY_DIR}/../.." ABSOLUTE)
set(MDG_PYTHON "${workspace}/.mdg-venv/bin/python3" CACHE STRING
  "The Python that has requirements.txt. While it is missing, the nodes use python3.")

file(GLOB messages RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages})
if(CMAKE_UNITY_BUILD)
  # The files of these two libraries clash if they are compiled as one.
  set(introspection ${PROJECT_NAME}__rosidl_typesupport_introspection_cpp)
  set_target_properties(${PROJECT_NAME}__rosidl_generator_c ${introspection} PROPERTIES UNITY_BUILD OFF)
  target_precompile_headers(${introspection} PRIVATE <algorithm> <array> <memory> <string> <vector>)
endif()
ament_export_dependencies(rosidl_default_runtime)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # It runs in ROS's own Python, which lacks what test/conftest.py imports.
  ament_add_pytest_test(installed test/installed.py ENV PYTEST_ADDOPTS=--noconftest TIMEOUT 900)
endif()
ament_package()

# The generator installs a Python package of our name, with an empty __init__.py. Ours goes on top,
# which is why this follows ament_package().
if(NOT AMENT_CMAKE_SYMLINK_INSTALL)
  set(empty "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/__init__.py")
  install(CODE "file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${empty}\")")
endif()
# File by file, since --symlink-install copies a folder that is filtered by a regular expression.
function(install_folder folder destination)
  file(GLOB_RECURSE files RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS ${folder}/*)
  list(FILTER files EXCLUDE REGEX "__pycache__|^mdg_ros/msg/|\\.so$")
  foreach(file ${files})
    get_filename_component(parent ${file} DIRECTORY)
    install(FILES ${file} DESTINATION ${destination}/${parent})
  endforeach()
endfunction()
install_folder(mdg_ros ${PYTHON_INSTALL_DIR})
install_folder(launch share/${PROJECT_NAME})
install_folder(config share/${PROJECT_NAME})

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS scripts/executables.txt)
file(STRINGS scripts/executables.txt executables)
foreach(name ${executables})
  configure_file(scripts/node executables/${name} @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/mdg DESTINATION bin)
