"""Nearby carriers are one wideband channel.

The rays of a path differ in length, but the path has one delay. If each carrier took its phases
from the rays' lengths, two carriers would disagree about a radio frequency between them. So the
rays of a group are summed at one of its carriers, and the others add the phase of the path's delay,
just as a subcarrier does.
"""

from collections.abc import Sequence
from itertools import pairwise

# Carriers within this share of each other are in one group: 100 MHz at 2 GHz. That is also the
# error of a path's Doppler spread at that distance from the group's reference.
NEARBY = 0.05


def reference_hz(frequency_hz: float, carriers_hz: Sequence[float]) -> float:
    """The frequency at which the rays are summed: the middle one of the nearest carrier's group."""
    nearest_hz = min(carriers_hz, key=lambda each: abs(each / frequency_hz - 1.0))
    if abs(nearest_hz / frequency_hz - 1.0) > NEARBY:
        return frequency_hz
    ordered = sorted(set(carriers_hz))
    groups = [ordered[:1]]
    for low, high in pairwise(ordered):
        if high > low * (1.0 + NEARBY):
            groups.append([])
        groups[-1].append(high)
    (group,) = (each for each in groups if nearest_hz in each)
    return group[(len(group) - 1) // 2]
