"""A batch's way to a worker that shares no memory with the sweep, and the way back for its counts or its error."""

import importlib
import linecache
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from .... import InputError
from ....schemes.registry import is_from_a_scheme, is_scheme, register, scheme_class
from ..points import Batch, Point, Report
from ..user_code.source_digests import SHOFA_DIGEST, module_digest

_LIBRARIES = ("numpy", "scipy", "numba")
_IN_THIS_PROCESS = "workers=1, with no scheduler, runs it in this process"


class WorkerTracebackError(Exception):
    """Shown as the cause of an error that arose in a worker."""


class UnfitWorkerError(Exception):
    """Its text follows the words "the worker"."""


@dataclass(frozen=True)
class Failure:
    error: Exception
    traceback: str


def check_sendable(point: Point) -> None:
    for code in point.own_code:
        try:
            cloudpickle.dumps(code.thing)
        except Exception as error:
            raise InputError(f"{code.what} cannot be sent to workers: {error}; {_IN_THIS_PROCESS}") from None


def parcel_of(point: Point, batch: Batch | None) -> tuple[str, bytes]:
    """The arguments for `courier()`. Without a batch, the worker only shows that it could run one."""
    needs = [(code.what, name, digest) for code in point.own_code for name, digest in code.modules.items()]
    return SHOFA_DIGEST, cloudpickle.dumps((_versions(), needs, cloudpickle.dumps((point, batch))))


def courier() -> Callable[[str, bytes], Any]:
    """What a worker runs. A nested function travels by value, so Dask can unpack it where shofa is missing."""
    here = __name__

    def deliver(digest: str, parcel: bytes) -> bytes | str:
        """The answer, or what is wrong with this worker."""
        import importlib

        other = "runs other shofa code than this sweep; install the same there, and restart it"
        try:
            module = importlib.import_module(here)
        except Exception as error:
            if str(getattr(error, "name", "")).startswith("shofa."):
                return other
            return f"cannot import shofa ({error}); install it there"
        return module.answer_to(parcel) if getattr(module, "SHOFA_DIGEST", None) == digest else other

    return deliver


def answer_to(parcel: bytes) -> bytes | str:
    try:
        versions, batch = _unpacked(parcel)
    except UnfitWorkerError as error:
        return str(error)

    def run() -> Report:
        report = batch.run() if batch else Report([], [], [], 0, [])
        for name, version in _versions().items():
            if version != versions[name]:
                report.warnings.append(
                    f"a worker has {name} {version} and this machine {versions[name]}, so their counts may differ"
                )
        return report

    return packed_outcome(run, cloudpickle.dumps)


def packed_outcome(run: Callable[[], Report], dumps: Callable[[Any], Any]) -> bytes:
    try:
        return bytes(dumps(run()))
    except Exception as error:
        if isinstance(error, OSError) and is_from_a_scheme(error):  # or it would be told as bad input
            error = RuntimeError(f"the scheme failed: {error}")
        failure = Failure(error, "\n" + traceback.format_exc().rstrip())
    try:
        cloudpickle.loads(packed := bytes(dumps(failure)))
    except Exception:
        plain = RuntimeError(f"{type(failure.error).__name__}: {failure.error}")
        return bytes(dumps(Failure(plain, failure.traceback)))
    return packed


def report_in(answer: bytes | str, worker: str, point: Point) -> Report:
    """Raises the batch's error, if it had one."""
    if isinstance(answer, str):
        raise InputError(f"{worker} {answer}")
    outcome = cloudpickle.loads(answer)
    if isinstance(outcome, Failure):
        raise outcome.error from WorkerTracebackError(_with_sources(outcome.traceback, point))
    return outcome


def _with_sources(text: str, point: Point) -> str:
    """Code that travelled by value has lost its file's name, and the worker has no source to quote."""
    files = {place: file for code in point.own_code for place, file in code.files.items()}

    def restored(frame: re.Match[str]) -> str:
        line, name = int(frame[1]), frame[2]
        if (file := files.get((name, line))) is None:
            return frame[0]
        return f'  File "{file}", line {line}, in {name}\n    {linecache.getline(file, line).strip()}'.rstrip()

    return re.sub(r'^  File "[^"]*", line (\d+), in (\S+)$(?!\n    )', restored, text, flags=re.MULTILINE)


def _unpacked(parcel: bytes) -> tuple[dict[str, str], Batch | None]:
    versions, needs, contents = cloudpickle.loads(parcel)
    for what, name, digest in needs:
        try:
            module = importlib.import_module(name)
        except Exception as error:
            raise UnfitWorkerError(f"cannot import {name}, which {what} needs ({error}); install it there") from None
        if module_digest(module) != digest:
            raise UnfitWorkerError(
                f"has other code in {name}, which {what} needs; make the two the same, and restart the older process"
            )
    try:
        point, batch = cloudpickle.loads(contents)
    except Exception as error:
        raise UnfitWorkerError(f"cannot load this sweep's scripts, receivers or scheme: {error!r}") from None
    if point.plug_in:
        _adopt(point.scenario.air.scheme, point.plug_in.thing)
    return versions, batch


def _adopt(name: str, scheme: Any) -> None:
    if getattr(scheme, "name", None) == name:
        register(scheme)
    elif not is_scheme(name) or scheme_class(name) is not scheme:
        raise UnfitWorkerError(f'lacks this sweep\'s plug-in for the scheme "{name}"; install it there, and restart it')


def _versions() -> dict[str, str]:
    return {name: (sys.modules.get(name) or importlib.import_module(name)).__version__ for name in _LIBRARIES}
