"""A terminal's entry loss."""

from statistics import NormalDist

import numpy as np
import pytest

import simsat
from simsat.channel.blockage.entry_loss import building_loss_db
from tests.scenarios import CAR, tiny

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")


@pytest.mark.parametrize(
    ("kind", "frequency_hz", "elevation_deg", "losses_db"),
    [  # From the workbook of ITU-R Study Group 3.
        ("traditional", 28e9, 0, [-0.275, 2.769, 6.891, 20.218, 55.440]),
        ("thermally_efficient", 28e9, 0, [-2.117, 9.369, 19.484, 41.732, 95.448]),
        ("traditional", 2e9, 45, [-2.484, 3.508, 11.251, 23.556, 52.300]),
        ("thermally_efficient", 2e9, 45, [-2.882, 8.605, 20.566, 37.995, 79.101]),
    ],
)
def test_p2109s_check_values(kind, frequency_hz, elevation_deg, losses_db):
    draws = np.vectorize(NormalDist().inv_cdf)([1e-7, 0.01, 0.1, 0.5011872, 0.9977001])
    found_db = building_loss_db(kind, frequency_hz, elevation_deg, draws)
    assert found_db == pytest.approx(losses_db, abs=0.002)


def lost_db(entry_loss, terminal, table="links", **settings):
    """The run with no entry loss, and the run with it."""
    settings |= {"simulation.duration_s": 3, "output.tables": [table]}
    return [
        getattr(simsat.run(tiny(settings, terminal=terminal | own)), table).collect()
        for own in ({}, {"entry_loss": entry_loss})
    ]


def test_each_terminal_keeps_one_draw_from_its_distribution():
    group = {"count": 400, "region": {"latitude_deg": [47, 49], "longitude_deg": [10, 12]}}
    outside, inside = lost_db("Metallised_Car", group)
    loss_db = (outside["snr_db"] - inside["snr_db"]).to_numpy().reshape(400, 3)
    assert np.ptp(loss_db, axis=1).max() < 1e-9
    assert (loss_db.mean(), loss_db.std()) == pytest.approx((20, 5), abs=0.75)  # 3 standard errors
    assert (inside["path_loss_db"] - outside["path_loss_db"]).to_numpy() == pytest.approx(
        loss_db.ravel()
    )
    outside, inside = lost_db("traditional", group)
    median_db = building_loss_db("traditional", 2e9, outside["elevation_deg"].to_numpy(), 0.0)
    above = (outside["uplink_snr_db"] - inside["uplink_snr_db"]).to_numpy() > median_db
    assert above.mean() == pytest.approx(0.5, abs=0.075)


@pytest.mark.parametrize("model", ["stochastic", "free_space", "tdl"])
def test_every_path_loses_the_same(model):
    outside, inside = lost_db(20, CAR, "paths", **{"channel.model": model})
    for column, factor in (("power", 100), ("coefficient_re", 10)):
        wanted = outside[column].explode().to_numpy()
        assert inside[column].explode().to_numpy() * factor == pytest.approx(
            wanted, rel=1e-3, abs=1e-5 * float(np.abs(wanted).max())
        )


@pytest.mark.parametrize("value", ["van", -3, True])
def test_a_bad_entry_loss_is_refused(value):
    with pytest.raises(simsat.InputError, match="entry_loss"):
        tiny({"terminal.entry_loss": value})
