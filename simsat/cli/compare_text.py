"""What `simsat compare` reads, and the tables that it and `simsat coverage` print."""

import math
from collections.abc import Callable
from typing import Any

import polars as pl

from simsat.analysis.statistics.summary import percent_text, printable, rate_text, time_text
from simsat.analysis.statistics.tallies import INTERVAL_SUFFIX, varied_keys
from simsat.errors import InputError
from simsat.scenario.loading.overrides import parse_setting, parse_value

_MOST_LATITUDES = 40

# A column's two lines of heading, and how to write its cells.
_Layout = dict[str, tuple[str, str, Callable[[Any], str]]]
_WHOLE, _TENTHS = "{:,}".format, "{:,.1f}".format


def _rate(per_minute: float) -> str:
    return f"{per_minute:.3g}" if per_minute < 100 else f"{per_minute:,.0f}"


def _count(count: float) -> str:
    return f"{count:,.1f}".removesuffix(".0")


_COMPARISON: _Layout = {
    "usable_share": ("", "usable", percent_text),
    "gaps": ("", "gaps", _count),
    "longest_gap_s": ("longest", "gap", time_text),
    "two_way_share": ("usable", "two-way", percent_text),
    "availability": ("", "attached", percent_text),
    "mean_throughput_bit_s": ("mean", "throughput", rate_text),
    "mean_uplink_throughput_bit_s": ("mean", "uplink", rate_text),
    "handovers_per_minute": ("HO", "/min", _rate),
    "unnecessary_handovers_per_minute": ("UHO", "/min", _rate),
    "ping_pongs_per_minute": ("PP", "/min", _rate),
    "ping_pong_ratio": ("PP", "ratio", percent_text),
    "handover_failures_per_minute": ("HOF", "/min", _rate),
    "handover_failure_ratio": ("HOF", "ratio", percent_text),
    "radio_link_failures_per_minute": ("RLF", "/min", _rate),
    "blocking_rate": ("", "blocked", percent_text),
    "fairness": ("", "fairness", "{:.3f}".format),
    "mean_stay_s": ("mean", "stay", time_text),
    "longest_outage_s": ("longest", "outage", time_text),
    "beam_switches": ("beam", "switches", "{:,.0f}".format),
    "mean_in_view": ("in", "view", _TENTHS),
    "sinr_p5_db": ("SINR dB", "5 %", _TENTHS),
    "sinr_p50_db": ("", "50 %", _TENTHS),
}
_LEGEND = (
    "Rates are per terminal. HO: handovers. UHO: unnecessary handovers. PP: ping-pongs.\n"
    "HOF: handover failures. RLF: radio-link failures."
)
_COVERAGE: _Layout = {
    "latitude_deg": ("latitude", "deg", "{:g}".format),
    "covered_share": ("", "covered", percent_text),
    "mean_in_view": ("in view", "mean", "{:,.2f}".format),
    "least_in_view": ("in view", "least", _WHOLE),
    "longest_gap_s": ("longest", "gap", time_text),
    "mean_revisit_s": ("mean", "revisit", time_text),
    "gap_p50_s": ("gap", "50 %", time_text),
    "gap_p95_s": ("gap", "95 %", time_text),
}


def parse_variations(texts: list[str]) -> dict[str, list[Any]]:
    """Each of `texts` is `section.key=a,b,c`, or `constellation=a,b,a+b`."""
    variations = {}
    for text in texts:
        key, _, values = text.partition("=")
        is_fleet = key.strip() == "constellation"
        key, values = ("constellation", values) if is_fleet else parse_setting(text)
        if key in variations:
            raise InputError(f"--vary has {key} twice. Give all its values at once: {key}=a,b,c")
        variations[key] = _split(key, values)
        if is_fleet:
            variations[key] = [
                each if isinstance(each, list | dict) else [n.strip() for n in str(each).split("+")]
                for each in variations[key]
            ]
    return variations


def _split(key: str, text: str) -> list[Any]:
    """Split values at the commas that are not within a TOML list, table or string."""
    values, held = [], ""
    for piece in text.split(","):
        held += piece
        if not held.strip():
            raise InputError(f"--vary {key} has an empty value. Write it as {key}=a,b,c")
        value = parse_value(held)
        if held.lstrip()[0] in "[{\"'" and value == held.strip():
            held += ","
        else:
            values.append(value)
            held = ""
    if held:
        raise InputError(
            f"--vary {key}: {held[:-1]!r} is not valid TOML. Close its brackets, put text within "
            "them in quotes, and quote the whole option for the shell."
        )
    return values


def comparison_table(frame: pl.DataFrame) -> str:
    """The varied keys, and the main figures that the runs have, with any intervals below them."""
    keys: _Layout = {}
    for name in varied_keys(frame.columns):
        section, dot, key = printable(name).rpartition(".")
        keys[name] = section + dot, key, _value
    figures = {k: how for k, how in _COMPARISON.items() if k in frame and frame[k].count()}
    if "longest_gap_s" in figures:  # an outage is one kind of gap
        figures.pop("longest_outage_s", None)
    if "two_way_share" in figures and frame["two_way_share"].equals(frame["usable_share"]):
        del figures["two_way_share"]
    if frame["mean_in_view"].n_unique() == 1:  # the same sky under every setting
        figures.pop("mean_in_view", None)
    if frame["intra_satellite_handovers"].sum():  # they count among the handovers
        figures.pop("beam_switches", None)
    if not frame["peak_load"].count():  # no cell has a capacity
        figures = {k: how for k, how in figures.items() if k not in ("blocking_rate", "fairness")}
    lines = [_table(frame, keys | figures, left=len(keys)), "", _LEGEND]
    if "seeds" in frame:
        lines.append(
            f"Means of {frame['seeds'][0]} seeds, each above its 95 % confidence interval."
        )
    return "\n".join(lines)


def coverage_table(frame: pl.DataFrame) -> str:
    """North first, thinned around the equator's row if there are many."""
    stride = math.ceil(len(frame) / _MOST_LATITUDES)
    return _table(frame.gather_every(stride, len(frame) // 2 % stride).reverse(), _COVERAGE)


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value).lower() if isinstance(value, bool) else printable(str(value))


def _table(frame: pl.DataFrame, layout: _Layout, left: int = 0) -> str:
    """The first `left` columns are flush left. If there are intervals, each row has two lines."""
    columns = []
    for k, (name, (top, bottom, write)) in enumerate(layout.items()):
        cells = [top, bottom]
        for row in frame.iter_rows(named=True):
            cells.append("-" if row[name] is None else write(row[name]))
            if "seeds" in frame:
                half_width = row.get(name + INTERVAL_SUFFIX)
                cells.append("" if half_width is None else f"+-{write(half_width)}")
        width = max(map(len, cells))
        columns.append([cell.ljust(width) if k < left else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
