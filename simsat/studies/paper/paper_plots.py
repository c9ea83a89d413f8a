"""The plots of the paper's study."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from simsat.analysis.surfaces import surfaces_at
from simsat.channel.parameters.environment import LOWEST_ELEVATION_DEG, LSPS
from simsat.channel.parameters.parameter_table import ParameterTable, paper_resimulation
from simsat.channel.parameters.table_layout import ENVIRONMENTS, STATES
from simsat.studies.paper.against_3gpp import CARRIERS_HZ, COMPARED
from simsat.studies.paper.distances import IN_DB
from simsat.studies.paper.paper_links import under_orbit

# Near the middle of the sampled heights and carriers, in their logarithms.
_ALTITUDE_M, _FREQUENCY_HZ = 2e6, 10e9


def figures(
    ours: ParameterTable,
    resimulation: ParameterTable,
    comparison: pl.DataFrame,
    correlations: pl.DataFrame,
    tr38811: pl.DataFrame,
) -> Iterator[tuple[str, Figure]]:
    """Each plot with its file's stem."""
    yield "comparison", _distances(comparison)
    tables = {
        "simsat": (ours.parameters, "C0-"),
        "Table III": (ParameterTable.paper().parameters, "k--"),
        "simsat's resimulation": (resimulation.parameters, "C1-"),
        "The paper's resimulation": (paper_resimulation(), "C3:"),
    }
    for state in STATES:
        yield state, _surfaces(tables, state)
    yield "correlations", _correlations(correlations)
    yield "tr38811", _tr38811(tr38811)


def _title(column: str) -> str:
    environment, _, state = column.rpartition("_")
    return f"{environment.replace('_', ' ').capitalize()} {state.upper()}"


def _label(lsp: str) -> str:
    return f"{lsp} (dB)" if lsp in IN_DB else f"lg({lsp} / 1{' s' if lsp == 'DS' else '°'})"


def _panels(
    title: str, shape: tuple[int, int], size: tuple[float, float], left: float, gap: float
) -> tuple[Figure, np.ndarray]:
    """A grid of panels with fixed margins in inches, since a layout engine takes seconds."""
    (width, height), figure = size, Figure(figsize=size)
    margins = {"left": left / width, "right": 1 - 0.2 / width, "wspace": 0.12}
    margins |= {"bottom": 0.95 / height, "top": 1 - 0.75 / height, "hspace": gap}
    figure.suptitle(title, y=1 - 0.12 / height)
    grid = figure.subplots(*shape, sharey="row", gridspec_kw=margins)
    for axes in grid.flat:
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_locator(MaxNLocator(4))
    return figure, grid


def _with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncols=len(labels), frameon=False)
    return figure


def _against_elevation(grid: np.ndarray, titles: list[str], labels: list[str]) -> None:
    for (i, j), axes in np.ndenumerate(grid):
        is_last = i == len(grid) - 1
        axes.set(
            xlim=(0, 95),
            xticks=([10, 50, 90] if is_last else []),
            xlabel=("Elevation (°)" if is_last else ""),
        )
        axes.set(title=titles[j] * (i == 0), ylabel=labels[i] * (j == 0))


def _distances(comparison: pl.DataFrame) -> Figure:
    columns = comparison["column"].unique(maintain_order=True).to_list()
    passes = {
        "Fit from Table III": ("from_paper", "paths_from_paper", "sigma_from_paper"),
        "Resimulation from the fit": ("resimulation", "paths_resimulation", "sigma_resimulation"),
    }
    marks = {"Mean, from coefficients": "C0o", "Mean, from paths": "C1x", "Deviation": "k|"}
    title = "RMS distances between surfaces. Shaded rows are inputs, taken from Table III."
    figure, grid = _panels(title, (len(passes), len(LSPS)), (15, 7), 1.9, 0.45)
    for row, (label, names) in zip(grid, passes.items(), strict=True):
        for axes, lsp in zip(row, LSPS, strict=True):
            rows = comparison.filter(parameter=lsp)
            place = np.array([columns.index(column) for column in rows["column"]])
            for name, (mark, style) in zip(names, marks.items(), strict=True):
                axes.plot(rows[name], place, style, label=mark, clip_on=False)
            for shaded in place[rows["input"].to_numpy() & ("from_paper" in names)]:
                axes.axhspan(shaded - 0.5, shaded + 0.5, color="0.92", linewidth=0)
            widest = 1.15 * rows.select(names).to_numpy().max()
            axes.set(title=lsp, xlabel=f"Distance ({rows['unit'][0]})", xlim=(0, widest))
            axes.xaxis.set_major_locator(MaxNLocator(3, prune="upper"))
        row[0].set_yticks(range(len(columns)), [_title(column) for column in columns])
        row[0].set_ylim(len(columns) - 0.5, -0.5)
        row[0].set_ylabel(label, fontweight="bold")
    return _with_legend(figure)


