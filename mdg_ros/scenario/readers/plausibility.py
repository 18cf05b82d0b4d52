"""A last check on the sensors of a file: whether they lie where a field's sensors would."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.sensors import SensorFile
from mdg_ros.scenario.values import LatLon
from mdg_ros.wording import abbreviate, distance

_FAR_M, _FAR_SPREADS = 2000.0, 10.0


def check_places(
    found: SensorFile, xy: Floats, depot: Floats, origin: LatLon | None, name: str, notes: LoadNotes
) -> None:
    middle = np.median(xy, axis=0)
    off_m = np.hypot(*(xy - middle).T)
    far_m = max(_FAR_M, _FAR_SPREADS * float(np.quantile(off_m, 0.75, method="lower")))

    def is_near(places: Floats) -> bool:
        return bool(np.hypot(*(places - depot).T).min() <= far_m)

    if strays := [found.ids[i] for i in np.flatnonzero(off_m > far_m)]:
        notes.warnings.append(
            f"{name}: {abbreviate(strays)} lie up to {distance(off_m.max())} from the other "
            "sensors. Check their positions."
        )
    if is_near(xy):
        return
    if found.unit_m != 1 and is_near(xy / found.unit_m):
        unit = "feet" if round(found.unit_m, 4) == 0.3048 else "the same unit"
        x_m, y_m = depot * found.unit_m
        raise InputError(
            f"{name}: it is not in metres, and the depot seems to be in {unit} too. A scenario is "
            f"in metres: write depot: [{x_m:.2f}, {y_m:.2f}], or as {{lat: ..., lon: ...}}."
        )
    hint = "Check their unit, their projection and the depot."
    for signs in ((-1, 1), (1, -1)) if found.in_degrees and origin else ():
        lon, lat = (found.positions * signs).T
        if origin and is_near(np.column_stack(LocalFrame(origin).to_xy(lat, lon))):
            hint = "They would be beside it with the other sign: west and south are negative."
    away = distance(float(np.hypot(*(xy - depot).T).min()))
    notes.warnings.append(f"{name}: the nearest sensor is {away} from the depot. {hint}")
