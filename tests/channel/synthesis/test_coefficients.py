"""The coefficient step: polarisation, arrays, and agreement with slow twins and quadriga-lib."""

import numpy as np
import pytest

from simsat.antennas.arrays import linear_array, planar_array
from simsat.antennas.elements import Isotropic, Patch, isotropic_dual, isotropic_rhcp, isotropic_v
from simsat.antennas.pointing import TerminalPointing
from simsat.channel.link_channel import LinkChannel
from simsat.channel.models.channel_model import ARRIVAL_AZIMUTH
from simsat.channel.models.free_space import FreeSpace
from simsat.channel.parameters.environment import XPR
from simsat.channel.synthesis.knots import knot_rate_hz, knot_shift
from simsat.channel.synthesis.rays import ray_gains, trace
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.geometry.frames import local_frame, unit
from tests.channel import builders as make
from tests.channel import quadriga_case
from tests.channel.builders import MODELS, car, leo, links, show

DUAL_LINEAR = Isotropic(polarization="dual_linear")


def test_agrees_with_quadriga_lib():
    _, _, _, real, imaginary = np.loadtxt(quadriga_case.VALUES, delimiter=",", skiprows=1).T
    theirs = (real + 1j * imaginary).reshape(4, 4, 5)
    error = np.abs(quadriga_case.ours() - theirs).max() / np.std(theirs)
    show("largest difference from quadriga-lib, over the RMS", error)
    # Its elements each have their own look direction: up to 1.5e-4 rad from ours.
    assert error < 1e-3


