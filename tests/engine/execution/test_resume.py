import errno
import json
import os
import pickle
import shutil
import signal
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import simsat
from simsat import InputError
from simsat.engine import decide
from simsat.engine.execution import checkpoint
from simsat.engine.execution.identity import fingerprint
from tests.engine.execution.long_runs import (
    Gate,
    assert_same_tables,
    cars,
    interrupt,
    open_incomplete,
)
from tests.scenarios import tiny

SHORT = {"simulation.block_s": 200, "channel.model": "none"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def unbroken():
    return simsat.run(cars())


def test_a_run_stopped_after_every_block_ends_as_an_unbroken_one(tmp_path, unbroken):
    for blocks in range(12):
        interrupt(cars(), tmp_path, blocks, resume=True)
        run = open_incomplete(tmp_path)
        assert not run.complete and run.terminals["finished_s"].to_list() == [50 * blocks] * 4
        expected = unbroken.links.filter(pl.col("t_s") < 50 * blocks)
        assert_frame_equal(run.links, expected, check_exact=True)
    assert_same_tables(simsat.run(cars(), tmp_path, resume=True), unbroken)
    assert "policy" in unbroken.handovers.collect()["reason"]
    assert not (tmp_path / ".progress").exists()


def test_finished_blocks_are_not_computed_again(tmp_path, monkeypatch):
    interrupt(tiny(SHORT), tmp_path, 2)
    starts_s, real = [], decide.find_passes

    def spy(ephemeris, *rest):
        starts_s.append(ephemeris.start_s)
        return real(ephemeris, *rest)

    monkeypatch.setattr(decide, "find_passes", spy)
    for _ in range(2):
        assert simsat.run(tiny(SHORT), tmp_path, resume=True).complete
    assert starts_s == [400]


@posix
@pytest.mark.parametrize(("how", "workers"), [("INT", 1), ("TERM", 1), ("INT", 2), ("KILL", 2)])
def test_a_signal_leaves_a_run_that_opens_and_resumes(tmp_path, how, workers):
    gate = Gate(tmp_path)
    with gate.command("--workers", workers) as process:
        gate.held(workers)
        with pytest.raises(InputError, match="Another process is writing"):
            simsat.run(gate.scenario, gate.out, resume=True)
        if how == "KILL":
            process.kill()
        else:
            os.killpg(process.pid, signal.Signals[f"SIG{how}"])
            if workers == 1:  # a piece of work on a thread runs to its end
                gate.open()
        # The pipe closes only when the workers too have ended.
        said = process.stderr.read()
        assert "Traceback" not in said and ("--resume" in said or how == "KILL")
        assert process.wait() == {"INT": 130, "TERM": 143, "KILL": -signal.SIGKILL}[how]
    gate.open()
    assert open_incomplete(gate.out).links.collect()["t_s"].max() == 295
    assert_same_tables(simsat.run(gate.scenario, gate.out, resume=True), gate.unbroken)


@pytest.mark.parametrize("writes", [0, 3, 4, 6, 7, 9, 16])
def test_a_disk_that_fills_at_any_write(tmp_path, monkeypatch, writes):
    left = iter(range(writes))

    def fsync(_):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=f"No space left.*{tmp_path.name}"):
            simsat.run(tiny(SHORT), tmp_path)
    if writes > 3:  # the manifest is the fourth file, and a block has four more
        assert len(open_incomplete(tmp_path).links.collect()) == 200 * (writes // 4 - 1)
    assert_same_tables(simsat.run(tiny(SHORT), tmp_path, resume=True), simsat.run(tiny(SHORT)))


@posix
def test_a_write_that_the_system_refuses_a_worker(tmp_path, unbroken):
    import resource

    interrupt(cars(), tmp_path, 0, workers=2)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*parquet"):
            simsat.run(cars(), tmp_path, workers=2, resume=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert open_incomplete(tmp_path).paths.collect().is_empty()
    assert_same_tables(simsat.run(cars(), tmp_path, workers=2, resume=True), unbroken)


@pytest.mark.parametrize("foreign", [print, np.load, threading.Thread])
def test_a_checkpoint_holds_nothing_but_the_engines_state(foreign):
    with pytest.raises(checkpoint.Unreadable, match="no part of a checkpoint"):
        checkpoint.restore(pickle.dumps(([foreign], [], [])), None)


def test_an_unfinished_run_of_0_1_0_opens_and_says_why_it_cannot_be_resumed(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "data/run_v1_unfinished", tmp_path / "run")
    run = open_incomplete(folder)
    assert run.links.collect()["t_s"].to_list() == [0.0, 1.0, 2.0]
    with pytest.raises(InputError, match=r"cannot be resumed: simsat 0\.1\.0 began it"):
        simsat.run(run.scenario, folder, resume=True)
    assert open_incomplete(folder).cir(run.terminals["terminal"][0]).t_s.tolist() == [0.0, 1.0, 2.0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulation.seed": 1}, "simulation.seed was 0, and is now 1"),
        ({"terminal.car.heading_deg": 5}, "terminal.0.heading_deg was not given, and is now 5"),
        ({"output.tables": ["links"]}, "output.tables was"),
    ],
)
def test_a_changed_scenario_is_refused(tmp_path, change, message):
    interrupt(tiny(SHORT), tmp_path, 1)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.is_file()}
    with pytest.raises(InputError, match=f"cannot be resumed: {message}"):
        simsat.run(tiny(SHORT | change), tmp_path, resume=True)
    assert all(path.read_bytes() == data for path, data in before.items())


