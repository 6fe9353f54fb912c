"""In real time, with 2 ms blocks: from the moment a slot's last sample is on the air to a subscriber holding a phone.

A phone may have to wait for later slots to clear its own, so the delay is counted from three slots.
"""

import json
import subprocess
import threading
import time
from typing import Any

import numpy as np
import zmq
from measuring import SHOFA, Row, show

from shofa.runner.transmit.world import World, describe
from shofa.scenarios import Scenario, load
from shofa.schemes.registry import scheme_for
from shofa.transports import Block, Options
from shofa.transports.stream.ends import StreamSink

# The first frame waits for the second beacon, and those of the next few seconds for kernels to load.
FRAMES, SETTLING_FRAMES = 260, 60
STARTS = ("the latest slot received", "the phone's own slot, in which it was decoded", "the phone's first replica")


def published(scenario: Scenario) -> list[tuple[float, dict[str, Any]]]:
    """Each message that a decoder publishes, with when it was heard, in seconds from the first sample."""
    scheme = scheme_for(scenario.air, scenario.radio)
    description, rate_hz = describe(scheme, scenario.impairments, live=True), scheme.sample_rate_hz
    # Samples are made beforehand and sent on a radio's schedule, so that the simulator's own delay is not counted.
    blocks: list[Block] = []
    World(scenario).run(blocks.append)
    samples, block_samples = np.concatenate([block.samples for block in blocks]), 2048
    sink = StreamSink("tcp://127.0.0.1:0", description, Options())
    command = [*SHOFA, "decode", "--from", sink.address, "--publish", "tcp://127.0.0.1:0"]
    heard: list[tuple[float, bytes]] = []
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as decoder,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.subscribe(b"")
        subscriber.connect(decoder.stderr.readline().split()[-1])

        def listen() -> None:
            while not heard or b'"state":"ended"' not in heard[-1][1][:200]:
                body = subscriber.recv_multipart()[1]
                heard.append((time.monotonic(), body))

        listener = threading.Thread(target=listen)
        listener.start()
        sink.wait_for_receiver()
        began_s = time.monotonic()
        for start in range(0, len(samples), block_samples):
            time.sleep(max(began_s + (start + block_samples) / rate_hz - time.monotonic(), 0))
            sink.write(Block(samples[start : start + block_samples], start, description))
        sink.close()
        listener.join()

    return [(heard_s - began_s, json.loads(body)) for heard_s, body in heard]


def measure() -> list[Row]:
    scenario = load("cell", {"frames": FRAMES})
    rate_hz, closing_ms = scenario.radio.sample_rate_hz, scheme_for(scenario.air, scenario.radio).timing.closing_ms()
    published_s, delays_ms = {}, []
    for heard_s, message in published(scenario):
        for index, phone in enumerate(message["phones"] if message.get("frame", -1) >= SETTLING_FRAMES else ()):
            first_s = published_s.setdefault((message["frame"], phone["id"]), heard_s)
            if message["kind"] == "frame":
                into_frame_ms = 1e3 * (first_s - message["sample"] / rate_hz)
                own_ms = closing_ms[[phone["slot"], min(message["replicas"][index])]]
                delays_ms.append(into_frame_ms - np.array([phone["decoded_ms"], *own_ms]))
    assert len(delays_ms) > 0.998 * (FRAMES - SETTLING_FRAMES) * scenario.traffic.phones
    measured = "median {:.1f} ms, 90th percentile {:.1f} ms, 99th {:.1f} ms"
    return [
        (f"to a subscriber, from {start}", measured.format(*percentiles), "", True)
        for start, percentiles in zip(STARTS, np.percentile(delays_ms, [50, 90, 99], axis=0).T, strict=True)
    ]


if __name__ == "__main__":
    show(measure())
