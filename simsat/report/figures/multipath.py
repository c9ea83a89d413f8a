"""The serving link's power over delay and over Doppler."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from simsat.report import style
from simsat.report.delay_profile import (
    DELAY_EDGES_NS,
    RANGE_DB,
    delay_profile_db,
    delays_shown,
)
from simsat.report.doppler_spectrum import doppler_spectrum
from simsat.report.span import Span, require_table
from simsat.results.run import Run

_TIME_BINS = 400


def plot_delay_profile(
    run: Run,
    terminal: str | None = None,
    *,
    start_s: float = 0.0,
    end_s: float | None = None,
    frequency_hz: float | None = None,
) -> Figure:
    """Plot the power-delay profile over time: mean path gains, without antennas or atmosphere.

    Args:
        run: The run.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
        frequency_hz: The carrier. By default, the first that serves the terminal.
    """
    require_table(run, "paths")
    span = Span.of(run, terminal, start_s, end_s)
    frequency_hz = span.carrier_hz(frequency_hz)
    edges_s = span.edges_s(_TIME_BINS)
    gain_db = delay_profile_db(span, frequency_hz, edges_s)
    norm = Normalize(gain_db.max() - RANGE_DB, gain_db.max())

    title = span.title(f"power-delay profile at {style.ghz(frequency_hz)}")
    figure = style.new_figure(title, 3.8)
    scattered, direct = panels = figure.subplots(2, sharex=True, height_ratios=[12, 1])
    shading, x = {"cmap": style.SHADES, "norm": norm}, span.x(edges_s)
    mesh = scattered.pcolormesh(x, DELAY_EDGES_NS, gain_db[1:], gid="scattered", **shading)
    direct.pcolormesh(x, [-1, 1], gain_db[:1], gid="direct", **shading)
    scattered.set(yscale="log", ylim=DELAY_EDGES_NS[list(delays_shown(gain_db))])
    scattered.yaxis.set_major_formatter(FuncFormatter(lambda ns, _: f"{ns:,.0f}"))
    scattered.minorticks_off()
    style.dress(scattered, y="Excess delay (ns)").grid(False)
    style.dress(direct).grid(False)
    direct.set_yticks([0], ["Direct"])
    span.label_time(direct)
    style.colour_bar(mesh, panels, "Mean gain in the bin (dB)", extend="min")
    return figure


def plot_doppler_spectrum(
    run: Run,
    terminal: str | None = None,
    *,
    start_s: float = 0.0,
    end_s: float | None = None,
    frequency_hz: float | None = None,
) -> Figure:
    """Plot the Doppler spectrum about the direct path's shift, over time and on average.

    It is that of the first port at each end, and uses the span's first 131,072 samples. It is
    refused if the samples are so far apart that it would alias, or too few to resolve it.

    Args:
        run: The run.
        terminal: The terminal's name. By default, the first.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span. By default, the run's end.
        frequency_hz: The carrier. By default, the first that serves the terminal.
    """
    require_table(run, "paths")
    span = Span.of(run, terminal, start_s, end_s)
    frequency_hz = span.carrier_hz(frequency_hz)
    spectrum = doppler_spectrum(span, frequency_hz)
    span, shifts_hz, widest_hz = spectrum.span, spectrum.shifts_hz, spectrum.widest_hz
    edges_s, density_db, mean_db = spectrum.edges_s, spectrum.density_db, spectrum.mean_db
    norm = Normalize(density_db.max() - RANGE_DB, density_db.max())

    subject = f"Doppler spectrum at {style.ghz(frequency_hz)}, about the direct path's"
    figure = style.new_figure(span.title(subject), 3.8)
    over_time, mean = panels = figure.subplots(1, 2, sharey=True, width_ratios=[4, 1])
    half_hz = (shifts_hz[1] - shifts_hz[0]) / 2
    edges_hz = np.append(shifts_hz - half_hz, shifts_hz[-1] + half_hz)
    mesh = over_time.pcolormesh(
        span.x(edges_s), edges_hz, density_db, cmap=style.SHADES, norm=norm, gid="spectra"
    )
    style.dress(over_time, y="Doppler shift (Hz)").grid(False)
    span.label_time(over_time)
    mean.plot(mean_db, shifts_hz, color=style.BLUE, lw=1.1, gid="mean")
    style.dress(mean, "Mean (dB/Hz)").set_xlim(mean_db.max() - RANGE_DB, mean_db.max() + 3)
    mean.set_ylim(max(edges_hz[0], -1.1 * widest_hz), min(edges_hz[-1], 1.1 * widest_hz))
    style.colour_bar(mesh, panels, "Gain density (dB/Hz)", extend="min")
    return figure
