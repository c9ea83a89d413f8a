"""Beams as cells, lost messages and conditional handover: the engine against its twin."""

import random
from functools import cache

import pytest
from polars.testing import assert_frame_equal

import simsat
from tests.handover.handover_twin import assert_equals_twin
from tests.scenarios import CAR, tiny

POLICIES = "a3", "cho_a3", "highest_elevation", "a3", "cho_a3", "strongest", "sticky"
SEEDS = [*range(18), *range(21, 27)]
BEAMS = {"kind": "elements", "semi_major_axis_km": 6978.137, "radio": "set1_leo600_s"}


def drawn(seed):
    """Most seeds have two satellites with beams, one close behind the other. The last have T304."""
    pick, has_beams = random.Random(seed).choice, seed not in range(14, 18)
    handover = {
        "policy": POLICIES[seed % 7] if has_beams else ("slotted", "cho_a3")[seed % 2],
        "cells": "beam" if has_beams else "satellite",
        "measurement_period_s": pick([0.2, 0.25]) if has_beams else 2.0,
        "hysteresis": pick([0, 0, 1]),
        "time_to_trigger_s": pick([0, 0.5, 1.0]) if has_beams else pick([0, 4]),
        "preparation_s": pick([0.05, 0.4, 1.5]),
        "interruption_s": pick([0, 0.05, 1.5]),
        "failure_sinr_db": pick([-9, -6, -4]),
        "failure_uplink_snr_db": pick([-30, -2, 2]) - 30 * (not has_beams),
        "failure_timer_s": pick([0.5, 1, 2]),
        "reattach_s": pick([0, 0.5]),
        "retry_s": pick([0.25, 1]),
        "offset_db": pick([0, 2, 4]),
        "filter_coefficient": pick([0, 4]),
        "preparation_offset_db": pick([-4, -1]),
        "max_prepared": pick([1, 3]),
    }
    if seed > 20:
        handover |= {"preset": "3gpp", "measurement_error_db": 0, "rach_less": seed % 2 == 0}
        handover |= {"recovery_sinr_db": handover["failure_sinr_db"] + 2, "interruption_s": None}
    settings = {"handover": handover, "simulation.seed": seed, "output.tables": "handovers"}
    if not has_beams:
        return tiny(settings | {"simulation.duration_s": 300})
    beams = {"tiers": 2, "reuse": pick([1, 3])}
    pair = [
        BEAMS | {"name": name, "beams": beams, "true_anomaly_deg": deg, "inclination_deg": 2}
        for name, deg in (("a", -0.8), ("b", pick([-2.3, -2.8])))
    ]
    car = CAR | {"latitude_deg": pick([0.03, 0.12, -0.2]), "longitude_deg": 0}
    settings |= {"simulation.duration_s": 50, "terminal.car.environment": pick(["rural", "urban"])}
    return tiny(settings, constellation=pair, terminal=car)


@cache
def run_of(seed):
    return simsat.run(drawn(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_engine_equals_its_twin(seed):
    assert_equals_twin(run_of(seed))


def test_the_drawn_settings_meet_every_failure():
    tables = (run_of(seed).handovers.filter(event="failure").collect() for seed in SEEDS)
    reasons = {reason for table in tables for reason in table["reason"]}
    assert reasons >= {"report", "command", "access", "radio_link"}


@pytest.mark.parametrize(
    "settings",
    [
        {"handover.policy": "cho_a3", "handover.measurement_error_db": 2},
        {"handover.policy": "t1", "handover.lead_s": 1, "handover.power_condition": "a3"},
        {"handover.policy": "d2", "link.other_satellites": True},
        {"handover.policy": "longest_visible", "terminal.car.latitude_deg": 0.3},
        {"handover.policy": "cho_a3", "terminal.car.pointing": {"slew_deg_s": 60}},
    ],
)
def test_blocks_change_no_event(settings):
    scenario = drawn(1).with_settings(settings | {"handover.failure_uplink_snr_db": -30})
    whole = simsat.run(scenario).handovers.collect()
    assert len(whole) > 3
    for block_s in (3.3, 8):
        cut = simsat.run(scenario.with_settings({"simulation.block_s": block_s}))
        assert_frame_equal(cut.handovers.collect(), whole, check_exact=True)
