"""The spans of time in which a condition on a terminal and a satellite holds.

The condition is tested at multiples of a tick, so no span depends on a run's blocks. Its edges are
then narrowed down to a millisecond. A span that is shorter than a tick may be missed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from simsat._numba.threads import batch_size, expanded, thread_map
from simsat.array_types import Bools, Floats, Ints

_View = TypeVar("_View")
_PRECISION_S, _TICK_BYTES = 1e-3, 256


class Spans(NamedTuple):
    """(span,) arrays, by item and then by time."""

    item: Ints
    start_s: Floats
    end_s: Floats


def ticks_across(spans: Spans, tick_s: float) -> tuple[Ints, Ints]:
    """The span and the number of each tick, from the last before a span to the first after it."""
    low = np.floor(spans.start_s / tick_s).astype(int)
    span, k = expanded(np.ceil(spans.end_s / tick_s).astype(int) - low + 1)
    return span, low[span] + k


def clipped(spans: Spans, span: Ints, start_s: Floats, end_s: Floats) -> tuple[Spans, Bools]:
    """Stretches, each cut to its `span` among `spans`, and which of them are left."""
    start_s, end_s = np.maximum(start_s, spans.start_s[span]), np.minimum(end_s, spans.end_s[span])
    kept = start_s < end_s
    return Spans(spans.item[span[kept]], start_s[kept], end_s[kept]), kept


def narrowed(
    holds: Callable[[Floats], Bools], in_s: Floats, out_s: Floats, apart_s: float
) -> tuple[Floats, Floats]:
    """Bisect pairs of times that are `apart_s` apart, until they are within a millisecond.

    A condition holds at each `in_s` and not at each `out_s`, before and after.
    """
    for _ in range(math.ceil(math.log2(apart_s / _PRECISION_S)) if len(in_s) else 0):
        middle_s = 0.5 * (in_s + out_s)
        found = holds(middle_s)
        in_s, out_s = np.where(found, middle_s, in_s), np.where(found, out_s, middle_s)
    return in_s, out_s


def parts_where(
    holds: Callable[[_View, Ints, Floats], Bools], view: _View, spans: Spans, tick_s: float
) -> Spans:
    """The parts of `spans` in which a condition holds, for their items at given times."""
    if not len(spans.item):
        return spans
    span, tick = ticks_across(spans, tick_s)
    t_s, item = tick * tick_s, spans.item[span]
    inside, goes_on = holds(view, item, t_s), span[1:] == span[:-1]
    changes = np.flatnonzero((inside[1:] != inside[:-1]) & goes_on)
    # Of the two ticks around each change, the one where it holds, and the other.
    in_s, out_s = t_s[changes + ~inside[changes]], t_s[changes + inside[changes]]
    in_s, _ = narrowed(lambda at_s: holds(view, item[changes], at_s), in_s, out_s, tick_s)
    before_s, after_s = np.full(len(t_s), -math.inf), np.full(len(t_s), math.inf)
    before_s[changes + 1], after_s[changes] = in_s, in_s
    joined = inside[1:] & inside[:-1] & goes_on
    opens, closes = inside & np.append(True, ~joined), inside & np.append(~joined, True)
    return clipped(spans, span[opens], before_s[opens], after_s[closes])[0]


def parts_in_batches(
    holds: Callable[[_View, Ints, Floats], Bools], view: _View, spans: Spans, tick_s: float
) -> Spans:
    """`parts_where`, for any number of ticks."""
    ticks = np.cumsum((spans.end_s - spans.start_s) / tick_s + 2.0)
    cuts = np.flatnonzero(np.diff(ticks // batch_size(_TICK_BYTES))) + 1
    parts = thread_map(
        lambda rows: parts_where(holds, view, Spans._make(each[rows] for each in spans), tick_s),
        np.split(np.arange(len(ticks)), cuts),
    )
    return Spans._make(map(np.concatenate, zip(*parts, strict=True)))
