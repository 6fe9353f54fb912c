"""Handing out batches and adding up their counts, strictly in order, so that timing cannot change a result."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from .batch_warnings import BatchWarnings
from .points import Batch, Point, Report
from .pools.local import Pool
from .results.result import Result
from .user_code.source_digests import SHOFA_DIGEST

_POLL_S = 0.2


@dataclass(frozen=True)
class Progress:
    points_done: int
    points: int
    frames: int
    left_s: float  # infinite while there is nothing to go by


class Sweep:
    """A point ends at its most frames, or after the first batch at which each receiver has had enough.

    That is `errors` packets lost and false, or whatever `enough` asks.
    """

    def __init__(
        self,
        points: Sequence[Point],
        errors: int | None = None,
        earlier: Mapping[str, Result] | None = None,
        enough: Callable[[Result], bool] = lambda result: False,
    ) -> None:
        self._states = {point: _State(point, errors, earlier or {}, enough) for point in points}
        # Points take turns, so few batches are begun in vain, and a sweep that is stopped has a whole curve.
        self._turns = deque(self._states.values())

    @property
    def results(self) -> list[Result]:
        return [result for state in self._states.values() for result in state.results]

    def results_at(self, point: Point) -> list[Result]:
        """One for each receiver."""
        return self._states[point].results

    @property
    def unfinished(self) -> list[Point]:
        return [state.point for state in self._states.values() if not state.done]

    def run(
        self,
        pool: Pool,
        *,
        record: Callable[..., None] = lambda *results: None,
        on_progress: Callable[[Progress], None] = lambda progress: None,
        stopped: Callable[[], bool] = lambda: False,
        batch_warnings: BatchWarnings | None = None,
    ) -> None:
        """`record` is given a point's results whenever they grow."""
        batch_warnings = batch_warnings or BatchWarnings()
        batch_warnings.say(warning for point in self._states for warning in point.warnings)
        if unfinished := len(self.unfinished):
            pool.prepare(self.unfinished)
        began_s = told_s = time.monotonic()
        while unfinished and not stopped():
            while pool.room() > 0 and (batch := self._next_batch()):
                pool.submit(batch)
            for batch, report in pool.finished(_POLL_S):
                batch_warnings.say(report.warnings)
                state = self._states.get(batch.point)
                if state and not state.done and state.take(batch, report):
                    record(*state.results)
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
        frames = sum(state.frames for state in states)
        return Progress(sum(state.done for state in states), len(states), frames, left_s)

    def _next_batch(self) -> Batch | None:
        while self._turns:
            state = self._turns.popleft()
            if batch := state.next_batch():
                self._turns.append(state)
                return batch
        return None


class _State:
    def __init__(
        self, point: Point, errors: int | None, earlier: Mapping[str, Result], enough: Callable[[Result], bool]
    ) -> None:
        self.point, self._enough = point, enough
        self.results = [earlier.get(empty.key, empty) for empty in point.empty_results()]
        self.spent_s, self.timed_frames = 0.0, 0
        self._most_errors, self._most_frames = errors or math.inf, point.scenario.frames or math.inf
        self._frames_begun = self.frames
        self._early: dict[int, Report] = {}
        self.done = self._is_done()

    @property
    def frames(self) -> int:
        return self.results[0].counts.frames

    @property
    def frame_s(self) -> float:
        return self.spent_s / max(self.timed_frames, 1)

    def frames_left(self) -> float:
        if self.done:
            return 0
        errors = min(result.counts.errors for result in self.results)
        by_errors = (self._most_errors - errors) * self.frames / errors if errors else None
        return min(self._most_frames - self.frames, by_errors or math.inf)

    def next_batch(self) -> Batch | None:
        if self.done or self._frames_begun >= self._most_frames:
            return None
        batch = Batch(self.point, *divmod(self._frames_begun, self.point.batch_frames))
        self._frames_begun += batch.frames - batch.counted_frames
        return batch

    def take(self, batch: Batch, report: Report) -> bool:
        """Whether the results grew. A batch that is ahead of its turn waits for those before it."""
        self.spent_s += report.seconds
        self.timed_frames += batch.frames
        # Should the decoder ever report another number of frames, the batches must still line up.
        counts = [replace(each, frames=batch.frames - batch.counted_frames) for each in report.counts]
        self._early[batch.index] = report._replace(counts=counts)
        before = self.frames
        while not self.done and (index := self.frames // self.point.batch_frames) in self._early:
            report = self._early.pop(index)
            self.results = [self._grown(receiver, index, report) for receiver in range(len(self.results))]
            self.done = self._is_done()
        return self.frames > before

    def _is_done(self) -> bool:
        return self.frames >= self._most_frames or all(
            result.counts.errors >= self._most_errors or self._enough(result) for result in self.results
        )

    def _grown(self, receiver: int, index: int, report: Report) -> Result:
        result, counts = self.results[receiver], report.counts[receiver]
        total, failed = result.counts, result.failed_batch
        if failed is None and counts.errors:
            failed = index
        if self.point.runs_are_trials and index > 0:
            total, counts = total.as_one_trial() if index == 1 else total, counts.as_one_trial()
        pairing = result.pairing and result.pairing + report.pairings[receiver]
        sums = result.sums and result.sums + report.sums[receiver]
        return replace(
            result, counts=total + counts, failed_batch=failed, pairing=pairing, sums=sums, code=SHOFA_DIGEST
        )
