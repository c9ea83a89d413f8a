"""Running a scenario from start to end, or from where it stopped."""

import secrets
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from simsat.engine.decisions import Decisions, decide_together
from simsat.engine.execution import dask_cluster
from simsat.engine.execution.crowds import require_room_early
from simsat.engine.execution.identity import STEERED, fingerprint, first_change
from simsat.engine.execution.planning import (
    Estimate,
    decision_block_s,
    estimate,
    require_memory,
    require_room,
    shard_bounds,
    warn_of_small_blocks,
)
from simsat.engine.execution.precompile import precompile, run_features
from simsat.engine.execution.shards import Shard, require_portable, split
from simsat.engine.execution.workers import run_on_workers
from simsat.engine.gain_check import excess_gain_note
from simsat.engine.records import static_tables
from simsat.errors import InputError, warn
from simsat.handover.policies import Policy
from simsat.handover.policy_checks import is_built_in
from simsat.results.forks import require_unforked
from simsat.results.manifest import Manifest
from simsat.results.run import Run
from simsat.results.stores import STATIC_TABLES, FolderStore, MemoryStore, Store
from simsat.scenario.handover_section import POLICIES
from simsat.scenario.scenario import Scenario, as_scenario
from simsat.scenario.setup import Setup, set_up

Progress = Callable[[int, int], None]


def run(
    scenario: Scenario | str | Path,
    out: str | Path | None = None,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    resume: bool = False,
    policy: Policy | None = None,
    progress: Progress | None = None,
) -> Run:
    """Simulate a scenario, and return its results.

    Args:
        scenario: A `Scenario`, the path of a TOML file, or the name of a bundled scenario.
        out: The folder for the results. With None, they stay in memory.
        workers: The number of local processes that share the terminals.
        scheduler: The address of a Dask scheduler, whose workers then share the terminals.
        resume: Finish the run in `out`, and compute again any part that is damaged.
        policy: A handover policy that replaces the scenario's.
        progress: Called with the number of parts done and their total.

    Examples:
        >>> import simsat
        >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 10})
        >>> simsat.run(scenario).links.select("t_s", "snr_db").collect().shape  # two carriers
        (20, 2)
    """
    scenario = as_scenario(scenario)
    job = Job(scenario, out, workers=workers, scheduler=scheduler, resume=resume, policy=policy)
    return job.run(progress or (lambda done, total: None))


