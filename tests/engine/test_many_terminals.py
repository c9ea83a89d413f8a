"""Terminals that share a table get what each would get alone, and SINR is judged on demand."""

import numpy as np
import polars as pl
import pytest

import simsat
from simsat.geometry.earth import WGS84
from simsat.mobility.great_circles import GreatCircle
from simsat.mobility.tracks import Tracks
from simsat.mobility.waypoints import WaypointTrack
from tests.scenarios import SHELL, tiny

SITES = """name,latitude_deg,longitude_deg,environment,speed_m_s,heading_deg
a,48,11,urban,14,30
b,47,9,rural,0,
c,49,12,urban,0,80
d,46,10,rural,40,200
e,48.5,8,urban,33,310
"""


def test_interleaved_kinds_of_terminal_get_their_own_rows_in_order(tmp_path):
    header, *sites = SITES.splitlines()
    settings = {
        "simulation": {"duration_s": 90, "step_s": 2.3, "block_s": 40},
        "handover": {"policy": "a3", "measurement_error_db": 2, "measurement_period_s": 1},
        "link.other_satellites": True,
        "channel.cap_gain": True,
        "output.tables": ["links", "paths", "passes", "handovers"],
    }

    def run(rows):
        (tmp_path / "sites.csv").write_text("\n".join([header, *rows]))
        return simsat.run(tiny(settings, terminal={"path": tmp_path / "sites.csv"}))

    together, alone = run(sites), [run([site]) for site in sites]
    assert together.links.collect()["terminal"].unique(maintain_order=True).to_list() == [*"abcde"]
    for table in together.tables:
        expected = pl.concat(getattr(each, table).collect() for each in alone)
        assert (
            getattr(together, table)
            .collect()
            .sort("terminal", maintain_order=True)
            .equals(expected)
        )


@pytest.mark.parametrize("seed", range(4))
def test_stacked_tracks_are_each_terminals_own(seed):
    chance = np.random.default_rng(seed)
    circles = [
        GreatCircle(WGS84, *chance.uniform(-80, 80, 3), speed_m_s, heading_deg)
        for speed_m_s, heading_deg in [(250, 10), (0, None), (0, 200), (3, None)]
    ]
    route = WaypointTrack(WGS84, *chance.uniform(10, 10.1, (2, 5)), 1.5, speed_m_s=20)
    for tracks in (circles, [*circles[:2], route, *circles[2:]]):
        terminal, t_s = chance.integers(len(tracks), size=200), chance.uniform(-50, 900, 200)
        stacked = Tracks.of(tracks, -50, 900)
        motion, course = stacked.motion(terminal, t_s), stacked.course_ecef(terminal, t_s)
        for k, track in enumerate(tracks):
            rows = terminal == k
            assert np.array_equal(motion.position_m[rows], track.motion(t_s[rows]).position_m)
            assert np.array_equal(course[rows], track.forward_ecef(t_s[rows]) * track.has_course)


class ReadsEverySinr(simsat.Policy):
    def __init__(self, column):
        self.column = column

    def score(self, sky):
        return getattr(sky, self.column) + 0 * sky.sinr_db


@pytest.mark.parametrize(
    ("policy", "column", "more"),
    [
        ("highest_elevation", "elevation_deg", {}),
        ("strongest", "rsrp_dbm", {"time_to_trigger_s": 2, "preparation_s": 0.3}),
    ],
)
def test_sinr_on_demand_gives_the_events_of_sinr_for_every_candidate(policy, column, more):
    handover = {"failure_sinr_db": -6, "recovery_sinr_db": -4, "measurement_period_s": 1, **more}
    scenario = tiny(
        {
            "simulation": {"duration_s": 240, "block_s": 100},
            "handover": handover | {"policy": policy},
            "channel": {"frequencies_hz": [20e9], "multipath": False, "cap_gain": True},
            "link.other_satellites": True,
            "output.tables": ["handovers"],
        },
        constellation=SHELL | {"planes": 24, "radio": "set2_leo1200_ka"},
        terminal={"latitude_deg": 48, "longitude_deg": 11, "speed_m_s": 8, "environment": "urban"}
        | {"radio": "vsat", "antenna": {"kind": "dish", "diameter_m": 0.3}},
    )
    on_demand = simsat.run(scenario).handovers.collect()
    assert {"handover", "failure"} <= set(on_demand["event"])
    assert on_demand.equals(simsat.run(scenario, policy=ReadsEverySinr(column)).handovers.collect())
