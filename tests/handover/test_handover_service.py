"""Policies under whole constellations: brute force, defaults, GEO, decay and a long run."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.geometry.time import Epoch
from simsat.orbits.readers.orbit_files import read_orbits
from simsat.orbits.sgp4_constellation import Sgp4Constellation
from simsat.scenario.handover_section import POLICIES
from simsat.scenario.setup import set_up
from tests.handover.handover_cases import Scripted, events, timeline
from tests.orbits.test_sgp4 import FAILING, SOUND, START
from tests.scenarios import CAR, SHELL, tiny

GEO = {"name": "geo", "kind": "geo", "longitude_deg": 10}
GEOMETRY = {"channel.model": "none"}
SITE = CAR | {"speed_m_s": 0}


@pytest.mark.parametrize("mask_deg", [-5, 10, 50])
def test_highest_elevation_equals_brute_force(mask_deg):
    settings = {"simulation.duration_s": 7200, "handover.min_elevation_deg": mask_deg}
    scenario = tiny(GEOMETRY | settings | {"simulation.block_s": 1000})
    setup, t_s = set_up(scenario), np.arange(7200.0)
    track, fleet = setup.terminals[0].track, setup.network.fleet
    place = track.motion(t_s).position_m
    offset = fleet.positions_ecef_m(t_s) - place
    sine = np.sum(offset * track.earth.up(place), axis=-1) / np.linalg.norm(offset, axis=-1)
    expected = [
        fleet.satellites[k] if top >= np.sin(np.radians(mask_deg)) else None
        for k, top in zip(sine.argmax(axis=0), sine.max(axis=0), strict=True)
    ]
    assert (None in expected) == (mask_deg == 50)
    assert simsat.run(scenario).links.collect()["satellite"].to_list() == expected


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("constellation", "settings"),
    [
        (SHELL, {}),
        (SHELL, GEOMETRY),
        (SHELL, GEOMETRY | {"handover.min_elevation_deg": -10}),
        ([SHELL, GEO], {}),
    ],
    ids=["channel", "geometry", "below the horizon", "mixed"],
)
def test_every_policy_serves_unconfigured(policy, constellation, settings):
    settings = settings | {
        "handover.policy": policy,
        "simulation.duration_s": 3600,
        "output.tables": ["links", "handovers"],
    }
    run = simsat.run(tiny(settings, constellation=constellation))
    assert run.links.collect()["serving"].all()
    changes = run.handovers.filter(event="handover").collect()
    assert len(changes) == len(events(run)) - 1
    if constellation is SHELL:
        assert len(changes) >= 2
    is_steady = policy not in ("strongest", "a3", "cho_a3") or "channel.model" in settings
    if is_steady and policy != "starlink_like":  # which draws anew in each slot
        assert len(changes) < 30  # more only by chasing the shadowing
    if policy not in ("sticky", "longest_visible", "least_loaded", "strongest", "a3", "cho_a3"):
        assert set(changes["reason"]) <= {"policy"}


@pytest.mark.parametrize("policy", ["longest_visible", "t1"])
def test_look_ahead_ends_for_geo_and_takes_the_highest(policy):
    low = {"name": "low", "kind": "geo", "longitude_deg": 60}
    settings = GEOMETRY | {"handover.policy": policy, "simulation.duration_s": 30_000}
    run = simsat.run(tiny(settings, constellation=[SHELL, low, GEO], terminal=SITE))
    assert events(run) == [(0.0, "attach", None, "geo", "start")]
    (row,) = run.passes.filter(satellite="geo").collect().rows()
    assert row[2:4] + row[5:] == (0.0, 30_000.0, True, True)


def test_an_aircraft_flies_out_from_under_a_geo_satellite():
    aircraft = {"latitude_deg": 0, "longitude_deg": 70, "speed_m_s": 250, "heading_deg": 90}
    east = {"name": "east", "kind": "geo", "longitude_deg": 145}
    settings = GEOMETRY | {"handover.policy": "t1", "simulation.duration_s": 7200}
    scenario = tiny(settings, constellation=[GEO, east], terminal=aircraft)
    # GEO is 10° high at 71.433° from the point under it.
    set_s = np.radians(71.433 - 60) * 6378_137 / 250
    assert timeline(scenario)[1:] == [
        (pytest.approx(set_s - 9.5, abs=0.8), "handover", "geo", "east", "policy")
    ]


@pytest.mark.parametrize("block_s", [None, 1234])
def test_a_pass_with_two_peaks_is_one_row(block_s):
    molniya = {"name": "m", "kind": "elements", "semi_major_axis_km": 26_562, "eccentricity": 0.74}
    molniya |= {"inclination_deg": 63.4, "arg_periapsis_deg": 270}
    settings = {"simulation.duration_s": 43_000, "simulation.block_s": block_s}
    place = {"latitude_deg": 40, "longitude_deg": 0}
    run = simsat.run(tiny(GEOMETRY | settings, constellation=molniya, terminal=place))
    links = run.links.filter("serving").collect()
    assert np.sum(np.diff(np.sign(np.diff(links["elevation_deg"]))) < 0) == 2
    ((rise_s, set_s, peak_deg),) = run.passes.collect()[:, 2:5].rows()
    assert (np.ceil(rise_s), np.floor(set_s)) == (links["t_s"][0], links["t_s"][-1])
    assert peak_deg == pytest.approx(links["elevation_deg"].max(), abs=1e-5)


@pytest.mark.parametrize("policy", ["highest_elevation", "t1"])
def test_service_resumes_after_every_outage_of_a_week(policy):
    week_s, sparse = 7 * 86400, SHELL | {"planes": 5, "satellites_per_plane": 6}
    settings = {
        "simulation.duration_s": week_s,
        "simulation.step_s": 10,
        "handover.policy": policy,
        "handover.preparation_s": 2,
        "handover.interruption_s": 1,
        "output.tables": ["passes", "handovers"],
    }
    run = simsat.run(tiny(GEOMETRY | settings, constellation=sparse))
    passes = run.passes.sort("rise_s").with_columns(until_s=pl.col("set_s").cum_max().shift())
    gaps = passes.filter(pl.col("rise_s") > pl.col("until_s")).select("until_s", "rise_s").collect()
    changes = run.handovers.with_columns(until_s=pl.col("t_s").shift(-1)).collect()
    outages = changes.filter(pl.col("satellite").is_null(), pl.col("until_s") > pl.col("t_s"))
    assert len(gaps) > 200
    assert outages.select("t_s", "until_s").rows() == gaps.rows()


@pytest.fixture(scope="module")
def decaying(tmp_path_factory):
    """Satellite 13 decays 299 s into a run that sees all satellites."""
    path = tmp_path_factory.mktemp("decay") / "two.tle"
    path.write_text("\n".join([*FAILING[2], *SOUND[0]]))
    life_s = Sgp4Constellation(read_orbits(path), Epoch(START), 40 * 86400.0).end_s.min()
    settings = {
        "simulation.start": START + timedelta(seconds=life_s - 300),
        "handover.min_elevation_deg": -90,
    }
    scenario = tiny(GEOMETRY | settings, constellation={"kind": "file", "path": path})
    with pytest.warns(simsat.SimsatWarning):
        (end_s,) = simsat.run(scenario).satellites["removed_s"].drop_nulls()
    assert end_s == 299
    return scenario


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
class TestDecay:
    """A decay falls on a whole second, so it can coincide with a measurement and a block's edge."""

    def test_the_terminal_moves_on_and_no_nan_is_logged(self, decaying):
        policy = Scripted(**{"13": {0: 1}})
        assert timeline(decaying, policy)[1:] == [(299.0, "handover", "13", "1", "decay")]
        run = simsat.run(decaying, policy=policy)
        assert np.isfinite(run.links.select(pl.selectors.float()).collect().to_numpy()).all()
        assert np.isfinite(run.handovers.select("^.*_jump_.*$").collect().row(1)).all()
        assert run.passes.filter(satellite="13").collect()["set_s"].to_list() == [299.0]

    def test_with_no_other_satellite_it_is_a_loss(self, decaying):
        alone = decaying.with_settings({"constellation.0.numbers": "13"})
        assert timeline(alone)[1:] == [(299.0, "loss", "13", None, "decay")]

    def test_a_set_beats_a_trigger(self, decaying):
        scenario = decaying.with_settings({"handover.time_to_trigger_s": 5})
        found = timeline(scenario, Scripted(**{"13": {0: 1, 294: -1}}))
        assert found[1:] == [(299.0, "handover", "13", "1", "decay")]
        assert len(timeline(scenario, Scripted(**{"13": {0: -1, 294: 1}}))) == 1

    @pytest.mark.parametrize(
        ("timer", "expected"),
        [
            ("preparation_s", [(299.0, "failure", "1", "13", "target_set")]),
            (
                "interruption_s",
                [
                    (294.0, "handover", "1", "13", "policy"),
                    (299.0, "failure", None, "13", "target_set"),
                    (304.0, "attach", None, "1", "failure"),
                ],
            ),
        ],
    )
    def test_a_target_decays(self, decaying, timer, expected):
        scenario = decaying.with_settings({f"handover.{timer}": 5})
        assert timeline(scenario, Scripted(**{"13": {0: -1, 294: 1}}))[1:] == expected
