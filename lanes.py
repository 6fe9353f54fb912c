"""Sixteen complex numbers as one value, for kernels whose sums must stay in vector registers.

Numba vectorises only a kernel's innermost loop, which keeps a filter's running sums in memory. With lanes the loop over
taps can be innermost instead. This is LLVM's portable vector code, which it fits to whatever the processor has.

Lanes add, subtract and multiply, with each other or with a number on their right. In memory they are two rows, I and Q,
or one row of real numbers. `load_pairs` and `store_pairs` take one row in which I and Q alternate.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_ZERO = _VECTOR([0.0] * LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FAST = ("fast",)


def aligned_zeros(shape: tuple[int, ...], kind: type = np.float32) -> NDArray[Any]:
    """They begin on a cache line, so that lanes do not straddle two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(kind).reshape(shape)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def _operation(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """A kernel's function of lanes, written as a function of a builder and each argument's I and Q."""

    def define(build: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = (_parts(context, builder, *each) for each in zip(signature.args, arguments, strict=True))
            made = build(builder, *pairs)
            return cgutils.make_anonymous_struct(builder, made) if result is _LANES else made

        def one(typing_context: Any, first: Any) -> Any:
            return result(first), generate

        def two(typing_context: Any, first: Any, second: Any) -> Any:
            return result(first, second), generate

        defined: Any = intrinsic(one if build.__code__.co_argcount == 2 else two)
        defined.generate = generate
        return defined

    return define


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    if isinstance(kind, _Lanes):
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    number = context.make_complex(builder, types.complex64, context.cast(builder, value, kind, types.complex64))
    real, imag = (builder.insert_element(_ZERO, part, ir.IntType(32)(0)) for part in (number.real, number.imag))
    return _shuffled(builder, real, [0] * LANES), _shuffled(builder, imag, [0] * LANES)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), LANES)(order))


