"""Which rows of a run's tables are on a carrier that their satellite uses."""

import polars as pl

from simsat.results.run import Run


def has_own_carriers(run: Run) -> bool:
    """Whether any constellation's carriers differ from the run's."""
    scenario = run.scenario
    every_hz = scenario.channel.frequencies_hz
    return any(each.carriers_in(scenario) != every_hz for each in scenario.constellation)


def on_own_carrier(run: Run, most: int | None = None) -> pl.Expr:
    """Whether a row is on one of its constellation's carriers, or of the first `most` of them.

    It reads `satellite` only if the run `has_own_carriers`.
    """
    scenario, frequency_hz = run.scenario, pl.col("frequency_hz")
    if not has_own_carriers(run):
        return frequency_hz.is_in(scenario.channel.frequencies_hz[:most])
    names = {c.label: run.satellites.filter(constellation=c.label) for c in scenario.constellation}
    return pl.any_horizontal(
        pl.col("satellite").is_in(names[each.label]["satellite"].implode())
        & frequency_hz.is_in(each.carriers_in(scenario)[:most])
        for each in scenario.constellation
    )
