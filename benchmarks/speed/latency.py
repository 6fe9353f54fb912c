"""In real time, with 2 ms blocks: from the moment that a phone is on the air to a subscriber holding it."""

import json
import subprocess
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import zmq
from measuring import SHOFA, Row
from numpy.typing import NDArray
from speed.whole_commands import recording, shofa, sized

from shofa.decoder.access.message import to_words
from shofa.decoder.access.unslotted.burst import build_replicas, packet_format
from shofa.scenarios import load
from shofa.schemes.registry import scheme_for
from shofa.transports import Block, Description, open_sink, open_source

# Not counted: the first frame waits for the second beacon, and those of the next few seconds for kernels to load.
SETTLING_FRAMES = 50
FELL_BEHIND = "phones are missing: the decoder fell behind the air, perhaps because the machine is busy"
STARTS = ("the latest slot received", "the phone's own slot, in which it was decoded", "the phone's first replica")


def simulated(name: str, frames: int) -> tuple[NDArray[np.complex64], Description]:
    shofa("run", name, "--frames", 2)  # compiles, if need be
    with TemporaryDirectory() as folder, closing(open_source(str(recording(Path(folder), frames, name)))) as source:
        blocks = list(iter(source.read, None))
    return np.concatenate([block.samples for block in blocks]), replace(blocks[0].description, live=True, run="bench")


def published(name: str, frames: int) -> list[tuple[float, dict[str, Any]]]:
    """Each message that a decoder publishes, with when it was heard, in seconds from the first sample."""
    # Samples are made beforehand and sent on a radio's schedule, so that the simulator's own delay is not counted.
    samples, description = simulated(name, SETTLING_FRAMES + frames)
    rate_hz, block_samples = description.sample_rate_hz, 2048
    sink = open_sink("tcp://127.0.0.1:0", description)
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


def cell() -> list[Row]:
    """A phone may have to wait for later slots to clear its own, so the delay is counted from three slots."""
    scenario, frames = load("cell"), sized(100)
    rate_hz, closing_ms = scenario.radio.sample_rate_hz, scheme_for(scenario.air, scenario.radio).timing.closing_ms()
    published_s, delays_ms = {}, []
    for heard_s, message in published("cell", frames):
        for index, phone in enumerate(message["phones"] if message.get("frame", -1) >= SETTLING_FRAMES else ()):
            first_s = published_s.setdefault((message["frame"], phone["id"]), heard_s)
            if message["kind"] == "frame":
                into_frame_ms = 1e3 * (first_s - message["sample"] / rate_hz)
                own_ms = closing_ms[[phone["slot"], min(message["replicas"][index])]]
                delays_ms.append(into_frame_ms - np.array([phone["decoded_ms"], *own_ms]))
    assert len(delays_ms) > 0.998 * frames * scenario.traffic.phones, FELL_BEHIND
    measured = "median {:.1f} ms, 90th percentile {:.1f} ms"
    return [
        Row(f"cell, to a subscriber, from {start}", measured.format(*percentiles))
        for start, percentiles in zip(STARTS, np.percentile(delays_ms, [50, 90], axis=0).T, strict=True)
    ]


def unslotted() -> list[Row]:
    """From the end of a phone's last replica. One found from an earlier replica is ahead of that."""
    scenario, frames, form = load("unslotted"), sized(100), packet_format(0, 1, 32, 32, 3)
    late_s: dict[str, list[float]] = {"phones": [], "frame": []}
    for heard_s, message in published("unslotted", frames):
        if message["kind"] in late_s and message["frame"] >= SETTLING_FRAMES and (phones := message["phones"]):
            words = to_words([phone["id"] for phone in phones], [int(phone["payload"], 16) for phone in phones], 32)
            span_symbols = build_replicas(form, words).delays_symbols[2::3] + form.symbols + 16
            ends_s = [phone["time_s"] for phone in phones] + span_symbols / scenario.radio.symbol_rate_hz
            late_s[message["kind"]] += (heard_s - ends_s).tolist()
    assert len(late_s["frame"]) > 0.997 * frames * scenario.traffic.phones, FELL_BEHIND
    message_s, line_s = max(late_s["phones"]), max(late_s["frame"])
    return [
        Row("unslotted, last replica to its phones message", f"at most {message_s:.2f} s", "0.3 s", message_s < 0.3),
        # A frame's line must wait for its last phone's last try.
        Row("unslotted, last replica to its frame's line", f"at most {line_s:.2f} s"),
    ]


PARTS = (cell, unslotted)
