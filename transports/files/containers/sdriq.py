"""SDRangel's recordings. All numbers are little-endian.

    rate (uint32), centre (uint64), time (uint64), bits (uint32), zero (uint32), CRC-32 of all that, samples

The time is in seconds, or from version 6.16.2 in milliseconds. Before 4.2.1 the header ended after the bits, and in the
first versions after the time. Samples of 24 bits are stored in 32.
"""

import logging
import struct
import zlib

from .... import InputError
from ..hints.names import Hints, time_of, usable_hz
from .base import Contents, Item, Part, Request, bare

log = logging.getLogger(__name__)

_HEADER = struct.Struct("<IQQIII")
_FORMATS = {16: "ci16", 24: "sc32q23"}


def is_sdriq(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, _, crc = _HEADER.unpack_from(head)
    return 0 < bits <= 64 and crc == zlib.crc32(head[: _HEADER.size - 4])


def read_sdriq(item: Item, request: Request) -> Contents:
    file = item.region
    if len(head := file.read(0, _HEADER.size)) < _HEADER.size:
        raise InputError(f"{file.name} is a damaged SDRangel file: it ends inside its header")
    rate_hz, center_hz, time, bits, zero, _ = _HEADER.unpack(head)
    start_time = time_of(time) or time_of(time / 1000)
    if bits in _FORMATS:
        header_bytes = 24 if zero else _HEADER.size
    elif is_sdriq(head):
        raise InputError(f"{file.name} is an SDRangel file of {bits} bits; only 16 and 24 are read")
    elif rate_hz and start_time and usable_hz(center_hz or 1):
        header_bytes = 20
    else:
        log.warning("%s lacks SDRangel's header, so it is read as bare samples", file.name)
        return bare(file)
    if header_bytes == _HEADER.size and not is_sdriq(head):
        log.warning("%s: the checksum of its header is wrong, so its rate and centre may be", file.name)
    hints = Hints(_FORMATS.get(bits, "ci16"), usable_hz(rate_hz), usable_hz(center_hz), start_time)
    return Contents(hints, [Part(file.part(header_bytes))])
