"""Datasets that can be published: the receiver, the split, shards, baselines and the card."""

import hashlib
import json
import re
import shlex
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.special import j0

import simsat
from simsat import InputError, SimsatWarning
from simsat.cli import app
from simsat.results import on_demand
from simsat.results.export.baselines import Grid, RaySet, ray_sets, wiener_error
from tests.results.export.exported import read
from tests.scenarios import CAR, tiny

SMALL = {"layout": "windows", "subcarriers": 8, "spacing_hz": 360e3, "compensate": True}


@cache
def cars(state="auto", block_s=20):
    region = {"latitude_deg": [40, 52], "longitude_deg": [-5, 25]}
    terminal = {"count": 10, "region": region, "environment": "urban", "speed_m_s": 14}
    settings = {
        "simulation.duration_s": 20,
        "simulation.block_s": block_s,
        "channel.state": state,
        "channel.burst": {"samples": 16, "interval_s": 1e-3},
    }
    return simsat.run(tiny(settings, terminal=terminal))


def exported(run, path, **options):
    return read(simsat.export(run, path, overwrite=True, **SMALL | options))


def sets_of(data):
    names = np.array(data["terminal_names"])
    keys = (key for key in data if key.endswith("/terminal_index"))
    return {key.split("/")[0]: set(names[data[key].ravel()]) for key in keys}


def decibels(error, signal, axis=None):
    return 10 * np.log10(np.mean(abs(error) ** 2, axis) / np.mean(abs(signal) ** 2, axis))


@pytest.mark.parametrize("layout", ["windows", "sionna"])
def test_no_constant_predicts_a_dataset(tmp_path, layout):
    options = {"layout": layout, "compensate": True, "normalize": True}
    data = read(simsat.export(cars("los"), tmp_path / "a.npz", **options))
    values = data["test/response" if layout == "windows" else "a"]
    # The best constant for each sample and subcarrier, chosen on the test set itself.
    assert decibels(values - values.mean(axis=0), values) > -0.5


def test_noise_and_frequency_error_have_the_size_that_was_asked(tmp_path):
    plain = exported(cars(), tmp_path / "a.npz")
    data = exported(cars(), tmp_path / "a.npz", snr_db=12, frequency_error_hz=200)
    response, error_hz = data["train/response"], data["train/frequency_error_hz"]
    noise = (data["train/noisy_response"] - response).astype(complex)
    each_db = decibels(noise, response.astype(complex), axis=(1, 2, 3, 4))
    # 128 values in each of 160 windows: 0.38 dB for one, and 0.03 dB for their mean.
    assert each_db.mean() == pytest.approx(-12, abs=0.15) and each_db.std() < 0.5
    assert abs(np.mean(noise[:, 1:] * noise[:, :-1].conj())) < 0.05 * np.mean(abs(noise) ** 2)
    assert -200 < error_hz.min() < -180 and 180 < error_hz.max() < 200
    turn = np.exp(2j * np.pi * np.outer(error_hz, np.arange(16) * 1e-3))[..., None, None, None]
    assert decibels(response - plain["train/response"] * turn, response) < -110


def test_measured_labels_are_those_of_the_estimator(tmp_path):
    data = exported(cars(), tmp_path / "a.npz", test_share=0)
    expected = simsat.estimate_lsp(cars())
    for name in ("delay_spread_s", "asa_deg", "esa_deg", "asd_deg", "esd_deg"):
        np.testing.assert_allclose(data[f"train/measured_{name}"].ravel(), expected[name], 1e-4)
    k_factor_db = data["train/measured_k_factor_db"].ravel()
    np.testing.assert_allclose(k_factor_db, expected["k_factor_db"], atol=1e-4)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_shards_hold_the_same_bits_whatever_the_blocks(tmp_path, batch_bytes, suffix):
    options = {"snr_db": 10, "frequency_error_hz": 50, "validation_share": 0.2}
    options |= {"balance": suffix == ".h5", "test_share": 0.4}
    whole = exported(cars(), tmp_path / f"whole{suffix}", **options)
    batch_bytes(200_000)
    index = exported(cars(block_s=7.005), tmp_path / f"a{suffix}", shard_mb=0.2, **options)
    paths = [tmp_path / name for name in index["shards"]]
    assert len(paths) > 3 and max(path.stat().st_size for path in paths) <= 0.2e6
    shards = [read(path) for path in paths]
    for key in (key for key in whole if "/" in key):
        joined = np.concatenate([shard[key] for shard in shards if key in shard])
        np.testing.assert_array_equal(joined, whole[key], key)
    assert list(map(len, sets_of(whole).values())) in ([4, 2, 4], [4, 4, 2])


