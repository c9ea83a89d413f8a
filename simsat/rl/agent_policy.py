"""What an agent observes, and the policy that lets a trained one decide in a run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simsat.array_types import Bools, Floats, Ints
from simsat.errors import InputError
from simsat.handover.deciding import Candidates, DecidingPolicy
from simsat.handover.policies import HighestElevation, Policy
from simsat.handover.sky import Sky

_SCALES = {"elevation_deg": 90.0, "range_rate_m_s": 8000.0, "remaining_s": 1000.0, "sinr_db": 50.0}
FEATURES = ("present", *_SCALES, "load")
"""The names of an observation's columns. `present` is 1 in a slot that holds a cell. The next four
are divided by 90°, 8,000 m/s, 1,000 s and 50 dB, and `load` by the cell's capacity.
"""

Agent = Callable[[NDArray[np.float32], Bools], int]


class Slots(NamedTuple):
    """Slot 0 is the serving cell, and the rest are the best other usable cells by score.

    `observation` is (slot, feature), within ±1 and zero in an empty slot. `mask` (slot,) holds the
    actions that are allowed, and `others` the candidates in the slots from 1 on.
    """

    observation: NDArray[np.float32]
    mask: Bools
    others: Ints

    @classmethod
    def of(cls, candidates: Candidates, count: int) -> "Slots":
        own, usable = candidates.serving, candidates.usable
        if own is not None:
            usable[own] = False
        others = usable.nonzero()[0]
        ranks = np.lexsort((candidates.beam_offset[others], -candidates.score[others]))
        others = others[ranks[: count - 1]]
        values = np.empty((len(FEATURES), len(candidates)))
        values[0], values[-1] = 1.0, candidates.load / candidates.capacity
        for row, (name, scale) in enumerate(_SCALES.items(), 1):
            np.divide(getattr(candidates, name), scale, out=values[row])
        observation, mask = np.zeros((count, len(FEATURES)), np.float32), np.zeros(count, bool)
        if own is not None:
            observation[0] = values[:, own]
        observation[1 : 1 + len(others)] = values[:, others].T
        mask[0], mask[1 : 1 + len(others)] = True, values[-1, others] < 1.0
        return cls(np.minimum(np.maximum(observation, -1.0), 1.0), mask, others)

    def candidate(self, action: int | np.integer) -> int | None:
        """The candidate that an action chooses. None means stay, as does a masked action."""
        index = np.asarray(action)
        if (
            index.size != 1
            or index.dtype.kind not in "iu"
            or not 0 <= index.item() < len(self.mask)
        ):
            raise InputError(f"the action is {action!r}: give a slot, 0 to {len(self.mask) - 1}")
        slot = index.item()
        return int(self.others[slot - 1]) if slot and self.mask[slot] else None


class AgentPolicy(DecidingPolicy):
    """A policy that lets a trained agent decide for every terminal. It needs no gymnasium.

    Args:
        agent: A function of an observation and an action mask that returns an action.
        slots: That of the environment that the agent was trained in.
        decision_period_s: That of the same environment.
        base: The policy of the training scenario, which orders the slots and picks a cell between
            decisions. By default, the highest elevation.
    """

    def __init__(
        self,
        agent: Agent,
        slots: int = 8,
        decision_period_s: float = 1.0,
        base: Policy | None = None,
    ) -> None:
        if not callable(agent):
            raise InputError("an agent is a function of an observation and a mask")
        self.agent, self.slots, self.decision_period_s = agent, slots, decision_period_s
        self.base = base or HighestElevation()
        self.prepared = self.base.prepared

    def score(self, sky: Sky) -> Floats:
        return self.base.score(sky)

    def decide(self, candidates: Candidates) -> int | None:
        choice = None
        if candidates.is_due:
            slots = Slots.of(candidates, self.slots)
            choice = slots.candidate(self.agent(slots.observation, slots.mask))
        if choice is None and candidates.serving is None and isinstance(self.base, DecidingPolicy):
            return self.base.decide(candidates)
        return choice
