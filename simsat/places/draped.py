"""A track that follows the terrain."""

import math

import numpy as np

from simsat.array_types import Floats
from simsat.mobility.tracks import Spline, Track, sample_spline
from simsat.places.scene import Scene

_SHORTEST_S, _LONGEST_S = 0.25, 64.0


class DrapedTrack(Track):
    """The course of `track`, `height_m` above the terrain. Beyond it, the edge's height holds.

    It has the knots of `track`, and one more for every half cell of the terrain that it may cross.
    """

    def __init__(self, track: Track, scene: Scene, height_m: float) -> None:
        assert scene.terrain is not None
        self._track, self._scene, self._height_m = track, scene, height_m
        # The bound is on the speed over the ground, which is all that the channel depends on.
        self.earth, self.max_speed_m_s = track.earth, track.max_speed_m_s
        self.has_course = track.has_course
        crossing_s = 0.5 * scene.terrain.cell_m / max(track.max_speed_m_s, 1e-3)
        self._step_s = min(max(2.0 ** math.floor(math.log2(crossing_s)), _SHORTEST_S), _LONGEST_S)

    def spline(self, start_s: float, end_s: float) -> Spline:
        step_s = self._step_s
        t_s = step_s * np.arange(math.floor(start_s / step_s), math.floor(end_s / step_s) + 2)
        level = self._track.spline(t_s[0], t_s[-1])
        t_s = np.union1d(t_s, level.t_s[(level.t_s > t_s[0]) & (level.t_s < t_s[-1])])
        t_s = t_s[
            (np.diff(t_s, prepend=-np.inf) > 1e-4) & (np.diff(t_s, append=np.inf) > 1e-4)
            | (t_s % step_s == 0.0)
        ]
        motion = sample_spline(level, t_s)
        lead_m = 0.25 * step_s * motion.velocity_m_s
        before, now, after = (self._standing(motion.position_m + k * lead_m) for k in (-1, 0, 1))
        return Spline(t_s, now, (after - before) / (0.5 * step_s))

    def forward_ecef(self, t_s: Floats) -> Floats:
        return self._track.forward_ecef(t_s)

    def _standing(self, position_m: Floats) -> Floats:
        up = self.earth.up(position_m)
        ground_m = self._scene.ground_m(self._scene.plane.xy_m(up))
        return self.earth.position_above(up, ground_m + self._height_m)
