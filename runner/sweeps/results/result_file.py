"""The result file while a sweep runs: locked, appended to after each batch, and only ever replaced whole."""

import contextlib
import io
import logging
import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import eq
from pathlib import Path
from typing import Any, Self

from .... import InputError
from ....scenarios.inputs import files_read_by
from ....transports.files.outputs import write_all
from ....transports.files.overlap import refuse_overlap
from ....transports.files.text import read_text
from ..grid import keys_varied, name_of, text_of
from ..points import Point
from ..user_code.scripts import what_differs
from ..user_code.source_digests import SHOFA_DIGEST
from .csv_format import header_line, parse_results, row_line
from .locks import can_lock_open_files, lock_open_file, locked_beside
from .point_hash import SCHEME_DIGEST, Settings, named_files
from .result import CURVE, Result

log = logging.getLogger(__name__)

_MOST_SPARE_ROWS = 2000
_BATCH_LENGTH = "the batch's length in frames"
_WAY_OUT = "give another --out, or --force to start it afresh"


class ResultFile:
    """On leaving, the file has one row for each point. One that is overwritten is kept until a batch has finished."""

    def __init__(self, path: Path, points: Sequence[Point], overwrite: bool = False) -> None:
        self._name, self._path = path, Path(os.path.realpath(path))
        self._order: list[str] = []
        self._leading = list(points[0].empty_results()[0].labels)
        self._searched, self._appended = False, 0
        check_target(path, points)
        with contextlib.ExitStack() as held:
            if not can_lock_open_files() and not held.enter_context(locked_beside(self._path)):
                raise self._in_use()
            self._file = self._open_locked()
            held.callback(lambda: self._file.close())  # whichever file is open by then
            self.is_untouched = overwrite and self._path.stat().st_size > 0
            self.results = {} if overwrite else self._read(points)
            self.expect(points)
            self._searched = any(result.search for result in self.results.values())
            self._leading += {name: None for result in self.results.values() for name in result.notes}
            # This also mends a cut line, and undoes a spreadsheet's encoding and delimiters, before any append.
            self._rewrite()
            self._held = held.pop_all()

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
            self._held.close()

    def expect(self, points: Sequence[Point]) -> dict[str, Result]:
        """Check the file against points that are about to run, and return all that it holds."""
        stored = {_place_of(result): result for result in self.results.values()}
        for point, empty in ((each, empty) for each in points for empty in each.empty_results()):
            if result := self.results.get(empty.key):
                if (result.pairing is None) != (empty.pairing is None):
                    raise InputError(f"{self._name} lacks the paired counts at {name_of(empty.labels)}; {_WAY_OUT}")
                self.results[empty.key] = replace(result, labels=empty.labels, ebn0_db=empty.ebn0_db, plot=empty.plot)
            elif twin := stored.get(_place_of(empty)):
                changed = " or ".join(map(str, named_files(point.scenario).values())) or name_of(point.labels)
                if twin.settings.get(SCHEME_DIGEST) != empty.settings.get(SCHEME_DIGEST):
                    changed = what_differs(SCHEME_DIGEST, empty.settings)
                raise InputError(f"{self._name} is from other settings: {changed} has changed; {_WAY_OUT}")
            self._order.append(empty.key)
        return self.results

    def record(self, *results: Result) -> None:
        self.results |= {result.key: result for result in results}
        self._appended += len(results)
        new_columns = not self._searched and any(result.search for result in results)
        if self.is_untouched or new_columns or self._appended > _MOST_SPARE_ROWS + len(self.results):
            self._searched |= new_columns
            self._rewrite()
        else:
            self._write(self._file, "".join(row_line(result, self._leading, self._searched) for result in results))

    def conclude(self, results: Sequence[Result], along: str) -> None:
        """Take a search's points, in their order. Others on the same curves are no longer part of a search."""
        curves = {_place_of(result, along) for result in results}
        for key, result in self.results.items():
            if _place_of(result, along) in curves:
                self.results[key] = replace(result, search={})
        self.results |= {result.key: result for result in results}
        self._order, self._searched = [result.key for result in results], True

    def _open_locked(self) -> io.FileIO:
        while True:
            file = io.FileIO(self._name, "a")
            if not lock_open_file(file):
                file.close()
                raise self._in_use()
            # The sweep that held the lock may have replaced the file since it was opened.
            if os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                return file
            file.close()

    def _in_use(self) -> FileExistsError:
        return FileExistsError(f"another sweep is writing {self._name}; wait for it, or give another --out")

    def _read(self, points: Sequence[Point]) -> dict[str, Result]:
        try:
            text = read_text(self._name)
            headers = (header_line(self._leading, searched) for searched in (False, True))
            results = {} if any(line.startswith(text) for line in headers) else parse_results(text, self._name)
        except InputError as error:
            raise InputError(f"{error} (or {_WAY_OUT})") from None
        self._check_settings(results.values(), [empty for point in points for empty in point.empty_results()])
        if any(result.code not in ("", SHOFA_DIGEST) for result in results.values()):
            log.warning("%s has counts from other shofa code; if a decoder has changed, start it afresh", self._name)
        return results

    def _check_settings(self, stored: Iterable[Result], ours: Sequence[Result]) -> None:
        """A stored row that is none of our points may differ from its curve's only in the varied keys."""
        hashes, other_curves = {empty.hash for empty in ours}, {}
        for result in stored:
            if result.sample_labels.keys() != ours[0].sample_labels.keys():
                varied = " and ".join(result.labels) or "nothing"
                raise InputError(f"{self._name} holds a sweep that varies {varied}; {_WAY_OUT}")
            if result.hash in hashes:
                continue
            curve = [empty for empty in ours if empty.labels.get(CURVE) == result.labels.get(CURVE)]
            if not curve:
                other_curves[result.labels[CURVE]] = None
            elif not any(eq(*_fixed_parts(result, empty)) for empty in curve):
                where = f'in the curve "{result.labels[CURVE]}", ' if CURVE in result.labels else ""
                difference = _difference(*_fixed_parts(result, curve[0]))
                raise InputError(f"{self._name} is from other settings: {where}{difference}; {_WAY_OUT}")
        for name in other_curves:
            log.warning(
                '%s has rows of a curve "%s", which the study lacks; they stay, and are plotted', self._name, name
            )

    def _rewrite(self) -> None:
        if self.is_untouched and not self.results:
            return
        ours = set(self._order)
        order = [*(key for key in self.results if key not in ours), *dict.fromkeys(self._order)]
        rows = [row_line(self.results[key], self._leading, self._searched) for key in order if key in self.results]
        spare = self._path.with_name(f".{self._path.name}.new")
        spare.unlink(missing_ok=True)
        file = io.FileIO(spare, "x")
        try:
            lock_open_file(file)
            self._write(file, header_line(self._leading, self._searched) + "".join(rows))
            os.fsync(file.fileno())
            with contextlib.suppress(OSError):
                shutil.copymode(self._path, spare)
            self._put_in_place(spare, file)
        except BaseException:
            file.close()
            spare.unlink(missing_ok=True)
            raise
        self._appended, self.is_untouched = 0, False

    def _put_in_place(self, spare: Path, file: io.FileIO) -> None:
        """A lock on an open file must be held throughout. Without one, as on Windows, both files are closed first."""
        if can_lock_open_files():
            spare.replace(self._path)
            self._file.close()
            self._file = file
            return
        file.close()
        self._file.close()
        try:
            spare.replace(self._path)
        except PermissionError:
            raise PermissionError(f"cannot replace {self._name}; close it in other programs, and resume") from None
        finally:
            self._file = io.FileIO(self._path, "a")

    def _write(self, file: io.FileIO, text: str) -> None:
        write_all(file, text.encode(errors="replace"), str(self._name))


