"""A run in a screenful of plain text."""

import re
import shlex
import textwrap
from pathlib import Path
from typing import Any

import polars as pl

from simsat.analysis.statistics.run_statistics import Statistics, statistics
from simsat.engine.execution.planning import size_text
from simsat.orbits.tabulated import TABLE_ENDS
from simsat.results.run import Run
from simsat.scenario.connections import most_connections, policies_in_use

_WIDTH = 100
_INDENT = 12
_MOST_NAMED = 5
_LONGEST_NAME = 40


def summarize(run: Run) -> str:
    """What was simulated, what came of it, where it is, and what to try next."""
    figures = statistics(run)
    overall = figures.overall.row(0, named=True)
    prose = {
        "Scenario": _scenario(run),
        "Inputs": _inputs(run),
        "Service": _service(run, figures, overall),
        "Handover": _handover(overall),
        "Load": _load(overall),
        "Visibility": _visibility(figures, overall),
        "Channel": [
            line for k, row in enumerate(figures.levels.to_dicts()) for line in _carrier(row, k > 0)
        ],
        "Decay": _removed(run, pl.col("reason").ne_missing(TABLE_ENDS), "removed"),
        "Ephemeris": _removed(run, pl.col("reason") == TABLE_ENDS, "left where the table ends"),
    }
    sections = {
        label: [part for line in lines for part in _wrapped(line)] for label, lines in prose.items()
    }
    # Paths and commands are never wrapped, so that they can be copied.
    sections |= {"Output": _output(run), "Next": _next_steps(run)}
    return "\n".join(
        f"{'' if k else label:<{_INDENT}}{line}"
        for label, lines in sections.items()
        for k, line in enumerate(lines)
    )


def time_text(time_s: float) -> str:
    """A duration as text, in a unit that suits its size."""
    for unit, size_s, from_s in (("d", 86400, 172800), ("h", 3600, 3600), ("min", 60, 600)):
        if time_s >= from_s:
            return f"{round(time_s / size_s, 1):,g} {unit}"
    return f"{time_s * 1e3:.3g} ms" if 0 < time_s < 1 else f"{time_s:.3g} s"


def percent_text(share: float) -> str:
    """A share as a percentage, with enough digits that 99.999 % does not read as 100 %."""
    digits = next((n for n in range(2, 9) if round(100 * share, n) < 100), 0)
    return f"{100 * share:.{digits}f} %"


def rate_text(bit_s: float) -> str:
    """A bit rate as text, in a unit that suits its size."""
    for unit, size in (("Gbit/s", 1e9), ("Mbit/s", 1e6), ("kbit/s", 1e3)):
        if bit_s >= 0.9995 * size:
            return f"{bit_s / size:.3g} {unit}"
    return f"{bit_s:.3g} bit/s"


def usable_text(run: Run) -> str:
    """What makes a link count in `usable_share`."""
    scenario = run.scenario
    firsts_hz = dict.fromkeys(each.carriers_in(scenario)[0] for each in scenario.constellation)
    named = " or ".join(f"{f / 1e9:g}" for f in firsts_hz)
    where = f" at {named} GHz" if len(scenario.channel.frequencies_hz) > 1 else ""
    return f"SINR >= {run.scenario.link.throughput_model().usable_sinr_db:g} dB{where}"


def gaps_text(overall: dict[str, Any]) -> str:
    longest = f", the longest {time_text(overall['longest_gap_s'])}" if overall["gaps"] else ""
    return _count(overall["gaps"], "gap") + longest


def two_way_text(overall: dict[str, Any]) -> str:
    """What the uplink takes from the usable time. Empty if that does not show."""
    share = overall["two_way_share"]
    if share is None or percent_text(share) == percent_text(overall["usable_share"]):
        return ""
    return f"both ways only {percent_text(share)}: the satellite cannot hear the terminal"


def printable(text: str) -> str:
    """Users' text, with nothing in it that a console would act on."""
    return "".join(each if each.isprintable() else "?" for each in text)


def _wrapped(line: str) -> list[str]:
    """Wrap a line, but never between a number and its unit."""
    glued = re.sub(r"(?<=\d) ", "\0", line)
    parts = textwrap.wrap(glued, _WIDTH - _INDENT, subsequent_indent="  ", break_on_hyphens=False)
    return [part.replace("\0", " ") for part in parts]


