"""Whatever one sensor says, the mission goes on and the others' data comes in."""

import itertools
import json
import tempfile
from pathlib import Path

import pytest
from builders import small_scenario
from field_rig import FieldRig, lying
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test
from missions import query

from mdg_ros.analysis.outputs import write_outputs
from mdg_ros.mission import messages as m
from mdg_ros.mission.mqtt import protocol
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.simulation.board import mote_payload

SAMPLES = json.loads((Path(__file__).parents[1] / "samples/gateway_extensions.json").read_text())
REACHES = ["always", "by_contact"]
# `north` needs a stop of its own, and `behind` shares one with `east`.
SENSORS = [
    {"id": "near", "x": 10, "y": 0},
    {"id": "east", "x": 60, "y": 0},
    {"id": "north", "x": 0, "y": 60, "shade": 0.3},
    {"id": "behind", "x": 85, "y": 0, "shade": 0.4},
]
IDS = [sensor["id"] for sensor in SENSORS]


def field_of(reach, periods):
    return small_scenario(
        sensors=SENSORS,
        gateway={},
        mission={"periods": periods, "period_s": 120, "travel_budget_m": periods * 200},
        vehicle={"speed_mps": 4, "endurance_s": 100},
        radio={"reach": reach, "rate_kbps": 50},
        sensor={"battery_j": 10},
        solar={"forecast": "learned", "past_w_m2": [400.0] * 720},
    )


def assert_served(rig, names, share):
    """The sun pays for 214 kbit a period where there is no shade."""
    delivered_kbit, periods = rig.delivered_kbit(), rig.simulation.scenario.periods
    for sensor in (sensor for sensor in SENSORS if sensor["id"] in names):
        paid_kbit = 214 * periods * (1 - sensor.get("shade", 0))
        assert delivered_kbit.get(sensor["id"], 0) > share * paid_kbit, delivered_kbit


BOOTS = itertools.count()
LIES = {
    "nothing": ("near", {}, ""),
    "harvest": ("near", {"harvested_j": lambda j: j * 1e9, "harvests_j": [1e12]}, "harvest"),
    "battery": ("near", {"battery_j": 1e14}, "battery_j"),
    "buffer": ("near", {"buffered_bits": 2**62}, "buffered_bits"),
    "counters": ("near", {"brownouts": 2**63 - 1, "boot_id": lambda _: next(BOOTS)}, "brownouts"),
    "backlog": ("near", {"buffered_bits": 3 * 10**7}, ""),
    "shared stop": ("east", {"buffered_bits": 3 * 10**7, "waiting_bits": 3 * 10**7}, ""),
    "packets": ("near", {"tries": 2**63 - 1, "acks": 2**62}, ""),
}


@pytest.mark.slow
@pytest.mark.parametrize("reach", REACHES)
@pytest.mark.parametrize("lie", LIES)
def test_a_sensor_with_a_wrong_figure_starves_no_other(lie, reach, tmp_path, monkeypatch):
    liar, figures, told = LIES[lie]
    rig = FieldRig(field_of(reach, 6), tmp_path, monkeypatch)
    rig.edit = lying(liar, **figures)
    rig.simulation.run()
    assert_served(rig, set(IDS) - {liar}, 0.8)
    doubts = [text for kind, text in rig.notices().items() if kind.startswith("impossible")]
    assert [f"{liar} gave {told}" in text for text in doubts] == [True] * bool(told)


@pytest.mark.slow
def test_what_an_earlier_release_kept_of_wrong_figures_does_no_harm(tmp_path, monkeypatch):
    rig = FieldRig(field_of("always", 6), tmp_path, monkeypatch)
    rig.simulation.run_until(230)
    key = "sensor_proxy/near/sensor_states/1"
    rig.checkpoint.save(key, rig.checkpoint.load(key) | {"brownouts": 2**64, "battery_j": 1e14})
    rig.checkpoint.save("energy_budget/harvest/0", [0, [1e12, 0.48, 0.34, 0.29]])
    for node in ("sensor_proxies", "energy_budget"):
        rig.simulation.restart(node)
    rig.simulation.run()
    assert all(s.brownouts == 0 and s.battery_j <= 10 for s in rig.spy.heard[m.SensorState])
    assert all(budgets.forecast_j.max() < 0.6 for budgets in rig.spy.heard[m.Budgets])
    assert_served(rig, IDS, 0.8)


EDGES = [0, 1, 2**31 - 1, 2**32, 2**53 + 1, 2**62, 2**63 - 1]
COUNTS = st.sampled_from(EDGES) | st.integers(0, 2**63 - 1) | st.integers(0, 10**8)
AMOUNTS = st.sampled_from([0, 5e-324, 9.99e14]) | st.floats(0, 9.99e14) | st.floats(0, 30)
SECONDS = st.floats(-9.9e9, 9.9e9) | st.floats(-200, 600)
NAMES = st.sampled_from([*IDS, "", "who", "a\0b", "\ud800"])
FIGURES = {
    **dict.fromkeys(("boot_id", "sensed_bits", "buffered_bits"), COUNTS),
    "battery_j": AMOUNTS,
}
MORE_FIGURES = {
    **dict.fromkeys(("period", "restored_bits", "lost_bits", "brownouts", "hellos"), COUNTS),
    "harvested_j": AMOUNTS,
    "harvests_j": st.lists(AMOUNTS, max_size=4) | AMOUNTS.map(lambda j: [j] * 1000),
    "links": st.lists(
        st.fixed_dictionaries({"sensor_id": NAMES, "tries": COUNTS, "acks": COUNTS}), max_size=4
    ),
}
ANSWER = dict.fromkeys(("waiting_bits", "tries", "acks"), COUNTS)
BATCH = {"sensor_id": NAMES, "boot_id": st.sampled_from([0, 2**63 - 1]), "seq": COUNTS}
BATCH |= {"sensed_at_s": SECONDS, "payload": st.sampled_from(["", "AP8Q", "QUFB" * 300])}
REPORT = FIGURES | {"sensor_id": st.sampled_from(["near", "who", "a\0b"]), "at_s": SECONDS}
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | COUNTS | NAMES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=4,
)


