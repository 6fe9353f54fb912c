"""Each parser of outside input, as a function of bytes with valid examples. Shared with benchmarks/robustness/fuzz.py.

A target may refuse its input with an InputError that names the file. Anything else that it raises is a finding.
"""

import bz2
import gzip
import io
import itertools
import lzma
import struct
import tarfile
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from inputs.iq_files import (
    antenna_noise,
    auxi_chunk,
    chunk,
    collection,
    fmt_chunk,
    gnuradio_header,
    iq_tar_xml,
    kiwi_wav,
    kraken_frame,
    mat,
    noise,
    npy,
    rf64,
    riff,
    sdriq,
    sigmf_meta,
    tar,
    wav,
    write,
    write_sigmf,
    zipped,
)
from shofa import InputError
from shofa.scenarios import load
from shofa.scenarios.tables import read_trace
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.antennas import MAX_CHANNELS
from shofa.transports.base import IDLE, MAX_ANTENNAS, SAMPLE_TYPES
from shofa.transports.devices.gnuradio_link import parse_link
from shofa.transports.devices.gnuradio_source import MessageReader
from shofa.transports.devices.kraken_frames import HEADER_BYTES, MAX_FRAME_BYTES, FrameJoiner, parse_header
from shofa.transports.devices.pmt import build_header
from shofa.transports.files.containers.base import Contents, Item, Request
from shofa.transports.files.containers.table import CONTAINERS
from shofa.transports.files.hints.names import hints_from_name
from shofa.transports.files.hints.side_files import hints_from_text
from shofa.transports.files.regions import DiskFile, Region
from shofa.transports.formats import parse_format
from shofa.transports.parameters import Parameters
from shofa.transports.stream.parser import StreamParser
from shofa.transports.stream.wire import describe, notices, pack

SAMPLES = noise(24)
FILE_TARGETS = {"wav": "a.wav", "npy": "a.npy", "sigmf": "a.sigmf-meta", "archive": "a.sigmf", "raw": "a.bin"}
FILE_TARGETS |= {"collection": "a.sigmf-collection", "mat": "a.mat", "sdriq": "a.sdriq", "meta": "a.dat"}
FILE_TARGETS |= {"zip": "a.zip", "packed": "a.gz", "unread": "a.tmp", "iqf": "a.iqf", "tar": "a.tar"}
TARGETS = (*FILE_TARGETS, "tags", "vectors", "name", "side", "gzipped", "stream", "antenna-stream", "csv", "toml")
TARGETS += ("beside", "kraken", "header")
TEXT_READERS = {"csv": lambda path: read_trace(path, 2**32, 32), "toml": load}


def run_target(target, data, folder):
    if target == "gzipped":
        return run_target("packed", gzip.compress(data), folder)
    if target in ("name", "side"):
        hints = hints_from_name(data.decode(errors="surrogateescape")) if target == "name" else hints_from_text(data)
        assert all(value is None or 0 < value < float("inf") for value in (hints.rate_hz, hints.center_hz))
        return
    if target == "beside":
        write(folder / "beside.txt", data)
        return read_through(folder / "beside.dat", folder)
    if target == "header":
        return read_header(data)
    if target == "kraken":
        return join_frames(data)
    if target == "tags":
        reader = MessageReader(parse_link("gnuradio://127.0.0.1:1?tags=1", receiving=True), Options())
        for message in build_header(0, {}) + SAMPLES.tobytes(), data:
            check_block(reader.block([message]))
        return
    if target == "vectors":
        link = parse_link("gnuradio://127.0.0.1:1?tags=1&channels=3&channel=1", receiving=True)
        reader = MessageReader(link, Options(antennas=2))
        for message in *(build_header(index, {}) + SAMPLES.tobytes() for index in (0, 8)), data:
            check_block(reader.block([message]))
        return
    if target == "antenna-stream":
        parser, header = StreamParser("tcp://127.0.0.1:1"), {"version": 2, "run": "r", "start": 0}
        first = pack("description", sequence=0, sample_type="complex64", antennas=2, **header)
        for parts in [first], [data, bytes(48)], [pack("samples", sequence=9, **header), bytes(48)]:
            check_block(parser.parse(parts) or IDLE)
        return
    if target == "stream":
        parser = StreamParser("tcp://127.0.0.1:1")
        for parts in [pack("description", run="r", sequence=0, start=0, sample_type="uint8")], [data, bytes(16)]:
            check_block(parser.parse(parts) or IDLE)
        return
    if target in TEXT_READERS:
        with suppress(InputError, OSError):
            TEXT_READERS[target](write(folder / "text", data))
        return
    read_through(write(folder / FILE_TARGETS[target], data), folder)


