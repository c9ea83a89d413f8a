import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path

import simsat
from simsat.analysis.statistics.run_statistics import statistics
from simsat.geometry.earth import WGS84, up_vector
from simsat.report import plots
from simsat.report.figures.maps import _middle_longitude_deg, coastlines
from simsat.report.figures.timeline_plot import _time_in_bins_s
from simsat.scenario.setup import set_up
from tests.report.drawn import drawn, pieces, points
from tests.scenarios import CAR, SHELL, tiny

GAPPY = {"channel.model": "none", "handover.min_elevation_deg": 42}


@pytest.fixture(scope="module")
def hour():
    """With outages, in several parts, and with links that do not serve."""
    more = {"simulation.duration_s": 3000, "simulation.block_s": 700, "channel.links": "visible"}
    return simsat.run(tiny(GAPPY | more))


@pytest.fixture(scope="module")
def day():
    return simsat.run(tiny(GAPPY | {"simulation.duration_s": 86400, "simulation.step_s": 4}))


def test_the_sky_has_a_track_for_each_stay_through_its_logged_directions(hour):
    (line,) = drawn(plots.plot_sky(hour), "tracks")
    served = hour.links.filter("serving").collect()
    azimuth, elevation_deg = points(line)
    np.testing.assert_allclose(np.degrees(azimuth), served["azimuth_deg"])
    np.testing.assert_allclose(elevation_deg, served["elevation_deg"])
    stays = statistics(hour).stays
    assert pieces(line) == len(stays.filter(pl.col("start_s").ceil() < pl.col("end_s"))) > 5
    # North is up, and east to the right.
    centre, north, east = line.axes.transData.transform([(0, 90), (0, 0), (np.pi / 2, 0)])
    assert north[1] > centre[1] + 50 and east[0] > centre[0] + 50


def test_a_long_run_gives_a_sky_density_that_adds_up(day):
    figure = plots.plot_sky(day)
    (mesh,) = drawn(figure, "density")
    rings_deg = mesh.get_coordinates()[:, 0, 1]
    area_deg2 = 360 * np.degrees(np.diff(np.sin(np.radians(rings_deg))))
    percent = mesh.get_array().filled(0).mean(axis=1) * area_deg2 / 100
    elevation_deg = day.links.filter("serving").collect()["elevation_deg"]
    expected = 100 * np.histogram(elevation_deg, rings_deg)[0] / len(elevation_deg)
    # A ring's cells are drawn in whole degrees of azimuth.
    np.testing.assert_allclose(percent, expected, rtol=0.03)
    assert not drawn(figure, "tracks")
    assert drawn(plots.plot_sky(day, start_s=40000, end_s=43000), "tracks")


@pytest.mark.parametrize(
    ("place", "pole"),
    [
        ({"latitude_deg": -17, "longitude_deg": 179.5, "heading_deg": 90}, 0),
        ({"latitude_deg": 89.5, "longitude_deg": 30, "heading_deg": 0}, 1),
        ({"latitude_deg": -90, "longitude_deg": 70, "speed_m_s": 0}, -1),
    ],
)
def test_ground_tracks_lie_under_the_propagated_satellites(place, pole):
    scenario = tiny(
        {"channel.model": "none", "simulation.step_s": 7},
        constellation=SHELL | {"inclination_deg": 86},
        terminal=CAR | {"speed_m_s": 250} | place,
    )
    run = simsat.run(scenario)
    (line,) = drawn(plots.plot_ground_tracks(run), "tracks")
    x, y = points(line)
    shown = (y, x)
    if pole:
        shown = pole * (90 - np.hypot(x, y)), np.degrees(np.arctan2(x, -pole * y))
    fleet, served = set_up(scenario).network.fleet, run.links.filter("serving").collect()
    which = [list(fleet.satellites).index(each) for each in served["satellite"]]
    positions_m = fleet.positions_ecef_m(served["t_s"].to_numpy())[which, np.arange(len(served))]
    # 1e-5 rad is 64 m on the ground.
    np.testing.assert_allclose(up_vector(*shown), WGS84.up(positions_m), atol=1e-5)
    (left, right), (bottom, top) = line.axes.get_xlim(), line.axes.get_ylim()
    assert left < x.min() and x.max() < right and bottom < y.min() and y.max() < top
    assert right - left < 120


def test_a_geostationary_satellite_is_a_dot_on_the_equator():
    geo = {"name": "geo", "kind": "geo", "longitude_deg": 19.2}
    run = simsat.run(tiny({"channel.model": "none"}, constellation=geo))
    longitude_deg, latitude_deg = points(drawn(plots.plot_ground_tracks(run), "tracks")[0])
    np.testing.assert_allclose(longitude_deg, 19.2, atol=1e-4)
    np.testing.assert_allclose(latitude_deg, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("place", "is_land"),
    [
        ((11.6, 48.1), True),
        ((134, -25), True),
        ((0, -85), True),
        ((-30, 30), False),
        ((51, 42), False),
    ],
)
def test_the_coastlines_part_land_from_sea(place, is_land):
    assert sum(Path(ring).contains_point(place) for ring in coastlines()) % 2 == is_land


@given(st.floats(-180, 180), st.lists(st.floats(-80, 80), min_size=1, max_size=8))
def test_a_map_is_centred_on_its_places(centre_deg, offsets_deg):
    longitude_deg = (centre_deg + np.array(offsets_deg) + 180) % 360 - 180
    east_deg = (longitude_deg - _middle_longitude_deg(longitude_deg) + 180) % 360 - 180
    assert np.abs(east_deg).max() == pytest.approx(np.ptp(offsets_deg) / 2, abs=1e-9)


