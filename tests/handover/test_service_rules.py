"""What makes failure rates and availability fit to quote, over random scenarios.

Nothing is free; a decision uses only what is known; and an attempt is judged once.
"""

import random
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.scenario.setup import set_up
from tests.handover.handover_twin import assert_equals_twin
from tests.scenarios import CAR, SHELL, tiny

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
SEEDS, DURATION_S = range(12), 120
POLICIES = "a3", "highest_elevation", "cho_a3", "t1", "strongest", "d2", "a3", "cho_a3"
FOLLOW_POWER = "a3", "cho_a3", "strongest"
DENSE = SHELL | {"planes": 16, "satellites_per_plane": 16, "radio": "oneweb_ku"}
KU = {"channel.frequencies_hz": 12e9, "channel.cap_gain": True, "output.tables": "handovers"}


def drawn(seed):
    """A car with a panel or a dish. In each fourth scenario the beam turns in no time."""
    pick = random.Random(seed).choice
    handover = {
        "preset": "3gpp",
        "policy": POLICIES[seed % 8],
        "min_elevation_deg": pick([20, 30]),
        "time_to_trigger_s": pick([0, 0.8, 4]),
        "failure_timer_s": pick([0.4, 1]),
        "failure_sinr_db": pick([-8, 0, 4]),
        "failure_uplink_snr_db": pick([-30, -8]),
        "reattach_s": pick([None, 0]),
        "interruption_s": pick([None, None, 0.6]),
        "retry_s": pick([0.4, 1]),
        "offset_db": pick([0, 3]),
        "lead_s": 300,
        "rach_less": pick([False, True]),
        "measuring_share": pick([0.15, 0.5]),
    }
    car = CAR | {"radio": pick(["flat_panel_ku", "vsat_ku"]), "longitude_deg": pick(range(40))}
    car["environment"] = pick(["urban", "suburban"])
    if (seed + seed // 8) % 4 == 0:
        car["pointing"] = {"mode": "track", "repointing_s": 0}
    settings = {"handover": handover, "simulation.seed": seed, "simulation.duration_s": DURATION_S}
    return tiny(settings | KU, constellation=DENSE, terminal=car)


@cache
def run_of(seed):
    return simsat.run(drawn(seed))


def events_of(seed):
    return run_of(seed).handovers.collect().rows(named=True)


def test_the_scenarios_meet_each_kind_of_event():
    kinds = {(each["event"], each["reason"]) for seed in SEEDS for each in events_of(seed)}
    assert kinds >= {
        *(("failure", reason) for reason in ("radio_link", "access", "command")),
        *(("interruption", reason) for reason in ("measurement", "access")),
        ("attach", "recovery"),
        ("handover", "policy"),
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_neither_blocks_nor_steps_change_an_event(seed):
    settings = {"simulation.block_s": (13.3, 24)[seed % 2], "simulation.step_s": 7}
    assert_frame_equal(
        simsat.run(drawn(seed).with_settings(settings)).handovers,
        run_of(seed).handovers,
        check_exact=True,
    )


@pytest.mark.parametrize("seed", [k for k in SEEDS if POLICIES[k % 8] not in FOLLOW_POWER])
def test_a_beam_that_turns_equals_its_twin(seed):
    settings = {"handover.measurement_error_db": 0, "handover.measurement_period_s": 0.4}
    assert_equals_twin(simsat.run(drawn(seed).with_settings(settings)))


# Nothing is free


@pytest.mark.parametrize("seed", SEEDS)
def test_a_failure_costs_an_outage_and_at_least_a_handovers_interruption(seed):
    rules, events = drawn(seed).handover, events_of(seed)
    least_s = rules.interruption_s
    if "interruption_s" not in rules.model_fields_set:
        least_s += (1 if rules.rach_less else 2) * 2 * 1200 / 299_792.458
    failed = [
        k for k, each in enumerate(events) if not each["satellite"] and each["event"] != "loss"
    ]
    for k in failed:
        for attach in events[k + 1 : k + 2]:
            assert attach["t_s"] + attach["interruption_s"] - events[k]["t_s"] >= least_s - 1e-9
    assert simsat.statistics(run_of(seed)).overall["outages"][0] >= len(failed)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_narrow_beam_leaves_for_power_only_after_it_has_paid_to_measure(seed):
    scenario, has_searched = drawn(seed), False
    searches = set_up(scenario).terminals[0].end.pointing.takes_time
    searches &= scenario.handover.policy in FOLLOW_POWER
    paused_s = [e["interruption_s"] for e in events_of(seed) if e["reason"] == "measurement"]
    assert bool(paused_s) == searches
    assert min(paused_s, default=1) >= 2 * 0.06
    assert sum(paused_s[:-1]) <= scenario.handover.measuring_share * DURATION_S
    for event in events_of(seed):
        assert has_searched or not (searches and event["reason"] == "policy")
        if event["event"] in ("attach", "handover") or event["reason"] == "measurement":
            has_searched = event["reason"] == "measurement"


@pytest.mark.parametrize("seed", [1, 2])
def test_all_tables_agree_on_the_time_without_service(seed, batch_bytes):
    settings = {"output.tables": ["links", "handovers", "service_spans"], "simulation.step_s": 0.05}
    run = simsat.run(drawn(seed).with_settings(settings | {"simulation.block_s": 25}))
    spans = run.service_spans.filter(pl.col("state").is_in(["interrupted", "outage"])).collect()
    t_s, serving = run.links.select("t_s", "serving").collect()
    t_s = t_s.to_numpy()[:, None]
    is_off = ((spans["start_s"].to_numpy() <= t_s) & (t_s < spans["end_s"].to_numpy())).any(axis=1)
    assert serving.to_list() == (~is_off).tolist()
    whole = simsat.statistics(run).service
    assert DURATION_S - whole["served_s"][0] == pytest.approx(
        (spans["end_s"] - spans["start_s"]).sum()
    )
    batch_bytes(1)
    figures = pl.col("served_s", "interrupted_s", "handover_failures", "handover_failure_ratio")
    assert_frame_equal(simsat.statistics(run).service.select(figures), whole.select(figures))


class ByPower(simsat.Policy):
    def score(self, sky):
        return sky.snr_db


class Deciding(simsat.DecidingPolicy):
    def decide(self, candidates):
        return candidates.rsrp_dbm.argmax()


@pytest.mark.parametrize("policy", [None, ByPower(), Deciding()])
def test_measuring_for_free_with_a_narrow_beam_warns(policy):
    settings = KU | {"handover.policy": "strongest", "simulation.duration_s": 5}
    scenario = tiny(settings, constellation=DENSE, terminal=CAR | {"radio": "flat_panel_ku"})
    with pytest.warns(simsat.SimsatWarning, match="narrow beam cannot measure"):
        simsat.run(scenario, policy=policy)


def test_a_users_policy_pays_for_measuring_as_a_built_in_one_does():
    scenario = drawn(6).with_settings({"handover.policy": "strongest"})

    class Strongest(simsat.Policy):
        def score(self, sky):
            return sky.rsrp_dbm

    own = simsat.run(scenario, policy=Strongest()).handovers.collect()
    assert "measurement" in own["reason"]
    assert_frame_equal(own, simsat.run(scenario).handovers.collect())


def test_a_slewing_dish_loses_about_3_5_points_under_starlink():
    starlink = {"kind": "preset", "preset": "starlink_1", "radio": "starlink_ku"}
    dish = CAR | {"speed_m_s": 0, "radio": "vsat_ku", "pointing": {"slew_deg_s": 22.5}}
    settings = KU | {"simulation.duration_s": 3600, "handover.min_elevation_deg": 25}
    run = simsat.run(tiny(settings, constellation=starlink, terminal=dish))
    assert 1 - simsat.statistics(run).overall["availability"][0] == pytest.approx(0.035, abs=0.005)


@pytest.mark.parametrize("mode", ["fixed", "heading"])
def test_a_panel_is_never_served_beyond_its_scan_limit(mode):
    pointing = {"mode": mode, "azimuth_deg": 20, "elevation_deg": 55}
    car = CAR | {"radio": "flat_panel_ku", "pointing": pointing, "speed_m_s": 0, "heading_deg": 270}
    settings = KU | {"handover.policy": "longest_visible", "simulation.duration_s": 1800}
    settings |= {"output.tables": ["links", "handovers"], "channel.model": "none"}
    scenario = tiny(settings, constellation=DENSE, terminal=car)
    run = simsat.run(scenario)
    links = run.links.filter("serving").collect()
    elevation, tilt = np.radians(links["elevation_deg"].to_numpy()), np.radians(55)
    aside = np.radians(links["azimuth_deg"].to_numpy() - (20 if mode == "fixed" else 290))
    cosine = np.sin(elevation) * np.sin(tilt) + np.cos(elevation) * np.cos(tilt) * np.cos(aside)
    assert len(links) > 1700
    assert 64.5 < np.degrees(np.arccos(cosine)).max() <= 65
    cut = simsat.run(scenario.with_settings({"simulation.block_s": 430}))
    assert_frame_equal(cut.handovers, run.handovers, check_exact=True)


# A decision uses only what is known


class Records(simsat.Policy):
    """Wants the next satellite in each 2 s, whatever its power. Notes what was measured."""

    prepared = True

    def __init__(self, measured):
        self.note = measured.update

    def score(self, sky):
        self.note(zip(zip(sky.t_s, sky.satellite, strict=True), sky.sinr_db, strict=True))
        return np.sin(1e3 * (sky.t_s // 2 + np.round(sky.azimuth_deg / 30)))


@pytest.mark.parametrize("other_satellites", [False, True])
def test_targets_are_vetted_on_their_measurements_and_not_on_the_truth(other_satellites):
    settings = {"handover.failure_sinr_db": -4 if other_satellites else 0}
    settings |= {"handover.measurement_error_db": 5, "handover.failure_uplink_snr_db": -99}
    settings |= {"link.other_satellites": other_satellites, "terminal.environment": "urban"}
    settings |= {"simulation.duration_s": 200, "output.tables": "handovers"}
    margins_db, reasons = [], set()
    for seed in range(3):
        scenario, measured = tiny(settings | {"simulation.seed": seed}), {}
        events = simsat.run(scenario, policy=Records(measured)).handovers.collect()
        chosen = events.filter(reason="policy").select("t_s", "target").rows()
        margins_db += [measured[each] - scenario.handover.failure_sinr_db for each in chosen]
        reasons |= set(events["reason"])
    assert len(margins_db) > 30
    assert min(margins_db) >= 0
    # With no interruption, a target that truly was in sync could not fail at once.
    assert "access" in reasons


# An attempt is judged once


@pytest.mark.parametrize("seed", SEEDS)
def test_each_attempt_is_judged_once(seed):
    failures = successes = 0
    has_failed = had_failed = False
    for event in events_of(seed):
        if event["event"] == "handover":
            successes, had_failed, has_failed = successes + 1, has_failed, False
        elif event["event"] == "attach":
            has_failed = False
        elif event["event"] == "failure" and event["source"] is None:
            successes, failures = successes - 1, failures + (not had_failed)
        elif event["event"] == "failure" and event["target"]:
            failures, has_failed = failures + (not has_failed), True
    overall = simsat.statistics(run_of(seed)).overall.row(0, named=True)
    assert overall["handover_failures"] == failures
    attempts, ping_pongs = failures + successes, overall["ping_pongs"]
    assert overall["handover_failure_ratio"] == (failures / attempts if attempts else None)
    assert overall["ping_pong_ratio"] == (ping_pongs / successes if successes else None)


def study(**handover):
    settings = {f"handover.{key}": value for key, value in handover.items()}
    settings |= {"terminal.ue.count": 5, "output.tables": "handovers", "channel.state": "los"}
    run = simsat.run(simsat.Scenario.from_file("mobility", settings))
    return simsat.statistics(run).overall.row(0, named=True)


def test_retries_add_no_handover_failures():
    slow, fast = (study(offset_db=4, retry_s=retry_s) for retry_s in (1, 0.04))
    assert fast["failures"] > 1.5 * slow["failures"]
    assert fast["handover_failures"] == slow["handover_failures"] > 5


def test_a_link_that_fails_in_the_time_to_trigger_is_a_handover_failure():
    late = study(time_to_trigger_s=2.56, failure_timer_s=0.2)
    assert late["handover_failures"] == late["radio_link_failures"] > 15
    assert late["handover_failure_ratio"] == 1
