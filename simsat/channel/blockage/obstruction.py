"""What stands between a terminal and a satellite, for every channel model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simsat.array_types import Floats
from simsat.channel.link_geometry import Geometry


class Obstruction(ABC):
    """Decides which links have a line of sight (LOS). A row's values depend on that row alone."""

    spacing_m: float = 1.0
    """Probes this far apart along a route find all but the slightest edges. Infinite with none."""

    @abstractmethod
    def blend(self, geometry: Geometry) -> Floats:
        """Return (row,): 0 where the link is blocked, 1 where it is clear, and between at an edge.

        A link counts as LOS wherever this is above 0.
        """

    def carrier_blends(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> Floats:
        """Return (carrier, row): `blend`, unless the LOS state differs between carriers."""
        return np.broadcast_to(blend, (len(frequencies_hz), len(blend)))

    def loss_db(self, geometry: Geometry, frequencies_hz: Sequence[float]) -> Floats | None:
        """Return the (carrier, row) loss of the direct path, where the obstacles' shapes give it.

        With None, the direct path fades with the blend, or as the channel model says.
        """
        return None

    def statistical_blend(self, geometry: Geometry) -> Floats:
        """Return (row,): the blend of the obstacles that `loss_db` leaves out, if it is given."""
        return np.ones(len(geometry))

    def entry_loss_db(self, geometry: Geometry, frequencies_hz: Sequence[float]) -> Floats | None:
        """Return any loss of all paths alike, which broadcasts to (carrier, row)."""
        return None

    def transition(self, geometry: Geometry, frequency_hz: float) -> Floats:
        """Return (row,): 0 or 1 where the level is steady, and between where it changes fast."""
        return self.carrier_blends(geometry, [frequency_hz], self.blend(geometry))[0]


@dataclass(frozen=True)
class FixedState(Obstruction):
    """Every link is LOS, or none is."""

    is_los: bool
    spacing_m = math.inf

    def blend(self, geometry: Geometry) -> Floats:
        return np.full(len(geometry), float(self.is_los))


OPEN_SKY = FixedState(True)
