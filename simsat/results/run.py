"""A run's results."""

import bisect
import copy
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import polars as pl
from numpy.typing import ArrayLike

from simsat._numba.memory import ALWAYS_FITS_BYTES
from simsat.channel.cir import Cir
from simsat.channel.matrix import ChannelMatrix
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.errors import InputError, SimsatWarning, suggestion
from simsat.files.summaries import first_few, summary
from simsat.link.directions import Direction, choose_carrier, find_carrier
from simsat.results.forks import require_unforked
from simsat.results.impulse import build_cir, cir_columns, require_room_to_read
from simsat.results.input_files import find_inputs, with_paths
from simsat.results.manifest import Manifest
from simsat.results.matrices import build_matrix
from simsat.results.rebuilt import Rebuilt
from simsat.results.schema import Schema, table_schemas
from simsat.results.stores import FolderStore, Part, Store, collect
from simsat.scenario.connections import most_connections
from simsat.scenario.scenario import Scenario

_JOINED_BYTES = 4_000_000


class Run:
    """The results of a simulation, as polars tables. `run` and `open_run` return one.

    Each terminal's rows are in time order; sort for any other order. Reading a table that was not
    logged raises `InputError`. docs/reference/tables.md lists the columns.

    Examples:
        >>> import simsat
        >>> run = simsat.run(simsat.Scenario.from_file("drive", {"simulation.duration_s": 10}))
        >>> run.handovers.select("t_s", "terminal", "event").collect().row(0)
        (0.0, 'car', 'attach')
        >>> run.cir("car", frequency_hz=20e9).t_s.shape
        (10,)
    """

    def __init__(self, manifest: Manifest, store: Store) -> None:
        self._manifest, self._store = manifest, store
        self._connection: int | None = None
        blocks = manifest.block_count
        self._done = [
            blocks if manifest.complete else min(store.blocks_done(shard), blocks)
            for shard in range(manifest.shard_count)
        ]

    def __repr__(self) -> str:
        state = "" if self.complete else ", incomplete"
        simulation, channel = self.scenario.simulation, self.scenario.channel
        dated = f", from {self.start:%Y-%m-%d %H:%M:%S} UTC" if self.start else ""
        carriers = ", ".join(f"{f / 1e9:g}" for f in channel.frequencies_hz)
        return summary(
            f"Run({self.folder or 'in memory'}: {', '.join(self.tables)}{state})",
            time=f"{simulation.duration_s:,.9g} s in steps of {simulation.step_s:g} s{dated}",
            terminals=first_few(self.terminals["terminal"].to_list()),
            constellations=first_few([section.label for section in self.scenario.constellation]),
            handover=self.scenario.handover.policy,
            channel=f"{channel.model}, at {carriers} GHz",
        )

    @property
    def folder(self) -> Path | None:
        """The folder that holds the run, or None if it is in memory."""
        return self._store.folder if isinstance(self._store, FolderStore) else None

    @property
    def complete(self) -> bool:
        """Whether the run was finished."""
        return self._manifest.complete

    @property
    def notes(self) -> list[str]:
        """The warnings that the scenario and its files gave."""
        return list(self._manifest.notes)

    @property
    def readings(self) -> list[str]:
        """A line for each input file, which says how it was read."""
        return list(self._manifest.readings)

    @property
    def tables(self) -> tuple[str, ...]:
        """The names of the tables that were logged."""
        return tuple(self._manifest.tables)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run. Input files that moved with the folder have new paths."""
        table = with_paths(self._manifest.scenario, self._inputs)
        if self._manifest.simsat_version == "0.1.0":
            # That release stored this default, which now differs from a given value.
            filled_in = ("decorrelation_angle_deg", 15.0)
            keys = table.get("channel", {}).items()
            table = table | {"channel": dict(key for key in keys if key != filled_in)}
        return Scenario.from_dict(table)

    @property
    def start(self) -> datetime | None:
        """The UTC time of t = 0, if the run has a date."""
        return self.scenario.simulation.start

    @property
    def links(self) -> pl.LazyFrame:
        """Geometry, losses, LSPs and link budget: a row for each sample, link and carrier."""
        return self._scan("links")

    @property
    def passes(self) -> pl.LazyFrame:
        """A row for each pass of a satellite above a terminal's elevation mask."""
        return self._scan("passes")

    @property
    def handovers(self) -> pl.LazyFrame:
        """A row for each mobility event, such as an attachment, a handover or a failure."""
        return self._scan("handovers")

    @property
    def paths(self) -> pl.LazyFrame:
        """The paths' coefficients, delays and angles: a row for each sample, link and carrier."""
        return self._scan("paths")

    @property
    def service_spans(self) -> pl.LazyFrame:
        """A row for each unbroken time in one state of service, with the bits that it carried."""
        # The parts hold spans that are cut at the ends of blocks.
        span = pl.struct("state", "two_way").rle_id().over("terminal")
        return (
            self._scan("service_spans")
            .group_by("terminal", span.alias("span"), maintain_order=True)
            .agg(
                pl.first("start_s"),
                pl.last("end_s"),
                pl.first("state", "two_way"),
                pl.sum("bits", "uplink_bits"),
            )
            .drop("span")
        )

    @property
    def beam_switches(self) -> pl.LazyFrame:
        """A row for each change of beam within the serving satellite."""
        return self._scan("beam_switches")

    @cached_property
    def terminals(self) -> pl.DataFrame:
        """A row for each terminal. `finished_s` is the time up to which its tables are written."""
        shards, start_s = self._manifest.shards, self._manifest.block_start_s
        finished_s = [
            each
            for shard, done in enumerate(self._done)
            for each in [start_s(done)] * (shards[shard + 1] - shards[shard])
        ]
        return self._static("terminals").with_columns(finished_s=pl.Series(finished_s))

    @cached_property
    def satellites(self) -> pl.DataFrame:
        """A row for each satellite, with its name and, if it decayed, when it was removed."""
        return self._static("satellites")

    @cached_property
    def tracks(self) -> pl.DataFrame:
        """The terminals' positions over time, coarsely sampled."""
        return self._static("tracks")

    def connection(self, number: int) -> "Run":
        """Return the run with the rows of one of its terminals' connections.

        `cir`, exports, plots and the fitter work on one connection: the first, unless you choose.
        `passes` and `service_spans` stay those of the whole terminal.

        Args:
            number: The connection's place in a terminal's `connections`, from 0.
        """
        if number not in range(count := most_connections(self.scenario)):
            raise InputError(f"There is no connection {number!r}. Give 0 to {count - 1}.")
        if count == 1:
            return self
        one = copy.copy(self)
        one._connection, one._rebuilt = int(number), self._rebuilt.of_connection(number)
        return one

    @property
    def _each_connection(self) -> list["Run"]:
        """A run for each connection whose rows this one has."""
        count = most_connections(self.scenario) if self._connection is None else 1
        return [self.connection(k) for k in range(count)] if count > 1 else [self]

    @property
    def _connected(self) -> pl.DataFrame:
        """The rows of `terminals` that have the chosen connection."""
        counts = pl.Series([len(each.per_connection()) for each in self.scenario.terminal])
        return self.terminals.filter(
            counts.gather(self.terminals["entry"]) > (self._connection or 0)
        )

    def _one_connection(self, what: str) -> "Run":
        """Itself if its rows are of one connection, or else the first, with a warning."""
        if len(self._each_connection) == 1:
            return self
        message = (
            f"{what} holds one connection, so this is the first. Choose another with "
            "run.connection(number), or for an export with --connection."
        )
        warnings.warn(message, SimsatWarning, stacklevel=3)
        return self.connection(0)

    def batches(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        terminals: Sequence[str] | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        *,
        join_small_parts: bool = False,
    ) -> Iterator[pl.DataFrame]:
        """Read a table a part at a time, for runs that do not fit in memory.

        Args:
            table: The table's name, such as "links".
            columns: The columns to read. By default, all.
            terminals: The names of the terminals to read. By default, all.
            start_s: The first time, in seconds from the run's start. A pass counts at its `set_s`.
                A span of service counts at its `start_s`, and is cut at the end of its part.
            end_s: The end of the span, which is not included.
            join_small_parts: Read parts together up to a few MB. This is quicker, but the rows of a
                batch are then not grouped by terminal.
        """
        self._require(table)
        names = [columns] if isinstance(columns, str) else list(columns or ())
        if unknown := [name for name in names if name not in self._schemas[table]]:
            known = ", ".join(self._schemas[table])
            raise InputError(f"This run's {table} has no column {unknown[0]!r}. It has {known}.")
        parts, only, keep = self._select(table, terminals, start_s, end_s)
        groups = self._joined(table, parts) if join_small_parts else ([part] for part in parts)
        queries = (self._scan(table, group, only).filter(keep) for group in groups)
        frames = (collect(query.select(names or pl.all()), self.folder) for query in queries)
        return filter(len, frames)  # which keeps no frame while the next is read

    def cir(
        self,
        terminal: str,
        satellite: str | int | None = None,
        frequency_hz: float | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        direction: Direction = "downlink",
    ) -> Cir:
        """Return a terminal's channel impulse response (CIR), from the `paths` table.

        Args:
            terminal: The terminal's name.
            satellite: A satellite's name. By default, the one that serves at each time.
            frequency_hz: One of the run's carriers. By default, the first.
            start_s: The first time, in seconds from the run's start.
            end_s: The end of the span, which is not included.
            direction: "downlink" or "uplink". The uplink has the same scatterers on the paired
                carrier, and the satellite's ports as its rx. If that carrier differs, the CIR is
                computed again from the run's input files.
        """
        self._require("paths")
        if (one := self._one_connection("A CIR")) is not self:
            return one.cir(terminal, satellite, frequency_hz, start_s, end_s, direction)
        carriers_hz = self.scenario.channel.frequencies_hz
        if direction != "downlink":
            carrier = choose_carrier(direction, carriers_hz, self._rebuilt.uplinks_hz, frequency_hz)
            downlink = self.cir(terminal, satellite, carrier.downlink_hz, start_s, end_s)
            return self._rebuilt.uplink(self, terminal, downlink, carrier)
        carrier_hz = find_carrier(carriers_hz, frequency_hz)
        parts, only, keep = self._select("paths", [terminal], start_s, end_s)
        keep &= pl.col("frequency_hz") == carrier_hz
        keep &= pl.col("serving") if satellite is None else pl.col("satellite") == str(satellite)
        columns = cir_columns(self._schemas["paths"])
        columns += PATH_COLUMNS[1:] if self._rebuilt.has_arrays else ()
        query = self._scan("paths", parts, only).filter(keep)
        if sum(self._store.size_bytes("paths", part, only) for part in parts) > ALWAYS_FITS_BYTES:
            require_room_to_read(query, self.folder)
        rows = collect(query.select(columns), self.folder)
        if rows.is_empty():
            link = (
                "was not served" if satellite is None else f"has no logged link with {satellite!r}"
            )
            raise InputError(
                f"{terminal!r} {link} in that span. The passes table says what was in view, and "
                'channel.links = "visible" logs it all.'
            )
        return self._rebuilt.with_squint(self, terminal, build_cir(rows), rows)

    def matrix(
        self,
        t_s: ArrayLike,
        terminals: str | Sequence[str] | None = None,
        satellites: str | int | Sequence[str | int] | None = None,
        frequency_hz: float | None = None,
    ) -> ChannelMatrix:
        """Compute the downlink from every beam of some satellites to some terminals.

        It is computed again from the scenario and the run's handovers, so it needs no `paths`, but
        the run's input files must be unchanged. A tracking antenna follows its serving satellite.

        Args:
            t_s: One time or (time,), in seconds from the run's start. They need not be steps.
            terminals: The terminals' names. By default, all.
            satellites: The satellites' names. By default, those that serve any of the terminals at
                any of the times.
            frequency_hz: One of the run's carriers. By default, the first.
        """
        run = self._one_connection("A matrix")
        return build_matrix(run, t_s, terminals, satellites, frequency_hz)

    def _joined(self, table: str, parts: Sequence[Part]) -> Iterator[list[Part]]:
        group: list[Part] = []
        group_bytes = 0
        for part in parts:
            size_bytes = self._store.size_bytes(table, part)
            if group and group_bytes + size_bytes > _JOINED_BYTES:
                yield group
                group, group_bytes = [], 0
            group.append(part)
            group_bytes += size_bytes
        if group:
            yield group

    def _require(self, table: str) -> None:
        require_unforked()
        if table not in self.tables:
            needs = {
                **dict.fromkeys(("paths", "service_spans"), ", and a channel.model"),
                "beam_switches": " (as handovers), and beams",
            }
            raise InputError(
                f"This run did not log {table}, only {', '.join(self.tables)}. "
                f"Run it again with {table} in output.tables{needs.get(table, '')}."
            )

    def _scan(
        self, table: str, parts: Sequence[Part] | None = None, terminal: str | None = None
    ) -> pl.LazyFrame:
        self._require(table)
        parts = self._select(table, None, None, None)[0] if parts is None else parts
        if not parts:
            return pl.LazyFrame(schema=self._schemas[table])
        rows = self._store.scan(table, parts, terminal)
        if self._connection is None or "connection" not in self._schemas[table]:
            return rows
        return rows.filter(connection=self._connection)

    def _select(
        self,
        table: str,
        terminals: Sequence[str] | None,
        start_s: float | None,
        end_s: float | None,
    ) -> tuple[list[Part], str | None, pl.Expr]:
        """The parts that may hold such rows, the terminal if it is one, and the other filters."""
        manifest, only, keep = self._manifest, None, pl.lit(True)
        shards: Sequence[int] = range(manifest.shard_count)
        if terminals is not None:
            names = [terminals] if isinstance(terminals, str) else list(terminals)
            shards = sorted(
                {bisect.bisect(manifest.shards, self._index(name)) - 1 for name in names}
            )
            if len(names) == 1:
                only = names[0]
            else:
                keep &= pl.col("terminal").is_in(names)
        time = pl.col({"passes": "set_s", "service_spans": "start_s"}.get(table, "t_s"))
        first, last = 0, manifest.block_count
        if any(each is not None and math.isnan(each) for each in (start_s, end_s)):
            raise InputError("start_s or end_s is NaN. Give seconds from the run's start, or None.")
        if start_s is not None and start_s > 0.0:
            keep &= time >= start_s
            first = max(int(min(start_s, manifest.duration_s) / manifest.block_s) - 1, 0)
        if end_s is not None and end_s < manifest.duration_s:
            keep, last = keep & (time < end_s), int(max(end_s, 0.0) / manifest.block_s) + 2
        return [(b, s) for b in range(first, last) for s in shards if b < self._done[s]], only, keep

    @cached_property
    def _schemas(self) -> dict[str, Schema]:
        """The columns that were stored: a run of an earlier release lacks the later ones."""
        schemas = table_schemas(self.scenario)
        if self._manifest.simsat_version == version("simsat"):
            return schemas
        for table in self.tables:
            if parts := self._select(table, None, None, None)[0]:
                first = self._store.scan(table, parts[:1]).head(0)
                schemas[table] = dict(collect(first, self.folder).schema)
        return schemas

    @cached_property
    def _inputs(self) -> dict[str, str]:
        """Where each input file is now, by its stored path, if it is found unchanged."""
        return find_inputs(self._manifest.inputs, self.folder) if self.folder else {}

    def _static(self, name: str) -> pl.DataFrame:
        require_unforked()
        return self._store.read_static(name)

    def _require_unchanged(self, files: Iterable[Path]) -> None:
        """Raise an `InputError` if one of the scenario's input files is not as the run read it."""
        for path in map(str, files if self.folder else ()):
            if path in self._manifest.inputs and path not in self._inputs:
                raise InputError(
                    f"{path} {'has changed' if Path(path).exists() else 'is gone'} since the run. "
                    f"Put the file that it read back, or into {self.folder}."
                )

    @cached_property
    def _rebuilt(self) -> Rebuilt:
        return Rebuilt(self.scenario)

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.terminals["terminal"])}

    def _index(self, terminal: str) -> int:
        if terminal not in self._indices:
            hint = suggestion(terminal, self._indices, 0.0)
            raise InputError(f"The run has no terminal {terminal!r}.{hint}")
        return self._indices[terminal]


def open_run(folder: str | Path) -> Run:
    """Open a stored run. An incomplete run opens with what was finished, and a warning.

    Args:
        folder: The folder that was given to `run` as `out`.

    Examples:
        >>> import simsat
        >>> scenario = simsat.Scenario.from_file("drive", {"simulation.duration_s": 10})
        >>> _ = simsat.run(scenario, out="short_drive")
        >>> simsat.open_run("short_drive").complete
        True
    """
    store = FolderStore(Path(folder))
    run = Run(Manifest.read(store.folder), store)
    if not run.complete:
        message = f"The run in {folder} is incomplete. Run its scenario with --resume to finish it."
        warnings.warn(message, SimsatWarning, stacklevel=2)
    return run
