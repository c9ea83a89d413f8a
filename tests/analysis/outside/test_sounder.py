import numpy as np
import pytest

import simsat
from simsat.analysis.measure import estimate_from_cir, estimate_from_coefficients
from simsat.antennas.arrays import planar_array
from simsat.antennas.elements import Patch, isotropic_dual, isotropic_rhcp
from simsat.channel.spreads import rms_spread
from simsat.errors import InputError, SimsatWarning

BINS, INTERVAL_S = 256, 1e-8
CYCLES = np.fft.fftfreq(BINS)
HANN = np.cos(np.pi * CYCLES) ** 2 / np.sqrt(3 / 8)
faint = pytest.mark.filterwarnings("ignore:.*noise", "ignore:.*weak at the edges")


def sounded(amplitudes, delays_s, kind, first_bin, snr_db):
    """(snapshot, bin), with noise in each bin `snr_db` below the whole power."""
    late = (delays_s / INTERVAL_S + first_bin)[..., None]
    if kind == "sinc":
        cir = np.sum(amplitudes[..., None] * np.sinc(np.arange(BINS) - late), axis=1)
    else:
        response = np.sum(amplitudes[..., None] * np.exp(-2j * np.pi * late * CYCLES), axis=1)
        forms = {
            "fft": response,
            "unshifted": np.fft.fftshift(response, 1),
            "hann": response * HANN,
        }
        cir = np.fft.ifft(forms[kind])
    noise = np.random.default_rng(0).normal(size=(*cir.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return cir + noise * np.linalg.norm(amplitudes, axis=1, keepdims=True) * 10 ** (-snr_db / 20)


def clear_links(count=20, k_factor_db=26):
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((count, 4)))
    power = np.append(1, np.array([0.5, 0.3, 0.2]) * 10 ** (-k_factor_db / 10))
    return 1e-8 * np.sqrt(power) * phases, np.tile([0, 43e-9, 97e-9, 180e-9], (count, 1))


@faint
@pytest.mark.parametrize(("kind", "first_bin"), [("fft", 10), ("unshifted", 250.5), ("hann", 0.3)])
def test_the_delay_spread_holds_at_30_db(kind, first_bin):
    drops = simsat.drops(60, environment="urban", state="nlos", elevation_deg=45)
    amplitudes, delays_s = drops.coefficients[:, 0, 0, 0], drops.delays_s[:, 0]
    found = estimate_from_cir(sounded(amplitudes, delays_s, kind, first_bin, 30), INTERVAL_S, 2e9)
    ratio = found["delay_spread_s"] / rms_spread(delays_s, np.abs(amplitudes) ** 2)
    assert ratio.median() == pytest.approx(1, abs=0.2)
    assert found["los"].mean() < 0.25


@faint
@pytest.mark.parametrize("kind", ["fft", "unshifted", "sinc", "hann"])
@pytest.mark.parametrize("first_bin", [0, 10, 10.5, 200.27])
def test_k_holds_wherever_the_direct_path_lies(kind, first_bin):
    found = estimate_from_cir(sounded(*clear_links(), kind, first_bin, 50), INTERVAL_S, 2e9)
    assert (found["k_factor_db"] - 26).abs().max() < 1.5
    assert found["path_loss_db"].to_numpy() == pytest.approx(160, abs=0.1)
    assert found["direct_delay_s"].to_numpy() == pytest.approx(first_bin * INTERVAL_S, abs=5e-10)
    # Some 140 bins give the noise to 0.4 dB.
    assert found["noise_floor_db"].median() == pytest.approx(-210, abs=0.5)
    assert found["dynamic_range_db"].median() == pytest.approx(50, abs=0.5)


@pytest.mark.filterwarnings("error")
def test_a_given_pulse_ports_and_batches(batch_bytes):
    cir = sounded(*clear_links(), "hann", 30.4, 55)
    options = {"pulse": np.roll(np.fft.ifft(HANN), 77) * 3j, "los": True}
    found = estimate_from_cir(np.stack([cir, 1j * cir], 1), INTERVAL_S, 2e9, **options)
    assert (found["k_factor_db"] - 26).abs().max() < 1.5
    assert found["path_loss_db"].to_numpy() == pytest.approx(160, abs=0.1)
    batch_bytes(400_000)
    again = estimate_from_cir(np.stack([cir, 1j * cir], 1), INTERVAL_S, 2e9, **options)
    np.testing.assert_allclose(again.to_numpy(), found.to_numpy(), rtol=1e-6)


@faint
def test_noise_that_hides_the_echoes_is_warned_of():
    with pytest.warns(SimsatWarning, match="echoes together are less than"):
        estimate_from_cir(sounded(*clear_links(), "fft", 10, 30), INTERVAL_S, 2e9)
    with pytest.warns(SimsatWarning, match="20 of 20 snapshots have a dynamic range below"):
        found = estimate_from_cir(sounded(*clear_links(), "fft", 10, -20), INTERVAL_S, 2e9)
    assert found["path_loss_db"].median() == np.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cir": np.ones((2, 64))}, "Give complex"),
        ({"cir": np.ones((64, 2), complex)}, "2 bins"),
        ({"cir": np.full((2, 64), np.nan, complex)}, "Snapshot 0"),
        ({"interval_s": 10}, "in seconds"),
        ({"frequency_hz": 2}, "in Hz"),
        ({"los": [1, 0, 1]}, "each of 2"),
        ({"pulse": np.zeros(64)}, "pulse must"),
    ],
)
def test_bad_responses_are_refused(change, message):
    good = {"cir": np.ones((2, 64), complex), "interval_s": 1e-8, "frequency_hz": 2e9}
    with pytest.raises(InputError, match=message):
        estimate_from_cir(**good | change)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "antenna", [isotropic_rhcp, isotropic_dual, planar_array(isotropic_rhcp, 2, 2)]
)
def test_coefficients_without_directions_give_loss_k_and_delay_spread(antenna):
    ports = [0.6, 0.8j] if antenna is isotropic_dual else np.exp(1j * np.arange(antenna.ports))
    coefficients = 1e-8 * np.outer(ports, [1, 0.5])[None]
    found = estimate_from_coefficients(coefficients, [[0, 1e-7]], antenna, 2e9, los=True)
    assert found.row(0)[2:5] == pytest.approx((160 - 0.9691, 6.0206, 40e-9), rel=1e-4)
    assert found.row(0)[5:] == (None,) * 3


def test_a_pattern_that_stays_in_the_powers_is_warned_of():
    with pytest.warns(SimsatWarning, match="pattern stays in the path loss"):
        estimate_from_coefficients(np.ones((1, 1, 2), complex), [[0, 1e-7]], Patch(), 2e9, los=True)
