"""Handover policies: which cell is best, and when a terminal may change to it."""

import math
from dataclasses import dataclass

import numpy as np

from simsat.array_types import Bools, Floats
from simsat.handover.sky import Sky
from simsat.orbits.constellation import LOOK_AHEAD_S

# Event D2's thresholds, where none is given, as shares of a satellite's footprint. Beams barely
# overlap, so both of theirs are at the cell's edge.
SERVING_SHARE, CANDIDATE_SHARE = 0.8, 0.7


class Policy:
    """The base of handover policies that score cells. Subclass it, and write `score`.

    A handover is triggered when `may_leave` holds for the serving cell, and a candidate for which
    `may_enter` holds beats the serving score by more than `margin`. A terminal with no cell, or
    whose satellite sets, takes the best score. Among beams of one satellite with equal scores, it
    takes the one whose centre is nearest.

    One object serves all terminals, from several threads, for a block of time at once. So a row's
    value must follow from the rows of its instant alone, and the object must not change. For a
    policy with a memory, see `DecidingPolicy`.

    Examples:
        >>> import simsat
        >>> class Shortest(simsat.Policy):
        ...     margin = 20.0  # km, the score's unit
        ...
        ...     def score(self, sky):
        ...         return -sky.range_m / 1e3
        >>> settings = {"simulation.duration_s": 10, "channel.cap_gain": True}
        >>> scenario = simsat.Scenario.from_file("drive", settings)
        >>> simsat.run(scenario, policy=Shortest()).handovers.collect()["event"][0]
        'attach'
    """

    margin: float = 0.0
    """By how much a candidate must beat the serving score. The scenario's hysteresis adds to it."""

    filter_coefficient: float = 0.0
    """The k of the layer-3 filter that smooths each cell's score; 0 is none."""

    prepared: bool = False
    """Whether targets are prepared in advance, as in a conditional handover."""

    def score(self, sky: Sky) -> Floats:
        """Return (row,) scores: higher is better. A cell with −inf or NaN is never chosen.

        Args:
            sky: The measurements.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method score(self, sky)")

    def may_leave(self, sky: Sky) -> Bools | bool:
        """Return (row,), or one value: whether a terminal may hand over from this row's cell.

        Args:
            sky: The measurements.
        """
        return True

    def may_enter(self, sky: Sky) -> Bools | bool:
        """Return (row,), or one value: whether a handover to this row's cell may be triggered.

        Args:
            sky: The measurements.
        """
        return True


class HighestElevation(Policy):
    def score(self, sky: Sky) -> Floats:
        return sky.elevation_deg


class Nearest(Policy):
    def score(self, sky: Sky) -> Floats:
        return sky.range_m / -1e3


class Sticky(HighestElevation):
    """Takes the highest satellite, and stays until it sets."""

    def may_leave(self, sky: Sky) -> bool:
        return False


class LongestVisible(Policy):
    """Takes the cell that lasts longest, and stays until it sets or its cover ends."""

    def score(self, sky: Sky) -> Floats:
        return _staying_power_s(sky)

    def may_leave(self, sky: Sky) -> Bools:
        return sky.remaining_s <= 0.0


@dataclass
class Slotted(Policy):
    """Reassigns at the first measurement of each slot, to the highest satellite that outlasts it.

    The network plans each assignment, so its target is prepared.
    """

    slot_s: float
    offset_s: float
    measurement_period_s: float
    prepared = True

    def score(self, sky: Sky) -> Floats:
        sets_early = sky.satellite_remaining_s <= self.slot_s - self._into_slot_s(sky)
        return sky.elevation_deg - 180.0 * sets_early

    def may_leave(self, sky: Sky) -> Bools:
        return self._into_slot_s(sky) < self.measurement_period_s

    def _into_slot_s(self, sky: Sky) -> Floats:
        # A nanosecond more, so that an instant on a slot's edge is never rounded to before it.
        return (sky.t_s - self.offset_s + 1e-9) % self.slot_s


@dataclass
class Strongest(Policy):
    """Takes the highest RSRP. With a margin and a filter, this is event A3 (TS 38.331, 5.5.4.4)."""

    margin: float = 0.0
    filter_coefficient: float = 0.0

    def score(self, sky: Sky) -> Floats:
        return sky.rsrp_dbm


@dataclass
class ByLocation(Policy):
    """Conditional event D2 (TS 38.331, 5.5.4.15a), referred to each cell's centre.

    The thresholds are the serving cell's and the candidate's. With none, they are shares of
    each cell's own footprint, so that they suit any orbit.
    """

    thresholds_km: tuple[float, float] | None = None
    hysteresis_km: float = 0.0
    # The two thresholds alone decide. The score only ranks the candidates.
    margin, prepared = -math.inf, True

    def score(self, sky: Sky) -> Floats:
        if self.thresholds_km:
            return -sky.ground_distance_km
        return -sky.ground_distance_km / np.maximum(sky.footprint_km, 1e-9)

    def may_leave(self, sky: Sky) -> Bools:
        limit_km = self.thresholds_km[0] if self.thresholds_km else _share_km(sky, SERVING_SHARE)
        return sky.ground_distance_km - self.hysteresis_km > limit_km

    def may_enter(self, sky: Sky) -> Bools:
        limit_km = self.thresholds_km[1] if self.thresholds_km else _share_km(sky, CANDIDATE_SHARE)
        return sky.ground_distance_km + self.hysteresis_km < limit_km


@dataclass
class ByTime(Policy):
    """Conditional event T1 (TS 38.331, 5.5.4.16). Its window opens `lead_s` before the end."""

    lead_s: float
    prepared = True

    def score(self, sky: Sky) -> Floats:
        return _staying_power_s(sky)

    def may_leave(self, sky: Sky) -> Bools:
        return sky.remaining_s <= self.lead_s


def _share_km(sky: Sky, share: float) -> Floats:
    return np.where(sky.beam < 0, share, 1.0) * sky.footprint_km


def _staying_power_s(sky: Sky) -> Floats:
    """The time left in view. Of satellites that outlast the look-ahead, the highest wins."""
    endless = sky.remaining_s == LOOK_AHEAD_S
    if not endless.any():
        return sky.remaining_s
    return sky.remaining_s + endless * (90.0 + sky.elevation_deg)
