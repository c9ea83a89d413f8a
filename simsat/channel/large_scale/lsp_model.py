"""The large-scale parameters (Jaeckel et al., the equation for V)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from simsat._numba.compiler import inline_kernel, kernel, leaf_kernel
from simsat._numba.scalars import ten_to
from simsat._numba.vectors import inner, vector_at
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.large_scale.columns import column_at, table_columns
from simsat.channel.large_scale.formula import (
    Regressors,
    log_distance,
    log_elevation,
    mean_and_deviation,
)
from simsat.channel.lattices import Lattices, Scales, draw_lattices, lattice_values
from simsat.channel.link_geometry import Geometry, LinkRows
from simsat.channel.parameters.environment import (
    ASA,
    DS,
    ESA,
    KF,
    LSPS,
    PL,
    SIGMA,
    XPR,
    Environment,
    StateParameters,
)
from simsat.errors import InputError

State = Literal["auto", "los", "nlos"]
LOS, NLOS = 0, 1
# The LSPs that decide where scatterers stand.
SHAPING = (KF, DS, ASA, ESA)
# Those that a link's received power depends on, if its antennas have no pattern.
POWER = (PL, KF, XPR)
# Cluster powers are balanced for these at every knot. Their own fields are smooth, since roughness
# would show as false Doppler spread.
_SMOOTH = (DS, ASA, ESA)

# No source gives it. It is where the correlation between two satellites falls to 1/e.
DECORRELATION_ANGLE_DEG = 15.0

_COUNT = len(LSPS)


class LspFields(NamedTuple):
    """One seed's world, for kernels. See `columns` for the first axis of `mixing` and `terms`."""

    fields: Lattices  # (state·lsp)
    mixing: Floats  # (column, lsp, field)
    terms: Floats  # (column, lsp, term)
    nearest: bool  # whether a link takes the nearest tabulated elevation, and not a mix of two


@dataclass(frozen=True)
class LargeScale:
    """What holds for a link as a whole. `blend` is (row,): 0 when blocked, 1 when clear.

    `values` is (carrier, row, lsp), in dB or log10 of seconds and degrees; its PL is the table's
    mean, and its KF the ratio of direct to scattered power wherever there is a direct path. The
    others are (carrier, row) power gains: the direct path's as if clear, and the sum of the
    scattered paths'. `los_gain` is the LOS state's whole gain, where a drawn K-factor divides it.
    With `keeps_direct_path`, `clear_gain` holds what blockage costs, and the blend takes no more.
    Where a channel has changed the drawn values, `on_carriers` gives the same on other carriers.
    Unless it `has_spreads`, only the `POWER` LSPs are sure to have been drawn.
    """

    blend: Floats
    values: Floats
    clear_gain: Floats
    scattered_gain: Floats
    los_gain: Floats | None = field(default=None, kw_only=True)
    keeps_direct_path: bool = field(default=False, kw_only=True)
    has_spreads: bool = field(default=True, kw_only=True)
    on_carriers: Callable[[Sequence[float]], "LargeScale"] | None = field(
        default=None, kw_only=True
    )

    @property
    def direct_gain(self) -> Floats:
        return self.clear_gain if self.keeps_direct_path else self.blend * self.clear_gain

    @property
    def gain(self) -> Floats:
        return self.direct_gain + self.scattered_gain


