"""Fit a file of paths, and compare it with drops of the table at uniform elevations.

python -m tests.analysis.outside.ray_traced PATHS.csv
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import polars as pl

import simsat

NAMES = ("loss_db", "k_factor_db", "delay_spread_s", "asa_deg", "esa_deg")


def medians(links):
    free_db = 20 * (4 * np.pi * pl.col("range_m") * pl.col("frequency_hz") / 299_792_458).log10()
    links = links.with_columns(loss_db=pl.col("path_loss_db") - free_db)
    return links.group_by("los").agg(pl.median(*NAMES)).sort("los").select(NAMES).to_numpy()


def shares(links):
    bands = links.group_by(band=pl.col("elevation_deg") // 20).agg(pl.mean("los"))
    return bands.sort("band")["los"].to_numpy()


def compared(path, count=6000):
    """For each carrier: the samples, and the drops as drawn and as measured on their paths."""
    samples = simsat.estimate_lsp(path)
    span_deg = samples["elevation_deg"].min(), samples["elevation_deg"].max()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        simsat.fit_lsp(samples).write_csv(table := Path(folder, "table.csv"))
        for (frequency_hz,), own in samples.group_by("frequency_hz", maintain_order=True):
            drops = simsat.drops(
                count, environment=str(table), frequency_hz=frequency_hz, elevation_deg=span_deg
            )
            links = drops.labels.select("frequency_hz", "range_m", "elevation_deg", "los")
            paths = drops.paths.join(links.with_row_index("drop"), "drop")
            drawn = drops.labels.with_columns(pl.col("path_loss_db") - pl.col("shadow_fading_db"))
            yield frequency_hz, own, drawn, simsat.estimate_lsp(paths)


if __name__ == "__main__":
    np.set_printoptions(precision=2, suppress=True)
    for frequency_hz, *frames in compared(sys.argv[1]):
        print(f"{frequency_hz / 1e9:g} GHz: NLOS and LOS medians of {NAMES}, and LOS shares")
        for label, frame in zip(("samples", "drawn", "paths"), frames, strict=True):
            print(f"  {label:8}", *medians(frame) * [1, 1, 1e9, 1, 1], shares(frame))
