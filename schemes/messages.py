"""What the schemes share whose phones send an id and a payload."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..decoder.access.message import payloads_in_hex, to_words
from ..decoder.core.outcome import Peeled
from ..sim.model import Packet, Timing
from .base import FrameDecoder, Outcome, Phone


def words_of(packets: Sequence[Packet], payload_bits: int) -> NDArray[np.uint64]:
    return to_words([packet.id for packet in packets], [packet.payload for packet in packets], payload_bits)


def phones_of(words: NDArray[np.uint64], payload_bits: int) -> list[Phone]:
    pairs = zip(words[:, 0].tolist(), payloads_in_hex(words, payload_bits), strict=True)
    return [{"id": phone, "payload": payload} for phone, payload in pairs]


class _Peeler(Protocol):
    def start(self, frame: int) -> None: ...
    def push(self, samples: NDArray[Any], /) -> None: ...
    def found(self) -> NDArray[np.uint64]: ...
    def finish(self) -> Peeled: ...


class MessageDecoder(FrameDecoder):
    """A live peeling decoder's arrays, as the entries of a frame line."""

    def __init__(self, peeler: _Peeler, payload_bits: int, timing: Timing) -> None:
        self._peeler, self._payload_bits, self._timing = peeler, payload_bits, timing
        self._told = 0

    def start(self, frame: int) -> None:
        self._peeler.start(frame)
        self._told = 0

    def push(self, samples: NDArray[Any]) -> None:
        self._peeler.push(samples)

    def new_phones(self) -> list[Phone]:
        words = self._peeler.found()[self._told :]
        self._told += len(words)
        return phones_of(words, self._payload_bits)

    def finish(self) -> Outcome:
        peeled = self._peeler.finish()
        return Outcome(phones=self._entries(peeled), slot_states=peeled.slot_states, replicas=peeled.slots)

    def _entries(self, peeled: Peeled) -> Iterator[Phone]:
        times_ms = np.round(1e3 * (self._timing.lead_s + peeled.found_after * self._timing.slot_s), 3)
        payloads = payloads_in_hex(peeled.words, self._payload_bits)
        columns = (peeled.words[:, 0].tolist(), payloads, peeled.found_in.tolist(), times_ms.tolist())
        phones = [
            {"id": phone, "payload": payload, "slot": slot, "decoded_ms": time_ms}
            for phone, payload, slot, time_ms in zip(*columns, strict=True)
        ]
        if peeled.snr_db is not None:
            for phone, snr_db in zip(phones, np.round(peeled.snr_db, 1).tolist(), strict=True):
                phone["snr_db"] = snr_db
        yield from phones
