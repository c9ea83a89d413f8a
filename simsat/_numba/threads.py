"""How work is spread over cores.

Kernels are serial and release the GIL; `thread_map` runs them side by side. That compiles several
times faster than numba's own parallel loops, and spreads the numpy work between kernels too.
"""

import ctypes
import functools
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from simsat.array_types import Ints

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_THREAD_NAME = "simsat-kernel"
_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3  # glibc's numbers for `mallopt`

BATCH_BYTES = 1 << 25
"""About what the working arrays of one batch take: enough to dwarf Python, and no burden."""

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11's own has one lock for all instances, so that threads would take turns."""

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


def thread_count() -> int:
    """Threads to use: `SIMSAT_THREADS`, or else every core that this process may run on."""
    setting = os.environ.get("SIMSAT_THREADS", "")
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)


@cache
def _reuse_freed_memory() -> None:
    """Keep working arrays from going back to the system, and being paged in again, each batch.

    Each thread then keeps two batches of free memory, even when results have filled the rest of its
    heap. This overrides the `MALLOC_TRIM_THRESHOLD_` that Dask gives its workers, with which a run
    takes a third longer.
    """
    is_tuned = "glibc.malloc" in os.environ.get("GLIBC_TUNABLES", "")
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" and not is_tuned:
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, BATCH_BYTES)
        mallopt(_TRIM_THRESHOLD, 2 * BATCH_BYTES)
        mallopt(_TOP_PAD, 2 * BATCH_BYTES)


def thread_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """`function` of each item, in order, on all cores. A nested call runs serially."""
    _reuse_freed_memory()
    work = list(items)
    threads = thread_count()
    nested = threading.current_thread().name.startswith(_THREAD_NAME)
    if nested or threads == 1 or len(work) < 2:
        return [function(item) for item in work]
    return list(_pool(os.getpid(), threads).map(function, work))


def chunks(count: int, size: int) -> list[slice]:
    """Slices of at most `size` that cover `range(count)`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def batch_size(item_bytes: float, in_cache: bool = False) -> int:
    """How many items to work on at once, if each needs about that much working memory.

    A batch that is passed over several times is quicker `in_cache`, and so is made smaller.
    """
    return max(int(BATCH_BYTES / (item_bytes * (16 if in_cache else 1))), 1)


def batches(count: int, item_bytes: float, in_cache: bool = False) -> list[slice]:
    """`chunks` of `batch_size` items. No result may depend on them."""
    return chunks(count, batch_size(item_bytes, in_cache))


def expanded(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts` rows of each item: each row's item, and its place among that item's rows."""
    item = np.repeat(np.arange(len(counts)), counts)
    return item, np.arange(len(item)) - (counts.cumsum() - counts)[item]