def test_old_shards_go_only_when_asked(tmp_path):
    path = tmp_path / "a.npz"
    exported(cars(), path, shard_mb=0.2)
    path.unlink()
    with pytest.raises(InputError, match=r"a-t.*npz already exists"):
        simsat.export(cars(), path, shard_mb=10, **SMALL)
    exported(cars(), path)
    assert {each.name for each in tmp_path.iterdir()} == {"a.npz", "a.npz.md"}


def on_roads(*offsets_m):
    """Cars that drive east for 1.2 km, from that far north and east of one point."""
    terminals = [
        CAR
        | {"name": f"car{k}", "environment": "urban", "heading_deg": 90}
        | {"latitude_deg": 48 + north_m / 111_200, "longitude_deg": 11 + east_m / 74_600}
        for k, (north_m, east_m) in enumerate(offsets_m)
    ]
    return simsat.run(tiny({"simulation.duration_s": 60}, terminal=terminals))


def test_cars_on_one_road_stay_in_one_set(tmp_path):
    # The second reaches the first's road after it has left, and the third passes 300 m from it.
    run = on_roads((0, 0), (0, -1000), (300, 1100), (5000, 0), (5600, 0), (9000, 0))
    splits = []
    for seed in range(6):
        with warnings.catch_warnings(action="error"):
            found = sets_of(exported(run, tmp_path / "a.npz", test_share=0.5, seed=seed, window=8))
        assert found["test"] in ({"car0", "car1", "car2"}, {"car3", "car4", "car5"})
        splits.append(sets_of(exported(run, tmp_path / "a.npz", seed=seed, window=8))["test"])
    assert {"car3"} in splits or {"car4"} in splits  # 600 m is far enough


def test_a_split_that_must_share_a_place_says_so(tmp_path):
    with pytest.warns(SimsatWarning, match="cannot be split by place.*'car0' and 'car1'"):
        exported(on_roads((0, 0), (0, -100)), tmp_path / "a.npz")
    assert "cannot be split by place" in (tmp_path / "a.npz.md").read_text("utf-8")
    with pytest.warns(SimsatWarning, match="test set has 1 of 5 terminals, not 2"):
        exported(on_roads(*[(0, 0)] * 4, (5000, 0)), tmp_path / "a.npz", test_share=0.4)


def test_the_baselines_are_those_of_a_plain_fit(tmp_path):
    data = exported(cars("nlos"), tmp_path / "a.npz", snr_db=20)
    found, samples = json.loads(data["about"])["baselines"], {}
    for part in ("train", "test"):
        true = data[f"{part}/response"].astype(complex)
        scale = np.sqrt(np.mean(abs(true) ** 2, axis=(1, 2, 3, 4), keepdims=True))
        both = data[f"{part}/noisy_response"] / scale, true / scale
        samples[part] = [np.moveaxis(each, 1, -1).reshape(-1, 16) for each in both]
    assert found["horizon_s"] == [1e-3, 2e-3, 4e-3, 8e-3]
    (seen, true), (test_seen, test_true) = samples.values()
    for k, target in enumerate((8, 9, 11, 15)):
        taps = np.linalg.lstsq(seen[:, :8], true[:, target])[0]
        for name, guess in (("hold_db", test_seen[:, 7]), ("linear_db", test_seen[:, :8] @ taps)):
            assert found[name][k] == pytest.approx(
                decibels(guess - test_true[:, target], 1), abs=0.06
            )
    assert np.all(np.less(found["floor_db"], found["linear_db"]))
    assert np.all(np.diff(found["floor_db"]) > 0)


