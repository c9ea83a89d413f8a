"""The simpy environment of a run, whose time is in seconds.

Events at one instant come in a fixed order: users' own, then those of each `Step`, and within a
step those of each terminal. A sample at that instant sees the state after them all.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

import simpy
from simpy.core import EmptySchedule, StopSimulation
from simpy.events import NORMAL

from simsat.errors import InputError


class Step(IntEnum):
    BLOCK = 0
    SCAN = 1
    SET = 2
    TARGET_SET = 3
    ACCESS = 4
    LINK_FAILURE = 5
    COMMAND = 6
    EXECUTION = 7
    TRIGGER = 8
    SEARCH = 9
    DECISION = 10
    ATTACH = 11


class _Turn(simpy.Timeout):
    """A timeout with its own priority among the events of its instant."""

    def __init__(self, env: "Clock", delay_s: float, priority: int) -> None:
        self.priority = priority
        super().__init__(env, delay_s)


class Clock(simpy.Environment):
    """An exception, such as Ctrl-C, ends a process or loses an event, so the clock stays put."""

    is_intact = True

    def require_intact(self) -> None:
        if not self.is_intact:
            raise InputError(
                f"The simulation was interrupted at {self.now:g} s, by Ctrl-C or an error, and "
                "cannot go on from there. Restart it, or go on with a copy made before."
            )

    def step(self) -> None:
        self.require_intact()
        try:
            super().step()
        except BaseException as error:
            self.is_intact &= isinstance(error, StopSimulation | EmptySchedule)
            raise

    def schedule(self, event: simpy.Event, priority: Any = NORMAL, delay: float = 0) -> None:
        priority = event.priority if type(event) is _Turn else priority
        super().schedule(event, priority, delay)

    def wait(self, t_s: float, step: Step, place: int) -> Iterator[simpy.Event]:
        """The events to wait for, to wake at exactly that time, in that `place` within the step.

        simpy adds a delay to the present, and that sum may round. From halfway there, it cannot.
        """
        while (now_s := self.now) < t_s and now_s + (t_s - now_s) != t_s:
            yield self.timeout(0.6 * (t_s - now_s))
        yield _Turn(self, max(t_s - now_s, 0.0), (step + 1 << 32) + place)

    def run(self, until: Any = None) -> Any:
        try:
            return super().run(until)
        except BaseException as error:
            # simpy refuses an `until` with these, and that does no harm.
            self.is_intact &= type(error) in (ValueError, RuntimeError)
            # simpy raises a copy of a process's exception, which lacks an OSError's file name.
            cause = error.__cause__
            if cause is not None and type(cause) is type(error) and cause.args == error.args:
                raise cause from cause.__cause__
            raise
