"""Blockage has the statistics of measured drives, and its street follows the terminal's course."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import simsat
from simsat.channel.blockage.obstacles import ObstacleField, correlation, distance_for
from simsat.channel.blockage.street import street_blockage
from simsat.channel.parameters.parameter_table import load_environment
from simsat.geometry.earth import WGS84
from simsat.geometry.frames import Motion
from simsat.mobility.waypoints import WaypointTrack
from simsat.scenario.setup import build_terminals
from tests.channel import builders as make
from tests.channel.blockage import drives


def blockage(name, seed=0):
    table = load_environment(name)
    return street_blockage(seed, table.los_probability, table.blockage_scales)


def northwards(geometry, sign=1.0):
    return replace(geometry, course_at=lambda t_s: sign * geometry.local_frame[:, 1])


def scenario(terminal=None, **channel):
    return simsat.Scenario.from_dict(
        {
            "simulation": {"duration_s": 1},
            "constellation": {"kind": "geo", "longitude_deg": 0},
            "terminal": {
                "environment": "urban",
                **(terminal or {"latitude_deg": 0, "longitude_deg": 0}),
            },
            "channel": channel,
        }
    )


def blend(made, geometry):
    return build_terminals(made)[0].channel.obstruction.blend(geometry)


@pytest.mark.parametrize("name", ["dense_urban", "urban"])
def test_drives_have_the_measured_statistics(name):
    runs = [drives.drive(name, seed, street_m) for seed, street_m in enumerate([120, 250, 500] * 2)]
    found = drives.distances_from_measured(drives.mean_statistics(runs))
    assert found["road"] < 0.06
    assert found["sky"] < 0.06
    assert found["along_over_across"] >= 2
    assert found["changes"] == pytest.approx(1, abs=0.25)
    assert 1 / 1.6 < found["blocked"] < 1.6
    assert 1 / 1.6 < found["clear"] < 1.6


def test_stretches_of_a_series_solved_by_hand():
    clear = np.array([[1, 0, 0, 1, 1, 1, 0, np.nan, 0, 1, 0]]).T
    per_km, blocked_m, clear_m = drives.stretches(clear, 10.0)
    assert (per_km, list(blocked_m), list(clear_m)) == (62.5, [20], [30, 10])


@pytest.mark.parametrize("name", make.ENVIRONMENTS)
def test_a_street_keeps_the_los_share_over_all_azimuths(name):
    model, up = blockage(name), make.places(10_000)
    shares = [
        np.mean(model.blend(northwards(make.geometry_at(up, e))) > 0) for e in range(10, 91, 10)
    ]
    assert shares == pytest.approx(load_environment(name).los_probability, abs=0.02)


def test_a_street_is_the_same_both_ways_and_follows_the_velocity_without_a_track():
    model, geometry = blockage("urban"), make.random_links(500)
    moving = Motion(geometry.terminal.position_m, 3 * geometry.local_frame[:, 1] + geometry.up)
    north = model.blend(northwards(geometry))
    assert np.array_equal(north, model.blend(northwards(geometry, -1.0)))
    assert model.blend(replace(geometry, terminal=moving)) == pytest.approx(north, abs=1e-9)
    assert np.mean(model.blend(geometry) != north) > 0.1


@pytest.mark.parametrize(
    ("heading_deg", "low", "high"), [(90, 0.7, 1), (0, 0, 0.4), (None, 0.43, 0.56)]
)
def test_a_parked_terminal_has_a_street_only_if_it_has_a_heading(heading_deg, low, high):
    region = {"latitude_deg": [-0.5, 0.5], "longitude_deg": [62, 63]}  # 30° high, to the west
    made = scenario({"count": 400, "region": region, "heading_deg": heading_deg})
    terminals = build_terminals(made)
    links = [make.links(each.track, make.geo(), [0.0]) for each in terminals]
    model = terminals[0].channel.obstruction
    assert low < np.mean([model.blend(link.geometry) > 0 for link in links]) < high


def test_turns_and_a_halt_make_no_jump():
    latitude, longitude = [48, 48.0005, 48.0005, 48.0005, 48.0005], [11, 11, 11.001, 11.001, 11]
    track = WaypointTrack(WGS84, latitude, longitude, 1.5, [0, 6, 14, 17, 25])
    geometry = make.links(track, make.geo(), np.arange(-1, 27, 0.001)).geometry
    assert np.ptp(geometry.course, axis=0).max() > 1.5
    assert np.abs(np.diff(blockage("urban").margin(geometry))).max() < 0.01


@pytest.mark.parametrize(("apart_m", "apart_deg"), [(60, 0), (0, 20), (15, 5)])
def test_the_obstacle_field_has_its_correlation(apart_m, apart_deg):
    field, up = ObstacleField(3, 60.0, 20.0), make.places(10_000)
    here = field.level(make.geometry_at(up, 30.0))
    there = field.level(make.geometry_at(make.moved(up, apart_m), 30.0 + apart_deg))
    wanted = correlation(np.array(apart_m / 60), np.array(apart_deg / 20))
    if not apart_m * apart_deg:
        assert wanted == pytest.approx(1 / np.e, abs=1e-3)
    assert here.std() == pytest.approx(1, abs=0.03)
    assert np.corrcoef(here, there)[0, 1] == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize("stretch", [0.2, 1.0, 1.7])
def test_a_stretched_field_is_crossed_as_often_as_rice_says(stretch):
    factor = np.full(40_000, stretch)
    field = ObstacleField(0, 30.0, 20.0, factor)
    up = make.places(len(factor))
    ends = up, make.moved(up, stretch)
    a, b = (field.level(make.geometry_at(end, 40.0), factor) > 0.5 for end in ends)
    assert distance_for(np.mean(a != b) / stretch, 0.5) == pytest.approx(30 * stretch, rel=0.1)


def test_a_given_decorrelation_angle_is_that_of_blockage_and_a_default_stays_a_default():
    geometry, plain = make.random_links(300), scenario()
    usual, narrow = blend(plain, geometry), blend(scenario(decorrelation_angle_deg=15), geometry)
    assert not np.array_equal(usual, narrow)
    assert np.array_equal(narrow, blend(scenario(blockage={"angle_deg": 15}), geometry))
    both = scenario(decorrelation_angle_deg=15, blockage={"angle_deg": 27})
    assert np.array_equal(usual, blend(both, geometry))
    assert np.array_equal(usual, blend(simsat.Scenario.from_dict(plain.to_dict()), geometry))
    stored = simsat.open_run(Path(__file__).parents[2] / "data" / "run_v1")
    assert stored.scenario.channel.decorrelation_angle_deg == 15
    assert stored.scenario.channel.blockage_scales == {}


@pytest.mark.parametrize("scale", [{"distance_m": 0.5}, {"angle_deg": 200}, {"street": -1}])
def test_a_scale_out_of_range_is_refused(scale):
    with pytest.raises(simsat.InputError, match=f"blockage.{next(iter(scale))}"):
        scenario(blockage=scale)
