"""A slotted random choice of satellite, fitted to the serving satellites of two Starlink dishes.

It is not the operator's algorithm. docs/model/networks.md has the data and the fit's limits.
"""

import math
import zlib

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.hashing import mix, uniform
from simsat.array_types import Floats, Ints
from simsat.handover.policies import Slotted
from simsat.handover.sky import Sky
from simsat.link.sending import arc_separation_deg

# The weights of a multinomial logit, by maximum likelihood over both dishes' 991 slots.
_SINE, _POLEWARD, _STAYING, _NEAR_ARC = 6.84, 1.02, 1.72, -2.30
_ARC_DEG = 18.0
_LAST_RESORT = 1e3


class StarlinkLike(Slotted):
    """At each slot, draws a satellite that outlasts it, with a probability of exp(weighted terms).

    The highest of scores with Gumbel noise is such a draw, and the margin is the serving
    satellite's weight. So the policy needs no memory.
    """

    margin = _STAYING

    def score(self, sky: Sky) -> Floats:
        elevation, into_s = np.radians(sky.elevation_deg), self._into_slot_s(sky)
        northward = np.cos(elevation) * np.cos(np.radians(sky.azimuth_deg))
        geometry, (terminal, satellite) = sky._geometry, sky._ends
        arc_deg = arc_separation_deg(geometry.terminal.position_m, geometry.satellite.position_m)
        names = np.array([zlib.crc32(each.name.encode()) for each in sky._view.terminals])
        slot = np.rint((sky.t_s - self.offset_s - into_s) / self.slot_s).astype(np.int64)
        return (
            _SINE * np.sin(elevation)
            + _POLEWARD * np.where(sky.latitude_deg < 0.0, -northward, northward)
            + _NEAR_ARC * (arc_deg < _ARC_DEG)
            - _LAST_RESORT * (sky.satellite_remaining_s <= self.slot_s - into_s)
            + _gumbel(sky._cells.settings.seed, names[terminal], satellite, slot)
        )


@kernel
def _gumbel(seed: int, terminal: Ints, satellite: Ints, slot: Ints) -> Floats:
    values, salted = np.empty(len(slot)), mix(seed, 0x534C4F54)
    for i in range(len(slot)):
        key = mix(mix(salted, terminal[i]), satellite[i])
        values[i] = -math.log(-math.log(uniform(key, slot[i])))
    return values
