"""Compiled kernels on disk, keyed by their content.

Numba's own cache checks only the date of a kernel's own file, so it can serve an old copy of a
kernel that this one calls. Here a file's name is a digest of all that went into it. A checkout and
an installed copy therefore share their kernels, and processes may write side by side.
"""

import hashlib
import os
import pickle
import sys
import warnings
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from simsat._numba.cache_folder import NO_FOLDER, cache_folder
from simsat.fingerprints import describe

_LANES = "simsat._numba.lanes"
_FAILURES: list[Exception] = []


class KernelCache(caching.NullCache):
    """A file for each signature of one kernel. One that is damaged is compiled again."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._names: dict[Any, str] = {}

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def holds(self, signature: Any) -> bool:
        """Whether there is a file for those argument types."""
        with suppress(*NO_FOLDER):
            return self._path(signature, self._dispatcher.targetctx.codegen()).exists()
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that compiled code needs: the compiler is slow to load
        with suppress(*NO_FOLDER, ImportError, AttributeError):
            stored = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return compiler.CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        # The last are the environments of numba's own functions: unread, and slow to import.
        data = serialize.dumps((*result._reduce()[:-1], ()))
        try:
            _write(self._path(signature, result.codegen), hashlib.sha256(data).digest() + data)
        except NO_FOLDER as error:
            if not _FAILURES:
                _FAILURES.append(error)
                warnings.warn(
                    "The cache of compiled kernels cannot be written, so every run compiles them "
                    "again. Set NUMBA_CACHE_DIR to a folder that you can write.",
                    RuntimeWarning,
                    stacklevel=1,
                )

    def _path(self, signature: Any, codegen: Any) -> Path:
        if signature not in self._names:
            facts = self._code_digest, _toolchain(), codegen.magic_tuple(), _layout(signature)
            function = self._dispatcher.py_func
            digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
            self._names[signature] = f"{function.__module__}.{function.__name__}-{digest}.nbc"
        return cache_folder() / self._names[signature]

    @cached_property
    def _code_digest(self) -> str:
        """Of the kernel, and of the kernels, constants and classes that it refers to."""
        package = self._dispatcher.py_func.__module__.partition(".")[0]

        def is_read(module: str) -> bool:
            # `_toolchain` has the text of `lanes`, whose type gets a new number in each process.
            return module.partition(".")[0] in ("simsat", package) and module != _LANES

        return describe(self._dispatcher, is_read)


def _write(path: Path, data: bytes) -> None:
    draft = path.with_suffix(f".{os.getpid()}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(data)
        # Windows refuses while another process reads the same kernel, which then is there already.
        with suppress(PermissionError):
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@cache
def _toolchain() -> tuple[str, ...]:
    """With the code that shapes kernels, though none refers to it: as the operators of `lanes`."""
    names = "dispatcher.py", "economies.py", "lanes.py"
    shaping = (Path(__file__).with_name(name) for name in names)
    source = "".join(path.read_text(encoding="utf-8") for path in shaping)
    return sys.implementation.cache_tag, numba.__version__, source, str(numba.config.BOUNDSCHECK)


def _layout(kind: Any) -> Any:
    """A signature with its named tuples' fields, whose order the compiled code relies on."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        owner = getattr(kind, "instance_class", tuple)
        names = owner.__module__, owner.__name__, getattr(owner, "_fields", ())
        return names, [_layout(each) for each in kind]
    return str(kind)
