"""How large a run will be, whether it fits, and how to cut it into parts."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from simsat._numba.memory import free_memory_bytes, size_text
from simsat.channel.parameters.table_layout import OPEN
from simsat.errors import InputError, warn
from simsat.geometry.frames import dot, unit
from simsat.geometry.time import grid_index
from simsat.link.network import Terminal, connections_of
from simsat.results.manifest import MOST_BLOCKS
from simsat.results.schema import Schema, table_schemas
from simsat.scenario.setup import Setup

SHARD_TERMINALS = 128
# Python's share of the work is small once each terminal has this many snapshots in a block.
_WORTHWHILE_SNAPSHOTS = 3000
_WORTHWHILE_MEASUREMENTS = 7200  # they cost less than snapshots
_FEWEST_SHARD_TERMINALS = 8
_FEWEST_MEASURED_TERMINALS = 25  # each shard propagates all satellites again
_BLOCK_BYTES = 96e6
_LONGEST_BLOCK_S = 7200.0
_BYTES_PER_MEASUREMENT = 12
_WORKING_BYTES_PER_MEASUREMENT = 60
_OBSERVED_BYTES = 150
# Python's work for each terminal and block counts for more when all terminals share one block.
_JOINT_BLOCK_BYTES = 400e6
_PROCESS_BYTES = 250e6
_RISE_WITHIN_S = 30.0
_BEAM_STAY_S = 10.0
_SPANS_PER_M = 0.01  # the LOS state changes about ten times a kilometre in a suburb
_SNAPSHOT_COPIES = 3  # as computed, as a table, and as a file
# Of one link and carrier. A row's list lies in one Parquet page, which must stay well below 2 GB.
MOST_COEFFICIENTS = 100_000_000
# What Parquet adds to a part for each column, as measured: in any part, and in one that has rows.
_COLUMN_BYTES, _FILLED_COLUMN_BYTES = 115, 215
_NOTABLE_OVERHEAD_BYTES = 5e6
_SMALLER_BLOCK = "Lower simulation.block_s, or use fewer ports or carriers"


@dataclass(frozen=True)
class Estimate:
    """Each table's rows, and its bytes on disk and in memory; a block's length and bytes.

    `overhead_bytes` is the share of the bytes on disk that holds no rows, but describes the parts.
    """

    rows: dict[str, float]
    size_bytes: dict[str, float]
    memory_bytes: dict[str, float]
    block_s: float
    block_bytes: float
    shard_terminals: int
    overhead_bytes: float

    @property
    def total_bytes(self) -> float:
        return sum(self.size_bytes.values())


class _Visibility(NamedTuple):
    """Of a typical terminal: satellites in view, the share of time with any, and rises."""

    in_view: float
    most_in_view: float
    served: float
    rises_per_s: float


def estimate(setup: Setup, count: int | None = None) -> Estimate:
    """Estimate a run's size, from the satellites that a sample of its terminals see.

    `count` is the number of terminals, if `setup` holds only a sample of them.
    """
    count = count or len(setup.terminals)
    scenario, terminals, seen = setup.scenario, setup.terminals, _visibility(setup)
    simulation, channel, schemas = scenario.simulation, scenario.channel, table_schemas(scenario)
    snapshots = grid_index(simulation.duration_s, simulation.step_s) * len(channel.frequencies_hz)
    snapshots *= channel.burst.samples if channel.burst else 1
    linked = seen.in_view if channel.links == "visible" else seen.served
    rises = seen.rises_per_s * simulation.duration_s
    speeds_m_s = (
        max(each.track.max_speed_m_s, 1.0) for each in terminals if each.environment != OPEN
    )
    counts = {
        "links": snapshots * (linked + 1.0 - seen.served),
        "paths": snapshots * linked,
        "passes": seen.in_view + rises,
        "handovers": 1.0 + 2.0 * rises / math.sqrt(seen.in_view + 1.0),
        "beam_switches": seen.served * simulation.duration_s / _BEAM_STAY_S,
        "service_spans": 1.0 + simulation.duration_s * _SPANS_PER_M * max(speeds_m_s, default=0.0),
    }
    if setup.procedure.cells.beams:
        counts["handovers"] += counts["beam_switches"]
    if setup.procedure.interruption_s:
        counts["service_spans"] += 2.0 * counts["handovers"]
    tx_ports = max(payload.end.antenna.ports for payload in setup.network.payloads)
    path_bytes = np.array([_path_bytes(terminal, tx_ports) for terminal in terminals])
    if "paths" in schemas:
        _require_few_coefficients(terminals[int(path_bytes.argmax())], tx_ports)
    rows, size_bytes, memory_bytes = {}, {}, {}
    connections = len(connections_of(terminals)) / len(terminals)
    for table, columns in schemas.items():
        rows[table] = counts[table] * count * (1.0 if table == "passes" else connections)
        lists = float(path_bytes.mean()) if table == "paths" else 0.0
        size_bytes[table] = rows[table] * (_stored_bytes(columns) + lists)
        memory_bytes[table] = rows[table] * (_held_bytes(columns) + lists)

    # Bytes for each second of the busiest block. The number of workers has no say in its length.
    batch_bytes = min(snapshots, _WORTHWHILE_SNAPSHOTS) * path_bytes.max() * ("paths" in schemas)
    most = int(
        np.clip(_BLOCK_BYTES / max(batch_bytes, 1), _FEWEST_SHARD_TERMINALS, SHARD_TERMINALS)
    )
    if set(schemas) != {"passes"}:
        most = min(most, _terminals_for_long_blocks(setup, seen, schemas))
    carriers = len(channel.frequencies_hz)
    if "paths" in schemas:  # between large arrays, one snapshot may fill a block
        most = min(most, math.ceil(_BLOCK_BYTES / (carriers * path_bytes.max())))
    together = min(len(terminals), most)
    row_bytes: float = together * sum(
        _held_bytes(schemas.get(name, {})) for name in ("links", "paths")
    )
    row_bytes += int(np.sort(path_bytes)[-together:].sum()) * ("paths" in schemas)
    row_bytes *= seen.most_in_view if channel.links == "visible" else 1.0
    rate = row_bytes * snapshots / max(simulation.duration_s, simulation.step_s)
    if not (channel.burst or simulation.block_s):  # a block shorter than a step holds no less
        rate = min(rate, _BLOCK_BYTES / simulation.step_s)
    if set(schemas) != {"passes"}:
        procedure, cells = setup.procedure, setup.procedure.cells.per_satellite
        each_bytes = _BYTES_PER_MEASUREMENT * (
            1 + bool(procedure.policy.filter_coefficient) + (cells > 1)
        )
        # The levels are kept, where a candidate's SINR may be left until something reads it.
        if procedure.sinr_limits and procedure.cells.other_satellites:
            each_bytes += _WORKING_BYTES_PER_MEASUREMENT
        each_bytes = each_bytes * together + _WORKING_BYTES_PER_MEASUREMENT
        rate += each_bytes * cells * seen.most_in_view / procedure.measurement_period_s
    rate *= connections
    rate += 24.0 * len(setup.network.fleet.satellites) / setup.network.fleet.node_interval_s
    longest_s = min(max(_BLOCK_BYTES / rate, 1e-8), _LONGEST_BLOCK_S)
    unit_s = 10.0 ** math.floor(math.log10(longest_s))
    block_s = simulation.block_s or round(math.floor(longest_s / unit_s) * unit_s, 9)
    # However short, some block holds a snapshot, or as much of a burst as fits.
    burst = channel.burst
    at_once = min(burst.samples, math.ceil(block_s / burst.interval_s)) if burst else 1
    least_bytes = _SNAPSHOT_COPIES * row_bytes * carriers * at_once
    block_bytes = max(rate * min(block_s, simulation.duration_s), least_bytes)
    parts = grid_index(simulation.duration_s, block_s) * math.ceil(count / most)
    overhead_bytes = 0.0
    for table, columns in schemas.items():
        filled = min(rows[table], parts)
        own = len(columns) * (_COLUMN_BYTES * parts + _FILLED_COLUMN_BYTES * filled)
        size_bytes[table] += own
        overhead_bytes += own
    return Estimate(rows, size_bytes, memory_bytes, block_s, block_bytes, most, overhead_bytes)


def _terminals_for_long_blocks(setup: Setup, seen: _Visibility, schemas: dict[str, Schema]) -> int:
    """The most terminals that leave room in a block for a worthwhile number of measurements."""
    procedure, duration_s = setup.procedure, setup.scenario.simulation.duration_s
    instants = min(duration_s / procedure.measurement_period_s, _WORTHWHILE_MEASUREMENTS)
    each_bytes = _BYTES_PER_MEASUREMENT * procedure.cells.per_satellite * seen.most_in_view
    each_bytes += _held_bytes(schemas.get("links", {}))
    return max(int(_BLOCK_BYTES / (each_bytes * max(instants, 1.0))), _FEWEST_MEASURED_TERMINALS)


def decision_block_s(setup: Setup, period_s: float | None, observed: bool = False) -> float:
    """The length of a block in which all terminals are measured together.

    `period_s` is that of decisions, if any are made. `observed` ones hold every value of a `Sky`.
    """
    procedure = setup.procedure
    kept_bytes = _OBSERVED_BYTES if observed else _WORKING_BYTES_PER_MEASUREMENT
    each = 3 * _BYTES_PER_MEASUREMENT / procedure.measurement_period_s
    if period_s:
        each += kept_bytes / min(period_s, procedure.measurement_period_s)
    cells = procedure.cells.per_satellite * _visibility(setup).most_in_view
    cells *= len(connections_of(setup.terminals))
    longest_s = min(_JOINT_BLOCK_BYTES / (each * cells), _LONGEST_BLOCK_S)
    return min(float(f"{longest_s:.1g}"), setup.scenario.simulation.block_s or math.inf)


def warn_of_small_blocks(setup: Setup, size: Estimate) -> None:
    """Warn if the user's blocks make files that are mostly overhead."""
    data_bytes = size.total_bytes - size.overhead_bytes
    is_notable = size.overhead_bytes > max(data_bytes, _NOTABLE_OVERHEAD_BYTES)
    if is_notable and setup.scenario.simulation.block_s:
        warn(
            f"Blocks of {size.block_s:g} s make many small files: {size_text(size.total_bytes)} "
            f"for {size_text(data_bytes)} of data, and slow to read. Leave out simulation.block_s, "
            "which changes no result."
        )


