"""The polar code's successive-cancellation list decoder (Tal and Vardy), in the min-sum form.

The way through the code's tree is planned once. It passes over every frozen node in one step, and stops at *leaves*:
nodes of up to 16 coded bits and 4 message bits. A leaf is decoded whole, with its codewords in vector lanes.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ...lanes import (
    LANES,
    aligned_zeros,
    count_below,
    larger,
    load,
    signs_of,
    smaller,
    spread,
    store,
    total,
    which_below,
)
from ..core.kernel import kernel, subkernel
from ..core.record import Record

_LEFT, _RIGHT, _PAST_FROZEN, _JOIN, _LEAF = range(5)
_LEAF_BITS = 4
_DEPTHS = 16
_WORDS_A_VECTOR = 2 * LANES
_NEVER = np.float32(1e38)


class Paths(Record):
    """The plan, and the decoder's memory."""

    # By step: its kind, the node's depth and first position, and where that depth's and the next one's rows begin.
    steps: NDArray[np.int64]
    leaf_bits: NDArray[np.int64]
    leaf_words: NDArray[np.uint16]  # by leaf and message: the codeword, at its place in a word of 16 positions
    leaf_signs: NDArray[np.float32]  # by leaf, position and message: 1 for a 1 and -1 for a 0
    soft: NDArray[np.float32]  # by depth, a row for each path; the channel's row comes first
    # Two lists of paths that take turns. A path names its row at each depth, so that forking copies no soft values,
    # and then has its codeword so far.
    states: NDArray[np.uint16]
    state_vectors: NDArray[np.float32]  # the same memory, for copying
    penalty: NDArray[np.float32]
    fork_penalty: NDArray[np.float32]
    forks: NDArray[np.int32]  # by leaf and path: its parent, with the leaf's message in the lowest bits


