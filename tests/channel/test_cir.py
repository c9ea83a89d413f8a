import cmath

import numpy as np
import pytest

import simsat
from simsat import Cir, InputError
from tests.scenarios import tiny


def made(coefficients, delays_s, direct_delay_s, frequency_hz=2e9):
    times = len(direct_delay_s)
    return Cir(
        np.arange(times, dtype=float),
        np.asarray(coefficients, np.complex64),
        np.asarray(delays_s, float),
        frequency_hz,
        np.full(times, "leo"),
        np.asarray(direct_delay_s, float),
    )


def test_two_equal_paths_cancel_at_half_the_inverse_of_their_delay():
    cir = made([[[[1, 1]]]], [[0, 1e-6]], [0])
    # At −500, −250, 0 and 250 kHz.
    assert cir.frequency_response(4, 250e3)[0, 0, 0] == pytest.approx(
        [0, 1 + 1j, 2, 1 - 1j], abs=1e-6
    )


def test_compensation_matches_a_case_solved_by_hand():
    # A quarter of a turn at the carrier, and one more for each 100 Hz above it.
    cir = made([[[[-1j]]]], [[0]], [2.5e-3], frequency_hz=2e9 + 100)
    assert cir.frequency_response(3, 100.0)[0, 0, 0] == pytest.approx([1, -1j, -1], abs=1e-6)
    assert cir.compensated().frequency_response(3, 100.0) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("compensate", [False, True])
@pytest.mark.parametrize("subcarriers", [1, 7, 8])
def test_response_equals_the_plain_sum_at_geostationary_delays(
    subcarriers, compensate, batch_bytes
):
    batch_bytes(5000)
    generator = np.random.default_rng(3)
    gains = generator.normal(size=(9, 2, 3, 4, 2)) @ [1, 1j]
    cir = made(gains, generator.uniform(0, 2e-6, (9, 4)), generator.uniform(0.12, 0.13, 9), 30e9)
    expected = np.zeros((9, 2, 3, subcarriers), complex)
    for t, r, s, k, p in np.ndindex(*expected.shape, 4):
        offset_hz = (k - subcarriers // 2) * 47.3e6
        turns = -offset_hz * (cir.delays_s[t, p] + cir.direct_delay_s[t])
        turns += compensate * (cir.frequency_hz + offset_hz) * cir.direct_delay_s[t]
        expected[t, r, s, k] += gains[t, r, s, p] * cmath.exp(2j * cmath.pi * turns)
    response = (cir.compensated() if compensate else cir).frequency_response(subcarriers, 47.3e6)
    assert response.dtype == np.complex64
    # The twin's 4e9 turns are rounded to 5e-7 of a turn, on sums of size 5.
    np.testing.assert_allclose(response, expected, rtol=0, atol=3e-5)


def test_compensation_stills_the_direct_path_of_a_run_and_holds_when_repeated():
    settings = {"simulation.duration_s": 0.05, "simulation.step_s": 1e-3, "channel.state": "los"}
    cir = simsat.run(tiny(settings)).cir("car")
    still = cir.compensated()
    # The satellite's Doppler turns it many times between samples; the antennas' phase barely moves.
    assert np.ptp(np.angle(cir.coefficients[:, 0, 0, 0])) > 3
    assert np.ptp(np.angle(still.coefficients[:, 0, 0, 0])) < 1e-3
    np.testing.assert_array_equal(still.compensated().coefficients, still.coefficients)


@pytest.mark.parametrize(
    "grid", [(0, 1.0), (2.5, 1.0), (np.inf, 1.0), (np.nan, 1.0), (4, 0.0), (4, np.nan)]
)
def test_an_impossible_grid_is_refused(grid):
    with pytest.raises(InputError, match="OFDM grid"):
        made([[[[1]]]], [[0]], [0]).frequency_response(*grid)
