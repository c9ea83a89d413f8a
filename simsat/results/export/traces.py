"""The layouts that are text, for emulators and testbeds."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import IO

from simsat.errors import InputError
from simsat.results.export import emulator, network
from simsat.results.export.selection import Progress, Selection
from simsat.results.export.spool import Spool
from simsat.results.export.testbeds import TESTBEDS

CSV_LAYOUTS = ("emulator", "sib19", "network")
MAHIMAHI_SUFFIXES = (".down", ".up")
OF_ALL_CONNECTIONS = ("network", "mahimahi")


def write_trace(
    path: Path,
    layout: str,
    selection: Selection,
    drafting: Callable[[Path, int], AbstractContextManager[tuple[IO[bytes], Spool]]],
    progress: Progress,
    events: bool = False,
    testbed: str | None = None,
) -> None:
    if testbed not in (None, *TESTBEDS):
        raise InputError(f"There is no testbed {testbed!r}. Choose {' or '.join(TESTBEDS)}.")
    if (testbed or layout == "mahimahi") and len(selection.terminals) > 1:
        raise InputError(f"{testbed or layout} replays one terminal. Choose it with terminals.")
    if selection.satellite is not None and (events or layout in OF_ALL_CONNECTIONS):
        what = "Events are" if events else f"The {layout} layout is"
        raise InputError(f"{what} of the serving link. Leave satellite out.")
    if layout == "mahimahi":
        (trace,) = network.traces(selection, progress)
        size_bytes = sum(network.packet_bytes(trace, rate) for rate in network.RATES)
        with ExitStack() as stack:
            files = [
                stack.enter_context(drafting(path.with_suffix(suffix), size_bytes))[0]
                for suffix in MAHIMAHI_SUFFIXES
            ]
            for file, rate in zip(files, network.RATES, strict=True):
                network.write_packets(file, trace, rate)
    elif layout == "network":
        with drafting(path, network.csv_bytes(selection)) as (file, _):
            network.write_csv(file, selection, progress)
    else:
        with drafting(path, emulator.csv_bytes(selection, layout)) as (file, spool):
            emulator.write_csv(file, selection, layout, spool, progress, events, testbed)
