"""Whole timelines of cases that can be solved by hand."""

import math

import numpy as np
import polars as pl
import pytest

import simsat
from tests.handover.handover_cases import (
    EARTH_KM,
    LIGHT_KM_S,
    Scripted,
    at,
    elevation_deg,
    equator,
    events,
    half_pass_s,
    range_km,
    rate_rad_s,
    snr_db,
    timeline,
)

HALF_S = half_pass_s()  # 409.2 s
PAIR = {"a": 0.0, "b": 301.0}  # equally high at 150.5 s
TRIO = PAIR | {"c": 700.0}  # c rises at 290.8 s
START = (0.0, "attach", None, "a", "start")
SECONDS = np.arange(409.0)
GROUND_KM_S = EARTH_KM * rate_rad_s()


def change(t_s, source="a", target="b", reason="policy"):
    return (t_s, "handover", source, target, reason)


def first_second(condition):
    assert condition.any()
    return float(condition.argmax())


def round_trip_s(from_zenith_s):
    return 2 * range_km(from_zenith_s) / LIGHT_KM_S


@pytest.mark.parametrize("policy", ["highest_elevation", "nearest", "strongest"])
def test_equal_orbits_change_half_way_and_service_resumes_after_a_gap(policy):
    assert timeline(equator(PAIR | {"c": 1500.0}, 1200, policy=policy)) == [
        START,
        change(151.0),
        (at(301 + HALF_S), "loss", "b", None, "set"),
        (at(1500 - HALF_S), "attach", None, "c", "rise"),
    ]


def test_nearest_is_not_highest():
    orbits = {"a": (0.0, 500.0), "b": (100.0, 2000.0)}
    higher = elevation_deg(SECONDS - 100, 2000) > elevation_deg(SECONDS, 500)
    assert timeline(equator(orbits, 300)) == [START, change(first_second(higher))]
    nearer = range_km(SECONDS - 100, 2000) + 50 < range_km(SECONDS, 500)
    found = timeline(equator(orbits, 400, policy="nearest", hysteresis=50, min_elevation_deg=0))
    assert found == [START, change(first_second(nearer))]


def test_sticky_stays_until_the_mask_and_then_takes_the_highest():
    assert timeline(equator(TRIO, 800, policy="sticky")) == [
        START,
        change(at(HALF_S), reason="set"),
        change(at(301 + HALF_S), "b", "c", "set"),
    ]


def test_longest_visible_looks_past_the_end_of_the_run():
    assert timeline(equator(TRIO, 720, policy="longest_visible")) == [
        (0.0, "attach", None, "b", "start"),
        change(at(301 + HALF_S), "b", "c", "set"),
    ]


def test_hysteresis_delays_a_handover_until_the_target_is_that_much_higher():
    ahead = elevation_deg(SECONDS - 301) - elevation_deg(SECONDS) > 20
    assert timeline(equator(PAIR, 400, hysteresis=20)) == [START, change(first_second(ahead))]


@pytest.mark.parametrize(("period_s", "t_s"), [(0.04, 150.52), (7, 154.0), (100, 200.0)])
def test_triggers_wait_for_a_measurement(period_s, t_s):
    assert timeline(equator(PAIR, 400, measurement_period_s=period_s)) == [START, change(t_s)]


def test_a_set_does_not_wait_for_a_measurement():
    found = timeline(equator(PAIR, 500, measurement_period_s=1000))
    assert found == [START, change(at(HALF_S), reason="set")]


@pytest.mark.parametrize("hold_s", [0.32, 3.0, 40.0])
def test_time_to_trigger_delays_a_handover_by_its_length(hold_s):
    assert timeline(equator(PAIR, 400, time_to_trigger_s=hold_s)) == [START, change(151 + hold_s)]


@pytest.mark.parametrize(("dip_s", "t_s"), [(104, 110.0), (105, 111.0), (106, 105.0)])
def test_one_bad_measurement_restarts_the_time_to_trigger_even_as_it_ends(dip_s, t_s):
    policy = Scripted(b={100: 1, dip_s: -1, dip_s + 1: 1})
    assert timeline(equator(PAIR, 200, time_to_trigger_s=5), policy) == [START, change(t_s)]


