"""Timelines solved by hand: beams as cells, lost messages, and conditional handovers.

With beams, the terminal lies on the layout's u axis, and passes through beams 7, 1, 0, 4 and 13.
"""

import math

import numpy as np
import pytest

import simsat
from tests.handover.handover_cases import (
    ALTITUDE_KM,
    EARTH_KM,
    LIGHT_KM_S,
    Scripted,
    equator,
    range_km,
    rate_rad_s,
    snr_db,
    timeline,
)

SPACING, EDGE = math.sin(math.radians(4)), 1 / math.sqrt(3)
PAIR = {"a": 0.0, "b": 301.0}
START = (0.0, "attach", None, "a", "start")


def beams(**handover):
    settings = {"constellation.a.radio": "set1_leo1200_s", "constellation.a.beams.spacing_deg": 4}
    return equator({"a": 20.0}, 40, settings, cells="beam", measurement_period_s=0.1, **handover)


def passing_s(spacings):
    """When the terminal is that many beam spacings ahead of the nadir."""
    off_nadir = math.asin(spacings * SPACING)
    angle = math.asin((1 + ALTITUDE_KM / EARTH_KM) * math.sin(off_nadir)) - off_nadir
    return 20.0 - angle / rate_rad_s()


def beam_changes(scenario, policy=None):
    run = simsat.run(scenario, policy=policy)
    first, *rest = run.handovers.select("t_s", "event", "source_beam", "beam").collect().rows()
    assert first == (0.0, "attach", None, 7)
    assert [row[1:] for row in rest] == [
        ("handover", *b) for b in ((7, 1), (1, 0), (0, 4), (4, 13))
    ]
    switches = run.beam_switches.select("t_s", "source_beam", "target_beam").collect().rows()
    assert switches == [(t_s, source, target) for t_s, _, source, target in rest]
    return [row[0] for row in rest]


def measured_s(beyond_centre, early_s=0.0):
    times_s = [passing_s(centre - beyond_centre) - early_s for centre in (2, 1, 0, -1)]
    return pytest.approx([math.ceil(10 * t_s) / 10 for t_s in times_s])


@pytest.mark.parametrize("policy", ["highest_elevation", "nearest", "sticky", "slotted"])
def test_a_policy_that_chooses_satellites_changes_beam_half_way(policy):
    assert beam_changes(beams(policy=policy, hysteresis=5)) == measured_s(0.5 + 5e-4 * EDGE)


def test_a_users_policy_changes_beam_half_way():
    assert beam_changes(beams(), Scripted()) == measured_s(0.5 + 5e-4 * EDGE)


@pytest.mark.parametrize("policy", ["d2", "longest_visible"])
def test_d2_and_longest_visible_change_beam_at_the_cells_edge(policy):
    assert beam_changes(beams(policy=policy)) == measured_s(EDGE)


def test_t1_changes_before_the_cover_ends():
    assert beam_changes(beams(policy="t1", lead_s=1)) == measured_s(EDGE, early_s=1)


def test_d2_measures_to_the_cells_centre():
    scenario = beams(policy="d2", serving_distance_km=45, candidate_distance_km=40)
    beyond_s = 45 / (EARTH_KM * rate_rad_s())
    expected_s = [math.ceil(10 * (passing_s(k) + beyond_s)) / 10 for k in (2, 1, 0, -1)]
    assert beam_changes(scenario) == pytest.approx(expected_s)


def test_earth_fixed_cells_change_as_the_terminal_crosses_them():
    fixed = {"mode": "earth_fixed", "latitude_deg": 0, "longitude_deg": 0, "spacing_deg": 4}
    flight = {"terminal.site.speed_m_s": 1000, "terminal.site.heading_deg": 0}
    scenario = beams(policy="d2").with_settings(
        flight | {"constellation.a.beams": fixed, "simulation.duration_s": 60}
    )
    edge_km = EARTH_KM * rate_rad_s() * (20.0 - passing_s(EDGE))
    rows = simsat.run(scenario).handovers.select("t_s", "beam").collect().rows()
    assert rows == [(0.0, 0), (math.ceil(10 * edge_km) / 10, 1)]


