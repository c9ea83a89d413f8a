"""How terminals move. Every track is a cubic Hermite spline in Earth-fixed coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.vectors import Vector, put_flat, vector_at
from simsat.array_types import Bools, Floats, Ints
from simsat.geometry.earth import Earth
from simsat.geometry.frames import Motion, unit


class Spline(NamedTuple):
    """Two or more knots: rising (knot,) times, and contiguous (knot, xyz) float64 arrays."""

    t_s: Floats
    position_m: Floats
    velocity_m_s: Floats


class Track(ABC):
    """The path of a terminal's antenna, defined at all times."""

    earth: Earth
    max_speed_m_s: float
    has_course = True
    """False for a terminal that never moves and was given no heading."""
    draw = 0.0
    """A standard normal value of the terminal's own, which sets its entry loss."""

    @abstractmethod
    def spline(self, start_s: float, end_s: float) -> Spline:
        """Knots that cover the span. The curve through them must not depend on the span."""

    @abstractmethod
    def forward_ecef(self, t_s: Floats) -> Floats:
        """(time, xyz): the horizontal unit vector that the terminal faces, even at rest."""

    def motion(self, t_s: Floats) -> Motion:
        """Position and velocity at (time,)."""
        t_s = np.ascontiguousarray(t_s, dtype=float)
        span = (t_s.min(), t_s.max()) if len(t_s) else (0.0, 0.0)
        return sample_spline(self.spline(*span), t_s)

    @classmethod
    def stack(cls, tracks: Sequence["Track"], start_s: float, end_s: float) -> "Tracks":
        """`Tracks.of` for tracks of any kind. A subclass may have a quicker way for its own."""
        splines = [track.spline(start_s, end_s) for track in tracks]
        return Tracks(
            tracks[0].earth,
            Spline(*map(np.concatenate, zip(*splines, strict=True))) if splines[1:] else splines[0],
            np.cumsum([0, *(len(each.t_s) for each in splines)]),
            np.array([track.max_speed_m_s for track in tracks], float),
            np.array([track.has_course for track in tracks]),
            tuple(tracks),
        )


@dataclass(frozen=True, eq=False)
class Tracks:
    """Many terminals' splines over a span of time, one after another.

    Terminal k has the `knots` from `first[k]` up to `first[k + 1]`. `facing` is each terminal's own
    track, or else the (terminal, xyz) directions of those at rest: the others face their velocity.
    Methods take (row,) terminals and times. With one track, every row is that track's.
    """

    earth: Earth
    knots: Spline
    first: Ints
    max_speed_m_s: Floats
    has_course: Bools
    facing: Floats | tuple[Track, ...]
    draws: Floats | None = None

    @staticmethod
    def of(tracks: Sequence[Track], start_s: float, end_s: float) -> "Tracks":
        kinds: set[type[Track]] = {type(each) for each in tracks}
        stacked = (kinds.pop() if len(kinds) == 1 else Track).stack(tracks, start_s, end_s)
        return replace(stacked, draws=np.array([each.draw for each in tracks]))

    @staticmethod
    def at_rest(earth: Earth, position_m: Floats, facing: Floats) -> "Tracks":
        """Terminals at (terminal, xyz) positions. They have no course, and so no street."""
        count = len(position_m)
        t_s = np.tile([0.0, 1.0], count)
        knots = Spline(t_s, position_m.repeat(2, axis=0), np.zeros((2 * count, 3)))
        first = 2 * np.arange(count + 1)
        return Tracks(earth, knots, first, np.zeros(count), np.zeros(count, bool), facing)

    def __len__(self) -> int:
        return len(self.max_speed_m_s)

    def __getitem__(self, span: slice) -> "Tracks":
        own = self.max_speed_m_s[span], self.has_course[span], self.facing[span]
        first, draws = self.first[span.start : span.stop + 1], self.draws
        return Tracks(self.earth, self.knots, first, *own, None if draws is None else draws[span])

    def spline(self, terminal: int) -> Spline:
        own = slice(self.first[terminal], self.first[terminal + 1])
        return Spline(*(column[own] for column in self.knots))

    def motion(self, terminal: Ints, t_s: Floats) -> Motion:
        terminal = np.ascontiguousarray(terminal, dtype=np.int64)
        return Motion(*_sample(*self.knots, self.first, terminal, np.ascontiguousarray(t_s, float)))

    def forward_ecef(self, terminal: Ints, t_s: Floats) -> Floats:
        """(row, xyz): the horizontal unit vector that the terminal faces, even at rest."""
        if isinstance(self.facing, tuple):
            forward: Floats = np.empty((len(t_s), 3))
            order = np.argsort(terminal, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(terminal[order])) + 1):
                if len(rows):
                    forward[rows] = self.facing[terminal[rows[0]]].forward_ecef(t_s[rows])
            return forward
        if (moves := self.max_speed_m_s[terminal] > 0.0).all():
            return unit(self.motion(terminal, t_s).velocity_m_s)
        forward = self.facing[terminal]
        forward[moves] = unit(self.motion(terminal[moves], t_s[moves]).velocity_m_s)
        return forward

    def course_ecef(self, terminal: Ints, t_s: Floats) -> Floats:
        """(row, xyz): `forward_ecef`, or 0 for a terminal that has no course."""
        if not self.has_course.any():
            return np.zeros((len(t_s), 3))
        forward = self.forward_ecef(terminal, t_s)
        return forward if self.has_course.all() else forward * self.has_course[terminal, None]