def check_target(path: Path, points: Sequence[Point]) -> None:
    if str(path) == "-" or (path.exists() and not path.is_file()):
        raise InputError(f"--out is {path} but must name a plain file, which a sweep can resume from")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    refuse_overlap(files_read_by(point.scenario for point in points), [(path, "--out")])


def _place_of(result: Result, along: str = "") -> frozenset[tuple[str, Any]]:
    """Where a result lies in its sweep; or, with a key to go `along`, the line that it lies on."""
    return frozenset((result.sample_labels | result.decoding | {along: ""}).items())


def _fixed_parts(theirs: Result, ours: Result) -> tuple[Settings, Settings]:
    """The settings of two points that neither point's varied values account for."""
    varied = keys_varied(theirs.labels) | keys_varied(ours.labels)
    return _fixed_part(theirs, varied), _fixed_part(ours, varied)


def _fixed_part(result: Result, varied: set[str]) -> Settings:
    fixed = {key: value for key, value in result.settings.items() if not {key, key.split(".")[0]} & varied}
    if "air.scheme" in varied or "air" in varied:
        fixed.pop(SCHEME_DIGEST, None)
    return fixed | {_BATCH_LENGTH: result.batch_frames}


def _difference(theirs: Settings, ours: Settings) -> str:
    differing = [key for key in theirs | ours if theirs.get(key) != ours.get(key)]
    # Name a cause, and not what follows from it.
    key = min(differing, key=lambda key: key in ("baseline", SCHEME_DIGEST, _BATCH_LENGTH))
    if what := what_differs(key, ours):
        if key in theirs and key in ours:
            return f"{what} has changed" + ("" if key == SCHEME_DIGEST else ", or something that it reads has")
        return f"it was made {'with' if key in theirs else 'without'} {what}"
    return f"{key} is {text_of(theirs.get(key))} there and {text_of(ours.get(key))} here"
