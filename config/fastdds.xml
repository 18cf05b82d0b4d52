<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS 3 holds back an endpoint of an unknown type until it has fetched that type. It never repeats
     a fetch that goes astray, and two nodes would then never connect. Ours need no such fetch. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="mdg_ros" is_default_profile="true">
    <rtps>
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.type_propagation</name>
            <value>disabled</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
