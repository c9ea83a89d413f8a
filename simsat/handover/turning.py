"""A narrow beam sees one satellite at a time: the time that it takes to turn, and to search."""

import math
from typing import NamedTuple

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.geometry.frames import unit
from simsat.handover.candidate_table import NEVER, CandidateTable, Pass


class Aim(NamedTuple):
    """Where a terminal's beam last looked: the satellite, and the Earth-fixed direction."""

    satellite: int
    direction: Floats


def aim_at(table: CandidateTable, terminal: int, satellite: int, t_s: float) -> Aim:
    return Aim(satellite, _directions(table, terminal, np.array([satellite]), t_s)[0])


def turn_s(table: CandidateTable, terminal: int, aim: Aim, satellite: int, t_s: float) -> float:
    """The time to turn to a satellite. The beam needs none to go on following its own."""
    if satellite == aim.satellite:
        return 0.0
    cosine = float(aim.direction @ aim_at(table, terminal, satellite, t_s).direction)
    return table.view.links.equipment.end.pointing.turn_s(_angle_deg(cosine))


def search_s(table: CandidateTable, terminal: int, serving: int, t_s: float) -> float:
    """The time to turn to every other satellite in view, always the nearest next, and back."""
    passes = table.rows.passes[table.passes_of(terminal)]
    in_view = (passes.rise_s <= t_s) & (t_s < passes.set_s) & (passes.satellite != serving)
    if not in_view.any():
        return 0.0
    satellites = np.append(serving, np.unique(passes.satellite[in_view]))
    directions = _directions(table, terminal, satellites, t_s)
    cosines, tour = (directions @ directions.T).tolist(), [0]
    left = list(range(1, len(satellites)))
    while left:
        tour.append(max(left, key=cosines[tour[-1]].__getitem__))
        left.remove(tour[-1])
    pointing = table.view.links.equipment.end.pointing
    legs = zip(tour, [*tour[1:], 0], strict=True)
    return sum(pointing.turn_s(_angle_deg(cosines[a][b])) for a, b in legs)


def next_search_s(table: CandidateTable, terminal: int, serving: Pass, from_s: float) -> float:
    """The first measurement at which the terminal may leave, and has another satellite in view."""
    scores, own = table.scores[terminal], serving.number
    start = max(int(scores.t_s.searchsorted(from_s)), scores.first[own])
    row = scores.offset[own] - scores.first[own]
    instants = start + np.flatnonzero(scores.may_leave[row + start : row + scores.last[own]])
    others = table.rows.passes.satellite[table.passes_of(terminal)] != serving.satellite
    first, last = (instants.searchsorted(each[others]) for each in (scores.first, scores.last))
    held = first[first < last]
    return float(scores.t_s[instants[held.min()]]) if len(held) else NEVER


def _directions(table: CandidateTable, terminal: int, satellites: Ints, t_s: float) -> Floats:
    view = table.view.links
    here = view.tracks.motion(np.array([terminal]), np.array([t_s])).position_m
    return unit(view.ephemeris.motion(satellites, np.full(len(satellites), t_s)).position_m - here)


def _angle_deg(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1.0), 1.0)))
