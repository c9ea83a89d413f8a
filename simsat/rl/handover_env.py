"""A Gymnasium environment in which an agent makes one terminal's handovers."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from simsat.array_types import Bools
from simsat.engine.gain_check import warn_of_learning
from simsat.engine.simulation import Outcome, Simulation
from simsat.errors import InputError
from simsat.geometry.time import grid_index, round_time
from simsat.handover.deciding import Candidates, is_time
from simsat.results.run import Run
from simsat.rl.agent_policy import FEATURES, Agent, AgentPolicy, Slots
from simsat.scenario.scenario import Scenario

Observation = NDArray[np.float32]
Reward = Callable[[Outcome, Candidates], float]

_EVENT_COST = 2.0


def shared_rate(outcome: Outcome, candidates: Candidates) -> float:
    """The terminal's share of log2(1 + SINR) while served, less 2 for each handover or failure."""
    own, rate = candidates.serving, 0.0
    if own is not None:
        sharers = candidates.load[own] if candidates.capacity[own] < math.inf else 1
        rate = math.log2(1.0 + 10.0 ** (0.1 * candidates.sinr_db[own])) / sharers
    return float(outcome.served_share * rate - _EVENT_COST * (outcome.handovers + outcome.failures))


class _SlotSpace(gymnasium.spaces.Discrete):  # type: ignore[type-arg, unused-ignore]
    """Gymnasium's own `sample` takes only masks of int8, and learners index with booleans."""

    def sample(self, mask: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(mask, np.ndarray) and mask.dtype == bool:
            mask = mask.astype(np.int8)
        return super().sample(mask, *arguments, **keywords)


class _Episode(Simulation):
    """An episode ends at the last decision time, with an observation. `result` runs the rest."""

    def result(self, *arguments: Any, **keywords: Any) -> Run:
        duration_s = self.scenario.simulation.duration_s
        if (self._edges_s[0], self._end_s) != (0.0, duration_s):
            raise InputError(
                "A run needs the whole duration, and this episode is a part of it. Leave out "
                "episode_s, or give env.policy(agent) to simsat.run."
            )
        if not self.done and self._time_s(self._step + 1) == duration_s:
            self.step()
        return super().result(*arguments, **keywords)


class HandoverEnv(gymnasium.Env[Observation, np.int64]):
    """A Gymnasium environment in which an agent makes one terminal's handovers.

    An observation is (slot, feature): see `FEATURES`. Slot 0 is the serving cell, and the others
    are the best candidates by the score of the scenario's policy, which all other terminals follow.
    The action is the slot to change to. The environment can be copied and pickled, as a
    `Simulation` can. Its id for `gymnasium.make` is "simsat.rl:simsat/Handover-v0".

    Args:
        scenario: A `Scenario`, the path of a TOML file, or the name of a bundled scenario.
        terminal: The name of the agent's terminal. By default, the first.
        decision_period_s: The time that each step advances.
        episode_s: The length of an episode. By default, the whole scenario.
        slots: The number of cells in an observation.
        reward: A function of a step's `Outcome` and the `Candidates` after it. The default is the
            terminal's share of log2(1 + SINR) while served, less 2 for each handover or failure.
        render_mode: Only None: nothing is drawn.

    Attributes:
        simulation: The `Simulation` that the environment steers. After an episode of the whole
            scenario, its `result` gives the run.
        observation_space: A box of (slot, feature), from −1 to 1.
        action_space: The slots.

    Examples:
        >>> from simsat.rl import HandoverEnv
        >>> env = HandoverEnv("mobility", episode_s=10)
        >>> observation, info = env.reset(seed=1)
        >>> observation.shape, info["action_mask"].shape
        ((8, 6), (8,))
        >>> observation, reward, terminated, truncated, info = env.step(1)
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        terminal: str | None = None,
        *,
        decision_period_s: float = 1.0,
        episode_s: float | None = None,
        slots: int = 8,
        reward: Reward = shared_rate,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode is {render_mode!r}: give None, as nothing is drawn")
        if not isinstance(slots, int | np.integer) or slots < 2:
            raise InputError(f"slots is {slots!r}: give a whole number, 2 or more")
        if episode_s is not None and not is_time(episode_s):
            raise InputError(f"episode_s is {episode_s!r}: give a time above 0")
        if not callable(reward):
            raise InputError("reward is a function of an outcome and the candidates")
        self.simulation: Simulation = _Episode(scenario, decision_period_s, terminals=terminal or 0)
        warn_of_learning(self.simulation.scenario)
        (self._terminal,) = self.simulation.terminals
        self._period_s, self._count, self._reward = float(decision_period_s), int(slots), reward
        duration_s = self.simulation.scenario.simulation.duration_s
        if episode_s and episode_s > duration_s:
            raise InputError(f"episode_s is above the scenario's duration of {duration_s:g} s")
        # The last decision time only ends an episode, with its last observation.
        self._most_steps = grid_index(duration_s, self._period_s) - 1
        self._steps = min(grid_index(episode_s or duration_s, self._period_s), self._most_steps)
        if self._steps < 1:
            raise InputError("The scenario is too short for one step. Lower decision_period_s.")
        self._steps_left = 0
        self.observation_space = gymnasium.spaces.Box(-1.0, 1.0, (self._count, len(FEATURES)))
        self.action_space = _SlotSpace(self._count)

    def __getstate__(self) -> dict[str, Any]:
        """The candidates are a view of the simulation's tables, which a copy makes again."""
        return {name: value for name, value in vars(self).items() if name != "_candidates"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._steps_left:
            self._look()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode, with a random scenario seed and start. Return (observation, info).

        Args:
            seed: Seeds those two draws, for this episode and the later ones.
            options: May fix the scenario's `seed` and the episode's `start_s`.
        """
        super().reset(seed=seed)
        latest_s = self._time_s(self._most_steps - self._steps)
        drawn = {
            "seed": int(self.np_random.integers(2**62)),
            "start_s": self._time_s(
                int(self.np_random.integers(self._most_steps - self._steps + 1))
            ),
        }
        chosen = drawn | (options or {})
        if len(chosen) > len(drawn) or not 0.0 <= chosen["start_s"] <= latest_s:
            raise InputError(f"options may hold seed, and start_s from 0 to {latest_s:g}")
        last = grid_index(chosen["start_s"], self._period_s) + self._steps
        end_s = min(self._time_s(last + 1), self.simulation.scenario.simulation.duration_s)
        self._steps_left = 0
        self.simulation.restart(int(chosen["seed"]), chosen["start_s"], end_s)
        first = self._look()
        self._steps_left = self._steps
        return first

    def step(self, action: int | np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Act, and return (observation, reward, terminated, truncated, info).

        An episode never terminates: it is truncated when its time is over. `info` holds
        `action_mask`, `t_s` and the fields of the step's `Outcome`.

        Args:
            action: The slot to change to. Slot 0, or a masked one, keeps the serving cell.
        """
        if not self._steps_left:
            raise gymnasium.error.ResetNeeded(
                "Call reset before the first step of an episode, and after an interrupted step."
            )
        choice, seen = self._slots.candidate(action), self._candidates
        cell = None if choice is None else (str(seen.satellite[choice]), int(seen.beam[choice]))
        steps_left, self._steps_left = self._steps_left - 1, 0  # a step that is cut short ends it
        self.simulation.step({self._terminal: cell})
        outcome = self.simulation.outcome(self._terminal)
        observation, info = self._look()
        reward = float(self._reward(outcome, self._candidates))
        self._steps_left = steps_left
        return observation, reward, False, not steps_left, info | outcome._asdict()

    def action_masks(self) -> Bools:
        """Return (slot,): which actions are allowed. Maskable learners call this method."""
        if not hasattr(self, "_slots"):
            raise gymnasium.error.ResetNeeded("Call reset before action_masks.")
        return self._slots.mask.copy()

    def policy(self, agent: Agent) -> AgentPolicy:
        """Return a trained agent as a policy for `simsat.run` and `simsat.compare`.

        Args:
            agent: A function of an observation and an action mask that returns an action.
        """
        return AgentPolicy(agent, self._count, self._period_s, self.simulation.policy)

    def _time_s(self, step: int) -> float:
        return float(round_time(np.array(step * self._period_s)))

    def _look(self) -> tuple[Observation, dict[str, Any]]:
        self._candidates = self.simulation.candidates(self._terminal)
        self._slots = Slots.of(self._candidates, self._count)
        info = {"action_mask": self.action_masks(), "t_s": self.simulation.t_s}
        return self._slots.observation, info
