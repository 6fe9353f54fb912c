"""`shofa.runner.sweep`."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ... import InputError
from ...scenarios import Scenario
from ..inline import check_call
from ..progress import progress_bar
from .batch_warnings import log
from .experiment import Experiment
from .grid import grid_of
from .points import make_points
from .user_code.scripts import Function, Scripts

_IN_PYTHON = {"--frames": "the scenario's frames", "--force": "force=True", "--vary": "vary"}
_ARGUMENTS = r"(?<![\w/-])--(frames|force|vary|out|errors|target-loss|workers|scheduler|batch-frames)\b"


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    receivers: Mapping[str, Function | None] | None = None,
    traffic: Function | None = None,
    channel: Function | None = None,
    errors: int | None = None,
    target_loss: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_frames: int | None = None,
) -> list[dict[str, Any]]:
    """Measure the loss at every combination of some keys' values, and return rows for `pandas.DataFrame`.

    `receivers` maps names to functions as `run` takes them, or to None for the built-in one. All meet the same frames.
    With `target_loss`, each row has instead the Eb/N0 that this loss needs. A file named by `out` is resumed.
    The other arguments are those of `run` and the options of `shofa sweep`; `workers=1` runs in this process.

    >>> from shofa.scenarios import load
    >>> rows = sweep(load("irsa", {"frames": 2}), {"traffic.phones": [10, 20]}, workers=1)
    >>> [(row["traffic.phones"], row["sent"]) for row in rows]
    [(10, 20), (20, 40)]
    """
    check_call("sweep", scenario, traffic=traffic, channel=channel)
    _check_receivers(receivers)
    errors, workers = _whole("errors", errors), _whole("workers", workers, 1024)
    batch_frames = _whole("batch_frames", batch_frames)
    for name, value, kinds, example in (
        ("target_loss", target_loss, numbers.Real, "0.05"),
        ("out", out, str | os.PathLike, '"results.csv"'),
        ("scheduler", scheduler, str, '"tcp://HOST:8786"'),
    ):
        if value is not None and not isinstance(value, kinds):
            raise InputError(f"{name} is a {type(value).__name__} but must be like {example}")
    if not scenario.frames and not errors and target_loss is None:
        raise InputError("the scenario's frames is 0, so the sweep would never end; set it, or give errors=")
    with ExitStack() as stack:
        with _worded_for_python():
            scripts = Scripts(traffic, channel, receivers)
            points = make_points(scenario, {}, grid_of({} if vary is None else vary), batch_frames, scripts)
            experiment = Experiment(points, errors, None if target_loss is None else float(target_loss))
            path = None if out is None else Path(out).expanduser()
            stack.enter_context(experiment.opened(0 if workers == 1 else workers, scheduler, path, force))
        for note in experiment.notes(batch_frames):
            log.info("%s", _reworded(note))
        total = len(points) if errors else 0 if experiment.search else len(points) * scenario.frames
        with progress_bar(total, "points" if errors else "frames") as advance:
            experiment.run(lambda progress: advance(progress.points_done if errors else progress.frames))
    return experiment.rows()


def _check_receivers(receivers: Any) -> None:
    if receivers is not None and not (isinstance(receivers, Mapping) and receivers):
        raise InputError('receivers must map names to functions, such as {"mine": mine, "built-in": None}')
    for name, receiver in (receivers or {}).items():
        if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 100):
            raise InputError(f"a receiver's name must be a line of text, up to 100 characters, got {name!r:.120}")
        if receiver is not None and not callable(receiver):
            raise InputError(f'the receiver "{name}" must be a function or None, got {type(receiver).__name__}')


def _whole(name: str, value: Any, most: int = 2**48) -> int | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1):
        raise InputError(f"{name} is {value!r} but must be a whole number, 1 or more")
    if value is not None and int(value) > most:
        raise InputError(f"{name} is {value!r} but the limit is {most:,}")
    return None if value is None else int(value)


def _reworded(message: str) -> str:
    """
    >>> _reworded("give another --out, or --force to start it afresh")
    'give another out=, or force=True to start it afresh'
    """
    return re.sub(_ARGUMENTS, lambda flag: _IN_PYTHON.get(flag[0], flag[1].replace("-", "_") + "="), message)


@contextmanager
def _worded_for_python() -> Iterator[None]:
    """Messages name the command's options, which are arguments here."""
    try:
        yield
    except (InputError, FileExistsError) as error:
        error.args = tuple(_reworded(part) if isinstance(part, str) else part for part in error.args)
        raise
