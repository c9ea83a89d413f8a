"""Check that memory is flat, and that time is linear in the duration and in the terminals."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import workloads
from measure import Cost, machine, python, spread, timed, verdict

import simsat

STATISTICS = """
import sys, simsat
simsat.statistics(simsat.open_run(sys.argv[1])).overall
"""


def life_of_a_run(days: float) -> dict[str, Cost]:
    """The bundled drive, and then what a user does with it, each in a process of its own."""
    command = partial(python, "-m", "simsat")
    with tempfile.TemporaryDirectory() as scratch:
        run, length = Path(scratch, "run"), f"simulation.duration_s={days * workloads.DAY_S}"
        return {
            "run": command("run", "drive", "--out", run, "--set", length),
            "fit": command("fit", run),
            "statistics": python("-c", STATISTICS, run),
            "export": command("export", run, "--out", Path(scratch, "cir.h5")),
        }


def memory() -> None:
    life_of_a_run(0.05)  # compiling has a peak of its own
    short, long = life_of_a_run(3), life_of_a_run(30)
    for step, before in short.items():
        after = long[step]
        flat = after.result < min(1.2 * before.result, 1000.0)
        print(
            f"{step:10} 3 days {before.result:4.0f} MB {before.wall_s:5.1f} s   "
            f"30 days {after.result:4.0f} MB {after.wall_s:5.1f} s   "
            f"within 20 % and under 1 GB: {verdict(flat)}"
        )


def write(scenario: simsat.Scenario) -> int:
    """The bytes that it writes."""
    with tempfile.TemporaryDirectory() as folder:
        simsat.run(scenario, folder)
        return sum(path.stat().st_size for path in Path(folder).rglob("*.parquet"))


def linearity() -> None:
    kinds: dict[str, tuple[Callable[[int, float], simsat.Scenario], float]] = {
        "geometry": (partial(workloads.geometry, tables=workloads.GEOMETRY_TABLES), 3600.0),
        "budget": (partial(workloads.cars, tables=workloads.GEOMETRY_TABLES), 1800.0),
        "paths": (partial(workloads.cars, tables=[*workloads.GEOMETRY_TABLES, "paths"]), 300.0),
    }
    for name, (scenario, duration_s) in kinds.items():
        write(scenario(2, 60.0))
        sizes = (100, duration_s), (100, 10 * duration_s), (1000, duration_s)
        rounds = [[timed(partial(write, scenario(*size))) for size in sizes] for _ in range(3)]
        longer, more = (spread([r[k].wall_s / r[0].wall_s for r in rounds]) for k in (1, 2))
        days = 1000 * duration_s / workloads.DAY_S
        print(
            f"{name:10} against 100 terminals for {duration_s:.0f} s, 10× the duration takes "
            f"{longer}× and 10× the terminals {more}×; a terminal's day costs "
            f"{spread([r[2].cpu_s / days for r in rounds])} core-seconds and "
            f"{rounds[0][2].result / days / 1e6:.1f} MB"
        )


def main() -> None:
    parts = {"memory": memory, "linearity": linearity}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default both")
    chosen = parser.parse_args().part
    print(machine())
    for name in [chosen] if chosen else parts:
        parts[name]()


if __name__ == "__main__":
    main()
