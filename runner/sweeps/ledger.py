"""The result file while a sweep runs: locked, appended to after each batch, and only ever replaced whole."""

import contextlib
import io
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ... import InputError
from ...transports.files.outputs import write_all
from ...transports.files.text import read_text
from .grid import name_of, text_of
from .identity import Settings, files_behind, named_files
from .points import Point
from .table import Result, header_line, parse_results, row_line

_MOST_SPARE_ROWS = 2000
_WAY_OUT = "give another --out, or --force to start it afresh"


class Ledger:
    """On leaving, the file has one row for each point."""

    def __init__(self, path: Path, points: Sequence[Point], overwrite: bool = False) -> None:
        self._name, self._path = path, Path(os.path.realpath(path))
        self._order = [point.hash for point in points]
        self._leading = list(points[0].values)
        _check_target(path, points)
        self._file = self._open_locked()
        try:
            self.results = {} if overwrite else self._read(points)
            self._leading += {name: None for result in self.results.values() for name in result.notes}
            # This also mends a cut line, and undoes a spreadsheet's encoding and delimiters, before any append.
            self._rewrite()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        try:
            self._rewrite()
        except OSError:
            # The appended rows still hold everything, and the first error is the one to tell.
            if kind is None:
                raise
        finally:
            self._file.close()

    def record(self, result: Result) -> None:
        self.results[result.hash] = result
        self._write(self._file, row_line(result, self._leading))
        self._appended += 1
        if self._appended > _MOST_SPARE_ROWS + len(self.results):
            self._rewrite()

    def _open_locked(self) -> io.FileIO:
        while True:
            file = io.FileIO(self._name, "a")
            if not _lock(file):
                file.close()
                raise FileExistsError(f"another sweep is writing {self._name}; wait for it, or give another --out")
            # The sweep that held the lock may have replaced the file since it was opened.
            if os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                return file
            file.close()

    def _read(self, points: Sequence[Point]) -> dict[str, Result]:
        try:
            text = read_text(self._name)
            results = {} if header_line(self._leading).startswith(text) else parse_results(text, self._name)
        except InputError as error:
            raise InputError(f"{error} (or {_WAY_OUT})") from None
        keys, by_hash = self._leading, {point.hash: point for point in points}
        by_labels = {frozenset(point.labels.items()): point for point in points}
        ours = [_fixed_part(point.settings, point.batch_frames, keys) for point in points]
        for point_hash, result in results.items():
            if set(result.labels) != set(keys):
                varied = " and ".join(result.labels) or "nothing"
                raise InputError(f"{self._name} holds a sweep that varies {varied}; {_WAY_OUT}")
            if point := by_hash.get(point_hash):
                results[point_hash] = replace(result, labels=point.labels)
            elif (theirs := _fixed_part(result.settings, result.batch_frames, keys)) not in ours:
                raise InputError(f"{self._name} is from other settings: {_difference(theirs, ours[0])}; {_WAY_OUT}")
            elif twin := by_labels.get(frozenset(result.labels.items())):
                changed = " or ".join(map(str, named_files(twin.scenario).values())) or name_of(twin.labels)
                raise InputError(f"{self._name} is from other settings: {changed} has changed; {_WAY_OUT}")
        return results

    def _rewrite(self) -> None:
        ours = set(self._order)
        order = [*(key for key in self.results if key not in ours), *self._order]
        rows = [row_line(self.results[key], self._leading) for key in order if key in self.results]
        spare = self._path.with_name(f".{self._path.name}.new")
        spare.unlink(missing_ok=True)
        file = io.FileIO(spare, "x")
        try:
            _lock(file)
            self._write(file, header_line(self._leading) + "".join(rows))
            os.fsync(file.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(self._path, spare)
            spare.replace(self._path)
        except BaseException:
            file.close()
            spare.unlink(missing_ok=True)
            raise
        self._file.close()
        self._file, self._appended = file, 0

    def _write(self, file: io.FileIO, text: str) -> None:
        write_all(file, text.encode(errors="replace"), str(self._name))


def _lock(file: io.FileIO) -> bool:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _check_target(path: Path, points: Sequence[Point]) -> None:
    if str(path) == "-" or (path.exists() and not path.is_file()):
        raise InputError(f"--out is {path} but must name a plain file, which a sweep can resume from")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    named = {file for point in points for file in named_files(point.scenario).values()}
    if os.path.realpath(path) in {os.path.realpath(file) for name in named for file in files_behind(name)}:
        raise InputError(f"the scenario reads {path}, so it cannot be written")


def _fixed_part(settings: Settings, batch_frames: int, varied: Sequence[str]) -> Settings:
    fixed = {key: value for key, value in settings.items() if key not in varied and key.split(".")[0] not in varied}
    return fixed | {"the batch's length in frames": batch_frames}


def _difference(theirs: Settings, ours: Settings) -> str:
    key = next(key for key in theirs | ours if theirs.get(key) != ours.get(key))
    return f"{key} is {text_of(theirs.get(key))} there and {text_of(ours.get(key))} here"
