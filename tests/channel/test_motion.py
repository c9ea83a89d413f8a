"""Both ends move: Doppler, fading and mean power."""

from datetime import UTC, datetime

import numpy as np
import pytest
from scipy import signal, stats

from simsat.antennas.arrays import planar_array
from simsat.antennas.dish import Dish
from simsat.antennas.elements import (
    Patch,
    isotropic_dual,
    isotropic_lhcp,
    isotropic_rhcp,
    isotropic_v,
)
from simsat.channel.atmosphere import Atmosphere
from simsat.channel.models.channel_model import DELAY
from simsat.channel.parameters.environment import KF, XPR
from simsat.channel.synthesis.rays import trace
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.geometry.earth import WGS84
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.waypoints import WaypointTrack
from simsat.orbits.element_set import ElementSet
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.sgp4_constellation import Sgp4Constellation
from tests.channel import builders as make
from tests.channel.builders import MODELS, car, car_in_europe, geo, leo, links, show


def climbing_aircraft():
    return WaypointTrack(WGS84, [5.0, 5.3, 5.9], [15.0, 15.4, 15.6], [500, 4000, 9000], None, 200.0)


def doppler_error_hz(track, sky, t_s, frequency_hz, kind="stochastic", step_s=2.0**-13):
    """The largest gap between the direct path's phase slope and the logged Doppler."""
    channel = make.channel("urban", "los", kind, (frequency_hz,))
    before, after = (
        channel.paths(links(track, sky, t_s + shift * step_s)).coefficients[0, :, 0, 0, 0]
        for shift in (-0.5, 0.5)
    )
    doppler_hz = links(track, sky, t_s).geometry.look.doppler_hz(frequency_hz)
    assert np.abs(doppler_hz).max() * SPEED_OF_LIGHT_M_S / frequency_hz > 3000.0
    left = after.astype(complex) / before * np.exp(-2j * np.pi * doppler_hz * step_s)
    return np.abs(np.angle(left)).max() / (2 * np.pi * step_s)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("track", [car, climbing_aircraft])
@pytest.mark.parametrize("frequency_hz", [2e9, 40e9])
def test_the_direct_phase_slope_is_the_doppler(kind, track, frequency_hz):
    error_hz = doppler_error_hz(track(), leo(), np.arange(1.0, 550.0, 0.77), frequency_hz, kind)
    show("phase slope less Doppler, Hz", error_hz)
    assert error_hz < 1.0


@pytest.mark.parametrize("days", [0, 30])
def test_the_direct_phase_slope_is_the_doppler_under_sgp4(days):
    start, middle_s = datetime(2026, 4, 27, 12, tzinfo=UTC), days * 86400.0 + 300.0
    elements = ElementSet("1", "", start, 15.06, 1.5e-4, 53.0, 120.0, 270.0, 10.0, 1e-4)
    constellation = Sgp4Constellation([elements], Epoch(start), middle_s + 300.0)
    sky = Ephemeris(constellation, middle_s - 300.0, middle_s + 300.0)
    under = WGS84.geodetic(sky.motion(np.zeros(1, int), np.array([middle_s])).position_m)
    route = under[0][0] + np.array([1.0, 1.05]), under[1][0] + np.zeros(2)
    track = WaypointTrack(WGS84, *route, 1.5, [middle_s - 250.0, middle_s + 250.0])
    error_hz = doppler_error_hz(track, sky, middle_s + np.arange(-200.0, 200.0, 0.37), 40e9)
    show(f"SGP4 on day {days} at 40 GHz: phase slope less Doppler, Hz", error_hz)
    assert error_hz < 1.0


