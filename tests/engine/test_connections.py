"""Terminals with several links at once."""

import numpy as np
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import InputError, SimsatWarning
from tests.scenarios import CAR, SHELL, tiny

OTHER = SHELL | {"name": "other", "inclination_deg": 80, "planes": 8}
APART = [{"constellation": "leo"}, {"constellation": "other"}]
TABLES = ["links", "passes", "handovers", "service_spans"]
URBAN = {
    "simulation.duration_s": 300,
    "terminal.environment": "urban",
    "handover.interruption_s": 0.3,
    "link.min_sinr_db": 0,
    "output.tables": TABLES,
}


def run(connections, settings=None, shells=(SHELL, OTHER), terminal=CAR, **options):
    settings = URBAN | {"terminal.connections": connections} | (settings or {})
    scenario = tiny(settings, constellation=list(shells), terminal=terminal)
    return simsat.run(scenario, **options)


def table(result, name):
    return getattr(result, name).collect()


def assert_same(one, other):
    for name in TABLES:
        tables = (table(each, name).sort("terminal", maintain_order=True) for each in (one, other))
        keys = ["terminal", "satellite", "rise_s"] if name == "passes" else []
        assert_frame_equal(*(each.sort(keys) if keys else each for each in tables))


def usable_at(result, t_s):
    spans = table(result, "service_spans")
    return (spans["state"] == "usable").to_numpy()[spans["start_s"].search_sorted(t_s, "right") - 1]


def assert_never_on_one_cell(events):
    for own in events.partition_by("terminal"):
        cells = {}
        for at_once in own.partition_by("t_s"):
            cells |= {k: cell for k, *cell in at_once["connection", "satellite", "beam"].rows()}
            held = [tuple(cell) for cell in cells.values() if cell[0]]
            assert len(held) == len(set(held))


def test_one_connection_leaves_the_tables_as_they_are():
    plain = run(1)
    assert "connection" not in table(plain, "links").columns
    assert_same(plain, run([{}]))


def test_a_second_constellation_adds_its_usable_time_and_takes_none():
    both, alone = run(APART), [run([each]) for each in APART]
    t_s = np.random.default_rng(0).uniform(0, 300, 5000)
    first, second = (usable_at(each, t_s) for each in alone)
    assert first.mean() < (first | second).mean() < 1
    assert (usable_at(both, t_s) == first | second).all()
    for k, each in enumerate(alone):
        for name in ("links", "handovers"):
            assert_frame_equal(
                table(both.connection(k), name).drop("connection"), table(each, name)
            )
    assert_frame_equal(table(both, "passes"), table(alone[0], "passes"))
    summed = run(APART, {"terminal.multi_link": "aggregate"})
    bits = [table(each, "service_spans")["bits"].sum() for each in (*alone, both, summed)]
    assert max(bits[:2]) < bits[2] < bits[3] == bits[0] + bits[1]


def test_two_satellites_in_one_direction_give_no_diversity():
    def usable_share(apart_deg, connections):
        pair = [
            {"name": f"{k}", "kind": "geo", "longitude_deg": 11 + k * apart_deg} for k in (0, 1)
        ]
        settings = {"constellation.radio": "set1_geo_s", "link.min_sinr_db": -10}
        own = [{"constellation": f"{k}"} for k in range(connections)]
        return simsat.statistics(run(own, settings, pair)).service["usable_share"].item()

    one = usable_share(1, 1)
    near, far = ((usable_share(apart_deg, 2) - one) / (1 - one) for apart_deg in (0.01, 40))
    assert 0 <= near < 0.05 < 0.25 < far  # the shares of the lost time that are won back


@pytest.mark.parametrize(
    "settings",
    [
        {"handover.policy": "starlink_like"},
        {"handover.policy": "a3", "handover.preset": "3gpp", "handover.time_to_trigger_s": 0.6},
        {"handover.policy": "cho_a3", "handover.preset": "3gpp", "handover.time_to_trigger_s": 0.4},
        {"handover.policy": "least_loaded", "constellation.capacity": 2},
    ],
    ids=lambda settings: settings["handover.policy"],
)
def test_connections_never_share_a_cell_whatever_the_blocks(settings):
    cars = [CAR | {"name": f"car{k}", "heading_deg": 90 * k} for k in range(2)]
    settings = settings | {"simulation.duration_s": 120}
    own = [{}, {}, {"policy": "strongest"}]
    whole = run(own, settings, terminal=cars)
    events = table(whole, "handovers")
    assert events.filter(event="handover")["connection"].n_unique() > 1
    assert_never_on_one_cell(events)
    assert_same(whole, run(own, settings | {"simulation.block_s": 17.3}, terminal=cars))


