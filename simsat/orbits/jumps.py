"""Where an orbit is not smooth, so that an ephemeris cannot follow it.

SGP4 jumps where it changes its formulas: as an inclination passes 0.2 rad (Lyddane's choice) or
0, and near re-entry. A table may hold a manoeuvre. Eighth differences show such places, and the
error of interpolation is then measured there.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from simsat._numba.threads import batches
from simsat.array_types import Floats
from simsat.orbits.constellation import Constellation
from simsat.orbits.ephemeris import ORDER, Ephemeris

# A jump gives an eighth difference of 35 times its size, and an error of half its size.
_SUSPECT = 35.0
_MOST_PLACES = 8


def jump_notes(
    constellation: Constellation, steps_s: Floats, duration_s: float, source: str, limit_m: float
) -> list[str]:
    """A warning of errors over the limit. `steps_s` is each satellite's step of search, or NaN."""
    found = []
    for k in np.flatnonzero(~np.isnan(steps_s) & (constellation.end_s > 0.0)).tolist():
        end_s = min(duration_s, constellation.end_s[k])
        places_s = _suspect_times_s(constellation, k, steps_s[k], end_s, _SUSPECT * limit_m)
        reach_s = ORDER * steps_s[k]
        spans_s = [(max(t_s - reach_s, 0.0), min(t_s + reach_s, end_s)) for t_s in places_s]
        errors = [_worst_error(constellation, k, *span) for span in spans_s if span[0] < span[1]]
        if errors and max(errors)[0] > limit_m:
            found.append((*max(errors), constellation.satellites[k]))
    if not found:
        return []
    error_m, t_s, satellite = max(found)
    others = f" ({len(found) - 1} more jump by less)" if len(found) > 1 else ""
    return [
        f"satellite {satellite} jumps in {source} near t = {t_s:,.0f} s{others}. Within "
        f"{ORDER // 2 * constellation.node_interval_s:g} s of that, its position is off by up to "
        f"{error_m:,.0f} m, and its Doppler is not to be trusted: leave it out, or avoid that time"
    ]


def _suspect_times_s(
    constellation: Constellation, k: int, step_s: float, end_s: float, least_m: float
) -> Floats:
    count, half = math.ceil(end_s / step_s) + 1, ORDER // 2
    times_s, sizes_m = [], []
    for span in batches(count, 320):
        first = span.start
        t_s = step_s * np.arange(first - half, span.stop + half)
        position_m = constellation.positions_ecef_m(t_s, np.array([k]))[0]
        size_m = np.nan_to_num(np.linalg.norm(np.diff(position_m, ORDER, axis=0), axis=-1))
        peak_m = sliding_window_view(np.pad(size_m, half), ORDER + 1).max(axis=-1)
        is_peak = (size_m == peak_m) & (size_m > least_m)
        times_s.append(t_s[half:-half][is_peak])
        sizes_m.append(size_m[is_peak])
    return np.concatenate(times_s)[np.argsort(np.concatenate(sizes_m))[-_MOST_PLACES:]]


def _worst_error(
    constellation: Constellation, k: int, start_s: float, end_s: float
) -> tuple[float, float]:
    """The greatest error in the span, in metres, and its time."""
    t_s, members = np.arange(start_s, end_s, constellation.node_interval_s / 8), np.array([k])
    motion = Ephemeris(constellation, start_s, end_s, members).motion(np.full(len(t_s), k), t_s)
    exact_m = constellation.positions_ecef_m(t_s, members)[0]
    error_m = np.nan_to_num(np.linalg.norm(motion.position_m - exact_m, axis=-1))
    return float(error_m.max()), float(t_s[error_m.argmax()])
