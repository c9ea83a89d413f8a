"""The preset "3gpp": its values, and that a scenario means the same however it is copied."""

import json
import math

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.scenario.setup import set_up
from tests.handover.handover_cases import (
    LIGHT_KM_S,
    Scripted,
    elevation_deg,
    equator,
    range_km,
    snr_db,
)
from tests.scenarios import tiny

PRESET = {"handover.preset": "3gpp"}
PAIR = {"a": 0.0, "b": 301.0}


def through_json(scenario):
    return json.loads(json.dumps(scenario.to_dict()))


@pytest.mark.parametrize(("carrier_hz", "period_s"), [(2e9, 0.2), (12e9, 0.4)])
def test_it_fills_the_absent_keys(carrier_hz, period_s):
    scenario = tiny(PRESET).with_settings({"channel.frequencies_hz": carrier_hz})
    rules = scenario.handover
    assert (rules.measurement_period_s, rules.measurement_error_db) == (period_s, 1.22)
    assert (rules.failure_sinr_db, rules.recovery_sinr_db, rules.failure_timer_s) == (-8, -6, 1)
    assert (rules.preparation_s, rules.access_timer_s, rules.reattach_s) == (0.05, 1, 1.545)
    assert rules.ping_pong_s == scenario.to_dict()["handover"]["ping_pong_s"] == 1
    assert scenario.with_settings({"handover.preset": "none"}).handover.ping_pong_s == 10


@pytest.mark.parametrize("own", [{}, {"interruption_s": 0, "ping_pong_s": 10}])
def test_every_way_to_set_it_gives_one_procedure(own, tmp_path):
    """A value of the user's stays, even where it equals the default without a preset."""
    keys = {"preset": "3gpp", **own}
    settings = {f"handover.{key}": value for key, value in keys.items()}
    plain = tiny({"handover.policy": "a3"})
    edited = through_json(plain)
    edited["handover"] |= keys
    (tmp_path / "plain.toml").write_text(str(plain))
    (tmp_path / "preset.toml").write_text(str(plain.with_settings(settings)))
    scenarios = [
        plain.with_settings(settings),
        simsat.Scenario.from_dict(edited),
        simsat.Scenario.from_dict(through_json(plain.with_settings(settings))),
        simsat.Scenario.from_file(tmp_path / "plain.toml", settings),
        simsat.Scenario.from_file(tmp_path / "preset.toml"),
    ]
    first, *others = (set_up(each).procedure for each in scenarios)
    assert (first.interruption_s, first.round_trips) == ((0, 0) if own else (0.072, 2))
    assert others == [first] * 4
    assert {each.handover.ping_pong_s for each in scenarios} == {own.get("ping_pong_s", 1)}


def test_a_stored_run_resumes_and_compare_agrees(tmp_path):
    plain = tiny({"handover.policy": "a3", "simulation.duration_s": 120, "channel.cap_gain": True})
    plain = plain.with_settings({"output.tables": "handovers", "simulation.block_s": 50})
    run = simsat.run(plain.with_settings(PRESET), tmp_path / "run")
    again = simsat.run(simsat.open_run(tmp_path / "run").scenario, tmp_path / "run", resume=True)
    assert_frame_equal(again.handovers, simsat.run(again.scenario).handovers)
    table = simsat.compare(plain, {"handover.preset": ["none", "3gpp"]})
    assert table["availability"].to_list() == [1, simsat.statistics(run).overall["availability"][0]]
    assert table["availability"][1] < 1


def test_the_defaults_that_release_0_2_stored_warn():
    stored = {"interruption_s": 0, "reattach_s": 0, "ping_pong_s": 10, "measurement_error_db": 0}
    with pytest.warns(simsat.SimsatWarning, match="simsat 0.2 stored"):
        set_up(tiny({"handover": stored}).with_settings(PRESET))


def test_limits_of_the_users_fit_with_the_presets():
    assert tiny(PRESET | {"handover.failure_sinr_db": -3}).handover.recovery_sinr_db == -1
    assert tiny(PRESET | {"handover.recovery_sinr_db": -5}).handover.failure_sinr_db == -8
    with pytest.raises(simsat.InputError, match="recovery_sinr_db is below"):
        tiny(PRESET | {"handover.recovery_sinr_db": -9})


def test_rach_less_warns_where_it_changes_nothing():
    with pytest.warns(simsat.SimsatWarning, match="rach_less shortens only"):
        set_up(tiny({"handover.rach_less": True}))


