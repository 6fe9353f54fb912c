"""`shofa plan`."""

import json
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from .. import InputError
from .options import Json, ScenarioName, Seed, Sets, overrides_from
from .tables import interval_text, progress_text, rate_text
from .terminal import announce_compiling, closed_pipe_named, say, show_progress

if TYPE_CHECKING:
    from ..runner.scoring.summary import Tally
    from ..runner.sweeps.points import Point
    from ..runner.sweeps.searches.planning import Trial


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
    from ..runner.sweeps.batch_warnings import BatchWarnings
    from ..runner.sweeps.grid import text_of
    from ..runner.sweeps.points import make_points
    from ..runner.sweeps.pools.local import LocalPool
    from ..runner.sweeps.scheduling import Sweep
    from ..runner.sweeps.searches import planning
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
    planning.check_frames(frames, loaded.traffic.phones, loss)
    loaded = load(loaded, {"frames": frames})
    on_first_compile(announce_compiling)
    batch_warnings, trials = BatchWarnings(), []
    with closing(LocalPool()) as pool:

        def simulate(points: Sequence["Point"], errors: int | None) -> list["Tally"]:
            work = Sweep(points, errors)
            work.run(
                pool, on_progress=lambda progress: show_progress(progress_text(progress)), batch_warnings=batch_warnings
            )
            return [result.counts for result in work.results]

        # Candidates that a scheme refuses are passed over, so a fault of the scenario itself must show here.
        pool.check(make_points(loaded, {}, [{}]))
        for trial in planning.trials(loaded, loss, simulate, keep_replicas="air.replicas" in overrides):
            trials.append(trial)
            keys = trial.keys
            size = f"{keys['air.slots']:,} slots" if "air.slots" in keys else f"hops {keys['air.hops']}"
            say(f"{size}, replicas {text_of(keys['air.replicas'])}: lost {rate_text(trial.counts.loss_rate)}")
    if not trials or not trials[-1].met:
        say(planning.why_no_plan(trials, loaded, loss))
        raise typer.Exit(1)
    with closed_pipe_named():
        _show_plan(trials[-1], loaded.traffic.phones, loss, as_json)


def _show_plan(trial: "Trial", phones: int, loss: float, as_json: bool) -> None:
    from ..runner.sweeps.grid import text_of
    from ..runner.sweeps.searches.planning import frames_to_confirm

    counts = trial.counts
    interval = None if counts.is_one_trial else counts.loss_interval()
    if as_json:
        answer = {key.partition(".")[2]: value for key, value in trial.keys.items()}
        answer["evolution_slots"] = trial.evolution_slots
        measured = {"frames": counts.frames, "sent": counts.sent, "lost": counts.lost}
        rates = {"loss_rate": counts.loss_rate, "loss_interval": interval, "confirmed": trial.confirmed}
        print(json.dumps({"version": 1} | answer | measured | rates), flush=True)
    else:
        print("\n".join(f"{key} = {text_of(value)}" for key, value in trial.keys.items()))
        if slots := trial.keys.get("air.slots"):
            print(f"# {phones / slots:.3g} phones per slot; density evolution gave {trial.evolution_slots:,} slots")
        print(
            f"# lost {counts.lost:,} of {counts.sent:,} in {counts.frames:,} frames: {counts.loss_rate:.2g} "
            + (f"(95%: {interval_text(*interval)})" if interval else "(one run, so no interval)"),
            flush=True,
        )
    if interval is None:
        say(
            "warning: this plan is not confirmed, since it rests on one run whose frames depend on each other; for an "
            f"interval, sweep it with --batch-frames {counts.frames} --frames {20 * counts.frames}"
        )
    elif not trial.confirmed:
        say(
            f"warning: {counts.frames:,} frames could miss a rare frame that fails whole; "
            f"to confirm a loss under {loss:g}, give --frames {frames_to_confirm(loss)}"
        )
