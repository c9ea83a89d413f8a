"""A terminal's rates and round trip over time, as CSV or as Mahimahi's packet-delivery traces.

Its downtime and bits are those of `service_spans`. Within a span, the rates follow `links`.
"""

import math
from collections.abc import Iterator
from typing import IO

import numpy as np
import polars as pl

from simsat._numba.threads import batches
from simsat.array_types import Floats
from simsat.files.spreadsheet import as_text
from simsat.geometry.time import grid_times
from simsat.results.export.events import links_at, service_changes
from simsat.results.export.selection import Progress, Selection
from simsat.results.on_demand import require_same_world
from simsat.results.run import Run

RATES = {"downlink_bit_s": "bits", "uplink_bit_s": "uplink_bits"}
_LOGGED = ("throughput_bit_s", "uplink_throughput_bit_s")
PACKET_BITS = 8 * 1500
# Tables give an interruption's end to the nanosecond, so times this near are one.
_SAME_S = 1e-8


def traces(selection: Selection, progress: Progress) -> Iterator[pl.DataFrame]:
    """The rows of each terminal, in the columns of the layout `network`."""
    run, names = selection.run, selection.terminals
    require_same_world(run)
    spans = run.service_spans.filter(pl.col("terminal").is_in(names)).collect()
    for done, ((name,), own) in enumerate(spans.partition_by("terminal", as_dict=True).items(), 1):
        yield _trace(run, str(name), own, selection.span_s)
        if progress:
            progress(done, len(names))


def csv_bytes(selection: Selection) -> int:
    """An upper bound on the size of the layout `network`, but for rows at handovers."""
    run, (start_s, end_s) = selection.run, selection.span_s
    steps = len(selection.terminals) * (end_s - start_s) / run.scenario.simulation.step_s
    spans = run.service_spans.filter(pl.col("terminal").is_in(selection.terminals))
    rows = steps + spans.select(pl.len()).collect().item()
    return int(rows * (110 + max(len(name.encode()) for name in selection.terminals)))


def write_csv(file: IO[bytes], selection: Selection, progress: Progress) -> None:
    for k, trace in enumerate(traces(selection, progress)):
        trace = trace.with_columns(as_text(pl.col("terminal")).alias("terminal"))
        file.write(trace.write_csv(include_header=k == 0).encode())


def packet_bytes(trace: pl.DataFrame, rate: str) -> int:
    """An upper bound on the size of a packet-delivery trace."""
    duration_s = trace["duration_s"].to_numpy()
    packets = trace[rate].to_numpy() @ duration_s / PACKET_BITS + 1
    return int(packets * (1 + len(str(math.ceil(1e3 * duration_s.sum())))))


def write_packets(file: IO[bytes], trace: pl.DataFrame, rate: str) -> None:
    """A line for each packet of 1,500 bytes: the millisecond by which the link has carried it.

    Mahimahi starts a trace again after its last line, so there is always one at the very end.
    """
    duration_s = trace["duration_s"].to_numpy()
    edges_ms = 1e3 * np.append(0.0, duration_s.cumsum())
    packets = np.append(0.0, (trace[rate].to_numpy() * duration_s).cumsum()) / PACKET_BITS
    last_ms = max(math.ceil(edges_ms[-1] - 1e-6), 1)
    most_per_ms = trace[rate].to_numpy().max() / PACKET_BITS / 1e3
    for span in batches(last_ms, 32 * (1 + most_per_ms)):
        ms = np.arange(span.start, span.stop + 1)
        counts = np.diff(np.interp(ms, edges_ms, packets).astype(np.int64))
        if span.stop == last_ms:
            counts[-1] = max(counts[-1], 1)
        lines = pl.DataFrame({"ms": ms[1:].repeat(counts)})
        file.write(lines.write_csv(include_header=False).encode())


