"""`export`: its options, the check for room, and a file that appears whole or not at all."""

import json
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np

from simsat.errors import InputError, SimsatWarning
from simsat.files.atomic import drafting, require_vacant
from simsat.link.directions import find_carrier
from simsat.results.export.layouts import CirLayout, ExportLayout, LinksLayout
from simsat.results.export.matlab import require_small_variables, write_mat
from simsat.results.export.publish import Publisher
from simsat.results.export.selection import Progress, Selection
from simsat.results.export.series import SeriesLayout
from simsat.results.export.spool import Contents, ExportedArray, Spool
from simsat.results.export.traces import (
    CSV_LAYOUTS,
    MAHIMAHI_SUFFIXES,
    OF_ALL_CONNECTIONS,
    write_trace,
)
from simsat.results.export.windows import SionnaLayout, Windowed, WindowsLayout
from simsat.results.run import Run, open_run

_LAYOUTS: dict[str, Callable[..., ExportLayout]] = {
    "cir": CirLayout,
    "links": LinksLayout,
    "sionna": SionnaLayout,
    "windows": WindowsLayout,
    "series": SeriesLayout,
}
_WINDOW_OPTIONS = ("compensate", "normalize", "window", "balance", "seed")
_SET_OPTIONS = ("test_share", "validation_share", "snr_db", "frequency_error_hz", "shard_mb")
_OPTIONS = {
    "cir": ("compensate", "normalize"),
    "links": (),
    "sionna": _WINDOW_OPTIONS,
    "windows": (*_WINDOW_OPTIONS, "subcarriers", "spacing_hz", *_SET_OPTIONS),
    "series": ("window", "seed", "candidates", *_SET_OPTIONS),
    "emulator": ("events",),
    "sib19": ("events", "testbed"),
    "network": (),
    "mahimahi": (),
}
_TEXT_SUFFIXES = {**dict.fromkeys(CSV_LAYOUTS, (".csv",)), "mahimahi": MAHIMAHI_SUFFIXES}
_HEADER_BYTES_PER_ARRAY = 1000
# HDF5 has no boolean. h5py's stand-in is an enumeration, which MATLAB reads as text.
FLAGS_GROUP = "flags_uint8"