@pytest.mark.parametrize(
    ("terminal", "handover", "fixed_s", "round_trips", "slew_deg_s"),
    [
        ({}, {}, 0.072, 2, math.inf),
        ({}, {"rach_less": True}, 0.052, 1, math.inf),
        ({}, {"interruption_s": 0.3}, 0.3, 0, math.inf),
        ({"antenna": {"kind": "flat_panel", "diameter_m": 1}}, {}, 0.132, 2, math.inf),
        ({"antenna": {"kind": "dish", "diameter_m": 1}}, {}, 0.072, 2, 22.5),
        ({"pointing": {"slew_deg_s": 5}}, {"interruption_s": 0.3}, 0.3, 0, 5),
    ],
)
def test_the_interruption_by_hand(terminal, handover, fixed_s, round_trips, slew_deg_s):
    settings = {f"terminal.{key}": value for key, value in terminal.items()}
    scenario = equator(PAIR, 200, settings, preset="3gpp", **handover)
    events = simsat.run(scenario, policy=Scripted(b={150: 1})).handovers.collect()
    t_s, found_s = events.select("t_s", "interruption_s").row(1)
    angle_deg = 180 - elevation_deg(t_s) - elevation_deg(t_s - 301)
    delay_s = round_trips * 2 * range_km(t_s - 301) / LIGHT_KM_S
    assert len(events) == 2
    assert found_s == pytest.approx(fixed_s + delay_s + angle_deg / slew_deg_s, abs=1e-6)


def test_a_dish_does_not_turn_between_the_beams_of_one_satellite():
    settings = {"terminal.antenna": {"kind": "dish", "diameter_m": 1}, "terminal.count": 1}
    settings |= {"simulation.duration_s": 12, "output.tables": "handovers"}
    events = simsat.run(simsat.Scenario.from_file("mobility", settings)).handovers.collect()
    assert set(events["event"][1:]) == {"handover"}
    assert events["interruption_s"][1:].to_numpy() == pytest.approx(0.072 + 0.008, abs=2e-4)


@pytest.mark.parametrize(("carrier_hz", "wait_s"), [(2e9, 1.545), (2.1e9, 2.945)])
def test_re_establishment_takes_longer_on_another_carrier(carrier_hz, wait_s):
    settings = {"channel.frequencies_hz": [2e9, 2.1e9], "constellation.a.frequencies_hz": 2e9}
    settings["constellation.b.frequencies_hz"] = carrier_hz
    rules = {"policy": "sticky", "failure_uplink_snr_db": -99}
    rules["failure_sinr_db"] = float(snr_db(200.5))
    scenario = equator(PAIR, 330, settings, preset="3gpp", measurement_error_db=0, **rules)
    _, failure, attach = simsat.run(scenario).handovers.select("t_s", "reason").collect().rows()
    assert (failure[1], attach[1]) == ("radio_link", "failure")
    assert attach[0] - failure[0] == pytest.approx(wait_s)


@pytest.mark.parametrize(("carrier_hz", "averaging_s"), [(2e9, 0.2), (20e9, 0.4)])
def test_a_short_period_does_not_average_the_error_away(carrier_hz, averaging_s):
    """After a filter of weight a, √(a / (2 − a)) of independent errors is left."""
    left = {}
    for period_s in (0.01, averaging_s):
        settings = {"channel.frequencies_hz": carrier_hz, "output.tables": "handovers"}
        settings["handover.measurement_error_db"] = 1
        scenario = equator({"a": 200.0}, 400, settings, measurement_period_s=period_s)
        seen = []

        class Listener(simsat.Policy):
            def score(self, sky, seen=seen):
                seen.append(sky.rsrp_dbm + 20 * np.log10(sky.range_m))
                return sky.elevation_deg

        simsat.run(scenario, policy=Listener())
        error_db = max(seen, key=len)
        kept = 0.5 ** (period_s / 0.2)
        kernel = (1 - kept) * kept ** np.arange(round(2 / period_s))
        left[period_s] = np.convolve(error_db, kernel, "valid").std()
    weight = 1 - 0.5 ** (averaging_s / 0.2)
    assert left[averaging_s] == pytest.approx(math.sqrt(weight / (2 - weight)), rel=0.1)
    assert left[0.01] == pytest.approx(left[averaging_s], rel=0.2)
