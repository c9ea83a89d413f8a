"""The LOS state and the LSPs belong to the place and to the sky."""

from dataclasses import replace

import numpy as np
import pytest

from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.parameters.environment import ASD, DS, KF, LSPS, PL, XPR
from simsat.channel.parameters.parameter_table import load_environment
from simsat.errors import InputError
from simsat.geometry.earth import WGS84
from simsat.mobility.great_circles import GreatCircle
from tests.channel import builders as make
from tests.channel.builders import COLUMNS, MODELS, geometry_at, large_scale_model, places, show

# TR 38.811, Table 6.6.1-1, at 10° to 90°.
LOS_PERCENT = {
    "dense_urban": [28.2, 33.1, 39.8, 46.8, 53.7, 61.2, 73.8, 82.0, 98.1],
    "urban": [24.6, 38.6, 49.3, 61.3, 72.6, 80.5, 91.9, 96.8, 99.2],
    "suburban": [78.2, 86.9, 91.9, 92.9, 93.5, 94.0, 94.9, 95.2, 99.8],
    "rural": [78.2, 86.9, 91.9, 92.9, 93.5, 94.0, 94.9, 95.2, 99.8],
}


def drawn(model, geometry, frequency_hz=2e9):
    """(row, lsp), with the shadow fading in the place of PL."""
    sample = make.sample(model, geometry, [frequency_hz])
    values = sample.values[0].copy()
    values[:, PL] += 10 * np.log10(sample.gain[0])
    return values


def parameters_and_lsps(name, state):
    lsps = [lsp for lsp in range(len(LSPS)) if lsp != KF or state == "los"]
    return getattr(load_environment(name), state), lsps


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


@pytest.mark.parametrize(("name", "state"), COLUMNS)
def test_an_lsp_decorrelates_over_its_lambda(name, state):
    parameters, lsps = parameters_and_lsps(name, state)
    model, up = large_scale_model(name, state), places(6000)
    here = drawn(model, geometry_at(up, 40.0))
    near, far = [], []
    for distance_m in set(parameters.decorrelation_m[lsps]):
        one, four = (
            drawn(model, geometry_at(make.moved(up, k * distance_m), 40.0)) for k in (1, 4)
        )
        for lsp in lsps:
            if parameters.decorrelation_m[lsp] == distance_m:
                near.append(correlation(here[:, lsp], one[:, lsp]))
                far.append(correlation(here[:, lsp], four[:, lsp]))
    show(f"{name} {state}: correlation at λ, and at 4λ", min(near), max(near), np.abs(far).max())
    assert near == pytest.approx([1 / np.e] * len(lsps), abs=0.1)
    assert np.abs(far).max() < 0.15


@pytest.mark.parametrize(("name", "state"), COLUMNS)
def test_lsps_have_table_iii_s_moments_and_table_iv_s_correlations(name, state):
    parameters, lsps = parameters_and_lsps(name, state)
    model, geometry = large_scale_model(name, state), geometry_at(places(15_000), 30.0)
    values = drawn(model, geometry, 12e9)[:, lsps]
    error = np.abs(np.corrcoef(values.T) - parameters.correlation[np.ix_(lsps, lsps)]).max()
    show(f"{name} {state}: largest distance from Table IV", error)
    assert error < 0.05

    mu, epsilon, gamma, alpha, sigma, delta, beta = parameters.terms.T
    lg_f, lg_a = np.log10(12), np.log10(np.pi / 6)
    distance_m = [1e6 * (0.75**0.5 if each in ("ASD", "ESD") else 1) for each in LSPS]
    mean = mu + epsilon * np.log10(distance_m) + gamma * lg_f + alpha * lg_a
    assert make.sample(model, geometry, [12e9]).values[0, :, PL] == pytest.approx(mean[PL])
    mean[PL] = 0.0
    normal = (values - mean[lsps]) / (sigma + delta * lg_f + beta * lg_a)[lsps]
    # Four standard errors.
    assert normal.mean(axis=0) == pytest.approx(0.0, abs=0.033)
    assert normal.std(axis=0) == pytest.approx(1.0, abs=0.024)


@pytest.mark.parametrize("name", LOS_PERCENT)
def test_the_los_share_is_tr_38_811_s(name):
    model, up = large_scale_model(name, "auto"), places(10_000)
    percent = [
        100 * np.mean(make.blockage(model).blend(geometry_at(up, e)) > 0) for e in range(10, 91, 10)
    ]
    show(
        f"{name}: largest error of the LOS share",
        np.abs(percent - np.array(LOS_PERCENT[name])).max(),
    )
    assert percent == pytest.approx(LOS_PERCENT[name], abs=3.0)


