"""Several antennas in SigMF, collections, bare samples and .npy."""

import io
import json
import logging
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs.iq_files import (
    antenna_noise,
    collection,
    joined,
    npy,
    quantise,
    read_blocks,
    read_samples,
    sigmf_meta,
    tar,
    tolerance,
    wav,
    write,
    write_sigmf,
)

from shofa import InputError
from shofa.scenarios.tables import read_background
from shofa.transports import Block, Description, Options, addresses, open_sink, open_source

ROWS = antenna_noise(4, 1100)
MIXED = ROWS.T.ravel()
quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)


def store(path, *blocks, **description):
    with closing(open_sink(str(path), Description(**description), Options(overwrite=True))) as sink:
        for block in blocks:
            sink.write(block)
    return path


def collected(folder, *members):
    """Each member is its rows, and the arguments of `write_sigmf`."""
    for number, (rows, fields) in enumerate(members):
        write_sigmf(folder / f"m{number}", rows.T.tobytes(), num_channels=len(rows), **fields)
    return write(folder / "all.sigmf-collection", collection(*(f"m{number}" for number in range(len(members)))))


def archived(folder, mode="w"):
    members = {"all.sigmf-collection": collection(*"dcba")}
    for name, row in zip("dcba", ROWS, strict=True):
        members |= {f"{name}/{name}.sigmf-meta": sigmf_meta(), f"{name}/{name}.sigmf-data": row.tobytes()}
    return write(folder / "all.sigmf", tar(dict(sorted(members.items())), mode))


def in_npy(array):
    return lambda folder: f"{write(folder / 'a.npy', npy(array))}?"


FOUR_CHANNELS = {
    "sigmf": lambda folder: f"{write_sigmf(folder / 'a', MIXED.tobytes(), num_channels=4)}?",
    "bare": lambda folder: f"{write(folder / 'a.cf32', MIXED.tobytes())}?channels=4&",
    "collection": lambda folder: f"{collected(folder, (ROWS[:1], {}), (ROWS[1:3], {}), (ROWS[3:], {}))}?",
    "archive": lambda folder: f"{archived(folder, 'w:gz')}?",
    "npy rows": in_npy(ROWS),
    "npy columns": in_npy(ROWS.T.copy()),
    "npy Fortran rows": in_npy(np.asfortranarray(ROWS)),
    "npy Fortran columns": in_npy(ROWS.T.astype(">c16")),
    "npy rows of pairs": in_npy(np.stack([ROWS.real, ROWS.imag], axis=-1)),
    "npy columns of pairs": in_npy(np.stack([ROWS.real.T, ROWS.imag.T], axis=-1).copy()),
}


@pytest.mark.parametrize("kind", FOUR_CHANNELS)
def test_the_first_or_the_chosen_channels_are_read_and_too_few_refused(kind, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    address = FOUR_CHANNELS[kind](tmp_path)
    for antennas, expected, notes in (1, ROWS[0], 1), (2, ROWS[:2], 1), (4, ROWS, 0):
        caplog.clear()
        blocks = read_blocks(address.rstrip("?"), antennas=antennas)
        np.testing.assert_array_equal(joined(blocks), expected, strict=True)
        assert blocks[0].description.antennas == antennas and caplog.text.count("add ?channel=N") == notes
    np.testing.assert_array_equal(read_samples(f"{address}channel=2", antennas=2), ROWS[2:])
    with pytest.raises(InputError, match=r"has 4 channels, but radio\.antennas is 5"):
        read_blocks(address.rstrip("?"), antennas=5)
    with pytest.raises(InputError, match=r"so 1 from channel 3 on, but radio\.antennas is 2"):
        read_blocks(f"{address}channel=3", antennas=2)


@pytest.mark.parametrize("kind", ["a.cf32", "a.sigmf-meta", "a.npy", "collection"])
def test_blocks_shrink_with_the_antennas_and_count_one_antennas_samples(kind, tmp_path):
    rows = antenna_noise(64, 8200)
    if kind == "collection":
        path = collected(tmp_path, *((row[None], {}) for row in rows))
    else:
        path = (
            write(tmp_path / kind, npy(rows)) if kind == "a.npy" else store(tmp_path / kind, Block(rows), antennas=64)
        )
    blocks = read_blocks(path, antennas=64)
    assert [(block.start, block.samples.shape) for block in blocks] == [(0, (64, 8192)), (8192, (64, 8))]
    np.testing.assert_array_equal(joined(blocks), rows)


def test_our_recording_brings_its_antennas_and_the_sigmf_package_reads_it(tmp_path):
    description = {"antennas": 4, "sample_rate_hz": 1e6, "settings": {"version": 1}}
    with closing(open_sink(str(path := tmp_path / "a.sigmf-meta"), Description(**description))) as sink:
        sink.write(Block(ROWS[:, :100]))
        sink.write(Block(ROWS[:, 100:], 500))
        sink.annotate([(510, 5, "burst")])
    recording = sigmf.fromfile(str(path))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), ROWS.T)
    assert [each["core:sample_start"] for each in recording.get_captures() + recording.get_annotations()] == [
        0,
        100,
        110,
    ]
    # The first release refuses every major version but 1.
    assert recording.get_global_field("core:extensions") == [{"name": "shofa", "version": "2.0.0", "optional": True}]
    blocks = read_blocks(path, antennas=2)
    assert [block.start for block in blocks] == [0, 500] and blocks[0].description == Description(**description)
    np.testing.assert_array_equal(joined(blocks), ROWS)
    np.testing.assert_array_equal(read_samples(f"{path}?channel=3"), ROWS[3])
    np.testing.assert_array_equal(read_background(path, None, 1e6), ROWS[0])


