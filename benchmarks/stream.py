"""Our stream beside bare pyzmq, between two processes on loopback, with the same message sizes."""

import multiprocessing
import time
from multiprocessing.connection import Connection

import numpy as np
import zmq
from measuring import Row, show

from shofa.transports import Block, Description, Options, open_source
from shofa.transports.stream.ends import StreamSink

# A frame of `cell`, as `shofa run` sends it, and the 2 ms that a real-time run sends.
SIZES = {"a frame a message": (90_144, 2_000), "2 ms a message": (1_776, 40_000)}
_HEADER = bytes(64)


def _send(ours: bool, size: int, count: int, pipe: Connection) -> None:
    samples = np.arange(size).astype(np.complex64)
    if ours:
        description = Description(run="bench")
        sink = StreamSink("tcp://127.0.0.1:0", description, Options())
        pipe.send(sink.address)
        for number in range(count):
            sink.write(Block(samples, number * size, description, frame=number))
        sink.close()
        return
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.set(zmq.XPUB_NODROP, 1)
        socket.bind("tcp://127.0.0.1:0")
        pipe.send(socket.get_string(zmq.LAST_ENDPOINT))
        socket.recv()
        for _ in range(count):
            socket.send_multipart([_HEADER, samples], copy=False)
        socket.recv()


def _receive_ours(address: str, size: int, count: int) -> float:
    source, began, seen = open_source(address), 0.0, 0
    while (block := source.read()) is not None:
        if len(block.samples):
            began, seen = began or time.perf_counter(), seen + 1
            assert block.samples[-1] == size - 1
    assert seen == count
    return time.perf_counter() - began


def _receive_bare(address: str, size: int, count: int) -> float:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(address)
        began = 0.0
        for _ in range(count):
            samples = np.frombuffer(socket.recv_multipart(copy=False)[1].buffer, np.complex64)
            began = began or time.perf_counter()
            assert samples[-1] == size - 1
        return time.perf_counter() - began


def _seconds(ours: bool, size: int, count: int) -> float:
    here, there = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(target=_send, args=(ours, size, count, there))
    sender.start()
    seconds = (_receive_ours if ours else _receive_bare)(here.recv(), size, count)
    sender.join()
    return seconds


def measure() -> list[Row]:
    rows = []
    for name, (size, count) in SIZES.items():
        ours_s, bare_s = np.min([[_seconds(ours, size, count) for ours in (True, False)] for _ in range(5)], axis=0)
        measured = f"{bare_s / ours_s:.2f} of its rate; {size * count / ours_s / 1e6:.0f} MS/s"
        rows.append((f"our stream, {name}", measured, "at least 0.8", bool(bare_s >= 0.8 * ours_s)))
    return rows


if __name__ == "__main__":
    show(measure())
