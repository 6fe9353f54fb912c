"""Signals, deaths, restarts, full disks and a decoder that cannot keep up."""

import json
import os
import resource
import signal
import threading
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest
import sigmf
import zmq
from driving.commands import TIMEOUT_S, lines_in, phones_in, said, shofa, started
from driving.signals import FRAME_SAMPLES, cell, decode_blocks, decoded, intake_for, line_of, simulated
from inputs.iq_files import gnuradio_header

from shofa import InputError
from shofa.runner.receive.peeling import Peeler
from shofa.runner.receive.pipeline import Pipeline
from shofa.transports import Block, Description, open_source
from shofa.transports.stream.sockets import Endpoint


def next_lines(process, count):
    return [json.loads(process.stdout.readline()) for _ in range(count)]


def child_of(process):
    (child,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return int(child)


def replayed(path):
    source = open_source(str(path))
    lines = decode_blocks(iter(source.read, None))
    source.close()
    return lines


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_both_processes_and_leaves_the_recording_whole(number, tmp_path):
    with started("run", "--frames=0", "--out=-", "--json", "--record=x", cwd=tmp_path) as process:
        lines = next_lines(process, 3)
        process.send_signal(number)
        process.stdout.read()
        # The child shares this pipe, so it ends only when both are gone.
        last_words = process.stderr.read().splitlines()[-1]
        status = process.wait()
    if number == signal.SIGKILL:
        assert "the decoder died" in last_words
    else:
        assert status == 0 and json.loads(last_words)["sent"] >= 900
        sigmf.fromfile(str(tmp_path / "x")).validate()
    assert phones_in(lines) <= phones_in(replayed(tmp_path / "x"))


def test_the_decoder_says_when_its_simulator_dies():
    with started("run", "--frames=0", "--out=-") as process:
        next_lines(process, 2)
        os.kill(child_of(process), signal.SIGKILL)
        _, errors = process.communicate(timeout=TIMEOUT_S)
    assert process.returncode == 1 and "the simulator was killed" in errors and "loss rate" in errors


def test_a_closed_pipe_ends_the_run():
    with started("run", "--frames=0", "--out=-") as process:
        next_lines(process, 1)
        process.stdout.close()
        errors = process.stderr.read()
        assert process.wait() == 1
    assert "closed its pipe" in errors and "Traceback" not in errors


@pytest.mark.parametrize("output", ["--out=x", "--record=x"])
def test_a_full_disk_leaves_what_was_written_readable(output, tmp_path):
    decoded(simulated(cell(frames=1))[0])  # so that no kernel has to be cached under the limit

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))

    done = shofa("run", "--frames=0", output, status=1, cwd=tmp_path, preexec_fn=small_disk)
    assert "File too large" in done.stderr
    lines = (lines_in if output == "--out=x" else replayed)(tmp_path / "x")
    assert len(lines) >= 2 and all(len(line["phones"]) > 290 for line in lines)


def test_a_decoder_outlives_a_simulator_that_is_killed_and_restarted(tmp_path):
    with started("decode", "--from=ipc://iq", "--out=-", "--wait=inf", cwd=tmp_path) as decoder:
        with started("simulate", "--to=ipc://iq", "--frames=0", "--realtime", "--truth=first", cwd=tmp_path):
            lines = next_lines(decoder, 2)
        with started("simulate", "--to=ipc://iq", "--frames=3", "--seed=2", "--truth=second", cwd=tmp_path):
            lines += map(json.loads, decoder.stdout)
        assert decoder.wait() == 0
    truths = [
        [json.loads(row) for row in (tmp_path / name).read_text().split("\n")[:-1]] for name in ("first", "second")
    ]
    runs = [[line for line in lines if line["run"] == truth[0]["run"]] for truth in truths]
    assert sum(map(len, runs)) == len(lines) and [line["frame"] for line in runs[1]] == [0, 1, 2]
    for run, truth in zip(runs, truths, strict=True):
        assert set(np.diff([line["frame"] for line in run])) == {1}
        # The kill may come before the truth of the frame that it cuts is written.
        assert phones_in(line for line in run if not line.get("cut")) <= phones_in(truth)


def test_a_simulator_that_needs_feedback_outlives_its_decoder(tmp_path):
    retries = ["--set=traffic.max_attempts=2", "--set=traffic.phones=50"]
    with started("simulate", "--to=ipc://iq", "--frames=0", "--wait=inf", *retries, cwd=tmp_path) as simulator:
        frames = []
        for _ in range(2):
            with started("decode", "--from=ipc://iq", "--out=-", cwd=tmp_path) as decoder:
                frames += [line["frame"] for line in next_lines(decoder, 5)]
            said(simulator, "the decoder went away")
    assert frames == sorted(set(frames))