def read_header(data):
    """A container's reader alone, in memory, which is many times faster than opening a file."""
    item = Item(Region("a", DiskFile(io.BytesIO(data)), 0, len(data)), "a")
    request = Request(Parameters("a", "", ()), Options(antennas=1 + len(data) % 2))
    container = next((each for each in CONTAINERS if each.begins(data)), None)
    with suppress(InputError):
        inside = container.read(item, request) if container else None
        if isinstance(inside, Contents):
            assert 1 <= (inside.channels or 1) <= MAX_CHANNELS
            for part in itertools.islice(inside.parts, 1000):
                assert part.lost_samples >= 0 and 0 < (part.rate_hz or 1) < float("inf")
            for samples in inside.arrays(range(1), parse_format(inside.hints.format)) if inside.arrays else ():
                assert samples.dtype == np.complex64 and samples.ndim == 1
        elif isinstance(inside, Iterator):
            for block in itertools.islice(inside, 1000):
                check_block(block)


def join_frames(data):
    """Frames of the KrakenSDR, each cut to its first 256 bytes of header so that a fuzzer can vary several."""
    joiner, end = FrameJoiner("kraken", None, Description(antennas=2), lambda description, *_: description), 0
    with suppress(InputError):
        for at in range(0, len(data), 256):
            header = parse_header(data[at : at + 256].ljust(HEADER_BYTES, b"\0"))
            assert header.payload_bytes <= MAX_FRAME_BYTES
            if header.why_skipped:
                joiner.interrupt()
                continue
            for block in joiner.blocks(header, SAMPLES.view(np.uint8)[: header.payload_bytes]):
                check_block(block)
                assert block.start >= end
                end = block.start + block.samples.shape[-1]


def read_through(path, folder):
    for antennas in 1, 2:
        try:
            with closing(open_source(str(path), Options(antennas=antennas))) as source:
                for _, block in zip(range(1000), iter(source.read, None), strict=False):
                    check_block(block)
        except (InputError, FileNotFoundError, IsADirectoryError) as error:
            assert str(folder) in str(error), f"the refusal does not name the file: {error!r}"


def check_block(block):
    antennas = block.description.antennas
    assert 1 <= antennas <= MAX_ANTENNAS and block.samples.shape[:-1] == ((antennas,) if antennas > 1 else ())
    assert block.samples.dtype.name == block.description.sample_type in SAMPLE_TYPES
    assert block.start >= 0 and 0 < (block.description.sample_rate_hz or 1) < float("inf")


