"""Whether a policy that follows power has served links stronger than free space."""

import numpy as np
import polars as pl

from simsat.channel.friis import friis_gain
from simsat.channel.large_scale.gain_cap import MOST_GAIN
from simsat.channel.parameters.table_layout import OPEN
from simsat.errors import warn
from simsat.results.run import Run
from simsat.scenario.connections import policies_in_use
from simsat.scenario.scenario import Scenario

_CAUSE = (
    "blocked links or clear ones that are stronger than free space. The channel's log-normal "
    "shadowing has no bound, and a policy that follows power seeks such links out, which biases "
    "the SNR and the handover figures. Set channel.cap_gain = true."
)


def follows_power(scenario: Scenario) -> bool:
    """Whether the scenario names a built-in policy that chooses by received power."""
    joined = ("d2", "t1") if scenario.handover.power_condition != "none" else ()
    return not {"strongest", "a3", "cho_a3", *joined}.isdisjoint(policies_in_use(scenario))


def _is_unbounded(scenario: Scenario) -> bool:
    channel = scenario.channel
    return channel.draws_lsps and not channel.cap_gain and channel.state != "los"


def warn_of_learning(scenario: Scenario) -> None:
    """Warn that an agent rewarded for its SINR can learn to seek such links."""
    if _is_unbounded(scenario) and any(each.environment != OPEN for each in scenario.terminal):
        warn(f"An agent can learn to take {_CAUSE}")


def excess_gain_note(run: Run, has_own_policy: bool) -> str | None:
    """Return a warning if the run served links that were stronger than `cap_gain` allows.

    It reads the stored tables, so that it is the same whichever process wrote them.
    """
    channel, by_power = run.scenario.channel, follows_power(run.scenario)
    can_be_blocked = (run.terminals["environment"] != OPEN).any()
    if not ((by_power or has_own_policy) and _is_unbounded(run.scenario) and can_be_blocked):
        return None
    if "links" in run.tables:
        table, columns = "links", ["shadow_fading_db", "path_loss_db"]
        gain = 10.0 ** (0.1 * (pl.col("shadow_fading_db") - pl.col("path_loss_db")))
    elif "paths" in run.tables:
        table, columns, gain = "paths", ["power"], pl.col("power").list.sum()
    elif by_power and {"handovers", "service_spans"} & set(run.tables):
        return f"With no links logged it cannot be checked, but the policy can serve {_CAUSE}"
    else:
        return None
    for batch in run.batches(table, ["serving", "los", "frequency_hz", "range_m", *columns]):
        rows = batch.filter("serving", frequency_hz=channel.frequencies_hz[0])
        free_gain = friis_gain(rows["range_m"].to_numpy(), channel.frequencies_hz[0])
        most_gain = np.where(rows["los"].to_numpy(), MOST_GAIN, 1.0) * free_gain
        if (rows.select(gain).to_series().to_numpy() > most_gain).any():
            return f"The policy has served {_CAUSE}"
    return None
