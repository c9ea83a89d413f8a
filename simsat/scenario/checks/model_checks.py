"""Warnings of a channel model that does not give what its keys seem to promise."""

from collections.abc import Sequence

from simsat.channel.parameters.table_layout import OPEN
from simsat.errors import warn
from simsat.link.network import Terminal
from simsat.scenario.channel_section import ChannelSection
from simsat.scenario.scenario import Scenario

# Up to this long, taps that do not change are block fading, which link-level work often wants.
_BLOCK_S = 1.0


def check_model(scenario: Scenario, terminals: Sequence[Terminal]) -> None:
    """Warn of the channel model's limits. Terminals in the "open" environment use no model."""
    channel, tables = scenario.channel, set(scenario.output.tables)
    on_land = [each for each in terminals if each.environment != OPEN]
    if not on_land:
        return
    if channel.model in ("tdl", "cdl") and channel.parameters != "jaeckel":
        warn(
            f"A {channel.model.upper()} profile has no blockage, clutter loss or shadowing, so "
            f'channel.parameters = "{channel.parameters}" has no effect. Remove one of the two.'
        )
    if channel.model == "scatterer" and channel.parameters == "tr38811" and channel.multipath:
        warn(
            "The scatterer model takes only losses and the XPR from TR 38.811. For its K-factor "
            'and spreads, set channel.model = "stochastic".'
        )
    if tables >= {"links", "paths"}:
        warn_of_drawn_spreads(channel)
    parked = [each.name for each in on_land if each.track.max_speed_m_s == 0.0]
    if parked and "paths" in tables:
        warn_of_frozen_taps(channel, parked[0], scenario.simulation.duration_s)


def warn_of_drawn_spreads(channel: ChannelSection) -> None:
    """Warn that TR 38.811's logged spreads are the drawn ones, not those of the paths."""
    if channel.parameters == "tr38811" and channel.model == "stochastic" and channel.multipath:
        warn(
            "The logged delay and angle spreads are TR 38.811's draws. As in 3GPP's own procedure, "
            "its 2 to 4 clusters often miss them by over 25 %. Where a single link's spread "
            "matters, as in a dataset's labels, measure it on the paths."
        )


def warn_of_frozen_taps(channel: ChannelSection, parked: str, duration_s: float) -> None:
    """Warn that TDL taps do not fade for a terminal at rest, whose name is `parked`."""
    if channel.model == "tdl" and channel.multipath and duration_s > _BLOCK_S:
        warn(
            f"{parked} is at rest, so its TDL taps do not fade, but slowly as a satellite moves. "
            "Give it a speed, which sets the Doppler spread: 30 m/s is 200 Hz at 2 GHz."
        )
