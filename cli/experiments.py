"""`shofa sweep`, `shofa plot` and `shofa plan`."""

import json
import math
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import InputError
from .options import Force, Json, ScenarioName, Seed, Sets, overrides_from
from .stopping import stop_requests
from .terminal import announce_compiling, closed_pipe_named, say, show_progress

if TYPE_CHECKING:
    from ..runner.scoring.summary import Tally
    from ..runner.sweeps.driver import Progress
    from ..runner.sweeps.planning import Trial
    from ..runner.sweeps.points import Point
    from ..runner.sweeps.table import Result

_Workers = Annotated[int | None, typer.Option(metavar="N", min=1, max=1024, help="Processes; one a core by default.")]
_LOG_EVERY_S = 30.0


def sweep(
    vary: Annotated[list[str], typer.Option(metavar="TABLE.KEY=A,B,C", help="Values, or first:last:step. Repeatable.")],
    scenario: ScenarioName = "cell",
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="The results; a file that exists is resumed.")] = None,
    sets: Sets = None,
    frames: Annotated[int | None, typer.Option(metavar="N", help="The most frames for a point; 0: no limit.")] = None,
    errors: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End a point at this many lost and false packets.")
    ] = None,
    seed: Seed = None,
    workers: _Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    batch_frames: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=2**48, help="The length of each independent run.")
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, help="Only print the command that reruns this batch of each point."),
    ] = None,
    as_json: Json = False,
    force: Force = False,
) -> None:
    """Measure the loss at every combination of some keys' values."""
    from ..runner.sweeps.grid import parse_grid

    grid, overrides = parse_grid(vary), overrides_from(sets, frames, seed)
    if out is None and batch is None:
        raise InputError("give --out, the CSV file for the results")
    if out and realpath(out) == realpath(scenario):
        raise InputError(f"{out} is the scenario, so it cannot be written")
    if workers and scheduler is not None:
        raise InputError("--workers is for this machine, and --scheduler for a cluster; leave one out")
    from ..runner.compiling import on_first_compile
    from ..runner.sweeps.cluster import ClusterPool
    from ..runner.sweeps.driver import Sweep
    from ..runner.sweeps.ledger import Ledger
    from ..runner.sweeps.points import load_kernels, make_points
    from ..runner.sweeps.workers import LocalPool
    from ..scenarios.ignored import warn_of_ignored

    on_first_compile(announce_compiling)
    points = make_points(scenario, overrides, grid, batch_frames)
    warn_of_ignored(point.scenario for point in points)
    if batch is not None:
        return _show_reruns(scenario, overrides, points, batch, as_json)
    assert out is not None
    # Before the file, so that --force costs nothing if the scheduler does not answer.
    pool = LocalPool(workers) if scheduler is None else ClusterPool(scheduler)
    with closing(pool), Ledger(out, points, force) as ledger:
        work = Sweep(points, errors, ledger.results)
        if frames_before := sum(result.counts.frames for result in work.results):
            say(f"resuming {out}, which has {frames_before:,} frames of these points")
        if work.unfinished:
            _explain_whole_runs(points, batch_frames)
            with stop_requests() as stop:
                if scheduler is None:
                    load_kernels(work.unfinished)
                work.run(pool, record=ledger.record, on_progress=_progress_teller(), stopped=stop.is_set)
    show_progress("")
    with closed_pipe_named():
        _show_results(points, work.results, as_json)
    if work.unfinished:
        say(f"stopped before the end; the same command resumes from {out}" + (", without --force" if force else ""))
        raise typer.Exit(1)


