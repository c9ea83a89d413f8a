"""Gaussian random fields over the ground and the sky, as sums of sinusoids.

A field is a function of an Earth-fixed place and of a direction. It has unit variance, and its
correlation is exp(−(distance/λ)² − (angle/θ)²). It needs no map and has no boundary.
"""

import math
from statistics import NormalDist

import numpy as np

from simsat._numba.compiler import kernel, leaf_kernel
from simsat._numba.lanes import fused
from simsat._numba.scalars import cos_turns
from simsat._numba.vectors import Vector
from simsat.array_types import Floats, Ints
from simsat.errors import InputError

SINUSOIDS = 256

# A place is whole steps and a remainder. The steps' phase is an integer product that wraps exactly
# as a phase does, so 32 bits serve the whole Earth.
_STEP_M = 1 / 64
_TURN = 2.0**-32
_SKY_SCALE = 2.0**11
# The sinusoids are added as integers, whose sum vectorises and is the same in any order.
_LEVELS = 2.0**30 / SINUSOIDS

# The root of x⁷ = x + 1. Its powers step through six dimensions more evenly than chance does
# (Roberts's R-sequence), which keeps one realisation's correlation close to the mean's.
_STRIDE = 1.1127756842787055 ** -np.arange(1, 7)


def random_rotation(generator: np.random.Generator) -> Floats:
    """(axis, xyz), uniform over all rotations."""
    height, turn, roll = generator.random(3) * (2.0, math.tau, math.tau) - (1.0, 0.0, 0.0)
    east = np.array([-math.sin(turn), math.cos(turn), 0.0])
    pole = np.array([east[1], -east[0], 0.0]) * math.sqrt(1.0 - height**2) + (0.0, 0.0, height)
    first = math.cos(roll) * east + math.sin(roll) * _cross(pole, east)
    return np.array([first, _cross(pole, first), pole])


def _cross(a: Floats, b: Floats) -> Floats:
    """`np.cross` of two vectors, whose checks would take a fifth of a model's set-up."""
    (x, y, z), (u, v, w) = a.tolist(), b.tolist()
    return np.array([y * w - z * v, z * u - x * w, x * v - y * u])


def draw_field(
    generator: np.random.Generator, distance_m: float, angle_deg: float, sinusoids: int = SINUSOIDS
) -> Ints:
    """(7, sinusoid) int32 multiples of `_TURN`: wave vectors per ground step, the phase, and wave
    vectors for the direction, these last divided by `_SKY_SCALE`.
    """
    quantiles = (generator.random(6) + np.arange(sinusoids)[:, None] * _STRIDE) % 1.0
    inside = np.clip(quantiles, 1e-9, 1 - 1e-9).ravel().tolist()
    normal = np.fromiter(map(NormalDist().inv_cdf, inside), float).reshape(quantiles.shape)
    waves = normal * (math.sqrt(2.0) / math.tau)
    ground = waves[:, 0::2] @ random_rotation(generator) / distance_m
    sky = waves[:, 1::2] @ random_rotation(generator) / math.radians(angle_deg)
    turns = np.vstack([ground.T * _STEP_M, generator.random(sinusoids) - 0.5, sky.T / _SKY_SCALE])
    if np.abs(turns).max() > 0.5:
        raise InputError(
            f"A decorrelation of {distance_m:g} m and {angle_deg:g}° is too short to simulate: "
            "give at least 0.1 m and 0.1°"
        )
    return np.ascontiguousarray(np.floor(turns / _TURN), dtype=np.int32)


def steepest(field: Ints) -> tuple[float, float]:
    """Bounds on a field's change for each metre, and for each unit of the direction's change."""
    gain = math.tau * _TURN * math.sqrt(2.0 / field.shape[1])
    ground, sky = (np.linalg.norm(waves, axis=0).sum() for waves in (field[:3], field[4:]))
    return gain * ground / _STEP_M, gain * sky * _SKY_SCALE


@leaf_kernel
def field_at(
    fields: Ints, waves: Floats, index: int, place_m: Vector, direction: Vector, work: Floats
) -> float:
    """The value of one of `fields`, (field, 7, sinusoid). `waves` is the same in float32.

    `work` is (sinusoid,) float32. Two short loops keep the processor busier than one long one.
    """
    single = np.float32
    x, y, z = place_m[0] / _STEP_M, place_m[1] / _STEP_M, place_m[2] / _STEP_M
    i, j, k = np.int32(x), np.int32(y), np.int32(z)
    a, b, c = single((x - i) * _TURN), single((y - j) * _TURN), single((z - k) * _TURN)
    scale = _SKY_SCALE * _TURN
    u, v = single(direction[0] * scale), single(direction[1] * scale)
    w = single(direction[2] * scale)
    total = np.int32(0)
    for n in range(fields.shape[2]):
        p, q, r = fields[index, 0, n], fields[index, 1, n], fields[index, 2, n]
        turns = single(np.int32(p * i + q * j + r * k + fields[index, 3, n])) * single(_TURN)
        turns = fused(waves[index, 1, n], b, fused(waves[index, 2, n], c, turns))
        turns = fused(waves[index, 5, n], v, fused(waves[index, 0, n], a, turns))
        turns = fused(waves[index, 6, n], w, fused(waves[index, 4, n], u, turns))
        work[n] = turns - np.rint(turns)
    for n in range(fields.shape[2]):
        total = np.int32(total + np.int32(cos_turns(work[n]) * single(_LEVELS)))
    return total / _LEVELS * math.sqrt(2.0 / fields.shape[2])


@kernel
def field_near(fields: Ints, index: int, place_m: Vector, direction: Vector) -> float:
    """`field_at` within 3 cm and 0.05° of that point: quicker, but it moves in steps."""
    i, j, k = (
        np.int32(place_m[0] / _STEP_M),
        np.int32(place_m[1] / _STEP_M),
        np.int32(place_m[2] / _STEP_M),
    )
    u, v = np.int32(direction[0] * _SKY_SCALE), np.int32(direction[1] * _SKY_SCALE)
    w, total = np.int32(direction[2] * _SKY_SCALE), np.int32(0)
    for n in range(fields.shape[2]):
        phase = fields[index, 0, n] * i + fields[index, 1, n] * j + fields[index, 2, n] * k
        phase += fields[index, 4, n] * u + fields[index, 5, n] * v + fields[index, 6, n] * w
        turns = np.float32(np.int32(phase + fields[index, 3, n])) * np.float32(_TURN)
        total = np.int32(total + np.int32(cos_turns(turns) * np.float32(_LEVELS)))
    return total / _LEVELS * math.sqrt(2.0 / fields.shape[2])
