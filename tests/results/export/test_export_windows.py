from dataclasses import replace

import numpy as np
import pytest

from simsat import Cir, InputError, SimsatWarning
from simsat.results.export.exporter import export
from tests.results.export.exported import NAMES, burst_run, mixed_run, read


def windows(tmp_path, run=None, **options):
    options = {"layout": "windows", "frequency_hz": 2e9, "window": 6} | options
    return read(export(run or mixed_run(), tmp_path / "a.npz", overwrite=True, **options))


def plain_starts(cir, window, across_handovers):
    """The slow twin of the cutting: count unbroken samples, one at a time."""
    starts, count = [], 0
    for k, t_s in enumerate(cir.t_s):
        stays = across_handovers or cir.satellite[k] == cir.satellite[k - 1]
        count = count + 1 if k and t_s - cir.t_s[k - 1] == 5 and stays else 1
        if count % window == 0:
            starts.append(k + 1 - window)
    return np.array(starts)


def test_windows_hold_the_response_skip_gaps_and_mark_handovers(tmp_path):
    data = windows(tmp_path, subcarriers=5, spacing_hz=1e6, compensate=True)
    assert list(data["subcarrier_offsets_hz"]) == [-2e6, -1e6, 0, 1e6, 2e6]
    assert data["train/handover"][:, 1:].any()
    for k, name in enumerate(NAMES[:4]):
        (part,) = (part for part in ("train", "test") if k in data[f"{part}/terminal_index"])
        own, cir = data[f"{part}/terminal_index"] == k, mixed_run().cir(name).compensated()
        samples = plain_starts(cir, 6, True)[:, None] + np.arange(6)
        np.testing.assert_array_equal(data[f"{part}/t_s"][own], cir.t_s[samples])
        changes = np.append(False, cir.satellite[1:] != cir.satellite[:-1])
        np.testing.assert_array_equal(data[f"{part}/handover"][own], changes[samples])
        response = cir.frequency_response(5, 1e6)[samples]
        rx, tx = response.shape[2:4]
        assert set(data[f"{part}/rx_ports"][own]) == {rx}
        padded = np.pad(response, [(0, 0), (0, 0), (0, 2 - rx), (0, 2 - tx), (0, 0)])
        turned = (padded.T * np.exp(1j * np.radians(data[f"{part}/phase_deg"][own]))).T
        rounding = 1e-6 * np.abs(padded).max()
        np.testing.assert_allclose(data[f"{part}/response"][own], turned, rtol=0, atol=rounding)


def test_the_split_follows_the_seed_and_leaves_neither_set_empty(tmp_path):
    def tested(**options):
        data = windows(tmp_path, subcarriers=1, **options)
        train, test = (set(data[f"{part}/terminal_index"]) for part in ("train", "test"))
        assert not train & test and len(train | test) == 4
        return frozenset(data["terminal_names"][k] for k in test)

    assert [len(tested(test_share=share)) for share in (0.01, 0.5, 0.99)] == [1, 2, 3]
    assert tested(seed=1) == tested(seed=1, terminals=NAMES[::-1])
    assert len({tested(seed=seed) for seed in range(4)}) > 1


def test_a_window_is_a_burst_even_where_a_block_cuts_it(tmp_path):
    data = windows(tmp_path, burst_run(), window=None, test_share=0)
    np.testing.assert_array_equal(data["train/t_s"], burst_run().cir("car").t_s.reshape(20, 14))
    assert "test/t_s" not in data
    assert len(windows(tmp_path, burst_run(), window=4, test_share=0)["train/t_s"]) == 20 * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "only 'car' has windows"),
        ({"window": 15, "test_share": 0}, "A burst has 14"),
        ({"window": 0}, "window is 0"),
        ({"test_share": 20}, "test_share is 20"),
        ({"seed": -1}, "seed is -1"),
        ({"subcarriers": np.nan}, "OFDM grid"),
    ],
)
def test_impossible_windows_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        windows(tmp_path, burst_run(), **options)
    assert not list(tmp_path.iterdir())


def test_leaving_out_a_carrier_is_announced(tmp_path):
    with pytest.warns(SimsatWarning, match="the first, at 2 GHz"):
        assert list(windows(tmp_path, frequency_hz=None)["frequencies_hz"]) == [2e9]


