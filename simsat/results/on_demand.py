"""A run's links at any times, made again from its scenario and its events.

Rows are given as (row,) `terminal` and `t_s`, where a terminal is an index into `names`.
"""

import math
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from simsat.array_types import Floats, Ints
from simsat.errors import InputError, warn
from simsat.geometry.time import round_time
from simsat.handover.cells.cell_passes import NONE
from simsat.link.network import NetworkView
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.passes import Passes, find_passes
from simsat.orbits.states import windows
from simsat.results.input_files import find_inputs

if TYPE_CHECKING:
    from simsat.results.run import Run

_EVENT_COLUMNS = {
    "t_s": pl.Float64,
    "terminal": pl.String,
    "event": pl.String,
    "satellite": pl.String,
    "interruption_s": pl.Float64,
    "beam": pl.Int32,
}


def require_same_world(run: "Run") -> None:
    """Refuse a run whose input files have changed, and warn of one from another release."""
    manifest, own_policy = run._manifest, set(map(str, run.scenario.handover.files))
    found = run._inputs if run.folder else find_inputs(manifest.inputs, Path.cwd())
    for path in manifest.inputs:
        is_there = path in found if run.folder else found.get(path) == path
        if not (is_there or path in own_policy):
            raise InputError(
                f"{path} {'has changed' if Path(path).exists() else 'is gone'} since the run, "
                "whose links are now computed again. Put the file that it read back."
            )
    if manifest.simsat_version != version("simsat"):
        warn(
            f"simsat {manifest.simsat_version} made this run. Its links are computed again by "
            f"{version('simsat')}, and may differ from the stored ones. Run the scenario again."
        )


def events(run: "Run", names: Sequence[str], end_s: float | None = None) -> pl.DataFrame:
    """The terminals' events before `end_s`, in order, with `terminal` as an index into `names`.

    If the run did not log `handovers`, they are the changes from one logged sample to the next.
    """
    run = run._one_connection("A link that is computed again")
    table = next((name for name in ("links", "paths") if name in run.tables), None)
    if "handovers" in run.tables or table is None:
        stored = [name for name in _EVENT_COLUMNS if name in run._schemas.get("handovers", ())]
        parts = list(run.batches("handovers", stored, names, None, end_s))
    else:
        parts = [_logged_events(run, table, names, end_s)]
    every = pl.concat([pl.DataFrame(schema=_EVENT_COLUMNS), *parts], how="diagonal")
    index = pl.col("terminal").cast(pl.Enum(names)).to_physical().cast(pl.Int64)
    return every.with_columns(index).sort("terminal", "t_s", maintain_order=True)


def _logged_events(
    run: "Run", table: str, names: Sequence[str], end_s: float | None
) -> pl.DataFrame:
    satellite, keys = pl.col("satellite"), ["t_s", "terminal", "satellite"]
    opens = satellite.rle_id().is_first_distinct().over("terminal")
    parts = [
        batch.filter(pl.col("serving") | satellite.is_null()).filter(opens).select(keys)
        for batch in run.batches(table, [*keys, "serving"], names, None, end_s)
    ]
    none = pl.DataFrame(schema={key: _EVENT_COLUMNS[key] for key in keys})
    changes = (satellite != satellite.forward_fill().shift()).over("terminal")
    return pl.concat([none, *parts]).with_columns(event=pl.when(changes).then(pl.lit("handover")))


def serving(run: "Run", names: Sequence[str], terminal: Ints, t_s: Floats) -> tuple[Ints, Ints]:
    """(row,) each: the satellite that serves, and its beam if that is the cell. Else `NONE`."""
    known = events(run, names, math.nextafter(t_s.max(), math.inf))
    if known.is_empty():
        return np.full(len(t_s), NONE), np.full(len(t_s), NONE)
    its, at_s = known["terminal"].to_numpy(), known["t_s"].to_numpy()
    # Complex numbers sort by their real part first.
    last = np.searchsorted(its + 1j * at_s, terminal + 1j * t_s, "right") - 1
    ready_s = round_time(at_s + known["interruption_s"].fill_null(0.0).to_numpy())
    satellite, linked = np.full(len(known), NONE), known["satellite"].is_not_null().to_numpy()
    satellite[linked] = run._rebuilt.indices(known["satellite"].drop_nulls())
    serves = (last >= 0) & (its[last] == terminal) & (t_s >= ready_s[last])
    beam = known["beam"].fill_null(NONE).to_numpy().astype(np.int64)
    return np.where(serves, satellite[last], NONE), np.where(serves, beam[last], NONE)


def views(
    run: "Run", names: Sequence[str], terminal: Ints, t_s: Floats, satellites: Ints | None = None
) -> Iterator[tuple[Ints, NetworkView, Ints]]:
    """The rows in groups, by terminal and time, each with its view and its terminals in that view.

    The views hold those `satellites`, or else all.
    """
    network, every = run._rebuilt.network, run._rebuilt.terminals
    terminals, kinds = [every[name] for name in names], dict[object, int]()
    kind = np.array([kinds.setdefault(each.kind, len(kinds)) for each in terminals])[terminal]
    members = None if satellites is None else np.unique(satellites)
    for near in windows(t_s):
        # Passes are cut to the span, and do not include its end.
        ephemeris = Ephemeris(network.fleet, t_s[near].min(), t_s[near].max() + 1e-3, members)
        near = near[np.argsort(terminal[near], kind="stable")]
        for number in np.unique(kind[near]):
            rows = near[kind[near] == number]
            chosen, own = np.unique(terminal[rows], return_inverse=True)
            yield rows, NetworkView(tuple(terminals[k] for k in chosen), network, ephemeris), own


def visible(view: NetworkView) -> Passes:
    """The passes above the masks of a view's terminals."""
    return find_passes(view.ephemeris, view.tracks, [each.mask for each in view.terminals])
