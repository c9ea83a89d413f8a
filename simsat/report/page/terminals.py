"""Which terminals the page has plots of, and the tables and the picker that lead to them."""

from collections.abc import Sequence
from html import escape
from itertools import zip_longest
from typing import Any
from urllib.parse import urlencode

import numpy as np
import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import percent_text, rate_text, time_text
from simsat.report.explorer.timeline_lanes import GAP_CAUSES, HOF_LANE, RLF_LANE
from simsat.report.page import html_parts
from simsat.report.page.headline import Columns, table
from simsat.report.span import Span
from simsat.results.run import Run

# The page's size, and the time to write it, grow with the samples of the terminals that it holds.
_MOST_SAMPLES, _FEWEST_TERMINALS, _MOST_TERMINALS = 100_000, 5, 20
_MOST_GAPS = 5
# Each column that ranks the terminals from its highest value, and what that makes the first.
_FAULTS = {
    "longest_gap_s": "the longest gap",
    "radio_link_failures": "the most radio-link failures",
    "handover_failures": "the most handover failures",
}
_COUNT = "{:,}".format
_SERVICE: Columns = {
    "terminal": ("Terminal", str),
    "usable_share": ("Usable", percent_text),
    "gaps": ("Gaps", _COUNT),
    "longest_gap_s": ("Longest gap", time_text),
    "handover_failures": ("HOFs", _COUNT),
    "radio_link_failures": ("RLFs", _COUNT),
    "mean_throughput_bit_s": ("Throughput", rate_text),
    "availability": ("Availability", percent_text),
    "outages": ("Outages", _COUNT),
    "longest_outage_s": ("Longest outage", time_text),
    "handovers_per_hour": ("Handovers per hour", "{:,.1f}".format),
    "mean_stay_s": ("Mean stay", time_text),
}
# Each column of that table that leads to a row of the timeline, with the mark that it shows.
_LEADS_TO = {
    "longest_gap_s": {"longest": "Gap"},
    "longest_outage_s": {"longest": "Outage"},
    "handover_failures": {"first": HOF_LANE},
    "radio_link_failures": {"first": RLF_LANE},
}


