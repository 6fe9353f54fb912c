"""Our stream, as a plain ZeroMQ client sees it."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgpack
import zmq

from shofa.transports import open_sink

ANY_PORT = "tcp://127.0.0.1:0"


def send(sink, *blocks):
    with closing(sink):
        for block in blocks:
            sink.write(block)


def captured(description, *blocks):
    """The parts of each message that a sink sends for these blocks."""
    sink, messages = open_sink(ANY_PORT, description), []
    with ThreadPoolExecutor() as pool, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        pool.submit(send, sink, *blocks)
        socket.rcvtimeo = 60_000
        socket.subscribe(b"")
        socket.connect(sink.address)
        while not messages or msgpack.unpackb(messages[-1][0])["kind"] != "end":
            messages.append(socket.recv_multipart())
    return messages