@pytest.mark.parametrize("kind", MODELS)
def test_close_satellites_share_their_blockage_and_distant_ones_do_not(kind):
    model, up = make.channel("urban", "auto", kind).model, places(10_000)
    first, close, distant = (
        make.blockage(model.draws).blend(geometry_at(up, elevation, azimuth)) > 0
        for elevation, azimuth in ((30.0, 0.0), (30.3, 0.0), (60.0, 180.0))
    )
    show(
        "LOS state shared at 0.3°; correlated at 90°",
        np.mean(first == close),
        correlation(first, distant),
    )
    assert np.mean(first == close) > 0.9
    assert abs(correlation(first, distant)) < 0.2


@pytest.mark.parametrize("angle_deg", [15.0, 4.0])
def test_shadowing_decorrelates_over_the_decorrelation_angle(angle_deg):
    model, up = LargeScaleModel(load_environment("urban"), 0, "nlos", angle_deg), places(10_000)
    first, *others = (
        drawn(model, geometry_at(up, elevation, azimuth))[:, PL]
        for elevation, azimuth in ((30, 0), (30.3, 0), (30 + angle_deg, 0), (60, 180))
    )
    close, middle, distant = (correlation(first, other) for other in others)
    show(f"shadowing at 0.3°, {angle_deg}° and 90°", close, middle, distant)
    assert close == pytest.approx(np.exp(-0.3 / angle_deg), abs=0.015)
    assert middle == pytest.approx(1 / np.e, abs=0.1)
    assert abs(distant) < 0.2


def test_a_parked_terminal_is_blocked_for_seconds_to_minutes():
    model, lengths_s = large_scale_model("dense_urban", "auto"), []
    for k in range(100):
        parked = GreatCircle(WGS84, 5.0 + 0.01 * k, 15.0, 1.5)
        clear = (
            make.blockage(model).blend(
                make.links(parked, make.leo(), np.arange(-100, 680, 0.5)).geometry
            )
            > 0
        )
        edges = np.flatnonzero(np.diff(clear))
        lengths_s += list(0.5 * np.diff(edges)[clear[edges[:-1]]])
    low, median, high = np.percentile(lengths_s, [5, 50, 95])
    show("blockages, s: 5th, 50th and 95th percentile", low, median, high)
    assert 1.0 < low < median < high < 600.0


@pytest.mark.parametrize("kind", MODELS)
def test_k_and_shadowing_describe_the_power_during_a_blend(kind):
    channel = make.channel("urban", "auto", kind)
    link = make.links(make.car_in_europe(), make.geo(), np.arange(4000))
    losses, power = channel.losses(link), channel.paths(link).power[0].astype(float)
    blend = losses.large_scale.blend
    assert np.sum((blend > 0) & (blend < 1)) > 50
    assert not power[blend == 0, 0].any()
    k_db = 10 * np.log10(power[blend > 0, 0] / power[blend > 0, 1:].sum(axis=1))
    assert losses.large_scale.values[0, blend > 0, KF] == pytest.approx(k_db, abs=1e-3)
    total_db = losses.shadow_fading_db[0] - losses.path_loss_db[0]
    assert 10 * np.log10(power.sum(axis=1)) == pytest.approx(total_db, abs=1e-3)


def test_elevation_terms_are_held_below_five_degrees():
    model, up = large_scale_model("dense_urban", "nlos"), places(4000)
    at_five, below = (make.sample(model, geometry_at(up, e), [2e9]).values[0] for e in (5.0, 0.5))
    assert below[:, PL] == pytest.approx(at_five[:, PL])
    assert below[:, XPR].std() == pytest.approx(13.65 + 8.85 * np.log10(np.radians(5)), rel=0.05)


def test_a_negative_deviation_counts_as_zero():
    urban = load_environment("urban")
    terms = urban.nlos.terms.copy()
    terms[DS, 4] = -0.2
    model = LargeScaleModel(replace(urban, nlos=replace(urban.nlos, terms=terms)), 0, "nlos")
    assert drawn(model, make.random_links(50))[:, DS] == pytest.approx(-6.85)


def test_lsps_are_finite_at_the_zenith():
    values = drawn(large_scale_model("rural", "auto"), geometry_at(places(200), 90.0))
    assert np.isfinite(values).all()
    # A kilometre at 1,000 km is 0.057°.
    assert 0.0 < np.median(10 ** values[:, ASD]) < 0.057


def test_seeds_give_independent_lsps():
    geometry = geometry_at(places(4000), 40.0)
    one, two = (drawn(large_scale_model("urban", "nlos", seed), geometry) for seed in (0, 1))
    assert abs(correlation(one[:, PL], two[:, PL])) < 0.07


def test_a_table_without_a_state_serves_only_the_other():
    los_only = replace(load_environment("urban"), nlos=None)
    assert np.isfinite(drawn(LargeScaleModel(los_only, 0, "los"), make.random_links(5))).all()
    with pytest.raises(InputError, match=r'no NLOS column.*"los"'):
        LargeScaleModel(los_only, 0, "auto")


def test_too_short_a_decorrelation_is_refused():
    with pytest.raises(InputError, match="too short"):
        LargeScaleModel(load_environment("urban"), 0, "auto", 0.001)