def test_a_terminal_makes_before_it_breaks():
    settings = {"handover.policy": "starlink_like", "terminal.environment": "open"}
    one, two = (run(count, settings | {"link.min_sinr_db": -10}) for count in (1, 2))
    assert len(table(one, "service_spans").filter(state="interrupted")) > 5
    assert table(two, "service_spans")["state"].to_list() == ["usable"]
    assert table(two, "handovers").filter(event="handover", connection=1).height > 5


def test_a_terminal_is_out_of_service_only_while_all_its_connections_are():
    settings = {"handover.min_elevation_deg": 62, "handover.interruption_s": 20}
    settings |= {"simulation.duration_s": 900, "terminal.environment": "open"}
    both = run(APART, settings)
    spans, figures = table(both, "service_spans"), simsat.statistics(both)
    outages = spans.filter(state="outage").select("start_s", "end_s")
    assert len(outages) > 1
    assert_frame_equal(figures.outages.select("start_s", "end_s"), outages)
    assert set(figures.stays["connection"]) == {0, 1}
    bare = simsat.statistics(run(APART, settings | {"channel.model": "none"}))
    shared = "served_s", "interrupted_s", "outage_s", "outages", "longest_outage_s", "handovers"
    assert_frame_equal(bare.service.select(shared), figures.service.select(shared))
    assert figures.service["interrupted_s"].item() > 0


def test_a_connection_waits_for_a_cell_that_the_other_leaves():
    lone = [{"name": "geo", "kind": "geo", "longitude_deg": 11, "radio": "set1_geo_s"}]
    events = table(run(2, {"simulation.duration_s": 5}, lone), "handovers")
    assert events["connection", "event"].rows() == [(0, "attach")]


def test_leo_with_a_geo_backup_has_its_own_equipment():
    geo = {"name": "geo", "kind": "geo", "longitude_deg": 11, "radio": "set1_geo_ka"}
    own = [{"constellation": "leo"}, {"constellation": "geo", "radio": "vsat", "policy": "sticky"}]
    settings = {"channel.frequencies_hz": [2e9, 20e9], "simulation.duration_s": 10}
    shells = [SHELL | {"radio": "set1_leo1200_s"}, geo]
    both = run(own, settings | {"output.tables": [*TABLES, "paths"]}, shells)
    assert not both.notes
    alone = run([{"constellation": "geo"}], settings | {"terminal.radio": "vsat"}, shells)
    assert_frame_equal(table(both.connection(1), "links").drop("connection"), table(alone, "links"))
    assert set(both.connection(1).cir("car").satellite) == {"geo"}
    with pytest.warns(SimsatWarning, match="one connection"):
        assert len(both.cir("car").t_s) == 10


def test_a_comparison_drops_a_connection_with_its_constellation():
    settings = URBAN | {"terminal.connections": APART, "simulation.duration_s": 30}
    fleets = {"constellation": [["other"], ["leo", "other"]]}
    shares = simsat.compare(tiny(settings, constellation=[SHELL, OTHER]), fleets)["usable_share"]
    assert shares[0] < shares[1]


def test_a_resumed_run_and_a_shard_know_their_connections(tmp_path):
    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    own, settings = [{}, {"policy": "a3"}], {"simulation.block_s": 20, "simulation.duration_s": 80}
    with pytest.raises(KeyboardInterrupt):
        run(own, settings, out=tmp_path, progress=stop)
    assert_same(run(own, settings, out=tmp_path, resume=True), run(own, settings))


def test_a_simulation_steers_the_first_connection_and_hears_all():
    scenario = tiny({"terminal.connections": 2, "simulation.duration_s": 3})
    simulation = simsat.Simulation(scenario)
    simulation.step()
    seen = simulation.observe()
    assert (~seen["usable"]).sum() == seen["serving"].sum() == 1
    simulation = simsat.Simulation(scenario, terminals=[])
    rows = [simulation.env.run(simulation.next_event("car")) for _ in range(2)]
    assert [row["connection"] for row in rows] == [0, 1]


def test_other_users_take_their_share_of_a_cell():
    alone, shared = (run(1, {"constellation.other_users": count}) for count in (0, 3))
    rates = (table(each, "links")["throughput_bit_s"].to_numpy() for each in (alone, shared))
    assert next(rates) / 4 == pytest.approx(next(rates))
    bits = (table(each, "service_spans")["bits"].sum() for each in (alone, shared))
    assert next(bits) / 4 == pytest.approx(next(bits), rel=1e-6)


@pytest.mark.parametrize(
    ("connections", "message"),
    [
        (0, "greater than or equal to 1"),
        ([{"constellation": "loe"}], "no constellation 'loe'"),
        ([{"policy": "least_loaded"}], "set handover.policy"),
        ([{"antena": "patch"}], "unknown key 'antena'"),
    ],
)
def test_bad_connections_are_refused(connections, message):
    with pytest.raises(InputError, match=message):
        run(connections)
