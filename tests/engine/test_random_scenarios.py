"""Valid scenarios drawn across all features: no exception, no NaN, and no say for the blocks.

To cover a new feature, add a line to `FEATURES`, or a choice to a line. Each scenario takes one
choice from each line, in the lines' order. A choice that `Scenario` refuses beside those taken
before is passed over, a scenario that cannot be set up is drawn again, and every choice must be
taken somewhere. For a longer search, set `SCENARIO_SEEDS=50`.
"""

import os
import random
from contextlib import suppress
from functools import cache
from pathlib import Path

import polars as pl
import pytest
import sgp4
from polars.testing import assert_frame_equal

import simsat
from simsat.scenario.setup import set_up
from tests.scenarios import SHELL

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")

COUNT = 24
SEEDS = int(os.environ.get("SCENARIO_SEEDS", 1))
HERE = {"latitude_deg": 48.1, "longitude_deg": 11.6}
NEARBY = {"latitude_deg": [47, 49], "longitude_deg": [10, 13]}
WALK = [[48.1, 11.6], [48.101, 11.6, 30], [48.1, 11.601]]
DISH = {"kind": "dish", "diameter_m": 0.6}
PANEL = {"kind": "planar_array", "count_x": 2, "count_y": 2, "element": "patch"}
SPREAD = {"min": 5, "max": 50, "mean": 20, "std": 10}
SCATTERERS = {"count": 3, "distance_m": SPREAD, "height_m": SPREAD}
BEAMS = {"constellation.radio": "set1_leo600_s"}
SKY = {"size": 8, "max_zenith_deg": 80, "obstructed": [19, 27, 28, 44]}
TOWN = {
    key: Path(__file__).parents[1] / "data" / "inputs" / f"map_{key}.geojson"
    for key in ("buildings", "zones")
}
VALLADO = Path(sgp4.__file__).parent / "SGP4-VER.TLE"


def each(key, *values):
    return [{key: value} for value in values]


def maybe(*choices):
    """Half of the scenarios leave the feature out."""
    return [*choices, *[{}] * len(choices)]


FEATURES = [
    each("simulation.step_s", 1, 7, 0.7, 30),
    each("simulation.seed", 0, 1, 2**63 - 1),
    maybe(*each("simulation.start", "2026-12-31T23:59:30Z")),
    maybe({"simulation.start_at_pass": True}, {"simulation.orbit_lead_s": 5000}),
    maybe({"earth.model": "sphere"}),
    each(
        "constellation",
        [SHELL],
        [{"kind": "preset", "preset": "iridium"}],
        [{"kind": "preset", "preset": "oneweb"}],
        [SHELL, {"kind": "geo", "longitude_deg": 10}],
        [SHELL, {"kind": "elements", "semi_major_axis_km": 26600, "eccentricity": 0.7}],
        [SHELL, {"kind": "file", "path": VALLADO, "numbers": [28129, 28057]}],
    ),
    each(
        "terminal",
        [HERE],
        [HERE | {"speed_m_s": 30, "heading_deg": 100}],
        [HERE | {"speed_m_s": 250, "altitude_m": 10_000}],
        [{"latitude_deg": 90, "longitude_deg": 180, "speed_m_s": 5}],
        [{"waypoints": WALK, "waypoint_times_s": [5, 25, 40]}],
        [{"count": 3, "region": NEARBY, "speed_m_s": 1}],
    ),
    each("terminal.environment", "dense_urban", "urban", "suburban", "rural", "open"),
    maybe({"terminal.horizon": [[0, 5], [90, 50], [200, 0]]}, {"terminal.horizon": SKY}),
    maybe(*each("terminal.antenna", "isotropic_dual", "patch", "dipole", DISH, PANEL)),
    maybe(*each("terminal.pointing", "heading", "track", {"slew_deg_s": 30})),
    maybe(*each("terminal.radio", "handheld", "flat_panel_ku", ["handheld", "vsat"])),
    [
        {},
        {"constellation.antenna": "isotropic_dual"},
        {"constellation.antenna": PANEL | {"steering": "track"}},
        {"constellation.antenna": DISH, "constellation.pointing": "terminal"},
        {"constellation.radio": "starlink_ku"},
        BEAMS | {"constellation.beams": {"tiers": 1, "spacing_deg": 25}},
        BEAMS | {"constellation.beams": {"tiers": 1, "reuse": 3, "mode": "earth_fixed", **HERE}},
        BEAMS | {"constellation.beams": {"reuse": "polarization", "interferer_tiers": 0}},
    ],
    maybe({"gateway": [{"latitude_deg": 52, "longitude_deg": 5}]}),
    maybe({"channel.cap_gain": True}),
    maybe({"map": TOWN}),
    maybe(*each("terminal.entry_loss", "car", "traditional", 3)),
    [
        *each("channel.model", "stochastic", "scatterer", "free_space", "none"),
        {"channel.model": "scatterer", "terminal.scatterers": SCATTERERS},
        {"channel.model": "tdl", "channel.profile": "C"},
        {"channel.model": "cdl", "channel.profile": "A"},
        *each("channel.state", "los", "nlos"),
        *each("channel.parameters", "tr38811", "p681"),
        {"channel.parameters": "tr38811", "channel.elevation_lookup": "nearest"},
    ],
    each("channel.frequencies_hz", [2e9], [20e9], [2e9, 12e9]),
    maybe({"channel.multipath": False}, *each("terminal.ground", "sea", {"permittivity": 5})),
    maybe({"channel.blockage": {"distance_m": 5, "street": 3}}),
    maybe({"channel.cluster_life_m": 5, "channel.cluster_life_deg": 4}),
    maybe({"channel.links": "visible"}),
    maybe({"channel.burst": {"samples": 3, "interval_s": 0.2}}),
    maybe({"channel.atmosphere": False}, {"channel.scintillation": True}),
    maybe({"channel.ionospheric_scintillation": True}, {"channel.margin_db": 3}),
    maybe({"link.other_satellites": True}),
    maybe({"link.uplink_interference": True}),
    maybe(*each("link.throughput", "dvb_s2", "nr")),
    each("handover.policy", "highest_elevation", "nearest", "longest_visible", "sticky", "t1")
    + each("handover.policy", "starlink_like")
    + each("handover.policy", "strongest", "a3", "cho_a3", "d2", "slotted", "least_loaded"),
    maybe({"constellation.capacity": 2, "handover.retry_s": 3}),
    maybe({"handover.decision_period_s": 2.5}),
    maybe({"handover.cells": "beam"}),
    maybe(*each("handover.min_elevation_deg", 0, 35)),
    maybe({"handover.measurement_period_s": 0.9}),
    maybe({"handover.hysteresis": 1, "handover.time_to_trigger_s": 4}),
    maybe({"handover.preparation_s": 2, "handover.interruption_s": 3}),
    maybe({"handover.failure_snr_db": 0}, {"handover.failure_sinr_db": -6}),
    maybe({"handover.reattach_s": 5}),
    maybe({"handover.power_condition": "a3"}),
    maybe({"handover.measurement_error_db": 2}),
    maybe({"handover.geo_arc_deg": 20}),
    maybe({"constellation.0.min_elevation_deg": 20, "constellation.0.geo_arc_deg": 10}),
    maybe({"constellation.0.frequencies_hz": 12e9}, {}),
    maybe({"constellation.beams.activity": 0.3, **BEAMS}, {}),
    maybe({"handover.preset": "3gpp"}, {"handover.access_timer_s": 4}),
    maybe(
        {"terminal.connections": 2},
        {
            "terminal.connections": [{}, {"antenna": DISH, "policy": "a3"}],
            "terminal.multi_link": "aggregate",
        },
    ),
    maybe({"constellation.other_users": 2.5, "link.extra_delay_s": 0.01}),
    maybe({"output.extra_columns": ["utc", "position", "satellite_position", "attitude"]}),
]