def test_a_collection_that_the_sigmf_package_wrote(tmp_path):
    for name, row in zip("ba", ROWS, strict=False):
        write_sigmf(tmp_path / name, row.tobytes(), sample_rate=1e6)
    sigmf.SigMFCollection(["b.sigmf-meta", "a.sigmf-meta"], base_path=tmp_path).tofile(tmp_path / "pair")
    np.testing.assert_array_equal(read_samples(tmp_path / "pair.sigmf-collection", antennas=2), ROWS[:2])


@quick
@given(kept=st.lists(st.sets(st.integers(0, 11), min_size=1), min_size=2, max_size=4))
def test_a_collection_gives_what_all_its_recordings_have(tmp_path_factory, kept):
    members = [
        (
            row[None, sorted(indices)],
            {"captures": [{"sample_start": n, "global_index": at} for n, at in enumerate(sorted(indices))]},
        )
        for row, indices in zip(ROWS, kept, strict=False)
    ]
    path, common = collected(tmp_path_factory.mktemp("c"), *members), sorted(set.intersection(*kept))
    if not common:
        with pytest.raises(InputError, match="is empty"):
            read_blocks(path, antennas=len(kept))
        return
    blocks = read_blocks(path, antennas=len(kept))
    assert [block.start for block in blocks] == common
    np.testing.assert_array_equal(joined(blocks), ROWS[: len(kept), common])


def test_recordings_of_a_collection_that_disagree(tmp_path, caplog):
    def tuned(center_hz, second):
        return {"captures": [{"sample_start": 0, "frequency": center_hz, "datetime": f"2024-01-01T00:00:0{second}Z"}]}

    path = collected(tmp_path, (ROWS[:1], tuned(1e9, 0)), (ROWS[1:2, :70], tuned(2e9, 1)))
    np.testing.assert_array_equal(read_samples(path, antennas=2), ROWS[:2, :70])
    assert all(words in caplog.text for words in ("different frequencies", "different times", "m1.sigmf-meta ends"))
    collected(tmp_path, (ROWS[:1], {"sample_rate": 1e6}), (ROWS[1:2], {"sample_rate": 2e6}))
    with pytest.raises(InputError, match="different rates, 1,000,000 and 2,000,000"):
        read_blocks(path, antennas=2)
    store(tmp_path / "m1.sigmf-meta", Block(ROWS[0]), Block(ROWS[0]))
    write_sigmf(tmp_path / "m0", MIXED.tobytes())
    with pytest.raises(InputError, match="starts its count again"):
        read_blocks(path, antennas=2)