def plot(
    results: Annotated[Path, typer.Argument(metavar="CSV", help="From `shofa sweep`.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    x: Annotated[str | None, typer.Option("--x", metavar="TABLE.KEY", help="The varied key to plot against.")] = None,
    force: Force = False,
) -> None:
    """Draw a sweep's loss and throughput."""
    from ..runner.sweeps.plotting import plot_file

    plot_file(results, out, x, force)
    say(f"wrote {out}")


def plan(
    scenario: ScenarioName = "cell",
    phones: Annotated[int | None, typer.Option(metavar="N", help="In each frame; the scenario's by default.")] = None,
    loss: Annotated[float, typer.Option(metavar="RATE", help="The share of packets that may be lost.")] = 0.01,
    snr_db: Annotated[float | None, typer.Option(metavar="DB", help="The scenario's by default.")] = None,
    sets: Sets = None,
    frames: Annotated[int | None, typer.Option(metavar="N", min=1, help="To simulate for a candidate.")] = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Find how many slots (for unslotted, hops) and replicas a cell needs."""
    from ..runner.compiling import on_first_compile
    from ..runner.sweeps import planning
    from ..runner.sweeps.driver import Sweep
    from ..runner.sweeps.grid import text_of
    from ..runner.sweeps.points import load_kernels, make_points
    from ..runner.sweeps.workers import LocalPool
    from ..scenarios import load
    from ..scenarios.ignored import warn_of_ignored

    flags = {"traffic.phones": phones, "channel.snr_db": snr_db}
    overrides = overrides_from(sets, frames, seed) | {key: value for key, value in flags.items() if value is not None}
    for key in {"air.slots", "air.hops"} & overrides.keys():
        raise InputError(f"{key} is what a plan finds, so it cannot be set")
    loaded = load(scenario, overrides)
    planning.check_plannable(loaded, loss)
    warn_of_ignored([loaded])
    frames = (loaded.frames if "frames" in overrides else 0) or planning.short_run_frames(loaded.traffic.phones, loss)
    loaded = load(loaded, {"frames": frames})
    on_first_compile(announce_compiling)
    load_kernels(make_points(loaded, {}, [{}]))
    with closing(LocalPool()) as pool:

        def simulate(points: Sequence["Point"], errors: int | None) -> list["Tally"]:
            work = Sweep(points, errors)
            work.run(pool, on_progress=lambda progress: show_progress(_progress_text(progress)))
            return [result.counts for result in work.results]

        trial = None
        for trial in planning.trials(loaded, loss, simulate, keep_replicas="air.replicas" in overrides):
            keys = trial.keys
            size = f"{keys['air.slots']:,} slots" if "air.slots" in keys else f"hops {keys['air.hops']}"
            say(f"{size}, replicas {text_of(keys['air.replicas'])}: lost {_rate_text(trial.counts.loss_rate)}")
    if trial is None or not trial.met:
        say(f"found no frame that loses under {loss:g}; raise the SNR or --loss, or lower --phones")
        raise typer.Exit(1)
    with closed_pipe_named():
        _show_plan(trial, loaded.traffic.phones, loss, as_json)


def _explain_whole_runs(points: Sequence["Point"], batch_frames: int | None) -> None:
    from ..runner.sweeps.points import why_whole_runs

    for point in points:
        if not batch_frames and (reason := why_whole_runs(point.scenario, point.has_feedback)):
            say(f"with {reason}, a point is one run of {point.batch_frames:,} frames; --batch-frames makes several")
            return
    if any(point.scenario.traffic.trace and point.scenario.frames != point.batch_frames for point in points):
        say("warning: every batch replays the trace in the same slots; only the gains and the noise are new")


def _progress_teller() -> Callable[["Progress"], None]:
    """A terminal gets a line that is kept up to date, and a log gets a new one now and then."""
    due_s = 0.0

    def tell(progress: "Progress") -> None:
        nonlocal due_s
        if sys.stderr.isatty():
            show_progress(_progress_text(progress))
        elif progress.frames and time.monotonic() >= due_s:
            due_s = time.monotonic() + _LOG_EVERY_S
            say(_progress_text(progress))

    return tell


def _progress_text(progress: "Progress") -> str:
    text, left_s = f"{progress.points_done} of {progress.points} points, {progress.frames:,} frames", progress.left_s
    if not math.isfinite(left_s):
        return text
    unit, unit_s = ("h", 3600) if left_s > 7200 else ("min", 60) if left_s > 120 else ("s", 1)
    return f"{text}, about {math.ceil(left_s / unit_s):,} {unit} left"


def _show_results(points: Sequence["Point"], results: Sequence["Result"], as_json: bool) -> None:
    from ..runner.sweeps.grid import name_of

    any(result.counts.warn_of_pending(f"at {name_of(result.labels)}: ") for result in results)
    if as_json:
        rows = [point.values | result.fields() for point, result in zip(points, results, strict=True)]
        print(json.dumps({"version": 1, "points": rows}, default=str), flush=True)
        return
    pending = ["pending"] if any(result.counts.pending for result in results) else []
    lines = [
        [*points[0].values, "frames", "sent", "lost", "false", *pending, "loss rate", "95% interval", "phones per slot"]
    ]
    for result in results:
        counts = result.counts
        numbers = [f"{number:,}" for number in (counts.frames, counts.sent, counts.lost, counts.false)]
        numbers += [f"{counts.pending:,}"] if pending else []
        rates = [_rate_text(counts.loss_rate), _interval_text(counts), _rate_text(counts.phones_per_slot)]
        lines.append([*result.labels.values(), *numbers, *rates])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)), flush=True)


def _rate_text(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.3g}"


def _interval_text(counts: "Tally") -> str:
    return "{:.2g} to {:.2g}".format(*counts.loss_interval())


def _show_reruns(
    scenario: str, overrides: dict[str, Any], points: Sequence["Point"], index: int, as_json: bool
) -> None:
    from ..runner.sweeps.grid import text_of
    from ..runner.sweeps.points import Batch

    commands = []
    for point in points:
        batch = Batch(point, index)
        if batch.frames < 1:
            frames, size = point.scenario.frames, point.batch_frames
            raise InputError(f"--batch is {index} but {frames:,} frames make batches 0 to {(frames - 1) // size}")
        words = ["shofa", "run", scenario]
        for key, value in (overrides | point.values).items():
            if key not in ("seed", "frames"):
                words += ["--set", f"{key}={'' if value is None else text_of(value)}"]
        commands.append(shlex.join([*words, "--seed", str(batch.seed), "--frames", str(batch.frames)]))
    with closed_pipe_named():
        print(json.dumps({"version": 1, "commands": commands}) if as_json else "\n".join(commands), flush=True)


def _show_plan(trial: "Trial", phones: int, loss: float, as_json: bool) -> None:
    from ..runner.sweeps.grid import text_of
    from ..runner.sweeps.planning import frames_to_confirm

    counts = trial.counts
    if as_json:
        answer = {key.partition(".")[2]: value for key, value in trial.keys.items()}
        answer["evolution_slots"] = trial.evolution_slots
        measured = {"frames": counts.frames, "sent": counts.sent, "lost": counts.lost}
        rates = {"loss_rate": counts.loss_rate, "loss_interval": counts.loss_interval(), "confirmed": trial.confirmed}
        print(json.dumps({"version": 1} | answer | measured | rates), flush=True)
    else:
        print("\n".join(f"{key} = {text_of(value)}" for key, value in trial.keys.items()))
        if slots := trial.keys.get("air.slots"):
            print(f"# {phones / slots:.3g} phones per slot; density evolution gave {trial.evolution_slots:,} slots")
        print(
            f"# lost {counts.lost:,} of {counts.sent:,} in {counts.frames:,} frames: {counts.loss_rate:.2g} "
            f"(95%: {_interval_text(counts)})",
            flush=True,
        )
    if not trial.confirmed:
        say(
            f"warning: {counts.frames:,} frames could miss a rare frame that fails whole; "
            f"to confirm a loss under {loss:g}, give --frames {frames_to_confirm(loss)}"
        )
