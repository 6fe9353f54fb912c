import errno
import json
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq
from inputs.iq_files import joined, noise, take
from real_radios.radio_peers import PEERS, free_port, gnuradio_python, running

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.devices.gnuradio_link import MAX_MESSAGE_BYTES
from shofa.transports.devices.gnuradio_source import MAX_STALE_MESSAGES

RAMP = (np.arange(20_000) * (1 - 1j)).astype(np.complex64)
PATIENT = Options(wait_s=60)
PATTERNS = [
    (sender, receiver, tags, key)
    for sender, receiver, key in [("pub", "sub", ""), ("pub", "sub", "iq"), ("push", "pull", ""), ("rep", "req", "")]
    for tags in (False, True)
]


def address(port, socket, tags=False, key=""):
    return f"gnuradio://127.0.0.1:{port}?socket={socket}&tags={int(tags)}&key={key}"


def flowgraph(peers):
    command = [gnuradio_python(), PEERS / "gnuradio_peer.py", json.dumps(peers)]
    return running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def tagged(index, samples):
    return struct.pack("<HBQQ", 0x5FF0, 1, index, 0) + samples.tobytes()


@pytest.fixture
def bind():
    context, sockets = zmq.Context(), []

    def bind(kind, port=None):
        sockets.append(context.socket(kind))
        sockets[-1].rcvtimeo = sockets[-1].sndtimeo = 60_000
        sockets[-1].bind(f"tcp://127.0.0.1:{port or 0}")
        return sockets[-1], int(sockets[-1].last_endpoint.rpartition(b":")[2])

    yield bind
    context.destroy(0)


def test_receives_from_every_kind_of_gnuradio_sink():
    peers = [{"kind": sender, "tags": tags, "key": key} for sender, _, tags, key in PATTERNS]
    with flowgraph(peers) as peer, ExitStack() as stack:
        ports = json.loads(peer.stdout.readline())
        sources = [
            stack.enter_context(closing(open_source(address(port, *pattern[1:]), PATIENT)))
            for port, pattern in zip(ports, PATTERNS, strict=True)
        ]
        for source in sources:  # a PUB Sink drops what it sends before its subscriber has joined
            while not source._has_met_peer:
                source.read()
        print(file=peer.stdin, flush=True)
        for source, (_, receiver, tags, _) in zip(sources, PATTERNS, strict=True):
            blocks = take(source, len(RAMP))
            np.testing.assert_array_equal(joined(blocks), RAMP)
            description = blocks[0].description
            assert (description.sample_rate_hz, description.center_hz) == ((1e6, 433e6) if tags else (None, None))
            assert description.start_time and description.live == (receiver == "sub")
            assert all(block.description is description and not block.after_gap for block in blocks)


def test_sends_to_every_kind_of_gnuradio_source():
    description = Description(sample_rate_hz=1e6, center_hz=915e6)
    sinks, peers = [], []
    for sender, receiver, tags, key in PATTERNS:
        port = free_port()
        sinks.append(open_sink(address(port, sender, tags, key), description))
        peers.append({"kind": receiver, "tags": tags, "key": key, "port": port})
    with flowgraph(peers) as peer:
        print(file=peer.stdin, flush=True)
        for sink in sinks:
            sink.write(Block(RAMP[:777], 0))
            sink.write(Block(RAMP[777:], 777))
            sink.close()
        reports = json.loads(peer.communicate(timeout=60)[0].splitlines()[-1])
    tags = {"rx_rate": 1e6, "rx_freq": 915e6}
    assert reports == [{"is_ramp": True, "tags": tags if pattern[2] else {}} for pattern in PATTERNS]


def test_a_wrong_tags_setting_is_named():
    with flowgraph([{"kind": "push", "tags": tags, "key": ""} for tags in (True, False)]) as peer:
        with_tags, without_tags = json.loads(peer.stdout.readline())
        print(file=peer.stdin, flush=True)
        for port, tags, advice in (with_tags, False, "sends tags; use tags=1"), (without_tags, True, "use tags=0"):
            with closing(open_source(address(port, "pull", tags))) as source, pytest.raises(InputError, match=advice):
                take(source, 1)


