"""What a channel predictor has to beat on a dataset of frequency responses, and what it cannot.

Each error is a window's mean square error over that window's mean power, averaged over windows.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import diric

from simsat._numba.threads import batches
from simsat.array_types import Complexes, Floats, Ints
from simsat.channel.link_channel import LinkChannel
from simsat.channel.links import Links
from simsat.channel.models.channel_model import DELAY
from simsat.channel.parameters.environment import XPR
from simsat.channel.synthesis.rays import direct_response, ray_gains, trace
from simsat.constants import SPEED_OF_LIGHT_M_S
from simsat.errors import InputError
from simsat.handover.cells.cell_passes import NONE
from simsat.results import on_demand
from simsat.results.export.selection import Selection
from simsat.results.export.spool import Contents, ExportedArray, Spool

_LONGEST_HISTORY = 32
_FLOOR_WINDOWS = 400
# The floor holds each ray's power and Doppler shift still, which they are only for so long.
LONGEST_FLOOR_S = 0.25
# Of the mean input power. It keeps the filter of a dataset without noise within float32's reach.
_RIDGE = 1e-10


class Grid(NamedTuple):
    """A window's samples and subcarriers, and the SNR of each."""

    interval_s: float
    subcarriers: int
    spacing_hz: float
    snr_db: float | None


class RaySet(NamedTuple):
    """One link's rays, with the direct one first. Doppler shifts and delays are relative to it."""

    gains: Complexes  # (ray, rx·tx), without the ray's phase
    doppler_hz: Floats  # (ray,)
    delays_s: Floats  # (path,)
    path: Ints  # (ray,)


