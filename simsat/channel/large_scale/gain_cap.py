"""`channel.cap_gain`: a bound on the log-normal tails of the large-scale gains."""

from dataclasses import replace

import numpy as np

from simsat.array_types import Floats
from simsat.channel.large_scale.lsp_model import LargeScale
from simsat.channel.parameters.environment import KF

# No source gives it. A power 3 dB below free space loses 0.07 dB, and one at free space 0.75 dB.
_SHARPNESS = 4
# Of all paths together, over free space: 0.5 dB, which is what scatterers add at K = 9 dB.
_MOST_GAIN = 10.0**0.05


def capped(drawn: LargeScale, free_gain: Floats, weakened: Floats | float) -> LargeScale:
    """`drawn`, held so that obstacles add no power to the (carrier, row) `free_gain`.

    Blocked and scattered power is softly held below free space. `weakened` is the share of
    `clear_gain` that reaches the terminal through an obstacle. A clear direct path has the LOS
    state's whole gain, of which the K-factor no longer takes a part, up to free space.
    """
    clear, scattered = drawn.clear_gain, drawn.scattered_gain
    whole = clear if drawn.los_gain is None else np.where(clear > 0.0, drawn.los_gain, 0.0)
    unshadowed = free_gain / np.maximum(whole, free_gain)
    if drawn.los_gain is not None:  # the LOS state's scattered paths share its shadowing
        scattered = scattered * (1.0 - drawn.blend + drawn.blend * unshadowed)
    indirect = scattered + weakened * clear
    softened = (1.0 + (indirect / free_gain) ** _SHARPNESS) ** (-1.0 / _SHARPNESS)
    direct = np.minimum(whole * (1.0 - weakened * (1.0 - softened)), free_gain)
    held = replace(drawn, clear_gain=direct, scattered_gain=scattered * softened)
    total_factor = _MOST_GAIN * free_gain / np.maximum(held.gain, _MOST_GAIN * free_gain)
    values = drawn.values.copy()
    k_factor = _ratio(direct, clear) / _ratio(held.scattered_gain, drawn.scattered_gain)
    values[..., KF] += 10.0 * np.log10(k_factor)
    return replace(
        drawn,
        values=values,
        clear_gain=direct * total_factor,
        scattered_gain=held.scattered_gain * total_factor,
    )


def _ratio(new: Floats, old: Floats) -> Floats:
    return np.divide(new, old, out=np.ones_like(new), where=old > 0.0)
