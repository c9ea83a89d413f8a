"""Polygons and lines with their properties, from GeoJSON, GeoPackage, Shapefile or GeoParquet."""

import json
import re
import warnings
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError, warn
from simsat.files.json_files import is_json, json_values
from simsat.files.readings import some
from simsat.files.text import read_text
from simsat.geometry.earth import up_vector

_LIMIT_BYTES, _MOST_FEATURES = 300_000_000, 2_000_000
_MARKS = {b"SQLite format 3": "GeoPackage", b"\x00\x00\x27\x0a": "Shapefile", b"PAR1": "GeoParquet"}
_IN_DEGREES = re.compile(r"CRS:*84|\D(4326|4979|4258|4269)\D*$", re.I)
_CRS_NAME = re.compile(r"'(?:name|code)': '?([^'}]+?)(?:\.0)?['}]")
# OpenStreetMap's tags, as GDAL packs them into `other_tags`.
_PACKED_TAG = re.compile(r'"([^"]*)"=>"([^"]*)"')
_MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


@dataclass(frozen=True, eq=False)
class Shapes:
    """A part is one polygon with its holes, or one line. Its rings are consecutive.

    `properties` holds each feature's, under names as `plain_name` gives them. `names` are all the
    names in the file, wanted or not.
    """

    path: Path
    form: str
    up: Floats  # (point, xyz): the verticals
    ring_first: Ints  # (ring + 1,)
    ring_part: Ints  # (ring,)
    is_line: Bools  # (part,)
    feature: Ints  # (part,)
    properties: list[dict[str, Any]]
    names: list[str]


def plain_name(name: object) -> str:
    """ "Building:Levels" and "building_levels" are both "buildinglevels"."""
    return re.sub(r"[\W_]", "", str(name).lower())


def require_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder: give a file" if path.is_dir() else "does not exist: check the path"
        raise InputError(f"{path} {problem}")


def require_extra(module: str, path: Path, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'{path} is {what}, which needs the extra `map`: pip install "simsat[map]"'
        ) from None


def binary_form(path: Path) -> str:
    """The name of a vector format that is not text, or ""."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
            if head.startswith(b"PK"):  # a zip archive lists its files at its end
                file.seek(max(path.stat().st_size - 20_000, 0))
                return "Shapefile" if b".shp" in file.read().lower() else ""
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), "")


def read_shapes(path: Path, wanted: Collection[str], layer: str) -> Shapes:
    """Read the `wanted` properties. Of a file with several layers, take the one named `layer`."""
    require_file(path)
    names = _Names(wanted)
    if form := binary_form(path):
        points, crs, *parts = _binary(path, form, names, layer)
    else:
        points, crs, *parts = _geojson(path, names)
    if not len(points):
        raise InputError(f"{path} holds no polygons or lines: check the export and its area")
    longitude_deg, latitude_deg = to_degrees(path, points, crs).T
    up = up_vector(latitude_deg, longitude_deg)
    return Shapes(path, form or "GeoJSON", up, *parts, list(names.plain))  # type: ignore[call-arg]


def to_degrees(path: Path, points: Floats, crs: Any) -> Floats:
    """(point, longitude-latitude) from (point, x-y) in a CRS. With none, they must be degrees."""
    if not np.isfinite(points).all():
        raise InputError(f"{path} has coordinates that are not numbers: correct them")
    if crs and not _IN_DEGREES.search(str(crs)):
        warp = require_extra("rasterio.warp", path, "in projected coordinates")
        # Any other text could be taken for a file or an address.
        if code := re.search(r"(EPSG|ESRI)\D+(?:[\d.]*[:/])?(\d+)$", str(crs), re.I):
            crs = f"{code[1].upper()}:{code[2]}"
        try:
            if not (code or re.match(r"\s*(\{|[A-Za-z_]+\[)", str(crs))):
                raise ValueError("it is unknown")
            with import_module("rasterio").Env():
                points = np.array(warp.transform(crs, "EPSG:4326", *points.T)).T
        except Exception as error:  # GDAL's errors have no public base class
            raise InputError(
                f"{path}: its CRS, {str(crs)[:60]}, cannot be converted ({error}): convert the "
                "file to EPSG:4326"
            ) from None
    x, y = np.abs(points).max(axis=0)
    if x <= 90.0 < y <= 180.0:
        raise InputError(
            f"{path} has a latitude of {y:g}: its axes are swapped. Put longitude first."
        )
    if not (x <= 360.0 and y <= 90.0):
        raise InputError(
            f"{path} has coordinates such as {points[0, 0]:,.0f} and {points[0, 1]:,.0f}, which "
            "are not degrees, and its CRS is missing or wrong: convert it with "
            "ogr2ogr -s_srs EPSG:<its code> -t_srs EPSG:4326"
        )
    return points


class _Names:
    """Keeps the wanted ones of a feature's properties, and remembers every name."""

    def __init__(self, wanted: Collection[str]) -> None:
        self._wanted, self.plain = {*wanted, "tags", "othertags"}, dict[str, str]()

    def is_wanted(self, name: str) -> bool:
        if name not in self.plain:
            self.plain[name] = plain_name(name)
        return self.plain[name] in self._wanted

    def kept(self, properties: dict[str, Any]) -> dict[str, Any]:
        own = {
            self.plain[name]: value
            for name, value in properties.items()
            if self.is_wanted(name) and value is not None and value == value and value != ""
        }
        for packed in (own.pop("tags", None), own.pop("othertags", None)):
            if isinstance(packed, str):
                packed = dict(_PACKED_TAG.findall(packed))
            if isinstance(packed, dict):
                own = self.kept(packed) | own
        return own


