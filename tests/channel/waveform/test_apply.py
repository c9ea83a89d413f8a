"""`Cir.apply`, against sums of tones whose output is known in closed form, and against OFDM."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import simsat
from simsat import Cir, InputError, SimsatWarning
from tests.scenarios import tiny

CARRIER_HZ = 2e9


def error_db(found, expected):
    return 10 * np.log10(np.sum(np.abs(found - expected) ** 2) / np.sum(np.abs(expected) ** 2))


def exact(t_s, fading_hz=90.0):
    """Gains (time, 2, 3, 4), and excess and direct delays, of paths that fade and drift."""
    generator = np.random.default_rng(0)
    gains = generator.normal(size=(2, 3, 4, 2)) @ [1, 1j]
    doppler_hz = fading_hz * np.array([0.0, 1.0, -0.7, 0.3])
    direct_s = 4e-3 - 2.3e-5 * t_s + 1.5e-7 * t_s**2
    excess_s = np.array([0, 0.21e-6, 1.37e-6, 30e-6]) - t_s[:, None] * doppler_hz / CARRIER_HZ
    turns = t_s[:, None] * doppler_hz - CARRIER_HZ * direct_s[:, None]
    return gains * np.exp(2j * np.pi * turns)[:, None, None], excess_s, direct_s


def sampled(t_s, fading_hz=90.0):
    gains, excess_s, direct_s = exact(t_s, fading_hz)
    names = np.full(len(t_s), "leo")
    return Cir(t_s, gains.astype(np.complex64), excess_s, CARRIER_HZ, names, direct_s)


def tones(count, rate_hz):
    """One at each port, two of them at the edges of the band that is promised."""
    offsets_hz = rate_hz * np.array([-0.47, 0.11, 0.47])
    return offsets_hz, np.exp(2j * np.pi * offsets_hz[:, None] * np.arange(count) / rate_hz)


@pytest.mark.filterwarnings("ignore:.*Oversample")
@pytest.mark.parametrize("keep_delay", [True, False])
@pytest.mark.parametrize(
    ("rate_hz", "t_s"),
    [
        (3.84e6, np.arange(21) * 1e-3),
        (3.84e6, np.cumsum(np.r_[0, np.random.default_rng(1).uniform(0.7e-3, 1.3e-3, 22)])),
        (2e4, np.arange(501) * 1e-3),
    ],
    ids=["even", "uneven", "slower than the Doppler shift"],
)
def test_tones_get_each_paths_delay_drift_and_doppler(rate_hz, t_s, keep_delay):
    count = int(t_s[-1] * rate_hz)
    offsets_hz, sent = tones(count, rate_hz)
    received = sampled(t_s).apply(sent, rate_hz, keep_delay=keep_delay)
    at = np.arange(int(4.1e-3 * rate_hz * keep_delay) + 200, count - 100, 7)
    gains, excess_s, direct_s = exact(at / rate_hz)
    sent_s = (at / rate_hz - direct_s + 4e-3 * (not keep_delay))[:, None] - excess_s
    waves = np.exp(2j * np.pi * offsets_hz[:, None] * sent_s[:, None])
    assert received.shape == (2, count) and received.dtype == np.complex64
    assert error_db(received[:, at], np.einsum("trsp,tsp->rt", gains, waves)) < -45


@cache
def driven(state, step_s=1e-3):
    settings = {
        "simulation.duration_s": 40 * step_s,
        "simulation.step_s": step_s,
        "channel.state": state,
        "terminal.environment": "urban",
        "terminal.speed_m_s": 3,
        "terminal.antenna": "isotropic_dual",
        "constellation.antenna": "isotropic_dual",
    }
    return simsat.run(tiny(settings)).cir("car").normalized()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("state", ["los", "nlos"])
def test_an_ofdm_grid_meets_the_frequency_response(state):
    # 20 Hz of Doppler at 15 kHz leaves −55 dB of inter-carrier interference, which the response
    # does not have. A symbol and its prefix last 1/12 ms, so every twelfth is centred on a time.
    size, prefix, used, rate_hz = 512, 128, 300, 7.68e6
    cir = driven(state).compensated()
    grid = np.random.default_rng(2).choice([1, 1j, -1, -1j], (2, 12 * 39, used))
    bins = (np.arange(used) - used // 2) % size
    spectrum = np.zeros((2, 12 * 39, size), complex)
    spectrum[..., bins] = grid
    symbols = np.fft.ifft(spectrum)
    sent = np.concatenate([symbols[..., -prefix:], symbols], axis=-1).reshape(2, -1)
    skipped = prefix + size // 2
    received = np.pad(cir.apply(sent[:, skipped:], rate_hz), [(0, 0), (skipped, 0)])
    found = np.fft.fft(received.reshape(2, -1, size + prefix)[:, 12::12, prefix:])[..., bins]
    response = cir.frequency_response(used, 15e3)[1:39]
    assert error_db(found, np.einsum("trsk,stk->rtk", response, grid[:, 12::12])) < -40


def test_whole_sample_delays_of_a_still_channel_are_exact():
    gains = np.array([[[[2, 1j]]]], np.complex64)
    cir = Cir(np.zeros(1), gains, np.array([[0, 3e-6]]), 2e9, np.array(["a"]), np.zeros(1))
    assert cir.apply([1, 0, 0, 0, 5], 1e6)[0] == pytest.approx([2, 0, 0, 1j, 10], abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*Oversample")
@pytest.mark.parametrize("keep_delay", [True, False])
def test_chunks_and_threads_do_not_change_a_bit(keep_delay, monkeypatch, batch_bytes):
    cir, rate_hz = sampled(np.arange(21) * 1e-3), 2e6
    sent = np.random.default_rng(3).normal(size=(3, 40_000, 2)) @ [1, 1j]
    whole = cir.apply(sent, rate_hz, keep_delay=keep_delay)
    monkeypatch.setenv("SIMSAT_THREADS", "2")
    batch_bytes(1 << 20)
    chunks = np.split(sent, [1, 1, 30, 9000, 9001, 25_000, 39_990], axis=1)
    parts = list(cir.apply_chunks(chunks, rate_hz, keep_delay=keep_delay))
    assert [part.shape[1] for part in parts] == [chunk.shape[1] for chunk in chunks]
    np.testing.assert_array_equal(np.hstack(parts), whole)


@pytest.mark.parametrize("fading_hz", [10, 100, 140, 170, 200, 400, 900, 3300])
@pytest.mark.parametrize("times", [2, 3, 5, 40])
def test_a_cir_is_either_refused_or_right(fading_hz, times):
    cir = sampled(np.arange(times) * 1e-3, fading_hz).compensated()
    t_s = np.arange(100 * (times - 1)) / 1e5
    try:
        received = replace(cir, delays_s=0 * cir.delays_s).apply(np.ones((3, len(t_s))), 1e5)
    except InputError as error:
        assert "too coarsely for its fading" in str(error)
        assert fading_hz > 140 or times < 9
    else:
        gains, _, direct_s = exact(t_s, fading_hz)
        expected = gains.sum(axis=(2, 3)).T * np.exp(2j * np.pi * CARRIER_HZ * direct_s)
        assert error_db(received, expected) < -40


@pytest.mark.parametrize("state", ["los", "nlos"])
def test_a_run_in_coarse_steps_is_refused(state):
    with pytest.raises(InputError, match="too coarsely"):
        driven(state, 0.1).apply(np.ones((2, 10)), 1e6)


@pytest.mark.parametrize("speed_m_s", [0, 15])
@pytest.mark.parametrize("frequency_hz", [2e9, 20e9])
def test_the_step_that_a_refusal_advises_is_accepted(frequency_hz, speed_m_s):
    keys = {"frequency_hz": frequency_hz, "speed_m_s": speed_m_s, "environment": "urban"}
    drops = simsat.drops(10, samples=100, interval_s=2e6 / frequency_hz, **keys).compensated()
    for k in range(10):
        assert drops.cir(k).apply(np.ones(100), 1e6).any()


def test_two_samples_do_not_give_the_satellites_doppler():
    with pytest.raises(InputError, match="direct path's Doppler"):
        sampled(np.array([0, 0.5]), 0.0).apply(np.ones((3, 10)), 1e6)
    with pytest.raises(InputError, match="one time"):
        sampled(np.zeros(1)).apply(np.ones((3, 10)), 1e6)


def test_samples_end_within_a_step_of_the_cir_its_gap_or_its_handover():
    t_s = np.arange(20) * 1e-3
    cir = sampled(t_s, 30.0)
    assert cir.apply(np.ones((3, 2000)), 1e5).shape == (2, 2000)
    ended = {
        "ends": cir,
        "a gap": sampled(np.r_[t_s[:12], 1 + t_s[:8]], 30.0),
        "a handover": replace(cir, satellite=np.repeat(["a", "b"], 10)),
    }
    for cause, each in ended.items():
        with pytest.raises(InputError, match=cause):
            each.apply(np.ones((3, 2002)), 1e5)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "message"),
    [
        (np.ones((10, 3)), 1e6, r"shape \(3, n\)"),
        (np.full((3, 4), "a"), 1e6, "Give numbers"),
        (np.full((3, 4), np.nan), 1e6, "NaN"),
        (np.ones((3, 4)), 0, "sample_rate_hz"),
    ],
)
def test_bad_samples_are_refused(samples, rate_hz, message):
    with pytest.raises(InputError, match=message):
        sampled(np.arange(20) * 1e-3).apply(samples, rate_hz)


def test_what_would_spoil_the_output_is_warned_of():
    cir = sampled(np.arange(20) * 1e-3)
    with pytest.warns(SimsatWarning, match="to arrive"):
        cir.apply(np.ones((3, 1000)), 1e6)
    with pytest.warns(SimsatWarning, match="Oversample"):
        cir.compensated().apply(np.random.default_rng(4).normal(size=(3, 1000)), 1e6)


def test_normalising_gives_unit_mean_power_and_keeps_the_fading():
    cir = replace(each := sampled(np.arange(20) * 1e-3), coefficients=each.coefficients * 1e-8)
    scaled = cir.normalized().coefficients
    assert np.sum(np.abs(scaled) ** 2, axis=-1).mean() == pytest.approx(1, rel=1e-5)
    assert (
        np.ptp(np.abs(scaled / cir.coefficients)) < 1e-5 * np.abs(scaled / cir.coefficients).max()
    )
