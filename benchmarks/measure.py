"""Timing of functions and of whole commands."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from simsat._numba.threads import thread_count

# A child's peak memory starts at its parent's, so a small process starts the one that is measured.
_LAUNCHER = """
import resource, subprocess, sys, time
began_s = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began_s, used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    result: Any


# A row sets itself up, and then yields each round's figures by their units.
Rounds = Generator[dict[str, float], None, None]


class Options(NamedTuple):
    """What the command line tells a row."""

    size: float
    starlink: Path | None
    openntn: Path | None

    def part(self, count: int) -> int:
        """`size` times as many, and at least one."""
        return max(round(count * self.size), 1)


class Skipped(Exception):
    """A row lacks something that is optional."""


def timed(work: Callable[[], object]) -> Cost:
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    result = work()
    return Cost(time.perf_counter() - wall_s, time.process_time() - cpu_s, result)


def python(*arguments: object, **environment: str) -> Cost:
    """A new interpreter's cost. The result is its peak resident memory in MB."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise SystemExit(f"{arguments} failed:\n{done.stderr}")
    wall_s, cpu_s, peak = map(float, done.stdout.split())
    return Cost(wall_s, cpu_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def spread(figures: Sequence[float]) -> str:
    """The median, and the range in brackets."""
    low, middle, high = (
        f"{x:,.0f}" if abs(x) >= 100 else f"{x:#.3g}"
        for x in (min(figures), statistics.median(figures), max(figures))
    )
    return middle if low == high else f"{middle} ({low} to {high})"


def machine() -> str:
    return (
        f"{platform.machine()}, {thread_count()} threads, Python {platform.python_version()}, "
        f"load {os.getloadavg()[0]:.1f}"
    )


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
