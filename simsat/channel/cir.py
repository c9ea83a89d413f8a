"""A link's channel impulse response over time."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from simsat._numba.memory import require_free_memory
from simsat._numba.threads import batches, thread_map
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.waveform.channel_filter import ChannelFilter
from simsat.errors import InputError, warn
from simsat.files.summaries import first_few, summary

_MOST_SUBCARRIERS = 1 << 20
_FEWER = "Take fewer times at once"

PortDelays = Callable[[], tuple[Floats, Floats]]


@dataclass(frozen=True, repr=False)
class Cir:
    """The channel impulse response (CIR) of one link: its paths' coefficients and delays over time.

    `Run.cir`, `Channel.cir` and `Drops.cir` return one. There are no samples while the terminal has
    no link, so `t_s` may have gaps. If satellites differ in their number of ports, the missing
    ports are zero.

    Examples:
        >>> import numpy as np, simsat
        >>> cir = simsat.drops(1, samples=3, interval_s=1e-3).cir(0).compensated()
        >>> cir.frequency_response(subcarriers=64, spacing_hz=15e3).shape
        (3, 1, 1, 64)
        >>> cir.apply(np.ones((1, 1000)), sample_rate_hz=1e6).shape
        (1, 1000)
    """

    t_s: Floats
    """(time,): the times of the samples, in seconds."""
    coefficients: Complexes
    """(time, rx, tx, path) complex64 amplitude gains. Path 0 is the direct path, which is zero in
    NLOS except with the P.681 parameters.
    """
    delays_s: Floats
    """(time, path): each path's delay in seconds, in excess of the direct path's."""
    frequency_hz: float
    """The carrier frequency."""
    satellite: NDArray[np.str_]
    """(time,): the name of the link's satellite."""
    direct_delay_s: Floats
    """(time,): the direct path's delay, whose phase at the carrier is in every coefficient."""
    path_id: Ints | None = None
    """(time, path) int32. It changes when another scatterer takes a path's place, and is 0 for the
    direct path. None for a run that was stored by simsat 0.1."""
    port_delays_s: PortDelays | None = None
    """With an array of a fixed size: a function that returns each path's further delays across the
    ports, (time, rx, path) and (time, tx, path). An end without an array may have one port there.
    """

    def __repr__(self) -> str:
        times, rx, tx, paths = self.coefficients.shape
        form = f"{times} times, {rx} × {tx} ports, {paths} paths, {self.frequency_hz / 1e9:g} GHz"
        if not times:
            return f"Cir({form})"
        return summary(
            f"Cir({form})",
            time=f"{self.t_s[0]:.9g} to {self.t_s[-1]:.9g} s",
            satellites=first_few(list(dict.fromkeys(self.satellite.tolist()))),
            gain=f"{10.0 * math.log10(mean_power(self.coefficients) or 1e-300):.1f} dB on average",
        )

    def compensated(self) -> "Cir":
        """Return the CIR without the direct path's Doppler and delay, which an NTN UE removes."""
        require_free_memory("A compensated copy", self.coefficients.nbytes, _FEWER)
        turn = phasor(self.frequency_hz * self.direct_delay_s)[:, None, None, None]
        return replace(self, coefficients=self.coefficients * turn, direct_delay_s=0.0 * self.t_s)

    def normalized(self) -> "Cir":
        """Return the CIR scaled to a total path power of 1, averaged over time and ports.

        If the CIR is shorter than the coherence time, this also removes the depth of its fade.
        """
        require_free_memory("Normalising", 2.5 * self.coefficients.nbytes, _FEWER)
        scale = np.float32(1.0 / math.sqrt(mean_power(self.coefficients) or 1.0))
        return replace(self, coefficients=self.coefficients * scale)

    def apply(
        self, samples: ArrayLike, sample_rate_hz: float, *, keep_delay: bool = True
    ) -> Complexes:
        """Filter baseband IQ samples with the channel. No noise is added.

        Delays are fractional and drift, and the Doppler shift is exact between the CIR's times.

        Args:
            samples: (tx, n) complex. Sample 0 is sent at the first of `t_s`.
            sample_rate_hz: The sample rate of the input and the output.
            keep_delay: Keep the direct path's delay in the output, as `frequency_response` does.
                False removes its first value, but not its drift.

        Returns:
            (rx, n) complex64.

        Raises:
            InputError: The CIR is sampled too coarsely, or it ends, has a gap or has a handover
                before the samples end.
        """
        return ChannelFilter(self, sample_rate_hz, keep_delay).apply(samples)

    def apply_chunks(
        self, chunks: Iterable[ArrayLike], sample_rate_hz: float, *, keep_delay: bool = True
    ) -> Iterator[Complexes]:
        """Filter a long signal as `apply` does, and yield an (rx, n) chunk for each input chunk.

        The filter looks ahead, so a chunk may be yielded only once the next has been read.

        Args:
            chunks: Consecutive (tx, n) pieces of the signal.
            sample_rate_hz: The sample rate of the input and the output.
            keep_delay: As in `apply`.
        """
        return ChannelFilter(self, sample_rate_hz, keep_delay).apply_chunks(chunks)

    def frequency_response(self, subcarriers: int, spacing_hz: float) -> Complexes:
        """Return the frequency response on an OFDM grid: (time, rx, tx, subcarrier) complex64.

        It includes the direct path's delay, unless the CIR is `compensated`, and the beam squint
        of an array with a port for each element, unless that array scales with each carrier.

        Args:
            subcarriers: The number of subcarriers. The carrier is at index `subcarriers // 2`.
            spacing_hz: The subcarrier spacing.
        """
        offsets_hz = subcarrier_offsets_hz(subcarriers, spacing_hz)
        times, rx, tx, paths = self.coefficients.shape
        size_bytes = 8 * times * rx * tx * len(offsets_hz)
        require_free_memory("The response", size_bytes, "Ask for fewer subcarriers or times")
        response = np.empty((times, rx, tx, len(offsets_hz)), np.complex64)
        # Each offset is a coarse one plus a fine one, so that few sines and cosines are needed.
        stride = math.isqrt(len(offsets_hz))
        coarse_hz, fine_hz = offsets_hz[::stride, None], np.arange(stride) * float(spacing_hz)

        def transform(rows: slice) -> None:
            delays_s = (self.delays_s[rows] + self.direct_delay_s[rows, None])[..., None, None]
            phasors = phasor(-delays_s * coarse_hz) * phasor(-delays_s * fine_hz)
            phasors = phasors.reshape(len(delays_s), 1, paths, -1)[..., : len(offsets_hz)]
            response[rows] = self.coefficients[rows] @ phasors

        def squinted(rows: slice) -> None:
            delays_s = (self.delays_s[rows] + self.direct_delay_s[rows, None])[:, None, None]
            delays_s = delays_s + rx_s[rows, :, None] + tx_s[rows, None]
            coarse = phasor(-delays_s[..., None, :] * coarse_hz)
            fine = phasor(-delays_s[..., None] * fine_hz)
            grid = (self.coefficients[rows, ..., None, :] * coarse) @ fine
            response[rows] = grid.reshape(*grid.shape[:3], -1)[..., : len(offsets_hz)]

        if self.port_delays_s is not None:
            rx_s, tx_s = self.port_delays_s()
            ends = (rx_s, rx), (tx_s, tx)
            if all(x.shape in ((times, 1, paths), (times, ports, paths)) for x, ports in ends):
                thread_map(squinted, batches(times, 64 * rx * tx * paths * stride, in_cache=True))
                return response
            warn("This CIR no longer has the shape of its port_delays_s, so it has no beam squint.")
        thread_map(transform, batches(times, 8 * paths * len(offsets_hz), in_cache=True))
        return response


