"""The study of Jaeckel et al., Section III: scatterers, estimation, fit and resimulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from simsat.analysis.arrivals import DirectionFinder
from simsat.analysis.fitting.fitter import fit_lsp
from simsat.antennas.spherical import spherical_array
from simsat.channel.large_scale.lsp_model import State
from simsat.channel.parameters.environment import FREQUENCY_RANGE_HZ
from simsat.channel.parameters.parameter_table import ParameterTable, paper_resimulation
from simsat.channel.parameters.table_layout import ENVIRONMENTS
from simsat.scenario.channel_section import ChannelSection
from simsat.studies.paper.against_3gpp import against_tr38811
from simsat.studies.paper.distances import compare, side_by_side, summarise
from simsat.studies.paper.paper_links import METHODS, draw_drops, measure
from simsat.studies.study_output import empty_folder, require_whole, write_summary

LINKS = 25_000
# A resimulated link has 20 times the rays and 3 times the paths.
_RESIMULATED_SHARE = 0.2
_STATES: tuple[State, ...] = ("los", "nlos")
_COLUMNS = tuple(product(ENVIRONMENTS, _STATES))


@dataclass(frozen=True, eq=False)
class Reproduction:
    """What `reproduce_paper` wrote. Both tables are estimated from coefficients.

    `comparison` has a row per column and LSP, with the distances between surfaces.
    `correlations` sets each correlation beside Table IV's, and `tr38811` each mean and deviation
    beside 3GPP's. docs/validation/paper.md describes them.
    """

    parameters: ParameterTable
    resimulation: ParameterTable
    comparison: pl.DataFrame
    correlations: pl.DataFrame
    tr38811: pl.DataFrame

    @property
    def summary(self) -> str:
        """How far the fit is from the paper's and from 3GPP's, and the resimulation from it."""
        return summarise(self.comparison, self.correlations, self.tr38811)


def reproduce_paper(
    out: str | Path,
    links: int = LINKS,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Reproduction:
    """Derive Tables III and IV of Jaeckel et al., resimulate them, and compare with the paper.

    Args:
        out: A new or empty folder for the tables, the plots and a summary.
        links: The number of links to which each of the eight columns is fitted. Each is resimulated
            on a fifth as many.
        seed: The seed of all random draws.
        progress: Called with the number of columns done, in both passes, and their total.
    """
    from simsat.studies.paper.paper_plots import figures

    require_whole("links", links, 1000, 100_000)
    require_whole("seed", seed, 0)
    folder, generator, done = empty_folder(out), np.random.default_rng(seed), count(1)
    # The array scales with the carrier, so its pattern is the same at all of them.
    finder = DirectionFinder(spherical_array(), FREQUENCY_RANGE_HZ[0])

    def derive(
        model: Literal["scatterer", "stochastic"], size: int, table: Path | None = None
    ) -> tuple[dict[str, ParameterTable], pl.DataFrame]:
        drops, columns = draw_drops(size, generator), []
        for name, state in _COLUMNS:
            section = ChannelSection(model=model, state=state, atmosphere=False)
            own_seed, environment = int(generator.integers(2**31)), (str(table or name), name)
            columns.append(measure(drops, section, own_seed, environment, finder))
            if progress is not None:
                progress(next(done), 2 * len(_COLUMNS))
        tables = {method: _fit([column[method] for column in columns]) for method in METHODS}
        return tables, pl.concat(drop.where for drop in drops)

    paper, table = ParameterTable.paper(), folder / "parameters.csv"
    fitted, where = derive("scatterer", links)
    ours = fitted["coefficients"]
    ours.write_csv(table)
    resimulated, _ = derive("stochastic", round(links * _RESIMULATED_SHARE), table)
    again = resimulated["coefficients"]
    correlations = side_by_side(
        ours.correlations, paper=paper.correlations, resimulation=again.correlations
    )
    comparison = compare(fitted, resimulated, where)
    result = Reproduction(ours, again, comparison, correlations, against_tr38811(ours))

    again.write_csv(folder / "resimulation.csv")
    result.comparison.write_csv(folder / "comparison.csv", float_precision=3)
    assert ours.standard_errors is not None
    side_by_side(
        ours.parameters,
        standard_error=ours.standard_errors,
        paper=paper.parameters,
        resimulation=again.parameters,
        papers_resimulation=paper_resimulation(),
    ).write_csv(folder / "comparison_terms.csv", float_precision=3)
    correlations.write_csv(folder / "comparison_correlations.csv", float_precision=3)
    result.tr38811.write_csv(folder / "comparison_tr38811.csv", float_precision=3)
    drawn = figures(ours, again, comparison, correlations, result.tr38811)
    write_summary(folder, result.summary, drawn)
    return result


def _fit(columns: list[pl.DataFrame]) -> ParameterTable:
    """One table, in the paper's order. The states were set, so it has no LOS probability."""

    def frames() -> Iterator[pl.DataFrame]:
        for (name, _), samples in zip(_COLUMNS, columns, strict=True):
            yield samples.with_columns(environment=pl.lit(name))

    def arranged(frame: pl.DataFrame) -> pl.DataFrame:
        chosen = frame.select(*frame.columns[:2], *map("_".join, _COLUMNS))
        return chosen.filter(pl.nth(0) != "LOS", pl.nth(0) != "blockage")

    table = fit_lsp(frames, robust=False)
    assert table.standard_errors is not None
    cut = ParameterTable(
        arranged(table.parameters), arranged(table.correlations), arranged(table.standard_errors)
    )
    cut.notes = [cut.held_note, *(note for note in table.notes[1:] if "LOS p" not in note)]
    return cut
