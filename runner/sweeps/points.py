"""A sweep's points, and the independently seeded batches in which each runs."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ... import InputError
from ...scenarios import Scenario, load
from ..inline import count
from ..scoring.summary import Tally
from ..transmit.world import World
from .grid import name_of, text_of
from .identity import Settings, batch_seed, hash_of, named_files, settings_of
from .table import kept_counts

BATCH_FRAMES = 10


@dataclass(frozen=True, eq=False)
class Point:
    values: dict[str, Any]  # of the varied keys
    scenario: Scenario  # its `frames` is the most to run, or 0
    settings: Settings
    batch_frames: int
    hash: str
    has_feedback: bool

    @property
    def labels(self) -> dict[str, str]:
        return {key: text_of(value) for key, value in self.values.items()}


@dataclass(frozen=True, eq=False)
class Batch:
    point: Point
    index: int
    counted_frames: int = 0  # by an earlier sweep, whose lower limit cut this batch short

    @property
    def frames(self) -> int:
        size, most = self.point.batch_frames, self.point.scenario.frames
        return min(size, most - self.index * size) if most else size

    @property
    def seed(self) -> int:
        return batch_seed(self.point.hash, self.index)

    def run(self) -> tuple[Tally, float]:
        """The batch's counts, and the seconds that they took."""
        began_s, scenario = time.perf_counter(), self.point.scenario
        if settings_of(scenario) != self.point.settings:
            files = " or ".join(map(str, named_files(scenario).values())) or "shofa's version"
            raise InputError(f"a worker finds that {files} is not as it was when the sweep began")
        counts = self._counts_of(self.frames)
        if self.counted_frames:
            counts -= self._counts_of(self.counted_frames)
        return counts, time.perf_counter() - began_s

    def _counts_of(self, frames: int) -> Tally:
        return kept_counts(count(self.point.scenario.model_copy(update={"seed": self.seed, "frames": frames})))


def make_points(
    scenario: str | Scenario,
    overrides: Mapping[str, Any],
    grid: Sequence[dict[str, Any]],
    batch_frames: int | None = None,
) -> list[Point]:
    """Validate every point, down to the files that it names."""
    if both := [key for key in grid[0] if key in overrides]:
        raise InputError(f"{both[0]} is both set and varied; leave one out")
    points: dict[str, Point] = {}
    for values in grid:
        name = name_of({key: text_of(value) for key, value in values.items()})
        try:
            point = _point_of(load(scenario, {**overrides, **values}), values, batch_frames)
        except InputError as error:
            raise InputError(f"at {name}: {error}" if name else str(error)) from None
        if twin := points.get(point.hash):
            raise InputError(f"{name_of(twin.labels)} and {name} are the same point; leave one out")
        points[point.hash] = point
    return list(points.values())


def why_whole_runs(scenario: Scenario, has_feedback: bool) -> str | None:
    """What makes a frame's place in the run matter, so that short batches would measure something else."""
    reasons = {
        f'traffic.model = "{scenario.traffic.model}"': scenario.traffic.model in ("alarm", "trace"),
        f'air.scheme = "{scenario.air.scheme}"': not scenario.air.independent_frames,
        "retransmission or other feedback": has_feedback,
        "channel.background": scenario.channel.background,
        "impairments.drop_samples": scenario.impairments.drop_samples,
        "impairments.gain_step_db": scenario.impairments.gain_step_db,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def load_kernels(points: Sequence[Point]) -> None:
    """Run a frame of each kind here, so that workers inherit its kernels instead of all compiling them at once."""
    kinds = {
        frozenset(key + value if isinstance(value, str) else key for key, value in point.settings.items()): point
        for point in reversed(points)
    }
    for point in kinds.values():
        count(point.scenario.model_copy(update={"frames": 1}))


def _point_of(scenario: Scenario, values: dict[str, Any], batch_frames: int | None) -> Point:
    # A cluster's workers have working folders of their own.
    if files := named_files(scenario):
        scenario = load(scenario, {key: path.absolute() for key, path in files.items()})
    settings = settings_of(scenario)
    # A run of no frames reads the files and builds the model.
    world = World(scenario, stopped=lambda: True)
    world.run(lambda block: None)

    has_feedback = world.needs_feedback
    if reason := why_whole_runs(scenario, has_feedback):
        batch_frames = batch_frames or scenario.frames
        if not batch_frames:
            raise InputError(f"with {reason} a batch is a whole run; give its length with --batch-frames")
        if scenario.frames % batch_frames:
            raise InputError(
                f"with {reason} a batch is a whole run, so --frames ({scenario.frames}) must be a multiple of "
                f"--batch-frames ({batch_frames})"
            )
    batch_frames = batch_frames or BATCH_FRAMES
    return Point(values, scenario, settings, batch_frames, hash_of(settings, batch_frames), has_feedback)