def choose(run: Run, figures: Statistics) -> dict[str, str]:
    """The terminals to hold plots of, each with the reason: the worst, the median, and then the
    next worst by each measure in turn, while there is room.
    """
    names, ranked = run.terminals["terminal"], _worst_first(figures)
    if len(names) == 1:
        return {names[0]: ""}
    samples = Span(run, "", 0.0, run.scenario.simulation.duration_s).samples
    samples *= len(run._each_connection)
    room = int(np.clip(_MOST_SAMPLES / samples, _FEWEST_TERMINALS, _MOST_TERMINALS))
    if len(names) > room:
        room = min(room, _MOST_TERMINALS // 2)
    # A terminal that is never served has nothing to plot, so it comes last.
    served = ranked.filter(pl.col("availability") > 0)
    reasons: dict[str, list[str]] = {}
    rankings = [served["terminal"]]
    if len(served):
        measure = "usable_share" if served["usable_share"].count() else "availability"
        words = "usable time" if measure == "usable_share" else measure
        if served[measure].n_unique() > 1:
            reasons[served["terminal"][0]] = [f"the lowest {words}"]
            if len(served) > 2:
                reasons[served["terminal"][len(served) // 2]] = [f"the median {words}"]
        for column, words in _FAULTS.items():
            faulty = served.filter(pl.col(column) > 0)
            rankings.append(faulty.sort(column, descending=True, maintain_order=True)["terminal"])
            if len(faulty):
                reasons.setdefault(rankings[-1][0], []).append(words)
    of_gaps = _longest_gaps(figures).join(served, "terminal", "semi", maintain_order="left")
    in_turn = (name for row in zip_longest(*(each[:room] for each in rankings)) for name in row)
    wanted = [*reasons, *of_gaps["terminal"], *in_turn, *names]
    chosen = [each for each in dict.fromkeys(wanted) if each is not None]
    among = f"the {len(names):,}" if len(served) == len(names) else "the served"
    return {
        name: f"Of {among} terminals, it has {_listed(reasons[name])}." if name in reasons else ""
        for name in chosen[:room]
    }


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _longest_gaps(figures: Statistics) -> pl.DataFrame:
    return figures.gaps.sort("duration_s", descending=True, maintain_order=True).head(_MOST_GAPS)


def _worst_first(figures: Statistics) -> pl.DataFrame:
    service = figures.service.drop_nulls("availability")
    return service.sort("usable_share", "availability", maintain_order=True)


def _address(held: Sequence[str], terminal: str, **goal: Any) -> str | None:
    """The link to a terminal's plots, as navigation.js reads it."""
    return f"#{urlencode({'terminal': held.index(terminal), **goal})}" if terminal in held else None


def terminal_table(figures: Statistics, held: Sequence[str]) -> list[str]:
    """The terminals whose plots are `held`, and those that are the least served."""
    ranked = _worst_first(figures)
    if len(ranked) < 2:
        return []
    most = _MOST_TERMINALS if len(ranked) <= _MOST_TERMINALS else _FEWEST_TERMINALS
    listed = ranked.filter(pl.col("terminal").is_in(held) | (pl.int_range(pl.len()) < most))

    def link(row: dict[str, Any], column: str) -> str | None:
        leads = column == "terminal" or (column in _LEADS_TO and row[column])
        return _address(held, row["terminal"], **_LEADS_TO.get(column, {})) if leads else None

    which = "" if len(listed) == len(ranked) else f"{len(listed)} of {len(ranked):,} terminals. "
    text = f"{which}The least served come first. A link shows its terminal, gap or first failure."
    return [
        html_parts.element("h2", "Terminals"),
        html_parts.element("p", text),
        html_parts.group("div", [table(listed, _SERVICE, link)], "tall"),
    ]


def gap_table(run: Run, figures: Statistics, held: Sequence[str]) -> list[str]:
    gaps = _longest_gaps(figures)
    if gaps.is_empty():
        return []
    columns: Columns = {"terminal": ("Terminal", str)} if len(run.terminals) > 1 else {}
    columns |= {
        "duration_s": ("Length", time_text),
        "start_s": ("From", lambda t_s: f"{round(t_s, 3):,.12g} s"),
        "cause": ("Main cause", GAP_CAUSES.__getitem__),
    }

    def link(row: dict[str, Any], column: str) -> str | None:
        goal = {name: row[name] for name in ("start_s", "end_s")}
        return _address(held, row["terminal"], **goal) if column == "duration_s" else None

    shown = html_parts.group("div", [table(gaps, columns, link)], "narrow")
    return [html_parts.element("h2", "Longest gaps"), shown]


def picker(run: Run, figures: Statistics, held: Sequence[str]) -> list[str]:
    """A list to choose from, the worst first, and the command for a terminal that is not in it."""
    pieces, ranked = [], _worst_first(figures)
    if len(held) > 1:
        shares = dict(ranked.select("terminal", "usable_share").iter_rows())
        options = []
        for name in dict.fromkeys([*(each for each in shares if each in held), *held]):
            share = shares.get(name)
            text = name if share is None else f"{name}: usable {percent_text(share)}"
            options.append(f'<option value="{held.index(name)}">{escape(text)}</option>')
        pieces.append(html_parts.group("label", ["Plots of ", html_parts.group("select", options)]))
    if len(held) < len(run.terminals):
        if run.folder:
            command = "simsat report RUN --terminal NAME --overwrite"
        else:
            command = 'write_report(run, out, terminals=["NAME"], overwrite=True)'
        text = f"The page holds {len(held)} of {len(run.terminals):,} terminals. For any other: "
        pieces.append(html_parts.group("p", [text, html_parts.element("code", command)]))
    return [html_parts.group("nav", pieces)] if pieces else []
