"""How kernels are compiled.

`dispatcher`, `economies` and `kernel_cache` use numba's internals, so they serve only the versions
that they were tested with. On any other, stock numba compiles the same kernels, more slowly.
"""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from simsat._numba.cache_folder import NO_FOLDER, cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])

_TESTED = (0, 61), (0, 68)
_VERSION = tuple(map(int, re.findall(r"\d+", numba.__version__)[:2]))
IS_STOCK = os.environ.get("SIMSAT_STOCK_NUMBA") == "1" or not _TESTED[0] <= _VERSION <= _TESTED[1]


def _compile(function: _Function, **options: Any) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    if IS_STOCK:
        return cast(_Function, _stock(function, {"nogil": True, "error_model": "numpy"} | options))
    from simsat._numba.dispatcher import Kernel

    usual = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, Kernel(function, targetoptions=usual | options))


def _stock(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    users_folder = numba.config.CACHE_DIR
    try:
        with suppress(*NO_FOLDER):
            numba.config.CACHE_DIR = _stock_folder()
            return numba.njit(function, cache=True, **options)
        return numba.njit(function, **options)
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _stock_folder() -> str:
    """numba checks only a kernel's own file, and not those of the kernels that it calls."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return str(cache_folder() / f"stock-{digest.hexdigest()[:16]}")


def kernel(function: _Function) -> _Function:
    """Compile with strict IEEE arithmetic, cached on disk."""
    return _compile(function, fastmath=False)


def brief_kernel(function: _Function) -> _Function:
    """A `kernel` that keeps the GIL. For a call of microseconds, getting it back costs more."""
    return _compile(function, fastmath=False, nogil=False)


def inline_kernel(function: _Function) -> _Function:
    """A `kernel` that is always inlined, since a loop with a call in it cannot vectorise."""
    return _compile(function, fastmath=False, forceinline=True)


def leaf_kernel(function: _Function) -> _Function:
    """A `kernel` that makes no array, and so need not count references to those that it gets."""
    return _compile(function, fastmath=False, _nrt=False)


def vector_kernel(function: _Function) -> _Function:
    """Compile with fused and reordered arithmetic, so that sums vectorise.

    Rounding then depends on an element's place in a loop. Vectorise only along an axis of fixed
    length (rays, sinusoids), never along time, or the block size would change the last bit.
    And let no other kernel call this one: each caller holds a copy that is reordered anew, and
    which copy runs depends on what was compiled and what came from the cache.
    """
    return _compile(function, fastmath={"contract", "reassoc", "nsz", "arcp", "nnan", "ninf"})
