"""A `Simulation` that is interrupted gives the same events or refuses. A copy gives the same."""

import copy
import pickle
import random
import sys

import pytest

import simsat
from simsat import InputError, Simulation
from tests.scenarios import tiny

SCENARIO = tiny({"simulation.duration_s": 4, "output.tables": ["handovers"]})


def steer(simulation):
    while not simulation.done:
        seen = simulation.candidates("car")
        simulation.step({"car": str(seen.satellite[int(simulation.t_s) % 2])})


def run_clock(simulation):
    for until_s in (1.5, 4):
        if simulation.env.now < until_s:
            simulation.env.run(until=until_s)


def events(simulation):
    return simulation.result().handovers.collect().rows()


def interrupt(action, simulation, line):
    """Ctrl-C comes before that many lines of the engine and simpy. Returns the lines counted."""
    lines = 0

    def trace(frame, event, _):
        nonlocal lines
        if not any(name in frame.f_code.co_filename for name in ("simpy", "engine", "handover")):
            return None
        if event == "line" and (lines := lines + 1) == line:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        action(simulation)
    except KeyboardInterrupt:
        pass
    finally:
        sys.settrace(before)
    return lines


@pytest.mark.parametrize("action", [steer, run_clock])
def test_ctrl_c_at_any_line_gives_the_same_events_or_a_refusal(action):
    simulation = Simulation(SCENARIO)
    lines = interrupt(action, simulation, 0)
    expected, refusals = events(simulation), 0
    for line in random.Random(32).sample(range(1, lines), 40):
        simulation.restart()
        interrupt(action, simulation, line)
        try:
            action(simulation)
            assert events(simulation) == expected, line
        except InputError as error:
            assert "was interrupted" in str(error)
            refusals += 1
    simulation.restart()
    action(simulation)
    assert refusals and events(simulation) == expected


def test_simpys_own_refusals_do_no_harm():
    simulation = Simulation(SCENARIO, terminals=[])
    with pytest.raises(ValueError, match="until"):
        simulation.env.run(until=0)
    with pytest.raises(RuntimeError, match="No scheduled events"):
        simulation.env.run(simulation.env.event())
    assert events(simulation) == simsat.run(SCENARIO).handovers.collect().rows()


@pytest.mark.parametrize("until_s", [None, 1.5, 2, 4])
def test_a_copy_stands_where_the_original_does_and_lacks_its_processes(until_s):
    simulation, heard = Simulation(SCENARIO), []

    def application():
        while True:
            heard.append((yield simulation.next_event("car")))

    simulation.env.process(application())
    simulation.step({"car": simulation.observe().sort("elevation_deg")["satellite"][0]})
    if until_s:
        simulation.env.run(until=until_s)
    count, twins = len(heard), [copy.deepcopy(simulation), pickle.loads(pickle.dumps(simulation))]
    for twin in twins:
        assert (twin.env.now, twin.t_s) == (simulation.env.now, simulation.t_s)
        assert twin.outcome("car") == simulation.outcome("car")
        steer(twin)
    assert len(heard) == count
    steer(simulation)
    assert events(twins[0]) == events(twins[1]) == events(simulation)
