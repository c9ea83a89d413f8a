"""The questions that the procedure asks of a table of measurements, for one of its terminals."""

import math
from bisect import bisect_right
from typing import Literal

import numpy as np

from simsat.array_types import Floats, Ints
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.handover import triggers
from simsat.handover.candidate_table import NEVER, CandidateTable, Message, Pass
from simsat.handover.cells.cell_passes import NONE
from simsat.handover.triggers import Condition
from simsat.link.levels import Levels, UplinkLevels, other_satellites
from simsat.orbits.gateways import feeder_delay_s

# A link with pending rows is judged this many measurements ahead, or as many as it has served.
_JUDGED_AHEAD = 16


def going_on(table: CandidateTable, terminal: int, old: Pass) -> Pass:
    """The continuation in this block of a pass of the block before."""
    if old.number == NONE:
        return old
    number = int(table.continued[terminal][old.number])
    # A pass that does not go on has set exactly on the edge.
    return old._replace(number=NONE) if number == NONE else table.pass_of(terminal, number)


def first_trigger(
    table: CandidateTable,
    terminal: int,
    condition: Condition,
    serving: int,
    from_s: float,
    asked: Ints,
    timers: Floats,
) -> tuple[float, int]:
    """When, and for which pass, by the measurements from `from_s` on. See `triggers`."""
    scores, start = table.scores[terminal], table.first_from(from_s)
    if table.pending is None:
        return triggers.first_trigger(scores, condition, serving, start, asked, timers)
    # Scan as if pending rows were in sync, judge those that met the condition, and scan again.
    ahead = 0
    while True:
        tried = timers.copy()
        found = triggers.first_trigger(scores, condition, serving, start, asked, tried)
        stop = int(scores.t_s.searchsorted(found[0], "right"))
        met = triggers.rows_meeting(scores, condition, serving, (start, stop), asked)
        if not table.pending[met].any():
            timers[:] = tried
            return found
        table.judge(triggers.rows_meeting(scores, condition, serving, (start, stop + ahead), asked))
        ahead = 2 * ahead + 2


def meeting(
    table: CandidateTable,
    terminal: int,
    condition: Condition,
    serving: int,
    t_s: float,
    asked: Ints,
) -> dict[int, float]:
    """The passes that meet a condition at the latest measurement, best first, with their scores."""
    scores, instant = table.scores[terminal], latest(table, terminal, serving, t_s)
    rows = triggers.rows_meeting(scores, condition, serving, (instant, instant + 1), asked)
    if table.judge(rows):
        rows = triggers.rows_meeting(scores, condition, serving, (instant, instant + 1), asked)
    rows = rows[np.argsort(-scores.score[rows], kind="stable")]
    numbers = table.rows.passes.number[table.rows.locate(rows)[0]]
    return dict(zip(numbers.tolist(), scores.score[rows].tolist(), strict=True))


def latest(table: CandidateTable, terminal: int, number: int, t_s: float) -> int:
    """The last measurement up to a time, or up to a pass's end. −1 if the block has none."""
    return min(bisect_right(table.rows.t_s.data, t_s), table.scores[terminal].last.item(number)) - 1


def is_out_of_sync(
    table: CandidateTable, terminal: int, serving: int, span_s: tuple[float, float], before: bool
) -> bool:
    """Whether T310 runs at the end of a span of service. It ran `before` the block, or did not."""
    if table.in_sync is None or table.recovered is None:
        return False
    scores = table.scores[terminal]
    first = scores.first.item(serving)
    row, start = scores.offset.item(serving) - first, max(table.first_from(span_s[0]), first)
    for instant in range(latest(table, terminal, serving, span_s[1]), start - 1, -1):
        if table.recovered[row + instant] or not table.in_sync[row + instant]:
            return not table.recovered[row + instant]
    return before


def first_below_s(
    table: CandidateTable, terminal: int, margin: float, serving: int, other: int, from_s: float
) -> float:
    """The first measurement at which a pass's score is below the serving one plus `margin`."""
    scores, both = table.scores[terminal], [serving, other]
    start = max(table.first_from(from_s), *scores.first[both])
    count = max(min(scores.last[both]) - start, 0)
    own, theirs = (
        scores.score[row : row + count] for row in scores.offset[both] - scores.first[both] + start
    )
    below = np.flatnonzero(theirs < own + margin)
    return float(scores.t_s[start + below[0]]) if len(below) else NEVER


