"""Record which kernels each feature of a scenario calls, into the list that `precompile` reads.

After a change to a kernel's name or arguments: `python -m tests.engine.execution.record_kernels`.
With `--print`, it prints the list instead.
"""

import gc
import json
import sys
import tempfile
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import simsat
from simsat._numba.dispatcher import Kernel
from simsat._numba.signatures import as_data
from simsat.engine.execution import precompile
from simsat.geometry.earth import WGS84

ISS = """ISS
1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927
2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537
"""
SHELL = {"kind": "preset", "preset": "starlink_1"}
CAR = {"latitude_deg": 48, "longitude_deg": 11, "speed_m_s": 15}
DISH = {"kind": "dish", "diameter_m": 0.6}


def run(tables, step_s=1.0, constellation=SHELL, terminal=CAR, duration_s=2.0, **channel):
    scenario = {
        "simulation": {"duration_s": duration_s, "step_s": step_s},
        "constellation": constellation,
        "terminal": terminal,
        "channel": channel,
        "output": {"tables": tables},
    }
    simsat.run(simsat.Scenario.from_dict(scenario))


def run_on_file():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "iss.tle")).write_text(ISS)
        run(["passes"], constellation={"kind": "file", "path": str(path)})


def run_drive():
    """So that the README's first command compiles no kernel that it does not call."""
    simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 2.0}))


def sample_channel():
    car, satellite = WGS84.position_ecef_m([48, 50], [11, 12], [1.5, 600e3])
    simsat.Channel().cir(np.arange(4) * 1e-3, car, satellite)


# A feature gets the kernels that all its probes call, so each needs probes that share little else.
PROBES = [
    run_on_file,
    partial(run, ["passes"]),
    partial(run, ["handovers"]),
    partial(run, ["handovers"], duration_s=600.0),
    partial(run, ["links"], model="none"),
    partial(run, ["links"]),
    partial(run, ["links"], state="los"),
    partial(run, ["links"], terminal=CAR | {"radio": "vsat"}, frequencies_hz=[20e9]),
    partial(run, ["links"], terminal=CAR | {"antenna": DISH}, state="los", parameters="tr38811"),
    partial(run, ["paths"], model="free_space"),
    partial(run, ["paths"], 0.01, model="tdl", profile="A"),
    partial(run, ["paths"], state="los", parameters="tr38811"),
    run_drive,
    sample_channel,
    partial(simsat.drops, 2),
    partial(simsat.drops, 2, state="los", terminal_antenna=DISH),
]


def calls_of(probe):
    """The features that a probe asks for, and the signatures that it then calls."""
    features = set()
    with (
        mock.patch.object(precompile, "thread_count", lambda: 2),
        mock.patch.object(precompile, "_missing", lambda asked: features.update(asked) or []),
        warnings.catch_warnings(action="ignore"),
    ):
        probe()
    calls = set()
    for kernel in [each for each in gc.get_objects() if type(each) is Kernel and each.overloads]:
        name = f"{kernel.py_func.__module__}:{kernel.__name__}"
        calls |= {(name, json.dumps(list(map(as_data, each)))) for each in kernel.overloads}
        kernel._reset_overloads()
    return features, calls


def recorded():
    sure = {}
    for features, calls in map(calls_of, PROBES):
        for feature in features:
            sure[feature] = sure.get(feature, calls) & calls
    users = defaultdict(list)
    for feature, calls in sorted(sure.items()):
        for call in calls:
            users[call].append(feature)
    lines = (
        json.dumps([name, own, json.loads(types)]) for (name, types), own in sorted(users.items())
    )
    return "[\n" + ",\n".join(lines) + "\n]\n"


if __name__ == "__main__":
    if "--print" in sys.argv:
        print(recorded(), end="")
    else:
        precompile.LIST_PATH.write_text(recorded(), encoding="utf-8")
