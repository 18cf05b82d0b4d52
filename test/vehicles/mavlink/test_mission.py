"""The example scenario's whole mission, with the stand-in at the other end of a UDP link."""

from contextlib import closing

import pytest
import shapely
from mavlink_rig import free_port

from mdg_ros.analysis.summary import summarise
from mdg_ros.files import config_folder
from mdg_ros.graph.vehicles import check_vehicle, with_mission_margins
from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.mission.vehicle import OdomOrigin
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation import Simulation
from mdg_ros.simulation.autopilot.stand_in import SYSTEM, StandIn
from mdg_ros.vehicles.mavlink.link import Connection, Link
from mdg_ros.vehicles.mavlink.vehicle import MavlinkVehicle


@pytest.mark.parametrize(("firmware", "time_scale"), [("ardupilot", 1.0), ("px4", 10.0)])
def test_the_drone_example_delivers_its_data(firmware, time_scale):
    overrides = ["method=mdg-eh", "mission.periods=1", "mission.travel_budget_m=500"]
    scenario = with_mission_margins(
        load_scenario(config_folder() / "drone.yaml", overrides), "mavlink"
    )
    check_vehicle(scenario, "mavlink")
    address, track = f"127.0.0.1:{free_port()}", []

    class Watched(StandIn):
        def wake(self):
            super().wake()
            track.append(self.body.xy)

    class OnAutopilot(Simulation):
        def _build(self, name):
            port = self.bus.port(name)
            if name == "simulated_base":
                return [Watched(port, scenario, theirs, firmware, lambda: time_scale)]
            if name != "mobile_sink":
                return super()._build(name)
            vehicle = MavlinkVehicle(port, scenario, Link(ours, SYSTEM), True, lambda: time_scale)
            return [MobileSink(port, scenario, vehicle, OdomOrigin(0, 0), autostart=True), vehicle]

    with (
        closing(Connection(f"udpin:{address}")) as ours,
        closing(Connection(f"udpout:{address}")) as theirs,
    ):
        summary = summarise(OnAutopilot(scenario).run())

    assert summary["warnings"] == [] and summary["starved"] == []
    assert summary["delivered_kbit"] >= 0.99 * summary["sensed_kbit"] > 0
    assert shapely.LineString(track).distance(scenario.obstacles[0]) >= 5
