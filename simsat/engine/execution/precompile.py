"""Compiling the kernels that a scenario needs, on all cores, before it runs.

`kernels.json` lists the signatures that each feature of a scenario is sure to call. It is recorded
from real runs, and a test fails when it differs from them. It can only save time: a kernel that it
lacks is compiled at its first call.
"""

import json
import multiprocessing
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from simsat._numba.cache_folder import is_writable
from simsat._numba.compiler import IS_STOCK
from simsat._numba.signatures import Signature
from simsat._numba.threads import thread_count
from simsat.antennas.dish import Dish
from simsat.engine.execution.progress import progress_bar
from simsat.engine.execution.workers import run_on_workers
from simsat.link.presets import SATELLITE_PRESETS, TERMINAL_PRESETS
from simsat.scenario.checks.carriers import equipped
from simsat.scenario.constellations import ConstellationSection
from simsat.scenario.equipment import preset_names
from simsat.scenario.scenario import Scenario
from simsat.scenario.terminals import TerminalSection

LIST_PATH = Path(__file__).with_name("kernels.json")
# A worker takes as long to start as three kernels take to compile, and needs 400 MB.
_KERNELS_PER_WORKER = 3
_MOST_WORKERS = 8
_PASS_S = 300.0  # a longer run is likely to have handovers


def run_features(scenario: Scenario) -> set[str]:
    """The features of a run of the scenario."""
    tables, channel = set(scenario.output.tables), scenario.channel
    is_fine = channel.burst is not None or scenario.simulation.step_s % 1.0 != 0.0
    features = {"passes"} | ({"handover"} if tables - {"passes"} else set())
    features |= {"kepler" for each in scenario.constellation if each.kind != "file"}
    is_ideal = not scenario.handover.has_preset and scenario.handover.preparation_s is None
    if {"kepler", "handover"} <= features and is_ideal and scenario.simulation.duration_s > _PASS_S:
        features.add("ideal_handovers")
    if tables & {"links", "paths", "service_spans"}:
        features |= {"samples", "paths_table"} if "paths" in tables else {"samples"}
        if channel.model != "none":
            features |= channel_features(scenario, "paths" in tables, is_fine)
    # A terminal's dish weighs each ray, so the mean gain needs them even without `paths`.
    if tables & {"links", "service_spans"} and channel.model == "stochastic":
        terminals = equipped(scenario)[len(scenario.constellation) :]
        features |= {"dish_gain"} if _has_dish(terminals) else set()
    return features


def channel_features(scenario: Scenario, has_paths: bool, is_fine: bool) -> set[str]:
    """The features of a scenario's channel. `is_fine` means samples between whole seconds."""
    channel = scenario.channel
    has_rays = has_paths and channel.has_multipath
    features = {
        "fields": channel.model == "stochastic" and channel.parameters != "p681",
        "blockage": channel.model == "stochastic" and channel.state == "auto",
        "paths": has_paths,
        "interpolation": has_rays and is_fine,
        "clusters": has_rays and channel.model == "stochastic",
        "dish": has_rays and channel.model == "stochastic" and _has_dish(equipped(scenario)),
    }
    return {name for name, is_used in features.items() if is_used}


def precompile(features: set[str]) -> None:
    """Compile what those features lack, in workers, or else leave it to each first call."""
    is_main = multiprocessing.current_process().name == "MainProcess"
    if IS_STOCK or thread_count() < 2 or not is_main or getattr(sys, "frozen", False):
        return
    missing = _missing(frozenset(features))
    workers = min(thread_count(), len(missing) // _KERNELS_PER_WORKER, _MOST_WORKERS)
    if workers > 1 and is_writable():
        total = sum(each.size for each in missing)
        with progress_bar("Compiling, the first time only") as progress, suppress(OSError):

            def poll() -> None:
                progress(sum(each.size for each in missing if not each.is_missing()), total)

            run_on_workers(missing, workers, poll)
    missing.clear()


@cache
def _missing(features: frozenset[str]) -> list[Signature]:
    """The largest first, so that the workers end together."""
    entries = json.loads(LIST_PATH.read_text(encoding="utf-8"))
    needed = (Signature(name, types) for name, users, types in entries if features & set(users))
    return sorted(filter(Signature.is_missing, needed), key=lambda each: -each.size)


def _has_dish(sections: Iterable[ConstellationSection | TerminalSection]) -> bool:
    presets = SATELLITE_PRESETS | TERMINAL_PRESETS
    for section in sections:
        if section.antenna is not None:
            if section.antenna.kind == "dish":
                return True
        else:
            found = (presets.get(name) for name in preset_names(section.radio))
            if any(each and isinstance(each.antenna, Dish) for each in found):
                return True
    return False