def baselines(selection: Selection, contents: Contents, grid: Grid) -> dict[str, Any] | None:
    """The errors in dB at horizons of 1, 2, 4, ... samples, from the first half of each window."""
    sets = {name: {a.name: a for a in arrays} for name, arrays in contents.groups.items()}
    length = sets["train"]["response"].shape[1]
    if "test" not in sets or length < 2:
        return None
    history, source = min(length // 2, _LONGEST_HISTORY), "noisy_response"
    source = source if source in sets["train"] else "response"
    ahead = 1 << np.arange((length - history).bit_length())
    (train, _), (test, energy) = (
        _covariance(sets[name][source], sets[name]["response"], contents.spool, history, ahead)
        for name in ("train", "test")
    )
    past = train[:history, :history]
    ridge = _RIDGE * (np.trace(past).real / history or 1.0) * np.eye(history)
    held = np.zeros((history, len(ahead)))
    held[-1] = 1.0
    filters = {
        "hold_db": held,
        "linear_db": np.linalg.solve(past + ridge, train[:history, history:]),
    }
    found = {"input": source, "history": history, "horizon_s": (ahead * grid.interval_s).tolist()}
    for name, taps in filters.items():
        error = np.vstack([taps, -np.eye(len(ahead))])
        found[name] = _decibels(np.sum(error.conj() * (test @ error), axis=0).real)
    is_short = (history + ahead[-1]) * grid.interval_s <= LONGEST_FLOOR_S
    if grid.snr_db is None or not is_short or not _rays_are_known(selection):
        return found
    floors = list(_floors(selection, sets["test"], contents.spool, energy, grid, history, ahead))
    if not floors:
        return found
    return found | {"floor_db": _decibels(np.mean(floors, axis=0)), "floor_windows": len(floors)}


def wiener_error(rays: RaySet, grid: Grid, history: int, ahead: Ints) -> Floats:
    """(horizon,): the least mean square error of any linear predictor that knows these rays.

    The rays' phases are independent and uniform, and the noise has the power that gives the grid's
    SNR to a signal of power 1. The error is summed over ports, and averaged over subcarriers.
    """
    assert grid.snr_db is not None
    count = grid.subcarriers
    angle = 2.0 * np.pi * grid.spacing_hz * np.subtract.outer(rays.delays_s, rays.delays_s)
    band = diric(angle, count) * np.exp(1j * angle * ((count - 1) / 2 - count // 2))
    gains = rays.gains.astype(complex)
    overlap = band[np.ix_(rays.path, rays.path)] * (gains.conj() @ gains.T)
    t_s = np.append(np.arange(1 - history, 1), ahead) * grid.interval_s
    seen, later = np.split(np.exp(2j * np.pi * np.outer(t_s, rays.doppler_hz)), [history])
    information = count * 10.0 ** (0.1 * grid.snr_db) * overlap * (seen.conj().T @ seen)
    unknown = np.linalg.inv(np.eye(len(gains)) + information)  # the phasors' covariance
    return np.sum((later @ (unknown * overlap.T)) * later.conj(), axis=1).real


def ray_sets(channel: LinkChannel, links: Links) -> Iterator[RaySet]:
    """The rays of each link, on the channel's one carrier."""
    model, (frequency_hz,) = channel.model, channel.frequencies_hz
    sizes = np.append(1, np.tile(model.rays_per_path, model.cluster_count)).astype(int)
    path = np.arange(len(sizes)).repeat(sizes)
    ports = links.terminal_end.antenna.ports * links.satellite_end.antenna.ports
    for part in map(links.at, batches(len(links), 64 * len(path) * ports)):
        geometry, mounts = part.geometry, part.mounts
        mean = channel.large_scale(geometry)
        clusters = model.clusters(geometry, [frequency_hz], mean)
        rays = trace(geometry, mounts, clusters)
        power, xpr_db = clusters.share[0] * mean.scattered_gain[0, :, None], mean.values[0, :, XPR]
        scattered = ray_gains(geometry, mounts, clusters, rays, frequency_hz, power, xpr_db)
        direct = direct_response(geometry, mounts, frequency_hz)[:, None]
        direct = direct * np.sqrt(mean.direct_gain[0])[:, None, None, None]
        gains = np.hstack([direct, scattered]).reshape(len(part), len(path), ports)
        gains *= 10.0 ** (-channel.atmosphere_db(geometry)[0, :, None, None] / 20.0)
        doppler_hz = np.pad(rays.rate_m_s, [(0, 0), (1, 0)]) * (-frequency_hz / SPEED_OF_LIGHT_M_S)
        for own in zip(gains, doppler_hz, clusters.table[:, DELAY].astype(float), strict=True):
            yield RaySet(*own, path)


def _covariance(
    source: ExportedArray, response: ExportedArray, spool: Spool, history: int, ahead: Ints
) -> tuple[Complexes, Floats]:
    """Of the history and then the values to predict; and each window's energy in one sample."""
    total, energies = np.zeros((history + len(ahead),) * 2, complex), []
    for (_, seen), (_, true) in zip(source.pieces(spool), response.pieces(spool), strict=True):
        seen, true = (each.reshape(*each.shape[:2], -1) for each in (seen, true))
        for span in batches(len(true), 4 * true[0].nbytes, in_cache=True):
            parts = true[span].view(np.float32)
            energy = np.einsum("wtk,wtk->w", parts, parts, dtype=float) / true.shape[1]
            samples = np.hstack([seen[span, :history], true[span, history - 1 + ahead]])
            samples = samples / np.sqrt(np.where(energy > 0.0, energy, np.inf))[:, None, None]
            total += np.sum(samples.conj() @ samples.mT, axis=0)
            energies.append(energy)
    energy = np.concatenate(energies)
    return total / max(np.count_nonzero(energy), 1), energy


def _rays_are_known(selection: Selection) -> bool:
    """Whether the run can be computed again, and `ray_sets` has all its rays."""
    if any(section.ground for section in selection.run.scenario.terminal):
        return False
    try:
        on_demand.require_same_world(selection.run)
    except InputError:
        return False
    return True


def _floors(
    selection: Selection,
    arrays: dict[str, ExportedArray],
    spool: Spool,
    energy: Floats,
    grid: Grid,
    history: int,
    ahead: Ints,
) -> Iterator[Floats]:
    """(horizon,) errors, for windows that are evenly spread over the set."""
    chosen = np.flatnonzero(energy)
    chosen = chosen[:: max(math.ceil(len(chosen) / _FLOOR_WINDOWS), 1)]
    if not len(chosen):
        return

    def column(name: str) -> np.ndarray:
        """At the last sample of the history."""
        pieces = (values for _, values in arrays[name].pieces(spool))
        return np.hstack([v if v.ndim == 1 else v[:, history - 1].copy() for v in pieces])[chosen]

    run, names = selection.run, selection.terminals
    terminal, t_s = column("terminal_index").astype(np.int64), column("t_s")
    satellite = column("satellite_index").astype(np.int64)
    serving, beam = on_demand.serving(run, names, terminal, t_s)
    aimed = np.where(serving == NONE, satellite, serving)
    beam = np.where(serving == satellite, beam, NONE)
    power = energy[chosen] / grid.subcarriers
    if "normalization_db" in arrays:
        power *= 10.0 ** (0.1 * column("normalization_db"))
    for rows, view, own in on_demand.views(run, names, terminal, t_s, np.append(satellite, aimed)):
        channel = view.equipment.channel.on_carriers(selection.carriers_hz)
        for some, _, links in view.links(t_s[rows], own, satellite[rows], aimed[rows], beam[rows]):
            for rays, total in zip(ray_sets(channel, links), power[rows[some]], strict=True):
                ports = rays.gains.shape[1]
                scaled = rays._replace(gains=rays.gains * math.sqrt(ports / total))
                yield wiener_error(scaled, grid, history, ahead) / ports


def _decibels(errors: Floats) -> list[float]:
    """Down to −120 dB, where the rounding of float32 begins to count."""
    return np.round(10.0 * np.log10(np.maximum(errors, 1e-12)), 1).tolist()
