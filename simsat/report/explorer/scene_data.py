"""What the page's script draws the sky plot and the map from."""

from typing import Any

import numpy as np
import polars as pl

from simsat.geometry.land import coastlines
from simsat.report.explorer.packing import floats
from simsat.report.explorer.scene import Scene
from simsat.report.span import Span
from simsat.results.run import Run

_MOST_NEIGHBOURS = 2000


def world_data(run: Run) -> dict[str, Any]:
    """What the maps of all terminals share. `coasts` has each ring's points up to its end."""
    terminals, rings = run.terminals, coastlines()
    terminals = terminals.gather_every(len(terminals) // _MOST_NEIGHBOURS + 1)
    return {
        "terminals": _places(terminals) | {"name": terminals["terminal"].to_list()},
        "coasts": np.concatenate(rings).astype(np.float32).ravel(),
        "coast_ends": np.cumsum([ring.size for ring in rings], dtype=np.int32),
    }


def scene_data(span: Span, scene: Scene) -> dict[str, Any]:
    names = scene.rows["satellite"].unique(maintain_order=True)
    frames, rows = scene.frames, scene.rows

    def index(satellite: pl.Series) -> np.ndarray:
        codes = satellite.cast(pl.Enum(names)).to_physical()
        return codes.cast(pl.Int32).fill_null(-1).to_numpy()

    # In hundredths of a degree, or about a kilometre, at half the size.
    hundredths = {
        name: (100 * rows[name]).round().cast(kind).to_numpy()
        for name, kind in (
            ("azimuth_deg", pl.UInt16),
            *((name, pl.Int16) for name in ("elevation_deg", "latitude_deg", "longitude_deg")),
        )
    }
    return {
        "own_name": span.terminal,
        "names": names.to_list(),
        "t_s": frames["t_s"].to_numpy(),
        "terminal": _places(frames),
        "serving": index(frames["satellite"]),
        "beam": frames["beam"].cast(pl.Int16).fill_null(-1).to_numpy(),
        "los": frames["los"].cast(pl.Int8).fill_null(-1).to_numpy(),
        "first_row": np.searchsorted(rows["frame"], np.arange(len(frames) + 1)).astype(np.int32),
        "satellite": index(rows["satellite"]),
        "hundredths": hundredths,
        "range_km": (rows["range_m"] / 1e3).round().clip(1, 65535).cast(pl.UInt16).to_numpy(),
        "beams": scene.beams,
        "lowest_deg": span.mask.lowest_deg,
        "mask_deg": span.mask.elevation_deg(np.linspace(0.0, 360.0, 721)).astype(np.float32),
    }


def _places(table: pl.DataFrame) -> dict[str, np.ndarray]:
    return {name: floats(table[name]) for name in ("latitude_deg", "longitude_deg")}
