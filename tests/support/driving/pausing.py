"""A source that pauses when a test says so, and a decoder that is left running on it."""

import json
import queue
import threading
from contextlib import contextmanager

import numpy as np
import zmq

from driving.commands import TIMEOUT_S, started
from shofa.transports.stream.sockets import Endpoint


class Listening:
    """A decoder's lines, as they come."""

    def __init__(self, process):
        self.process, self.lines, self._coming = process, [], queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()

    def until(self, is_enough):
        while not is_enough(self.lines):
            line = self._coming.get(timeout=TIMEOUT_S)
            assert line, self.process.stderr.read()
            self.lines.append(line)
        return self.lines

    def stop(self):
        self.process.terminate()
        self.lines += iter(lambda: self._coming.get(timeout=TIMEOUT_S), None)
        assert self.process.wait(TIMEOUT_S) == 0
        return self.lines

    def _read(self):
        for row in self.process.stdout:
            self._coming.put(json.loads(row))
        self._coming.put(None)


@contextmanager
def pushed_to_decoder(*arguments, **options):
    """A function that pushes samples as a flowgraph's PUSH Sink does, and the decoder that pulls them."""
    sink = Endpoint(zmq.PUSH, None, {zmq.SNDTIMEO: TIMEOUT_S * 1000}).bind("tcp://127.0.0.1:0")
    address = sink.address.replace("tcp", "gnuradio") + "?socket=pull"
    try:
        with started("decode", "--from", address, "--out=-", *arguments, **options) as decoder:
            yield (lambda samples: sink.socket.send(np.asarray(samples, "<c8").tobytes())), Listening(decoder)
    finally:
        sink.close()


def packets_in(lines):
    """A list, so that a repeated packet shows. One that is late names its own frame."""
    return sorted(
        (phone.get("frame", line["frame"]), phone["id"], phone["payload"]) for line in lines for phone in line["phones"]
    )
