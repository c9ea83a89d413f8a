"""The serving link's power over Doppler shift and time."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size
from simsat.analysis.fitting.reservoirs import direction
from simsat.analysis.statistics.summary import time_text
from simsat.array_types import Floats
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.report.delay_profile import (
    PATH_ROW_BYTES,
    decibels,
)
from simsat.report.span import NothingToPlot, Span, bin_of, divided
from simsat.results.impulse import CIR_COLUMNS, build_cir

_TIME_BINS = 400
_MOST_SAMPLES = 1 << 17
# A satellite's turning in the sky shifts a ray in proportion to its scatterer's distance.
_SCATTERER_M = 1000.0
_LINES_WANTED, _FEWEST_LINES, _SHORTEST_WINDOW = 48, 3, 8


@dataclass(frozen=True)
class DopplerSpectrum:
    """A spectrum in dB/Hz: `density_db` is (shift, time) and `mean_db` (shift,), over `span`."""

    span: Span
    edges_s: Floats
    shifts_hz: Floats
    density_db: np.ma.MaskedArray
    mean_db: np.ma.MaskedArray
    widest_hz: float


def doppler_spectrum(span: Span, frequency_hz: float) -> DopplerSpectrum:
    """The spectrum between the first ports, about the direct path's Doppler shift.

    Only the span's first samples are used.
    """
    run, interval_s = span.run, span.interval_s
    step_s, burst = run.scenario.simulation.step_s, run.scenario.channel.burst
    per_m_s = frequency_hz / SPEED_OF_LIGHT_M_S
    # Rays and the direct path each shift by up to v/λ, so they differ by up to twice that.
    driving_hz = (
        2.0 * per_m_s * run.terminals.filter(terminal=span.terminal)["max_speed_m_s"].item()
    )
    rows = _narrowband(span, frequency_hz)
    widest_hz = driving_hz + per_m_s * _SCATTERER_M * _turn_rate_rad_s(rows)
    _require_unaliased(widest_hz, interval_s)
    t_s, shifts_hz, density = _spectra(rows, interval_s, widest_hz)

    period_s = max(step_s if burst else 0.0, len(shifts_hz) * interval_s)
    if len(rows) == _MOST_SAMPLES:
        span = replace(span, end_s=rows["t_s"][-1])
    bins = int(np.clip(span.length_s / period_s + 1e-6, 1, _TIME_BINS))
    edges_s = np.linspace(span.start_s, span.end_s, bins + 1)
    total, at = np.zeros((bins, len(shifts_hz))), bin_of(edges_s, t_s)
    np.add.at(total, at, density)
    density_db = decibels(divided(total.T, np.bincount(at, minlength=bins)))
    mean_db = decibels(density.mean(axis=0))
    return DopplerSpectrum(span, edges_s, shifts_hz, density_db, mean_db, widest_hz)


def _require_unaliased(widest_hz: float, interval_s: float) -> None:
    if 2.0 * widest_hz * interval_s > 1.0:
        raise NothingToPlot(
            f"shifts of up to {float(f'{widest_hz:.3g}'):,g} Hz need samples at most "
            f"{time_text(0.5 / widest_hz)} apart, and these are {time_text(interval_s)} apart",
            "Shorten simulation.step_s, or set channel.burst.",
        )


def _narrowband(span: Span, frequency_hz: float) -> pl.DataFrame:
    """The first samples, with the sum of their compensated paths as `real` and `imaginary`."""
    look, parts, count = ["azimuth_deg", "elevation_deg"], [], 0
    for batch in span.serving("paths", [*CIR_COLUMNS, *look], [frequency_hz]):
        for rows in batch.head(_MOST_SAMPLES - count).iter_slices(batch_size(PATH_ROW_BYTES)):
            gain = build_cir(rows).compensated().coefficients[:, 0, 0].sum(axis=-1, dtype=complex)
            parts.append(
                rows.select("t_s", "satellite", *look, real=gain.real, imaginary=gain.imag)
            )
            count += len(rows)
        if count == _MOST_SAMPLES:
            break
    if not parts:
        raise span.unserved()
    return pl.concat(parts)


def _turn_rate_rad_s(rows: pl.DataFrame) -> float:
    """The fastest that a serving satellite crosses the sky."""
    chords = np.linalg.norm(np.diff(direction(rows), axis=0), axis=1)
    same = np.diff(rows["satellite"].rle_id().to_numpy()) == 0
    return float((chords / np.diff(rows["t_s"].to_numpy()))[same].max(initial=0.0))


def _spectra(
    rows: pl.DataFrame, interval_s: float, widest_hz: float
) -> tuple[Floats, Floats, Floats]:
    """Each Hann window's middle time, the shifts, and (window, shift) gain per hertz.

    No window spans a handover, an outage or the pause between two bursts.
    """
    t_s = rows["t_s"].to_numpy()
    cuts = (np.abs(np.diff(t_s) / interval_s - 1) > 0.1) | (
        np.diff(rows["satellite"].rle_id().to_numpy()) != 0
    )
    bounds = np.concatenate([[0], np.flatnonzero(cuts) + 1, [len(t_s)]])
    lengths, lines_per_sample = np.diff(bounds), widest_hz * interval_s
    # The length of the stretch that holds the median sample, so that at least half are used.
    size = int(np.repeat(np.sort(lengths), np.sort(lengths))[len(t_s) // 2])
    if size < _SHORTEST_WINDOW or size * lines_per_sample < _FEWEST_LINES:
        raise NothingToPlot(
            f"the channel changes too little in {size:,} unbroken samples to resolve a spectrum",
            "It takes a terminal or satellite that moves, and a longer run or burst.",
        )
    size = min(size, round(_LINES_WANTED / lines_per_sample))
    starts = np.concatenate([np.arange(a, b - size + 1, size // 2) for a, b in pairwise(bounds)])
    window = np.hanning(size + 1)[:-1]
    gain = rows["real"].to_numpy() + 1j * rows["imaginary"].to_numpy()
    spectra = np.fft.fftshift(np.fft.fft(gain[starts[:, None] + np.arange(size)] * window), axes=1)
    shifts_hz = np.fft.fftshift(np.fft.fftfreq(size, interval_s))
    return t_s[starts + size // 2], shifts_hz, np.abs(spectra) ** 2 * interval_s / (window @ window)
