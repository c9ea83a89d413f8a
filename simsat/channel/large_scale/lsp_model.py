"""The large-scale parameters (Jaeckel et al., the equation for V)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from simsat._numba.compiler import kernel
from simsat._numba.scalars import ten_to
from simsat._numba.vectors import inner, vector_at
from simsat.array_types import Bools, Floats, Ints
from simsat.channel.fields import draw_field, field_at
from simsat.channel.large_scale.columns import column_at, table_columns
from simsat.channel.large_scale.formula import (
    Regressors,
    log_distance,
    log_elevation,
    mean_and_deviation,
)
from simsat.channel.link_geometry import Geometry, LinkRows
from simsat.channel.parameters.environment import (
    ASA,
    DS,
    ESA,
    KF,
    LSPS,
    PL,
    Environment,
    StateParameters,
)
from simsat.errors import InputError

State = Literal["auto", "los", "nlos"]
LOS, NLOS = 0, 1
# The LSPs that decide where scatterers stand.
SHAPING = (KF, DS, ASA, ESA)

# No source gives it. It is where the correlation between two satellites falls to 1/e.
DECORRELATION_ANGLE_DEG = 15.0

_COUNT = len(LSPS)


class LspFields(NamedTuple):
    """One seed's world, for kernels. See `columns` for the first axis of `mixing` and `terms`."""

    fields: Ints  # (state·lsp)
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
    """

    blend: Floats
    values: Floats
    clear_gain: Floats
    scattered_gain: Floats
    los_gain: Floats | None = field(default=None, kw_only=True)
    keeps_direct_path: bool = field(default=False, kw_only=True)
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
        first = [_shadowing_goes_first(part) for part in self.states]
        distances_m = np.concatenate(list(map(_field_distances_m, self.states, first)))
        generator = np.random.default_rng([seed, 1])
        fixed = _of_place(self.states[LOS])
        angles_deg = [math.inf if k in fixed else decorrelation_angle_deg for k in range(_COUNT)]
        scales = zip(distances_m, 2 * angles_deg, strict=True)
        fields = [draw_field(generator, *each) for each in scales]
        self.columns = table_columns(*self.states)
        self.lsp_fields = LspFields(
            np.array(fields),
            np.array(
                [_mixing(c.correlation, fixed, first[k % 2]) for k, c in enumerate(self.columns)]
            ),
            np.array([column.terms for column in self.columns]),
            nearest_elevation,
        )

    def state_values(
        self, state: int, geometry: Geometry, frequencies_hz: Sequence[float], wanted: Floats
    ) -> tuple[Floats, Floats]:
        """One state's (carrier, row, lsp) values and (carrier, row) gain; 0 where not `wanted`."""
        lg_f = np.log10(np.asarray(frequencies_hz) / 1e9)
        return _state_values(self.lsp_fields, state, wanted > 0.0, geometry.rows, lg_f)

    def sample(
        self, geometry: Geometry, frequencies_hz: Sequence[float], blend: Floats
    ) -> LargeScale:
        """Return the links' LSPs and gains.

        In a transition between LOS and NLOS, powers add, and spreads and XPR follow the share of
        power.
        """
        clear = np.full(len(blend), float(self.state != "nlos"))
        los = self.state_values(LOS, geometry, frequencies_hz, clear)
        nlos = self.state_values(NLOS, geometry, frequencies_hz, 1.0 - blend)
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


def _shadowing_goes_first(part: StateParameters) -> bool:
    """Whether the `SHAPING` LSPs all but fix the shadowing, as in most of TR 38.811's LOS tables.

    Their distances and its own cannot then all hold. TR 38.901 (7.5, step 4) keeps the shadowing's.
    """
    return bool(part.tabulated and np.sum(_mixing(part.correlation)[PL, SHAPING] ** 2) > 0.9)


