import pickle
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import sgp4
from sgp4.api import Satrec
from skyfield.api import EarthSatellite, load, wgs84

from simsat.errors import InputError, SimsatWarning
from simsat.geometry.earth import WGS84
from simsat.geometry.frames import look
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits.constellation import NODE_MARGIN_S
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.horizon import Mask
from simsat.orbits.passes import find_passes
from simsat.orbits.readers.orbit_files import read_orbits
from simsat.orbits.sgp4_constellation import Sgp4Constellation

DAY_S = 86400.0
START = datetime(2026, 4, 27, 12, tzinfo=UTC)
SITE = (48.1, 11.6, 520.0)


def tle(number, motion, inclination=53.0, eccentricity="0001500", drag=" 10000-3"):
    lines = (
        f"1 {number:05}U 26001A   26117.50000000  .00000000  00000+0 {drag} 0  999",
        f"2 {number:05} {inclination:8.4f} 120.0000 {eccentricity} 270.0000  10.0000 "
        f"{motion:11.8f}  100",
    )
    return [
        line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10) for line in lines
    ]


SOUND = [
    tle(1, 15.06),
    tle(2, 13.16, 87.9),
    tle(3, 2.006, 63.4, "7200000"),
    tle(4, 1.0027, 0.05, drag=" 00000+0"),
]
FAILING = [
    tle(11, 16.0, drag=" 10000-2"),
    tle(12, 15.8, drag="-50000-1"),  # raising its orbit when it was fitted
    tle(13, 15.7, 97.0, drag=" 20000-1"),
    tle(14, 15.5, eccentricity="0300000", drag=" 30000-2"),
    tle(15, 16.3, drag="-10000-2"),  # rises without end, and without an error
    tle(16, 2.2, 27.0, "7350000", " 50000+0"),
]


@pytest.fixture
def sets_of(tmp_path):
    def sets_of(pairs):
        (tmp_path / "a.tle").write_text("\n".join(line for pair in pairs for line in pair))
        return read_orbits(tmp_path / "a.tle")

    return sets_of


def errors_against_skyfield(pairs, sets, start):
    """The largest in direction (°), range (m), and rise and set (s); and the count of those."""
    scale = load.timescale(builtin=True)
    t0 = scale.from_datetime(start)
    constellation = Sgp4Constellation(sets, Epoch(start, float(t0.dut1)), DAY_S)
    ephemeris, track = Ephemeris(constellation, 0.0, DAY_S), GreatCircle(WGS84, *SITE)
    passes = find_passes(ephemeris, [track], [Mask(10.0)])
    t_s, site = np.arange(0.0, DAY_S, 97.3), wgs84.latlon(*SITE)
    times = t0 + t_s / DAY_S
    angles, ranges, events = [], [], []
    for k, pair in enumerate(pairs):
        satellite = EarthSatellite(*pair, ts=scale)
        elevation, azimuth, distance = (satellite - site).at(times).altaz()
        ours = look(WGS84, track.motion(t_s), ephemeris.motion(np.full(len(t_s), k), t_s))
        angles.append(np.abs(ours.elevation_deg - elevation.degrees).max())
        angles.append(np.abs((ours.azimuth_deg - azimuth.degrees + 180) % 360 - 180).max())
        ranges.append(np.abs(ours.range_m - distance.m).max())
        when, kind = satellite.find_events(site, t0, t0 + 1.0, altitude_degrees=10.0)
        own = passes[passes.satellite == k]
        for code, found_s in ((0, own.rise_s[own.rise_s > 0]), (2, own.set_s[own.set_s < DAY_S])):
            assert len(found_s) == np.sum(kind == code)
            events.extend(np.abs(found_s - (when - t0)[kind == code] * DAY_S))
    return max(angles), max(ranges), max(events), len(events)


@pytest.mark.parametrize("days", [0, 30])
def test_look_angles_ranges_and_passes_agree_with_skyfield(sets_of, days):
    start = START + timedelta(days=days, seconds=0.25)
    angle_deg, range_m, event_s, count = errors_against_skyfield(SOUND, sets_of(SOUND), start)
    assert angle_deg < 0.02 and range_m < 100.0 and event_s < 1.0 and count > 20


