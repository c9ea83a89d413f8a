"""Tiles: (row, WIDTH) float32 arrays whose rows are `Lanes`, and records moved in and out.

A record is a run of float32 values in a contiguous array, such as one ray's complex gains. In a
tile, each lane holds one record. Offsets count float32 values, whatever an array's type and shape.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from simsat._numba.compiler import inline_kernel
from simsat._numba.lanes import WIDTH, LanesType
from simsat.array_types import Floats, Ints

_SIDE = 4  # of the squares in which records are moved
_FLOATS = ir.FloatType().as_pointer()


def _vector_pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    if kind.layout != "C" or kind.dtype not in (types.float32, types.complex64, types.int32):
        raise TypeError(f"records need a contiguous array of 32-bit values, not {kind}")
    data = context.make_array(kind)(context, builder, array).data
    floats = builder.bitcast(data, _FLOATS)
    vector = ir.VectorType(ir.FloatType(), WIDTH)
    return builder.bitcast(builder.gep(floats, [offset]), vector.as_pointer())


def _indices(values: Any) -> Any:
    listed = list(values)
    return ir.VectorType(ir.IntType(32), len(listed))(listed)


def _masked(builder: Any, action: str, pointer: Any, count: Any, value: Any = None) -> Any:
    """LLVM's masked load or store of the first `count` lanes."""
    word, vector = ir.IntType(32), ir.VectorType(ir.FloatType(), WIDTH)
    counts = builder.insert_element(_indices([0] * WIDTH), builder.trunc(count, word), word(0))
    counts = builder.shuffle_vector(counts, counts, _indices([0] * WIDTH))
    operands = [pointer, word(4), builder.icmp_signed("<", _indices(range(WIDTH)), counts)]
    operands = [*operands, vector(None)] if value is None else [value, *operands]
    kind = ir.FunctionType(vector if value is None else ir.VoidType(), [x.type for x in operands])
    name = f"llvm.masked.{action}.v{WIDTH}f32.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


@intrinsic
def store_some(_: Any, target: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """Store the first `count` lanes, or all if there are fewer. It is slow without AVX-512."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer = _vector_pointer(context, builder, target, *values[:2])
        _masked(builder, "store", pointer, *values[2:])

    return types.void(target, types.intp, types.intp, lanes), build


@intrinsic
def load_some(_: Any, source: Any, offset: Any, count: Any) -> Any:
    """The reverse of `store_some`. The other lanes are 0."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = _vector_pointer(context, builder, source, *values[:2])
        return _masked(builder, "load", pointer, values[2])

    return LanesType(types.float32)(source, types.intp, types.intp), build


@intrinsic
def _prefetch(_: Any, target: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer, word = _vector_pointer(context, builder, target, *values), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, word(1), word(3), word(1)])  # to write, soon, data

    return types.void(target, types.intp), build


@inline_kernel
def prefetch(target: Any, offset: int, count: int) -> None:
    """Bring values that will soon be stored into the cache. They may lie past the array's end."""
    for start in range(offset, offset + count, WIDTH):
        _prefetch(target, start)


