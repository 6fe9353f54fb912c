"""A sweep or a search from start to end, for the command and for Python alike."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from ... import InputError
from ...scenarios.ignored import warn_of_ignored
from .batch_warnings import BatchWarnings, log
from .grid import name_of
from .points import Point, why_whole_runs
from .pools.cluster import ClusterPool
from .pools.local import Pool, local_pool
from .results.result_file import ResultFile, check_target
from .results.stored_method import with_stored_method
from .scheduling import Progress, Sweep
from .searches.bisection import EBN0, HIGHEST_DB
from .searches.required_ebn0 import Search


class Experiment:
    def __init__(self, points: Sequence[Point], errors: int | None, target_loss: float | None) -> None:
        if errors and target_loss is not None:
            raise InputError("with --target-loss a point ends once it is clear of the target; leave out --errors")
        self._errors, self._target_loss = errors, target_loss
        self._take(points)
        self._result_file: ResultFile | None = None
        scripts = points[0].scripts
        warn_of_ignored((point.scenario for point in points), bool(scripts.traffic), bool(scripts.channel))

    def _take(self, points: Sequence[Point]) -> None:
        self._given, self._sweep = points, Sweep(points, self._errors)
        self.search = None if self._target_loss is None else Search(points, self._target_loss)
        self.points = self.search.first_points if self.search else points

    @property
    def finished(self) -> bool:
        return not (self.search or self._sweep).unfinished

    @property
    def frames_in_file(self) -> int:
        results = self._result_file.results.values() if self.search and self._result_file else self._sweep.results
        return sum(result.counts.frames for result in results) // len(self.points[0].scripts.receivers)

    @property
    def old_file_is_kept(self) -> bool:
        """Whether a file that was to be overwritten is as it was, because no batch has finished."""
        return self._result_file is not None and self._result_file.is_untouched

    @contextmanager
    def opened(self, workers: int | None, scheduler: str | None, out: Path | None, force: bool) -> Iterator[None]:
        """With no `workers` there is one for each core, and with 0 the batches run in this process."""
        if workers is not None and scheduler is not None:
            raise InputError("--workers is for this machine, and --scheduler for a cluster; leave one out")
        if out:
            check_target(out, self.points)
        with ExitStack() as stack:
            pool = local_pool(workers) if scheduler is None else ClusterPool(scheduler)
            self._pool: Pool = stack.enter_context(closing(pool))
            self._pool.check(self.points)
            if out:
                self._result_file = stack.enter_context(ResultFile(out, self.points, force))
                stored = self._result_file.results
                if (resumed := with_stored_method(self._given, stored.values(), out)) != list(self._given):
                    self._take(resumed)
                    self._result_file.expect(self.points)
                self._sweep = Sweep(self.points, self._errors, stored)
            yield

    def run(self, on_progress: Callable[[Progress], None], stopped: Callable[[], bool] = lambda: False) -> None:
        result_file = self._result_file
        hooks: dict[str, Any] = {"on_progress": on_progress, "stopped": stopped}
        hooks |= {"record": result_file.record} if result_file else {}
        hooks |= {"earlier": result_file.expect} if result_file and self.search else {}
        batch_warnings = BatchWarnings()
        (self.search or self._sweep).run(self._pool, batch_warnings=batch_warnings, **hooks)
        batch_warnings.say_ranges()
        if result_file and self.search:
            result_file.conclude(self.search.results, EBN0)

    def rows(self) -> list[dict[str, Any]]:
        """The results, after any warnings about them."""
        results = (self.search or self._sweep).results
        any(result.counts.warn_of_pending(f"at {name_of(result.labels)}: ") for result in results)
        if self.search:
            rows = self.search.rows()
            if self.finished and (unmet := self.search.unmet):
                log.warning(
                    f"in {unmet} of {len(rows)} rows, no Eb/N0 up to {HIGHEST_DB:g} dB showed a loss under "
                    f"{self.search.target:g}: there are too many phones, or too few frames to tell"
                )
            return rows
        return [
            point.values | {key: text for key, text in result.labels.items() if key == "receiver"} | result.fields()
            for point in self.points
            for result in self._sweep.results_at(point)
        ]

    def notes(self, batch_frames: int | None) -> Iterator[str]:
        """What a user should know of how the points will be cut into batches."""
        for point in self.points:
            if not batch_frames and (reason := why_whole_runs(point.scenario, point.has_feedback, point.scripts)):
                run = f"one run of {point.batch_frames:,} frames"
                run += ", which gives no interval" if point.has_tied_frames else ""
                yield f"with {reason}, a point is {run}; --batch-frames makes several"
                return
        if any(point.scenario.traffic.trace and point.scenario.frames != point.batch_frames for point in self.points):
            log.warning("every batch replays the trace in the same slots; only the gains and the noise are new")