@pytest.mark.parametrize("name", ["iridium-NEXT.tle", "ses.tle", "kuiper.tle"])
def test_real_satellites_agree_with_skyfield(real_files, name):
    lines, sets = (real_files / name).read_text().splitlines(), read_orbits(real_files / name)
    pairs, every = list(zip(lines[1::3], lines[2::3], strict=True)), len(sets) // 6
    start = max(each.epoch for each in sets)
    angle_deg, range_m, event_s, _ = errors_against_skyfield(pairs[::every], sets[::every], start)
    assert angle_deg < 0.02 and range_m < 100.0 and event_s < 1.0


def test_positions_match_vallados_verification_cases():
    shipped = Path(sgp4.__file__).parent
    with pytest.warns(SimsatWarning, match="checksum"):
        sets = read_orbits(shipped / "SGP4-VER.TLE")
    blocks = (shipped / "tcppver.out").read_text().split("xx\n")[1:]
    errors_m = []
    for elements, block in zip(sets, blocks, strict=True):
        rows = np.array([line.split()[:4] for line in block.splitlines() if "." in line], float)
        rows = rows[np.abs(rows[:, 0]) < 1e5]  # one case lies 3.5 years out
        for minutes, *expected_km in rows[:: max(1, len(rows) // 4)]:
            epoch = Epoch(elements.epoch + timedelta(minutes=min(minutes, 0.0)))
            t_s = np.array([60.0 * max(minutes, 0.0)])
            constellation = Sgp4Constellation([elements], epoch, t_s[0] + 1.0)
            if t_s[0] < constellation.end_s[0]:
                expected_m = epoch.to_ecef(np.array([expected_km]) * 1e3, t_s)
                errors_m.append(np.linalg.norm(constellation.positions_ecef_m(t_s) - expected_m))
    # SGP4 takes its epoch as one float, which is good to 0.3 µs, or 3 mm along an orbit.
    assert len(errors_m) > 130 and max(errors_m) < 0.01


def first_failure_s(pair, until_s):
    """The slow way: every node in turn."""
    model = Satrec.twoline2rv(*pair)
    apogee_km = model.a * model.radiusearthkm * (2.0 if model.method == "d" else 1.0 + model.ecco)
    for day in range(int(until_s / DAY_S)):
        t_s = day * DAY_S + np.arange(0.0, DAY_S, 15.0)
        code, position, _ = model.sgp4_array(np.full(len(t_s), model.jdsatepoch), 0.5 + t_s / DAY_S)
        if (failed := (code > 0) | (np.linalg.norm(position, axis=1) > 1.05 * apogee_km)).any():
            return t_s[failed][0]
    return np.inf


def test_a_satellite_ends_just_before_its_first_failure(sets_of):
    month = Sgp4Constellation(sets_of(FAILING + SOUND), Epoch(START), 40 * DAY_S)
    failures_s = [first_failure_s(pair, 40 * DAY_S) for pair in FAILING]
    assert np.isfinite(failures_s).all()
    assert month.end_s.tolist() == [t_s - NODE_MARGIN_S - 1 for t_s in failures_s] + 4 * [np.inf]
    assert [removal.t_s for removal in month.removed] == sorted(month.end_s[: len(FAILING)])
    reasons = {removal.satellite: removal.reason for removal in month.removed}
    assert reasons["15"] == "decayed (SGP4: far above its apogee)"
    assert any(note.startswith("re-entry") for note in month.notes)
    for k, end_s in enumerate(month.end_s[: len(FAILING)]):
        t_s = end_s + np.array([0.0, NODE_MARGIN_S - 14.0, 30 * DAY_S])
        finite = np.isfinite(month.positions_ecef_m(t_s, np.array([k]))).all(axis=-1)
        assert finite.tolist() == [[True, True, False]]


@pytest.mark.parametrize("pair", FAILING, ids=lambda pair: pair[0][2:7])
def test_an_end_within_the_look_ahead_is_the_same_but_not_listed(sets_of, pair):
    end_s = Sgp4Constellation(sets_of([*SOUND, pair]), Epoch(START), 40 * DAY_S).end_s[-1]
    short = Sgp4Constellation(sets_of([pair]), Epoch(START), max(end_s - 6 * 3600.0, 1.0))
    assert short.end_s.tolist() == [end_s]
    assert short.removed == []


def test_a_decayed_satellite_never_returns(sets_of):
    sets, silent = sets_of(FAILING[2:3]), 0
    model = Satrec.twoline2rv(*FAILING[2])
    for days in np.geomspace(first_failure_s(FAILING[2], 40 * DAY_S) / DAY_S + 0.01, 4000.0, 300):
        silent += model.sgp4_tsince(days * 1440.0)[0] == 0
        later = Sgp4Constellation(sets, Epoch(START + timedelta(days=days)), 60.0)
        assert later.end_s.tolist() == [-np.inf]
        assert later.removed[0].t_s == 0.0
    assert silent > 50  # the starts at which SGP4 itself reports nothing
    assert "fails for every satellite" in later.notes[-1]


@pytest.mark.parametrize("duration_s", [3600.0, 70 * DAY_S])
def test_failure_before_the_epoch(sets_of, duration_s):
    sets = sets_of([SOUND[0], FAILING[2]])
    earlier = Sgp4Constellation(sets, Epoch(START - timedelta(days=60)), duration_s)
    assert earlier.end_s.tolist() == [np.inf, -np.inf]
    assert earlier.removed[0].reason.startswith("elements do not reach back")


def test_no_pass_outlasts_a_satellite(sets_of):
    constellation = Sgp4Constellation(sets_of(FAILING), Epoch(START), 40 * DAY_S)
    for k, end_s in enumerate(constellation.end_s):
        ephemeris = Ephemeris(constellation, end_s - 600.0, end_s + 3600.0, np.array([k]))
        passes = find_passes(ephemeris, [GreatCircle(WGS84, *SITE)], [Mask(-90.0)])
        assert passes.set_s.tolist() == [end_s]
        assert np.isfinite(ephemeris.motion(passes.satellite, passes.set_s).velocity_m_s).all()


def test_starlink_a_month_on(real_files):
    sets = read_orbits(real_files / "starlink.tle")
    start = max(each.epoch for each in sets) + timedelta(days=30)
    constellation = Sgp4Constellation(sets, Epoch(start), 60.0)
    gone = {removal.satellite for removal in constellation.removed}
    # SGP4 reports 150 at this instant, and 22 more at earlier ones.
    assert len(sets) == 10_238 and len(gone) == 172 and {"48584", "68280"} <= gone
    position_m = constellation.positions_ecef_m(
        np.zeros(1), np.flatnonzero(constellation.end_s > 0)
    )
    altitude_km = np.linalg.norm(position_m, axis=-1) / 1e3 - 6378.135
    assert 0.0 < altitude_km.min() < altitude_km.max() < 650.0


def test_the_nearest_set_is_used(sets_of):
    first, other = sets_of(SOUND[:2])
    history = [replace(first, name=f"{d}", epoch=START + timedelta(days=d)) for d in (-3, 1, -1, 2)]
    constellation = Sgp4Constellation([history[0], other, *history[1:]], Epoch(START), 60.0)
    assert constellation.satellites == ("1", "2")
    assert constellation.names == ("1", "")


def test_old_elements_are_noted(sets_of):
    sets = sets_of(SOUND)
    assert Sgp4Constellation(sets, Epoch(START), 13 * DAY_S).notes == []
    for days, duration_s in ((0, 20 * DAY_S), (20, 1.0), (-20, 1.0)):
        (note,) = Sgp4Constellation(sets, Epoch(START + timedelta(days=days)), duration_s).notes
        assert "old elements: 4 of 4" in note and "up to 20.0" in note


def test_positions_are_the_same_bits_in_a_copy_and_in_any_order(sets_of):
    original = Sgp4Constellation(sets_of(SOUND + FAILING), Epoch(START), 9 * DAY_S)
    t_s = np.linspace(-300.0, 9 * DAY_S, 50)
    expected, members = original.positions_ecef_m(t_s), np.array([5, 3, 2])
    copy = pickle.loads(pickle.dumps(original))
    np.testing.assert_array_equal(copy.positions_ecef_m(t_s), expected)
    np.testing.assert_array_equal(
        copy.positions_ecef_m(t_s[::-7], members), expected[members, ::-7]
    )
    assert copy.removed == original.removed


def test_a_start_is_needed(sets_of):
    with pytest.raises(InputError, match="start"):
        Sgp4Constellation(sets_of(SOUND), Epoch(), 60.0)
