"""CSV files: the collected batches, and a plan's tours."""

from __future__ import annotations

import csv
import io
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime, timezone
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TextIO

from mdg_ros.analysis.export.source import NO_ORIGIN, Source, Tour
from mdg_ros.errors import InputError
from mdg_ros.mission.run_folder import RunFolder, vehicle_store
from mdg_ros.mission.store import check_version, epoch_utc_s, utc_text
from mdg_ros.wording import abbreviate, text_cell

_BATCH_COLUMNS = ("sensor_id", "boot_id", "seq", "sensed_at_s", "collected_at_s", "bits")
_TOUR_COLUMNS = "kind x_m y_m lat lon altitude_m arrival_s wait_s upload_kbit sensors"


def stores_of(store: Path) -> list[Path]:
    """The mission's store, unless this is a vehicle's machine, and then the vehicles' own."""
    beside = vehicle_store(store, "any").parent.glob("*.sqlite")
    is_of_run = store.is_file() or store == RunFolder(store.parent).store
    return [store] * store.is_file() + (sorted(beside) if is_of_run else [])


@contextmanager
def selected(
    store: Path,
    sensors: Sequence[str] = (),
    span: tuple[float | datetime, float | datetime] = (-math.inf, math.inf),
) -> Iterator[Iterable[Any]]:
    """Batches sensed within the span, but not at its end, oldest first. Safe during a mission."""
    if not (found := stores_of(store)):
        raise InputError(f"{store} does not exist: give a run folder, or its data.sqlite")
    store, *on_board = found
    try:
        with closing(sqlite3.connect(f"{store.absolute().as_uri()}?mode=ro", uri=True)) as db:
            check_version(db, store)
            _add_vehicles_stores(db, on_board)
            _check_sensors(db, store, sensors)
            epoch_s = epoch_utc_s(db)
            from_s, to_s = (_mission_s(time, epoch_s, store) for time in span)
            if not from_s < to_s:
                raise InputError("no time lies between --from and --to: give the earlier one first")
            dates = (utc_text(f"? + {column}") for column in ("sensed_at_s", "collected_at_s"))
            among = f"AND sensor_id IN ({','.join('?' * len(sensors))})" if sensors else ""
            yield db.execute(
                f"SELECT {', '.join(_BATCH_COLUMNS)}, lower(hex(payload)), {', '.join(dates)}"
                f" FROM batches WHERE sensed_at_s >= ? AND sensed_at_s < ? {among}"
                " ORDER BY sensed_at_s, sensor_id, boot_id, seq",
                (epoch_s, epoch_s, from_s, to_s, *sensors),
            )
    except sqlite3.Error as error:
        raise InputError(f"{store}: cannot be read as a data store ({error})") from None


def _mission_s(time: float | datetime, epoch_s: float | None, store: Path) -> float:
    if not isinstance(time, datetime):
        return time
    if epoch_s is None:
        raise InputError(f"{store} is of a mission with no date: use --from-s and --to-s")
    return time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp() - epoch_s


def write_csv(rows: Iterable[Any], file: TextIO) -> int:
    """Write the batches a row at a time, and return how many there were."""
    writer, count = csv.writer(file), 0
    writer.writerow([*_BATCH_COLUMNS, "payload_hex", "sensed_at_utc", "collected_at_utc"])
    for sensor_id, *rest in rows:
        writer.writerow([text_cell(sensor_id), *rest])
        count += 1
    return count


def _add_vehicles_stores(db: sqlite3.Connection, paths: Sequence[Path]) -> None:
    """Let `batches` include, once each, what a fleet's vehicles have not handed over."""
    if not paths:
        return
    key = "sensor_id, boot_id, seq"
    db.execute("CREATE TEMP TABLE unmerged AS SELECT * FROM main.batches WHERE 0")
    db.execute(f"CREATE UNIQUE INDEX temp.unmerged_key ON unmerged ({key})")
    for path in paths:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as other:
            if not check_version(other, path):
                continue
        db.execute("ATTACH ? AS vehicle", [f"{path.absolute().as_uri()}?mode=ro"])
        with db:
            db.execute(
                "INSERT OR IGNORE INTO unmerged SELECT own.* FROM vehicle.batches AS own"
                f" LEFT JOIN main.batches AS base USING ({key}) WHERE base.bits IS NULL"
            )
        db.execute("DETACH vehicle")
    db.execute(
        "CREATE TEMP VIEW batches AS SELECT * FROM main.batches UNION ALL SELECT * FROM unmerged"
    )


def _check_sensors(db: sqlite3.Connection, store: Path, sensors: Sequence[str]) -> None:
    for sensor in sensors:
        if not db.execute("SELECT 1 FROM batches WHERE sensor_id = ?", [sensor]).fetchone():
            ids = [row[0] for row in db.execute("SELECT DISTINCT sensor_id FROM batches")]
            near = get_close_matches(sensor, ids) or ids
            hint = f"It has {abbreviate(near)}" if ids else "It is empty"
            raise InputError(f"{store} has no batch from sensor {sensor!r}. {hint}")


def tour_table(source: Source) -> str:
    """A row for the depot, each corner and each stop, in the order driven."""
    layout, text = source.layout, io.StringIO()
    if layout.origin is None:
        source.warnings.append(f"lat and lon are empty, since {NO_ORIGIN}")
    writer = csv.writer(text)
    first, *others = source.tours[0].about
    writer.writerow([first, *_TOUR_COLUMNS.split(), *others])

    def row(tour: Tour, kind: str, xy: list[float], at_s: float, *stop: object) -> None:
        degrees = [f"{d:.8f}" for d in source.lat_lon(xy)[0]] if layout.origin else ["", ""]
        place = (*(f"{m:.3f}" for m in xy), *degrees, f"{round(tour.z_m(xy).item(), 2):g}")
        number, *about = (text_cell(v) if isinstance(v, str) else v for v in tour.about.values())
        writer.writerow((number, kind, *place, f"{at_s:.2f}", *(stop or (0, 0, "")), *about))

    for tour in source.tours:
        row(tour, "depot", list(tour.route[0]), 0.0)
        at_s = 0.0
        for leg in tour.legs:
            line = leg.line.tolist()
            for before, corner in zip(line, line[1:-1], strict=False):
                at_s += math.dist(before, corner) / tour.vehicle.speed_mps
                row(tour, "corner", corner, at_s)
            if leg.wait_s > 0:
                uploads_kbit = tour.uploads_kbit(leg)
                sensors = text_cell(", ".join(uploads_kbit))
                stop = (f"{leg.wait_s:.3f}", f"{sum(uploads_kbit.values()):.1f}", sensors)
                row(tour, "stop", line[-1], leg.arrival_s, *stop)
            at_s = leg.arrival_s + leg.wait_s
        row(tour, "depot", list(tour.route[-1]), at_s)
    return text.getvalue()
