"""How long a condition on a terminal and a satellite goes on holding, beyond a block's end."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simsat.array_types import Bools, Floats, Ints
from simsat.link.network import NetworkView
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.spans import Spans, parts_where

Condition = Callable[[NetworkView, Ints, Floats], Bools]
"""Whether it holds for each of some items, such as passes, at each one's time."""


def holds_until_s(
    holds: Condition, view: NetworkView, ahead: Spans, satellite: Ints, tick_s: float
) -> Floats:
    """(span,): when a condition that holds at the end of the view's block stops.

    `ahead` runs from there to the limit of each search, and `satellite` is each span's.
    """
    start_s, window_s = view.ephemeris.end_s, 16 * tick_s
    until_s = ahead.start_s.copy()
    while len(waiting := np.flatnonzero((until_s == start_s) & (start_s < ahead.end_s))):
        end_s, members = start_s + window_s, np.unique(satellite[waiting])
        later = replace(view, ephemeris=Ephemeris(view.network.fleet, start_s, end_s, members))
        window = Spans(waiting, until_s[waiting], np.minimum(ahead.end_s[waiting], end_s))
        found = parts_where(lambda at, k, t_s: holds(at, ahead.item[k], t_s), later, window, tick_s)
        unbroken = found.start_s == start_s
        until_s[found.item[unbroken]] = found.end_s[unbroken]
        start_s, window_s = end_s, 4 * window_s
    return until_s
