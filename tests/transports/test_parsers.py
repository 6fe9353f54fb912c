import bz2
import functools
import gzip
import json
import lzma
import os
import struct
import subprocess
import sys
import tarfile
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from inputs.iq_files import (
    chunk,
    collection,
    fmt_chunk,
    mat,
    noise,
    npy,
    quantise,
    read_samples,
    riff,
    sigmf_meta,
    tar,
    tolerance,
    write,
    zipped,
)
from inputs.parser_targets import TARGETS, examples, run_target

from shofa import InputError
from shofa.transports.devices import pmt
from shofa.transports.files.hints.names import hints_from_name

quick = settings(
    max_examples=60, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999),
        st.integers(0, 4) | st.just(9999),
        st.binary(max_size=4) | st.sampled_from([b"\xff" * 4, bytes(4), b"-", b"9" * 25, b"[", b'"']),
    ),
    max_size=3,
)
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=9) | st.sampled_from([10**400, 1e-300]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


def counted(kind, items):
    return struct.pack(">BI", kind, len(items)) + b"".join(items)


PMTS = st.recursive(
    st.sampled_from([b"\0", b"\1", b"\6", b"\3" + bytes(4), b"\4" + bytes(8), b"\5" + bytes(16), b"\x0d" + bytes(8)])
    | st.binary(max_size=9).map(lambda text: struct.pack(">BH", 2, len(text)) + text)
    | st.integers(0, 5).map(lambda count: struct.pack(">BBIB", 10, 8, count, 1) + bytes(1 + 4 * count)),
    lambda inner: (
        st.builds(counted, st.sampled_from([8, 12]), st.lists(inner, max_size=3))
        | st.tuples(st.sampled_from([b"\7", b"\x09"]), inner, inner).map(b"".join)
    ),
    max_leaves=8,
)


def tag_header(*values):
    return struct.pack("<HBQQ", 0x5FF0, 1, 7, len(values)) + b"".join(bytes(8) + b"\2\0\1k" + v + b"\1" for v in values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


@pytest.fixture(scope="module")
def valid(folder):
    return examples(folder)


@pytest.mark.parametrize("target", TARGETS)
@quick
@given(choice=st.integers(0, 5), edits=EDITS)
def test_damaged_input_is_read_or_refused_by_name(target, folder, valid, choice, edits):
    data = bytearray(valid[target][choice % len(valid[target])])
    for place, size, replacement in edits:
        at = place % (len(data) + 1)
        data[at : at + size] = replacement
    run_target(target, bytes(data), folder)


@pytest.mark.parametrize(
    ("target", "choice"), [*(("sigmf", n) for n in range(3)), ("collection", 0), ("collection", 1)]
)
@settings(quick, max_examples=100)
@given(place=st.integers(0, 999), value=JSON_VALUES)
def test_any_value_under_any_sigmf_key_is_read_or_refused_by_name(folder, valid, target, choice, place, value):
    def slots(node):
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            yield node, key
            yield from slots(node[key])

    document = json.loads(valid[target][choice])
    places = list(slots(document))
    node, key = places[place % len(places)]
    node[key] = value
    run_target(target, json.dumps(document).encode(), folder)


@quick
@given(values=st.lists(PMTS, max_size=3), samples=st.binary(max_size=16))
def test_samples_are_found_after_any_tags(values, samples):
    header = tag_header(*values)
    parsed = pmt.parse_header(header + samples)
    assert (parsed.index, parsed.size_bytes) == (7, len(header))
    with pytest.raises(InputError, match="ends inside"):
        pmt.parse_header(header[:-1])


@quick
@given(
    datatype=st.sampled_from(["cu8", "ci16", "ci24", "ci32", "cf32"]),
    pieces=st.lists(st.tuples(st.integers(1, 20), st.none() | st.binary(max_size=9)), min_size=1, max_size=6),
)
def test_samples_are_found_among_any_wav_chunks(folder, datatype, pieces):
    chunks = [
        chunk(b"data", quantise(noise(count), datatype)) + (b"" if other is None else chunk(b"misc", other))
        for count, other in pieces
    ]
    samples = read_samples(write(folder / "b.wav", riff(fmt_chunk(datatype), *chunks)))
    np.testing.assert_allclose(samples, np.concatenate([noise(count) for count, _ in pieces]), atol=tolerance(datatype))


@quick
@given(center_khz=st.integers(1, 6 * 10**6), rate_khz=st.integers(1, 60_000))
def test_names_give_back_any_frequency_and_rate(center_khz, rate_khz):
    for name in (
        f"gqrx_20230806_151838_{center_khz}000_{rate_khz}000_fc.raw",
        f"g001_{center_khz / 1000}M_{rate_khz}k.cu8",
        f"HackRF-20190101_120000-{center_khz / 1000}MHz-{rate_khz / 1000}MSps".replace(".", "_") + ".complex",
    ):
        hints = hints_from_name(name)
        assert (hints.center_hz, hints.rate_hz) == (1000 * center_khz, 1000 * rate_khz)


def test_tag_limits():
    assert pmt.parse_header(tag_header(b"\x09\7\1\1" * 5000 + b"\6")).index == 7  # long, but not deep
    for value, cause in (b"\7" * 10**6, "nested deeper"), (counted(8, [b"\6"] * 10**6), "100,000 values"):
        with pytest.raises(InputError, match=cause):
            pmt.parse_header(tag_header(value))


CAPPED_READER = """
import resource, sys
from shofa import InputError
from shofa.transports import Options, open_source
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + (256 << 20),) * 2)
for name in sys.argv[1:]:
    try:
        source = open_source(name, Options(antennas=64 if "64." in name.rpartition("/")[2] else 1))
        print(sum(block.samples.shape[-1] for block in iter(source.read, None)), "samples")
    except InputError as error:
        print(error)
"""


def tar_header(name, size, kind=tarfile.REGTYPE):
    entry = tarfile.TarInfo(name)
    entry.size, entry.type = size, kind
    return entry.tobuf(tarfile.GNU_FORMAT)


def bzip2_zip(packed):
    """A zip archive whose one member is these bytes of bzip2."""
    data = bytearray(zipped({"a.cf32": packed}, 0))
    data[data.rindex(b"PK\1\2") + 10] = 12
    struct.pack_into("<I", data, data.rindex(b"PK\1\2") + 24, 1 << 30)
    return data


def greedy_xz():
    """Its first block asks for a dictionary of 2 GiB."""
    data = bytearray(lzma.compress(bytes(8), preset=0))
    data[16] = 38
    struct.pack_into("<I", data, 20, zlib.crc32(data[12:20]))
    return data


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set through /proc")
def test_limits_hold_under_a_memory_cap(tmp_path):
    def padded(value):
        return sigmf_meta()[:-1] + b', "x": ' + value + b"}"

    zeros = gzip.compress(bytes(1 << 20)) * 300
    journal_head = (
        b'{"global": {"core:datatype": "cu8", "shofa:description": {}},\n"annotations": [\n], "captures": [\n'
    )
    packed_head = tar({"a.sigmf-meta": sigmf_meta()})[:1024] + tar_header("a.sigmf-data", 300 << 20)
    cases = {
        "huge.sigmf-meta": (b"{", "the limit is 33,554,432"),
        "deep.sigmf-meta": (padded(b"[" * 100_000), "limit of 32 levels"),
        "wide.sigmf-meta": (padded(b"[" + b"{}," * 10**7 + b"0]"), "limit of 1,000,000 values"),
        "fits.sigmf-meta": (padded(b"[" + b'{"a":"[[\\"["},' * 499_000 + b"0]"), "3 samples"),
        "line.sigmf-meta": (journal_head + b"x" * (3 << 20), "limit of 1,048,576 bytes"),
        "pax.sigmf.gz": (gzip.compress(tar_header("x", 300 << 20, tarfile.XHDTYPE)) + zeros, "the limit is 65,536"),
        "many.sigmf": (tar_header("x", 0) * 10_001, "limit of 10,000 entries"),
        "lying.sigmf.gz": (gzip.compress(tar_header("a.sigmf-meta", 2**60)), "ends inside a file"),
        "large.sigmf.gz": (gzip.compress(packed_head) + zeros, f"{300 << 17} samples"),
        "header.npy": (b"\x93NUMPY\2\0\xff\xff\xff\xff", "the limit is 10,000"),
        "long.sigmf-collection": (collection(*["fits"] * 65), "it needs 1 to 64"),
        "heavy64.sigmf-collection": (collection(*["fits"] * 64), "the limit is 524,288"),
        "planes64.npy": (npy(np.zeros((64, 65), np.complex64)), "65 samples"),
        "endless.cf32.gz": (zeros, f"{300 << 17} samples"),
        "endless.zip": (bzip2_zip(bz2.compress(bytes(1 << 20)) * 300), "checksum is wrong"),
        "greedy.cf32.xz": (greedy_xz(), "Memory usage limit"),
        "onion.gz": (functools.reduce(lambda data, _: gzip.compress(data), range(9), b"x"), "limit of 4 times"),
        "long.mat": (mat({"x": np.zeros(1 << 22, np.complex64)}, do_compression=True), f"{1 << 22} samples"),
        "crowded.mat": (mat({}) + struct.pack("<II", 14, 0) * 60_000, "limit of 10,000 variables"),
        "chunks.wav": (riff(*[chunk(b"junk", b"")] * 10_000), "first 256 are searched"),
    }
    paths = [write(tmp_path / name, data) for name, (data, _) in cases.items()]
    for path in paths:
        write(path.with_suffix(".sigmf-data"), bytes(24))
    os.truncate(tmp_path / "huge.sigmf-meta", 1 << 33)
    lines = subprocess.check_output([sys.executable, "-c", CAPPED_READER, *paths], text=True).splitlines()
    for line, (_, expected) in zip(lines, cases.values(), strict=True):
        assert expected in line
