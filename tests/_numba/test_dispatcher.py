"""Kernels that kernels call have no reference counts, which must never lose or leak an array."""

import gc
import sys
import tracemalloc

import numba
import numpy as np
import pytest
from numba.core import postproc, registry

from simsat._numba.compiler import kernel


@kernel
def item(values, k):
    return values[k]


@kernel
def same(values):
    return values


@kernel
def doubled(values):
    return 2.0 * values


@kernel
def first_doubled(values):
    return doubled(values)[0] + (values + 1.0)[0]


@kernel
def first_of_copy(values):
    copy = np.zeros(len(values))
    copy[:] = values
    return copy[0]


@kernel
def caller(values):
    read = item(same(values), 0) + item(values, 1)
    return read + first_doubled(values) + first_of_copy(values), same(values)


@kernel
def faulty(values):
    return item(values, 0.5)


def test_parts_that_read_return_or_make_arrays_keep_the_counts():
    values = np.arange(1.0, 100_001.0)
    total, returned = caller(values)
    assert total == 1 + 2 + (2 + 2) + 1 and returned is values
    count = sys.getrefcount(values)
    tracemalloc.start()
    for _ in range(20):
        caller(values)
    held_bytes, most_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < values.nbytes <= most_bytes and sys.getrefcount(values) == count


def test_a_fault_in_a_part_is_reported():
    with pytest.raises(numba.TypingError, match="getitem"):
        faulty(np.zeros(2))


def test_numba_is_itself_again_even_after_a_fault():
    def state():
        library = registry.cpu_target.target_context.codegen()._library_class
        methods = numba.types.BaseFunction.get_call_type, postproc.PostProcessor.run
        return [each.__module__.partition(".")[0] for each in (library, *methods)], gc.isenabled()

    with pytest.raises(numba.TypingError):
        faulty(np.zeros(3))
    assert state() == (["numba"] * 3, True)


def test_a_users_function_shares_numbas_own_code_with_kernels():
    def products(z):
        values = np.zeros(3, np.complex128)
        for k in range(len(values)):
            values[k] = z * z * max(k, 1) ** 2
        return values

    ours = kernel(products)
    ours._cache = numba.core.caching.NullCache()
    theirs = numba.njit(lambda z: ours(z) * z * np.zeros(3).size)
    assert ours(1 + 2j).tolist() == numba.njit(products)(1 + 2j).tolist() == [*products(1 + 2j)]
    assert theirs(1j).tolist() == [-3j, -3j, -12j]