def test_the_direct_phase_is_the_range_s():
    channel = make.channel("urban", "los", carriers=(40e9,))
    link = links(car(), leo(), np.arange(0.0, 500.0, 0.9), isotropic_v, isotropic_v)
    direct = make.compensated(channel.paths(link), link.geometry, 40e9)[:, 0, 0, 0]
    # These antennas are real, so they add nothing but a sign.
    assert np.abs(np.sin(np.angle(direct))).max() < 1e-5


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("track", [car, climbing_aircraft])
def test_rays_and_delays_follow_their_scatterers(kind, track):
    model, step_s = make.channel("suburban", "nlos", kind).model, 2.0**-14

    def at(t_s):
        link = links(track(), leo(), t_s)
        geometry = link.geometry
        clusters = model.clusters(geometry, [2e9], make.channel_of(model).large_scale(geometry))
        where_m = geometry.terminal.position_m[..., None] + clusters.scatterer_m
        where_m -= (geometry.altitude_m[:, None] * geometry.up)[..., None]
        return clusters, trace(geometry, link.mounts, clusters), where_m

    t_s = np.arange(1.0, 500.0, 7.0)
    (first, early, here_m), (second, late, there_m) = at(t_s), at(t_s + step_s)
    same = (first.identity == second.identity).all(axis=1)
    assert same.mean() > 0.9
    # Only the altitude moves a scatterer; `up` turns by 2e-9 in the step.
    assert np.abs(here_m - there_m)[same].max() < 3e-5
    slope_m_s = (late.length_m - early.length_m) / step_s
    assert np.abs(slope_m_s - (early.rate_m_s + late.rate_m_s) / 2)[same].max() < 0.005
    drift_m = (second.table - first.table)[same, DELAY, 1 :: len(model.rays_per_path)]
    rates_m_s = early.rate_m_s[same].reshape(*drift_m.shape, -1).mean(axis=-1)
    fit = np.polyfit(rates_m_s.ravel(), drift_m.ravel() * SPEED_OF_LIGHT_M_S / step_s, 1)
    assert fit[0] == pytest.approx(1.0, abs=0.02)


def test_a_parked_terminal_s_paths_have_the_satellite_s_doppler():
    channel, step_s = make.channel("rural", "nlos", "scatterer", (20e9,)), 2.0**-10
    link = links(car(0.0), leo(), 200.01 + np.arange(2) * step_s, isotropic_v, isotropic_v)
    geometry, h = link.geometry, channel.paths(link).coefficients[0, :, 0, 0, 1:].astype(complex)
    near_m = channel.model.clusters(geometry, [20e9], None).scatterer_m
    far_m = np.linalg.norm(near_m - geometry.offset_m[..., None], axis=1)
    turns = (far_m[0] - far_m[1]) * 20e9 / SPEED_OF_LIGHT_M_S
    assert np.ptp(turns) / step_s > 20.0
    error_hz = np.angle(h[1] / h[0] * np.exp(-2j * np.pi * turns)) / (2 * np.pi * step_s)
    assert np.abs(error_hz).max() < 0.1


def narrowband(channel, link):
    """The sum of the paths over the root of the mean power that the losses give, and those."""
    losses = channel.losses(link)
    h = channel.paths(link).coefficients[0, :, 0, 0].sum(axis=-1)
    return h * 10 ** (losses.coupling_loss_db[0] / 20), losses


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", ["urban", "rural"])
def test_the_nlos_doppler_spectrum_lies_within_v_over_lambda(kind, name):
    link = links(car_in_europe(), geo(), np.arange(50_000) / 500)
    h, _ = narrowband(make.channel(name, "nlos", kind), link)
    frequency_hz, power = signal.welch(h, 500, nperseg=1000, return_onesided=False, detrend=False)
    relative, power = np.abs(frequency_hz) / (15.0 * 2e9 / SPEED_OF_LIGHT_M_S), power / power.sum()
    beyond = [power[relative > limit].sum() for limit in (0.5, 1.0, 1.05, 1.2)]
    show(f"{kind} {name}: power beyond 0.5, 1, 1.05 and 1.2 v/λ", beyond)
    # Much of the power is at the very edge, and fading clusters in and out widens each line.
    assert beyond[0] > 0.3
    assert beyond[2] < 0.01
    assert beyond[3] < 0.001