def _trace(run: Run, name: str, spans: pl.DataFrame, span_s: tuple[float, float]) -> pl.DataFrame:
    """The whole of each span is worked out, so that a part of a run is a part of its trace."""
    scenario, end_s = run.scenario, spans["end_s"][-1]
    section = scenario.terminal[run.terminals.filter(terminal=name)["entry"].item()]
    links = [run.connection(k) for k in range(len(section.per_connection()))]
    stays = [service_changes(each, [name]) for each in links]
    events = run.handovers.filter(terminal=name, event="handover").select("t_s").collect()["t_s"]
    exact_s = np.unique([*spans["start_s"], *events, end_s])
    loose_s = [grid_times(0.0, end_s, scenario.simulation.step_s), np.clip(span_s, 0.0, end_s)]
    edges_s = _joined(exact_s, np.concatenate([*loose_s, *(each["t_s"] for each in stays)]))
    t_s, duration_s = edges_s[:-1], np.diff(edges_s)

    each = np.array(
        [_link(link, name, own, edges_s) for link, own in zip(links, stays, strict=True)]
    )
    shapes = each[:, :2].sum(0) if section.multi_link == "aggregate" else each[:, :2].max(0)
    best = np.where(np.isnan(each[:, 2]), -1.0, each[:, 0]).argmax(0)
    rtt_s = 2.0 * (each[best, 2, np.arange(len(t_s))] + scenario.link.extra_delay_s)
    span = spans["start_s"].to_numpy().searchsorted(t_s, "right") - 1
    is_up, rates = (spans["state"] == "usable").to_numpy()[span], {}
    for (rate, column), shape in zip(RATES.items(), shapes, strict=True):
        bits = spans[column].to_numpy()
        mean = (bits / np.bincount(span, duration_s))[span]
        shape = np.where(shape > 0.0, shape, mean)
        rates[rate] = shape * (bits / np.bincount(span, shape * duration_s).clip(1e-300))[span]
    columns = {"t_s": t_s, "duration_s": duration_s, "terminal": name}
    columns |= {"link_up": is_up.astype(np.int8), "handover": np.isin(t_s, events).astype(np.int8)}
    trace = pl.DataFrame(columns | rates | {"rtt_s": np.where(is_up, rtt_s, np.nan)})
    within = pl.col("t_s").is_between(span_s[0] - _SAME_S, span_s[1] - _SAME_S)
    return trace.filter(within).fill_nan(None)


def _joined(exact_s: Floats, loose_s: Floats) -> Floats:
    """Both kinds of times in order, without a loose one that is all but another."""
    loose_s = np.unique(loose_s)
    is_new = exact_s.searchsorted(loose_s - _SAME_S) == exact_s.searchsorted(loose_s + _SAME_S)
    return np.union1d(exact_s, loose_s[is_new & (np.diff(loose_s, prepend=-1.0) > _SAME_S)])


def _link(run: Run, name: str, stays: pl.DataFrame, edges_s: Floats) -> Floats:
    """(rate down, rate up and delay; row): of one connection, from its stay's latest step.

    Before a stay's first step, the rates are that step's. With no step in the stay, they are 0.
    """
    rebuilt, columns = run._rebuilt, ["t_s", "satellite", "frequency_hz", *_LOGGED]
    stays = stays.select("satellite", "beam", from_s="t_s").with_row_index("stay")
    logged = run._scan("links", run._select("links", [name], None, None)[0], name)
    steps = logged.filter("serving").select(columns).collect()
    own_hz = rebuilt.network.carrier_hz(rebuilt.indices(steps["satellite"]))
    steps = steps.filter(pl.col("frequency_hz") == pl.Series(own_hz))
    rows = pl.DataFrame({"t_s": edges_s[:-1], "at_s": edges_s[:-1] + _SAME_S})
    rows = rows.join_asof(stays, left_on="at_s", right_on="from_s")
    steps = steps.select(*_LOGGED, step_s="t_s").join_asof(
        stays.select("stay", pl.col("from_s") - _SAME_S), left_on="step_s", right_on="from_s"
    )
    rates = rows.join_asof(
        steps, left_on="at_s", right_on="step_s", by="stay", check_sortedness=False
    ).select(pl.col(_LOGGED).backward_fill().over("stay").fill_null(0.0))
    found = links_at(run, name, rows, run.scenario.channel.frequencies_hz[:1], losses=False)
    delay_s = found.get_column("delay_s", default=pl.Series([None] * len(rows), dtype=pl.Float64))
    return np.vstack([rates.to_numpy().T, delay_s.to_numpy()])
