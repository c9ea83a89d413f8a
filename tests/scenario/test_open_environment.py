"""Ships and aircraft: no blockage, no clutter, and the gas above their altitude."""

import warnings

import numpy as np
import pytest

import simsat
from simsat.channel.atmosphere import Atmosphere

PLACE = {"latitude_deg": 48, "longitude_deg": 11}
PLANE = {"name": "plane", **PLACE, "altitude_m": 11_000, "speed_m_s": 250, "environment": "open"}
SHIP = {"name": "ship", **PLACE, "speed_m_s": 10, "environment": "open"}
CAR = {"name": "car", **PLACE, "speed_m_s": 15, "environment": "dense_urban"}


def run(*terminals, **channel):
    scenario = {
        "simulation": {"duration_s": 100},
        "constellation": {"kind": "geo", "longitude_deg": 10},
        "terminal": terminals,
        "channel": {"frequencies_hz": 20e9, **channel},
        "output": {"tables": ["links", "paths"]},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simsat.SimsatWarning)
        return simsat.run(simsat.Scenario.from_dict(scenario))


@pytest.mark.parametrize("parameters", ["jaeckel", "tr38811", "p681"])
def test_an_aircraft_is_in_free_space_beside_a_car_that_is_not(parameters):
    both = run(PLANE, CAR, parameters=parameters)
    plane, car = (both.links.filter(terminal=name).collect() for name in ("plane", "car"))
    assert plane["los"].all()
    assert plane["shadow_fading_db"].abs().max() < 1e-9
    assert both.cir("plane").coefficients.shape[-1] == 1
    assert not car["los"].all()
    assert car["snr_db"].equals(run(CAR, parameters=parameters).links.collect()["snr_db"])
    assert set(simsat.estimate_lsp(both)["terminal"]) == {"car"}


def test_gas_and_scintillation_count_from_the_altitude():
    links = run(PLANE, SHIP, CAR, scintillation=True).links.filter(t_s=0).collect()
    loss_db = dict(links.select("terminal", "atmospheric_loss_db").iter_rows())
    assert loss_db["ship"] == pytest.approx(loss_db["car"], rel=0.002)
    assert 0 < loss_db["plane"] < 0.03 * loss_db["ship"]


@pytest.mark.filterwarnings("ignore:.*For an aircraft")
def test_they_do_so_in_any_environment():
    planes = PLANE, PLANE | {"name": "other", "environment": "rural"}
    links = run(*planes, scintillation=True).links.filter(t_s=0).collect()
    assert len(links) == 2 and links["atmospheric_loss_db"].n_unique() == 1


def test_gas_above_an_altitude_is_near_p676s_line_by_line_sum():
    itu676 = pytest.importorskip("itur.models.itu676")
    itu835 = pytest.importorskip("itur.models.itu835")
    for start_km in (3.0, 11.0):
        km = np.linspace(start_km, 30.0, 55)
        air = itu835.standard_pressure(km), itu835.standard_water_vapour_density(km)
        db_km = itu676.gamma_exact(20.0, *air, itu835.standard_temperature(km)).value
        found_db = Atmosphere(from_altitude=True).loss_db(20e9, 90.0, altitude_m=start_km * 1e3)
        assert found_db == pytest.approx(np.trapezoid(db_km, km), abs=0.02)


@pytest.mark.parametrize(
    ("terminal", "sign"),
    [
        ({**PLACE, "altitude_m": 11_000}, "altitude of 11,002 m"),
        ({**PLACE, "height_m": 500}, "500 m above the ground"),
        ({**PLACE, "speed_m_s": 200}, "200 m/s"),
        ({"waypoints": [[48, 11, 0], [48.05, 11, 9000]], "waypoint_times_s": [0, 90]}, "altitude"),
        ({**PLACE, "altitude_m": 4000, "speed_m_s": 80}, None),
        (PLANE, None),
    ],
)
def test_an_aircraft_in_a_land_environment_warns(terminal, sign):
    notes = [note for note in run(terminal).notes if 'environment = "open"' in note]
    assert [sign in note for note in notes] == ([True] if sign else [])


def test_what_needs_clutter_is_refused():
    with pytest.raises(simsat.InputError, match="Remove environment_column"):
        run({**SHIP, "environment_column": "sea"})
    with pytest.raises(simsat.InputError, match="no multipath"):
        simsat.estimate_lsp(run(SHIP))