def shard_bounds(terminals: int, workers: int, most: int) -> list[int]:
    """Even shards of at most `most` terminals, as many for each worker."""
    count = min(workers * math.ceil(terminals / (workers * most)), terminals)
    return [terminals * k // count for k in range(count + 1)]


def require_room(
    setup: Setup, size: Estimate, folder: Path | None, share_left: float = 1.0
) -> None:
    """Refuse a run that cannot fit its folder's disk or, with no folder, the memory."""
    if setup.scenario.simulation.block_s:
        _require_few_blocks(setup, size)
    if folder is None:
        sizes, room, place = size.memory_bytes, free_memory_bytes(), "memory"
    else:
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        sizes, room, place = (
            size.size_bytes,
            shutil.disk_usage(existing).free,
            f"disk at {existing}",
        )
    needed = sum(sizes.values()) * share_left
    if needed > room:
        largest = max(sizes, key=lambda table: sizes[table])
        cures = ["raise simulation.step_s", "shorten simulation.duration_s"]
        cures += (
            ["raise simulation.block_s"]
            if folder is not None and 2 * size.overhead_bytes > size.total_bytes
            else []
        )
        cures += (
            ['set channel.links = "serving"'] if setup.scenario.channel.links == "visible" else []
        )
        cures += ["write to a folder with `out`"] if folder is None else []
        raise InputError(
            f"The run needs about {size_text(needed)}, and the free {place} is {size_text(room)}. "
            f"Its {largest} table has {size.rows[largest]:,.0f} rows: take it out of "
            f"output.tables, {', or '.join(cures)}."
        )
    _require_few_blocks(setup, size)


def _require_few_coefficients(terminal: Terminal, tx_ports: int) -> None:
    rx_ports, paths = terminal.end.antenna.ports, terminal.channel.path_count
    if rx_ports * tx_ports * paths > MOST_COEFFICIENTS:
        raise InputError(
            f"{terminal.name} has {rx_ports:,} × {tx_ports:,} ports and {paths} paths, and a row "
            f"of paths holds at most {MOST_COEFFICIENTS:,} coefficients. Give an array steering = "
            '"track", which makes it one port, or take paths out of output.tables.'
        )


def _require_few_blocks(setup: Setup, size: Estimate) -> None:
    if size.block_s * MOST_BLOCKS < setup.scenario.simulation.duration_s:
        raise InputError(
            f"The run would take more than {MOST_BLOCKS:,} blocks. Raise simulation.block_s, "
            "simulation.step_s or handover.measurement_period_s."
        )


def require_memory(size: Estimate, workers: int) -> None:
    """Refuse blocks, or a number of processes, that do not fit in the free memory."""
    each_bytes, room = size.block_bytes + _PROCESS_BYTES * (workers > 1), free_memory_bytes()
    if workers * each_bytes > room:
        fit = int(room // each_bytes)
        what = f"{workers:,} workers need" if fit else f"A block of {size.block_s:,g} s needs"
        cure = f"Use {fit} at most" if fit else _SMALLER_BLOCK
        raise InputError(
            f"{what} about {size_text(each_bytes * (workers if fit else 1))}, and the free "
            f"memory is {size_text(room)}. {cure}."
        )


def _stored_bytes(columns: Schema) -> int:
    """Names, flags, the steps' times and the carrier repeat, and compress to almost nothing."""
    varying = [name for name, kind in columns.items() if kind in (pl.Float64, pl.Datetime)]
    return 2 + 8 * (len(varying) - 2 * ("frequency_hz" in varying))


def _held_bytes(columns: Schema) -> int:
    return sum(16 if kind == pl.String else 8 for kind in columns.values())


def _path_bytes(terminal: Terminal, tx_ports: int) -> int:
    return 4 * terminal.channel.path_count * (6 + 2 * terminal.end.antenna.ports * tx_ports)


def _visibility(setup: Setup) -> _Visibility:
    """A small fleet is seldom in view, so it is looked for at more instants."""
    fleet, terminals = setup.network.fleet, setup.terminals
    instants = 4 * min(max(5000 // len(fleet.satellites), 1), 500)
    t_s = setup.scenario.simulation.duration_s * np.sort(np.arange(instants) * 0.6180339887 % 1.0)
    satellites_m = np.stack([fleet.positions_ecef_m(t_s + dt) for dt in (0.0, _RISE_WITHIN_S)])
    counts, rises = [], []
    for terminal in terminals[:: math.ceil(len(terminals) / 12)]:
        track, quarter = terminal.track, instants // 4
        stops_m = [track.motion(each[None]).position_m[0] for each in t_s[quarter // 2 :: quarter]]
        place_m = np.repeat(stops_m, quarter, axis=0)
        sine = dot(unit(satellites_m - place_m), track.earth.up(place_m))
        now, soon = sine >= math.sin(math.radians(terminal.mask.lowest_deg))
        counts.append(now.sum(axis=0))
        rises.append(np.sum(now != soon) / (2.0 * instants * _RISE_WITHIN_S))
    in_view, least = np.array(counts), 1.0 / (instants * len(counts))
    return _Visibility(
        max(float(in_view.mean()), least),
        max(float(in_view.mean(axis=0).max()), 1.0),
        max(float(np.mean(in_view > 0)), least),
        float(np.mean(rises)),
    )
