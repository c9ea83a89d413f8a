"""Land and sea, and random drops that keep to the land."""

import numpy as np
import pytest

from simsat import InputError, Scenario
from simsat.geometry.land import is_land
from simsat.mobility.sites import random_sites
from simsat.scenario.setup import set_up


def on_land(sites):
    return is_land(*np.array([(s.latitude_deg, s.longitude_deg) for s in sites]).T)


def test_known_places_are_told_as_land_or_sea():
    land = [(48.1, 11.6), (-85, 100), (66, -175), (-25, 135), (52.5, -1.9)]
    sea = [(45, -4), (42, 51), (43, 34), (0, 180), (89, 0)]  # with the Caspian and the Black Sea
    assert is_land(*np.array(land + sea, float).T).tolist() == [True] * 5 + [False] * 5


def test_land_is_29_percent_of_the_earth():
    assert on_land(random_sites(20_000, (-90, 90), (-180, 180), 0, "a")).mean() == pytest.approx(
        0.29, abs=0.012
    )


def test_only_the_sites_at_sea_are_drawn_again_whatever_the_count():
    region = (30, 60), (150, -120)
    plain, kept = (random_sites(60, *region, 1, "a", land) for land in (False, True))
    assert on_land(kept).all()
    assert [a == b for a, b in zip(plain, kept, strict=True)] == on_land(plain).tolist()
    assert random_sites(7, *region, 1, "a", True) == kept[:7]
    with pytest.raises(InputError, match="of it is land"):
        random_sites(1, (-40, -30), (-140, -120), 1, "a", True)


def test_the_bundled_cars_are_on_land():
    tracks = [each.track for each in set_up(Scenario.from_file("dataset")).terminals]
    places_m = np.vstack([track.motion(np.zeros(1)).position_m for track in tracks])
    assert is_land(*tracks[0].earth.geodetic(places_m)[:2]).all()
