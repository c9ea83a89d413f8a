"""Which terminals the page has plots of, and the tables and the picker that lead to them."""

import shlex
from collections.abc import Sequence
from html import escape
from itertools import zip_longest
from pathlib import Path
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
_MOST_SAMPLES, _FEWEST_TERMINALS, _MOST_TERMINALS = 50_000, 5, 50
_MOST_GAPS = 5
# Each column that ranks the terminals from its highest value, and what that makes the first.
_FAULTS = {
    "longest_gap_s": "the longest gap",
    "outage_s": "the most time in outage",
    "radio_link_failures": "the most radio-link failures",
    "handover_failures": "the most handover failures",
}
_IS_SERVED = pl.col("availability") > 0
_COUNT = "{:,}".format
# From this length, time_text.js labels a run's axis as h:mm:ss.
_CLOCK_FROM_S = 600
_SERVICE: Columns = {
    "terminal": ("Terminal", str),
    "rank": ("Rank", _COUNT),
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
    """The terminals to hold plots of, each with the reason: the worst by each measure, the median
    and those of the longest gaps, and then the next worst by each in turn, while there is room.
    """
    names, ranked = run.terminals["terminal"], _worst_first(figures)
    if len(names) == 1:
        return {names[0]: ""}
    samples = Span(run, "", 0.0, run.scenario.simulation.duration_s).samples
    samples *= len(run._each_connection)
    room = int(np.clip(_MOST_SAMPLES / samples, _FEWEST_TERMINALS, _MOST_TERMINALS))
    # Terminals that are never served have little to plot, so one stands for them all.
    served, unserved = (ranked.filter(which) for which in (_IS_SERVED, ~_IS_SERVED))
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
    among = f"the {len(names):,}" if len(served) == len(names) else "the served"
    why = {name: f"Of {among} terminals, it has {_listed(each)}." for name, each in reasons.items()}
    of_gaps = _longest_gaps(figures, served["terminal"].to_list())["terminal"]
    needed = dict.fromkeys([*why, *of_gaps, *served["terminal"][:1], *unserved["terminal"][:1]])
    in_turn = (name for row in zip_longest(*(each[:room] for each in rankings)) for name in row)
    chosen = [each for each in dict.fromkeys([*needed, *in_turn, *names]) if each is not None]
    why |= dict.fromkeys(unserved["terminal"], "It is never served.")
    return {name: why.get(name, "") for name in chosen[: max(room, len(needed))]}


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _longest_gaps(figures: Statistics, terminals: Sequence[str]) -> pl.DataFrame:
    gaps = figures.gaps.filter(pl.col("terminal").is_in(terminals))
    return gaps.sort("duration_s", descending=True, maintain_order=True).head(_MOST_GAPS)


def _worst_first(figures: Statistics) -> pl.DataFrame:
    service = figures.service.drop_nulls("availability")
    service = service.sort("usable_share", "availability", maintain_order=True)
    return service.with_row_index("rank", 1)


def _address(held: Sequence[str], terminal: str, **goal: Any) -> str:
    """The link to a terminal's plots, as navigation.js reads it."""
    return f"#{urlencode({'terminal': held.index(terminal), **goal})}"


def terminal_table(run: Run, figures: Statistics, held: Sequence[str], page: Path) -> list[str]:
    """The terminals whose plots are `held`, and how to get those of any other."""
    count, ranked = len(run.terminals), _worst_first(figures)
    if count < 2 or not held:
        return []
    is_held = pl.col("terminal").is_in(held)
    listed = ranked.filter(is_held)
    every = "both" if count == 2 else f"all {count:,}"
    which = every if len(held) == count else f"{len(held):,} of the {count:,}"
    words = [f"The page holds the plots of {which} terminals."]
    if unserved := len(ranked.filter(~_IS_SERVED)):
        words.append(
            f"Of all terminals, {unserved:,} {'is' if unserved == 1 else 'are'} never served."
        )

    def link(row: dict[str, Any], column: str) -> str | None:
        leads = column == "terminal" or (column in _LEADS_TO and row[column])
        return _address(held, row["terminal"], **_LEADS_TO.get(column, {})) if leads else None

    pieces = []
    if len(listed):
        if len(listed) == len(ranked):
            listed = listed.with_columns(rank=None)
        words.append("The least served come first. Follow a link to its plots.")
        pieces.append(html_parts.group("div", [table(listed, _SERVICE, link)], "tall"))
    if len(held) < count:
        others = pl.concat(
            each.filter(~is_held)["terminal"] for each in (ranked.filter(_IS_SERVED), run.terminals)
        )
        pieces += _how_to_get(run, others[0], page)
    lead = [html_parts.element("h2", "Terminals"), html_parts.element("p", " ".join(words))]
    return [*lead, *pieces]


def _how_to_get(run: Run, terminal: str, page: Path) -> list[str]:
    """A command for a terminal that is not held. Its paths are whole, so it works in any folder."""
    page = page.parent.resolve() / page.name
    if run.folder is None:
        command = f"write_report(run, {str(page)!r}, terminals=[{terminal!r}], overwrite=True)"
    else:
        folder = run.folder.resolve()
        out = [] if page == folder / "report.html" else ["--out", str(page)]
        words = ["simsat", "report", str(folder), *out, "--terminal", terminal, "--overwrite"]
        command = shlex.join(words)
    text = f"For the plots of another terminal, such as “{terminal}”, write the page again:"
    return [html_parts.element("p", text, "other"), html_parts.element("pre", command, "command")]


def gap_table(run: Run, figures: Statistics, held: Sequence[str]) -> list[str]:
    """The longest gaps of the terminals that are `held`, so that each leads to its plots."""
    service = figures.service
    served = service.filter(_IS_SERVED)["terminal"].to_list()
    gaps = _longest_gaps(figures, [*set(held).intersection(served)] or held)
    if gaps.is_empty():
        return []
    columns: Columns = {"terminal": ("Terminal", str)} if len(run.terminals) > 1 else {}
    columns |= {
        "duration_s": ("Length", time_text),
        "cause": ("Main cause", GAP_CAUSES.__getitem__),
    }
    if run.scenario.simulation.duration_s >= _CLOCK_FROM_S:
        columns["clock_s"] = "From", _clock_text
    columns["start_s"] = "From (s)", lambda t_s: f"{round(t_s, 3):,.12g}"

    def link(row: dict[str, Any], column: str) -> str | None:
        goal = {name: row[name] for name in ("start_s", "end_s")}
        return _address(held, row["terminal"], **goal) if column == "duration_s" else None

    pieces = [html_parts.element("h2", "Longest gaps")]
    if not gaps.equals(_longest_gaps(figures, service["terminal"].to_list())):
        is_of_all = gaps.equals(_longest_gaps(figures, served))
        whose = "are served at some time" if is_of_all else "this page holds"
        pieces.append(html_parts.element("p", f"Of the terminals that {whose}."))
    shown = table(gaps.with_columns(clock_s="start_s"), columns, link)
    return [*pieces, html_parts.group("div", [shown], "narrow")]


def _clock_text(t_s: float) -> str:
    days, rest_s = divmod(int(t_s), 86400)
    clock = f"{rest_s // 3600}:{rest_s // 60 % 60:02d}:{rest_s % 60:02d}"
    return f"{days} d {clock}" if days else clock


def picker(figures: Statistics, held: Sequence[str]) -> list[str]:
    """A list to choose from, the least served first."""
    if len(held) < 2:
        return []
    shares = dict(_worst_first(figures).select("terminal", "usable_share").iter_rows())
    options = []
    for name in dict.fromkeys([*(each for each in shares if each in held), *held]):
        share = shares.get(name)
        text = name if share is None else f"{name}: usable {percent_text(share)}"
        options.append(f'<option value="{held.index(name)}">{escape(text)}</option>')
    label = html_parts.group("label", ["Plots of ", html_parts.group("select", options)])
    return [html_parts.group("nav", [label])]
