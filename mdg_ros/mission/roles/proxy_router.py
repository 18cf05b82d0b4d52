"""The proxies of one process. It listens once to each shared topic, and hands every proxy only
what its sensor's radio would hear: a subscription each would cost the square of their number."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from mdg_ros.mission.clock import reply_timeout_s
from mdg_ros.mission.messages import (
    FINISHING,
    Budgets,
    MissionState,
    Poll,
    RatePlan,
    Receipt,
    Relay,
    RelayReceipt,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.roles.sensor_proxy import SensorProxy
from mdg_ros.planning.rates.admm.messages import AdmmCall, AdmmProposal
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import Scenario


class ProxyRouter(Role):
    def __init__(self, port: Port, scenario: Scenario, proxies: Sequence[SensorProxy]) -> None:
        super().__init__(port)
        self.proxies = proxies
        self._by_id = {proxy.id: proxy for proxy in proxies}
        self._timetable, self._reply_timeout_s = Timetable(scenario), reply_timeout_s(scenario)
        field = self._timetable.field(0)
        neighbours = field.radio.neighbours
        self._listeners: dict[int, list[SensorProxy]] = {}
        for proxy in proxies:
            proxy.meet(neighbours[proxy.index], field.costs)
            for other in neighbours[proxy.index]:
                self._listeners.setdefault(other, []).append(proxy)

    def handlers(self) -> Handlers:
        return {
            MissionState: self._on_mission_state,
            Budgets: self._on_budgets,
            AdmmCall: self._on_call,
            AdmmProposal: self._on_proposal,
            RatePlan: self._on_rate_plan,
            Relay: self._on_relay,
            RelayReceipt: self._on_relay,
            Poll: self._on_poll,
            Receipt: self._on_receipt,
        }

    def start(self) -> None:
        for proxy in self.proxies:
            proxy.start()
        self._reschedule(self.proxies)

    def stop(self) -> None:
        for proxy in self.proxies:
            proxy.stop()

    def wake(self) -> None:
        for proxy in self.proxies:
            if proxy.wake_s <= self.now_s:
                proxy.wake()
        self.wake_s = min(proxy.wake_s for proxy in self.proxies)

    def _reschedule(self, proxies: Iterable[SensorProxy]) -> None:
        for proxy in proxies:
            proxy.reschedule()
            self.wake_s = min(self.wake_s, proxy.wake_s)

    def _on_mission_state(self, state: MissionState) -> None:
        if state.phase == FINISHING:
            for proxy in self.proxies:
                proxy.finish()

    def _on_budgets(self, budgets: Budgets) -> None:
        costs = self._timetable.field(budgets.period).costs
        for proxy in self.proxies:
            own_j = (budgets.budget_j.item(proxy.index), budgets.forecast_j.item(proxy.index))
            proxy.on_budget(budgets.period, *own_j, costs)
        self._reschedule(self.proxies)

    def _on_call(self, call: AdmmCall) -> None:
        for proxy in self.proxies:
            proxy.on_call(call)
        self._reschedule(self.proxies)

    def _on_proposal(self, proposal: AdmmProposal) -> None:
        listeners = self._listeners.get(proposal.sensor, [])
        for proxy in listeners:
            proxy.on_proposal(proposal)
        self._reschedule(listeners)

    def _on_rate_plan(self, plan: RatePlan) -> None:
        for proxy in self.proxies:
            proxy.on_rate_plan(plan)

    def _on_relay(self, message: Relay | RelayReceipt) -> None:
        if proxy := self._by_id.get(message.to):
            proxy.link.hear(message)

    def _on_poll(self, poll: Poll) -> None:
        if poll.time_s < self.now_s - self._reply_timeout_s:
            return  # held up by a broken link: the vehicle has moved on
        for name, airtime_s in zip(poll.sensor_ids, poll.airtime_s.tolist(), strict=True):
            if proxy := self._by_id.get(name):
                proxy.link.poll(poll, airtime_s)

    def _on_receipt(self, receipt: Receipt) -> None:
        if proxy := self._by_id.get(receipt.to):
            proxy.link.acknowledge(receipt.keys)
