"""Live samples are held to the clock, whatever their source's pace."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from shofa.runner.receive import clocking
from shofa.runner.receive.clocking import ArrivalClock, ClockedSource
from shofa.runner.receive.timetable import Timetable
from shofa.transports import Block, Description

START = datetime(2030, 1, 1, tzinfo=UTC)


def errors_s(made_s, came_s, block_s):
    """Of the time given to each block's last sample."""
    clock = ArrivalClock()
    zeros_s = [clock.zero_s(now_s, (count + 1) * block_s, False) for count, now_s in enumerate(came_s.tolist())]
    return zeros_s + block_s * np.arange(1, len(came_s) + 1) - made_s


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_crystal_that_is_off_stays_within_a_tenth_of_a_second_for_a_day(ppm):
    """Counting samples would be 8.6 s off by the end."""
    made_s = 0.1 * (1 + ppm * 1e-6) * np.arange(864_000)
    came_s = np.maximum.accumulate(made_s + np.random.default_rng(1).exponential(0.005, len(made_s)))
    assert 0.02 < np.abs(errors_s(made_s, came_s, 0.1)).max() < 0.06


def test_a_reader_that_is_held_up_and_catches_up_changes_no_time():
    made_s = 0.01 * np.arange(2000)
    came_s = np.where(made_s < 5, made_s, np.maximum(made_s, 8 + (made_s - 5) / 2))
    assert np.abs(errors_s(made_s, came_s, 0.01)).max() < 1e-6


def test_a_source_that_is_too_fast_stamps_neither_the_future_nor_backwards():
    clock, timetable, times = ArrivalClock(), Timetable(1000), []
    for block in range(50):
        now_s = 0.01 * block
        timetable.note(START + timedelta(seconds=clock.zero_s(now_s, 0.1 * (block + 1), False)), 100 * block, 100)
        samples = 100.0 * block + np.array([0, 50, 99])
        times += timetable.times(samples, samples)
        assert -0.01 < (datetime.fromisoformat(times[-1]) - START).total_seconds() - now_s <= 0
    assert times == sorted(times)


@pytest.mark.parametrize(("speed", "is_live"), [(1, True), (5, False)])
def test_a_pipe_gets_times_only_if_it_keeps_the_pace_of_the_air(speed, is_live, monkeypatch):
    bare = Description()

    class Pipe:
        count = 0

        def read(self):
            self.count += 1
            return Block(np.zeros(100, np.complex64), 100 * (self.count - 1), bare)

        def time(self):
            return START.timestamp() + 0.1 * self.count / speed

    monkeypatch.setattr(clocking, "time", pipe := Pipe())
    source = ClockedSource(pipe, lambda description: 1000, is_radio=False)
    assert [source.read() for _ in range(200)][-1].description.start_time == (START if is_live else None)
