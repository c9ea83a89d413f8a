"""Records go into lanes and out again, and touch nothing beside them."""

import numpy as np
import pytest

from simsat._numba.compiler import kernel
from simsat._numba.lanes import WIDTH
from simsat._numba.tiles import into_lanes, new_tile, out_of_lanes


@kernel
def _through_a_tile(source, starts, size, target, offsets):
    tile = new_tile(size)
    into_lanes(source, starts, size, tile)
    out_of_lanes(target, offsets, size, tile)
    return tile


@pytest.mark.parametrize("size", [1, 2, 6, 8, 16, 17, 248])
def test_a_tile_is_the_transpose_of_its_records(size):
    generator = np.random.default_rng(size)
    source, target = generator.random((40, size), np.float32), np.zeros((20, size), np.float32)
    taken, put = generator.permutation(40)[:WIDTH], generator.permutation(20)[:WIDTH]
    put[13:] = put[12]
    tile = _through_a_tile(source, taken * size, size, target, put * size)
    expected = np.zeros_like(target)
    expected[put[:13]] = source[taken[:13]]
    assert np.array_equal(tile[:size], source[taken].T)
    assert np.array_equal(target, expected)
    assert tile.ctypes.data % 64 == 0