@st.composite
def damaged(draw, document):
    """With one value, at any depth, replaced by any other."""
    if isinstance(document, dict | list) and document and draw(st.integers(0, 9)):
        copy = document.copy()
        key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
        copy[key] = draw(damaged(copy[key]))
        return copy
    return draw(JSON)


def raw_messages(kind):
    whole = json.dumps(SAMPLES[kind]).encode()
    spliced = st.builds(
        lambda at, new, gone: whole[:at] + new + whole[at + gone :],
        st.integers(0, len(whole)),
        st.binary(max_size=3) | st.sampled_from([b"9" * 5000, b"[" * 5000, b"e999", b"-"]),
        st.integers(0, 3),
    )
    return damaged(SAMPLES[kind]).map(lambda each: json.dumps(each).encode()) | spliced


@pytest.mark.parametrize("kind", [protocol.State, protocol.Data])
@settings(max_examples=100)
@given(data=st.data())
def test_any_bytes_are_refused_or_read_as_a_message_that_reads_back(kind, data):
    try:
        packet = protocol.decode(kind, data.draw(raw_messages(kind.kind)))
    except protocol.Refused as reason:
        assert str(reason) == "malformed" or "newer" in str(reason)
    else:
        packet = packet.model_copy(update={"reports": None})  # each is checked later
        assert protocol.decode(kind, packet.encode()).encode() == packet.encode()


class BadSensor(RuleBasedStateMachine):
    """`near` is in range of the depot, so it is polled on every tour."""

    def __init__(self, reach):
        super().__init__()
        self._folder, self._patch = tempfile.TemporaryDirectory(), pytest.MonkeyPatch()
        self.rig = FieldRig(field_of(reach, 3), Path(self._folder.name), self._patch)
        self.rig.edit, self._lie, self._extras = self._edit, lying("near"), []

    def _edit(self, name, kind, message):
        self._lie(name, kind, message)
        if (name, kind) == ("near", "data"):
            for extra in self._extras:
                self._say("data", {"poll_id": message["poll_id"]} | extra)

    def _say(self, kind, message):
        self.rig.say(f"mdg/near/{kind}", json.dumps(message | {"v": 1}).encode())

    @rule(states=st.lists(st.fixed_dictionaries(FIGURES, optional=MORE_FIGURES), max_size=4))
    def send_states(self, states):
        for state in states:
            self._say("state", state)

    @rule(figures=st.fixed_dictionaries({}, optional=FIGURES | MORE_FIGURES | ANSWER))
    def keep_saying(self, figures):
        self._lie = lying("near", **figures)

    @rule(
        extra=st.fixed_dictionaries(
            {"batches": st.lists(st.fixed_dictionaries(BATCH), max_size=3), **ANSWER},
            optional={
                "poll_id": st.none(),
                "more": st.booleans(),
                "reports": st.lists(st.fixed_dictionaries(REPORT, optional=MORE_FIGURES) | JSON),
            },
        )
    )
    def add_to_every_answer(self, extra):
        self._extras = [*self._extras[-1:], extra]

    @rule(
        name=st.sampled_from(["near", "n%65ar", "who", "", "%ff"]),
        kind=st.sampled_from(["state", "data"]),
        data=st.data(),
    )
    def send_bytes(self, name, kind, data):
        self.rig.say(f"mdg/{name}/{kind}", data.draw(raw_messages(kind)))

    @rule(seconds=st.sampled_from([0.25, 5, 60, 119]))
    def wait(self, seconds):
        self.rig.simulation.run_until(self.rig.now_s + seconds)

    @rule(node=st.sampled_from(["sensor_proxies", "energy_budget", "trajectory_planner"]))
    def restart(self, node):
        self.wait(1)
        self.rig.simulation.restart(node)

    def teardown(self):
        from mdg_ros.nodes.convert import Converter, Timeline

        with self._folder:
            try:
                log = self.rig.simulation.run()
            finally:
                self._patch.undo()
            converter = Converter(Timeline(), stamped_cmd_vel=False)
            for kind in self.rig.spy.heard.keys() - {m.Odometry, m.Velocity}:
                for message in self.rig.spy.heard[kind]:
                    converter.encode(message)
            assert write_outputs(log, RunFolder(Path(self._folder.name)))["complete"]
            for state in self.rig.spy.heard[m.SensorState]:
                assert 0 <= state.battery_j <= 10 and not state.harvested_j > 2.4001
                assert min(state.sensed_kbit, state.lost_kbit, state.brownouts) >= 0
            for name in IDS[1:]:
                boot_id = self.rig.field.boards[name].mote.boot_id
                sql = "SELECT seq, payload FROM batches WHERE sensor_id = ? AND boot_id = ?"
                rows = query(self.rig.store, sql, name, boot_id)
                assert all(raw == mote_payload(name, boot_id, n, len(raw)) for n, raw in rows)
                assert len(rows) >= 45, (name, len(rows))  # of 90


@pytest.mark.ros
@pytest.mark.slow
@pytest.mark.parametrize("reach", REACHES)
def test_no_run_of_messages_and_restarts_stops_the_mission(reach):
    options = settings(max_examples=12, stateful_step_count=20, suppress_health_check=HealthCheck)
    run_state_machine_as_test(lambda: BadSensor(reach), settings=options)
