"""The numeric variables and short texts of a MAT-file, found without loading them.

SciPy's reader loads a whole variable, however far it unpacks, and a damaged type code crashes the process. So the few
structures that matter are walked here.

    Version 4   each variable: type, rows, columns, is complex, name's length (int32 each), name, real, imaginary
    Version 5   128 bytes of header, then elements: type, size (uint32 each; uint16 if it fits in 4 bytes), body
                a matrix's body is elements too: flags, shape, name, then real and imaginary, or fields, or cells
                an element may be compressed with zlib, as those of `save -v7` are
"""

import contextlib
import itertools
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .... import InputError
from ..regions import Region
from .compression import ZLIB, unpacked

MAX_ELEMENTS = 10_000
_MAX_DEPTH = 4
_MAX_LABEL_BYTES = 65_536
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR = 1, 2, 4
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_MAX_WORD_LENGTH = 32
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
# MATLAB stores values in the smallest type that holds them, whatever their class.
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORED |= {16: "u1", 17: "u2", 18: "u4"}  # Unicode
_VERSION_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")

Values = tuple[Region, np.dtype]  # column after column


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    kind: str  # of its class, as NumPy names it
    is_complex: bool
    parts: Callable[[], list[Values]]  # the real, then the imaginary
    scalar: float | str = 0.0  # its value, if it is one real number or a short text

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def is_version_5(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI") and head[:4].isascii() and 0 not in head[:4]


def version_4_order(head: bytes) -> str | None:
    for machine, order in enumerate("<>"):
        kind, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", head[:20].ljust(20, b"\xff"))
        is_known = kind // 100 == 10 * machine and kind % 100 // 10 < len(_VERSION_4_TYPES) and kind % 10 < 3
        if is_known and is_complex < 2 and 1 < name_bytes < 256 and max(rows, columns) < 2**31:
            return order
    return None


def version_4_variables(file: Region) -> Iterator[Variable]:
    at = 0
    for _ in range(MAX_ELEMENTS):
        if not (order := version_4_order(head := file.read(at, 20))):
            return
        kind, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", head)
        dtype = np.dtype(order + _VERSION_4_TYPES[kind % 100 // 10])
        name, size = _text(file.read(at + 20, name_bytes)), rows * columns * dtype.itemsize
        at += 20 + name_bytes
        parts = [(file.part(at + part * size, size), dtype) for part in range(1 + is_complex)]
        if kind % 10 == 0:
            scalar = _scalar(parts[0]) if rows * columns == 1 else 0.0
            yield Variable(name, (rows, columns), "f8", bool(is_complex), parts.copy, scalar)
        elif kind % 10 == 1 and rows * columns <= _MAX_WORD_LENGTH:
            yield Variable(name, (), "u2", False, list, _word(parts[0]))
        at += size * len(parts)


class Version5:
    def __init__(self, file: Region) -> None:
        self._file, self._order = file, "<" if file.read(126, 2) == b"IM" else ">"
        self._count = 0

    def variables(self) -> Iterator[Variable]:
        for kind, body in self._elements(self._file.part(128)):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(unpacked(body, ZLIB)), (0, body))
            if kind == _MATRIX:
                yield from self._matrix(body, "", 0)

    def _elements(self, region: Region) -> Iterator[tuple[int, Region]]:
        at = 0
        while len(tag := region.read(at, 8)) == 8:
            self._count += 1
            if self._count > MAX_ELEMENTS * 5:
                raise InputError(f"{region.name} has more than the limit of {MAX_ELEMENTS:,} variables and fields")
            kind, size = struct.unpack(f"{self._order}II", tag)
            if kind >> 16:
                yield kind & 0xFFFF, region.part(at + 4, min(kind >> 16, 4))
                at += 8
            else:
                yield kind, region.part(at + 8, size)
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _matrix(self, body: Region, name: str, depth: int) -> Iterator[Variable]:
        elements = self._elements(body)
        labels = [element.read(0, _MAX_LABEL_BYTES) for _, element in itertools.islice(elements, 3)]
        if len(labels) < 3 or len(labels[0]) < 4 or len(labels[1]) > 128:
            return
        flags, shape, name = self._integers(labels[0])[0], self._integers(labels[1]), name or _text(labels[2])
        kind, count, is_complex = flags & 0xFF, math.prod(shape), bool(flags & _COMPLEX_FLAG)
        if kind == _CHAR and 0 < count <= _MAX_WORD_LENGTH:
            with contextlib.suppress(InputError):  # the samples are worth more than a damaged remark
                yield Variable(name, (), "u2", False, list, _word(self._parts(body, count, False)[0]))
        elif kind in _CLASSES and not flags & _LOGICAL_FLAG:
            scalar = _scalar(self._parts(body, count, False)[0]) if count == 1 else 0.0
            parts = partial(self._parts, body.fresh(), count, is_complex)
            yield Variable(name, shape, _CLASSES[kind], is_complex, parts, scalar)
        elif kind in (_CELL, _STRUCT) and depth < _MAX_DEPTH:
            names = (f"{{{n}}}" for n in itertools.count(1))
            if kind == _STRUCT:
                fields = self._field_names(elements)
                # An array of structs holds all fields of its first, then all of its second, and so on.
                places = [""] if count == 1 or not fields else (f"({n})" for n in itertools.count(1))
                names = (place + field for place in places for field in fields)
            for field, (_, element) in zip(names, elements, strict=False):
                yield from self._matrix(element, name + field, depth + 1)

    def _field_names(self, elements: Iterator[tuple[int, Region]]) -> list[str]:
        match [element.read(0, _MAX_LABEL_BYTES) for _, element in itertools.islice(elements, 2)]:
            case [width, names] if len(width) == 4 and (step := self._integers(width)[0]):
                return [f".{_text(names[at : at + step])}" for at in range(0, len(names), step)]
        return []

    def _parts(self, body: Region, count: int, is_complex: bool) -> list[Values]:
        parts = []
        for kind, element in itertools.islice(self._elements(body), 3, 4 + is_complex):
            if kind in _STORED:
                dtype = np.dtype(self._order + _STORED[kind])
                parts.append((element.part(0, count * dtype.itemsize), dtype))
        if len(parts) < 1 + is_complex:
            raise InputError(f"{body.name} is a damaged MAT-file, or was cut: a variable lacks its values")
        return parts

    def _integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{len(data) // 4}I", data)


def _scalar(values: Values) -> float:
    region, dtype = values
    data = region.read(0, dtype.itemsize)
    return float(np.frombuffer(data, dtype)[0]) if len(data) == dtype.itemsize else 0.0


def _word(values: Values) -> str:
    region, dtype = values
    data = region.read(0, _MAX_WORD_LENGTH * dtype.itemsize)
    codes = np.frombuffer(data, dtype, len(data) // dtype.itemsize).tolist()
    return "".join(chr(int(code)) for code in codes if 0 < code < 128)


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0][:63].decode("ascii", "replace")