def joined(parts: Sequence[Cir]) -> Cir:
    """Join CIRs in time. Ports that a part's satellite lacks are zero."""
    if len(parts) == 1:
        return parts[0]
    most = np.max([part.coefficients.shape for part in parts], axis=0)
    names = [name for name, value in vars(parts[0]).items() if np.ndim(value)]
    columns = {name: [getattr(part, name) for part in parts] for name in names}
    columns["coefficients"] = [
        np.pad(each, [(0, 0), *((0, n) for n in (most - each.shape)[1:])])
        for each in columns["coefficients"]
    ]
    arrays: dict[str, Any] = {name: np.concatenate(each) for name, each in columns.items()}
    if any(part.port_delays_s for part in parts):
        ends = np.cumsum([len(part.t_s) for part in parts])
        rows = np.split(np.arange(ends[-1]), ends[:-1])
        pieces = [(at, part.port_delays_s) for at, part in zip(rows, parts, strict=True)]
        arrays["port_delays_s"] = partial(gathered_delays_s, pieces, arrays["coefficients"].shape)
    return replace(parts[0], **arrays)


def gathered_delays_s(
    pieces: Iterable[tuple[Ints, PortDelays | None]], shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """The `port_delays_s` of coefficients of that shape, from those of some of its times each."""
    times, rx, tx, paths = shape
    both = np.zeros((times, rx, paths), np.float32), np.zeros((times, tx, paths), np.float32)
    for rows, piece in pieces:
        for whole, own in zip(both, piece() if piece else (), strict=False):
            whole[rows, : own.shape[1], : own.shape[2]] = own
    return both


def require_room_for_cir(
    what: str, times: int, ports: int, paths: int, cure: str, working_bytes: float = 0.0
) -> None:
    """Refuse a CIR that cannot fit. `ports` is rx times tx, and `working_bytes` is on top."""
    size_bytes = times * (paths * (8 * ports + 12) + 64) + working_bytes
    require_free_memory(f"{what}, with {ports:,} × {paths} coefficients each,", size_bytes, cure)


def mean_power(coefficients: Complexes) -> float:
    """The power of (..., path) coefficients, summed over paths and averaged over all else."""
    power = np.sum(np.abs(coefficients).astype(float) ** 2, axis=-1)
    return float(power.mean()) if power.size else 0.0


def subcarrier_offsets_hz(subcarriers: int, spacing_hz: float) -> Floats:
    """(subcarrier,): from the carrier, which is at index `subcarriers // 2`."""
    whole = 1 <= subcarriers <= _MOST_SUBCARRIERS and subcarriers == int(subcarriers)
    if not (whole and 0 < spacing_hz < np.inf):
        raise InputError(
            f"An OFDM grid of {subcarriers} subcarriers, {spacing_hz} Hz apart, is impossible: "
            f"give a whole number of subcarriers up to {_MOST_SUBCARRIERS:,} and a spacing above 0"
        )
    return (np.arange(subcarriers) - subcarriers // 2) * float(spacing_hz)


def phasor(turns: Floats) -> Complexes:
    """exp(j·2π·turns) as complex64, wrapped before any digits are dropped."""
    angle = (2.0 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    turned = np.empty(angle.shape, np.complex64)
    turned.real, turned.imag = np.cos(angle), np.sin(angle)
    return turned
