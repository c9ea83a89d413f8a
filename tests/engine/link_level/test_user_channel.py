"""`simsat.Channel` gives a run's coefficients for a run's geometry."""

import warnings

import numpy as np
import polars as pl
import pytest

import simsat
from simsat import Channel, InputError, SimsatWarning
from simsat.antennas.dish import Dish
from simsat.antennas.pointing import SatellitePointing
from simsat.geometry.earth import WGS84
from simsat.scenario.setup import set_up
from tests.scenarios import tiny

CAR_M, SATELLITE_M = WGS84.position_ecef_m([48, 50], [11, 12], [1.5, 600e3])
DENSE = {"simulation.duration_s": 0.1, "simulation.step_s": 1e-3}


def geometry_of(run, cir):
    """The arguments of `Channel.cir`."""
    links = pl.DataFrame({"t_s": cir.t_s, "satellite": cir.satellite})
    states = run.scenario.satellite_states(cir.t_s, set(cir.satellite))
    states = links.join(states, on=["t_s", "satellite"], maintain_order="left")
    terminal_m = set_up(run.scenario).terminals[0].track.motion(cir.t_s).position_m
    return cir.t_s, terminal_m, states.select("x_m", "y_m", "z_m").to_numpy()


def assert_same(found, expected):
    """Within −60 dB: the knots' geometry is interpolated from the given positions."""
    error = np.linalg.norm(found.coefficients - expected.coefficients)
    assert error < 1e-3 * np.linalg.norm(expected.coefficients)
    np.testing.assert_allclose(found.delays_s, expected.delays_s, rtol=1e-4, atol=1e-12)
    np.testing.assert_array_equal(found.path_id, expected.path_id)
    np.testing.assert_allclose(found.direct_delay_s, expected.direct_delay_s, rtol=1e-14)


@pytest.mark.parametrize(
    ("environment", "keys"),
    [
        ("urban", {}),
        ("dense_urban", {"state": "nlos", "frequencies_hz": [20e9, 2e9]}),
        ("suburban", {"model": "scatterer"}),
        ("rural", {"model": "free_space"}),
        ("urban", {"parameters": "tr38811"}),
        ("urban", {"parameters": "p681", "frequencies_hz": [2.2e9]}),
        ("urban", {"model": "tdl", "profile": "A", "delay_spread_s": 1e-7}),
        ("urban", {"model": "cdl", "profile": "C", "delay_spread_s": 1e-7}),
        ("open", {}),
    ],
)
def test_every_model_and_family_gives_the_runs_coefficients(environment, keys):
    antennas = {"terminal.antenna": "isotropic_dual", "constellation.antenna": "isotropic_dual"}
    settings = {"terminal.environment": environment, "simulation.seed": 3, "channel": keys}
    run = simsat.run(tiny(DENSE | antennas | settings))
    expected = run.cir("car")
    channel = Channel(
        environment=environment,
        seed=3,
        terminal_antenna="isotropic_dual",
        satellite_antenna="isotropic_dual",
        **keys,
    )
    index = run.satellites["satellite"].index_of(expected.satellite[0])
    assert_same(channel.cir(*geometry_of(run, expected), satellite_index=index), expected)


@pytest.mark.parametrize(
    "settings",
    [
        {"simulation.duration_s": 2e-5, "simulation.step_s": 1e-6},
        {"simulation.duration_s": 0.1, "simulation.step_s": 1e-3, "terminal.speed_m_s": 16},
        {"simulation.duration_s": 30, "simulation.step_s": 0.3, "terminal.speed_m_s": 0},
        {"simulation.step_s": 10, "channel.burst": {"samples": 4, "interval_s": 1e-3}},
        {"simulation.duration_s": 600},
    ],
    ids=["microseconds", "at a change of knots", "parked", "bursts", "handovers"],
)
def test_any_sampling_gives_the_runs_coefficients(settings):
    mount = {"terminal.antenna": "patch", "terminal.pointing": "heading"}
    run = simsat.run(tiny(settings | mount | {"terminal.environment": "urban"}))
    expected = run.cir("car")
    channel = Channel(environment="urban", terminal_antenna="patch", terminal_pointing="heading")
    found = channel.cir(*geometry_of(run, expected))
    assert_same(found, expected)
    changes = [np.flatnonzero(c.satellite[1:] != c.satellite[:-1]) for c in (found, expected)]
    np.testing.assert_array_equal(*changes)