def export(
    run: Run | str | Path,
    out: str | Path,
    *,
    layout: str | None = None,
    terminals: str | Sequence[str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    frequency_hz: float | None = None,
    satellite: str | int | None = None,
    compensate: bool = False,
    window: int | None = None,
    subcarriers: int | None = None,
    spacing_hz: float | None = None,
    test_share: float | None = None,
    seed: int | None = None,
    normalize: bool = False,
    balance: bool = False,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    validation_share: float | None = None,
    snr_db: float | None = None,
    frequency_error_hz: float | None = None,
    shard_mb: float | None = None,
    candidates: int | None = None,
    events: bool = False,
    testbed: str | None = None,
) -> Path:
    """Write a run, or part of one, as a file for other tools, and return its path.

    docs/reference/exports.md describes the layouts. An option that a layout does not use is
    refused. "sionna", "windows" and "series" also write a card, whose name is the file's and ".md".

    Args:
        run: A run, or its folder.
        out: The file. Its ending chooses the format: .h5, .npz, .mat or .csv. Mahimahi's
            ends in .down, and a file that ends in .up is written beside it.
        layout: "cir", "links", "sionna", "windows" or "series"; for CSV, "emulator", "sib19" or
            "network"; or "mahimahi".
        terminals: The terminals' names. By default, all.
        start_s: The first time, in seconds from the run's start.
        end_s: The end of the span, which is not included.
        frequency_hz: One carrier. By default all, or the first in a layout that holds only one.
        satellite: One satellite's name. By default, the one that serves at each time.
        compensate: Remove the direct path's Doppler and delay, as `Cir.compensated` does. Each
            window then gets a random phase.
        window: The number of samples in an entry of "sionna", "windows" or "series".
        subcarriers: The number of subcarriers in "windows".
        spacing_hz: Their spacing.
        test_share: The share of the terminals that "windows" and "series" put in the test set.
        seed: The seed of that split, of `balance`, and of the phases, errors and noise.
        normalize: Scale each window, or each CIR, as `Cir.normalized` does.
        balance: Keep as many LOS windows as NLOS windows.
        overwrite: Replace the file if it exists.
        progress: Called with the number of rows read and their total.
        validation_share: The share of the terminals in a validation set. By default there is none.
        snr_db: Add a noisy copy, with this SNR in each subcarrier and port.
        frequency_error_hz: Give each window a frequency error, uniform within ± this value.
        shard_mb: Put the sets in files of at most this size beside `out`, which lists them.
        candidates: The number of satellites in each window of "series".
        events: In "emulator" and "sib19", add a row wherever the link changes between steps.
        testbed: Write "sib19" in the names and units of "oai" (OpenAirInterface) or "srsran".

    Examples:
        >>> import numpy as np, simsat
        >>> run = simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 10}))
        >>> with np.load(simsat.export(run, "drive.npz")) as file:
        ...     file["terminal_0/coefficients"].shape[:2]  # (time, carrier)
        (10, 2)
    """
    path = Path(out)
    require_vacant(path, overwrite)
    run = run if isinstance(run, Run) else open_run(run)
    options: dict[str, Any] = {
        "compensate": bool(compensate) or None,
        "normalize": bool(normalize) or None,
        "balance": bool(balance) or None,
        "window": window,
        "subcarriers": subcarriers,
        "spacing_hz": spacing_hz,
        "test_share": test_share,
        "seed": seed,
        "validation_share": validation_share,
        "snr_db": snr_db,
        "frequency_error_hz": frequency_error_hz,
        "shard_mb": shard_mb,
        "candidates": candidates,
        "events": bool(events) or None,
        "testbed": testbed,
    }
    options = {key: value for key, value in options.items() if value is not None}
    layout = _choose_layout(run, path, layout, list(options))
    if layout not in OF_ALL_CONNECTIONS:
        run = run._one_connection(f"The {layout} layout")
    elif frequency_hz is not None or run._connection is not None:
        raise InputError(
            f"The {layout} layout has a terminal's whole service, on each constellation's first "
            "carrier. Choose no frequency_hz and no connection."
        )
    names = run._connected["terminal"] if terminals is None else terminals
    selection = Selection(
        run,
        "links" if layout in ("links", "series", *_TEXT_SUFFIXES) else "paths",
        (names,) if isinstance(names, str) else tuple(dict.fromkeys(names)),
        _carriers(run, frequency_hz, layout),
        None if satellite is None else str(satellite),
        None if start_s is None else float(start_s),
        None if end_s is None else float(end_s),
    )
    if layout in _TEXT_SUFFIXES:
        draft = partial(_drafting, overwrite=overwrite)
        write_trace(path, layout, selection, draft, progress, **options)
    else:
        _write_arrays(path, layout, selection, options, overwrite, progress)
    return path


def _choose_layout(run: Run, path: Path, layout: str | None, options: list[str]) -> str:
    suffix = path.suffix.lower()
    if layout is None:
        if suffix not in (*_WRITERS, ".csv", *MAHIMAHI_SUFFIXES):
            raise InputError(f"{path}: give a name that ends in .h5, .mat, .npz or .csv.")
        fitting = (name for name, suffixes in _TEXT_SUFFIXES.items() if suffix in suffixes)
        layout = next(fitting, "cir" if "paths" in run.tables else "links")
    if layout not in _OPTIONS:
        raise InputError(f"There is no layout {layout!r}. Choose from {', '.join(_OPTIONS)}.")
    if suffix not in _TEXT_SUFFIXES.get(layout, _WRITERS):
        ends = _TEXT_SUFFIXES[layout][0] if layout in _TEXT_SUFFIXES else ".h5, .mat or .npz"
        raise InputError(
            f"{path} cannot hold the {layout} layout. Give a name that ends in {ends}."
        )
    if layout == "sionna" and "seed" in options and not {"balance", "compensate"} & set(options):
        raise InputError("The sionna layout has no use for seed without balance or compensate.")
    for option in options:
        if option not in _OPTIONS[layout]:
            users = [name for name in _OPTIONS if option in _OPTIONS[name]]
            raise InputError(
                f"The {layout} layout has no use for {option}. Leave it out, or set layout to "
                f"{' or '.join(users)}."
            )
    return layout


def _carriers(run: Run, frequency_hz: float | None, layout: str) -> tuple[float, ...]:
    carriers_hz = run.scenario.channel.frequencies_hz
    if frequency_hz is not None:
        return (find_carrier(carriers_hz, frequency_hz),)
    if layout in ("sionna", "windows", "series", "sib19") and len(carriers_hz) > 1:
        warnings.warn(
            f"The {layout} layout holds one carrier, so this is the first, at "
            f"{carriers_hz[0] / 1e9:g} GHz. Choose with frequency_hz.",
            SimsatWarning,
            stacklevel=3,
        )
        return carriers_hz[:1]
    return carriers_hz


def _write_arrays(
    path: Path,
    name: str,
    selection: Selection,
    options: dict[str, Any],
    overwrite: bool,
    progress: Progress,
) -> None:
    write, own = (
        _WRITERS[path.suffix.lower()],
        {k: v for k, v in options.items() if k != "shard_mb"},
    )
    layout, publisher = _LAYOUTS[name](selection, **own), None
    if isinstance(layout, Windowed):
        publisher = Publisher(path, layout, {"layout": name, **options}, overwrite)
    planned = layout.groups(layout.planned_entries())
    if write is write_mat and "shard_mb" not in options:
        require_small_variables(planned)
    size = sum(a.nbytes + _HEADER_BYTES_PER_ARRAY for arrays in planned.values() for a in arrays)
    with _drafting(path, size, overwrite) as (file, spool):
        entries = _fill(spool, layout, progress)
        groups = layout.groups(entries)
        run = selection.run
        values: dict[str, Any] = {
            "about": json.dumps(_about(name, layout, next(iter(groups.values())))),
            "scenario": json.dumps(run.scenario.to_dict()),
            "terminal_names": list(selection.terminals),
            "satellite_names": run.satellites["satellite"].to_list(),
            "frequencies_hz": np.array(selection.carriers_hz),
            **layout.scales(),
        }
        if publisher:
            publisher.write(file, write, Contents(values, groups, spool), entries)
        else:
            write(file, Contents(values, groups, spool))


def _fill(spool: Spool, layout: ExportLayout, progress: Progress) -> list[int]:
    """Spool every entry, and count each terminal's."""
    entries = [0] * len(layout.selection.terminals)
    for pieces in layout.selection.batches(layout.columns, progress):
        for terminal, arrays in layout.convert(pieces):
            count = len(arrays["t_s"])
            entries[terminal] += count
            for name, values in arrays.items():
                shape, kind = (count, *layout.row_shape(name, terminal)), layout.fields[name][1]
                if values.shape != shape:
                    values = np.pad(values, [(0, n) for n in np.subtract(shape, values.shape)])
                spool.add((terminal, name), values.astype(kind, copy=False))
    return entries


def _about(name: str, layout: ExportLayout, arrays: list[ExportedArray]) -> dict[str, Any]:
    selection, start = layout.selection, layout.selection.run.start
    return {
        "layout": name,
        "simsat_version": version("simsat"),
        "run_complete": selection.run.complete,
        "start_utc": start and start.isoformat(),
        "start_s": selection.start_s,
        "end_s": selection.end_s,
        "satellite": selection.satellite,
        **layout.settings(),
        "arrays": {array.name: {"axes": array.axes, "units": array.unit} for array in arrays},
    }


@contextmanager
def _drafting(path: Path, size_bytes: int, overwrite: bool) -> Iterator[tuple[IO[bytes], Spool]]:
    """A file that takes the name `path` once it is whole, and a spool beside it."""
    existing = next(folder for folder in path.absolute().parents if folder.exists())
    if 2 * size_bytes > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"{path} would take up to {size_bytes / 1e9:,.3f} GB, and twice that while it is "
            f"written, but {free / 1e9:,.3f} GB is free at {existing}. Choose fewer terminals, a "
            "span with start_s and end_s, or another disk."
        )
    with drafting(path, overwrite) as file, tempfile.TemporaryFile(dir=path.parent) as scratch:
        yield file, Spool(scratch)


