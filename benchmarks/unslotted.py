"""How fast `unslotted` and `hopping` decode, and how soon a phone is published."""

import tempfile
from functools import partial
from pathlib import Path

from receiver import decode, record  # isort: skip (it sets the process up before NumPy loads)

import numpy as np
from latency import published
from measuring import Row, seconds_by_round, show
from scipy.signal import oaconvolve

from shofa.decoder.access.message import to_words
from shofa.decoder.access.unslotted.burst import build_replicas, packet_format
from shofa.scenarios import load

FRAMES, SETTLING_FRAMES = 40, 50


def speeds() -> list[Row]:
    cell = load("unslotted", {"frames": FRAMES})
    short_ids, long_ids = (load(cell, {"air.id_bits": bits, "air.payload_bits": 64 - bits}) for bits in (16, 48))
    scenarios = (cell, short_ids, long_ids, load("hopping", {"frames": FRAMES}))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{number}.sigmf-meta" for number in range(len(scenarios))]
        for scenario, path in zip(scenarios, paths, strict=True):
            record(scenario, path)
        samples = np.fromfile(paths[0].with_suffix(".sigmf-data"), np.complex64)
        works = [partial(decode, *each, 2, most_loss=0.015) for each in zip(scenarios, paths, strict=True)]
        works[0]()
        peer = partial(oaconvolve, samples, np.hanning(65).astype(np.float32))
        filter_s, cell_s, short_s, long_s, hopping_s = seconds_by_round(peer, *works, rounds=3)
    speed, hopping, ids = (
        FRAMES / 10 / np.median(cell_s),
        FRAMES / 10 / np.median(hopping_s),
        np.median(long_s / short_s),
    )
    beside = f"{np.median(cell_s / filter_s):.0f} times the time of oaconvolve"
    return [
        ("unslotted, two cores", f"{speed:.2f} times real time; {beside}", "above 1", speed > 1),
        ("hopping, two cores", f"{hopping:.2f} times real time", "", True),
        ("decoding time, 48 against 16 id bits", f"{ids - 1:+.1%}", "under 20%", abs(ids - 1) < 0.2),
    ]


def delays() -> list[Row]:
    """In real time, from the end of a phone's last replica. One found from an earlier replica is ahead of that."""
    scenario, form = load("unslotted", {"frames": SETTLING_FRAMES + 100}), packet_format(0, 1, 32, 32, 3)
    late_s: dict[str, list[float]] = {"phones": [], "frame": []}
    for heard_s, message in published(scenario):
        if message["kind"] in late_s and message["frame"] >= SETTLING_FRAMES and (phones := message["phones"]):
            words = to_words([phone["id"] for phone in phones], [int(phone["payload"], 16) for phone in phones], 32)
            spans_s = (
                build_replicas(form, words).delays_symbols[2::3] + form.symbols + 16
            ) / scenario.radio.symbol_rate_hz
            late_s[message["kind"]] += (heard_s - spans_s - [phone["time_s"] for phone in phones]).tolist()
    assert len(late_s["frame"]) > 0.997 * 100 * scenario.traffic.phones
    return [
        (
            f"last replica to a `{kind}` message",
            f"median {np.median(each):.3f} s, at most {max(each):.3f} s",
            "0.3 s" if kind == "phones" else "",  # a frame's line must wait for its last phone's last try
            max(each) < 0.3 or kind == "frame",
        )
        for kind, each in late_s.items()
    ]


def measure() -> list[Row]:
    return speeds() + delays()


if __name__ == "__main__":
    show(measure())
