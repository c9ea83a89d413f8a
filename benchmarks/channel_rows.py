"""The rows of `speed.py` that time the channel. In each round simsat goes first, then the peer."""

import subprocess
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import bare_sum
import numpy as np
import peers
import workloads
from measure import Options, Rounds, Skipped, timed
from workloads import CARRIER_HZ, DUAL

import simsat
from simsat.link.network import NetworkView
from simsat.orbits.states import ephemeris_for
from simsat.scenario.setup import set_up

_SAMPLE_RATE_HZ = 7.68e6


def dense(options: Options) -> Rounds:
    scenario = workloads.driving(1, options.part(300), 1e-3)
    error = {"dB of interpolation error": _interpolation_error_db(scenario)}
    for figures in _beside_the_limit(scenario, options):
        yield figures | error


def own_positions(options: Options) -> Rounds:
    """The links of `dense`, with the positions given."""
    scenario = workloads.driving(1, options.part(300), 1e-3)
    *links, index = workloads.positions(scenario)

    def snapshots() -> int:
        channel = simsat.Channel(
            environment="urban",
            state="los",
            frequencies_hz=[CARRIER_HZ],
            terminal_antenna=DUAL,
            satellite_antenna=DUAL,
        )
        return len(channel.cir(*links, satellite_index=index).t_s)

    return _beside_quadriga(snapshots, options.part(2000))


def renewed(options: Options) -> Rounds:
    scenario = workloads.driving(options.part(100), 1800.0, 1.0)
    return _beside_the_limit(scenario, options)


def array(options: Options) -> Rounds:
    scenario = workloads.driving(1, options.part(20), 1e-3, workloads.ARRAY)
    return _beside_quadriga(lambda: _through_a_run(scenario), options.part(100), array=True)


def drops(options: Options) -> Rounds:
    return _beside_openntn(options, 100_000, samples=1, peer_batch=4000, peer_batches=2)


def series(options: Options) -> Rounds:
    return _beside_openntn(options, 1000, samples=1000, peer_batch=8, peer_batches=20)


def apply(options: Options) -> Rounds:
    """A second of noise through NTN-TDL-A, for a car."""
    count = options.part(int(_SAMPLE_RATE_HZ))
    keywords = {"model": "tdl", "profile": "A", "delay_spread_s": 100e-9}
    cir = simsat.drops(1, elevation_deg=50, speed_m_s=15, samples=1010, **keywords).cir(0)
    samples = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    cir.apply(samples[None, :10_000], _SAMPLE_RATE_HZ)
    while True:
        cost = timed(lambda: cir.apply(samples[None], _SAMPLE_RATE_HZ))
        yield {"Msamples/s": count / cost.wall_s / 1e6}


def _through_a_run(scenario: simsat.Scenario) -> int:
    run = simsat.run(scenario)
    return sum(len(run.cir(terminal).t_s) for terminal in run.terminals["terminal"])


def _interpolation_error_db(scenario: simsat.Scenario) -> float:
    """Of 20,000 of the samples against exact ones, as a share of each sample's mean power."""
    setup, (t_s, _, _, index) = set_up(scenario), workloads.positions(scenario)
    (terminal,), (payload,) = setup.terminals, setup.network.payloads
    rows = np.sort(np.random.default_rng(0).permutation(len(t_s))[:20_000])
    ephemeris, errors = ephemeris_for(setup.network.fleet, index.astype(np.int64), t_s), []
    view = NetworkView(setup.terminals, setup.network, ephemeris)
    for part in np.array_split(rows, 20):
        satellite = index[part].astype(np.int64)
        links = view.links_to(payload.end, t_s[part], 0 * satellite, satellite)
        exact = terminal.channel.snapshots(links.geometry, links.mounts)
        error = (terminal.channel.paths(links).coefficients - exact.coefficients)[0, :, 0, 0]
        errors.append(np.sum(np.abs(error).astype(float) ** 2, axis=1) / exact.power[0].sum(axis=1))
    return 10.0 * np.log10(np.concatenate(errors).mean())


def _beside_the_limit(scenario: simsat.Scenario, options: Options) -> Rounds:
    """Beside quadriga-lib, and beside a bare sum of as many rays on 2 × 2 ports."""
    bare = bare_sum.snapshots(options.part(2_000_000), peers.RAYS, pairs=4)
    for figures in _beside_quadriga(lambda: _through_a_run(scenario), options.part(2000)):
        cost = timed(bare)
        limit = cost.result / cost.wall_s
        share = 100.0 * figures["snapshots/s"] / limit
        yield figures | {"% of a bare sum's rate": share, "snapshots/s by a bare sum": limit}


def _beside_quadriga(snapshots: Callable[[], int], batch: int, array: bool = False) -> Rounds:
    theirs = peers.coefficients(batch, array)
    snapshots(), theirs()
    while True:
        ours, peer = timed(snapshots), timed(theirs)
        yield _rates("snapshots/s", ours.result / ours.wall_s, "quadriga-lib", batch / peer.wall_s)


def _beside_openntn(
    options: Options, count: int, samples: int, peer_batch: int, peer_batches: int
) -> Rounds:
    """OpenNTN takes its drops in batches, of the size at which it is quickest."""
    if not (options.openntn or find_spec("openntn")):
        raise Skipped("install openntn, or give --openntn PYTHON")
    count, peer_batch = options.part(count), options.part(peer_batch)

    def draw() -> None:
        simsat.drops(
            count,
            samples=samples,
            parameters="tr38811",
            environment="urban",
            frequency_hz=CARRIER_HZ,
            elevation_deg=50,
            speed_m_s=10,
            terminal_antenna=DUAL,
            satellite_antenna=DUAL,
        )

    script = Path(__file__).with_name("openntn_peer.py")
    command = [options.openntn or sys.executable, script, peer_batch, peer_batches, samples]
    pipe = subprocess.PIPE
    with subprocess.Popen(list(map(str, command)), stdin=pipe, stdout=pipe, text=True) as peer:

        def peer_s() -> float:
            assert peer.stdout is not None
            print(file=peer.stdin, flush=True)
            if not (answer := peer.stdout.readline()):
                raise Skipped(f"{command[0]} could not run OpenNTN")
            return float(answer)

        peer_s(), draw()
        while True:
            ours, theirs = count / timed(draw).wall_s, peer_batch * peer_batches / peer_s()
            yield _rates("snapshots/s", samples * ours, "OpenNTN", samples * theirs)


def _rates(unit: str, ours: float, peer: str, theirs: float) -> dict[str, float]:
    return {f"× {peer}": ours / theirs, unit: ours, f"{unit} by {peer}": theirs}
