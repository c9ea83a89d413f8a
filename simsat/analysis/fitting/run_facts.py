"""What a run's settings mean for a fit: its correlation scales, and what would mislead."""

import warnings
from dataclasses import replace

import polars as pl

from simsat.analysis.fitting.lsp_batches import SCALE_COLUMNS
from simsat.channel.parameters.environment import Environment
from simsat.channel.parameters.parameter_table import load_environment
from simsat.channel.parameters.table_layout import ENVIRONMENTS, OPEN
from simsat.channel.parameters.tr38811 import tr38811_environment
from simsat.engine.gain_check import follows_power
from simsat.errors import InputError, SimsatWarning
from simsat.results.run import Run
from simsat.scenario.connections import policies_in_use

_FAMILIES = {
    "tr38811": (
        "used TR 38.811's tables, which step from band to band and follow no formula in elevation. "
        "The fit is only the nearest surface to them, with the paper's clusters and departure "
        'spreads. To simulate that channel, keep channel.parameters = "tr38811".'
    ),
    "p681": (
        "used the levels of ITU-R P.681, which are not log-normal, and in which a blocked link "
        "keeps a direct path. A fitted table can hold neither, so it will give other fades. To "
        'simulate that channel, keep channel.parameters = "p681".'
    ),
}
_CAPPED = (
    "set channel.cap_gain, which cuts off the strongest scattered power. The fitted path loss, "
    "shadow fading and K-factor are the capped ones, not the environment's. Run it again without "
    "cap_gain to recover those."
)
_BIAS = (
    "The fitted path loss can be too low, in NLOS by 20 dB or more, and the LOS probability "
    'too high, whatever their errors say. Run it again with channel.links = "visible".'
)


def run_name(run: Run) -> str:
    """The run, as the subject of a message."""
    return "The run" if run.folder is None else f"The run {run.folder}"


def fit_caveats(run: Run) -> list[str]:
    """Each reason why a fit to the run would not be its environment's table."""
    channel, found = run.scenario.channel, []
    if channel.model == "free_space":
        return []
    if channel.links == "serving" and (choice := _choice_by_power(run)):
        found.append(f"logged only its serving links, {choice}. {_BIAS}")
    if channel.parameters in _FAMILIES:
        found.append(_FAMILIES[channel.parameters])
    if channel.cap_gain:
        found.append(_CAPPED)
    return [f"{run_name(run)} {caveat}" for caveat in found]


def _choice_by_power(run: Run) -> str | None:
    handover = run.scenario.handover
    if run._manifest.policy is not None:
        return "and a policy of your own may have chosen them by their power"
    if follows_power(run.scenario):
        return (
            f"and the policy {' or '.join(policies_in_use(run.scenario))} chose them by their power"
        )
    if handover.failure_snr_db is not None or handover.failure_sinr_db is not None:
        return "and radio link failures dropped the weak ones"
    return None


def channel_scales(run: Run) -> pl.DataFrame:
    """`SCALE_COLUMNS` by a terminal's `entry`, its environment as `source`, and `los`.

    The distance is the longest of that state's LSPs. What only a table's file can tell is
    null, if that file is gone.
    """
    channel, rows = run.scenario.channel, []
    given = channel.blockage_scales
    for entry, source in run.terminals.select("entry", "environment").unique().iter_rows():
        table = None if source == OPEN else _table(run, entry, source)
        blockage = replace(table, given_scales=table.given_scales | given) if table else None
        scales = blockage.blockage_scales._asdict() if blockage else given
        for los in (True, False):
            state = (table.los if los else table.nlos) if table else None
            columns = (state.tabulated or (state,)) if state else ()
            longest_m = max((float(each.decorrelation_m.max()) for each in columns), default=None)
            own = (longest_m, channel.decorrelation_angle_deg)
            rows.append((entry, source, los, *own, *map(scales.get, ("distance_m", "angle_deg"))))
    keys = {"entry": pl.Int32, "source": pl.String, "los": pl.Boolean}
    return pl.DataFrame(rows, keys | dict.fromkeys(SCALE_COLUMNS, pl.Float64), orient="row")


def _table(run: Run, entry: int, source: str) -> Environment | None:
    if run.scenario.channel.parameters == "tr38811" and source in ENVIRONMENTS:
        return tr38811_environment(source)
    column = None if source in ENVIRONMENTS else run.scenario.terminal[entry].environment_column
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SimsatWarning)  # the run has given them
        try:
            return load_environment(source, column)
        except InputError:
            return None
