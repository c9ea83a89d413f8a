"""The power-delay profile and the Doppler spectrum on the time axis, on the first carrier."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from simsat.analysis.statistics.summary import time_text
from simsat.array_types import Floats
from simsat.report import style
from simsat.report.delay_profile import DELAY_EDGES_NS, RANGE_DB, delay_profile_db, delays_shown
from simsat.report.doppler_spectrum import doppler_spectrum
from simsat.report.explorer.curve_panels import Panel
from simsat.report.explorer.resolution import Resolution
from simsat.report.span import NothingToPlot

_BINS, _CLOSE_BINS = 1800, 500
# The direct path takes the lowest rows of the profile, and an empty one parts it from the rest.
_DIRECT_ROWS = 4
# Level 0 is no power, 1 is the foot of the range, and each step is 1 dB.
PALETTE = ["#ffffff", *(to_hex(style.SHADES(k / RANGE_DB)) for k in range(int(RANGE_DB) + 1))]


def profile_panel(resolution: Resolution) -> Panel:
    """The close-ups are finer layers over the whole."""
    whole = resolution.whole
    frequency_hz, edges_s = whole.carrier_hz(), whole.edges_s(_BINS)
    layers = [(edges_s, delay_profile_db(whole, frequency_hz, edges_s))]
    for span in resolution.close_ups.values():
        with suppress(NothingToPlot):
            edges_s = span.edges_s(_CLOSE_BINS)
            layers.append((edges_s, delay_profile_db(span, frequency_hz, edges_s)))
    lowest, highest = delays_shown(layers[0][1])
    rows, first = [0] * (_DIRECT_ROWS + 1) + [*range(1 + lowest, 1 + highest)], _DIRECT_ROWS + 1
    layers = [(edges_s, gain_db[rows]) for edges_s, gain_db in layers]
    for _, gain_db in layers:
        gain_db[_DIRECT_ROWS] = np.ma.masked
    edges_ns = DELAY_EDGES_NS[lowest : highest + 1]
    names = (["Direct path"] if first else []) + [
        f"{a:,.0f} to {b:,.0f} ns" if a > 10 else f"{a:.1f} to {b:.1f} ns"
        for a, b in pairwise(edges_ns)
    ]
    decades = np.flatnonzero(np.isclose(np.log10(edges_ns), np.log10(edges_ns).round()))
    ticks = {first + int(k): f"{edges_ns[k]:,.0f} ns" for k in decades if k > 1}
    ticks[_DIRECT_ROWS // 2] = "Direct"
    data, remark = _shades(layers, names, "dB")
    data |= {"name": "profile", "extent": [0, len(rows)], "ticks": list(ticks.items())}
    return Panel(f"Power-delay profile at {style.ghz(frequency_hz)}", remark, data)


def spectrum_panel(resolution: Resolution) -> Panel:
    frequency_hz = resolution.whole.carrier_hz()
    spectrum = doppler_spectrum(resolution.whole, frequency_hz)
    shown = np.abs(spectrum.shifts_hz) <= 1.1 * spectrum.widest_hz
    shifts_hz, half_hz = spectrum.shifts_hz[shown], np.diff(spectrum.shifts_hz)[0] / 2
    layers = [(spectrum.edges_s, spectrum.density_db[shown])]
    names = [f"{each:+.4g} Hz".replace("-", "−") for each in shifts_hz]
    data, remark = _shades(layers, names, "dB/Hz")
    data |= {"name": "spectrum", "extent": [shifts_hz[0] - half_hz, shifts_hz[-1] + half_hz]}
    title = f"Doppler spectrum at {style.ghz(frequency_hz)} (Hz)"
    return Panel(title, f"about the direct path's; {remark}", data)


def _shades(
    layers: Sequence[tuple[Floats, np.ma.MaskedArray]], names: list[str], unit: str
) -> tuple[dict[str, Any], str]:
    """A panel's data, and a remark on its scale. `names` are the rows'.

    Each layer has the edges of its times, and (row, time) levels.
    """
    top_db = float(np.ceil(layers[0][1].max()))
    foot_db, images = top_db - RANGE_DB, []
    for edges_s, level_db in layers:
        level = np.rint(level_db.filled(-np.inf) - foot_db + 1).clip(0, 255).astype(np.uint8)
        bin_s = float(edges_s[1] - edges_s[0])
        images.append({"level": level, "start_s": edges_s[0], "end_s": edges_s[-1], "bin_s": bin_s})
    remark = f"{foot_db:.0f} (light) to {top_db:.0f} {unit} (dark)".replace("-", "−")
    remark += f", means over {time_text(images[0]['bin_s'])}"
    return {"images": images, "names": names, "foot_db": foot_db, "unit": unit}, remark
