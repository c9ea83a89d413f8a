"""The models that have one path: free space, and another model without its small-scale fading."""

from collections.abc import Sequence

import numpy as np

from simsat.array_types import Floats
from simsat.channel.friis import free_space_gain
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.link_geometry import Geometry
from simsat.channel.models.channel_model import ChannelModel, Clusters, direct_table
from simsat.channel.parameters.environment import LSPS, PL


class FreeSpace(ChannelModel):
    """The direct path alone."""

    rays_per_path, cluster_count, spreads_are_drawn = (1,), 0, True

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        gain = free_space_gain(geometry.range_m, frequencies_hz)
        values = np.full((*gain.shape, len(LSPS)), np.nan)
        values[..., PL] = -10.0 * np.log10(gain)
        return LargeScale(blend, values, gain, np.zeros_like(gain))

    def clusters(
        self, geometry: Geometry, frequencies_hz: Sequence[float], large_scale: LargeScale
    ) -> Clusters:
        rows = len(geometry)
        return Clusters(
            identity=np.empty((rows, 0), np.uint64),
            scatterer_m=np.empty((rows, 3, 0)),
            departure=np.empty((rows, 0, 3)),
            reference=np.empty((rows, 0, 3)),
            table=direct_table(geometry, 1),
            share=np.empty((len(frequencies_hz), rows, 0)),
        )


class SinglePath(FreeSpace):
    """All of `model`'s power comes from the satellite's direction, in LOS and in NLOS.

    This is the channel of system-level calibrations, in which a narrow antenna loses nothing.
    """

    def __init__(self, model: ChannelModel) -> None:
        self._model = model

    def large_scale(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        return self._model.powers(geometry, frequencies_hz, blend)

    def obstructed(self, drawn: LargeScale, geometry: Geometry, through: Floats) -> LargeScale:
        return self._model.obstructed(drawn, geometry, through)

    def as_received(self, drawn: LargeScale) -> LargeScale:
        values, gain = np.full_like(drawn.values, np.nan), drawn.gain
        values[..., PL] = drawn.values[..., PL]
        return LargeScale(drawn.blend, values, gain, np.zeros_like(gain), keeps_direct_path=True)
