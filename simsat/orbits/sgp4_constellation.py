"""Real satellites, propagated from their element sets with SGP4 (Vallado et al., 2006)."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray

from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.time import Epoch
from simsat.orbits.constellation import LOOK_AHEAD_S, NODE_MARGIN_S, Catalogue, Removal
from simsat.orbits.decay import DAY_S, JulianClock, find_failures, highest_km
from simsat.orbits.element_set import SGP4_RADIUS_KM, ElementSet
from simsat.orbits.jumps import jump_notes

_OLD_DAYS = 14.0
_REENTRY_KM = 80.0
_LOW_PERIGEE_KM = 220.0
_STEPS_PER_TURN = 100
_LARGEST_JUMP_M = 10.0
_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)  # from which SGP4 counts an epoch
_ORIGIN_JD = 2433281.5


class Sgp4Constellation(Catalogue):
    """One satellite for each catalogue number, from its set that is nearest in time to the start.

    A satellite ends `NODE_MARGIN_S` before SGP4 first fails for it, or at minus infinity if that
    is not after the start.
    """

    def __init__(self, sets: Sequence[ElementSet], epoch: Epoch, duration_s: float) -> None:
        if epoch.start is None:
            raise InputError("element sets need a date: give the simulation a `start`")
        if not sets:
            raise InputError("a constellation needs at least one element set")
        self._epoch, self._sets = epoch, _nearest(sets, epoch.start)
        self.satellites = tuple(each.satellite for each in self._sets)
        self.names = tuple(each.name for each in self._sets)
        self.eccentricity = np.array([each.eccentricity for each in self._sets])
        self._models = [_model(each) for each in self._sets]
        self.ceiling_m = 1e3 * np.array([highest_km(model) for model in self._models])
        days, rest = divmod(epoch.start - _ORIGIN, timedelta(days=1))
        self._clock = JulianClock(_ORIGIN_JD + days, rest.total_seconds())

        epochs_s = np.array([(each.epoch - epoch.start).total_seconds() for each in self._sets])
        until_s = duration_s + LOOK_AHEAD_S + 2 * NODE_MARGIN_S
        self._end_s = np.full(len(self._sets), np.inf)
        self.removed = []
        for k, failure in find_failures(self._models, epochs_s, self._clock, until_s).items():
            # An ephemeris reads ahead, and must stop short of the failing node.
            end_s = max(failure.t_s - NODE_MARGIN_S - 1.0, 0.0)
            self._end_s[k] = end_s or -np.inf
            if end_s < duration_s:
                self.removed.append(
                    Removal(self.satellites[k], self.names[k], end_s, failure.reason)
                )
        self.removed.sort(key=lambda removal: removal.t_s)
        last_s = np.clip(self._end_s, 0.0, duration_s)
        self.notes = _age_notes(epochs_s, last_s, epoch.start) + self._reentry_notes(last_s)
        self.notes += jump_notes(self, self._search_steps_s(), duration_s, "SGP4", _LARGEST_JUMP_M)

    @property
    def end_s(self) -> Floats:
        return self._end_s

    def positions_ecef_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        chosen = np.arange(len(self._models)) if members is None else members
        t_s = np.asarray(t_s, dtype=float)
        if not (len(chosen) and len(t_s)):
            return np.empty((len(chosen), len(t_s), 3))
        models = SatrecArray([self._models[k] for k in chosen.tolist()])
        _, position_km, _ = models.sgp4(*self._clock.dates(t_s))
        position_km[t_s > self._end_s[chosen, None] + NODE_MARGIN_S] = np.nan
        return self._epoch.to_ecef(position_km * 1e3, t_s)

    def _search_steps_s(self) -> Floats:
        """(satellite,), for `jump_notes`. Only deep-space and decaying orbits have jumps."""
        period_s = DAY_S / np.array([each.mean_motion_rev_day for each in self._sets])
        steps_s = np.minimum(period_s, DAY_S) * (1.0 - self.eccentricity) ** 1.5 / _STEPS_PER_TURN
        may_jump = [
            model.method == "d" or model.altp * SGP4_RADIUS_KM < _LOW_PERIGEE_KM
            for model in self._models
        ]
        steps_s = np.maximum(steps_s, self.node_interval_s)
        return np.where(np.isfinite(self._end_s) | may_jump, steps_s, np.nan)

    def _reentry_notes(self, last_s: Floats) -> list[str]:
        states = map(Satrec.sgp4, self._models, *self._clock.dates(last_s))
        low = [
            satellite
            for satellite, (_, position_km, _), t_s in zip(
                self.satellites, states, last_s, strict=True
            )
            if t_s > 0.0 and math.hypot(*position_km) < SGP4_RADIUS_KM + _REENTRY_KM
        ]
        if not low:
            return []
        return [
            f"re-entry: SGP4 flies {len(low)} of the satellites (such as {low[0]}) on below "
            f"{_REENTRY_KM:g} km, where real ones burn up, until it fails: "
            "min_altitude_km leaves out those that start low"
        ]

    def __getstate__(self) -> dict[str, Any]:
        """The compiled models cannot be pickled, and are built again from the same numbers."""
        return {key: value for key, value in vars(self).items() if key != "_models"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._models = [_model(each) for each in self._sets]


def _nearest(sets: Sequence[ElementSet], start: datetime) -> list[ElementSet]:
    """Each satellite's set nearest to `start`. Ties go to the later epoch, then the later set."""
    best: dict[str, ElementSet] = {}
    for each in sets:
        other = best.setdefault(each.satellite, each)
        if (abs(each.epoch - start), other.epoch) <= (abs(other.epoch - start), each.epoch):
            best[each.satellite] = each
    return list(best.values())


def _model(elements: ElementSet) -> Satrec:
    """SGP4 uses neither the catalogue number nor the derivatives of the mean motion."""
    model = Satrec()
    model.sgp4init(
        WGS72,
        "i",
        0,
        (elements.epoch - _ORIGIN) / timedelta(days=1),
        elements.bstar,
        0.0,
        0.0,
        elements.eccentricity,
        math.radians(elements.arg_periapsis_deg),
        math.radians(elements.inclination_deg),
        math.radians(elements.mean_anomaly_deg),
        elements.mean_motion_rev_day * math.tau / 1440.0,
        math.radians(elements.raan_deg),
    )
    return model


def _age_notes(epochs_s: Floats, last_s: Floats, start: datetime) -> list[str]:
    """`last_s` is each satellite's last time in the run."""
    notes = []
    age_days = np.maximum(np.abs(epochs_s), np.abs(last_s - epochs_s)) / DAY_S
    newest = start + timedelta(seconds=float(epochs_s.max()))
    if old := int(np.sum(age_days > _OLD_DAYS)):
        notes.append(
            f"old elements: {old} of {len(epochs_s)} satellites are propagated more than "
            f"{_OLD_DAYS:g} days from their epoch (up to {age_days.max():.1f}; the newest epoch is "
            f"{newest:%Y-%m-%d}), so the real ones will be elsewhere along their orbits: "
            "to predict real passes, use elements from near the run's dates"
        )
    if not last_s.any():
        notes.append(
            f"SGP4 fails for every satellite by the run's start: set `start` near {newest:%Y-%m-%d}"
        )
    return notes