def _rows(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> list[Any]:
    """Pointers to the lanes at `index` in each of an array's rows."""
    array, pointers = context.make_array(kind)(context, builder, value), []
    for row in [[]] if kind.ndim == 1 else [[index.type(0)], [index.type(1)]]:
        for column in (builder.add(index, index.type(LANES - 1)), index):  # the last lane only has its bounds checked
            checked = context.enable_boundscheck
            pointer = cgutils.get_item_pointer(context, builder, kind, array, [*row, column], boundscheck=checked)
        pointers.append(builder.bitcast(pointer, ir.VectorType(context.get_value_type(kind.dtype), LANES).as_pointer()))  # type: ignore
    return pointers


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [builder.load(pointer, align=1) for pointer in _rows(context, builder, array, *arguments)]
        rows = [builder.sitofp(row, _VECTOR) if array.dtype == types.int8 else row for row in rows]
        return cgutils.make_anonymous_struct(builder, [*rows, _ZERO][:2])

    return (_LANES(array, types.int64), generate) if array.dtype in (types.int8, types.float32) else None


def _store(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for part, pointer in enumerate(_rows(context, builder, array, *arguments[:2])):
            builder.store(builder.extract_value(arguments[2], part), pointer, align=1)
        return context.get_dummy_value()

    return (types.void(array, types.int64, _LANES), generate) if array.dtype == types.float32 else None


def _pairs(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> Any:
    """A pointer to 2 * LANES numbers of a row."""
    _rows(context, builder, kind, value, builder.add(index, index.type(LANES)))  # only to have its bounds checked
    pointer = _rows(context, builder, kind, value, index)[0]
    return builder.bitcast(pointer, ir.VectorType(ir.FloatType(), 2 * LANES).as_pointer())


def _load_pairs(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = builder.load(_pairs(context, builder, array, *arguments), align=1)
        parts = [_shuffled(builder, pairs, [*range(part, 2 * LANES, 2)]) for part in range(2)]
        return cgutils.make_anonymous_struct(builder, parts)

    return (_LANES(array, types.int64), generate) if (array.dtype, array.ndim) == (types.float32, 1) else None


def _store_pairs(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), 2 * LANES)([at // 2 + at % 2 * LANES for at in range(2 * LANES)])
        pairs = builder.shuffle_vector(*_parts(context, builder, _LANES, arguments[2]), order)
        builder.store(pairs, _pairs(context, builder, array, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return (
        (types.void(array, types.int64, _LANES), generate) if (array.dtype, array.ndim) == (types.float32, 1) else None
    )


def _signs(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_set = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(1), LANES))
        signs = builder.select(is_set, _VECTOR([-1.0] * LANES), _VECTOR([1.0] * LANES))
        return cgutils.make_anonymous_struct(builder, [signs, _ZERO])

    return _LANES(types.uint16), generate


signs_of: Any = intrinsic(_signs)  # signs_of(bits): -1 in the lanes whose bits are set, and 1 in the others
load: Any = intrinsic(_load)  # load(array, index)
store: Any = intrinsic(_store)  # store(array, index, lanes)
load_pairs: Any = intrinsic(_load_pairs)
store_pairs: Any = intrinsic(_store_pairs)


@_operation(_LANES)
def spread(builder: Any, number: Any) -> Any:
    """A number in every lane."""
    return number


@_operation(_LANES)
def conjugate(builder: Any, lanes: Any) -> Any:
    return lanes[0], builder.fneg(lanes[1], flags=_FAST)


@_operation(_LANES)
def power(builder: Any, lanes: Any) -> Any:
    return builder.fadd(*(builder.fmul(part, part, flags=_FAST) for part in lanes), flags=_FAST), _ZERO


@_operation(_LANES)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """Of real lanes."""
    return builder.select(builder.fcmp_ordered(">", first[0], second[0]), first[0], second[0]), _ZERO


@_operation(_LANES)
def smaller(builder: Any, first: Any, second: Any) -> Any:
    """Of real lanes."""
    return builder.select(builder.fcmp_ordered("<", first[0], second[0]), first[0], second[0]), _ZERO


@_operation(types.uint16)
def which_below(builder: Any, first: Any, second: Any) -> Any:
    """A bit for each real lane that is below the second's, the first lane's lowest."""
    return builder.bitcast(builder.fcmp_ordered("<", first[0], second[0]), ir.IntType(LANES))


@_operation(types.int64)
def count_below(builder: Any, first: Any, second: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", first[0], second[0]), ir.IntType(LANES))
    return builder.ctpop(builder.zext(bits, ir.IntType(64)))


@_operation(_LANES)
def ratio(builder: Any, first: Any, second: Any) -> Any:
    """Of real lanes."""
    return builder.fdiv(first[0], second[0]), _ZERO


@_operation(types.complex64)
def total(builder: Any, lanes: Any) -> Any:
    # I and Q share a vector after the first step, which halves the rest.
    low, high = ([*range(first, first + 8), *range(LANES + first, LANES + first + 8)] for first in (0, 8))
    halves = (builder.shuffle_vector(*lanes, ir.VectorType(ir.IntType(32), LANES)(order)) for order in (low, high))
    sums = builder.fadd(*halves, flags=_FAST)
    for half in (4, 2, 1):
        sums = builder.fadd(sums, _shuffled(builder, sums, [lane ^ half for lane in range(LANES)]), flags=_FAST)
    return cgutils.make_anonymous_struct(builder, [builder.extract_element(sums, ir.IntType(32)(at)) for at in (0, 8)])


@_operation(_LANES)
def _add(builder: Any, first: Any, second: Any) -> Any:
    return [builder.fadd(*parts, flags=_FAST) for parts in zip(first, second, strict=True)]


@_operation(_LANES)
def _subtract(builder: Any, first: Any, second: Any) -> Any:
    return [builder.fsub(*parts, flags=_FAST) for parts in zip(first, second, strict=True)]


@_operation(_LANES)
def _multiply(builder: Any, first: Any, second: Any) -> Any:
    ii, iq, qi, qq = (builder.fmul(one, other, flags=_FAST) for one in first for other in second)
    return builder.fsub(ii, qq, flags=_FAST), builder.fadd(iq, qi, flags=_FAST)


for _name, _defined in {"add": _add, "sub": _subtract, "mul": _multiply}.items():
    for _operator in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        type_callable(_operator)(lambda context: lambda first, second: _LANES if isinstance(first, _Lanes) else None)
        for _second in (_Lanes, types.Number):
            lower_builtin(_operator, _Lanes, _second)(_defined.generate)
