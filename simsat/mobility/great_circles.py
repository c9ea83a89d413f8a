"""Terminals at rest, or at constant speed and altitude along great circles."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.earth import Earth, up_vector
from simsat.geometry.frames import dot, local_frame, unit
from simsat.mobility.tracks import Spline, Track, Tracks

# The spline is within a micrometre of the curve at an airliner's speed.
KNOT_INTERVAL_S = 60.0


class GreatCircle(Track):
    """`heading_deg` is the compass course at t = 0 (north if absent), and `altitude_m` is the
    antenna's.
    """

    def __init__(
        self,
        earth: Earth,
        latitude_deg: float,
        longitude_deg: float,
        altitude_m: float = 0.0,
        speed_m_s: float = 0.0,
        heading_deg: float | None = None,
    ) -> None:
        if not abs(latitude_deg) <= 90.0:
            raise InputError(f"latitude_deg {latitude_deg} is outside -90 to 90")
        if not speed_m_s >= 0.0:
            raise InputError(f"speed_m_s {speed_m_s} is negative: turn heading_deg instead")
        self.earth, self.max_speed_m_s, self.altitude_m = earth, speed_m_s, altitude_m
        self.has_course = speed_m_s > 0.0 or heading_deg is not None
        heading = math.radians(heading_deg or 0.0)
        self.start = latitude_deg, longitude_deg, math.sin(heading), math.cos(heading)

    @classmethod
    def stack(cls, tracks: Sequence["GreatCircle"], start_s: float, end_s: float) -> Tracks:  # type: ignore[override]
        return _Circles(tracks).during(start_s, end_s)

    def spline(self, start_s: float, end_s: float) -> Spline:
        return self._circle.during(start_s, end_s).knots

    def forward_ecef(self, t_s: Floats) -> Floats:
        if self.max_speed_m_s == 0.0:
            return self._circle.facing.repeat(len(t_s), 0)
        return unit(self.motion(t_s).velocity_m_s)

    @cached_property
    def _circle(self) -> "_Circles":
        return _Circles([self])


class _Circles:
    """Many great circles. The arrays start with the axis (terminal,)."""

    def __init__(self, tracks: Sequence[GreatCircle]) -> None:
        self._earth, count = tracks[0].earth, len(tracks)
        self._has_course = np.array([each.has_course for each in tracks])
        figures = [(*each.start, each.altitude_m, each.max_speed_m_s) for each in tracks]
        columns = np.array(figures, float).T.copy()
        latitude_deg, longitude_deg, sine, cosine, self._altitude_m, self._speed_m_s = columns
        self._up, each = up_vector(latitude_deg, longitude_deg), np.arange(count)
        east, north, _ = np.moveaxis(local_frame(self._up), 1, 0)
        # The two radii of curvature differ, so the vertical turns not quite along the heading.
        steps = (self._displacement(each, self._up, axis) for axis in (east, north))
        east_m, north_m = (np.sqrt(np.vecdot(step, step))[:, None] for step in steps)
        self._ahead = unit(east * sine[:, None] / east_m + north * cosine[:, None] / north_m)
        # Distance per radian has period π, and its Fourier series falls by 1000 a term.
        tangent = self._at(each.repeat(16), np.tile(np.arange(16) * (math.pi / 16), count))[1]
        self._harmonics = np.fft.rfft(np.sqrt(dot(tangent, tangent)).reshape(-1, 16))[:, :7] / 16
        self.facing = unit(tangent[::16])

    def during(self, start_s: float, end_s: float) -> Tracks:
        """A terminal at rest has two knots, whatever the span."""
        low, high = (math.floor(t / KNOT_INTERVAL_S) for t in (start_s, end_s))
        moves = self._speed_m_s > 0.0
        counts = np.where(moves, high - low + 2, 2)
        first, terminal = np.append(0, counts.cumsum()), np.arange(len(counts)).repeat(counts)
        t_s = (low + np.arange(len(terminal)) - first[terminal]) * KNOT_INTERVAL_S
        speed_m_s = self._speed_m_s[terminal]
        up, tangent = self._at(terminal, self._angle_rad(terminal, t_s * speed_m_s))
        position_m = self._earth.position_above(up, self._altitude_m[terminal])
        knots = Spline(t_s, position_m, unit(tangent) * speed_m_s[:, None] + 0.0)
        return Tracks(self._earth, knots, first, self._speed_m_s, self._has_course, self.facing)

    def _at(self, terminal: Ints, angle_rad: Floats) -> tuple[Floats, Floats]:
        """The vertical after turning by an angle, and the displacement per radian there."""
        cosine, sine = np.cos(angle_rad)[:, None], np.sin(angle_rad)[:, None]
        start, ahead = self._up[terminal], self._ahead[terminal]
        up = cosine * start + sine * ahead
        return up, self._displacement(terminal, up, cosine * ahead - sine * start)

    def _displacement(self, terminal: Ints, up: Floats, turn: Floats) -> Floats:
        """The derivative of `Earth.position_above` as `up` moves along `turn`."""
        earth = self._earth
        squares = np.array([earth.radius_m, earth.radius_m, earth.polar_radius_m]) ** 2
        norm = dot(squares * up, up)[..., None]
        along = squares * turn - squares * up * dot(squares * up, turn)[..., None] / norm
        return along / np.sqrt(norm) + self._altitude_m[terminal, None] * turn

    def _angle_rad(self, terminal: Ints, distance_m: Floats) -> Floats:
        harmonics = self._harmonics[terminal]
        mean_radius, order = harmonics[:, 0].real, np.arange(1, harmonics.shape[1])
        angle, weights = distance_m / mean_radius, harmonics[:, 1:] / (1j * order)
        for _ in range(7 if distance_m.any() else 0):  # each gains the factor of the flattening
            waves = (np.exp(2j * order * angle[:, None]) - 1) * weights
            angle = (distance_m - waves.real.sum(axis=1)) / mean_radius
        return angle
