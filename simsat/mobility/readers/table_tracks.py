"""Tracks from a table, checked against the table's own speeds."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError, warn
from simsat.files.numbers import UNITS
from simsat.files.tables.csv_tables import Table
from simsat.files.tables.headers import normalise
from simsat.files.tables.table_times import TIME_COLUMNS, Times, read_times
from simsat.mobility.readers.places import (
    PLACE_COLUMNS,
    has_no_fix,
    is_of_aviation,
    read_places,
    warn_of_unread_altitude,
)
from simsat.mobility.readers.points import TrackPoints, time_order
from simsat.mobility.readers.vehicles import VEHICLE_ALIASES, selected_rows, split_rows

TRACK_COLUMNS = {
    **PLACE_COLUMNS,
    "altitude_m": (*PLACE_COLUMNS["altitude_m"], "height", "alt_baro"),
    **TIME_COLUMNS,
    "vehicle": VEHICLE_ALIASES,
    "speed_m_s": (
        "sog",
        "ground_speed",
        "velocity",
        "gs",
        "spd",
        "gnd_spd",
        "speed_over_ground",
        "vel",
    ),
    "sequence": ("seq", "order", "point_order", "point_sequence", "stop_sequence", "vertex_index"),
    "fix": ("valid", "fix_type", "fix_quality", "fix_status", "fix_mode", "validity"),
}
_NO_FIX = {"0", "v", "no_fix", "nofix", "none", "no", "false", "invalid"}
_SPEED_UNITS = {unit: UNITS["m_s"][normalise(unit)] for unit in ("m/s", "km/h", "knots", "mph")}
# Chords cut corners, so speeds from positions fall short of a receiver's own.
_AGREEMENT = 1.3
_TIME_WORDS = re.compile(r"(?i)time|stamp|epoch|utc|zeit|secs?\b|seconds|millis|_ms$")
_TIME_CELL = re.compile(r"\d:\d\d|^1\d{9}(\d{3}){0,3}(\.|$)")  # a clock, or Unix time
_FLYING_M_S, _FLYING_ALTITUDE = 25.0, 300.0
_CRAWL_M_S = 0.35  # an airliner, if milliseconds pass for seconds
_HIGHEST_FLIGHT_M = 16_000.0  # above every airliner and business jet


@dataclass(frozen=True)
class Journeys:
    """A file's vehicles. `undated` and `doubt` are as in `Times`; `notes` go into the summary."""

    vehicles: list[TrackPoints]
    skipped: dict[str, int]
    undated: str = ""
    doubt: str = ""
    notes: list[str] = field(default_factory=list)


def table_journeys(table: Table, with_altitudes: bool, needs_times: bool) -> Journeys:
    """Read a table's vehicles. Without `with_altitudes`, the file's altitudes are not read."""
    if table.options.select:
        table = table.only(selected_rows(table, "vehicle"))
    latitude, longitude = read_places(table)
    fixed = ~(has_no_fix(latitude, longitude) | _flagged(table))
    if not fixed.any():
        raise InputError(f"{table.path} has no row with a latitude and a longitude: fill them in")
    table = table if fixed.all() else table.only(np.flatnonzero(fixed))
    times, altitude = read_times(table), np.full(len(table), np.nan)
    if np.isnan(times.seconds).all() and "time_s" not in table.stated and len(table) > 1:
        _point_to_times(table, needs_times)
    if with_altitudes:
        altitude = table.numbers("altitude_m", blank=True)
    places = latitude[fixed], longitude[fixed], altitude
    points = TrackPoints(
        table.path, table.counting, "", np.array(table.lines), *places, times.seconds
    )
    rows = split_rows(table, points)
    if "sequence" in table and np.isnan(times.seconds).all():
        rows = _in_sequence(table, rows)
    speeds_m_s, legs = _leg_speeds(points, list(rows.values()))
    speed_unit = _check_against_speeds(table, times, speeds_m_s, legs)
    if not speed_unit:
        _check_clock(table, times, speeds_m_s, legs)
    notes = [times.form, (f"agrees with its speeds in {speed_unit}" if speed_unit else "")]
    if with_altitudes:
        warn_of_unread_altitude(table)
    if not np.isnan(altitude).all():
        unit = table.unit("altitude_m")
        if not unit and _is_in_feet(table, altitude, speeds_m_s, speed_unit):
            points, unit = points.with_arrays(altitude_m=altitude * UNITS["m"]["ft"]), "ft"
        notes.append(f"altitude in {unit or 'm (no unit is given)'}")
    vehicles = [points[own].named(name) for name, own in rows.items()]
    return Journeys(
        vehicles, {"with no fix": int(np.sum(~fixed))}, times.undated, times.doubt, notes
    )


def _point_to_times(table: Table, needs_times: bool) -> None:
    """Name a column that may hold the times, so that a constant speed does not replace them."""
    for index, header in enumerate(table.header):
        cells = table.cells(index)
        is_likely = _TIME_WORDS.search(header) or _TIME_CELL.search(cells[0])
        if index not in table.used and is_likely and len(set(cells)) > 1:
            message = (
                f'{table.path}: the column "{header}" is not read. If it holds the times, set '
                f'columns = {{ time = {index + 1} }}; if not, time = ""'
            )
            if needs_times:
                raise InputError(message)
            warn(message)
            return


def _in_sequence(table: Table, vehicles: dict[str, Ints]) -> dict[str, Ints]:
    """Each vehicle's rows in the order of their numbers, if those tell it."""
    with suppress(InputError):
        numbers = table.numbers("sequence")
        if all(len(set(numbers[rows])) == len(rows) for rows in vehicles.values()):
            return {name: rows[np.argsort(numbers[rows])] for name, rows in vehicles.items()}
    warn(
        f'{table.path}: "{table.columns["sequence"].header}" does not give each point a number of '
        "its own, so the rows are followed in their order: if that is right, set columns = "
        '{ sequence = "" }'
    )
    return vehicles


