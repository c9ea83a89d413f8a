"""A track through Earth-fixed positions that are given at each instant of interest."""

from functools import cached_property

import numpy as np

from simsat.array_types import Floats
from simsat.geometry.earth import Earth
from simsat.geometry.frames import dot, local_frame, unit
from simsat.mobility.tracks import Spline, Track, sample_spline

# Velocities come from samples about this far apart, or rounding would show in them.
_NODE_SPACING_S = 0.01
# The track goes on smoothly for this long before its first sample and after its last.
_MARGIN_S = 0.25
# Slower than this, a change of position turns no heading.
_CREEPING_M_S = 0.2


class SampledTrack(Track):
    """A cubic spline through (time, xyz) positions at rising (time,) instants.

    A terminal that never moves faces `heading_deg`, and has no course if that is absent.
    """

    def __init__(
        self, earth: Earth, t_s: Floats, position_m: Floats, heading_deg: float | None = None
    ) -> None:
        self.earth, self._heading_rad = earth, np.radians(heading_deg or 0.0)
        self._knots = _knots(t_s, position_m)
        velocity = self._knots.velocity_m_s[1:-1]
        # Rounded, so that a steady speed is the number that was meant.
        self.max_speed_m_s = round(float(np.sqrt(dot(velocity, velocity).max())), 4)
        self.has_course = self.max_speed_m_s > 0.0 or heading_deg is not None
        self._creeping_m_s = min(max(self.max_speed_m_s / 10.0, 1e-5), _CREEPING_M_S)

    def spline(self, start_s: float, end_s: float) -> Spline:
        first, last = np.searchsorted(self._knots.t_s[1:-1], [start_s, end_s], "right")
        return Spline(*(column[first : last + 2] for column in self._knots))

    def forward_ecef(self, t_s: Floats) -> Floats:
        motion = self.motion(t_s)
        up = self.earth.up(motion.position_m)
        course = _level(motion.velocity_m_s, up)
        if (resting := dot(course, course) <= self._creeping_m_s**2).any():
            knot = np.searchsorted(self._knots.t_s[1:], t_s[resting], "right")
            course[resting] = _level(self._held[knot], up[resting])
        return unit(course)

    @cached_property
    def _held(self) -> Floats:
        """(knot, xyz): the way that it last went or, before it has moved, that it will go."""
        up = self.earth.up(self._knots.position_m)
        course = _level(self._knots.velocity_m_s, up)
        if len(moving := np.flatnonzero(dot(course, course) > self._creeping_m_s**2)):
            return course[moving[np.searchsorted(moving[1:], np.arange(len(up)), "right")]]
        east, north, _ = np.moveaxis(local_frame(up), 1, 0)
        return east * np.sin(self._heading_rad) + north * np.cos(self._heading_rad)


def _level(vector: Floats, up: Floats) -> Floats:
    return vector - dot(vector, up)[:, None] * up


def _knots(t_s: Floats, position_m: Floats) -> Spline:
    """Every sample, and one more at each end."""
    if np.all(position_m == position_m[0]):
        return Spline(t_s[0] + np.arange(3.0), np.tile(position_m[0], (3, 1)), np.zeros((3, 3)))
    from scipy.interpolate import CubicSpline

    nodes = np.flatnonzero(np.diff(np.floor((t_s - t_s[0]) / _NODE_SPACING_S), prepend=-1.0))
    apart = np.diff(t_s[nodes], append=t_s[-1]) >= _NODE_SPACING_S / 2
    nodes = np.concatenate([[0], nodes[1:][apart[1:]], [len(t_s) - 1]])
    node_s, moved_m = t_s[nodes], position_m[nodes] - position_m[0]
    slope_m_s = np.ascontiguousarray(CubicSpline(node_s, moved_m)(node_s, 1))
    knot_s = np.concatenate([[t_s[0] - _MARGIN_S], t_s, [t_s[-1] + _MARGIN_S]])
    curve = sample_spline(Spline(node_s, moved_m, slope_m_s), knot_s)
    before, after = curve.position_m[[0, -1]] + position_m[0]
    return Spline(knot_s, np.vstack([before, position_m, after]), curve.velocity_m_s)
