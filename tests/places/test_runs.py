"""A map in runs: the LOS state, every channel model, zones, tunnels, terrain and the studies."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.report import plots
from simsat.results.schema import SPREADS
from tests.engine.test_service import against_fine_log
from tests.places.made import HERE, box, lat_lon, write, write_terrain
from tests.scenarios import tiny

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")

GEO = {"kind": "geo", "longitude_deg": HERE[1]}  # due south, 34.8° up
EAST = {"latitude_deg": HERE[0], "longitude_deg": HERE[1], "speed_m_s": 10, "heading_deg": 90}
LINKS = {"output.tables": ["links"], "output.extra_columns": ["position"]}


def eastward(files, settings=None, duration_s=30, step_s=0.1, terminal=EAST):
    times = {"simulation.duration_s": duration_s, "simulation.step_s": step_s}
    base = tiny(
        LINKS | times | ({"map": files} if files else {}), constellation=GEO, terminal=terminal
    )
    return base.with_settings(settings or {})


def links(*given, **more):
    return simsat.run(eastward(*given, **more)).links.collect()


def gain_db(rows):
    return (rows["shadow_fading_db"] - rows["path_loss_db"]).to_numpy()


def rays(rows):
    return rows["latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"].to_numpy().T


@pytest.fixture
def street(tmp_path):
    """Houses south of the road, from 100 to 200 m along it. The others only widen the map."""
    shapes = box(100.3, -40, 199.7, -20, height=25), box(0, 50, 300, 60, height=3)
    return {"buildings": write(tmp_path / "street.json", *shapes)}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"model": "free_space"},
        {"model": "scatterer"},
        {"model": "tdl", "profile": "C"},
        {"parameters": "p681"},
        {"parameters": "tr38811"},
    ],
    ids=str,
)
def test_every_model_logs_the_maps_state_and_its_direct_path_loses_the_maps_loss(street, keys):
    def direct(files, **state):
        settings = {"channel": keys | state, "output.tables": ["links", "paths"]}
        run = simsat.run(eastward(files, settings, step_s=1))
        return run.links.collect(), run.paths.collect()["power"].list.first().to_numpy()

    (rows, shaded), (_, clear) = direct(street), direct(None, state="los")
    city = simsat.Map(**street)
    assert np.array_equal(rows["los"], city.clear(*rays(rows))) and (~rows["los"]).sum() == 9
    assert 10 * np.log10(clear / shaded) == pytest.approx(city.loss_db(*rays(rows), 2e9), abs=0.01)


def test_the_statistical_model_takes_over_beyond_the_edge(street):
    with pytest.warns(simsat.SimsatWarning, match="beyond the map's edge for 8[67]"):
        mapped = links(street, {"terminal.environment": "urban"}, 300, 1)
    plain = links(None, {"terminal.environment": "urban"}, 300, 1)
    assert np.array_equal(mapped["los"][45:], plain["los"][45:]) and not plain["los"][45:].all()
    assert gain_db(mapped)[45:] == pytest.approx(gain_db(plain)[45:], abs=1e-6)


def test_a_track_inside_a_building_is_reported_and_a_room_is_not_blocked_twice(street):
    latitude_deg, longitude_deg = map(float, lat_lon(0, -30))
    through = EAST | {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    with pytest.warns(simsat.SimsatWarning, match="inside a building for 3[23]"):
        assert not links(street, terminal=through)["los"][105:195].any()
    assert links(street, terminal=through | {"entry_loss": "traditional"})["los"][105:195].all()
    swapped = {"latitude_deg": HERE[1], "longitude_deg": HERE[0]}
    with pytest.raises(simsat.InputError, match=r"map: .*street.json.*swapped"):
        links(street, terminal=swapped)
    with pytest.raises(simsat.InputError, match=r"Remove channel\.state"):
        links(street, {"channel.state": "los"})


def test_an_aircraft_is_above_the_buildings(street):
    assert links(street, {"terminal.environment": "open", "terminal.altitude_m": 9000})["los"].all()


@pytest.mark.parametrize("keys", [{}, {"model": "scatterer"}, {"parameters": "p681"}], ids=str)
def test_zones_give_their_own_channel_and_join_without_a_jump(tmp_path, keys):
    zones = (
        box(50, -90, 250, 90, environment="Dense Urban"),
        box(250, -90, 900, 90, environment="open"),
    )
    files, settings = {"zones": write(tmp_path / "zones.json", *zones)}, {"channel": keys}
    rows = links(files, settings, 32)
    assert rows["environment"].rle().struct["value"].to_list() == [
        "suburban",
        "dense_urban",
        "open",
    ]
    for name, own in (
        ("suburban", slice(24)),
        ("dense_urban", slice(80, 220)),
        ("open", slice(280, None)),
    ):
        alone = links(None, settings | {"terminal.environment": name}, 32)
        # One path has spreads of 0, which free space logs as null.
        columns = [each for each in alone.columns if name != "open" or each not in SPREADS]
        assert_frame_equal(rows[own][columns], alone[own][columns], rel_tol=1e-6)
    fine = {"channel": keys | {"state": "los"}, "output.tables": ["links", "paths"]}
    run = simsat.run(eastward(files, fine, 30, 0.02))
    assert run.paths.collect()["coefficient_re"].explode().is_finite().all()
    level_db = gain_db(run.links.collect())
    power_db = 10 * np.log10(run.paths.collect()["power"].list.sum().to_numpy())
    assert np.abs(np.diff(level_db)).max() < 1.5 and power_db == pytest.approx(level_db, abs=0.3)


def test_a_tunnel_has_no_link(tmp_path):
    halves = [box(x, -6, x + 50, 6, environment="tunnel") for x in (100, 150)]
    files = {"zones": write(tmp_path / "zones.json", *halves)}
    settings = {"terminal.environment": "open", "output.tables": ["links", "service_spans"]}
    run = simsat.run(eastward(files, settings | {"constellation.radio": "set1_geo_s"}))
    lost = run.service_spans.filter(pl.col("state") != "usable").collect()
    assert lost["start_s", "end_s"].rows() == [pytest.approx((10, 20), abs=0.1)]
    inside = run.links.collect()[103:198]
    assert set(inside["environment"]) == {"tunnel"} and not inside["los"].any()


def test_terminals_stand_on_the_terrain_and_a_hill_blocks_them(tmp_path):
    def hills(east_m, north_m):
        return (
            900 + 0.1 * east_m + 250 * np.exp(-((east_m - 600) ** 2 + (north_m + 250) ** 2) / 2e4)
        )

    files = {"terrain": write_terrain(tmp_path / "hill.tif", hills)}
    with pytest.warns(simsat.SimsatWarning, match="terrain but no buildings"):
        rows = links(files, None, 120, 0.7)
    assert rows["altitude_m"].to_numpy() == pytest.approx(
        hills(10 * rows["t_s"].to_numpy(), 0) + 1.5, abs=3
    )
    assert np.array_equal(rows["los"], simsat.Map(**files).clear(*rays(rows)))
    assert rows["los"].rle().struct["value"].to_list() == [True, False, True]
    assert_frame_equal(links(files, {"simulation.block_s": 17.3}, 120, 0.7), rows, check_exact=True)
    parked = links(files, terminal={"latitude_deg": HERE[0], "longitude_deg": HERE[1]})
    assert parked["altitude_m"][0] == pytest.approx(901.5, abs=0.01)


def test_the_towns_service_is_that_of_a_fine_log_in_any_blocks():
    town = simsat.Scenario.from_file("town", {"handover.measurement_period_s": 1})
    town = town.with_settings({"output.tables": ["links", "service_spans"]})
    usable, two_way, bits, gaps, found = against_fine_log(town)
    assert abs(usable) < 0.5 and abs(two_way) < 0.5 and abs(bits) < 1 and found == gaps > 3
    run = simsat.run(town)
    other = simsat.run(town.with_settings({"simulation.step_s": 7, "simulation.block_s": 41.3}))
    assert_frame_equal(run.service_spans.collect(), other.service_spans.collect(), check_exact=True)
    assert not run.notes
    drawn = {each.get_gid() for each in plots.plot_route(run).findobj()}
    assert drawn >= {"buildings", "Bridge", "Tunnel", "zones", "usable", "weak"}
    assert "skyline" in {each.get_gid() for each in plots.plot_sky(run).findobj()}


def test_a_policy_that_follows_power_avoids_a_tower(tmp_path):
    files = {"buildings": write(tmp_path / "tower.json", box(-9, -30, 9, -20, height=60))}
    both = [GEO | {"name": "behind"}, GEO | {"name": "beside", "longitude_deg": 60}]
    settings = {"constellation": both, "channel.model": "free_space", "terminal.speed_m_s": 0}
    for policy, is_clear in (("highest_elevation", False), ("strongest", True)):
        assert set(links(files, settings | {"handover.policy": policy})["los"]) == {is_clear}


def test_coverage_counts_only_satellites_in_the_line_of_sight(street):
    south, west = map(float, lat_lon(50, 0))
    region = {"latitude_deg": [south, south], "longitude_deg": [west, float(lat_lon(250, 0)[1])]}
    found = simsat.coverage(eastward(street), 0.0014, grid=True, region=region)
    assert found["covered_share"].to_list() == [1, 0, 1]


def test_an_estimate_from_samples_warns_under_a_map_with_no_drawn_channel(street):
    settings = {"channel.model": "free_space", "output.tables": ["links", "handovers"]}
    run = simsat.run(eastward(street, settings, step_s=1.0))
    with pytest.warns(simsat.SimsatWarning, match="they are few"):
        assert simsat.statistics(run).overall["usable_share"][0] is not None
