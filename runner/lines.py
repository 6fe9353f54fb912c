"""Files of frame lines (JSON Lines): results, and the simulator's truth."""

import codecs
import contextlib
import io
import logging
import math
import re
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Self

from pydantic_core import from_json, to_json

from .. import InputError
from ..decoder.core.outcome import listed
from ..transports.files.outputs import check_writable, continue_file, create_files, write_all
from ..transports.files.text import encoding_of
from .packets import Packets

log = logging.getLogger(__name__)

LINE_VERSION = 1
MAX_LINE_CHARACTERS = 1 << 28
_CHUNK_BYTES = 1 << 20
_LINE_START = b'{"version"'
_BLANKS = "\x1a\ufeff \t\r\n"
_LINE_END = re.compile(r"\r\n?|\n")

# Within shofa a line's `phones` are `Packets`.
Line = dict[str, Any]

# The numbers that scoring adds up, and the least that each can be.
_LINE_NUMBERS = {"slots": 0, "unresolved_slots": 0, "gaps": 0, "frame_symbols": 0, "ebn0_db": -math.inf}
_LINE_NUMBERS |= dict.fromkeys(("devices", "end_s", "waiting", "frames_skipped", "skipped_s", "slots_skipped"), 0)
_PHONE_NUMBERS = {"attempt": 1, "decoded_ms": 0, "waited_ms": -math.inf, "time_s": -math.inf}
_PHONE_NUMBERS |= dict.fromkeys(("woke_s", "distance_m", "energy_j"), 0)


def with_lists(line: Line) -> Line:
    """A line as users see it: its `phones` are a dict each, and its `bursts` are lists as JSON has them."""
    line = line | {"phones": line["phones"].rows()}
    if "bursts" not in line:
        return line
    return line | {"bursts": {name: listed(column) for name, column in line["bursts"].items()}}


def without_bursts(truth: Line) -> Line:
    return {name: value for name, value in truth.items() if name != "bursts"}


def encode_line(line: Line) -> bytes:
    if not isinstance(phones := line.get("phones"), Packets):
        return to_json(line, inf_nan_mode="null") + b"\n"
    rest = to_json({name: value for name, value in line.items() if name != "phones"}, inf_nan_mode="null")
    return rest[:-1] + b',"phones":' + phones.to_json() + b"}\n"


class LineWriter:
    """Writes each line at once, so that a kill or a full disk costs no earlier one. `-` is standard output.

    An old file is replaced only at the first line, so that a command which fails before then leaves it alone.
    With `append` it is continued instead, and the first new line is marked `resumed`.
    """

    def __init__(self, path: Path, overwrite: bool, append: bool = False) -> None:
        self._path, self._overwrite, self._to_stdout = path, overwrite, str(path) == "-"
        self._file = io.FileIO(sys.stdout.fileno(), "w", False) if self._to_stdout else None
        self._size = 0
        self.interrupted = False
        self._resumes = False
        if not self._to_stdout:
            check_writable(path, overwrite or append)
            if append and path.is_file():
                self._size = _mended_size(path)
                self._file, self._resumes = continue_file(path), self._size > 0
            elif not path.is_file():
                self.begin()

    def begin(self) -> io.FileIO:
        """Replace any old file now, for a reader that will open the new one before its first line."""
        if self._file is None:
            self._file = create_files([self._path], self._overwrite)[0]
        return self._file

    def write(self, line: Line) -> None:
        self._append(encode_line(line | {"resumed": True} if self._resumes else line))
        self._resumes = False

    def _append(self, data: bytes) -> None:
        file = self.begin()
        try:
            write_all(file, data, str(self._path))
        except OSError:
            if not self._to_stdout:
                with contextlib.suppress(OSError):
                    file.truncate(self._size)
            raise
        self._size += len(data)

    def __enter__(self) -> Self:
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


def _mended_size(path: Path) -> int:
    """Make a file of frame lines end with a whole line, as it may not after a kill or a power cut."""
    with open(path, "r+b") as file:
        head = file.read(len(_LINE_START))
        if encoding_of(head) != "utf-8-sig":
            raise InputError(f"{path} is not in UTF-8, so lines cannot be appended to it; give another file")
        if LineReader(file, path).read() is None and not _LINE_START.startswith(head):
            raise InputError(f"{path} holds no frame lines, so none are appended to it; give another file")
        start = size = file.seek(0, io.SEEK_END)
        last = b""
        while start and b"\n" not in last:
            start = file.seek(max(start - _CHUNK_BYTES, 0))
            last = file.read(size - start)
        if not (unended := last.rpartition(b"\n")[2]):
            return size
        try:
            from_json(unended.removeprefix(codecs.BOM_UTF8))
        except ValueError:
            log.warning("%s ended in the middle of a line, which is removed", path)
            return file.truncate(size - len(unended))
        return size + file.write(b"\n")


class LineReader:
    """A seekable file's lines, from its start. The file may grow while it is read."""

    def __init__(self, file: IO[bytes], name: object) -> None:
        self._file, self._name = file, name
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rows: deque[str] = deque()
        self._unended, self._position, self._number = "", 0, 0

    def read(self) -> Line | None:
        """The next line, or None if there is no whole one for now."""
        while self._rows or self._read_more():
            self._number += 1
            if bare := self._rows.popleft().strip(_BLANKS):
                return self._parsed(bare, self._number)
        if self._unended.strip(_BLANKS):
            try:
                from_json(self._unended.strip(_BLANKS))
            except ValueError:
                if self._number or self._unended.lstrip(_BLANKS).startswith("{"):
                    return None
            # A last line needs no line end.
            bare, self._unended = self._unended.strip(_BLANKS), ""
            return self._parsed(bare, self._number + 1)
        return None

    def warn_if_cut(self) -> None:
        """After `read` has given None for the last time."""
        if not self._rows and self._unended.strip(_BLANKS) and not self._read_more():
            if not self._number:
                self._parsed(self._unended, 1)
            log.warning("%s ends in the middle of line %d, which is left out", self._name, self._number + 1)

    def _read_more(self) -> bool:
        while not self._rows:
            self._file.seek(self._position)
            if not (data := self._file.read(max(_CHUNK_BYTES, len(self._unended)))):
                return False
            self._position += len(data)
            self._decoder = self._decoder or codecs.getincrementaldecoder(encoding_of(data[:4]))("replace")
            *rows, self._unended = _LINE_END.split(self._unended + self._decoder.decode(data))
            self._rows += rows
            if len(self._unended) > MAX_LINE_CHARACTERS:
                raise InputError(f"{self._name} has a line of over {MAX_LINE_CHARACTERS:,} characters")
        return True

    def _parsed(self, text: str, number: int) -> Line:
        try:
            line = from_json(text)
        except ValueError as error:
            raise InputError(f"{self._name}, line {number}: not a JSON frame line ({error})") from None
        if problem := _problem_in(line):
            raise InputError(f"{self._name}, line {number}: {problem}")
        return line | {"phones": Packets.from_rows(line["phones"])}


def read_lines(file: IO[bytes], name: object, warns: bool = True) -> Iterator[Line]:
    reader = LineReader(file, name)
    yield from iter(reader.read, None)
    if warns:
        reader.warn_if_cut()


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
    for key in filter(least_of.__contains__, fields):
        number, least = fields[key], least_of[key]
        if number is not None and not (isinstance(number, int | float) and least <= number and abs(number) < 2**63):
            return f"`{key}` must be a finite number" + (f", at least {least}" if least >= 0 else "")
    return None
