"""What the exports offer for learning: labels, unit power, and as much LOS as NLOS."""

from functools import cache

import numpy as np
import polars as pl
import pytest

import simsat
from simsat import InputError
from tests.results.export.exported import NAMES, burst_run, mixed_run, read
from tests.scenarios import tiny

LABELS = ["path_loss_db", "shadow_fading_db", "k_factor_db", "delay_spread_s", "asa_deg", "xpr_db"]
SETS = {"layout": "windows", "window": 3, "subcarriers": 2, "test_share": 0.5}


@cache
def cars(block_s=200):
    region = {"latitude_deg": [40, 52], "longitude_deg": [-5, 25]}
    terminal = {"count": 6, "region": region, "environment": "urban", "speed_m_s": 14}
    settings = {"simulation.duration_s": 200, "simulation.block_s": block_s}
    return simsat.run(tiny(settings, terminal=terminal))


def exported(run, path, **options):
    return read(simsat.export(run, path, overwrite=True, **options))


def test_a_cir_has_the_labels_of_its_link_and_carrier(tmp_path):
    run = mixed_run(links="visible")
    found = exported(run, tmp_path / "a.npz")
    links = run.links.filter("serving", terminal=NAMES[0]).collect()
    for name in LABELS:
        expected = links[name].to_numpy().reshape(-1, 2)
        np.testing.assert_array_equal(found[f"terminal_0/{name}"], expected)


def test_a_normalised_cir_is_that_of_the_library(tmp_path):
    found = exported(mixed_run(), tmp_path / "a.npz", normalize=True)
    for c, frequency_hz in enumerate((2e9, 20e9)):
        cir = mixed_run().cir(NAMES[0], frequency_hz=frequency_hz)
        scaled = found["terminal_0/coefficients"][:, c]
        np.testing.assert_allclose(scaled, cir.normalized().coefficients, rtol=1e-5)
        factor = 10 ** (found["terminal_0/normalization_db"][0, c] / 20)
        np.testing.assert_allclose(scaled * factor, cir.coefficients, rtol=1e-5)


def test_each_normalised_window_has_unit_power_and_can_be_undone(tmp_path):
    plain, found = (
        exported(burst_run(), tmp_path / "a.npz", layout="sionna", normalize=flag)
        for flag in (False, True)
    )
    power = np.sum(np.abs(found["a"]) ** 2, axis=5).mean(axis=(1, 2, 3, 4, 5))
    assert power == pytest.approx(1, rel=1e-5)
    factor = 10 ** (found["normalization_db"] / 20)
    np.testing.assert_allclose(found["a"].T * factor, plain["a"].T, rtol=1e-5)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return exported(cars(), tmp_path_factory.mktemp("plain") / "a.npz", **SETS)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_balanced_sets_hold_whole_labelled_windows_of_both_states(
    suffix, plain, tmp_path, batch_bytes
):
    batch_bytes(8000)
    found = exported(cars(), tmp_path / f"b{suffix}", balance=True, **SETS)
    for group in ("train", "test"):
        every, kept = (each[f"{group}/los"].mean(axis=1) > 0.5 for each in (plain, found))
        assert kept.sum() == (~kept).sum() == min(every.sum(), (~every).sum()) != len(every) / 2
        keys, own = (
            each[f"{group}/terminal_index"].ravel() * 1e3 + each[f"{group}/t_s"][:, 0]
            for each in (plain, found)
        )
        rows = np.searchsorted(keys, own)
        for name in ("response", *LABELS):
            np.testing.assert_array_equal(found[f"{group}/{name}"], plain[f"{group}/{name}"][rows])
    name = cars().terminals["terminal"][int(found["test/terminal_index"].flat[0])]
    links = cars().links.filter(pl.col("t_s").is_in(found["test/t_s"][0]), terminal=name)
    np.testing.assert_array_equal(found["test/asa_deg"][0], links.collect()["asa_deg"])


def test_blocks_change_no_choice_and_no_bit(tmp_path):
    options = {"layout": "sionna", "window": 3, "balance": True, "normalize": True, "seed": 2}
    one, other = (exported(cars(s), tmp_path / "a.npz", **options) for s in (200, 47))
    for name in ("a", "t_s", "k_factor_db", "normalization_db"):
        np.testing.assert_array_equal(one[name], other[name])


def test_one_state_cannot_be_balanced(tmp_path):
    with pytest.raises(InputError, match="All windows are NLOS"):
        simsat.export(burst_run(), tmp_path / "a.npz", layout="sionna", balance=True)
    assert not list(tmp_path.iterdir())
