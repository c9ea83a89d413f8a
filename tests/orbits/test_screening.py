"""A search that propagates satellites only near its sites finds the very same passes."""

from datetime import UTC, datetime

import numpy as np
import pytest

import simsat
from simsat.engine.decide import look
from simsat.orbits.passes import find_passes
from simsat.scenario.setup import set_up

START = datetime(2026, 4, 27, 12, tzinfo=UTC)
TERMINALS = [
    {"name": "house", "latitude_deg": 48, "longitude_deg": 11},
    {"name": "pole", "latitude_deg": -90, "longitude_deg": 0},
    {"name": "jet", "latitude_deg": 5, "longitude_deg": 170, "speed_m_s": 280, "altitude_m": 12e3},
]


def random_orbits(path, odd_kind):
    """Low, decaying and high ones, and some of an odd kind."""
    rng = np.random.default_rng(3)
    lines = [
        "OBJECT_NAME,NORAD_CAT_ID,EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,"
        "ARG_OF_PERICENTER,MEAN_ANOMALY,BSTAR"
    ]
    kinds = [(15.1, 1e-3, 1e-4)] * 6 + [(16.3, 1e-4, 0.02), odd_kind, (2.0, 0.01, 0.0)]
    for k in range(270):
        turns, eccentricity, drag = kinds[k % len(kinds)]
        angles = ",".join(map(str, rng.uniform(0, [180, 360, 360, 360])))
        lines.append(f"S{k},{k + 1},2026-04-27T12:00:00,{turns},{eccentricity},{angles},{drag}")
    path.write_text("\n".join(lines))
    return path


@pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")
@pytest.mark.parametrize(("mask_deg", "has_gateway"), [(0, False), (25, False), (10, True)])
# Eccentric low orbits, up to the most that has nodes a minute apart, and a Molniya orbit.
@pytest.mark.parametrize("odd_kind", [(13.0, 0.04, 0.0), (13.8, 0.099, 0.0), (2.0, 0.74, 0.0)])
def test_passes_are_the_same_to_the_bit(mask_deg, has_gateway, odd_kind, tmp_path):
    path = random_orbits(tmp_path / "orbits.csv", odd_kind)
    gateway = {"gateway": {"name": "hub", "latitude_deg": 40, "longitude_deg": 0}}
    scenario = {
        "simulation": {"duration_s": 30_000, "start": START},
        "constellation": {"kind": "file", "path": str(path)},
        "terminal": TERMINALS,
        "handover": {"min_elevation_deg": mask_deg},
        "channel": {"model": "none"},
    }
    setup = set_up(simsat.Scenario.from_dict(scenario | (gateway if has_gateway else {})))
    for span_s in [(0.0, 20_000.0), (20_000.0, 20_001.0), (20_017.0, 21_234.5)]:
        batches = [[k] for k in range(len(setup.terminals))]
        screened, whole = (
            look(setup, batches, *span_s, passes_only=only) for only in (True, False)
        )
        assert np.isnan(screened[0].ephemeris.nodes.position_m).mean() > 0.3
        for ours, theirs in zip(screened, whole, strict=True):
            for name, column in vars(passes_of(theirs)).items():
                np.testing.assert_array_equal(getattr(passes_of(ours), name), column)
        assert len(passes_of(whole[0])) > 0


def passes_of(view):
    return find_passes(view.ephemeris, view.tracks, [view.equipment.mask])
