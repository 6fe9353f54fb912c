"""A polar code and its successive-cancellation list decoder (Tal and Vardy), in the min-sum form.

The codeword is u F^(x)m with F = [[1, 0], [1, 1]], without bit reversal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.kernel import kernel, subkernel

LIST_SIZE = 32


def message_positions(length: int, message_bits: int) -> NDArray[np.int64]:
    """The inputs that carry the message, in rising order: those of the highest polarisation weight.

    >>> message_positions(8, 4).tolist()
    [3, 5, 6, 7]
    """
    digits = np.arange(length.bit_length())
    weights = ((np.arange(length)[:, None] >> digits) & 1) @ 2 ** (digits / 4)
    return np.sort(np.argsort(weights, kind="stable")[length - message_bits :])


class Paths(NamedTuple):
    """The list decoder's memory. A tree node of width w keeps its numbers in columns w..2w - 1.

    Paths fork without copying: `*_lane[depth, path]` says in which row a path's numbers for that depth are.
    """

    soft: NDArray[np.float32]
    soft_lane: NDArray[np.int64]
    left_bits: NDArray[np.uint8]  # the codeword of a node's finished left sibling
    left_lane: NDArray[np.int64]
    penalty: NDArray[np.float32]
    parent: NDArray[np.int64]  # by message bit and path
    decision: NDArray[np.uint8]
    fork_penalty: NDArray[np.float32]
    spare_lanes: NDArray[np.int64]


def new_paths(length: int, message_bits: int, list_size: int = LIST_SIZE) -> Paths:
    depths = length.bit_length()
    return Paths(
        np.zeros((list_size, 2 * length), np.float32),
        np.zeros((depths, list_size), np.int64),
        np.zeros((list_size, 2 * length), np.uint8),
        np.zeros((depths, list_size), np.int64),
        np.zeros(list_size, np.float32),
        np.zeros((message_bits, list_size), np.int64),
        np.zeros((message_bits, list_size), np.uint8),
        np.zeros(2 * list_size, np.float32),
        np.zeros(list_size, np.int64),
    )


@kernel
def encode(bits: NDArray[np.uint8], positions: NDArray[np.int64], coded: NDArray[np.uint8]) -> None:
    coded[:] = 0
    for index in range(bits.size):
        coded[positions[index]] = bits[index]
    width = 1
    while width < coded.size:
        for start in range(0, coded.size, 2 * width):
            for index in range(start, start + width):
                coded[index] ^= coded[index + width]
        width *= 2


@kernel
def decode(soft: NDArray[np.float32], positions: NDArray[np.int64], list_size: int, paths: Paths) -> int:
    """Run the list decoder on `soft` (positive for a 0) and return how many paths `take_best` can give."""
    length, top = soft.size, paths.soft_lane.shape[0] - 1
    for index in range(length):
        paths.soft[0, length + index] = soft[index]
    paths.soft_lane[:] = 0
    paths.penalty[0] = 0
    # Typed, since Numba would compile each callee once more for a literal.
    position = decided = int(np.int64(0))
    alive, depth = position + 1, top
    while decided < positions.size:
        # Go down to the next message bit, or only as far as a node that holds none.
        while depth > 0 and position + (1 << depth) > positions[decided]:
            depth -= 1
            _descend(paths, alive, depth, (position >> depth) & 1)
        is_message = position == positions[decided]
        if is_message:
            alive = _fork(paths, alive, list_size, decided)
        else:
            _charge_frozen(paths, alive, depth)
        next_position = position + (1 << depth)
        finished = depth
        while (position >> finished) & 1:
            finished += 1
        for path in range(alive):
            _keep_codeword(paths, path, depth, finished, paths.decision[decided, path] if is_message else np.uint8(0))
        decided += is_message
        position, depth = next_position, finished + 1
    return alive


@kernel
def take_best(paths: Paths, alive: int, bits: NDArray[np.uint8]) -> None:
    """Write the message of the likeliest path not yet taken."""
    path = 0
    for other in range(alive):
        if paths.penalty[other] < paths.penalty[path]:
            path = other
    paths.penalty[path] = 3e38
    for index in range(bits.size - 1, -1, -1):
        bits[index] = paths.decision[index, path]
        path = paths.parent[index, path]


@subkernel
def _descend(paths: Paths, alive: int, depth: int, is_right: int) -> None:
    width = 1 << depth
    for path in range(alive):
        above = paths.soft[paths.soft_lane[depth + 1, path]]
        first, second, child = above[2 * width :], above[3 * width :], paths.soft[path, width:]
        if is_right:
            left = paths.left_bits[paths.left_lane[depth, path], width:]
            for index in range(width):
                child[index] = second[index] + (-first[index] if left[index] else first[index])
        else:
            for index in range(width):
                least = min(abs(first[index]), abs(second[index]))
                child[index] = -least if (first[index] < 0) != (second[index] < 0) else least
        paths.soft_lane[depth, path] = path


@subkernel
def _charge_frozen(paths: Paths, alive: int, depth: int) -> None:
    for path in range(alive):
        soft = paths.soft[path, 1 << depth :]
        against = np.float32(0)
        for index in range(1 << depth):
            against -= min(soft[index], np.float32(0))
        paths.penalty[path] += against


@subkernel
def _fork(paths: Paths, alive: int, list_size: int, decided: int) -> int:
    """Try both values of a message bit on every path and keep the best."""
    forks = paths.fork_penalty
    for path in range(alive):
        forks[2 * path] = paths.penalty[path] - min(paths.soft[path, 1], np.float32(0))
        forks[2 * path + 1] = paths.penalty[path] + max(paths.soft[path, 1], np.float32(0))
    kept = min(2 * alive, list_size)
    for fork in range(2 * alive):
        rank = np.int32(0)
        for other in range(2 * alive):
            rank += np.int32((forks[other] < forks[fork]) | ((forks[other] == forks[fork]) & (other < fork)))
        if rank < kept:
            paths.penalty[rank] = forks[fork]
            paths.parent[decided, rank] = fork >> 1
            paths.decision[decided, rank] = fork & 1
    for lanes in (paths.soft_lane, paths.left_lane):
        for depth in range(lanes.shape[0]):
            for path in range(kept):
                paths.spare_lanes[path] = lanes[depth, paths.parent[decided, path]]
            for path in range(kept):
                lanes[depth, path] = paths.spare_lanes[path]
    return kept


@subkernel
def _keep_codeword(paths: Paths, path: int, depth: int, finished: int, bit: np.uint8) -> None:
    """Join a decided node with its left siblings, up to the node at depth `finished` that it completes."""
    end = 2 << finished
    codeword = paths.left_bits[path]
    codeword[end - (1 << depth) : end] = bit
    for level in range(depth, finished):
        width = 1 << level
        left = paths.left_bits[paths.left_lane[level, path], width:]
        right, joined = codeword[end - width :], codeword[end - 2 * width :]
        for index in range(width):
            joined[index] = left[index] ^ right[index]
    paths.left_lane[finished, path] = path