def sample_spline(spline: Spline, t_s: Floats) -> Motion:
    """Position and velocity at contiguous (time,) instants."""
    return Motion(*_sample(*spline, np.array([0, len(spline.t_s)]), np.empty(0, np.int64), t_s))


@kernel
def spline_at(
    knot_s: Floats, position: Floats, velocity: Floats, t: float
) -> tuple[float, float, float, float, float, float]:
    """Position and velocity at one instant."""
    low = _piece(knot_s, t, 0, len(knot_s) - 1)
    return _between(_ends(position, velocity, low), knot_s[low], knot_s[low + 1], t)


@inline_kernel
def _ends(position: Floats, velocity: Floats, knot: int) -> tuple[Vector, Vector, Vector, Vector]:
    p0, p1 = vector_at(position, knot), vector_at(position, knot + 1)
    return p0, p1, vector_at(velocity, knot), vector_at(velocity, knot + 1)


@inline_kernel
def _between(
    ends: tuple[Vector, Vector, Vector, Vector], from_s: float, to_s: float, t: float
) -> tuple[float, float, float, float, float, float]:
    (p0, p1, v0, v1), span = ends, to_s - from_s
    w = (t - from_s) / span
    x, vx = _hermite(p0[0], p1[0], v0[0], v1[0], span, w)
    y, vy = _hermite(p0[1], p1[1], v0[1], v1[1], span, w)
    z, vz = _hermite(p0[2], p1[2], v0[2], v1[2], span, w)
    return x, y, z, vx, vy, vz


@kernel
def _piece(knot_s: Floats, t: float, low: int, high: int) -> int:
    """The knot that starts the piece of curve for an instant. The first and last pieces go on."""
    while high - low > 1:
        middle = (low + high) // 2
        if knot_s[middle] <= t:
            low = middle
        else:
            high = middle
    return low


@kernel
def _hermite(
    p0: float, p1: float, v0: float, v1: float, span: float, w: float
) -> tuple[float, float]:
    slope = (p1 - p0) / span
    square, cube = 3.0 * slope - 2.0 * v0 - v1, v0 + v1 - 2.0 * slope
    return p0 + span * w * (v0 + w * (square + w * cube)), v0 + w * (2.0 * square + 3.0 * w * cube)


@kernel
def _sample(
    knot_s: Floats, position: Floats, velocity: Floats, first: Ints, terminal: Ints, t_s: Floats
) -> tuple[Floats, Floats]:
    p, v = np.empty((len(t_s), 3)), np.empty((len(t_s), 3))
    start, low, own, flat_p, flat_v = 0, first[0], 0, p.reshape(-1), v.reshape(-1)
    while start < len(t_s):
        if len(first) > 2 and terminal[start] != own:
            own = terminal[start]
            low = first[own]
        t, last, stop = t_s[start], first[own + 1] - 2, start + 1
        # Times mostly rise, so the piece of the time before, or the next, saves a search.
        if low < last and knot_s[low + 1] <= t:
            low += 1
        if not knot_s[low] <= t < knot_s[low + 1]:
            low = _piece(knot_s, t, first[own], last + 1)
        from_s, to_s = knot_s[low], knot_s[low + 1]
        until_s = to_s if low < last else np.inf
        while stop < len(t_s) and from_s <= t_s[stop] < until_s:
            if len(first) > 2 and terminal[stop] != own:
                break
            stop += 1
        ends = _ends(position, velocity, low)
        for i in range(np.uint64(start), np.uint64(stop)):
            x, y, z, vx, vy, vz = _between(ends, from_s, to_s, t_s[i])
            put_flat(flat_p, i, (x, y, z))
            put_flat(flat_v, i, (vx, vy, vz))
        start = stop
    return p, v
