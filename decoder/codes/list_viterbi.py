"""The convolutional code's likeliest messages, one after another, for a check to choose from (Soong and Huang).

Traced back from the end, each path leaves an earlier one by taking the losing choice at one step, and keeps to the
winners from there. It is less likely by that choice's margin.
"""

import numpy as np
from numpy.typing import NDArray

from ..core.kernel import inlined, kernel
from ..core.record import Record
from .convolutional import add_compare_select
from .lengths import TAIL_BITS

_TAKEN = 1 << 30


class Trellis(Record):
    choices: NDArray[np.uint64]  # by step
    margins: NDArray[np.int16]  # by step and choice
    states: NDArray[np.uint8]  # by path: after each step. Its lowest bit is that step's input
    penalties: NDArray[np.int32]  # by path: of leaving it at each step
    least: NDArray[np.int32]  # by path: the least of those


def new_trellis(message_bits: int, most_paths: int) -> Trellis:
    steps = message_bits + TAIL_BITS
    return Trellis(
        np.zeros(steps, np.uint64),
        np.zeros((steps, 64), np.int16),
        np.zeros((most_paths, steps), np.uint8),
        np.zeros((most_paths, steps), np.int32),
        np.zeros(most_paths, np.int32),
    )


@kernel
def decode_next(soft: NDArray[np.int16], paths: Trellis, rank: int, bits: NDArray[np.uint8]) -> None:
    """Write the message of this rank to `bits`. Ranks are asked for in order, from 0, the likeliest."""
    steps, states, penalties = len(paths.choices), paths.states[rank], paths.penalties[rank]
    step, state, penalty = steps - 1, 0, 0
    if rank == 0:
        add_compare_select(soft, paths.choices, paths.margins, steps)  # type: ignore
    else:
        parent = 0
        for other in range(rank):
            parent = other if paths.least[other] < paths.least[parent] else parent
        penalty = paths.least[parent]
        while paths.penalties[parent, step] != penalty:
            step -= 1
        paths.penalties[parent, step] = _TAKEN
        paths.least[parent] = _least(paths.penalties[parent])
        for later in range(step, steps):
            states[later], penalties[later] = paths.states[parent, later], _TAKEN
        step, state = step - 1, _before(paths.choices[step], states[step]) ^ 32
    for earlier in range(step, -1, -1):
        states[earlier] = state
        # In the first steps the losing choice would come from a state that the encoder cannot be in.
        penalties[earlier] = penalty + paths.margins[earlier, _choice_of(state)] if earlier >= TAIL_BITS else _TAKEN
        state = _before(paths.choices[earlier], state)
    paths.least[rank] = _least(penalties)
    for index in range(len(bits)):
        bits[index] = states[index] & 1


@inlined
def _choice_of(state: int) -> int:
    return np.int64(state) >> 1 | (np.int64(state) & 1) << 5  # type: ignore


@inlined
def _before(choices: np.uint64, state: int) -> int:
    return np.int64(state) >> 1 | (np.int64(choices) >> _choice_of(state) & 1) << 5  # type: ignore


@inlined
def _least(penalties: NDArray[np.int32]) -> np.int32:
    least = np.int32(_TAKEN)
    for step in range(len(penalties)):
        least = min(least, penalties[step])
    return least
