"""Time simsat, beside its peers where it has any. See docs/validation/performance.md."""

import argparse
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import channel_rows as channel
import map_rows as maps
import system_rows as system
from measure import Options, Rounds, Skipped, machine, spread, verdict

import simsat


class Row(NamedTuple):
    """The first figure of each round is held against the target, by its median."""

    rounds: Callable[[Options], Rounds]
    at_least: float | None = None
    at_most: float | None = None


ROWS = {
    "dense": Row(channel.dense, 150),
    "channel": Row(channel.own_positions, 300),
    "renewed": Row(channel.renewed, 20),
    "array": Row(channel.array),
    "drops": Row(channel.drops, 5),
    "series": Row(channel.series, 6),
    "apply": Row(channel.apply, 7.68),
    "passes": Row(system.passes, 250),
    "starlink": Row(system.starlink, 15),
    "links": Row(system.links, 100),
    "beams": Row(system.beams, 1),
    "competition": Row(system.competition),
    "connections": Row(system.connections, at_most=2.5),
    "service_spans": Row(system.service_spans, at_most=5),
    "environment": Row(system.environment),
    "map_rays": Row(maps.rays, 2),
    "map_loading": Row(maps.loading, at_most=10),
    "map_run": Row(maps.runs, at_most=2),
    "first_run": Row(system.first_run, at_most=8),
}


def report(name: str, options: Options, count: int) -> None:
    row, began_s = ROWS[name], time.perf_counter()
    try:
        rounds = row.rounds(options)
        figures = [next(rounds) for _ in range(count)]
    except Skipped as reason:
        print(f"{name:13} skipped: {reason}")
        return
    rounds.close()
    columns = {unit: [each[unit] for each in figures] for unit in figures[0]}
    median, goal = statistics.median(next(iter(columns.values()))), ""
    if row.at_least is not None:
        goal = f"   at least {row.at_least:g}: {verdict(median >= row.at_least)}"
    if row.at_most is not None:
        goal = f"   at most {row.at_most:g}: {verdict(median <= row.at_most)}"
    first, *others = (f"{spread(values)} {unit}" for unit, values in columns.items())
    lines = [f"{name:13} {first}{goal}   [{time.perf_counter() - began_s:.0f} s]", *others]
    print(f"\n{'':13} ".join(lines), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"by default all: {', '.join(ROWS)}")
    parser.add_argument("--starlink", type=Path, help="a TLE file of the Starlink fleet")
    parser.add_argument("--openntn", type=Path, help="a Python interpreter that has OpenNTN 2.0")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--size", type=float, default=1.0, help="a share of the work, to try rows")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(ROWS):
        parser.error(f"no row {unknown.pop()!r}: choose from {', '.join(ROWS)}")
    if given.rounds < 1 or not 0.0 < given.size <= 1.0:
        parser.error("give at least one round, and a size above 0 and up to 1")
    warnings.simplefilter("ignore", simsat.SimsatWarning)
    print(f"{machine()}; the median and range of {given.rounds} rounds")
    for name in given.rows or ROWS:
        report(name, Options(given.size, given.starlink, given.openntn), given.rounds)


if __name__ == "__main__":
    main()