@pytest.mark.parametrize("span_s", [0.002, 0.03, 0.2])
def test_a_part_from_within_a_second_gives_the_runs_coefficients(span_s):
    """Knots are placed by where the terminal was at the whole second, which is not given."""
    settings = {"simulation.duration_s": 1.1, "channel.state": "nlos"}
    run = simsat.run(tiny(DENSE | settings))
    expected = run.cir("car", start_s=0.9, end_s=0.9 + span_s)
    assert_same(Channel(state="nlos").cir(*geometry_of(run, expected)), expected)


def test_objects_serve_as_their_tables_do():
    tables = {
        "terminal_antenna": {"kind": "dish", "diameter_m": 0.6},
        "satellite_pointing": "terminal",
    }
    objects = {"terminal_antenna": Dish(0.6), "satellite_pointing": SatellitePointing("terminal")}
    one, other = (Channel(**keys).cir(0, CAR_M, SATELLITE_M) for keys in (tables, objects))
    np.testing.assert_array_equal(one.coefficients, other.coefficients)


def test_free_space_straight_above_the_pole_is_friis():
    pole_m = np.array([0, 0, WGS84.polar_radius_m])
    cir = Channel(model="free_space", atmosphere=False).cir([0, 1], pole_m, [0, 0, pole_m[2] + 5e5])
    assert np.abs(cir.coefficients) == pytest.approx(0.149896229 / (4 * np.pi * 5e5), rel=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"enviroment": "urban"}, "no keyword 'enviroment'. Did you mean 'environment'"),
        ({"links": "visible"}, "no keyword 'links'"),
        ({"environment": "urbn"}, "urban"),
        ({"frequencies_hz": [2]}, r"^frequencies_hz\[0\]: 2 looks like GHz"),
        ({"terminal_antenna": "dish"}, "^terminal_antenna: dish needs diameter_m"),
        ({"satellite_pointing": Dish(1)}, "satellite_pointing cannot be a Dish"),
        ({"seed": -1}, "^seed: -1"),
        ({"model": "none"}, "free_space"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        Channel(**keywords)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 0], CAR_M, SATELLITE_M), "each later"),
        (([0, np.nan], CAR_M, SATELLITE_M), "finite"),
        (([0, 1], np.zeros((3, 2)), SATELLITE_M), r"shape \(3, 2\)"),
        ((0, CAR_M / 1e3, SATELLITE_M / 1e3), "in metres"),
        ((0, [0, 0, 0], [0, 0, 6e5]), "in metres"),
        ((0, SATELLITE_M, CAR_M), "terminal before the satellite"),
        ((0, CAR_M, -SATELLITE_M), "below the terminal's horizon"),
    ],
)
def test_bad_positions_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Channel().cir(*arguments)


def test_positions_that_would_spoil_the_phase_are_warned_of():
    t_s = np.arange(100) * 1e-3
    with pytest.warns(SimsatWarning, match="shake"):
        Channel().cir(t_s, CAR_M + 0.01 * np.sin(500 * t_s)[:, None], SATELLITE_M)
    with pytest.warns(SimsatWarning, match="float32"):
        Channel().cir(t_s, CAR_M.astype(np.float32), SATELLITE_M)
    orbit_m = WGS84.position_ecef_m(50 + 0.06 * t_s, 12, 600e3)
    with pytest.warns(SimsatWarning, match="satellite's positions shake"):
        Channel().cir(t_s, CAR_M, orbit_m.round(1))
    with pytest.warns(SimsatWarning, match="from your first time"):
        Channel().cir(t_s + 1.7e9, CAR_M, SATELLITE_M)


def test_a_scenarios_orbits_are_smooth_enough_at_40_ghz():
    states = tiny().satellite_states(t_s := 59.8 + np.arange(500) * 1e-3)
    orbit_m = states.filter(satellite=states["satellite"][0]).select("x_m", "y_m", "z_m").to_numpy()
    with warnings.catch_warnings(action="error", category=SimsatWarning):
        Channel(model="free_space", frequencies_hz=[40e9]).cir(
            t_s, WGS84.position_above(WGS84.up(orbit_m[:1]), 1.5), orbit_m
        )


@pytest.mark.parametrize(
    ("time_unit", "altitude_m", "message"),
    [
        (1e3, 600e3, "far too slowly"),
        (1e-3, 600e3, "4 steps count as handovers"),
        (1.0, 600.0, "altitude is 0.6 km"),
        (1.0, 600e6, "altitude is 600,000 km"),
    ],
)
def test_wrong_units_are_warned_of(time_unit, altitude_m, message):
    t_s = np.arange(5) * 1e-3
    satellite_m = WGS84.position_ecef_m(48 + 0.06 * t_s, 11, altitude_m)
    with pytest.warns(SimsatWarning, match=message):
        Channel(model="free_space").cir(t_s * time_unit, CAR_M, satellite_m)
