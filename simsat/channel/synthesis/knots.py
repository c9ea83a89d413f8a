"""Knots (instants at which paths are computed exactly), and the interpolation between them.

Scatterers, powers and antennas are worked out at knots. Between two knots, each ray's length is
the cubic with the right length and rate at both, and its gain is linear. The direct path's range
is exact at every sample. If a cluster is replaced between two knots, the old one fades out over the
first half and the new one in over the second.

Whole seconds are knots, so that a sample there costs one knot and not two. The knots within a
second are evenly spaced, but start at a time that differs from second to second and from terminal
to terminal. Otherwise they would lie at the same positions in every burst, and a predictor
could learn them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import kernel, vector_kernel
from simsat._numba.lanes import WIDTH, load
from simsat._numba.scalars import wrap_deg
from simsat._numba.tiles import copy_some, new_tile, store_some
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.models.channel_model import ARRIVAL_AZIMUTH, Clusters
from simsat.geometry.frames import dot

# Enough for a satellite's motion, and for an antenna's turning.
_FEWEST_KNOTS_HZ = 32
# The rate is a multiple of this, so that a small change of a track's top speed seldom moves knots.
_RATE_STEP_HZ = 8
# A second's first knot moves on by this share of an interval each second, and each metre that the
# terminal is further along x, y and z. They are the steps of Roberts's R-sequence, which spread
# evenly.
_SHIFT_STEPS = 1.1673039782614187 ** -np.arange(1.0, 5.0)
# No interval is shorter than this share of the others, so that rounding stays small beside it.
_SHORTEST = 0.001
# An interval is cut into this many where the channel changes fast: where the LOS blend moves by
# more than the first bound, or the clusters' amplitudes by more than the second, as a share of the
# link's. A usual fade stays below that, so about four intervals in a hundred are cut.
_PIECES, _STEEP_BLEND, _STEEP_AMPLITUDE = 4, 0.15, 0.28
# Or where the clusters are turned by more than this, as an RMS weighted by their power.
_STEEP_TURN = math.radians(1.5)
# A piece that is still steep is cut once more.
REFINEMENTS = 2
# If nearly all the power changes clusters between two knots, it must dip, or it would jump.
_LARGEST_CORRECTION = 4.0


def knot_rate_hz(speed_m_s: Floats | float, spacing_m: float) -> Floats:
    """Return the knots in a second, besides the whole second's own."""
    steps = np.ceil(speed_m_s / spacing_m / _RATE_STEP_HZ)
    return np.maximum(_RATE_STEP_HZ * steps, _FEWEST_KNOTS_HZ)


def knot_shift(second_s: Floats, terminal_m: Floats) -> Floats:
    """Return when each whole second's first knot follows it, as a share of an interval.

    `terminal_m` is (second, xyz): where the terminal is at that whole second.
    """
    steps = np.column_stack([second_s, terminal_m]) * _SHIFT_STEPS
    turns = (steps[:, 0] + steps[:, 1] + steps[:, 2] + steps[:, 3]) % 1.0
    return _SHORTEST + (1.0 - 2.0 * _SHORTEST) * turns


def knots_around(t_s: Floats, shift: Floats, rate_hz: Floats) -> tuple[Floats, Floats]:
    """Return the times of the knot at or before each sample, and of the next. See `knot_shift`."""
    second_s = np.floor(t_s)
    index = np.floor((t_s - second_s) * rate_hz - shift)
    before, after = (np.clip((k + shift) / rate_hz, 0.0, 1.0) for k in (index, index + 1.0))
    return second_s + before, second_s + after


class Intervals(NamedTuple):
    """Samples `first[k]` to `first[k + 1]` lie from knot `left[k]` to knot `right[k]`."""

    first: Ints
    left: Ints
    right: Ints
    span_s: Floats  # from the left knot to the next
    fraction: Floats  # (sample,), from 0 to 1
    row: Ints  # (sample,): where each one's results go

    def without(self, dropped: Bools) -> "Intervals":
        """Leave out those (interval,), with their samples."""
        if not dropped.any():
            return self
        counts, kept = np.diff(self.first), ~dropped
        first, samples = np.append(0, np.cumsum(counts[kept])), np.repeat(kept, counts)
        ends = self.left[kept], self.right[kept], self.span_s[kept]
        return Intervals(first, *ends, self.fraction[samples], self.row[samples])


@dataclass(frozen=True)
class KnotGrid:
    """The knots that samples need: for each, a sample of the same link, and a time."""

    intervals: Intervals
    sample: Ints
    t_s: Floats


def changes(link: Ints, value: Floats) -> Bools:
    """(sample,): whether a sample's link or value differs from that of the sample before."""
    return np.append(True, (value[1:] != value[:-1]) | (link[1:] != link[:-1]))


