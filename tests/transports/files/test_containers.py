import bz2
import gzip
import lzma
import re
import struct
import subprocess
import zipfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from driving.commands import ROOT
from inputs.iq_files import (
    antenna_noise,
    chunk,
    fmt_chunk,
    gnuradio_header,
    joined,
    kiwi_wav,
    mat,
    noise,
    npy,
    quantise,
    read_blocks,
    read_piped,
    read_samples,
    rf64,
    riff,
    sdriq,
    sigmf_meta,
    tar,
    wav,
    write,
    zipped,
)
from real_radios.radio_peers import gnuradio_python

from shofa import InputError
from shofa.transports import Block, Description, open_sink
from shofa.transports.files.containers.table import CONTAINERS
from shofa.transports.files.containers.unread import UNREAD
from shofa.transports.files.hints.names import EXTENSIONS

SAMPLES = noise(70_001)
CF32, CI16 = SAMPLES.tobytes(), quantise(SAMPLES, "ci16")
ROWS = antenna_noise(3, 500)
PAIRS = np.frombuffer(CI16, "<i2").reshape(-1, 2)
SEGMENTS = [(gnuradio_header(8000), CF32[:8000]), (gnuradio_header(len(CF32) - 8000, 0.001), CF32[8000:])]


def assert_holds(blocks, rate_hz=None, samples=SAMPLES):
    np.testing.assert_allclose(joined(blocks), samples, atol=5e-5)
    assert blocks[-1].start + blocks[-1].samples.shape[-1] == samples.shape[-1]
    assert blocks[0].description.sample_rate_hz == rate_hz
    return blocks[0].description


RECORDINGS = {
    "bare": (CI16, None),
    "wav": (riff(fmt_chunk("ci16"), chunk(b"data", CI16), chunk(b"zzzz", b"odd")), 48_000),
    "wav of unknown size": (riff(fmt_chunk("ci24"), chunk(b"data", quantise(SAMPLES, "ci24"), 0x7FFFF000)), 48_000),
    "wav of size zero": (riff(fmt_chunk("ci16"), chunk(b"data", CI16, 0), size=0), 48_000),
    "wav of too small a size": (riff(fmt_chunk("ci16"), chunk(b"data", CI16, 4002)), 48_000),
    "rf64": (rf64(SAMPLES), 48_000),
    "kiwi": (kiwi_wav(SAMPLES), 48_000),
    "npy": (npy(SAMPLES), None),
    "sdriq": (sdriq(SAMPLES, 24), 2_048_000),
    "mat": (mat({"x": SAMPLES, "Fs": 2e6}, do_compression=True), 2e6),
    "gnuradio": (b"".join(map(b"".join, SEGMENTS)), 1e6),
    "sigmf": (tar({"a.sigmf-meta": sigmf_meta(sample_rate=5e5), "a.sigmf-data": CF32}), 5e5),
}


@pytest.mark.parametrize("kind", RECORDINGS)
def test_any_container_is_known_by_its_contents_whether_packed_or_piped(tmp_path, kind):
    data, rate_hz = RECORDINGS[kind]
    for packed in data, gzip.compress(data, 1), zipped({"a": data}, zipfile.ZIP_STORED):
        assert_holds(read_blocks(write(tmp_path / "a", packed)), rate_hz)
        assert_holds(read_piped(packed), rate_hz)


