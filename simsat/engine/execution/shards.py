"""A shard as a piece of work that any process can do."""

import pickle
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise

import cloudpickle

from simsat._numba.threads import thread_count
from simsat.engine.decide import Block, Duties, Group
from simsat.engine.decisions import Decisions
from simsat.engine.execution.checkpoint import Unreadable
from simsat.engine.sample import Sampler
from simsat.errors import InputError, warn
from simsat.handover.policies import Policy
from simsat.link.network import connections_of
from simsat.results.manifest import Manifest
from simsat.results.stores import Store
from simsat.scenario.setup import Setup

# A worker that was just stopped may take a moment to let go.
_LOCK_WAIT_S = 10.0


@dataclass(frozen=True)
class Shard:
    """A group of terminals with all that their run needs, so that a worker reads no input file.

    `first_place` is that of its first connection among those that were `decided` together.
    """

    setup: Setup
    manifest: Manifest
    index: int
    store: Store
    decided: Decisions | None = None
    first_place: int = 0

    def run(
        self, on_block: Callable[[], None] = lambda: None, lock_wait_s: float = _LOCK_WAIT_S
    ) -> None:
        """Do the blocks that are not yet stored. After a crash it can simply be run again.

        While one block is decided, which is mostly Python, a second thread samples and stores the
        block before, which is mostly kernels and the disk.
        """
        sampler, store, last = Sampler(self.setup), self.store, self.manifest.block_count - 1
        storing: Future[None] | None = None
        number = 0

        def write(number: int, block: Block) -> None:
            part, span_s, tables = (number, self.index), (block.start_s, block.end_s), {}
            if not store.holds(part, self.manifest.tables):  # it may, when a run is repaired
                tables = sampler.tables(
                    block, self.decided.loads(*span_s) if self.decided else None
                )
            store.write_part(part, tables, block.state)

        def hand_over(block: Block) -> None:
            nonlocal storing, number
            if storing:
                storing.result()
                on_block()
            if thread_count() > 1 and number < last:
                storing = writer.submit(write, number, block)
            else:
                write(number, block)
                on_block()
            number += 1

        with store.lock(f"{self.index:05d}", lock_wait_s), ThreadPoolExecutor(1) as writer:
            try:
                group = self._group(hand_over)
            except Unreadable as error:
                warn(f"A checkpoint cannot be read ({error}), so its shard starts again.")
                store.rewind(self.index)
                group = self._group(hand_over)
            number = store.blocks_done(self.index)
            group.run()

    def _group(self, hand_over: Callable[[Block], None]) -> Group:
        """The shard's terminals, as they stand after the last block that is stored."""
        manifest, done = self.manifest, self.store.blocks_done(self.index)
        own = range(self.first_place, self.first_place + len(connections_of(self.setup.terminals)))
        needs_service = manifest.tables != ["passes"]
        duties = Duties(
            decides=needs_service and not self.decided,
            tracks_passes="passes" in manifest.tables,
            saves_state=self.store.can_resume,
            replay=partial(self.decided.events, own) if self.decided and needs_service else None,
        )
        edges_s = map(manifest.block_start_s, range(done, manifest.block_count + 1))
        state = self.store.read_state(self.index) if done else None
        return Group(self.setup, edges_s, manifest.block_s, duties, hand_over, state)


def require_portable(policy: Policy) -> None:
    try:
        cloudpickle.dumps(policy)
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(
            f"The policy cannot be sent to a worker ({error}). Keep open files and the like "
            "out of it, or run without workers."
        ) from error


def split(setup: Setup, manifest: Manifest, store: Store, decided: Decisions | None) -> list[Shard]:
    """The shards that are not yet finished."""
    places = [0, *accumulate(1 + len(each.others) for each in setup.terminals)]
    return [
        Shard(
            replace(setup, terminals=setup.terminals[first:last]),
            manifest,
            index,
            store,
            decided,
            places[first],
        )
        for index, (first, last) in enumerate(pairwise(manifest.shards))
        if store.blocks_done(index) < manifest.block_count
    ]