class _Feature(NamedTuple):
    """`parts` has whether each is a line, and how many points each of its rings has."""

    numbers: array
    parts: list[tuple[bool, list[int]]]
    properties: dict[str, Any]


def _geojson(path: Path, names: _Names) -> tuple[Any, ...]:
    """Each feature is packed as it is parsed, so a large file is never held as lists."""
    text = read_text(path, limit_bytes=_LIMIT_BYTES).replace("\x1e", "")
    if not is_json(text):
        raise InputError(f"{path} is not GeoJSON, GeoPackage, Shapefile or GeoParquet: convert it")

    def packed(value: dict[str, Any]) -> dict[str, Any] | _Feature | Exception:
        if "geometry" not in value or "coordinates" in value:
            return value
        try:
            if isinstance(value["geometry"], list):
                raise ValueError("as in Overpass's own JSON, which is not GeoJSON")
            own = _Feature(array("d"), [], names.kept(value.get("properties") or {}))
            for is_line, rings in _parts(value["geometry"]):
                own.numbers.extend([float(p[k]) for ring in rings for p in ring for k in (0, 1)])
                if counts := [len(ring) for ring in rings if ring]:
                    own.parts.append((is_line, counts))
            return own
        except _MALFORMED as error:
            return error

    waiting, crs = json_values(text, path, object_hook=packed, parse_int=float)[::-1], None
    numbers, sizes, ring_part = array("d"), [0], list[int]()
    lines, feature, properties = list[bool](), list[int](), list[dict[str, Any]]()
    while waiting:
        value = waiting.pop()
        if isinstance(value, _Feature):
            numbers += value.numbers
            for is_line, counts in value.parts:
                sizes += counts
                ring_part += [len(feature)] * len(counts)
                lines.append(is_line)
                feature.append(len(properties))
            properties.append(value.properties)
        elif isinstance(value, Exception):
            raise InputError(f"{path}: feature {len(properties) + 1} is malformed ({value})")
        elif isinstance(value, list):
            waiting += value[::-1]
        elif isinstance(value, dict):
            if found := _CRS_NAME.search(str(value.get("crs"))):
                crs = f"EPSG:{found[1]}" if found[1].isdigit() else found[1]
            is_geometry = "coordinates" in value or "geometries" in value
            waiting.append(packed({"geometry": value}) if is_geometry else value.get("features"))
    parts = np.cumsum(sizes), np.array(ring_part, int), np.array(lines, bool)
    return np.array(numbers).reshape(-1, 2), crs, *parts, np.array(feature, int), properties