def sionna_response(data, offsets_hz):
    """`cir_to_ofdm_channel`: (batch, receiver, rx, transmitter, tx, time, subcarrier)."""
    phasors = np.exp(-2j * np.pi * data["tau"][..., None].astype(float) * offsets_hz)
    return np.einsum("bRrTtpn,bRTpk->bRrTtnk", data["a"], phasors)


def test_sionna_itself_gave_these_values(tmp_path, monkeypatch):
    # `cir_to_ofdm_channel` of Sionna 2.2.0, on `subcarrier_frequencies(2, 1e6)`.
    theirs = [
        *(0.21113 - 3.33302j, -3 - 5j, -3.16219 + 2.024j, 1 + 5j, -0.30902 - 0.04894j, 1 - 1j),
        *(4.52015 - 4.28408j, -5j, 0.71592 - 1.52015j, 3j, -1 - 1j, -1 - 1j),
        *(1.85317 + 3.92705j, -1, -1.52015 + 2.28408j, 3 + 3j, 1.33302 + 0.21113j, 3 - 3j),
        *(1.16219 + 2.976j, -3, -2.64204 - 1.26007j, -3 + 1j, 0.64204 - 0.73993j, 1 - 3j),
    ]
    k, t_s = np.arange(24).reshape(2, 2, 3, 2), np.zeros(2)
    gains = (k % 5 - 2 + 1j * (k % 7 - 3)).astype(np.complex64)
    cir = Cir(t_s, gains, np.array([[0, 3e-7]] * 2), 2e9, t_s.astype(str), t_s)
    monkeypatch.setattr("simsat.results.export.layouts.build_cir", lambda *_: cir)
    data = windows(tmp_path, burst_run(), layout="sionna", window=2, end_s=1e-4)
    assert sionna_response(data, [-1e6, 0]).ravel() == pytest.approx(theirs, abs=1e-5)
    ours = np.moveaxis(cir.frequency_response(2, 1e6), 0, 2)
    assert ours.ravel() == pytest.approx(theirs, abs=1e-5)


def test_a_sionna_entry_never_spans_a_handover(tmp_path):
    data = windows(tmp_path, layout="sionna")
    for k, name in enumerate(NAMES[:4]):
        cir = mixed_run().cir(name)
        starts_s = data["t_s"][data["terminal_index"] == k, 0]
        np.testing.assert_array_equal(starts_s, cir.t_s[plain_starts(cir, 6, False)])


def test_sionna_entries_of_one_sample_are_exact(tmp_path):
    data = windows(tmp_path, layout="sionna", window=None, terminals=NAMES[0])
    offsets_hz = np.arange(-4, 4) * 1e6
    direct = np.exp(-2j * np.pi * data["direct_delay_s"][..., None, None] * offsets_hz)
    response = sionna_response(data, offsets_hz)[:, 0, :, 0, :, 0] * direct
    expected = mixed_run().cir(NAMES[0]).frequency_response(8, 1e6)
    np.testing.assert_allclose(response, expected, rtol=0, atol=1e-6 * np.abs(expected).max())
    assert data["delay_error_s"].max() < 1e-20


@pytest.mark.parametrize("burst", [(14, 1 / 14e3), (100, 1e-3)])
def test_delay_error_foretells_the_cost_of_holding_delays(tmp_path, burst):
    run = burst_run(*burst)
    data = windows(tmp_path, run, layout="sionna", window=None, compensate=True)
    offsets_hz = np.arange(-32, 32) * 0.3e6
    held = np.moveaxis(sionna_response(data, offsets_hz)[:, 0, :, 0], 3, 1)
    cir = replace(run.cir("car"), port_delays_s=None)  # Sionna's ports share a path's delay
    exact = cir.compensated().frequency_response(64, 0.3e6).reshape(held.shape)
    exact = (exact.T * np.exp(1j * np.radians(data["phase_deg"]))).T
    error = np.linalg.norm((held - exact).reshape(20, -1), axis=1)
    error /= np.linalg.norm(exact.reshape(20, -1), axis=1)
    foretold = 2 * np.pi * np.sqrt(np.mean(offsets_hz**2)) * data["delay_error_s"]
    # The estimate adds the paths in power, so one entry's fading scatters it.
    assert np.median(error / foretold) == pytest.approx(1, abs=0.3)
