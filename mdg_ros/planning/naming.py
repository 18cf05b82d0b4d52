"""From the planners' arrays to a plan that names sensors by id."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.contacts import Contact
from mdg_ros.planning.plan import Area, Flow, Layout, Pass, PeriodPlan, Stop
from mdg_ros.planning.route import Route
from mdg_ros.scenario.model import Scenario


class Routing(Protocol):
    """Sensing rates, and the flow over each link in use."""

    @property
    def rate_kbps(self) -> Floats: ...
    @property
    def tail(self) -> Ints: ...
    @property
    def head(self) -> Ints: ...
    @property
    def kbps(self) -> Floats: ...


def period_plan(
    ids: Sequence[str],
    *,
    budget_j: Floats,
    route: Route,
    contacts: Sequence[Contact],
    routing: Routing | None,
    aggregation_nodes: Sequence[int] | Ints = (),
    backlog_kbit: Floats | None = None,
    admm_rounds: int = 0,
) -> PeriodPlan:
    def by_id(values: Floats) -> dict[str, float]:
        return dict(zip(ids, values.tolist(), strict=True))

    stops, passes = [], []
    for c in contacts:
        uploads: Any = Counter()
        for sensor, kbit in zip(c.sensors.tolist(), c.kbit.tolist(), strict=True):
            uploads[ids[sensor]] += kbit
        if c.wait_s > 0:
            listed = [ids[i] for i in c.listed] or None
            stops.append(
                Stop(at_m=c.from_m, duration_s=c.wait_s, uploads_kbit=uploads, sensors=listed)
            )
        else:
            passes.append(Pass(from_m=c.from_m, to_m=c.to_m, uploads_kbit=uploads))
    links = zip(routing.tail, routing.head, routing.kbps, strict=True) if routing else ()
    backlog = {} if backlog_kbit is None else by_id(backlog_kbit)
    return PeriodPlan(
        budget_j=by_id(budget_j),
        route=route.points.tolist(),
        stops=stops,
        passes=passes,
        rates_kbps=by_id(routing.rate_kbps if routing else np.zeros(len(ids))),
        flows=[Flow(source=ids[a], to=ids[b], kbps=kbps) for a, b, kbps in links],
        backlog_kbit={name: kbit for name, kbit in backlog.items() if kbit > 0} or None,
        aggregation_nodes=[ids[i] for i in aggregation_nodes],
        admm_rounds=admm_rounds,
    )


def layout_of(scenario: Scenario) -> Layout:
    def areas(shapes: Sequence[Any]) -> list[Area]:
        return [
            Area(
                outline=list(shape.exterior.coords)[:-1],
                holes=[list(hole.coords)[:-1] for hole in shape.interiors],
            )
            for shape in shapes
        ]

    boundary = scenario.boundary
    return Layout(
        sensors=dict(zip(scenario.ids, scenario.xy.tolist(), strict=True)),
        speed_mps=scenario.settings.vehicle.speed_mps,
        altitude_m=scenario.settings.vehicle.altitude_m,
        origin=scenario.origin,
        obstacles=areas(scenario.obstacles),
        boundary=[] if boundary is None else areas(getattr(boundary, "geoms", [boundary])),
    )


def some_of(names: Sequence[str], most: int = 8) -> str:
    """A list of ids short enough for a sentence."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
