"""The serving link between a run's steps: when it changes, and its figures at those times."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from simsat.array_types import Floats, Ints
from simsat.geometry.time import round_time
from simsat.orbits.gateways import feeder_delay_s, feeder_links
from simsat.orbits.spans import Spans, narrowed, ticks_across
from simsat.orbits.states import states_at
from simsat.results import on_demand
from simsat.results.export.selection import Progress, Selection
from simsat.results.run import Run

LOSSES = ("path_loss_db", "shadow_fading_db", "atmospheric_loss_db", "antenna_gain_db")
_GATEWAY_TICK_S = 2.0


def service_changes(run: Run, terminals: Sequence[str]) -> pl.DataFrame:
    """From each `t_s` to its `end_s`, a `terminal` is served by `satellite` and `beam`, or by none.

    The run has one connection.
    """
    run._require("handovers")
    names = pl.Series("terminal", terminals)
    known = on_demand.events(run, terminals)
    first = names.to_frame().with_columns(t_s=0.0, interruption_s=0.0)
    events = pl.concat([first, known.with_columns(names.gather(known["terminal"]))], how="diagonal")
    ends = run.terminals.select("terminal", "finished_s")
    events = events.join(ends, "terminal", maintain_order="left")
    ready_s = pl.Series(round_time((events["t_s"] + events["interruption_s"]).to_numpy()))
    events = events.with_columns(
        ready_s=pl.when(pl.col("interruption_s") > 0).then(ready_s).otherwise("t_s"),
        end_s=pl.col("t_s").shift(-1).over("terminal").fill_null(pl.col("finished_s")),
    )
    idle = events.select("terminal", "t_s", end_s=pl.min_horizontal("ready_s", "end_s"))
    served = events.select("terminal", pl.col("ready_s").alias("t_s"), "end_s", "satellite", "beam")
    stay = pl.struct("terminal", "satellite", "beam").rle_id().alias("stay")
    return (
        pl.concat([idle, served], how="diagonal")
        .filter(pl.col("t_s") < pl.col("end_s"))
        .sort("terminal", "t_s")
        .group_by(stay, maintain_order=True)
        .agg(pl.first("terminal", "t_s", "satellite", "beam"), pl.last("end_s"))
        .drop("stay")
    )


def links_at(
    run: Run, terminal: str, rows: pl.DataFrame, carriers_hz: Sequence[float], losses: bool
) -> pl.DataFrame:
    """The columns of `links` that exports use, for rows of `t_s`, `satellite` and `beam`.

    Each row comes once for each carrier, and is empty where it has no satellite.
    """
    linked, frames = rows.filter(pl.col("satellite").is_not_null()), []
    t_s, satellite = linked["t_s"].to_numpy().copy(), run._rebuilt.indices(linked["satellite"])
    beam = linked["beam"].fill_null(-1).cast(pl.Int64).to_numpy()
    for part, view, first in on_demand.views(run, [terminal], 0 * satellite, t_s, satellite):
        ephemeris, channel = view.ephemeris, view.equipment.channel
        for *_, links in view.links(t_s[part], first, satellite[part], beam=beam[part]):
            look = links.geometry.look
            shared = {
                "t_s": links.t_s,
                "range_m": look.range_m,
                "elevation_deg": look.elevation_deg,
            }
            shared["delay_s"] = look.delay_s + feeder_delay_s(ephemeris, links.satellite, links.t_s)
            if gateways := ephemeris.gateways:
                names = np.array([each.name for each in gateways])
                shared["gateway"] = names[feeder_links(gateways, links.geometry.satellite).gateway]
            found = channel.losses(links) if losses else None
            for carrier_hz in carriers_hz:
                k = channel.frequencies_hz.index(carrier_hz)
                own = {name: getattr(found, name)[k] for name in LOSSES} if losses else {}
                own |= {"frequency_hz": carrier_hz, "doppler_hz": look.doppler_hz(carrier_hz)}
                frames.append(pl.DataFrame(shared | own))
    carriers = pl.DataFrame({"frequency_hz": carriers_hz})
    every = rows.select("t_s", "satellite").join(carriers, how="cross", maintain_order="left_right")
    if not frames:
        return every
    return every.join(pl.concat(frames), ["t_s", "frequency_hz"], "left", maintain_order="left")


class LinkRows:
    """A selection's rows of `links`, with a row at each change of the link if it has `events`.

    `handover` also marks a change of gateway.
    """

    def __init__(self, selection: Selection, columns: Sequence[str], events: bool) -> None:
        self._selection, self._run, self._has_events = selection, selection.run, events
        has_gateways = "gateway" in self._run._schemas["links"]
        self._columns = [*columns, *(["gateway"] if has_gateways else [])]
        self._path = pl.concat_str(
            "satellite", *(["gateway"] if has_gateways else []), separator="\n"
        )
        self._last: dict[int, str | None] = {}

    def pieces(self, progress: Progress) -> Iterator[tuple[int, pl.DataFrame]]:
        """Each terminal's index, and its next rows."""
        keys = ["t_s", "terminal", "satellite", "frequency_hz", *self._columns]
        if self._has_events:
            on_demand.require_same_world(self._run)
            changes = service_changes(self._run, self._selection.terminals)
            own = changes.partition_by("terminal", as_dict=True)
        for pieces in self._selection.batches(self._columns, progress):
            waiting: dict[int, pl.DataFrame] = {}
            for terminal, rows in pieces:
                rows = rows.select(keys)
                if self._has_events:
                    if terminal not in waiting:
                        waiting[terminal] = self._events(own[(rows["terminal"][0],)], rows)
                    due = waiting[terminal].filter(pl.col("t_s") <= rows["t_s"][-1])
                    waiting[terminal] = waiting[terminal][len(due) :]
                    due = due.join(rows, "t_s", "anti", maintain_order="left")
                    rows = pl.concat([rows, due]).sort("t_s", maintain_order=True)
                yield terminal, self._flagged(terminal, rows)
            for terminal, rows in waiting.items():
                if len(rows):
                    yield terminal, self._flagged(terminal, rows)

    def _flagged(self, terminal: int, rows: pl.DataFrame) -> pl.DataFrame:
        carriers = len(self._selection.carriers_hz)
        path = rows.select(self._path).to_series().gather_every(carriers)
        before = pl.Series([self._last.get(terminal)], dtype=pl.String).append(path).forward_fill()
        self._last[terminal], jumps = before[-1], (path != before[:-1]).fill_null(False)
        return rows.with_columns(handover=pl.Series(jumps.to_numpy().repeat(carriers)))

    def _events(self, stays: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
        """One terminal's rows at its changes, with the columns of its `stored` ones."""
        selection, name = self._selection, stays["terminal"][0]
        start_s, end_s = selection.span_s
        stays = stays.filter(pl.col("end_s") > start_s, pl.col("t_s") < end_s)
        stays = stays.with_columns(pl.col("t_s", "end_s").clip(start_s, end_s))
        if "gateway" in self._columns:
            stays = pl.concat([stays, self._gateway_changes(stays.drop_nulls("satellite"))])
        has_losses = LOSSES[0] in self._columns
        rows = links_at(self._run, name, stays.sort("t_s"), selection.carriers_hz, has_losses)
        return rows.with_columns(terminal=pl.lit(name)).match_to_schema(
            stored.schema, missing_columns="insert", extra_columns="ignore"
        )

    def _gateway_changes(self, stays: pl.DataFrame) -> pl.DataFrame:
        """A stay again from each time that its satellite takes another gateway."""
        fleet, satellite = (
            self._run._rebuilt.network.fleet,
            self._run._rebuilt.indices(stays["satellite"]),
        )
        spans = Spans(satellite, stays["t_s"].to_numpy(), stays["end_s"].to_numpy())

        def gateway(stay: Ints, t_s: Floats) -> Ints:
            return feeder_links(fleet.gateways, states_at(fleet, satellite[stay], t_s)).gateway

        stay, tick = ticks_across(spans, _GATEWAY_TICK_S)
        t_s = np.clip(tick * _GATEWAY_TICK_S, spans.start_s[stay], spans.end_s[stay] - 1e-6)
        chosen = gateway(stay, t_s)
        k = np.flatnonzero((np.diff(chosen) != 0) & (np.diff(stay) == 0))
        _, new_s = narrowed(
            lambda at_s: gateway(stay[k], at_s) == chosen[k], t_s[k], t_s[k + 1], _GATEWAY_TICK_S
        )
        return stays[stay[k]].with_columns(t_s=pl.Series(new_s))
