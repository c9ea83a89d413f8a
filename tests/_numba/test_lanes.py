"""Vectors, numbers and bits go into lanes and out again."""

import math

import numpy as np
import pytest

from simsat._numba.compiler import kernel
from simsat._numba.lanes import WIDTH, bit_as_sign, if_negative, int_values, narrowed, store_at
from simsat._numba.tiles import load_some, load_vectors, store_vectors


@kernel
def _exchanged(source, count, target):
    x, y, z = load_vectors(source, 2, count)
    store_vectors(target, 1, (z, x, if_negative(y, 7.0, y)))


@pytest.mark.parametrize("count", [1, 5, 6, 11, WIDTH, 30])
def test_vectors_are_taken_apart_and_put_together(count):
    source = np.random.default_rng(count).standard_normal((2 + count, 3), np.float32)
    target, used = np.ones((WIDTH + 2, 3), np.float32), min(count, WIDTH)
    _exchanged(source, count, target)
    x, y, z = np.pad(source[2 : 2 + used], [(0, WIDTH - used), (0, 0)]).T
    assert np.array_equal(target[1:-1].T, [z, x, np.where(y < 0, 7, y)])
    assert np.all(target[[0, -1]] == 1)


@kernel
def _scaled(words, factors, out):
    whole = load_some(words, 0, len(words))
    store_at(out, 0, narrowed(int_values(whole) * load_some(factors, 1, len(words))))
    store_at(out, WIDTH, math.copysign(1.0, bit_as_sign(whole, 2)))


def test_whole_numbers_keep_their_values_and_their_bits():
    random, out = np.random.default_rng(0), np.empty((2, WIDTH), np.float32)
    words, factors = random.integers(-(2**31), 2**31, 13, np.int32), random.random(14)
    _scaled(words, factors, out)
    assert np.array_equal(out[0], np.pad(words * factors[1:], (0, 3)).astype(np.float32))
    assert np.array_equal(out[1, :13], np.where(words & 4, -1, 1))
