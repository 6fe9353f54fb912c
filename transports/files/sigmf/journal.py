"""A SigMF metadata file that grows by lines and is valid JSON between any two writes.

    {"global": {...},
    "annotations": [
     {...}
    ,{...}
                          <- blank room for more annotations
    ], "captures": [
     {...}
    ,{...}
    ]}

Captures are appended at the end. When the room runs out, they move further along and leave at least their own size
in new room, so that the cost per line stays constant. A reader finds them from the end, and skips the annotations.
"""

import contextlib
import io
import itertools
import json
from collections.abc import Iterator
from typing import Any

from .... import InputError
from ..outputs import write_all
from ..regions import DiskFile, Region

MAX_LINE_BYTES = 1 << 20

_HEAD = b'{"global": '
_ANNOTATIONS = b'"annotations": [\n'
_CAPTURES = b'], "captures": [\n'
_CAPTURES_BEING_COPIED = b'],\t"captures": [\n'  # the same to JSON, but our reader passes it over
_TAIL = b"]}"  # without a newline, so that no write torn over it looks like a whole line
_STEP_BYTES = 1 << 18


class Journal:
    def __init__(self, file: io.FileIO, name: str, global_fields: dict[str, Any]) -> None:
        self._file = file
        self._name = name
        head = _HEAD + _encode(global_fields) + b",\n" + _ANNOTATIONS
        self._write(0, head + _CAPTURES + _TAIL)
        self._annotations_start = self._annotations_end = self._captures_at = len(head)
        self._tail_at = len(head) + len(_CAPTURES)

    def add_capture(self, capture: dict[str, Any]) -> None:
        is_first = self._tail_at == self._captures_at + len(_CAPTURES)
        self._append((b" " if is_first else b",") + _encode(capture) + b"\n")

    def add_annotations(self, annotations: list[str]) -> None:
        """Add JSON objects of one line each."""
        if not annotations:
            return
        is_first = self._annotations_end == self._annotations_start
        text = ((" " if is_first else ",") + "\n,".join(annotations) + "\n").encode()
        if self._annotations_end + len(text) >= self._captures_at:
            self._make_room(len(text))
        self._write(self._annotations_end, text)
        self._annotations_end += len(text)

    def _make_room(self, needed_bytes: int) -> None:
        old_at, old_end = self._captures_at, self._tail_at
        room = needed_bytes + min(self._annotations_end // 4, 4 * _STEP_BYTES)
        with self._undone_on_failure():
            for at in range(0, room, _STEP_BYTES):
                self._append(_blank(min(_STEP_BYTES, room - at)))
            new_at = self._tail_at
            self._append(_CAPTURES_BEING_COPIED)  # JSON readers take the last of two equal keys
            cuts = [old_at + len(_CAPTURES)]
            for lines in _line_runs(Region(self._name, DiskFile(self._file), cuts[0], old_end - cuts[0])):
                self._append(lines)
                cuts.append(cuts[-1] + len(lines))
            self._write(new_at, _CAPTURES)
        self._captures_at = new_at
        # Blank the old list from its end; its closing bracket then closes the annotations.
        cuts = [old_at, *cuts[1:-1], old_end]
        for at, end in reversed(list(itertools.pairwise(cuts))):
            self._write(at, _blank(end - at))

    def _append(self, text: bytes) -> None:
        with self._undone_on_failure():
            self._write(self._tail_at, text + _TAIL)
        self._tail_at += len(text)

    @contextlib.contextmanager
    def _undone_on_failure(self) -> Iterator[None]:
        """On a full disk, put the tail back where it was: that needs no new space."""
        tail_at = self._tail_at
        try:
            yield
        except OSError:
            self._tail_at = tail_at
            with contextlib.suppress(OSError):
                self._file.truncate(tail_at + len(_TAIL))
                self._write(tail_at, _TAIL)
            raise

    def _write(self, at: int, text: bytes) -> None:
        self._file.seek(at)
        write_all(self._file, text, self._name)


def find_journal(meta: Region) -> tuple[bytes, Iterator[bytes]] | None:
    """The JSON of the global object and of each capture, or None if the file is not laid out as above."""
    first_line, _, rest = meta.read(0, MAX_LINE_BYTES + 64).partition(b",\n")
    if not (first_line.startswith(_HEAD) and b"\n" not in first_line and rest.startswith(_ANNOTATIONS)):
        return None
    if b'"shofa:description"' not in first_line:
        return None
    for end in range(meta.size, 0, -_STEP_BYTES):
        at = max(0, end - _STEP_BYTES)
        found = meta.read(at, end - at + len(_CAPTURES)).rfind(_CAPTURES)
        if found >= 0:
            return first_line[len(_HEAD) :], _capture_lines(meta.part(at + found + len(_CAPTURES), meta.size))
    return None


def _capture_lines(region: Region) -> Iterator[bytes]:
    for lines in _line_runs(region):
        for line in lines.split(b"\n"):
            line = line.strip(b", ")
            if line.startswith(b"]"):
                return
            if line:
                yield line


def _line_runs(region: Region) -> Iterator[bytes]:
    """Runs of whole lines. A last line without its newline is a torn write, and is left out."""
    pending = b""
    for at in range(0, region.size, _STEP_BYTES):
        lines, newline, pending = (pending + region.read(at, _STEP_BYTES)).rpartition(b"\n")
        if len(pending) > MAX_LINE_BYTES:
            raise InputError(f"{region.name}: a capture is larger than the limit of {MAX_LINE_BYTES:,} bytes")
        if newline:
            yield lines + newline


def _encode(fields: dict[str, Any]) -> bytes:
    text = json.dumps(fields, allow_nan=False).encode()
    if len(text) > MAX_LINE_BYTES - 64:
        raise InputError(f"the stream's description takes {len(text):,} bytes; the limit is {MAX_LINE_BYTES:,}")
    return text


def _blank(size: int) -> bytes:
    return ((b" " * 1023 + b"\n") * (size // 1024 + 1))[-size:]
