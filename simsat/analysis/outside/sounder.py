"""The paths in a channel sounder's impulse responses.

A path between two bins leaks into all others, so bins cannot be taken for paths. Pulses at any
delay are taken out one at a time, the strongest first (matching pursuit), until only noise is left.
What is too weak for that is found as an excess of power over several bins.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simsat._numba.threads import batches
from simsat.array_types import Bools, Complexes, Floats, Ints
from simsat.errors import warn

# Noise passes for a path in about this share of the snapshots, in each test.
_FALSE_ALARMS = 0.01
_OVERSAMPLING, _MOST_PATHS = 4, 128
# Without noise, the search ends this far below the strongest path.
_DEEPEST = 1e-6
_WIDTHS = (4, 16)
# A response is circular. This share of it counts as earlier than the strongest path.
_EARLIER = 0.25
# The noise is read between these shares of the response, counted from the strongest path.
_QUIET = (0.375, 0.9375)
# A band whose edges are this far below its middle has a window.
_WINDOWED = 0.1
# The pulse and the echoes' usual delays are taken from at most this many snapshots.
_TRIAL_SNAPSHOTS = 256
# The usual delays reach this many times as far as those that stand out best, if they stand out by
# this many errors.
_REACH, _SIGNIFICANT = 2.0, 4.0


class Found(NamedTuple):
    """(snapshot, path) arrays, and (snapshot,) ones. Powers are means over the ports."""

    delay: Floats  # in bins
    power: Floats  # 0 for an absent path
    is_pulse: Bools  # if not, it is a bin's excess over the noise, which may be negative
    noise: Floats  # of the power of one pulse
    # (snapshot, bin after the strongest pulse): what is left over the noise, as a share of that.
    # NaN unless that pulse has half of the power.
    excess: Floats


@dataclass(frozen=True)
class Pulse:
    """What one path looks like: its (bin,) spectrum, with a mean square of 1.

    `cycles` is each bin's frequency, in cycles per bin. A pulse that `is_cut` is a sinc whose tails
    end with the response, and do not come round again.
    """

    spectrum: Complexes
    cycles: Floats
    is_cut: bool = False

    def at(self, delay: Floats) -> Complexes:
        """(snapshot, bin) spectra of pulses with unit energy, at (snapshot,) delays."""
        count = len(self.cycles)
        if not self.is_cut:
            return self.spectrum * np.exp(-2j * np.pi * delay[:, None] * self.cycles)
        shape = np.sinc(np.arange(count) - ((delay[:, None] + 0.5) % count - 0.5))
        return np.fft.fft(shape / np.linalg.norm(shape, axis=1, keepdims=True))

    def profile(self, spectra: Complexes) -> Floats:
        """(snapshot, step): the power that a pulse would take, at delays finer than the bins."""
        count = len(self.cycles)
        padded = np.zeros((*spectra.shape[:2], _OVERSAMPLING * count), np.complex64)
        padded[..., np.rint(self.cycles * count).astype(int)] = spectra * self.spectrum.conj()
        return _power(np.fft.ifft(padded)).mean(axis=1) * _OVERSAMPLING**2

    def strongest(self, spectra: Complexes, profile: Floats) -> tuple[Floats, Complexes, Floats]:
        """The strongest pulse's (snapshot,) delay, what is left without it, and its power."""
        delay = profile.argmax(axis=1) / _OVERSAMPLING
        for step in (0.125, 0.02):
            low, middle, high = (self._take(spectra, delay + k * step)[1] for k in (-1, 0, 1))
            bend = np.maximum(2.0 * middle - low - high, 1e-300)
            delay = delay + step * np.clip(0.5 * (high - low) / bend, -1.0, 1.0)
        part, power = self._take(spectra, delay)
        return delay, spectra - part, power

    def _take(self, spectra: Complexes, delay: Floats) -> tuple[Complexes, Floats]:
        pulse = self.at(delay)[:, None]
        amplitude = spectra @ pulse.mT.conj() / len(self.cycles)
        return amplitude * pulse, _power(amplitude[..., 0]).mean(axis=1)


