"""The `coded` burst on plain arrays, for other people's receivers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ...decoder.access.burst import build_bursts, check_of
from ...decoder.access.message import message_digest, to_words
from ...decoder.codes.channel_codes import ConvolutionalCode, PolarCode, check_bits
from ...decoder.codes.lengths import CHECK_BITS
from ...decoder.core.checks import check_values, check_whole
from .scheme import format_of
from .settings import CodedAir

_LAST_FRAME = 2**48 - 1


class CodedBursts:
    """What a receiver of `coded` needs, made from a scenario's `air`.

    >>> from shofa.scenarios import load
    >>> bursts = CodedBursts(load("cell").air)
    >>> sent = bursts.send(12, 0x12345678, 0xC0FFEE)
    >>> list(sent), hex(bursts.verify(12, bursts.code.decode(bursts.demodulate(sent[50], pilot=1))[0])[1])
    ([50, 100, 115], '0xc0ffee')
    """

    def __init__(self, air: Any) -> None:
        if not isinstance(air, CodedAir):
            raise InputError(
                f'CodedBursts takes the `air` of a scenario whose scheme is "coded", got {type(air).__name__}'
            )
        self._form = form = format_of(air)
        self._bits = form.id_bits + form.payload_bits + CHECK_BITS
        self._code = PolarCode(self._bits, form.coded_bits) if air.code == "polar" else ConvolutionalCode(self._bits)

    @property
    def code(self) -> ConvolutionalCode | PolarCode:
        return self._code

    @property
    def pilots(self) -> NDArray[np.complex64]:
        """A row for each of the orthogonal pilots, with one of which a burst begins."""
        parts = self._form.pilot_symbols[..., : self._form.pilots]
        return (parts[:, 0] + 1j * parts[:, 1]).astype(np.complex64)

    def send(self, frame: int, id: int, payload: int) -> dict[int, NDArray[np.complex64]]:
        """A message's bursts by slot, without the slot's guard symbols."""
        form, frame = self._form, check_whole("frame", frame, 0, _LAST_FRAME)
        id, payload = (
            check_whole("id", id, 0, 2**form.id_bits - 1),
            check_whole("payload", payload, 0, 2**form.payload_bits - 1),
        )
        _, slots, symbols = build_bursts(form, frame, to_words([id], [payload], form.payload_bits))
        return dict(zip(slots.tolist(), symbols, strict=True))

    def demodulate(self, symbols: ArrayLike, pilot: int) -> NDArray[np.float64]:
        """The soft values for `code.decode`, from a burst's symbols with its gain's phase taken out."""
        form = self._form
        data = check_values(symbols, form.symbols, np.complex128, "symbols")[form.pilots :]
        soft = (
            np.stack([np.real(data), np.imag(data)]) * form.scrambler[check_whole("pilot", pilot, 0, form.pilots - 1)]
        )
        return np.bincount(form.coded_bit_at.ravel(), soft.ravel(), form.coded_bits).astype(np.float64)

    def verify(self, frame: int, bits: ArrayLike) -> tuple[int, int] | None:
        """The id and payload in decoded bits, if their check holds. One wrong message in 65,536 passes."""
        form, frame = self._form, check_whole("frame", frame, 0, _LAST_FRAME)
        number = int.from_bytes(np.packbits(check_bits(bits, self._bits)).tobytes()) >> -self._bits % 8
        message, check = divmod(number, 1 << CHECK_BITS)
        id, payload = divmod(message, 1 << form.payload_bits)
        digest = message_digest(form.key, frame, to_words([id], [payload], form.payload_bits)[0])
        return (id, payload) if check == check_of(np.uint64(digest)) else None
