"""Scans of a block's measurements for the first condition that holds long enough.

The rows are those of `CellRows`. A condition's timer starts at the first measurement that meets it
and stops at one that does not. A measurement at the instant when the timer ends still counts. A
timer is held as the time when it ends, which is infinite while it does not run.
"""

import math
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import brief_kernel, inline_kernel, kernel
from simsat.array_types import Bools, Floats, Ints

# TS 38.331, 5.5.3.2: the filter coefficient refers to one measurement period of FR1.
_FILTER_PERIOD_S = 0.2
# Candidates are scanned this many instants ahead, then twice as many, until one triggers.
_FIRST_WINDOW = 32


def filter_weight(coefficient: float, period_s: float) -> float:
    """The weight of a new measurement, such that the filter is as fast at any period."""
    return 1.0 - (1.0 - 0.5 ** (coefficient / 4.0)) ** (period_s / _FILTER_PERIOD_S)


@kernel
def smooth(score: Floats, offset: Ints, counts: Ints, weight: float, state: Floats) -> None:
    """Filter each pass's scores in place. `state` is its last value, or NaN, before and after."""
    for p in range(len(offset)):
        for row in range(offset[p], offset[p] + counts[p]):
            if math.isfinite(state[p]) and math.isfinite(score[row]):
                score[row] = (1.0 - weight) * state[p] + weight * score[row]
            state[p] = score[row]


@brief_kernel
def after(t_s: float, wait_s: float) -> float:
    """To the nanosecond, as `geometry.time.round_time`, so that it can fall on a measurement."""
    if wait_s == 0.0:
        return t_s
    whole = np.floor(t_s + wait_s)
    return max((whole * 1e9 + np.rint((t_s + wait_s - whole) * 1e9)) / 1e9, t_s)


class Scores(NamedTuple):
    """What the kernels read of a `CandidateTable`, for one terminal.

    The arrays before `score` are (pass,), and the others are the whole table's (row,).

    `nearer` is the pass of a beam that scores the same and whose centre is nearer, or −1. `power`
    is the filtered RSRP of a joined condition. Either is empty where it has no part.
    """

    t_s: Floats  # (instant,)
    first: Ints
    last: Ints
    offset: Ints
    set_s: Floats
    score: Floats
    may_leave: Bools
    may_enter: Bools
    nearer: Ints
    power: Floats


class Condition(NamedTuple):
    """By how much a candidate must beat the serving cell, and for how long."""

    margin: float
    hold_s: float
    power_offset_db: float = -math.inf
    power_threshold_dbm: float = -math.inf


DUE, LAST_SCORE = range(2)


@inline_kernel
def _is_met(scores: Scores, condition: Condition, own: int, theirs: int, candidate: int) -> bool:
    """For the rows of the serving cell and of a candidate at one instant."""
    if len(scores.nearer) and scores.nearer[own] == candidate:
        return True
    if not (scores.may_leave[own] and scores.may_enter[theirs]):
        return False
    if len(scores.power):
        least_dbm = max(
            scores.power[own] + condition.power_offset_db, condition.power_threshold_dbm
        )
        if scores.power[theirs] <= least_dbm:
            return False
    return _beats(scores.score[theirs], scores.score[own], condition.margin)


@inline_kernel
def _beats(candidate: float, serving: float, margin: float) -> bool:
    return bool(candidate > (serving + margin if serving > -math.inf else serving))


@inline_kernel
def _ever_beats(score: Floats, own: int, theirs: int, start: int, stop: int, margin: float) -> bool:
    """Most candidates never do, and this loop vectorises."""
    count = 0
    for k in range(start, stop):
        count += _beats(score[np.uint64(theirs + k)], score[np.uint64(own + k)], margin)
    return count > 0


@brief_kernel
def first_trigger(
    scores: Scores, condition: Condition, serving: int, start: int, asked: Ints, timers: Floats
) -> tuple[float, int]:
    """When, and for which of the passes `asked`, from the instant `start` on; else infinity, −1.

    `timers` is (pass, `DUE` and `LAST_SCORE`): of timers that end together, the best score wins.
    If nothing triggers, `timers` is left as it stands after the last measurement.
    """
    start, end, width = max(start, scores.first[serving]), scores.last[serving], _FIRST_WINDOW
    first, last, rivals, count = scores.first, scores.last, np.empty(len(asked), np.int64), 0
    for k in range(len(asked)):
        p = np.uint64(asked[k])
        meets = (first[p] < end) & (start < last[p])
        rivals[count] = asked[k]
        count += (asked[k] != serving) & (meets | (timers[p, DUE] < math.inf))
    while True:
        stop = min(start + width, end)
        best_s, best = _scan(scores, condition, serving, (start, stop), rivals[:count], timers)
        if stop == end or best_s < scores.t_s[stop]:
            return best_s, best
        start, width = stop, 2 * width


