import json
import tarfile
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf
from inputs.iq_files import (
    SIGMF_DATATYPES,
    joined,
    noise,
    quantise,
    read_blocks,
    read_samples,
    sigmf_meta,
    tar,
    tolerance,
    write,
    write_sigmf,
)

from shofa import InputError
from shofa.transports import open_source

SAMPLES = noise(300)
DATA = SAMPLES.tobytes()


@pytest.mark.parametrize("datatype", SIGMF_DATATYPES)
def test_every_complex_datatype_reads_as_the_sigmf_package_reads_it(tmp_path, datatype):
    path = write_sigmf(tmp_path / "a", quantise(SAMPLES, datatype), datatype, [{"sample_start": 0}], sample_rate=5e5)
    (block,) = read_blocks(path)
    np.testing.assert_allclose(block.samples, SAMPLES, atol=tolerance(datatype))
    np.testing.assert_allclose(block.samples, sigmf.fromfile(str(path)).read_samples(), atol=tolerance(datatype))
    assert (block.samples.dtype, block.description.sample_rate_hz) == (np.complex64, 5e5)


@pytest.mark.parametrize("name", ["a.b", "a.b.sigmf-meta", "a.b.sigmf-data"])
def test_either_file_or_the_bare_name_opens_it(tmp_path, name):
    write_sigmf(tmp_path / "a.b", DATA)
    (block,) = read_blocks(tmp_path / name)
    assert block.samples.tobytes() == DATA and block.description.sample_rate_hz is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_saved_on_windows(tmp_path, encoding):
    path = write_sigmf(tmp_path / "a", DATA)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2), encoding, newline="\r\n")
    assert read_samples(path).tobytes() == DATA


def test_captures_give_gaps_frequencies_and_time(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 1000, "frequency": 1e8, "datetime": "2016-12-31T23:59:60.123456789Z"},
        {"sample_start": 100, "global_index": 1500, "frequency": 1e8, "datetime": "2017-01-01T00:00:00.6234Z"},
        {"sample_start": 200, "frequency": 2e8},
        {"sample_start": 250, "global_index": 3},
    ]
    blocks = read_blocks(write_sigmf(tmp_path / "a", DATA, captures=captures, sample_rate=1000))
    assert [(block.start, block.after_gap, block.description.center_hz) for block in blocks] == [
        (1000, False, 1e8),
        (1500, False, 1e8),
        (1600, False, 2e8),
        (1650, True, 2e8),
    ]
    assert blocks[0].description is blocks[1].description and joined(blocks).tobytes() == DATA
    assert blocks[0].description.start_time == datetime(2016, 12, 31, 23, 59, 59, 123457, UTC)


@pytest.mark.parametrize("first", [0, 5000])
def test_header_and_trailing_bytes_with_either_reading_of_offset(tmp_path, first):
    write(tmp_path / "other.dat", b"h" * 5 + DATA[:800] + b"h" * 11 + DATA[800:] + b"t" * 9)
    captures = [{"sample_start": first, "header_bytes": 5}, {"sample_start": first + 100, "header_bytes": 11}]
    meta = sigmf_meta(captures=captures, dataset="other.dat", trailing_bytes=9, offset=5000)
    assert read_samples(write(tmp_path / "a.sigmf-meta", meta)).tobytes() == DATA


def test_a_chosen_channel(tmp_path):
    path = write_sigmf(tmp_path / "a", DATA, num_channels=3)
    np.testing.assert_array_equal(read_samples(path), SAMPLES[::3])
    np.testing.assert_array_equal(read_samples(f"{path}?channel=2"), SAMPLES[2::3])
    with pytest.raises(InputError, match="no channel 3: it has 3"):
        open_source(f"{path}?channel=3")


def test_format_and_rate_override_the_metadata(tmp_path):
    (block,) = read_blocks(write_sigmf(tmp_path / "a", DATA, "ci16", sample_rate=5), format="cf32", rate_hz=7)
    assert block.samples.tobytes() == DATA and block.description.sample_rate_hz == 7


def test_a_cut_data_file_gives_what_is_left(tmp_path, caplog):
    path = write_sigmf(tmp_path / "a", DATA[:1203], captures=[{"sample_start": at} for at in (0, 100, 200)])
    assert read_samples(path).tobytes() == DATA[:1200]
    assert "cut in the middle of a sample" in caplog.text and "ends before its capture" in caplog.text


