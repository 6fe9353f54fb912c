"""A sweep's points, and the independently seeded batches in which each runs."""

import copy
import functools
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ... import InputError
from ...scenarios import Scenario, load
from ...scenarios.energy import ebn0_of
from ..inline import count
from ..lines import Line
from ..scoring.summary import Tally
from ..transmit.world import World, why_one_trial
from .batch_warnings import held_warnings
from .grid import as_taken, name_of, text_of
from .results.batch_sums import BatchSums
from .results.paired_difference import Pairing
from .results.point_hash import SCHEME_DIGEST, Settings, batch_seed, hash_of, named_files, settings_of
from .results.result import CURVE, METHOD, Result, kept_counts
from .user_code.scripts import OwnCode, Scripts, plug_in_named
from .user_code.seeding import seeded_generators

BATCH_FRAMES = 10


@dataclass(frozen=True, eq=False)
class Point:
    values: dict[str, Any]  # of the varied keys, after the name of its curve if it has one
    scenario: Scenario  # its `frames` is the most to run, or 0
    settings: Settings  # the scenario's alone, so that other code meets the same frames
    batch_frames: int
    has_feedback: bool
    ebn0_db: float | None
    scripts: Scripts
    plug_in: OwnCode | None
    warnings: tuple[str, ...]
    plot: dict[str, str] = field(default_factory=dict)  # the options of `shofa plot` that its study gives

    @property
    def labels(self) -> dict[str, str]:
        values = self.values | {key: value for key, value in self.decoding.items() if key in self.values}
        return {key: value if key == CURVE else text_of(value) for key, value in values.items()}

    @functools.cached_property
    def decoding(self) -> Settings:
        """The keys of [decoder], which are outside the hash and the seeds so that methods meet the same samples."""
        return {f"decoder.{key}": value for key, value in self.scenario.decoder}

    @functools.cached_property
    def hash(self) -> str:
        return hash_of(self.settings, self.batch_frames)

    @property
    def own_code(self) -> list[OwnCode]:
        return [*self.scripts.code.values(), *([self.plug_in] if self.plug_in else [])]

    @property
    def has_tied_frames(self) -> bool:
        return why_one_trial(self.scenario, bool(self.scripts.traffic)) is not None

    @property
    def runs_are_trials(self) -> bool:
        """Whether the interval is over whole runs, once there are two, and not over frames."""
        return self.has_feedback or self.has_tied_frames

    def is_paired(self, receiver: str) -> bool:
        return receiver != self.scripts.baseline and not self.has_feedback

    def empty_results(self) -> list[Result]:
        """One for each receiver."""
        settings = (
            self.settings | self.scripts.settings | ({SCHEME_DIGEST: self.plug_in.digest} if self.plug_in else {})
        )
        empty = Result(self.labels, settings, self.batch_frames, ebn0_db=self.ebn0_db, decoding=self.decoding)
        results = []
        for name in self.scripts.receivers:
            own, pairing = {"receiver": name} if name else {}, Pairing() if self.is_paired(name) else None
            named = replace(empty, labels=empty.labels | own, settings=settings | own)
            results.append(replace(named, pairing=pairing, sums=BatchSums(), plot=self.plot))
        return results

    def with_value(self, key: str, value: Any) -> "Point":
        scenario = load(self.scenario, {key: value})
        point = _point_of(scenario, self.values | {key: value}, self.batch_frames, self.scripts, lambda _: self.plug_in)
        return replace(point, plot=self.plot)

    def with_method(self, method: str) -> "Point":
        return replace(self, scenario=load(self.scenario, {METHOD: method}))


class Report(NamedTuple):
    """What a batch came to, for each receiver in turn."""

    counts: list[Tally]
    pairings: list[Pairing]
    sums: list[BatchSums]
    seconds: float
    warnings: list[str]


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

    def run(self) -> Report:
        began_s, scenario = time.perf_counter(), self.point.scenario
        if settings_of(scenario) != self.point.settings:
            files = " or ".join(map(str, named_files(scenario).values())) or "the scenario"
            raise InputError(f"a worker finds that {files} is not as it was when the sweep began")
        with held_warnings() as warnings:
            counts, pairings, sums = self._first(self.frames)
        if self.counted_frames:
            with held_warnings():
                old_counts, old_pairings, old_sums = self._first(self.counted_frames)
            counts = [new - old for new, old in zip(counts, old_counts, strict=True)]
            pairings = [new - old for new, old in zip(pairings, old_pairings, strict=True)]
            sums = [new - old for new, old in zip(sums, old_sums, strict=True)]
        return Report(counts, pairings, sums, time.perf_counter() - began_s, warnings)

    def _first(self, frames: int) -> tuple[list[Tally], list[Pairing], list[BatchSums]]:
        scripts = self.point.scripts
        scenario = self.point.scenario.model_copy(update={"seed": self.seed, "frames": frames})
        runs = {}
        for name in scripts.receivers:
            with seeded_generators(self.point.own_code, self.seed):
                runs[name] = _scored_run(scenario, scripts, name)
        base_counts, _, base_lost = runs[scripts.baseline]
        pairings = [
            Pairing.of(min(counts.sent, 1), [(counts.sent, counts.lost - base_counts.lost)])
            if counts.tied_frames
            else Pairing.of(counts.trials, ((sent[frame], lost[frame] - base_lost[frame]) for frame in sent))
            for counts, sent, lost in runs.values()
        ]
        tallies = [counts for counts, _, _ in runs.values()]
        return [*map(kept_counts, tallies)], pairings, [*map(BatchSums.of, tallies)]


