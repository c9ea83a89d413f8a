"""Stage 2 of a run: from a block's events to its tables, for many terminals at once."""

import math
from collections.abc import Sequence

import numpy as np
import polars as pl

from simsat._numba.threads import batch_size, chunks, thread_count, thread_map
from simsat.array_types import Floats, Ints
from simsat.channel.links import Links
from simsat.engine.decide import Batch, Block
from simsat.engine.decisions import Loads
from simsat.engine.multi_link import service_spans
from simsat.engine.records import Recorder, terminal_names
from simsat.engine.service import ServiceMeter
from simsat.engine.snapshots import Columns, channel_columns, link_columns, path_columns
from simsat.geometry.time import grid_times, round_time
from simsat.handover.cells.cell_passes import NONE, beam_of, satellite_of
from simsat.handover.timeline import Timeline
from simsat.link.levels import other_satellites
from simsat.link.network import NetworkView, Payload
from simsat.results.list_columns import list_column
from simsat.results.schema import EXTRA_COLUMNS, Schema, table_schemas
from simsat.scenario.setup import Setup

SAMPLED_TABLES = ("links", "paths")
_RATES = ("throughput_bit_s", "uplink_throughput_bit_s")
# The working memory of one terminal's step, for each 32 carriers, and with all satellites in view.
_STEP_BYTES, _CROWDED_STEP_BYTES, _FEW_CARRIERS = 2048, 32_768, 32
# Fewer steps than this are not worth a thread.
_FEWEST_STEPS = 2048


