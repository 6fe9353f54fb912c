"""The K = 7, rate-1/3 convolutional code (133, 171, 165 octal) and its soft Viterbi decoder."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..core.kernel import kernel
from .lengths import TAIL_BITS

MAX_MESSAGE_BITS = 340
# Three of these for each of the longest message's steps still fit 16-bit path metrics.
SOFT_LIMIT = 31
# Soft values are scaled to this many quantiser steps, root mean square.
_SOFT_RMS = 11.0

# The generators bit-reversed, since the newest input is the register's lowest bit.
_TAPS = (0o155, 0o117, 0o127)
OUTPUTS = np.array([[(register & taps).bit_count() & 1 for taps in _TAPS] for register in range(128)], np.uint8)
_BUTTERFLIES = 32
_UNREACHED = -2000


@kernel
def encode(bits: NDArray[np.uint8], coded: NDArray[np.uint8]) -> None:
    register = 0
    for step in range(bits.size + TAIL_BITS):
        register = (register << 1) & 127
        if step < bits.size:
            register |= bits[step]
        for output in range(3):
            coded[3 * step + output] = OUTPUTS[register, output]


@kernel
def quantise(soft: NDArray[np.float32], quantised: NDArray[np.int16]) -> None:
    total = np.float32(1e-30)
    for index in range(soft.size):
        total += soft[index] * soft[index]
    scale, limit = np.float32(_SOFT_RMS * np.sqrt(soft.size / total)), np.float32(SOFT_LIMIT)
    for index in range(soft.size):
        quantised[index] = np.int32(np.rint(min(max(soft[index] * scale, -limit), limit)))


@kernel
def decode(soft: NDArray[np.int16], choices: NDArray[np.uint64], bits: NDArray[np.uint8]) -> None:
    """Write the likeliest message to `bits`. `soft` is positive for a 0; `choices` is room for a word a step."""
    steps = bits.size + TAIL_BITS
    add_compare_select(soft, choices, None, steps)  # type: ignore
    one = np.uint64(1)
    state = np.uint64(0)
    for step in range(steps - 1, -1, -1):
        newest, butterfly = state & one, state >> one
        if step < bits.size:
            bits[step] = newest
        oldest = (choices[step] >> (butterfly | (newest << np.uint64(5)))) & one
        state = butterfly | (oldest << np.uint64(5))


@intrinsic
def add_compare_select(typing_context: Any, soft: Any, choices: Any, margins: Any, steps: Any) -> Any:
    """The forward pass, with all 64 path metrics held in two vectors.

    States i and i + 32 lead to 2i and 2i + 1. Bit i of a step's choices says that 2i came from i + 32,
    and bit i + 32 says so of 2i + 1. Numba's loops cannot express the interleaving that follows, so this
    is LLVM's portable vector code, which it fits to whatever lanes the processor has.

    Unless `margins` is None, its row for each step gets by how much each choice won, in the order of the choices.
    """
    int16, int32, int64 = ir.IntType(16), ir.IntType(32), ir.IntType(64)
    metrics = ir.VectorType(int16, _BUTTERFLIES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        soft_data, choice_data = (
            context.make_array(signature.args[index])(context, builder, arguments[index]).data for index in (0, 1)
        )

        def shuffle(first: Any, second: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(int32, len(lanes))(lanes))

        def survivor(from_low: Any, from_high: Any, half: int) -> tuple[Any, Any]:
            high_wins = builder.icmp_signed(">", from_high, from_low)
            if margins != types.none:
                rows = builder.bitcast(
                    context.make_array(margins)(context, builder, arguments[2]).data, metrics.as_pointer()
                )
                margin = builder.select(high_wins, builder.sub(from_high, from_low), builder.sub(from_low, from_high))
                builder.store(
                    margin, builder.gep(rows, [builder.add(builder.mul(loop.index, int64(2)), int64(half))]), align=2
                )
            return builder.select(high_wins, from_high, from_low), builder.bitcast(high_wins, int32)

        low = cgutils.alloca_once_value(builder, metrics([0] + [_UNREACHED] * (_BUTTERFLIES - 1)))
        high = cgutils.alloca_once_value(builder, metrics([_UNREACHED] * _BUTTERFLIES))
        with cgutils.for_range(builder, arguments[3]) as loop:
            branch = metrics(None)
            for output in range(3):
                position = builder.add(builder.mul(loop.index, int64(3)), int64(output))
                value = builder.insert_element(
                    metrics(None), builder.load(builder.gep(soft_data, [position])), int32(0)
                )
                signs = metrics([1 - 2 * int(OUTPUTS[2 * state, output]) for state in range(_BUTTERFLIES)])
                branch = builder.add(branch, builder.mul(shuffle(value, value, [0] * _BUTTERFLIES), signs))
            old_low, old_high = builder.load(low), builder.load(high)
            even, even_choices = survivor(builder.add(old_low, branch), builder.sub(old_high, branch), 0)
            odd, odd_choices = survivor(builder.sub(old_low, branch), builder.add(old_high, branch), 1)
            word = builder.or_(
                builder.zext(even_choices, int64), builder.shl(builder.zext(odd_choices, int64), int64(32))
            )
            builder.store(word, builder.gep(choice_data, [loop.index]))
            states = [state // 2 + _BUTTERFLIES * (state % 2) for state in range(2 * _BUTTERFLIES)]
            builder.store(shuffle(even, odd, states[:_BUTTERFLIES]), low)
            builder.store(shuffle(even, odd, states[_BUTTERFLIES:]), high)
        return context.get_dummy_value()

    return types.void(soft, choices, margins, types.int64), generate
