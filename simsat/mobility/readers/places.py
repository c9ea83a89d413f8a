"""Latitudes, longitudes and altitudes from a table."""

import re

import numpy as np

from simsat.array_types import Bools, Floats
from simsat.errors import InputError, warn
from simsat.files.readings import some
from simsat.files.tables.csv_tables import Table
from simsat.files.tables.headers import known_unit, normalise, quantity, words_of
from simsat.mobility.readers.angles import AXES, read_angles

PLACE_COLUMNS = {
    "latitude_deg": ("lat", "latd", "latitud", "breite", "breitengrad"),
    "longitude_deg": ("lon", "lng", "long", "lond", "longd", "longitud", "längengrad"),
    "altitude_m": (
        *("alt", "ele", "elevation", "elev", "geoaltitude", "gps_altitude", "gps_alt"),
        *("ground_altitude", "ground_elevation", "altitude_msl", "alt_msl", "baroaltitude"),
        *("alt_geom", "hae", "hmsl"),
    ),
    "position": ("lat_lon", "lat_long", "lat_lng", "lon_lat", "coordinates", "wkt", "geometry"),
    "latitude_hemisphere": ("n_s", "lat_ns", "lat_hem", "lat_dir", "lat_ref", "latitude_ref"),
    "longitude_hemisphere": ("e_w", "lon_ew", "lon_hem", "lon_dir", "lon_ref", "longitude_ref"),
}
PLACE_REQUIRED = ("latitude_deg|position", "longitude_deg|position")

_HEIGHT = re.compile(r"(alt|elev|height|hgt)[a-z]{0,3}|altitude|elevation|altitud|ele|höhe|z")
_NOT_HEIGHTS = {"deg", "angle", "mask", "accuracy", "error", "std", "rate", "geoid", "building"}
_NEAR_ORIGIN_DEG = 1.0
_AVIATION = re.compile(r"icao|callsign|squawk|flight|aircraft|vertical_rate|baro")


def read_places(table: Table) -> tuple[Floats, Floats]:
    """(row,) latitudes and longitudes, NaN where a cell is empty."""
    if not all(name in table for name in AXES):
        if "position" not in table:
            raise InputError(
                f"{table.path} has no latitudes and longitudes: name them with "
                f"columns = {{ latitude = ..., longitude = ... }}, from {some(table.header, 12)}"
            )
        return _from_one_column(table)
    angles_deg = read_angles(table)
    _warn_near_origin(table, *np.abs(np.nan_to_num(angles_deg)).max(axis=1))
    return angles_deg


def _warn_near_origin(table: Table, latitude_deg: float, longitude_deg: float) -> None:
    """Radians, and minutes that Excel took for a time, all fall in the sea off West Africa."""
    if latitude_deg > np.pi / 2 or longitude_deg > 2 * np.pi or any(map(table.unit, AXES)):
        return
    cells = [cell for name in AXES for cell in table.text(name)[:100] if cell]
    if cells and all(cell.startswith("00:") for cell in cells):
        warn(f'{table.path}: "{cells[0]}" is read as under 1°: if it is not, write decimal degrees')
    elif min(latitude_deg, longitude_deg) > 0.02 and any(
        re.search(r"[.,]\d{4}0*[1-9]", c) for c in cells
    ):
        warn(
            f"{table.path}: its places are read as degrees, and lie near (0, 0). They may be "
            'radians: say which with units = { latitude = "rad", longitude = "rad" } or "deg"'
        )


def has_no_fix(latitude_deg: Floats, longitude_deg: Floats) -> Bools:
    """(point,): empty, AIS's 91 and 181, a filler such as -999 twice, or a receiver's (0, 0).

    (0, 0) counts as a place if others lie near it, or all look made up.
    """
    none = np.isnan(latitude_deg) & np.isnan(longitude_deg)
    none |= (np.abs(latitude_deg - 91.0) < 1e-6) & ~(np.abs(longitude_deg) <= 180.0)
    none |= (latitude_deg == longitude_deg) & (np.abs(latitude_deg) > 360.0)
    origin = (latitude_deg == 0.0) & (longitude_deg == 0.0)
    others = np.abs([latitude_deg, longitude_deg])[:, ~(none | origin)]
    made_up = np.all(others % 1.0 == 0.0) or np.all(others.min(axis=0) == 0.0)
    return none if made_up or np.any(others.max(axis=0) < _NEAR_ORIGIN_DEG) else none | origin


def is_of_aviation(table: Table) -> bool:
    """Whether its headers are those of aircraft, whose altitudes are usually in feet."""
    return any(_AVIATION.search(normalise(header)) for header in table.header)


def warn_of_unread_altitude(table: Table) -> None:
    """If a column that is not read may be the altitude, or its unit."""
    if "altitude_m" in table:
        _warn_of_unread_feet(table)
    if "altitude_m" in table or "altitude_m" in table.stated:
        return
    for index, header in enumerate(table.header):
        words = set(words_of(header))
        is_height = any(map(_HEIGHT.fullmatch, words)) and not words & _NOT_HEIGHTS
        may_be = is_height or words <= {"feet", "meters"}
        if index not in table.used and may_be:
            warn(
                f'{table.path}: the column "{header}" is not read. If it is the altitude above sea '
                f'level, set columns = {{ altitude = "{header}" }}; if not, altitude = ""'
            )
            return


def _warn_of_unread_feet(table: Table) -> None:
    for index, cell in enumerate(table.rows[0]):
        is_feet = known_unit(cell, "altitude_m") in ("ft", "feet") and index not in table.used
        if is_feet and not table.unit("altitude_m"):
            warn(
                f'{table.path}: the altitude is read as metres, but "{table.header[index]}" says '
                f'"{cell}": say which with units = {{ altitude = "ft" }} or "m"'
            )


def _from_one_column(table: Table) -> tuple[Floats, Floats]:
    """ "48.1,11.6", or WKT's POINT (11.6 48.1)."""
    column, cells = table.columns["position"], table.text("position")
    sample = next(filter(None, cells), "")
    order = re.findall("lat|lon|lng", f"{column.unit} {column.header}".lower())
    is_wkt = "point" in sample.lower()
    latitude_first = order[0] == "lat" if order else not is_wkt
    if not (order or is_wkt or re.search("[NSEW]", sample)):
        warn(
            f'{table.path}: "{column.header}" is read as latitude, then longitude: say which comes '
            'first with units = { position = "lat,lon" } or "lon,lat"'
        )
    pairs = []
    for row, cell in enumerate(cells):
        bare = re.sub(r"(?i)^geo:|^(srid=4326;)?point ?z?", "", cell).strip("()[] ")
        parts = re.split(r"\s*[,;]\s*", bare) if re.search("[,;]", bare) else bare.split()
        if len(parts) not in (0, 2, 3):
            raise table.error(row, f'"{cell[:40]}" is not a position: write it like 48.1,11.6')
        pairs.append((parts or ["", ""])[:2])
    split = Table(table.path, {}, [column.header] * 2, pairs, table.lines, counting=table.counting)
    names = AXES if latitude_first else AXES[::-1]
    split = split.having(names[0], 0).having(names[1], 1)
    table.used[column.index] = " and ".join(map(quantity, names))
    return split.numbers(AXES[0], blank=True), split.numbers(AXES[1], blank=True)