def test_links_stay_on_the_serving_beam_and_not_the_strongest():
    run = simsat.run(beams(policy="a3", time_to_trigger_s=2))
    changed_s = run.handovers.collect()["t_s"][1]
    assert changed_s > passing_s(1.5) + 2
    links = run.links.collect()
    assert links.filter(links["t_s"] < changed_s)["beam"].unique().to_list() == [7]


def arrives(sent_s, preparation_s):
    return pytest.approx(sent_s + preparation_s + 2 * range_km(sent_s) / LIGHT_KM_S, abs=1e-8)


def fading(**handover):
    """Satellite a is out of sync from 100.5 s on. Satellite b is never."""
    limits = {"failure_sinr_db": float(snr_db(100.5)), "failure_uplink_snr_db": -99}
    return equator({"a": 0.0, "b": 150.0}, 130, **limits | {"failure_timer_s": 10} | handover)


def test_a_command_that_arrives_in_time_gets_through():
    found = timeline(fading(preparation_s=2), Scripted(b={98: 1}))
    assert found == [START, (arrives(98, 2), "handover", "a", "b", "policy")]


def test_a_late_command_is_lost_until_the_link_fails():
    assert timeline(fading(preparation_s=2, retry_s=4), Scripted(b={99: 1})) == [
        START,
        (arrives(99, 2), "failure", "a", "b", "command"),
        (arrives(106, 2), "failure", "a", "b", "command"),
        (111.0, "failure", "a", "b", "radio_link"),
        (111.0, "attach", None, "b", "failure"),
    ]


def test_a_report_is_lost_on_a_weak_uplink():
    # 23 dBm in 360 kHz into a G/T of 1.1 dB/K, against the downlink's 34 dBW/MHz into 290 K, 7 dB.
    uplink_less_db = (-7 - 10 * math.log10(0.36) + 1.1) - (34 - 10 * math.log10(290) - 7)
    limit_db = float(snr_db(80.5)) + uplink_less_db
    scenario = fading(failure_uplink_snr_db=limit_db, retry_s=60)
    assert timeline(scenario, Scripted(b={80: 1}))[1] == (80.0, "handover", "a", "b", "policy")
    assert timeline(scenario, Scripted(b={81: 1}))[1] == (81.0, "failure", "a", "b", "report")


def test_random_access_fails_if_the_target_has_faded_by_the_end_of_the_interruption():
    scenario = fading(interruption_s=6, reattach_s=2)
    assert timeline(scenario, Scripted(a={95: 2}, b={55: 1})) == [
        START,
        (55.0, "handover", "a", "b", "policy"),
        (95.0, "handover", "b", "a", "policy"),
        (101.0, "failure", None, "a", "access"),
        (107.0, "attach", None, "b", "failure"),
    ]


def test_random_access_is_tried_at_each_period_until_t304_ends():
    scenario = fading(interruption_s=6, reattach_s=7, access_timer_s=7.5)
    assert timeline(scenario, Scripted(a={95: 2}, b={55: 1}))[3:] == [
        (101.0, "interruption", None, "a", "access"),
        (102.0, "interruption", None, "a", "access"),
        (102.5, "failure", None, "a", "access"),
        (109.5, "attach", None, "b", "failure"),
    ]
    service = simsat.statistics(simsat.run(scenario, policy=Scripted(a={95: 2}, b={55: 1}))).service
    figures = "interrupted_s", "outage_s", "handover_failures", "handover_failure_ratio"
    assert service.select(figures).row(0) == (6 + 7.5, 7, 1, 0.5)


