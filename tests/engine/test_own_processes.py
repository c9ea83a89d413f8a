"""A user's simpy processes on the run's clock."""

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

import simsat
from simsat import InputError, Simulation
from simsat.handover.clock import Clock, Step
from tests.engine.execution.long_runs import assert_same_tables
from tests.scenarios import tiny

# Full cells and failures give a terminal several events at one instant.
CROWD = {"terminal.count": 12, "constellation.capacity": 1, "simulation.duration_s": 15}


def listen(simulation, terminal):
    heard = []

    def application(env):
        while True:
            row = yield simulation.next_event(terminal)
            heard.append((env.now, row))

    simulation.env.process(application(simulation.env))
    return heard


@pytest.mark.parametrize("block_s", [None, 2.5])
def test_processes_hear_every_row_of_handovers_at_its_time(block_s):
    scenario = simsat.Scenario.from_file("mobility", CROWD | {"simulation.block_s": block_s})
    run = simsat.run(scenario)
    rows = run.handovers.collect()
    assert rows.select("terminal", "t_s").is_duplicated().any()
    simulation = Simulation(scenario, terminals=[])
    heard = {
        name: [listen(simulation, name) for _ in range(2)] for name in run.terminals["terminal"]
    }
    simulation.env.run(until=15)
    for name, (first, second) in heard.items():
        own = rows.filter(terminal=name).sort("t_s", maintain_order=True).to_dicts()
        assert first == second == [(row["t_s"], row) for row in own]
    assert simulation.done
    assert simulation.result().handovers.collect().equals(rows)


def test_running_and_stepping_in_any_mix_give_the_same_run():
    scenario = tiny({"handover.interruption_s": 0.3})
    simulation, times_s = Simulation(scenario, 7.0, terminals=[]), []
    for until_s in (0.1, 21.0, 100.3):
        simulation.env.run(until=until_s)
        times_s.append(simulation.t_s)
        simulation.step()
        times_s.append(simulation.env.now)
    assert times_s == [7, 14, 21, 28, 105, 112]
    simulation.env.run()
    assert_same_tables(simulation.result(), simsat.run(scenario))


def test_a_process_runs_beside_steering_and_sees_the_commanded_handover():
    simulation = Simulation(tiny({"simulation.duration_s": 5}))
    heard = listen(simulation, "car")
    simulation.env.run(until=1.5)
    lowest = simulation.observe().sort("elevation_deg")["satellite"][0]
    simulation.step({"car": lowest})
    assert [(t_s, row["event"]) for t_s, row in heard] == [(0, "attach"), (2, "handover")]
    assert heard[1][1]["target"] == lowest


def test_mistakes_are_explained():
    simulation = Simulation(tiny(), terminals=[])
    with pytest.raises(InputError, match=r"no terminal 'cat'.*car"):
        simulation.next_event("cat")
    with pytest.raises(InputError, match="No terminal is steered"):
        simulation.observe()

    def stepper(env):
        yield env.timeout(2.5)
        simulation.step()

    simulation.env.process(stepper(simulation.env))
    with pytest.raises(InputError, match="A process cannot step"):
        simulation.env.run(until=5)


@seed(25)
@given(st.lists(st.tuples(st.floats(0, 1), st.floats(1, 1e7)), min_size=1, max_size=5))
def test_the_clock_wakes_at_the_exact_time_and_in_order_of_place(pairs):
    clock, woken, end_s = Clock(), [], pairs[0][1]

    def sleeper(place, first_s):
        for t_s in (first_s, end_s):
            yield from clock.wait(t_s, Step.SET, place)
        woken.append((clock.now, place))

    for place in np.random.default_rng(0).permutation(len(pairs)).tolist():
        clock.process(sleeper(place, pairs[place][0] * 0.99))
    clock.run()
    assert woken == [(end_s, place) for place in range(len(pairs))]
