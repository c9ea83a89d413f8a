"""Coefficients: the sum of each path's rays, on knots and between them.

Which of the two kernels serves a sample depends on its instant alone, so its last bit does too.
"""

from typing import Any, NamedTuple

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel, vector_kernel
from simsat._numba.lanes import (
    WIDTH,
    int_values,
    keep_scalar,
    load,
    narrowed,
    spread,
    store,
    store_at,
)
from simsat._numba.scalars import cos_turns, sin_turns
from simsat._numba.tiles import load_some, new_tile, out_of_lanes, prefetch
from simsat.array_types import Bools, Complexes, Floats, Ints
from simsat.channel.synthesis.knots import Intervals, knot_weights

# Rows of the values that each lane's sample has: its fraction of the interval, the left and right
# knot's weights for a cluster that is replaced, and the fields of `_Samples`.
_FRACTION, _REPLACED, _TURNS, _CLEAR, _CORRECTION = 0, 1, 3, 4, 5
_MOST_PREFETCHED = 512  # values of each sample: all the lanes' then fit the first-level cache


class KnotRays(NamedTuple):
    """One carrier's rays at the knots. See `rays.Rays` for the (knot, ray) arrays."""

    wavelength_m: float
    path_rays: Ints  # path j + 1 has the rays from path_rays[j] to path_rays[j + 1]
    identity: Ints  # (knot, cluster)
    length_m: Floats
    rate_m_s: Floats
    random_phase: Ints
    gains: Complexes  # (knot, ray, rx·tx)
    direct: Complexes  # (knot, rx·tx), as if clear


class _Samples(NamedTuple):
    """(sample,) arrays."""

    turns: Floats  # the direct path's phase
    clear: Floats  # its amplitude, as a share of the unblocked one
    power_correction: Floats  # see `knots.fill_power`


class SplitComplex:
    """Complex values with their real and imaginary parts apart, as the `paths` table holds them.

    `parts` is (2, ...) contiguous float32. Indexing reads and writes complex64.
    """

    def __init__(self, parts: Floats) -> None:
        self.parts, self.shape = parts, parts.shape[1:]

    def __getitem__(self, key: Any) -> Complexes:
        return self.parts[0][key] + np.complex64(1j) * self.parts[1][key]

    def __setitem__(self, key: Any, values: Complexes) -> None:
        self.parts[0][key], self.parts[1][key] = values.real, values.imag


class Output(NamedTuple):
    """Where one carrier's (row, rx·tx·path) coefficients go, in a flat float32 array.

    Coefficient k has its real part at `step * k`, and its imaginary part `apart` later.
    """

    values: Floats
    step: int
    apart: int

    @staticmethod
    def of(coefficients: Complexes | SplitComplex, carrier: int) -> "Output":
        """For contiguous (carrier, row, ...) coefficients."""
        if isinstance(coefficients, SplitComplex):
            real = coefficients.parts[0]
            return Output(coefficients.parts.reshape(-1)[carrier * real[0].size :], 1, real.size)
        return Output(coefficients[carrier].reshape(-1).view(np.float32), 2, 1)


def sum_rays(
    intervals: Intervals,
    rays: KnotRays,
    range_m: Floats,
    blend: Floats,
    power_correction: Floats,
    out: Output,
) -> None:
    """Fill `out`. The three before it are (sample,)."""
    turns, clear = -range_m / rays.wavelength_m, np.sqrt(blend)
    turns -= np.rint(turns)
    samples = _Samples(turns, clear, power_correction)
    # Most samples go first, while the fresh pages that they fill are still in the cache.
    if intervals.fraction.any():
        _sum_between(intervals, rays, samples, out)
    _sum_on_knots(intervals, rays, samples, out)


@kernel
def _ray_turns(length_m: Any, random_phase: Any, per_metre: float) -> Any:
    """A ray's phase against the direct path's, from −1/2 to 1/2."""
    turns = length_m * per_metre + random_phase * 2.0**-32
    return turns - np.rint(turns)


@inline_kernel
def _row_halves(out: Output, row: int, size: int) -> tuple[int, int]:
    """Where a row of `size` coefficients lies: in two runs of `size` values."""
    start = row * size * out.step
    return start, start + (out.apart if out.step == 1 else size)


