"""How much memory is free, and the refusal of a result that cannot fit in it."""

import math
from pathlib import Path

import psutil

from simsat.errors import InputError

# Asking the system takes longer than making a result this small.
ALWAYS_FITS_BYTES = 1 << 24


def free_memory_bytes() -> float:
    """What the system, any container and this process's own limits leave."""
    limits = [psutil.virtual_memory().available]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdigit():
        limits.append(int(limit))
    if psutil.LINUX:
        process = psutil.Process()
        used = process.memory_info()
        for kind, used_bytes in ((psutil.RLIMIT_DATA, used.data), (psutil.RLIMIT_AS, used.vms)):
            if (most := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                limits.append(max(most - used_bytes, 0))
    return float(min(limits))


def require_free_memory(what: str, size_bytes: float, cure: str) -> None:
    """Raise an `InputError` that gives the size, unless that much memory is free."""
    if size_bytes > ALWAYS_FITS_BYTES and size_bytes > (free := free_memory_bytes()):
        raise InputError(
            f"{what} would take about {size_text(size_bytes)}, and the free memory is "
            f"{size_text(free)}. {cure}."
        )


def size_text(size_bytes: float) -> str:
    power = min(int(math.log10(max(size_bytes, 1.0)) // 3), 5)
    return f"{size_bytes / 1000**power:,.1f} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"
