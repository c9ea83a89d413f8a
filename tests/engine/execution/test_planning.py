import gc
import shutil
from itertools import pairwise
from types import SimpleNamespace

import pytest

import simsat
from simsat import InputError
from simsat.engine.execution import planning
from simsat.engine.runner import Job
from simsat.handover.candidate_table import CandidateTable
from simsat.scenario.setup import set_up
from tests.engine.execution.long_runs import CARS, interrupt
from tests.scenarios import SHELL, tiny

LONE = {"kind": "elements", "semi_major_axis_km": 7000, "inclination_deg": 55}
GEOMETRY = {"channel.model": "none", "simulation.duration_s": 7200}
CASES = {
    "channel": tiny({"simulation.duration_s": 3000}),
    "bursts": tiny(
        {"channel.burst": {"samples": 4, "interval_s": 1e-3}, "channel.links": "visible"},
        constellation=SHELL | {"antenna": "isotropic_dual"},
    ),
    "geometry": tiny(GEOMETRY, constellation={"kind": "preset", "preset": "oneweb"}, terminal=CARS),
    "small blocks": tiny({"simulation.duration_s": 30, "simulation.block_s": 1}),
    "seldom in view": tiny(
        {"simulation.duration_s": 86400, "simulation.step_s": 2, "output.tables": ["paths"]},
        constellation=LONE,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_is_within_a_factor_of_two(tmp_path, case):
    job = Job(CASES[case], tmp_path)
    run = job.run(lambda done, total: None)
    for table in run.tables:
        if (rows := len(getattr(run, table).collect())) > 30:
            assert 0.5 < job.estimate.rows[table] / rows < 2, table
    written = sum(path.stat().st_size for path in tmp_path.glob("*/*.parquet"))
    assert 0.5 < job.estimate.total_bytes / written < 2


def test_blocks_are_sized_for_the_time_when_a_rare_satellite_is_in_view():
    dense = {"simulation.duration_s": 86400, "simulation.step_s": 0.01, "output.tables": ["paths"]}
    size = planning.estimate(set_up(tiny(dense, constellation=LONE)))
    row_bytes = size.memory_bytes["paths"] / size.rows["paths"]
    assert size.block_s / 0.01 * row_bytes < 100e6


def test_finished_blocks_are_let_go(tmp_path):
    def measurements():
        return sum(type(each) is CandidateTable for each in gc.get_objects())

    def progress(done, total):
        if done == total - 1:
            held.append(measurements() - before)

    gc.collect()
    held, before = [], measurements()
    simsat.run(tiny(GEOMETRY | {"simulation.block_s": 600}), tmp_path, progress=progress)
    assert held[0] <= 2


def test_a_run_beyond_the_disk_or_the_memory_is_refused_untouched(tmp_path):
    huge = tiny({"simulation.duration_s": 1e9, "simulation.step_s": 1e-5})
    with pytest.raises(InputError, match=r"PB, and the free disk .* paths table .*\.step_s"):
        simsat.run(huge, tmp_path / "new" / "out")
    assert not any(tmp_path.iterdir())
    with pytest.raises(InputError, match=r"free memory .* write to a folder"):
        simsat.run(huge)


def test_a_million_terminals_are_refused_before_they_are_set_up(tmp_path, monkeypatch):
    monkeypatch.setattr("simsat.engine.runner.set_up", None)
    crowd = tiny({"simulation.duration_s": 1e7}, terminal=CARS | {"count": 1_000_000})
    with pytest.raises(InputError, match=r"PB, and the free disk .* has \d+(,\d{3}){4} rows"):
        simsat.run(crowd, tmp_path)


def test_so_are_the_rows_of_a_long_file_of_sites(tmp_path, monkeypatch):
    monkeypatch.setattr("simsat.engine.runner.set_up", None)
    (sites := tmp_path / "sites.csv").write_text("lat,lon\n" + "48.100000,11.600000\n" * 10_000)
    with pytest.raises(InputError, match="has 1,000,000,000,000 rows"):
        simsat.run(tiny({"simulation.duration_s": 1e8}, terminal={"path": sites}), tmp_path / "out")


def test_blocks_that_write_mostly_overhead_are_warned_of(tmp_path):
    with pytest.warns(simsat.SimsatWarning, match="Blocks of 1 s make many small files"):
        Job(tiny({"simulation.block_s": 1}), tmp_path)


def test_a_resumed_run_needs_room_only_for_the_rest(tmp_path, monkeypatch):
    scenario = tiny(GEOMETRY | {"simulation.block_s": 1800})
    room = SimpleNamespace(free=Job(scenario, tmp_path).estimate.total_bytes / 2)
    interrupt(scenario, tmp_path / "begun", 3)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room)
    with pytest.raises(InputError, match="free disk"):
        simsat.run(scenario, tmp_path / "new")
    assert simsat.run(scenario, tmp_path / "begun", resume=True).complete


@pytest.mark.parametrize(
    ("settings", "workers", "message"),
    [
        ({"simulation.block_s": 1e6, "simulation.duration_s": 1e6}, 1, "Lower simulation.block_s"),
        ({"simulation.block_s": 1e-5}, 1, "more than 10,000,000 blocks"),
        ({}, 4, "4 workers need .* Use 2 at most"),
    ],
)
def test_blocks_and_workers_beyond_reach(tmp_path, monkeypatch, settings, workers, message):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=600e6))
    scenario = tiny(settings | {"channel.model": "none"}, terminal=CARS)
    with pytest.raises(InputError, match=message):
        simsat.run(scenario, tmp_path, workers=workers)


@pytest.mark.parametrize(("terminals", "workers"), [(1, 8), (5, 2), (129, 1), (100_000, 48)])
def test_shards_hold_every_terminal_once(terminals, workers):
    bounds = planning.shard_bounds(terminals, workers, planning.SHARD_TERMINALS)
    sizes = [last - first for first, last in pairwise(bounds)]
    assert (bounds[0], bounds[-1]) == (0, terminals)
    assert 1 <= min(sizes) <= max(sizes) <= min(min(sizes) + 1, planning.SHARD_TERMINALS)
    assert len(sizes) % min(workers, terminals) == 0
