"""The serving link's power over excess delay and time."""

import numpy as np

from simsat._numba.threads import batch_size
from simsat.array_types import Floats
from simsat.report.span import NothingToPlot, Span, bin_of, divided
from simsat.results.list_columns import list_matrix

RANGE_DB = 60.0
"""How far below its peak a profile or a spectrum is drawn."""
PATH_ROW_BYTES = 8192
# Excess delays from 1 ns to 1 ms. The outermost bins also take what lies beyond them.
_PER_DECADE, _DELAYS = 12, 72
DELAY_EDGES_NS = 10.0 ** (np.arange(_DELAYS + 1) / _PER_DECADE)


def delay_profile_db(span: Span, frequency_hz: float, edges_s: Floats) -> np.ma.MaskedArray:
    """(1 + delay, time): the paths' mean gain in each bin. Row 0 is the direct path's."""
    gain, samples = np.zeros((1 + _DELAYS, len(edges_s) - 1)), np.zeros(len(edges_s) - 1)
    for batch in span.serving("paths", ["power", "delay_s"], [frequency_hz]):
        for rows in batch.iter_slices(batch_size(PATH_ROW_BYTES)):
            at = bin_of(edges_s, rows["t_s"])
            decades = np.log10(np.maximum(list_matrix(rows["delay_s"]) * 1e9, 1.0))
            row = 1 + np.minimum((decades * _PER_DECADE).astype(int), _DELAYS - 1)
            row[:, 0] = 0
            cell = (row * len(samples) + at[:, None]).ravel()
            np.add.at(gain.reshape(-1), cell, list_matrix(rows["power"]).ravel().astype(float))
            np.add.at(samples, at, 1.0)
    if not samples.any():
        raise span.unserved()
    return decibels(divided(gain, samples))


def delays_shown(gain_db: np.ma.MaskedArray) -> tuple[int, int]:
    """Indices into `DELAY_EDGES_NS` that enclose a profile's power, and at least two decades."""
    used = np.flatnonzero((gain_db[1:] > gain_db.max() - RANGE_DB).filled(False).any(axis=1))
    lowest, highest = (int(used[0]), int(used[-1]) + 1) if len(used) else (0, _DELAYS)
    return min(lowest, max(highest - 25, 0)), highest


def decibels(gain: Floats) -> np.ma.MaskedArray:
    """Gains in dB, masked where there is no power or no sample."""
    if not (gain > 0).any():
        raise NothingToPlot("the link carries no power")
    return 10.0 * np.ma.log10(np.nan_to_num(gain))
