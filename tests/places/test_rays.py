"""`simsat.Map` against cases solved by hand, ITU-R P.526, and a slow twin."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy.special import fresnel

import simsat
from tests.places.made import HERE, box, feature, lat_lon, ring, write, write_terrain

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")


def fresnel_db(offset_m, distance_m, frequency_hz):
    """The exact knife edge, for an edge that reaches `offset_m` into the ray."""
    s, c = fresnel(offset_m * np.sqrt(2 * frequency_hz / (299_792_458 * distance_m)))
    return -20 * np.log10(np.hypot(1 - c - s, c - s) / 2)


@pytest.mark.parametrize("frequency_hz", [1.6e9, 20e9])
def test_one_wall_is_a_knife_edge_at_its_roof_and_its_side(tmp_path, frequency_hz):
    wall = simsat.Map(write(tmp_path / "a.json", box(-300, 40, 300, 40.2, height=21.5)))
    edge_deg, distance_m = np.degrees(np.arctan2(20, 40)), np.hypot(20, 40)
    radius_m = np.sqrt(299_792_458 / frequency_hz * distance_m / 2)
    offset_m = np.linspace(-0.75, 7, 60) * radius_m
    elevation_deg = edge_deg - np.degrees(np.arcsin(offset_m / distance_m))
    assert wall.loss_db(*HERE, 0, elevation_deg, frequency_hz) == pytest.approx(
        fresnel_db(offset_m, distance_m, frequency_hz), abs=0.5
    )
    assert np.array_equal(wall.clear(*HERE, 0, elevation_deg), offset_m < 0)
    assert wall.horizon_deg(*HERE, [0, 180]) == pytest.approx([edge_deg, 0], abs=0.01)
    assert wall.loss_db(*HERE, 0, 60, frequency_hz) == 0
    tower = simsat.Map(write(tmp_path / "b.json", box(0, 40, 300, 40.2, height=300)))
    assert tower.loss_db(*lat_lon(offset_m, 0), 0, edge_deg, frequency_hz) == pytest.approx(
        fresnel_db(offset_m, distance_m, frequency_hz), abs=0.5
    )


def test_a_shared_wall_is_no_edge_and_a_gap_closes_gradually(tmp_path):
    def loss_db(gap_m, right_m=40):
        houses = box(-60, 30, 0, 45, height=40), box(gap_m, 30, 60, 45, height=right_m)
        row = simsat.Map(write(tmp_path / "row.json", *houses))
        return row.loss_db(*lat_lon(np.arange(-3, 3, 0.01), 0), 0, 40, 2e9)

    assert np.ptp(loss_db(0)) < 0.1 and loss_db(0).min() > 25
    beside_db = [loss_db(gap_m)[200] for gap_m in (0, 0.001, 0.2, 0.5, 2, 8)]
    assert np.all(np.diff(beside_db) < 0.01) and beside_db[1] == pytest.approx(
        beside_db[0], abs=0.1
    )
    # From a high house to a lower one, the level passes smoothly from one roof's to the other's.
    stepped_db = loss_db(0, right_m=28)
    assert np.ptp(stepped_db) > 6 and np.abs(np.diff(stepped_db)).max() < 1


@pytest.mark.parametrize("here", [HERE, (-33.9, 179.9999), (89.99, 20.0)])
def test_random_prisms_block_where_a_walk_along_the_ray_enters_one(tmp_path, here):
    random, prisms = np.random.default_rng(28), []
    for _ in range(25):  # concave, some crossing themselves, and a third of them raised
        turn, radius_m = np.sort(random.uniform(0, 6.28, 7)), random.uniform(4, 25, 7)
        turn[:2] = turn[1::-1] if random.random() < 0.2 else turn[:2]
        points = random.uniform(-120, 120, 2) + (radius_m * [np.cos(turn), np.sin(turn)]).T
        bottom_m = random.uniform(3, 20) * (random.random() < 0.33)
        prisms.append((points, bottom_m, bottom_m + random.uniform(2, 40)))
    shapes = [feature("Polygon", [ring(p, here)], min_height=a, height=b) for p, a, b in prisms]
    city = simsat.Map(write(tmp_path / "city.json", *shapes))
    azimuth_deg, elevation_deg = random.uniform((0, -3), (360, 80), (400, 2)).T
    height_m = random.uniform(1, 30, 400)
    # From one place, since north turns by a degree in 20 m near the pole.
    along_m, hit = np.arange(0.05, 230, 0.1)[:, None], np.zeros(400, bool)
    x, y = along_m * np.sin(np.radians(azimuth_deg)), along_m * np.cos(np.radians(azimuth_deg))
    z = height_m + along_m * np.tan(np.radians(elevation_deg))
    for points, bottom_m, top_m in prisms:
        near = (np.abs(x - points[0, 0]) < 50) & (np.abs(y - points[0, 1]) < 50) & (z < top_m)
        near &= (z > bottom_m) | (bottom_m == 0)
        hit[near.nonzero()[1][Path(points).contains_points(np.c_[x[near], y[near]])]] = True
    clear = city.clear(*here, azimuth_deg, elevation_deg, height_m)
    assert 40 < hit.sum() < 360 and np.sum(clear == hit) <= 2  # the walk steps over a corner
    loss_db = city.loss_db(*here, azimuth_deg, elevation_deg, 2e9, height_m)
    assert loss_db[clear].max() < 6.04 and loss_db[~clear].min() > 6.02
    assert clear[elevation_deg > city.horizon_deg(*here, azimuth_deg, height_m) + 1e-6].all()


def test_a_bridge_is_a_deck_that_a_low_ray_passes_under(tmp_path):
    line = feature("LineString", ring([(-50, 0), (50, 0)]), width=12)
    with pytest.warns(simsat.SimsatWarning, match="1 of 1 bridges have no height"):
        bridge = simsat.Map(bridges=write(tmp_path / "bridges.json", line))
    north_m = np.arange(-20.05, 20, 0.1)
    # At 45°, the ray is 3.5 m further on at the underside, and 5 m at the top.
    assert np.array_equal(
        ~bridge.clear(*lat_lon(0 * north_m, north_m), 0, 45), (north_m > -11) & (north_m < 2.5)
    )
    assert not bridge.clear(*HERE, 0, 90) and bridge.horizon_deg(*HERE, 0) == 90
    edge_m, offset_m = np.hypot(3.5, 4), 0.5 * np.sqrt(0.5)
    assert bridge.loss_db(*lat_lon(0, 2), 0, 45, 2e9) == pytest.approx(
        fresnel_db(offset_m, edge_m, 2e9), abs=0.5
    )


def test_a_ridge_with_the_earths_curve_and_what_stands_on_it(tmp_path):
    def ridge(east_m, north_m):
        return 500 + np.maximum(1000 - 0.5 * np.abs(north_m - 20_000), 0) + 0 * east_m

    terrain = write_terrain(tmp_path / "ridge.tif", ridge, cell_m=250)
    ground = simsat.Map(terrain=terrain)
    edge_deg = np.degrees(np.arctan((998.5 - 20_000**2 / (2 * 6_371_000)) / 20_000))
    assert ground.horizon_deg(*HERE, [0, 180]) == pytest.approx([edge_deg, 0], abs=0.04)
    assert ground.clear(*HERE, 0, edge_deg + np.array([-0.05, 0.05])).tolist() == [False, True]
    assert ground.loss_db(*HERE, 0, edge_deg - 1, 2e9) == pytest.approx(
        fresnel_db(20_000 * np.radians(1), 20_000, 2e9), abs=0.5
    )
    town = simsat.Map(write(tmp_path / "a.json", box(-9, 20, 9, 30, height=21.5)), terrain)
    assert town.horizon_deg(*HERE, 0) == pytest.approx(45, abs=0.01)


def test_arguments_broadcast_and_bad_ones_are_named(tmp_path, batch_bytes):
    city = simsat.Map(write(tmp_path / "a.json", box(-9, 20, 9, 30, height=20)))
    given = *HERE, np.arange(0, 360, 10), [[10], [40]], [[[2e9]], [[12e9]]]
    whole = city.loss_db(*given)
    batch_bytes(5000)
    assert whole.shape == (2, 2, 36) and np.array_equal(city.loss_db(*given), whole)
    assert city.clear([], [], [], []).shape == (0,)
    for given, words in [
        ((*HERE, 0, np.nan), "elevation_deg holds nan"),
        ((*HERE, [0, 1], [1, 2, 3]), "do not broadcast"),
        ((*HERE[::-1], 0, 30), "swapped"),
        ((-48.1, -168.4, 0, 30), "over 20 km from"),
    ]:
        with pytest.raises(simsat.InputError, match=words):
            city.clear(*given)
    with pytest.warns(simsat.SimsatWarning, match="1 of 1 rays start inside a building"):
        assert not city.clear(*lat_lon(0, 25), 0, 80)
    with pytest.warns(simsat.SimsatWarning, match="beyond the map's edge"):
        assert city.clear(*lat_lon(0, 900), 0, 80)
