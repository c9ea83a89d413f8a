"""Interpolation between knots is accurate, and leaves no trace that a predictor could learn."""

import numpy as np
import pytest

from simsat.channel.synthesis import knots
from simsat.geometry.earth import WGS84
from simsat.mobility.great_circles import GreatCircle
from tests.channel import builders as make
from tests.channel.builders import car, car_in_europe, geo, leo, links, show

LIMIT_DB = -35.0


def error_db(paths, reference):
    """The mean squared difference, over all paths, as a share of each sample's mean power."""
    error = np.abs(paths.coefficients - reference.coefficients)[0, :, 0, 0].astype(float) ** 2
    return 10 * np.log10(np.mean(error.sum(axis=1) / reference.power[0].sum(axis=1, dtype=float)))


def worst_speed_m_s(channel):
    """Nearest to 16 m/s, of the speeds at which the knots are furthest apart."""
    step_m_s = 8 * channel.model.knot_spacing_m
    return round(16.0 / step_m_s) * step_m_s * (1 - 1e-9)


@pytest.mark.parametrize("state", ["nlos", "los", "auto"])
@pytest.mark.parametrize("name", make.ENVIRONMENTS)
@pytest.mark.parametrize("kind", make.MODELS)
def test_a_road_gives_the_same_channel_at_16_and_1_m_s(kind, name, state):
    """Random places lie between the knots of both. The error comes from rare ones, so take many."""
    channel = make.channel(name, state, kind)
    count = 8000 if kind == "stochastic" and state != "los" else 2000
    along_m = np.random.default_rng(0).uniform(0.0, 20e3, count)
    fast, slow = (
        channel.paths(links(car_in_europe(speed_m_s), geo(), along_m / speed_m_s))
        for speed_m_s in (worst_speed_m_s(channel), 1.0)
    )
    show(f"{kind} {name} {state}: 16 against 1 m/s, dB", error_db(fast, slow).round())
    assert error_db(fast, slow) < LIMIT_DB


@pytest.mark.parametrize("speed_m_s", [0.0, 16.0, 80.0])
@pytest.mark.parametrize("kind", make.MODELS)
def test_samples_between_knots_are_near_the_exact_ones_during_a_pass(kind, speed_m_s):
    """At 40 GHz, where an error in a ray's length shows most."""
    link = links(car(speed_m_s), leo(), np.random.default_rng(0).uniform(0.0, 550.0, 3000))
    channel = make.channel("urban", "nlos", kind, (40e9,))
    measured_db = error_db(channel.paths(link), channel.snapshots(link.geometry, link.mounts))
    show(f"{kind}, {speed_m_s} m/s: against exact, dB", measured_db.round())
    assert measured_db < LIMIT_DB


def test_a_blocked_link_takes_no_power_from_the_los_state_beside_it():
    """Dense urban's states differ most: the LOS state's clusters can be 40 dB stronger."""
    channel = make.channel("dense_urban", "auto")
    track, t_s = car_in_europe(worst_speed_m_s(channel)), np.arange(100_000) * 0.0101
    blend = channel.obstruction.blend(links(track, geo(), t_s).geometry)
    edges = (blend[1:-1] == 0.0) & (blend[:-2] + blend[2:] > 0.0)
    link = links(track, geo(), t_s[1:-1][edges])
    ratio = channel.paths(link).power[0].sum(axis=1) / channel.losses(link).large_scale.gain[0]
    assert len(link) > 100
    assert np.abs(10 * np.log10(ratio)).max() < 1.0


def test_the_direct_path_is_all_but_exact():
    link = links(car(16.0), leo(), np.random.default_rng(0).uniform(0.0, 550.0, 1000))
    channel = make.channel("urban", "los", carriers=(40e9,))
    exact = channel.snapshots(link.geometry, link.mounts).coefficients[..., 0]
    error = np.abs(channel.paths(link).coefficients[..., 0] / exact - 1) ** 2
    assert 10 * np.log10(error.mean()) < -70.0


def predictor_span_db(terminals):
    """How much better a linear predictor does at its best position in a burst than at its worst.

    There are 1,200 bursts of 64 samples, 0.5 ms apart, which start on whole seconds.
    """
    channel, order = make.channel("urban", "nlos"), 8
    t_s = (np.arange(1200 // terminals)[:, None] + np.arange(64) * 5e-4).ravel()
    tracks = (GreatCircle(WGS84, 48.0 + 0.001 * k, 11.0, 1.5, 15.0, 70.0) for k in range(terminals))
    each = (channel.paths(links(track, geo(), t_s)).coefficients for track in tracks)
    h = np.concatenate([c[0, :, 0, 0].astype(complex).sum(axis=-1) for c in each]).reshape(-1, 64)
    h /= np.sqrt(np.mean(np.abs(h) ** 2, axis=1, keepdims=True))
    windows = np.lib.stride_tricks.sliding_window_view(h, order + 1, axis=1)
    past, following = windows[..., :-1], windows[..., -1]
    errors = np.zeros(following.shape)
    for _ in range(6):  # fitted to the better half, or rare fast changes would blunt it
        kept = errors <= np.median(errors)
        errors = np.abs(past @ np.linalg.lstsq(past[kept], following[kept])[0] - following)
    errors_db = np.mean(20 * np.log10(errors), axis=0)
    show("predictor's best position against its worst, dB", np.ptp(errors_db))
    return np.ptp(errors_db)


@pytest.mark.parametrize("terminals", [1, 150], ids=["many seconds", "many terminals"])
def test_a_linear_predictor_does_as_well_at_every_position_in_a_burst(terminals):
    # The mean of 1,200 errors that scatter by 16 dB is good to 0.5 dB, so chance gives about 2 dB.
    assert predictor_span_db(terminals) < 3.0


def test_that_predictor_would_find_knots_at_fixed_positions(monkeypatch):
    monkeypatch.setattr(knots, "knot_shift", lambda second_s, _: np.full(len(second_s), 0.5))
    assert predictor_span_db(1) > 20.0
