"""Which of a file's points belong to which vehicle."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.errors import InputError, warn
from simsat.files.readings import some
from simsat.files.tables.csv_tables import Table
from simsat.files.tables.headers import words_of
from simsat.files.text import clean_name
from simsat.mobility.readers.points import TrackPoints
from simsat.mobility.readers.route_parts import chained, gaps_m, warn_of_order

VEHICLE_ALIASES = (
    *("mmsi", "icao24", "vehicle_id", "veh_id", "vessel_id", "ship_id", "aircraft_id", "icao"),
    *("device_id", "taxi_id", "car_id", "bus_id", "ue_id", "terminal_id", "terminal"),
)
_ID_WORDS = re.compile(
    r"id|name|no|nr|number|callsign|flight|hex|imo|imei|imsi|reg\w*|plate|tail|device|unit|user|node|"
    r"car|bus|taxi|truck|ship|vessel|aircraft|drone|uav|ue|track|trip|route|tag|serial"
)
_NOT_VEHICLES = {"cell", "beam", "sat", "satellite", "prn", "enb", "gnb", "pci", "seq", "sample"}
# Told apart, vehicles make legs that are shorter than those between them by at least this factor.
_SHORTER = 0.6
_NOISE_M = 20.0
_FAR_M = 1000.0
_FASTEST_M_S = 350.0


def selected_rows(table: Table, key: str) -> Ints:
    """The rows that `select` names, in the column `key` or else in the first that has a name."""
    wanted = {name.casefold(): name for name in table.options.select or ()}
    first = [table.columns[key].index] if key in table else []
    for index in [*first, *range(len(table.header))]:
        cells = [clean_name(cell).casefold() for cell in table.cells(index)]
        if found := wanted.keys() & set(cells):
            if absent := [name for folded, name in wanted.items() if folded not in found]:
                warn(f"{table.path}: select: no row has {some(absent)}")
            table.used.setdefault(index, "select")
            return np.flatnonzero([cell in found for cell in cells])
    known = f": it has {some(dict.fromkeys(table.text(key)))}" if key in table else ""
    raise InputError(f"{table.path}: select: no row has {some(wanted.values())}{known}")


def split_rows(table: Table, points: TrackPoints) -> dict[str, Ints]:
    """Each vehicle's rows, by its name. `points` has a point for each row."""
    if table.stated.get("vehicle") == "":
        index = None
    elif "vehicle" in table and len(set(table.text("vehicle")) - {""}) > 1:
        index = table.columns["vehicle"].index
    elif (index := _telling_column(table, points)) is not None:
        table.used[index] = "vehicle"
        warn(
            f'{table.path}: the column "{table.header[index]}" is taken to tell vehicles apart: '
            'name it in `columns`, or set columns = { vehicle = "" } if there is only one'
        )
    if index is None:
        return {"": np.arange(len(table))}
    names, group = _groups([clean_name(cell) or "unnamed" for cell in table.cells(index)])
    order = np.argsort(group, kind="stable")
    return dict(zip(names, np.split(order, np.cumsum(np.bincount(group))[:-1]), strict=True))


