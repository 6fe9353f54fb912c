"""Decoding a file in the test's own process, and keeping what is published."""

import json
from contextlib import contextmanager

import zmq

from driving.commands import TIMEOUT_S
from shofa.runner.lines import encode_line, with_lists
from shofa.runner.receive.live import Job, LiveDecoder
from shofa.runner.transmit.simulating import simulate
from shofa.transports import Options


def recorded(scenario, path):
    """Returns the truth's lines, with bursts. They are also written to `truth.jsonl` beside the samples."""
    truth = []
    simulate(scenario, str(path), Options(), truth=lambda line: truth.append(with_lists(line)))
    write_truth(truth, path.parent)
    return truth


def write_truth(lines, folder):
    (folder / "truth.jsonl").write_bytes(b"".join(map(encode_line, lines)))


@contextmanager
def subscribed(decoder, *kinds):
    """Yields a function that returns the next message. Statuses are always among them."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.set(zmq.RCVTIMEO, TIMEOUT_S * 1000)
        socket.connect(decoder.publisher.address)
        # The first status shows that the subscriptions before it have arrived too.
        for kind in (*kinds, "status"):
            socket.subscribe(kind)
        socket.recv_multipart()
        yield lambda: json.loads(socket.recv_multipart()[1])


def published(scenario, address, folder, *kinds):
    """The messages of these kinds, and then the last status."""
    job = Job(scenario=scenario, publish="tcp://127.0.0.1:0", truth=[folder / "truth.jsonl"])
    with LiveDecoder(job) as decoder, subscribed(decoder, *kinds) as receive:
        decoder.decode(str(address))
        messages = []
        while (message := receive()).get("state") != "ended":
            messages += [message] * (message["kind"] != "status")
    return [*messages, message]
