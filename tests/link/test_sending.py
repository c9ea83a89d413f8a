"""Which satellites send to a terminal: on which carriers, from where, and to which cells."""

import random

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat.link.sending import arc_separation_deg
from simsat.scenario.setup import set_up
from tests.scenarios import SHELL, tiny

pytestmark = pytest.mark.filterwarnings("ignore::simsat.SimsatWarning")

HERE = {"latitude_deg": 48, "longitude_deg": 11}
OPEN = HERE | {"environment": "open"}
LINKS = {
    "simulation.duration_s": 120,
    "simulation.step_s": 4,
    "link.other_satellites": True,
    "output.tables": ["links", "handovers"],
}
KU = {"name": "leo", "kind": "preset", "preset": "oneweb", "radio": "oneweb_ku"}
KA = {"name": "geo", "kind": "geo", "longitude_deg": 10, "radio": "set1_geo_ka"}
DISHES = OPEN | {"radio": ["vsat_ku", "vsat"]}
TWO_BANDS = LINKS | {"channel.frequencies_hz": [12e9, 20e9], "handover.min_elevation_deg": 20}


def links_of(settings, constellation, terminal=OPEN):
    scenario = tiny(LINKS | settings, constellation=constellation, terminal=terminal)
    return simsat.run(scenario).links.collect()


def over_noise(links):
    """Each row's interference, over its noise."""
    return (10 ** (0.1 * (links["snr_db"] - links["sinr_db"])) - 1).to_numpy()


@pytest.mark.parametrize(
    ("shells", "carriers_hz", "expected_hz"),
    [
        ([KU, KA], [12e9, 20e9], [(12e9,), (20e9,)]),
        ([KU, KA], [2e9, 20e9, 12e9], [(2e9, 12e9), (2e9, 20e9)]),
        ([KU], [20e9, 12e9], [(20e9, 12e9)]),
        ([KU, KA], [12e9], [(12e9,), (12e9,)]),
        ([SHELL, KA | {"radio": "set1_geo_s"}], [2e9, 20e9], [(2e9, 20e9), (2e9, 20e9)]),
        ([KU | {"frequencies_hz": 11e9}, KA], [12e9, 11e9, 20e9], [(11e9,), (20e9,)]),
    ],
)
def test_a_constellation_keeps_out_of_the_others_bands(shells, carriers_hz, expected_hz):
    scenario = tiny({"channel.frequencies_hz": carriers_hz, "constellation": shells})
    assert [each.carriers_in(scenario) for each in scenario.constellation] == expected_hz


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [("frequencies_hz", 12e9, "leo sends at 12 GHz"), ("min_elevation_deg", -1, "below 0")],
)
def test_limits_that_the_channel_lacks_are_refused(key, value, words):
    with pytest.raises(simsat.InputError, match=words):
        tiny({f"constellation.{key}": value})


def test_each_band_has_its_own_satellites_alone():
    both = links_of(TWO_BANDS | {"channel.links": "visible"}, [KU, KA], DISHES)
    is_geo = pl.col("satellite") == "geo"
    foreign = both.filter(is_geo == (pl.col("frequency_hz") == 12e9))
    assert foreign["snr_db"].count() == foreign["uplink_snr_db"].count() == 0
    assert foreign["path_loss_db"].count() == len(foreign) > 100
    assert foreign.filter("serving")["throughput_bit_s"].to_list() == [0] * 30
    geo = both.filter(is_geo, frequency_hz=20e9)
    assert geo["sinr_db"].to_numpy() == pytest.approx(geo["snr_db"].to_numpy())


@pytest.mark.parametrize("carriers_hz", [[12e9, 20e9], [20e9, 12e9]])
def test_a_cell_is_measured_and_counted_on_its_own_carrier(carriers_hz):
    """The LEO shell never rises, so all is as if the GEO's carrier were the only one."""
    settings = TWO_BANDS | {
        "handover.policy": "strongest",
        "handover.failure_sinr_db": -6,
        "output.tables": ["links", "handovers", "service_spans"],
    }
    runs = [
        simsat.run(
            tiny(
                settings | {"channel.frequencies_hz": own_hz},
                constellation=shells,
                terminal=OPEN | {"radio": "vsat"},
            )
        )
        for own_hz, shells in ((carriers_hz, [KU | {"min_elevation_deg": 90}, KA]), ([20e9], [KA]))
    ]
    both, alone = (simsat.statistics(run).overall for run in runs)
    assert alone["usable_share"][0] == 1
    assert_frame_equal(both, alone)
    assert_frame_equal(*(run.service_spans.collect() for run in runs))


def test_an_emulator_mutes_the_carrier_that_the_satellite_does_not_use(tmp_path):
    run = simsat.run(tiny(TWO_BANDS, constellation=[KU, KA], terminal=DISHES))
    simsat.export(run, tmp_path / "e.csv", layout="emulator")
    rows = pl.read_csv(tmp_path / "e.csv")
    assert set(rows["frequency_hz", "link_up"].rows()) == {(12e9, 1), (20e9, 0)}


def test_a_policy_sees_each_cells_own_carrier():
    seen = []

    class Watching(simsat.Policy):
        def score(self, sky):
            seen.extend(zip(sky.t_s, sky.rsrp_dbm, strict=True))
            return sky.rsrp_dbm

    scenario = tiny(TWO_BANDS, constellation=[KU, KA], terminal=DISHES)
    simsat.run(scenario, policy=Watching())
    for shell, carrier_hz in ((KU, 12e9), (KA, 20e9)):
        alone = links_of(TWO_BANDS | {"channel.frequencies_hz": carrier_hz}, shell, DISHES)
        for served in alone["t_s", "rsrp_dbm"].rows():
            assert np.abs(np.array(seen) - served).sum(axis=1).min() < 1e-6


