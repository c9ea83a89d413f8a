"""The scenarios that the benchmarks time."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import simsat
from simsat import Scenario
from simsat.orbits.states import states_at
from simsat.scenario.scenario import as_scenario
from simsat.scenario.setup import set_up

DAY_S = 86_400.0
CARRIER_HZ = 2e9
MASK_DEG = 10.0
START = "2026-04-27T12:00:00Z"
SHELL = {"name": "shell", "kind": "preset", "preset": "starlink_1"}
DUAL = "isotropic_dual"
ARRAY = {"kind": "planar_array", "count_x": 8, "count_y": 8, "element": "tr38901"}
TOWN = {"latitude_deg": [48.0, 48.2], "longitude_deg": [11.4, 11.7]}
KA_DISH: dict[str, object] = {
    "terminal.radio": "vsat",
    "constellation.radio": "set1_leo600_ka",
    "channel.frequencies_hz": [20e9],
}
GEOMETRY_TABLES = ["links", "passes", "handovers"]


def drop(count: int) -> dict[str, Any]:
    """Terminals at random places under the shell."""
    return {"name": "site", "count": count, "region": {"latitude_deg": [-53, 53]}}


def driving(terminals: int, duration_s: float, step_s: float, antenna: Any = DUAL) -> Scenario:
    """Cars in urban line of sight, which has 10 clusters of 20 rays and the direct path."""
    car = {"environment": "urban", "speed_m_s": 15, "heading_deg": 60, "antenna": antenna}
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": duration_s, "step_s": step_s},
            "constellation": SHELL | {"antenna": DUAL},
            "terminal": drop(terminals) | car,
            "channel": {"state": "los", "frequencies_hz": [CARRIER_HZ]},
            "output": {"tables": ["paths"]},
        }
    )


def positions(scenario: Scenario) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The times of a run of one terminal, with its position, and its serving satellite's position
    and number.
    """
    geometry_only = scenario.with_settings({"output.tables": ["links"], "channel.model": "none"})
    rows = simsat.run(geometry_only).links.drop_nulls("satellite").collect()
    t_s, setup = rows["t_s"].to_numpy(), set_up(scenario)
    index = rows["satellite"].cast(pl.Enum(setup.network.fleet.satellites)).to_physical().to_numpy()
    satellite_m = states_at(setup.network.fleet, index.astype(np.int64), t_s).position_m
    return t_s, setup.terminals[0].track.motion(t_s).position_m, satellite_m, index


def cars(count: int, duration_s: float, tables: list[str]) -> Scenario:
    """With the default channel: suburban, one carrier, one port at each end, a step a second."""
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": duration_s},
            "constellation": SHELL,
            "terminal": drop(count) | {"speed_m_s": 15},
            "output": {"tables": tables},
        }
    )


def geometry(
    sites: int, duration_s: float, tables: list[str], elements: Path | None = None
) -> Scenario:
    """Fixed sites with no channel, under the shell or the satellites of an element file."""
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": duration_s, "start": None if elements else START},
            "constellation": {"kind": "file", "path": str(elements)} if elements else SHELL,
            "terminal": drop(sites),
            "handover": {"min_elevation_deg": MASK_DEG},
            "channel": {"model": "none"},
            "output": {"tables": tables},
        }
    )


def beams(terminals: int, duration_s: float) -> Scenario:
    """The bundled mobility study, with 19 beams as cells that are measured every 50 ms."""
    return as_scenario("mobility").with_settings(
        {
            "simulation.duration_s": duration_s,
            "constellation.beams.tiers": 2,
            "terminal.count": terminals,
            "handover.measurement_period_s": 0.05,
        }
    )


def cells_in_demand(terminals: int) -> Scenario:
    """5 s of the mobility study with a capacity, and with no preset, which 0.2.0 lacks."""
    orbit = {"semi_major_axis_km": 6978.137, "inclination_deg": 90, "true_anomaly_deg": -0.93}
    payload = {"radio": "set1_leo600_s", "beams": {"tiers": 4}, "capacity": terminals}
    region = {"latitude_deg": [-0.1, 0.1], "longitude_deg": [-0.3, 0.3]}
    handheld = {"name": "ue", "environment": "rural", "radio": "handheld"}
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": 5, "step_s": 0.1},
            "constellation": {"name": "leo", "kind": "elements"} | orbit | payload,
            "terminal": handheld | {"count": terminals, "region": region},
            "handover": {
                "cells": "beam",
                "policy": "a3",
                "min_elevation_deg": 75,
                "measurement_period_s": 0.04,
                "measurement_error_db": 1.5,
                "offset_db": 2,
                "time_to_trigger_s": 0.16,
                "preparation_s": 0.05,
                "interruption_s": 0.05,
                "failure_sinr_db": -8,
                "recovery_sinr_db": -6,
                "failure_timer_s": 1,
                "reattach_s": 0.5,
            },
            "channel": {"cap_gain": True},
            "output": {"tables": GEOMETRY_TABLES},
        }
    )


def town(terminals: int, duration_s: float) -> Scenario:
    """Terminals that compete for the shell's satellites, which have room for all."""
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": duration_s},
            "constellation": SHELL | {"capacity": 200},
            "terminal": {"name": "ue", "count": terminals, "region": TOWN},
            "handover": {
                "policy": "least_loaded",
                "min_elevation_deg": 25,
                "preparation_s": 0.05,
                "interruption_s": 0.05,
            },
            "channel": {"cap_gain": True},
            "output": {"tables": ["links", "handovers"]},
        }
    )


def crowd(terminals: int, duration_s: float, policy: str = "highest_elevation") -> Scenario:
    """Cars all over Europe, with `links` and `handovers`."""
    region = {"latitude_deg": [40, 52], "longitude_deg": [-5, 25]}
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": duration_s},
            "constellation": {"kind": "preset", "preset": "starlink_1"},
            "terminal": {"count": terminals, "region": region, "speed_m_s": 14},
            "handover": {"policy": policy, "min_elevation_deg": 25},
            "channel": {"cap_gain": True},
            "output": {"tables": ["links", "handovers"]},
        }
    )


def dish_among(planes: int) -> Scenario:
    """A minute of a tracking dish whose link can fail on its SINR, under 49 satellites a plane."""
    shell = {"kind": "walker_star", "altitude_km": 1200, "inclination_deg": 88, "planes": planes}
    return Scenario.from_dict(
        {
            "simulation": {"duration_s": 60},
            "constellation": shell | {"satellites_per_plane": 49, "radio": "set2_leo1200_ka"},
            "terminal": {"latitude_deg": 48, "longitude_deg": 11, "radio": "vsat"},
            "handover": {"failure_sinr_db": -8},
            "channel": {"frequencies_hz": [20e9]},
            "link": {"other_satellites": True},
            "output": {"tables": ["links", "handovers"]},
        }
    )
