"""Handing out batches and adding up their counts, strictly in order, so that timing cannot change a result."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..scoring.summary import Tally
from .points import Batch, Point
from .table import Result
from .workers import Pool

_POLL_S = 0.2


@dataclass(frozen=True)
class Progress:
    points_done: int
    points: int
    frames: int
    left_s: float  # infinite while there is nothing to go by


class Sweep:
    """A point ends at its most frames, or after the first batch that brings its lost and false to `errors`."""

    def __init__(
        self, points: Sequence[Point], errors: int | None = None, earlier: Mapping[str, Result] | None = None
    ) -> None:
        self._states = {point.hash: _State(point, errors, (earlier or {}).get(point.hash)) for point in points}
        # Points take turns, so few batches are begun in vain, and a sweep that is stopped has a whole curve.
        self._turns = deque(self._states.values())

    @property
    def results(self) -> list[Result]:
        return [state.result for state in self._states.values()]

    @property
    def unfinished(self) -> list[Point]:
        return [state.point for state in self._states.values() if not state.done]

    def run(
        self,
        pool: Pool,
        *,
        record: Callable[[Result], None] = lambda result: None,
        on_progress: Callable[[Progress], None] = lambda progress: None,
        stopped: Callable[[], bool] = lambda: False,
    ) -> None:
        began_s = told_s = time.monotonic()
        unfinished = len(self.unfinished)
        while unfinished and not stopped():
            while pool.room() > 0 and (batch := self._next_batch()):
                pool.submit(batch)
            for batch, counts, seconds in pool.finished(_POLL_S):
                state = self._states.get(batch.point.hash)
                if state and not state.done and state.take(batch, counts, seconds):
                    record(state.result)
                    unfinished -= state.done
            if time.monotonic() - told_s >= _POLL_S:
                told_s = time.monotonic()
                on_progress(self.progress(told_s - began_s))

    def progress(self, elapsed_s: float) -> Progress:
        states = self._states.values()
        spent_s, timed_frames = sum(state.spent_s for state in states), sum(state.timed_frames for state in states)
        left_s = math.inf
        if spent_s:
            work_s = sum(state.frames_left() * (state.frame_s or spent_s / timed_frames) for state in states)
            left_s = work_s * elapsed_s / spent_s
        frames = sum(state.result.counts.frames for state in states)
        return Progress(sum(state.done for state in states), len(states), frames, left_s)

    def _next_batch(self) -> Batch | None:
        while self._turns:
            state = self._turns.popleft()
            if batch := state.next_batch():
                self._turns.append(state)
                return batch
        return None


class _State:
    def __init__(self, point: Point, errors: int | None, earlier: Result | None) -> None:
        self.point = point
        self.result = earlier or Result(point.labels, point.settings, point.batch_frames)
        self.spent_s, self.timed_frames = 0.0, 0
        self._most_errors, self._most_frames = errors or math.inf, point.scenario.frames or math.inf
        self._frames_begun = self.result.counts.frames
        self._early: dict[int, Tally] = {}

    @property
    def done(self) -> bool:
        return self.result.counts.frames >= self._most_frames or self.result.counts.errors >= self._most_errors

    @property
    def frame_s(self) -> float:
        return self.spent_s / max(self.timed_frames, 1)

    def frames_left(self) -> float:
        counts = self.result.counts
        if self.done:
            return 0
        by_errors = (self._most_errors - counts.errors) * counts.frames / counts.errors if counts.errors else None
        return min(self._most_frames - counts.frames, by_errors or math.inf)

    def next_batch(self) -> Batch | None:
        if self.done or self._frames_begun >= self._most_frames:
            return None
        batch = Batch(self.point, *divmod(self._frames_begun, self.point.batch_frames))
        self._frames_begun += batch.frames - batch.counted_frames
        return batch

    def take(self, batch: Batch, counts: Tally, seconds: float) -> bool:
        """Whether the result grew. A batch that is ahead of its turn waits for those before it."""
        self.spent_s += seconds
        self.timed_frames += batch.frames
        # Should the decoder ever report another number of frames, the batches must still line up.
        self._early[batch.index] = replace(counts, frames=batch.frames - batch.counted_frames)
        before = self.result
        while not self.done and (index := self.result.counts.frames // self.point.batch_frames) in self._early:
            self._add(index, self._early.pop(index))
        return self.result is not before

    def _add(self, index: int, counts: Tally) -> None:
        total, failed = self.result.counts, self.result.failed_batch
        if failed is None and counts.errors:
            failed = index
        # Where a run's frames are tied together, the interval is over runs once there are two.
        if (self.point.has_feedback or not self.point.scenario.air.independent_frames) and index > 0:
            total, counts = total.as_one_trial() if index == 1 else total, counts.as_one_trial()
        self.result = replace(self.result, counts=total + counts, failed_batch=failed)
