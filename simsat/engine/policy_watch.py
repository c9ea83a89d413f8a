"""Noticing that a user's scoring policy changes as it is used."""

import copy
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from simsat.engine.execution.identity import fingerprint
from simsat.errors import InputError, warn
from simsat.handover.candidate_table import CandidateTable
from simsat.handover.deciding import DecidingPolicy
from simsat.handover.policies import Policy
from simsat.handover.policy_checks import METHODS, ask, is_built_in, is_same
from simsat.handover.trackers import sky_at

_CURE = "A policy that must remember is a subclass of simsat.DecidingPolicy."


class PolicyWatch:
    """A change that alters the policy's answers is an error. Any other gets one warning."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._unused = policy, None
        self._is_watched, self._has_warned = not is_built_in(policy), False
        # A deciding policy scores with an object that never decides, so its state is no matter.
        self._is_watched &= not isinstance(policy, DecidingPolicy)
        if self._is_watched:
            self._digest = fingerprint(policy)
            with suppress(Exception):  # what cannot be copied can still be warned of
                self._unused = copy.deepcopy(policy)

    def check(self, measured: Sequence[CandidateTable]) -> None:
        """Check that scoring a block has not changed the policy."""
        if not self._is_watched or (
            not self._has_warned and self._digest == fingerprint(self._policy)
        ):
            return
        name = type(self._policy).__name__
        if not self._answers_as_unused(measured):
            raise InputError(
                f"{name} changes its own state as it scores, and its answers change with it, so "
                f"the result would depend on blocks and workers. {_CURE}"
            )
        if not self._has_warned:
            self._has_warned = True
            warn(
                f"{name} changes its own state as it scores. Unless that is only a cache or a log, "
                f"the result depends on blocks and workers. {_CURE}"
            )

    def _answers_as_unused(self, measured: Sequence[CandidateTable]) -> bool:
        """Whether the policy answers as an unused copy does, at the block's last measurement."""
        last = next((each for each in reversed(measured) if len(each.rows)), None)
        if last is None or self._unused is None:
            return True
        terminal = int(last.rows.passes.terminal[last.rows.counts > 0][-1])
        sky = sky_at(last, terminal, np.max(last.sky_of(terminal).t_s))
        unused = copy.deepcopy(self._unused)
        return all(is_same(ask(self._policy, m, sky), ask(unused, m, sky)) for m in METHODS)
