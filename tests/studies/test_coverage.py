import math
import warnings

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.geometry.earth import SPHERE
from simsat.link.sending import arc_separation_deg
from simsat.scenario.setup import set_up
from simsat.studies.coverage import coverage
from tests.scenarios import SHELL, tiny

ROUND = {"earth": {"model": "sphere", "j2": 0}}
RADIUS_KM = SPHERE.radius_m / 1e3


def cap_rad(orbit_km, mask_deg=10.0):
    """The angle at the Earth's centre from a satellite to the edge of its footprint."""
    mask = math.radians(mask_deg)
    return math.acos(RADIUS_KM / orbit_km * math.cos(mask)) - mask


def test_the_mean_in_view_is_the_analytic_one():
    """At each place on its orbit, a satellite covers a known share of a circle of latitude."""
    frame = coverage(tiny({**ROUND, "simulation.duration_s": 1800}))
    latitude, cap = np.radians(frame["latitude_deg"].to_numpy())[:, None], cap_rad(RADIUS_KM + 1200)
    below = np.arcsin(math.sin(math.radians(60)) * np.sin(np.arange(20_000) * math.tau / 20_000))
    cosine = (math.cos(cap) - np.sin(latitude) * np.sin(below)) / (np.cos(latitude) * np.cos(below))
    expected = 144 * np.arccos(cosine.clip(-1, 1)).mean(axis=1) / math.pi
    assert frame["mean_in_view"].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_a_polar_orbit_over_the_pole():
    orbit = {"kind": "elements", "semi_major_axis_km": 7500, "inclination_deg": 90}
    period_s = math.tau * math.sqrt(7500e3**3 / SPHERE.gm_m3_s2)
    scenario = tiny({**ROUND, "simulation.duration_s": 3 * period_s}, constellation=orbit)
    share = cap_rad(7500) / math.pi
    assert coverage(scenario, 90).row(-1) == pytest.approx(
        (90, share, share, 0, *[(1 - share) * period_s] * 4)
    )


def test_a_geostationary_satellite_covers_exactly_its_footprint():
    frame = coverage(tiny(ROUND, constellation={"kind": "geo", "longitude_deg": 30}), 15, grid=True)
    latitude, longitude = np.radians(frame["latitude_deg", "longitude_deg"].to_numpy().T)
    inside = np.cos(latitude) * np.cos(longitude - math.radians(30)) > math.cos(cap_rad(42_164))
    assert frame.drop("latitude_deg", "longitude_deg").rows() == [
        (1, 1, 1, 0, 0, 0, 0) if each else (0, 0, 0, 600, None, None, None) for each in inside
    ]


def test_the_grid_equals_brute_force_whatever_the_blocks(batch_bytes):
    sparse = {**SHELL, "planes": 5, "satellites_per_plane": 6}
    scenario = tiny({**ROUND, "simulation.duration_s": 3000}, constellation=sparse)
    frame = coverage(scenario, 45, grid=True)
    satellites_m = set_up(scenario).network.fleet.positions_ecef_m(np.arange(3000) + 0.5)
    for latitude_deg, longitude_deg, share, mean, least, gap_s, revisit_s, *tails_s in frame.rows():
        a, b = math.radians(latitude_deg), math.radians(longitude_deg)
        up = np.array([math.cos(a) * math.cos(b), math.cos(a) * math.sin(b), math.sin(a)])
        count = np.sum(
            satellites_m @ up > 1e3 * (RADIUS_KM + 1200) * math.cos(cap_rad(RADIUS_KM + 1200)),
            axis=0,
        )
        # Each rise or set is placed to half a second.
        slack = (0.5 * np.abs(np.diff(count)).sum() + 0.5) / 3000
        assert (share, mean) == pytest.approx((np.mean(count > 0), count.mean()), abs=slack)
        assert least == count.min()
        sampled_gap_s = np.diff(np.flatnonzero(np.r_[1, count, 1])).max() - 1
        assert gap_s == pytest.approx(sampled_gap_s, abs=1)
        steps = np.diff(np.flatnonzero(count))
        gaps_s = steps[steps > 1] - 1
        expected_s = gaps_s.mean() if len(gaps_s) else 0 if least else None
        assert revisit_s == pytest.approx(expected_s, abs=1)
        expected_s = np.percentile(gaps_s, [50, 95]) if len(gaps_s) else [expected_s] * 2
        assert tails_s == pytest.approx(list(expected_s), abs=1)
    assert (frame["mean_revisit_s"] > 0).sum() > 10
    batch_bytes(20_000)  # short blocks, and one place at a time
    assert_frame_equal(coverage(scenario, 45, grid=True), frame, rel_tol=1e-9)


def test_terminals_play_no_part_and_the_frame_is_written(tmp_path):
    frame = coverage(tiny(terminal={"track": "absent.gpx"}), 40, out=tmp_path)
    assert frame["latitude_deg"].to_list() == [-80, -40, 0, 40, 80]
    assert_frame_equal(pl.read_csv(tmp_path / "coverage.csv", schema=frame.schema), frame)


