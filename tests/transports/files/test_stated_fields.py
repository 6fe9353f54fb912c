"""Each field that changes what a file's samples mean is obeyed, or the file is refused by name."""

import gzip
import io
import itertools
import os
import struct
import subprocess
import tarfile
from types import SimpleNamespace

import numpy as np
import pytest
from inputs.iq_files import (
    antenna_noise,
    chunk,
    fmt_chunk,
    gnuradio_header,
    iq_tar_xml,
    joined,
    kraken_frame,
    mat,
    npy,
    quantise,
    read_blocks,
    read_piped,
    riff,
    sdriq,
    sigmf_meta,
    tar,
    wav,
    write,
    write_sigmf,
    zipped,
)
from real_radios.radio_peers import gnuradio_python

from shofa import InputError
from shofa.transports.files import overlap
from shofa.transports.files.hints.side_files import hints_from_text

ROWS = antenna_noise(4, 4000)
ONE, MIXED = ROWS[0], ROWS.T.ravel()


def assert_holds(blocks, samples, rate_hz, gaps=()):
    np.testing.assert_allclose(joined(blocks), samples, atol=5e-5)
    steps = (later.start - block.start - block.samples.shape[-1] for block, later in itertools.pairwise(blocks))
    assert (blocks[0].description.sample_rate_hz, [*filter(None, steps)]) == (rate_hz, [*gaps])


def structs(rates_hz):
    return np.array([list(zip(ROWS, rates_hz, strict=True))], [("iq", "O"), ("fs", "O")])


@pytest.mark.parametrize(
    ("variables", "query"),
    [
        ({"tx": {"fs": 1e6}, "rx": {"fs": 2e6, "iq": ONE}}, ""),
        ({"fs": 1e6, "rx": {"settings": {"fs": 2e6}, "iq": ONE}}, ""),
        ({"tx": {"sample_rate": 1e6}, "fs": 2e6, "iq": ONE}, ""),
        ({"settings": {"fs": 2e6}, "iq": ONE, "mask": np.ones((2, 9000), bool), "clock": 1e8}, ""),
        ({"tx_sample_rate": 1e6, "fs": 2e6, "iq": ONE, "audio": {"format": "real"}}, ""),
        ({"Ch1_Data": ROWS[1], "Ch1_Clock_Hz": 1e6, "Ch2_Data": ONE, "Ch2_Clock_Hz": 2e6}, "?variable=Ch2_Data"),
        ({"rx": structs([1e6, 1e6, 1e6, 2e6][::-1])[:, ::-1]}, "?variable=rx(4).iq"),
    ],
)
def test_a_matlab_signals_rate_is_the_one_nearest_to_it(tmp_path, variables, query):
    assert_holds(read_blocks(f"{write(tmp_path / 'a.mat', mat(variables))}{query}"), ONE, 2e6)


@pytest.mark.parametrize(
    "variables",
    [
        {"rx": structs([2e6] * 4)},
        {"rx": np.array([*ROWS, None], object)[:4], "fs": 2e6},
        {f"Ch{n}_Data": row.view("f4").reshape(-1, 2) for n, row in enumerate(ROWS, 1)} | {"Ch1_Clock_Hz": 2e6},
    ],
    ids=["structs", "cells", "Rohde & Schwarz"],
)
def test_numbered_matlab_signals_are_antennas_only_if_several_are_wanted(tmp_path, variables):
    path = write(tmp_path / "a.mat", mat(variables, do_compression=True))
    assert_holds(read_blocks(path, antennas=4), ROWS, 2e6)
    assert_holds(read_blocks(f"{path}?channel=2"), ROWS[2], 2e6)
    with pytest.raises(InputError, match=r"several signals.*variable=NAME, or set radio\.antennas"):
        read_blocks(path)


