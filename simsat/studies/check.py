"""How a scenario's files, or one file, are understood, and how large the run would be."""

import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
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
from simsat.geometry.earth import WGS84, coordinates_deg
from simsat.geometry.time import Epoch
from simsat.orbits.readers.catalogues import build_catalogue, default_start
from simsat.orbits.readers.ephemeris_formats import find_format
from simsat.orbits.readers.sky_maps import SKY_JSON, is_png
from simsat.orbits.readers.state_csv import STATE_HEADER
from simsat.orbits.readers.tle import holds_tle
from simsat.places.scene import Scene
from simsat.places.shapes import binary_form, plain_name, read_shapes
from simsat.scenario.constellations import ConstellationSection
from simsat.scenario.equipment import AntennaSection
from simsat.scenario.loading.overrides import apply_setting
from simsat.scenario.map_section import MapSection
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import set_up
from simsat.scenario.terminals import TerminalSection

_LIMIT_BYTES = 250_000_000
_ROUTE_M_S = 10.0
_OF_A_MAP = re.compile('(?i)"(building|height|environment)"')
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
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
    """ "scenario", "orbits", "pattern", "horizon" or a key of `[map]`; "" for a track or sites."""
    if is_png(path):
        return "horizon"
    if kind := _map_kind(path):
        return kind
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimsatWarning)  # the reader gives them
        _, text = read_texts(path, limit_bytes=_LIMIT_BYTES, encoding=encoding)[0]
    head = text[:20_000]
    if find_format(head) or holds_tle(head):
        return "orbits"
    if SKY_JSON.search(head):
        return "horizon"
    if '"coordinates"' in head and (
        kind := _layer(path, re.findall(r'"([^"]+)"\s*:', head), _is_of_areas(head))
    ):
        return kind
    if is_msi(text):
        return "pattern"
    if "$G" not in head:  # a ship's log may have AIS beside its own fixes
        refuse_other_text(path, head)
    signs = (kind for kind, sign in _SIGNS if re.search(sign, head, re.I | re.M))
    return next(signs, "")


def _map_kind(path: Path) -> str:
    """Which of a map's files this is, if it is in one of their binary formats."""
    if not binary_form(path):
        with path.open("rb") as file:
            return "terrain" if file.read(4) in _TIFF_MARKS else ""
    try:
        shapes = read_shapes(path, (), "buildings")
    except InputError:
        return "" if binary_form(path) == "GeoParquet" else "buildings"
    return _layer(path, shapes.names, not shapes.is_line.all()) or "bridges"


def _is_of_areas(geojson: str) -> bool:
    """A file of routes or sites may have a polygon too."""
    has_others = re.search('(LineString|Point)"', geojson)
    return 'Polygon"' in geojson and (not has_others or bool(_OF_A_MAP.search(geojson)))


def _layer(path: Path, names: list[str], has_polygons: bool) -> str:
    """A vector file's layer, from its name and those of its properties. Other lines are a track."""
    plain = set(map(plain_name, names))
    if "environment" in plain and (has_polygons or "tunnel" in path.name or "zone" in path.name):
        return "zones"
    if "bridge" in path.name.lower() or (
        plain & {"bridge", "width", "widthm"} and not has_polygons
    ):
        return "bridges"
    return "buildings" if has_polygons else ""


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
        elif kind in MapSection.model_fields:
            scene = Scene.read(MapSection(**{kind: path}, **keys).files)
            south_west, north_east = (
                "{:.5f}, {:.5f}".format(*coordinates_deg(up))
                for up in scene.plane.up(*scene.boxes_m.values())
            )
            extent = f"from {south_west} to {north_east} (latitude, longitude)"
            return [replace(each, details=(extent, *each.details)) for each in readings]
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