class Sampler:
    """Rows come by terminal, then time, then connection, then satellite, then carrier."""

    def __init__(self, setup: Setup) -> None:
        self._scenario, self._uplinks_hz = setup.scenario, setup.uplink_frequencies_hz
        self._recorder, schemas = Recorder(setup), table_schemas(setup.scenario)
        self._tables, self._terminals = schemas, [each.name for each in setup.terminals]
        self.schemas = {name: schemas[name] for name in SAMPLED_TABLES if name in schemas}
        self._scene = setup.scene
        self._names = pl.Series("satellite", setup.network.fleet.satellites)
        self._carriers_hz = np.array(setup.scenario.channel.frequencies_hz)
        self._has_budget = "snr_db" in self.schemas.get("links", ())
        self._interferes = self._has_budget and setup.scenario.link.other_satellites
        counts_uplink = "uplink_sinr_db" in self.schemas.get("links", ())
        self._interferer_seed = setup.scenario.simulation.seed if counts_uplink else None
        self._rates = setup.scenario.link.rates()
        self._meter = ServiceMeter(setup) if "service_spans" in schemas else None
        self._limited = {each.label for each in setup.scenario.constellation if each.capacity}
        self._logs_all = setup.scenario.channel.links == "visible"

    def tables(self, block: Block, loads: Loads | None) -> dict[str, pl.DataFrame]:
        """A block's part of each table. Where terminals compete, `loads` has the cells' loads."""
        found: dict[str, list[pl.DataFrame]] = {table: [] for table in self._tables}
        t_s, jobs = self.times(block.start_s, block.end_s) if self.schemas else np.empty(0), []
        for batch in block.batches:
            events = [block.events[k] for k in batch.members]
            timeline = Timeline.of([block.earlier[k] for k in batch.members], events)
            jobs += [
                (batch, timeline, span) for span in self._pieces(block, len(events) * len(t_s))
            ]
            if batch.ended is not None:
                found["passes"].append(self._recorder.passes(batch.view, batch.ended))
            if "handovers" in found:
                found["handovers"].append(self._recorder.handovers(batch.view, events))
            if "beam_switches" in found:
                found["beam_switches"].append(
                    self._recorder.beam_switches(batch.view, timeline, events)
                )
        if self._meter:
            found["service_spans"] += service_spans(self._meter, block, loads)

        def sample(job: tuple[Batch, Timeline, slice]) -> dict[str, pl.DataFrame]:
            terminal, step = np.divmod(np.arange(job[2].start, job[2].stop), len(t_s))
            return self.sample(job[0], job[1], terminal, t_s[step], loads)

        for piece in thread_map(sample, jobs):
            for table, frame in piece.items():
                found[table].append(frame)
        return {table: self._joined(block, table, frames) for table, frames in found.items()}

    def _pieces(self, block: Block, steps: int) -> list[slice]:
        """Equal pieces of a batch's steps: as many for each thread, if there is enough to share."""
        each = _CROWDED_STEP_BYTES if self._logs_all or self._interferes else _STEP_BYTES
        each //= 1 if "links" in self.schemas else 2  # paths are written where they are kept
        most = batch_size(each * math.ceil(len(self._carriers_hz) / _FEW_CARRIERS))
        threads = min(math.ceil(thread_count() / len(block.batches)), 1 + steps // _FEWEST_STEPS)
        if "paths" in self.schemas:  # few steps of many terminals are much work, too
            threads = max(threads, min(thread_count(), len(self._terminals)))
        count = threads * max(math.ceil(steps / (threads * most)), 1)
        return chunks(steps, max(math.ceil(steps / count), 1))

    def _joined(self, block: Block, table: str, frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
        """The batches' frames as one, in the order of the terminals."""
        frames = [frame for frame in frames if len(frame)] or [
            pl.DataFrame(schema=self._tables[table])
        ]
        joined, places = (
            pl.concat(frames, rechunk=False),
            [k for b in block.batches for k in b.members],
        )
        by_time = ["t_s"] if "connection" in joined.columns else []
        if places == sorted(places) and not by_time:
            return joined
        terminal = pl.col("terminal").cast(pl.Enum(self._terminals))
        return joined.sort(terminal, *by_time, maintain_order=True)

    def times(self, start_s: float, end_s: float) -> Floats:
        """The steps within a span, each with its burst."""
        step_s, burst = self._scenario.simulation.step_s, self._scenario.channel.burst
        if burst is None:
            return grid_times(start_s, end_s, step_s)
        steps_s = grid_times(max(start_s - step_s, 0.0), end_s, step_s)
        t_s = round_time(steps_s[:, None] + np.arange(burst.samples) * burst.interval_s).ravel()
        return t_s[(start_s <= t_s) & (t_s < end_s)]

    def sample(
        self, batch: Batch, timeline: Timeline, terminal: Ints, t_s: Floats, loads: Loads | None
    ) -> dict[str, pl.DataFrame]:
        """The rows for (step,) terminals and times, which are sorted by both."""
        view, cell = batch.view, timeline.serving(terminal, t_s)
        serving = satellite_of(cell)
        step: Ints = np.flatnonzero(serving != NONE)
        satellite, aimed = serving[step], None
        if self._logs_all:
            satellite, step = batch.passes.holding(terminal, t_s)
            # With no satellite to follow, a tracking antenna tries each one.
            aimed = np.where(serving[step] == NONE, satellite, serving[step])
        beam = np.where(satellite == serving[step], beam_of(cell[step]), NONE)
        at = t_s[step], terminal[step], satellite
        others = (
            other_satellites(view, batch.passes, *at, serving[step]) if self._interferes else None
        )
        pieces: dict[str, list[tuple[Ints, pl.DataFrame]]] = {table: [] for table in self.schemas}
        for rows, payload, links in view.links(*at, aimed, beam):
            own = step[rows]
            keys = {"satellite": links.satellite, "serving": links.satellite == serving[own]}
            keys |= {"t_s": links.t_s, "terminal": links.terminal}
            if "links" in pieces:
                if loads and payload.constellation in self._limited:
                    keys["load"] = np.where(keys["serving"], loads.at(cell[own], links.t_s), np.nan)
                its_others = None if others is None else others[:, rows]
                pieces["links"].append(
                    (own, self.link_rows(view, payload, links, keys, its_others))
                )
            if "paths" in pieces:
                shared, each = path_columns(view.equipment.channel, links)
                pieces["paths"].append((own, self._frame("paths", view, keys | shared, each)))
        if "links" in pieces and len(own := np.flatnonzero(serving == NONE)):
            nothing = {
                "t_s": t_s[own],
                "terminal": terminal[own],
                "serving": np.zeros(len(own), bool),
            }
            nothing |= dict.fromkeys(_RATES, np.zeros(len(own)))
            pieces["links"].append((own, self._frame("links", view, nothing, {})))
        return {table: _in_step_order(frames) for table, frames in pieces.items() if frames}

    def link_rows(
        self,
        view: NetworkView,
        payload: Payload,
        links: Links,
        keys: Columns,
        others: Floats | None,
    ) -> pl.DataFrame:
        """Rows of `links`. `keys` holds each link's `t_s`, `terminal`, `satellite` and `serving`.

        If it holds the cell's `load` too, the throughput is an equal share of the cell's.
        """
        shared, own = link_columns(
            links, view.equipment.channel.frequencies_hz, view.network, self.schemas["links"]
        )
        if self._has_budget:
            own |= channel_columns(
                view, payload, links, self._uplinks_hz, others, self._interferer_seed
            )
            uplink_db = own["uplink_sinr_db" if "uplink_sinr_db" in own else "uplink_snr_db"]
            alone = self._rates.unshared(view.equipment, payload, own["sinr_db"], uplink_db)
            for name, bit_s in zip(
                _RATES,
                self._rates.shared(*alone, keys.get("load", 1) + payload.other_users),
                strict=True,
            ):
                own[name] = np.where(keys["serving"], bit_s, np.nan)
        return self._frame("links", view, keys | shared, own)

    def _frame(self, table: str, view: NetworkView, shared: Columns, own: Columns) -> pl.DataFrame:
        """A row for each link and carrier. A column that is not given is null."""
        schema, carriers, t_s = self.schemas[table], len(self._carriers_hz), shared["t_s"]
        shared = shared | self._terminal_columns(view, shared, schema if table == "links" else {})
        if carriers > 1:
            shared = {name: np.repeat(values, carriers, axis=0) for name, values in shared.items()}
        columns = shared | {"frequency_hz": np.tile(self._carriers_hz, len(t_s))}
        for name, values in own.items():
            columns[name] = np.moveaxis(values, 0, 1).reshape(-1, *values.shape[2:])
        series, count = [], carriers * len(t_s)
        for name, kind in schema.items():
            if name == "terminal":
                series.append(terminal_names(view, columns[name]))
            elif name not in columns:
                series.append(pl.Series(name, [None], kind).new_from_index(0, count))
            elif name == "satellite":
                series.append(self._names[columns[name]])
            elif columns[name].ndim > 1:
                series.append(list_column(name, columns[name]))
            else:
                series.append(_column(name, columns[name], kind))
        return pl.DataFrame(series)

    def _terminal_columns(self, view: NetworkView, keys: Columns, schema: Schema) -> Columns:
        """What a row has even without a satellite."""
        columns: Columns = {}
        t_s = keys["t_s"]
        columns["connection"] = np.broadcast_to(view.equipment.connection.number, len(t_s))
        if "altitude_m" in schema:
            place = view.tracks.earth.geodetic(view.tracks.motion(keys["terminal"], t_s).position_m)
            columns |= zip(EXTRA_COLUMNS["position"], place, strict=True)
        if "environment" in schema and self._scene:
            up = view.tracks.earth.up(view.tracks.motion(keys["terminal"], t_s).position_m)
            columns["environment"] = self._scene.environments(up, view.equipment.environment)
        if "utc" in schema and (start := self._scenario.simulation.start) is not None:
            whole_s = np.floor(t_s)
            since_ns = whole_s.astype(np.int64) * 10**9 + np.rint((t_s - whole_s) * 1e9).astype(
                np.int64
            )
            columns["utc"] = (
                np.datetime64(start.replace(tzinfo=None), "ns").astype(np.int64) + since_ns
            )
        return columns


def _column(name: str, values: np.ndarray, kind: pl.DataType) -> pl.Series:
    has_gaps = values.dtype.kind == "f" and bool(np.isnan(values).any())
    series = pl.Series(name, values, nan_to_null=has_gaps)
    return series if series.dtype == kind else series.cast(kind)


def _in_step_order(pieces: list[tuple[Ints, pl.DataFrame]]) -> pl.DataFrame:
    """Join frames, each with the step of each of its links."""
    if len(pieces) == 1:
        return pieces[0][1]
    step = np.concatenate([np.repeat(own, len(frame) // len(own)) for own, frame in pieces])
    return pl.concat(frame for _, frame in pieces)[np.argsort(step, kind="stable")]