META_SINKS = """
import numpy, pmt
from gnuradio import blocks, gr
def clock(at, seconds):
    return at, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(seconds))
rows = numpy.load("rows.npy")
shorts = numpy.round(rows[0].view("f4") * 32768).astype(int)
for name, channels, change, full, tags in [
    ("vectors", 2, 1, 1500, [clock(0, 0.25), clock(2000, 0.2525)]),
    ("decimated", 1, 0.25, 1500, []),
    ("decimated briefly", 1, 0.25, 3000, []),
    ("interpolated", 1, 2, 1500, [(700, "burst", pmt.PMT_T)]),
    ("decimated with a gap", 1, 0.25, 1500, [clock(0, 0.25), clock(2000, 0.26)]),
    ("tagged", 1, 0.25, 1500, [(0, "rx_rate", pmt.from_double(2e6))]),
    ("bursts", 1, 1, 1500, [(0, "rx_freq", pmt.from_double(9e8)), *(clock(1000 * n, 0.004 * n) for n in range(4))]),
    ("shorts", 0, 1, 3000, [clock(0, 0.25), clock(4000, 0.2525)]),
]:
    tags = [gr.python_to_tag({"offset": at, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})
            for at, key, value in tags]
    if channels:
        source = blocks.vector_source_c(rows[:channels].T.ravel().tolist(), False, channels, tags)
    else:
        source = blocks.vector_source_s(shorts.tolist(), False, 1, tags)
    kind = blocks.GR_FILE_FLOAT if channels else blocks.GR_FILE_SHORT
    sink = blocks.file_meta_sink(8 * channels or 2, name, 1e6, change, kind, channels > 0, full, pmt.make_dict(), False)
    top = gr.top_block()
    top.connect(source, sink)
    top.run()
    sink.close()
"""


def test_gnu_radios_vectors_rate_changes_and_gaps(tmp_path, caplog):
    np.save(tmp_path / "rows.npy", ROWS)
    subprocess.run([gnuradio_python(), "-I", "-c", META_SINKS], cwd=tmp_path, check=True)
    assert_holds(read_blocks(tmp_path / "vectors", antennas=2), ROWS[:2], 1e6, [500])
    assert_holds(read_blocks(tmp_path / "vectors"), ONE, 1e6, [500])
    assert_holds(read_blocks(tmp_path / "shorts"), ONE, 1e6, [500])
    assert_holds(read_blocks(tmp_path / "tagged"), ONE, 5e5)
    assert_holds(read_blocks(tmp_path / "bursts"), ONE, 1e6, [3000] * 3)
    assert_holds(read_blocks(tmp_path / "decimated", rate_hz=1e6), ONE, 1e6, [4500] * 2)
    assert not caplog.text
    for name, rate_hz, gaps in [
        ("decimated", 250e3, []),
        ("decimated briefly", 250e3, []),
        ("interpolated", 2e6, []),
        ("decimated with a gap", 250e3, [500]),
    ]:
        assert_holds(read_blocks(tmp_path / name), ONE, rate_hz, gaps)
        assert_holds(read_piped((tmp_path / name).read_bytes()), ONE, rate_hz, gaps)
    assert caplog.text.count("Relative Rate Change") == 8


def test_long_gnu_radio_vectors_are_one_signal_on_request(tmp_path):
    path = write(tmp_path / "a", gnuradio_header(ONE.nbytes, size=8000) + ONE.tobytes())
    with pytest.raises(InputError, match=r"Vec Length of 1,000.*channels=1"):
        read_blocks(path)
    assert_holds(read_blocks(f"{path}?channels=1"), ONE, 1e6)


def test_a_gnu_radio_file_of_single_samples_may_hold_antennas_in_turn(tmp_path):
    path = write(tmp_path / "a", gnuradio_header(ROWS[:2].nbytes, size=8) + ROWS[:2].T.tobytes())
    assert_holds(read_blocks(path, antennas=2), ROWS[:2], 1e6)


def test_an_iq_tars_xml_gives_its_file_type_channels_and_length_however_long_its_preview(tmp_path):
    xml = iq_tar_xml("R&amp;S.dat", 3000, datatype="int16", channels=4, preview="<float>-74</float>" * 9000)
    members = {"other.xml": xml, "R&S.dat": quantise(MIXED, "ci16"), "screen.bmp": bytes(9999)}
    blocks = read_blocks(f"{write(tmp_path / 'a.iq.tar', tar(members))}?channel=1", antennas=2)
    assert_holds(blocks, ROWS[1:3, :3000], 2e6)
    assert blocks[0].description.center_hz == 915e6


