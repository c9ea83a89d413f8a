"""Kernels are compiled ahead in workers, from a list that matches the code."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from simsat._numba.signatures import Signature
from simsat.engine.execution import precompile

ROOT = Path(__file__).parents[3]
# Small kernels, and three entries that the code has left behind.
SMALL = [
    *(["simsat._numba.scalars:" + name, ["float64"]] for name in ("ramp", "wrap_deg", "ten_to")),
    *(["simsat._numba.hashing:" + name, ["uint64", "int64"]] for name in ("mix", "uniform")),
    ["simsat.handover.triggers:after", ["float64", "float64"]],
    ["simsat._numba.scalars:gone", []],
    ["simsat._numba.scalars:ramp", ["float64", "float64"]],
    ["simsat.orbits.visibility:scan", [{"simsat.orbits.ephemeris:Nodes": ["int64"]}]],
]
PROGRAM = """
import pathlib, psutil
from simsat._numba.scalars import ten_to
from simsat.engine.execution import precompile

precompile.LIST_PATH = pathlib.Path("list.json")
precompile.precompile({"small"})
workers = [each for each in psutil.Process().children() if "LokyProcess" in str(each.cmdline())]
print(ten_to(0.3).hex(), sum(ten_to.stats.cache_hits.values()), len(workers))
"""


def test_the_list_is_that_of_real_runs():
    module = "tests.engine.execution.record_kernels"
    found = subprocess.check_output([sys.executable, "-m", module, "--print"], cwd=ROOT, text=True)
    listed = precompile.LIST_PATH.read_text(encoding="utf-8")
    assert found.splitlines() == listed.splitlines(), f"Record it again: python -m {module}"
    assert not any(Signature(name, types).is_missing() for name, _, types in json.loads(listed))


def test_workers_compile_for_a_script_with_no_main_guard(tmp_path):
    (tmp_path / "list.json").write_text(json.dumps([[k, ["small"], types] for k, types in SMALL]))
    (tmp_path / "program.py").write_text(PROGRAM)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path), "SIMSAT_THREADS": "2", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "program.py"],
        cwd=tmp_path,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    from simsat._numba.scalars import ten_to

    assert done.stdout.split() == [ten_to(0.3).hex(), "1", "0"], done.stderr
    assert "Compiling" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(("threads", "cache"), [("1", "cache"), ("2", "file")])
def test_one_core_or_an_unwritable_cache_starts_no_worker(threads, cache, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SIMSAT_THREADS", threads)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / cache))
    (tmp_path / "list.json").write_text(json.dumps([[SMALL[0][0], [cache], SMALL[0][1]]] * 30))
    monkeypatch.setattr(precompile, "LIST_PATH", tmp_path / "list.json")
    monkeypatch.setattr(Signature, "is_missing", lambda _: True)
    started = []
    monkeypatch.setattr(precompile, "run_on_workers", lambda *given: started.append(given))
    precompile.precompile({cache})
    assert not started