@pytest.mark.parametrize("step_deg", [0, -5, 0.01, 91, math.nan, "5"])
def test_a_bad_step_is_refused(step_deg):
    with pytest.raises(simsat.InputError, match="step_deg"):
        coverage(tiny(), step_deg)


def test_a_latitude_has_the_percentiles_of_all_its_gaps():
    sparse = {**SHELL, "planes": 3, "satellites_per_plane": 3}
    places = [{"name": f"at{k}", "latitude_deg": 50, "longitude_deg": k} for k in (0, 40, 80)]
    settings = {"simulation.duration_s": 40_000, "channel.model": "none", "output.tables": "passes"}
    scenario = tiny(settings | {"terminal.height_m": 0.001}, constellation=sparse, terminal=places)
    passes = simsat.run(scenario).passes.collect().sort("rise_s")
    gap_s = pl.col("rise_s") - pl.col("set_s").cum_max().shift().over("terminal")
    gaps_s = passes.select(gap_s.filter(gap_s > 0)).to_numpy()
    frame = coverage(scenario, 40, region={"latitude_deg": [50, 50], "longitude_deg": [0, 80]})
    assert len(gaps_s) > 20
    expected_s = np.percentile(gaps_s, [50, 95])
    assert frame["gap_p50_s", "gap_p95_s"].row(0) == pytest.approx(expected_s, abs=0.01)


def test_a_region_reaches_its_edges_and_needs_no_terminal():
    bare = simsat.Scenario.from_dict({"simulation": {"duration_s": 60}, "constellation": SHELL})
    region = {"latitude_deg": [47, 55], "longitude_deg": [170, -170]}
    frame = coverage(bare, 7, grid=True, region=region)
    assert frame["latitude_deg"].unique().sort().to_list() == [47, 51, 55]
    assert frame["longitude_deg"][:4].to_list() == pytest.approx(
        [170, 176.667, -176.667, -170], abs=1e-3
    )
    coast = {"latitude_deg": [20, 20], "longitude_deg": [-30, 10], "land": True}
    assert coverage(bare, 20, grid=True, region=coast)["longitude_deg"].to_list() == [-10, 10]
    with pytest.raises(simsat.InputError, match="has no terminal"):
        simsat.run(bare)
    place = {"terminal.latitude_deg": 1, "terminal.longitude_deg": 2}
    assert bare.with_settings(place).terminal[0].longitude_deg == 2


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ({"latitude_deg": [55, 47]}, "south to north"),
        ({"north": 55}, "north"),
        ({"latitude_deg": [0, 100]}, "latitude_deg"),
        ([47, 55], "longitude_deg"),
        ({"latitude_deg": [-5, 5], "longitude_deg": [-150, -140], "land": True}, "on land"),
    ],
)
def test_a_bad_region_is_refused(region, words):
    with pytest.raises(simsat.InputError, match=f"region.*{words}"):
        coverage(tiny(), region=region)


def test_each_constellation_keeps_its_own_mask_and_arc(batch_bytes):
    limits = [(20, 25), (5, 0), (40, 3)]
    shells = [
        SHELL | {"name": f"s{k}", "raan_deg": 9 * k, "min_elevation_deg": mask, "geo_arc_deg": arc}
        for k, (mask, arc) in enumerate(limits)
    ]
    scenario = tiny({**ROUND, "simulation.duration_s": 900}, constellation=shells)
    region = {"latitude_deg": [0, 40], "longitude_deg": [0, 0]}
    frame = coverage(scenario, 20, region=region)
    there_m = set_up(scenario).network.fleet.positions_ecef_m(np.arange(900) + 0.5)
    mask_deg, arc_deg = np.repeat(limits, 144, axis=0).T[..., None]
    for latitude_deg, mean in frame["latitude_deg", "mean_in_view"].rows():
        here_m = SPHERE.position_ecef_m(latitude_deg, 0.0)
        sight = (there_m - here_m) / np.linalg.norm(there_m - here_m, axis=-1, keepdims=True)
        is_up = sight @ SPHERE.up(here_m) > np.sin(np.radians(mask_deg))
        apart_deg = np.zeros(is_up.shape)
        apart_deg[is_up] = arc_separation_deg(np.tile(here_m, (is_up.sum(), 1)), there_m[is_up])
        counted = is_up & (apart_deg >= arc_deg)
        slack = 0.5 * np.diff(counted, axis=1).sum() / 900
        assert is_up.sum() - counted.sum() > 900 * 3 * slack
        assert mean == pytest.approx(counted.sum() / 900, abs=slack)
    batch_bytes(20_000)
    assert_frame_equal(coverage(scenario, 20, region=region), frame, rel_tol=1e-9)


def test_a_run_too_short_for_its_gaps_is_warned_of():
    sparse = {**SHELL, "inclination_deg": 40, "planes": 1, "satellites_per_plane": 3, "phasing": 0}
    place = {"latitude_deg": [55, 55], "longitude_deg": [0, 0]}
    with pytest.warns(simsat.SimsatWarning, match="Raise simulation.duration_s"):
        coverage(tiny({"simulation.duration_s": 86_400}, constellation=sparse), region=place)
    with warnings.catch_warnings(action="error"):
        coverage(tiny({"simulation.duration_s": 5 * 86_400}, constellation=sparse), region=place)
