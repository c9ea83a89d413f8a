"""An array's steering vector turns across the band as it does between carriers."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest

import simsat
from simsat.errors import SimsatWarning
from tests.channel.test_carrier_groups import correlation

pytestmark = pytest.mark.filterwarnings("ignore::simsat.errors.SimsatWarning")
CARRIERS, STEP_HZ = [20e9, 20.8e9], 0.8e9
ARRAY = {"kind": "linear_array", "count": 24}


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("end", ["terminal_antenna", "satellite_antenna"])
@pytest.mark.parametrize("keys", [{"environment": "open", "ground": "sea"}, {"model": "scatterer"}])
def test_a_subcarrier_has_the_steering_vectors_of_a_carrier_there(keys, end, direction):
    link = keys | {end: ARRAY, "frequencies_hz": CARRIERS, "direction": direction, "samples": 2}
    low, high = (simsat.drops(20, frequency_hz=f, **link).normalized() for f in CARRIERS)
    edge, there = low.frequency_response(3, STEP_HZ)[..., 2], high.frequency_response(1, 1.0)
    assert correlation(edge, there) > 0.999
    one = pickle.loads(pickle.dumps(low.cir(-3)))
    np.testing.assert_allclose(one.frequency_response(3, STEP_HZ)[..., 2], edge[-3], atol=1e-4)
    plain = [replace(low.cir(k), port_delays_s=None) for k in range(20)]
    assert correlation([x.frequency_response(3, STEP_HZ)[..., 2] for x in plain], there) < 0.99


def test_a_stored_run_its_matrix_and_its_windows_have_the_squint(tmp_path):
    tables = {
        "simulation": {"duration_s": 4, "step_s": 1},
        "constellation": {"kind": "geo", "longitude_deg": 0},
        "terminal": {"name": "a", "latitude_deg": 50, "longitude_deg": 0, "environment": "open"},
        "channel": {"frequencies_hz": CARRIERS},
    }
    tables["terminal"]["antenna"] = ARRAY
    simsat.run(simsat.Scenario.from_dict(tables), tmp_path / "run")
    run = simsat.open_run(tmp_path / "run")
    there = run.cir("a", frequency_hz=CARRIERS[1]).frequency_response(1, 1.0)[0]
    grid = {"window": 2, "subcarriers": 3, "spacing_hz": STEP_HZ, "frequency_hz": CARRIERS[0]}
    simsat.export(run, tmp_path / "a.h5", layout="windows", test_share=0, **grid)
    with h5py.File(tmp_path / "a.h5") as file:
        window = file["train/response"][0, 0, ..., 2]
    matrix = run.matrix([0.0]).frequency_response(3, STEP_HZ)[..., 2]
    for found in (run.cir("a").frequency_response(3, STEP_HZ)[0, ..., 2], matrix, window):
        assert correlation(found, there) > 0.9999


def test_a_cir_that_was_cut_by_hand_says_that_it_lost_its_squint():
    cir = simsat.drops(1, terminal_antenna=ARRAY).cir(0)
    with pytest.warns(SimsatWarning, match="no beam squint"):
        replace(cir, coefficients=cir.coefficients[:, :2]).frequency_response(3, 1e6)
