"""Every frame and packet of a recording, in a database on disk, so that memory does not grow with the file.

A thread fills it from the decoder's journal (`runner/receive/journal.py`), and `archive_queries.py` reads it. Frame
numbers begin anew when a transmitter restarts, so frames are kept by their `position` in the recording, from 0.
"""

import logging
import sqlite3
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from .board import for_the_page, history_point
from .late_losses import HeldFrames
from .messages import Frame, LostTruth, Phone

log = logging.getLogger(__name__)

_POLL_S = 0.1
_LINES_AT_ONCE = 100
_TABLES = """
PRAGMA journal_mode = WAL;
CREATE TABLE frames (
    position INTEGER PRIMARY KEY, run, frame, start_s, end_s, packets, troubled,
    decoded, sent, lost, absent, slots, stuck, snr_db, beacon_snr_db, delay_ms
);
CREATE INDEX frames_by_time ON frames (start_s);
CREATE TABLE pages (position INTEGER PRIMARY KEY, zipped);
CREATE TABLE decoded (position, frame, place, id TEXT, payload TEXT, name TEXT, fields);
CREATE TABLE lost (position, frame, place, id TEXT, payload TEXT, name TEXT, fields);
"""


class _Losses(BaseModel, frozen=True):
    lost_truth: LostTruth | None = None
    lost_phones: list[Phone] = []

    @property
    def untold(self) -> list[Phone]:
        """A frame tells the truth of only so many of its lost phones, and merely lists the rest."""
        return self.lost_phones[len(self.lost_truth.phones) if self.lost_truth else 0 :]


class _Line(Frame, frozen=True):
    kind: Literal["frame", "sampled"] = "frame"
    decoder: str = ""


class Archive:
    """Any thread may read its attributes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.revision = 0  # rises whenever there is more to read
        self.end_s = 0.0
        self.whole = False
        self.keys: dict[str, frozenset[str]] = {"decoded": frozenset(), "lost": frozenset()}  # that some packet has
        self._held = HeldFrames()
        self._waiting: deque[tuple[dict[str, Any], list[Phone]]] = deque()  # each held frame's place and untold losses
        self._run: str | None = None
        self._position = 0
        with closing(self.connect()) as database:
            database.executescript(_TABLES)
        (folder / "frames").touch()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="shofa-archive", daemon=True)
        self._thread.start()

    def connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self.folder / "archive.db", check_same_thread=False)
        database.row_factory = sqlite3.Row
        database.execute("PRAGMA synchronous = OFF")
        return database

    def frame_lines(self) -> Iterator[bytes]:
        """Each frame as the decoder would publish it."""
        with open(self.folder / "frames", "rb") as journal:
            for line in journal:
                place, _, fields = line.partition(b"\t")
                if line.endswith(b"\n") and "ended" not in from_json(place):
                    yield fields

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _follow(self) -> None:
        try:
            with closing(self.connect()) as database, open(self.folder / "frames", "rb") as journal:
                while not self.whole and not self._closing.is_set():
                    taken, ended = 0, False
                    while taken < _LINES_AT_ONCE and (line := journal.readline()):
                        if not line.endswith(b"\n"):
                            journal.seek(-len(line), 1)
                            break
                        taken, ended = taken + 1, self._take(database, line)
                    database.commit()
                    self.whole = ended
                    self.revision += bool(taken)
                    self._closing.wait(0 if taken == _LINES_AT_ONCE else _POLL_S)
        except (OSError, ValueError, sqlite3.Error) as error:
            log.warning("the dashboard keeps no more of this recording: %s", str(error).partition("\n")[0])

    def _take(self, database: sqlite3.Connection, line: bytes) -> bool:
        """Returns whether the line is the journal's last."""
        head, _, body = line.partition(b"\t")
        place = from_json(head)
        losses = _Losses.model_validate_json(body) if b'"lost_truth"' in body else _Losses()
        if "ended" in place:
            if losses.lost_truth and self._waiting:
                self._held.add_last_losses(losses.lost_truth, len(losses.untold), self._waiting[-1][0]["frame_s"])
                self._waiting[-1][1].extend(losses.untold)
            self._keep(database, self._held.rest())
            self.end_s = place["end_s"]
            return True
        frame = _Line.model_validate_json(body)
        if frame.run != self._run:
            self._run = frame.run
            self._keep(database, self._held.rest())
        self._waiting.append((place, losses.untold))
        if frame.score:
            self._keep(database, self._held.add(frame, place["frame_s"], place["packet_s"]))
        else:
            self._keep(database, [*self._held.rest(), frame])
        return False

    def _keep(self, database: sqlite3.Connection, frames: list[Frame]) -> None:
        for frame in frames:
            place, untold = self._waiting.popleft()
            lost = [*(frame.lost_truth.phones if frame.lost_truth else ()), *untold]
            self.end_s = place["start_s"] + place["frame_s"]
            point, absent = history_point(frame, place["frame_s"]), frame.missed or frame.dropped
            # Without the truth, a stuck slot is the sign of a loss.
            troubled = bool(absent or (point["lost"] if frame.score else point["stuck"]))
            packets = len(frame.phones) + len(lost)
            row = [self._position, frame.run, frame.frame, place["start_s"], self.end_s, packets, troubled]
            row += [point["decoded"], point["sent"], point["lost"], absent]
            row += [point[key] for key in ("slots", "stuck", "snr_db", "beacon_snr_db", "delay_ms")]
            database.execute(f"INSERT INTO frames VALUES ({','.join('?' * len(row))})", row)
            page = to_json(for_the_page(frame) | {"position": self._position, "place": place}, inf_nan_mode="null")
            database.execute("INSERT INTO pages VALUES (?, ?)", (self._position, zlib.compress(page, 1)))
            self._keep_packets(database, "decoded", frame, frame.phones)
            self._keep_packets(database, "lost", frame, lost)
            self._position += 1

    def _keep_packets(self, database: sqlite3.Connection, table: str, frame: Frame, phones: list[Phone]) -> None:
        rows, keys = [], set(self.keys[table])
        for place, phone in enumerate(phones):
            fields = {key: value for key, value in vars(phone).items() if value is not None}
            keys.update(fields)
            fields.pop("id")
            fields.pop("payload", None)
            name = " \N{EN DASH} ".join(phone.link) if phone.link else phone.node
            rows.append((self._position, frame.frame, place, str(phone.id), phone.payload, name, to_json(fields)))
        self.keys[table] = frozenset(keys)
        database.executemany(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?, ?, ?)", rows)
