"""What other people's receivers return, checked."""

import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import InputError
from ..decoder.access.message import columns_of, to_words
from ..decoder.core.outcome import Outcome
from .base import Scheme


def outcome_of(answer: Any, scheme: Scheme[Any], frame: int, receiver: str) -> Outcome:
    """From (id, payload) pairs. Where phones carry a value in place of a payload, that is the second of each."""
    has_payload = hasattr(scheme.air, "payload_bits")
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
        if has_payload and not _is_below(second, 1 << scheme.payload_bits):
            raise InputError(
                f"{wanted} the payload {reprlib.repr(second)}, which is no whole number of {scheme.payload_bits} bits"
            )
        if not (second is None or isinstance(second, numbers.Number)):
            raise InputError(f"{wanted} the value {reprlib.repr(second)}, which is no number")
        ids.append(int(phone))
        seconds.append(int(second) if has_payload else second)  # type: ignore
    if has_payload:
        pairs = dict.fromkeys(zip(ids, seconds, strict=True))  # a receiver may find a phone in each replica
        ids, seconds = [phone for phone, _ in pairs], [payload for _, payload in pairs]
        return Outcome(columns_of(to_words(ids, seconds, scheme.payload_bits), scheme.payload_bits))
    return Outcome({"id": ids} | ({} if None in seconds else {"value": np.array(seconds) + 0.0}))


def _is_below(number: Any, limit: int) -> bool:
    return isinstance(number, int | np.integer) and not isinstance(number, bool) and 0 <= int(number) < limit
