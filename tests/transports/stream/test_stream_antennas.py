"""Version 2 of our stream."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgpack
import numpy as np
import pytest
from driving.streams import ANY_PORT, captured, send
from inputs.iq_files import antenna_noise, joined, take

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.stream.parser import StreamParser


def message(kind, sequence, *body, **fields):
    header = {"version": 2, "kind": kind, "run": "r", "sequence": sequence, "start": 0, "sample_type": "complex64"}
    return [msgpack.packb(header | fields), *body]


@pytest.mark.parametrize(("antennas", "count"), [(3, 1001), (64, 40_001)])
def test_the_stream_brings_its_antennas_in_messages_within_the_limit(antennas, count):
    samples, description = antenna_noise(antennas, count), Description(run="r", antennas=antennas)
    sink = open_sink(ANY_PORT, description)
    sent = Block(np.asfortranarray(samples), frame=0, opens_frame=True), Block(np.empty(0), count, frame=0)
    with ThreadPoolExecutor() as pool, closing(open_source(sink.address, Options(antennas=2))) as source:
        pool.submit(send, sink, *sent)
        blocks = take(source)
    np.testing.assert_array_equal(joined(blocks), samples)
    assert [block.start for block in blocks[1:]] == [block.start + block.samples.shape[1] for block in blocks[:-1]]
    assert max(block.samples.nbytes for block in blocks) <= 4 << 20 and blocks[-1].samples.shape == (antennas, 0)
    assert blocks[0].description == description and source.skipped_messages == 0


def test_the_layout_is_the_documented_one_and_version_1_gets_only_a_refusal():
    samples = antenna_noise(3, 5)
    messages = [(msgpack.unpackb(head), *body) for head, *body in captured(Description(antennas=3), Block(samples))]
    assert [header["sequence"] for header, *_ in messages] == list(range(5))
    (description,), (_, body), (end,) = [each for each in messages if each[0]["version"] == 2]
    assert (description["antennas"], body, end["start"]) == (3, b"".join(row.tobytes() for row in samples), 5)
    # The first release checks the settings at the first block with a frame, and knows no radio.antennas.
    (notice,), (trigger, nothing) = [each for each in messages if each[0]["version"] == 1]
    assert notice["settings"] == {"radio": {"antennas": 3}} and "frame" in trigger and nothing == b""
    parser = StreamParser(ANY_PORT)
    parser.parse([msgpack.packb(notice | {"notice": None})])
    block = parser.parse([msgpack.packb(trigger | {"notice": None}), nothing])
    assert (block.description.settings, block.frame, parser.skipped) == (notice["settings"], 0, 0)


@pytest.mark.parametrize("antennas", [None, 0, 65, 2**40, 2.0, True, "2"])
def test_a_bad_number_of_antennas_is_skipped_by_name(antennas, caplog):
    parser = StreamParser(ANY_PORT)
    parser.parse(message("description", 0, antennas=antennas))
    assert not parser.parse(message("samples", 1, bytes(16))).samples.size
    assert "antennas is not a whole number in 1..64" in caplog.text


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (message("samples", 1, bytes(24)), "each of 2 antennas"),
        (message("samples", 1, bytes(16), version=1), "its run has version 2"),
        (message("samples", 1, bytes(16), version=3), "version 3, but this shofa reads version 1 or 2"),
    ],
)
def test_samples_that_do_not_fit_the_description_are_skipped(bad, cause, caplog):
    parser = StreamParser(ANY_PORT)
    parser.parse(message("description", 0, antennas=2))
    assert not parser.parse(bad).samples.size and cause in caplog.text
    assert parser.parse(message("samples", 2, bytes(48))).samples.shape == (2, 3) and parser.skipped == 1


def test_a_block_of_another_shape_is_refused():
    with closing(open_sink(ANY_PORT, Description(antennas=2))) as sink, pytest.raises(InputError, match=r"\(9, 2\)"):
        sink.write(Block(antenna_noise(9, 2)))
