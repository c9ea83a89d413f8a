"""The order of a route's parts. Maps store them in any order, and some of them backwards."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from simsat.array_types import Floats
from simsat.errors import warn
from simsat.mobility.readers.points import TrackPoints

_MEETING_M = 5.0
_MOST_PARTS = 5000  # the search takes the square of their number


def chained(parts: Sequence[TrackPoints], may_turn: bool = True) -> list[TrackPoints]:
    """The parts end to end, if they have no times and that halves the gaps between them."""
    parts = [part for part in parts if len(part)]
    if not 1 < len(parts) <= _MOST_PARTS or not all(np.isnan(p.time_s).all() for p in parts):
        return parts
    ends_m = _ends_m(parts)
    if not np.isfinite(ends_m).all() or gaps_m(parts).max() <= _MEETING_M:
        return parts
    chain = deque([(0, 0)])  # each part, and the end at which it is entered
    barred_m = np.zeros((len(parts), 2))
    barred_m[0] = np.inf
    turning_m = np.array([0.0, 0.01 if may_turn else np.inf])
    while len(chain) < len(parts):
        (first, entry), (last, last_entry) = chain[0], chain[-1]
        after_m, before_m = (
            np.linalg.norm(others_m - tip_m, axis=-1) + barred_m + turning_m
            for others_m, tip_m in (
                (ends_m, ends_m[last, 1 - last_entry]),
                (ends_m[:, ::-1], ends_m[first, entry]),
            )
        )
        goes_after = after_m.min() <= before_m.min() + 0.01
        part, entry = divmod(int((after_m if goes_after else before_m).argmin()), 2)
        (chain.append if goes_after else chain.appendleft)((part, entry))
        barred_m[part] = np.inf
    if 2 * sum(entry for _, entry in chain) > len(chain):  # most parts keep their direction
        chain = deque((part, 1 - entry) for part, entry in reversed(chain))
    found = [parts[part][:: 1 - 2 * entry] for part, entry in chain]
    return found if gaps_m(found).sum() < 0.5 * gaps_m(parts).sum() else parts


def joined_route(parts: Sequence[TrackPoints]) -> TrackPoints:
    """One line of the parts of one feature."""
    ordered = chained(parts)
    if len(ordered) > 1:
        warn_of_order([part for part in parts if len(part)], ordered)
    return TrackPoints.joined(ordered or parts)


def warn_of_order(given: Sequence[TrackPoints], ordered: Sequence[TrackPoints]) -> None:
    """Warn where a route with no times may not be the one that the file means."""
    if len(ordered) < 2 or not all(np.isnan(part.time_s).all() for part in ordered):
        return
    path, start, widest_m = given[0].path, ordered[0], gaps_m(ordered).max()
    usual_m = np.median(TrackPoints.joined(ordered).legs_m())
    gap = f", across gaps of up to {widest_m:,.0f} m" if widest_m > _MEETING_M else ""
    if any(a is not b for a, b in zip(given, ordered, strict=True)) and (
        gap or not np.array_equal(_ends_m(given)[0, 0], _ends_m(ordered)[0, 0])
    ):
        warn(
            f"{path}: the parts of its route are out of order, and are joined end to end from "
            f"({start.latitude_deg[0]:.5f}, {start.longitude_deg[0]:.5f}){gap}: if that is not "
            "the route, save it as one line"
        )
    elif widest_m > max(3.0 * usual_m, 10.0 * _MEETING_M):
        warn(f"{path}: the parts of its route are joined in the file's order{gap}: check them")


def gaps_m(parts: Sequence[TrackPoints]) -> Floats:
    """(part − 1,): from the end of each to the start of the next."""
    ends_m = _ends_m(parts)
    return np.linalg.norm(ends_m[1:, 0] - ends_m[:-1, 1], axis=-1)


def _ends_m(parts: Sequence[TrackPoints]) -> Floats:
    """(part, first-last, xyz)"""
    return np.array([part[np.array([0, -1])].ground_m() for part in parts])
