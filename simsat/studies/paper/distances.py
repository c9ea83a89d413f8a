"""Fitted tables beside the paper's, as RMS distances between surfaces and between correlations."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from simsat.analysis.surfaces import deviation_distance, surface_distance
from simsat.channel.parameters.environment import LSPS
from simsat.channel.parameters.parameter_table import ParameterTable, paper_resimulation

IN_DB = ("PL", "KF", "XPR")
# Programs written for 0.1 read two columns of tolerances. Nothing is counted against them.
_TOLERANCE_DB, _TOLERANCE_DECADES = 1.0, 0.2


def compare(
    fitted: Mapping[str, ParameterTable],
    resimulated: Mapping[str, ParameterTable],
    where: pl.DataFrame,
) -> pl.DataFrame:
    """A row per column and LSP. Each mapping holds a table per method of estimation."""
    paper, papers_resimulation = ParameterTable.paper().parameters, paper_resimulation()
    ours, again = fitted["coefficients"].parameters, resimulated["coefficients"].parameters
    measures = {
        "from_paper": (surface_distance, ours, paper),
        "paths_from_paper": (surface_distance, fitted["paths"].parameters, paper),
        "between_methods": (surface_distance, ours, fitted["paths"].parameters),
        "unrounded_from_paper": (surface_distance, ours, _with_departure_slopes(paper, ours)),
        "sigma_from_paper": (deviation_distance, ours, paper),
        "resimulation": (surface_distance, again, ours),
        "paths_resimulation": (surface_distance, resimulated["paths"].parameters, ours),
        "sigma_resimulation": (deviation_distance, again, ours),
        "papers_resimulation": (surface_distance, papers_resimulation, paper),
    }
    rows = [
        {
            "column": column,
            "parameter": lsp,
            "unit": "dB" if lsp in IN_DB else "decades",
            "input": lsp == "XPR" or (lsp == "PL" and column.endswith("_nlos")),
            **{
                name: distance(a, b, column, lsp, where) if column in a.columns else None
                for name, (distance, a, b) in measures.items()
            },
        }
        for column in paper.columns[2:]
        for lsp in LSPS
        if lsp != "KF" or column.endswith("_los")
    ]
    tolerance = pl.when(unit="dB").then(_TOLERANCE_DB).otherwise(_TOLERANCE_DECADES)
    return pl.DataFrame(rows).with_columns(tolerance=tolerance, resimulation_tolerance=tolerance)


def _with_departure_slopes(paper: pl.DataFrame, ours: pl.DataFrame) -> pl.DataFrame:
    """Table III with our ε for ASD and ESD.

    The table is printed in steps of 0.05, and μ is the value at 1 m. So the rounding of ε alone
    moves a surface by up to 0.025·lg d, which is 0.16 decades.
    """
    slopes = ours.filter(pl.col("parameter").is_in(["ASD", "ESD"]), term="epsilon")
    return paper.update(slopes, on=["parameter", "term"])


def side_by_side(ours: pl.DataFrame, **others: pl.DataFrame) -> pl.DataFrame:
    """A row per cell of `ours`, with the same cell of each of `others`, or null."""
    keys = ours.columns[:2]

    def cells(table: pl.DataFrame, name: str) -> pl.DataFrame:
        return table.unpivot(index=keys, variable_name="column", value_name=name)

    joined = cells(ours, "simsat").drop_nulls()
    for name, table in others.items():
        joined = joined.join(cells(table, name), [*keys, "column"], "left", maintain_order="left")
    return joined.select("column", pl.exclude("column"))


def summarise(comparison: pl.DataFrame, correlations: pl.DataFrame, tr38811: pl.DataFrame) -> str:
    """Every set of distances, as a table."""
    departures = comparison.filter(pl.col("parameter").is_in(["ASD", "ESD"]))
    from_report = tr38811.group_by("column", "parameter", maintain_order=True).agg(
        distance=((pl.col("simsat") - pl.col("tr38811")) ** 2).mean().sqrt(), input=False
    )
    tables = (
        ("Means against Table III", comparison, "from_paper"),
        (
            "The same, with our epsilon for the table's rounded one",
            departures,
            "unrounded_from_paper",
        ),
        ("Standard deviations against Table III", comparison, "sigma_from_paper"),
        ("Resimulated means against our fit", comparison.with_columns(input=False), "resimulation"),
        ("Means against TR 38.811, in S and Ka band", from_report, "distance"),
    )
    lines = [
        "RMS distances: dB for PL, KF and XPR, decades for the rest.",
        "* marks an input, taken from Table III. It checks only the estimator and the fitter.",
    ]
    for title, frame, name in tables:
        lines += ["", title, *_table(frame, name)]
    return "\n".join([*lines, "", "Correlations against Table IV", *_table_iv(correlations)])


def _table(frame: pl.DataFrame, name: str) -> list[str]:
    lsps = [lsp for lsp in LSPS if lsp in frame["parameter"]]
    lines = [" " * 18 + "".join(f"{lsp:>6} " for lsp in lsps)]
    for (column,), rows in frame.group_by("column", maintain_order=True):
        cells = {
            lsp: f"{value:6.2f}{'*' if is_input else ''}"
            for lsp, value, is_input in rows["parameter", name, "input"].iter_rows()
        }
        lines.append(f"  {column:<16}" + "".join(f"{cells.get(lsp, ''):<7}" for lsp in lsps))
    return [line.rstrip() for line in lines]


def _table_iv(correlations: pl.DataFrame) -> list[str]:
    lines = [" " * 18 + "   RMS  The farthest"]
    for (column,), rows in correlations.drop_nulls("paper").group_by("column", maintain_order=True):
        difference = (rows["simsat"] - rows["paper"]).to_numpy()
        worst = rows.row(int(np.abs(difference).argmax()), named=True)
        pair = "{a}-{b}: {simsat:.2f} against {paper:g}".format(**worst)
        lines.append(f"  {column:<16}{np.sqrt(np.mean(difference**2)):6.2f}  {pair}")
    return lines
