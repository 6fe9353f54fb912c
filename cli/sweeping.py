"""`shofa sweep`."""

import json
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import InputError
from .options import Force, Json, Seed, Sets, overrides_from
from .stopping import stop_requests
from .tables import progress_text, search_table, sweep_table
from .terminal import announce_compiling, closed_pipe_named, say, show_progress

if TYPE_CHECKING:
    from ..runner.sweeps.points import Point
    from ..runner.sweeps.scheduling import Progress
    from ..runner.sweeps.study import Study

_Workers = Annotated[int | None, typer.Option(metavar="N", min=1, max=1024, help="Processes; one a core by default.")]
_LOG_EVERY_S = 30.0


def sweep(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A bundled name or a TOML file, which may be a study.")
    ] = "cell",
    vary: Annotated[
        list[str] | None, typer.Option(metavar="TABLE.KEY=A,B,C", help="Values, or first:last:step. Repeatable.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="The results; a file that exists is resumed.")] = None,
    sets: Sets = None,
    frames: Annotated[int | None, typer.Option(metavar="N", help="The most frames for a point; 0: no limit.")] = None,
    errors: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End a point at this many lost and false packets.")
    ] = None,
    target_loss: Annotated[
        float | None, typer.Option(metavar="RATE", help="Find the Eb/N0 that this loss needs at each combination.")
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
    """Measure the loss, or the Eb/N0 that a loss needs, at every combination of some keys' values."""
    from ..runner.sweeps.grid import parse_axes
    from ..runner.sweeps.study import Study, results_path

    axes, overrides, study = parse_axes(vary or ()), overrides_from(sets, frames, seed), Study(scenario)
    if errors is None and target_loss is None:
        errors, target_loss = study.errors, study.target_loss
    batch_frames = batch_frames or study.batch_frames
    out = out or (results_path(scenario) if study.is_given else None)
    if not axes and not study.is_given:
        raise InputError("give --vary, such as traffic.phones=100,200, or a study: a scenario with a [sweep] table")
    if out is None and batch is None:
        raise InputError("give --out, the CSV file for the results")
    if batch is not None and target_loss is not None:
        raise InputError("--batch reruns known points: in place of --target-loss, --set the row's channel.ebn0_db")
    from ..runner.compiling import on_first_compile
    from ..runner.sweeps.experiment import Experiment
    from .files import guarded_files

    on_first_compile(announce_compiling)
    points = study.points(overrides, axes, batch_frames)
    experiment = Experiment(points, errors, target_loss)
    if batch is not None:
        return _show_reruns(scenario, study, overrides, points, batch, as_json)
    files = guarded_files(scenario, [point.scenario for point in points], {"--out": out})
    with files, experiment.opened(workers, scheduler, out, force):
        if frames_before := experiment.frames_in_file:
            say(f"resuming {out}, which has {frames_before:,} frames of these points")
        if not experiment.finished:
            for note in experiment.notes(batch_frames):
                say(note)
            with stop_requests() as stop:
                experiment.run(_progress_teller(), stop.is_set)
    show_progress("")
    rows, table = experiment.rows(), search_table if experiment.search else sweep_table
    text = json.dumps({"version": 1, "points": rows}, default=str) if as_json else table(list(points[0].values), rows)
    with closed_pipe_named():
        print(text, flush=True)
    if not experiment.finished:
        if experiment.old_file_is_kept:
            say(f"stopped before any batch had finished, so {out} is as it was")
        else:
            say(f"stopped before the end; the same command resumes from {out}" + (", without --force" if force else ""))
        raise typer.Exit(1)
    if study.is_given and out:
        say(f"to draw it: {shlex.join(['shofa', 'plot', str(out), '--out', str(out.with_suffix('.pdf'))])}")


def _progress_teller() -> Callable[["Progress"], None]:
    """A terminal gets a line that is kept up to date, and a log gets a new one now and then."""
    due_s = 0.0

    def tell(progress: "Progress") -> None:
        nonlocal due_s
        if sys.stderr.isatty():
            show_progress(progress_text(progress))
        elif progress.frames and time.monotonic() >= due_s:
            due_s = time.monotonic() + _LOG_EVERY_S
            say(progress_text(progress))

    return tell


def _show_reruns(
    scenario: str, study: "Study", overrides: dict[str, Any], points: Sequence["Point"], index: int, as_json: bool
) -> None:
    from ..runner.sweeps.grid import as_taken, text_of
    from ..runner.sweeps.points import Batch
    from ..runner.sweeps.results.result import CURVE

    commands = []
    for point in points:
        batch = Batch(point, index)
        if batch.frames < 1:
            frames, size = point.scenario.frames, point.batch_frames
            raise InputError(f"--batch is {index} but {frames:,} frames make batches 0 to {(frames - 1) // size}")
        words = ["shofa", "run", scenario]
        keys = as_taken(study.keys_for(point.values.get(CURVE, ""), overrides), point.scenario) | point.values
        for key, value in keys.items():
            if key not in ("seed", "frames", "duration_s", CURVE):
                words += ["--set", f"{key}={'' if value is None else text_of(value)}"]
        commands.append(shlex.join([*words, "--seed", str(batch.seed), "--frames", str(batch.frames)]))
    with closed_pipe_named():
        print(json.dumps({"version": 1, "commands": commands}) if as_json else "\n".join(commands), flush=True)