def _count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def _name(text: str) -> str:
    shown = printable(text)
    return shown if len(shown) <= _LONGEST_NAME else shown[: _LONGEST_NAME - 3] + "..."


def _scenario(run: Run) -> list[str]:
    scenario, duration_s = run.scenario, run.scenario.simulation.duration_s
    start = f" from {run.start:%Y-%m-%d %H:%M} UTC" if run.start else ""
    policies = " and ".join(_name(each.rpartition(":")[2]) for each in policies_in_use(scenario))
    lines = [
        f"{_count(len(run.terminals), 'terminal')}, {_count(len(run.satellites), 'satellite')}, "
        f"{time_text(duration_s)}{start}, {policies}"
    ]
    if (most := most_connections(scenario)) > 1:
        lines.append(f"up to {most} connections each; handovers and levels are of them all")
    if not run.complete:
        done = float(run.terminals["finished_s"].sum()) / (duration_s * len(run.terminals))
        lines.append(f"Incomplete: these figures are of the {100 * done:.3g} % that is finished")
    return lines


def _inputs(run: Run) -> list[str]:
    lines, rest = run.readings[:_MOST_NAMED], len(run.readings) - _MOST_NAMED
    return [
        *map(printable, lines),
        *([f"and {rest:,} more: see `simsat check`"] if rest > 0 else []),
    ]


def _service(run: Run, figures: Statistics, overall: dict[str, Any]) -> list[str]:
    if overall["availability"] is None:
        return []
    lines, ranking = [], "availability"
    if overall["usable_share"] is not None:
        ranking = "usable_share"
        lines.append(
            f"usable {percent_text(overall['usable_share'])} of the time ({usable_text(run)})"
        )
        if overall["gaps"] is not None:
            lines[0] += f"; {gaps_text(overall)}"
        else:
            lines[0] += ", by the logged samples"
        if two_way := two_way_text(overall):
            lines.append(two_way)
        if overall["mean_throughput_bit_s"] is not None:
            lines.append(f"mean throughput {rate_text(overall['mean_throughput_bit_s'])}")
            if overall["mean_uplink_throughput_bit_s"] is not None:
                lines[-1] += f" down, {rate_text(overall['mean_uplink_throughput_bit_s'])} up"
    attached = f"attached {percent_text(overall['availability'])} of the time"
    if overall["outages"] is not None:
        attached += f"; {_count(overall['outages'], 'outage')}"
    if overall["outages"]:
        attached += f", the longest {time_text(overall['longest_outage_s'])}"
    lines.append(attached)
    ranked = figures.service.drop_nulls(ranking).sort(ranking, maintain_order=True)
    (worst, low), (best, high) = (ranked["terminal", ranking].row(k) for k in (0, -1))
    if percent_text(low) != percent_text(high):
        spread = (
            f"from {percent_text(low)} ({_name(worst)}) to {percent_text(high)} ({_name(best)})"
        )
        lines.insert(1, spread)
    return lines


def _handover(overall: dict[str, Any]) -> list[str]:
    if overall["handovers_per_hour"] is None:
        return []
    each = " per terminal" if overall["terminals"] > 1 else ""
    first = f"{_count(overall['handovers'], 'handover')}, "
    first += f"{overall['handovers_per_hour']:,.1f} an hour{each}"
    if within := overall["intra_satellite_handovers"]:
        first += f"; {within:,} within a satellite"
    if overall["mean_stay_s"] is not None:
        first += f"; mean stay {time_text(overall['mean_stay_s'])}"
        if overall["stay_p5_s"] != overall["stay_p95_s"]:
            low, high = (time_text(overall[f"stay_p{percent}_s"]) for percent in (5, 95))
            first += f" (5-95 %: {low} to {high})"
    lines = [
        first,
        f"{overall['unnecessary_handovers']:,} unnecessary, "
        f"{_count(overall['ping_pongs'], 'ping-pong')}; "
        f"{_count(overall['handover_failures'], 'handover failure')}, "
        f"{_count(overall['radio_link_failures'], 'radio-link failure')}",
    ]
    if overall["handovers"]:
        pause_s = overall["interrupted_s"]
        lines.append(
            f"jumps of up to {time_text(overall['max_delay_jump_s'])} in delay and "
            f"{overall['max_doppler_jump_hz'] / 1e3:,.1f} kHz in Doppler"
            + (f"; interrupted for {time_text(pause_s)} in all" if pause_s else "")
        )
    if overall["beam_switches"] is not None and not within:
        switches = _count(overall["beam_switches"], "beam switch", "beam switches")
        hint = ', at no cost unless handover.cells = "beam"' if overall["beam_switches"] else ""
        lines.append(f"{switches} besides{hint}")
    return lines