@inline_kernel
def _prefetch_row(out: Output, row: int, size: int) -> None:
    for start in _row_halves(out, row, size):
        prefetch(out.values, start, min(size, _MOST_PREFETCHED // 2))


@vector_kernel
def _sum_on_knots(
    intervals: Intervals,
    rays: KnotRays,
    samples: _Samples,
    out: Output,
) -> None:
    first, left, fraction, row = intervals.first, intervals.left, intervals.fraction, intervals.row
    wavelength_m, path_rays, length_m = rays.wavelength_m, rays.path_rays, rays.length_m
    random_phase, gains, direct = rays.random_phase, rays.gains, rays.direct
    turns, clear = samples.turns, samples.clear
    _, count, pairs = gains.shape
    paths, per_metre = len(path_rays), -1.0 / wavelength_m
    values, step, apart = out
    cosine, sine = np.empty(count + WIDTH, np.float32), np.empty(count + WIDTH, np.float32)
    sums = new_tile(2)  # with the gains of half as many pairs as there are lanes
    for n in range(len(left)):
        knot = left[n]
        for i in range(first[n], first[n + 1]):
            if fraction[i] > 0.0:
                break
            _prefetch_row(out, row[i], pairs * paths)
            for k in range(0, count, WIDTH):
                at, rest = knot * count + k, count - k
                drawn = int_values(load_some(random_phase, at, rest))
                phase = _ray_turns(load_some(length_m, at, rest), drawn, per_metre) + turns[i]
                wrapped = narrowed(phase - np.rint(phase))
                store_at(cosine, k, cos_turns(wrapped))
                store_at(sine, k, sin_turns(wrapped))
            single, here = np.float32(turns[i]), row[i] * pairs * paths
            carrier = np.complex64(complex(cos_turns(single), sin_turns(single)))
            for pair in range(pairs):
                total, at = (
                    direct[knot, pair] * np.float32(clear[i]) * carrier,
                    (here + pair * paths) * step,
                )
                values[at], values[at + apart] = total.real, total.imag
            for start in range(0, pairs, WIDTH // 2):
                used = min(pairs - start, WIDTH // 2)
                for path in range(1, paths):
                    by_cosine = by_sine = spread(0.0)
                    for k in range(path_rays[np.uint64(path - 1)], path_rays[np.uint64(path)]):
                        gain = load_some(gains, 2 * ((knot * count + k) * pairs + start), 2 * used)
                        by_cosine = by_cosine + gain * cosine[np.uint64(k)]
                        by_sine = by_sine + gain * sine[np.uint64(k)]
                    store(sums, 0, by_cosine)
                    store(sums, 1, by_sine)
                    for pair in range(used):
                        keep_scalar()
                        x, y = np.uint64(2 * pair), np.uint64(2 * pair + 1)
                        at = (here + (start + pair) * paths + path) * step
                        values[np.uint64(at)] = sums[0, x] - sums[1, y]
                        values[np.uint64(at + apart)] = sums[0, y] + sums[1, x]


@kernel
def _fill_cubics(rays: KnotRays, a: int, b: int, interval_s: float, cubic: Floats) -> None:
    """Fill (power, ray) with each ray's phase, in turns, as a polynomial in the fraction.

    A ray that is replaced keeps its left knot's rate. Rows 4 to 7 are then its successor's.
    """
    wavelength_m, identity, random_phase = rays.wavelength_m, rays.identity, rays.random_phase
    length_m, rate_m_s = rays.length_m, rays.rate_m_s
    count, clusters = random_phase.shape[1], identity.shape[1]
    per_metre = -1.0 / wavelength_m
    per_rate = per_metre * interval_s
    for k in range(count):
        change = (length_m[b, k] - length_m[a, k]) * per_metre
        early, late = rate_m_s[a, k] * per_rate, rate_m_s[b, k] * per_rate
        cubic[0, k], cubic[1, k] = _ray_turns(length_m[a, k], random_phase[a, k], per_metre), early
        cubic[2, k], cubic[3, k] = 3.0 * change - 2.0 * early - late, early + late - 2.0 * change
    for cluster in range(clusters):
        if identity[a, cluster] != identity[b, cluster]:
            for k in range(cluster * count // clusters, (cluster + 1) * count // clusters):
                late = rate_m_s[b, k] * per_rate
                start = _ray_turns(length_m[b, k], random_phase[b, k], per_metre) - late
                cubic[2, k] = cubic[3, k] = 0.0
                cubic[4, k], cubic[5, k] = start - np.rint(start), late


@kernel
def _fill_tile(
    rays: KnotRays,
    a: int,
    b: int,
    cubic: Floats,
    slope: Complexes,
    is_silent: Bools,
    lanes: Floats,
    waves: Floats,
    tile: Floats,
    step: int,
) -> None:
    """Fill a row of an `Output` with that `step`, in each lane, for the samples in `lanes`.

    `slope` is (ray, rx·tx): the change of the gains from knot a to knot b. `waves` is room for the
    cosine and sine of one cluster's rays. A cluster `is_silent` if it has no gain at either knot.
    """
    path_rays, identity, gains, direct = rays.path_rays, rays.identity, rays.gains[a], rays.direct
    (count, pairs), paths, clusters = gains.shape, len(path_rays), identity.shape[1]
    apart = pairs * paths if step == 1 else 1
    w, turns = load(lanes, _FRACTION), load(lanes, _TURNS)
    cosine, sine = cos_turns(turns) * load(lanes, _CLEAR), sin_turns(turns) * load(lanes, _CLEAR)
    for pair in range(pairs):
        gain, change = direct[a, pair], direct[b, pair] - direct[a, pair]
        x, y = gain.real + w * change.real, gain.imag + w * change.imag
        store(tile, step * pair * paths, x * cosine - y * sine)
        store(tile, step * pair * paths + apart, x * sine + y * cosine)
    each_rays, each_paths = count // max(clusters, 1), (paths - 1) // max(clusters, 1)
    for cluster in range(clusters):
        first, replaced = (
            np.uint64(cluster * each_rays),
            identity[a, cluster] != identity[b, cluster],
        )
        is_heard = not is_silent[cluster]  # or else its paths are sums of no rays
        # A cluster that is replaced is summed twice, with the gains of one knot each time.
        for side in range(1 + replaced):
            along, weight, c = w, load(lanes, _CORRECTION), 4 * side
            if replaced:
                along, weight = spread(side), weight * load(lanes, _REPLACED + side)
            for k in range(first, first + np.uint64(each_rays if is_heard else 0)):
                phase = cubic[c + 2, k] + w * cubic[c + 3, k]
                phase = cubic[c, k] + turns + w * (cubic[c + 1, k] + w * phase)
                phase, wave = phase - np.rint(phase), 2 * np.int64(k - first)
                store(waves, wave, cos_turns(phase))
                store(waves, wave + 1, sin_turns(phase))
            for path in range(cluster * each_paths, (cluster + 1) * each_paths):
                low, high = path_rays[np.uint64(path)], path_rays[np.uint64(path + 1)]
                for pair in range(pairs):
                    cc = cs = sc = ss = spread(0.0)  # four sums, so that none waits for another
                    for k in range(np.uint64(low), np.uint64(high if is_heard else low)):
                        gain, change, wave = gains[k, pair], slope[k, pair], 2 * np.int64(k - first)
                        x, y = gain.real + along * change.real, gain.imag + along * change.imag
                        cosine, sine = load(waves, wave), load(waves, wave + 1)
                        cc, cs = cc + x * cosine, cs + x * sine
                        sc, ss = sc + y * cosine, ss + y * sine
                    x, y, row = (
                        weight * (cc - ss),
                        weight * (cs + sc),
                        step * (pair * paths + path + 1),
                    )
                    if side:
                        x, y = x + load(tile, row), y + load(tile, row + apart)
                    store(tile, row, x)
                    store(tile, row + apart, y)


@kernel
def _sum_between(intervals: Intervals, rays: KnotRays, samples: _Samples, out: Output) -> None:
    """Takes `WIDTH` samples of an interval at a time, one in each lane."""
    first, left, right = intervals.first, intervals.left, intervals.right
    fraction, row = intervals.fraction, intervals.row
    turns, clear, power_correction = samples.turns, samples.clear, samples.power_correction
    knots, count, pairs = rays.gains.shape
    size = pairs * len(rays.path_rays)
    gains, slope = rays.gains.reshape(knots, count * pairs), np.empty((count, pairs), np.complex64)
    cubic, changes = np.zeros((8, count), np.float32), slope.reshape(count * pairs)
    starts, is_silent = np.empty(WIDTH, np.int64), np.empty(rays.identity.shape[1], np.bool_)
    each = count * pairs // max(len(is_silent), 1)
    lanes, waves, tile = new_tile(_CORRECTION + 1), new_tile(2 * count), new_tile(2 * size)
    for n in range(len(left)):
        a, b = left[n], right[n]
        if a == b:
            continue
        _fill_cubics(rays, a, b, intervals.span_s[n], cubic)
        for k in range(count * pairs):
            changes[k] = gains[b, k] - gains[a, k]
        for cluster in range(len(is_silent)):
            k, end = cluster * each, (cluster + 1) * each
            while k < end and gains[a, k] == 0.0 and gains[b, k] == 0.0:
                k += 1
            is_silent[cluster] = k == end
        begin = first[n]
        while fraction[begin] == 0.0:
            begin += 1
        for start in range(begin, first[n + 1], WIDTH):
            used = min(WIDTH, first[n + 1] - start)
            for lane in range(used):
                i = np.uint64(start + lane)
                _prefetch_row(out, row[i], size)
                lanes[_REPLACED, lane], lanes[_REPLACED + 1, lane] = knot_weights(
                    fraction[i], False
                )
                lanes[_FRACTION, lane], lanes[_TURNS, lane] = fraction[i], turns[i]
                lanes[_CLEAR, lane], lanes[_CORRECTION, lane] = clear[i], power_correction[i]
            _fill_tile(rays, a, b, cubic, slope, is_silent, lanes, waves, tile, out.step)
            for half in range(2):
                for lane in range(WIDTH):
                    starts[lane] = _row_halves(out, row[start + min(lane, used - 1)], size)[half]
                out_of_lanes(out.values, starts, size, tile[half * size :])
