"""Shards on a dask.distributed cluster whose workers all reach the output folder."""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from simsat.engine.execution.shards import Shard
from simsat.engine.execution.workers import packed
from simsat.errors import InputError

CONNECT_S = 10
_WAIT_FOR_WORKERS_S = 60
_POLL_S = 0.25
_CLIENT_LOGS = ("distributed.client", "tornado.application")
# A worker that is leaving the cluster keeps its shard until the block in hand is stored.
_LOCK_WAIT_S = 900.0


@contextmanager
def connect(address: str) -> Iterator[tuple[Any, int]]:
    """A client, and how many shards its cluster can work on at once."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs the `cluster` extra: `pip install 'dask[distributed]'`."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No scheduler answers at {address} ({error}). Check the address."
        ) from None
    with _without_tracebacks(), client:
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_S)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers. Start one.") from None
        yield client, sum(client.nthreads().values())


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one for each attempt to reach a lost scheduler. Our own error says it once."""

    def is_wanted(record: logging.LogRecord) -> bool:
        return not record.exc_info

    loggers = [logging.getLogger(name) for name in _CLIENT_LOGS]
    for logger in loggers:
        logger.addFilter(is_wanted)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_wanted)


def run_on_cluster(shards: list[Shard], client: Any, poll: Callable[[], None]) -> None:
    """If a worker dies, the scheduler gives its shard to another, which resumes it."""
    import distributed

    waiting, pending = shards[::-1], set[Any]()
    try:
        while waiting or pending:
            # Each task carries the satellites, so the scheduler gets only a few ahead of need.
            with _scheduler_needed(client):
                room = 2 * max(sum(client.nthreads().values()), 1)
                while waiting and len(pending) < room:
                    pending.add(client.submit(_run, packed(waiting.pop()), pure=False))
            time.sleep(_POLL_S)
            for future in [each for each in pending if each.done()]:
                if future.status == "error":  # the shard's own error, such as a full disk
                    future.result()
                with _scheduler_needed(client):
                    future.result()
                pending.remove(future)
            poll()
    except distributed.KilledWorker as error:
        raise ChildProcessError(f"Every worker that took one shard died: {error}") from None
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.cancel(list(pending))


@contextmanager
def _scheduler_needed(client: Any) -> Iterator[None]:
    """What dask raises depends on what it was doing when the scheduler went."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise ConnectionError("The scheduler is lost. Start it and its workers again.") from error


def _run(work: bytes) -> None:
    import distributed

    shard, worker = pickle.loads(work), distributed.get_worker()
    if version("simsat") != shard.manifest.simsat_version:
        raise InputError(
            f"A worker has simsat {version('simsat')}. Install {shard.manifest.simsat_version} on "
            "every machine."
        )
    if not shard.store.holds_run():
        raise InputError(
            f"A worker cannot see {shard.store.folder}. Put the output on a file system that all "
            "machines mount at the same path."
        )
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_unwanted() -> None:
        """Dask cannot stop a running task, which would keep its successor out of the shard."""
        if task.state == "cancelled" or worker.status.name.startswith("clos"):
            raise distributed.Reschedule

    shard.run(stop_if_unwanted, _LOCK_WAIT_S)
