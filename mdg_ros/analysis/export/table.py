"""Tours as a table: a row for the depot, each corner and each stop, in the order driven."""

from __future__ import annotations

import csv
import io
import math

from mdg_ros.analysis.export.source import NO_ORIGIN, Source
from mdg_ros.wording import text_cell

_COLUMNS = "period kind x_m y_m lat lon altitude_m arrival_s wait_s upload_kbit sensors"


def table(source: Source) -> str:
    layout, text = source.layout, io.StringIO()
    if layout.origin is None:
        source.warnings.append(f"lat and lon are empty, since {NO_ORIGIN}")
    writer = csv.writer(text)
    writer.writerow(_COLUMNS.split())

    def row(period: int, kind: str, xy: list[float], at_s: float, *stop: object) -> None:
        degrees = [f"{d:.8f}" for d in source.lat_lon(xy)[0]] if layout.origin else ["", ""]
        place = (*(f"{m:.3f}" for m in xy), *degrees, f"{layout.altitude_m:g}")
        writer.writerow((period, kind, *place, f"{at_s:.2f}", *(stop or (0, 0, ""))))

    for period, tour in source.tours.items():
        row(period, "depot", list(tour.route[0]), 0.0)
        at_s = 0.0
        for leg in source.legs(period):
            line = leg.line.tolist()
            for before, corner in zip(line, line[1:-1], strict=False):
                at_s += math.dist(before, corner) / layout.speed_mps
                row(period, "corner", corner, at_s)
            if leg.wait_s > 0:
                uploads_kbit = source.uploads_kbit(period, leg)
                sensors = text_cell(", ".join(uploads_kbit))
                stop = (f"{leg.wait_s:.3f}", f"{sum(uploads_kbit.values()):.1f}", sensors)
                row(period, "stop", line[-1], leg.arrival_s, *stop)
            at_s = leg.arrival_s + leg.wait_s
        row(period, "depot", list(tour.route[-1]), at_s)
    return text.getvalue()