class Job:
    """A run that has been checked and sized, and has not yet touched the disk.

    `decided` is the setup and the events of a `Simulation`, which are only to be sampled.
    """

    def __init__(
        self,
        scenario: Scenario,
        out: str | Path | None,
        *,
        workers: int = 1,
        scheduler: str | None = None,
        resume: bool = False,
        policy: Policy | None = None,
        decided: tuple[Setup, Decisions] | None = None,
    ) -> None:
        if not isinstance(workers, int | np.integer) or workers < 1:
            raise InputError(f"workers is {workers!r}. Give a whole number, 1 or more.")
        if scheduler and workers > 1:
            raise InputError(
                "A cluster has its own workers. Give workers or a scheduler, not both."
            )
        if out is None and (resume or scheduler):
            raise InputError(
                f"{'Resuming' if resume else 'A cluster'} needs an output folder: give `out`."
            )
        require_unforked()
        self._workers, self._scheduler, self._resume = int(workers), scheduler, resume
        self._folder = None if out is None else FolderStore(Path(out))
        self._check_folder()
        if not (decided or (self._folder and self._folder.holds_run())):
            require_room_early(scenario, policy, self._folder.folder if self._folder else None)
        if not scheduler:
            precompile(run_features(scenario))
        self._setup = decided[0] if decided else set_up(scenario, policy)
        self._decided = decided[1] if decided else None
        self._has_own_policy = policy is not None or scenario.handover.policy not in POLICIES
        if decided:
            procedure = decided[0].procedure
            self._has_own_policy = bool(procedure.decision_period_s) or not is_built_in(
                procedure.policy
            )
        self.estimate: Estimate = estimate(self._setup)
        folder, share_left = self._folder, 1.0
        if folder and folder.holds_run():
            done, total = _parts_done(self._manifest(1, folder), folder)
            share_left = 1.0 - done / total
        require_room(self._setup, self.estimate, folder.folder if folder else None, share_left)
        if folder:
            warn_of_small_blocks(self._setup, self.estimate)
        if not scheduler:
            require_memory(self.estimate, min(self._workers, len(self._setup.terminals)))

    def run(self, progress: Progress) -> Run:
        if self._folder is not None:
            return self._run_into(self._folder, progress)
        if min(self._workers, len(self._setup.terminals)) == 1:
            store = MemoryStore()
            return Run(self._simulate(store, progress), store)
        with tempfile.TemporaryDirectory(prefix="simsat-") as scratch:
            folder = FolderStore(Path(scratch))
            manifest = self._simulate(folder, progress)
            return Run(manifest, _loaded(folder, manifest))

    def _run_into(self, folder: FolderStore, progress: Progress) -> Run:
        if not (folder.holds_run() and _is_finished(manifest := self._manifest(1, folder), folder)):
            manifest = self._simulate(folder, progress)
            folder.tidy()
        return Run(manifest, folder)

    def _check_folder(self) -> None:
        folder = self._folder
        if folder is None or folder.is_vacant() or (self._resume and folder.holds_run()):
            return
        try:
            cure = "" if Manifest.read(folder.folder).complete else ", or finish it with --resume"
        except InputError:
            what = "is not an empty folder" + (" and holds no run" if self._resume else "")
            raise InputError(f"{folder.folder} {what}. Choose a new or an empty one.") from None
        raise InputError(f"{folder.folder} already holds a run. Choose another folder{cure}.")

    def _simulate(self, store: Store, progress: Progress) -> Manifest:
        with ExitStack() as stack:
            client, workers = None, self._workers
            if self._scheduler:
                client, workers = stack.enter_context(dask_cluster.connect(self._scheduler))
            if client is not None or workers > 1:
                require_portable(self._setup.procedure.policy)
            stack.enter_context(store.lock("run"))
            self._check_folder()  # another process may have come and gone meanwhile
            manifest = self._manifest(workers, store)
            store.belong_to(manifest.run_id)
            if _is_finished(manifest, store):
                return manifest
            for name, frame in static_tables(self._setup).items():
                store.write_static(name, frame)
            store.rewind_damaged(manifest)
            manifest = replace(manifest, complete=False)
            store.write_manifest(manifest)

            decided, progress = self._decide(manifest, store, progress)

            def poll() -> None:
                progress(*_parts_done(manifest, store))

            poll()
            shards = split(self._setup, manifest, store, decided)
            if client is not None:
                dask_cluster.run_on_cluster(shards, client, poll)
            elif min(workers, len(shards)) > 1:
                run_on_workers(shards, min(workers, len(shards)), poll)
            else:
                _run_here(shards, progress, *_parts_done(manifest, store))
            manifest = replace(manifest, complete=True)
            note = excess_gain_note(Run(manifest, store), self._has_own_policy)
            if note and note not in manifest.notes:
                manifest = replace(manifest, notes=[*manifest.notes, note])
            store.write_manifest(manifest)
            if note:
                warn(note)
            return manifest

    def _decide(
        self, manifest: Manifest, store: Store, progress: Progress
    ) -> tuple[Decisions | None, Progress]:
        """The events of terminals that compete, and a `progress` that counts their blocks too."""
        setup, period_s = self._setup, self._setup.procedure.decision_period_s
        has_limits = any(section.capacity for section in setup.scenario.constellation)
        if self._decided or not (has_limits or period_s) or manifest.tables == ["passes"]:
            return self._decided, progress
        parts_done, parts = _parts_done(manifest, store)
        decided = decide_together(
            setup,
            decision_block_s(setup, period_s),
            store.scratch("decided"),
            lambda done, total: progress(parts_done + done, parts + total),
        )
        blocks = len(decided.edges_s) - 1
        return decided, lambda done, total: progress(done + blocks, total + blocks)

    @cached_property
    def _policy(self) -> str | None:
        if self._decided:
            return STEERED
        if not self._has_own_policy:
            return None
        return fingerprint(self._setup.procedure.policy) if self._folder else "in memory"

    def _manifest(self, workers: int, store: Store) -> Manifest:
        """The stored manifest, if this resumes the same run, or else a new one."""
        setup = self._setup
        fresh = Manifest(
            simsat_version=version("simsat"),
            scenario=setup.scenario.to_dict(),
            inputs=setup.inputs,
            policy=self._policy,
            tables=list(self.estimate.rows),
            block_s=self.estimate.block_s,
            shards=shard_bounds(len(setup.terminals), workers, self.estimate.shard_terminals),
            notes=list(setup.notes),
            readings=[str(reading) for reading in setup.readings],
        )
        if not (isinstance(store, FolderStore) and store.holds_run()):
            # Nothing in a manifest tells two steered runs apart.
            run_id = secrets.token_hex(8) if self._decided else fresh.checksum()
            return replace(fresh, run_id=run_id)
        stored = Manifest.read(store.folder)
        if change := first_change(stored, fresh):
            raise InputError(
                f"The run in {store.folder} cannot be resumed: {change}. "
                "Change it back, or start anew in another folder."
            )
        return replace(stored, scenario=fresh.scenario, inputs=fresh.inputs)  # files may have moved


def _is_finished(manifest: Manifest, store: Store) -> bool:
    return manifest.complete and isinstance(store, FolderStore) and store.is_undamaged(manifest)


def _run_here(shards: list[Shard], progress: Progress, done: int, total: int) -> None:
    def count() -> None:
        nonlocal done
        done += 1
        progress(done, total)

    for shard in shards:
        shard.run(count)


def _parts_done(manifest: Manifest, store: Store) -> tuple[int, int]:
    total = manifest.block_count * manifest.shard_count
    if manifest.complete:
        return total, total
    return min(sum(map(store.blocks_done, range(manifest.shard_count))), total), total


def _loaded(folder: FolderStore, manifest: Manifest) -> MemoryStore:
    store = MemoryStore()
    for name in STATIC_TABLES:
        store.write_static(name, folder.read_static(name))
    for block in range(manifest.block_count):
        for part in ((block, shard) for shard in range(manifest.shard_count)):
            store.write_part(
                part, {table: folder.scan(table, [part]).collect() for table in manifest.tables}
            )
    return store
