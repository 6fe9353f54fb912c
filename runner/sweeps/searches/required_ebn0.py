"""The Eb/N0 that a target loss needs, found by bisection with ordinary points of a sweep.

Which Eb/N0 is tried next depends only on the counts so far, so a search that starts again retraces its steps through
the result file at no cost.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .... import InputError
from ....scenarios.energy import ebn0_of
from ...scoring.summary import Tally
from ..batch_warnings import BatchWarnings
from ..points import Point
from ..pools.local import Pool
from ..results.result import Result
from ..scheduling import Progress, Sweep
from .bisection import EBN0, next_to_try, required_of
from .planning import frames_to_confirm

# Each look at the counts is another chance to err, so a point ends early only when it is this far from the target.
_CLEAR_RATIO, _FEWEST_TRIALS = 1.2, 10


class Search:
    """Runs like a `Sweep`. All receivers meet every Eb/N0 that one of them needs."""

    def __init__(self, points: Sequence[Point], target: float) -> None:
        _check_searchable(points[0], target)
        self.bases, self.target = points, target
        self.first_points = [_at(point, min(max(round(ebn0_of(point.scenario) or 0), -20), 40)) for point in points]
        self._receivers = range(len(points[0].scripts.receivers))
        self._tried: list[dict[float, list[Result]]] = [{} for _ in points]
        self._wanted = [[point] for point in self.first_points]

    @property
    def unfinished(self) -> list[Point]:
        return [point for points in self._wanted for point in points]

    @property
    def unmet(self) -> int:
        """How many rows found no Eb/N0 with a loss under the target."""
        tried = (self._counts(curve, receiver) for curve in range(len(self.bases)) for receiver in self._receivers)
        return sum(required_of(counts, self.target).high is None for counts in tried)

    @property
    def results(self) -> list[Result]:
        """Every point that was tried, with the answer for its curve if the search is over."""
        results = []
        for curve, tried in enumerate(self._tried):
            for receiver in self._receivers:
                marks = {"target_loss": self.target} | self._answer(curve, receiver)
                results += [replace(tried[x][receiver], search=marks) for x in sorted(tried)]
        return results

    def rows(self) -> list[dict[str, Any]]:
        """The answer for each combination of the varied keys, and each receiver."""
        rows = []
        for curve, base in enumerate(self.bases):
            for receiver, name in enumerate(base.scripts.receivers):
                counts = self._counts(curve, receiver)
                high = required_of(counts, self.target).high
                there = Tally() if high is None else counts[high]
                work = {
                    "false_rate": there.false / there.sent if there.sent else None,
                    "points_tried": len(counts),
                    "frames_run": sum(each.frames for each in counts.values()),
                }
                named = base.values | base.decoding | ({"receiver": name} if name else {})
                rows.append(named | {"target_loss": self.target} | self._answer(curve, receiver) | work)
        return rows

    def run(
        self,
        pool: Pool,
        *,
        earlier: Callable[[Sequence[Point]], Mapping[str, Result]] = lambda points: {},
        record: Callable[..., None] = lambda *results: None,
        on_progress: Callable[[Progress], None] = lambda progress: None,
        stopped: Callable[[], bool] = lambda: False,
        batch_warnings: BatchWarnings | None = None,
    ) -> None:
        def mark(*results: Result) -> None:
            record(*(replace(result, search={"target_loss": self.target}) for result in results))

        def tell(progress: Progress) -> None:
            frames = sum(results[0].counts.frames for tried in self._tried for results in tried.values())
            on_progress(Progress(self._wanted.count([]), len(self.bases), frames + progress.frames, math.inf))

        batch_warnings = batch_warnings or BatchWarnings()
        while points := self.unfinished:
            work = Sweep(points, None, earlier(points), self._is_clear)
            work.run(pool, record=mark, on_progress=tell, stopped=stopped, batch_warnings=batch_warnings)
            if work.unfinished:
                return
            for curve, tried in enumerate(self._tried):
                tried |= {point.values[EBN0]: work.results_at(point) for point in self._wanted[curve]}
                wanted = {x for each in self._receivers for x in next_to_try(self._counts(curve, each), self.target)}
                self._wanted[curve] = [_at(self.bases[curve], x) for x in sorted(wanted)]

    def _counts(self, curve: int, receiver: int) -> dict[float, Tally]:
        return {x: results[receiver].counts for x, results in self._tried[curve].items()}

    def _answer(self, curve: int, receiver: int) -> dict[str, float | None]:
        found = required_of({} if self._wanted[curve] else self._counts(curve, receiver), self.target)
        low, high = found.interval
        return {"required_ebn0_db": found.ebn0_db, "required_low_db": low, "required_high_db": high}

    def _is_clear(self, result: Result) -> bool:
        """Looked at after 1, 2, 4, 8... batches."""
        batches, rest = divmod(result.counts.frames, result.batch_frames)
        if rest or batches.bit_count() != 1 or result.counts.trials < _FEWEST_TRIALS:
            return False
        low, high = result.counts.loss_interval()
        return low > self.target * _CLEAR_RATIO or high < self.target / _CLEAR_RATIO


def _at(point: Point, ebn0_db: float) -> Point:
    return point.with_value(EBN0, float(ebn0_db))


def _check_searchable(point: Point, target: float) -> None:
    if not 1e-12 <= target <= 0.5:
        raise InputError(f"--target-loss is {target:g} but must be from 1e-12 to 0.5, such as 0.05")
    if ebn0_of(point.scenario) is None:
        raise InputError(f'--target-loss finds an Eb/N0, but the scheme "{point.scenario.air.scheme}" has none')
    for key in {EBN0, "channel.snr_db"} & point.values.keys():
        raise InputError(f"--target-loss finds the Eb/N0, so {key} cannot be varied")
    frames, needed = point.scenario.frames, frames_to_confirm(target)
    if not frames:
        raise InputError("--target-loss needs a limit on the frames, since a point at the target would never end")
    tied = frames > point.batch_frames and point.runs_are_trials
    if frames < (needed := needed * (point.batch_frames if tied else 1)):
        raise InputError(f"{frames:,} frames cannot show a loss under {target:g}, but {needed:,} can; raise --frames")
