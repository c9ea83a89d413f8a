"""The CSV files for a testbed: delay, Doppler and loss for a channel emulator, or SIB19."""

import warnings
from datetime import datetime
from typing import IO

import numpy as np
import polars as pl

from simsat.errors import SimsatWarning, warn
from simsat.files.spreadsheet import as_text
from simsat.link.budget import free_space_loss_db
from simsat.results.carriers import on_own_carrier
from simsat.results.export import sib19
from simsat.results.export.events import LOSSES, LinkRows, service_changes
from simsat.results.export.selection import Progress, Selection
from simsat.results.export.spool import Spool
from simsat.results.export.testbeds import for_testbed

_GEOMETRY = ("range_m", "delay_s", "doppler_hz", "elevation_deg")
_DOWNTIME_ERROR = 0.1
_LONGEST_NUMBERS_BYTES = {"emulator": 250, "sib19": 540}


def csv_bytes(selection: Selection, layout: str) -> int:
    """About the most that the CSV file's steps take."""
    satellite = max(len(name.encode()) for name in selection.run.satellites["satellite"])
    return sum(
        extent.rows * (_LONGEST_NUMBERS_BYTES[layout] + satellite + len(name.encode()))
        for name, extent in zip(selection.terminals, selection.extents, strict=True)
    )


def write_csv(
    file: IO[bytes],
    selection: Selection,
    layout: str,
    spool: Spool,
    progress: Progress,
    events: bool,
    testbed: str | None,
) -> None:
    """Write the CSV file, terminal by terminal."""
    run, has_channel = selection.run, selection.run.scenario.channel.model != "none"
    if run.start is None and not testbed:
        warnings.warn(
            "The run has no date, so the file has t_s but no utc column. For one, run the "
            "scenario with a simulation.start.",
            SimsatWarning,
            stacklevel=4,
        )
    header, whole, downtime = "", [], _Downtime(selection)
    columns = sib19.COLUMNS if layout == "sib19" else _GEOMETRY + LOSSES * has_channel
    for terminal, rows in LinkRows(selection, columns, events).pieces(progress):
        own = (
            sib19.sib19_columns(rows, run)
            if layout == "sib19"
            else _emulator_columns(rows, has_channel)
        )
        table = _keys(rows, run.start, on_own_carrier(run)).hstack(own)
        if "gateway" in rows:
            table = table.hstack(rows.select(gateway=as_text(pl.col("gateway"))))
        if testbed:
            whole.append(table)
            continue
        downtime.add(terminal, rows)
        header, text = ",".join(table.columns), table.write_csv(include_header=False)
        spool.add(terminal, np.frombuffer(text.encode(), np.uint8))
    if testbed:
        file.write(for_testbed(pl.concat(whole), testbed, run.start).write_csv().encode())
        return
    if not events and selection.satellite is None:
        downtime.check()
    file.write(f"{header}\n".encode())
    file.writelines(spool.read(range(len(selection.terminals))))


class _Downtime:
    """For how long a file's rows say that the link is down, if each holds until the next."""

    def __init__(self, selection: Selection) -> None:
        self._selection, self._total_s, self._is_down = selection, 0.0, dict[int, bool]()

    def add(self, terminal: int, rows: pl.DataFrame) -> None:
        is_down = rows["satellite"].is_null().to_numpy()
        turns = np.diff(is_down.astype(int), prepend=self._is_down.get(terminal, False))
        self._total_s += float(turns @ (self._selection.span_s[1] - rows["t_s"].to_numpy()))
        self._is_down[terminal] = is_down[-1]

    def check(self) -> None:
        run, (start_s, end_s) = self._selection.run, self._selection.span_s
        if "handovers" not in run.tables:
            if run.scenario.handover.interruption_s % run.scenario.simulation.step_s > 1e-9:
                warn(
                    "The file's steps cannot show how long a handover interrupts the link. Add "
                    "handovers to output.tables, and export with events."
                )
            return
        down = service_changes(run, self._selection.terminals).filter(pl.col("satellite").is_null())
        true_s = np.diff(down["t_s", "end_s"].to_numpy().clip(start_s, end_s)).sum()
        if run.complete and abs(self._total_s - true_s) > _DOWNTIME_ERROR * true_s + 1e-6:
            warn(
                f"Row by row the file is down for {self._total_s:,.3g} s, but the link was down "
                f"for {true_s:,.3g} s. Export with events (--events), for a row at each change."
            )


def _keys(rows: pl.DataFrame, start: datetime | None, is_sent: pl.Expr) -> pl.DataFrame:
    return rows.select(
        *([_utc(start)] if start else []),
        "t_s",
        terminal=as_text(pl.col("terminal")),
        satellite=as_text(pl.col("satellite")),
        frequency_hz="frequency_hz",
        link_up=(pl.col("satellite").is_not_null() & is_sent).cast(pl.Int8),
        handover=pl.col("handover").cast(pl.Int8),
    )


def _emulator_columns(rows: pl.DataFrame, has_channel: bool) -> pl.DataFrame:
    path_db, shadow_db, atmosphere_db, antennas_db = map(pl.col, LOSSES)
    loss_db = path_db - shadow_db + atmosphere_db
    losses = {"loss_db": loss_db, "coupling_loss_db": loss_db - antennas_db} if has_channel else {}
    # The loss depends on the product of range and frequency alone.
    free_db = free_space_loss_db((rows["range_m"] * rows["frequency_hz"]).to_numpy(), 1.0)
    return rows.select(
        delay_s="delay_s",
        doppler_hz="doppler_hz",
        **losses,
        free_space_loss_db=pl.Series(free_db, nan_to_null=True),
        elevation_deg="elevation_deg",
    )


def _utc(start: datetime) -> pl.Expr:
    """ISO 8601. Whole seconds are kept apart, so that late times keep their nanoseconds."""
    whole_s = pl.col("t_s").floor()
    rest_ns = ((pl.col("t_s") - whole_s) * 1e9).round().cast(pl.Int64)
    start_ns = int(np.datetime64(start.replace(tzinfo=None), "ns").astype(np.int64))
    time = (whole_s.cast(pl.Int64) * 10**9 + rest_ns + start_ns).cast(pl.Datetime("ns"))
    return time.dt.to_string("%Y-%m-%dT%H:%M:%S%.9fZ").alias("utc")