def join_or_split(lines: Sequence[TrackPoints], select: Sequence[str] | None) -> list[TrackPoints]:
    """One journey of the lines that follow on each other; a vehicle for each if they do not."""
    path, given = lines[0].path, [line.name for line in lines]
    names = given if all(given) and len(set(given)) == len(given) else []
    names = names or [str(number) for number in range(1, len(lines) + 1)]
    lines = [line.named(name) for line, name in zip(lines, names, strict=True)]
    if select:
        wanted = {name.casefold() for name in select}
        lines = [
            line
            for number, (line, name) in enumerate(zip(lines, given, strict=True), 1)
            if wanted & {str(number), name.casefold()}
        ]
        if not lines:
            raise InputError(f"{path}: select: no track is {some(select)}: it has {some(names)}")
    timed = [not np.isnan(line.time_s).all() for line in lines]
    if all(timed):
        lines = sorted(lines, key=lambda line: np.nanmin(line.time_s))
    longest_m = max(line.legs_m().max(initial=0.0) for line in lines)
    # Two named routes that leave one place are no single route.
    ordered, in_file = chained(lines, may_turn=len(lines) > 2 or names != given), lines
    if len(lines) > 1 and gaps_m(ordered).max() <= max(_FAR_M, longest_m):
        lines = ordered
    widest_m = 0.0
    for before, after in pairwise(lines):
        gap_m = TrackPoints.joined([before[-1:], after[:1]]).legs_m()[0]
        if all(timed):
            gap_s = np.nanmin(after.time_s) - np.nanmax(before.time_s)
            apart = gap_s < 0.0 or gap_m > _FAR_M + _FASTEST_M_S * gap_s
        else:
            apart = not any(timed) and gap_m > max(_FAR_M, longest_m)
        if apart:
            warn(
                f"{path} has {len(lines)} tracks that do not follow on each other, so each is a "
                f"terminal: `select` chooses from {some(line.name for line in lines)}"
            )
            return list(lines)
        widest_m = max(widest_m, gap_m)
    if widest_m > max(_FAR_M, 3.0 * longest_m):
        warn(
            f"{path}: its {len(lines)} tracks are joined, across gaps of up to "
            f"{widest_m / 1e3:,.1f} km: `select` chooses from {some(line.name for line in lines)}"
        )
    else:
        warn_of_order(in_file, lines)
    return [TrackPoints.joined(lines)]


def _groups(cells: list[str]) -> tuple[list[str], Ints]:
    numbers = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
    return list(numbers), np.array([numbers[cell] for cell in cells])


def _telling_column(table: Table, points: TrackPoints) -> int | None:
    """The column that turns a track which jumps about into several that do not."""
    timed = not np.isnan(points.time_s).any()
    time_s = points.time_s if timed else np.arange(len(points), dtype=float)
    ground_m, whole = points.ground_m(), np.argsort(time_s, kind="stable")
    whole_m, whole_s = _legs(ground_m, time_s, whole)
    best, found = (np.inf, True), None
    for index, header in enumerate(table.header):
        words = set(words_of(header))
        if index in table.used or words & _NOT_VEHICLES:
            continue
        names, group = _groups(table.cells(index))
        is_id = any(map(_ID_WORDS.fullmatch, words)) or header.lower().endswith("id")
        if not (1 < len(names) <= len(points) / 2 and (timed or is_id)):
            continue
        order = np.lexsort((time_s, group))
        legs_m, legs_s = (
            each[np.diff(group[order]) == 0] for each in _legs(ground_m, time_s, order)
        )
        changes = np.diff(group[whole]) != 0
        reach_m = 3.0 * np.max(legs_m / np.maximum(legs_s, 1e-3)) * whole_s[changes]
        if changes.sum() >= len(names):  # they take turns
            # Numbers that part equal times may be fractions of the second.
            is_label = is_id or not any(re.fullmatch(r"[\d.,]+", name) for name in names)
            side_by_side = is_label and np.mean(whole_s == 0.0) > 0.3 and np.all(legs_s > 0.0)
            leaps = np.mean(whole_m[changes] > np.maximum(reach_m, _NOISE_M)) > 0.3
            tells = side_by_side or leaps or legs_m.mean() < _SHORTER * whole_m.mean() - 5.0
        else:
            tells = is_id and np.any(whole_m[changes] > np.maximum(reach_m, _FAR_M))
        if tells and (score := (round(float(legs_m.mean()), 1), not is_id)) < best:
            best, found = score, index
    return found


def _legs(ground_m: Floats, time_s: Floats, order: Ints) -> tuple[Floats, Floats]:
    return np.linalg.norm(np.diff(ground_m[order], axis=0), axis=-1), np.diff(time_s[order])
