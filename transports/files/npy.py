"""IQ in NumPy's .npy files. The header is matched as text: nothing is evaluated or unpickled.

\\x93NUMPY, major and minor version, header length (uint16; uint32 from version 2), header, values
"""

import logging
import math
import re

from ... import InputError
from .names import Hints
from .regions import Region

log = logging.getLogger(__name__)

MAX_HEADER_BYTES = 10_000

_COMPLEX = {"c8": "cf32", "c16": "cf64"}
_PARTS = {"f4": "cf32", "f8": "cf64", "i1": "ci8", "u1": "cu8", "i2": "ci16", "u2": "cu16", "i4": "ci32", "u4": "cu32"}


def read_npy(file: Region, given_format: str | None) -> tuple[Hints, list[Region]]:
    """The format and bytes of a complex vector, or of a real array with a column each for I and Q."""
    header, values_at = _header(file)
    if re.search(r"""['"]\|?O[48]?['"]""", header):
        raise InputError(f"{file.name} holds pickled Python objects, which are never loaded; save a complex array")
    dtype = re.search(r"""['"]descr['"]: *['"]([<>|=]?)([a-zA-Z](\d{1,2}))['"]""", header)
    dimensions = re.search(r"""['"]shape['"]: *\(((?:\d{1,18}L?(?:, *|(?=\)))){0,8})\)""", header)
    if not dtype or not dimensions:
        raise InputError(f"{file.name} is not a plain array of numbers: its header is {header.strip()[:80]!r}")
    shape = tuple(int(size) for size in re.findall(r"\d+", dimensions[1]))
    is_vector = sum(size != 1 for size in shape) <= 1
    is_pairs = len(shape) == 2 and shape[1] == 2 and not re.search(r"fortran_order['\"]: *True", header)
    if dtype[2] in _COMPLEX and is_vector:
        name = _COMPLEX[dtype[2]]
    elif dtype[2] in _PARTS and (is_pairs or (is_vector and given_format)):
        name = _PARTS[dtype[2]]
    else:
        raise InputError(
            f"{file.name} is not IQ: it holds {dtype[2]} values of shape {shape}; "
            "save a complex vector, or I and Q as the two columns of a C-ordered array"
        )
    stated = math.prod(shape) * int(dtype[3])
    values = file.part(values_at, stated)
    if values.size < stated:
        log.warning("%s was cut: it states %d bytes of samples, but %d follow", file.name, stated, values.size)
    return Hints(name + ("_be" if dtype[1] == ">" else "")), [values]


def _header(file: Region) -> tuple[str, int]:
    version = file.read(6, 1)
    if version not in (b"\1", b"\2", b"\3"):
        raise InputError(f"{file.name} is a .npy file of an unknown version; versions 1 to 3 are read")
    length_bytes = 2 if version == b"\1" else 4
    length = int.from_bytes(file.read(8, length_bytes), "little")
    if length > MAX_HEADER_BYTES:
        raise InputError(f"{file.name} has a header of {length:,} bytes; the limit is {MAX_HEADER_BYTES:,}")
    return file.read(8 + length_bytes, length).decode("latin-1"), 8 + length_bytes + length