class LargeScaleModel:
    """Draws from an environment's table, as functions of place and of the satellite's direction."""

    def __init__(
        self,
        environment: Environment,
        seed: int = 0,
        state: State = "auto",
        decorrelation_angle_deg: float = DECORRELATION_ANGLE_DEG,
        nearest_elevation: bool = False,
    ) -> None:
        self.environment, self.seed, self.state = environment, seed, state
        self.decorrelation_angle_deg = decorrelation_angle_deg
        self.states = _needed_states(environment, state)
        fixed = _of_place(self.states[LOS])
        scales = [
            Scales(distance_m, math.inf if k in fixed else decorrelation_angle_deg, k in _SMOOTH)
            for part in self.states
            for k, distance_m in enumerate(_field_distances_m(part))
        ]
        self.columns = table_columns(*self.states)
        self.lsp_fields = LspFields(
            draw_lattices(np.random.default_rng([seed, 1]), scales),
            np.array([_mixing(column.correlation) for column in self.columns]),
            np.array([column.terms for column in self.columns]),
            nearest_elevation,
        )
        # (state, lsp, field): whether an LSP varies with a field, in any column.
        varies = self.lsp_fields.terms[..., SIGMA:].any(axis=-1, keepdims=True)
        takes = (self.lsp_fields.mixing != 0.0) & varies
        self._takes = np.asarray(takes.reshape(-1, 2, _COUNT, _COUNT).any(axis=0))

    def fields_of(self, lsps: Sequence[int]) -> Bools:
        """(state, field): the fields that those LSPs are drawn from."""
        return np.asarray(np.any(self._takes[:, list(lsps)], axis=1))

    def state_values(
        self,
        state: int,
        geometry: Geometry,
        frequencies_hz: Sequence[float],
        wanted: Floats,
        lsps: Sequence[int] = range(_COUNT),
    ) -> tuple[Floats, Floats]:
        """One state's (carrier, row, lsp) values and (carrier, row) gain; 0 where not `wanted`.

        The values of other LSPs than `lsps` are NaN, and cost nothing.
        """
        lg_f, rows = np.log10(np.asarray(frequencies_hz) / 1e9), geometry.rows
        chosen, fields = np.flatnonzero(wanted > 0.0), self.lsp_fields.fields
        needed = self.fields_of(lsps)[state]
        levels = lattice_values(fields, state * _COUNT, needed, rows.foot_m, rows.direction, chosen)
        return _state_values(self.lsp_fields, state, np.array(lsps), levels, chosen, rows, lg_f)

    def sample(
        self,
        geometry: Geometry,
        frequencies_hz: Sequence[float],
        blend: Floats,
        lsps: Sequence[int] = range(_COUNT),
    ) -> LargeScale:
        """Return the links' `lsps` and gains.

        In a transition between LOS and NLOS, powers add, and spreads and XPR follow the share of
        power.
        """
        clear = np.full(len(blend), float(self.state != "nlos"))
        los = self.state_values(LOS, geometry, frequencies_hz, clear, lsps)
        nlos = self.state_values(NLOS, geometry, frequencies_hz, 1.0 - blend, lsps)
        return LargeScale(blend, *_join_states(blend, *los, *nlos), los_gain=los[1])


def _needed_states(
    environment: Environment, state: State
) -> tuple[StateParameters, StateParameters]:
    """The LOS and NLOS parameters. One that is absent, and never drawn, borrows the other's."""
    los = environment.los or (environment.nlos if state == "nlos" else None)
    nlos = environment.nlos or (environment.los if state == "los" else None)
    if los is None or nlos is None:
        lacks, has = ("LOS", "nlos") if environment.los is None else ("NLOS", "los")
        raise InputError(
            f"The environment {environment.name!r} has no {lacks} column. "
            f'Set the channel\'s state to "{has}", or fit runs that hold both states.'
        )
    return los, nlos


def _of_place(part: StateParameters) -> list[int]:
    """The LSPs whose own fields depend on the terminal's position only, not on the satellite.

    At a given K-factor and shadowing, DS, ASA and ESA describe the terminal's surroundings, which
    stand still while a satellite passes. But TR 38.811 ties them closely to the shadowing.
    """
    return [] if part.tabulated else [DS, ASA, ESA]


def _mixing(correlation: Floats) -> Floats:
    """(lsp, field). Each group of LSPs takes its own fields and those of the groups before it.

    The shadowing and K come first, as in TR 38.901 (7.5, step 4). So they keep the exponential
    correlation, and a link's power needs no other field.
    """
    groups = [[PL], [KF], list(_SMOOTH), [k for k in range(_COUNT) if k not in (PL, *SHAPING)]]
    mixing, left = np.zeros_like(correlation), correlation
    for group in groups:
        part = left[:, group] @ np.linalg.inv(_square_root(left[np.ix_(group, group)]))
        mixing[:, group], left = part, left - part @ part.T
    return np.where(np.abs(mixing) < 1e-12, 0.0, mixing)


def _square_root(correlation: Floats) -> Floats:
    """The symmetric one, which takes each LSP mostly from its own field."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values)) @ vectors.T


def _field_distances_m(part: StateParameters) -> Floats:
    """The fields' own λ such that, once they are mixed, each LSP's falls to 1/e at the table's."""
    distance_m = wanted_m = part.decorrelation_m
    variance = _mixing(part.correlation) ** 2
    exponent = np.where(np.isin(np.arange(_COUNT), _SMOOTH), 2.0, 1.0)
    for _ in range(20):
        reached = np.sum(variance * np.exp(-((wanted_m[:, None] / distance_m) ** exponent)), axis=1)
        change = (-np.log(reached)) ** (0.5 / exponent)
        distance_m = np.clip(distance_m * change, wanted_m / 2, wanted_m * 2)
    return distance_m