def test_each_candidate_has_its_own_timer_and_the_best_of_a_tie_wins():
    scenario = equator(PAIR | {"c": 200.0}, 200, time_to_trigger_s=5)
    found = timeline(scenario, Scripted(b={100: 1}, c={102: 2}))
    assert found == [START, change(105.0), change(111.0, "b", "c")]
    assert timeline(scenario, Scripted(b={100: 1}, c={100: 2})) == [START, change(105.0, "a", "c")]
    assert timeline(scenario, Scripted(b={100: 1}, c={100: 1})) == [START, change(105.0)]


def test_a3_adds_offset_and_hysteresis():
    ahead = snr_db(SECONDS - 301) - snr_db(SECONDS) > 2 + 1
    settings = {"offset_db": 2, "hysteresis": 1, "time_to_trigger_s": 0.64}
    found = timeline(equator(PAIR, 400, policy="a3", filter_coefficient=0, **settings))
    assert found == [START, change(first_second(ahead) + 0.64)]


def test_the_filter_of_a3_lags_a_ramp():
    # A weight of 1/16 lags by 15 periods of 0.2 s, so the crossing moves from 150.5 to 153.5 s.
    settings = {"offset_db": 0, "filter_coefficient": 16, "measurement_period_s": 0.2}
    assert timeline(equator(PAIR, 400, policy="a3", **settings)) == [START, change(153.6)]


@pytest.mark.parametrize(("period_s", "t_s"), [(0.2, 100.6), (0.1, 100.6), (0.4, 100.4)])
def test_the_filter_follows_a_step(period_s, t_s):
    # With k = 4, what is left of a step halves every 0.2 s, and is below a tenth after 0.664 s.
    # The first measurement counts for the period that it ends.
    policy = Scripted(b={100: 1})
    policy.filter_coefficient, policy.margin = 4, 0.9
    found = timeline(equator(PAIR, 200, measurement_period_s=period_s), policy)
    assert found == [START, change(t_s)]


@pytest.mark.parametrize(
    ("settings", "t_s"),
    [
        ({}, 0.8 * HALF_S),
        ({"serving_distance_km": 1000, "candidate_distance_km": 900}, 1000 / GROUND_KM_S),
        ({"serving_distance_km": 1000, "candidate_distance_km": 300}, 301 - 300 / GROUND_KM_S),
        ({"serving_distance_km": 1000, "hysteresis": 50}, 1050 / GROUND_KM_S),
        ({"candidate_distance_km": 350, "hysteresis": 50}, 301 - 300 / GROUND_KM_S),
        ({"serving_distance_km": 400}, 301 - 350 / GROUND_KM_S),
        ({"time_to_trigger_s": 2, "preparation_s": 9}, 0.8 * HALF_S + 2),
    ],
)
def test_d2_needs_both_distances(settings, t_s):
    assert timeline(equator(PAIR, 420, policy="d2", **settings)) == [START, change(math.ceil(t_s))]


def test_d2_warns_of_thresholds_that_overlap():
    scenario = equator(PAIR, 60, policy="d2", serving_distance_km=300, candidate_distance_km=2000)
    with pytest.warns(simsat.SimsatWarning, match="changes at every measurement"):
        assert len(events(simsat.run(scenario))) > 5


@pytest.mark.parametrize(
    ("settings", "t_s"),
    [
        ({}, math.ceil(301 + HALF_S - 10)),
        ({"lead_s": 60, "time_to_trigger_s": 5, "preparation_s": 9}, math.ceil(301 + HALF_S - 60)),
        ({"measurement_period_s": 60}, 660),
    ],
)
def test_t1_changes_ahead_of_the_set(settings, t_s):
    found = timeline(equator(TRIO, 800, policy="t1", **settings))
    assert found == [(0.0, "attach", None, "b", "start"), change(t_s, "b", "c")]


