"""Every container that we read, and the way from a file to the samples inside it."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from .... import InputError
from ...base import Block
from ...devices.kraken_frames import MARK as KRAKEN_MARK
from ..samples import read_samples
from .archives import open_tar, open_zip
from .base import Contents, Item, Request, bare
from .compression import BZIP2, GZIP, XZ, read_compressed
from .gnuradio_meta import DETACHED, detached_headers, is_meta, read_meta
from .iqf import read_iqf
from .mat_variables import is_version_5
from .matlab import read_mat
from .members import read_archive
from .npy import read_npy
from .sdriq import is_sdriq, read_sdriq
from .unread import refuse_text, refuse_unread
from .wav import read_wav

log = logging.getLogger(__name__)

MAX_NESTING = 4
_HEAD_BYTES = 65_536
_WHERE_THEY_APPLY = {
    "variable": "picks an array of a MAT-file or an .npz file",
    "recording": "picks a file of an archive",
    "series": "is for a KrakenSDR's .iqf files",
    "skip": "is for bare samples",
    "channels": "is for samples that do not state their channels",
}


@dataclass(frozen=True)
class Container:
    name: str
    suffixes: tuple[str, ...]
    begins: Callable[[bytes], object]
    read: Callable[[Item, Request], Contents | Item | Iterator[Block]]
    holds_files: bool = False
    by_name: bool = False  # some of its versions have no mark, so its reader is tried on the name alone


def _mark(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


_read_tar, _read_zip = partial(read_archive, open_tar), partial(read_archive, open_zip)
CONTAINERS = (
    Container("WAV", (".wav",), _mark(rb"(RIFF|RF64|BW64).{4}WAVE"), read_wav),
    Container("NumPy", (".npy",), _mark(rb"\x93NUMPY"), read_npy),
    Container("MATLAB", (".mat",), is_version_5, read_mat, by_name=True),
    Container("SDRangel", (".sdriq",), is_sdriq, read_sdriq, by_name=True),
    Container("KrakenSDR", (".iqf",), _mark(re.escape(KRAKEN_MARK)), read_iqf, by_name=True),
    Container("GNU Radio metadata", (DETACHED,), is_meta, read_meta),
    Container("gzip", GZIP.suffixes, _mark(rb"\x1f\x8b\x08[\x00-\x1f]"), partial(read_compressed, GZIP), True),
    Container("xz", XZ.suffixes, _mark(rb"\xfd7zXZ\x00"), partial(read_compressed, XZ), True),
    Container("bzip2", BZIP2.suffixes, _mark(rb"BZh\d(1AY&SY|\x17rE8P)"), partial(read_compressed, BZIP2), True),
    Container("zip", (".zip", ".npz"), _mark(rb"PK(\x03\x04|\x05\x06\0{4})"), _read_zip, True),
    Container("tar", (".tar", ".sigmf"), _mark(rb".{257}ustar"), _read_tar, True, by_name=True),
)


def read_item(item: Item, request: Request) -> Iterator[Block]:
    """Go into one container after another until there are samples."""
    while isinstance(inside := _inside(item, request), Item):
        if len(inside.lineage) > MAX_NESTING + 1:
            raise InputError(f"{inside.region.name} is packed more than the limit of {MAX_NESTING} times over")
        item = inside
    blocks = read_samples(item, inside, request) if isinstance(inside, Contents) else inside
    for name in request.parameters.unused():
        raise InputError(f"?{name}= does not apply to {item.region.name}: it {_WHERE_THEY_APPLY[name]}")
    return blocks


def _inside(item: Item, request: Request) -> Contents | Item | Iterator[Block]:
    region, given_format = item.region, request.options.format
    # Samples of a known format in a pipe are not kept waiting for long.
    if not (head := region.read_array(0, _HEAD_BYTES, least=32 if given_format else 520).tobytes()):
        raise InputError(f"{region.name} is empty")
    marked = next((each for each in CONTAINERS if each.begins(head)), None)
    named = next((each for each in CONTAINERS if item.file_name.lower().endswith(each.suffixes)), None)
    if not (marked and marked.holds_files) and (skip := request.parameters.index("skip")) is not None:
        return bare(region.part(skip))
    try:
        if marked:
            return marked.read(item, request)
        if detached_headers(item):
            return read_meta(item, request)
        refuse_unread(region.name, head)
        if not (named and named.holds_files and named.by_name):
            refuse_text(region.name, head)
    except InputError as error:
        if not given_format or (marked and marked is named):
            raise
        log.warning("%s. As --format was given, it is read as bare samples all the same", error)
        return bare(region)
    if named and named.by_name and not (given_format and named.name in ("tar", "KrakenSDR")):
        return named.read(item, request)
    if named and named.name in ("WAV", "NumPy") and not given_format:
        raise InputError(
            f"{region.name} lacks the header of a {named.suffixes[0]} file; give --format to read it as bare samples"
        )
    return bare(region)