@inline_kernel
def copy_some(source: Any, start: int, target: Any, offset: int, count: int) -> None:
    """Copy `count` values, but at most `WIDTH`."""
    store_some(target, offset, count, load_some(source, start, count))


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose each 4 × 4 square of four rows.

    No value leaves its 128 bits, so that is quick with vector registers of any width.
    """

    def pick(a: Any, b: Any, *order: int) -> Any:
        places = (at + k for at in range(0, WIDTH, _SIDE) for k in order)
        return builder.shuffle_vector(a, b, _indices(places))

    low = [pick(*rows[k : k + 2], 0, WIDTH, 1, WIDTH + 1) for k in (0, 2)]
    high = [pick(*rows[k : k + 2], 2, WIDTH + 2, 3, WIDTH + 3) for k in (0, 2)]
    return [pick(*two, k, k + 1, WIDTH + k, WIDTH + k + 1) for two in (low, high) for k in (0, 2)]


def _squares(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Pointers to four values of each lane's record, and to the tile's rows, from `column` on."""
    (array, starts, tile, column), kinds = values, signature.args
    starts = context.make_array(kinds[1])(context, builder, starts).data
    four, records, rows = ir.VectorType(ir.FloatType(), _SIDE).as_pointer(), [], []
    first = builder.bitcast(_vector_pointer(context, builder, kinds[0], array, column), _FLOATS)
    for lane in map(column.type, range(WIDTH)):
        start = builder.load(builder.gep(starts, [lane]))
        records.append(builder.bitcast(builder.gep(first, [start]), four))
    for k in map(column.type, range(_SIDE)):
        row = builder.mul(builder.add(column, k), column.type(WIDTH))
        rows.append(_vector_pointer(context, builder, kinds[2], tile, row))
    return records, rows


@intrinsic
def _squares_in(_: Any, source: Any, starts: Any, tile: Any, column: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def joined(a: Any, b: Any) -> Any:
            return builder.shuffle_vector(a, b, _indices(range(2 * a.type.count)))

        records, rows = _squares(context, builder, signature, values)
        fours = [builder.load(record, align=4) for record in records]
        groups = (fours[k::_SIDE] for k in range(_SIDE))
        loaded = [joined(joined(a, b), joined(c, d)) for a, b, c, d in groups]
        for row, lanes in zip(rows, _transposed(builder, loaded), strict=True):
            builder.store(lanes, row, align=4)

    return types.void(source, starts, tile, types.intp), build


@intrinsic
def _squares_out(_: Any, target: Any, starts: Any, tile: Any, column: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        records, rows = _squares(context, builder, signature, values)
        turned = _transposed(builder, [builder.load(row, align=4) for row in rows])
        for lane in reversed(range(WIDTH)):
            row, at = turned[lane % _SIDE], lane - lane % _SIDE
            four = builder.shuffle_vector(row, row, _indices(range(at, at + _SIDE)))
            builder.store(four, records[lane], align=4)

    return types.void(target, starts, tile, types.intp), build


@intrinsic
def _copy_one(_: Any, source: Any, start: Any, target: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        read = builder.bitcast(_vector_pointer(context, builder, source, *values[:2]), _FLOATS)
        written = builder.bitcast(_vector_pointer(context, builder, target, *values[2:]), _FLOATS)
        builder.store(builder.load(read), written)

    return types.void(source, types.intp, target, types.intp), build


@register_jitable
def new_tile(rows: int) -> Floats:
    """Zeros, with the rows rounded up to a multiple of `WIDTH`, each on a cache line of its own."""
    size = (rows + WIDTH - 1) // WIDTH * WIDTH * WIDTH
    room = np.zeros(size + WIDTH, np.float32)
    skip = -np.int64(room.ctypes.data >> 2) % WIDTH
    return room[skip : skip + size].reshape(size // WIDTH, WIDTH)


@inline_kernel
def into_lanes(source: Any, starts: Ints, size: int, tile: Floats) -> None:
    """Fill a `new_tile` with the records of `size` values at the (lane,) int64 offsets `starts`."""
    for square in range(size // _SIDE):
        _squares_in(source, starts, tile, _SIDE * square)
    for column in range(size - size % _SIDE, size):
        for lane in range(WIDTH):
            _copy_one(source, starts[lane] + column, tile, column * WIDTH + lane)


@inline_kernel
def out_of_lanes(target: Any, starts: Ints, size: int, tile: Floats) -> None:
    """The reverse of `into_lanes`. Where lanes have the same offset, the first is stored."""
    for square in range(size // _SIDE):
        _squares_out(target, starts, tile, _SIDE * square)
    for column in range(size - size % _SIDE, size):
        for back in range(WIDTH):
            lane = WIDTH - 1 - back
            _copy_one(tile, column * WIDTH + lane, target, starts[lane] + column)
