"""The reflected ray, against the two-ray model."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import simsat
from simsat.errors import InputError, SimsatWarning
from tests.channel.builders import show

pytestmark = pytest.mark.filterwarnings("ignore::simsat.errors.SimsatWarning")
RADIUS_M, WAVELENGTH_M = 6371e3, 299_792_458 / 1.5e9
OWN = {"permittivity": 70.0, "conductivity_s_m": 5.0}
RELATIVE = 70.0 - 60j * WAVELENGTH_M * 5.0
OPEN = {"environment": "open", "frequencies_hz": [1.5e9], "atmosphere": False}


def fresnel(grazing):
    sine, root = np.sin(grazing), np.sqrt(RELATIVE - np.cos(grazing) ** 2)
    return (RELATIVE * sine - root) / (RELATIVE * sine + root), (sine - root) / (sine + root)


def over_direct(height_m, elevation_deg, ground=OWN, **antennas):
    """The reflected path over the direct one, and the CIR, from 36,000 km away to the east."""
    elevation = np.radians(elevation_deg)
    terminal_m = np.array([RADIUS_M + height_m, 0, 0])
    satellite_m = terminal_m + 36e6 * np.outer(np.sin(elevation), [1, 0, 0])
    satellite_m[:, 1] = 36e6 * np.cos(elevation)
    earth, each = {"model": "sphere", "radius_km": RADIUS_M / 1e3}, np.arange(len(elevation))
    channel = simsat.Channel(**OPEN, earth=earth, ground=ground, **antennas)
    cir = channel.cir(each, terminal_m, satellite_m, satellite_index=each)
    return cir.coefficients[:, :, 0, 1] / cir.coefficients[:, :1, 0, 0], cir


def test_a_mast_fades_as_over_a_flat_sea_in_both_hands():
    elevation_deg = np.linspace(5, 85, 400)
    found, _ = over_direct(10.0, elevation_deg, terminal_antenna="isotropic_dual")
    vertical, horizontal = fresnel(np.radians(elevation_deg))
    wave = np.exp(-4j * np.pi * 10.0 * np.sin(np.radians(elevation_deg)) / WAVELENGTH_M)
    # The Earth's curvature turns the phase by 0.01 rad at 5°.
    error = np.abs(np.abs(1 + found[:, 0]) - np.abs(1 + (vertical + horizontal) / 2 * wave))
    show("mast: error of the fading amplitude", error.max())
    assert error.max() < 0.01
    # A steep reflection reverses the sense.
    assert np.abs(found[:, 1]) == pytest.approx(np.abs(vertical - horizontal) / 2, abs=0.005)


@pytest.mark.parametrize("elevation_deg", [0.5, 3.0, 10.0, 45.0, 80.0])
def test_an_aircraft_fades_as_over_a_round_sea(elevation_deg):
    """The twin finds the shortest way, and takes the divergence of a plane wave (Kerr)."""
    height_m, elevation = 11e3, np.radians(elevation_deg)
    terminal = RADIUS_M + height_m + 0j
    satellite = terminal + 36e6 * (np.sin(elevation) + 1j * np.cos(elevation))

    def excess_m(along_m):
        point = RADIUS_M * np.exp(1j * along_m / RADIUS_M)
        return abs(terminal - point) + abs(satellite - point) - 36e6

    best = minimize_scalar(excess_m, bounds=(0, 400e3), options={"xatol": 1e-3})
    leg = terminal * np.exp(-1j * best.x / RADIUS_M) - RADIUS_M
    sine, curved = leg.real / abs(leg), 2 * abs(leg) / RADIUS_M
    divergence = ((1 + curved / sine) * (1 + curved * sine)) ** -0.5
    wave = divergence * np.exp(-2j * np.pi * best.fun / WAVELENGTH_M)
    found, cir = over_direct(height_m, np.array([elevation_deg]), terminal_antenna="isotropic_dual")
    vertical, horizontal = fresnel(np.arcsin(sine))
    error = abs(found[0, 0] - (vertical + horizontal) / 2 * wave)
    show(f"aircraft, {elevation_deg}°: error of the ray; divergence", error, divergence)
    assert error < 0.005
    assert abs(found[0, 1]) == pytest.approx(abs(vertical - horizontal) / 2 * divergence, rel=0.01)
    assert cir.delays_s[0, 1] * 299_792_458 == pytest.approx(best.fun, rel=1e-6)


def test_roughness_and_brewsters_angle_take_the_ray_away():
    at_deg = np.array([10.0, 30.0])
    smooth, rough = (over_direct(10.0, at_deg, OWN | {"roughness_m": s})[0] for s in (0.0, 0.05))
    rayleigh = 4 * np.pi * 0.05 * np.sin(np.radians(at_deg)) / WAVELENGTH_M
    assert np.abs(rough / smooth)[:, 0] == pytest.approx(np.exp(-(rayleigh**2) / 2), rel=1e-3)
    # Dry ground has a permittivity of 3, so at 30° it reflects the horizontal part alone.
    both = np.abs(over_direct(10.0, at_deg, "dry", terminal_antenna="isotropic_dual")[0][1])
    assert both == pytest.approx([0.25, 0.25], abs=0.002)


@pytest.mark.parametrize("environment", ["open", "rural"])
def test_the_labels_count_the_power_of_the_reflected_ray(environment):
    keys = {"environment": environment, "terminal_antenna": "isotropic_dual", "height_m": 8}
    bare, found = (simsat.drops(300, state="los", **keys, **g) for g in ({}, {"ground": "sea"}))
    np.testing.assert_array_equal(found.coefficients[..., :-1], bare.coefficients)
    ray = np.sum(np.abs(found.coefficients[:, 0, :, 0, -1].astype(complex)) ** 2, axis=1)

    def gain(labels):
        losses_db = labels["path_loss_db"] + labels["atmospheric_loss_db"]
        return 10 ** (0.1 * (labels["shadow_fading_db"] + labels["antenna_gain_db"] - losses_db))

    added = (gain(found.labels) - gain(bare.labels)).to_numpy()
    np.testing.assert_allclose(added, ray, rtol=1e-3)


def test_a_ship_logs_the_reflected_path_and_a_dish_rejects_it():
    def run(**ship):
        ship |= {"latitude_deg": 70, "longitude_deg": 0, "height_m": 20, "environment": "open"}
        tables = {
            "simulation": {"duration_s": 2},
            "constellation": {"kind": "geo", "longitude_deg": 0},
        }
        return simsat.run(simsat.Scenario.from_dict(tables | {"terminal": ship | {"name": "a"}}))

    whip, dish = run(ground="sea"), run(ground="sea", antenna={"kind": "dish", "diameter_m": 1.2})
    links, paths = whip.links.collect().row(0, named=True), whip.paths.collect().row(0, named=True)
    excess_m = 40 * np.sin(np.radians(links["elevation_deg"]))
    assert paths["delay_s"][1] * 299_792_458 == pytest.approx(excess_m, rel=1e-3)
    assert paths["arrival_elevation_deg"][1] == pytest.approx(-links["elevation_deg"], abs=0.01)
    ratio = paths["power"][1] / paths["power"][0]
    assert links["k_factor_db"] == pytest.approx(-10 * np.log10(ratio), abs=1e-3)
    assert links["delay_spread_s"] == pytest.approx(paths["delay_s"][1] * ratio**0.5 / (1 + ratio))
    direct, reflected = np.abs(dish.cir("a").coefficients[0, 0, 0])
    assert reflected < 0.05 * direct


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ground": "ice"}, "sea"),
        ({"ground": {"roughness_m": 1}}, "either a kind"),
        ({"ground": {"kind": "sea", "permittivity": 4}}, "either a kind"),
        ({"ground": "sea", "multipath": False}, "rules out"),
    ],
)
def test_a_ground_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simsat.Channel(**keys)


def test_soil_outside_its_band_warns():
    with pytest.warns(SimsatWarning, match="1 to 10 GHz"):
        simsat.Channel(ground="wet", frequencies_hz=[20e9])