def _of_place(part: StateParameters) -> list[int]:
    """The LSPs whose own fields depend on the terminal's position only, not on the satellite.

    At a given K-factor, DS, ASA and ESA describe the terminal's surroundings, which stand still
    while a satellite passes. But TR 38.811 ties the shadowing to them, and that must vary.
    """
    return [] if part.tabulated else [DS, ASA, ESA]


def _mixing(
    correlation: Floats, fixed: Sequence[int] = (), shadowing_first: bool = False
) -> Floats:
    """(lsp, field). Each group of LSPs takes its own fields and those of the groups before it.

    So the `SHAPING` LSPs need only their own, at half a cluster's cost, and those of them that are
    `fixed` to the place add nothing to the others. With `shadowing_first`, their fields are turned
    so that the shadowing takes from ESA's alone.
    """
    free = [lsp for lsp in SHAPING if lsp not in fixed]
    rest = [lsp for lsp in range(_COUNT) if lsp not in SHAPING]
    mixing, left = np.zeros_like(correlation), correlation
    for group in filter(None, (free, list(fixed), rest)):
        part = left[:, group] @ np.linalg.inv(_square_root(left[np.ix_(group, group)]))
        mixing[:, group], left = part, left - part @ part.T
    if shadowing_first:  # a Householder reflection
        normal = np.where(np.isin(np.arange(_COUNT), SHAPING), mixing[PL], 0.0)
        normal[ESA] += math.copysign(np.linalg.norm(normal), normal[ESA])
        mixing -= np.outer(mixing @ normal, 2.0 * normal / (normal @ normal))
    return mixing


def _square_root(correlation: Floats) -> Floats:
    """The symmetric one, which takes each LSP mostly from its own field."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(values)) @ vectors.T


def _field_distances_m(part: StateParameters, shadowing_first: bool) -> Floats:
    """The fields' own λ such that, once they are mixed, each LSP's falls to 1/e at the table's."""
    distance_m = wanted_m = part.decorrelation_m
    mixing = _mixing(part.correlation, _of_place(part), shadowing_first)
    for _ in range(20):
        reached = np.sum(mixing**2 * np.exp(-((wanted_m[:, None] / distance_m) ** 2)), axis=1)
        distance_m = np.clip(distance_m * (-np.log(reached)) ** 0.25, wanted_m / 2, wanted_m * 2)
        if shadowing_first:
            distance_m[ESA] = wanted_m[PL]
    return distance_m


@kernel
def drawn_lsp(
    lsp_fields: LspFields, state: int, lsp: int, at: Regressors, levels: Floats
) -> tuple[float, float]:
    """An LSP's mean and its random part, from the (field,) levels of its state's fields."""
    mixing, terms = lsp_fields.mixing, lsp_fields.terms
    low, high, w = column_at(len(terms), state, at.lg_frequency, at.lg_elevation)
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
    lsp_fields: LspFields, state: int, wanted: Bools, rows: LinkRows, lg_f: Floats
) -> tuple[Floats, Floats]:
    fields = lsp_fields.fields
    foot_m, up, direction, range_m = rows.foot_m, rows.up, rows.direction, rows.range_m
    values, gain = np.zeros((len(lg_f), len(up), _COUNT)), np.zeros((len(lg_f), len(up)))
    levels = np.empty(_COUNT)
    for i in range(len(up)):
        if not wanted[i]:
            continue
        towards = vector_at(direction, i)
        for k in range(_COUNT):
            levels[k] = field_at(fields, state * _COUNT + k, vector_at(foot_m, i), towards)
        sine = inner(towards, vector_at(up, i))
        lg_a, lg_range = log_elevation(sine), math.log10(range_m[i])
        for lsp in range(_COUNT):
            lg_d = log_distance(lsp, lg_range, sine)
            for c in range(len(lg_f)):
                at = Regressors(lg_d, lg_f[c], lg_a)
                mean, offset = drawn_lsp(lsp_fields, state, lsp, at, levels)
                if lsp == PL:
                    values[c, i, lsp] = mean
                    gain[c, i] = ten_to(0.1 * (offset - mean))
                else:
                    values[c, i, lsp] = mean + offset
    return values, gain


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