def test_a_predictor_that_is_told_the_rays_reaches_the_floor(tmp_path):
    run = cars("nlos")
    data = exported(run, tmp_path / "a.npz", snr_db=20)
    terminal, t_s = data["test/terminal_index"].astype(int), data["test/t_s"][:, 7]
    ((rows, view, own),) = on_demand.views(run, data["terminal_names"], terminal, t_s)
    ((_, _, links),) = view.links(t_s[rows], own, data["test/satellite_index"][rows, 7].astype(int))
    errors = []
    for w, rays in zip(rows, ray_sets(view.equipment.channel, links), strict=True):
        turns = np.multiply.outer((np.arange(16) - 7) * 1e-3, rays.doppler_hz)[:, None]
        turns = turns - np.outer(data["subcarrier_offsets_hz"], rays.delays_s[rays.path])
        basis = np.exp(2j * np.pi * turns) * rays.gains[:, 0]  # (time, subcarrier, ray)
        true, seen = (data[f"test/{name}"][w, :, 0, 0] for name in ("response", "noisy_response"))
        past, power = basis[:8].reshape(64, -1), np.mean(abs(true.astype(complex)) ** 2)
        covariance = past @ past.conj().T + 0.01 * power * np.eye(64)
        guess = basis @ (past.conj().T @ np.linalg.solve(covariance, seen[:8].ravel()))
        errors.append(np.mean(abs(guess - true) ** 2, axis=1)[[8, 9, 11, 15]] / power)
    # 40 windows, each with a few degrees of freedom, leave about 0.5 dB of chance.
    floor_db = json.loads(data["about"])["baselines"]["floor_db"]
    assert 10 * np.log10(np.mean(errors, axis=0)) == pytest.approx(floor_db, abs=1.5)


def test_the_floor_is_the_wiener_filter_of_clarkes_spectrum():
    angle, ahead = np.pi * (np.arange(64) + 0.5) / 64, np.array([1, 4])
    rays = RaySet(np.full((64, 1), 1 / 8), 90 * np.cos(angle), np.zeros(1), np.zeros(64, int))
    found = wiener_error(rays, Grid(1e-3, 4, 15e3, 14.0), 8, ahead)
    # Four subcarriers of a flat channel quarter the noise.
    lags = np.arange(8)
    past = j0(0.18 * np.pi * np.subtract.outer(lags, lags)) + np.eye(8) * 10**-1.4 / 4
    cross = j0(0.18 * np.pi * np.add.outer(lags, ahead))
    assert found == pytest.approx(1 - np.sum(cross * np.linalg.solve(past, cross), axis=0))


def test_the_card_makes_the_file_again_and_keeps_names_as_text(tmp_path, monkeypatch):
    name = "<script>`````\n# [x](http://x) $(y)'"
    terminals = [CAR | {"name": name}, CAR | {"name": "-b"}, CAR | {"name": "c"}]
    run = simsat.run(tiny({"simulation.duration_s": 12}, terminal=terminals))
    options = SMALL | {"window": 4, "snr_db": 5.0, "terminals": [name, "-b"], "end_s": 9}
    with pytest.warns(SimsatWarning, match="by place"):
        path = simsat.export(run, tmp_path / "first" / "a b.h5", **options)
    card = path.with_name("a b.h5.md").read_text("utf-8")
    fenced = re.compile(r"^(`{3,})(\w+)\n(.*?)\n\1$", re.MULTILINE | re.DOTALL)
    assert "script" not in fenced.sub("", card)
    blocks = {language: text for _, language, text in fenced.findall(card)}
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scenario.toml").write_text(blocks["toml"], "utf-8")
    with pytest.warns(SimsatWarning):
        for line in blocks["sh"].split("\n", 1):
            app(shlex.split(line)[1:], standalone_mode=False)
    digest = hashlib.sha256((tmp_path / "a b.h5").read_bytes()).hexdigest()
    assert blocks["text"] == f"{digest}  a b.h5"


def test_a_card_that_was_edited_is_kept(tmp_path):
    path, card = tmp_path / "a.npz", tmp_path / "a.npz.md"
    for _ in range(2):
        data = read(simsat.export(cars(), path, **SMALL))
        path.unlink()
    shares = (100 * data[f"{part}/los"].all(axis=1).mean() for part in ("train", "test"))
    assert "| LOS throughout | {:.1f} % | {:.1f} % |".format(*shares) in card.read_text("utf-8")
    card.write_text("Mine. " + card.read_text("utf-8"), "utf-8")
    with pytest.raises(InputError, match=r"a\.npz\.md already exists"):
        simsat.export(cars(), path, **SMALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"validation_share": 0.8}, "nothing to train on"),
        ({"validation_share": 0.1, "terminals": ["terminal-0", "terminal-1"]}, "3 sets"),
        ({"snr_db": float("nan")}, "snr_db is nan"),
        ({"frequency_error_hz": -1}, "frequency_error_hz is -1"),
        ({"shard_mb": 0}, "shard_mb is 0"),
        ({"candidates": 3}, "set layout to series"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        exported(cars(), tmp_path / "a.npz", **options)
    assert not list(tmp_path.iterdir())
