"""The pass search gives the very same passes when it rules no interval out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsat.geometry.earth import WGS84
from simsat.geometry.time import Epoch
from simsat.mobility.great_circles import GreatCircle
from simsat.orbits import visibility
from simsat.orbits.ephemeris import Ephemeris
from simsat.orbits.horizon import Mask
from simsat.orbits.kepler import KeplerConstellation
from simsat.orbits.passes import find_passes
from simsat.orbits.readers.orbit_files import read_orbits
from simsat.orbits.sgp4_constellation import Sgp4Constellation


def count_if_same(ephemeris, track, mask):
    culled = find_passes(ephemeris, [track], [mask])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(visibility, "node_reach", lambda nodes: np.full((len(nodes), 3), 1e12))
        every = find_passes(ephemeris, [track], [mask])
    for column, values in vars(every).items():
        assert np.array_equal(getattr(culled, column), values)
    return len(every)


@given(
    st.integers(0, 1000), st.sampled_from([0.0, 0.09, 0.9]), st.sampled_from([0, 30, 3000]),
    st.floats(-30, 85),
)  # fmt: skip
def test_culling_loses_no_pass_of_random_orbits(seed, most_eccentric, speed_m_s, mask_deg):
    random, count = np.random.default_rng(seed), 300
    eccentricity = random.uniform(0, most_eccentric, count)
    perigee_m = WGS84.radius_m + 10 ** random.uniform(5.1, 7, count)
    names = ("inclination_deg", "raan_deg", "arg_periapsis_deg", "true_anomaly_deg")
    orbits = KeplerConstellation(
        [str(k) for k in range(count)], WGS84, Epoch(), eccentricity=eccentricity,
        semi_major_axis_m=perigee_m / (1 - eccentricity),
        **{name: random.uniform(0, 360, count) for name in names},
    )  # fmt: skip
    track = GreatCircle(WGS84, random.uniform(-90, 90), 0, 0, speed_m_s, random.uniform(0, 360))
    count_if_same(Ephemeris(orbits, 70, 5000), track, Mask(mask_deg))


@pytest.mark.parametrize("mask_deg", [0, 25, 80])
def test_culling_loses_no_pass_of_starlink(real_files, mask_deg):
    sets = read_orbits(real_files / "starlink.tle")[::2]
    fleet = Sgp4Constellation(sets, Epoch(max(each.epoch for each in sets)), 3600)
    track = GreatCircle(WGS84, 48, 11, 0, 30)
    assert count_if_same(Ephemeris(fleet, 0, 3600), track, Mask(mask_deg)) > 10
