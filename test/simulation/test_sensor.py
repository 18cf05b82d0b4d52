import pytest
from builders import small_scenario
from missions import Spy

from mdg_ros.mission import messages as m
from mdg_ros.simulation.bus import LocalBus
from mdg_ros.simulation.sensor import SimulatedSensor
from mdg_ros.simulation.world import World


@pytest.mark.parametrize(("sender", "taken"), [("mid", True), ("far", False), ("nobody", False)])
def test_it_takes_a_relay_only_from_within_radio_range(sender, taken):
    bus = LocalBus()
    near, spy = SimulatedSensor(bus.port("near"), 0, World(small_scenario())), Spy(bus.port("spy"))
    bus.add(near, spy)
    near.hear(m.Relay(0.0, sender, "near", (m.Batch(sender, 0, 0, 0.0, 8000, b""),)))
    bus.run(lambda: True)
    assert (len(spy.heard[m.RelayReceipt]), near.state(0, False).buffered_kbit) == (
        taken,
        8 * taken,
    )
