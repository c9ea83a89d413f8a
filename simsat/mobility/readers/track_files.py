"""From the points of a file to tracks in the run's time."""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from simsat.array_types import Floats
from simsat.errors import InputError, warn
from simsat.files.options import NO_OPTIONS, FileOptions
from simsat.files.readings import counted, record_reading, some
from simsat.files.time_scales import utc_text
from simsat.geometry.earth import Earth
from simsat.mobility.coordinates import find_bad_place
from simsat.mobility.readers.cleaning import cleaned, without_stray_times
from simsat.mobility.readers.formats import read_features
from simsat.mobility.readers.places import has_no_fix
from simsat.mobility.readers.points import Features, TrackPoints, in_time_order
from simsat.mobility.readers.table_tracks import TRACK_COLUMNS, Journeys, table_journeys
from simsat.mobility.readers.timing import checked_speeds_m_s, completed
from simsat.mobility.readers.vehicles import join_or_split
from simsat.mobility.waypoints import WaypointTrack

_LIMIT_BYTES = 200_000_000
# More outliers than this share are no fault of a receiver: the file has another vehicle.
_MOST_OUTLYING = 0.25


def read_tracks(
    path: Path | str,
    earth: Earth,
    *,
    height_m: float,
    altitude_m: float | None = None,
    speed_m_s: float | None = None,
    start: datetime | None = None,
    clean: bool = True,
    options: FileOptions = NO_OPTIONS,
) -> dict[str, WaypointTrack]:
    """Each vehicle's track by its name, `height_m` above the file's altitudes or `altitude_m`.

    With no `start` the file's first point is at t = 0; with one, its UTC times count from that.
    Points with no time of their own are passed at an even speed between two that have one, and
    at `speed_m_s` elsewhere. `clean` takes out stale fixes, outliers and jitter at rest.
    """
    path = Path(path)
    features, table = read_features(path, TRACK_COLUMNS, options, _LIMIT_BYTES)
    if table is None:
        journeys = _line_journeys(features, options)
    else:
        journeys = table_journeys(
            table, with_altitudes=altitude_m is None, needs_times=not speed_m_s
        )
    removed, notes = Counter[str](), list(journeys.notes)
    vehicles, stamps_s = [], []
    for given in journeys.vehicles:
        points = given
        if altitude_m is not None:
            points = points.with_arrays(altitude_m=np.full(len(points), altitude_m))
        place = points.latitude_deg, points.longitude_deg, np.nan_to_num(points.altitude_m)
        if bad := find_bad_place(*place):
            raise InputError(f"{points.where(bad[0])}: {bad[1]}")
        points = in_time_order(points)
        notes += ["sorted by time"] if not np.array_equal(points.place, given.place) else []
        points = without_stray_times(points, removed) if clean else points
        timed_s = points.time_s[~np.isnan(points.time_s)]
        stamps_s.append(timed_s[0] if len(timed_s) else np.nan)
        points = completed(earth, points, speed_m_s)
        has_times = len(timed_s) > 1 and timed_s[-1] > timed_s[0]
        vehicles.append(_cleaned(points, removed) if clean and has_times else points)
    speeds_m_s = np.concatenate([checked_speeds_m_s(earth, each) for each in vehicles])
    if removed:
        warn(f"{path}: cleaned of {_tally(removed)}: clean = false keeps them")
    shifts_s = _shifts_s(journeys, vehicles, np.array(stamps_s), start)
    vehicles = [
        each.with_arrays(time_s=each.time_s + shift_s)
        for each, shift_s in zip(vehicles, shifts_s, strict=True)
    ]
    skipped = Counter(features.skipped) + Counter(journeys.skipped)
    notes += [f"skipped {_tally(skipped)}"] if skipped else []
    notes += [f"cleaned of {_tally(removed)}"] if removed else []
    first_s = np.nan if journeys.undated else np.fmin.reduce(stamps_s)
    record_reading(
        path,
        [_headline(features.kind, journeys, vehicles, speeds_m_s), *dict.fromkeys(notes)],
        [*(table.description() if table else ()), *_extent(vehicles, speeds_m_s, first_s)],
    )
    return {
        each.name: WaypointTrack(
            earth,
            each.latitude_deg,
            each.longitude_deg,
            each.altitude_m + height_m,
            each.time_s,
            recorded=True,
        )
        for each in vehicles
    }