def test_the_timeline_draws_each_stay_outage_and_handover(hour):
    figure, figures = plots.plot_timeline(hour), statistics(hour)
    for gid, frame in (("stay", figures.stays), ("outage", figures.outages)):
        bars_min = [(bar.get_x(), bar.get_width()) for bar in drawn(figure, gid)]
        assert len(frame)
        np.testing.assert_allclose(
            60 * np.array(bars_min), frame["start_s", "duration_s"], atol=1e-6
        )
    names = [label.get_text() for label in figure.axes[1].get_yticklabels()]
    rows = [round(bar.get_center()[1]) for bar in drawn(figure, "stay")]
    assert [names[row] for row in rows] == figures.stays["satellite"].to_list()
    handovers = hour.handovers.filter(event="handover").collect()
    np.testing.assert_allclose(60 * points(drawn(figure, "handover")[0])[0], handovers["t_s"])


def test_a_long_timeline_loses_no_handover_and_no_outage(day):
    figure, overall = plots.plot_timeline(day), statistics(day).overall.row(0, named=True)
    per_hour, edges_h, _ = drawn(figure, "handover")[0].get_data()
    assert per_hour @ np.diff(edges_h) == pytest.approx(overall["handovers"])
    percent = drawn(figure, "outage")[0].get_data().values
    assert percent @ np.diff(edges_h) * 36 == pytest.approx(overall["outage_s"])


@given(st.lists(st.tuples(st.integers(-20, 120), st.integers(0, 60)), max_size=6))
def test_time_in_bins_is_the_sum_of_overlaps(spans):
    frame = pl.DataFrame(
        [(a, a + n) for a, n in spans], {"start_s": float, "end_s": float}, orient="row"
    )
    edges_s = np.arange(0.0, 101.0, 10.0)
    expected = [sum(max(min(a + n, e + 10) - max(a, e), 0) for a, n in spans) for e in edges_s[:-1]]
    np.testing.assert_allclose(_time_in_bins_s(frame, edges_s), expected)


def test_the_service_plot_leads_with_the_usable_share():
    run = simsat.run(tiny({"simulation.step_s": 60}, terminal={"count": 4, "region": {}}))
    figure, shares = plots.plot_service(run), statistics(run).service["usable_share"]
    (dots,) = drawn(figure, "usable_share")
    assert dots.axes is figure.axes[0]
    np.testing.assert_allclose(np.sort(points(dots)[1]), 100 * shares.sort())


def test_many_terminals_share_rows_and_keep_their_outages():
    settings = GAPPY | {"simulation.step_s": 60, "output.tables": ["handovers"]}
    run = simsat.run(tiny(settings, terminal={"count": 250, "region": {}}))
    figure, figures = plots.plot_service(run), statistics(run)
    table = figures.service.hstack(run.terminals.select("latitude_deg")).sort("latitude_deg")
    latitude_deg, percent = points(drawn(figure, "availability")[0])
    np.testing.assert_allclose(latitude_deg, table["latitude_deg"])
    np.testing.assert_allclose(percent, 100 * table["availability"])
    worst, every = drawn(figure, "outage")
    rows = every.get_array().filled(0).mean(axis=1)
    np.testing.assert_allclose(rows[::-1], (100 - percent).reshape(-1, 2).mean(axis=1), atol=1e-6)
    assert every.axes.get_yticklabels()[0].get_text() == f"{latitude_deg[-1]:.3g}°"
    lost_s = dict(table["terminal", "outage_s"].rows())
    named_s = [lost_s[label.get_text()] for label in worst.axes.get_yticklabels()]
    assert named_s == sorted(lost_s.values(), reverse=True)[:10]
    places = points(drawn(plots.plot_terminals(run), "terminals")[0])
    np.testing.assert_allclose(places.T, run.terminals["longitude_deg", "latitude_deg"])


def test_many_terminals_in_one_place_are_ranked_and_the_worst_are_named():
    settings = GAPPY | {"simulation.step_s": 5, "output.tables": ["handovers"]}
    region = {"latitude_deg": [46, 50], "longitude_deg": [9, 14]}
    settings |= {"simulation.duration_s": 1200}
    run = simsat.run(tiny(settings, terminal={"count": 40, "region": region}))
    figure, service = plots.plot_service(run), statistics(run).service
    ranked = service.filter(pl.col("outages") > 0).sort("outage_s", descending=True)
    worst, every = drawn(figure, "outage")
    lost_s = dict(ranked["terminal", "outage_s"].rows())
    named_s = [lost_s[label.get_text()] for label in worst.axes.get_yticklabels()]
    assert named_s == ranked["outage_s"][:10].to_list() and len(set(named_s)) > 1
    for mesh, expected_s in ((worst, named_s), (every, ranked["outage_s"])):
        np.testing.assert_allclose(12 * mesh.get_array().filled(0).mean(axis=1), expected_s)
    assert not any("Latitude" in axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes)


def test_an_envelope_keeps_every_extreme(day):
    figure = plots.plot_link(day)
    bins = (pl.col("t_s") // 240).alias("bin")
    rows = day.links.filter("serving").group_by(bins).agg("doppler_hz").sort("bin").collect()
    doppler_khz = [np.array(each) / 1e3 for each in rows["doppler_hz"]]
    band, mean = drawn(figure, "doppler_hz")
    np.testing.assert_allclose(
        points(mean)[1, ::2], [each.mean() for each in doppler_khz], atol=1e-9
    )
    corners = np.concatenate([path.vertices for path in band.get_paths()])[:, 1]
    extremes = [pick(each) for each in doppler_khz for pick in (min, max)]
    np.testing.assert_allclose(np.unique(corners), np.unique(extremes))
    assert drawn(figure, "No service") and not drawn(figure, "sinr_db")
