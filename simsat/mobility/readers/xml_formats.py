"""GPX, KML and SUMO's floating car data.

They share one streaming parser that forbids entities. fastkml is not used: it builds the whole
tree, and with lxml it lifts the size limits and recovers from errors, so that a file which was cut
short passes for a whole one. pykml was last released in 2019.
"""

import math
import re
from array import array
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simsat.errors import InputError, warn
from simsat.files.dates import parse_time
from simsat.files.numbers import parse_number
from simsat.files.text import clean_name
from simsat.files.xml_files import xml_elements
from simsat.mobility.readers.points import Features, TrackPoints
from simsat.mobility.readers.route_parts import joined_route


def gpx_features(text: str, path: Path, as_sites: bool) -> Features:
    """All tracks, or else all routes, or else the waypoints. Timed segments are put in order."""
    if as_sites:
        records = [
            _record(each.get("lon", ""), each.get("lat", ""), _text(each, "ele"))
            | {"name": _text(each, "name")}
            for each in xml_elements(text, path, {"wpt"})
        ]
        return Features("GPX", records=records)
    kind = next((tag for tag in ("trkpt", "rtept", "wpt") if re.search(rf"[<:]{tag}\s", text)), "")
    ends = {"trkpt": {"trkseg", "trk"}, "rtept": {"rte"}}.get(kind, set())
    lines, segments, values, count = [], [], array("d"), 0
    for element in xml_elements(text, path, {kind, "gpx", *ends}) if kind else ():
        if element.tag == kind:
            count += 1
            try:
                values.extend(_gpx_point(element))
            except ValueError as error:
                raise InputError(f"{path}, point {count}: {error}") from None
            continue
        if values:
            segments.append(TrackPoints.of(path, "", values, count + 1 - len(values) // 4))
            values = array("d")
        if segments and element.tag != "trkseg":
            if not np.isnan([each.time_s[0] for each in segments]).any():
                segments.sort(key=lambda each: each.time_s[0])
            lines.append(joined_route(segments).named(_text(element, "name")))
            segments = []
    return Features("GPX", lines)


def kml_features(text: str, path: Path, as_sites: bool) -> Features:
    """A track is the gx:Tracks, or else the timed points, or else the lines, or else the points."""
    tracks: list[TrackPoints] = []
    lines: list[TrackPoints] = []
    records: list[dict[str, str]] = []
    number = filed = 0
    for mark in xml_elements(text, path, {"placemark", "folder"}):
        name = _text(mark, "name")
        if mark.tag == "folder":  # which may tell the vehicle
            for record in records[filed:]:
                record.setdefault("folder", name)
            filed = len(records)
            continue
        number += 1
        try:
            if parts := [_kml_track(each, path) for each in mark.iter("track")]:
                tracks.append(TrackPoints.joined(parts).named(name))
            if parts := [_kml_line(each, path) for each in mark.iter("linestring")]:
                lines.append(joined_route(parts).named(name))
            records += [_kml_point(mark, each) for each in mark.iter("point")]
        except ValueError as error:
            raise InputError(f"{path}, placemark {number}: {error}") from None
    if as_sites:
        return Features("KML", records=records, skipped={"in lines": sum(map(len, tracks + lines))})
    if "relativeToGround" in text:
        warn(f"{path} has heights above the ground, which is taken to be at sea level")
    timed = [record for record in records if record.get("time")]
    if not tracks and (len(timed) > 2 or not lines):
        return Features("KML", records=timed if len(timed) > 1 else records)
    return Features("KML", tracks or lines)


def sumo_features(text: str, path: Path) -> Features:
    """SUMO writes x and y in metres, unless it is asked for longitude and latitude."""
    records = [
        _record(each.get("x", ""), each.get("y", ""), each.get("z", ""))
        | {"vehicle": each.get("id", ""), "time_s": step.get("time", "")}
        | {"speed_m_s": each.get("speed", "")}
        for step in xml_elements(text, path, {"timestep"})
        for each in step
    ]
    # It writes metres to two decimals, and degrees to six.
    places = [record[axis] for record in records for axis in ("latitude_deg", "longitude_deg")]
    is_geo = re.search(r'fcd-output.geo value="true"', text[:20_000])
    if records and not is_geo and not any(len(cell.partition(".")[2]) > 3 for cell in places):
        raise InputError(
            f"{path} is SUMO's floating car data in metres: run SUMO with --fcd-output.geo, on a "
            "network that has a projection"
        )
    return Features("SUMO FCD", records=records)


def _text(element: Element, tag: str) -> str:
    return clean_name(element.findtext(tag) or "")


def _record(longitude: str, latitude: str, altitude_m: str = "") -> dict[str, str]:
    place = {"latitude_deg": latitude, "longitude_deg": longitude}
    return place | {"altitude_m": altitude_m} if altitude_m else place


def _number(text: str | None) -> float:
    """These formats have no thousands separators, but some writers use a decimal comma."""
    text = (text or "").strip()
    return math.nan if text.lower() in ("", "nan") else parse_number(text.replace(",", "."))


def _time_s(text: str | None) -> float:
    return parse_time(text.strip()).timestamp() if text and text.strip() else math.nan


def _gpx_point(element: Element) -> Sequence[float]:
    """Latitude, longitude, altitude and Unix time."""
    place = [element.get("lat"), element.get("lon"), element.findtext("ele")]
    if (element.findtext("fix") or "").strip() == "none":
        place = [None] * 3
    return (*map(_number, place), _time_s(element.findtext("time")))


def _kml_place(parts: list[str]) -> list[float]:
    """Latitude, longitude and altitude, from KML's longitude first."""
    if len(parts) not in (0, 2, 3):
        raise ValueError(f'"{",".join(parts)[:40]}" is not a longitude, a latitude and an altitude')
    longitude, latitude, altitude = map(_number, [*parts, "", "", ""][:3])
    return [latitude, longitude, altitude]


def _kml_tuples(element: Element) -> list[list[str]]:
    text = re.sub(r"\s*,\s*", ",", element.findtext("coordinates") or "")
    return [each.strip(",").split(",") for each in text.split()]


def _kml_line(line: Element, path: Path) -> TrackPoints:
    return TrackPoints.of(path, "", [[*_kml_place(each), math.nan] for each in _kml_tuples(line)])


def _kml_track(track: Element, path: Path) -> TrackPoints:
    places = [_kml_place(re.findall(r"[^\s,]+", each.text or "")) for each in track.iter("coord")]
    times_s = [_time_s(each.text) for each in track.findall("when")] or [math.nan] * len(places)
    if len(times_s) != len(places):
        raise ValueError(f"it has {len(times_s)} times for {len(places)} places: export it again")
    return TrackPoints.of(path, "", [[*p, t] for p, t in zip(places, times_s, strict=True)])


def _kml_point(mark: Element, point: Element) -> dict[str, str]:
    """A KML point as a record, with the placemark's own data as further columns."""
    parts = [*_kml_tuples(point), ["", ""]][0]
    _kml_place([part for part in parts if part])
    record = _record(*parts) | {"name": _text(mark, "name")}
    if _text(point, "altitudemode") == "relativeToGround" and "altitude_m" in record:
        record["height_m"] = record.pop("altitude_m")
    elif not _number(record.get("altitude_m")):
        record.pop("altitude_m", None)  # 0 means on the ground
    if when := _text(mark, "timestamp/when") or _text(mark, "timespan/begin"):
        record["time"] = when
    for each in (*mark.iter("data"), *mark.iter("simpledata")):
        record.setdefault(each.get("name", ""), _text(each, "value") or clean_name(each.text or ""))
    return record
