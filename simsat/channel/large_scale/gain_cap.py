"""`channel.cap_gain`: a bound on the log-normal tails of the large-scale gains."""

from dataclasses import replace

import numpy as np

from simsat.array_types import Floats
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.parameters.environment import KF

# No source gives it. A power 3 dB below free space loses 0.07 dB, and one at free space 0.75 dB.
_SHARPNESS = 4
# Of all paths together, over free space: 0.5 dB, which is what scatterers add at K = 9 dB.
MOST_GAIN = 10.0**0.05


def los_bounded(drawn: LargeScale, free_gain: Floats) -> LargeScale:
    """`drawn`, with the LOS state's shadowing cut off at the (carrier, row) `free_gain`.

    It comes before any obstacle's loss, which that shadowing would otherwise make up for.
    """
    if drawn.los_gain is None:
        return drawn
    factor = free_gain / np.maximum(drawn.los_gain, free_gain)
    los_scattered = drawn.blend * (drawn.los_gain - drawn.clear_gain)
    scattered = drawn.scattered_gain - (1.0 - factor) * los_scattered
    bounded = _with_gains(drawn, drawn.clear_gain * factor, scattered)
    return replace(bounded, los_gain=drawn.los_gain * factor)


def capped(drawn: LargeScale, free_gain: Floats, weakened: Floats | float) -> LargeScale:
    """`drawn`, held so that obstacles add no power to the (carrier, row) `free_gain`.

    Blocked and scattered power is softly held below free space. `weakened` is the share of
    `clear_gain` that reaches the terminal through an obstacle. A clear direct path has the LOS
    state's whole gain, of which the K-factor no longer takes a part, up to free space.
    """
    clear, scattered = drawn.clear_gain, drawn.scattered_gain
    whole = clear if drawn.los_gain is None else np.where(clear > 0.0, drawn.los_gain, 0.0)
    indirect = scattered + weakened * clear
    softened = (1.0 + (indirect / free_gain) ** _SHARPNESS) ** (-1.0 / _SHARPNESS)
    direct = np.minimum(whole * (1.0 - weakened * (1.0 - softened)), free_gain)
    held = replace(drawn, clear_gain=direct, scattered_gain=scattered * softened)
    total_factor = MOST_GAIN * free_gain / np.maximum(held.gain, MOST_GAIN * free_gain)
    return _with_gains(drawn, direct * total_factor, held.scattered_gain * total_factor)


def _with_gains(drawn: LargeScale, clear: Floats, scattered: Floats) -> LargeScale:
    """`drawn` with other gains, and the K-factor that they give."""
    direct_factor, scattered_factor = (
        np.divide(new, old, out=np.ones_like(new), where=old > 0.0)
        for new, old in ((clear, drawn.clear_gain), (scattered, drawn.scattered_gain))
    )
    values = drawn.values.copy()
    values[..., KF] += 10.0 * np.log10(direct_factor / scattered_factor)
    return replace(drawn, values=values, clear_gain=clear, scattered_gain=scattered)
