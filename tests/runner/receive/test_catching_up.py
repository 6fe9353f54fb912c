"""A decoder that is not yet ready when a real-time stream begins."""

import json
import threading

import numpy as np
import pytest
from driving.commands import TIMEOUT_S, said, shofa, started
from driving.signals import FRAME_SAMPLES, cell, intake_for, line_of, simulated
from real_radios.radio_peers import free_port

from shofa.runner.receive import catching_up
from shofa.runner.receive.catching_up import CatchingUpSource
from shofa.runner.receive.peeling import Peeler
from shofa.runner.receive.pipeline import Pipeline
from shofa.runner.receive.reporting import Reporter
from shofa.runner.scoring.scorer import Scorer
from shofa.transports import Block, Description

LIVE = Description(live=True)


class Sender:
    """Its items are blocks, or an error to raise."""

    def __init__(self, items):
        self._items, self.reads, self.all_read = iter(items), 0, threading.Event()

    def read(self):
        self.reads += 1
        if not isinstance(item := next(self._items, None), Block):
            self.all_read.set()
        if isinstance(item, Exception):
            raise item
        return item

    def close(self):
        pass


def blocks_of(samples, size=20_000):
    return [Block(samples[start : start + size], start, LIVE) for start in range(0, len(samples), size)]


@pytest.mark.parametrize("scenario", ["cell", "irsa"])
def test_a_fresh_decoder_gets_every_frame_of_a_real_time_stream(scenario):
    address = f"tcp://127.0.0.1:{free_port()}"
    with started("decode", "--from", address, "--json") as decoder:
        said(decoder, "waiting for a sender")
        shofa("simulate", scenario, "--realtime", "--frames=15", "--set=traffic.phones=20", "--to", address)
        summary = json.loads(decoder.communicate(timeout=TIMEOUT_S)[0])
    assert [summary[key] for key in ("frames", "frames_missed", "frames_dropped", "gaps")] == [15, 0, 0, 0]


def test_what_came_during_a_long_preparation_is_decoded_and_not_dropped(monkeypatch):
    monkeypatch.setattr(catching_up, "MOST_FURTHER_LAG_S", TIMEOUT_S)
    sender = Sender(blocks_of(simulated(cell(frames=60, traffic__phones=100))[0]))
    source = CatchingUpSource(sender, lambda description: sender.all_read.wait(TIMEOUT_S))
    lines = [line_of(*result) for result in Pipeline(source, intake_for(cell()), Peeler).results() if result]
    assert [len(line["phones"]) > 90 for line in lines] == [True] * 60


def test_blocks_keep_their_order_and_an_error_comes_after_them():
    blocks, prepared = blocks_of(np.zeros(50, np.complex64), 10), []
    sender = Sender([*blocks, ConnectionError("gone")])
    source = CatchingUpSource(sender, lambda description: prepared.append(sender.all_read.wait(TIMEOUT_S)))
    assert [source.read() for _ in blocks] == blocks and prepared == [True]
    with pytest.raises(ConnectionError, match="gone"):
        source.read()


def test_what_is_kept_is_bounded(monkeypatch):
    monkeypatch.setattr(catching_up, "MOST_KEPT_BYTES", 400_000)
    blocks = blocks_of(np.zeros(400_000, np.complex64))
    sender = Sender(blocks)
    source = CatchingUpSource(sender, lambda description: source._keeper.join(TIMEOUT_S))
    assert source.read() is blocks[0] and sender.reads == 4 and not source.is_catching_up()
    assert list(iter(source.read, None)) == blocks[1:]


def test_a_decoder_that_only_falls_further_behind_is_no_longer_waited_for(monkeypatch):
    monkeypatch.setattr(catching_up, "MOST_FURTHER_LAG_S", 0.2)
    samples = simulated(cell(frames=40, traffic__phones=3))[0]
    sender, read_through = Sender(blocks_of(samples)), threading.Event()
    sender.close = read_through.set

    class Stalled(Peeler):
        def take(self, *part):
            assert read_through.wait(TIMEOUT_S)
            return super().take(*part)

    source = CatchingUpSource(sender, lambda description: sender.all_read.wait(TIMEOUT_S))
    lines = [line_of(*result) for result in Pipeline(source, intake_for(cell()), Stalled).results() if result]
    assert len(lines) == 40 and 16 <= sum(line.get("dropped", False) for line in lines) <= 17


def test_a_missed_frame_is_not_air_time_decoded():
    samples = simulated(cell(frames=5, traffic__phones=3))[0]
    samples[2 * FRAME_SAMPLES - 100 : 3 * FRAME_SAMPLES - 100] = 0
    intake, peeler, reporter = intake_for(cell()), Peeler(), Reporter(Scorer([]), lambda *answer: None)
    parts = intake.feed(Block(samples)) + intake.finish()
    lines = [reporter.report(*decoded) for part in parts for decoded in peeler.take(*part)]
    assert [line["frame"] for line in lines if line.get("missed")] == [2]
    assert reporter.air_s == pytest.approx(4 * FRAME_SAMPLES / 1_024_000)
