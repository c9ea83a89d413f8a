"""Lists of sites: a terminal for each row, placemark, waypoint or feature."""

import math
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.archives import plain_stem
from simsat.files.options import NO_OPTIONS, FileOptions
from simsat.files.readings import counted, record_reading, some
from simsat.files.tables.csv_tables import Table
from simsat.files.tables.headers import normalise, words_of
from simsat.files.text import clean_name
from simsat.mobility.coordinates import find_bad_place
from simsat.mobility.readers.formats import read_features
from simsat.mobility.readers.places import (
    PLACE_COLUMNS,
    has_no_fix,
    is_of_aviation,
    read_places,
    warn_of_unread_altitude,
)
from simsat.mobility.readers.vehicles import VEHICLE_ALIASES, selected_rows
from simsat.mobility.sites import Site

_COLUMNS = {
    "name": (
        *("site_name", "terminal_name", "station_name", "terminal", "site", "station"),
        *("id", "site_id", "station_id", "label", "city", "place", "location"),
    ),
    **PLACE_COLUMNS,
    "height_m": ("antenna_height", "height_agl", "agl"),
    "environment": ("env",),
    "speed_m_s": ("velocity", "sog", "speed_over_ground", "ground_speed", "gs"),
    # A ship moves along its course, wherever its bow points.
    "course_deg": ("cog", "course_over_ground", "true_track"),
    "heading_deg": ("bearing",),
    "vehicle": VEHICLE_ALIASES,
}
_LIMIT_BYTES = 100_000_000
_DATUMS = {"msl", "amsl", "asl", "sea", "ellipsoid", "ellipsoidal", "orthometric", "gps", "wgs84"}
_SUMMARIES = ("total", "totals", "grand_total", "sum", "average", "mean")
# AIS's "not available".
_NO_SPEED_KNOTS, _NO_HEADING_DEG, _NO_COURSE_DEG = 102.3, 511.0, 360.0


def read_sites(path: Path | str, options: FileOptions = NO_OPTIONS) -> list[Site]:
    """A site for each row. One with no name is called after the file and its row, from 0."""
    features, table = read_features(Path(path), _COLUMNS, options, _LIMIT_BYTES, as_sites=True)
    assert table is not None
    table = _with_height_as_altitude(table)
    rows = selected_rows(table, "name") if options.select else np.arange(len(table))
    latitude, longitude = read_places(table.only(rows))
    placed = ~has_no_fix(latitude, longitude)
    at_origin = ~placed & (latitude == 0.0)
    if at_origin.sum() == 1 and "vehicle" not in table:  # one such site may well be meant
        placed |= at_origin
        warn(f"{path} has a site at (0, 0): remove it if that stands for an unknown place")
    skipped = {**features.skipped, "with no position": int(np.sum(~placed))}
    if not placed.any():
        raise InputError(f"{path} has no row with a latitude and a longitude: fill them in")
    if not placed.all():
        first = f"{table.counting} {table.lines[rows[np.argmin(placed)]]}"
        warn(f"{path}: skipped {counted(int(np.sum(~placed)), 'site')} with no position ({first})")
    table, latitude, longitude = table.only(rows[placed]), latitude[placed], longitude[placed]
    altitude = table.numbers("altitude_m", blank=True)
    if bad := find_bad_place(latitude, longitude, np.nan_to_num(altitude)):
        raise table.error(*bad)
    speeds, speed_note = _speeds_m_s(table)
    sites = list(
        map(
            Site,
            _names(table, rows[placed].tolist()),
            latitude.tolist(),
            longitude.tolist(),
            _or_none(altitude),
            _checked(table, "height_m", table.numbers("height_m", blank=True), 0.0, 100_000.0),
            map(_environment, table.text("environment")),
            _checked(table, "speed_m_s", speeds, 0.0, math.inf),
            _checked(table, "heading_deg", _headings_deg(table), -360.0, 360.0),
        )
    )
    warn_of_unread_altitude(table)
    _warn_of_feet(table, altitude, speeds)
    summary = [f"{counted(len(sites), 'site')} ({features.kind})", speed_note]
    if "altitude_m" in table:
        summary.append(f"altitude in {table.unit('altitude_m') or 'm (no unit is given)'}")
    summary += [f"skipped {count:,} {why}" for why, count in skipped.items() if count]
    span = (
        f"latitude {latitude.min():.4f} to {latitude.max():.4f}, "
        f"longitude {longitude.min():.4f} to {longitude.max():.4f}"
    )
    names = f"names: {some(site.name for site in sites)}"
    record_reading(Path(path), summary, [*table.description(), span, names])
    return sites