def test_a_constellations_mask_replaces_the_handovers():
    shells = [SHELL | {"min_elevation_deg": 3}, SHELL | {"name": "b", "raan_deg": 11}]
    settings = {"channel.model": "none", "output.tables": "passes", "simulation.block_s": 170}
    settings |= {"terminal.horizon": [[0, 0], [90, 40], [200, 0]]}

    def passes(constellation, mask_deg):
        scenario = tiny(
            settings | {"handover.min_elevation_deg": mask_deg}, constellation=constellation
        )
        return simsat.run(scenario).passes.collect()

    apart = pl.concat([passes(SHELL, 3), passes(shells[1], 30)])
    assert_frame_equal(passes(shells, 30), apart, check_row_order=False)


def test_a_satellite_in_the_arc_does_not_interfere():
    settings = {"channel.links": "visible", "constellation.geo_arc_deg": 25}
    equator = OPEN | {"latitude_deg": 0}
    links = links_of(settings, KU | {"radio": "set1_leo1200_s"}, equator)
    scenario = tiny(constellation=KU, terminal=equator)
    states = scenario.satellite_states(links["t_s"].unique().to_numpy())
    there_m = links.join(states, ["t_s", "satellite"], maintain_order="left")["x_m", "y_m", "z_m"]
    here_m = set_up(scenario).terminals[0].track.motion(np.zeros(len(links))).position_m
    sends = arc_separation_deg(here_m, there_m.to_numpy(order="c")) >= 25
    assert 0.1 < sends.mean() < 0.9
    power = 10 ** (0.1 * pl.col("snr_db")) * pl.Series(sends)
    others = links.with_columns(sent=power).select(pl.sum("sent").over("t_s") - pl.col("sent"))
    assert over_noise(links) == pytest.approx(others.to_series().to_numpy(), rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_more_satellites_do_not_disturb_earth_fixed_cells(seed):
    chance = random.Random(seed)
    place = {"latitude_deg": chance.uniform(-45, 45), "longitude_deg": chance.uniform(-180, 180)}
    beams = {"mode": "earth_fixed", "tiers": 1, "interferer_tiers": chance.choice([0, 1])}
    beams |= place | {"reuse": chance.choice([1, 3, "polarization"])}
    cells = {"beams": beams} if seed % 3 else {"pointing": place}
    settings = {
        "simulation.seed": seed,
        "handover.min_elevation_deg": 25,
        "handover.policy": chance.choice(["highest_elevation", "sticky", "strongest"]),
        "handover.cells": chance.choice(["satellite", "beam"]),
    }
    terminal = place | {"environment": chance.choice(["open", "rural"]), "radio": "handheld"}
    for planes in (18, chance.choice([36, 54])):
        size = {"altitude_km": 600, "planes": planes, "satellites_per_plane": planes}
        shell = SHELL | size | cells | {"radio": "set1_leo600_s"}
        together, alone = (
            links_of(settings | {"link.other_satellites": on}, shell, terminal)
            for on in (True, False)
        )
        assert_frame_equal(together, alone)
    assert (together["throughput_bit_s"] > 0).mean() > 0.9


def test_another_constellations_cells_are_lit_by_its_highest_satellite():
    fixed = SHELL | {"name": "fixed", "radio": "set1_leo1200_s", "pointing": HERE}
    links = links_of({"channel.links": "visible"}, [KA | {"radio": "set1_geo_s"}, fixed])
    geo, others = links.filter(satellite="geo"), links.filter(pl.col("satellite") != "geo")
    highest = others.filter(pl.col("elevation_deg") == pl.max("elevation_deg").over("t_s"))
    assert len(others) > 2 * len(highest)
    assert over_noise(geo) == pytest.approx(10 ** (0.1 * highest["snr_db"].to_numpy()), rel=1e-3)


@pytest.mark.parametrize("other_satellites", [False, True])
def test_activity_scales_all_interference(other_satellites):
    shell = SHELL | {"radio": "set1_leo1200_s", "beams": {"tiers": 1, "spacing_deg": 8}}
    full, part, none = (
        links_of(
            {"constellation.beams.activity": share, "link.other_satellites": other_satellites},
            shell,
        )
        for share in (1, 0.25, 0)
    )
    assert over_noise(part) == pytest.approx(0.25 * over_noise(full), rel=1e-6)
    assert over_noise(none) == pytest.approx(0, abs=1e-12)
    assert part["snr_db"].equals(full["snr_db"])


def test_with_nothing_to_follow_a_dish_tries_each_satellite_against_the_rest():
    class Refusing(simsat.Policy):
        def score(self, sky):
            return np.full(len(sky), -np.inf)

    settings = TWO_BANDS | {"channel.frequencies_hz": 12e9}
    served = links_of(settings, KU, DISHES)
    scenario = tiny(settings | {"channel.links": "visible"}, constellation=KU, terminal=DISHES)
    tried = simsat.run(scenario, policy=Refusing()).links.collect()
    assert not tried["serving"].any()
    same = served.select("t_s", "satellite").join(
        tried, ["t_s", "satellite"], maintain_order="left"
    )
    assert same["sinr_db"].to_numpy() == pytest.approx(served["sinr_db"].to_numpy())
