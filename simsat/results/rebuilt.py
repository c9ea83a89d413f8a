"""What a run did not store, worked out again from its scenario: the uplink, and the orbits."""

import copy
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from simsat.array_types import Floats, Ints
from simsat.channel.cir import Cir, gathered_delays_s, joined
from simsat.channel.links import Links
from simsat.channel.models.channel_model import PATH_COLUMNS
from simsat.channel.squint import port_delays_s
from simsat.errors import InputError, SimsatWarning, warn
from simsat.link.directions import Carrier, directed_cir, ports_exchanged
from simsat.link.network import Network, NetworkView, Payload, Terminal, connections_of
from simsat.orbits.states import WINDOW_S, ephemeris_for
from simsat.results.list_columns import list_matrix
from simsat.scenario.checks.carriers import check_carriers
from simsat.scenario.scenario import Scenario
from simsat.scenario.setup import build_network, build_terminals

if TYPE_CHECKING:
    from simsat.results.run import Run

# The downlink is worked out again at this many times, and must be the stored one.
_CHECKED_TIMES = 8


class Rebuilt:
    """A run's objects. Its input files are read again, but its policy is not."""

    _number = 0
    _whole: "Rebuilt | None" = None

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def of_connection(self, number: int) -> "Rebuilt":
        """The same, with the terminals that have that connection, and its equipment."""
        one = copy.copy(self)
        one._number, one._whole = number, self._whole or self
        vars(one).pop("terminals", None)
        return one

    @cached_property
    def network(self) -> Network:
        if self._whole:
            return self._whole.network
        with _quietly():
            return build_network(self._scenario)[1]

    @cached_property
    def terminals(self) -> dict[str, Terminal]:
        if self._whole:
            every = connections_of([*self._whole.terminals.values()])
            return {each.name: each for each in every if each.connection.number == self._number}
        with _quietly():
            return {terminal.name: terminal for terminal in build_terminals(self._scenario)}

    @cached_property
    def uplinks_hz(self) -> tuple[float, ...]:
        with _quietly():
            return check_carriers(self._scenario)

    def indices(self, satellite: pl.Series) -> Ints:
        """The indices of named satellites in the network's fleet."""
        index = satellite.cast(pl.Enum(self.network.fleet.satellites), strict=False)
        if index.has_nulls():
            raise InputError(changed("its satellites"))
        return index.to_physical().to_numpy().astype(np.int64)

    def uplink(self, run: "Run", terminal: str, downlink: Cir, carrier: Carrier) -> Cir:
        """The uplink CIR, at the times and with the satellites of a stored downlink."""
        if carrier.frequency_hz == carrier.downlink_hz:
            return ports_exchanged(downlink)
        links = _links_of(run, terminal, downlink)
        rows = np.unique(np.linspace(0, len(links) - 1, _CHECKED_TIMES).astype(int))
        stored, own = downlink.coefficients[rows], Carrier("downlink", *[carrier.downlink_hz] * 2)
        again = terminal in self.terminals and self._cir(terminal, links[rows], own).coefficients
        if not _is_same(np.asarray(again), stored):
            raise InputError(changed("its scatterers, which the uplink shares"))
        return self._cir(terminal, links, carrier)

    @cached_property
    def has_arrays(self) -> bool:
        """Whether an antenna may have beam squint."""
        sections: list[Any] = [*self._scenario.terminal, *self._scenario.constellation]
        for terminal in self._scenario.terminal:
            sections += () if isinstance(terminal.connections, int) else terminal.connections
        antennas = [each.antenna for each in sections if each.antenna]
        return any(a.kind in ("linear_array", "planar_array") and not a.steering for a in antennas)

    def with_squint(self, run: "Run", terminal: str, cir: Cir, rows: pl.DataFrame) -> Cir:
        """A stored downlink with its `port_delays_s`. Its `rows` of `paths` have the angles."""
        if not self.has_arrays:
            return cir
        angles_deg = np.array([list_matrix(rows[name]) for name in PATH_COLUMNS[1:]])
        links, shape = _links_of(run, terminal, cir), cir.coefficients.shape
        given = terminal, links, cir.frequency_hz, angles_deg, shape
        return replace(cir, port_delays_s=partial(self._port_delays_s, *given))

    def _port_delays_s(
        self,
        name: str,
        links: pl.DataFrame,
        frequency_hz: float,
        angles_deg: Floats,
        shape: tuple[int, ...],
    ) -> tuple[Floats, Floats]:
        pieces = []
        try:
            for rows, _, own in self._stays(name, links):
                at = rows["row"].to_numpy()
                pieces.append((at, partial(port_delays_s, own, frequency_hz, angles_deg[:, at])))
        except InputError as error:
            warn(f"The response has no beam squint, which needs the run's input files. {error}")
        return gathered_delays_s(pieces, shape)

    def _cir(self, name: str, links: pl.DataFrame, carrier: Carrier) -> Cir:
        parts = []
        for rows, payload, own in self._stays(name, links):
            names = np.full(len(rows), rows["satellite"][0])
            parts.append(directed_cir(self.terminals[name], payload, [own], carrier, names))
        return joined(parts)

    def _stays(
        self, name: str, links: pl.DataFrame
    ) -> Iterator[tuple[pl.DataFrame, Payload, Links]]:
        """A stay with one satellite, or an hour of it, at a time. Each `row` has its number."""
        if name not in self.terminals:
            raise InputError(changed(f"the terminal {name!r}"))
        stay = pl.struct("satellite", pl.col("t_s") // WINDOW_S).rle_id()
        for rows in links.with_row_index("row").with_columns(stay=stay).partition_by("stay"):
            t_s = rows["t_s"].to_numpy().copy()
            satellite, aimed = self.indices(rows["satellite"]), self.indices(rows["aimed"])
            ephemeris = ephemeris_for(self.network.fleet, np.append(satellite, aimed), t_s)
            view = NetworkView((self.terminals[name],), self.network, ephemeris)
            ((_, payload, own),) = view.links(
                t_s, np.zeros_like(satellite), satellite, aimed, rows["beam"].to_numpy()
            )
            yield rows, payload, own


def _links_of(run: "Run", terminal: str, cir: Cir) -> pl.DataFrame:
    """A row for each time: `t_s`, `satellite`, the satellite that the terminal is `aimed` at, and
    the `beam`, which is −1 for the strongest.
    """
    span_s = cir.t_s.min(), math.nextafter(cir.t_s.max(), math.inf)

    def stored(table: str, *columns: str) -> pl.DataFrame:
        batches = run.batches(table, ["t_s", "satellite", *columns], [terminal], *span_s)
        return pl.concat(batches).unique(["t_s", "satellite"])

    links = pl.DataFrame({"t_s": cir.t_s, "satellite": cir.satellite})
    serving = stored("paths", "serving").filter("serving").select("t_s", aimed="satellite")
    links = links.join(serving, "t_s", "left", maintain_order="left")
    links = links.with_columns(pl.col("aimed").fill_null(pl.col("satellite")))
    if run.scenario.handover.cells != "beam" or "beam" not in run._schemas.get("links", ["beam"]):
        return links.with_columns(beam=pl.lit(-1, pl.Int64))
    links = links.join(stored("links", "beam"), ["t_s", "satellite"], "left", maintain_order="left")
    return links.with_columns(pl.col("beam").fill_null(-1).cast(pl.Int64))


def changed(what: str) -> str:
    """The message for a run whose scenario no longer gives what it stored."""
    return (
        f"The run's scenario no longer gives {what}: an input file has changed, or another "
        "release of simsat made the run. Run the scenario again."
    )


def _is_same(again: np.ndarray, stored: np.ndarray) -> bool:
    if again.ndim != 4 or again.shape[1::2] != stored.shape[1::2]:
        return False
    error = again - stored[:, :, : again.shape[2]]
    return bool(
        np.linalg.norm(error.astype(complex)) <= 1e-3 * np.linalg.norm(stored.astype(complex))
    )


def _quietly() -> warnings.catch_warnings:
    """The run has given these warnings, and keeps them in its notes."""
    return warnings.catch_warnings(action="ignore", category=SimsatWarning)
