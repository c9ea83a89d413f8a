"""The table that `Simulation.observe` gives: the steered terminals' candidates at one instant."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from simsat.engine.decide import Group
from simsat.handover.cells.cell_passes import NONE, beam_of, satellite_of
from simsat.handover.sky import ATTRIBUTES, column
from simsat.link.network import connections_of
from simsat.scenario.setup import Setup

ALWAYS = "terminal", "satellite", "beam", "serving", "load", "capacity", "usable", "free"
SKY_COLUMNS = tuple(name for name in ATTRIBUTES if name not in ALWAYS)


class Observer:
    """Reads the tables of candidates of the terminals at the places `steered`."""

    def __init__(self, setup: Setup, steered: Iterable[int]) -> None:
        self._steered, self._fleet = set(steered), setup.network.fleet
        self._terminals = pl.Series([each.name for each in connections_of(setup.terminals)])
        self._satellites = pl.Series(self._fleet.satellites)
        self._constellations = pl.Series([each.constellation for each in setup.network.payloads])

    def at(self, group: Group, t_s: float, names: Sequence[str]) -> pl.DataFrame:
        """A row for each terminal and cell, with the columns `ALWAYS` and a sky's `names`."""
        numbers, parts = [name for name in names if name != "constellation"], []
        for members in (own for own, _ in group.tables if own[0] in self._steered):
            table, processes = (
                group.steering[members[0]].table,
                [group.processes[k] for k in members],
            )
            (rows, index, bounds), first = table.by_instant, table.instants[t_s] * len(members)
            own = slice(bounds[first], bounds[first + len(members)])
            rows, passes = rows[own], table.rows.passes
            terminal, cell = passes.terminal[index[own]], passes.cell[index[own]]
            serving = np.array([each.serving.cell for each in processes])[terminal] == cell
            free = np.array([each.is_free(t_s) for each in processes])[terminal]
            values = [column(table, name)[rows] for name in numbers]
            usable = table.usable(rows)
            for k, process in enumerate(processes):
                for barred in process.barred():
                    usable = usable & ((terminal != k) | (cell != barred))
            parts.append([np.array(members)[terminal], cell, serving, usable, free, *values])
        joined = (
            [np.concatenate(each) for each in zip(*parts, strict=True)] if parts[1:] else parts[0]
        )
        order = np.argsort(joined[0], kind="stable")
        ordered: list[Any] = [each[order] for each in joined]
        place, cell, serving, usable, free, *values = ordered
        satellite, beam, cells = satellite_of(cell), beam_of(cell), group.cells
        assert cells is not None
        always = (
            self._terminals.gather(place),
            self._satellites.gather(satellite),
            pl.Series(beam, dtype=pl.Int32).replace(NONE, None),
            serving,
            cells.load[satellite, beam],
            cells.capacity[satellite],
            usable,
            free,
        )
        columns = dict(zip((*ALWAYS, *numbers), (*always, *values), strict=True))
        if "constellation" in names:
            columns["constellation"] = self._constellations.gather(
                self._fleet.constellation_of[satellite]
            )
        return pl.DataFrame({name: columns[name] for name in (*ALWAYS, *names)})