def first_lead_s(lead_db):
    """The first measurement at which b of `PAIR` is stronger than a by more than that."""
    t_s = np.arange(300.0)
    return float(t_s[snr_db(t_s - 301) - snr_db(t_s) > lead_db][0])


def test_cho_executes_where_a3_loses_its_command():
    rules = {"offset_db": 2, "filter_coefficient": 0, "preparation_s": 5, "time_to_trigger_s": 2}
    due_s = first_lead_s(2) + 2
    rules |= {"failure_sinr_db": float(snr_db(due_s + 1)), "failure_uplink_snr_db": -99}
    rules |= {"failure_timer_s": 30}
    lost = timeline(equator(PAIR, 220, policy="a3", **rules))[1]
    assert lost == (arrives(due_s, 5), "failure", "a", "b", "command")
    found = timeline(equator(PAIR, 220, policy="cho_a3", **rules))
    assert found == [START, (due_s, "handover", "a", "b", "policy")]


@pytest.mark.parametrize(
    ("t304_s", "wait_s", "reason"), [(None, 5, "failure"), (1, 0.25, "recovery")]
)
def test_with_t304_a_failed_link_recovers_to_a_prepared_cell(t304_s, wait_s, reason):
    scenario = fading(policy="cho_a3", offset_db=30, interruption_s=0.25, reattach_s=5)
    assert timeline(scenario.with_settings({"handover.access_timer_s": t304_s})) == [
        START,
        (111.0, "failure", "a", None, "radio_link"),
        (111 + wait_s, "attach", None, "b", reason),
    ]


def test_cho_waits_for_its_preparation():
    rules = {"offset_db": 0, "filter_coefficient": 0, "preparation_offset_db": -0.5}
    found = timeline(equator(PAIR, 220, policy="cho_a3", preparation_s=30, **rules))
    assert found[1:] == [(first_lead_s(-0.5) + 31, "handover", "a", "b", "policy")]


@pytest.mark.parametrize("place", [{"policy": "t1", "lead_s": 120}, {"policy": "d2"}])
def test_a_joined_power_condition_must_hold_too(place):
    rules = place | {"serving_distance_km": 900, "candidate_distance_km": 900}
    rules |= {"filter_coefficient": 0, "min_elevation_deg": 25}
    alone_s = timeline(equator(PAIR, 230, **rules))[1][0]
    joined = timeline(equator(PAIR, 230, power_condition="a3", offset_db=3, **rules))
    assert alone_s < first_lead_s(3) == joined[1][0]
    rsrp_dbm = float(snr_db(301 - 210.5)) + 10 * math.log10(1.380649e-23 * 290 * 15e3) + 37
    joined = timeline(equator(PAIR, 230, power_condition="a4", threshold_dbm=rsrp_dbm, **rules))
    assert joined[1:] == [(211.0, "handover", "a", "b", "policy")]


def test_slotted_changes_only_at_a_slot():
    assert timeline(equator(PAIR, 200, policy="slotted"))[1][0] == 165.0
    assert timeline(equator(PAIR, 200, policy="slotted", slot_offset_s=12))[1][0] == 162.0


def test_slotted_leaves_a_satellite_that_would_set_within_the_slot():
    wall = [[0, 0], [45, 0], [45, 75], [135, 75], [135, 0]]  # a sets behind it after 37 s
    scenario = equator(PAIR, 100, {"terminal.site.horizon": wall}, policy="slotted")
    assert timeline(scenario)[1:] == [(30.0, "handover", "a", "b", "policy")]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"handover.time_to_trigger_s": 0.3}, "shorter than the measurement period"),
        ({"simulation.step_s": 10}, "also sets how often terminals measure"),
        ({"handover.cells": "beam"}, "no constellation has beams"),
    ],
)
def test_settings_that_spoil_a_study_warn(settings, message):
    with pytest.warns(simsat.SimsatWarning, match=message):
        simsat.run(equator(PAIR, 20, settings))
