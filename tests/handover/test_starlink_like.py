"""The policy `starlink_like`: its draws, and how near they are to two measured dishes."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from tests.handover import starlink_dishes
from tests.scenarios import CAR, tiny

SETTINGS = {
    "handover.policy": "starlink_like",
    "handover.slot_offset_s": 12,
    "channel.model": "none",
    "output.tables": ["handovers"],
}


def handovers(settings, terminal=CAR):
    return simsat.run(tiny(SETTINGS | settings, terminal=terminal)).handovers.collect()


def test_it_changes_only_at_slots_and_follows_the_seed_but_not_the_blocks():
    events = handovers({})
    changes_s = events.filter(event="handover")["t_s"]
    assert len(changes_s) > 10
    assert set(changes_s % 15) == {12}
    assert_frame_equal(events, handovers({"simulation.block_s": 37}))
    assert events["target"].to_list() != handovers({"simulation.seed": 5})["target"].to_list()


def test_the_draws_have_the_logits_probabilities():
    """Two satellites on the arc, so that only the elevation and the serving one count."""
    count, pair = 400, [{"name": f"{x}", "kind": "geo", "longitude_deg": x} for x in (0, 30)]
    sites = [{"name": f"{k}", "latitude_deg": 0, "longitude_deg": 0} for k in range(count)]
    settings = SETTINGS | {"simulation.duration_s": 13, "output.tables": ["links"]}
    links = simsat.run(tiny(settings, constellation=pair, terminal=sites)).links.collect()
    odds = np.exp(6.84 * (1 - np.sin(np.radians(links["elevation_deg"].min()))))
    first, second = (links.filter(pl.col("t_s") == t_s)["satellite"] == "0" for t_s in (0, 12))
    staying = odds * np.exp(1.72)
    # Three standard errors each.
    assert first.mean() == pytest.approx(odds / (1 + odds), abs=0.063)
    assert second.filter(first).mean() == pytest.approx(staying / (1 + staying), abs=0.037)


@pytest.mark.skipif(not starlink_dishes.FOLDER.is_dir(), reason="the measurements are absent")
def test_its_elevations_are_near_those_of_the_dish_that_it_fits_worse():
    measured, simulated = starlink_dishes.compared("brisbane", 3)
    assert np.mean([starlink_dishes.distance(measured, each) for each in simulated]) <= 0.25
