"""Writers of IQ files that share no code with our readers, and helpers to read a source out."""

import io
import json
import struct
import tarfile
import time
import zipfile
import zlib
from contextlib import closing
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from scipy.io import savemat

from shofa.transports import Options, open_source

CAPTURES = Path(__file__).parents[4] / "shared" / "captures"
SIGMF_DATATYPES = [
    *(f"c{part}_{order}" for part in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")),
    "ci8",
    "cu8",
]


def capture(name):
    if not (CAPTURES / name).exists():
        pytest.skip(f"needs the public recording {name} in ../shared/captures")
    return CAPTURES / name


def noise(count, seed=1):
    """Samples well inside ±1."""
    return np.random.default_rng(seed).normal(0, 0.15, 2 * count).clip(-0.9, 0.9).astype(np.float32).view(np.complex64)


def antenna_noise(antennas, count):
    return noise(antennas * count).reshape(antennas, count)


def quantise(samples, datatype):
    """The bytes of samples within ±1, for a datatype named as in SigMF."""
    name, _, order = datatype.partition("_")
    kind, bits = name[1], int(name[2:])
    parts = np.asarray(samples, np.complex128).view(np.float64)
    if kind != "f":
        parts = np.floor(parts * 2 ** (bits - 1) + (2 ** (bits - 1) if kind == "u" else 0.5))
    if bits == 24:
        return parts.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    return parts.astype(f"{'>' if order == 'be' else '<'}{kind}{bits // 8}").tobytes()


def tolerance(datatype):
    return 0.012 if datatype.endswith("8") else 5e-5


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + b"\0" * (len(body) % 2)


def fmt_chunk(datatype, rate_hz=48_000, channels=2, extensible=False):
    bits, tag = int(datatype[2:]), 3 if datatype[1] == "f" else 1
    size = channels * bits // 8
    body = struct.pack("<HHIIHH", 0xFFFE if extensible else tag, channels, rate_hz, rate_hz * size, size, bits)
    return chunk(b"fmt ", body + (struct.pack("<HHIH14x", 22, bits, 3, tag) if extensible else b""))


def auxi_chunk(center_hz):
    return chunk(b"auxi", struct.pack("<8H16xI128x", 2024, 5, 1, 6, 7, 8, 9, 250, center_hz))


def riff(*chunks, size=None):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), size)


def wav(samples, datatype="ci16", rate_hz=48_000, **options):
    return riff(fmt_chunk(datatype, rate_hz, **options), chunk(b"data", quantise(samples, datatype)))


def rf64(samples, rate_hz=48_000):
    data = quantise(samples, "ci16")
    sizes = chunk(b"ds64", struct.pack("<QQQI", len(data) + 100, len(data), len(samples), 0))
    chunks = sizes, fmt_chunk("ci16", rate_hz), chunk(b"data", data, 2**32 - 1), chunk(b"LIST", b"a comment")
    return b"RF64" + riff(*chunks, size=2**32 - 1)[4:]


def kiwi_wav(samples, rate_hz=48_000):
    pieces = [quantise(samples[at : at + 512], "ci16") for at in range(0, len(samples), 512)]
    return riff(fmt_chunk("ci16", rate_hz), *(chunk(b"kiwi", bytes(10)) + chunk(b"data", piece) for piece in pieces))


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def sigmf_meta(datatype="cf32_le", captures=(), **fields):
    """Keyword arguments, and the keys of captures, are in the core namespace."""

    def core(values):
        return {key if ":" in key else f"core:{key}": value for key, value in values.items()}

    header = core({"datatype": datatype, "version": "1.2.5", **fields})
    return json.dumps({"global": header, "captures": [core(one) for one in captures], "annotations": []}).encode()


def write_sigmf(base, data, datatype="cf32_le", captures=(), **fields):
    Path(f"{base}.sigmf-data").write_bytes(data)
    return write(Path(f"{base}.sigmf-meta"), sigmf_meta(datatype, captures, **fields))


def collection(*names):
    streams = [{"name": name, "hash": ""} for name in names]
    return json.dumps({"collection": {"core:version": "1.2.5", "core:streams": streams}}).encode()