def test_an_unpacked_iq_tar_and_one_that_was_cut(tmp_path, caplog):
    path = write(tmp_path / "File.complex.4ch.float32", MIXED.tobytes())
    assert_holds(read_blocks(f"{path}?channel=3"), ROWS[3], None)
    write(tmp_path / "File.xml", iq_tar_xml(path.name, 5000, channels=4))
    assert_holds(read_blocks(path, antennas=4), ROWS, 2e6)
    assert "was cut" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "data"),
    [
        ("a.ci16", "byte_order: big", quantise(ONE, "ci16_be")),
        ("a.dat", '{"core:datatype": "ci16_be"}', quantise(ONE, "ci16_be")),
        ("a_ci16_be.dat", "", quantise(ONE, "ci16_be")),
        ("a.dat", "<DataType>Complex Short</DataType>", quantise(ONE, "ci16")),
        ("a.dat", "wire_format=sc8\ncpu_format=sc16", quantise(ONE, "ci16")),
        ("a.ci16", "dtype=int16, endian = ' big'", quantise(ONE, "ci16_be")),
        ("a.cf32", "Format: real, imag; it should be float32", ONE.tobytes()),
        ("a.cf32", "Number of channels: 4", MIXED.tobytes()),
        ("a.cf32", "header_bytes = 13", b"\1" * 13 + ONE.tobytes()),
        ("a.wav", "channels=2\nformat=real\nheader_size=44", wav(ONE, rate_hz=2_000_000)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_side_files_layout_is_obeyed_unless_a_header_has_its_own(tmp_path, name, text, data, caplog):
    write(tmp_path / f"{name}.txt", text.encode()), write(tmp_path / f"{name}.json", b'{"fs": 2e6}')
    assert_holds(read_blocks(write(tmp_path / name, data)), ONE, 2e6)
    assert not caplog.text


def test_a_side_file_of_several_files_does_not_interleave_them(tmp_path):
    write(tmp_path / "a.txt", b"fs=2e6\nchannels=2")
    assert_holds(read_blocks(write(tmp_path / "a.left.cf32", ONE.tobytes())), ONE, 2e6)


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        ("clock = 100e6", None),
        ('{"clock_hz": 28800000, "rx_clock": 1e7}', None),
        ("<Clock>40000000</Clock>", None),
        ("clock: 100 MHz\nrate: 2 MHz", 2e6),
        ("tx_sample_rate=1e6\nadc_sample_rate=61.44e6\nrx_sample_rate=2e6", 2e6),
        ("sample_rate=2.1e6\nactual_sample_rate=2e6", 2e6),
    ],
)
def test_only_the_samples_own_rate_is_taken(text, rate_hz):
    hints = hints_from_text(text.encode())
    assert (hints.rate_hz, hints.rival_rate_hz) == (rate_hz, None)


def test_a_wav_of_two_tuners(tmp_path):
    path = write(tmp_path / "a.wav", wav(ROWS[:2].T.ravel(), channels=4))
    assert_holds(read_blocks(path, antennas=2), ROWS[:2], 48_000)
    assert_holds(read_blocks(path, format="ci16"), ONE, 48_000)


@pytest.mark.parametrize(
    ("data", "rate_hz"), [(wav(ONE) + wav(ROWS[1], "cu8"), 48_000), (npy(ONE) + npy(ROWS[1]), None)], ids=["wav", "npy"]
)
def test_a_second_file_joined_on_is_named(tmp_path, data, rate_hz, caplog):
    assert_holds(read_blocks(write(tmp_path / "a", data)), ONE, rate_hz)
    assert "left out" in caplog.text