def test_t1_does_not_change_to_a_satellite_that_sets_sooner():
    assert timeline(equator({"a": 0.0, "b": -3.0}, 500, policy="t1")) == [
        START,
        (at(HALF_S), "loss", "a", None, "set"),
    ]


@pytest.mark.parametrize("preparation_s", [0.0, 0.05, 30.0])
def test_preparation_takes_a_round_trip_more(preparation_s):
    found = timeline(equator(PAIR, 400, time_to_trigger_s=2.5, preparation_s=preparation_s))
    t_s = pytest.approx(153.5 + preparation_s + round_trip_s(153.5), abs=1e-9)
    assert found == [START, change(t_s)]


def test_nothing_is_served_or_measured_in_an_interruption():
    scenario = equator(PAIR, 200, interruption_s=3)
    policy = Scripted(b={100: 1, 101: -1})
    assert timeline(scenario, policy) == [START, change(100.0), change(103.0, "b", "a")]
    run = simsat.run(scenario, policy=policy)
    assert run.links.collect()["satellite"].to_list() == ["a"] * 100 + [None] * 6 + ["a"] * 94
    states = run.handovers.select("satellite", "interruption_s").collect().rows()
    assert states == [("a", 0.0), ("b", 3.0), ("a", 3.0)]


def test_the_jumps_at_a_handover():
    row = simsat.run(equator(PAIR, 500, policy="sticky")).handovers.collect().row(1, named=True)

    def jump_s(t_s):
        return (range_km(t_s - 301) - range_km(t_s)) / LIGHT_KM_S

    assert row["delay_jump_s"] == pytest.approx(jump_s(HALF_S), abs=1e-9)
    slope = (jump_s(HALF_S + 0.01) - jump_s(HALF_S - 0.01)) / 0.02
    assert row["doppler_jump_hz"] == pytest.approx(-2e9 * slope, abs=0.01)


def test_a_target_that_sets_in_preparation_leaves_the_terminal_where_it_is():
    scenario, policy = equator({"a": 0.0, "b": -300.0}, 200, preparation_s=20), Scripted(b={100: 1})
    assert timeline(scenario, policy) == [
        START,
        (at(HALF_S - 300), "failure", "a", "b", "target_set"),
    ]
    run = simsat.run(scenario, policy=policy)
    assert run.handovers.select("satellite", "interruption_s").collect().row(1) == ("a", 0.0)
    assert set(run.links.collect()["satellite"]) == {"a"}


def test_a_target_that_sets_in_the_interruption_drops_the_terminal():
    scenario = equator({"a": 0.0, "b": -300.0}, 200, interruption_s=20, reattach_s=2)
    assert timeline(scenario, Scripted(b={100: 1})) == [
        START,
        change(100.0),
        (at(HALF_S - 300), "failure", None, "b", "target_set"),
        (at(HALF_S - 280), "attach", None, "a", "failure"),  # no sooner than a handover
    ]


def test_a_source_that_sets_in_preparation_goes_to_the_prepared_target():
    found = timeline(equator(TRIO, 420, preparation_s=20), Scripted(b={400: 1}, c={401: 2}))
    assert found == [START, change(at(HALF_S), reason="set")]


def test_source_and_target_set_together():
    scenario = equator({"a": 0.0, "b": 0.0, "c": 301.0}, 500, preparation_s=20)
    found = timeline(scenario, Scripted(b={400: 1}))
    assert found == [START, change(at(HALF_S), "a", "c", "set")]


def failing(satellites=PAIR, usable_s=200.5, **handover):
    """A link is in sync within `usable_s` of the zenith."""
    return equator(satellites, 600, failure_snr_db=float(snr_db(usable_s)), **handover)


