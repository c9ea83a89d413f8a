"""A table with spreads of a few nanoseconds and degrees has them on its paths."""

from dataclasses import replace

import numpy as np
import pytest

from simsat.channel.large_scale.lsp_model import LargeScaleModel
from simsat.channel.models.narrow_tables import is_narrow
from simsat.channel.models.stochastic import StochasticModel
from simsat.channel.parameters.environment import ASA, DS, ESA, KF
from simsat.channel.parameters.parameter_table import load_environment
from tests.channel import builders as make
from tests.channel.models.test_clusters import spread_errors
from tests.channel.synthesis.test_interpolation import LIMIT_DB, error_db, worst_speed_m_s


def narrow_channel(state, carriers=(2e9,)):
    """Medians of 5 ns, 8° and 5°, which fall with frequency, and a K of 10 dB."""
    urban, states = load_environment("urban"), {}
    for name in ("los", "nlos"):
        terms = getattr(urban, name).terms.copy()
        for lsp, median in ((DS, 5e-9), (ASA, 8.0), (ESA, 5.0)):
            terms[lsp] = np.log10(median), 0, -0.15, 0, 0.4, 0, 0
        terms[KF] = np.array([10, 0, 0, 0, 3, 0, 0]) * (name == "los")
        states[name] = replace(getattr(urban, name), terms=terms)
    draws = LargeScaleModel(replace(urban, **states), 0, state)
    return make.channel_of(StochasticModel(draws, carriers[0]), carriers)


@pytest.mark.parametrize("state", ["nlos", "los"])
def test_the_paths_have_the_drawn_spreads_on_both_carriers(state):
    errors = spread_errors(narrow_channel(state, (2e9, 20e9)), make.random_links(1500))[..., :3]
    make.show(f"narrow {state}: median error in DS, ASA, ESA", np.median(errors, axis=1).round(3))
    make.show("within 0.1 decades", np.mean(np.abs(errors) < 0.1, axis=1).round(2))
    assert np.abs(np.median(errors, axis=1)).max() < np.log10(1.2)


@pytest.mark.parametrize("state", ["nlos", "auto"])
def test_it_is_interpolated_as_well_as_any_other(state):
    channel, rng = narrow_channel(state), np.random.default_rng(0)
    track = make.car(worst_speed_m_s(channel))
    link = make.links(track, make.leo(), rng.uniform(0.0, 550.0, 4000))
    measured_db = error_db(channel.paths(link), channel.snapshots(link.geometry, link.mounts))
    make.show(f"narrow {state}: against exact, dB", measured_db.round(1))
    assert measured_db < LIMIT_DB


@pytest.mark.parametrize("name", make.ENVIRONMENTS)
def test_no_bundled_table_is_narrow(name):
    table = load_environment(name)
    assert not any(is_narrow((table.los, table.nlos), lg_f) for lg_f in (0.0, 1.0, 2.0))