def _load(overall: dict[str, Any]) -> list[str]:
    if overall["peak_load"] is None:
        return []
    line = f"up to {_count(overall['peak_load'], 'terminal')} in a cell; "
    line += f"{100 * overall['blocking_rate']:.3g} % of requests rejected"
    return [line if overall["fairness"] is None else f"{line}; fairness {overall['fairness']:.3f}"]


def _visibility(figures: Statistics, overall: dict[str, Any]) -> list[str]:
    lines = []
    if overall["most_in_view"] == 0:
        return ["no satellite is ever in view: check the orbits, the places and the mask"]
    if overall["mean_in_view"] is not None:
        lines.append(
            f"{overall['mean_in_view']:,.2f} satellites in view on average, "
            f"from {overall['least_in_view']:,} to {overall['most_in_view']:,}"
        )
    if len(figures.pass_lengths):
        whole, cut = figures.pass_lengths.select(pl.sum("passes", "cut_passes")).row(0)
        mean = f" of {time_text(overall['mean_pass_s'])} on average" if whole else ""
        lines.append(
            f"{_count(whole, 'whole pass', 'whole passes')}{mean}, "
            f"and {cut:,} cut by the run's ends"
        )
    if overall["mean_elevation_deg"] is not None:
        lines.append(f"serving satellite at {overall['mean_elevation_deg']:.1f} deg on average")
    return lines


def _carrier(row: dict[str, Any], is_further: bool) -> list[str]:
    """The first carrier's usable share leads the summary, so only a further one shows it here."""
    label = f"{row['frequency_hz'] / 1e9:g} GHz: "
    if not row["samples"]:
        return [label + "never served at a logged time"]
    snr, sinr = (
        "{1:.1f} dB (5-95 %: {0:.1f} to {2:.1f})".format(*levels) if None not in levels else ""
        for levels in ([row[f"{name}_p{p}_db"] for p in (5, 50, 95)] for name in ("snr", "sinr"))
    )
    lines = [f"{label}LOS {100 * row['los_share']:.1f} %" + (f"; median SNR {snr}" if snr else "")]
    more = [] if sinr == snr else [f"median SINR {sinr}"]
    if is_further and row["usable_while_served"] is not None:
        more.append(f"usable {percent_text(row['usable_while_served'])} of the time attached")
    return [*lines, *(" " * len(label) + line for line in more)]


def _removed(run: Run, cause: pl.Expr, verb: str) -> list[str]:
    removed = run.satellites.filter(cause).drop_nulls("removed_s")
    removed = removed.sort("removed_s", maintain_order=True)
    if removed.is_empty():
        return []
    named = [
        _name(number) if name in (None, number) else f"{_name(name)} ({_name(number)})"
        for number, name in removed["satellite", "name"].head(_MOST_NAMED).iter_rows()
    ]
    where = "satellites.parquet" if run.folder else "run.satellites"
    rest = len(removed) - len(named)
    more = f" and {rest:,} more; {where} has them all" if rest else ""
    return [f"{_count(len(removed), 'satellite')} {verb}: {', '.join(named)}{more}"]


def _output(run: Run) -> list[str]:
    tables = ", ".join(run.tables)
    if run.folder is None:
        return [f"in memory: {tables}"]
    size_bytes = sum(path.stat().st_size for path in run.folder.rglob("*.parquet"))
    return [_folder(run), f"{tables} ({size_text(size_bytes)})"]


def _folder(run: Run) -> str:
    """Relative to the working directory, if it lies within."""
    folder, here = run.folder, Path.cwd()
    assert folder is not None
    return str(folder.relative_to(here) if folder.is_relative_to(here) else folder)


def _next_steps(run: Run) -> list[str]:
    if run.folder is None:
        return []
    folder = shlex.quote(_folder(run))
    commands = [f"simsat report {folder}"]
    if "paths" in run.tables and run.scenario.channel.has_multipath:
        commands.append(f"simsat fit {folder}")
    if {"links", "paths"} & set(run.tables):
        commands.append(f"simsat export {folder} --out {shlex.quote(run.folder.name + '.npz')}")
    return commands