@pytest.mark.parametrize(
    ("auxi", "center_hz"), [(b'\xef\xbb\xbf<Definition RadioCenterFreq="915000000"/>', 915e6), (b"x" * 99, None)]
)
def test_an_auxi_chunk_of_another_layout_gives_no_false_centre(tmp_path, auxi, center_hz):
    data = riff(fmt_chunk("ci16"), chunk(b"auxi", auxi), chunk(b"data", quantise(ONE, "ci16")))
    assert read_blocks(write(tmp_path / "a.wav", data))[0].description.center_hz == center_hz


def test_a_sigmf_captures_own_rate_and_a_pause_in_its_times(tmp_path):
    captures = [
        {"sample_start": 0, "datetime": "2024-01-01T00:00:00.5Z"},
        {"sample_start": 1000, "datetime": "2024-01-01T00:00:00.6Z"},
        {"sample_start": 1500, "datetime": "2024-01-01T00:00:01Z"},
        {"sample_start": 2000, "datetime": "2024-01-01T00:00:07.25Z"},
        {"sample_start": 3000, "sdrangel:sample_rate": 5000},
    ]
    blocks = read_blocks(write_sigmf(tmp_path / "a", ONE.tobytes(), captures=captures, sample_rate=10_000))
    assert [block.after_gap for block in blocks] == [False, False, False, True, False]
    assert [block.description.sample_rate_hz for block in blocks] == [10_000] * 4 + [5000]


def test_a_file_that_sigmf_metadata_names_is_read_through_it(tmp_path):
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": 99, "header_bytes": 2, "global_index": 200}]
    meta = write(tmp_path / "a.sigmf-meta", sigmf_meta(captures=captures, dataset="a.dat", sample_rate=2e6))
    path = write(tmp_path / "a.dat", b"abc" + ONE[:99].tobytes() + b"de" + ONE[99:].tobytes())
    assert_holds(read_blocks(path), ONE, 2e6, [101])
    assert meta in overlap.files_read(str(path))


def sparse_tar():
    file, entry = io.BytesIO(), tarfile.TarInfo("a.cf32")
    entry.size, entry.pax_headers = ONE.nbytes, {"GNU.sparse.map": f"99,{ONE.nbytes}"}
    with tarfile.open(fileobj=file, mode="w") as archive:
        archive.addfile(entry, io.BytesIO(ONE.tobytes()))
    return file.getvalue()


def with_side_file(text):
    return zipped({"a.cf32": ONE.tobytes(), "a.txt": text.encode()})


PAIRS = ONE.view("f4").reshape(-1, 2)
REFUSED = [
    ("polar form", tar({"a.xml": iq_tar_xml("b", 4000, "polar"), "b": ONE.tobytes()})),
    ("real samples", tar({"a.xml": iq_tar_xml("b", 8000, "real"), "b": ONE.tobytes()})),
    ("'b' is missing", tar({"a.xml": iq_tar_xml("b", 4000), "c": ONE.tobytes()})),
    ("polar form", zipped({"File.polar.1ch.float32": ONE.tobytes()})),
    ("polar form", mat({"Ch1_Data": PAIRS, "Format": "polar"})),
    ("polar form", zipped({"a.mat": mat({"Ch1_Data": PAIRS, "Format": "polar"}, format="4")})),
    ("two rates, 1,000,000 and 2,000,000", mat({"a": {"fs": 1e6}, "b": {"fs": 2e6}, "iq": ONE})),
    ("two rates.*--rate", with_side_file('{"a": {"fs": 1e6}, "b": {"fs": 2e6}}')),
    ("real samples", with_side_file("datatype: rf32_le")),
    ("a spectrum", with_side_file("domain = frequency")),
    ("not interleaved", with_side_file('{"interleaved": false}')),
    ("4,096 channels", with_side_file("channels = 4096")),
    ("later version", gnuradio_header(0, version=1) + ONE.tobytes()),
    ("is not IQ", gnuradio_header(0, size=16, cplx=False) + ONE.tobytes()),
    ("changes its type", gnuradio_header(80) + bytes(80) + gnuradio_header(0, kind=1) + ONE.tobytes()),
    ("16 bits in 2 bytes", wav(ONE).replace(struct.pack("<HH", 4, 16), struct.pack("<HH", 2, 16), 1)),
    ("3 channels", wav(ONE[:3000], channels=3)),
    ("big-endian WAV", b"RIFX" + wav(ONE)[4:]),
    ("SDRangel file of 8 bits", sdriq(ONE, 8)),
    ("SigMF version '2.0.0'", tar({"a.sigmf-meta": sigmf_meta(version="2.0.0"), "a.sigmf-data": ONE.tobytes()})),
    ("sparse file", sparse_tar()),
    ("SIQ.*skip=BYTES", b"RSASIQHT:1024,1\r\n".ljust(1024) + ONE.tobytes()),
    ("TIQ", b'<DataFile offset="000000032">   ' + ONE.tobytes()),
    ("Schwarz waveform", b"{TYPE: SMU-WV,0}" + ONE.tobytes()),
    ("is XML.*file of samples", iq_tar_xml("b", 1)),
]


