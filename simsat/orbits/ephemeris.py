"""Positions of many satellites over a span of time, quick to read at any instant.

Orbits are propagated to nodes on a fixed grid, and a polynomial through the eight nearest nodes
gives the rest: to millimetres, unless the orbit itself jumps (see `jumps`). Velocity is that
polynomial's derivative, so Doppler is exactly the slope of the phase, which SGP4's own velocity
is not. A value does not depend on the span.
"""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel
from simsat._numba.threads import chunks, thread_map
from simsat._numba.vectors import put_flat
from simsat.array_types import Floats, Ints
from simsat.errors import InputError
from simsat.geometry.frames import Motion
from simsat.orbits.constellation import Constellation
from simsat.orbits.gateways import Gateway
from simsat.orbits.screening import MOST_SITES, Site, positions_near_m

ORDER = 8
_BEFORE = ORDER // 2 - 1  # nodes before the start of the interval that a polynomial serves


def _lagrange_coefficients() -> Floats:
    """(power, node): the basis polynomials, with time in intervals from the interval's start."""
    nodes = range(-_BEFORE, ORDER - _BEFORE)
    columns = []
    for node in nodes:
        basis = np.array([Fraction(1)])
        for other in nodes:
            if other != node:
                factor = np.array([Fraction(-other, node - other), Fraction(1, node - other)])
                basis = np.convolve(basis, factor)
        columns.append(basis.astype(float))
    return np.ascontiguousarray(np.array(columns).T)


_LAGRANGE = _lagrange_coefficients()


class Fleet(Constellation):
    """Several constellations as one. A satellite's index counts through them in order."""

    def __init__(
        self,
        constellations: Sequence[Constellation],
        gateways: Sequence[Gateway] = (),
        floors_deg: Sequence[float] = (),
    ) -> None:
        self.constellations, self.gateways = tuple(constellations), tuple(gateways)
        self.satellites = tuple(name for part in constellations for name in part.satellites)
        repeated = [name for name, count in Counter(self.satellites).items() if count > 1]
        if repeated:
            raise InputError(
                f"satellite {repeated[0]} is in two constellations: rename one, or filter the files"
            )
        self.eccentricity = np.concatenate([part.eccentricity for part in constellations])
        ceilings_m = [part.ceiling_m for part in constellations if part.ceiling_m is not None]
        if len(ceilings_m) == len(constellations):
            self.ceiling_m = np.concatenate(ceilings_m)
        sizes = [len(part.satellites) for part in constellations]
        self.constellation_of = np.repeat(np.arange(len(sizes)), sizes)
        if len(set(floors_deg)) > 1:  # a floor that all share is in the terminals' masks
            self.floor_deg = np.repeat(floors_deg, sizes)
        self._first = np.cumsum([0, *sizes])
        self._end_s = np.concatenate([part.end_s for part in constellations])
        self._entry_s = np.concatenate([part.entry_s for part in constellations])

    @property
    def entry_s(self) -> Floats:
        return self._entry_s

    @property
    def end_s(self) -> Floats:
        return self._end_s

    def positions_ecef_m(self, t_s: Floats, members: Ints | None = None) -> Floats:
        chosen = np.arange(len(self.satellites)) if members is None else members
        position = np.empty((len(chosen), len(t_s), 3))
        for index, part in enumerate(self.constellations):
            rows = np.flatnonzero(self.constellation_of[chosen] == index)
            if len(rows):
                position[rows] = part.positions_ecef_m(t_s, chosen[rows] - self._first[index])
        return position


class Nodes(NamedTuple):
    """What kernels take. Node k of `position_m`, (row, node, xyz), is at (first + k)·interval."""

    position_m: Floats
    first: int
    interval_s: float


