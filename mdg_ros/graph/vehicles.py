"""The kinds of vehicle that `--vehicle` chooses among, and what each needs of a plan."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pkgutil import resolve_name

from mdg_ros.errors import InputError
from mdg_ros.planning.energy.budget import default_reserve_j, forecast_is_exact
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import Scenario, Sun, about_vehicle
from mdg_ros.scenario.terrain import FLAT_GROUND


@dataclass(frozen=True)
class VehicleKind:
    position_error_m: float
    time_margin: float
    driver: str = "cmd_vel"
    """The module in `nodes.drivers` whose `make(runner)` gives the sink its `Vehicle`."""
    step_s: float | None = 0.1
    """The time expected between odometry messages; None for the built-in base's."""
    simulator: str = ""
    """The executable that simulates the hardware, if we start one."""
    checks: str = ""
    """A function of (scenario, is_here) that rejects unsuitable scenarios, as module:name."""
    lockstep: bool = False
    """Its simulator can run in lockstep with the mission's clock."""
    has_own_clock: bool = False
    is_real: bool = False
    """It may be real hardware, so it waits to be started, and ROS may reach other machines."""


_MAVLINK_CHECKS = "vehicles.mavlink.autopilots:check"
KINDS = {
    "sim": VehicleKind(0.5, 0.05, step_s=None, simulator="simulated_base", lockstep=True),
    "gazebo-classic": VehicleKind(
        1.0,
        0.1,
        step_s=0.2,
        simulator="gazebo_classic_base",
        checks="simulation.gazebo.classic:check",
        lockstep=True,
    ),
    "gazebo": VehicleKind(
        1.0, 0.1, checks="simulation.gazebo.sdf:check_one_world", has_own_clock=True
    ),
    "cmd_vel": VehicleKind(1.0, 0.15, is_real=True),
    "nav2": VehicleKind(1.0, 0.25, "nav2", checks="vehicles.nav2:check", is_real=True),
    # The 4 m are a waypoint acceptance radius of 2 m, and 2 m of GNSS error.
    "mavlink": VehicleKind(4.0, 0.15, "mavlink", checks=_MAVLINK_CHECKS, is_real=True),
    "mavlink-stand-in": VehicleKind(
        4.0, 0.15, "mavlink", simulator="autopilot_stand_in", checks=_MAVLINK_CHECKS
    ),
}


def kind_of(vehicle: str) -> VehicleKind:
    if vehicle not in KINDS:
        raise InputError(f"there is no vehicle {vehicle!r}: choose from {', '.join(KINDS)}")
    return KINDS[vehicle]


def with_mission_margins(scenario: Scenario, vehicle: str = "sim") -> Scenario:
    """The scenario with its unset margins, battery reserve and sun filled in for this vehicle."""
    kind = kind_of(vehicle)
    margins = {key: getattr(kind, key) for key in ("position_error_m", "time_margin")}
    if kind.is_real and (solar := scenario.whole_solar):
        sun = Sun(solar, scenario.settings.mission.period_s)
        settings = scenario.settings.model_copy(update={"solar": solar})
        scenario = replace(scenario, settings=settings, sun=sun, whole_solar=None)
    settings, exact = scenario.settings, forecast_is_exact(scenario)
    unset = {key: value for key, value in margins.items() if getattr(settings.vehicle, key) is None}
    settings = settings.model_copy(update={"vehicle": settings.vehicle.model_copy(update=unset)})
    settings = settings.with_sensor_default("reserve_j", lambda s: default_reserve_j(s, exact))
    driver = scenario.driver if vehicle == "sim" else kind.driver
    return replace(scenario, settings=settings, is_mission=True, driver=driver)


def control_step_s(scenario: Scenario, vehicle: str = "sim") -> float:
    """The time between odometry messages. The built-in base takes 30 or more per radio range."""
    settings = scenario.settings
    crossing_s = settings.radio.range_m / settings.vehicle.speed_mps
    longest_s = min(crossing_s / 30, settings.mission.period_s / 200)
    return kind_of(vehicle).step_s or next(
        (s for s in (1.0, 0.5, 0.25, 0.1) if s <= longest_s), 0.05
    )


def check_vehicle(scenario: Scenario, vehicle: str = "sim", is_here: bool = True) -> None:
    """Reject a scenario that this vehicle cannot run, before the run folder is written."""
    from mdg_ros.planning.geometry.free_space import free_space_of

    for field in Timetable(scenario).fleet.values():
        free_space_of(field)
    flies = any(own.settings.vehicle.altitude_m for own in scenario.vehicles.values())
    if flies and scenario.origin and not scenario.terrain and vehicle != "sim":
        logging.getLogger(__name__).warning("Note: %s", FLAT_GROUND)
    if checks := kind_of(vehicle).checks:
        for name, own in scenario.vehicles.items():
            with about_vehicle(name):
                resolve_name(f"mdg_ros.{checks}")(own, is_here)
