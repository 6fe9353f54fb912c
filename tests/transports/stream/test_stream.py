"""Our ZeroMQ stream, the return socket and their keys."""

import contextlib
import gc
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import msgpack
import numpy as np
import pytest
import zmq
from driving.commands import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from shofa.transports import Block, Description, Options, open_source
from shofa.transports.stream.ends import StreamSink
from shofa.transports.stream.parser import StreamParser
from shofa.transports.stream.returns import ReturnListener, ReturnSender
from shofa.transports.stream.sockets import MAX_MESSAGE_BYTES, Endpoint, make_keys

ANY_PORT = "tcp://127.0.0.1:0"
DESCRIBED = Description(run="r", sample_rate_hz=1e6, settings={"version": 1})


def message(kind, sequence, start=0, *body, **fields):
    header = {"version": 1, "kind": kind, "run": "r", "sequence": sequence, "start": start}
    return [msgpack.packb(header | ({"sample_type": "complex64"} if kind == "description" else {}) | fields), *body]


def send_all(sink, count, size=1000):
    for number in range(count):
        sink.write(Block(np.full(size, number, np.complex64), number * size))
    sink.close()


def blocks_of(source):
    return [block for block in iter(source.read, None) if len(block.samples)]


@pytest.mark.parametrize("kind", ["tcp", "ipc"])
def test_a_patient_sender_drops_nothing(kind, tmp_path_factory):
    address = ANY_PORT if kind == "tcp" else f"ipc://{tmp_path_factory.mktemp('s')}/iq"
    sink = StreamSink(address, DESCRIBED, Options())
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(send_all, sink, 1000, 5000)
        blocks = blocks_of(open_source(sink.address))
        sending.result()
    assert [(block.start, block.samples[-1]) for block in blocks] == [(5000 * n, n) for n in range(1000)]
    assert blocks[0].description == DESCRIBED


def test_a_live_sender_never_waits_and_its_receiver_sees_the_gap():
    sink = StreamSink(ANY_PORT, replace(DESCRIBED, live=True), Options())
    source, samples = open_source(sink.address), np.zeros(10_000, np.complex64)
    sink.wait_for_receiver()
    for number in range(3000):
        sink.write(Block(samples, number * 10_000))
    starts = []
    while not starts or starts[-1] < 3000 * 10_000:
        if len((block := source.read()).samples):
            starts.append(block.start)
        elif starts:
            number += 1
            sink.write(Block(samples, number * 10_000))
    sink.abort()
    source.close()
    assert len(starts) < 2000 and np.diff(starts).max() > 10_000 and np.diff(starts).min() == 10_000


def test_a_block_over_the_message_limit_is_split():
    sink, size = StreamSink(ANY_PORT, DESCRIBED, Options()), MAX_MESSAGE_BYTES // 8 + 5
    with ThreadPoolExecutor() as pool:
        pool.submit(send_all, sink, 1, size)
        assert sum(len(block.samples) for block in blocks_of(open_source(sink.address))) == size


def test_an_oversized_message_is_refused_and_the_stream_goes_on():
    sender = Endpoint(zmq.XPUB, None, {zmq.XPUB_VERBOSE: 1}).bind(ANY_PORT)
    source = open_source(sender.address, Options(wait_s=60))

    def send():
        for sequence, size in ((0, MAX_MESSAGE_BYTES + 8), (2, 16)):
            while sender.socket.recv() != b"\x01":
                pass
            sender.socket.send_multipart(message("description", sequence))
            sender.socket.send_multipart(message("samples", sequence + 1, 0, bytes(size)))
        sender.socket.send_multipart(message("end", 4))

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    assert [len(block.samples) for block in blocks_of(source)] == [2]
    thread.join()
    sender.close()


def nested(depth):
    return [nested(depth - 1)] if depth else 0


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ([b"\xc1junk"], "not msgpack"),
        ([b"\xdd\xff\xff\xff\xff"], "not msgpack"),
        ([b"\x91" * 100_000], "not msgpack"),
        ([bytes(2**21)], "over the limit"),
        (message("samples", 9, 9, bytes(8), version=2), "version 2"),
        (message("samples", 1, 0, bytes(8)), "repeated or out of order"),
        (message("samples", 9, 0, bytes(8)), "repeated or out of order"),
        (message("samples", 9, 9, bytes(7)), "whole complex64 samples"),
        (message("samples", 9, 9), "whole complex64 samples"),
        (message("samples", 9, -1, bytes(8)), "start"),
        (message("samples", 9, 9, bytes(8), run="other"), "not described"),
        (message("greeting", 9), "unknown kind"),
        (message("description", 9, sample_type="object"), "sample_type"),
        (message("description", 9, sample_rate_hz=float("nan")), "sample_rate_hz"),
        (message("description", 9, settings={"air": nested(40)}), "nested"),
    ],
)
def test_a_bad_message_is_counted_named_and_skipped(bad, words, caplog):
    parser = StreamParser("tcp://127.0.0.1:5")
    messages = [message("description", 0), message("samples", 1, 0, bytes(8)), bad, message("samples", 2, 1, bytes(8))]
    blocks = [parser.parse(parts) for parts in messages]
    assert [block.start for block in blocks if len(block.samples)] == [0, 1]
    assert parser.skipped == 1 and words in caplog.text