def tar(members, mode="w", tar_format=tarfile.PAX_FORMAT):
    """Members are bytes, or the target of a link as text."""
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode, format=tar_format) as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, str):
                entry.type, entry.linkname, content = tarfile.SYMTYPE, content, b""
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


def write(path, data):
    path.write_bytes(data)
    return path


def take(source, count=float("inf")):
    """The blocks that hold something, up to the end of the stream or the first `count` samples."""
    blocks, deadline = [], time.monotonic() + 60
    while count > 0 and (block := source.read()) is not None:
        assert time.monotonic() < deadline, "the source delivers too little"
        if block.samples.size or block.frame is not None:
            blocks.append(block)
            count -= block.samples.shape[-1]
    return blocks


def read_blocks(address, **options):
    with closing(open_source(str(address), Options(**options))) as source:
        return take(source)


def joined(blocks):
    return np.concatenate([block.samples for block in blocks], axis=-1)


def read_samples(address, **options):
    return joined(read_blocks(address, **options))


def sdriq(samples, bits=16, header_bytes=32, time=1_700_000_000_250):
    header = struct.pack("<IQQII", 2_048_000, 915_000_000, time, bits, 0)
    header += struct.pack("<I", zlib.crc32(header))
    return header[:header_bytes] + (quantise(samples, "ci16") if bits == 16 else quantise(samples / 256, "ci32"))


def mat(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def gnuradio_header(sample_bytes, time_s=0.0, center_hz=915e6, kind=5, link=b"\x09", size=8, version=0, cplx=True):
    """At 1 MS/s. Before GNU Radio 3.9 a dictionary's links were pairs, 7."""

    def dictionary(**values):
        entries = (link + b"\7\2" + struct.pack(">H", len(key)) + key.encode() + value for key, value in values.items())
        return b"".join(entries) + b"\6"

    extras = dictionary(rx_freq=struct.pack(">Bd", 4, center_hz))
    numbers = {
        name: struct.pack(">Bi", 3, value) for name, value in {"type": kind, "size": size, "version": version}.items()
    }
    fixed = dictionary(
        strt=struct.pack(">BQ", 11, 149 + len(extras)),
        bytes=struct.pack(">BQ", 11, sample_bytes),
        cplx=b"\0" if cplx else b"\1",
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, int(time_s), 4, time_s % 1),
        rx_rate=struct.pack(">Bd", 4, 1e6),
        **numbers,
    )
    return fixed + extras


def iq_tar_xml(data_name, samples, form="complex", datatype="float32", channels=1, preview=""):
    """At 2 MS/s and 915 MHz."""
    return (
        '<?xml version="1.0"?>\n<RS_IQ_TAR_FileFormat fileFormatVersion="2"><Comment>format: real</Comment>'
        f'<Samples>{samples}</Samples><Clock unit="Hz">2e+006</Clock><Format>{form}</Format>'
        f"<DataType>{datatype}</DataType><NumberOfChannels>{channels}</NumberOfChannels>"
        f"<DataFilename>{data_name}</DataFilename><UserData><SampleRate>5000</SampleRate>"
        f'<CenterFrequency unit="Hz">915000000</CenterFrequency></UserData><PreviewData>{preview}</PreviewData>'
        "</RS_IQ_TAR_FileFormat>"
    ).encode()


def kraken_frame(rows, index=0, kind=0, **changes):
    """As Heimdall's C struct lays it out. A frame of the usual length takes four USB blocks."""
    channels, samples = rows.shape
    fields = {"mark": 0x2BF7B95A, "kind": kind, "name": b"kraken5", "unit": 0, "channels": channels, "illuminator": 0}
    fields |= {"center_hz": 915_000_000, "adc_hz": 2_400_000, "rate_hz": 2_400_000, "samples": samples}
    fields |= {"end_ms": 1_700_000_000_000, "block": 4 * index % 2**32, "index": index, "count": 0, "type": 3}
    fields |= {"bits": 32, "clipped": 0, "lined_up": 1, "calibrated": 1, "state": 6, "noise": int(kind == 3)}
    header = struct.pack("@II16sIIIQQQIQIIQIII128xIIII768xI", *(fields | changes).values(), 7)
    return header + rows.astype(np.complex64).tobytes()


def read_piped(data, query="", **options):
    """The blocks of bytes that come through standard input."""
    with mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(data))):
        return read_blocks(f"-{query}", **options)
