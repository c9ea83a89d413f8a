"""A channel impulse response as a filter at one sample rate: its checks, frames and chunks."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from simsat._numba.threads import batch_size, thread_map
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.waveform import fir
from simsat.channel.waveform.resampling import (
    TOLERANCE,
    lagrange_weights,
    linear_steps,
    unresolved_doppler,
    unresolved_fading,
)
from simsat.errors import InputError, warn

if TYPE_CHECKING:
    from simsat.channel.cir import Cir

# A frame is short enough for the taps and the direct path's phase to be linear within it.
_LONGEST_FRAME, _LONGEST_FRAME_S = 512, 2.5e-4
_DRIFT_PER_FRAME = 0.02  # samples
# A step this many times the usual one is an outage, or the pause between two bursts.
_GAP_STEPS = 4.0
_SPECTRUM_SAMPLES = 4096
# Of the carrier: a tenth of a wavelength at 15 m/s. It serves a parked terminal too, whose far
# scatterers a low satellite's motion turns.
_SAFE_STEP_CYCLES = 2e6


class ChannelFilter:
    """The FIR filter of a `Cir`, from its start up to its first handover or gap."""

    def __init__(self, cir: "Cir", sample_rate_hz: float, keep_delay: bool) -> None:
        if not 0.0 < sample_rate_hz < math.inf:
            raise InputError(f"sample_rate_hz is {sample_rate_hz}. Give a rate above 0, in Hz.")
        count, self._ending = _first_stretch(cir)
        self._rate_hz, self._carrier_hz = float(sample_rate_hz), cir.frequency_hz
        self._t_s = np.asarray(cir.t_s[:count], float) - cir.t_s[0]
        self._direct_s, self._excess_s = cir.direct_delay_s[:count], cir.delays_s[:count]
        self._advance_s = 0.0 if keep_delay else self._direct_s[0]
        gains = cir.compensated().coefficients[:count]
        self._gains = np.ascontiguousarray(gains, np.complex64)
        if not all(np.isfinite(a).all() for a in (self._gains, self._direct_s, self._excess_s)):
            raise InputError("The Cir holds NaN or infinity.")
        self._kept = np.ones((count - 1, gains.shape[3]), bool)
        if cir.path_id is not None:
            self._kept = np.diff(cir.path_id[:count], axis=0) == 0
        self._reach_s = self._checked_reach_s(len(cir.t_s))
        self._frame = self._frame_length()
        lag = (self._direct_s[:, None] - self._advance_s + self._excess_s) * self._rate_hz
        # Samples around the lag that an output sample depends on. The spare is for interpolation.
        spare = fir.TAPS + math.ceil(np.abs(np.diff(lag[:, 0])).max(initial=0.0)) * 2
        self._history = math.ceil(lag.max()) + spare
        self._look_ahead = max(spare - math.floor(lag.min()), 0)

    def apply(self, samples: ArrayLike) -> Complexes:
        """(tx, n) to (rx, n)."""
        signal = self._checked(samples)
        self._warn_of_band_edges(signal)
        self._warn_of_delay(signal.shape[1])
        return self._output(signal, 0, 0, signal.shape[1])

    def apply_chunks(self, chunks: Iterable[ArrayLike]) -> Iterator[Complexes]:
        """An output chunk for each input chunk, as soon as the input that it needs has come."""
        held, origin = np.empty((self._gains.shape[2], 0), np.complex64), 0
        waiting, total = deque[tuple[int, int]](), 0
        for chunk in chunks:
            signal = self._checked(chunk)
            if total == 0:
                self._warn_of_band_edges(signal)
            waiting.append((total, total := total + signal.shape[1]))
            held = np.hstack([held, signal])
            while waiting and waiting[0][1] + self._look_ahead <= total:
                start, end = waiting.popleft()
                yield self._output(held, origin, start, end)
                spent = max(end - self._history - origin, 0)
                held, origin = held[:, spent:], origin + spent
        self._warn_of_delay(total)
        yield from (self._output(held, origin, *span) for span in waiting)

    def _output(self, signal: Complexes, origin: int, start: int, end: int) -> Complexes:
        """Output samples from `start` up to `end`, for an input that begins at `origin`."""
        if (end - 1) / self._rate_hz > self._reach_s + 1e-9:
            raise InputError(
                f"The samples last {(end - 1) / self._rate_hz:.6g} s, but {self._ending} after "
                f"{self._t_s[-1]:.6g} s. Send fewer, or take a Cir that lasts long enough."
            )
        frame = self._frame
        first, last = start // frame, -(-end // frame)
        out = np.empty((self._gains.shape[1], end - start), np.complex64)
        at_once = batch_size(16 * max(frame, 32), in_cache=True)

        def fill(edge: int) -> None:
            at = np.arange(edge, min(edge + at_once, last) + 1) * frame
            part = self._filtered(signal, origin, at)
            low, high = max(start, at[0]), min(end, at[-1])
            out[:, low - start : high - start] = part[:, low - at[0] : high - at[0]]

        thread_map(fill, range(first, last, at_once))
        return out

    def _filtered(self, signal: Complexes, origin: int, at: Ints) -> Complexes:
        """The frames between edges at those output samples."""
        at_s = at / self._rate_hz
        first, weights = lagrange_weights(self._t_s, at_s)
        drift_s = np.zeros(len(at))
        for node, weight in enumerate(weights.T):
            drift_s += weight * (self._direct_s[first + node] - self._direct_s[0])
        direct_s = self._direct_s[0] - self._advance_s + drift_s
        lag = (direct_s[:, None] + self._excess_at_s(at_s)) * self._rate_hz
        # Lags to 2⁻²⁰ of a sample, so that shifting them by whole samples is exact.
        lag = np.rint(lag * 2.0**20) * 2.0**-20
        low = int(at[0]) - math.ceil(lag.max()) - fir.TAPS
        high = int(at[-1]) - math.floor(lag.min()) + fir.TAPS + fir.BLOCK
        padded = np.zeros((len(signal), 2, high - low), np.float32)
        begin, end = max(low, origin), min(high, origin + signal.shape[1])
        if begin < end:
            known = signal[:, begin - origin : end - origin]
            padded[:, 0, begin - low : end - low] = known.real
            padded[:, 1, begin - low : end - low] = known.imag
        turns = -(self._carrier_hz * self._direct_s[0] % 1.0) - self._carrier_hz * drift_s
        edges = fir.Edges(
            frame=self._frame,
            gains=self._gains,
            first=first,
            weights=np.ascontiguousarray(weights, np.float32),
            lag=lag + (low - at[0]),
            turns=turns,
        )
        out = np.empty((self._gains.shape[1], at[-1] - at[0]), np.complex64)
        fir.filter_frames(edges, fir.SINC, padded, out)
        return out

    def _excess_at_s(self, at_s: Floats) -> Floats:
        """(at, path): linear, but a path whose scatterer is replaced jumps halfway."""
        t_s, delays_s = self._t_s, self._excess_s
        if len(t_s) == 1:
            return np.repeat(delays_s, len(at_s), axis=0)
        left = np.clip(np.searchsorted(t_s, at_s, "right") - 1, 0, len(t_s) - 2)
        share = ((at_s - t_s[left]) / (t_s[left + 1] - t_s[left]))[:, None]
        share = np.where(self._kept[left], share, share >= 0.5)
        return delays_s[left] + share * (delays_s[left + 1] - delays_s[left])

    def _checked_reach_s(self, times: int) -> float:
        """How long the stretch serves: a step beyond its last sample, if that is predictable."""
        t_s = self._t_s
        if times == 1 and self._direct_s[0] != 0.0:
            raise InputError(
                "A Cir of one time says nothing of the Doppler shift. Sample it at several times, "
                "or apply its compensated() form, as a channel that does not change."
            )
        if len(t_s) == 1:
            return math.inf if times == 1 else 0.0
        fading, beyond = unresolved_fading(t_s, self._gains)
        doppler = unresolved_doppler(t_s, self._direct_s, self._carrier_hz)
        if max(fading, doppler) > TOLERANCE:
            what = "its fading" if fading > TOLERANCE else "the direct path's Doppler shift"
            step_s = np.median(np.diff(t_s))
            advised_s = min(_SAFE_STEP_CYCLES / self._carrier_hz, step_s / 2.0)
            raise InputError(
                f"The Cir is sampled too coarsely for {what}: it has {len(t_s):,} samples, "
                f"{step_s:.3g} s apart. Take nine or more, at most "
                f"{advised_s:.2g} s apart, and closer in proportion if "
                "the terminal is faster than 15 m/s."
            )
        return 2.0 * t_s[-1] - t_s[-2] if beyond <= TOLERANCE else t_s[-1]

    def _frame_length(self) -> int:
        """The length of a frame in samples, a power of two."""
        if len(self._t_s) == 1:
            return _LONGEST_FRAME
        steps_s = np.diff(self._t_s)
        moves_s = np.diff(self._direct_s)[:, None] + np.diff(self._excess_s, axis=0) * self._kept
        drift = np.quantile(np.abs(moves_s).max(axis=1) / steps_s, 0.9) + 1e-12
        longest_s = min(_LONGEST_FRAME_S, np.median(steps_s) * linear_steps(self._t_s, self._gains))
        most = min(_LONGEST_FRAME, longest_s * self._rate_hz, _DRIFT_PER_FRAME / drift)
        return 2 ** max(math.floor(math.log2(most)), 0)

    def _checked(self, samples: ArrayLike) -> Complexes:
        signal, ports = np.asarray(samples), self._gains.shape[2]
        if signal.ndim == 1 and ports == 1:
            signal = signal[None]
        if signal.ndim != 2 or len(signal) != ports or signal.dtype.kind not in "iufc":
            raise InputError(
                f"The samples are {signal.dtype} of shape {signal.shape}. Give numbers of shape "
                f"({ports}, n): a row for each transmitting port."
            )
        signal = signal.astype(np.complex64, copy=False)
        if not np.isfinite(signal.sum()):
            raise InputError("The samples hold NaN or infinity.")
        return signal

    def _warn_of_delay(self, count: int) -> None:
        delay_s = self._direct_s[0] - self._advance_s
        if 0 < count < 2.0 * delay_s * self._rate_hz:
            warn(
                f"The samples last {count / self._rate_hz:.3g} s and take {delay_s:.3g} s to "
                "arrive, so most of them are not in the output. Give keep_delay=False, apply the "
                "compensated() Cir, or append zeros."
            )

    def _warn_of_band_edges(self, signal: Complexes) -> None:
        """Warn of signal power near half the sample rate, where a fractional delay is inexact."""
        if not (head := signal[:, :_SPECTRUM_SAMPLES]).size:
            return
        spectrum = np.sum(np.abs(np.fft.fft(head.astype(complex))) ** 2, axis=0)
        outer = np.abs(np.fft.fftfreq(len(spectrum))) > fir.PASSBAND
        share = spectrum[outer].sum() / (spectrum.sum() or 1.0)
        lag = (self._direct_s[:, None] - self._advance_s + self._excess_s) * self._rate_hz
        power = np.sum(np.abs(self._gains[0].astype(complex)) ** 2, axis=(0, 1))
        fractional = np.mean(np.sin(np.pi * lag) ** 2, axis=0) @ power / (power.sum() or 1.0)
        # White noise has 6 % of its power there, and OFDM's side lobes have less than 1 %.
        if share > 0.02 and share * fractional > 4.0 * TOLERANCE:
            warn(
                f"{share:.0%} of the samples' power lies beyond ±{fir.PASSBAND} of the sample "
                "rate, where a fractional delay is not accurate. Oversample them."
            )


def _first_stretch(cir: "Cir") -> tuple[int, str]:
    """The number of samples before the first handover or gap, and what ends them."""
    steps_s = np.diff(cir.t_s)
    if not len(cir.t_s) or not np.all(steps_s > 0.0):
        raise InputError("The Cir's t_s must hold one or more times, each later than the last.")
    handover = cir.satellite[1:] != cir.satellite[:-1]
    gap = steps_s > _GAP_STEPS * np.median(steps_s) if len(steps_s) else handover
    if not len(breaks := np.flatnonzero(handover | gap)):
        return len(cir.t_s), "the Cir ends"
    return int(breaks[0]) + 1, f"the Cir has {'a handover' if handover[breaks[0]] else 'a gap'}"
