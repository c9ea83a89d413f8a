"""A request that cannot fit is refused before any work, with its size."""

from types import SimpleNamespace

import numpy as np
import pytest

import simsat
from simsat import InputError
from simsat.geometry.earth import WGS84
from tests.scenarios import CAR, tiny


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=20e6))


def test_drops_are_sized(little_memory):
    with pytest.raises(InputError, match=r"10,000 drops of 20,000 samples.* GB.* is 20.0 MB"):
        simsat.drops(10_000, samples=20_000)
    with pytest.raises(InputError, match=r"response would take about 83.9 MB"):
        simsat.drops(10).frequency_response(1 << 20, 15e3)


def test_a_channel_is_sized(little_memory):
    car, satellite = WGS84.position_ecef_m([48, 50], [11, 12], [1.5, 600e3])
    with pytest.raises(InputError, match="A CIR of 100,000 times"):
        simsat.Channel().cir(np.arange(100_000) * 1e-3, car, satellite)


def test_the_cir_of_a_run_is_sized(tmp_path, request):
    car = CAR | {"antenna": {"kind": "linear_array", "count": 256}}
    settings = {"simulation.duration_s": 400, "output.tables": ["paths"]}
    run = simsat.run(tiny(settings, terminal=car), tmp_path / "run")
    request.getfixturevalue("little_memory")
    with pytest.raises(InputError, match=r"A CIR of 400 times.* MB.*start_s"):
        run.cir("car")
    assert len(run.cir("car", end_s=100).t_s) == 100
