"""A channel whose environment changes with the place, as a map's zones say.

Each environment keeps its own model and its own paths. Across a zone's border, their powers and
their LOS blends are mixed by the place's share of each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.channel.blockage.obstruction import Obstruction
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_geometry import Geometry
from simsat.channel.models.channel_model import ChannelModel, Clusters, direct_table
from simsat.channel.parameters.environment import KF, LSPS
from simsat.places.scene import Scene

# Where a silent cluster's scatterers stand, above the terminal.
_SILENT_M = 100.0


@dataclass(frozen=True, eq=False)
class Zoning:
    """`choice` says which environment serves each row of `Scene.zone_shares`, counted from 0."""

    scene: Scene
    choice: tuple[int, ...]

    def parts(self, geometry: Geometry) -> list[tuple[int, Ints, Floats, Geometry]]:
        """Each environment that has a share in some rows: those rows, its shares, their links."""

        def found() -> Iterator[tuple[int, Ints, Floats, Geometry]]:
            shares = self.scene.zone_shares(self.scene.plane.xy_m(geometry.up))
            for k in sorted(set(self.choice)):
                share = shares[np.equal(self.choice, k)].sum(axis=0)
                if len(rows := np.flatnonzero(share)):
                    yield k, rows, share[rows], geometry.at(rows)

        return geometry.remembered(self, lambda: list(found()))


class ZonedBlockage(Obstruction):
    """The statistical blockage of each place's environment."""

    def __init__(self, zoning: Zoning, blockages: Sequence[Obstruction]) -> None:
        self._zoning, self._blockages = zoning, blockages

    def blend(self, geometry: Geometry) -> Floats:
        blend, total = np.zeros((2, len(geometry)))
        for k, rows, share, own in self._zoning.parts(geometry):
            blend[rows] += share * self._blockages[k].blend(own)
            total[rows] += share
        return blend / total

    def carrier_blends(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> Floats:
        blends, total = np.zeros((len(frequencies_hz), len(geometry))), np.zeros(len(geometry))
        for k, rows, share, own in self._zoning.parts(geometry):
            each = self._blockages[k]
            blends[:, rows] += share * each.carrier_blends(own, frequencies_hz, each.blend(own))
            total[rows] += share
        return blends / total


@dataclass(frozen=True)
class _Mixed(LargeScale):
    """`parts` are the environments' own, in the order of `Zoning.parts`."""

    parts: tuple[LargeScale, ...]


class ZonedModel(ChannelModel):
    """The `models` are of one kind, or free space. A path is silent outside its environment."""

    def __init__(self, zoning: Zoning, models: Sequence[ChannelModel], is_weakened: bool) -> None:
        """It `is_weakened` if the models give `keeps_direct_path`."""
        self._zoning, self._models, self._is_weakened = zoning, models, is_weakened
        self._fullest = max(models, key=lambda model: model.cluster_count)
        self._first = np.cumsum([0, *(model.cluster_count for model in models)])
        self.cluster_count, self.rays_per_path = int(self._first[-1]), self._fullest.rays_per_path
        self.spreads_are_drawn = self._fullest.spreads_are_drawn
        self.knot_spacing_m = min(model.knot_spacing_m for model in models)

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        shape, parts = (len(frequencies_hz), len(geometry)), []
        clear, scattered, los = np.zeros((3, *shape))
        values, weights = np.zeros((2, *shape, len(LSPS)))
        for k, rows, share, own in self._zoning.parts(geometry):
            parts.append(part := self._models[k].large_scale(own, frequencies_hz, blend[rows]))
            clear[:, rows] += share * part.clear_gain
            scattered[:, rows] += share * part.scattered_gain
            los[:, rows] += share * (part.clear_gain if part.los_gain is None else part.los_gain)
            weight = np.where(np.isnan(part.values), 0.0, share[:, None])
            values[:, rows] += weight * np.nan_to_num(part.values, neginf=-300.0)
            weights[:, rows] += weight
        values = np.divide(values, weights, out=np.full_like(values, np.nan), where=weights > 0.0)
        has_los_gain = self.cluster_count and self.spreads_are_drawn  # the stochastic model
        mixed = _Mixed(
            blend,
            values,
            clear,
            scattered,
            tuple(parts),
            los_gain=los if has_los_gain else None,
            keeps_direct_path=self._is_weakened,
        )
        both = (mixed.direct_gain > 0.0) & (scattered > 0.0)
        values[both, KF] = 10.0 * np.log10(mixed.direct_gain[both] / scattered[both])
        return mixed

    def within_reach(self, levels: LargeScale, geometry: Geometry) -> LargeScale:
        return self._fullest.within_reach(levels, geometry)

    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters:
        assert isinstance(large_scale, _Mixed)
        count, slots, paths = len(geometry), self.cluster_count, len(self.rays_per_path)
        rays, frame = sum(self.rays_per_path), geometry.local_frame
        every = Clusters(
            identity=np.zeros((count, slots), np.uint64),
            scatterer_m=np.repeat(_SILENT_M * geometry.up[..., None], slots * rays, axis=2),
            departure=np.repeat(-geometry.direction[:, None], slots, axis=1),
            reference=np.repeat(frame[:, :1], slots, axis=1),
            table=direct_table(geometry, self.path_count),
            share=np.zeros((len(frequencies_hz), count, slots)),
            geometry_share=np.zeros((count, slots)),
        )
        geometry_share = every.geometry_share
        assert geometry_share is not None
        parts = zip(self._zoning.parts(geometry), large_scale.parts, strict=True)
        for (k, rows, share, own), part in parts:
            low, high = self._first[k : k + 2]
            if low == high:
                continue
            found = self._models[k].clusters(own, frequencies_hz, _of_rows(large_scale, rows, part))
            every.identity[rows, low:high] = found.identity + np.uint64(k << 40)
            every.scatterer_m[rows, :, low * rays : high * rays] = found.scatterer_m
            every.departure[rows, low:high] = found.departure
            every.reference[rows, low:high] = found.reference
            every.table[rows, :, 1 + low * paths : 1 + high * paths] = found.table[..., 1:]
            every.share[:, rows, low:high] = (share * part.scattered_gain)[..., None] * found.share
            if found.turn is not None:
                turn = np.zeros((count, slots, 3)) if every.turn is None else every.turn
                turn[rows, low:high], every = found.turn, replace(every, turn=turn)
            if found.geometry_share is not None:
                geometry_share[rows, low:high] = share[:, None] * found.geometry_share
        total = every.share.sum(axis=-1, keepdims=True)
        np.divide(every.share, total, out=every.share, where=total > 0.0)
        return every


def _of_rows(mixed: LargeScale, rows: Ints, part: LargeScale) -> LargeScale:
    """`part`, with the mixture's levels in its `rows`, so that its paths have the logged LSPs."""
    other = mixed.on_carriers
    return replace(
        part,
        values=np.ascontiguousarray(mixed.values[:, rows]),
        clear_gain=np.ascontiguousarray(mixed.clear_gain[:, rows]),
        scattered_gain=np.ascontiguousarray(mixed.scattered_gain[:, rows]),
        keeps_direct_path=mixed.keeps_direct_path,
        on_carriers=other and (lambda carriers_hz: _of_rows(other(carriers_hz), rows, part)),
    )