PACKERS = {
    "gz": lambda data: gzip.compress(data[:999]) + bytes(3) + gzip.compress(data[999:]),
    "xz": lambda data: lzma.compress(data[:999], preset=0) + bytes(4) + lzma.compress(data[999:], preset=0),
    "bz2": lambda data: bz2.compress(data[:999]) + bz2.compress(data[999:]),
    "zip": lambda data: zipped({"in/a": data, "__MACOSX/in/._a": data, "README": b"hello"}),
    "bzip2.zip": lambda data: zipped({"a": data}, zipfile.ZIP_BZIP2),
    "lzma.zip": lambda data: zipped({"a": data}, zipfile.ZIP_LZMA),
    "tar.gz": lambda data: tar({"a": data}, "w:gz"),
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_each_compression(tmp_path, suffix, caplog):
    path = write(tmp_path / f"a_915MHz_2Msps.s16.{suffix}", PACKERS[suffix](CI16))
    assert assert_holds(read_blocks(path), 2e6).center_hz == 915e6 and not caplog.text


def test_gzip_brings_its_first_name_through_a_pipe(tmp_path):
    with gzip.open(path := tmp_path / "a_2Msps.s16.gz", "wb", 1) as file:
        file.write(CI16)
    assert_holds(read_piped(path.read_bytes()), 2e6)


@pytest.mark.parametrize("compress", [gzip.compress, lzma.compress])
def test_a_compressed_file_that_was_cut_gives_its_start_and_a_damaged_one_is_refused(tmp_path, compress, caplog):
    packed = compress(CI16)
    samples = read_samples(write(tmp_path / "a.ci16.gz", packed[: len(packed) // 2]))
    np.testing.assert_allclose(samples, SAMPLES[: len(samples)], atol=5e-5)
    assert 0.45 < len(samples) / len(SAMPLES) < 0.5 and caplog.text.count("was cut") == 1
    with pytest.raises(InputError, match="damaged"):
        read_samples(write(tmp_path / "a.ci16.gz", packed[:9000] + b"oops" + packed[9004:]))


def test_an_archives_members_find_each_other_and_nothing_outside(tmp_path):
    members = {"d/B_1.C16": CI16, "d/B_1.TXT": b"sample_rate=500000", "b.cf32": CF32, "c.sigmf-dat": b""}
    write(tmp_path / "b.txt", b"sample_rate=1000")
    path = write(tmp_path / "x.zip", zipped(members))
    assert_holds(read_blocks(f"{path}?recording=B_1"), 5e5)
    assert_holds(read_blocks(f"{path}?recording=b.cf32"))
    with pytest.raises(InputError, match=r"2 recording.*d/B_1.C16, b.cf32.*recording=NAME"):
        read_blocks(path)
    for name in "../a.cf32", "/a.cf32", "..\\a.cf32":
        with pytest.raises(InputError, match="leads outside"):
            read_blocks(write(path, zipped({name: CF32})))
    link = zipfile.ZipInfo("a.cf32")
    link.external_attr = 0o120777 << 16
    with pytest.raises(InputError, match="only links"):
        read_blocks(write(path, zipped({link: str(write(tmp_path / "outside", CF32))})))


def test_a_zip_members_checksum_is_checked(tmp_path):
    data = bytearray(zipped({"a.cf32": CF32}))
    data[data.rindex(b"PK\1\2") + 16] ^= 1
    with pytest.raises(InputError, match="checksum is wrong"):
        read_blocks(write(tmp_path / "a.zip", data))


def test_sigmf_with_packed_data_and_numpys_archives(tmp_path):
    write(tmp_path / "a.sigmf-data.gz", gzip.compress(CF32 + b"end", 1))
    write(tmp_path / "a.sigmf-meta", sigmf_meta(sample_rate=1e6, trailing_bytes=3))
    np.savez_compressed(tmp_path / "a.npz", iq=SAMPLES, fs=1e6)
    for name in "a.sigmf-meta", "a.sigmf-data.gz", "a.npz":
        assert_holds(read_blocks(tmp_path / name), 1e6)


@pytest.mark.parametrize(("bits", "header_bytes"), [(16, 32), (24, 32), (24, 24), (16, 20)])
def test_sdrangels_versions(tmp_path, bits, header_bytes, caplog):
    data = sdriq(SAMPLES, bits, header_bytes, 1_700_000_000 * (1000 if bits == 16 else 1))
    description = assert_holds(read_blocks(write(tmp_path / "a.sdriq", data)), 2_048_000)
    assert (description.center_hz, description.start_time) == (915e6, datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC))
    assert not caplog.text


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
@pytest.mark.parametrize(
    "variables",
    [
        {"note": "text", "x": SAMPLES.astype(complex)[:, None], "pilot": SAMPLES[:9], "SampleRate": 2e6, "fc": 915e6},
        {"Y": SAMPLES, "XDelta": 5e-7, "InputCenter": 915e6},
        {"Ch1_Data": SAMPLES.view("f4").reshape(-1, 2), "Ch1_Clock_Hz": 2e6, "Ch1_CFrequency_Hz": 915e6},
        {"rx_i": SAMPLES.real, "rx_q": SAMPLES.imag, "fs_MHz": 2, "center_freq": 915e6},
    ],
    ids=["vector", "Tektronix", "Rohde & Schwarz", "apart"],
)
def test_matlab_files(tmp_path, variables, options):
    assert assert_holds(read_blocks(write(tmp_path / "a.mat", mat(variables, **options))), 2e6).center_hz == 915e6


def test_matlab_structs_integers_and_matrices(tmp_path):
    variables = {"s": {"fs": 1e6, "iq": PAIRS.T}, "tall": ROWS.T, "wide": ROWS, "cells": np.array([ROWS[0], 1], object)}
    path = write(tmp_path / "a.mat", mat(variables, do_compression=True))
    assert assert_holds(read_blocks(path), 1e6).full_scale == 1
    for name in "tall", "wide":
        assert_holds(read_blocks(f"{path}?variable={name}&channel=1", antennas=2), 1e6, ROWS[1:])
    assert_holds(read_blocks(f"{path}?variable=tall&channels=1"), 1e6, ROWS.ravel())
    assert_holds(read_blocks(f"{path}?variable=cells{{1}}"), 1e6, ROWS[0])


@pytest.mark.parametrize("version", ["4.2c_SOL2", "6.1_SOL2", "6.5.1_GLNX86", "7.1_GLNX86", "7.4_GLNX86"])
def test_files_that_matlab_itself_wrote_read_as_in_scipy(version):
    if not (path := Path(scipy.io.__file__).parent / f"matlab/tests/data/testcomplex_{version}.mat").exists():
        pytest.skip("this SciPy comes without its test data")
    assert_holds(read_blocks(path), None, scipy.io.loadmat(path)["testcomplex"][0])


def test_a_written_matlab_file_opens_in_scipy_and_here(tmp_path):
    description = Description(sample_rate_hz=1e6, center_hz=915e6, antennas=3)
    with closing(open_sink(str(path := tmp_path / "a.mat"), description)) as sink:
        sink.write(Block(ROWS[:, :7]))
        sink.write(Block(ROWS[:, 7:], 7))
    loaded = scipy.io.loadmat(path)
    np.testing.assert_array_equal(loaded["samples"], ROWS.T)
    assert (loaded["sample_rate_hz"].item(), loaded["center_hz"].item()) == (1e6, 915e6)
    assert assert_holds(read_blocks(path, antennas=3), 1e6, ROWS).center_hz == 915e6
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", ["a.mat", "a.sdriq", "a.gz", "a.zip", "a.s16"])
def test_floats_that_were_written_under_a_name_now_known_still_open(tmp_path, name):
    assert_holds(read_blocks(write(tmp_path / name, CF32)))


@pytest.mark.parametrize("name", ["a.sdriq", "a.cf32.gz", "a.zst"])
def test_no_name_is_given_to_what_it_would_misdescribe(tmp_path, name):
    with pytest.raises(InputError, match="not written"):
        open_sink(str(tmp_path / name), Description())


FLOWGRAPH = """
import sys, numpy, pmt
from gnuradio import blocks, gr
def tag(at, key, value):
    return gr.python_to_tag({"offset": at, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})
def clock(seconds):
    return pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(seconds))
tags = [tag(0, "rx_freq", pmt.from_double(9e8)), tag(0, "rx_time", clock(0)), tag(30000, "rx_time", clock(0.0305))]
tags += [tag(45000, "burst", pmt.PMT_T)]
floats, shorts = numpy.fromfile("in.cf32", "c8").tolist(), numpy.fromfile("in.ci16", "i2").tolist()
for name, source, size, kind, is_complex, detached in [
    ("inline", blocks.vector_source_c(floats, False, 1, tags), 8, blocks.GR_FILE_FLOAT, True, False),
    ("detached", blocks.vector_source_c(floats, False, 1, tags), 8, blocks.GR_FILE_FLOAT, True, True),
    ("shorts", blocks.vector_source_s(shorts), 2, blocks.GR_FILE_SHORT, False, False),
    ("real", blocks.vector_source_f([1.0] * 99), 4, blocks.GR_FILE_FLOAT, False, False),
]:
    top = gr.top_block()
    sink = blocks.file_meta_sink(size, name, 1e6, 1, kind, is_complex, 9999, pmt.make_dict(), detached)
    top.connect(source, sink)
    top.run()
    sink.close()
"""


def test_what_gnu_radio_itself_writes(tmp_path, caplog):
    write(tmp_path / "in.cf32", CF32), write(tmp_path / "in.ci16", CI16)
    subprocess.run([gnuradio_python(), "-I", "-c", FLOWGRAPH], cwd=tmp_path, check=True)
    for name in "inline", "detached", "detached.hdr":
        blocks = read_blocks(tmp_path / name)
        assert joined(blocks).tobytes() == CF32 and blocks[-1].start + len(blocks[-1].samples) == len(SAMPLES) + 500
        assert (blocks[0].description.center_hz, blocks[0].description.start_time.year) == (9e8, 2023)
    assert_holds(read_blocks(tmp_path / "shorts"), 1e6)
    assert not caplog.text
    with pytest.raises(InputError, match="is not IQ"):
        read_blocks(tmp_path / "real")


def test_gnu_radio_killed_in_a_segment_or_of_an_older_version(tmp_path):
    first, unclosed = gnuradio_header(8000, link=b"\7"), gnuradio_header(0, 0.001, 916e6, link=b"\7")
    write(tmp_path / "b.hdr", first + unclosed)
    for path in write(tmp_path / "a", first + CF32[:8000] + unclosed + CF32[8000:]), write(tmp_path / "b", CF32):
        assert_holds(blocks := read_blocks(path), 1e6)
        assert (blocks[0].description.center_hz, blocks[-1].description.center_hz) == (915e6, 916e6)


def test_a_header_is_skipped_before_channels_are_counted(tmp_path):
    data, query = b"<html>!" + ROWS.T.tobytes(), "?skip=7&channels=3&channel=2&center=914.75M"
    for blocks in read_blocks(f"{write(tmp_path / 'a', gzip.compress(data))}{query}"), read_piped(data, query):
        assert assert_holds(blocks, None, ROWS[2]).center_hz == 914.75e6


BLUE = struct.pack("<12s20xd12x2s210xd240x", b"BLUEEEEIEEEI", 512, b"CI", 1 / 2.4e6)
REFUSED = {
    "BLUE.*skip=512.*--format ci16 --rate 2400000": BLUE,
    "HDF5.*h5py": b"\x89HDF\r\n\x1a\n",
    r"MATLAB 7\.3.*-v7": b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(388) + b"\x89HDF\r\n\x1a\n",
    "zstd.*zstd -dc": b"\x28\xb5\x2f\xfd",
    r"ZIQ.*tail -c \+25 FILE \| zstd.*ci16 --rate 6000": struct.pack("<4sBBQQ", b"ZIQ_", 1, 16, 6000, 2),
    "web page": b"<html>  ",
    "damaged archive": b"\x1f\x8b\x08\x00" + bytes(6) + b"\7\7",
    "damaged WAV": b"RIFF\0\0\0\0WAVE",
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_read_is_named_with_a_way_round_and_format_overrules_it(tmp_path, words):
    head = REFUSED[words].ljust(1024, b"\0")
    path = write(tmp_path / "a.dat", head + CI16)
    with pytest.raises(InputError, match=words):
        read_blocks(path)
    for blocks in read_blocks(path, format="ci16"), read_piped(head + CI16, format="ci16"):
        np.testing.assert_allclose(joined(blocks)[256:], SAMPLES, atol=5e-5)


def test_format_overrules_a_wavs_channels_and_a_look_of_text(tmp_path):
    assert_holds(read_blocks(write(tmp_path / "a.wav", wav(SAMPLES, channels=1)), format="ci16"), 48_000)
    assert len(read_samples(write(tmp_path / "a.cu8", b"404: Not Found"), format="cu8")) == 7
    write(tmp_path / "a.sigmf-data", b"<html>")
    assert len(read_samples(write(tmp_path / "a.sigmf-meta", sigmf_meta("cu8")), format="cu8")) == 3


@pytest.mark.parametrize(
    ("title", "row"), [("I,Q\n", "{:.6f}, {:.6f}"), ("", "{:.6e} {:.6e}"), ("", "{:.6f}\n{:.6f}"), ("", "{:f}{:+f}i")]
)
def test_the_command_that_is_advised_for_text_works(tmp_path, monkeypatch, title, row):
    monkeypatch.chdir(tmp_path)
    Path("FILE").write_text(title + "\n".join(row.format(z.real, z.imag) for z in SAMPLES[:99]))
    with pytest.raises(InputError, match="samples as text") as refusal:
        read_blocks("FILE")
    exec(re.search(r'python -c "(.*)"', str(refusal.value))[1], {})
    assert_holds(read_blocks("iq.npy"), None, SAMPLES[:99])


def test_the_manual_lists_what_the_tables_hold():
    page = (ROOT / "docs" / "reference" / "files.md").read_text()
    rows = {line.split("|")[1].strip(): line for line in page.splitlines() if line.startswith("|")}
    for container in CONTAINERS:
        assert set(re.findall(r"`(\.[\w.]+)`", rows[container.name].split("|")[2])) == set(container.suffixes)
    assert [suffix for suffix in EXTENSIONS if f"`{suffix}`" not in page] == []
    assert [name for name, _, _ in UNREAD if name not in " ".join(page.split())] == []