def draw(chance, unused):
    """A scenario and its choice from each line. Choices that are still `unused` come first."""
    scenario = simsat.Scenario.from_dict(
        {"simulation": {"duration_s": 180}, "constellation": SHELL, "terminal": HERE}
    )
    taken = []
    for line, waiting in zip(FEATURES, unused, strict=True):
        for choice in [*chance.sample(waiting, len(waiting)), *chance.sample(line, len(line)), {}]:
            with suppress(simsat.InputError):
                scenario = scenario.with_settings(choice)
                taken.append(choice)
                break
    return scenario, taken


@cache
def draws(seed):
    """Scenarios, each with its choices and another block length; and the choices that none took."""
    chance, drawn, refusals, was_refused = random.Random(seed), [], [], False
    unused = [list(line) for line in FEATURES]
    while len(drawn) < COUNT:
        assert len(refusals) < 2 * COUNT, refusals
        # After a refusal all choices are open, or two that clash could be all that is left.
        scenario, taken = draw(chance, FEATURES if was_refused else unused)
        try:
            set_up(scenario)
        except simsat.InputError as error:
            refusals.append(str(error))
            was_refused = True
            continue
        was_refused = False
        for choice, waiting in zip(taken, unused, strict=True):
            if choice in waiting:
                waiting.remove(choice)
        drawn.append((scenario, list(filter(None, taken)), chance.choice([27.3, 42, 80.2])))
    return drawn, [choice for waiting in unused for choice in waiting if choice]


def has_nan(column):
    values = column.explode() if column.dtype == pl.List else column
    return values.dtype.is_float() and values.is_nan().any()


def test_every_choice_is_drawn():
    assert not draws(0)[1]


@pytest.mark.parametrize("index", range(COUNT))
@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_valid_scenario_runs_alike_in_any_blocks(seed, index):
    scenario, settings, block_s = draws(seed)[0][index]
    print(settings, "block_s:", block_s)  # shown if it fails
    whole = simsat.run(scenario)
    cut = simsat.run(scenario.with_settings({"simulation.block_s": block_s}))
    for table in whole.tables:
        left, right = (
            getattr(run, table).sort("terminal", maintain_order=True).collect()
            for run in (whole, cut)
        )
        assert not [column.name for column in left if has_nan(column)], table
        assert_frame_equal(left, right, check_exact=True)
    assert len(whole.links.collect()) and simsat.statistics(whole).overall.height == 1
