"""Several antennas through libSoapySDR and GNU Radio."""

import json
import struct
import subprocess
from contextlib import closing

import numpy as np
import pytest
from inputs.iq_files import antenna_noise, joined, take, write
from real_radios.radio_peers import PEERS, free_port, gnuradio_python, running, use_file_driver

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.devices.gnuradio_link import parse_link
from shofa.transports.devices.gnuradio_source import MessageReader

ROWS = antenna_noise(3, 40_500)
RAMPS = (np.outer([1, 2, 3], np.arange(20_000)) * (1 - 1j)).astype(np.complex64)


@pytest.fixture
def device(tmp_path, monkeypatch):
    use_file_driver(monkeypatch)
    return f"soapy://driver=filedev,channels=3,rx={write(tmp_path / 'rx.cf32', ROWS.T.tobytes())}"


def receive(address, count, antennas):
    with closing(open_source(address, Options(antennas=antennas))) as source:
        return take(source, count)


@pytest.mark.parametrize(
    ("ending", "antennas", "rows"),
    [("", 3, ROWS), ("", 1, ROWS[0]), ("?channel=1&gain=9&antenna=B", 2, ROWS[1:]), (",timed=1", 2, ROWS[:2])],
)
def test_soapy_gives_a_channel_for_each_antenna(device, ending, antennas, rows):
    blocks = receive(device + ending, ROWS.shape[1], antennas)
    np.testing.assert_array_equal(joined(blocks), rows, strict=True)
    assert blocks[0].description.antennas == antennas


def test_an_overflow_is_one_gap_in_all_channels(device):
    blocks = receive(f"{device},overflow_at=6", ROWS.shape[1] - 1000, 3)
    for block in blocks:
        np.testing.assert_array_equal(block.samples, ROWS[:, block.start :][:, : block.samples.shape[1]])
    assert 4000 in [block.start for block in blocks]


@pytest.mark.parametrize(
    ("ending", "antennas", "cause"),
    [
        ("", 4, r"3 receive channel\(s\), but radio.antennas is 4"),
        ("?channel=2", 2, "radio.antennas is 2, from channel 2 on"),
        (",skew=1000", 2, "channels 0 and 1 run at 1024000 and 1025000 S/s"),
        (",timed=1,clock=0", 2, "could not start its stream: filedev: cannot align"),
    ],
)
def test_a_device_that_cannot_give_the_antennas_is_named(device, ending, antennas, cause):
    with pytest.raises(InputError, match=cause):
        receive(device + ending, 1, antennas)


def test_a_dongle_has_one_antenna():
    with pytest.raises(InputError, match=r"has 1 channel, but radio\.antennas is 2"):
        receive(f"rtltcp://127.0.0.1:{free_port()}", 1, 2)


def test_soapy_transmits_on_a_channel_for_each_antenna(device, tmp_path):
    address = f"{device},tx={tmp_path / 'tx.cf32'}?freq=915M&gain=10&channel=1"
    with closing(open_sink(address, Description(antennas=2, full_scale=1.0))) as sink:
        sink.write(Block(np.asfortranarray(ROWS[:2])))
    sent = np.fromfile(tmp_path / "tx.cf32", np.complex64).reshape(-1, 3).T
    np.testing.assert_allclose(sent[1:, : ROWS.shape[1]], 0.9 * ROWS[:2], rtol=1e-5)
    assert not sent[0].any() and not sent[:, ROWS.shape[1] :].any()


def test_vectors_from_and_to_real_gnuradio():
    def address(port, socket, tags):
        return f"gnuradio://127.0.0.1:{port}?socket={socket}&tags={int(tags)}"

    inward = [("push", "pull", False), ("push", "pull", True), ("rep", "req", True)]
    outward = [("pub", "sub", False), ("push", "pull", True), ("rep", "req", True)]
    peers, sinks = [{"kind": sender, "tags": tags} for sender, _, tags in inward], []
    for sender, receiver, tags in outward:
        peers.append({"kind": receiver, "tags": tags, "port": free_port()})
        sinks.append(open_sink(address(peers[-1]["port"], sender, tags), Description(antennas=3)))
    command = [
        gnuradio_python(),
        PEERS / "gnuradio_peer.py",
        json.dumps([one | {"vlen": 3, "key": ""} for one in peers]),
    ]
    with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:
        ports = json.loads(peer.stdout.readline())
        print(file=peer.stdin, flush=True)
        choices = ("", RAMPS), ("&channels=3", RAMPS[:2]), ("&channels=3&channel=1", RAMPS[1:])
        for port, (_, receiver, tags), (choice, rows) in zip(ports, inward, choices, strict=True):
            blocks = receive(address(port, receiver, tags) + choice, RAMPS.shape[1], len(rows))
            np.testing.assert_array_equal(joined(blocks), rows)
            assert blocks[-1].start + blocks[-1].samples.shape[1] == RAMPS.shape[1]
        for sink in sinks:
            sink.write(Block(RAMPS[:, :777]))
            sink.write(Block(RAMPS[:, 777:], 777))
            sink.close()
        reports = json.loads(peer.communicate(timeout=60)[0].splitlines()[-1])
    assert [report["is_ramp"] for report in reports] == [True] * 3


def read_messages(query, antennas, *messages):
    """Each message is an index, or None without tags, and a number of samples."""
    reader = MessageReader(parse_link(f"gnuradio://127.0.0.1:1?{query}", receiving=True), Options(antennas=antennas))
    headers = [b"" if index is None else struct.pack("<HBQQ", 0x5FF0, 1, index, 0) for index, _ in messages]
    return [reader.block([header + bytes(8 * count)]) for header, (_, count) in zip(headers, messages, strict=True)]


@pytest.mark.parametrize(
    ("query", "antennas", "messages", "cause"),
    [
        ("tags=1", 2, [(10 * n, 10) for n in range(4)], "Vec Length 1, but radio.antennas is 2"),
        ("tags=1", 1, [(10 * n, 40) for n in range(4)], "Vec Length 4, but radio.antennas is 1"),
        ("channels=2", 2, [(None, 10), (None, 7)], "7 samples, so it has another Vec Length, but channels is 2"),
        ("channels=2", 3, [], "has 2 channels, but radio.antennas is 3"),
    ],
)
def test_a_wrong_vector_length_is_named(query, antennas, messages, cause):
    with pytest.raises(InputError, match=cause):
        read_messages(query, antennas, *messages)


def test_lost_and_cut_vectors_are_gaps_once_the_length_is_known(caplog):
    blocks = read_messages("tags=1", 2, (0, 10), (5, 10), (15, 10), (25, 10), (35, 10), (40, 9), (45, 10))
    assert [block.start for block in blocks if block.samples.size] == [0, 5, 15, 25, 35, 45]
    assert "9 samples are not whole vectors of 2" in caplog.text
