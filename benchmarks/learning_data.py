"""The cost of channel matrices against single links, and of ten times the dataset."""

import argparse
import statistics
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from measure import machine, python, spread, timed, verdict

import simsat

USERS = {
    "simulation.duration_s": 2,
    "terminal.count": 100,
    "terminal.environment": "urban",
    "terminal.speed_m_s": 14,
    "channel.parameters": "jaeckel",
    "channel.multipath": True,
    "link.uplink_interference": False,
    "output.tables": ["handovers"],
}
EXPORT = """
import sys, time, simsat
run, options = simsat.open_run(sys.argv[1]), dict(layout="windows", compensate=True, shard_mb=100)
options |= dict(subcarriers=16, snr_db=20, frequency_error_hz=50, validation_share=0.1)
simsat.export(run, sys.argv[2] + "/warm.h5", end_s=1, **options)
began_s = time.process_time()
simsat.export(run, sys.argv[2] + "/windows.h5", **options)
open(sys.argv[2] + "/cpu_s", "w").write(str(time.process_time() - began_s))
"""


def matrices(rounds: int) -> None:
    """The single links are those of the same call, under a satellite with no beams."""
    table = simsat.Scenario.from_file("tr38821", USERS).to_dict()
    table["constellation"][0]["beams"] = {"interferer_tiers": 0}
    beamed = simsat.run(simsat.Scenario.from_dict(table))
    del table["constellation"][0]["beams"]
    single = simsat.run(simsat.Scenario.from_dict(table))
    assert beamed.matrix(1.0).coefficients.shape[1:4] == (100, 1, 19)
    for count, interval_s in ((1, 1e-3), (14, 1e-3 / 14), (100, 1e-2), (100, 1e-3)):
        t_s = 0.6 + np.arange(count) * interval_s
        jobs = [partial(run.matrix, t_s) for run in (beamed, single)]
        costs = [[timed(job).cpu_s for job in jobs] for _ in range(1 + rounds)][1:]
        ratios = [many / one for many, one in costs]
        print(
            f"100 users, 19 beams, {count} times {interval_s * 1e3:.3g} ms apart: "
            f"{spread([1e3 * each for each, _ in costs])} ms, {spread(ratios)}× the single links   "
            f"at most 3: {verdict(statistics.median(ratios) <= 3)}"
        )


def datasets(rounds: int) -> None:
    """Each export has a process of its own, for its peak memory. Start-up is not timed.

    An export holds one part of the run at a time, so the smaller run fills a whole part too.
    """
    with tempfile.TemporaryDirectory() as scratch:
        found = {}
        for size in (1, 10):
            run = Path(scratch, f"run{size}")
            settings = "--set=terminal.count=10", f"--set=simulation.duration_s={size * 600}"
            python("-m", "simsat", "run", "dataset", "--out", run, *settings)
            for _ in range(rounds):
                with tempfile.TemporaryDirectory() as out:
                    peak_mb = python("-c", EXPORT, run, out).result
                    written_mb = (
                        sum(path.stat().st_size for path in Path(out).glob("windows*")) / 1e6
                    )
                    cpu_s = float(Path(out, "cpu_s").read_text())
                found.setdefault(size, []).append((cpu_s, peak_mb, written_mb))
    small, large = (np.median(each, axis=0) for each in found.values())
    for cpu_s, peak_mb, written_mb in (small, large):
        print(
            f"{written_mb:,.0f} MB of windows: {cpu_s:.1f} CPU s, with a peak of {peak_mb:.0f} MB"
        )
    longer, more, _ = large / small
    print(f"{longer:.1f}× the time   at most 12: {verdict(longer <= 12)}")
    print(f"{more:.2f}× the memory   within 20 %: {verdict(more <= 1.2)}")


def main() -> None:
    parts = {"datasets": datasets, "matrices": matrices}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default both")
    parser.add_argument("--rounds", type=int, default=5)
    given = parser.parse_args()
    warnings.simplefilter("ignore", simsat.SimsatWarning)
    print(machine())
    for name in [given.part] if given.part else parts:
        parts[name](given.rounds)


if __name__ == "__main__":
    main()