@kernel
def following_triggers(
    scores: Scores,
    condition: Condition,
    interruption_s: float,
    span_s: tuple[float, float],
    target: int,
) -> tuple[Floats, Floats, Ints]:
    """A trigger for `target` at the start of a span, and those that follow if each acts at once.

    Return when each is, when its interruption ends, and its pass. They end when the serving cell
    sets first.
    """
    t_s, first, last = scores.t_s, scores.first, scores.last
    room, count, (due_s, end_s) = len(t_s) + 1, 0, span_s
    times_s, ready_s, targets = np.empty(room), np.empty(room), np.empty(room, np.int64)
    timers, asked = np.empty((len(first), 2)), np.empty(len(first), np.int64)
    start = 0
    while True:
        times_s[count], targets[count] = due_s, target
        ready_s[count] = after(due_s, interruption_s)
        while start < len(t_s) and (t_s[start] <= due_s or t_s[start] < ready_s[count]):
            start += 1
        count, serving, rivals = count + 1, target, 0
        for p in range(len(first)):
            if first[p] < last[serving] and start < last[p]:
                asked[rivals], timers[p, DUE], rivals = p, math.inf, rivals + 1
        due_s, target = first_trigger(scores, condition, serving, start, asked[:rivals], timers)
        if due_s >= min(scores.set_s[serving], end_s):
            return times_s[:count], ready_s[:count], targets[:count]


@kernel
def _scan(
    scores: Scores,
    condition: Condition,
    serving: int,
    instants: tuple[int, int],
    rivals: Ints,
    timers: Floats,
) -> tuple[float, int]:
    """Take the timers through a span of instants. Return the first to end, and its pass."""
    t_s, first, last, offset = scores.t_s, scores.first, scores.last, scores.offset
    best_s, best = math.inf, -1
    own = offset[serving] - first[serving]
    for p in rivals:
        due_s, theirs = timers[p, DUE], offset[p] - first[p]
        start, stop = max(instants[0], first[p]), min(instants[1], last[p])
        is_idle = due_s == math.inf and not len(scores.nearer)
        if is_idle and not _ever_beats(scores.score, own, theirs, start, stop, condition.margin):
            continue
        for k in range(start, stop):
            if t_s[k] > best_s or t_s[k] > due_s:
                break
            if _is_met(scores, condition, own + k, theirs + k, p):
                due_s = after(t_s[k], condition.hold_s) if due_s == math.inf else due_s
                timers[p, LAST_SCORE] = scores.score[theirs + k]
            else:
                due_s = math.inf
        timers[p, DUE] = due_s
        better = due_s < best_s or (
            due_s == best_s and timers[p, LAST_SCORE] > timers[best, LAST_SCORE]
        )
        if better and due_s < scores.set_s[p]:
            best_s, best = due_s, p
    return best_s, best


@brief_kernel
def rows_meeting(
    scores: Scores, condition: Condition, serving: int, instants: tuple[int, int], asked: Ints
) -> Ints:
    """The rows of the passes `asked` that meet the condition, within a span of instants."""
    first, last, offset = scores.first, scores.last, scores.offset
    start, stop = max(instants[0], first[serving]), min(instants[1], last[serving])
    own, count = offset[serving] - first[serving], 0
    for p in asked:
        count += max(min(stop, last[p]) - max(start, first[p]), 0)
    found, count = np.empty(count, np.int64), 0
    for p in asked:
        for k in range(max(start, first[p]), min(stop, last[p])):
            found[count] = offset[p] - first[p] + k
            count += p != serving and _is_met(scores, condition, own + k, found[count], p)
    return found[:count]


@brief_kernel
def failure_due(
    t_s: Floats, in_sync: Bools, recovered: Bools, hold_s: float, due_s: float
) -> float:
    """When the link fails, or would if nothing changed; infinity if no timer runs at the end.

    T310 starts at a measurement that is not `in_sync`, and stops at one that is `recovered`.
    """
    for k in range(len(t_s)):
        if t_s[k] > due_s:
            break
        if recovered[k]:
            due_s = math.inf
        elif due_s == math.inf and not in_sync[k]:
            due_s = after(t_s[k], hold_s)
    return due_s
