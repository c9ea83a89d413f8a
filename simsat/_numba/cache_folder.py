"""Where compiled kernels are kept."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

NO_FOLDER = OSError, RuntimeError  # the second, if the user has no home folder


def cache_folder() -> Path:
    """Return `NUMBA_CACHE_DIR`, or else the user's cache folder, with a part for simsat."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "simsat"
    return platformdirs.user_cache_path("simsat", appauthor=False) / "kernels"


def is_writable() -> bool:
    """Whether kernels that another process compiles can reach this one."""
    with suppress(*NO_FOLDER):
        cache_folder().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=cache_folder()):
            return True
    return False
