"""Stepping through a run, and steering it."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import InputError, Simulation
from tests.handover.handover_cases import equator, events
from tests.scenarios import CAR, tiny

PAIR = {"a": 0.0, "b": 301.0}
CROWD = {"name": "u", "count": 3, "region": {"latitude_deg": [47, 49], "longitude_deg": [10, 13]}}
COSTS = {"handover.preparation_s": 1.5, "handover.interruption_s": 0.05}


def by_rule(simulation, column):
    while not simulation.done:
        seen = simulation.observe([column]).filter("usable")
        best = seen.filter(pl.col(column) == pl.col(column).max().over("terminal"))
        simulation.step(
            {name: cell for name, *cell in best["terminal", "satellite", "beam"].rows()}
        )
    return simulation.result()


def assert_same(run, other):
    for table in run.tables:
        assert_frame_equal(getattr(run, table), getattr(other, table), check_exact=True)


def test_stepping_with_a_rule_equals_the_built_in_policy():
    scenario = tiny(
        COSTS | {"simulation.block_s": 170, "simulation.duration_s": 400}, terminal=CROWD
    )
    stepped = by_rule(
        Simulation(scenario.with_settings({"handover.policy": "sticky"})), "elevation_deg"
    )
    assert stepped.handovers.filter(event="handover").collect().height >= 3
    assert_same(stepped, simsat.run(scenario))


def test_commands_between_beams_fail_as_a_policys_do():
    settings = {
        "handover.policy": "strongest",
        "handover.time_to_trigger_s": 0,
        "terminal.ue.count": 3,
    }
    settings |= {"handover.measurement_period_s": 0.2, "handover.preparation_s": 1.2}
    scenario = simsat.Scenario.from_file("mobility", settings | {"simulation.duration_s": 15})
    stepped = by_rule(Simulation(scenario, 0.2), "rsrp_dbm")
    assert {"policy", "command"} <= set(stepped.handovers.collect()["reason"])
    # A program has no entering condition, so only its requests give a failed link a target.
    aims = pl.when(pl.col("reason") != "radio_link").then(pl.col("target", "target_beam"))
    run = simsat.run(scenario)
    assert_frame_equal(*(each.handovers.with_columns(aims) for each in (stepped, run)))
    assert_frame_equal(stepped.links, run.links, check_exact=True)


def test_a_terminal_left_out_stays_and_one_not_steered_follows_the_policy():
    scenario = tiny({"channel.model": "none"}, terminal=[CAR, CAR | {"name": "free"}])
    simulation = Simulation(scenario, 50, terminals=["car"])
    while not simulation.done:
        simulation.step()
    table = simulation.result().handovers.collect()
    for name, policy in (("car", "sticky"), ("free", "highest_elevation")):
        alone = simsat.run(scenario.with_settings({"handover.policy": policy})).handovers.collect()
        assert_frame_equal(table.filter(terminal=name), alone.filter(terminal=name))


def test_candidates_show_the_power_with_the_antenna_turned_to_them():
    dish = CAR | {"antenna": {"kind": "dish", "diameter_m": 2}, "pointing": "track"}
    scenario = tiny({"simulation.duration_s": 2, "output.tables": "links"}, terminal=dish)
    simulation = Simulation(scenario)
    seen = simulation.observe()
    assert len(seen) > 2 and not seen["serving"].any()
    for satellite, rsrp_dbm in seen["satellite", "rsrp_dbm"].rows():
        simulation.restart()
        simulation.step({"car": satellite})
        assert simulation.observe().filter("serving")["satellite", "load"].rows() == [
            (satellite, 1)
        ]
        simulation.step()
        assert simulation.result().links.collect()["rsrp_dbm"][0] == pytest.approx(rsrp_dbm)


def test_a_command_takes_its_time_and_none_is_taken_meanwhile(tmp_path):
    simulation = Simulation(equator(PAIR, 8, preparation_s=1.5, interruption_s=1), 1)
    commands, free, outcomes = {1: "b", 2: "a", 3: "a"}, [], []
    while not simulation.done:
        free.append(simulation.observe()["free"][0])
        simulation.step({"site": commands.get(simulation.t_s)})
        outcomes.append(simulation.outcome("site"))
    run = simulation.result(tmp_path)
    (_, (t_s, *handover)) = events(simsat.open_run(run.folder))
    assert handover == ["handover", "a", "b", "policy"] and t_s == pytest.approx(2.5067, abs=1e-4)
    assert free == [True, True, False, False, True, True, True, True]
    np.testing.assert_allclose(
        [each.served_share for each in outcomes[1:5]], [1, t_s - 2, 3 - t_s, 1]
    )
    assert [each.handovers for each in outcomes] == [0, 0, 1, 0, 0, 0, 0, 0]


def test_a_restart_with_a_seed_is_the_scenario_with_that_seed():
    scenario = tiny(
        {"simulation.duration_s": 20, "handover.measurement_error_db": 1}, terminal=CROWD
    )
    simulation = Simulation(scenario)
    simulation.restart(seed=5)
    other = Simulation(scenario.with_settings({"simulation.seed": 5}))
    assert_frame_equal(simulation.observe(), other.observe())
    assert not simulation.observe().equals(Simulation(scenario).observe())


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: s.step({"sit": "a"}), "no terminal 'sit'.*'site'"),
        (lambda s: s.step({"site": "c"}), "does not have 'c' in view"),
        (lambda s: s.step({"site": ("a", 3)}), "in view"),
        (lambda s: s.step({"site": 0}), "no command"),
        (lambda s: s.step("a"), "as a dict"),
        (lambda s: s.observe(["elevation"]), "none of .*elevation_deg"),
        (lambda s: s.result(), "Step until it is done"),
        (lambda s: s.restart(start_s=9), "start_s < end_s"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(act, message):
    simulation = Simulation(equator(PAIR, 1))
    with pytest.raises(InputError, match=message):
        act(simulation)
    simulation.step({"site": "b"})
    assert events(simulation.result()) == [(0.0, "attach", None, "b", "start")]
    with pytest.raises(InputError, match="is done"):
        simulation.step()


def test_a_steered_run_warns_of_excess_gain_and_is_not_resumed(tmp_path):
    scenario = tiny({"channel.state": "nlos", "output.tables": "links"})
    simulation = Simulation(scenario, 5.0, terminals=0)
    with pytest.warns(simsat.SimsatWarning, match="has served blocked links"):
        by_rule(simulation, "rsrp_dbm")
        simulation.result(tmp_path)
    with pytest.raises(InputError, match="a Simulation steered it"):
        simsat.run(scenario, tmp_path, resume=True)


def test_observe_may_be_asked_for_a_column_that_it_always_gives():
    seen = Simulation(equator(PAIR, 1)).observe(["load", "range_m"])
    assert seen.columns[-2:] == ["free", "range_m"]