_anything = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=4) | st.binary(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
_KEYS = "version run start frame opens sample_type sample_rate_hz settings start_time_s return_port full_scale"


@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["samples", "description"]),
    st.dictionaries(st.sampled_from(_KEYS.split()), _anything, max_size=3),
    st.binary(max_size=17),
)
def test_no_header_breaks_the_parser(kind, fields, body):
    parser = StreamParser("tcp://127.0.0.1:5")
    parser.parse(message("description", 0))
    header = msgpack.packb(msgpack.unpackb(message(kind, 1)[0]) | fields)
    for parts in ([header, body], [body + header], [header[: len(body)]]):
        assert parser.parse(parts).samples.nbytes in (0, len(body))


def test_the_docs_test_vector_is_a_message():
    (vector,) = [
        line for line in (ROOT / "docs" / "reference" / "stream.md").read_text().splitlines() if line.startswith("85a7")
    ]
    parser = StreamParser("tcp://127.0.0.1:5")
    parser.parse(message("description", 0, run="5f3a9c1e"))
    block = parser.parse([bytes.fromhex(part) for part in vector.split()])
    assert (block.start, block.samples.tolist()) == (1024, [1 - 2j])


def test_binding_never_takes_a_busy_port_or_deletes_a_file(tmp_path):
    first = Endpoint(zmq.PUB, None).bind("tcp://:0")
    assert first.address.startswith("tcp://127.0.0.1:")
    with pytest.raises(OSError, match="in use"):
        Endpoint(zmq.PUB, None).bind(first.address)
    first.close()
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(FileExistsError):
        Endpoint(zmq.PUB, None).bind(f"ipc://{tmp_path}/notes")
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.fixture
def keys(tmp_path):
    """Ours, a stranger's, and those of one who knows only our server's public key."""
    for name in ("ours", "stranger", "nosy"):
        make_keys(tmp_path / name)
    (tmp_path / "nosy" / "server.key").write_bytes((tmp_path / "ours" / "server.key").read_bytes())
    return tmp_path


def refused(endpoint, address):
    """Connect, and wait until the other side has turned the socket away."""
    monitor = endpoint.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    endpoint.connect(address)
    return bool(monitor.poll(60_000))


@pytest.mark.parametrize("intruder", [None, "stranger", "nosy"])
def test_a_client_without_the_key_receives_nothing_and_controls_nothing(keys, intruder):
    ours, theirs = keys / "ours", intruder and keys / intruder
    assert stat.S_IMODE((ours / "server.key_secret").stat().st_mode) == 0o600
    sink, listener = StreamSink(ANY_PORT, DESCRIBED, Options(keys=ours)), ReturnListener(ANY_PORT, ours)
    spy, pusher = Endpoint(zmq.SUB, theirs, {zmq.SUBSCRIBE: b""}), Endpoint(zmq.PUSH, theirs, {zmq.SNDTIMEO: 0})
    assert refused(spy, sink.address) and refused(pusher, listener.address)
    with contextlib.suppress(zmq.Again):  # being turned away may already have closed its queue
        pusher.socket.send(msgpack.packb({"version": 1, "kind": "control", "set": {"channel.snr_db": -9}}))
    friend = ReturnSender(listener.address, ours)
    friend.control({"channel.snr_db": 3})
    with ThreadPoolExecutor() as pool:
        pool.submit(send_all, sink, 3)
        assert len(blocks_of(open_source(sink.address, Options(keys=ours)))) == 3
    assert [control["set"] for control in listener.receive(60)] == [{"channel.snr_db": 3}]
    assert not spy.socket.poll(0)
    for each in (spy, pusher, friend, listener):
        each.close()


def test_a_socket_that_was_never_closed_does_not_hang_the_collector():
    sink = StreamSink(ANY_PORT, DESCRIBED, Options())
    source = open_source(sink.address)
    sink.cycle, source.cycle, contexts = sink, source, [sink._socket.context, source._socket.context]
    del sink, source
    gc.collect()
    assert all(context.closed for context in contexts)
