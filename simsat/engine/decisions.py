"""The events of terminals that compete or are steered, from which each shard samples its own.

Such terminals are decided first, as one group, and their events are stored.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from simsat._numba.threads import expanded
from simsat.array_types import Floats, Ints
from simsat.engine.decide import Block, Duties, Group
from simsat.engine.execution.checkpoint import Unreadable
from simsat.errors import warn
from simsat.geometry.time import grid_times
from simsat.handover.terminal_state import Event
from simsat.results.stores import Store
from simsat.scenario.setup import Setup

_KINDS = pl.Int64, pl.Float64, pl.String, pl.Int64, pl.Int64, pl.String, pl.Int64, pl.Float64
_EVENTS = dict(zip(("terminal", *Event._fields), _KINDS, strict=True))
_LOADS = {"cell": pl.Int64, "t_s": pl.Float64, "load": pl.Int64}


class Loads:
    """How many terminals each cell serves, from admission's log, for cells that serve any."""

    def __init__(self, log: pl.DataFrame) -> None:
        log = log.sort("cell", maintain_order=True)
        # Complex numbers sort by their real part first.
        self._keys = log["cell"].to_numpy() + 1j * log["t_s"].to_numpy()
        self._counts = np.append(0, log["load"].to_numpy())

    def at(self, cell: Ints, t_s: Floats) -> Ints:
        """Row by row, after all events of that instant."""
        return self._counts[self._keys.searchsorted(cell + 1j * t_s, "right")]

    def during(
        self, cell: Ints, start_s: Floats, end_s: Floats
    ) -> tuple[Ints, Floats, Floats, Ints]:
        """Cut spans where their cells' loads change: each part's span, start, end and load."""
        first = self._keys.searchsorted(cell + 1j * start_s, "right")
        last = self._keys.searchsorted(cell + 1j * end_s)
        span, k = expanded(last - first + 1)
        k += first[span]
        times_s = np.append(self._keys.imag, 0.0)
        from_s = np.where(k == first[span], start_s[span], times_s[k - 1])
        to_s = np.where(k == last[span], end_s[span], times_s[k])
        kept = from_s < to_s
        return span[kept], from_s[kept], to_s[kept], self._counts[k[kept]]


@dataclass(frozen=True)
class Decisions:
    """Part k of the store spans `edges_s[k]` to `edges_s[k + 1]`, whatever the run's blocks are."""

    store: Store
    edges_s: Sequence[float]

    def write(self, block: Block) -> None:
        rows = [(k, *each) for k, own in enumerate(block.events) for each in own]
        frames = {
            "events": pl.DataFrame(rows, schema=_EVENTS, orient="row"),
            "loads": pl.DataFrame(block.loads, schema=_LOADS, orient="row"),
        }
        self.store.write_part((bisect_left(self.edges_s, block.start_s), 0), frames, block.state)

    def events(self, terminals: range, start_s: float, end_s: float) -> list[list[Event]]:
        """The events of each of some terminals within a span."""
        own = self._scan("events", start_s, end_s).filter(
            pl.col("terminal").is_between(terminals.start, terminals.stop, closed="left"),
            pl.col("t_s").is_between(start_s, end_s, closed="left"),
        )
        events: list[list[Event]] = [[] for _ in terminals]
        for terminal, *fields in own.collect().iter_rows():
            events[terminal - terminals.start].append(Event(*fields))
        return events

    def loads(self, start_s: float, end_s: float) -> Loads:
        return Loads(self._scan("loads", start_s, end_s).collect())

    def _scan(self, table: str, start_s: float, end_s: float) -> pl.LazyFrame:
        blocks = range(bisect_right(self.edges_s, start_s) - 1, bisect_left(self.edges_s, end_s))
        return self.store.scan(table, [(block, 0) for block in blocks])


def decide_together(
    setup: Setup, block_s: float, store: Store, progress: Callable[[int, int], None]
) -> Decisions:
    """Go on from the last block in `store`, which holds nothing but these decisions."""
    duration_s = setup.scenario.simulation.duration_s
    decided = Decisions(store, [*grid_times(0.0, duration_s, block_s).tolist(), duration_s])
    count, duties = len(decided.edges_s) - 1, Duties(compete=True, saves_state=store.can_resume)

    def keep(block: Block) -> None:
        decided.write(block)
        progress(bisect_left(decided.edges_s, block.end_s), count)

    with store.lock("run"):
        done = store.blocks_done(0)
        try:
            if not all(store.holds((block, 0), ["events", "loads"]) for block in range(done)):
                raise Unreadable("a part is damaged")
            state = store.read_state(0) if 0 < done < count else None
            group = Group(setup, decided.edges_s[done:], block_s, duties, keep, state)
        except Unreadable as error:
            warn(f"The stored decisions cannot be used ({error}), so they are made again.")
            store.rewind(0)
            group = Group(setup, decided.edges_s, block_s, duties, keep)
        group.run()
    return decided
