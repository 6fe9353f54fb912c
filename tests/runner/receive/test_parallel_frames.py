"""Frames peeled on several threads give what one thread gives, in order."""

import threading

import pytest
from driving.commands import TIMEOUT_S
from driving.signals import cell, decode_blocks, intake_for, line_of, simulated

from shofa.runner.receive import pipeline
from shofa.runner.receive.peeling import Peeler
from shofa.transports import Block, Description


def blocks_of(scenario, gap=()):
    samples, described = simulated(scenario)[0], Description(run="r", antennas=scenario.radio.antennas)
    starts = [start for number, start in enumerate(range(0, samples.shape[-1], 25_000)) if number not in gap]
    return [Block(samples[..., start : start + 25_000], start, described) for start in starts]


def through_threads(blocks, scenario, peeler, monkeypatch):
    monkeypatch.setattr(pipeline, "usable_cores", lambda: 3)
    left = iter(blocks)

    class Source:
        read, close = staticmethod(lambda: next(left, None)), staticmethod(lambda: None)

    threads = pipeline.Pipeline(Source(), intake_for(scenario), peeler)
    try:
        return [line_of(*result) for result in threads.results() if result]
    finally:
        threads.close()


@pytest.mark.parametrize(
    ("scenario", "gap"),
    [
        (cell(frames=9, impairments__phone_offset_hz=500), ()),
        (cell(frames=12), (*range(13, 21), 43)),
        (cell("benchmark-50-antennas", frames=4, traffic__phones=30), ()),
    ],
    ids=["rescued", "gaps", "indexed"],
)
def test_the_first_frame_finishes_last_and_nothing_changes(scenario, gap, monkeypatch):
    blocks, others, third_done = blocks_of(scenario, gap), set(), threading.Event()

    class FirstIsSlow(Peeler):
        def take(self, run, piece):
            assert piece.frame > 0 or third_done.wait(TIMEOUT_S)
            results = super().take(run, piece)
            others.add(self)
            if piece.frame == 2 and piece.closes:
                third_done.set()
            return results

    assert through_threads(blocks, scenario, FirstIsSlow, monkeypatch) == decode_blocks(blocks, scenario)
    assert 2 <= len(others) <= 3


def test_an_error_in_one_thread_reaches_the_caller(monkeypatch):
    class Failing(Peeler):
        def take(self, run, piece):
            return 1 / 0 if piece.frame == 3 else super().take(run, piece)

    with pytest.raises(ZeroDivisionError):
        through_threads(blocks_of(cell(frames=12, traffic__phones=5)), cell(), Failing, monkeypatch)
