"""The channel between many terminals, satellites and beams."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from simsat.array_types import Bools, Complexes, Floats, Ints
from simsat.channel.cir import Cir, PortDelays, gathered_delays_s
from simsat.errors import InputError, suggestion
from simsat.files.summaries import first_few, summary

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, repr=False, eq=False)
class ChannelMatrix:
    """The downlink from every beam of some satellites to some terminals. `Run.matrix` returns one.

    Ports, paths and beams that a link lacks are zero. All beams of a satellite reach a terminal by
    the same paths, and differ by their complex gain towards it.

    Examples:
        >>> import simsat
        >>> run = simsat.run(simsat.Scenario.from_file("beams", {"simulation.duration_s": 2}))
        >>> matrix: simsat.ChannelMatrix = run.matrix([1.0, 1.001])
        >>> matrix.compensated().frequency_response(12, 120e3).shape
        (2, 1, 1, 469, 1, 1, 12)
    """

    t_s: Floats
    """(time,): the times of the samples, in seconds."""
    terminals: tuple[str, ...]
    """The names along the axis `terminal`."""
    satellites: tuple[str, ...]
    """The names along the axis `satellite`."""
    beams: "pl.DataFrame"
    """A row for each `constellation` and `beam`. Beams with one `subband` share their part of the
    band and their polarisation. Those for which `serves` is true come first; the others only
    interfere. `activity` is the share of the time that a beam interferes.
    """
    frequency_hz: float
    """The carrier frequency."""
    coefficients: Complexes
    """(time, terminal, satellite, beam, rx, tx, path) complex64 amplitude gains, as in a `Cir`.
    They are 0 for a satellite that is out of view. A satellite without beams has one.
    """
    delays_s: Floats
    """(time, terminal, satellite, path): each path's delay in seconds, with the direct path's."""
    doppler_hz: Floats
    """(time, terminal, satellite): the direct path's Doppler shift."""
    in_view: Bools
    """(time, terminal, satellite): whether the satellite is above the terminal's mask."""
    serving_satellite: Ints
    """(time, terminal): an index into `satellites`, or −1 if none of them serves."""
    serving_beam: Ints
    """(time, terminal): the beam of that satellite, or −1."""
    snr_offset_db: Floats
    """(time, terminal, satellite): add it to a power gain in dB for the SNR of a beam that sends at
    its full power density. It is −inf if the satellite may not send there on this carrier.
    """
    _squints: list[tuple[Ints, PortDelays]] = field(default_factory=list)
    """The `Cir.port_delays_s` of some links each, with their flat index into `in_view`."""

    def __repr__(self) -> str:
        times, terminals, satellites, beams, rx, tx, paths = self.coefficients.shape
        return summary(
            f"ChannelMatrix({times} times, {terminals} terminals, {satellites} satellites, {beams} "
            f"beams, {rx} × {tx} ports, {paths} paths, {self.frequency_hz / 1e9:g} GHz)",
            terminals=first_few(self.terminals),
            satellites=first_few(self.satellites),
        )

    def compensated(
        self, terminal: str | None = None, satellite: str | None = None, *, each: bool = False
    ) -> "ChannelMatrix":
        """Return the matrix less the delay and the Doppler shift of one reference link.

        All other links keep their differential delay and Doppler shift against that link.

        Args:
            terminal: The reference's terminal. By default, the first.
            satellite: Its satellite. By default, the first to serve that terminal; if none does,
                the first of `satellites`.
            each: Give each terminal a reference of its own, as its receiver does. Only the
                differences between satellites then remain.
        """
        if each and terminal is not None:
            raise InputError("With each=True every terminal is a reference. Leave out terminal.")
        own = np.arange(len(self.terminals))
        if not each:
            own[:] = 0 if terminal is None else _index("terminal", terminal, self.terminals)
        if satellite is None:
            serving = self.serving_satellite
            its = np.maximum(serving[np.argmax(serving >= 0, axis=0)[own], own], 0)
        else:
            its = np.full(len(own), _index("satellite", str(satellite), self.satellites))
        delay_s = self.delays_s[:, own, its, 0][..., None]
        turned = self._as_cir(np.broadcast_to(delay_s, self.in_view.shape)).compensated()
        return replace(
            self,
            coefficients=turned.coefficients.reshape(self.coefficients.shape),
            delays_s=self.delays_s - delay_s[..., None],
            doppler_hz=self.doppler_hz - self.doppler_hz[:, own, its, None],
        )

    def frequency_response(self, subcarriers: int, spacing_hz: float) -> Complexes:
        """Return (time, terminal, satellite, beam, rx, tx, subcarrier) complex64, on an OFDM grid.

        It includes the whole of `delays_s`, and the arrays' beam squint as in a `Cir`.

        Args:
            subcarriers: The number of subcarriers. The carrier is at index `subcarriers // 2`.
            spacing_hz: The subcarrier spacing.
        """
        response = self._as_cir(self.delays_s[..., 0]).frequency_response(subcarriers, spacing_hz)
        return response.reshape(*self.coefficients.shape[:-1], -1)

    def _as_cir(self, direct_delay_s: Floats) -> Cir:
        """A "time" for each link, and the beams among its rx ports."""
        links, (tx, paths) = self.in_view.size, self.coefficients.shape[-2:]
        return Cir(
            t_s=self.t_s.repeat(links // len(self.t_s)),
            coefficients=self.coefficients.reshape(links, -1, tx, paths),
            delays_s=(self.delays_s - direct_delay_s[..., None]).reshape(links, paths),
            frequency_hz=self.frequency_hz,
            satellite=np.broadcast_to(np.array(""), links),
            direct_delay_s=direct_delay_s.ravel(),
            port_delays_s=self._port_delays_s if self._squints else None,
        )

    def _port_delays_s(self) -> tuple[Floats, Floats]:
        beams, *shape = self.coefficients.shape[3:]
        rx_s, tx_s = gathered_delays_s(self._squints, (self.in_view.size, *shape))
        return np.tile(rx_s, (1, beams, 1)), tx_s


def _index(kind: str, name: str, known: tuple[str, ...]) -> int:
    if name not in known:
        raise InputError(f"The matrix has no {kind} {name!r}.{suggestion(name, known, 0.0)}")
    return known.index(name)
