"""The distributions of samples, beside those of their table's simulation."""

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator

from simsat.analysis.goodness import LABELS, GoodnessOfFit, shown_factor
from simsat.report import style

_COLOURS = (*style.CARRIER_COLOURS, style.BLOCKED, style.OUTAGE, style.MUTED)
_SHARES = np.linspace(0.005, 0.995, 199)
# A spread's axis ends this far below its 99.5 % point: lone paths would stretch it without end.
_LEAST_RATIO = 1e-4


def plot_fit(goodness: GoodnessOfFit) -> Figure:
    """Plot each parameter's distribution function, in the samples and in the simulation.

    There is a row of panels for each environment and state, and a colour for each carrier.

    Args:
        goodness: The result of `goodness_of_fit`.
    """
    values = goodness.values
    rows = values.partition_by("environment", "state")
    quantities = [name for name in LABELS if name in values["quantity"]]
    carriers_hz = values["frequency_hz"].unique().sort().to_list()
    colours = {each: _COLOURS[k % len(_COLOURS)] for k, each in enumerate(carriers_hz)}
    figure = style.new_figure(
        "The samples, and the paths of the table's simulation",
        0.8 + 2.1 * len(rows),
        max(style.WIDTH_IN, 1.9 * len(quantities)),
    )
    grid = figure.subplots(len(rows), len(quantities), sharey=True, squeeze=False)
    for panels, own in zip(grid, rows, strict=True):
        name, state = own["environment"][0], own["state"][0]
        for axes, quantity in zip(panels, quantities, strict=True):
            style.dress(axes, LABELS[quantity])
            _draw(axes, own.filter(quantity=quantity), quantity, colours)
        panels[0].set_ylabel(f"CDF, {style.short(name)} {state.upper()}")
        style.literal(panels[0].yaxis.label)
    entries: dict[str, Artist] = {
        "Samples": Line2D([], [], color=style.INK, lw=1.6),
        "Simulated": Line2D([], [], color=style.INK, lw=1.2, ls="--"),
    }
    entries |= {style.ghz(each): Line2D([], [], color=colours[each], lw=4) for each in carriers_hz}
    style.legend(figure, entries)
    return figure


def _draw(axes: Axes, values: pl.DataFrame, quantity: str, colours: dict[float, str]) -> None:
    if values.is_empty():
        axes.set_axis_off()
        return
    curves = []
    for (carrier, is_simulated), own in values.group_by(
        "frequency_hz", "is_simulated", maintain_order=True
    ):
        curve = np.quantile(own["value"].to_numpy(), _SHARES, method="nearest") * shown_factor(
            quantity
        )
        line = {"ls": "--", "lw": 1.2} if is_simulated else {"lw": 1.6}
        axes.plot(curve, _SHARES, color=colours[carrier], **line)
        curves.append(curve)
    axes.set_ylim(0.0, 1.0)
    drawn = np.concatenate(curves)
    if not quantity.endswith("_db") and (drawn > 0).any():
        axes.set_xscale("log")
        low = max(drawn[drawn > 0].min(), _LEAST_RATIO * drawn.max())
        axes.set_xlim(min(low, drawn.max() / 10.0) / 1.2, drawn.max() * 1.2)
        steps = (1.0, 3.0) if drawn.max() < 100.0 * low else (1.0,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=5))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.minorticks_off()
