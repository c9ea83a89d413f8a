"""From rows of the `paths` table to an impulse response."""

from collections.abc import Container
from pathlib import Path

import numpy as np
import polars as pl

from simsat._numba.compiler import kernel
from simsat._numba.threads import batch_size, thread_map
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.cir import Cir, require_room_for_cir
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.results.list_columns import list_matrix
from simsat.results.stores import collect

CIR_COLUMNS = (
    "t_s",
    "satellite",
    "frequency_hz",
    "range_m",
    "rx_ports",
    "tx_ports",
    "delay_s",
    "coefficient_re",
    "coefficient_im",
)


def cir_columns(stored: Container[str]) -> tuple[str, ...]:
    """The columns that make a `Cir`, given those of a run's `paths`: 0.1 stored no `path_id`."""
    return (*CIR_COLUMNS, "path_id") if "path_id" in stored else CIR_COLUMNS


def require_room_to_read(rows: pl.LazyFrame, folder: Path | None) -> None:
    """Refuse a CIR of these rows of `paths` that cannot fit, from their narrow columns."""
    most = (pl.col("rx_ports") * pl.col("tx_ports")).max()
    times, ports = collect(rows.select(pl.len(), most), folder).row(0)
    if times:
        paths = collect(rows.head(1).select(pl.col("delay_s").list.len()), folder).item()
        table_bytes = 8 * times * paths * (ports + 1) if folder else 0
        cure = "Read a shorter span with start_s and end_s, or export the run"
        require_room_for_cir(f"A CIR of {times:,} times", times, ports, paths, cure, table_bytes)


def build_cir(rows: pl.DataFrame, least_tx_ports: int = 1) -> Cir:
    """Build a CIR from rows of one terminal and carrier. Ports that a satellite lacks are zero."""
    tx_ports, rx_ports = rows["tx_ports"].to_numpy(), rows["rx_ports"][0]
    paths = len(rows["delay_s"][0])
    shape = len(rows), rx_ports, max(tx_ports.max(), least_tx_ports), paths
    coefficients = (np.empty if tx_ports.min() == shape[2] else np.zeros)(shape, np.complex64)
    flat = coefficients.reshape(len(rows), rx_ports, -1)
    delays_s = np.empty((len(rows), paths))
    path_id = np.empty((len(rows), paths), np.int32) if "path_id" in rows.columns else None

    def copy(span: slice) -> None:
        own, counts = rows[span], tx_ports[span]
        delays_s[span] = list_matrix(own["delay_s"])
        if path_id is not None:
            path_id[span] = list_matrix(own["path_id"])
        is_uniform = counts.min() == counts.max()
        for ports in counts[:1] if is_uniform else np.unique(counts):
            chosen = np.flatnonzero(counts == ports)
            real, imaginary = (
                list_matrix(own[name] if is_uniform else own[name][chosen]).reshape(
                    -1, rx_ports, ports * paths
                )
                for name in ("coefficient_re", "coefficient_im")
            )
            _interleave(real, imaginary, span.start + chosen, flat)

    # A span within one of polars's chunks is read without a copy.
    ends = np.cumsum(rows["coefficient_re"].chunk_lengths())
    most = batch_size(4096)
    long = np.diff(ends, prepend=0) >= most // 8
    cuts = sorted({*range(0, len(rows), most), *ends[long].tolist(), len(rows)})
    thread_map(copy, map(slice, cuts, cuts[1:]))
    stays = rows["satellite"].rle().struct.unnest()
    return Cir(
        t_s=rows["t_s"].to_numpy().copy(),
        coefficients=coefficients,
        delays_s=delays_s,
        frequency_hz=rows["frequency_hz"][0],
        satellite=np.repeat(np.array(stays["value"].to_list()), stays["len"].to_numpy()),
        direct_delay_s=rows["range_m"].to_numpy() / SPEED_OF_LIGHT_M_S,
        path_id=path_id,
    )


@kernel
def _interleave(real: Floats, imaginary: Floats, rows: Ints, out: Complexes) -> None:
    """From (row, rx, tx·path), into the first columns of those rows of `out`."""
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        for p in range(real.shape[1]):
            for k in range(real.shape[2]):
                out[row, p, k] = complex(real[i, p, k], imaginary[i, p, k])
