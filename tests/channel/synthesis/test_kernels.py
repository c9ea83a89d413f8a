"""The small kernels against slow, obvious twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simsat._numba import lanes
from simsat._numba.compiler import kernel
from simsat._numba.hashing import uniform
from simsat._numba.scalars import arctan2, cos_turns, sin_turns
from simsat.channel.fields import draw_field, field_at
from simsat.channel.models import cluster_powers, tiles
from simsat.channel.parameters.environment import ASA, DS, ESA, LSPS
from simsat.channel.spreads import angular_spread_deg, rms_spread
from simsat.channel.synthesis.knots import knot_rate_hz, knots_around, on_grid
from simsat.geometry.earth import WGS84, foot_under, up_vector
from tests.channel.builders import places

TILINGS = tiles.draw_tilings(np.random.default_rng(0), 2)
latitudes, longitudes = st.floats(-90, 90), st.floats(-180, 180)


@kernel
def _waves(turns, out):
    reduced = lanes.load(turns, 1) - np.rint(lanes.load(turns, 1))
    lanes.store(out, 0, cos_turns(reduced))
    lanes.store(out, 1, 2.0 * sin_turns(reduced) + lanes.spread(1.0))


def test_sine_and_cosine_in_lanes_match_numpy():
    generator, out = np.random.default_rng(0), np.empty((2, lanes.WIDTH), np.float32)
    for turns in generator.uniform(-9, 9, (100, 2, lanes.WIDTH)).astype(np.float32):
        _waves(turns, out)
        angle = 2 * np.pi * turns[1].astype(float)
        assert out[0] == pytest.approx(np.cos(angle), abs=1e-6)
        assert out[1] == pytest.approx(2 * np.sin(angle) + 1, abs=2e-6)


@kernel
def _angles(points):
    lanes.store(points, 2, arctan2(lanes.load(points, 0), lanes.load(points, 1)))


def test_the_arc_tangent_matches_numpy_in_lanes_and_alone():
    generator = np.random.default_rng(0)
    shape = 200, 3, lanes.WIDTH
    tiles = generator.normal(size=shape) * 10 ** generator.uniform(-9, 7, shape)
    tiles[0, :2, :9] = np.mgrid[-1:2, -1:2].reshape(2, 9)  # the axes, diagonals and origin
    for points in tiles:
        _angles(points)
        wanted = pytest.approx(np.arctan2(*points[:2]), rel=0, abs=1e-14)
        assert points[2] == wanted
        assert np.array(list(map(arctan2, *points[:2]))) == wanted


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_links_cluster_powers_do_not_depend_on_its_lane(is_sparse):
    generator, rows = np.random.default_rng(0), 2 * lanes.WIDTH + 3
    arrivals = generator.uniform(0.1, 1.0, (rows, cluster_powers.QUANTITIES, 7))
    arrivals[:, [cluster_powers.AZIMUTH, cluster_powers.ELEVATION]] *= 80
    links = arrivals, generator.uniform(0, 90, (rows, 2)), generator.random(rows)
    links += (generator.random((rows, len(LSPS))),)
    together = cluster_powers.balance(*links, is_sparse)
    alone = [cluster_powers.balance(*(x[[k]] for x in links), is_sparse) for k in range(rows)]
    assert np.array_equal(together, np.vstack(alone))
    assert together.sum(axis=1) == pytest.approx(1.0)


def test_hashed_numbers_are_uniform_and_independent():
    numbers = np.array([[uniform(np.uint64(key), word) for word in (0, 1)] for key in range(5000)])
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef([*numbers[1:].T, numbers[:-1, 0]]) - np.eye(3)).max() < 0.05


def test_a_field_is_its_sum_of_sinusoids_anywhere_on_earth():
    field = draw_field(np.random.default_rng(0), 30.0, 15.0)
    turns = field.astype(float) * 2.0**-32
    for place_m, direction in zip(WGS84.position_above(places(50)), places(50, 1), strict=True):
        phase = 64 * place_m @ turns[:3] + turns[3] + 2048 * direction @ turns[4:]
        slow = np.cos(2 * np.pi * phase).sum() * np.sqrt(2 / len(phase))
        waves, work = field[None].astype(np.float32), np.empty(field.shape[1], np.float32)
        fast = field_at(field[None], waves, 0, tuple(place_m), tuple(direction), work)
        assert fast == pytest.approx(slow, abs=2e-5)


@given(latitudes, longitudes, st.sampled_from([1, 24, 1_000_000]))
def test_a_point_lies_in_the_tile_that_it_is_given(latitude_deg, longitude_deg, count):
    point = up_vector(latitude_deg, longitude_deg)
    tile, amplitude = tiles.locate(TILINGS, 1, count, tiles.FADE, tuple(point))
    middle = tiles.centre(TILINGS, 1, count, tile)
    assert 0.0 <= amplitude <= 1.0
    assert np.linalg.norm(point - middle) < np.pi / 2 / count
    assert tiles.locate(TILINGS, 1, count, tiles.FADE, middle) == (tile, 1.0)


@given(latitudes, longitudes)
def test_the_foot_of_a_vertical(latitude_deg, longitude_deg):
    up = up_vector(latitude_deg, longitude_deg)
    foot = foot_under(tuple(up), WGS84.radius_m, WGS84.polar_radius_m)
    assert foot == pytest.approx(WGS84.position_above(up), abs=1e-6)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(-90, 90)), min_size=1, max_size=30),
    st.floats(0.01, 0.99),
)
def test_each_sample_lies_between_knots_of_its_own_link(samples, shift):
    link, ticks = np.array(sorted(samples)).T
    t_s = ticks / 64
    grid = on_grid(link, t_s, *knots_around(t_s, shift, 32), np.arange(len(link)))
    first, left, right, _, fraction, _ = grid.intervals
    left, right = np.repeat(left, np.diff(first)), np.repeat(right, np.diff(first))
    span_s = grid.t_s[right] - grid.t_s[left]
    assert grid.t_s[left] + fraction * span_s == pytest.approx(t_s, abs=1e-12)
    assert span_s.max() < 1.000001 / 32
    assert not fraction[ticks % 64 == 0].any()
    assert np.array_equal(link[grid.sample[left]], link)
    assert np.array_equal(link[grid.sample[right]], link)
    assert len(set(zip(link[grid.sample], grid.t_s, strict=True))) == len(grid.t_s)


def test_knots_are_no_further_apart_than_the_model_allows():
    assert [knot_rate_hz(speed, 0.5) for speed in (0, 16, 17, 250)] == [32, 32, 40, 504]


def arrivals_of(delay_s, azimuth_deg, elevation_deg, weight):
    arrivals = np.zeros((1, cluster_powers.QUANTITIES, len(weight)))
    arrivals[0, [cluster_powers.DELAY, cluster_powers.AZIMUTH, cluster_powers.ELEVATION]] = (
        delay_s,
        azimuth_deg,
        elevation_deg,
    )
    azimuth = np.radians(azimuth_deg)
    arrivals[0, [cluster_powers.EAST, cluster_powers.NORTH, cluster_powers.WEIGHT]] = (
        np.sin(azimuth),
        np.cos(azimuth),
        weight,
    )
    arrivals[0, cluster_powers.WINDOW] = 1.0
    return arrivals


@pytest.mark.parametrize("scattered", [1.0, 0.1])
def test_the_balance_reaches_spreads_that_some_powers_have(scattered):
    generator = np.random.default_rng(1)
    columns = generator.uniform((0, -60, 0), (1e-6, 90, 40), (10, 3)).T
    direct_deg, values = np.array([[10.0, 45.0]]), np.zeros((1, len(LSPS)))

    def spreads(share):
        power = np.append(1 - scattered, scattered * share / share.sum())
        delay_s, *angles_deg = np.column_stack([(0.0, *direct_deg[0]), columns])
        azimuth = angular_spread_deg(angles_deg[0], power)
        return np.array([rms_spread(delay_s, power), azimuth, rms_spread(angles_deg[1], power)])

    def balanced(weight):
        return cluster_powers.balance(
            arrivals_of(*columns, weight), direct_deg, np.array([scattered]), values
        )[0]

    truth = generator.exponential(size=10)
    values[0, [DS, ASA, ESA]] = np.log10(spreads(truth))
    assert spreads(np.ones(10)) / spreads(truth) != pytest.approx(1.0, abs=0.05)
    assert spreads(balanced(np.ones(10))) / spreads(truth) == pytest.approx(1.0, abs=0.005)
    assert balanced(truth) == pytest.approx(truth / truth.sum())