def failure_due_s(
    table: CandidateTable, terminal: int, serving: int, since_s: float, from_s: float, due_s: float
) -> tuple[float, float]:
    """When a link fails, or infinity, and the time from which it must be scanned again.

    The link has served `since_s`. The scan starts at `from_s`, with a timer that runs until
    `due_s`.
    """
    if table.in_sync is None or table.recovered is None:
        return NEVER, NEVER
    scores = table.scores[terminal]
    first, last = scores.first.item(serving), scores.last.item(serving)
    start, row = (
        min(max(table.first_from(from_s), first), last),
        scores.offset.item(serving) - first,
    )
    stop = last
    if table.pending is not None:
        stop = min(start + max(start - table.first_from(since_s), _JUDGED_AHEAD), last)
        table.judge(np.arange(row + start, row + stop))
    flags = table.in_sync[row + start :], table.recovered[row + start :]
    due_s = triggers.failure_due(
        scores.t_s[start:stop], *flags, table.procedure.failure_timer_s, due_s
    )
    return due_s, scores.t_s.item(stop) if stop < last else NEVER


def is_decodable(
    table: CandidateTable, terminal: int, link: Pass, t_s: float, way: Literal["down", "up", "both"]
) -> bool:
    """Whether a cell's link is good enough for a message in that direction."""
    if table.procedure.sinr_limits is None:
        return True
    if (row := _decodable_row(table, terminal, link, t_s)) != NONE:
        assert table.decodable is not None
        if table.pending is not None and way != "up":
            table.judge(np.array([row]))
        down, up = table.decodable[:, row]
    else:
        if (asked := (terminal, link.satellite, link.beam, t_s)) not in table.messages:
            _judge_messages(table, [asked, *_foreseen(table)])
        down, up = table.messages[asked]
    return bool((down or way == "up") and (up or way == "down"))


def _decodable_row(table: CandidateTable, terminal: int, link: Pass, t_s: float) -> int:
    """The row of `table.decodable` for that time, or `NONE`."""
    scores, instant = table.scores[terminal], table.first_from(t_s)
    if table.decodable is None or instant == len(scores.t_s) or scores.t_s[instant] != t_s:
        return NONE
    return scores.offset.item(link.number) - scores.first.item(link.number) + instant


def _foreseen(table: CandidateTable) -> set[Message]:
    """The messages that the table's terminals expect, and that it cannot yet judge.

    Most of the cost is in asking at all, so these are judged with the one that is due.
    """
    end_s, waiting, table.foresight = table.view.links.ephemeris.end_s, table.foresight, {}
    return {
        message
        for terminal, foresee in waiting.items()
        for link, t_s in foresee()
        if t_s < min(link.set_s, end_s)
        and link.number != NONE
        and (message := (terminal, link.satellite, link.beam, t_s)) not in table.messages
        and _decodable_row(table, terminal, link, t_s) == NONE
    }


def _judge_messages(table: CandidateTable, messages: list[Message]) -> None:
    limits, settings = table.procedure.sinr_limits, table.view.settings
    assert limits is not None
    terminal, satellite, beam, t_s = map(np.array, zip(*messages, strict=True))
    down_db, up_db = np.empty((2, len(messages)))
    for part, view in table.view.links.by_carrier(satellite):
        own, at = np.arange(len(messages))[part], (t_s[part], terminal[part], satellite[part])
        others = None
        if settings.other_satellites:
            others = other_satellites(view, table.view.visible, *at, at[2])
        for rows, payload, links in view.links(*at, beam=beam[part]):
            given = view.equipment, payload, links, view.equipment.channel.losses(links)
            up_db[own[rows]] = UplinkLevels.of(*given, [settings.uplink_hz(payload)]).snr_db[0]
            its_others = None if others is None else others[:, rows]
            down_db[own[rows]] = Levels.of(*given).sinr_db(its_others)[0]
    down, up = down_db >= limits.out_of_sync_db, up_db >= limits.uplink_db
    table.messages.update(zip(messages, zip(down.tolist(), up.tolist(), strict=True), strict=True))


def round_trip_s(table: CandidateTable, terminal: int, satellite: int, t_s: float) -> float:
    """The round-trip time to the base station, through the feeder link if there is one."""
    view, at_s, member = table.view.links, np.array([t_s]), np.array([satellite])
    here = view.tracks.motion(np.array([terminal]), at_s).position_m
    there = view.ephemeris.motion(member, at_s).position_m
    feeder_s = float(feeder_delay_s(view.ephemeris, member, at_s)[0])
    return 2.0 * (math.dist(here[0], there[0]) / SPEED_OF_LIGHT_M_S + feeder_s)
