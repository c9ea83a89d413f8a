"""How a scenario's files, or one file, are understood, and how large the run would be."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from simsat.analysis.statistics.summary import printable, time_text
from simsat.antennas.pattern_formats import is_msi
from simsat.engine.execution.planning import estimate, size_text
from simsat.errors import InputError, SimsatWarning
from simsat.files.other_formats import refuse_other_text
from simsat.files.readings import Reading, collect_readings, counted
from simsat.files.text import read_texts
from simsat.geometry.earth import WGS84
from simsat.geometry.time import Epoch
from simsat.orbits.readers.catalogues import build_catalogue, default_start
from simsat.orbits.readers.ephemeris_formats import find_format
from simsat.orbits.readers.state_csv import STATE_HEADER
from simsat.orbits.readers.tle import holds_tle
from simsat.scenario.constellations import ConstellationSection
from simsat.scenario.equipment import AntennaSection
from simsat.scenario.loading.overrides import apply_setting
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import set_up
from simsat.scenario.terminals import TerminalSection

_LIMIT_BYTES = 250_000_000
_ROUTE_M_S = 10.0
# The first that matches a file's opening tells its kind. What is left is a track or sites.
_SIGNS = (
    ("scenario", r"^\s*\[\[?(simulation|constellation|terminal)\]"),
    ("orbits", r"mean[ _-]?motion|[\"']1 [ \dA-Z]\d{4}"),
    ("horizon", r"azelmask|h_hor"),
    ("orbits", r"\.(utc|tai|tt|tdb|a1)(gregorian|modjulian)"),
    ("", r'"(trace|timelinePath|aircraft)"'),
    ("", r"(?<![a-z])(lat|lon|lng)|<gpx|<kml|fcd-export|coordinates|\$[A-Z]{5},"),
    ("pattern", r"theta|θ|gain|off.?axis|angle.*db"),
    ("horizon", r"azimut|\baz(\b|_)|\A(\s*[\d.]+(,\d+)?[ ,;\t]+[\d.]+(,\d+)?\s*\n){2}"),
    ("orbits", STATE_HEADER.pattern),
    ("horizon", r"\A(#.*\n|\w*\n)*+([\d.,; \t\n-]+)\Z"),
)


def check_scenario(scenario: Scenario) -> str:
    """Read and check all that a run would, and describe the inputs and the run's size."""
    setup = set_up(scenario)
    size, simulation = estimate(setup), setup.scenario.simulation
    start = f" from {simulation.start:%Y-%m-%d %H:%M:%S} UTC" if simulation.start else ""
    lines = [
        *_described(setup.readings),
        f"The run: {counted(len(setup.terminals), 'terminal')}, "
        f"{counted(len(setup.network.fleet.satellites), 'satellite')}, "
        f"{time_text(simulation.duration_s)}{start}, in steps of {simulation.step_s:g} s",
        *(
            f"  {table}: about {rows:,.0f} rows, {size_text(size.size_bytes[table])}"
            for table, rows in size.rows.items()
        ),
        f"  in all: {size_text(size.total_bytes)} on disk, or "
        f"{size_text(sum(size.memory_bytes.values()))} in memory",
    ]
    return "\n".join(lines)


def guess_kind(path: Path, encoding: str | None = None) -> str:
    """One of "scenario", "orbits", "pattern" or "horizon"; "" for a track or sites."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimsatWarning)  # the reader gives them
        _, text = read_texts(path, limit_bytes=_LIMIT_BYTES, encoding=encoding)[0]
    head = text[:20_000]
    if find_format(head) or holds_tle(head):
        return "orbits"
    if is_msi(text):
        return "pattern"
    if "$G" not in head:  # a ship's log may have AIS beside its own fixes
        refuse_other_text(path, head)
    signs = (kind for kind, sign in _SIGNS if re.search(sign, head, re.I | re.M))
    return next(signs, "")


def check_file(path: Path, kind: str, settings: Mapping[str, Any]) -> str:
    """Read a file as a scenario with these keys beside its path would, and describe it."""
    keys: dict[str, Any] = {}
    for key, value in settings.items():
        apply_setting(keys, key, value)
    kind = kind or _track_or_sites(path, keys)
    try:
        return "\n".join(_described(_read(path, kind, keys)))
    except InputError as error:
        if "set speed_m_s" not in str(error) or "speed_m_s" in keys:
            raise
    lines = _described(_read(path, kind, keys | {"speed_m_s": _ROUTE_M_S}))
    note = f"  It has no times, so it needs speed_m_s. This is at {_ROUTE_M_S:g} m/s."
    return "\n".join([*lines, note])


def _track_or_sites(path: Path, keys: dict[str, Any]) -> str:
    """Sites, if they can be read and the file has no journey, nor a broken one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimsatWarning)
        try:
            counts = re.findall(r"[\d,]*\d", _read(path, "track", keys)[0].summary)
            if counts[0] != counts[1]:  # of tracks, and of points
                return "track"
        except InputError as error:
            if "set speed_m_s" not in str(error) and "time" in str(error):
                return "track"
        with suppress(InputError):
            _read(path, "sites", keys)
            return "sites"
    return "track"


def _read(path: Path, kind: str, keys: dict[str, Any]) -> list[Reading]:
    with collect_readings() as readings:
        if kind == "orbits":
            orbits = ConstellationSection(kind="file", path=path, **keys).file_orbits()
            build_catalogue(orbits, Epoch(default_start(orbits)), 1.0, 0.0)
        elif kind == "pattern":
            AntennaSection(kind="pattern", path=path, **keys).build(2e9)
        elif kind == "horizon":
            TerminalSection(latitude_deg=0, longitude_deg=0, horizon=path, **keys).horizon_points()
        else:
            section = TerminalSection(**{"track" if kind == "track" else "path": path}, **keys)
            section.placements("terminal", WGS84, datetime(1970, 1, 1, tzinfo=UTC), 0)
    return readings


def _described(readings: Sequence[Reading]) -> list[str]:
    return [
        printable(line)
        for reading in readings
        for line in (str(reading), *(f"  {detail}" for detail in reading.details))
    ]
