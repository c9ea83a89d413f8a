"""Starlink beside a measured drive: `python -m tests.engine.autobahn_drive`.

The measurements are those of Laniewski, Lanfer and Aschenbruck (IEEE OJ-COMS, 2025), which the
project does not hold. The element sets are three months younger, so the drive moves to their day.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import simsat

FOLDER = Path(__file__).parents[3] / "shared" / "starlink"
PERCENTS = (1, 10, 50, 90, 99)
RATES = {"downlink_bit_s": "download_mbit_s", "uplink_bit_s": "upload_mbit_s"}


def scenario(duration_s):
    tables = simsat.Scenario.from_file("two_operators").to_dict()
    shell, car = tables["constellation"][0], tables["terminal"][0]
    del shell["preset"]
    tables["constellation"] = shell | {
        "kind": "file",
        "path": FOLDER / "starlink_2024-07-17.tle.gz",
    }
    own = {key: car[key] for key in ("name", "environment", "radio")}
    tables["terminal"] = own | {
        "track": FOLDER / "autobahn.csv",
        "connections": car["connections"][:1],
    }
    tables["simulation"] |= {"start": "2024-07-17T16:23:00Z", "duration_s": duration_s}
    return simsat.Scenario.from_dict(tables)


def show(label, values):
    print(f"{label:28}", np.percentile(values, PERCENTS).round())


if __name__ == "__main__":
    measured = pl.read_csv(FOLDER / "autobahn.csv", try_parse_dates=True)
    seconds = (measured["time_utc"] - measured["time_utc"][0]).dt.total_seconds()
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        run = simsat.run(scenario(seconds.max() + 1))
        trace = pl.read_csv(simsat.export(run, Path(folder) / "drive.csv", layout="network"))
    # As iperf3 reports them: the bits of each second that was measured.
    trace = trace.filter(pl.col("t_s").cast(int).is_in(seconds.implode()))
    each = trace.group_by(pl.col("t_s").floor()).agg((pl.col(*RATES) * pl.col("duration_s")).sum())
    print(f"{'Percentiles':28}", PERCENTS)
    for simulated, real in RATES.items():
        show(f"measured {real}", measured[real].drop_nulls())
        show(f"simulated {real}", each[simulated] / 1e6)
    show("simulated round trip, ms", 1e3 * trace["rtt_s"].drop_nulls())
