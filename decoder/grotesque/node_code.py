"""The tests of one GROTESQUE node: does it hold exactly one defective item, and which (Cai 5.4 and 5.8.1)?

An item has a word of bits and joins the node's tests where its word has a one. The multiplicity part comes first:

    without flips   | half ones, distinct for each item | the item in binary (published design only) |
    with flips      | random bits, fresh for each node  | Golay words of the item, scrambled, repeated |
"""

import math
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc

from ...jit import compiled
from ..core.hashing import absorb, draw

_GOLAY_BITS, _GOLAY_TESTS = 12, 24
_FALSE_MATCH_RATE = 1e-6
# Words of 66 bits tell 2^62 items apart.
_CHOOSE = np.array([[math.comb(total, ones) for ones in range(34)] for total in range(67)], np.int64)


def _golay_words() -> NDArray[np.int64]:
    """The extended Golay code: multiples of its generator polynomial, then a parity bit."""
    words = np.zeros(1, np.int64)
    for shift in range(_GOLAY_BITS):
        words = np.concatenate([words, words ^ (0xC75 << shift | 1 << 23)])
    return words


_GOLAY = _golay_words()


class Members(NamedTuple):
    """For each time that an item joins a node: its position among those given, the node, and what that calls it."""

    owners: NDArray[np.int64]
    nodes: NDArray[np.int64]
    items: NDArray[np.int64]


@dataclass(frozen=True)
class ExactCode:
    """For outcomes that are never flipped. Two different words of equal weight always light more than half."""

    items: int
    multiplicity_tests: int
    localisation_tests: int
    miss_rate: float = 0.0

    @property
    def tests(self) -> int:
        return self.multiplicity_tests + self.localisation_tests

    def light(self, outcomes: NDArray[np.uint8], lines: NDArray[np.int64], members: Members, key: int) -> None:
        """Turn on the tests that each item joins at its node, in the line of `outcomes` that `lines` gives it."""
        _light_exact(outcomes, lines, members.items, self.multiplicity_tests, _CHOOSE)

    def read(self, outcomes: NDArray[np.uint8], key: int) -> NDArray[np.int64]:
        """Each node's lone item, or -1."""
        items = _read_exact(outcomes, self.multiplicity_tests, _CHOOSE)
        return np.where(items < self.items, items, -1)


@dataclass(frozen=True)
class NoisyCode:
    """For flipped outcomes. A node is read if its multiplicity tests show between `fewest` and `most` positives,
    and the item is kept if its own word differs from those tests in at most `flips` places."""

    items: int
    multiplicity_tests: int
    blocks: int
    repeats: int
    fewest: int
    most: int
    flips: int
    miss_rate: float

    @property
    def tests(self) -> int:
        return self.multiplicity_tests + self.blocks * self.repeats * _GOLAY_TESTS

    @property
    def _shape(self) -> tuple[int, int, int, int]:
        return self.multiplicity_tests, self.blocks, self.repeats, math.ceil(_bits(self.items) / self.blocks)

    def light(self, outcomes: NDArray[np.uint8], lines: NDArray[np.int64], members: Members, key: int) -> None:
        _light_noisy(outcomes, lines, members.nodes, members.items, np.uint64(key), self._shape, _GOLAY)

    def read(self, outcomes: NDArray[np.uint8], key: int) -> NDArray[np.int64]:
        items = _read_noisy(outcomes, np.uint64(key), self._shape, (self.fewest, self.most, self.flips), _GOLAY)
        return np.where(items < self.items, items, -1)