def on_grid(link: Ints, t_s: Floats, before_s: Floats, after_s: Floats, row: Ints) -> KnotGrid:
    """Find the knots for (sample,) arrays, in which each `link`'s samples are together and in
    order.

    `before_s` and `after_s` are those of `knots_around`.
    """
    fraction = np.clip((t_s - before_s) / (after_s - before_s), 0.0, 1.0)
    first = np.flatnonzero(changes(link, before_s))
    link, before_s, after_s = link[first], before_s[first], after_s[first]
    # An interval whose samples all sit on its left knot needs no other.
    inside = np.maximum.reduceat(fraction, first) > 0.0
    shared = np.append((before_s[1:] == after_s[:-1]) & (link[1:] == link[:-1]), False)
    knots = 1 + (inside & ~shared)
    left = np.cumsum(knots) - knots
    owner = np.repeat(np.arange(len(first)), knots)
    knot_s = after_s[owner]
    knot_s[left] = before_s
    ends = np.append(first, len(t_s))
    intervals = Intervals(ends, left, left + inside, after_s - before_s, fraction, row)
    return KnotGrid(intervals, first[owner], knot_s)


def steep_intervals(intervals: Intervals, blend: Floats, clusters: Clusters) -> Bools:
    """Return (interval,): where knots must be closer. `blend` and `clusters` are the knots'."""
    left, right, share = intervals.left, intervals.right, clusters.geometry_share
    steep = np.abs(blend[right] - blend[left]) > _STEEP_BLEND
    # The LOS state's scattered power can outweigh a blocked link's at the least blend.
    steep |= (blend[left] > 0.0) != (blend[right] > 0.0)
    if share is not None:
        amplitude = np.sqrt(share)
        early, late = amplitude.take(left, axis=0), amplitude.take(right, axis=0)
        steep |= np.sum((late - early) ** 2, axis=1) > _STEEP_AMPLITUDE**2
        if clusters.turn is not None:
            moved = clusters.turn.take(right, axis=0) - clusters.turn.take(left, axis=0)
            steep |= np.sum(dot(moved, moved) * early * late, axis=1) > _STEEP_TURN**2
    return steep


def refined(grid: KnotGrid, steep: Bools) -> tuple[Ints, tuple[Floats, Floats]]:
    """Return the samples of the (interval,) `steep` intervals, and closer knots around them."""
    intervals = grid.intervals
    owner = np.repeat(np.arange(len(steep)), np.diff(intervals.first))
    samples = np.flatnonzero(steep[owner])
    start_s, end_s = (grid.t_s[side[owner[samples]]] for side in (intervals.left, intervals.right))
    piece = np.minimum(np.floor(intervals.fraction[samples] * _PIECES), _PIECES - 1)
    # Weighted, so that the ends are the old knots' times to the last bit.
    early, late = piece / _PIECES, (piece + 1.0) / _PIECES
    before_s, after_s = ((1.0 - w) * start_s + w * end_s for w in (early, late))
    return samples, (before_s, after_s)


def at_knots(count: int) -> Intervals:
    """Samples that are themselves the knots."""
    each = np.arange(count)
    return Intervals(np.arange(count + 1), each, each, np.ones(count), np.zeros(count), each)


@kernel
def knot_weights(fraction: float, same: bool) -> tuple[float, float]:
    """Of the left knot and the right one, for a cluster that is the `same` at both or is not."""
    if same:
        return 1.0 - fraction, fraction
    return max(1.0 - 2.0 * fraction, 0.0), max(2.0 * fraction - 1.0, 0.0)


@kernel
def _mark_kept(identity: Ints, a: int, b: int, same: Bools) -> None:
    """Fill (path,): whether a path is the same one at both knots."""
    clusters = identity.shape[1]
    each = (len(same) - 1) // max(clusters, 1)
    same[0] = True
    for cluster in range(clusters):
        for k in range(each):
            same[1 + cluster * each + k] = identity[a, cluster] == identity[b, cluster]


def fill_table(
    intervals: Intervals, identity: Ints, table: Floats, ids: Ints, out: Floats, out_ids: Ints
) -> None:
    """Fill the (path column, row, path) `out`, which may lack the last columns, and the (row, path)
    `out_ids`, from the knots' (knot, path column, path) table and (knot, path) int32 ids.

    A path that is replaced holds the left knot's values until halfway, then the right one's.
    """
    if intervals.fraction.any():
        _interpolate_table(intervals, identity, table, ids, out, out_ids)
        return
    # All samples are knots, as at whole seconds. Such a run has one kernel less to compile.
    knot, turn = np.repeat(intervals.left, np.diff(intervals.first)), np.float32(360.0)
    out_ids[intervals.row] = ids[knot]
    for column, filled in enumerate(out):
        values = table[knot, column].astype(np.float32, copy=False)
        if column == ARRIVAL_AZIMUTH:
            values[values < 0.0] += turn
            values[values >= turn] -= turn
        filled[intervals.row] = values


