"""Runs to export, and plain readers for the files."""

from functools import cache

import h5py
import numpy as np
import scipy.io

import simsat
from simsat.results.export.exporter import FLAGS_GROUP
from tests.scenarios import CAR, SHELL, tiny

NAMES = ["a/b c", "=SUM(1,2)", "東京 🛰", "Zoë", "pole"]


@cache
def mixed_run(block_s=100, links="serving"):
    """Two carriers, outages, unlike ports and paths, and a terminal never served."""
    terminals = [
        CAR | {"name": NAMES[0], "antenna": "isotropic_dual", "environment": "dense_urban"},
        CAR | {"name": NAMES[1], "latitude_deg": 30, "environment": "rural"},
        CAR | {"name": NAMES[2], "latitude_deg": 35.7, "longitude_deg": 139.7},
        CAR | {"name": NAMES[3], "latitude_deg": -40},
        CAR | {"name": NAMES[4], "latitude_deg": 90, "speed_m_s": 0},
    ]
    shells = [
        SHELL | {"planes": 4},
        SHELL | {"name": "dual", "planes": 5, "altitude_km": 1500, "antenna": "isotropic_dual"},
    ]
    settings = {
        "simulation.duration_s": 900,
        "simulation.step_s": 5,
        "simulation.block_s": block_s,
        "simulation.start": "2026-12-31T23:55:00Z",
        "handover.min_elevation_deg": 40,
        "channel.frequencies_hz": [2e9, 20e9],
        "channel.links": links,
    }
    return simsat.run(tiny(settings, constellation=shells, terminal=terminals))


@cache
def burst_run(samples=14, interval_s=1 / 14e3):
    settings = {
        "simulation.duration_s": 20,
        "simulation.block_s": 5.0005,  # which cuts a burst
        "channel.burst": {"samples": samples, "interval_s": interval_s},
        "channel.state": "nlos",
    }
    car = CAR | {"antenna": "isotropic_dual", "environment": "urban"}
    shell = SHELL | {"antenna": {"kind": "linear_array", "count": 3}}
    return simsat.run(tiny(settings, constellation=shell, terminal=car))


def read(path):
    """Every value by its path, with text as `str` or lists of it."""
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as data:
            return {k: v.tolist() if v.dtype.kind == "U" else v for k, v in data.items()}
    found = {}
    if path.suffix == ".h5":

        def visit(name, item):
            if isinstance(item, h5py.Dataset) and not name.startswith(FLAGS_GROUP):
                is_text = item.dtype == object
                found[name] = np.array(item.asstr()[()], object).tolist() if is_text else item[()]

        with h5py.File(path) as file:
            file.visititems(visit)
        return found
    for name, value in scipy.io.loadmat(path).items():
        if name.startswith("__"):
            continue
        if value.dtype.names:
            found |= {f"{name}/{field}": value[field][0, 0] for field in value.dtype.names}
        elif value.dtype == object:
            found[name] = [cell.item() for cell in value[:, 0]]
        else:
            found[name] = value.item() if value.dtype.kind == "U" else value
    return found
