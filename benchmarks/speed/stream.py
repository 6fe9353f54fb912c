"""Our stream beside bare pyzmq, between two processes on loopback, with the same message sizes."""

import multiprocessing
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

import numpy as np
import zmq
from measuring import Row, at_least, in_turns
from speed.whole_commands import sized

from shofa.transports import Block, Description, Options, open_sink, open_source

# A frame of `cell`, as `shofa run` sends it, and the 2 ms that a real-time run sends.
SIZES = {"a frame a message": (90_144, 2_000), "2 ms a message": (1_776, 40_000)}
_HEADER = bytes(64)


def _send(ours: bool, size: int, count: int, pipe: Connection) -> None:
    samples = np.arange(size).astype(np.complex64)
    if ours:
        description = Description(run="bench")
        sink = open_sink("tcp://127.0.0.1:0", description, Options())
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


def _receive_bare(address: str, size: int, count: int, *, copy: bool) -> float:
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(address)
        began = 0.0
        for _ in range(count):
            samples = np.frombuffer(socket.recv_multipart(copy=copy)[1], np.complex64)
            began = began or time.perf_counter()
            assert samples[-1] == size - 1
        return time.perf_counter() - began


def _seconds(receive: Callable[[str, int, int], float], size: int, count: int) -> float:
    ours = receive is _receive_ours
    here, there = multiprocessing.Pipe()
    sender = multiprocessing.get_context("spawn").Process(target=_send, args=(ours, size, count, there))
    sender.start()
    seconds = receive(here.recv(), size, count)
    sender.join()
    return seconds


def beside_pyzmq() -> list[Row]:
    """pyzmq receives small messages faster with a copy, and large ones without, so it gets the better of the two."""
    rows, receivers = [], (_receive_ours, partial(_receive_bare, copy=False), partial(_receive_bare, copy=True))
    for name, (size, count) in SIZES.items():
        ours_s, *bare_s = in_turns(*(partial(_seconds, receive, size, sized(count)) for receive in receivers))
        rows.append(at_least(f"our stream, {name}, beside pyzmq", min(bare_s) / ours_s, "of its rate", 0.8))
    return rows


PARTS = (beside_pyzmq,)
