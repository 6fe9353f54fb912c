"""`shofa transmit --messages -`: rows that another program writes, put into frames as they come."""

import logging
import math
import queue
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ... import InputError
from ...scenarios.tables import PAYLOAD_COLUMN, id_in, payload_in
from ...scenarios.times import StreamedTimes
from ...schemes.cells import BurstScheme
from ...schemes.stream.scheme import SlotlessScheme
from ...sim.model import Packet, frame_at
from ...transports.files.text import Row, stream_table
from ...transports.standard_input import TakenInput

log = logging.getLogger(__name__)

Sender = BurstScheme[Any] | SlotlessScheme[Any]

# Rows that come this close together are taken as one batch.
_BATCH_S = 0.2
_MOST_WAITING_PACKETS = 100_000
_FORGET_EVERY_FRAMES = 64


def standard_input_rows() -> Iterator[Row]:
    if sys.stdin is None:
        raise InputError("standard input is closed; pipe messages in, or name a file")
    taken = TakenInput()

    def rows() -> Iterator[Row]:
        yield from stream_table(taken.read1, ("id", PAYLOAD_COLUMN), "standard input")

    return rows()


class MessageFeed:
    def __init__(
        self, rows: Iterator[Row], scheme: Sender, frames: int, seed: int, waits: bool, stopped: Callable[[], bool]
    ) -> None:
        """`frames` is 0 to end with the rows. If it `waits`, no frame is given until there is something to send."""
        self._scheme, self._frames, self._waits, self._stopped = scheme, frames, waits, stopped
        self._rng = np.random.default_rng(seed)
        self._rows: queue.Queue[Row | Exception | None] = queue.Queue(1024)
        self._by_frame: dict[int, list[Packet]] = defaultdict(list)
        self._waiting_packets = 0
        self._frame = 0  # the next to be sent
        self._last_named_frame = self._last_busy_frame = -1  # the latest that a row named, and that a packet reaches
        self._ids_by_frame: dict[int, set[int]] = defaultdict(set)
        self._starts_s: dict[tuple[int, Any], list[float]] = {}  # of recent packets without slots, by their message
        self._times: StreamedTimes | None = None
        self._last_row_s = -math.inf
        self._ended = self._warned_of_late = False
        self._error: Exception | None = None
        threading.Thread(target=self._read, args=(rows,), name="shofa-messages", daemon=True).start()

    def packets_in(self, frame: int) -> list[Packet]:
        """Ask for each frame once, in order."""
        self._frame = frame
        while self._waits and frame > self._last_busy_frame and not self._ended and not self._stopped():
            if self._take_row(_BATCH_S):
                self._take_rows_for(_BATCH_S)
        if frame == 0 and not self._waits:
            self._take_rows_for(_BATCH_S)
        while self._waiting_packets < _MOST_WAITING_PACKETS or self._last_named_frame == frame:
            # More rows of the latest frame may be on their way.
            is_open = self._waits and self._last_named_frame == frame
            if not self._take_row(max(self._last_row_s + _BATCH_S - time.monotonic(), 0) if is_open else 0):
                break
        packets = self._by_frame.pop(frame, [])
        self._waiting_packets -= len(packets)
        self._forget(frame)
        return sorted(packets, key=lambda packet: packet.woke_s)

    def is_over_at(self, frame: int) -> bool:
        """Whether the frame that was just given, and all later ones, need not be sent."""
        ends_with_rows = self._ended and (not self._frames or self._error is not None)
        return frame > self._last_busy_frame and (ends_with_rows or self._stopped())

    def finish(self) -> None:
        """Raise the error that ended the rows, now that those before it are sent."""
        if self._error:
            raise self._error
        if self._waiting_packets:
            log.warning(f"{self._waiting_packets:,} of the rows that had come were not sent")

    def _read(self, rows: Iterator[Row]) -> None:
        try:
            for row in rows:
                self._rows.put(row)
            self._rows.put(None)
        except Exception as error:
            self._rows.put(error)

    def _take_rows_for(self, duration_s: float) -> None:
        deadline_s = time.monotonic() + duration_s
        while (left_s := deadline_s - time.monotonic()) > 0 and self._take_row(left_s):
            pass

    def _take_row(self, timeout_s: float) -> bool:
        if self._ended:
            return False
        try:
            row = self._rows.get(timeout=timeout_s)
        except queue.Empty:
            return False
        if isinstance(row, Row):
            try:
                self._place(row)
            except InputError as error:
                self._ended, self._error = True, error
        else:
            self._ended, self._error = True, row
        self._last_row_s = time.monotonic()
        return not self._ended

    def _place(self, row: Row) -> None:
        scheme = self._scheme
        column, other = ("frame", "time") if isinstance(scheme, BurstScheme) else ("time", "frame")
        if other in row.cells and column not in row.cells:
            raise row.error(f'air.scheme = "{scheme.air.scheme}" takes the column {column}, not {other}')
        phone, payload = id_in(row, scheme.id_count), payload_in(row, scheme.payload_bits)
        if isinstance(scheme, BurstScheme):
            frame = last_frame = self._frame_for(row, phone)
            time_s = 0.0
        else:
            time_s = self._time_s_for(row, scheme, phone, payload)
            frame, last_frame = (frame_at(at_s, scheme.frame_s) for at_s in (time_s, time_s + scheme.longest_s))
        self._by_frame[frame].append(Packet(phone, payload, time_s))
        self._waiting_packets += 1
        self._last_busy_frame = max(self._last_busy_frame, last_frame)

    def _frame_for(self, row: Row, phone: int) -> int:
        if row.cells.get("frame") and self._is_in_time(row, frame := row.integer("frame", 48)):
            if phone in self._ids_by_frame[frame]:
                raise row.error(f"id {phone} already sends in frame {frame}")
        else:
            frame = self._frame
            while phone in self._ids_by_frame[frame]:
                frame += 1
        self._ids_by_frame[frame].add(phone)
        return frame

    def _time_s_for(self, row: Row, scheme: SlotlessScheme[Any], phone: int, payload: Any) -> float:
        try:
            scheme.check_payload(payload)
        except InputError as error:
            raise row.error(str(error)) from None
        starts_s, apart_s = self._starts_s.setdefault((phone, payload), []), scheme.same_within_s(payload)
        time_s = None
        if row.cells.get("time"):
            self._times = self._times or StreamedTimes(row)
            time_s = min(self._times.time_s_of(row), 2**48 * scheme.frame_s)
        if time_s is not None and self._is_in_time(row, frame_at(time_s, scheme.frame_s)):
            if any(round(abs(time_s - start_s), 9) < apart_s for start_s in starts_s):
                raise row.error(
                    f"id {phone} sends this payload again within {apart_s:.2g} s, which a receiver takes for one packet"
                )
        else:
            # Packets that began at the same instant would be the hardest to separate.
            time_s = (self._frame + self._rng.random()) * scheme.frame_s
            time_s = max(time_s, max(starts_s, default=-math.inf) + 1.1 * apart_s)
        starts_s.append(time_s)
        return time_s

    def _is_in_time(self, row: Row, frame: int) -> bool:
        if self._frames and frame >= self._frames:
            raise row.error(f"it is of frame {frame}, beyond the {self._frames} frames to send; raise --frames")
        if frame >= self._frame:
            self._last_named_frame = max(self._last_named_frame, frame)
            return True
        if not self._warned_of_late:
            self._warned_of_late = True
            log.warning("%s", row.error("its frame has been sent, so this row and any like it go in the next"))
        return False

    def _forget(self, frame: int) -> None:
        self._ids_by_frame.pop(frame, None)
        if self._starts_s and frame % _FORGET_EVERY_FRAMES == 0:
            oldest_s = frame * self._scheme.frame_s - 2 * self._scheme.longest_s
            kept = ((message, [at_s for at_s in each if at_s > oldest_s]) for message, each in self._starts_s.items())
            self._starts_s = {message: starts_s for message, starts_s in kept if starts_s}