def _scored_run(scenario: Scenario, scripts: Scripts, receiver: str) -> tuple[Tally, Counter[int], Counter[int]]:
    """The counts and, where there are receivers to compare, what each frame sent and lost."""
    sent, lost = Counter[int](), Counter[int]()

    def note(result: Line, truth: Line) -> None:
        sent[result["frame"]] += result["score"]["sent"]
        lost[result["frame"]] += result["score"]["lost"]

    on_frame = note if len(scripts.receivers) > 1 else None
    try:
        counts = count(scenario, scripts.traffic, scripts.channel, scripts.receivers[receiver], on_frame=on_frame)
    except InputError as error:
        if scripts.receivers[receiver]:
            error.args = (str(error).replace("the receiver", f'the receiver "{receiver}"', 1),)
        raise
    return counts, sent, lost


def make_points(
    scenario: str | Scenario,
    overrides: Mapping[str, Any],
    grid: Sequence[dict[str, Any]],
    batch_frames: int | None = None,
    scripts: Scripts | None = None,
) -> list[Point]:
    """Validate every point, down to the files that it names."""
    if both := [key for key in grid[0] if key in overrides]:
        raise InputError(f"{both[0]} is both set and varied; leave one out")
    make = point_maker(batch_frames, scripts or Scripts(), {})
    return distinct_points([make(functools.partial(load, scenario), overrides, values, "") for values in grid])


def point_maker(batch_frames: int | None, scripts: Scripts, plot: dict[str, str]) -> Callable[..., Point]:
    plug_ins = functools.cache(plug_in_named)

    def make(
        loaded: Callable[..., Scenario], overrides: Mapping[str, Any], values: dict[str, Any], curve: str
    ) -> Point:
        try:
            scenario = loaded(copy.deepcopy({**overrides, **values}))
            named = ({CURVE: curve} if curve else {}) | as_taken(values, scenario)
            return replace(_point_of(scenario, named, batch_frames, scripts, plug_ins), plot=plot)
        except InputError as error:
            name = name_of({key: getattr(value, "text", None) or text_of(value) for key, value in values.items()})
            error.args = (f"at {name}: {error}" if name else str(error),)
            raise

    return make


def distinct_points(points: list[Point]) -> list[Point]:
    seen: dict[tuple[Any, ...], Point] = {}
    for point in points:
        if (twin := seen.setdefault((point.hash, *point.decoding.values()), point)) is not point:
            raise InputError(f"{name_of(twin.labels)} and {name_of(point.labels)} are the same point; leave one out")
    return points


def why_whole_runs(scenario: Scenario, has_feedback: bool, scripts: Scripts) -> str | None:
    """What makes a frame's place in the run matter, so that short batches would measure something else."""
    reasons = {
        "a channel script": scripts.channel,
        "feedback": has_feedback,
        "channel.background": scenario.channel.background,
        "impairments.drop_samples": scenario.impairments.drop_samples,
        "impairments.gain_step_db": scenario.impairments.gain_step_db,
    }
    tie = why_one_trial(scenario, bool(scripts.traffic))
    return tie or next((reason for reason, applies in reasons.items() if applies), None)


def load_kernels(points: Sequence[Point]) -> None:
    """Run a frame of each kind here, so that workers inherit its kernels instead of all compiling them at once.

    A user's scripts and receivers are left out, since calling one could change the state that workers start from.
    """
    kinds: dict[frozenset[str], Point] = {}
    for point in points:
        keys = (point.settings | point.decoding).items()
        kinds.setdefault(frozenset(key + value if isinstance(value, str) else key for key, value in keys), point)
    with held_warnings():
        for point in kinds.values():
            receiver = None if None in point.scripts.receivers.values() else lambda frame: []
            with seeded_generators(point.own_code, point.scenario.seed):
                count(point.scenario.model_copy(update={"frames": 1}), receiver=receiver)


def _point_of(
    scenario: Scenario,
    values: dict[str, Any],
    batch_frames: int | None,
    scripts: Scripts,
    plug_ins: Callable[[str], OwnCode | None],
) -> Point:
    # A cluster's workers have working folders of their own.
    if files := named_files(scenario):
        scenario = load(scenario, {key: path.absolute() for key, path in files.items()})
    settings, plug_in = settings_of(scenario), plug_ins(scenario.air.scheme)
    # A run of no frames reads the files and builds the model.
    with held_warnings() as warnings:
        world = World(scenario.model_copy(update={"frames": batch_frames or scenario.frames}), stopped=lambda: True)
        world.run(lambda block: None, scripts.traffic and _no_traffic, scripts.channel)

    has_feedback = world.needs_feedback
    if has_feedback and len(scripts.receivers) > 1:
        warnings.append("with feedback each receiver changes what is sent next, so there is no paired difference")
    if reason := why_whole_runs(scenario, has_feedback, scripts):
        batch_frames = batch_frames or scenario.frames
        if not batch_frames:
            raise InputError(f"with {reason} a batch is a whole run; give its length with --batch-frames")
        if scenario.frames % batch_frames:
            raise InputError(
                f"with {reason} a batch is a whole run, so --frames ({scenario.frames}) must be a multiple of "
                f"--batch-frames ({batch_frames})"
            )
    ebn0_db = None if scripts.channel else ebn0_of(scenario)  # a script's gains may have any power
    batch_frames = batch_frames or BATCH_FRAMES
    return Point(values, scenario, settings, batch_frames, has_feedback, ebn0_db, scripts, plug_in, tuple(warnings))


def _no_traffic(cell: Any) -> Any:
    yield cell.next_frame()