def node_code(items: int, flip_probability: float, miss_rate: float, published: bool) -> ExactCode | NoisyCode:
    """The shortest code that names a lone one of `items` in all but `miss_rate` of cases.

    >>> node_code(100_000, 0.0, 0.0, published=True).tests
    37
    """
    q = flip_probability
    if q == 0:
        tests = next(tests for tests in count(2, 2) if math.comb(tests, tests // 2) >= items)
        return ExactCode(items, tests, _bits(items) if published else 0)
    blocks = math.ceil(_bits(items) / _GOLAY_BITS)
    repeats = next(repeats for repeats in count(1) if blocks * _golay_error(repeats, q) <= 0.8 * miss_rate)
    if published:
        # Lemma 8 gives the length and Equation 5.1 the thresholds.
        tests = math.ceil(32 * math.log(2 / miss_rate) / (1 - 2 * q) ** 2)
        fewest, most = math.ceil((1 / 4 + q / 2) * tests), math.ceil((5 / 8 - q / 4) * tests) - 1
        return NoisyCode(items, tests, blocks, repeats, fewest, most, tests, miss_rate)
    tests = flips = 0
    while bdtr(flips, tests, 0.5) > _FALSE_MATCH_RATE:
        tests += 1
        while bdtrc(flips, tests, q) > 0.2 * miss_rate:
            flips += 1
    return NoisyCode(items, tests, blocks, repeats, flips + 1, tests, flips, miss_rate)


def _bits(items: int) -> int:
    return max(1, (items - 1).bit_length())


def _golay_error(repeats: int, q: float) -> float:
    """A bound on the chance that the nearest codeword is the wrong one."""
    neighbours = {8: 759, 12: 2576, 16: 759, 24: 1}
    union = sum(
        many * bdtrc(distance * repeats // 2 - 1, distance * repeats, q) for distance, many in neighbours.items()
    )
    return min(union, bdtrc(4 * repeats - 1, _GOLAY_TESTS * repeats, q))


@compiled(nogil=True)
def _light_exact(
    outcomes: NDArray[np.uint8],
    lines: NDArray[np.int64],
    items: NDArray[np.int64],
    tests: int,
    choose: NDArray[np.int64],
) -> None:
    for member in range(len(lines)):
        node, rank, ones = outcomes[lines[member]], items[member], tests // 2
        for test in range(tests - 1, -1, -1):
            if rank >= choose[test, ones]:
                rank -= choose[test, ones]
                ones -= 1
                node[test] = 1
        for bit in range(len(node) - tests):
            node[tests + bit] |= (items[member] >> bit) & 1


@compiled(nogil=True)
def _read_exact(outcomes: NDArray[np.uint8], tests: int, choose: NDArray[np.int64]) -> NDArray[np.int64]:
    items = np.empty(len(outcomes), np.int64)
    for number in range(len(outcomes)):
        node, rank, ones, binary = outcomes[number], 0, 0, 0
        for test in range(tests):
            ones += np.int64(node[test])
            rank += choose[test, min(ones, tests // 2)] * node[test]
        for bit in range(len(node) - tests):
            binary |= np.int64(node[tests + bit]) << bit
        alone = ones == tests // 2 and (len(node) == tests or binary == rank)
        items[number] = rank if alone else -1
    return items


@compiled(nogil=True)
def _random_bit(digest: np.uint64, test: int) -> int:
    return int(draw(digest, test) >> np.uint64(63))


@compiled(nogil=True)
def _light_noisy(
    outcomes: NDArray[np.uint8],
    lines: NDArray[np.int64],
    nodes: NDArray[np.int64],
    items: NDArray[np.int64],
    key: np.uint64,
    shape: tuple[int, int, int, int],
    golay: NDArray[np.int64],
) -> None:
    tests, blocks, repeats, block_bits = shape
    for member in range(len(nodes)):
        node, node_key = outcomes[lines[member]], absorb(key, nodes[member])
        digest = absorb(node_key, items[member])
        for test in range(tests):
            node[test] |= _random_bit(digest, test)
        for copy in range(blocks * repeats):
            message = (items[member] >> (copy // repeats * block_bits)) & ((1 << block_bits) - 1)
            word = golay[message] ^ np.int64(draw(node_key, copy) >> np.uint64(64 - _GOLAY_TESTS))
            for bit in range(_GOLAY_TESTS):
                node[tests + copy * _GOLAY_TESTS + bit] |= (word >> bit) & 1


@compiled(nogil=True)
def _ones(word: int) -> int:
    """The 1 bits among a word's lowest 24, summed by pairs, nibbles and bytes."""
    word -= (word >> 1) & 0x555555
    word = (word & 0x333333) + ((word >> 2) & 0x333333)
    word = (word + (word >> 4)) & 0x0F0F0F
    return (word + (word >> 8) + (word >> 16)) & 0x1F


@compiled(nogil=True)
def _nearest(copies: NDArray[np.int64], codewords: NDArray[np.int64]) -> int:
    best, best_distance = 0, 1 << 62
    for message in range(len(codewords)):
        distance = 0
        for copy in copies:
            distance += _ones(copy ^ codewords[message])
        if distance < best_distance:
            best, best_distance = message, distance
    return best


@compiled(nogil=True)
def _read_noisy(
    outcomes: NDArray[np.uint8],
    key: np.uint64,
    shape: tuple[int, int, int, int],
    rule: tuple[int, int, int],
    golay: NDArray[np.int64],
) -> NDArray[np.int64]:
    tests, blocks, repeats, block_bits = shape
    fewest, most, flips = rule
    items = np.empty(len(outcomes), np.int64)
    copies = np.empty(repeats, np.int64)
    for number in range(len(outcomes)):
        node, node_key = outcomes[number], absorb(key, number)
        items[number] = -1
        item = positives = differences = 0
        for test in range(tests):
            positives += np.int64(node[test])
        if not fewest <= positives <= most:
            continue
        for block in range(blocks):
            for repeat in range(repeats):
                copy = block * repeats + repeat
                copies[repeat] = draw(node_key, copy) >> np.uint64(64 - _GOLAY_TESTS)
                for bit in range(_GOLAY_TESTS):
                    copies[repeat] ^= np.int64(node[tests + copy * _GOLAY_TESTS + bit]) << bit
            item |= _nearest(copies, golay[: 1 << block_bits]) << (block * block_bits)
        digest = absorb(node_key, item)
        for test in range(tests):
            differences += node[test] != _random_bit(digest, test)
        if differences <= flips:
            items[number] = item
    return items