def new_paths(length: int, positions: NDArray[np.int64], list_size: int) -> Paths:
    """For a code whose message `positions` come from a polarisation weight, and for lists up to this size."""
    carries = np.isin(np.arange(length), positions)
    top = length.bit_length() - 1
    sizes = [max(1 << depth, LANES) * (list_size if depth < top else 1) for depth in range(top + 1)]
    starts = [sum(sizes[depth + 1 :]) for depth in range(top + 1)] + [0]
    steps: list[tuple[int, ...]] = []
    leaves: list[NDArray[np.int64]] = []

    def visit(depth: int, first: int) -> None:
        width, half = 1 << depth, 1 << depth >> 1
        inputs = np.flatnonzero(carries[first : first + width])
        if width <= LANES and len(inputs) <= _LEAF_BITS:
            steps.append((_LEAF, depth, first, starts[depth], len(inputs)))
            messages = np.arange(LANES)[:, None] >> np.arange(len(inputs)) & 1
            rows = (inputs[:, None] & np.arange(LANES)) == np.arange(LANES)
            leaves.append(messages @ rows % 2)
            return
        child = (depth - 1, first, starts[depth - 1], starts[depth])
        if half >= LANES and inputs[0] >= half:
            steps.append((_PAST_FROZEN, *child))
        else:
            steps.append((_LEFT, *child))
            visit(depth - 1, first)
            steps.append((_RIGHT, *child))
        visit(depth - 1, first + half)
        if first + width < length:
            steps.append((_JOIN, *child))

    visit(top, 0)
    plan, codewords = np.array(steps), np.array(leaves)
    _, _, firsts, _, bits = plan[plan[:, 0] == _LEAF].T
    state_words = -(-(_DEPTHS + -(-length // LANES)) // _WORDS_A_VECTOR) * _WORDS_A_VECTOR
    states = aligned_zeros((2, list_size, state_words), np.uint16)
    return Paths(
        plan,
        bits.copy(),
        (codewords @ (1 << np.arange(LANES)) << firsts[:, None] % LANES).astype(np.uint16),
        (2 * codewords.transpose(0, 2, 1) - 1).astype(np.float32).ravel(),
        aligned_zeros((sum(sizes) + LANES,)),
        states,
        states.view(np.float32),
        np.zeros(list_size, np.float32),
        aligned_zeros(((list_size + 1) * LANES,)),
        np.zeros((len(leaves), list_size), np.int32),
    )


@kernel
def decode(soft: NDArray[np.float32], list_size: int, paths: Paths) -> int:
    """Run the list decoder on `soft` (positive for a 0) and return how many paths `take_best` can give."""
    rows, penalty = paths.soft, paths.penalty
    for index in range(soft.size):
        rows[index] = soft[index]
    for word in range(paths.states.shape[2]):
        paths.states[0, 0, word] = 0
    penalty[0] = 0
    leaf = int(np.int64(0))  # not a literal, or Numba compiles its callees twice
    alive = leaf + 1
    for step in paths.steps:
        kind, depth, first, start, above = step[0], step[1], step[2], step[3], step[4]
        states = paths.states[leaf & 1]
        if kind == _JOIN:
            _join(states, alive, depth, first)
        elif kind == _LEAF:
            alive = _fork(paths, alive, list_size, leaf, depth, first, start)
            leaf += 1
        else:
            _descend(rows, states, penalty, alive, kind, depth, first, start, above)
    return alive


@kernel
def take_best(paths: Paths, alive: int, bits: NDArray[np.uint8]) -> float:
    """Write the message of the likeliest path not yet taken. Returns the size of the soft values against it."""
    path, least = 0, paths.penalty[0]
    for other in range(alive):
        if paths.penalty[other] < least:
            path, least = other, paths.penalty[other]
    paths.penalty[path] = _NEVER
    end = bits.size
    for leaf in range(len(paths.forks) - 1, -1, -1):
        path = paths.forks[leaf, path]
        end -= paths.leaf_bits[leaf]
        for index in range(paths.leaf_bits[leaf]):
            bits[end + index] = path & 1
            path >>= 1
    return least


@subkernel
def _descend(
    rows: NDArray[np.float32],
    states: NDArray[np.uint16],
    penalty: NDArray[np.float32],
    alive: int,
    kind: int,
    depth: int,
    first: int,
    start: int,
    above: int,
) -> None:
    """The soft values of a node's child, which has this depth. Lanes beyond a narrow child's width go unused."""
    width, zero = 1 << depth, spread(0)
    stride, stride_above = max(width, LANES), max(2 * width, LANES)
    for path in range(alive):
        state = states[path]
        source, target = above + np.int64(state[depth + 1]) * stride_above, start + path * stride
        state[depth] = path
        if kind == _LEFT:
            for index in range(0, width, LANES):
                one, other = load(rows, source + index), load(rows, source + width + index)
                store(rows, target + index, larger(smaller(one, other), zero - larger(one, other)))
        elif kind == _RIGHT:
            for index in range(0, width, LANES):
                one, other = load(rows, source + index), load(rows, source + width + index)
                left_bits = state[np.uint64(_DEPTHS + (first + index >> 4))] >> (first & 15)
                store(rows, target + index, other + one * signs_of(np.uint16(left_bits)))
        else:
            against = zero
            for index in range(0, width, LANES):
                one, other = load(rows, source + index), load(rows, source + width + index)
                against += larger(smaller(zero - smaller(one, other), larger(one, other)), zero)
                store(rows, target + index, other + one)
            penalty[path] += total(against).real


@subkernel
def _join(states: NDArray[np.uint16], alive: int, depth: int, first: int) -> None:
    """Turn the codewords of two siblings of this depth into their parent's."""
    width, word = 1 << depth, np.uint64(_DEPTHS + (first >> 4))
    if width < LANES:
        left = (1 << width) - 1 << (first & 15)
        for path in range(alive):
            states[path, word] ^= states[path, word] >> width & left
        return
    words = np.uint64(width >> 4)
    for index in range(word, word + words):
        for path in range(alive):
            states[path, index] ^= states[path, index + words]


@subkernel
def _fork(paths: Paths, alive: int, list_size: int, leaf: int, depth: int, first: int, start: int) -> int:
    """Try all of a leaf's codewords on every path, and keep the best."""
    bits, costs, zero = paths.leaf_bits[leaf], paths.fork_penalty, spread(0)
    for path in range(alive):
        cost, soft = spread(paths.penalty[path]), paths.soft[start + path * LANES :]
        for index in range(1 << depth):
            cost += larger(load(paths.leaf_signs, (leaf * LANES + index) * LANES) * spread(soft[index]), zero)
        store(costs, path << bits, cost)  # the next path writes over the lanes that this leaf does not need
    count = alive << bits
    store(costs, count, spread(_NEVER))
    low, high = _cut(costs, count, list_size)
    forks, kept = paths.forks[leaf], 0
    for block in range(0, count, LANES):
        chosen = np.int64(which_below(load(costs, block), low))
        while chosen:
            forks[kept] = block + trailing_zeros(chosen)  # type: ignore
            kept, chosen = kept + 1, chosen & chosen - 1
    for fork in range(count if kept < min(count, list_size) else 0):
        if kept < list_size and low <= costs[fork] <= high:
            forks[kept] = fork
            kept += 1
    old, new, word = paths.states[leaf & 1], paths.states[~leaf & 1], np.uint64(_DEPTHS + (first >> 4))
    for path in range(kept):
        fork = np.uint64(forks[path])
        parent = fork >> np.uint64(bits)
        source, target = paths.state_vectors[leaf & 1, parent], paths.state_vectors[~leaf & 1, path]
        for index in range(0, source.size, LANES):
            store(target, index, load(source, index))
        new[path, word] = old[parent, word] | paths.leaf_words[leaf, fork ^ parent << np.uint64(bits)]
        paths.penalty[path] = costs[fork]
    return kept


@subkernel
def _cut(costs: NDArray[np.float32], count: int, list_size: int) -> tuple[np.float32, np.float32]:
    """By bisection: the list is the costs below the first number, filled up with ties that reach to the second."""
    if count <= list_size:
        return _NEVER, _NEVER
    low = high = costs[0]
    for fork in range(count):
        low, high = min(low, costs[fork]), max(high, costs[fork])
    while True:
        middle, below = (low + high) * np.float32(0.5), 0
        if middle <= low or middle >= high:
            return low, high
        for block in range(0, count, LANES):
            below += count_below(load(costs, block), middle)
        if below == list_size:
            return middle, middle
        low, high = (middle, high) if below < list_size else (low, middle)
