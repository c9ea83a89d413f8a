"""Satellite-to-ground radio links: orbits, handover and a spatially consistent channel."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simsat.analysis.estimate import estimate_lsp
    from simsat.analysis.fitting.fitter import fit_lsp
    from simsat.analysis.statistics.run_statistics import Statistics, statistics
    from simsat.channel.cir import Cir
    from simsat.channel.matrix import ChannelMatrix
    from simsat.channel.parameters.parameter_table import ParameterTable
    from simsat.engine.link_level.random_drops import Drops, drops
    from simsat.engine.link_level.user_channel import Channel
    from simsat.engine.runner import run
    from simsat.engine.simulation import Simulation
    from simsat.errors import InputError, SimsatWarning
    from simsat.handover.deciding import Candidates, DecidingPolicy
    from simsat.handover.policies import Policy
    from simsat.handover.sky import Sky
    from simsat.places.map import Map
    from simsat.results.export.exporter import export
    from simsat.results.run import Run, open_run
    from simsat.scenario.scenario import Scenario
    from simsat.studies.compare import compare
    from simsat.studies.coverage import coverage

__all__ = [
    "Candidates",
    "Channel",
    "ChannelMatrix",
    "Cir",
    "DecidingPolicy",
    "Drops",
    "InputError",
    "Map",
    "ParameterTable",
    "Policy",
    "Run",
    "Scenario",
    "SimsatWarning",
    "Simulation",
    "Sky",
    "Statistics",
    "compare",
    "coverage",
    "drops",
    "estimate_lsp",
    "export",
    "fit_lsp",
    "open_run",
    "run",
    "statistics",
]

# Each name is imported when it is first used, so that `simsat --help` loads none of them.
_HOMES = {
    "Candidates": "handover.deciding",
    "Channel": "engine.link_level.user_channel",
    "ChannelMatrix": "channel.matrix",
    "Cir": "channel.cir",
    "Drops": "engine.link_level.random_drops",
    "DecidingPolicy": "handover.deciding",
    "InputError": "errors",
    "Map": "places.map",
    "ParameterTable": "channel.parameters.parameter_table",
    "Policy": "handover.policies",
    "Run": "results.run",
    "Scenario": "scenario.scenario",
    "SimsatWarning": "errors",
    "Simulation": "engine.simulation",
    "Sky": "handover.sky",
    "Statistics": "analysis.statistics.run_statistics",
    "compare": "studies.compare",
    "coverage": "studies.coverage",
    "drops": "engine.link_level.random_drops",
    "estimate_lsp": "analysis.estimate",
    "export": "results.export.exporter",
    "fit_lsp": "analysis.fitting.fitter",
    "open_run": "results.run",
    "run": "engine.runner",
    "statistics": "analysis.statistics.run_statistics",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("simsat")
    if name in ("rl", "sections"):
        return import_module(f"simsat.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'simsat' has no attribute {name!r}")
    return getattr(import_module(f"simsat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