def _power(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def sounded_paths(cir: Complexes, measured: Complexes | None) -> Iterator[tuple[slice, Found]]:
    """The paths of (snapshot, port, bin) responses, in batches. `measured` is a (bin,) pulse."""
    trial = cir[:: len(cir) // _TRIAL_SNAPSHOTS + 1].astype(complex)
    pulse, row_bytes = _choose_pulse(trial, measured), 256 * cir[0].size
    excess = [_find(trial[span], pulse, 0).excess for span in batches(len(trial), row_bytes)]
    reach = _usual_reach(np.vstack(excess))
    for span in batches(len(cir), row_bytes):
        yield span, _find(cir[span].astype(complex), pulse, reach)


def _usual_reach(excess: Floats) -> int:
    """How many bins after a dominant path hold echoes that only all snapshots together show.

    These bins count in each snapshot, with no threshold. That leaves a high K noisy, but unbiased.
    """
    excess = excess[~np.isnan(excess[:, 0]), 1 : excess.shape[1] // 4]
    if len(excess) < 2 or not (spread := excess[:, excess.shape[1] // 2 :].std()):
        return 0
    counts = len(excess) * np.arange(1, excess.shape[1] + 1)
    errors = np.cumsum(excess.sum(axis=0)) / (spread * np.sqrt(counts))
    return int(_REACH * (errors.argmax() + 1)) if errors.max() > _SIGNIFICANT else 0


def _choose_pulse(cir: Complexes, measured: Complexes | None) -> Pulse:
    """The pulse that best fits the strongest paths of (snapshot, port, bin) responses.

    An inverse FFT gives either of two, as the band was shifted to the middle or was not.
    """
    count = cir.shape[-1]
    cir = cir / (np.linalg.norm(cir, axis=(1, 2), keepdims=True) + 1e-300)
    quiet = _is_quiet(_power(cir).sum(axis=1).argmax(axis=1), count)[:, None]
    spectra = np.fft.fft(cir)
    signal = (_power(spectra) - _power(np.fft.fft(cir * quiet)) / quiet.mean()).mean(axis=(0, 1))
    bands, flat = (np.fft.fftfreq(count), np.arange(count) / count), np.ones(count, complex)
    if measured is not None:
        own = np.fft.fft(np.roll(measured, -np.abs(measured).argmax()))
        choices = [Pulse(own / np.sqrt(_power(own).mean()), cycles) for cycles in bands]
    elif window := _window(signal, bands):
        choices = [window]
    else:
        choices = [*(Pulse(flat, cycles) for cycles in bands), Pulse(flat, bands[0], True)]
    spectra = spectra[:: len(spectra) // 32 + 1]
    taken = [each.strongest(spectra, each.profile(spectra))[2].sum() for each in choices]
    return choices[int(np.argmax(taken))]


def _window(mean: Floats, bands: tuple[Floats, Floats]) -> Pulse | None:
    """The pulse of a band that is weak at both its edges, from its (bin,) mean power."""
    for cycles in bands:
        offset = np.abs(cycles - np.mean(cycles).round(1))
        edges, middle = mean[offset >= min(0.47, offset.max())], mean[offset < 0.25]
        if max(edges.mean(), 0.0) < _WINDOWED * middle.mean():
            warn(
                "The responses are weak at the edges of their band, so that shape is taken as the "
                "sounder's own. With few snapshots it includes the channel's, and K and the "
                "delay spread may be off. Give the back-to-back response as pulse."
            )
            _, mirrored = np.unique(offset.round(9), return_inverse=True)
            shape = (np.bincount(mirrored, mean) / np.bincount(mirrored))[mirrored].clip(0.0)
            return Pulse(np.sqrt(shape / shape.mean()).astype(complex), cycles)
    return None


def _find(cir: Complexes, pulse: Pulse, reach: int) -> Found:
    from scipy.special import gammainccinv

    snapshots, ports, count = cir.shape
    scale = np.abs(cir).max(axis=(1, 2)).astype(float) + 1e-300
    spectra = np.fft.fft(cir / scale[:, None, None])
    # Noise alone has a gamma distribution. The fine delays are worth two trials for each bin.
    median, rare = gammainccinv(ports, [0.5, _FALSE_ALARMS / (2 * count)]) / ports
    delay, power = np.zeros((2, snapshots, min(_MOST_PATHS, count)))
    noise, left = np.zeros(snapshots), np.zeros((snapshots, count))
    active = np.arange(snapshots)
    for path in range(delay.shape[1]):
        profile = pulse.profile(spectra[active])
        left[active] = profile[:, ::_OVERSAMPLING]
        if not path:
            strongest = left.argmax(axis=1)
        noise[active] = _noise(left[active], strongest[active], rare / median)
        goes_on = profile.max(axis=1) > np.maximum(rare * noise, _DEEPEST * power[:, 0])[active]
        active = active[goes_on]
        if not len(active):
            break
        found = pulse.strongest(spectra[active], profile[goes_on])
        delay[active, path], spectra[active], power[active, path] = found
    delay, power = delay[:, : path + 1], power[:, : path + 1]
    # A pulse takes the noise of its own bin with it.
    power = np.where(power > 0.0, power - noise[:, None], 0.0)
    # So the bins beside the strongest lack that noise, and some more that went to its delay.
    lack = pulse.profile(pulse.at(delay[:, 0])[:, None])[:, ::_OVERSAMPLING]
    lack += (np.roll(lack, 1, axis=1) + np.roll(lack, -1, axis=1)) * 0.25 / ports
    left += lack * noise[:, None]
    # Under a window, neighbouring bins share their noise, and a path's power shows in several.
    shared = float(np.mean(_power(pulse.spectrum) ** 2))
    floor = np.maximum(noise, _DEEPEST * power[:, 0])[:, None] + 1e-300
    kept = _stand_out(left / floor, ports / shared)
    first, is_dominant = (
        np.rint(delay[:, :1]).astype(int),
        2.0 * power[:, :1] > power.sum(axis=1)[:, None],
    )
    after = (np.arange(count) - first) % count
    kept |= is_dominant & (after >= 1) & (after <= reach)
    weak = np.where(kept & (power[:, :1] > 0.0), left - noise[:, None], 0.0) / shared
    excess = np.take_along_axis(
        (left - noise[:, None]) / floor, (first + np.arange(count)) % count, 1
    )
    delay = np.hstack([delay, np.tile(np.arange(count), (snapshots, 1))])
    start = delay[:, :1] - _EARLIER * count
    is_pulse = np.hstack([power > 0.0, np.zeros(weak.shape, bool)])
    power = np.hstack([power, weak]) * scale[:, None] ** 2
    return Found(
        start + (delay - start) % count,
        power,
        is_pulse,
        noise * scale**2,
        np.where(is_dominant, excess, np.nan),
    )


def _is_quiet(strongest: Ints, count: int) -> Bools:
    """(snapshot, bin): where the noise is read, far from the (snapshot,) strongest path."""
    after = (np.arange(count) - strongest[:, None]) % count / count
    return (after >= _QUIET[0]) & (after < _QUIET[1])


def _noise(profile: Floats, strongest: Ints, ceiling: float) -> Floats:
    """(snapshot,): the quiet bins' mean, with none above `ceiling` times their median."""
    quiet = profile[_is_quiet(strongest, profile.shape[1])].reshape(len(profile), -1)
    return np.minimum(quiet, ceiling * np.median(quiet, axis=1, keepdims=True)).mean(axis=1)


def _sums(values: Floats, width: int) -> Floats:
    """(snapshot, bin): the sum over `width` bins about each, round the circle."""
    from scipy.ndimage import uniform_filter1d

    return width * uniform_filter1d(values, width, axis=1, mode="wrap")


def _stand_out(left: Floats, samples: float) -> Bools:
    """(snapshot, bin): the runs of bins whose power, in units of the noise, is no chance.

    Each bin is worth `samples` independent samples of the noise.
    """
    from scipy.special import gammainccinv

    count = left.shape[1]
    kept = np.zeros(left.shape, bool)
    for width in (width for width in _WIDTHS if 4 * width <= count):
        limit = gammainccinv(width * samples, _FALSE_ALARMS / count) / samples
        found = _sums(np.where(kept, 1.0, left), width) > limit
        kept |= _sums(np.roll(found, -1, axis=1).astype(float), width) > 0.5
    return kept