def _line_journeys(features: Features, options: FileOptions) -> Journeys:
    every = TrackPoints.joined(features.lines)
    fixed = ~has_no_fix(every.latitude_deg, every.longitude_deg)
    if not fixed.any():
        raise InputError(f"{every.path} has no point with a fix: check the receiver's log")
    ends = np.cumsum([len(line) for line in features.lines])
    lines = [
        line[own]
        for line, own in zip(features.lines, np.split(fixed, ends[:-1]), strict=True)
        if own.any()
    ]
    vehicles = join_or_split(lines, options.select)
    return Journeys(vehicles, {"with no fix": int(np.sum(~fixed))}, features.undated)


def _cleaned(points: TrackPoints, removed: Counter[str]) -> TrackPoints:
    own = Counter[str]()
    kept = cleaned(points, own)
    if own["outlying"] > max(_MOST_OUTLYING * len(points), 2):
        raise InputError(
            f"{points.path}: {own['outlying']} of {len(points)} points lie off the track, as if "
            "of another vehicle: name the column that tells them apart, as in columns = "
            '{ vehicle = "id" }, or keep the rows of one'
        )
    removed += own
    return kept


def _shifts_s(
    journeys: Journeys, vehicles: list[TrackPoints], stamps_s: Floats, start: datetime | None
) -> Floats:
    """(vehicle,): the run's time of each one's first stamp. All keep the file's one clock."""
    path = vehicles[0].path
    if start is None:
        shifts_s = np.round(np.nan_to_num(stamps_s - np.fmin.reduce(stamps_s)), 6)
        return shifts_s - min(v.time_s[0] + s for v, s in zip(vehicles, shifts_s, strict=True))
    if journeys.undated or np.isnan(stamps_s).any():
        cause = journeys.undated or "has no dates: add them"
        raise InputError(f'{path} {cause}, or set track_time = "relative"')
    if journeys.doubt:
        warn(journeys.doubt)
    shifts_s = np.round(
        stamps_s - (start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp(), 6
    )
    if all(len(v) > 1 and v.time_s[-1] + s <= 0.0 for v, s in zip(vehicles, shifts_s, strict=True)):
        warn(
            f"{path} is from {utc_text(stamps_s.min())} and ends before the run starts, so the "
            'terminal stays at its last point: change `start`, or set track_time = "relative"'
        )
    return shifts_s


def _tally(counts: Counter[str]) -> str:
    return ", ".join(
        f"{counted(count, 'point')} {why}" if " " in why else counted(count, f"{why} point")
        for why, count in counts.items()
    )


def _headline(
    kind: str, journeys: Journeys, vehicles: list[TrackPoints], speeds_m_s: Floats
) -> str:
    time_s = np.concatenate([each.time_s for each in vehicles])
    return (
        f"{counted(len(vehicles), 'track')} ({kind}), "
        f"{counted(sum(map(len, journeys.vehicles)), 'point')} over {np.ptp(time_s):,.6g} s, "
        f"at up to {speeds_m_s.max(initial=0.0):,.1f} m/s"
    )


def _extent(vehicles: list[TrackPoints], speeds_m_s: Floats, first_s: float) -> list[str]:
    every = TrackPoints.joined(vehicles)
    low, median, high = np.quantile(speeds_m_s, [0.0, 0.5, 1.0]) if len(speeds_m_s) else [0.0] * 3
    return [
        (f"vehicles: {some(each.name for each in vehicles)}" if len(vehicles) > 1 else ""),
        f"t = {every.time_s.min():,.6g} to {every.time_s.max():,.6g} s"
        + ("" if np.isnan(first_s) else f"; the file starts at {utc_text(first_s)}"),
        f"latitude {every.latitude_deg.min():.4f} to {every.latitude_deg.max():.4f}, "
        f"longitude {every.longitude_deg.min():.4f} to {every.longitude_deg.max():.4f}, "
        f"altitude {every.altitude_m.min():,.0f} to {every.altitude_m.max():,.0f} m",
        f"speed {low:,.1f} to {high:,.1f} m/s, median {median:,.1f}",
    ]
