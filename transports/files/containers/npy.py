"""IQ in NumPy's .npy files. The header is matched as text: nothing is evaluated or unpickled.

\\x93NUMPY, major and minor version, header length (uint16; uint32 from version 2), header, values
"""

import logging
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import InputError
from ...base import MAX_ANTENNAS
from ...formats import SampleFormat
from ..hints.names import Hints
from ..regions import Interleaving, Region, side_by_side
from .base import Contents, Item, Part, Request

log = logging.getLogger(__name__)

MAX_HEADER_BYTES = 10_000

_COMPLEX = {"c8": "cf32", "c16": "cf64"}
_PARTS = {"f4": "cf32", "f8": "cf64", "i1": "ci8", "u1": "cu8", "i2": "ci16", "u2": "cu16", "i4": "ci32", "u4": "cu32"}


def read_npy(item: Item, request: Request) -> Contents:
    """A complex vector or matrix, or a real array whose last axis is I and Q. A matrix's shorter axis is channels."""
    file, given_format = item.region, request.options.format
    header, values_at = _header(file)
    if re.search(r"""['"]\|?O[48]?['"]""", header):
        raise InputError(f"{file.name} holds pickled Python objects, which are never loaded; save a complex array")
    dtype = re.search(r"""['"]descr['"]: *['"]([<>|=]?)([a-zA-Z](\d{1,2}))['"]""", header)
    dimensions = re.search(r"""['"]shape['"]: *\(((?:\d{1,18}L?(?:, *|(?=\)))){0,8})\)""", header)
    if not dtype or not dimensions:
        raise InputError(f"{file.name} is not a plain array of numbers: its header is {header.strip()[:80]!r}")
    shape = tuple(int(size) for size in re.findall(r"\d+", dimensions[1]))
    axes = [size for size in shape if size != 1]
    is_fortran = bool(re.search(r"fortran_order['\"]: *True", header))
    is_pairs = len(shape) in (2, 3) and shape[-1] == 2 and not is_fortran
    if dtype[2] in _COMPLEX and len(axes) <= 2:
        name = _COMPLEX[dtype[2]]
    elif dtype[2] in _PARTS and (is_pairs or (len(axes) <= 1 and given_format)):
        name, axes = _PARTS[dtype[2]], axes[:-1]
    else:
        raise InputError(
            f"{file.name} is not IQ: it holds {dtype[2]} values of shape {shape}; "
            "save a complex vector or matrix, or I and Q as the last axis of a C-ordered array"
        )
    channels = channels_of(file.name, shape, axes)
    stated = math.prod(shape) * int(dtype[3])
    values = file.part(values_at, stated)
    if values.size < stated:
        log.warning("%s was cut: it states %d bytes of samples, but %d follow", file.name, stated, values.size)
    if file.is_sized and file.read(values_at + stated, 6) == b"\x93NUMPY":
        log.warning("%s holds further arrays after its first, which are left out; join them into one", file.name)
    hints = Hints(name + ("_be" if dtype[1] == ">" else ""))
    in_planes = channels > 1 and channels == axes[-1 if is_fortran else 0]

    def planes(picked: range, sample_format: SampleFormat) -> Iterator[NDArray[Any]]:
        size = stated // channels
        return side_by_side([values.part(channel * size, size) for channel in picked], Interleaving.of(sample_format))

    return Contents(hints, [Part(values)], channels, planes if in_planes else None)


def channels_of(name: str, shape: tuple[int, ...], axes: list[int]) -> int:
    """A matrix's shorter axis. `axes` leaves out those of length 1."""
    channels = min(axes) if len(axes) == 2 and all(axes) else 1
    if channels > 1 and (axes[0] == axes[1] or channels > MAX_ANTENNAS):
        raise InputError(
            f"{name} has the shape {shape}, which does not tell antennas from samples; "
            f"one axis must be the shorter, and at most {MAX_ANTENNAS} long"
        )
    return channels


def npy_scalar(file: Region) -> float:
    """The one real number that the file holds, or 0."""
    header, values_at = _header(file)
    match = re.search(r"'descr': '([<>][fiu][48])'.*'shape': \((1,)?\)", header)
    data = file.read(values_at, 8)
    return float(np.frombuffer(data, match[1])[0]) if match and len(data) == int(match[1][2]) else 0.0


def _header(file: Region) -> tuple[str, int]:
    version = file.read(6, 1)
    if version not in (b"\1", b"\2", b"\3"):
        raise InputError(f"{file.name} is a .npy file of an unknown version; versions 1 to 3 are read")
    length_bytes = 2 if version == b"\1" else 4
    length = int.from_bytes(file.read(8, length_bytes), "little")
    if length > MAX_HEADER_BYTES:
        raise InputError(f"{file.name} has a header of {length:,} bytes; the limit is {MAX_HEADER_BYTES:,}")
    return file.read(8 + length_bytes, length).decode("latin-1"), 8 + length_bytes + length
