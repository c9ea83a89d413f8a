"""Time this checkout beside another release of simsat, which a second interpreter has installed."""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial

import workloads
from measure import machine, python, spread, timed

import simsat


def run(scenario: simsat.Scenario) -> Callable[[], object]:
    return partial(simsat.run, scenario)


def with_cirs(scenario: simsat.Scenario) -> Callable[[], object]:
    def work() -> object:
        done = simsat.run(scenario)
        return [len(done.cir(terminal).t_s) for terminal in done.terminals["terminal"]]

    return work


def to_folder(scenario: simsat.Scenario) -> Callable[[], object]:
    def work() -> None:
        with tempfile.TemporaryDirectory() as folder:
            simsat.run(scenario, folder)

    return work


def own_positions() -> Callable[[], object]:
    drop = simsat.drops(1, elevation_deg=60, samples=100_000, speed_m_s=15, model="free_space")
    antennas = {"terminal_antenna": workloads.DUAL, "satellite_antenna": workloads.DUAL}
    given = drop.t_s, drop.terminal_ecef_m[0], drop.satellite_ecef_m[0]
    return partial(simsat.Channel(environment="urban", state="los", **antennas).cir, *given)


def a3(duration_s: float, settings: dict[str, object]) -> Callable[[], object]:
    cars = workloads.cars(10, duration_s, ["handovers"])
    return run(cars.with_settings({"handover.policy": "a3"} | settings))


def episodes() -> Callable[[], object]:
    env = simsat.rl.HandoverEnv(workloads.town(1, workloads.DAY_S), episode_s=600)

    def work() -> None:
        for seed in range(5):
            env.reset(seed=seed)
            for step in range(600):
                env.step(int(step % 10 == 0))

    return work


def first_run() -> None:
    """`-P` keeps a checkout in the current folder from standing in for the other release."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as folder:
        python("-P", "-m", "simsat", "run", "drive", "--out", folder, NUMBA_CACHE_DIR=cache)


# Those that `speed.py` has too are its work, made shorter.
ROWS: dict[str, Callable[[], Callable[[], object]]] = {
    "terminals": lambda: run(workloads.crowd(2000, 60.0)),
    "dish": lambda: run(workloads.dish_among(6)),
    "dish_4x": lambda: run(workloads.dish_among(24)),
    "dense": lambda: with_cirs(workloads.driving(1, 100.0, 1e-3)),
    "channel": own_positions,
    "renewed": lambda: with_cirs(workloads.driving(20, 1800.0, 1.0)),
    "array": lambda: with_cirs(workloads.driving(1, 5.0, 1e-3, workloads.ARRAY)),
    "drops": lambda: partial(simsat.drops, 30_000, parameters="tr38811"),
    "series": lambda: partial(simsat.drops, 300, samples=1000, speed_m_s=15, parameters="tr38811"),
    "passes": lambda: run(workloads.geometry(100, 14_400.0, ["passes"])),
    "links": lambda: to_folder(workloads.geometry(100, 7200.0, workloads.GEOMETRY_TABLES)),
    "beams": lambda: run(workloads.beams(60, 30.0)),
    "competition": lambda: run(workloads.town(300, 120.0)),
    "a3": lambda: a3(12_000.0, {}),
    "a3_dish": lambda: a3(600.0, workloads.KA_DISH),
    "mobility": lambda: run(workloads.cells_in_demand(1600)),
    "environment": episodes,
    "first_run": lambda: first_run,
}


def serve() -> None:
    """Answer each row's name on standard input with the seconds that its work takes."""
    warnings.simplefilter("ignore", simsat.SimsatWarning)
    last, work = "", None
    for name in map(str.strip, sys.stdin):
        if name != last or work is None:
            last, work = name, ROWS[name]()
            work()  # compiles
        print(timed(work).wall_s, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="an interpreter that has the other release")
    parser.add_argument("rows", nargs="*", help=f"by default all: {', '.join(ROWS)}")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    apart = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    print(f"{machine()}; the median and range of {given.rounds} rounds")
    with (
        subprocess.Popen([sys.executable, __file__, "--serve"], **pipes) as ours,
        subprocess.Popen([given.python, __file__, "--serve"], env=apart, **pipes) as theirs,
    ):

        def seconds(server: subprocess.Popen, name: str) -> float:
            print(name, file=server.stdin, flush=True)
            return float(server.stdout.readline())

        for name in given.rows or ROWS:
            rounds = [(seconds(ours, name), seconds(theirs, name)) for _ in range(given.rounds)]
            ratios, times_s = [old / new for new, old in rounds], [new for new, _ in rounds]
            print(f"{name:12} {spread(ratios)} × as fast, in {spread(times_s)} s", flush=True)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
