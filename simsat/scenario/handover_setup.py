"""The handover procedure of a scenario, and the warnings of settings that would mislead."""

import math

from simsat.errors import warn
from simsat.handover import policies
from simsat.handover.cells.beam_cells import BeamCells
from simsat.handover.cells.cell_view import CellSettings
from simsat.handover.deciding import LeastLoaded
from simsat.handover.policies import Policy
from simsat.handover.procedure import Procedure
from simsat.link.network import Network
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
    return procedure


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
