"""`channel.parameters = "p681"` gives the levels and states of the Recommendation's recipe."""

import warnings

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.channel.parameters.p681 import SERVING_SETS, nearest_set
from simsat.scenario.setup import build_terminals
from tests.channel import builders as make
from tests.channel.blockage import p681_recipe as p681

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")


def row(frequency_ghz=2.2, environment="urban", elevation_deg=30):
    chosen = p681.SETS.filter(
        frequency_ghz=frequency_ghz, environment=environment, elevation_deg=elevation_deg
    )
    return chosen.row(0, named=True)


def links(made):
    return simsat.run(made.with_settings({"output.tables": ["links"]})).links.collect()


@pytest.mark.parametrize(
    "which", [(2.2, "urban", 30), (2.2, "suburban", 60), (3.8, "village", 20), (20, "urban", 30)]
)
def test_levels_and_states_are_the_recipes(which):
    wanted, found = p681.recipe(row(*which)), p681.simulated(row(*which), 10_000)
    assert found.levels_db == pytest.approx(wanted.levels_db, abs=2.0)
    assert 1 - found.good_share == pytest.approx(1 - wanted.good_share, rel=0.25)
    assert found[1:] == pytest.approx(wanted[1:], rel=0.25)


def test_the_suburban_set_has_its_published_lengths():
    measured = nearest_set(("suburban",), 2e9)
    assert measured.bad.length_m[1] == pytest.approx(18, abs=0.5)
    assert 2e3 / measured.cycle_m[1] == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(
    ("environment", "frequency_ghz", "name", "measured_ghz"),
    [
        ("dense_urban", 1.6, "urban", 2.2),
        ("urban", 12, "urban", 20),
        ("suburban", 12, "suburban", 11.7),
        ("rural", 4, "rural_wooded", 3.8),
        ("rural", 30, "highway", 20),
    ],
)
def test_the_nearest_set_serves(environment, frequency_ghz, name, measured_ghz):
    measured = nearest_set(SERVING_SETS[environment], frequency_ghz * 1e9)
    assert (measured.name, measured.frequency_hz) == (name, pytest.approx(measured_ghz * 1e9))


def test_levels_are_continuous_and_shared_across_the_sky():
    channel = build_terminals(p681.scenario(row(), 1))[0].channel.on_carriers([2e9])
    elevation_deg = np.linspace(0, 90, 20_000)
    rising = make.geometry_at(make.site(48, 11, len(elevation_deg)), elevation_deg, 100.0)
    gain_db = 10 * np.log10(channel.large_scale(rising).gain[0])
    assert np.abs(np.diff(gain_db)).max() < 0.3
    here, near, far = (
        np.log10(channel.large_scale(make.geometry_at(make.places(3000), 37, a)).gain[0])
        for a in (0, 1, 120)
    )
    assert np.corrcoef(here, near)[0, 1] > 0.95
    assert abs(np.corrcoef(here, far)[0, 1]) < 0.15


def test_a_blocked_dish_keeps_the_direct_path():
    dish = {"kind": "dish", "diameter_m": 0.6}
    found = links(p681.scenario(row(20), 1500, antenna=dish))
    clear, blocked = (found.filter(los=los)["rx_power_dbm"].median() for los in (True, False))
    assert clear - blocked == pytest.approx(14, abs=4)
    assert found["k_factor_db"].null_count() == 0


def test_paths_have_the_power_and_state_that_links_logs():
    made = p681.scenario(row(), 300, frequencies_hz=[2e9, 20e9])
    logged, paths = links(made), simsat.run(made).paths.collect()
    total_db = 10 * np.log10(paths["power"].list.sum())
    wanted_db = logged["shadow_fading_db"] - logged["path_loss_db"]
    assert total_db.to_numpy() == pytest.approx(wanted_db.to_numpy(), abs=0.01)
    assert paths["los"].equals(logged["los"])


@pytest.mark.parametrize("which", [(2.2, "urban", 20), (11.7, "suburban", 34)])
def test_the_direct_path_between_knots_is_near_its_exact_level(which):
    channel = build_terminals(p681.scenario(row(*which), 1))[0].channel
    link = make.links(make.car_in_europe(16.0), make.geo(), np.arange(0.0, 30.0, 0.013))
    exact = channel.losses(link).large_scale.direct_gain[0]
    error_db = 10 * np.log10(channel.paths(link).power[0, :, 0] / exact)
    assert np.sqrt(np.mean(error_db**2)) < 1.0


def test_a_carriers_state_and_level_do_not_depend_on_the_others():
    columns = ["los", "shadow_fading_db", "k_factor_db"]
    both = links(p681.scenario(row(), 300, frequencies_hz=[2e9, 20e9]))
    for carrier_hz in (2e9, 20e9):
        alone = links(p681.scenario(row(), 300, frequencies_hz=carrier_hz))
        together = both.filter(pl.col("frequency_hz") == carrier_hz)
        assert together[columns].to_numpy() == pytest.approx(alone[columns].to_numpy(), abs=0.01)


@pytest.mark.parametrize(("state", "low_db", "high_db"), [("los", -4, 0), ("nlos", -16, -11)])
def test_a_fixed_state_has_that_states_level(state, low_db, high_db):
    found = links(p681.scenario(row(), 500, state=state))
    assert (found["los"] == (state == "los")).all()
    assert low_db < found["shadow_fading_db"].median() < high_db


@pytest.mark.parametrize(
    ("carrier_hz", "mask_deg", "message"),
    [(2e9, 10, "from 20°"), (20e9, 20, "30° of elevation only"), (7e9, 20, "nearest to 7 GHz")],
)
def test_use_beyond_the_measurements_warns(carrier_hz, mask_deg, message):
    made = p681.scenario(row(), 1, frequencies_hz=carrier_hz)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        simsat.run(made.with_settings({"handover.min_elevation_deg": mask_deg}))
    assert [message in str(w.message) for w in caught if "P.681" in str(w.message)] == [True]


def test_a_set_without_the_family_is_refused():
    with pytest.raises(simsat.InputError, match='needs parameters = "p681"'):
        p681.scenario(row(), 1, parameters="jaeckel")
