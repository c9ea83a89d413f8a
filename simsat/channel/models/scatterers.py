"""The scatterer model: single bounces at the distances and heights of Jaeckel et al., Table II.

Scatterers belong to ground tiles alone, so all satellites share them. They share the NLOS power
equally, but for the fade at a tile's edge. That power and the XPR are the environment's (Table
III), and LOS adds a path through free space.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.hashing import uniform
from simsat._numba.vectors import across, combine, cross, vector_at
from simsat.array_types import Floats, Ints
from simsat.channel.friis import free_space_gain
from simsat.channel.large_scale.lsp_model import LOS, NLOS, POWER, LargeScale, LargeScaleModel
from simsat.channel.link_geometry import Geometry, LinkRows
from simsat.channel.models.channel_model import (
    ARRIVAL_AZIMUTH,
    ARRIVAL_ELEVATION,
    DELAY,
    DEPARTURE_AZIMUTH,
    DEPARTURE_ELEVATION,
    ChannelModel,
    Clusters,
    direct_table,
)
from simsat.channel.models.tiles import (
    LEAN,
    centre,
    draw_tilings,
    ground_edge,
    ground_tiles,
    locate,
    tile_key,
)
from simsat.channel.parameters.environment import KF, PL, XPR
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError
from simsat.geometry.earth import foot_under
from simsat.geometry.frames import compass_deg, dot, into_frame, unit

# A tile's width, as a share of the scatterers' mean distance. They are drawn about its middle, so
# a wider tile would blur Table II's distances.
_TILE = 0.25
_NARROWEST_TILE_M = 2.0
_QUANTILES = 4097


@dataclass(frozen=True)
class TruncatedNormal:
    """A normal distribution of `mean` and `std`, kept from `min` to `max`."""

    min: float
    max: float
    mean: float
    std: float

    def __post_init__(self) -> None:
        if not (0.0 <= self.min <= self.max < math.inf and 0.0 <= self.std < math.inf):
            raise InputError(f"{self} needs 0 ≤ min ≤ max, and a std of 0 or more")
        if not self.min - 5.0 * self.std <= self.mean <= self.max + 5.0 * self.std:
            raise InputError(f"{self} has its mean more than 5 std outside min to max")

    def quantiles(self) -> Floats:
        """Evenly spaced in probability, from `min` to `max`."""
        if self.std == 0.0:
            return np.full(_QUANTILES, float(self.mean))
        normal = NormalDist(self.mean, self.std)
        share = np.linspace(normal.cdf(self.min), normal.cdf(self.max), _QUANTILES)
        values = np.vectorize(normal.inv_cdf)(np.clip(share, 1e-9, 1 - 1e-9))
        return np.clip(values, self.min, self.max)


@dataclass(frozen=True)
class Scatterers:
    """A row of Table II. The distance is horizontal, and the height is above the ground."""

    count: int
    distance_m: TruncatedNormal
    height_m: TruncatedNormal

    def __post_init__(self) -> None:
        if not 1 <= self.count <= 1000:
            raise InputError(f"The count of scatterers is {self.count}: give 1 to 1000")


TABLE_II = {
    "dense_urban": Scatterers(10, TruncatedNormal(0.1, 100, 40, 30), TruncatedNormal(0, 60, 2, 18)),
    "urban": Scatterers(10, TruncatedNormal(0.1, 200, 50, 35), TruncatedNormal(0, 30, 2, 9)),
    "suburban": Scatterers(8, TruncatedNormal(0.1, 500, 65, 50), TruncatedNormal(0, 8, 1.5, 1.5)),
    "rural": Scatterers(6, TruncatedNormal(0.1, 3500, 300, 200), TruncatedNormal(0, 8, 1.5, 1.5)),
}


class _ScattererLayout(NamedTuple):
    seed: int
    tilings: Floats
    tiles: int
    edge: float  # see `tiles.fade`
    quantiles: Floats  # (distance-height, quantile)


class ScattererModel(ChannelModel):
    """`large_scale` gives the NLOS power and the XPR."""

    rays_per_path, spreads_are_drawn = (1,), False
    # Several knots must lie on a fade, and a scatterer may stand within a metre or two.
    knot_spacing_m = 0.3

    def __init__(self, large_scale: LargeScaleModel, scatterers: Scatterers) -> None:
        if large_scale.environment.nlos is None:
            raise InputError(
                f"The environment {large_scale.environment.name!r} has no NLOS column, from which "
                "the scatterer model takes the scatterers' power. Use another environment."
            )
        self.draws, self.cluster_count = large_scale, scatterers.count
        quantiles = np.array([scatterers.distance_m.quantiles(), scatterers.height_m.quantiles()])
        width_m = max(_TILE * quantiles[0].mean(), _NARROWEST_TILE_M)
        tilings = draw_tilings(np.random.default_rng([large_scale.seed, 3]), scatterers.count)
        tiles = ground_tiles(width_m)
        edge = ground_edge(width_m)
        self._layout = _ScattererLayout(large_scale.seed, tilings, tiles, edge, quantiles)

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        draw = self.draws.state_values
        values, scattered = draw(NLOS, geometry, frequencies_hz, np.ones(len(blend)), POWER)
        los_values, _ = draw(LOS, geometry, frequencies_hz, blend, [XPR])
        clear = free_space_gain(geometry.range_m, frequencies_hz)
        values[..., PL] = np.where(blend > 0.0, -10.0 * np.log10(clear), values[..., PL])
        ratio = np.where(blend > 0.0, blend * clear / scattered, 1.0)
        values[..., KF] = 10.0 * np.log10(ratio)
        values[..., XPR] += blend * (los_values[..., XPR] - values[..., XPR])
        return LargeScale(blend, values, clear, scattered)

    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters:
        radii_m = geometry.earth.radius_m, geometry.earth.polar_radius_m
        ground_m = geometry.altitude_m - geometry.height_m
        identity, window, near_m, reference = _place(self._layout, radii_m, geometry.rows, ground_m)
        far_m = near_m - geometry.offset_m[:, None]
        lengths_m = np.sqrt(dot(near_m, near_m)) + np.sqrt(dot(far_m, far_m))
        table = direct_table(geometry, self.path_count)
        table[:, DELAY, 1:] = (lengths_m - geometry.range_m[:, None]) / SPEED_OF_LIGHT_M_S
        frame = geometry.local_frame[:, None]
        table[:, ARRIVAL_AZIMUTH, 1:], table[:, ARRIVAL_ELEVATION, 1:] = _angles_deg(
            into_frame(frame, near_m)
        )
        azimuth_deg, elevation_deg = _angles_deg(into_frame(frame, far_m))
        turned_deg = (azimuth_deg - geometry.look.azimuth_deg[:, None]) % 360.0
        table[:, DEPARTURE_AZIMUTH, 1:] = turned_deg - 180.0
        table[:, DEPARTURE_ELEVATION, 1:] = elevation_deg + geometry.look.elevation_deg[:, None]
        power = window**2 + 1e-200
        share = np.tile(power / power.sum(axis=1, keepdims=True), (len(frequencies_hz), 1, 1))
        return Clusters(
            identity, np.ascontiguousarray(near_m.mT), unit(far_m), reference, table, share
        )


def _angles_deg(local_m: Floats) -> tuple[Floats, Floats]:
    east, north, up = np.moveaxis(local_m, -1, 0)
    return compass_deg(east, north), np.degrees(np.arctan2(up, np.hypot(east, north)))


@kernel
def _quantile(quantiles: Floats, row: int, share: float) -> float:
    position = share * (quantiles.shape[1] - 1)
    k = int(position)
    return quantiles[row, k] + (position - k) * (quantiles[row, k + 1] - quantiles[row, k])


@kernel
def _place(
    layout: _ScattererLayout, radii_m: tuple[float, float], links: LinkRows, ground_m: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    seed, tilings, tiles, quantiles = layout.seed, layout.tilings, layout.tiles, layout.quantiles
    terminal_m, up = links.terminal_m, links.up
    rows, count = len(up), len(tilings)
    identity, window = np.empty((rows, count), np.uint64), np.empty((rows, count))
    near_m, reference = np.empty((rows, count, 3)), np.empty((rows, count, 3))
    for i in range(rows):
        for slot in range(count):
            tile, window[i, slot] = locate(tilings, slot, tiles, layout.edge, vector_at(up, i))
            key = identity[i, slot] = tile_key(seed, slot, tile)
            vertical = centre(tilings, slot, tiles, tile)
            first = across((0.0, 0.0, 1.0) if abs(vertical[2]) < 0.9 else (1.0, 0.0, 0.0), vertical)
            turn = math.tau * uniform(key, 0)
            out = combine(math.cos(turn), first, math.sin(turn), cross(vertical, first))
            foot = foot_under(vertical, radii_m[0], radii_m[1])
            height_m = ground_m[i] + _quantile(quantiles, 1, uniform(key, 2))
            lifted = combine(_quantile(quantiles, 0, uniform(key, 1)), out, height_m, vertical)
            for axis in range(3):
                near_m[i, slot, axis] = foot[axis] - terminal_m[i, axis] + lifted[axis]
                reference[i, slot, axis] = vertical[axis] + LEAN * out[axis]
    return identity, window, near_m, reference
