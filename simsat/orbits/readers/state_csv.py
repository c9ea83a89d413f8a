"""A table of states, such as `Scenario.satellite_states` gives, or a report of GMAT."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.archives import plain_stem
from simsat.files.options import FileOptions
from simsat.files.tables.csv_tables import Table, parse_table
from simsat.files.tables.table_times import TIME_COLUMNS, read_times
from simsat.files.text import clean_name
from simsat.files.time_scales import in_leap_second, tai_from_utc_s
from simsat.orbits.state_table import StateTable

STATE_HEADER = re.compile("(?im)^" + "".join(f"(?=.*(?<![a-z])r?{a}(?![a-z]))" for a in "xz"))
_POSITION, _VELOCITY = ("x_m", "y_m", "z_m"), ("vx_m_s", "vy_m_s", "vz_m_s")
_COLUMNS = {
    **{f"{a}_m": (f"ecef_{a}", f"{a}_ecef", f"itrf_{a}", f"{a}_itrf", f"r{a}") for a in "xyz"},
    **{f"v{a}_m_s": (f"{a}_dot", f"vel_{a}", f"v{a}_ecef", f"ecef_v{a}") for a in "xyz"},
    **TIME_COLUMNS,
    "satellite": (
        *("sat", "sat_id", "satellite_id", "satellite_name", "sat_name", "norad_cat_id"),
        *("norad_id", "prn", "sv", "svid", "object_name", "object", "name", "id"),
    ),
}
# Every orbit's radius is above this in metres, and below it in kilometres.
_RADIUS = 1e6
# By the name between a spacecraft's and the axis, as in Sat.EarthFixed.X.
_GMAT_FRAMES = {"": "j2000", "earthmj2000eq": "j2000", "earthicrf": "j2000", "earthfixed": "fixed"}


def parse_states(text: str, path: Path, options: FileOptions) -> tuple[list[StateTable], list[str]]:
    """Each satellite's table, and how the columns were read. Plain seconds are the run's time."""
    table = parse_table(text, path, _COLUMNS, required=_POSITION, options=options)
    times = read_times(table)
    if np.isnan(times.seconds).any():
        raise InputError(
            f"{path} lacks times: fill them in, or name their column, as in "
            'columns = { time = "Stamp" }'
        )
    if np.abs(times.seconds).max() > 1e11:
        raise table.error(int(np.abs(times.seconds).argmax()), "the time is out of range")
    if times.undated and (not times.form.startswith("times in") or times.seconds.min() > 1e8):
        raise InputError(f"{path} {times.undated}")
    if "no zone" in times.form and any("gps" in table.header[k].lower() for k in table.used):
        raise InputError(
            f"{path} may have its times in UTC or in GPS time, which is over 100 km along an "
            'orbit: say which with units = { time = "GPS" } or "UTC"'
        )
    if times.doubt:
        warn(times.doubt)
    is_leap = in_leap_second(table.text("time_s"))
    t_s = times.seconds if times.undated else tai_from_utc_s(times.seconds, is_leap)
    tables, in_km = list[StateTable](), False
    for name, frame, own in _spacecraft(table):
        found, in_km = _states(own, t_s, name, frame, dated=not times.undated)
        tables += found
    return tables, [
        *table.description(),
        times.form,
        "positions in km, by their size" if in_km else "",
    ]


def _spacecraft(table: Table) -> list[tuple[str, str, Table]]:
    """The name, frame and columns of each. Only GMAT puts several side by side."""
    if not (table.layout and table.layout.name == "GMAT"):
        return [(plain_stem(table.path), "fixed", table)]
    headers = [header.lower() for header in table.header]
    found: dict[str, tuple[str, str, Table] | None] = {}
    for index, _ in table.layout.find(table.header, "x_m"):
        name, *system = table.header[index][:-2].split(".")
        stem, frame = headers[index][:-1], _GMAT_FRAMES.get("".join(system).lower())
        own = replace(
            table,
            columns={k: c for k, c in table.columns.items() if k not in _POSITION + _VELOCITY},
        )
        for column in _POSITION + _VELOCITY:
            if (header := stem + column.partition("_")[0]) in headers and column in table:
                own = own.having(column, headers.index(header), table.columns[column].unit)
        is_read = frame and all(column in own for column in _POSITION)
        found[name] = found.get(name) or ((name, str(frame), own) if is_read else None)
    if unread := [name for name, each in found.items() if each is None]:
        raise InputError(
            f"{table.path}: report X, Y and Z of {unread[0]} in EarthMJ2000Eq, EarthICRF or "
            "EarthFixed, or write a CCSDS OEM"
        )
    return list(filter(None, found.values()))


def _states(
    table: Table, t_s: Floats, default_name: str, frame: str, dated: bool
) -> tuple[list[StateTable], bool]:
    """Each satellite's table, and whether only their size shows that the positions are in km."""
    position_m = np.stack([table.numbers(name) for name in _POSITION], axis=-1)
    in_km = float(np.linalg.norm(position_m, axis=-1).max()) < _RADIUS and not table.unit("x_m")
    position_m *= 1e3 if in_km else 1.0
    velocity_m_s = None
    if all(name in table for name in _VELOCITY):
        velocity_m_s = np.stack([table.numbers(name) for name in _VELOCITY], axis=-1)
        if not table.unit("vx_m_s") and (in_km or table.unit("x_m").startswith("k")):
            velocity_m_s *= 1e3
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(table.text("satellite")):
        rows.setdefault(clean_name(cell) or default_name, []).append(row)
    if len(rows) == len(table):  # a running number
        rows = {default_name: list(range(len(table)))}
    tables = []
    for name, own in rows.items():
        _, first, inverse = np.unique(t_s[own], return_index=True, return_inverse=True)
        kept = np.array(own)[first]
        if len(bad := np.flatnonzero((position_m[own] != position_m[kept[inverse]]).any(axis=-1))):
            raise table.error(
                own[bad[0]],
                "another position has the same time: name the column that tells satellites "
                'apart, as in columns = { satellite = "id" }',
            )
        velocity = None if velocity_m_s is None else velocity_m_s[kept]
        state = t_s[kept], position_m[kept], velocity
        tables.append(StateTable(name, name, frame, *state, dated=dated))
    return tables, in_km