@pytest.mark.parametrize(("timer_s", "wait_s"), [(0, 0), (1, 0), (2.5, 0.25), (40, 50)])
def test_radio_link_failure_and_reattachment(timer_s, wait_s):
    assert timeline(failing(policy="sticky", failure_timer_s=timer_s, reattach_s=wait_s)) == [
        START,
        (201.0 + timer_s, "failure", "a", None, "radio_link"),
        (201.0 + timer_s + wait_s, "attach", None, "b", "failure"),
        (502.0 + timer_s, "failure", "b", None, "radio_link"),
    ]


def test_a_weak_satellite_is_taken_only_once_it_is_measured_in_sync():
    assert timeline(failing({"a": 150.0, "b": 451.0}, 100.5)) == [
        (50.0, "attach", None, "a", "usable"),
        (252.0, "failure", "a", None, "radio_link"),
        (351.0, "attach", None, "b", "failure"),
        (553.0, "failure", "b", None, "radio_link"),
    ]


def test_no_handover_goes_to_a_satellite_that_is_out_of_sync():
    assert timeline(failing(), Scripted(b={10: 1}))[:2] == [START, change(101.0)]


def test_a_handover_stops_the_failure_timer():
    found = timeline(failing(failure_timer_s=5), Scripted(b={205: 1}))
    assert found == [START, change(205.0), (507.0, "failure", "b", None, "radio_link")]


@pytest.mark.parametrize(
    ("trigger_s", "preparation_s"), [(206, None), (204, 2 - float(round_trip_s(204))), (204, 9)]
)
def test_a_failure_beats_a_trigger_or_a_preparation(trigger_s, preparation_s):
    scenario = failing(failure_timer_s=5, preparation_s=preparation_s)
    assert timeline(scenario, Scripted(b={trigger_s: 1}))[:3] == [
        START,
        (206.0, "failure", "a", "b", "radio_link"),
        (206.0, "attach", None, "b", "failure"),
    ]


def test_a_horizon_holds_in_its_own_direction():
    # The satellites rise in the west, behind a wall, and set in the east.
    wall = {"terminal.site.horizon": [[180, 0], [180, 60], [360, 60], [360, 0]]}
    assert timeline(equator({"a": 0.0, "b": 600.0}, 1100, wall)) == [
        START,
        (at(HALF_S), "loss", "a", None, "set"),
        (at(600 - half_pass_s(60)), "attach", None, "b", "rise"),
        (at(600 + HALF_S), "loss", "b", None, "set"),
    ]


def test_a_pass_between_two_steps_is_logged_and_used():
    half_s = half_pass_s(89.9)
    scenario = equator({"a": 100.5}, 200, min_elevation_deg=89.9)
    assert timeline(scenario) == [
        (at(100.5 - half_s), "attach", None, "a", "rise"),
        (at(100.5 + half_s), "loss", "a", None, "set"),
    ]
    run = simsat.run(scenario)
    assert run.links.collect()["satellite"].null_count() == 200
    (row,) = run.passes.collect().rows()
    assert row[2:] == (at(100.5 - half_s), at(100.5 + half_s), pytest.approx(90), False, False)


@pytest.mark.parametrize("block_s", [None, 50, 301])
def test_passes_are_cut_by_the_ends_of_the_run_and_not_by_blocks(block_s):
    orbits = {"a": -100.0, "b": 450.0, "c": 1000.0}
    passes = simsat.run(equator(orbits, 900, {"simulation.block_s": block_s})).passes
    peak = pytest.approx(elevation_deg(100.0), abs=1e-5)
    assert passes.select(pl.exclude("terminal")).collect().rows() == [
        ("a", 0.0, at(HALF_S - 100), peak, True, False),
        ("b", at(450 - HALF_S), at(450 + HALF_S), pytest.approx(90, abs=1e-4), False, False),
        ("c", at(1000 - HALF_S), 900.0, peak, False, True),
    ]


def test_an_empty_sky_gives_no_events_and_no_service():
    run = simsat.run(equator({"a": 3000.0}, 100, policy="a3", failure_snr_db=0))
    assert events(run) == [] and run.passes.collect().is_empty()
    assert run.links.collect()["serving"].to_list() == [False] * 100
