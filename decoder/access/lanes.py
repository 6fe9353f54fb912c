"""The two loops that cancelling spends its time in, as LLVM's portable vector code.

On bursts of a hundred or so symbols, Numba's own vectorised loops take longer over their checks and their remainders
than over the sums. Both take contiguous float32 arrays of two rows, I and Q, and run over the length of `burst`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 16
_FAST = ("fast",)
_FLOAT, _INT32 = ir.FloatType(), ir.IntType(32)


@intrinsic
def inner(typing_context: Any, burst: Any, other: Any) -> Any:
    """The sum of conj(burst) * other."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, each)
            for kind, each in zip(signature.args, arguments, strict=True)
        ]
        result = context.make_complex(builder, types.complex64)
        result.real = result.imag = _FLOAT(0)
        for lanes in (_LANES, 1):
            sums = [cgutils.alloca_once_value(builder, ir.VectorType(_FLOAT, lanes)(None)) for _ in range(2)]
            with _each_vector(builder, arrays, lanes) as pointers:
                i, q, other_i, other_q = (builder.load(pointer, align=4) for pointer in pointers)
                parts = _product(builder, i, builder.fneg(q, flags=_FAST), other_i, other_q)
                for total, part in zip(sums, parts, strict=True):
                    builder.store(builder.fadd(builder.load(total), part, flags=_FAST), total)
            result.real = builder.fadd(result.real, _sum_of_lanes(builder, builder.load(sums[0])))
            result.imag = builder.fadd(result.imag, _sum_of_lanes(builder, builder.load(sums[1])))
        return result._getvalue()

    return (types.complex64(burst, other), generate) if _are_bursts(burst, other) else None


@intrinsic
def subtract(typing_context: Any, target: Any, gain: Any, burst: Any) -> Any:
    """Take gain * burst from `target`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [context.make_array(signature.args[index])(context, builder, arguments[index]) for index in (2, 0)]
        factor = context.make_complex(builder, types.complex64, arguments[1])
        for lanes in (_LANES, 1):
            real, imag = (_in_all_lanes(builder, part, lanes) for part in (factor.real, factor.imag))
            with _each_vector(builder, arrays, lanes) as pointers:
                parts = _product(builder, real, imag, *(builder.load(pointer, align=4) for pointer in pointers[:2]))
                for pointer, part in zip(pointers[2:], parts, strict=True):
                    builder.store(builder.fsub(builder.load(pointer, align=4), part, flags=_FAST), pointer, align=4)
        return context.get_dummy_value()

    return (types.void(target, types.complex64, burst), generate) if _are_bursts(target, burst) else None


def _are_bursts(*kinds: Any) -> bool:
    return all(kind == types.float32[:, ::1] for kind in kinds)


@contextmanager
def _each_vector(builder: Any, arrays: list[Any], lanes: int) -> Iterator[list[Any]]:
    """Loop over the first array's whole vectors, or with one lane over the rest, pointing at each array's I and Q."""
    lengths = [builder.extract_value(array.shape, 1) for array in arrays]
    number = lengths[0].type
    rest = builder.and_(lengths[0], number(_LANES - 1))
    whole = builder.sub(lengths[0], rest)
    start, count = (whole, rest) if lanes == 1 else (number(0), builder.udiv(whole, number(lanes)))
    with cgutils.for_range(builder, count) as loop:
        index = builder.add(start, builder.mul(loop.index, number(lanes)))
        yield [
            builder.bitcast(builder.gep(array.data, [at]), ir.VectorType(_FLOAT, lanes).as_pointer())
            for array, length in zip(arrays, lengths, strict=True)
            for at in (index, builder.add(index, length))
        ]


def _product(builder: Any, i: Any, q: Any, other_i: Any, other_q: Any) -> tuple[Any, Any]:
    ii, qq, iq, qi = (
        builder.fmul(*pair, flags=_FAST) for pair in ((i, other_i), (q, other_q), (i, other_q), (q, other_i))
    )
    return builder.fsub(ii, qq, flags=_FAST), builder.fadd(iq, qi, flags=_FAST)


def _in_all_lanes(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(_FLOAT, lanes)(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes)(None))


def _sum_of_lanes(builder: Any, vector: Any) -> Any:
    while half := vector.type.count // 2:
        halves = (ir.VectorType(_INT32, half)(list(range(first, first + half))) for first in (0, half))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, lanes) for lanes in halves))
    return builder.extract_element(vector, _INT32(0))