def test_a_changed_input_file_is_refused_and_a_run_opens_without_it(tmp_path):
    sites = tmp_path / "sites.csv"
    sites.write_text("name,lat,lon\na,48,11\n")
    scenario = tiny(SHORT, terminal={"path": str(sites)})
    interrupt(scenario, tmp_path / "out", 1)
    sites.write_text("name,lat,lon\na,48,12\n")
    with pytest.raises(InputError, match=r"sites\.csv has changed"):
        simsat.run(scenario, tmp_path / "out", resume=True)
    sites.unlink()
    assert open_incomplete(tmp_path / "out").scenario.simulation.duration_s == 600


def test_another_version_is_refused(tmp_path):
    interrupt(tiny(SHORT), tmp_path, 1)
    path = tmp_path / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"simsat_version": "0.0.1"}))
    with pytest.raises(InputError, match=r"simsat 0\.0\.1 began it"):
        simsat.run(tiny(SHORT), tmp_path, resume=True)


@dataclass(slots=True)
class Weighted(simsat.Policy):
    weight: float

    def score(self, sky):
        return self.weight * sky.elevation_deg


@pytest.mark.parametrize("policy", [Weighted(-1.0), None])
def test_a_changed_policy_is_refused(tmp_path, policy):
    interrupt(tiny(SHORT), tmp_path, 1, policy=Weighted(1.0))
    with pytest.raises(InputError, match="policy's code or settings have changed"):
        simsat.run(tiny(SHORT), tmp_path, resume=True, policy=policy)
    assert simsat.run(tiny(SHORT), tmp_path, resume=True, policy=Weighted(1.0)).complete


NOTEBOOK = """
import threading, numpy as np, simsat
LIMIT = 30
def bonus(x):
    return np.where(x > LIMIT, 2.5, 0)
class Base(simsat.Policy):
    def may_leave(self, sky):
        return sky.elevation_deg < 60
class Mine(Base):
    def __init__(self):
        self.table, self.shape, self.lock = np.zeros(5000), lambda x: x**3, threading.Lock()
        self.table[2500], self.names, self.itself = 7, {"a", "b"}, self
    def score(self, sky):
        return bonus(sky.elevation_deg)
"""


def fingerprint_of(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return fingerprint(names["Mine"]())


def test_a_fingerprint_ignores_addresses_and_comments():
    assert fingerprint_of(NOTEBOOK) == fingerprint_of("# A comment\n" + NOTEBOOK)


@pytest.mark.parametrize("text", ["30", "2.5", "60", "3,", "7", '"b"'])
def test_a_fingerprint_sees_globals_helpers_bases_and_data(text):
    changed = NOTEBOOK.replace(text, "4," if text == "3," else "4")
    assert fingerprint_of(changed) != fingerprint_of(NOTEBOOK)
