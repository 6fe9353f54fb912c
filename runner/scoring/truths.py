"""Where the scorer gets the truth: a file, which may still be growing, or a running simulator."""

from collections import deque
from collections.abc import Callable
from typing import IO, Protocol

from ... import InputError
from ..lines import Line, LineReader
from .air_clock import AirClock


class Truth(Protocol):
    """One transmitter's lines, in rising order of frame."""

    name: str
    ended: bool  # whether no further line is expected

    def peek(self) -> Line | None:
        """The next line, or None if there is none for now."""
        ...

    def take(self) -> Line: ...

    def rewind(self) -> None:
        """Start again if that is possible, as for a transmitter that repeats a recording."""


class TruthFile:
    """Only the lines of its first run count."""

    def __init__(self, file: IO[bytes], name: object) -> None:
        self._file, self.name = file, str(name)
        self.rewind()

    def peek(self) -> Line | None:
        while self._next is None and (line := self._reader.read()) is not None:
            self._run = self._run or str(line.get("run"))
            if str(line.get("run")) == self._run:
                self._next, self._frame = line, rising_frame(line, self._frame, self.name)
        self.ended = self._next is None
        return self._next

    def take(self) -> Line:
        line, self._next = self.peek(), None
        assert line is not None
        return line

    def rewind(self) -> None:
        self._reader, self._run, self._frame, self.ended = LineReader(self._file, self.name), "", -1, False
        self._next: Line | None = None

    def warn_if_cut(self) -> None:
        self._reader.warn_if_cut()


class SimulatorTruth:
    """A simulator tells each frame's truth before it sends the frame's samples."""

    name = "the simulator's truth"

    def __init__(self, frames: int, fetch: Callable[[], Line | None] = lambda: None) -> None:
        """Lines are given to `add`, or else `fetch` is asked for the next. `frames` is 0 for a run without end."""
        self._frames, self._fetch, self.ended = frames, fetch, False
        self._lines: deque[Line] = deque()
        self.clock = AirClock()
        self._frames_skipped = 0  # before the lines that have been taken

    def add(self, line: Line) -> None:
        self._lines.append(line)
        self.clock.note(line)

    def peek(self) -> Line | None:
        if not self._lines and (line := self._fetch()) is not None:
            self.add(line)
        return self._lines[0] if self._lines else None

    def take(self) -> Line:
        self.peek()
        line = self._lines.popleft()
        self._frames_skipped += line.get("frames_skipped", 0)
        self.ended = line["frame"] + self._frames_skipped + 1 == self._frames
        return line

    def rewind(self) -> None:
        pass


def rising_frame(line: Line, last_frame: int, name: object) -> int:
    if line["frame"] <= last_frame:
        raise InputError(f"{name}: frame {line['frame']} follows frame {last_frame}; frames must rise")
    return line["frame"]
