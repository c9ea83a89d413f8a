"""One satellite's tabulated states, and the smooth arcs through them."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.earth import ROTATION_RATE_RAD_S, WGS84
from simsat.geometry.time import Epoch
from simsat.orbits.constellation import NODE_MARGIN_S

# Closer points add only their rounding to the derivatives.
_SHORTEST_STEP_S = 20.0
# A step is measured by the angle that a circular orbit at that height covers in it. Up to these,
# interpolation keeps within 50 m in a low orbit: from positions alone, and with velocities.
_COARSE_RAD, _COARSE_WITH_VELOCITY_RAD = 0.35, 0.75
_LOW_RADIUS_M = 7e6
_FINE_RAD = 0.15
_FEWEST_POSITIONS = 6
_COAST_STEP_S = 30.0
_UNIX_JD = 2440587.5
_TT_MINUS_TAI_S = 32.184


@dataclass(frozen=True, eq=False)
class StateTable:
    """(row,) times and (row, xyz) states. A time that does not rise starts another segment.

    `t_s` is TAI since 1970 if `dated`, and else the run's time. `frame` is "fixed", "teme", or one
    of `teme_rotations`. `number` is the catalogue number or else the name, and `label` replaces
    it in the run's tables. `designator` is the file's own id of the object. States outside
    `useable_s` serve only to interpolate.
    """

    number: str
    name: str
    frame: str
    t_s: Floats
    position_m: Floats
    velocity_m_s: Floats | None = None
    dated: bool = True
    label: str = ""
    designator: str = ""
    useable_s: tuple[float, float] = (-np.inf, np.inf)

    @property
    def satellite(self) -> str:
        return self.label or self.number

    @property
    def span_s(self) -> tuple[float, float]:
        """The first and the last time that may be used."""
        return max(self.t_s.min(), self.useable_s[0]), min(self.t_s.max(), self.useable_s[1])

    def with_axes_of(self, tai_s: float) -> "StateTable":
        """The table in J2000, if its moving frame stands as it did at that time."""
        if self.frame in ("fixed", "j2000"):
            return self
        at_s = np.array([tai_s])
        to_teme = np.eye(3) if self.frame == "teme" else teme_rotations(self.frame, at_s)[0]
        turn = to_teme.T @ teme_rotations("j2000", at_s)[0]
        velocity = None if self.velocity_m_s is None else self.velocity_m_s @ turn
        return replace(
            self, frame="j2000", position_m=self.position_m @ turn, velocity_m_s=velocity
        )

    @property
    def semi_major_axis_km(self) -> float:
        """The mean of the least and the greatest radius."""
        radius_m = np.linalg.norm(self.position_m, axis=-1)
        return float(radius_m.min() + radius_m.max()) / 2e3


class Arc(NamedTuple):
    """Knots in the inertial frame: (knot,) times in the run, and (knot, derivative, xyz).

    `coarseness` is the longest step as a share of what interpolation allows.
    """

    t_s: Floats
    state: Floats
    coarseness: float

    def position_m(self, t_s: Floats) -> Floats:
        """(time, xyz) by quintic Hermite interpolation; NaN outside the knots."""
        k = np.clip(np.searchsorted(self.t_s, t_s, side="right") - 1, 0, len(self.t_s) - 2)
        span = (self.t_s[k + 1] - self.t_s[k])[:, None]
        w = (t_s - self.t_s[k])[:, None] / span
        position = np.zeros((len(t_s), 3))
        for state, u, h in ((self.state[k], w, span), (self.state[k + 1], 1.0 - w, -span)):
            p, v, a = state[:, 0], state[:, 1] * h, state[:, 2] * h**2
            position += (1.0 - u) ** 3 * (p + u * (3 * p + v + u * (6 * p + 3 * v + a / 2)))
        position[(t_s < self.t_s[0]) | (t_s > self.t_s[-1])] = np.nan
        return position

    def within(self, first_s: float, last_s: float) -> "Arc | None":
        """The same curve, cut to a span, if it has a part there."""
        from scipy.interpolate import BPoly

        if first_s <= self.t_s[0] and self.t_s[-1] <= last_s:
            return self
        ends_s = np.round([max(first_s, self.t_s[0]), min(last_s, self.t_s[-1])], 6)
        if ends_s[1] - ends_s[0] < 1e-3:
            return None
        ends = []
        for t_s in ends_s:
            k = min(max(int(np.searchsorted(self.t_s, t_s)), 1), len(self.t_s) - 1)
            curve = BPoly.from_derivatives(self.t_s[k - 1 : k + 1], self.state[k - 1 : k + 1])
            ends.append([[curve(t_s, order) for order in range(3)]])
        inner = (self.t_s > ends_s[0] + 1e-3) & (self.t_s < ends_s[1] - 1e-3)
        state = np.concatenate([ends[0], self.state[inner], ends[1]])
        return Arc(np.r_[ends_s[0], self.t_s[inner], ends_s[1]], state, self.coarseness)

    def with_margins(self) -> "Arc":
        """Continued in free fall, since an ephemeris reads some nodes past each end."""
        steps = round(NODE_MARGIN_S / _COAST_STEP_S) + 2
        step_s = np.array([-_COAST_STEP_S, _COAST_STEP_S])
        states = [self.state[[0, -1]]]
        for _ in range(steps):
            states.append(_coasted(states[-1], step_s))
        before, after = np.array(states[1:]).swapaxes(0, 1)
        offset_s = _COAST_STEP_S * np.arange(1, steps + 1)
        t_s = np.concatenate([self.t_s[0] - offset_s[::-1], self.t_s, self.t_s[-1] + offset_s])
        return Arc(t_s, np.concatenate([before[::-1], self.state, after]), self.coarseness)


def build_arcs(tables: list[StateTable], epoch: Epoch, zero_s: float) -> list[Arc]:
    """One satellite's arcs in order of time, parted by gaps that cannot be bridged.

    `zero_s` is the tables' time at t = 0. Where segments overlap, the later one holds.
    """
    pieces = [
        piece
        for table in tables
        for rows in _segments(table.t_s)
        if (piece := _piece(table, rows, epoch, zero_s)) is not None
    ]
    if not pieces:
        raise InputError(
            f"{tables[0].number} has too few states: give {_FEWEST_POSITIONS} positions or more, "
            "or 2 with velocities"
        )
    pieces.sort(key=lambda piece: piece.t_s[0])
    arcs = pieces[:1]
    for piece in pieces[1:]:
        last = arcs[-1]
        if piece.t_s[-1] < last.t_s[-1]:
            continue
        if _angle_rad(piece.state[0, 0], piece.t_s[0] - last.t_s[-1]) > _COARSE_WITH_VELOCITY_RAD:
            arcs.append(piece)
            continue
        kept = last.t_s <= piece.t_s[0]
        arcs[-1] = Arc(
            np.concatenate([last.t_s[kept], piece.t_s]),
            np.concatenate([last.state[kept], piece.state]),
            max(last.coarseness, piece.coarseness),
        )
    return arcs


def _segments(t_s: Floats) -> list[Ints]:
    """The rows of each stretch with no gap and no step back, thinned where they are dense."""
    step_s = np.diff(t_s)
    beside_s = np.pad(step_s, 1, mode="edge") if len(step_s) else np.zeros(2)
    is_gap = step_s > 2.5 * np.maximum(np.maximum(beside_s[:-2], beside_s[2:]), _SHORTEST_STEP_S)
    segments = []
    for start, end in pairwise([0, *(np.flatnonzero((step_s <= 0.0) | is_gap) + 1), len(t_s)]):
        own_s = t_s[start:end] - t_s[start]
        slot = np.floor(own_s / max(min(_SHORTEST_STEP_S, own_s[-1] / 8), 1e-3) + 1e-3)
        rows = np.unique(slot, return_index=True)[1]
        rows[-1] = len(own_s) - 1
        segments.append(start + rows)
    return segments


def _piece(table: StateTable, rows: Ints, epoch: Epoch, zero_s: float) -> Arc | None:
    from scipy.interpolate import make_interp_spline

    has_velocity = table.velocity_m_s is not None
    if len(rows) < (2 if has_velocity else _FEWEST_POSITIONS):
        return None
    t_s = np.round(table.t_s[rows] - zero_s, 6)
    velocity_m_s = table.position_m * 0.0 if table.velocity_m_s is None else table.velocity_m_s
    state = np.stack([table.position_m[rows], velocity_m_s[rows]], axis=1)
    if table.frame == "fixed":
        state[:, 1] += np.cross([0.0, 0.0, ROTATION_RATE_RAD_S], state[:, 0])
        mirror = np.array([1.0, -1.0, 1.0])  # in which the Earth turns the other way
        state = (epoch.to_ecef(state.swapaxes(0, 1) * mirror, t_s) * mirror).swapaxes(0, 1)
    elif table.frame != "teme":
        state = state @ teme_rotations(table.frame, table.t_s[rows]).swapaxes(1, 2)
    position = state[:, 0]
    step_rad = _longest_step_rad(t_s, position)
    # Velocities in files are often rounded, or not quite the positions' slope.
    if len(rows) >= _FEWEST_POSITIONS and (step_rad < _FINE_RAD or not has_velocity):
        spline = make_interp_spline(t_s, position, k=7 if len(rows) > 7 else 5)
        derivatives, limit_rad = [spline(t_s, 1), spline(t_s, 2)], _COARSE_RAD
    else:
        derivatives, limit_rad = [state[:, 1], _gravity(position)], _COARSE_WITH_VELOCITY_RAD
    arc = Arc(t_s, np.stack([position, *derivatives], axis=1), step_rad / limit_rad)
    _check_free_fall(table, arc)
    return arc.within(table.useable_s[0] - zero_s, table.useable_s[1] - zero_s)


def _check_free_fall(table: StateTable, arc: Arc) -> None:
    """A wrong frame or unit shows as a force that is not there: 14 % of gravity or more."""
    if arc.coarseness > 3.0:
        raise InputError(
            f"the states of {table.number} are too far apart to interpolate: give them more often"
        )
    k = np.unique(np.linspace(0, len(arc.t_s) - 2, 16).astype(int))
    state, step_s = arc.state[k], arc.t_s[k + 1] - arc.t_s[k]
    fall_m = np.linalg.norm(_gravity(state[:, 0]), axis=-1) * step_s**2 / 2.0
    for _ in range(4):
        state = _coasted(state, step_s / 4.0)
    miss_m = np.linalg.norm(state[:, 0] - arc.state[k + 1, 0], axis=-1)
    is_above = np.linalg.norm(arc.state[:, 0], axis=-1).min() > WGS84.polar_radius_m
    if not (is_above and np.mean(miss_m > 0.03 * fall_m + 30.0) <= 0.25):
        frame = "Earth-fixed" if table.frame == "fixed" else "inertial"
        raise InputError(
            f"taken as {frame}, the states of {table.number} are not those of an orbit: check "
            "their frame, their units and their times. An OEM can name any of the usual frames"
        )


def _angle_rad(position_m: Floats, step_s: Floats) -> Floats:
    return step_s * np.sqrt(WGS84.gm_m3_s2 / np.linalg.norm(position_m, axis=-1) ** 3)


def _longest_step_rad(t_s: Floats, position_m: Floats) -> float:
    """The longest step, as the angle in a low circular orbit that interpolates as badly."""
    step_s, radius_m = np.diff(t_s), np.linalg.norm(position_m[:-1], axis=-1)
    speed_m_s = np.linalg.norm(np.diff(position_m, axis=0), axis=-1) / step_s
    # This is 1 + e at perigee, where an orbit bends the faster. The error goes as radius·angle⁶.
    haste = np.clip(speed_m_s**2 * radius_m / WGS84.gm_m3_s2, 1.0, 2.0)
    size = (radius_m / _LOW_RADIUS_M) ** (1 / 6)
    return float(np.max(_angle_rad(position_m[:-1], step_s) * haste**1.5 * size))


def _gravity(position_m: Floats) -> Floats:
    """(row, xyz), with J2."""
    squared = np.sum(position_m**2, axis=-1, keepdims=True)
    oblate = 1.5 * WGS84.j2 * WGS84.radius_m**2 / squared
    factor = 1.0 + oblate * (np.array([1.0, 1.0, 3.0]) - 5.0 * position_m[:, 2:] ** 2 / squared)
    return -WGS84.gm_m3_s2 * position_m * factor / squared**1.5


def _coasted(state: Floats, step_s: Floats) -> Floats:
    """(row, derivative, xyz) after one Runge-Kutta-Nyström step."""
    h, p, v = step_s[:, None], state[:, 0], state[:, 1]
    first = _gravity(p)
    middle = _gravity(p + h * v / 2 + h**2 * first / 8)
    last = _gravity(p + h * v + h**2 * middle / 2)
    p, v = p + h * v + h**2 * (first + 2 * middle) / 6, v + h * (first + 4 * middle + last) / 6
    return np.stack([p, v, _gravity(p)], axis=1)


def teme_rotations(frame: str, tai_s: Floats) -> Floats:
    """(time, 3, 3) that turn vectors of "j2000", "mod" or "tod" into TEME, at TAI since 1970.

    "mod" and "tod" are the mean and the true equator and equinox of date. The GCRF counts as
    "j2000", from which it differs by 0.02″: under a metre in a low orbit.
    """
    import erfa

    tt = _UNIX_JD, (tai_s + _TT_MINUS_TAI_S) / 86400.0
    to_true = {"j2000": erfa.pnm00b, "mod": erfa.num00b, "tod": lambda *_: np.eye(3)}[frame](*tt)
    # The two sidereal times differ by the angle between the equinoxes. UT1 cancels in it.
    return erfa.rz(erfa.gst00b(*tt) - erfa.gmst82(*tt), to_true)