class Ephemeris:
    """A constellation's satellites, or just its `members` (rising indices), over a span.

    With `only_near`, it serves only to find passes over those sites, and may hold NaN elsewhere.
    """

    def __init__(
        self,
        constellation: Constellation,
        start_s: float,
        end_s: float,
        members: Ints | None = None,
        only_near: Sequence[Site] = (),
    ) -> None:
        self.start_s, self.end_s, self.gateways = start_s, end_s, constellation.gateways
        count = len(constellation.satellites)
        self.members = np.arange(count) if members is None else members
        self.row_of = np.full(count, -1)
        self.row_of[self.members] = np.arange(len(self.members))
        self.leaves_s = constellation.end_s[self.members]
        self.enters_s = constellation.entry_s[self.members]
        floor_deg = constellation.floor_deg
        self.floor_deg = None if floor_deg is None else floor_deg[self.members]

        interval_s = constellation.node_interval_s
        # One spare interval on each side serves instants that are rounded outwards.
        first = math.floor(start_s / interval_s) - _BEFORE - 1
        last = math.floor(end_s / interval_s) + ORDER - _BEFORE
        t_s = np.arange(first, last + 1) * interval_s
        if 0 < len(only_near) <= MOST_SITES and constellation.ceiling_m is not None:
            position = positions_near_m(constellation, t_s, self.members, only_near)
            self.nodes = Nodes(position, first, interval_s)
            return
        position = np.empty((len(self.members), len(t_s), 3))

        def propagate(rows: slice) -> None:
            position[rows] = constellation.positions_ecef_m(t_s, self.members[rows])

        thread_map(propagate, chunks(len(self.members), max(1, 50_000 // len(t_s))))
        self.nodes = Nodes(position, first, interval_s)

    def motion(self, satellite: Ints, t_s: Floats) -> Motion:
        """Row by row: the state of the satellite with that index at that time."""
        rows, t_s = self.row_of[satellite], np.ascontiguousarray(t_s, dtype=float)
        slack_s = self.nodes.interval_s
        if len(rows) and not (
            rows.min() >= 0
            and self.start_s - slack_s < t_s.min() <= t_s.max() < self.end_s + slack_s
        ):
            raise InputError("the ephemeris does not hold that satellite or time")
        return Motion(*_sample(*self.nodes, rows, t_s))


@kernel
def load_polynomial(position: Floats, row: int, node: int, polynomial: Floats) -> None:
    """Fill (power, xyz) for the interval that starts at a node."""
    for axis in range(3):
        origin = position[row, node, axis]
        c1 = c2 = c3 = c4 = c5 = c6 = c7 = 0.0  # named, so that they stay in registers
        for k in range(ORDER):
            # Differences, so that a satellite at rest is exactly at rest.
            step = position[row, np.uint64(node - _BEFORE + k), axis] - origin
            c1, c2 = c1 + _LAGRANGE[1, k] * step, c2 + _LAGRANGE[2, k] * step
            c3, c4 = c3 + _LAGRANGE[3, k] * step, c4 + _LAGRANGE[4, k] * step
            c5, c6 = c5 + _LAGRANGE[5, k] * step, c6 + _LAGRANGE[6, k] * step
            c7 += _LAGRANGE[7, k] * step
        for power, value in enumerate((origin, c1, c2, c3, c4, c5, c6, c7)):
            polynomial[power, axis] = value


@inline_kernel
def polynomial_at(
    polynomial: Floats, w: Any, interval_s: float
) -> tuple[Any, Any, Any, Any, Any, Any]:
    """Position and velocity at the fraction w of the interval, which is a float or `Lanes`."""
    x = y = z = dx = dy = dz = 0.0 * w
    for power in range(ORDER - 1, -1, -1):
        dx, dy, dz = dx * w + x, dy * w + y, dz * w + z
        x = x * w + polynomial[power, 0]
        y = y * w + polynomial[power, 1]
        z = z * w + polynomial[power, 2]
    rate = 1.0 / interval_s
    return x, y, z, dx * rate, dy * rate, dz * rate


@kernel
def _sample(
    position: Floats, first: int, interval_s: float, rows: Ints, t_s: Floats
) -> tuple[Floats, Floats]:
    p, v = np.empty((len(t_s), 3)), np.empty((len(t_s), 3))
    polynomial = np.empty((ORDER, 3))
    start, flat_p, flat_v = 0, p.reshape(-1), v.reshape(-1)
    while start < len(t_s):
        whole, stop = math.floor(t_s[start] / interval_s), start + 1
        while stop < len(t_s) and rows[stop] == rows[start]:
            if math.floor(t_s[stop] / interval_s) != whole:
                break
            stop += 1
        load_polynomial(position, rows[start], whole - first, polynomial)
        for i in range(np.uint64(start), np.uint64(stop)):
            w = (t_s[i] - whole * interval_s) / interval_s
            x, y, z, vx, vy, vz = polynomial_at(polynomial, w, interval_s)
            put_flat(flat_p, i, (x, y, z))
            put_flat(flat_v, i, (vx, vy, vz))
        start = stop
    return p, v
