"""A cell sent through each radio's real software with the `shofa` command. Shared with benchmarks/losses/radios.py.

Each trial returns the score. Those of `cell` have
225 phones a frame, a carrier offset of 20 kHz and a clock error of 20 ppm.
"""

import json
import os
import select
import subprocess
from contextlib import ExitStack

import numpy as np
from driving.commands import ROOT, TIMEOUT_S, shofa, started, summary_of

from real_radios.radio_peers import PEERS, free_port, gnuradio_python, rtl_tcp, running

PHONES = 225
CELL = ("--set", f"traffic.phones={PHONES}")
OFFSETS = ("--set", "impairments.carrier_offset_hz=20000", "--set", "impairments.clock_ppm=20")


def score(folder):
    return summary_of("score", folder / "truth.jsonl", folder / "results.jsonl")


def simulating(folder, frames, address):
    return "simulate", *CELL, "--frames", frames, "--truth", folder / "truth.jsonl", "--to", address


def decoding(folder, frames, address):
    return "decode", "--frames", frames, "--out", folder / "results.jsonl", "--from", address


def through_gnuradio(folder, frames):
    example = [gnuradio_python(), ROOT / "scenarios" / "examples" / "gnuradio_channel.py"]
    port = free_port()
    endpoints = "--source", f"tcp://127.0.0.1:{port}", "--sink", "tcp://127.0.0.1:0"
    with running([*example, *endpoints], stdout=subprocess.PIPE) as flowgraph:
        sink_port = int(flowgraph.stdout.readline().rpartition(":")[2])
        # The channel holds its last samples back. A spare frame pushes them out, where `idle` would need a clock.
        with started(*simulating(folder, frames + 1, f"gnuradio://127.0.0.1:{port}?socket=push")) as simulator:
            shofa(*decoding(folder, frames, f"gnuradio://127.0.0.1:{sink_port}?socket=pull"))
            assert simulator.wait(TIMEOUT_S) == 0
        flowgraph.terminate()
        assert flowgraph.wait(TIMEOUT_S) == 0
    truth = folder / "truth.jsonl"
    truth.write_text("".join(truth.read_text().splitlines(keepends=True)[:frames]))
    return score(folder)


def through_rtl_tcp(folder, frames):
    shofa(*simulating(folder, frames, folder / "air.cu8"), *OFFSETS)
    with rtl_tcp(folder / "air.cu8", port := free_port()):
        shofa(*decoding(folder, frames, f"rtltcp://127.0.0.1:{port}?gain=30"))
    return score(folder)


def through_soapy(folder, frames):
    """The device offers only 2 MS/s, so both ends resample. Needs `use_file_driver`."""
    device, air = "soapy://driver=filedev,rate=2e6", folder / "air.cf32"
    report = shofa(*simulating(folder, frames, f"{device},tx={air}?freq=915M&gain=10"), *OFFSETS).stderr
    assert "peak-to-average power" in report and "occupied bandwidth" in report
    shofa(*decoding(folder, frames, f"{device},rx={air},paced=1?idle=1"))
    return score(folder)


def five_transmitters(folder, frames, phones=20):
    """Each sends `phones` packets a frame, live through GNU Radio and rtl_tcp. The truth is their files of messages."""
    rng, ports, sent = np.random.default_rng(1), [free_port() for _ in range(5)], []
    os.mkfifo(air := folder / "air.cu8")
    with ExitStack() as stack:
        pipe = stack.enter_context(open(air, "r+b", buffering=0))
        # Real transmitters and real air cost the receiver's computer nothing, so these give way to the decoder.
        yielding = {"preexec_fn": lambda: os.nice(19)}
        stack.enter_context(running([gnuradio_python(), PEERS / "five_channels.py", air, *ports], **yielding))
        for port in ports:
            rows = [
                (rng.uniform(0, frames / 10), *rng.integers(2**32, size=2).tolist()) for _ in range(phones * frames)
            ]
            sent += [{"time_s": time_s, "id": phone, "payload": f"{payload:08x}"} for time_s, phone, payload in rows]
            (messages := folder / f"{port}.csv").write_text(
                "time,id,payload\n" + "".join("{},{},{:x}\n".format(*row) for row in rows)
            )
            # Spare frames cover the channels' delays, and push out what the flowgraph holds back.
            address = f"gnuradio://127.0.0.1:{port}?socket=push"
            stack.enter_context(
                started(
                    "transmit", "unslotted", "--messages", messages, "--frames", frames + 5, "--to", address, **yielding
                )
            )
        assert select.select([pipe], [], [], TIMEOUT_S)[0], "the flowgraph gave no samples"
        with rtl_tcp(air, port := free_port()):
            shofa(*decoding(folder, frames + 1, f"rtltcp://127.0.0.1:{port}?gain=30"), "--scenario", "unslotted")
    lines = [
        {
            "frame": frame,
            "scoring": {"frame_s": 0.1},
            "phones": [each for each in sent if each["time_s"] // 0.1 == frame],
        }
        for frame in range(frames)
    ]
    (folder / "truth.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    return score(folder)
