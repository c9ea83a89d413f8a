"""What a map's shapes stand for: buildings with heights, bridges' decks, and zones."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from simsat._numba.threads import batches
from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError, suggestion, warn
from simsat.files.readings import counted, record_reading, some
from simsat.places.plane import Plane
from simsat.places.shapes import Shapes, plain_name

TUNNEL = "tunnel"
ZONE_KINDS = ("dense_urban", "urban", "suburban", "rural", "open", TUNNEL)

# Assumptions, for what a file leaves out.
_STOREY_M, _NEARBY_M = 3.0, 200.0
_CLEARANCE_M, _DECK_M, _BRIDGE_WIDTH_M, _TUNNEL_WIDTH_M = 5.0, 1.5, 10.0, 20.0
_TALLEST_M, _FOOT_M = 1000.0, 0.3048


def _units(metres: str, feet: str = "", storeys: str = "") -> dict[str, float]:
    """Names of properties, in the order in which they count, with the metres in their unit."""
    groups = (metres, 1.0), (feet, _FOOT_M), (storeys, _STOREY_M)
    return {name: unit for names, unit in groups for name in names.split()}


_HEIGHT = _units(
    "height heightm buildingheight renderheight measuredheight measuredhe bldgheight estheight "
    "hoehe höhe hauteur hoogte altura altezza",
    "heightft heightfeet heightroof",
    "buildinglevels buildingl levels numfloors floors storeys stories",
)
_MIN_HEIGHT = _units(
    "minheight minheightm buildingminheight renderminheight clearance clearancem",
    "minheightft",
    "buildingminlevel minlevel minfloor",
)
_WIDTH = _units("width widthm estwidth", "widthft")
PROPERTIES = (
    *_HEIGHT,
    *_MIN_HEIGHT,
    *_WIDTH,
    "environment",
    "building",
    "location",
    "isunderground",
)

_NUMBER = r"(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|[.,]\d+)"
_LENGTH = re.compile(
    rf"[~≈+]?\s*{_NUMBER}\s*(?:(m|met(?:er|re)s?)|(ft|feet|foot|['′])\s*(?:{_NUMBER}\s*(?:\"|″|in))?)?\.?"
)


@dataclass(frozen=True, eq=False)
class Footprints:
    """Polygons on the plane. Polygon k has the walls from `first[k]` up to `first[k + 1]`."""

    walls: Floats  # (wall, x-y-x-y)
    first: Ints
    feature: Ints  # (polygon,)

    def __len__(self) -> int:
        return len(self.feature)

    def __getitem__(self, polygons: Ints) -> "Footprints":
        counts = np.diff(self.first)[polygons]
        first = np.append(0, counts.cumsum())
        wall = np.arange(first[-1]) + np.repeat(self.first[polygons] - first[:-1], counts)
        return Footprints(self.walls[wall], first, self.feature[polygons])

    @staticmethod
    def joined(*parts: "Footprints") -> "Footprints":
        first = np.append(0, np.concatenate([np.diff(each.first) for each in parts]).cumsum())
        walls, feature = (np.concatenate([vars(p)[k] for p in parts]) for k in ("walls", "feature"))
        return Footprints(walls, first, feature)

    def sums(self, values: Floats) -> Floats:
        """Add up (wall, ...) values for each polygon."""
        return np.add.reduceat(values, self.first[:-1])


Solids = tuple[Footprints, Floats, Floats]
"""Footprints with their (polygon,) bottoms and tops above the ground."""


def length_m(value: Any, unit_m: float = 1.0) -> float:
    """A number in `unit_m`, or text such as "12 m", "12,5" or "40'6\"". Otherwise NaN.

    Of several, as in "12;15", the largest counts.
    """
    if isinstance(value, str):
        lengths_m = []
        for text in value.lower().split(";"):
            if found := _LENGTH.fullmatch(text.strip()):
                number, inches = (float((found[k] or "0").replace(",", ".")) for k in (1, 4))
                own_m = 1.0 if found[2] else _FOOT_M if found[3] else unit_m
                lengths_m.append((number + inches / 12.0) * own_m)
        return max(lengths_m, default=math.nan)
    is_number = hasattr(value, "__float__") and not isinstance(value, bool)
    return float(value) * unit_m if is_number else math.nan


def _lengths_m(shapes: Shapes, units: dict[str, float]) -> Floats:
    """(feature,): the first of the properties that is a possible length, or NaN."""
    found = np.full(len(shapes.properties), np.nan)
    for name in filter(set(map(plain_name, shapes.names)).__contains__, units):
        unit_m, rows = units[name], shapes.properties
        own = np.array([length_m(row[name], unit_m) if name in row else np.nan for row in rows])
        found = np.where(np.isnan(found) & (own > 0.0) & (own <= _TALLEST_M), own, found)
    return found


def _sources(shapes: Shapes, what: str, units: Iterable[str]) -> str:
    names = [name for name in shapes.names if plain_name(name) in units]
    return f"{what} from {some(names)}" if names else ""


def _footprints(shapes: Shapes, plane: Plane, width_m: Floats | None = None) -> Footprints:
    """The polygons. With a (feature,) width, each stretch of a line is a rectangle too."""
    xy_m, first = plane.xy_m(shapes.up), shapes.ring_first
    part, following = shapes.ring_part.repeat(np.diff(first)), np.arange(1, len(xy_m) + 1)
    following[first[1:] - 1] = first[:-1]
    walls, is_line = np.hstack([xy_m, xy_m[following]]), shapes.is_line[part]
    is_long: Bools = (walls[:, :2] != walls[:, 2:]).any(axis=1)
    kept = is_long & ~is_line
    counts = np.bincount(part[kept], minlength=len(shapes.feature))
    every = Footprints(walls[kept], np.append(0, counts.cumsum()), shapes.feature)
    polygons = every[np.flatnonzero(counts >= 3)]
    if width_m is None:
        return polygons
    at = np.flatnonzero(is_long & is_line & (following > np.arange(len(xy_m))))
    feature, start, end = shapes.feature[part[at]], walls[at, :2], walls[at, 2:]
    half = (end - start) * (width_m[feature] / 2 / np.hypot(*(end - start).T))[:, None]
    # A stretch reaches past each bend, so that the outside of the bend has no notch.
    start = start - half * (np.diff(part[at], prepend=-1) == 0)[:, None]
    side = half[:, ::-1] * (-1.0, 1.0)
    corners = np.stack([start - side, end - side, end + side, start + side], axis=1)
    sides = np.dstack([corners, np.roll(corners, -1, axis=1)]).reshape(-1, 4)
    return Footprints.joined(polygons, Footprints(sides, 4 * np.arange(len(at) + 1), feature))


def _left_out(shapes: Shapes, footprints: Footprints, what: str) -> str:
    if not len(footprints):
        raise InputError(f"{shapes.path} holds no {what}: check the export")
    count = len(shapes.properties) - len(np.unique(footprints.feature))
    return f"left out: {counted(count, 'feature')} with no {what}" if count else ""


def buildings_of(shapes: Shapes, plane: Plane) -> Solids:
    """An unknown height is the median of those within 200 m, or else of all."""
    footprints, path = _footprints(shapes, plane), shapes.path
    tags = [(row.get("location"), row.get("isunderground")) for row in shapes.properties]
    is_above = np.array([a != "underground" and b not in (True, "true") for a, b in tags])
    footprints = footprints[np.flatnonzero(is_above[footprints.feature])]
    left_out, feature = _left_out(shapes, footprints, "polygon above ground"), footprints.feature
    top_m = _lengths_m(shapes, _HEIGHT)[feature]
    bottom_m = np.nan_to_num(_lengths_m(shapes, _MIN_HEIGHT))[feature]
    if (unknown := np.isnan(top_m)).all():
        raise InputError(
            f'{path} gives no building a height: add "height", in metres above the ground, or '
            f'"levels". Its properties are {some(shapes.names, 12) or "none"}.'
        )
    count, guessed, note = len(np.unique(feature)), len(np.unique(feature[unknown])), ""
    if guessed:
        centre_m = footprints.sums(footprints.walls[:, :2]) / np.diff(footprints.first)[:, None]
        top_m[unknown] = _median_nearby(centre_m[unknown], centre_m[~unknown], top_m[~unknown])
        note = f"{guessed:,} of {count:,} buildings have no height"
        warn(f"{path}: {note}, and take the median of those within {_NEARBY_M:g} m.")
    top_m = np.where(top_m > bottom_m, top_m, bottom_m + _STOREY_M)
    # OpenStreetMap's "roof" has no walls, as over a filling station.
    is_roof = np.array([row.get("building") == "roof" for row in shapes.properties])[feature]
    bottom_m = np.where(is_roof & (bottom_m == 0.0), np.maximum(top_m - 1.0, 0.0), bottom_m)
    heights = f"{top_m.min():g} to {top_m.max():g} m high, median {np.median(top_m):g} m"
    walls = counted(len(footprints.walls), "wall")
    record_reading(
        path,
        [f"{shapes.form}, {counted(count, 'building')} with {walls}", heights, note],
        [_sources(shapes, "heights", _HEIGHT), _sources(shapes, "bottoms", _MIN_HEIGHT), left_out],
    )
    return footprints, bottom_m, top_m


def _median_nearby(places_m: Floats, known_m: Floats, heights_m: Floats) -> Floats:
    from scipy.spatial import KDTree

    found, tree = np.full(len(places_m), np.median(heights_m)), KDTree(known_m)
    for span in batches(len(places_m), 16_384):
        pairs = KDTree(places_m[span]).sparse_distance_matrix(
            tree, _NEARBY_M, output_type="ndarray"
        )
        frame = pl.DataFrame({"place": pairs["i"], "height": heights_m[pairs["j"]]})
        medians = frame.group_by("place").median()
        found[span][medians["place"].to_numpy()] = medians["height"].to_numpy()
    return found


def bridges_of(shapes: Shapes, plane: Plane) -> Solids:
    """`min_height` is a deck's underside, and `height` its top."""
    width_m = _lengths_m(shapes, _WIDTH)
    footprints = _footprints(shapes, plane, np.nan_to_num(width_m, nan=_BRIDGE_WIDTH_M))
    left_out = _left_out(shapes, footprints, "line or polygon")
    bottom_m, top_m = _lengths_m(shapes, _MIN_HEIGHT), _lengths_m(shapes, _HEIGHT)
    used, lines = np.unique(footprints.feature), np.unique(shapes.feature[shapes.is_line])
    notes = []
    if count := int(np.isnan(np.fmax(bottom_m, top_m))[used].sum()):
        deck = f"{_CLEARANCE_M:g} to {_CLEARANCE_M + _DECK_M:g} m above the ground"
        notes.append(f"{count:,} of {len(used):,} bridges have no height, and get a deck {deck}")
    if count := int(np.isnan(width_m[lines]).sum()):
        notes.append(f"{count:,} of {len(used):,} have no width, and get {_BRIDGE_WIDTH_M:g} m")
    if notes:
        warn(f"{shapes.path}: {'; '.join(notes)}.")
    bottom_m = np.where(np.isnan(bottom_m), np.maximum(top_m - _DECK_M, 0.0), bottom_m)
    bottom_m = np.nan_to_num(bottom_m, nan=_CLEARANCE_M)
    top_m = np.where(top_m > bottom_m, top_m, bottom_m + _DECK_M)
    record_reading(
        shapes.path,
        [f"{shapes.form}, {counted(len(used), 'bridge')}", *notes],
        [
            _sources(shapes, "widths", _WIDTH),
            _sources(shapes, "heights", _HEIGHT | _MIN_HEIGHT),
            left_out,
        ],
    )
    return footprints, bottom_m[footprints.feature], top_m[footprints.feature]


