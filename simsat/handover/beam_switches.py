"""When a terminal changes from one beam of its satellite to another."""

from collections.abc import Sequence

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.handover.cells.cell_passes import beam_of, satellite_of
from simsat.handover.terminal_state import Event
from simsat.link.network import NetworkView
from simsat.orbits.spans import Spans, narrowed, ticks_across

# Beams are compared on this fixed grid, and a change is then narrowed down to a millisecond. A
# beam that is the strongest for less than one interval may be missed.
_INTERVAL_S = 0.5

Switches = tuple[Floats, Ints, Ints, Ints, Ints]
"""The time, terminal, satellite, old beam and new beam of each."""


def find_beam_switches(
    view: NetworkView, terminal: Ints, satellite: Ints, start_s: Floats, end_s: Floats
) -> Switches:
    """Each change of the strongest beam, in spans of service."""
    network = view.network
    has_beams = np.array([payload.end.beams is not None for payload in network.payloads])
    own = np.flatnonzero(has_beams[network.fleet.constellation_of[satellite]])
    span, tick = ticks_across(Spans(own, start_s[own] - _INTERVAL_S, end_s[own]), _INTERVAL_S)
    span, t_s = own[span], tick * _INTERVAL_S

    def strongest(at_s: Floats) -> Ints:
        beam = np.empty(len(at_s), int)
        for rows, _, links in view.links(at_s, terminal[span], satellite[span]):
            beam[rows] = links.beam
        return beam

    beam = strongest(t_s)
    changes = np.flatnonzero((beam[1:] != beam[:-1]) & (span[1:] == span[:-1]))
    span, old, new = span[changes], beam[changes], beam[changes + 1]
    _, at_s = narrowed(lambda at: strongest(at) == old, t_s[changes], t_s[changes + 1], _INTERVAL_S)
    kept = (start_s[span] <= at_s) & (at_s < end_s[span])
    return at_s[kept], terminal[span[kept]], satellite[span[kept]], old[kept], new[kept]


def handovers_between_beams(events: Sequence[list[Event]]) -> Switches:
    """The same where beams are cells: each terminal's handovers within a satellite."""
    handovers = [(k, e) for k, own in enumerate(events) for e in own if e.event == "handover"]
    t_s = np.array([event.t_s for _, event in handovers], float)
    cells = np.array([(k, e.source, e.target) for k, e in handovers], int).reshape(-1, 3)
    kept = satellite_of(cells[:, 1]) == satellite_of(cells[:, 2])
    terminal, source, target = cells[kept].T
    return t_s[kept], terminal, satellite_of(source), beam_of(source), beam_of(target)