def _surfaces(tables: dict[str, tuple[pl.DataFrame, str]], state: str) -> Figure:
    lsps = [lsp for lsp in LSPS if lsp != "KF" or state == "los"]
    columns = [f"{environment}_{state}" for environment in ENVIRONMENTS]
    elevation_deg = np.linspace(LOWEST_ELEVATION_DEG, 85.0, 41)
    where = under_orbit(elevation_deg, _ALTITUDE_M, _FREQUENCY_HZ)
    title = (
        f"Fitted means at {_FREQUENCY_HZ / 1e9:g} GHz, under an orbit of {_ALTITUDE_M / 1e3:,.0f} "
        "km. Thin lines are one standard deviation off."
    )
    figure, grid = _panels(title, (len(lsps), len(columns)), (11, 1.5 * len(lsps) + 1.7), 0.9, 0.12)
    for (i, j), axes in np.ndenumerate(grid):
        for k, (label, (table, style)) in enumerate(tables.items()):
            if columns[j] not in table.columns:
                continue
            mean, deviation = surfaces_at(table, columns[j], lsps[i], where)
            axes.plot(elevation_deg, mean, style, linewidth=1.3 if k else 3.0, label=label)
            if k < 2:
                for edge in (mean - deviation, mean + deviation):
                    axes.plot(elevation_deg, edge, style, linewidth=0.6, alpha=0.5)
    _against_elevation(grid, list(map(_title, columns)), list(map(_label, lsps)))
    return _with_legend(figure)


def _tr38811(rows: pl.DataFrame) -> Figure:
    columns = [f"{environment}_{state}" for state in STATES for environment in ENVIRONMENTS]
    panels = [(lsp, "") for lsp in COMPARED]
    panels.insert(1, ("PL", "_sigma"))
    title = "simsat's fit beside 3GPP TR 38.811. The XPR, and NLOS loss and SF, are inputs."
    figure, grid = _panels(title, (len(panels), len(columns)), (16, 12), 0.9, 0.12)
    for (i, j), axes in np.ndenumerate(grid):
        lsp, suffix = panels[i]
        for k, (band, carrier_hz) in enumerate(CARRIERS_HZ.items()):
            own = rows.filter(column=columns[j], parameter=lsp, band=band)
            ours, theirs = f"simsat, {carrier_hz / 1e9:g} GHz", f"TR 38.811, {band} band"
            axes.plot(own["elevation_deg"], own[f"simsat{suffix}"], f"C{k}-", label=ours)
            style = f"C{k}{'ox'[k]}"
            axes.plot(own["elevation_deg"], own[f"tr38811{suffix}"], style, ms=4, label=theirs)
        axes.set_visible(not own.is_empty())
    labels = ["Clutter loss (dB)", "SF σ (dB)", *map(_label, COMPARED[1:])]
    _against_elevation(grid, list(map(_title, columns)), labels)
    return _with_legend(figure)


def _correlations(correlations: pl.DataFrame) -> Figure:
    known = correlations.drop_nulls("paper").with_columns(pair=pl.format("{}–{}", "a", "b"))
    shape = (len(STATES), len(ENVIRONMENTS))
    figure, grid = _panels("Correlations between the LSPs", shape, (11, 9.5), 1.0, 0.2)
    for (i, j), axes in np.ndenumerate(grid):
        column = f"{ENVIRONMENTS[j]}_{STATES[i]}"
        rows = known.filter(column=column)
        place = range(len(rows))
        axes.plot(rows["simsat"], place, "o", markersize=5, label="simsat")
        axes.plot(rows["paper"], place, "k|", markersize=9, label="Table IV")
        axes.plot(rows["resimulation"], place, "C1x", markersize=5, label="simsat's resimulation")
        axes.grid(color="0.92")
        axes.set(title=_title(column), xlim=(-1.1, 1.1), xticks=[-1, 0, 1], ylim=(len(rows), -1))
        axes.set_yticks(place, rows["pair"])
        grid[-1, j].set_xlabel("Correlation")
    return _with_legend(figure)
