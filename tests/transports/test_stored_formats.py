"""What we write for one antenna, and for several, stays the same. Never remake these fixtures."""

import msgpack
import numpy as np
import pytest
from driving.commands import ROOT, lines_in, phones_in
from driving.signals import decode_blocks
from driving.streams import ANY_PORT, captured, send
from inputs.iq_files import read_blocks, read_samples

from shofa.scenarios import load
from shofa.transports import Options, open_sink
from shofa.transports.devices.gnuradio_link import parse_link
from shofa.transports.devices.gnuradio_source import MessageReader
from shofa.transports.stream.parser import StreamParser

STORED = ROOT / "tests" / "fixtures"
# What the `ramps` fixtures hold. NumPy, the sigmf package and GNU Radio wrote them.
RAMPS = (np.outer([1, 2], np.arange(8)) * (1 - 1j)).astype(np.complex64)


def stream_blocks(name):
    messages = msgpack.unpackb((STORED / f"{name}-stream.msgpack").read_bytes())
    parser = StreamParser(ANY_PORT)
    return messages, [block for block in map(parser.parse, messages) if block and block.frame is not None]


@pytest.mark.parametrize("name", ["v1/small", "v2/pair"])
def test_a_stream_is_sent_as_it_was(name):
    messages, blocks = stream_blocks(name)
    for sent, stored in zip(captured(blocks[0].description, *blocks), messages, strict=True):
        # The oldest capture has its keys in another order than the release, which a map does not mind.
        assert (msgpack.unpackb(sent[0]), sent[1:]) == (msgpack.unpackb(stored[0]), stored[1:])


@pytest.mark.parametrize("name", ["v1/small", "v2/pair"])
def test_a_recording_is_written_as_it_was(name, tmp_path):
    blocks = read_blocks(STORED / f"{name}.sigmf-meta")
    send(open_sink(str(tmp_path / "a.sigmf-meta"), blocks[0].description), *blocks)
    for suffix in ".sigmf-meta", ".sigmf-data":
        assert (tmp_path / f"a{suffix}").read_bytes() == (STORED / f"{name}{suffix}").read_bytes()


def test_the_stored_stream_and_recording_of_two_antennas_give_the_phones_that_were_sent():
    sent = phones_in(lines_in(STORED / "v2" / "pair-truth.jsonl"))
    for blocks in stream_blocks("v2/pair")[1], read_blocks(STORED / "v2" / "pair.sigmf-meta"):
        assert phones_in(decode_blocks(blocks)) == sent and len(sent) == 12


@pytest.mark.parametrize("name", ["ramps.cf32?channels=2", "ramps.npy", "ramps.sigmf-collection"])
def test_other_programs_files_of_two_antennas(name):
    np.testing.assert_array_equal(read_samples(STORED / "v2" / name, antennas=2), RAMPS)


def test_a_gnuradio_message_of_two_antennas():
    reader = MessageReader(parse_link("gnuradio://127.0.0.1:1?tags=1", receiving=True), Options(antennas=2))
    np.testing.assert_array_equal(reader.block([(STORED / "v2" / "ramps.gnuradio").read_bytes()]).samples, RAMPS)


def test_a_stored_recording_of_indexed_gives_the_phones_that_were_sent():
    sent = phones_in(lines_in(STORED / "v2" / "indexed-truth.jsonl"))
    assert phones_in(decode_blocks(read_blocks(STORED / "v2" / "indexed.sigmf-meta"))) == sent and len(sent) == 12


def test_a_stored_recording_of_unslotted_gives_the_phones_that_were_sent():
    lines = decode_blocks(read_blocks(STORED / "v2" / "unslotted.ci8.gz"), load("unslotted"))
    assert phones_in(lines) == {(0, 0x12345678, "00c0ffee"), (0, 7, "00000001")}


def test_a_stored_mat_file_of_ours():
    (block,) = read_blocks(STORED / "v2" / "ramps.mat", antennas=2)
    np.testing.assert_array_equal(block.samples, RAMPS)
    assert (block.description.sample_rate_hz, block.description.center_hz) == (1e6, 915e6)
