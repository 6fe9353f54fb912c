"""What other people's receivers return, checked."""

import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import InputError
from ..decoder.access.message import columns_of, to_words
from ..decoder.core.outcome import Outcome
from ..sim.settings import MAX_PAYLOAD_BYTES
from .base import Scheme


def has_payloads(scheme: Scheme[Any]) -> bool:
    """Or else its phones carry a value, or only their id."""
    return scheme.payload_bits is None or hasattr(scheme.air, "payload_bits")


def outcome_of(answer: Any, scheme: Scheme[Any], frame: int, receiver: str) -> Outcome:
    """From (id, payload) pairs. Where phones carry a value in place of a payload, that is the second of each."""
    bits = scheme.payload_bits
    has_payload = has_payloads(scheme)
    wanted = (
        f"{receiver} must return (id, {'payload' if has_payload else 'value'}) pairs, but for frame {frame} it gave"
    )
    if isinstance(answer, str | bytes | Mapping) or not isinstance(answer, Iterable) or getattr(answer, "ndim", 1) == 0:
        raise InputError(f"{wanted} {reprlib.repr(answer)}")
    ids, seconds = [], []
    for pair in answer:
        if not (isinstance(pair, tuple | list) or np.ndim(pair) == 1) or len(pair) != 2:
            raise InputError(f"{wanted} the item {reprlib.repr(pair)}")
        phone, second = pair
        if not _is_below(phone, scheme.id_count):
            raise InputError(
                f"{wanted} the id {reprlib.repr(phone)}, which is no whole number in 0..{scheme.id_count - 1}"
            )
        if bits is None:
            if not isinstance(second, bytes | bytearray) or len(second) > MAX_PAYLOAD_BYTES:
                raise InputError(f"{wanted} the payload {reprlib.repr(second)}, which is not up to 255 bytes")
        elif has_payload and not _is_below(second, 1 << bits):
            raise InputError(f"{wanted} the payload {reprlib.repr(second)}, which is no whole number of {bits} bits")
        elif not (second is None or isinstance(second, numbers.Number)):
            raise InputError(f"{wanted} the value {reprlib.repr(second)}, which is no number")
        ids.append(int(phone))
        seconds.append(second.hex() if bits is None else int(second) if has_payload else second)  # type: ignore
    if has_payload:
        pairs = dict.fromkeys(zip(ids, seconds, strict=True))  # a receiver may find a phone in each replica
        ids, seconds = [phone for phone, _ in pairs], [payload for _, payload in pairs]
        return Outcome(
            {"id": ids, "payload": seconds} if bits is None else columns_of(to_words(ids, seconds, bits), bits)
        )
    return Outcome({"id": ids} | ({} if None in seconds else {"value": np.array(seconds) + 0.0}))


def _is_below(number: Any, limit: int) -> bool:
    return isinstance(number, int | np.integer) and not isinstance(number, bool) and 0 <= int(number) < limit