def _with_height_as_altitude(table: Table) -> Table:
    """A height above the sea or the ellipsoid is no antenna's height above the ground."""
    column = table.columns.get("height_m")
    if not column or "height_m" in table.stated or not _DATUMS & set(words_of(column.header)):
        return table
    others = {name: each for name, each in table.columns.items() if name != "height_m"}
    return replace(table, columns={"altitude_m": column} | others)


def _names(table: Table, numbers: list[int]) -> list[str]:
    """The sites' names. A repeated name gains a number."""
    cells = [clean_name(cell) for cell in table.text("name")]
    if normalise(cells[-1]) in _SUMMARIES:
        raise table.error(len(table) - 1, f'"{cells[-1]}" looks like a row of totals: remove it')
    vehicles = Counter(filter(None, table.text("vehicle")))
    if vehicles.total() > len(vehicles):
        raise InputError(
            f'{table.path} has several rows of the vehicle "{vehicles.most_common(1)[0][0]}": '
            'give the file as `track` or, for a site at each row, set columns = { vehicle = "" }'
        )
    stem = plain_stem(table.path)
    names = [cell or f"{stem}-{number}" for cell, number in zip(cells, numbers, strict=True)]
    taken, seen, renamed = set(names), Counter[str](), []
    for row, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}-{seen[name]}" in taken:
                seen[name] += 1
            names[row] = f"{name}-{seen[name]}"
            taken.add(names[row])
            renamed.append(names[row])
    if renamed:
        warn(f"{table.path}: names come more than once, so some gain a number: {some(renamed)}")
    return names


def _speeds_m_s(table: Table) -> tuple[Floats, str]:
    """(row,), and how they were read. AIS gives its speed over ground in knots."""
    if "speed_m_s" not in table:
        return np.full(len(table), np.nan), ""
    column, unit = table.columns["speed_m_s"], table.unit("speed_m_s")
    headers = {normalise(header) for header in table.header}
    if not unit and ("mmsi" in headers or normalise(column.header) in ("sog", "speed_over_ground")):
        table, unit = table.having("speed_m_s", column.index, "knots"), "knots"
    speeds = table.numbers("speed_m_s", blank=True)
    if not unit and np.any(speeds > 0.0):
        ask = 'state its unit with units = { speed = "m/s" }, "km/h", "knots" or "mph"'
        if re.search("ground|^gs$", normalise(column.header)):
            raise InputError(f'{table.path}: "{column.header}" may be in knots: {ask}')
        warn(f'{table.path}: "{column.header}" is read as m/s: {ask}')
    unknown = [cell.replace(",", ".") == str(_NO_SPEED_KNOTS) for cell in table.text("speed_m_s")]
    speeds[np.array(unknown) & (unit == "knots")] = np.nan
    return speeds, f"speed in {unit.replace('_', '/') or 'm/s (no unit is given)'}"


def _headings_deg(table: Table) -> Floats:
    heading = table.numbers("heading_deg", blank=True)
    heading[heading == _NO_HEADING_DEG] = np.nan
    if "heading_deg" in table.stated or "heading_deg" in table.header:
        return heading
    course = table.numbers("course_deg", blank=True)
    if "course_deg" in table and "cog" in words_of(table.columns["course_deg"].header):
        course[course == _NO_COURSE_DEG] = np.nan
    return np.where(np.isnan(course), heading, course)


def _warn_of_feet(table: Table, altitude: Floats, speeds_m_s: Floats) -> None:
    """Warn of altitudes that may be in feet. No ground station stands above 5,600 m."""
    highest_m = 0 if is_of_aviation(table) else np.where(speeds_m_s > 25, 300, 5600)
    if not table.unit("altitude_m") and np.any(altitude > highest_m):
        warn(
            f'{table.path}: "{table.columns["altitude_m"].header}" is read as metres, up to '
            f'{np.nanmax(altitude):,.0f}: say which with units = {{ altitude = "ft" }} or "m"'
        )


def _environment(cell: str) -> str | None:
    """Normalise an environment's name ("Dense Urban" is dense_urban). A path stays as it is."""
    return (cell if re.search(r"[./\\]", cell) else normalise(cell)) or None


def _checked(
    table: Table, name: str, values: Floats, low: float, high: float
) -> list[float | None]:
    if len(bad := np.flatnonzero((values < low) | (values > high))):
        raise table.error(
            int(bad[0]), f"{name} {values[bad[0]]:g} is outside {low:g} to {high:g}: correct it"
        )
    return _or_none(values)


def _or_none(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