@pytest.mark.parametrize(("cause", "data"), REFUSED, ids=[cause for cause, _ in REFUSED])
def test_what_cannot_be_obeyed_is_refused_by_name(tmp_path, cause, data):
    with pytest.raises(InputError, match=f"capture.*{cause}"):
        read_blocks(write(tmp_path / "capture", data))


def test_the_user_settles_what_a_file_leaves_in_doubt(tmp_path):
    path = write(tmp_path / "a", with_side_file("fs=1e6\nfs=3e6\nformat=polar\nchannels=4\nheader_bytes=5"))
    assert_holds(read_blocks(f"{path}?channels=1&skip=0", rate_hz=2e6, format="cf32"), ONE, 2e6)
    with pytest.raises(InputError, match="differ in rate"):
        read_blocks(write(path, mat({"rx": structs([1e6, 1e6, 2e6, 1e6])})), antennas=4)


ARCHIVED = tar({"a.sigmf-meta": sigmf_meta(), "a.sigmf-data": ONE.tobytes()})
MISPLACED = [
    ("variable=x", wav(ONE)),
    ("variable=x", npy(ONE)),
    ("variable=x", ARCHIVED),
    ("variable=x", kraken_frame(ROWS)),
    ("variable=x&skip=0", mat({"x": ONE})),
    ("recording=x", mat({"x": ONE})),
    ("recording=x", gzip.compress(ONE.tobytes(), 1)),
    ("skip=8", ARCHIVED),
    ("channels=2", ARCHIVED),
    ("series=0", ONE.tobytes()),
]


@pytest.mark.parametrize(("query", "data"), MISPLACED, ids=[query for query, _ in MISPLACED])
def test_a_parameter_that_does_not_apply_is_refused(tmp_path, query, data):
    cause = rf"\?{query.partition('=')[0]}= does not apply"
    with pytest.raises(InputError, match=cause):
        read_blocks(f"{write(tmp_path / 'a', data)}?{query}")
    with pytest.raises(InputError, match=cause):
        read_piped(data, f"?{query}")


def test_a_variable_is_found_inside_an_archive(tmp_path):
    np.savez(tmp_path / "a.npz", x=ROWS[1], y=ONE, fs=2e6)
    write(tmp_path / "a.zip", zipped({"a.mat": mat({"x": ROWS[1], "y": ONE, "fs": 2e6})}))
    for address in "a.npz?variable=y", "a.zip?variable=y", "a.zip?recording=a&variable=y":
        assert_holds(read_blocks(f"{tmp_path}/{address}"), ONE, 2e6)


def test_files_without_numbers_of_their_own_are_told_apart_by_name(tmp_path, monkeypatch):
    """As on Windows, for pipes and on some network drives."""
    unnumbered = SimpleNamespace(st_mode=0, st_dev=0, st_ino=0)
    monkeypatch.setattr(overlap, "os", SimpleNamespace(stat=lambda _: unnumbered, path=os.path))
    reads = [(0, "is the source"), (tmp_path / "a", "is the source")]
    overlap.refuse_overlap(reads, [(1, "--out"), (tmp_path / "b", "--record")])
    with pytest.raises(InputError, match="is the source"):
        overlap.refuse_overlap(reads, [(tmp_path / "a", "--out")])
