"""Links at instants: all that the channel needs to know of terminals and satellites."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.threads import cached_property
from simsat._numba.vectors import combine, inner, vector_at
from simsat.array_types import Floats, Ints
from simsat.geometry.earth import Earth, foot_under
from simsat.geometry.frames import Look, Motion, dot, local_frame, look_from, vector_rows

# Slower than this, a velocity tells less and less of the course.
_CREEPING_M_S = 0.2

_Value = TypeVar("_Value")


class LinkRows(NamedTuple):
    """The arrays of a `Geometry` that kernels read."""

    terminal_m: Floats
    foot_m: Floats
    up: Floats
    altitude_m: Floats
    direction: Floats
    range_m: Floats


@dataclass(frozen=True, eq=False)
class Geometry:
    """Row by row, a terminal's antenna and a satellite. `height_m` is above the ground.

    `course_at` gives `course` for (row,) times, as `Tracks.course_ecef` does. Without it, the
    course follows from the terminal's velocity. `satellite_index` (row,) tells satellites apart.
    `terminal_draw` (row,) is each terminal's `Track.draw`.
    """

    earth: Earth
    t_s: Floats
    terminal: Motion
    satellite: Motion
    height_m: float = 1.5
    course_at: Callable[[Floats], Floats] | None = None
    satellite_index: Ints | None = None
    terminal_draw: Floats | None = None
    _memory: dict[object, Any] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.t_s)

    def at(self, rows: Ints) -> "Geometry":
        """Some of the rows."""
        index, draw = self.satellite_index, self.terminal_draw
        course = None if self.course_at is None else self.course[rows]
        return replace(
            self,
            t_s=self.t_s[rows],
            terminal=self.terminal[rows],
            satellite=self.satellite[rows],
            course_at=None if course is None else lambda _: course,
            satellite_index=None if index is None else index[rows],
            terminal_draw=None if draw is None else draw[rows],
        )

    def remembered(self, key: object, compute: Callable[[], _Value]) -> _Value:
        """`compute()`, which is called only once for each key."""
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    @cached_property
    def up(self) -> Floats:
        """(row, xyz)"""
        return self.earth.up(self.terminal.position_m)

    @cached_property
    def local_frame(self) -> Floats:
        """(row, east-north-up, xyz)"""
        return local_frame(self.up)

    @property
    def altitude_m(self) -> Floats:
        return self.rows.altitude_m

    @cached_property
    def course(self) -> Floats:
        """(row, xyz): the horizontal unit vector along the terminal's way, or 0 if it has none."""
        if self.course_at is not None:
            return self.course_at(self.t_s)
        velocity = self.terminal.velocity_m_s
        level = velocity - dot(velocity, self.up)[:, None] * self.up
        return level / np.maximum(np.sqrt(dot(level, level)), _CREEPING_M_S)[:, None]

    @property
    def offset_m(self) -> Floats:
        """(row, xyz): from the terminal to the satellite."""
        return self._separation[0]

    @property
    def range_m(self) -> Floats:
        return self._separation[1]

    @property
    def direction(self) -> Floats:
        """(row, xyz): `offset_m` as a unit vector."""
        return self._separation[2]

    @cached_property
    def rows(self) -> LinkRows:
        (terminal_m,), earth = vector_rows(self.terminal.position_m), self.earth
        foot_m, altitude_m = _feet(terminal_m, self.up, earth.radius_m, earth.polar_radius_m)
        return LinkRows(terminal_m, foot_m, self.up, altitude_m, self.direction, self.range_m)

    @cached_property
    def look(self) -> Look:
        return look_from(self.up, self.terminal, self.satellite)

    @cached_property
    def _separation(self) -> tuple[Floats, Floats, Floats]:
        return _separate(*vector_rows(self.terminal.position_m, self.satellite.position_m))


@kernel
def _separate(terminal_m: Floats, satellite_m: Floats) -> tuple[Floats, Floats, Floats]:
    offset_m, direction = np.empty((len(terminal_m), 3)), np.empty((len(terminal_m), 3))
    range_m = np.empty(len(terminal_m))
    for i in range(len(terminal_m)):
        offset = combine(1.0, vector_at(satellite_m, i), -1.0, vector_at(terminal_m, i))
        range_m[i] = math.sqrt(inner(offset, offset))
        for k in range(3):
            offset_m[i, k], direction[i, k] = offset[k], offset[k] / range_m[i]
    return offset_m, range_m, direction


@kernel
def _feet(
    position_m: Floats, up: Floats, radius_m: float, polar_radius_m: float
) -> tuple[Floats, Floats]:
    """The (row, xyz) point of the ellipsoid under each position, and the (row,) altitude."""
    foot_m, altitude_m = np.empty((len(up), 3)), np.empty(len(up))
    for i in range(len(up)):
        foot = foot_under(vector_at(up, i), radius_m, polar_radius_m)
        foot_m[i, 0], foot_m[i, 1], foot_m[i, 2] = foot
        altitude_m[i] = inner(combine(1.0, vector_at(position_m, i), -1.0, foot), vector_at(up, i))
    return foot_m, altitude_m