def slow_coefficients(channel, link):
    """(rx, tx, path) for one row, ray by ray in double precision."""
    geometry, mounts, model = link.geometry, link.mounts, channel.model
    (frequency_hz,) = channel.frequencies_hz
    large_scale = make.channel_of(model, [frequency_hz]).large_scale(geometry)
    clusters = model.clusters(geometry, [frequency_hz], large_scale)
    random_phases, offset_m = (
        trace(geometry, mounts, clusters).random_phase[0].tolist(),
        geometry.offset_m[0],
    )

    def ray(arrival, distance_m, dyad, departure, length_m):
        rx_axes, tx_axes = mounts.terminal_frame[0], mounts.satellite_frame[0]
        rx = mounts.terminal_antenna.field(rx_axes @ arrival, frequency_hz, distance_m) @ rx_axes
        tx = mounts.satellite_antenna.field(tx_axes @ departure, frequency_hz) @ tx_axes
        return rx @ dyad @ tx.T * np.exp(-2j * np.pi * length_m * frequency_hz / SPEED_OF_LIGHT_M_S)

    direct = ray(unit(offset_m), None, np.eye(3), -unit(offset_m), np.linalg.norm(offset_m))
    rays, each = [], sum(model.rays_per_path)
    for k, near_m in enumerate(clusters.scatterer_m[0].T):
        departure, reference = clusters.departure[0, k // each], clusters.reference[0, k // each]
        xpr_db, distance_m = large_scale.values[0, 0, XPR], np.linalg.norm(near_m)
        dyad = make.ray_dyad(
            random_phases[k], xpr_db, geometry.up[0], unit(near_m), reference, departure
        )
        dyad *= np.sqrt(clusters.share[0, 0, k // each] * large_scale.scattered_gain[0, 0] / each)
        length_m = distance_m + np.linalg.norm(near_m - offset_m)
        rays.append(ray(unit(near_m), np.array(distance_m), dyad, departure, length_m))
    ends = np.cumsum(np.tile(model.rays_per_path, model.cluster_count))[:-1]
    paths = [part.sum(axis=0) for part in np.split(np.array(rays), ends)]
    return np.stack([direct * np.sqrt(large_scale.direct_gain[0, 0]), *paths], axis=-1)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("rx", "tx"),
    [
        (isotropic_dual, DUAL_LINEAR),
        (planar_array(Patch(), 8, 8), linear_array(isotropic_rhcp, 3, spacing_m=2.0)),
    ],
    ids=["2x2", "64x3"],
)
def test_coefficients_agree_with_their_slow_twin(kind, rx, tx):
    channel, link = make.channel("urban", "los", kind, (28e9,)), links(car(), leo(), [99], rx, tx)
    fast, slow = channel.paths(link).coefficients[0, 0], slow_coefficients(channel, link)
    assert fast.shape == (rx.ports, tx.ports, channel.model.path_count)
    # The satellite's array is 560 wavelengths long, and its phases float32 sums.
    assert np.abs(fast - slow)[..., 0].max() < 1e-4 * np.abs(slow[..., 0]).max()
    assert np.abs(fast - slow)[..., 1:].max() < 1e-4 * np.abs(slow[..., 1:]).max()


@pytest.mark.parametrize("kind", MODELS)
def test_samples_between_knots_agree_with_their_slow_twin(kind, monkeypatch):
    monkeypatch.setattr("simsat.channel.synthesis.knots.REFINEMENTS", 0)  # the twin has none
    channel, turns_per_m = make.channel("urban", "nlos", kind, (12e9,)), 12e9 / SPEED_OF_LIGHT_M_S
    model, track, second_s = channel.model, car(), np.array([100.0])
    rate_hz = knot_rate_hz(track.max_speed_m_s, model.knot_spacing_m)
    shift = knot_shift(second_s, track.motion(second_s).position_m)
    knots = links(track, leo(), 100 + (np.arange(41) + shift) / rate_hz, isotropic_dual)
    geometry, large_scale = (
        knots.geometry,
        make.channel_of(model, [12e9]).large_scale(knots.geometry),
    )
    clusters = model.clusters(geometry, [12e9], large_scale)
    rays, power = trace(geometry, knots.mounts, clusters), model.path_gains(clusters, large_scale)
    power, xpr_db = power[0, :, 1:], large_scale.values[0, :, XPR]
    cluster_gain = clusters.share[0] * large_scale.scattered_gain[0, :, None]
    gains = ray_gains(geometry, knots.mounts, clusters, rays, 12e9, cluster_gain, xpr_db)[..., 0]
    sizes = np.tile(model.rays_per_path, model.cluster_count)
    kept = np.repeat(clusters.identity[1:] == clusters.identity[:-1], len(model.rays_per_path), 1)
    assert not kept.all()

    for w in (0.2, 0.7):
        samples = knots.at(slice(40), knots.t_s[:40] + w / rate_hz)
        early, late = np.where(kept, 1 - w, max(1 - 2 * w, 0)), np.where(kept, w, max(2 * w - 1, 0))
        faded = (early * np.sqrt(power[:-1]) + late * np.sqrt(power[1:])) ** 2
        power_correction = ((1 - w) * power[:-1] + w * power[1:]).sum(1) / faded.sum(1)
        power_correction = np.minimum(power_correction, 4.0)
        a, b, da, db = (
            *(rays.length_m[:-1], rays.length_m[1:]),
            rays.rate_m_s[:-1] / rate_hz,
            rays.rate_m_s[1:] / rate_hz,
        )
        hermite = a + (b - a) * w * w * (3 - 2 * w) + w * (1 - w) * ((1 - w) * da - w * db)
        total = 0.0
        for side, weight, line in (
            (slice(40), early, a + w * da),
            (slice(1, 41), late, b + (w - 1) * db),
        ):
            length_m = np.where(np.repeat(kept, sizes, 1), hermite, line)
            wave = np.exp(2j * np.pi * (rays.random_phase[side] / 2.0**32 - length_m * turns_per_m))
            total += gains[side] * (np.repeat(weight, sizes, 1) * wave)[..., None]
        slow = np.add.reduceat(total, np.cumsum(sizes) - sizes, axis=1).mT
        slow *= np.sqrt(power_correction)[:, None, None]

        paths = channel.paths(samples)
        fast = make.compensated(paths, samples.geometry, 12e9)[:, :, 0, 1:]
        assert np.abs(fast - slow).max() < 1e-4 * np.abs(slow).max()
        expected = faded * power_correction[:, None]
        np.testing.assert_allclose(paths.power[0, :, 1:], expected, atol=1e-5 * expected.max())
        before, after = clusters.table[:-1, :, 1:], clusters.table[1:, :, 1:]
        change = after - before
        change[:, ARRIVAL_AZIMUTH] = (change[:, ARRIVAL_AZIMUTH] + 180) % 360 - 180
        table = np.where(kept[:, None], before + w * change, before if w < 0.5 else after)
        table[:, ARRIVAL_AZIMUTH] %= 360
        scale = np.abs(table).max(axis=(0, 2), keepdims=True)
        assert np.abs((paths.table[..., 1:].swapaxes(0, 1) - table) / scale).max() < 1e-5


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", ["urban", "suburban"])
def test_linear_and_circular_antennas_both_measure_the_drawn_xpr(kind, name):
    """Up to 80°: at the zenith no polarisation is vertical."""
    channel = make.channel(name, "nlos", kind)
    geometry = make.geometry_at(make.places(2000), np.linspace(10.0, 80.0, 2000))
    large_scale = channel.large_scale(geometry)
    xpr_db = large_scale.values[0, :, XPR]
    leak = 1 / (1 + 10 ** (xpr_db / 10))

    def received(rx, tx):
        h = channel.snapshots(geometry, make.mounts(geometry, rx, tx)).coefficients[0]
        return np.sum(np.abs(h) ** 2, axis=(1, 2, 3), dtype=float) / large_scale.gain[0]

    for label, antenna in (("circular", isotropic_rhcp), ("linear", isotropic_v)):
        co, total = received(antenna, antenna), received(isotropic_dual, antenna)
        for rows in (xpr_db < np.median(xpr_db), (xpr_db >= np.median(xpr_db)) & (xpr_db < 20)):
            measured = co[rows].sum() / (total - co)[rows].sum()
            error_db = 10 * np.log10(measured * leak[rows].sum() / (1 - leak[rows]).sum())
            show(f"{kind} {name} {label}: measured less drawn XPR, dB", error_db)
            assert abs(error_db) < 0.3
        assert total.mean() == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("roll_deg", [0.0, 30.0, 90.0])
def test_the_direct_path_s_polarisation_is_pure_geometry(roll_deg):
    """Straight overhead, with the satellite's x axis to the north and its y axis to the east."""
    geometry = make.geometry_at(make.site(20.0, 30.0), 90.0)
    east, north, up = local_frame(geometry.up)[0]
    terminal = TerminalPointing(roll_deg=roll_deg).frame(geometry.up, geometry.up, geometry.up)
    channel = LinkChannel(FreeSpace(), [2e9], make.VACUUM)

    def response(antenna):
        mounts = make.Mounts(
            antenna, terminal, geometry.up, antenna, np.array([[north, east, -up]])
        )
        paths = channel.snapshots(geometry, mounts)
        return make.compensated(paths, geometry, 2e9)[0, :, :, 0] / np.sqrt(paths.power[0, 0, 0])

    c, s = np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    assert response(DUAL_LINEAR) == pytest.approx(np.array([[c, -s], [-s, -c]]), abs=1e-5)
    assert response(isotropic_dual) == pytest.approx(np.diag([c + 1j * s, c - 1j * s]), abs=1e-5)


def test_a_64_port_array_finds_the_satellite():
    link = links(car(), leo(), np.arange(0.0, 500.0, 9.1), planar_array(isotropic_rhcp, 8, 8))
    direct = make.channel("urban", "los").paths(link).coefficients[0, :, :, 0, 0].reshape(-1, 8, 8)
    east, north, _ = unit(link.geometry.look.local_m).T
    # Half a wavelength apart, with x to the north and y to the west.
    assert np.abs(np.angle(direct[:, :, 1:] / direct[:, :, :-1]).T - np.pi * north).max() < 1e-4
    assert np.abs(np.angle(direct[:, 1:] / direct[:, :-1]).T + np.pi * east).max() < 1e-4
