"""Gaussian noise: the very numbers of NumPy's `standard_normal`, a few times as fast.

It is the same generator (PCG64) and the same ziggurat, in one loop with the generator's state in registers.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_inv_r, ziggurat_nor_r
from numpy.typing import NDArray

from ..jit import compiled

_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
# Each layer's width, and then the same with a minus: choosing the sign by a branch would cost more than all the rest.
_SIGNED_WIDTHS = np.concatenate([wi_double, -wi_double])
_LIMITS = ki_double.astype(np.int64)
_FRACTION, _LAST_PLACE = (1 << 53) - 1, 2.0**-53


class Gaussians:
    def __init__(self, rng: np.random.Generator) -> None:
        """Takes over from a generator of `default_rng`, which is then of no further use."""
        state = rng.bit_generator.state["state"]
        words = [number >> shift & 2**64 - 1 for number in (state["state"], state["inc"]) for shift in (0, 64)]
        self._state = np.array(words, np.uint64).view(np.int64)

    def add_to(self, parts: NDArray[np.float32], deviation: float) -> None:
        _add_gaussians(self._state, parts, deviation)


@compiled(nogil=True)
def _add_gaussians(kept: NDArray[np.int64], parts: NDArray[np.float32], deviation: float) -> None:
    state, made = (kept[0], kept[1], kept[2], kept[3]), 0
    while made < parts.size:
        state, word = _next_word(state)  # type: ignore
        layer, height = word & 255, word >> 9 & _FRACTION >> 1
        value = height * _SIGNED_WIDTHS[word & 511]
        if height >= _LIMITS[layer] and layer:
            state, word = _next_word(state)  # type: ignore
            share = (word >> 11 & _FRACTION) * _LAST_PLACE
            if fi_double[layer] + (fi_double[layer - 1] - fi_double[layer]) * share >= math.exp(-0.5 * value * value):
                continue
        while height >= _LIMITS[0] and not layer:  # the tail
            state, word = _next_word(state)  # type: ignore
            excess = -ziggurat_nor_inv_r * math.log1p(-(word >> 11 & _FRACTION) * _LAST_PLACE)
            state, word = _next_word(state)  # type: ignore
            if -2 * math.log1p(-(word >> 11 & _FRACTION) * _LAST_PLACE) > excess * excess:
                value = (ziggurat_nor_r + excess) * (-1 if height & 256 else 1)
                break
        parts[np.uint64(made)] += np.float32(deviation * value)
        made += 1
    kept[0], kept[1] = state[:2]


@intrinsic
def _next_word(typing_context: Any, state: Any) -> Any:
    """One step of PCG64, whose 128-bit arithmetic Numba lacks. `state` ends with the increment, low words first."""
    narrow, wide = ir.IntType(64), ir.IntType(128)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [builder.extract_value(arguments[0], index) for index in range(4)]
        old, increment = (
            builder.or_(builder.zext(low, wide), builder.shl(builder.zext(high, wide), wide(64)))
            for low, high in (words[:2], words[2:])
        )
        new = builder.add(builder.mul(old, wide(_MULTIPLIER)), increment)
        low, high = builder.trunc(new, narrow), builder.trunc(builder.lshr(new, wide(64)), narrow)
        folded, turn = builder.xor(low, high), builder.lshr(high, narrow(58))
        word = builder.or_(builder.lshr(folded, turn), builder.shl(folded, builder.and_(builder.neg(turn), narrow(63))))
        following = context.make_tuple(builder, state, [low, high, *words[2:]])
        return context.make_tuple(builder, signature.return_type, [following, word])

    return types.Tuple([state, types.int64])(state), generate