def _parts(geometry: dict[str, Any] | None) -> Iterator[tuple[bool, list[Any]]]:
    """Whether each part is a line, and its rings."""
    if geometry is None:
        return
    kind, places = geometry["type"].lower(), geometry.get("coordinates") or []
    if kind == "geometrycollection":
        for each in geometry["geometries"]:
            yield from _parts(each)
    elif kind in ("polygon", "multipolygon"):
        yield from ((False, rings) for rings in (places if kind[0] == "m" else [places]))
    elif kind in ("linestring", "multilinestring"):
        yield from ((True, [line]) for line in (places if kind[0] == "m" else [places]))
    elif kind not in ("point", "multipoint"):
        raise ValueError(f"{kind!r} is no kind of geometry")


def _binary(path: Path, form: str, names: _Names, layer: str) -> tuple[Any, ...]:
    shapely = require_extra("shapely", path, f"a {form}")
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            read = _parquet(path, names) if form == "GeoParquet" else _ogr(path, form, names, layer)
            geometry, crs, columns = read
            parts = shapely.from_wkb(geometry, on_invalid="fix")
    except InputError:
        raise
    except Exception as error:  # of three libraries
        raise InputError(
            f"{path} cannot be read as a {form} ({error}): export it again, with all its files"
        ) from None
    feature = np.arange(len(parts))
    if broken := sum(a is None and b is not None for a, b in zip(parts, geometry, strict=True)):
        warn(f"{path}: {broken:,} of its geometries cannot be read, and are left out.")
    for _ in range(2):  # a collection may hold multipolygons
        parts, index = shapely.get_parts(parts, return_index=True)
        feature = feature[index]
    kind = shapely.get_type_id(parts)
    kept = np.isin(kind, (1, 3)) & ~shapely.is_empty(parts)
    parts, feature, is_line = parts[kept], feature[kept], kind[kept] == 1
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    rings, ring_part = np.append(rings, parts[is_line]), np.append(ring_part, is_line.nonzero())
    order = np.argsort(ring_part, kind="stable")
    order = order[~shapely.is_empty(rings[order])]
    ring_first = np.append(0, shapely.get_num_coordinates(rings[order]).cumsum())
    rows = zip(*columns.values(), strict=True) if columns else [()] * len(geometry)
    properties = [names.kept(dict(zip(columns, row, strict=True))) for row in rows]
    points = shapely.get_coordinates(rings[order])
    return points, crs, ring_first, ring_part[order], is_line, feature, properties


def _require_few(path: Path, features: int) -> None:
    if features > _MOST_FEATURES:
        raise InputError(
            f"{path} has {features:,} features, over the limit of {_MOST_FEATURES:,}: cut out the "
            "area that is needed, with ogr2ogr -spat"
        )


def _ogr(path: Path, form: str, names: _Names, layer: str) -> tuple[Any, Any, dict[str, Any]]:
    pyogrio = require_extra("pyogrio", path, f"a {form}")
    layers = [name for name, kind in pyogrio.list_layers(path) if kind and "Point" not in kind]
    named = [name for name in layers if layer.removesuffix("s") in name.lower()]
    if len(layers) != 1 and len(named) != 1:
        raise InputError(
            f"{path} has {len(layers)} layers of polygons or lines ({some(layers)}): name one "
            f'"{layer}", or export that one alone'
        )
    chosen = (named or layers)[0]
    facts = pyogrio.read_info(path, layer=chosen)
    _require_few(path, facts["features"])
    wanted = [name for name in facts["fields"] if names.is_wanted(name)]
    meta, _, geometry, values = pyogrio.raw.read(path, layer=chosen, columns=wanted, force_2d=True)
    crs = None if "Undefined" in str(meta["crs"]) else meta["crs"]
    return geometry, crs, dict(zip(meta["fields"], (v.tolist() for v in values), strict=True))


def _parquet(path: Path, names: _Names) -> tuple[Any, Any, dict[str, Any]]:
    import polars as pl

    geo = json.loads(pl.read_parquet_metadata(path).get("geo", "{}"))
    column, table = geo.get("primary_column", "geometry"), pl.scan_parquet(path, glob=False)
    _require_few(path, table.select(pl.len()).collect().item())
    wanted = [name for name in table.collect_schema() if names.is_wanted(name)]
    frame = table.select(column, *wanted).collect()
    crs = geo.get("columns", {}).get(column, {}).get("crs")
    if isinstance(crs, dict):
        crs = "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    geometry = np.array(frame[column].to_list(), object)
    return geometry, crs, {name: frame[name].to_list() for name in wanted}