def examples(folder):
    """Valid input by target. Also leaves the data file that the metadata examples need in `folder`."""
    description = Description(sample_rate_hz=1e6, run="a", settings={"version": 1}, variable_frames=True)
    with closing(open_sink(str(folder / "a.sigmf-meta"), description, Options(overwrite=True))) as sink:
        for frame in range(2):
            sink.write(Block(SAMPLES, 50 * frame, frame=frame, opens_frame=True, closes_frame=True))
        sink.annotate([(1, 2, "burst")])
    several = replace(description, antennas=3, variable_frames=False)
    with closing(open_sink(str(folder / "three.sigmf-meta"), several, Options(overwrite=True))) as sink:
        for start in 0, 20:
            sink.write(Block(antenna_noise(3, 8), start))
    write_sigmf(folder / "one", SAMPLES.tobytes(), captures=[{"sample_start": 0, "global_index": 3}])
    collected = {"c.sigmf-collection": collection("x", "y")}
    for name in "xy":
        collected |= {f"{name}.sigmf-meta": sigmf_meta(), f"{name}.sigmf-data": SAMPLES.tobytes()}
    captures = [
        {"sample_start": 0, "frequency": 1e8, "datetime": "2020-01-02T03:04:05.6Z", "header_bytes": 4},
        {"sample_start": 9, "global_index": 20},
        {"sample_start": 11, "datetime": "2020-01-02T03:04:09Z", "sdrangel:sample_rate": 5e5},
    ]
    extensions = [{"name": "x", "version": "1.0.0", "optional": True}]
    fields = {"sample_rate": 1e6, "num_channels": 2, "offset": 0, "trailing_bytes": 2, "extensions": extensions}
    foreign = sigmf_meta("ci16_le", captures, dataset="a.sigmf-data", **fields)
    members = {f"{'long/' * 25}a.sigmf-meta": foreign, f"{'long/' * 25}a.sigmf-data": SAMPLES.tobytes(), "link": "a"}
    nested = bytes.fromhex("02000161 0c00000002 0907020001620300000005 06 0a08000000020100 0000000000000000 01")
    variables = {"fs": 1e6, "s": {"iq": antenna_noise(2, 9).T}, "c": np.array([np.ones((2, 5), "i2"), 1], object)}
    mats = [mat(variables), mat(variables, do_compression=True), mat({"fs": 1e6, "x": SAMPLES}, format="4")]
    meta = gnuradio_header(192) + SAMPLES.tobytes() + gnuradio_header(0, 1.5) + SAMPLES.tobytes()
    held = {"a.cf32": SAMPLES.tobytes(), "a.txt": b"fs=1e6"}
    mats += [mat({"rx": np.array([[(SAMPLES, 1e6)] * 2], [("iq", "O"), ("fs", "O")]), "Format": "complex"})]
    mats += [mat({"Ch1_Data": np.ones((5, 2)), "Ch2_Data": np.ones((5, 2)), "Format": "polar"}, format="4")]
    slow = b"".join(gnuradio_header(32, step * 8e-6, size=16) + bytes(32) for step in range(3))
    frames = [kraken_frame(antenna_noise(2, 6), index, kind) for index, kind in ((0, 0), (1, 0), (3, 0), (4, 3))]
    write(folder / "beside.dat", SAMPLES.tobytes())
    xml = iq_tar_xml("b", 12, channels=2)
    valid = {
        "iqf": [frames[0], bytes(9).join(frames)],
        "kraken": [b"".join(frame[:256] for frame in frames)],
        "tar": [
            tar({"a.xml": xml, "b": SAMPLES.tobytes()})[:3072],
            tar({"a_0.iqf": frames[0], "a_1.iqf": frames[1]})[:4096],
        ],
        "beside": [xml, b"fs: 1e6\ndatatype: ci16_be\nnum_channels: 2\nheader_bytes: 8\ntx_sample_rate: 2e6"],
        "mat": mats,
        "sdriq": [sdriq(SAMPLES), sdriq(SAMPLES, 24, 24)],
        "meta": [meta, slow],
        "zip": [
            *(zipped(held, method) for method in (0, 8, 12, 14)),
            zipped(collected, 0),
            zipped({"a": SAMPLES.tobytes(), "a.hdr": gnuradio_header(96) * 2, "fs.npy": npy(1e6)}, 0),
        ],
        "packed": [compress(wav(SAMPLES)) * 2 for compress in (gzip.compress, bz2.compress, lzma.compress)],
        "gzipped": [kiwi_wav(SAMPLES), meta, mats[0], zipped(held), npy(antenna_noise(2, 9)), noise(400).tobytes()],
        "unread": [
            b"BLUEEEEIEEEI" + bytes(40) + b"CF" + b"?" * 230,
            b"ZIQ_\1" + bytes(20),
            b"I,Q\n" + b"0.5,-12e3\n" * 9,
        ],
        "side": [b"center_frequency=915000000\r\nfs: 2,048 MHz", b'<Clock unit="Hz">2e+006</Clock>{"xdelta": 1e-6}'],
        "wav": [
            wav(SAMPLES, "ci24", extensible=True),
            rf64(SAMPLES),
            wav(SAMPLES, channels=4),
            kiwi_wav(SAMPLES),
            riff(fmt_chunk("cf32"), auxi_chunk(10**8), chunk(b"data", SAMPLES.tobytes())),
        ],
        "npy": [npy(SAMPLES), npy(np.ones((5, 2), ">i2")), npy(antenna_noise(2, 9)), npy(np.ones((9, 3, 2), "i1"))],
        "sigmf": [foreign, *((folder / f"{name}.sigmf-meta").read_bytes() for name in ("a", "three"))],
        "collection": [collection("one", "three"), b'{"collection": {"core:streams": [["one", ""], ["one", ""]]}}'],
        "vectors": [build_header(16, {"rx_rate": 1e6}) + SAMPLES.tobytes()],
        "antenna-stream": [
            pack("samples", version=2, run="r", sequence=1, start=0, frame=3, closes=True),
            pack("description", version=2, run="r", sequence=1, start=0, **describe(several)),
            pack(run="r", sequence=1, start=0, **notices(several)[0][0]),
        ],
        "archive": [
            tar(members)[:6144],
            tar(members, tar_format=tarfile.GNU_FORMAT)[:6144],
            *(tar(members, f"w:{z}") for z in ("gz", "xz", "bz2")),
            tar(collected)[:6144],
        ],
        "raw": [SAMPLES.tobytes()],
        "tags": [
            build_header(24, {"rx_rate": 1e6, "rx_freq": 1e9}) + SAMPLES.tobytes(),
            struct.pack("<HBQQQ", 0x5FF0, 1, 30, 1, 30) + nested + SAMPLES.tobytes(),
        ],
        "stream": [
            pack("samples", run="r", sequence=1, start=0, frame=3, opens=True),
            pack("description", run="s", sequence=1, start=0, **describe(description)),
        ],
        "csv": [b"time,id,payload\n0.5,0x2a,ff\n", 'A title\r\nID;Time;payload\r\n7;"1,5";00\r\n'.encode("utf-16")],
        "toml": [
            b'seed = 2\n[air]\nreplicas = { 2 = 0.5, 3 = 0.5 }\n[channel]\nmultipath = [[0, 0]]\nbackground = "~/a"'
        ],
        "name": [
            b"gqrx_20230806_151838_433920000_1800000_fc.raw",
            b"g001_433.92M_250k.cu8",
            b"name-f9.150000e+08-s2.048000e+06_fs2p4M_915000000.cfile",
            b"SDRSharp_20170312_061008Z_137650kHz_IQ.wav",
            b"HackRF-20190101_120000-2_4GHz-2_5MSps.complex",
        ],
    }
    kinds = "mat", "meta", "wav", "sdriq", "npy", "iqf", "tar"
    return valid | {"header": [data for kind in kinds for data in valid[kind]]}
