"""The handover procedure of a scenario, and the warnings of settings that would mislead."""

import math
from dataclasses import replace

from simsat.antennas.pointing import TerminalPointing
from simsat.channel.links import TerminalEnd
from simsat.errors import InputError, warn
from simsat.handover import policies
from simsat.handover.cells.beam_cells import BeamCells
from simsat.handover.cells.cell_view import CellSettings
from simsat.handover.deciding import LeastLoaded
from simsat.handover.policies import Policy
from simsat.handover.procedure import Procedure
from simsat.handover.trackers import FREE_MEASURING
from simsat.link.network import Network, Terminal
from simsat.scenario import handover_preset
from simsat.scenario.scenario import Scenario

_LONGEST_SILENT_STEP_S = 1.0


def build_procedure(
    scenario: Scenario, network: Network, uplinks_hz: tuple[float, ...], policy: Policy | None
) -> Procedure:
    """`uplinks_hz` has one for each carrier, and `policy` replaces the scenario's."""
    section, orbits = scenario.handover, network.fleet.constellations
    beams = tuple(
        (index, BeamCells.of(payload.end, orbits[index]))
        for index, payload in enumerate(network.payloads)
        if section.cells == "beam" and payload.end.beams is not None
    )
    cells = CellSettings(
        beams,
        scenario.link.other_satellites and scenario.channel.model != "none",
        tuple(zip(scenario.channel.frequencies_hz, uplinks_hz, strict=True)),
        section.measurement_error_db,
        scenario.simulation.seed,
    )
    procedure = section.procedure(scenario.simulation.step_s, cells, policy)
    _check_cells(scenario, procedure)
    _check_period(scenario, procedure)
    # Release 0.2 wrote all defaults into a stored scenario, and its ping-pong time was 10 s.
    old_defaults = {"interruption_s", "reattach_s", "ping_pong_s", "measurement_error_db"}
    is_old_copy = old_defaults <= section.model_fields_set and section.ping_pong_s == 10.0
    if section.has_preset and is_old_copy:
        warn(
            f"The preset leaves {', '.join(sorted(old_defaults))} as they are given, though they "
            "look like the defaults in a scenario that simsat 0.2 stored. Remove them."
        )
    averaging_s = handover_preset.averaging_s(scenario.channel.frequencies_hz[0])
    return replace(procedure, averaging_s=averaging_s)


def timed_pointing(scenario: Scenario, end: TerminalEnd) -> TerminalPointing:
    """A terminal's mount, with the preset's time to turn if its beam is narrow."""
    carrier_hz = scenario.channel.frequencies_hz[0]
    if end.pointing.repointing_s is not None and not end.follows_satellites(carrier_hz):
        raise InputError(
            "pointing.repointing_s is for a beam that follows the satellite, and this antenna's is "
            'fixed. Remove it, or add mode = "track".'
        )
    if scenario.handover.has_preset and end.is_narrow(carrier_hz):
        return handover_preset.with_turn_time(end.pointing)
    return end.pointing


def check_measuring(network: Network, connection: Terminal, procedure: Procedure) -> None:
    """Warn of a narrow beam that measures for free. A user's policy is checked as it runs."""
    follows_power = type(procedure.policy) is policies.Strongest or procedure.power_condition
    end, carrier_hz = connection.end, connection.channel.frequencies_hz[0]
    is_free = follows_power and not end.pointing.takes_time
    if is_free and len(network.fleet.satellites) > 1 and end.is_narrow(carrier_hz):
        warn(FREE_MEASURING)


def _check_cells(scenario: Scenario, procedure: Procedure) -> None:
    section, beams = scenario.handover, [cells for _, cells in procedure.cells.beams]
    if section.cells == "beam" and not beams:
        warn(
            'handover.cells is "beam", but no constellation has beams: each satellite is one cell.'
        )
    for each in scenario.constellation:
        if each.capacity and each.beams and not beams:
            warn(
                f"The capacity of {each.label} is that of a whole satellite, whose terminals then "
                'share the throughput of one beam. Set handover.cells = "beam" to count by beam.'
            )
    has_limits = any(each.capacity for each in scenario.constellation)
    if isinstance(procedure.policy, LeastLoaded) and not has_limits:
        warn(
            "No constellation has a capacity, so terminals do not share a cell's throughput, and "
            "least_loaded gains nothing. Give a capacity: a large one sets no limit."
        )
    # A beam takes four ticks or more to move by its own width.
    crossings_s = [4.0 * cells.tick_s for cells in beams if cells.layout.centre_ecef_m is None]
    if "handovers" in scenario.output.tables and section.ping_pong_s > min(
        crossings_s, default=math.inf
    ):
        warn(
            f"handover.ping_pong_s ({section.ping_pong_s:g} s) is as long as an ordinary stay in a "
            "moving beam, so needed handovers count as unnecessary. Lower it, to 1 s for example."
        )


def _check_period(scenario: Scenario, procedure: Procedure) -> None:
    period_s, hold_s = procedure.measurement_period_s, procedure.time_to_trigger_s
    beams = [cells for _, cells in procedure.cells.beams]
    only_at_sets = type(procedure.policy) in (policies.Sticky, policies.LongestVisible)
    if set(scenario.output.tables) == {"passes"}:
        return
    if 0.0 < hold_s < period_s and (beams or not only_at_sets):
        warn(
            f"handover.time_to_trigger_s ({hold_s:g} s) is shorter than the measurement period "
            f"({period_s:g} s), so one measurement triggers a handover, and it is only a delay. "
            "Lower handover.measurement_period_s."
        )
    can_fail = procedure.failure_snr_db is not None or procedure.sinr_limits is not None
    moves = any(section.kind != "geo" for section in scenario.constellation)
    has_choices = bool(beams) or (moves and not only_at_sets)
    # In a tick a beam moves by up to half its radius.
    limits_s = [0.5 * cells.tick_s for cells in beams if cells.layout.centre_ecef_m is None]
    is_long = period_s > min([_LONGEST_SILENT_STEP_S, *limits_s])
    if scenario.handover.measurement_period_s is None and is_long and (has_choices or can_fail):
        warn(
            f"simulation.step_s ({period_s:g} s) also sets how often terminals measure, so the "
            "handovers change with the step. Set handover.measurement_period_s."
        )
