"""This machine's limit for a channel: the sum of its rays, and nothing else.

Each snapshot takes a sine and a cosine for each ray, and a complex product for each ray and pair of
ports. The rays are given, their phases are straight lines, and the sums stay in the cache.
"""

from collections.abc import Callable

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.lanes import WIDTH, load, spread, store
from simsat._numba.scalars import cos_turns, sin_turns
from simsat._numba.threads import thread_count, thread_map
from simsat._numba.tiles import new_tile
from simsat.array_types import Complexes, Floats

_STEP_S = 1e-6


def snapshots(count: int, rays: int, pairs: int) -> Callable[[], int]:
    """The work to be timed, on all threads. It returns the snapshots made, `count` or more."""
    random, steps = np.random.default_rng(0), -(-count // (WIDTH * thread_count()))
    doppler_hz = random.uniform(-100.0, 100.0, rays).astype(np.float32)
    gains = random.standard_normal((pairs, 2 * rays), np.float32).view(np.complex64)
    turns = np.outer(doppler_hz, np.arange(WIDTH) * _STEP_S)
    real, imaginary = _sums(1, doppler_hz, gains).reshape(pairs, 2, WIDTH).swapaxes(0, 1)
    np.testing.assert_allclose(real + 1j * imaginary, gains @ np.exp(2j * np.pi * turns), atol=1e-3)

    def work() -> int:
        shares = thread_map(lambda _: _sums(steps, doppler_hz, gains), range(thread_count()))
        return len(shares) * steps * WIDTH

    return work


@kernel
def _sums(steps: int, doppler_hz: Floats, gains: Complexes) -> Floats:
    """(pair·real-imaginary, lane): the total of `steps` snapshots in each lane."""
    pairs, rays = gains.shape
    times, waves, sums = new_tile(1), new_tile(2 * rays), new_tile(2 * pairs)
    sums[:] = 0.0
    for lane in range(WIDTH):
        times[0, lane] = lane * _STEP_S
    for step in range(steps):
        t_s = load(times, 0) + step * WIDTH * _STEP_S
        for k in range(rays):
            phase = t_s * doppler_hz[k]
            phase = phase - np.rint(phase)
            store(waves, 2 * k, cos_turns(phase))
            store(waves, 2 * k + 1, sin_turns(phase))
        for pair in range(pairs):
            cc = cs = sc = ss = spread(0.0)
            for k in range(rays):
                gain, cosine, sine = gains[pair, k], load(waves, 2 * k), load(waves, 2 * k + 1)
                cc, cs = cc + gain.real * cosine, cs + gain.real * sine
                sc, ss = sc + gain.imag * cosine, ss + gain.imag * sine
            store(sums, 2 * pair, load(sums, 2 * pair) + cc - ss)
            store(sums, 2 * pair + 1, load(sums, 2 * pair + 1) + cs + sc)
    return sums[: 2 * pairs]
