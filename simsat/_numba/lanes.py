"""Sixteen floats as one kernel variable, for loops that the compiler will not vectorise.

A `Lanes` value takes the operators and functions at the end of this module, with another or with a
number. LLVM maps it to whatever vector registers the machine has. Every lane runs the same
instructions, so a result does not depend on which lane held it.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
Lanes = Any


class LanesType(types.Type):
    """numba's type of `Lanes` of float32 or float64."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


def _vector(kind: LanesType) -> Any:
    return ir.VectorType(ir.FloatType() if kind.dtype == types.float32 else ir.DoubleType(), WIDTH)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _vector(kind))


def everywhere(builder: Any, number: Any) -> Any:
    """LLVM's vector with one of its numbers in every lane."""
    word, empty = ir.IntType(32), ir.VectorType(number.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(empty, number, word(0))
    return builder.shuffle_vector(first, first, ir.VectorType(word, WIDTH)(None))


def _converted(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """A call's arguments in the type of its result."""
    result, converted = signature.return_type, []
    for value, kind in zip(values, signature.args, strict=True):
        if not isinstance(result, LanesType):
            value = context.cast(builder, value, kind, result)
        elif kind != result:
            value = everywhere(builder, context.cast(builder, value, kind, result.dtype))
        converted.append(value)
    return converted


def _lanes_among(kinds: Sequence[Any]) -> LanesType | None:
    """The one type of `Lanes` among arguments that are otherwise numbers."""
    others = [kind for kind in kinds if not isinstance(kind, types.Number)]
    return others[0] if len(set(others)) == 1 and isinstance(others[0], LanesType) else None


def _llvm_function(name: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    operands, result = _converted(context, builder, signature, values), signature.return_type
    wide = isinstance(result, LanesType)
    suffix = f"v{WIDTH}f{result.dtype.bitwidth}" if wide else f"f{result.bitwidth}"
    kind = ir.FunctionType(operands[0].type, [each.type for each in operands])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, operands)


def _instruction(name: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    operands = _converted(context, builder, signature, values)
    return getattr(builder, name)(*operands, flags=("contract",))


def pointer_to(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """LLVM's pointer to the lanes at a flat offset of a contiguous float array."""
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(start, _vector(LanesType(kind.dtype)).as_pointer())


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    return pointer_to(context, builder, kind, array, builder.mul(row, row.type(WIDTH)))


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """A number in every lane, as float32."""
    return LanesType(types.float32)(number), lambda *call: _converted(*call)[0]


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a contiguous array of shape (row, WIDTH)."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *values), align=4)

    return LanesType(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, LanesType(array.dtype)), build


@intrinsic
def load_at(_: Any, array: Any, offset: Any) -> Any:
    """The `WIDTH` values of a contiguous array of any shape that begin at a flat `offset`."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(pointer_to(context, builder, array, *values), align=4)

    return LanesType(array.dtype)(array, types.intp), build


@intrinsic
def store_at(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """The reverse of `load_at`."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], pointer_to(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, LanesType(array.dtype)), build


@intrinsic
def fused(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c in float32 or in `Lanes`, with one rounding if the machine can."""
    result = _lanes_among((a, b, c)) or types.float32
    return result(a, b, c), partial(_llvm_function, "fmuladd")


@intrinsic
def if_negative(_: Any, test: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `test` is below 0, and else `otherwise`, for a number or for `Lanes`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tested, *choices = _converted(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", tested, tested.type(None)), *choices)

    return test(test, then, otherwise), build


@intrinsic
def narrowed(_: Any, lanes: Any) -> Any:
    """From float64 to float32."""
    result = LanesType(types.float32)
    return result(lanes), lambda _c, builder, _s, values: builder.fptrunc(*values, _vector(result))


@intrinsic
def int_values(_: Any, words: Any) -> Any:
    """The numbers in lanes that were loaded from int32, as float64."""
    result = LanesType(types.float64)

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        whole = builder.bitcast(values[0], ir.VectorType(ir.IntType(32), WIDTH))
        return builder.sitofp(whole, _vector(result))

    return result(words), build


@intrinsic
def bit_as_sign(_: Any, words: Any, bit: Any) -> Any:
    """For `copysign`: negative where that bit is set, in lanes that were loaded from int32."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        shift = everywhere(builder, builder.sub(word(31), builder.trunc(values[1], word)))
        shifted = builder.shl(builder.bitcast(values[0], shift.type), shift)
        return builder.bitcast(shifted, values[0].type)

    return words(words, types.intp), build


@intrinsic
def keep_scalar(_: Any) -> Any:
    """Keeps its loop from being vectorised, where that would take slow gathers and scatters."""

    def build(_context: Any, builder: Any, *_: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), build


def _define(function: Any, arguments: int, build: Callable[..., Any], name: str) -> None:
    def of_one(x: Any) -> LanesType | None:
        return _lanes_among([x])

    def of_two(x: Any, y: Any) -> LanesType | None:
        return _lanes_among([x, y])

    type_callable(function)(lambda _: of_one if arguments == 1 else of_two)
    for kinds in product((LanesType, types.Number), repeat=arguments):
        if LanesType in kinds:
            lower_builtin(function, *kinds)(lambda *call: build(name, *call))


_define(operator.add, 2, _instruction, "fadd")
_define(operator.iadd, 2, _instruction, "fadd")
_define(operator.sub, 2, _instruction, "fsub")
_define(operator.mul, 2, _instruction, "fmul")
_define(operator.truediv, 2, _instruction, "fdiv")
_define(min, 2, _llvm_function, "minnum")
_define(max, 2, _llvm_function, "maxnum")
_define(math.copysign, 2, _llvm_function, "copysign")
_define(abs, 1, _llvm_function, "fabs")
_define(np.rint, 1, _llvm_function, "rint")
_define(math.sqrt, 1, _llvm_function, "sqrt")
_define(math.log, 1, _llvm_function, "log")
