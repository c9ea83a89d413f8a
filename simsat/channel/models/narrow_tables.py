"""Tables whose spreads are too small for scatterers beside the terminal, as ray tracing gives.

Across a tile, the bounce off a near scatterer changes by tens of nanoseconds and degrees. So such a
table takes `scaled_delays`, narrower sky tiles, and scatterers that stand as far off as its angle
spreads need. In NLOS they gather about a bearing that belongs to the place, as a gap between
buildings does: about the satellite's, each cluster's own sky tile would scatter them.
"""

import math
from collections.abc import Sequence

from simsat._numba.compiler import kernel
from simsat._numba.scalars import ten_to
from simsat.array_types import Floats
from simsat.channel.large_scale.formula import Regressors, mean_and_deviation
from simsat.channel.large_scale.lsp_model import LOS
from simsat.channel.parameters.environment import ASA, DS, ESA, KF, StateParameters

# Near scatterers give the scattered paths no less than about these. Table III's have twice the DS
# and 1.4 times the ASA, or more.
_LEAST_DS_S, _LEAST_ASA_DEG = 40e-9, 40.0
# Spreads change by a factor of about 1.5 across a sky tile this wide.
NARROW_LIFE_DEG = 30.0
# The place's bearing, in turns, for each unit of a slow field: enough to cover the circle.
BEARING_TURNS = 0.3
# A scatterer's angle changes across a tile by an RMS of 0.29 widths over its distance. That is
# held to half of the spread, within these distances. Further off, a parked terminal would fade
# too fast, since the satellite's motion shifts a ray in proportion to its scatterer's distance.
_WIDTHS_RAD, _NEAREST, _FURTHEST = 0.58, 1.5, 12.0


def is_narrow(states: Sequence[StateParameters], lg_frequency: float) -> bool:
    """Whether the scattered paths of either state are that narrow, at 45° and 1,000 km."""
    if states[0].tabulated or min(state.clusters for state in states) < 2:
        return False
    at = Regressors(6.0, lg_frequency, math.log10(math.pi / 4.0))
    for state in states:
        k_factor_db, _ = mean_and_deviation.py_func(state.terms, KF, at)  # type: ignore[attr-defined]
        for lsp, least in ((DS, _LEAST_DS_S), (ASA, _LEAST_ASA_DEG)):
            mean, deviation = mean_and_deviation.py_func(state.terms, lsp, at)  # type: ignore[attr-defined]
            # Beside a direct path, most of the deviation is that of K.
            has_k = state.terms[KF].any()
            own = (
                mean + 0.5 * math.log10(1.0 + 10.0 ** (0.1 * k_factor_db))
                if has_k
                else mean - deviation
            )
            if own < math.log10(least):
                return True
    return False


@kernel
def narrow_stand_off(values: Floats, state: int, cos_elevation: float) -> float:
    """A scatterer's distance in tile widths, for the (lsp,) `values` of its tile."""
    spread_deg = min(ten_to(values[ASA]) * cos_elevation, ten_to(values[ESA]))
    if state == LOS:
        spread_deg *= math.sqrt(1.0 + ten_to(0.1 * values[KF]))
    return min(max(_WIDTHS_RAD / (math.radians(spread_deg) + 1e-9), _NEAREST), _FURTHEST)
