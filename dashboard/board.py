"""All that the server remembers of a decoder, and the updates that viewers get from it.

Viewers have no queues. Each has a cursor into the same bounded history, so a slow one simply skips ahead.
"""

import itertools
import logging
import secrets
import statistics
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_json

from .. import InputError
from .late_losses import HeldFrames
from .messages import Change, Frame, Status, read_message
from .skipped import SkippedFrames

log = logging.getLogger(__name__)

HISTORY_FRAMES = 600
RECENT_FRAMES = 128
SHOWN_PHONES = 4096
_SHOWN_SLOTS = _SHOWN_BURSTS = 1 << 14
_RECENT_BYTES = 2 << 20
_SILENT_S = 3.0
_SHORTEST_FRAME_S = 1e-6
_MARKED_CHANGES = 32


@dataclass
class Cursor:
    """How far a viewer has been told."""

    epoch: str = ""
    frames: int = 0


class Board:
    def __init__(self, address: str) -> None:
        self._address = address
        self.status: Status | None = None
        self._status_json = b"null"
        self._heard_s = 0.0
        self._skipped = 0
        self.archived: int | None = None  # for a recording: the revision of its archive
        self._refusal: str | None = None
        self._start_epoch("", None)

    def take(self, kind: bytes, body: bytes) -> None:
        try:
            message = read_message(kind, body)
            if isinstance(message, Frame):
                self._take_frame(message)
            else:
                self._take_status(message)
            self._heard_s = time.monotonic()
        except ValueError as error:
            if not self._skipped:
                log.warning("the dashboard skips what it cannot read: %s", error)
            self._skipped += 1

    def note_refusal(self, refusal: str | None) -> None:
        if refusal and refusal != self._refusal:
            log.warning("cannot subscribe to %s: %s", self._address, refusal)
        self._refusal = refusal

    def note_control(self) -> None:
        """A decoder without the truth cannot know that the simulator was changed, so the change is marked here."""
        if self.status and self.status.controls is None:
            self._own_change = Change(frame=self._last_frame + 1, summary=self.status.summary)

    @property
    def lacks_samples(self) -> bool:
        """Whether the decoder is from before `sampled` messages, whose status did not tell of compiling either."""
        return self.status is not None and self.status.compiling is None

    @property
    def ended(self) -> bool:
        return self.status is not None and self.status.state == "ended"

    @property
    def silent(self) -> bool:
        return self.status is None or time.monotonic() - self._heard_s > _SILENT_S

    def update(self, cursor: Cursor, controllable: bool) -> bytes:
        """JSON of the present state and of the frames after the cursor, which is moved on."""
        unseen = self._frames_taken - (cursor.frames if cursor.epoch == self._epoch else 0)
        cursor.epoch, cursor.frames = self._epoch, self._frames_taken
        head = {
            "epoch": self._epoch,
            "address": self._address,
            "silent": self.silent,
            "refusal": self._refusal,
            "skipped": self._skipped,
            "controllable": controllable,
            "archived": self.archived,
        }
        lists = (_newest(self._history, unseen), _newest(self._recent, unseen))
        return b'%b,"status":%b,"history":[%b],"frames":[%b]}' % (to_json(head)[:-1], self._status_json, *lists)

    def _start_epoch(self, decoder: str, run: str | None) -> None:
        """A page forgets its frames when the epoch changes."""
        self._epoch = secrets.token_hex(4)
        self._decoder, self._run = decoder, run
        self._history: deque[bytes] = deque(maxlen=HISTORY_FRAMES)
        self._recent: deque[bytes] = deque(maxlen=RECENT_FRAMES)
        self._frames_taken, self._last_frame = 0, -1
        self._changed_frames: deque[int] = deque(maxlen=_MARKED_CHANGES)
        self._held = HeldFrames()
        self._skipped_frames = SkippedFrames()
        self._own_change: Change | None = None

    def _take_status(self, status: Status) -> None:
        if status.decoder != self._decoder:
            self._start_epoch(status.decoder, status.run)
        scheme = status.settings.air.get("scheme")
        status = status.model_copy(update={"last_change": status.last_change or self._own_change})
        if status.last_change and status.last_change.frame not in self._changed_frames:
            self._changed_frames.append(status.last_change.frame)
        fields = status.model_dump(exclude={"version", "kind", "settings", "return_address"})
        fields["changed_frames"] = list(self._changed_frames)
        self.status = status
        if self.ended:
            self._show(self._held.rest())
        self._status_json = _json(fields | {"scheme": scheme[:40] if isinstance(scheme, str) else None})

    def _take_frame(self, frame: Frame) -> None:
        if (frame.decoder, frame.run) != (self._decoder, self._run):
            self._start_epoch(frame.decoder, frame.run)
        if frame.frame <= self._last_frame:
            raise InputError(f"frame {frame.frame} follows frame {self._last_frame}")
        self._last_frame = frame.frame
        self._skipped_frames.note(frame)
        channels, frame_s = (self.status.channels, self.status.frame_s or 0) if self.status else (None, 0)
        if frame.score and channels and frame_s >= _SHORTEST_FRAME_S and not self.ended:
            self._show(self._held.add(frame, frame_s, channels.packet_s))
        else:
            self._show([*self._held.rest(), frame])

    def _show(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._frames_taken += 1
            point = history_point(frame, self.status and self.status.frame_s)
            self._history.append(_json(point | self._skipped_frames.before(frame)))
            self._recent.append(_json(for_the_page(frame)))
        while len(self._recent) > 1 and sum(map(len, self._recent)) > _RECENT_BYTES:
            self._recent.popleft()


def history_point(frame: Frame, frame_s: float | None) -> dict[str, Any]:
    score, began_s = frame.score, frame.frame * (frame_s or 0)
    # A phone that keeps its own time has waited only since its first burst.
    delays_ms = (
        phone.decoded_ms - (1e3 * (phone.time_s - began_s) if phone.time_s and frame_s else 0)
        for phone in frame.phones
        if phone.decoded_ms is not None
    )
    return {
        "frame": frame.frame,
        "missed": frame.missed,
        "dropped": frame.dropped,
        "sent": score and score.sent,
        "lost": score and score.lost,
        "decoded": score.decoded if score else len(frame.phones),
        "slots": frame.slots,
        "stuck": frame.unresolved_slots,
        "beacon_snr_db": frame.link and frame.link.snr_db,
        "snr_db": _mean(phone.snr_db for phone in frame.phones),
        "delay_ms": _mean(delays_ms),
    }


def for_the_page(frame: Frame) -> dict[str, Any]:
    shown: dict[str, Any] = {
        "phones": frame.phones[:SHOWN_PHONES],
        "replicas": frame.replicas and frame.replicas[:SHOWN_PHONES],
    }
    if len(frame.slot_states or "") > _SHOWN_SLOTS:
        shown |= {"slot_states": None, "replicas": None, "combined": None}
    if frame.bursts and len(frame.bursts.sender) > _SHOWN_BURSTS:
        columns = {name: column and column[:_SHOWN_BURSTS] for name, column in frame.bursts}
        shown["bursts"] = frame.bursts.model_copy(update=columns)
    fields = frame.model_copy(update=shown).model_dump(
        exclude={"version", "kind", "decoder", "earlier"}, exclude_none=True
    )
    for phone in (*fields["phones"], *fields.get("lost_truth", {}).get("phones", ())):
        phone["id"] = str(phone["id"])  # JavaScript would round an id over 2^53
    return fields | {"found": len(frame.phones)}


def _mean(figures: Iterable[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return round(statistics.fmean(known), 2) if known else None


def _newest(items: deque[bytes], count: int) -> bytes:
    return b",".join(itertools.islice(items, max(len(items) - count, 0), None))


def _json(fields: dict[str, Any]) -> bytes:
    return to_json(fields, inf_nan_mode="null")
