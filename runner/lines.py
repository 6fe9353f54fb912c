"""Files of frame lines (JSON Lines): results, and the simulator's truth."""

import contextlib
import io
import logging
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from pydantic_core import from_json, to_json

from .. import InputError
from ..decoder.core.outcome import listed
from ..transports.files.outputs import check_writable, create_files, write_all
from ..transports.files.text import encoding_of

log = logging.getLogger(__name__)

LINE_VERSION = 1
MAX_LINE_CHARACTERS = 1 << 28

Line = dict[str, Any]

# The numbers that scoring adds up, and the least that each can be.
_LINE_NUMBERS = {"slots": 0, "unresolved_slots": 0, "gaps": 0, "frame_symbols": 0, "ebn0_db": -math.inf}
_PHONE_NUMBERS = {"attempt": 1, "decoded_ms": 0, "waited_ms": -math.inf}


def with_lists(truth: Line) -> Line:
    """A truth line whose `bursts`, which are arrays in the simulator, are as JSON has them."""
    if "bursts" not in truth:
        return truth
    return truth | {"bursts": {name: listed(column) for name, column in truth["bursts"].items()}}


def without_bursts(truth: Line) -> Line:
    return {name: value for name, value in truth.items() if name != "bursts"}


def encode_line(line: Line) -> bytes:
    return to_json(line, inf_nan_mode="null") + b"\n"


class LineWriter:
    """Writes each line at once, so that a kill or a full disk costs no earlier one. `-` is standard output.

    An old file is replaced only at the first line, so that a command which fails before then leaves it alone.
    """

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path, self._overwrite, self._to_stdout = path, overwrite, str(path) == "-"
        self._file = io.FileIO(sys.stdout.fileno(), "w", False) if self._to_stdout else None
        self._size = 0
        self.interrupted = False
        if not self._to_stdout:
            check_writable(path, overwrite)
            if not path.is_file():
                self.begin()

    def begin(self) -> io.FileIO:
        """Replace any old file now, for a reader that will open the new one before its first line."""
        if self._file is None:
            self._file = create_files([self._path], self._overwrite)[0]
        return self._file

    def write(self, line: Line) -> None:
        data, file = encode_line(line), self.begin()
        try:
            write_all(file, data, str(self._path))
        except OSError:
            if not self._to_stdout:
                with contextlib.suppress(OSError):
                    file.truncate(self._size)
            raise
        self._size += len(data)

    def __enter__(self) -> "LineWriter":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if self._file is None:
            if not error_type:
                log.warning("there was no frame to write, so %s is left as it was", self._path)
            return
        self._file.close()
        # A run that failed or was interrupted before its first line leaves no file to block the next try.
        if (error_type or self.interrupted) and not self._size and not self._to_stdout and self._path.is_file():
            self._path.resolve().unlink()


def read_lines(file: IO[bytes], name: object) -> Iterator[Line]:
    """A seekable file's lines, from its start."""
    with open(file.fileno(), "rb", closefd=False) as raw:
        raw.seek(0)
        text = io.TextIOWrapper(raw, encoding_of(raw.peek(4)[:4]), errors="replace")
        for number, row in enumerate(iter(lambda: text.readline(MAX_LINE_CHARACTERS), ""), 1):
            if not (bare := row.strip("\x1a\ufeff \t\r\n")):
                continue
            try:
                line = from_json(bare)
            except ValueError as error:
                if number > 1 and not row.endswith("\n"):
                    log.warning("%s ends in the middle of line %d, which is left out", name, number)
                    return
                raise InputError(f"{name}, line {number}: not a JSON frame line ({error})") from None
            if problem := _problem_in(line):
                raise InputError(f"{name}, line {number}: {problem}")
            yield line


def _problem_in(line: Any) -> str | None:
    if not isinstance(line, dict) or type(line.get("frame")) is not int or not isinstance(line.get("phones"), list):
        return "a frame line needs a `frame` number and a list of `phones`"
    if line.get("version", LINE_VERSION) != LINE_VERSION:
        return f"it has version {line['version']!r}, but this shofa reads version {LINE_VERSION}"
    for phone in line["phones"]:
        if not isinstance(phone, dict) or type(phone.get("id")) is not int:
            return "each phone needs a whole number as its `id`"
        if not isinstance(phone.get("payload", ""), str):
            return "a `payload` must be hex text"
        if "payload" in phone:
            phone["payload"] = phone["payload"].lower().removeprefix("0x")
        if isinstance(value := phone.get("value"), list) and not all(isinstance(part, int | float) for part in value):
            return "a complex `value` must be two numbers"
        if problem := _bad_number_in(phone, _PHONE_NUMBERS):
            return problem
    return _bad_number_in(line, _LINE_NUMBERS)


def _bad_number_in(fields: Line, least_of: dict[str, float]) -> str | None:
    for key, least in least_of.items():
        number = fields.get(key)
        if number is not None and not (isinstance(number, int | float) and least <= number and abs(number) < 2**63):
            return f"`{key}` must be a finite number" + (f", at least {least}" if least >= 0 else "")
    return None
