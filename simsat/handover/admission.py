"""Admission control: a cell is a simpy resource, with a place for each terminal that it admits."""

import math
from collections import Counter

import numpy as np
import simpy
from simpy.resources.resource import Request

from simsat.array_types import Floats, Ints
from simsat.handover.cells.cell_passes import NONE, beam_of, satellite_of


class Admission:
    """Admits everyone and counts nothing, for terminals that do not compete."""

    is_shared = False

    def request(self, terminal: int, cell: int) -> bool:
        """Whether the terminal now has a place in the cell. A request never queues."""
        return True

    def is_limited(self, cell: int) -> bool:
        return False

    def release(self, terminal: int, cell: int) -> None:
        """Give up the terminal's place in a cell, if it has one."""

    def serve(self, terminal: int, cell: int, t_s: float) -> None:
        """Let that cell, or `NONE`, serve the terminal, and give up all its other places."""


class SharedCells(Admission):
    """`capacity` is that of each cell of each satellite. `load` (satellite, beam) has the
    places taken; the last beam, and so the index −1, is the satellite as one cell.

    A terminal has a place in its serving cell, and in each cell that is prepared for it.
    """

    is_shared = True

    def __init__(
        self, env: simpy.Environment, capacity: Floats, beams: int, terminals: int
    ) -> None:
        self._env, self.capacity = env, capacity
        self.load: Ints = np.zeros((len(capacity), beams + 1), int)
        self._resources: dict[int, simpy.Resource] = {}
        self._places: list[dict[int, Request]] = [{} for _ in range(terminals)]
        self._serving, self._served = [NONE] * terminals, Counter[int]()
        self._log: list[tuple[int, float, int]] = []

    def request(self, terminal: int, cell: int) -> bool:
        if cell in self._places[terminal]:
            return True
        if cell not in self._resources:
            places = min(self.capacity[satellite_of(np.array(cell))].item(), len(self._places))
            self._resources[cell] = simpy.Resource(self._env, int(places))
        resource = self._resources[cell]
        if resource.count >= resource.capacity:
            return False
        self._places[terminal][cell] = resource.request()
        self._count(cell)
        return True

    def is_limited(self, cell: int) -> bool:
        return bool(self.capacity[satellite_of(np.array(cell))] < math.inf)

    def release(self, terminal: int, cell: int) -> None:
        if (place := self._places[terminal].pop(cell, None)) is not None:
            resource = self._resources[cell]
            resource.release(place)
            self._count(cell)
            if not resource.count:
                del self._resources[cell]

    def serve(self, terminal: int, cell: int, t_s: float) -> None:
        left, self._serving[terminal] = self._serving[terminal], cell
        for each, change in ((left, -1), (cell, 1)):
            if each != NONE:
                self._served[each] += change
                self._log.append((each, t_s, self._served[each]))
        for other in [each for each in self._places[terminal] if each != cell]:
            self.release(terminal, other)

    def take_log(self, next_s: float) -> list[tuple[int, float, int]]:
        """Each change of the number of terminals that a cell serves: the cell, time and number.

        The next log starts at `next_s`, with the numbers as they stand.
        """
        log, self._served = self._log, +self._served
        self._log = [(cell, next_s, count) for cell, count in self._served.items()]
        return log

    def held(self) -> list[tuple[int, int]]:
        """The terminal and the cell of each place that is taken."""
        return [(k, cell) for k, places in enumerate(self._places) for cell in places]

    def _count(self, cell: int) -> None:
        number = np.array(cell)
        self.load[satellite_of(number), beam_of(number)] = self._resources[cell].count
