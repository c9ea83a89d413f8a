"""Tiles: (row, WIDTH) float32 arrays whose rows are `Lanes`, and records moved in and out.

A record is a run of float32 values in a contiguous array, such as one ray's complex gains. In a
tile, each lane holds one record. Offsets count float32 values, whatever an array's type and shape.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from simsat._numba.compiler import inline_kernel
from simsat._numba.lanes import WIDTH, Lanes, LanesType, everywhere, pointer_to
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


def _joined(builder: Any, a: Any, b: Any) -> Any:
    return builder.shuffle_vector(a, b, _indices(range(2 * a.type.count)))


def _masked(builder: Any, action: str, pointer: Any, count: Any, value: Any = None) -> Any:
    """LLVM's masked load or store of the first `count` lanes."""
    word, vector = ir.IntType(32), pointer.type.pointee
    counts = everywhere(builder, builder.trunc(count, word))
    operands = [pointer, word(4), builder.icmp_signed("<", _indices(range(WIDTH)), counts)]
    operands = [*operands, vector(None)] if value is None else [value, *operands]
    kind = ir.FunctionType(vector if value is None else ir.VoidType(), [x.type for x in operands])
    name = f"llvm.masked.{action}.v{WIDTH}f{32 if vector.element == ir.FloatType() else 64}.p0"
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
    """The reverse of `store_some`. The other lanes are 0. An array of float64 gives float64."""
    is_wide = source.dtype == types.float64 and source.layout == "C"

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        point = pointer_to if is_wide else _vector_pointer
        return _masked(builder, "load", point(context, builder, source, *values[:2]), values[2])

    result = LanesType(types.float64 if is_wide else types.float32)
    return result(source, types.intp, types.intp), build


@inline_kernel
def load_axes(source: Any, offset: int, apart: int, count: int) -> tuple[Lanes, Lanes, Lanes]:
    """`count` vectors whose x begin at `offset`, and whose y and z follow that far `apart`."""
    x, y = load_some(source, offset, count), load_some(source, offset + apart, count)
    return x, y, load_some(source, offset + 2 * apart, count)


@intrinsic
def load_vectors(_: Any, source: Any, first: Any, count: Any) -> Any:
    """The x, y and z of `count` vectors of (..., xyz), at most `WIDTH`. The other lanes are 0."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number = values[1].type
        start, left = (builder.mul(each, number(3)) for each in values[1:])
        parts = []
        for done in map(number, range(0, 3 * WIDTH, WIDTH)):
            pointer = _vector_pointer(context, builder, source, values[0], builder.add(start, done))
            parts.append(_masked(builder, "load", pointer, builder.sub(left, done)))
        halves = _joined(builder, *parts[:2]), _joined(builder, parts[2], parts[2])
        axes = [builder.shuffle_vector(*halves, _indices(range(k, 3 * WIDTH, 3))) for k in range(3)]
        return context.make_tuple(builder, signature.return_type, axes)

    return types.UniTuple(LanesType(types.float32), 3)(source, types.intp, types.intp), build


@intrinsic
def store_vectors(_: Any, target: Any, first: Any, vectors: Any) -> Any:
    """The reverse of `load_vectors`, but always of `WIDTH` vectors."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        x, y, z = cgutils.unpack_tuple(builder, values[2])
        order = _indices(k % 3 * WIDTH + k // 3 for k in range(3 * WIDTH))
        mixed = builder.shuffle_vector(_joined(builder, x, y), _joined(builder, z, z), order)
        start = builder.mul(values[1], values[1].type(3))
        pointer = _vector_pointer(context, builder, target, values[0], start)
        builder.store(mixed, builder.bitcast(pointer, mixed.type.as_pointer()), align=4)

    return types.void(target, types.intp, vectors), build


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
        joined = partial(_joined, builder)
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
def _square_count(size: int) -> int:
    """The last square may overlap the one before. A shorter record is moved value by value."""
    return 0 if size < _SIDE else (size + _SIDE - 1) // _SIDE


@inline_kernel
def into_lanes(source: Any, starts: Ints, size: int, tile: Floats) -> None:
    """Fill a `new_tile` with the records of `size` values at the (lane,) int64 offsets `starts`."""
    for square in range(_square_count(size)):
        _squares_in(source, starts, tile, min(_SIDE * square, size - _SIDE))
    for column in range(size if size < _SIDE else 0):
        for lane in range(WIDTH):
            _copy_one(source, starts[lane] + column, tile, column * WIDTH + lane)


@inline_kernel
def out_of_lanes(target: Any, starts: Ints, size: int, tile: Floats) -> None:
    """The reverse of `into_lanes`. Where lanes have the same offset, the first is stored."""
    for square in range(_square_count(size)):
        _squares_out(target, starts, tile, min(_SIDE * square, size - _SIDE))
    for column in range(size if size < _SIDE else 0):
        for back in range(WIDTH):
            lane = WIDTH - 1 - back
            _copy_one(tile, column * WIDTH + lane, target, starts[lane] + column)
