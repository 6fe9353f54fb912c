"""The two channel codes on plain arrays, for other people's receivers and schemes."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import check_values, check_whole
from . import convolutional, list_viterbi, polar, polar_list
from .lengths import MAX_POLAR_BITS, convolutional_bits

_MAX_LIST_SIZE = 1024


class _Code(ABC):
    def __init__(self, message_bits: int, length: int) -> None:
        self._message_bits, self._length = message_bits, length

    @property
    def length(self) -> int:
        """The bits in a codeword."""
        return self._length

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """The codeword of a message, both as 0s and 1s."""
        coded = np.empty(self._length, np.uint8)
        self._encode(check_bits(bits, self._message_bits), coded)
        return coded

    def decode(self, soft: ArrayLike, list_size: int = 1) -> NDArray[np.uint8]:
        """The likeliest messages, a row each and the best first.

        `soft` has a number for each coded bit: its log-likelihood ratio, positive for a 0, at any common scale.
        """
        values = check_values(soft, self._length, np.float64, "soft")
        list_size = min(check_whole("list_size", list_size, 1, _MAX_LIST_SIZE), 1 << min(self._message_bits, 30))
        messages = np.empty((list_size, self._message_bits), np.uint8)
        self._decode((values / (np.abs(values).max() or 1)).astype(np.float32), messages)
        return messages

    @abstractmethod
    def _encode(self, bits: NDArray[np.uint8], coded: NDArray[np.uint8]) -> None: ...

    @abstractmethod
    def _decode(self, soft: NDArray[np.float32], messages: NDArray[np.uint8]) -> None: ...


class ConvolutionalCode(_Code):
    """The K = 7, rate-1/3 code (133, 171, 165 octal), closed by 6 zeros, with a list Viterbi decoder.

    >>> code = ConvolutionalCode(4)
    >>> code.length, code.decode(1.0 - 2.0 * code.encode([1, 0, 1, 1])).tolist()
    (30, [[1, 0, 1, 1]])
    """

    def __init__(self, message_bits: int) -> None:
        message_bits = check_whole("message_bits", message_bits, 1, convolutional.MAX_MESSAGE_BITS)
        super().__init__(message_bits, convolutional_bits(message_bits))

    def _encode(self, bits: NDArray[np.uint8], coded: NDArray[np.uint8]) -> None:
        convolutional.encode(bits, coded)

    def _decode(self, soft: NDArray[np.float32], messages: NDArray[np.uint8]) -> None:
        quantised, paths = np.empty(len(soft), np.int16), list_viterbi.new_trellis(self._message_bits, len(messages))
        convolutional.quantise(soft, quantised)
        for rank, bits in enumerate(messages):
            list_viterbi.decode_next(quantised, paths, rank, bits)


class PolarCode(_Code):
    """A polar code built by polarisation weight, with a successive-cancellation list decoder.

    >>> code = PolarCode(4, 16)
    >>> code.decode(1.0 - 2.0 * code.encode([1, 0, 1, 1]), list_size=2)[0].tolist()
    [1, 0, 1, 1]
    """

    def __init__(self, message_bits: int, length: int) -> None:
        length = check_whole("length", length, 2, MAX_POLAR_BITS)
        if length.bit_count() != 1:
            raise InputError(f"length must be a power of two, got {length}")
        super().__init__(check_whole("message_bits", message_bits, 1, length), length)
        self._positions = polar.message_positions(length, self._message_bits)

    def _encode(self, bits: NDArray[np.uint8], coded: NDArray[np.uint8]) -> None:
        polar.encode(bits, self._positions, coded)

    def _decode(self, soft: NDArray[np.float32], messages: NDArray[np.uint8]) -> None:
        paths = polar_list.new_paths(self._length, self._positions, len(messages))
        alive = polar_list.decode(soft, len(messages), paths)
        for bits in messages:
            polar_list.take_best(paths, alive, bits)


def check_bits(bits: ArrayLike, count: int) -> NDArray[np.uint8]:
    values = check_values(bits, count, np.float64, "bits")
    if (others := values[(values != 0) & (values != 1)]).size:
        raise InputError(f"bits must be 0 or 1, got {others[0]:g}")
    return values.astype(np.uint8)
