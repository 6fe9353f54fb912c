"""On-off division multiple access (ODMA) with polar codes, after Ozates, Kazemi and Duman. It assumes no fading.

A message's first bits choose a pattern: 512 of the frame's 30,000 real channel uses. The other bits and a check are
polar-coded and sent there as BPSK, with no pilot. The channel uses are the I and Q of 15,000 symbols in one slot.
"""

import binascii
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from shofa.decoder import PolarCode
from shofa.schemes import SchemeSettings, SlottedScheme

CHANNEL_USES, CODED_BITS, CHECK_BITS = 30_000, 512, 16
# A pattern is tried if its energy stands this many standard deviations above the mean.
LEAST_SCORE = 2.5
# Decoding gives up after this many failures in a row, and after this many rounds.
MOST_FAILURES, MOST_ROUNDS = 12, 50


class OdmaSettings(SchemeSettings, frozen=True):
    payload_bits: int = Field(default=68, ge=16, le=256)
    pattern_bits: int = Field(default=13, ge=1, le=14)
    list_size: int = Field(default=32, ge=1, le=256)


@cache
def patterns_of(key: int, pattern_bits: int) -> NDArray[np.int32]:
    """A row of channel uses for each pattern."""
    rng = np.random.default_rng(key)
    return np.array([rng.choice(CHANNEL_USES, CODED_BITS, replace=False) for _ in range(2**pattern_bits)], np.int32)


class Odma(SlottedScheme):
    name = "odma"
    Settings = OdmaSettings
    slots, slot_symbols = 1, CHANNEL_USES // 2

    def __init__(self, air: OdmaSettings) -> None:
        super().__init__(air)
        self.patterns = patterns_of(air.key, air.pattern_bits)
        self.sent_bits = air.id_bits + air.payload_bits - air.pattern_bits + CHECK_BITS
        self.code = PolarCode(self.sent_bits, CODED_BITS)

    def transmit(self, frame: int, id: int, payload: int) -> list[tuple[int, NDArray[np.complex128]]]:
        pattern, signs = self.codeword_of(id << self.air.payload_bits | payload)
        uses = np.zeros(CHANNEL_USES)
        uses[self.patterns[pattern]] = signs
        return [(0, uses.view(np.complex128))]

    def receive(self, frame: int, symbols: NDArray[np.complex64]) -> Iterator[tuple[int, int]]:
        left, found = symbols.ravel().astype(np.complex128).view(np.float64), set()
        for _ in range(MOST_ROUNDS):
            before, failures = len(found), 0
            ranked, variances = self.survey(left)
            for pattern in ranked.tolist():
                uses = self.patterns[pattern]
                # Short lists are far quicker, and enough for most.
                message = self.read(pattern, left[uses] / variances[uses], 2)
                if message is None:
                    message = self.read(pattern, left[uses] / variances[uses], self.air.list_size)
                if message is not None and message not in found:
                    found.add(message)
                    left[uses] -= self.codeword_of(message)[1]
                    variances[uses] = np.maximum(variances[uses] - 1, variances.min())
                    failures = 0
                elif (failures := failures + 1) == MOST_FAILURES:
                    break
            if len(found) == before:
                break
        return (divmod(message, 1 << self.air.payload_bits) for message in found)

    def survey(self, left: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """The patterns that seem in use, strongest first, and the variance that a user meets in each use."""
        energies = (left**2).astype(np.float32)
        scores = (energies[self.patterns].mean(axis=1) - energies.mean()) / (energies.std() / CODED_BITS**0.5 + 1e-30)
        ranked = np.argsort(-scores)[: np.count_nonzero(scores > LEAST_SCORE)]
        # One in use scores about this much, so those above half of it are taken to be.
        expected = CODED_BITS**0.5 / (energies.std() + 1e-30)
        likely = ranked[scores[ranked] > max(expected / 2, 3.2)]
        users = np.bincount(self.patterns[likely].ravel(), minlength=CHANNEL_USES)
        noise = max(energies.mean() - users.mean(), 0.05 * energies.mean(), 1e-9)
        return ranked, noise + np.maximum(users - 1.0, 0)

    def read(self, pattern: int, soft: NDArray[np.float64], list_size: int) -> int | None:
        for bits in np.packbits(self.code.decode(soft, list_size), axis=1):
            rest, check = divmod(int.from_bytes(bits.tobytes()) >> -self.sent_bits % 8, 1 << CHECK_BITS)
            if check == check_of(message := rest << self.air.pattern_bits | pattern):
                return message
        return None

    def codeword_of(self, message: int) -> tuple[int, NDArray[np.float64]]:
        """Its pattern, and the signs that it sends there."""
        rest, pattern = divmod(message, 1 << self.air.pattern_bits)
        bits = [int(bit) for bit in f"{rest << CHECK_BITS | check_of(message):0{self.sent_bits}b}"]
        return pattern, 1.0 - 2.0 * self.code.encode(bits)


def check_of(message: int) -> int:
    return binascii.crc_hqx(message.to_bytes(40), 0xFFFF)
