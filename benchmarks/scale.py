"""Many terminals on a local Dask cluster: its memory and cost, and its result beside one process.

Each run has a process of its own. Memory is the peak of the largest of it and its workers.
It grows until the shards are full, which takes about 256 terminals for each worker.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import polars as pl
import workloads
from measure import Cost, machine, python, verdict

import simsat

TABLES = ["service_spans", "handovers"]
_LARGE_TERMINAL_S = 100_000 * workloads.DAY_S


def run(folder: str, terminals: int, duration_s: float, workers: int) -> None:
    """With no `workers`, in this process."""
    warnings.simplefilter("ignore", simsat.SimsatWarning)
    scenario = workloads.crowd(terminals, duration_s).with_settings({"output.tables": TABLES})
    if not workers:
        simsat.run(scenario, folder)
        return
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    only_loopback = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with LocalCluster(n_workers=workers, scheduler_kwargs=only_loopback, **local) as cluster:
        simsat.run(scenario, folder, scheduler=cluster.scheduler_address)


def digest(folder: Path, table: str) -> tuple[int, ...]:
    """The count of rows and the sum of their hashes, which no order of the rows changes."""
    rows = getattr(simsat.open_run(folder), table).with_columns(
        pl.col(pl.Categorical, pl.Enum).cast(pl.String)
    )
    hashes = pl.struct(pl.all()).hash() // 2**32
    return rows.select(pl.len(), hashes.sum().alias("hash")).collect(engine="streaming").row(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terminals", type=int, default=10_000)
    parser.add_argument("--duration-s", type=float, default=3600.0)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    count, duration_s = given.terminals, given.duration_s
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:

        def measured(name: str, terminals: int, workers: int) -> Cost:
            arguments = Path(scratch, name), terminals, duration_s, workers
            cost = python(__file__, "--run", *arguments, SIMSAT_THREADS="1")
            print(
                f"{name:8} {terminals:7,} terminals for {duration_s:,.0f} s: {cost.wall_s:,.0f} s, "
                f"{cost.cpu_s:,.0f} core-seconds, {cost.result:,.0f} MB",
                flush=True,
            )
            return cost

        python(__file__, "--run", Path(scratch, "compiled"), 2, 60.0, 0)
        few = max(count // 4, 1)
        quarter, whole = (
            measured(*each, given.workers) for each in (("quarter", few), ("cluster", count))
        )
        measured("alone", count, 0)
        print(
            f"memory within 20 % of the quarter's: {verdict(whole.result < 1.2 * quarter.result)}"
        )
        for table in TABLES:
            ours, alone = (digest(Path(scratch, name), table) for name in ("cluster", "alone"))
            print(f"{table}: {ours[0]:,} rows, the same as one process: {verdict(ours == alone)}")
        stored = sum(path.stat().st_size for path in Path(scratch, "cluster").rglob("*.parquet"))
    each_s = whole.cpu_s / (count * duration_s)
    print(
        f"100,000 terminals for a day: {each_s * _LARGE_TERMINAL_S / 3600:,.0f} core-hours and "
        f"{stored / (count * duration_s) * _LARGE_TERMINAL_S / 1e9:,.0f} GB"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        run(sys.argv[2], int(sys.argv[3]), float(sys.argv[4]), int(sys.argv[5]))
    else:
        main()
