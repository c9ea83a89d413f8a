"""One radio frequency has one response, whichever nearby carrier it is computed from."""

import numpy as np
import pytest

import simsat
from simsat.channel.carrier_groups import reference_hz
from simsat.errors import SimsatWarning
from tests.channel.builders import show

pytestmark = pytest.mark.filterwarnings("ignore::simsat.errors.SimsatWarning")
BLOCKED = {"environment": "urban", "state": "nlos"}
MODELS = {
    "scatterer": {"model": "scatterer", **BLOCKED},
    "stochastic": BLOCKED,
    "tr38811": {"parameters": "tr38811", **BLOCKED},
    "p681": {"parameters": "p681", **BLOCKED},
    "tdl": {"model": "tdl"},
    "cdl": {"model": "cdl"},
}


def correlation(a, b):
    return abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b)


@pytest.mark.parametrize("offset_hz", [180e3, 5e6, 90e6])
@pytest.mark.parametrize("model", MODELS)
def test_two_carriers_agree_on_one_frequency(model, offset_hz):
    """On a drive, so that most samples lie between knots. The direct path's delay stays in."""
    carriers = [2e9, 2e9 + offset_hz]
    link = {"samples": 3, "interval_s": 0.37, "speed_m_s": 20, "frequencies_hz": carriers}
    low, high = (
        simsat.drops(60, frequency_hz=f, **link, **MODELS[model]).normalized() for f in carriers
    )
    found = correlation(
        low.frequency_response(3, offset_hz)[..., 2], high.frequency_response(3, offset_hz)[..., 1]
    )
    show(f"{model}, {offset_hz:g} Hz apart", found)
    assert found > 0.98


def test_a_far_carrier_keeps_its_own_doppler_spread():
    assert [reference_hz(f, [2.05e9, 20e9, 2e9, 2.1e9]) for f in (2e9, 2.2e9, 2.3e9, 20e9)] == [
        2.05e9,
        2.05e9,
        2.3e9,
        20e9,
    ]


def test_a_wide_group_warns():
    with pytest.warns(SimsatWarning, match="wrong by 8%"):
        simsat.Channel(model="tdl", frequencies_hz=[2e9, 2.08e9, 2.16e9, 2.24e9, 2.32e9])


def test_two_satellites_fade_independently_under_tdl_without_being_numbered():
    channel, t_s = simsat.Channel(model="tdl", frequencies_hz=[2e9]), np.arange(4000) * 5e-3
    terminal_m = np.array([6378137.0, 0, 0]) + np.outer(t_s, [0, 15, 0])
    first, near, far = (
        channel.cir(t_s, terminal_m, satellite_m).compensated().coefficients[:, 0, 0, 1]
        for satellite_m in ([6978e3, 500e3, 0], [6978e3, 501e3, 0], [6978e3, -300e3, 400e3])
    )
    assert correlation(first, near) > 0.99
    # 128 rays with random phases leave about 0.09.
    assert correlation(first, far) < 0.25
    assert abs(np.corrcoef(abs(first), abs(far))[0, 1]) < 0.1


@pytest.mark.parametrize(("keys", "is_turned"), [({}, False), ({"pointing": "terminal"}, True)])
def test_a_satellites_array_tells_two_users_apart(keys, is_turned):
    satellite = {"kind": "elements", "semi_major_axis_km": 6978.137, "radio": "set1_leo600_s"}
    satellite |= keys | {"antenna": {"kind": "planar_array", "count_x": 8, "count_y": 8}}
    users = [
        {"name": name, "latitude_deg": north_deg, "longitude_deg": 0, "environment": "open"}
        for name, north_deg in (("a", -1.35), ("b", 1.35))
    ]
    tables = {"simulation": {"duration_s": 1}, "constellation": satellite, "terminal": users}
    run = simsat.run(simsat.Scenario.from_dict(tables))
    found = correlation(*(run.cir(name).coefficients[0, 0, :, 0] for name in "ab"))
    # They are 13.9° to either side of nadir, and the elements half a wavelength apart.
    step = np.pi * np.sin(np.radians(13.9))
    assert found == pytest.approx(
        1 if is_turned else abs(np.sin(8 * step) / 8 / np.sin(step)), abs=0.02
    )
