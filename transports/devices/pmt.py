"""The header that GNU Radio's ZeroMQ blocks put before their samples when `pass_tags` is on.

    f0 5f, version 1, index of the first sample (uint64), number of tags (uint64)
    each tag: its sample's index (uint64), then key, value and source, each a serialized PMT

Those integers are little-endian; numbers inside a PMT are big-endian. No length is given, so every PMT is walked.
"""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import InputError

MAX_DEPTH = 32
MAX_VALUES = 100_000

MAGIC = b"\xf0\x5f"
_VERSION = 1
_HEADER = struct.Struct("<2sBQQ")
_TRUE, _FALSE, _SYMBOL, _DOUBLE, _NIL, _UNIFORM_VECTOR = 0x00, 0x01, 0x02, 0x04, 0x06, 0x0A
_PAIRS = (0x07, 0x09)  # a dictionary is a chain of pairs
_SEQUENCES = (0x08, 0x0C)
_NUMBERS = {0x03: ">i", _DOUBLE: ">d", 0x0B: ">Q", 0x0D: ">q"}
_OPAQUE_BYTES = {_NIL: 0, 0x05: 16}  # the second is a complex number
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_SINGLE_PRECISION = (8, 10)  # f32 and c32


@dataclass(frozen=True)
class TagHeader:
    index: int  # of the message's first sample in the sender's stream
    numbers: dict[str, float]  # the tags whose value is one real number
    size_bytes: int


def parse_header(message: bytes | memoryview) -> TagHeader:
    """Raises InputError with what is wrong, as a phrase."""
    walker = _Walker(memoryview(message))
    magic, version, index, tag_count = _HEADER.unpack(walker.take(_HEADER.size))
    if magic != MAGIC:
        raise InputError("it has no tag header")
    if version != _VERSION:
        raise InputError(f"its tag header has the unknown version {version}")
    numbers = {}
    for _ in range(tag_count):
        walker.take(8)
        key, value, _source = walker.value(), walker.value(), walker.value()
        if isinstance(key, str) and isinstance(value, float):
            numbers[key] = value
    return TagHeader(index, numbers, walker.at)


def parse_dictionaries(data: bytes) -> dict[str, Any]:
    """The entries of the dictionaries that follow one another in `data`. Raises InputError with a phrase."""
    walker, entries = _Walker(memoryview(data)), {}
    while walker.at < len(data):
        entries |= walker.dictionary()
    return entries


def build_header(index: int, numbers: dict[str, float]) -> bytes:
    """A header with the given tags on the message's first sample.

    >>> build_header(1, {"rx_rate": 1e6})[19:].hex()
    '010000000000000002000772785f7261746504412e84800000000001'
    """
    tags = [
        struct.pack("<Q", index)
        + struct.pack(f">BH{len(key)}sBdB", _SYMBOL, len(key), key.encode(), _DOUBLE, value, _FALSE)
        for key, value in numbers.items()
    ]
    return _HEADER.pack(MAGIC, _VERSION, index, len(tags)) + b"".join(tags)


class _Walker:
    def __init__(self, data: memoryview) -> None:
        self._data = data
        self._values = 0
        self.at = 0

    def take(self, size: int) -> memoryview:
        if self.at + size > len(self._data):
            raise InputError("it ends inside its tag header")
        self.at += size
        return self._data[self.at - size : self.at]

    def dictionary(self) -> dict[str, Any]:
        entries = {}
        while (kind := self._kind()) != _NIL:
            if kind not in _PAIRS or self._kind() not in _PAIRS:
                raise InputError("it is not a dictionary")
            key = str(self.value())
            entries[key] = self.value()
        return entries

    def value(self, depth: int = 1) -> Any:
        """Pass over one PMT, and return it if it is a symbol, a truth value, a real number or a sequence."""
        if depth > MAX_DEPTH:
            raise InputError(f"a tag is nested deeper than the limit of {MAX_DEPTH} levels")
        kind = self._kind()
        if kind not in _PAIRS:
            return self._body(kind, depth)
        while kind in _PAIRS:  # a long list is not a deep one
            self.value(depth + 1)
            kind = self._kind()
        self._body(kind, depth)
        return None

    def _kind(self) -> int:
        self._values += 1
        if self._values > MAX_VALUES:
            raise InputError(f"its tags hold more than the limit of {MAX_VALUES:,} values")
        return self.take(1)[0]

    def _number(self, layout: str) -> int:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))[0]

    def _holds_widened_floats(self, size: int) -> bool:
        """GNU Radio 3.8 writes floats as doubles. Read as doubles, floats and the next PMT's type fit no float."""
        if self.at + size > len(self._data):
            return False
        doubles = np.frombuffer(self._data[self.at : self.at + size], ">f8")
        with np.errstate(all="ignore"):
            return doubles.astype(np.float32).astype(">f8").tobytes() == doubles.tobytes()

    def _body(self, kind: int, depth: int) -> Any:
        if kind in (_TRUE, _FALSE):
            return kind == _TRUE
        if kind == _SYMBOL:
            return bytes(self.take(self._number(">H"))).decode(errors="replace")
        if kind in _NUMBERS:
            return float(self._number(_NUMBERS[kind]))
        if kind in _OPAQUE_BYTES:
            self.take(_OPAQUE_BYTES[kind])
        elif kind in _SEQUENCES:
            return [self.value(depth + 1) for _ in range(self._number(">I"))]
        elif kind == _UNIFORM_VECTOR:
            element, count, padding = self._number("B"), self._number(">I"), self._number("B")
            if element >= len(_ELEMENT_BYTES):
                raise InputError(f"a tag holds a vector of the unknown type {element}")
            self.take(padding)
            size = count * _ELEMENT_BYTES[element]
            self.take(2 * size if element in _SINGLE_PRECISION and self._holds_widened_floats(2 * size) else size)
        else:
            raise InputError(f"a tag has the unknown PMT type {kind}")
        return None