@pytest.mark.parametrize("victim", ["simulate", "decode"])
def test_in_two_terminals_the_survivor_says_so_and_exits(victim, tmp_path):
    with (
        started("simulate", "--to=ipc://iq", "--frames=0", "--wait=0", cwd=tmp_path) as simulator,
        started("decode", "--from=ipc://iq", "--out=-", "--wait=0", cwd=tmp_path) as decoder,
    ):
        next_lines(decoder, 1)
        dead, survivor = (simulator, decoder) if victim == "simulate" else (decoder, simulator)
        dead.kill()
        _, errors = survivor.communicate(timeout=TIMEOUT_S)
    assert survivor.returncode == 1 and "went away" in errors and "Traceback" not in errors


def test_a_slow_decoder_drops_whole_frames_and_counts_them():
    samples, truth = simulated(cell(frames=40, traffic__phones=20))
    live, all_read = Description(live=True), threading.Event()
    blocks = (Block(samples[start : start + 20_000], start, live) for start in range(0, len(samples), 20_000))

    class Radio:
        read, close = staticmethod(lambda: next(blocks, None)), all_read.set

    class Stalled(Peeler):
        def take(self, *part):
            assert all_read.wait(TIMEOUT_S)
            return super().take(*part)

    pipeline = Pipeline(Radio(), intake_for(cell()), Stalled)
    lines = [line_of(*result) for result in pipeline.results() if result]
    kept = [line["frame"] for line in lines if not line.get("dropped")]
    assert [line["frame"] for line in lines] == list(range(40))
    assert kept[:23] == list(range(23)) and len(kept) <= 24 and 23 * FRAME_SAMPLES > 2 * 1_024_000
    assert phones_in(lines) == {phone for phone in phones_in(truth) if phone[0] in kept}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"settings": {"air": {"slots": 10**9}}}, "air.slots"),
        ({"settings": {"air": {"slots": 10**6, "pilots": 1024}}}, "over the limit"),
        ({"settings": {"radio": {"samples_per_symbol": 10**6}}}, "samples_per_symbol"),
        ({"settings": {"version": 9}}, "version is 9"),
        ({"sample_rate_hz": 1e15}, "the limit is 128"),
        ({"sample_type": "uint8"}, "uint8"),
    ],
)
def test_a_description_beyond_the_limits_is_refused_at_once(fields, words):
    block = Block(np.zeros(8, fields.get("sample_type", "complex64")), 0, replace(Description(), **fields))
    with pytest.raises(InputError, match=words):
        intake_for(cell()).feed(block)


def test_a_huge_description_is_refused_under_a_memory_cap():
    def capped():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    sender = Endpoint(zmq.XPUB, None).bind("tcp://127.0.0.1:0")
    header = {"version": 1, "run": "r", "start": 0, "sample_type": "complex64", "settings": {"air": {"slots": 10**6}}}
    with started("decode", "--from", sender.address, preexec_fn=capped) as decoder:
        assert sender.socket.poll(TIMEOUT_S * 1000)
        sender.socket.send(msgpack.packb(header | {"kind": "description", "sequence": 0}))
        sender.socket.send_multipart([msgpack.packb(header | {"kind": "samples", "sequence": 1}), bytes(8)])
        _, errors = decoder.communicate(timeout=TIMEOUT_S)
    sender.close()
    assert decoder.returncode == 2 and "description is refused: air.slots is 1,000,000" in errors


def test_a_real_time_run_ends_and_counts_what_a_stalled_decoder_missed():
    with started("run", "--realtime", "--frames=40", "--set=traffic.phones=3", "--out=-", "--json") as process:
        lines = next_lines(process, 3)
        truth_pipe = Path(f"/proc/{child_of(process)}/fd/1")
        process.send_signal(signal.SIGSTOP)
        # The simulator's last truth line shows that it has run to its end. The decoder now misses these lines too.
        with truth_pipe.open("rb") as truth:
            next(line for line in truth if line.startswith(b"39 "))
        process.send_signal(signal.SIGCONT)
        lines += map(json.loads, process.stdout)
        assert process.wait(TIMEOUT_S) == 0
    assert [line["frame"] for line in lines] == list(range(40))


def test_joining_a_run_late_is_a_gap():
    samples, _ = simulated(cell(frames=3, traffic__phones=3))
    lines = decode_blocks([Block(samples[50_000:], 50_000, Description(run="r"))])
    assert [(line["frame"], line.get("gaps", 0)) for line in lines] == [(0, 1), (1, 0), (2, 0)] and lines[0]["cut"]


def test_the_frames_before_a_damaged_part_of_a_file_are_decoded(tmp_path):
    samples = simulated(cell(frames=2, traffic__phones=20))[0]
    other_type = gnuradio_header(4000, kind=1, size=4) + bytes(4000)
    (tmp_path / "air.dat").write_bytes(gnuradio_header(samples.nbytes) + samples.tobytes() + other_type)
    failed = shofa("decode", "--from=air.dat", "--rate=1024000", "--out=lines", status=2, cwd=tmp_path)
    assert "changes its type" in failed.stderr
    assert [len(line["phones"]) for line in lines_in(tmp_path / "lines")] == [20, 20]
