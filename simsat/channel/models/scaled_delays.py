"""Cluster delays for TR 38.811's family, which are scaled to each link's delay spread.

Its spreads are often a few nanoseconds: less than a bounce's delay changes while the terminal
crosses a tile. And two to four clusters are too few to make up for that with their powers. So, as
in TR 38.901, scatterers give a cluster its angles and its Doppler shift, but not its delay.
"""

import numpy as np

from simsat._numba.compiler import kernel
from simsat.array_types import Floats
from simsat.channel.parameters.environment import DS

# Scatterers stand this many tile widths away, so that their angles change by about ±7° in a tile.
STAND_OFF = 4.0
# Beyond a K-factor of 40 dB, delays grow no further: the DS would need echoes milliseconds late.
_LEAST_SCATTERED = 1e-4


@kernel
def delay_quantile(slot: int, count: int, jitter: float) -> float:
    """The first cluster has no delay (TR 38.901, 7.5-2). The others share out the quantiles."""
    return 0.0 if slot == 0 else ((slot - 1) % (count - 1) + jitter) / (count - 1)


def delay_unit_s(scattered: Floats, values: Floats) -> Floats:
    """Return the (row,) delay of a cluster whose lateness is 1, for the (row, lsp) `values`.

    Beside a direct path, the spread shrinks as the root of the clusters' share of the power.
    """
    return 10.0 ** values[:, DS] / np.sqrt(np.maximum(scattered, _LEAST_SCATTERED))
