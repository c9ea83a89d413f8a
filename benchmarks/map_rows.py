"""The rows of `speed.py` that time maps, in an invented city of a million walls."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from measure import Options, Rounds, python, timed

import simsat

_CENTRE_DEG, _M_PER_DEG = np.array([11.6, 48.1]), np.array([74_480.0, 111_190.0])
_PITCH_M = 40.0


def _degrees(xy_m: np.ndarray) -> np.ndarray:
    """(..., longitude-latitude)"""
    return (_CENTRE_DEG + xy_m / _M_PER_DEG).round(7)


@contextmanager
def _city(options: Options) -> Iterator[tuple[Path, int]]:
    """A file of 500 × 500 houses, and their number along a side.

    Their median height is 15 m and the tallest have 200 m. One in five has none. A street runs
    along each multiple of 40 m.
    """
    random, side = np.random.default_rng(0), 2 * options.part(250)
    middle_m = (np.indices((side, side)).reshape(2, -1).T - side / 2 + 0.5) * _PITCH_M
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
    rings = _degrees(middle_m[:, None] + corners * random.uniform(8, 15, (side**2, 1, 2)))
    heights_m = np.minimum(random.lognormal(np.log(15), 0.6, side**2), 200).round(1)
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "city.geojson")).open("w") as file:
            for k, (ring, height_m) in enumerate(zip(rings, heights_m, strict=True)):
                geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
                properties = {"height": height_m if k % 5 else None}
                feature = {"type": "Feature", "properties": properties, "geometry": geometry}
                file.write(",\n" if k else '{"type": "FeatureCollection", "features": [')
                file.write(json.dumps(feature))
            file.write("]}")
        yield path, side


def rays(options: Options) -> Rounds:
    """Ten rays from each place along the streets, evenly over the sky above 10°."""
    with _city(options) as (path, side):
        city, random, count = simsat.Map(path), np.random.default_rng(1), options.part(100_000)
    along_m = (np.arange(count) * 2.0) % (side * _PITCH_M) - side * _PITCH_M / 2
    street_m = np.arange(count) * 2.0 // (side * _PITCH_M) * _PITCH_M
    longitude_deg, latitude_deg = _degrees(np.column_stack([along_m, street_m])).T[..., None]
    azimuth_deg = random.uniform(0, 360, (count, 10))
    elevation_deg = np.degrees(np.arcsin(random.uniform(np.sin(np.radians(10)), 1, (count, 10))))
    given = latitude_deg, longitude_deg, azimuth_deg, elevation_deg
    city.loss_db(*(each[:1] for each in given), 2e9)
    while True:
        clear = timed(lambda: city.clear(*given))
        loss = timed(lambda: city.loss_db(*(each[::10] for each in given), 2e9))
        yield {
            "million rays a CPU second": clear.result.size / clear.cpu_s / 1e6,
            "million losses a CPU second": loss.result.size / loss.cpu_s / 1e6,
            "% clear": 100 * clear.result.mean(),
        }


def loading(options: Options) -> Rounds:
    """A new interpreter, with its imports."""
    with _city(options) as (path, _):
        while True:
            cost = python("-c", f"import simsat; simsat.Map({str(path)!r})")
            yield {"CPU seconds": cost.cpu_s, "MB at most": cost.result}


def runs(options: Options) -> Rounds:
    """A car on one street for 15 minutes. The map is already loaded."""
    with _city(options) as (path, side):
        longitude_deg, latitude_deg = _degrees(np.array([-0.45 * side * _PITCH_M, 0.0]))
        plain = simsat.Scenario.from_file(
            "drive",
            {
                "simulation.duration_s": 900 * options.size,
                "terminal.latitude_deg": latitude_deg,
                "terminal.longitude_deg": longitude_deg,
                "terminal.heading_deg": 89.95,
                "terminal.speed_m_s": 14,
                "terminal.environment": "urban",
                "handover.measurement_period_s": 0.2,
            },
        )
        cases = {
            "highest_elevation": plain,
            "sticky": plain.with_settings({"handover.policy": "sticky"}),
            "strongest": plain.with_settings({"handover.policy": "strongest"}),
        }

        def ratio(scenario: simsat.Scenario) -> float:
            mapped = scenario.with_settings({"map.buildings": path})
            return (
                timed(lambda: simsat.run(mapped)).cpu_s / timed(lambda: simsat.run(scenario)).cpu_s
            )

        ratio(cases["strongest"])
        while True:
            ratios = {f"× with {name}": ratio(each) for name, each in cases.items()}
            yield {"× the CPU time with no map, at most": max(ratios.values()), **ratios}