@pytest.mark.parametrize(
    ("address", "data", "cause"),
    [
        ("a.sigmf-collection", collection(), "lists 0 recordings"),
        ("a.sigmf-collection", collection("../a"), "in the same folder"),
        ("a.sigmf-collection", collection("b"), "b.sigmf-meta is missing"),
        ("a.sigmf-collection", json.dumps({"global": {}}).encode(), '"collection" must be a JSON object'),
        ("a.npy", npy(antenna_noise(3, 3)), "does not tell antennas from samples"),
        ("a.npy", npy(antenna_noise(65, 99)), "at most 64"),
        ("a.npy", npy(ROWS.reshape(2, 2, -1)), "is not IQ"),
        ("a.npy", npy(ROWS[0]), "has 1 channel, but radio.antennas is 2"),
        ("a.wav", wav(ROWS[0]), "has 1 channel, but radio.antennas is 2"),
        ("a.wav?channels=2", wav(ROWS[0]), "by its header, but the address says 2"),
        ("a.cf32?channels=0", MIXED.tobytes(), "from 1 to 1,024"),
        ("a.cf32?channels=1025", MIXED.tobytes(), "from 1 to 1,024"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_give_two_antennas_is_refused_by_name(tmp_path, address, data, cause):
    write(tmp_path / address.partition("?")[0], data)
    with pytest.raises((InputError, FileNotFoundError), match=cause):
        read_blocks(tmp_path / address, antennas=2)


def test_a_compressed_collection_has_a_limit(tmp_path):
    with pytest.raises(InputError, match="first 8 channels and not 9; unpack it"):
        read_blocks(archived(tmp_path, "w:xz"), antennas=9)


@pytest.mark.parametrize(("name", "data"), [("a.cf32", MIXED.tobytes()), ("a.npy", npy(ROWS))], ids=["bare", "npy"])
def test_a_cut_file_gives_the_samples_that_every_antenna_has(tmp_path, name, data, caplog):
    np.testing.assert_array_equal(
        read_samples(write(tmp_path / name, data[:-11]), antennas=4), ROWS[:, : -1 - (name == "a.npy")]
    )
    assert "cut" in caplog.text


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "cu8"])
def test_bare_samples_are_written_interleaved_at_one_scale(tmp_path, datatype):
    rows = ROWS * np.float32([[1], [0.1], [1], [0.5]])
    path = store(tmp_path / f"a.{datatype}", Block(rows[:, :7]), Block(rows[:, 7:], 7), antennas=4, full_scale=1.0)
    np.testing.assert_allclose(read_samples(path), rows.T.ravel(), atol=tolerance(datatype))


def test_pipes_carry_channels_cut_anywhere(tmp_path, monkeypatch):
    def trickle():
        with open(pipe, "wb", buffering=0) as file:
            for piece in np.array_split(MIXED.view(np.uint8), 301):
                file.write(piece)

    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        pool.submit(trickle)
        blocks = read_blocks(f"{pipe}?channels=4&channel=1", antennas=3)
    np.testing.assert_array_equal(joined(blocks), ROWS[1:])
    assert blocks[-1].start + blocks[-1].samples.shape[1] == ROWS.shape[1]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(quantise(MIXED, "ci16"))))
    np.testing.assert_allclose(
        read_samples("-?channels=4", format="ci16", antennas=2), ROWS[:2], atol=tolerance("ci16")
    )


@pytest.mark.parametrize("name", ["a.cf32", "a.sigmf-meta"])
@pytest.mark.parametrize(("antennas", "samples"), [(1, ROWS), (4, MIXED), (4, ROWS.T), (2, ROWS)])
def test_a_block_of_another_shape_is_refused(tmp_path, name, antennas, samples):
    with pytest.raises(InputError, match="a block has the shape"):
        store(tmp_path / name, Block(samples), antennas=antennas)


def test_a_recording_refuses_a_sender_that_changes_its_antennas(tmp_path):
    blocks = Block(ROWS, 0, Description(run="a", antennas=4)), Block(ROWS[0], 0, Description(run="b"))
    with pytest.raises(InputError, match=r"holds 4 antenna\(s\), but the sender changed to 1"):
        store(tmp_path / "a.sigmf-meta", *blocks, run="a", antennas=4)


@pytest.mark.parametrize("antennas", [0, 65, 2.0])
def test_the_number_of_antennas_is_checked_before_anything_is_opened(tmp_path, antennas):
    with pytest.raises(InputError, match="from 1 to 64"):
        open_sink(str(tmp_path / "a.cf32"), Description(antennas=antennas))
    with pytest.raises(InputError, match="from 1 to 64"):
        open_source(str(tmp_path / "a.cf32"), Options(antennas=antennas))


def test_another_packages_sink_takes_several_only_if_it_says_so(monkeypatch):
    module = SimpleNamespace(open_sink=lambda address, description, options: description.antennas)
    monkeypatch.setattr(addresses, "plugins", lambda: {"old": SimpleNamespace(load=lambda: module)})
    assert open_sink("old://a", Description()) == 1
    with pytest.raises(InputError, match="old:// addresses take 1 antenna, but this stream has 2"):
        open_sink("old://a", Description(antennas=2))
    module.MAX_ANTENNAS = 2
    assert open_sink("old://a", Description(antennas=2)) == 2
