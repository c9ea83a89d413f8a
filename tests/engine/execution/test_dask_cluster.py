"""A real scheduler and real worker processes, on 127.0.0.1 alone."""

import json
import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack, contextmanager

import pytest

import simsat
from simsat import InputError
from simsat.engine.execution import dask_cluster, shards
from tests.engine.execution.long_runs import (
    Gate,
    assert_same_tables,
    open_incomplete,
    python,
    wait_for,
)
from tests.scenarios import tiny

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

NODE = """
import asyncio, sys

def only_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect") and arguments[1][0] != "127.0.0.1":
        raise RuntimeError(f"{event} to {arguments[1]}")

sys.addaudithook(only_loopback)
import distributed

async def main(kind, file):
    local = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if kind == "Worker":
        local |= {"nthreads": 1, "local_directory": file + "-scratch"}
    async with getattr(distributed, kind)(scheduler_file=file, **local) as node:
        print("ready", file=sys.stderr, flush=True)
        await node.finished()

asyncio.run(main(*sys.argv[1:]))
"""


@contextmanager
def cluster(folder, workers):
    """The scheduler's address, and its process."""
    pytest.importorskip("distributed")
    file = folder / "scheduler.json"
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_LOGGING__DISTRIBUTED", "critical")
        kinds = ["Scheduler"] + ["Worker"] * workers
        nodes = [stack.enter_context(python("-c", NODE, kind, file)) for kind in kinds]
        for node in nodes:
            assert "ready\n" in node.stderr
        patch.undo()
        yield json.loads(file.read_text())["address"], nodes[0]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("cluster"), 2) as (address, _):
        yield address


def test_shards_stop_when_their_client_is_killed(tmp_path, address):
    import distributed

    gate = Gate(tmp_path)
    with distributed.Client(address, set_as_default=False) as client:

        def states():
            found = client.run(
                lambda dask_worker: [t.state for t in dask_worker.state.tasks.values()]
            )
            return [state for own in found.values() for state in own]

        with gate.command("--scheduler", address):
            gate.held(2)
        wait_for(lambda: states() == ["cancelled"] * 2)
        gate.open()
        wait_for(lambda: not states())
    assert set(open_incomplete(gate.out).terminals["finished_s"]) <= {300, 400}
    resumed = simsat.run(gate.scenario, gate.out, scheduler=address, resume=True)
    assert_same_tables(resumed, gate.unbroken)


def test_a_worker_that_has_another_version_is_named(tmp_path, address, monkeypatch):
    monkeypatch.setattr("simsat.engine.runner.version", lambda _: "0.0.1")
    with pytest.raises(InputError, match=r"Install 0\.0\.1 on every machine"):
        simsat.run(tiny({"channel.model": "none"}), tmp_path, scheduler=address)


def test_a_worker_that_leaves_gracefully_hands_its_shard_on(tmp_path):
    """Its block outlasts the time for which a process on one machine waits for a lock."""
    gate, left = Gate(tmp_path), []
    with cluster(tmp_path, 1) as (address, _), ExitStack() as stack:
        import distributed

        def replace_the_worker_midway(done, total):
            if done == total // 2 and not left:
                gate.held(1)
                with distributed.Client(address, set_as_default=False) as client:
                    left.extend(client.nthreads())
                    stack.enter_context(python("-c", NODE, "Worker", tmp_path / "scheduler.json"))
                    client.wait_for_workers(2)
                    client.retire_workers(left, close_workers=True)
                threading.Timer(shards._LOCK_WAIT_S + 3, gate.open).start()

        progress = replace_the_worker_midway
        run = simsat.run(gate.scenario, gate.out, scheduler=address, progress=progress)
    assert left
    assert_same_tables(run, gate.unbroken)


def test_a_lost_scheduler_gets_a_message_and_the_run_resumes(tmp_path):
    gate = Gate(tmp_path)
    with (
        cluster(tmp_path, 1) as (address, scheduler),
        gate.command("--scheduler", address) as process,
    ):
        gate.held(1)
        scheduler.kill()
        said = process.stderr.read()
        assert process.wait() == 1
    assert "Traceback" not in said, said
    assert "Error: The scheduler is lost" in said and "--resume" in said
    gate.open()
    assert_same_tables(simsat.run(gate.scenario, gate.out, resume=True), gate.unbroken)


def test_a_killed_workers_shard_is_finished_by_another(tmp_path, address):
    gate, killed = Gate(tmp_path), []

    def kill_one_midway(done, total):
        if done == total // 2 and not killed:
            killed.append(gate.held(2)[0])
            os.kill(killed[0], signal.SIGKILL)
            gate.open()

    run = simsat.run(gate.scenario, gate.out, scheduler=address, progress=kill_one_midway)
    assert killed
    assert_same_tables(run, gate.unbroken)


def test_a_scheduler_that_does_not_answer(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_cluster, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No scheduler answers"):
            simsat.run(tiny(), tmp_path / "out", scheduler=f"127.0.0.1:{deaf.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


def test_without_dask_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install"):
        simsat.run(tiny(), tmp_path, scheduler="tcp://127.0.0.1:1")