@pytest.mark.parametrize("tar_format", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
@pytest.mark.parametrize("packing", ["", "gz", "xz", "bz2"])
def test_an_archive_of_two_recordings(tmp_path, packing, tar_format):
    long = "folder/" * 30 + "b"
    members = {
        "./a/a.sigmf-data": DATA,
        "a/._a.sigmf-meta": b"\0",
        f"{long}.sigmf-meta": sigmf_meta("ci16_be"),
        "a/a.sigmf-meta": sigmf_meta(),
        f"{long}.sigmf-data": quantise(-SAMPLES, "ci16_be"),
    }
    path = write(tmp_path / f"x.sigmf.{packing}".rstrip("."), tar(members, f"w:{packing}", tar_format))
    assert read_samples(f"{path}?recording=a").tobytes() == DATA
    np.testing.assert_allclose(read_samples(f"{path}?recording=b"), -SAMPLES, atol=1e-4)
    with pytest.raises(InputError, match=r"holds 2 recording.*a/a.*recording=NAME"):
        open_source(str(path))
    assert list(tmp_path.iterdir()) == [path]


def test_an_archive_from_the_sigmf_package(tmp_path):
    sigmf.fromfile(str(write_sigmf(tmp_path / "a", DATA, captures=[{"sample_start": 0}]))).archive(tmp_path / "x.sigmf")
    assert read_samples(tmp_path / "x.sigmf").tobytes() == DATA


def test_a_cut_archive_gives_what_is_left(tmp_path, caplog):
    path = write(tmp_path / "x.sigmf", tar({"a.sigmf-meta": sigmf_meta(), "a.sigmf-data": DATA})[: 1536 + 800])
    assert read_samples(path).tobytes() == DATA[:800] and "was cut" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"<html>", "web page"),
        (DATA, "not a tar archive"),
        (tar({"a.sigmf-data": DATA}), "holds no recording"),
        (tar({"a.sigmf-meta": sigmf_meta()}), "metadata without data"),
        (tar({"a.sigmf-meta": sigmf_meta(), "a.sigmf-data": "../outside"}), "only a link"),
        (tar({"../a.sigmf-meta": sigmf_meta(), "../a.sigmf-data": DATA}), "leads outside"),
        (tar({"/a.sigmf-meta": sigmf_meta(), "/a.sigmf-data": DATA}), "leads outside"),
        (tar({"a.sigmf-meta": sigmf_meta(), "a.sigmf-data": DATA}, "w:gz")[:999], "damaged archive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_archives(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        open_source(str(write(tmp_path / "x.sigmf", data)))


@pytest.mark.parametrize(
    ("meta", "cause"),
    [
        (b"", "is empty"),
        (b"<!doctype html>", "web page"),
        (b'{"global": ', "not valid JSON"),
        (b"[]", "must be a JSON object"),
        (b'{"global": {}}', "lacks core:datatype"),
        (sigmf_meta("rf32_le"), "is not IQ"),
        (sigmf_meta("ci16"), "not a SigMF datatype"),
        (sigmf_meta("cf32_le_junk"), "not a SigMF datatype"),
        (sigmf_meta(sample_rate=-1), "core:sample_rate is -1"),
        (sigmf_meta(sample_rate=float("nan")), "core:sample_rate is nan"),
        (sigmf_meta(num_channels=10**9), "from 1 to 1,024"),
        (sigmf_meta(metadata_only=True), "metadata without data"),
        (sigmf_meta(captures=[{"sample_start": 0}, {"sample_start": 9}, {"sample_start": 5}]), "must be sorted"),
        (sigmf_meta(extensions=[{"name": "x", "version": "1", "optional": False}]), "extension 'x'"),
        (sigmf_meta(extensions=[{"name": "shofa", "version": "2.0.0", "optional": True}]), "version 2.0.0"),
        (sigmf_meta(extensions=[{"name": "shofa", "version": "3.0.0", "optional": True}]), "3.0.0 .*upgrade shofa"),
        (sigmf_meta(num_channels=2, **{"shofa:description": {"antennas": 3}}), "3 antennas, but .* is 2"),
        (sigmf_meta(num_channels=65, **{"shofa:description": {"antennas": 65}}), "from 1 to 64"),
        *[
            (sigmf_meta(dataset=name), "same folder")
            for name in ("../outside", "/outside", "..", "..\\outside", "é" * 200)
        ],
        (sigmf_meta(dataset="link"), "leads outside"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_metadata(tmp_path, meta, cause):
    (folder := tmp_path / "folder").mkdir()
    (folder / "link").symlink_to(write(tmp_path / "outside", DATA))
    write(folder / "a.sigmf-data", DATA)
    with pytest.raises(InputError, match=cause):
        read_blocks(write(folder / "a.sigmf-meta", meta))


def test_one_file_of_the_pair_is_missing(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"metadata without data: a\.sigmf-data"):
        open_source(str(write(tmp_path / "a.sigmf-meta", sigmf_meta())))
    with pytest.raises(FileNotFoundError, match="give --format"):
        open_source(str(write(tmp_path / "b.sigmf-data", DATA)))
    assert read_samples(tmp_path / "b.sigmf-data", format="cf32").tobytes() == DATA
