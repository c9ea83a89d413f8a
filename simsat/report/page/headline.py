"""The page's words and figures."""

from collections.abc import Callable
from typing import Any

import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics
from simsat.analysis.statistics.summary import (
    percent_text,
    rate_text,
    time_text,
    two_way_text,
    usable_text,
)
from simsat.report.page import html_parts
from simsat.report.style import ghz
from simsat.results.run import Run

_MOST_LISTED = 10
_AT_LEAST = "\xa0≥\xa0"

Columns = dict[str, tuple[str, Callable[[Any], str]]]
"""For each column of a frame, its heading and its format."""


def introduction(run: Run) -> list[str]:
    scenario, count = run.scenario, len(run.terminals)
    simulation, channel = scenario.simulation, scenario.channel
    start = f" from {run.start:%Y-%m-%d %H:%M} UTC" if run.start else ""
    masks_deg = dict.fromkeys(each.mask_in(scenario) for each in scenario.constellation)
    facts = (
        f"{count:,} terminal{'' if count == 1 else 's'}",
        f"{len(run.satellites):,} satellite{'' if len(run.satellites) == 1 else 's'}",
        f"{time_text(simulation.duration_s)}{start} in steps of {time_text(simulation.step_s)}",
        " and ".join(f"{each:g}°" for each in masks_deg) + " mask",
        "geometry only" if channel.model == "none" else f"{channel.model} channel",
        ", ".join(map(ghz, channel.frequencies_hz)),
    )
    pieces = [html_parts.element("p", " · ".join(facts))]
    if not run.complete:
        done = run.terminals["finished_s"].to_numpy().mean() / simulation.duration_s
        text = f"This run is incomplete. The page shows the {percent_text(done)} that is finished."
        pieces.append(html_parts.element("p", text, "notice"))
    notes = run.notes[:_MOST_LISTED]
    if rest := len(run.notes) - len(notes):
        notes.append(f"The run's manifest.json has {rest:,} more notes.")
    return pieces + [html_parts.element("p", note, "notice") for note in notes]


def headline(run: Run, figures: Statistics) -> list[str]:
    """The main figures of all terminals together, without what the run did not log."""
    overall = figures.overall.row(0, named=True)
    each = " per terminal" if overall["terminals"] > 1 else ""

    def show(name: str, form: Callable[[Any], str] = "{:,}".format) -> str:
        return _cell(overall[name], form)

    def share(name: str, of: str) -> str:
        return "" if overall[name] is None else f"{100 * overall[name]:.3g} % of {of}"

    lost = [
        f"{time_text(overall[name])} {words}"
        for name, words in (("outage_s", "in outage"), ("interrupted_s", "interrupted"))
        if overall[name]
    ]
    firsts_hz = (each.carriers_in(run.scenario)[0] for each in run.scenario.constellation)
    carriers = " or ".join(map(ghz, dict.fromkeys(firsts_hz)))
    ping_pongs = share("ping_pong_ratio", "successful handovers")
    cards = {
        "usable_share": (
            "Usable",
            percent_text,
            f"of the time: {usable_text(run).replace(' >= ', _AT_LEAST)}",
        ),
        "gaps": (
            "Gaps",
            "{:,}".format,
            f"{show('unusable_s', time_text)} in all, "
            f"the longest {show('longest_gap_s', time_text)}"
            if overall["gaps"]
            else "",
        ),
        **(
            {"two_way_share": ("Both ways", percent_text, "usable on the uplink too")}
            if two_way_text(overall)
            else {}
        ),
        "mean_throughput_bit_s": ("Throughput", rate_text, f"mean{each}, downlink at {carriers}"),
        "availability": ("Availability", percent_text, ", ".join(lost) or "of the time attached"),
        "outages": (
            "Outages",
            "{:,}".format,
            f"the longest {show('longest_outage_s', time_text)}" if overall["outages"] else "",
        ),
        "handovers": (
            "Handovers",
            "{:,}".format,
            f"{show('handovers_per_hour', '{:,.1f}'.format)} an hour{each}",
        ),
        "handover_failures": (
            "Handover failures (HOFs)",
            "{:,}".format,
            share("handover_failure_ratio", "attempts"),
        ),
        "radio_link_failures": ("Radio-link failures (RLFs)", "{:,}".format, ""),
        "ping_pongs": ("Ping-pongs", "{:,}".format, ping_pongs),
        "mean_stay_s": (
            "Mean stay",
            time_text,
            f"unnecessary handovers: {show('unnecessary_handovers')}",
        ),
        "beam_switches": (
            "Beam switches",
            "{:,}".format,
            "among the handovers" if overall["intra_satellite_handovers"] else "besides handovers",
        ),
        "peak_load": (
            "Peak load",
            "{:,}".format,
            f"in one cell; {show('blocking_rate', percent_text)} of requests rejected",
        ),
        "mean_in_view": (
            "Satellites in view",
            "{:,.1f}".format,
            "at all times"
            if overall["least_in_view"] == overall["most_in_view"]
            else f"mean; from {show('least_in_view')} to {show('most_in_view')}",
        ),
        "mean_elevation_deg": ("Elevation", "{:.1f}°".format, "mean, while serving"),
    }
    shown = [
        (label, show(name, form), remark)
        for name, (label, form, remark) in cards.items()
        if overall[name] is not None and overall["duration_s"] != 0
    ]
    return [html_parts.cards(shown)]


def level_table(figures: Statistics) -> list[str]:
    levels, decibels = figures.levels.filter(pl.col("samples") > 0), "{:.1f} dB".format
    columns: Columns = {
        "frequency_hz": ("Carrier", ghz),
        "usable_while_served": ("Usable while attached", percent_text),
        "los_share": ("Line of sight", percent_text),
        "snr_p50_db": ("SNR, median", decibels),
        "sinr_p5_db": ("SINR, 5th percentile", decibels),
        "sinr_p50_db": ("SINR, median", decibels),
        "sinr_p95_db": ("SINR, 95th percentile", decibels),
    }
    return [table(levels, columns)] if len(levels) else []


def table(
    frame: pl.DataFrame,
    columns: Columns,
    address: Callable[[dict[str, Any], str], str | None] = lambda *_: None,
) -> str:
    """An HTML table without the empty columns. `address` gives a row's link in a column."""
    names = [name for name in columns if frame[name].is_not_null().any()]
    rows = (
        [html_parts.link(_cell(row[name], columns[name][1]), address(row, name)) for name in names]
        for row in frame.iter_rows(named=True)
    )
    return html_parts.table([columns[name][0] for name in names], rows)


def _cell(value: Any, form: Callable[[Any], str]) -> str:
    return "–" if value is None else form(value)
