"""A plan, as `plan.json` holds it. Sensors are named by id, and zeros are left out."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Protocol

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mdg_ros.arrays import Floats, Ints
from mdg_ros.errors import InputError
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.pace import ordered_climb_mps
from mdg_ros.planning.tours.contacts import Contact
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.values import LatLon, NonNegative, Number, Positive, Ring

PLAN_VERSION = 1
LONE_VEHICLE = "vehicle"
PerSensor = dict[str, NonNegative]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)


class Stop(_Part):
    at_m: NonNegative
    duration_s: NonNegative
    uploads_kbit: PerSensor
    sensors: list[str] | None = None


class Pass(_Part):
    from_m: NonNegative
    to_m: NonNegative
    uploads_kbit: PerSensor


class Flow(_Part):
    source: str = Field(validation_alias="from", serialization_alias="from")
    to: str
    kbps: NonNegative


class _Routed(_Part):
    route: Annotated[Ring, Field(min_length=1)]
    route_z_m: list[Number] | None = None
    """With terrain, the height of each point above the ground at the depot."""
    stops: list[Stop]
    passes: list[Pass]

    @model_validator(mode="after")
    def _has_all_heights(self) -> _Routed:
        if self.route_z_m is not None and len(self.route_z_m) != len(self.route):
            raise ValueError("route_z_m should have one height for each point of the route")
        return self


class PeriodPlan(_Routed):
    budget_j: PerSensor
    rates_kbps: PerSensor
    flows: list[Flow]
    backlog_kbit: PerSensor | None = None
    aggregation_nodes: list[str] = []
    admm_rounds: int = 0


class SortiePlan(_Routed):
    vehicle: str
    leaves_at_s: NonNegative
    returns_at_s: NonNegative
    cut_short: str | None = None
    """In a run, why it did not go as planned."""


class VehicleLayout(_Part):
    depot: tuple[float, float]
    speed_mps: Positive
    altitude_m: NonNegative = 0.0
    climb_mps: Positive | None = None


class Area(_Part):
    outline: Ring
    holes: list[Ring] = []


class Layout(_Part):
    """The field and the vehicle, so that a plan can be exported without its scenario."""

    sensors: dict[str, tuple[float, float]]
    speed_mps: Positive
    altitude_m: NonNegative = 0.0
    origin: LatLon | None = None
    obstacles: list[Area] = []
    boundary: list[Area] = []
    vehicles: dict[str, VehicleLayout] | None = None


class Plan(_Part):
    format: Literal["mdg-plan"] = "mdg-plan"
    version: int = PLAN_VERSION
    method: str
    fair_share: NonNegative | None = None
    bound: NonNegative | None = None
    """A fair share that no plan can beat with this travel, if it was asked for."""
    silent: list[str] | None = None
    oldest_s: NonNegative | None = None
    fair_rate_kbps: NonNegative | None = None
    of_ceiling: NonNegative | None = None
    starved: list[str] = []
    warnings: list[str] = []
    layout: Layout | None = None
    periods: list[PeriodPlan]
    sorties: list[SortiePlan] | None = None
    """In order of leaving. A plan of an earlier release has only the tours of its periods."""

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_none=True) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, name: str) -> Plan:
        """Read a plan; `name` says in errors where it came from."""
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}: not JSON ({error}); `mdg plan` writes a plan") from None
        if not isinstance(document, dict) or document.get("format") != "mdg-plan":
            raise InputError(f'{name}: not a plan (no "format": "mdg-plan"); `mdg plan` writes one')
        version = document.get("version")
        if isinstance(version, int) and version > PLAN_VERSION:
            raise InputError(
                f"{name}: plan version {version} is newer than this mdg_ros reads "
                f"({PLAN_VERSION}); upgrade mdg_ros"
            )
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(key) for key in first["loc"])
            raise InputError(f"{name}: {where}: {first['msg']}") from None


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
    cruise: Cruise,
    contacts: Sequence[Contact],
    routing: Routing | None,
    aggregation_nodes: Sequence[int] | Ints = (),
    backlog_kbit: Floats | None = None,
    admm_rounds: int = 0,
) -> PeriodPlan:
    def by_id(values: Floats) -> dict[str, float]:
        return dict(zip(ids, values.tolist(), strict=True))

    links = zip(routing.tail, routing.head, routing.kbps, strict=True) if routing else ()
    backlog = {} if backlog_kbit is None else by_id(backlog_kbit)
    return PeriodPlan(
        budget_j=by_id(budget_j),
        **_routed(ids, route, cruise, contacts),
        rates_kbps=by_id(routing.rate_kbps if routing else np.zeros(len(ids))),
        flows=[Flow(source=ids[a], to=ids[b], kbps=kbps) for a, b, kbps in links],
        backlog_kbit={name: kbit for name, kbit in backlog.items() if kbit > 0} or None,
        aggregation_nodes=[ids[i] for i in aggregation_nodes],
        admm_rounds=admm_rounds,
    )


def sortie_plan(
    ids: Sequence[str],
    vehicle: str,
    times_s: tuple[float, float],
    route: Route,
    cruise: Cruise,
    contacts: Sequence[Contact],
    cut_short: str = "",
) -> SortiePlan:
    return SortiePlan(
        vehicle=vehicle or LONE_VEHICLE,
        leaves_at_s=times_s[0],
        returns_at_s=times_s[1],
        **_routed(ids, route, cruise, contacts),
        cut_short=cut_short or None,
    )


def _routed(
    ids: Sequence[str], route: Route, cruise: Cruise, contacts: Sequence[Contact]
) -> dict[str, Any]:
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
    points, z_m = route.points, None
    if cruise.terrain:
        points = cruise.waypoints(route.with_points_at(stop.at_m for stop in stops).points)
        z_m = cruise.z_m(points).round(2).tolist()
    return {"route": points.tolist(), "route_z_m": z_m, "stops": stops, "passes": passes}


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
    vehicles = {
        name or LONE_VEHICLE: VehicleLayout(
            depot=own.depot.tolist(),
            speed_mps=own.settings.vehicle.speed_mps,
            altitude_m=own.settings.vehicle.altitude_m,
            climb_mps=ordered_climb_mps(own) or None,
        )
        for name, own in scenario.vehicles.items()
    }
    first = next(iter(vehicles.values()))
    return Layout(
        sensors=dict(zip(scenario.ids, scenario.xy.tolist(), strict=True)),
        speed_mps=first.speed_mps,
        altitude_m=first.altitude_m,
        vehicles=vehicles,
        origin=scenario.origin,
        obstacles=areas(scenario.obstacles),
        boundary=[] if boundary is None else areas(getattr(boundary, "geoms", [boundary])),
    )