@pytest.mark.parametrize(("kind", "limit"), [("stochastic", 0.015), ("scatterer", 0.03)])
def test_the_nlos_envelope_is_rayleigh(kind, limit):
    link = links(car_in_europe(), geo(), np.arange(20_000) / 4)
    h, _ = narrowband(make.channel("urban", "nlos", kind), link)
    distance = stats.kstest(np.abs(h) ** 2, "expon").statistic
    show(f"{kind}: Kolmogorov distance from Rayleigh", distance)
    # Chance gives up to 0.012. Eight equal waves, as ten that fade are, are 0.015 from Rayleigh.
    assert distance < limit


@pytest.mark.parametrize("name", ["urban", "suburban"])
def test_the_los_envelope_is_ricean_with_the_logged_k(name):
    link = links(car_in_europe(), geo(), np.arange(20_000) / 4)
    h, losses = narrowband(make.channel(name, "los"), link)
    values = losses.large_scale.values[0]
    # The antenna takes only the co-polar share of the scattered power.
    k = 10 ** (values[:, KF] / 10) * (1 + 10 ** (-values[:, XPR] / 10))
    quantile = stats.ncx2.cdf(2 * (k + 1) * np.abs(h) ** 2, 2, 2 * k)[k < 1e5]
    distance = stats.kstest(quantile, "uniform").statistic
    show(f"{name}: Kolmogorov distance from Rice", distance)
    assert distance < 0.015


@pytest.mark.parametrize("kind", MODELS)
def test_a_parked_terminal_under_a_geostationary_satellite_has_a_constant_channel(kind):
    link = links(car_in_europe(0.0), geo(), np.arange(0.0, 9e4, 977.77), isotropic_dual)
    h = make.channel("urban", "nlos", kind, (40e9,)).paths(link).coefficients[0]
    assert np.abs(h - h[0]).max() < 1e-5 * np.abs(h[0]).max()


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("rx", "tx"),
    [
        (isotropic_rhcp, isotropic_rhcp),
        (isotropic_lhcp, isotropic_rhcp),
        (isotropic_dual, Patch(polarization="x")),
        (isotropic_v, isotropic_dual),
        (planar_array(Patch(), 4, 4, steering="track"), Dish(0.02)),
    ],
    ids=["co", "cross", "dual", "linear", "steered"],
)
def test_the_mean_power_is_what_the_logged_losses_and_gains_give(kind, rx, tx):
    channel = make.channel(
        "urban", "nlos" if rx is isotropic_lhcp else "auto", kind, (22e9,), air=Atmosphere()
    )
    link = links(car(), leo(), np.arange(4000) / 8, rx, tx)
    losses = channel.losses(link)
    power = np.sum(np.abs(channel.paths(link).coefficients[0, :, :, 0].sum(-1)) ** 2, 1, float)
    ratio_db = 10 * np.log10(np.mean(power * 10 ** (losses.coupling_loss_db[0] / 10)))
    show("received less logged power, dB", ratio_db)
    assert losses.atmospheric_loss_db.min() > 0.45
    # Three standard errors of 4000 Rayleigh powers.
    assert abs(ratio_db) < 0.21


@pytest.mark.parametrize("kind", MODELS)
def test_the_power_holds_between_knots(kind):
    channel = make.channel("rural", "nlos", kind)
    link = links(GreatCircle(WGS84, 5.0, 15.0, 1.5, 16.0), leo(), (np.arange(8000) + 0.5) / 32)
    losses, paths = channel.losses(link), channel.paths(link)
    kept = paths.power[0].sum(axis=1) / losses.large_scale.gain[0]
    show(f"{kind}: share of midpoints whose power is over 1 % off", np.mean(abs(kept - 1) > 0.01))
    # The exceptions are where a dominant cluster is replaced between two knots.
    assert np.mean(abs(kept - 1) > 0.01) < 0.01
    received = np.sum(np.abs(paths.coefficients[0, :, 0, 0]) ** 2, axis=-1, dtype=float)
    assert np.mean(received * 10 ** (losses.coupling_loss_db[0] / 10)) == pytest.approx(1, abs=0.03)
