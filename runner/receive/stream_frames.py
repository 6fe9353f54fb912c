"""Frames for a scheme without slots: its receiver is pushed samples, and what it hears is sorted by time."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...decoder.core.outcome import Columns, Outcome
from ...radio.pieces import Piece, StreamPiece
from ...radio.waveform_front_ends import ClockFrontEnd
from ...schemes.stream.interface import Heard, HeardBurst, StreamReceiver
from ...schemes.stream.scheme import SlotlessScheme
from .runs import Run

# With a piece that closes its frame, the whole frame's outcome. With any other, the phones found since the last.
Decoded = tuple[Run, Piece, Outcome]


@dataclass(slots=True)
class _Packet:
    heard: Heard
    origin_s: float  # where its receiver's clock began
    frame: int
    time_s: float
    found_s: float


class StreamFrames:
    """A frame is given when the receiver has settled beyond its end. A packet whose frame is absent joins the next."""

    def __init__(self, scheme: SlotlessScheme[Any], wants_phones: Callable[[], bool] | None) -> None:
        self._scheme, self._wants_phones = scheme, wants_phones
        # A packet's start is about this unsure, so one that seems so little before a frame opens that frame.
        self._snap_s = 1 / scheme.radio.symbol_rate_hz
        self._receivers: dict[int, StreamReceiver] = {}  # by reading, until one hears a packet; none in a gap
        self._heard_reading: int | None = None
        self._origin_s = self._received_s = 0.0
        self._swapped_iq, self._marked_frame = False, math.inf
        self._closed: deque[tuple[Run, Piece]] = deque()  # frames whose samples are all in, or absent
        self._first_open_frame = -math.inf  # a packet of an earlier frame is too late for its line
        self._waiting: list[_Packet] = []
        self._recent: dict[tuple[int | None, bytes], list[_Packet]] = {}

    def take(self, run: Run, piece: Piece) -> list[Decoded]:
        before, stream = len(self._waiting), piece if isinstance(piece, StreamPiece) else None
        if stream and not piece.absent and stream.values.shape[-1]:
            self._push(run, stream)
        if piece.absent or (stream and stream.ends):
            self._hear(run, {reading: receiver.finish() for reading, receiver in self._receivers.items()})
            self._receivers = {}
        if piece.closes:
            self._closed.append((run, piece))
        early = self._early(run, piece, self._waiting[before:])
        return early + self._settled_frames(stream.last_frame if stream else math.inf)

    def _push(self, run: Run, piece: StreamPiece) -> None:
        if not self._receivers:
            readings = range(len(piece.values)) if self._heard_reading is None else [self._heard_reading]
            self._receivers, self._origin_s = {reading: self._scheme.receiver() for reading in readings}, piece.time_s
        # The front end goes on giving both readings until it learns which one was heard.
        values = piece.values if piece.values.shape[1] > 1 else piece.values[:, 0]
        self._received_s, self._marked_frame = piece.received_s, piece.marked_frame
        self._hear(run, {at: each.push(values[min(at, len(values) - 1)]) for at, each in self._receivers.items()})

    def _hear(self, run: Run, heard_by_reading: dict[int, Iterable[Heard]]) -> None:
        for reading, found in heard_by_reading.items():
            if found := list(found):
                self._heard_reading, self._receivers = reading, {reading: self._receivers[reading]}
                if isinstance(run.front_end, ClockFrontEnd):
                    run.front_end.heard, run.front_end.heard_reading = True, reading
                for heard in found:
                    self._enter(heard)
                break
        self._swapped_iq = any(receiver.swapped_iq for receiver in self._receivers.values())

    def _enter(self, heard: Heard) -> None:
        """A far echo, a second window, or a burst beyond a gap may each give a packet again."""
        scheme, time_s = self._scheme, self._origin_s + heard.time_s
        same = self._recent.setdefault((heard.id if scheme.carries_id else None, heard.payload), [])
        for packet in same:
            if (packet.origin_s, packet.heard.time_s) == (self._origin_s, heard.time_s):
                packet.heard = heard
                return
        if same and min(abs(packet.time_s - time_s) for packet in same) < scheme.same_within_s(heard.payload):
            return
        frame = math.floor((time_s + self._snap_s) / scheme.frame_s)
        same.append(_Packet(heard, self._origin_s, frame, max(time_s, frame * scheme.frame_s), self._received_s))
        if frame >= self._first_open_frame:
            self._waiting.append(same[-1])

    def _early(self, run: Run, piece: Piece, packets: list[_Packet]) -> list[Decoded]:
        if not (packets and self._wants_phones and self._wants_phones()):
            return []
        first = next((each.frame for _, each in self._closed if not each.absent), piece.frame + piece.closes)
        columns = {**_messages_of(packets), "frame": [max(packet.frame, first) for packet in packets]}
        return [(run, replace(piece, closes=False), Outcome(columns))]

    def _settled_frames(self, last_frame: float) -> list[Decoded]:
        frame_s, decoded = self._scheme.frame_s, []
        settled_s = min((self._origin_s + each.settled_s for each in self._receivers.values()), default=math.inf)
        # Frames beyond the sender's latest wait for longer, since they may be only its last packets running on.
        settled_s = min(settled_s, max((self._marked_frame + 1) * frame_s, settled_s - self._scheme.longest_s))
        # Frames after the last are left out unless they, or later ones, have packets.
        last_frame = max((packet.frame for packet in self._waiting if packet.frame > last_frame), default=last_frame)
        while self._closed and (self._closed[0][1].absent or (self._closed[0][1].frame + 1) * frame_s <= settled_s):
            run, piece = self._closed.popleft()
            if piece.absent:
                decoded.append((run, piece, Outcome()))
            elif piece.frame <= last_frame or (self._waiting and not self._closed):
                decoded.append((run, piece, self._outcome_of(piece)))
        if decoded:
            forgotten_s = decoded[-1][1].frame * frame_s - 4 * self._scheme.longest_s
            self._recent = {
                message: same if same[0].time_s > forgotten_s else [each for each in same if each.time_s > forgotten_s]
                for message, same in self._recent.items()
                if same and same[-1].time_s > forgotten_s
            }
        return decoded

    def _outcome_of(self, piece: Any) -> Outcome:
        packets = [packet for packet in self._waiting if packet.frame <= piece.frame]
        self._waiting = [packet for packet in self._waiting if packet.frame > piece.frame]
        self._first_open_frame, began_s = piece.frame + 1, piece.frame * self._scheme.frame_s
        columns = {
            **_messages_of(packets),
            "offset_hz": [packet.heard.carrier_hz for packet in packets],
            # One from a frame that is absent may have been found before this one began.
            "decoded_ms": np.round(1e3 * np.maximum(np.array([each.found_s for each in packets]) - began_s, 0), 3),
            "snr_db": [packet.heard.snr_db for packet in packets],
        }
        link = {"clipped": round(piece.clipped, 5), "swapped_iq": self._swapped_iq}
        bursts = _bursts_of(packets) if self._wants_phones else None
        more = {"link": link} | ({"combining": True} if self._scheme.decoding.method == "combine" else {})
        return Outcome(_without_unknown(columns), more=more, bursts=bursts)


def _messages_of(packets: list[_Packet]) -> Columns:
    return {
        "id": [packet.heard.id for packet in packets],
        "payload": [packet.heard.payload.hex() for packet in packets],
        "time_s": np.round([packet.time_s for packet in packets], 9),
    }


def _bursts_of(packets: list[_Packet]) -> Columns:
    """For viewers. A packet whose receiver tells of no bursts is shown as one."""
    each = [
        packet.heard.bursts
        or [HeardBurst(packet.heard.time_s, packet.heard.carrier_hz or 0, packet.heard.snr_db, True)]
        for packet in packets
    ]
    senders = np.repeat(np.arange(len(packets)), np.array([len(bursts) for bursts in each], int))
    rows = [burst for bursts in each for burst in bursts]
    times_s, *rest = map(list, zip(*rows, strict=True)) if rows else [[]] * 4
    origins_s = np.array([packet.origin_s for packet in packets])[senders]
    columns = dict(zip(("frequency_hz", "snr_db", "gave", "duration_s", "bandwidth_hz"), rest, strict=False))
    if any(gave is not None for gave in columns["gave"]):
        columns["gave"] = [bool(gave) for gave in columns["gave"]]
    return _without_unknown({"sender": senders, "time_s": np.round(origins_s + times_s, 6), **columns})


def _without_unknown(columns: Columns) -> Columns:
    return {name: column for name, column in columns.items() if not len(column) or any(v is not None for v in column)}