def zones_of(shapes: Shapes, plane: Plane) -> tuple[Footprints, Ints]:
    """The zones from the smallest up, and each one's index in `ZONE_KINDS`."""
    known, kind = {plain_name(name): k for k, name in enumerate(ZONE_KINDS)}, []
    for number in np.unique(shapes.feature):
        name = shapes.properties[number].get("environment")
        if plain_name(name) not in known:
            problem = "no `environment`" if name is None else f"the environment {str(name)[:40]!r}"
            raise InputError(
                f"{shapes.path}, feature {number + 1} has {problem}: give one of "
                f"{', '.join(ZONE_KINDS)}.{suggestion(name, ZONE_KINDS, 0.7)}"
            )
        kind.append(known[plain_name(name)])
    kinds = np.zeros(len(shapes.properties), int)
    kinds[np.unique(shapes.feature)] = kind
    width_m = _lengths_m(shapes, _WIDTH)
    width_m[np.isnan(width_m) & (kinds == ZONE_KINDS.index(TUNNEL))] = _TUNNEL_WIDTH_M
    if len(bare := np.flatnonzero(np.isnan(width_m[shapes.feature]) & shapes.is_line)):
        raise InputError(
            f"{shapes.path}, feature {shapes.feature[bare[0]] + 1} is a line: give it a `width`, "
            "or draw a polygon"
        )
    zones = _footprints(shapes, plane, width_m)
    left_out, (x0, y0, x1, y1) = _left_out(shapes, zones, "line or polygon"), zones.walls.T
    zones = zones[np.argsort(np.abs(zones.sums(x0 * y1 - x1 * y0)), kind="stable")]
    counts = np.bincount(kinds[np.unique(zones.feature)], minlength=len(ZONE_KINDS))
    each = ", ".join(f"{n:,} {name}" for name, n in zip(ZONE_KINDS, counts, strict=True) if n)
    record_reading(
        shapes.path, [f"{shapes.form}, {counted(counts.sum(), 'zone')}: {each}"], [left_out]
    )
    return zones, kinds[zones.feature]