def _check_clock(table: Table, times: Times, speeds_m_s: Floats, legs: Ints) -> None:
    """Question a unit of time that nothing confirms. One too large shows as a crawl."""
    steps_s = np.diff(times.seconds[legs])[:, 0]
    crawls = False
    if len(legs) and (times.is_bare or times.is_guessed):
        fastest_m_s, step_s = float(speeds_m_s.max()), float(np.median(steps_s))
        crawls = times.is_bare and fastest_m_s < 0.1 and step_s >= 100.0
        crawls |= fastest_m_s < _CRAWL_M_S and step_s >= 5.0 and float(speeds_m_s @ steps_s) > 200.0
    cure = 'state the unit of time, as in units = { time = "ns" }, "us", "ms" or "s"'
    if times.is_odd:
        year = 1970 + np.nanmedian(times.seconds) // (365.25 * 86400.0)
        message = (
            f"{table.path}: as Unix times, its times are of the year {year:.0f}"
            f"{', and it hardly moves' if crawls else ''}. If they count from when a logger was "
            f'switched on, {cure}. If not, set it to "unix"'
        )
        if crawls:
            raise InputError(message)
        warn(message)
    elif crawls:
        form = "as Unix times" if times.is_guessed else "in seconds"
        warn(f"{table.path}: with its times {form}, it hardly moves: {cure}")


def _flagged(table: Table) -> Bools:
    """(row,): whether the receiver says that it has no fix. If it always does, it is idle."""
    flagged = np.array([normalise(cell) in _NO_FIX for cell in table.text("fix")])
    return flagged & ~flagged.all()


def _leg_speeds(points: TrackPoints, vehicles: list[Ints]) -> tuple[Floats, Ints]:
    """(leg,) speeds from one new position of a vehicle to its next, and the (leg, from-to) rows."""
    ground_m, pairs = points.ground_m(), []
    for rows in vehicles:
        rows = rows[time_order(points.time_s[rows])]
        rows = rows[np.append(True, np.diff(ground_m[rows], axis=0).any(axis=-1))]
        rows = rows[np.append(True, np.diff(points.time_s[rows]) > 0.0)]
        pairs.append(np.stack([rows[:-1], rows[1:]], axis=-1))
    legs = np.concatenate(pairs)
    legs = legs[np.diff(points.time_s[legs])[:, 0] > 0.0]
    chord_m = np.linalg.norm(ground_m[legs[:, 1]] - ground_m[legs[:, 0]], axis=-1)
    return chord_m / np.diff(points.time_s[legs])[:, 0], legs


def _check_against_speeds(table: Table, times: Times, speeds_m_s: Floats, legs: Ints) -> str:
    """The unit in which the file's speeds agree with its positions and times, if any."""
    cure = 'check the columns, and state the unit of time, as in units = { time = "ms" }'
    try:
        stated, own = table.unit("speed_m_s"), table.numbers("speed_m_s", blank=True)[legs]
    except InputError:  # the column is only a check
        stated, own = "", np.full(legs.shape, np.nan)
    moving = own.min(axis=-1) > 2.0
    if moving.sum() < 2:
        return ""
    ratio = float(np.median(speeds_m_s[moving] / own[moving].mean(axis=-1)))
    units = {stated.replace("_", "/"): 1.0} if stated else _SPEED_UNITS
    off, unit = min((max(ratio / size, size / ratio), unit) for unit, size in units.items())
    if off <= _AGREEMENT:
        return unit
    message = (
        f"{table.path}: its positions and times give {np.median(speeds_m_s[moving]):.3g} m/s, but "
        f'the column "{table.columns["speed_m_s"].header}" has {np.median(own[moving]):.3g}'
        f"{' m/s' if stated else ''}: {cure}. If that column is wrong, set "
        'columns = { speed = "" }'
    )
    if times.is_bare and off > 5.0:
        raise InputError(message)
    warn(message)
    return ""


def _is_in_feet(table: Table, altitude: Floats, speeds_m_s: Floats, speed_unit: str) -> bool:
    """Whether altitudes with no unit are in feet, as in aviation, whose speeds are in knots."""
    column, top = table.columns["altitude_m"], float(np.nanmax(altitude))
    ask = 'say which with units = { altitude = "ft" } or "m"'
    flies = (
        top > _FLYING_ALTITUDE and len(speeds_m_s) and np.quantile(speeds_m_s, 0.9) > _FLYING_M_S
    )
    in_aviation = is_of_aviation(table)
    factor = UNITS["m_s"].get(normalise(speed_unit))
    if (flies or (in_aviation and top > 0.0)) and factor == _SPEED_UNITS["knots"]:
        if not (in_aviation or np.nanmax(altitude % 25.0) == 0.0):
            raise InputError(f'{table.path}: "{column.header}" may be in feet or metres: {ask}')
        warn(f'{table.path}: "{column.header}" is read as feet, since speeds are in knots: {ask}')
        table.used[column.index] = "altitude in ft"
        return True
    may_fly = in_aviation or (flies and top > 3000.0 and np.median(speeds_m_s) > 50.0)
    imperial = factor == _SPEED_UNITS["mph"]
    may_be_mm = top > _HIGHEST_FLIGHT_M or (top > 0.0 and "e7" in table.unit("latitude_deg"))
    if may_be_mm or (top > 100.0 and (imperial or (may_fly and factor is None))):
        warn(
            f'{table.path}: "{column.header}" is read as metres, up to {top:,.0f}, but may be in '
            f"feet: {ask}" + (', or "mm", as autopilots log it' if may_be_mm else "")
        )
    return False
