"""Blockage with the shares and state lengths that ITU-R P.681 measured, which differ by band."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from simsat.array_types import Floats
from simsat.channel.blockage.normal import level_above
from simsat.channel.blockage.obstacles import distance_for
from simsat.channel.blockage.obstruction import Obstruction
from simsat.channel.blockage.street import ELEVATIONS_DEG, StreetBlockage
from simsat.channel.link_geometry import Geometry
from simsat.channel.parameters.blockage_scales import BlockageScales
from simsat.channel.parameters.p681 import MeasuredSet, nearest_set


@dataclass(frozen=True, eq=False)
class BandBlockage(Obstruction):
    """Each carrier takes the nearest of the measured sets `names`. All share their obstacles.

    `blend` is that of `geometry_frequency_hz`. With `measured_lengths`, the sets' state lengths
    hold, and not `scales.distance_m`.
    """

    names: tuple[str, ...]
    geometry_frequency_hz: float
    seed: int
    scales: BlockageScales
    measured_lengths: bool
    _streets: dict[MeasuredSet, StreetBlockage] = field(default_factory=dict)

    def blend(self, geometry: Geometry) -> Floats:
        return self.on_carrier(self.geometry_frequency_hz).blend(geometry)

    def carrier_blends(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> Floats:
        return np.array([self.on_carrier(f).blend(geometry) for f in frequencies_hz])

    def on_carrier(self, frequency_hz: float) -> StreetBlockage:
        measured = nearest_set(self.names, frequency_hz)
        if measured not in self._streets:
            # The LOS flag divides the transitions between the states, in proportion to their
            # lengths.
            good, bad = measured.shares(ELEVATIONS_DEG)
            share, stretch = good / (good + bad), None
            if self.measured_lengths:
                changes_per_m = measured.at(ELEVATIONS_DEG, 2.0 / measured.cycle_m)
                stretch = distance_for(changes_per_m, level_above(share)) / self.scales.distance_m
            self._streets[measured] = StreetBlockage(self.seed, share, self.scales, stretch)
        return self._streets[measured]
