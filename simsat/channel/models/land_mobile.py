"""ITU-R P.681's measured land-mobile levels, on the paths of another model.

The Recommendation draws states and levels one after another along a road, for one satellite. Here
they come from fields with the same distributions and mean lengths, so that satellites share their
obstacles and no result depends on the sampling.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.channel.blockage.measured_bands import BandBlockage
from simsat.channel.blockage.normal import level_above, share_below
from simsat.channel.friis import free_space_gain
from simsat.channel.large_scale.lsp_model import LOS, LargeScale, LargeScaleModel
from simsat.channel.lattices import Scales, draw_lattices, lattice_values
from simsat.channel.link_geometry import Geometry
from simsat.channel.models.channel_model import ChannelModel, Clusters
from simsat.channel.models.free_space import FreeSpace
from simsat.channel.parameters.environment import KF, PL, XPR
from simsat.channel.parameters.p681 import LooState, MeasuredSet, nearest_set


@dataclass(frozen=True)
class _Weakened(LargeScale):
    """`shape` is what lays out the paths."""

    shape: LargeScale


class LandMobileModel(ChannelModel):
    """`shape` gives the scatterers and their shares of the multipath power. It uses `draws`.

    The levels are those of the nearest of the measured sets `names`. With `bands`, each carrier has
    its own state, which changes over the measured transitions. Without, the blend gives the state.
    """

    spreads_are_drawn = False

    def __init__(
        self,
        shape: ChannelModel,
        draws: LargeScaleModel,
        names: tuple[str, ...],
        bands: BandBlockage | None,
    ) -> None:
        self._shape, self._draws, self._bands = shape, draws, bands
        self._names, self._sets = names, dict[MeasuredSet, TwoStateLevels]()
        self.rays_per_path, self.cluster_count = shape.rays_per_path, shape.cluster_count
        self.knot_spacing_m = shape.knot_spacing_m

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        shape = self._shape.large_scale(geometry, frequencies_hz, blend)
        return self._weakened(shape, geometry, frequencies_hz)

    def powers(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        unshaped = FreeSpace().large_scale(geometry, frequencies_hz, blend)
        return self._weakened(unshaped, geometry, frequencies_hz)

    def _weakened(
        self, shape: LargeScale, geometry: Geometry, frequencies_hz: Sequence[float]
    ) -> LargeScale:
        levels = [self._levels_db(geometry, f, shape.blend) for f in frequencies_hz]
        direct_db, multipath_db = np.stack(levels, axis=1)
        # The XPR is the LOS state's throughout, since `shape` has the state of one band only.
        every = np.ones(len(geometry))
        values, _ = self._draws.state_values(LOS, geometry, frequencies_hz, every, [XPR])
        # P.681 measured the co-polar multipath, to which the cross-polar power is added. The floor
        # keeps that from outweighing it.
        values[..., XPR] = np.maximum(values[..., XPR], 0.0)
        scattered = 10.0 ** (0.1 * multipath_db) * (1.0 + 10.0 ** (-0.1 * values[..., XPR]))
        free = free_space_gain(geometry.range_m, frequencies_hz)
        values[..., PL] = -10.0 * np.log10(free)
        values[..., KF] = direct_db - 10.0 * np.log10(scattered)
        direct = 10.0 ** (0.1 * direct_db)
        return _Weakened(
            shape.blend, values, free * direct, free * scattered, shape, keeps_direct_path=True
        )

    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters:
        assert isinstance(large_scale, _Weakened)
        return self._shape.clusters(geometry, frequencies_hz, large_scale.shape)

    def path_ids(self, clusters: Clusters) -> Ints:
        return self._shape.path_ids(clusters)

    def _levels_db(self, geometry: Geometry, frequency_hz: float, blend: Floats) -> Floats:
        measured, draws = nearest_set(self._names, frequency_hz), self._draws
        if measured not in self._sets:
            self._sets[measured] = TwoStateLevels(
                measured, draws.seed, draws.decorrelation_angle_deg
            )
        levels = self._sets[measured]
        if self._bands is not None:
            margin = self._bands.on_carrier(frequency_hz).margin(geometry)
            blend = levels.good_weight(geometry, margin)
        return levels.sample(geometry, blend)


class TwoStateLevels:
    """One measured set. `angle_deg` is the decorrelation across the sky of a state's levels."""

    def __init__(self, measured: MeasuredSet, seed: int, angle_deg: float) -> None:
        self._set = measured
        lengths_m = (measured.good.length_m, measured.bad.length_m, measured.good.correlation_m)
        generator = np.random.default_rng([seed, 681])
        distances_m = np.exp(np.log(lengths_m).mean(axis=1))
        self._fields = draw_lattices(generator, (Scales(d, angle_deg) for d in distances_m))

    def sample(self, geometry: Geometry, good_weight: Floats) -> Floats:
        """Return (direct and multipath, row) levels, in dB relative to free space.

        In a transition, they pass from one state's to the other's linearly in dB.
        """
        elevation_deg = geometry.look.elevation_deg
        rows, every = geometry.rows, np.arange(len(geometry))
        good_draw, bad_draw, variation = lattice_values(
            self._fields, 0, np.ones(3, bool), rows.foot_m, rows.direction, every
        )
        good = self._levels_db(self._set.good, elevation_deg, good_draw, variation)
        bad = self._levels_db(self._set.bad, elevation_deg, bad_draw, variation)
        return bad + good_weight * (good - bad)

    def good_weight(self, geometry: Geometry, margin: Floats) -> Floats:
        """(row,): from 0 to 1 over a transition, which has its measured share of the road.

        `margin` is that of the set's `StreetBlockage`.
        """
        good, bad = self._set.shares(geometry.look.elevation_deg)
        # Uniform from 0, the most open place, to 1, the most obstructed.
        rank = share_below(level_above(good / (good + bad)) - margin)
        return np.clip((1.0 - bad - rank) / (1.0 - bad - good), 0.0, 1.0)

    def _levels_db(
        self, state: LooState, elevation_deg: Floats, draw: Floats, variation: Floats
    ) -> Floats:
        """(direct and multipath, row), from standard normal (row,) values."""
        at = LooState(*(self._set.at(elevation_deg, values) for values in state))
        span = at.highest_quantile - at.lowest_quantile
        mean_db = at.mean_db + at.deviation_db * level_above(
            at.lowest_quantile + span * share_below(draw)
        )
        deviation_db = np.maximum(at.g1 * mean_db + at.g2, 0.0)
        return np.array([mean_db + deviation_db * variation, at.h1 * mean_db + at.h2])
