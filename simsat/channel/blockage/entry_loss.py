"""The loss of entering a building (ITU-R P.2109-1) or a car (TR 38.901, 7.4.3.2)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from simsat.array_types import Floats
from simsat.channel.blockage.obstruction import Obstruction
from simsat.channel.link_geometry import Geometry

Enclosure = Literal["car", "metallised_car", "traditional", "thermally_efficient"]

# P.2109-1, Table 1: r, s, t, u, v, w, x, y and z.
BUILDINGS = {
    "traditional": (12.64, 3.72, 0.96, 9.6, 2.0, 9.1, -3.0, 4.5, -2.0),
    "thermally_efficient": (28.19, -3.0, 8.48, 13.5, 3.8, 27.8, -2.9, 9.4, -2.1),
}
# The mean and the standard deviation in dB.
CARS = {"car": (9.0, 5.0), "metallised_car": (20.0, 5.0)}
CAR_RANGE_HZ = (0.6e9, 60e9)


def building_loss_db(kind: str, frequency_hz: float, elevation_deg: Floats, draw: Floats) -> Floats:
    """P.2109's loss. `draw` is the normal quantile of the probability that it is not exceeded."""
    (r, s, t, u, v, w, x, y, z), g = BUILDINGS[kind], math.log10(frequency_hz / 1e9)
    a = r + s * g + t * g * g + 0.212 * np.abs(elevation_deg) + draw * (u + v * g)
    b = w + x * g + draw * (y + z * g)
    return 10.0 * np.log10(10.0 ** (0.1 * a) + 10.0 ** (0.1 * b) + 10.0**-0.3)


@dataclass(frozen=True, eq=False)
class Enclosed(Obstruction):
    """What is `outside`, and then walls that cost every path the same: a kind, or a number of dB.

    A terminal keeps its one draw on every carrier. A draw below 0 dB counts as 0.
    """

    outside: Obstruction
    walls: Enclosure | float

    @property
    def spacing_m(self) -> float:  # type: ignore[override]
        return self.outside.spacing_m

    def blend(self, geometry: Geometry) -> Floats:
        return self.outside.blend(geometry)

    def transition(self, geometry: Geometry, frequency_hz: float) -> Floats:
        return self.outside.transition(geometry, frequency_hz)

    def statistical_blend(self, geometry: Geometry) -> Floats:
        return self.outside.statistical_blend(geometry)

    def carrier_blends(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> Floats:
        return self.outside.carrier_blends(geometry, frequencies_hz, blend)

    def loss_db(self, geometry: Geometry, frequencies_hz: Sequence[float]) -> Floats | None:
        return self.outside.loss_db(geometry, frequencies_hz)

    def entry_loss_db(self, geometry: Geometry, frequencies_hz: Sequence[float]) -> Floats:
        walls, draw = self.walls, geometry.terminal_draw
        draw = np.zeros(len(geometry)) if draw is None else draw
        if not isinstance(walls, str):
            own_db = np.full((1, len(geometry)), walls)
        elif walls in CARS:
            own_db = (CARS[walls][0] + CARS[walls][1] * draw)[None]
        else:
            elevation_deg = geometry.look.elevation_deg
            own_db = np.array(
                [building_loss_db(walls, f, elevation_deg, draw) for f in frequencies_hz]
            )
        tunnel_db = self.outside.entry_loss_db(geometry, frequencies_hz)
        return np.maximum(own_db, 0.0) + (0.0 if tunnel_db is None else tunnel_db)