def write_hdf5(file: IO[bytes], contents: Contents) -> None:
    import h5py

    with h5py.File(file, "w") as root:
        for name, value in contents.values.items():
            kind = None if isinstance(value, np.ndarray) else h5py.string_dtype()
            root.create_dataset(name, data=value, dtype=kind)
        for name, arrays in contents.groups.items():
            group = root.create_group(name) if name else root
            for array in arrays:
                datasets = [group.create_dataset(array.name, array.shape, array.dtype)]
                if array.dtype == bool:
                    path = FLAGS_GROUP + datasets[0].name
                    datasets.append(root.create_dataset(path, array.shape, np.uint8))
                for dataset in datasets:
                    dataset.attrs["units"] = array.unit
                    # The attribute that HDF5's dimension scales read.
                    dataset.attrs["DIMENSION_LABELS"] = array.axes
                for row, values in array.pieces(contents.spool):
                    for dataset in datasets:
                        dataset[row : row + len(values)] = values.astype(dataset.dtype, copy=False)


def write_npz(file: IO[bytes], contents: Contents) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in contents.values.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, value, allow_pickle=False)
        for name, arrays in contents.groups.items():
            for array in arrays:
                path = f"{name}/{array.name}.npy".lstrip("/")
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                with archive.open(path, "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    for _, values in array.pieces(contents.spool):
                        member.write(values.data)


_WRITERS = {".h5": write_hdf5, ".hdf5": write_hdf5, ".npz": write_npz, ".mat": write_mat}