@inline_kernel
def drawn_lsp(
    lsp_fields: LspFields, columns: tuple[int, int, float], lsp: int, at: Regressors, levels: Floats
) -> tuple[float, float]:
    """An LSP's mean and its random part, from the (field,) levels of its state's fields.

    `columns` are those of `column_at`.
    """
    mixing, terms, (low, high, w) = lsp_fields.mixing, lsp_fields.terms, columns
    w = np.floor(w + 0.5) if lsp_fields.nearest else w
    mean, deviation = mean_and_deviation(terms[low], lsp, at)
    x = variance = 0.0
    for k in range(_COUNT):
        weight = mixing[low, lsp, k] + w * (mixing[high, lsp, k] - mixing[low, lsp, k])
        x, variance = x + weight * levels[k], variance + weight * weight
    if w > 0.0:
        next_mean, next_deviation = mean_and_deviation(terms[high], lsp, at)
        mean += w * (next_mean - mean)
        deviation = (deviation + w * (next_deviation - deviation)) / math.sqrt(variance)
    return mean, x * deviation


@kernel
def _state_values(
    lsp_fields: LspFields,
    state: int,
    lsps: Ints,
    drawn: Floats,
    chosen: Ints,
    rows: LinkRows,
    lg_f: Floats,
) -> tuple[Floats, Floats]:
    """`drawn` holds the (field, chosen row) levels."""
    up, direction, range_m = rows.up, rows.direction, rows.range_m
    values, gain = np.zeros((len(lg_f), len(up), _COUNT)), np.zeros((len(lg_f), len(up)))
    logs = np.empty((3, len(chosen)))
    # Short loops let the processor work on several rows at once.
    for n, i in enumerate(chosen):
        logs[0, n] = inner(vector_at(direction, i), vector_at(up, i))
        logs[1, n] = math.log10(range_m[i])
    for n in range(len(chosen)):
        logs[2, n] = log_elevation(logs[0, n])
    for c in range(len(lg_f)):
        _fill_values(lsp_fields, state, lsps, drawn.T, chosen, logs, lg_f[c], values[c], gain[c])
    return values, gain


@leaf_kernel
def _fill_values(
    lsp_fields: LspFields,
    state: int,
    lsps: Ints,
    levels: Floats,
    chosen: Ints,
    logs: Floats,
    lg_f: float,
    values: Floats,
    gain: Floats,
) -> None:
    """One carrier's. `logs` is (the elevation's sine, lg of the range and lg α, chosen row)."""
    for n, i in enumerate(chosen):
        for k in range(_COUNT):
            values[i, k] = np.nan
        columns = column_at(len(lsp_fields.terms), state, lg_f, logs[2, n])
        for lsp in lsps:
            at = Regressors(log_distance(lsp, logs[1, n], logs[0, n]), lg_f, logs[2, n])
            mean, offset = drawn_lsp(lsp_fields, columns, lsp, at, levels[n])
            if lsp == PL:
                values[i, lsp], gain[i] = mean, ten_to(0.1 * (offset - mean))
            else:
                values[i, lsp] = mean + offset


@kernel
def _join_states(
    blend: Floats, los: Floats, los_gain: Floats, nlos: Floats, nlos_gain: Floats
) -> tuple[Floats, Floats, Floats]:
    values = np.empty_like(los)
    clear, scattered = np.empty_like(los_gain), np.empty_like(los_gain)
    for c in range(len(los)):
        for i in range(len(blend)):
            k_factor = ten_to(0.1 * los[c, i, KF])
            seen, hidden = blend[i] * los_gain[c, i], (1.0 - blend[i]) * nlos_gain[c, i]
            clear[c, i] = los_gain[c, i] * k_factor / (1.0 + k_factor)
            scattered[c, i] = seen / (1.0 + k_factor) + hidden
            share = seen / (seen + hidden)
            for lsp in range(_COUNT):
                values[c, i, lsp] = share * los[c, i, lsp] + (1.0 - share) * nlos[c, i, lsp]
            values[c, i, PL] = los[c, i, PL] if blend[i] > 0.0 else nlos[c, i, PL]
            if 0.0 < blend[i] < 1.0:
                values[c, i, KF] = 10.0 * math.log10(blend[i] * clear[c, i] / scattered[c, i])
    return values, clear, scattered
