"""The rows of `speed.py` that time passes, handover and whole commands."""

import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import peers
import polars as pl
import workloads
from measure import Options, Rounds, Skipped, python, timed
from workloads import DAY_S

import simsat


def passes(options: Options) -> Rounds:
    return _beside_skyfield(options, options.part(100), ["passes"], stride=7)


def starlink(options: Options) -> Rounds:
    if not options.starlink:
        raise Skipped("give --starlink FILE")
    return _beside_skyfield(options, 1, ["passes"], stride=47, elements=options.starlink)


def links(options: Options) -> Rounds:
    return _beside_skyfield(options, options.part(100), workloads.GEOMETRY_TABLES, stride=7)


def beams(options: Options) -> Rounds:
    simsat.run(workloads.beams(2, 30.0))
    return _against_real_time(workloads.beams(options.part(200), 30.0))


def competition(options: Options) -> Rounds:
    simsat.run(workloads.town(2, 10.0))
    return _against_real_time(workloads.town(options.part(1000), 120.0))


def connections(options: Options) -> Rounds:
    """Cars with two connections that must keep off each other's cells, and with one."""
    tables = [*workloads.GEOMETRY_TABLES, "service_spans"]
    one = workloads.cars(options.part(20), 600.0, tables)
    two = one.with_settings({"terminal.connections": 2})
    simsat.run(two)
    while True:
        one_s, two_s = (timed(partial(simsat.run, each)).cpu_s for each in (one, two))
        yield {"× one connection": two_s / one_s, "CPU s for two": two_s}


def service_spans(options: Options) -> Rounds:
    """A car's `service_spans` beside its `links` at every second."""
    omni = {
        "terminal.radio": "handheld",
        "constellation.radio": "set1_leo600_s",
        "channel.frequencies_hz": [2e9],
    }
    drive = partial(simsat.Scenario.from_file, "drive")
    cases = {
        "omni, suburban": drive(omni),
        "omni, dense urban": drive(omni | {"terminal.environment": "dense_urban"}),
        "dish, suburban": drive(workloads.KA_DISH),
    }

    def ratio(scenario: simsat.Scenario, duration_s: float) -> float:
        runs = (
            scenario.with_settings({"simulation.duration_s": duration_s, "output.tables": [table]})
            for table in ("service_spans", "links")
        )
        spans_s, links_s = (timed(partial(simsat.run, each)).cpu_s for each in runs)
        return spans_s / links_s

    for each in cases.values():
        ratio(each, 60.0)
    while True:
        ratios = {f"× for {name}": ratio(c, 14_400 * options.size) for name, c in cases.items()}
        yield {"× the CPU time of links, at most": max(ratios.values()), **ratios}


def environment(options: Options) -> Rounds:
    """One terminal's episodes of 600 steps, with their resets."""
    if not find_spec("gymnasium"):
        raise Skipped('install the "rl" extra')
    env, count = simsat.rl.HandoverEnv(workloads.town(1, DAY_S), episode_s=600), options.part(5)

    def episodes(count: int) -> None:
        for seed in range(count):
            env.reset(seed=seed)
            for step in range(600):
                env.step(int(step % 10 == 0))

    episodes(1)
    while True:
        rate = 600 * count / timed(lambda: episodes(count)).wall_s
        yield {"steps/s": rate, "ms for a reset": 1e3 * timed(env.reset).wall_s}


def first_run(options: Options) -> Rounds:
    """`simsat run drive` with an empty cache of kernels, and then with that cache."""

    def drive_s(cache: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            command = "-m", "simsat", "run", "drive", "--out", folder
            return python(*command, NUMBA_CACHE_DIR=cache).wall_s

    while True:
        with tempfile.TemporaryDirectory() as cache:
            first_s, warm_s = drive_s(cache), drive_s(cache)
        yield {
            "× a warm run": first_s / warm_s,
            "s for the first run": first_s,
            "s for a warm run": warm_s,
            "s for --help": python("-m", "simsat", "--help").wall_s,
        }


def _against_real_time(scenario: simsat.Scenario) -> Rounds:
    while True:
        wall_s = timed(lambda: simsat.run(scenario)).wall_s
        yield {"× real time": scenario.simulation.duration_s / wall_s}


def _beside_skyfield(
    options: Options,
    sites: int,
    tables: list[str],
    stride: int,
    elements: Path | None = None,
) -> Rounds:
    """Times are for a day, all sites and all satellites.

    Skyfield shares nothing between sites or satellites, so it does one site and every `stride`-th
    satellite.
    """
    small = simsat.run(workloads.geometry(sites, 60.0, tables, elements))
    site, duration_s = small.terminals.row(0, named=True), options.size * DAY_S
    scenario = small.scenario.with_settings({"simulation.duration_s": duration_s})
    shared = small.satellites["satellite"].gather_every(stride).to_list()

    def rises() -> int:
        with tempfile.TemporaryDirectory() as folder:
            found = simsat.run(scenario, folder if "links" in tables else None).passes
            risen = ~pl.col("cut_by_start") & pl.col("satellite").is_in(shared)
            return len(found.filter(risen, terminal=site["terminal"]).collect())

    assert small.start is not None
    place = site["latitude_deg"], site["longitude_deg"]
    theirs = peers.rises(small.start, *place, elements, stride)
    while True:
        ours, peer = timed(rises), timed(theirs)
        ours_s = ours.wall_s * DAY_S / duration_s
        peer_s = peer.wall_s * sites * len(small.satellites) / len(shared)
        figures = {"× Skyfield": peer_s / ours_s, "s": ours_s, "s by Skyfield": peer_s}
        counts = {"rises that both looked for": ours.result, "rises by Skyfield": peer.result}
        yield figures | (counts if duration_s == DAY_S else {})
