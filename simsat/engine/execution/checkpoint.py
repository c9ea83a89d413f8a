"""What a group carries from one block to the next, as bytes for a later process."""

import io
import pickle
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from simsat.fingerprints import describe
from simsat.handover.candidate_table import Pass
from simsat.handover.connections import ConnectionProcess
from simsat.handover.deciding import DecidingPolicy
from simsat.handover.policies import Policy
from simsat.handover.procedure import Procedure
from simsat.handover.terminal_process import TerminalProcess
from simsat.handover.terminal_state import Event, PreparedCell, Sighting
from simsat.handover.trackers import MeasurementTracker, OpenPasses, PassTracker
from simsat.handover.turning import Aim
from simsat.orbits.passes import Passes

_ARRAY_NAMES = dict.fromkeys(
    ("numpy", "numpy._core.multiarray", "numpy._core.numeric"),
    frozenset({"_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar"}),
)
_OWN = (
    Aim,
    ConnectionProcess,
    Event,
    MeasurementTracker,
    OpenPasses,
    Pass,
    Passes,
    PassTracker,
    PreparedCell,
    Sighting,
    TerminalProcess,
)
_OWN_NAMES = {
    a.__module__: {b.__name__ for b in _OWN if b.__module__ == a.__module__} for a in _OWN
}
_PLAIN_NAMES = {
    "builtins": {"bool", "complex", "dict", "float", "frozenset", "int", "list", "set", "str"},
    "collections": {"Counter", "OrderedDict", "defaultdict", "deque"},
    "random": {"Random"},
    "numpy.random._pickle": {"__bit_generator_ctor", "__generator_ctor", "__randomstate_ctor"},
    "numpy.random.bit_generator": {"SeedSequence", "__pyx_unpickle_SeedSequence"},
    "numpy.random._pcg64": {"PCG64", "PCG64DXSM"},
    "numpy.random._mt19937": {"MT19937"},
}


class Unreadable(Exception):
    """The checkpoint is of no use, so its group must start again."""


class Carried(NamedTuple):
    """`members` has the places of each batch of like terminals, and `passes` its open passes.

    Each of `trackers` measures a part of a batch: that batch's index, and the part's start and
    stop. The next two lists have an item for each terminal, but only a group that decides has
    processes.

    Where terminals compete, `held` has their places in cells, and `memory` their policy's state.
    """

    members: list[list[int]]
    passes: list[PassTracker]
    trackers: list[tuple[int, int, int, MeasurementTracker]]
    processes: list[TerminalProcess]
    last_events: list[Event]
    held: Sequence[tuple[int, int]] = ()
    memory: bytes = b""


class _Writer(pickle.Pickler):
    def __init__(self, file: io.BytesIO, procedures: Sequence[Procedure]) -> None:
        super().__init__(file)
        self._numbers = {id(each): k for k, each in enumerate(procedures)}

    def persistent_id(self, item: Any) -> int | None:
        """A procedure holds the user's code, and comes from the scenario again."""
        return self._numbers[id(item)] if isinstance(item, Procedure) else None


class _Reader(pickle.Unpickler):
    """A folder may come from anyone, so only arrays and each module's `allowed` names are built."""

    def __init__(
        self,
        state: bytes,
        allowed: Mapping[str, Collection[str]],
        refusal: str,
        procedures: Sequence[Procedure] = (),
    ) -> None:
        super().__init__(io.BytesIO(state))
        self._allowed, self._refusal = {**_ARRAY_NAMES, **allowed}, refusal
        self._procedures = procedures

    def persistent_load(self, number: Any) -> Procedure:
        return self._procedures[number]

    def find_class(self, module: str, name: str) -> Any:
        if name not in self._allowed.get(module, ()):
            raise pickle.UnpicklingError(self._refusal.format(f"{module}.{name}"))
        return super().find_class(module, name)


def save(carried: Carried, procedures: Sequence[Procedure]) -> bytes:
    buffer = io.BytesIO()
    _Writer(buffer, procedures).dump(tuple(carried))
    return buffer.getvalue()


def restore(state: bytes, procedures: Sequence[Procedure]) -> Carried:
    try:
        return Carried(
            *_Reader(state, _OWN_NAMES, "{} is no part of a checkpoint", procedures).load()
        )
    except Exception as error:  # a spoilt pickle may raise anything
        raise Unreadable(str(error)) from error


def save_policy(policy: DecidingPolicy, unused: Policy) -> bytes:
    """Pickle the attributes that differ from those of the policy before the run."""

    def is_new(name: str, value: Any) -> bool:
        digests = (describe(each, lambda _: False) for each in (value, vars(unused).get(name)))
        return name not in vars(unused) or len(set(digests)) > 1

    try:
        changed = {name: value for name, value in vars(policy).items() if is_new(name, value)}
        return pickle.dumps((list(vars(policy)), changed))
    except Exception:  # it spoils only a resume, which then decides from the start
        return b""


def restore_policy(policy: DecidingPolicy, state: bytes) -> None:
    """Restore saved attributes into an unused copy of the policy."""
    try:
        names, changed = _Reader(state, _PLAIN_NAMES, "the policy's state holds a {}").load()
        attributes = {
            name: changed[name] if name in changed else vars(policy)[name] for name in names
        }
    except Exception as error:
        raise Unreadable(str(error) if state else "the policy's state cannot be stored") from error
    vars(policy).clear()
    vars(policy).update(attributes)
