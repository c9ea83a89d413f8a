"""When SGP4 stops giving a satellite's position.

Drag in SGP4 is a polynomial in time. It takes an orbit down into the Earth, where an error is
reported, and then out again to any distance, where none is. So a satellite has failed for good
once SGP4 has reported an error, or placed it far above its apogee, at any time since its epoch.
The same holds backwards.

Daily samples show which days can hold a failure; those are then searched at every instant at
which an ephemeris can have a node.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sgp4.api import Satrec

from simsat._numba.threads import chunks
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.frames import dot
from simsat.orbits.constellation import ECCENTRIC_NODE_INTERVAL_S, NODE_MARGIN_S
from simsat.orbits.element_set import SGP4_GM_KM3_S2, SGP4_RADIUS_KM

DAY_S = 86400.0
# Sound low orbits stay within 1.1 % of their apogee radius for a month.
_CEILING = 1.05
# Of the radius: the room for short-period terms, by which a sampled orbit's extremes are off.
_CLOSE = 0.015
# Between the epoch and the start. The polynomial stays in the Earth about as long as it took to
# get there, so it cannot pass unseen.
_HISTORY_FRACTIONS = np.arange(1, 8) / 8
# By SGP4's error code.
_CAUSES = {
    0: "far above its apogee",
    1: "eccentricity out of range",
    2: "negative mean motion",
    3: "perturbed eccentricity out of range",
    4: "negative semi-latus rectum",
    6: "below the ground",
}


class Failure(NamedTuple):
    """`t_s` is minus infinity if the failure lies between the epoch and the run's start."""

    t_s: float
    reason: str


class JulianClock(NamedTuple):
    """t = 0 as a Julian date in two parts, as SGP4 takes it."""

    midnight_jd: float
    since_midnight_s: float

    def dates(self, t_s: Floats) -> tuple[Floats, Floats]:
        days, rest_s = np.divmod(t_s, DAY_S)
        return self.midnight_jd + days, (self.since_midnight_s + rest_s) / DAY_S


def find_failures(
    models: Sequence[Satrec], epochs_s: Floats, clock: JulianClock, until_s: float
) -> dict[int, Failure]:
    """The first failure up to `until_s` of each satellite that has one, by its index."""
    # Errors come and go with each orbit for some hours before they stay: hence two more days.
    days_s = np.arange(-1, math.ceil(until_s / DAY_S) + 3) * DAY_S
    past = len(_HISTORY_FRACTIONS)
    failures = {}
    for rows in chunks(len(models), max(1, 200_000 // (past + len(days_s)))):
        part, epoch_s = models[rows], epochs_s[rows, None]
        # Earlier than both the epoch and the run, a failure is of no account.
        daily_s = np.maximum(days_s, np.minimum(epoch_s, -NODE_MARGIN_S))
        t_s = np.hstack([epoch_s * _HISTORY_FRACTIONS, daily_s])
        samples = map(Satrec.sgp4_array, part, *clock.dates(t_s))
        code, position, velocity = map(np.array, zip(*samples, strict=True))
        ceiling_km = np.array([highest_km(model) for model in part])[:, None]
        failed = _failed(code, position, ceiling_km)
        suspect = failed | _near_limits(position, velocity, ceiling_km)
        for row in np.flatnonzero(suspect.any(axis=1)).tolist():
            found: tuple[float, int] | None
            if len(before := np.flatnonzero(failed[row, :past])):
                # The sample nearest the epoch shows the first symptom.
                found = float(t_s[row, before[-1]]), code[row, before[-1]]
            else:
                days = np.flatnonzero(np.convolve(suspect[row, past:], np.ones(4), "valid"))
                spans_s = daily_s[row, np.stack([days, days + 1], axis=-1)]
                found = _search(part[row], clock, np.minimum(spans_s, until_s))
            if found:
                failures[rows.start + row] = _failure(*found, epoch_s[row, 0])
    return failures


def _search(model: Satrec, clock: JulianClock, spans_s: Floats) -> tuple[float, int] | None:
    """The time and error code of the first failing node in the rising (span, start-end) times."""
    step_s = ECCENTRIC_NODE_INTERVAL_S
    for start_s, end_s in spans_s:
        t_s = np.arange(math.ceil(start_s / step_s), math.floor(end_s / step_s) + 1) * step_s
        code, position, _ = model.sgp4_array(*clock.dates(t_s))
        if len(failed := np.flatnonzero(_failed(code, position, highest_km(model)))):
            return float(t_s[failed[0]]), code[failed[0]]
    return None


def highest_km(model: Satrec) -> float:
    """The radius above which a satellite counts as failed."""
    # The Sun and the Moon change a high orbit's eccentricity, though not its size.
    eccentricity = 1.0 if model.method == "d" else model.ecco
    return _CEILING * model.a * (1.0 + eccentricity) * SGP4_RADIUS_KM


def _failed(code: Ints, position_km: Floats, ceiling_km: Floats | float) -> Bools:
    return (code != 0) | ~(dot(position_km, position_km) <= ceiling_km**2)


def _near_limits(position_km: Floats, velocity_km_s: Floats, ceiling_km: Floats) -> Bools:
    """Whether the osculating orbit comes close to the ground or to the ceiling."""
    with np.errstate(all="ignore"):
        radius_squared, speed_squared = (
            dot(position_km, position_km),
            dot(velocity_km_s, velocity_km_s),
        )
        axis = 1.0 / (2.0 / np.sqrt(radius_squared) - speed_squared / SGP4_GM_KM3_S2)
        momentum_squared = radius_squared * speed_squared - dot(position_km, velocity_km_s) ** 2
        swing = np.sqrt(np.maximum(axis**2 - axis * momentum_squared / SGP4_GM_KM3_S2, 0.0))
        room = _CLOSE * axis
        return ~((axis - swing - room > SGP4_RADIUS_KM) & (axis + swing + room < ceiling_km))


def _failure(t_s: float, code: int, epoch_s: float) -> Failure:
    what = "elements do not reach back to the start" if t_s < epoch_s else "decayed"
    return Failure(
        t_s if t_s >= max(epoch_s, 0.0) else -math.inf, f"{what} (SGP4: {_CAUSES[code]})"
    )