def test_lost_repeated_and_malformed_messages(bind, caplog):
    sender, port = bind(zmq.PUSH)
    piece = noise(10)
    with closing(open_source(address(port, "pull", tags=True) + "&idle=0.3")) as source:
        for message in [
            tagged(500, piece),
            tagged(500, piece),
            tagged(510, piece)[:-3],
            tagged(510, piece).replace(b"\xf0\x5f\x01", b"\xf0\x5f\x02"),
            b"junk",
            b"",
            tagged(600, piece),
            *[tagged(10 * count, piece) for count in range(MAX_STALE_MESSAGES + 1)],
        ]:
            sender.send(message)
        blocks = take(source, 30)
        assert take(source) == []
    assert [(block.start, block.after_gap) for block in blocks] == [(0, False), (100, False), (110, True)]
    assert "repeated or out of order" in caplog.text
    assert f"{4 + MAX_STALE_MESSAGES} messages were skipped" in caplog.text


@pytest.mark.parametrize("key", ["iq", ""])
def test_streams_under_other_keys_are_left_out(bind, key):
    sender, port = bind(zmq.XPUB)
    with closing(open_source(address(port, "sub", key=key))) as source:
        sender.recv()
        for name, samples in (b"iq", RAMP[:5]), (b"iq2", noise(5)), (b"iq", RAMP[5:10]):
            sender.send_multipart([name, samples.tobytes()])
        np.testing.assert_array_equal(joined(take(source, 10)), RAMP[:10])


@pytest.mark.parametrize(("sender", "receiver"), [("pub", "sub"), ("push", "pull"), ("rep", "req")])
def test_a_restarted_sender_is_a_gap_and_nothing_sent_is_lost(sender, receiver):
    port, samples = free_port(), noise(100_000)

    def send():
        with closing(open_sink(address(port, sender, tags=True), Description())) as sink:
            sink.write(Block(samples))

    with closing(open_source(address(port, receiver, tags=True), PATIENT)) as source, ThreadPoolExecutor() as pool:
        for start in 0, len(samples):
            sending = pool.submit(send)
            blocks = take(source, len(samples))
            sending.result()
            np.testing.assert_array_equal(joined(blocks), samples)
            assert (blocks[0].start, blocks[0].after_gap) == (start, start > 0)


def test_an_oversized_message_is_refused_and_the_stream_goes_on(bind, caplog):
    sender, port = bind(zmq.PUSH)
    with closing(open_source(address(port, "pull"), PATIENT)) as source:
        sender.send(RAMP.tobytes())
        take(source, 1)
        sender.send(bytes(MAX_MESSAGE_BYTES + 8))
        while "over the limit of 32 MiB" not in caplog.text:
            assert not len(source.read().samples)
        sender.poll(60_000, zmq.POLLOUT)
        while not len((block := source.read()).samples):
            sender.send(RAMP.tobytes())
    assert block.after_gap


def test_a_flowgraph_that_is_absent_or_of_another_kind(bind):
    source = open_source(address(free_port(), "sub"), Options(wait_s=0.1))
    with closing(source), pytest.raises(ConnectionRefusedError, match="no ZMQ PUB Sink listens"):
        take(source)
    _, port = bind(zmq.PUSH)
    with closing(open_source(address(port, "sub"))) as source, pytest.raises(InputError, match="not a ZMQ PUB Sink"):
        take(source)


def test_a_flowgraph_that_goes_away_ends_both_ends(bind):
    sender, port = bind(zmq.PUSH)
    with closing(open_source(address(port, "pull"), Options(wait_s=0.1))) as source:
        sender.send(RAMP.tobytes())
        take(source, 1)
        sender.close()
        with pytest.raises(ConnectionError, match="went away"):
            take(source)
    port = free_port()
    with closing(open_sink(address(port, "push"), Description(), Options(wait_s=0.1))) as sink:
        with closing(open_source(address(port, "pull"))):
            sink.write(Block(RAMP))
        with pytest.raises(ConnectionError, match="went away"):
            for _ in range(10_000):
                sink.write(Block(RAMP))


@pytest.mark.parametrize("socket", ["pub", "push", "rep"])
def test_a_live_stream_never_waits(socket, caplog):
    with closing(open_sink(address(free_port(), socket), Description(live=True))) as sink:
        sink.write(Block(RAMP))
    assert "20000 samples found no reader" in caplog.text


def test_a_busy_port_is_named(bind):
    _, port = bind(zmq.PUB)
    with pytest.raises(OSError, match="port is in use") as caught:
        open_sink(address(port, "pub"), Description())
    assert caught.value.errno == errno.EADDRINUSE