@kernel
def _interpolate_table(
    intervals: Intervals, identity: Ints, table: Floats, ids: Ints, out: Floats, out_ids: Ints
) -> None:
    first, left, right = intervals.first, intervals.left, intervals.right
    fraction, row = intervals.fraction, intervals.row
    (columns, rows, paths), turn, zero = out.shape, np.float32(360.0), np.float32(0.0)
    steps, same = (paths + WIDTH - 1) // WIDTH, np.empty(paths, np.bool_)
    # The start of each line in the first half of the interval, that in the second, and its slope.
    size = columns * steps
    tile = new_tile(3 * size)[: 3 * size]
    lines = tile.reshape(3, columns, steps * WIDTH)
    for n in range(len(left)):
        a, b, passes_north = left[n], right[n], False
        _mark_kept(identity, a, b, same)
        for column in range(columns):
            for path in range(paths):
                before, after = table[a, column, path], table[b, column, path]
                slope, late = (after - before, before) if same[path] else (zero, after)
                if column == ARRIVAL_AZIMUTH:
                    slope = np.float32(wrap_deg(float(slope)))
                    passes_north |= max(abs(before - 180.0), abs(late + slope - 180.0)) > 179.99
                lines[0, column, path], lines[1, column, path] = before, late
                lines[2, column, path] = slope
        for i in range(first[n], first[n + 1]):
            w, here, is_late = fraction[i], row[i], fraction[i] >= 0.5
            for step in range(steps):
                path, at = step * WIDTH, here * paths + step * WIDTH
                copy_some(ids, (b if is_late else a) * paths + path, out_ids, at, paths - path)
                for column in range(columns):
                    k = column * steps + step
                    value = load(tile, is_late * size + k) + w * load(tile, 2 * size + k)
                    store_some(out, column * rows * paths + at, paths - path, value)
            for path in range(paths if passes_north else 0):
                angle = out[ARRIVAL_AZIMUTH, here, path]
                angle += turn if angle < zero else zero
                out[ARRIVAL_AZIMUTH, here, path] = angle - turn if angle >= turn else angle


@vector_kernel
def fill_power(
    intervals: Intervals, identity: Ints, gain: Floats, blend: Floats, out: Floats
) -> Floats:
    """Fill (row, path) from the knots' power gains, whose direct path is as if clear.

    Amplitudes that cross-fade lose power halfway. Return the (sample,) factor on the scattered
    amplitudes that keeps their power linear between the knots; `out` has it already.
    """
    first, left, right = intervals.first, intervals.left, intervals.right
    fraction, row = intervals.fraction, intervals.row
    paths = gain.shape[1]
    amplitude, same = np.zeros((3, paths), np.float32), np.zeros(paths, np.bool_)
    power_correction = np.empty(len(fraction))
    for n in range(len(left)):
        a, b = left[n], right[n]
        before = after = 0.0
        for path in range(1, paths):
            before, after = before + gain[a, path], after + gain[b, path]
        _mark_kept(identity, a, b, same)
        unit = max(before, 1e-300)  # so that float32 does not underflow
        for path in range(1, paths):
            amplitude[0, path] = math.sqrt(gain[a, path] / unit)
            amplitude[1, path] = math.sqrt(gain[b, path] / unit)
        for i in range(first[n], first[n + 1]):
            kept, swapped = knot_weights(fraction[i], True), knot_weights(fraction[i], False)
            here, total = row[i], np.float32(1e-30)
            for path in range(paths):
                early = np.float32(kept[0]) if same[path] else np.float32(swapped[0])
                late = np.float32(kept[1]) if same[path] else np.float32(swapped[1])
                amplitude[2, path] = early * amplitude[0, path] + late * amplitude[1, path]
                total += amplitude[2, path] * amplitude[2, path]
            wanted = kept[0] * before + kept[1] * after
            scale = min(wanted / float(total), _LARGEST_CORRECTION * unit)
            power_correction[i] = math.sqrt(scale / unit)
            for path in range(paths):
                out[here, path] = amplitude[2, path] * amplitude[2, path] * np.float32(scale)
            direct = kept[0] * math.sqrt(gain[a, 0]) + kept[1] * math.sqrt(gain[b, 0])
            out[here, 0] = blend[i] * direct * direct
    return power_correction
