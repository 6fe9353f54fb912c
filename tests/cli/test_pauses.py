"""A decoder that is left running on a source that pauses."""

import json
import subprocess
import time
from datetime import datetime

import numpy as np
import pytest
import zmq
from driving.commands import TIMEOUT_S, lines_in, said, shofa, started, summary_of
from driving.pausing import packets_in, pushed_to_decoder
from driving.signals import FRAME_SAMPLES, cell, decoded, simulated

from shofa.runner.transmit.messages import transmit
from shofa.transports import Options
from shofa.transports.stream.sockets import Endpoint


def transmission(scenario, phone, folder):
    """One frame, with one packet."""
    place = "frame,id,payload\n0" if scenario == "cell" else "time,id,payload\n0.005"
    (folder / "m.csv").write_text(f"{place},{phone},01\n")
    transmit(cell(scenario, frames=1), folder / "m.csv", str(folder / "x.cf32"), Options(overwrite=True))
    return np.fromfile(folder / "x.cf32", "<c8")


def ids_in(lines):
    return [phone["id"] for line in lines for phone in line["phones"]]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize("scenario", ["cell", "unslotted"])
def test_a_transmissions_last_packet_comes_at_once_and_with_the_time_of_its_samples(scenario, tmp_path):
    """Nothing more is sent until a packet is out, so a decoder that waited for more would never give it."""
    spans = []
    with pushed_to_decoder("--scenario", scenario, "--record=air", cwd=tmp_path) as (push, decoder):
        for phone in 1, 2, 3:
            samples = transmission(scenario, phone, tmp_path)
            before_s = time.time()
            push(samples)
            decoder.until(lambda lines, phone=phone: phone in ids_in(lines))
            # It came out after a pause of half a second, and its samples had come before that.
            spans.append((before_s - len(samples) / 1_024_000 - 0.05, time.time() - 0.45))
        lines = decoder.stop()
    assert ids_in(lines) == [1, 2, 3]
    assert len({(line["run"], line["frame"]) for line in lines}) == len(lines)
    heard = [(line, phone) for line in lines for phone in line["phones"]]
    for (line, phone), (earliest_s, latest_s) in zip(heard, spans, strict=True):
        assert earliest_s < seconds(phone["time"]) < latest_s and line["early"]
    if scenario == "cell":
        assert [line["sample"] for line, _ in heard] == [0, FRAME_SAMPLES, 2 * FRAME_SAMPLES]
        for line, phone in heard:
            into_frame_s = seconds(phone["time"]) - seconds(line["time"])
            assert into_frame_s == pytest.approx(phone["slot"] / line["slots"] * 0.088, abs=0.005)
    shofa("decode", "--from=air.sigmf-meta", "--out=again", cwd=tmp_path)
    again = [seconds(phone["time"]) for line in lines_in(tmp_path / "again") for phone in line["phones"]]
    assert again == pytest.approx([seconds(phone["time"]) for _, phone in heard], abs=1e-3)


@pytest.mark.parametrize("scenario", ["cell", "unslotted"])
def test_pauses_anywhere_lose_and_repeat_nothing(scenario, tmp_path):
    loaded = cell(scenario, frames=6, traffic__phones=40)
    samples, _ = simulated(loaded)
    unbroken = decoded(samples, loaded)
    frame = FRAME_SAMPLES if scenario == "cell" else 102_400
    # Twice within one frame, at a frame's end, and in the last frame.
    cuts = [int(frames * frame) for frames in (1.4, 1.8, 4, 5.5)]
    with pushed_to_decoder("--scenario", scenario, "--publish=tcp://127.0.0.1:0") as (push, decoder):
        subscriber = Endpoint(zmq.SUB, None, {zmq.SUBSCRIBE: b"", zmq.RCVTIMEO: TIMEOUT_S * 1000})
        subscriber.connect(said(decoder.process, "publishing on").split()[-1]).socket.recv_multipart()
        for part in np.split(samples, cuts)[:-1]:
            before = len(decoder.lines)
            push(part)
            decoder.until(lambda lines, before=before: any(line.get("early") for line in lines[before:]))
        push(samples[cuts[-1] :])
        decoder.until(lambda lines: set(packets_in(lines)) >= set(packets_in(unbroken)))
        lines, published = decoder.stop(), []
        while not published or published[-1].get("state") != "ended":
            published.append(json.loads(subscriber.socket.recv_multipart()[1]))
        subscriber.close()
    assert packets_in(lines) == packets_in(unbroken) and len(packets_in(lines)) > 200
    assert [line["frame"] for line in lines] == list(range(len(lines)))
    assert any("frame" in phone for line in lines for phone in line["phones"])
    for kind in "frame", "phones":
        assert packets_in([each for each in published if each["kind"] == kind]) == packets_in(unbroken)
    (tmp_path / "paused").write_text("".join(json.dumps(line) + "\n" for line in lines))
    shofa("simulate", scenario, "--frames=6", "--set=traffic.phones=40", "--truth=truth", cwd=tmp_path)
    scored = summary_of("score", "truth", "paused", cwd=tmp_path)
    assert (scored["decoded"], scored["false"]) == (len(packets_in(unbroken)), 0)


def test_a_stop_decodes_what_has_come(tmp_path):
    """The stop comes with the samples, before any pause is noticed."""
    first, second = (transmission("cell", phone, tmp_path) for phone in (1, 2))
    with pushed_to_decoder("--json") as (push, decoder):
        push(first)
        decoder.until(ids_in)
        push(second)
        assert ids_in(decoder.stop()) == [1, 2]
        assert json.loads(decoder.process.stderr.read().splitlines()[-1])["decoded"] == 2


def test_a_limit_of_frames_is_reached_in_a_pause(tmp_path):
    with pushed_to_decoder("--frames=1") as (push, decoder):
        push(transmission("cell", 1, tmp_path))
        assert ids_in(decoder.until(ids_in)) == [1] and decoder.process.wait(TIMEOUT_S) == 0


def test_a_row_on_standard_input_reaches_a_decoder_while_the_input_stays_open(tmp_path):
    with (
        started("decode", "--from=ipc://air", "--out=-", cwd=tmp_path) as decoder,
        started("transmit", "--messages=-", "--to=ipc://air", stdin=subprocess.PIPE, cwd=tmp_path) as sender,
    ):
        print("id,text\n7,hi", file=sender.stdin, flush=True)
        assert packets_in([json.loads(decoder.stdout.readline())]) == [(0, 7, "00006869")]
        sender.stdin.close()
        assert (sender.wait(TIMEOUT_S), decoder.stdout.read(), decoder.wait(TIMEOUT_S)) == (0, "", 0)
