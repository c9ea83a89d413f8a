"""GeoJSON (RFC 7946), plain JSON lists of points, and the JSON of known layouts.

`json` does the parsing. The geojson package would only wrap its dictionaries: it rounds
coordinates, and knows nothing of times.
"""

import json
import math
import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from simsat.errors import InputError
from simsat.files.dates import parse_time
from simsat.files.json_files import json_values
from simsat.files.tables.layouts import LAYOUTS
from simsat.files.tables.table_times import per_second_of_unix
from simsat.files.text import clean_name
from simsat.mobility.readers.points import Features, TrackPoints
from simsat.mobility.readers.route_parts import joined_route

# The standard has no times, and these are where converters put them.
_TIME_KEYS = ("coordtimes", "times", "timestamps", "datetimes", "time", "timestamp")
_LISTS = {key: each.fields.split() for each in LAYOUTS if each.rows for key in each.rows.split("|")}
_MALFORMED = (ValueError, TypeError, AttributeError, LookupError, OverflowError, RecursionError)


def geojson_features(text: str, path: Path, as_sites: bool) -> Features:
    """A track is the lines, or else the points, whose properties are a table's columns."""
    lines, records, others = [], [], 0
    number = 0
    try:
        values = json_values(text, path)
        if known := list(_known_rows(values)):
            return Features("JSON", records=known)
        for number, (geometry, properties) in enumerate(_features(values), 1):  # noqa: B007
            kind, places = geometry.get("type"), geometry.get("coordinates")
            if kind in ("LineString", "MultiLineString"):
                lines.append(_line(path, places, properties))
            elif kind in ("Point", "MultiPoint", None):
                cells = {key: _cell(value) for key, value in properties.items()}
                keys = ("longitude_deg", "latitude_deg", "altitude_m")
                for place in places if kind == "MultiPoint" else [places or ()]:  # type: ignore[union-attr]
                    records.append(cells | dict(zip(keys, map(_cell, place), strict=False)))
            else:
                others += 1
    except InputError:
        raise
    except _MALFORMED as error:
        raise InputError(f"{path}, feature {max(number, 1)}: {error}: correct it") from None
    skipped = {"in polygons": others, "in lines": sum(map(len, lines)) * as_sites}
    if lines and not as_sites:
        return Features("GeoJSON", lines, undated=_undated(lines), skipped=skipped)
    return Features("GeoJSON", records=records, skipped=skipped)


def _known_rows(value: Any, depth: int = 5) -> Iterator[dict[str, str]]:
    """The rows of a known layout, each with the plain values of the object that lists it."""
    if isinstance(value, dict):
        if "type" in value and (
            "features" in value or "geometry" in value or "coordinates" in value
        ):
            return
        for key in value.keys() & _LISTS.keys():
            shared = {k: _cell(v) for k, v in value.items() if not isinstance(v, list | dict)}
            for row in value[key] if isinstance(value[key], list) else ():
                own = dict(zip(_LISTS[key], row, strict=False)) if isinstance(row, list) else row
                if isinstance(own, dict) and own.keys() & {"lat", "point", "hex"}:
                    yield shared | {k: _cell(v) for k, v in own.items()}
        value = [each for key, each in value.items() if key not in _LISTS]
    for each in value if depth and isinstance(value, list) else ():
        yield from _known_rows(each, depth - 1)


def _features(value: Any, properties: dict | None = None) -> Iterator[tuple[dict, dict]]:
    """Each geometry with its properties. A plain object has no geometry, and is its properties."""
    if isinstance(value, list):
        for each in value:
            yield from _features(each, properties)
        return
    if (crs := value.get("crs")) and not re.search("CRS84|4326|4979|4258|4269", json.dumps(crs)):
        raise ValueError("its `crs` is not WGS 84 (ogr2ogr -t_srs EPSG:4326 converts it)")
    if "geometry" in value:
        own = {"id": value["id"]} if "id" in value else {}
        yield from _features(
            value["geometry"] or {"type": None}, own | (value.get("properties") or {})
        )
    elif properties is not None or ("coordinates" in value and "type" in value):
        for each in value.get("geometries") or [value]:
            yield each, properties or {}
    elif lists := [
        v for v in value.values() if isinstance(v, list) and v and isinstance(v[0], dict)
    ]:
        yield from _features(value.get("features") or max(lists, key=len))
    elif "features" not in value:
        yield {}, value


def _cell(value: object) -> str:
    return "" if value is None or isinstance(value, dict) else str(value).strip()


def _line(path: Path, places: Any, properties: dict) -> TrackPoints:
    lower = {key.lower(): value for key, value in properties.items()}
    lower |= lower.get("coordinateproperties") or {}
    times = next((lower[key] for key in _TIME_KEYS if isinstance(lower.get(key), list)), None)
    sizes = [len(places)]
    if (first := next(filter(None, places), None)) and isinstance(first[0], list):
        sizes = [len(part) for part in places]
        places = [place for part in places for place in part]
    if times and isinstance(times[0], list):
        times = [time for part in times for time in part]
    if times is None:  # a fourth coordinate is a time if it is a Unix time
        times = [p[3] if len(p) > 3 and per_second_of_unix(p[3]) else None for p in places]
    if len(times) != len(places):
        raise ValueError(f"it has {len(times)} times for {len(places)} places")
    values = [
        (place[1], place[0], place[2] if len(place) > 2 else None, _time_s(time))
        for place, time in zip(places, times, strict=True)
    ]
    line = TrackPoints.of(path, clean_name(_cell(lower.get("name") or lower.get("id"))), values)
    return joined_route([line[start:end] for start, end in pairwise([0, *accumulate(sizes)])])


def _time_s(time: str | float | None) -> float:
    if isinstance(time, str):
        return parse_time(time).timestamp()
    return math.nan if time is None else time / (per_second_of_unix(time) or 1.0)


def _undated(lines: list[TrackPoints]) -> str:
    return "has no dates: add them" if any((line.time_s < 1e8).any() for line in lines) else ""
