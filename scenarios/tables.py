"""The files that a scenario or a command can name: traffic traces, messages to transmit, and backgrounds."""

import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..sim.model import Arrival, Packet, frame_at
from ..sim.settings import MAX_PAYLOAD_BYTES
from ..sim.traffic import on_run_clock
from ..transports import Options, open_source
from ..transports.files.text import Row, read_table
from .times import times_s_of

MAX_BACKGROUND_SAMPLES = 1 << 23
PAYLOAD_COLUMN = "payload|text"


def read_trace(path: Path, id_count: int, payload_bits: int | None) -> list[Arrival]:
    """Columns `time` (seconds, or a date), `id` and `payload` (hex), in any order of time."""
    return [arrival for arrival, _ in _timed_rows(path, id_count, payload_bits)]


def read_timed_messages(
    path: Path,
    id_count: int,
    payload_bits: int | None,
    frames: int,
    frame_s: float,
    same_within_s: Callable[[Any], float],
    check_payload: Callable[[Any], None] = lambda payload: None,
) -> dict[int, list[Packet]]:
    """A trace, as the packets that begin in each frame. `frames` is 0 for no limit."""
    packets: dict[int, list[Packet]] = defaultdict(list)
    sent_s: dict[tuple[int, int | bytes], float] = {}
    timed = _timed_rows(path, id_count, payload_bits)
    arrivals = on_run_clock([arrival for arrival, _ in timed], frames * frame_s, str(path))
    for (time_s, phone, payload), (_, row) in zip(arrivals, timed, strict=True):
        assert phone is not None and payload is not None
        frame = frame_at(min(time_s, 2**48 * frame_s), frame_s)
        if frames and frame >= frames:
            raise row.error(
                f"time {row.cells['time']} is beyond the {frames * frame_s:g} s of {frames} frames; raise --frames"
            )
        try:
            check_payload(payload)
        except InputError as error:
            raise row.error(str(error)) from None
        packet_s = same_within_s(payload)
        if round(time_s - sent_s.get((phone, payload), -packet_s), 9) < packet_s:
            raise row.error(
                f"id {phone} sends this payload again within {packet_s:.2g} s, which a receiver takes for one packet"
            )
        sent_s[phone, payload] = time_s
        packets[frame].append(Packet(phone, payload, time_s))
    return packets


def _timed_rows(path: Path, id_count: int, payload_bits: int | None) -> list[tuple[Arrival, Row]]:
    rows = list(read_table(path, ("time", "id", PAYLOAD_COLUMN)))
    arrivals = [
        (Arrival(time_s, id_in(row, id_count), payload_in(row, payload_bits)), row)
        for time_s, row in zip(times_s_of(rows), rows, strict=True)
    ]
    return sorted(arrivals, key=lambda each: each[0].time_s)


def read_messages(path: Path, id_count: int, payload_bits: int, frames: int) -> dict[int, list[Packet]]:
    """Columns `frame`, `id` and `payload` (hex), as each frame's packets. `frames` is 0 for no limit."""
    packets: dict[int, dict[int, Packet]] = defaultdict(dict)
    for row in read_table(path, ("frame", "id", PAYLOAD_COLUMN)):
        frame, phone = row.integer("frame", 48), id_in(row, id_count)
        if frames and frame >= frames:
            raise row.error(f"frame {frame} is beyond the {frames} frames to send, which count from 0; raise --frames")
        if phone in packets[frame]:
            raise row.error(f"id {phone} already sends in frame {frame}")
        packets[frame][phone] = Packet(phone, payload_in(row, payload_bits), 0.0)
    return {frame: list(by_id.values()) for frame, by_id in packets.items()}


def read_background(path: Path, sample_format: str | None, rate_hz: float) -> NDArray[np.complex64]:
    pieces, count = [np.empty(0, np.complex64)], 0
    try:
        source = open_source(str(path.absolute()), Options(format=sample_format, rate_hz=rate_hz))
    except (InputError, FileNotFoundError) as error:
        # The files' messages name the option of `shofa decode`, for which a scenario has a key.
        if "--format" not in str(error):
            raise
        raise type(error)(str(error).replace("--format", "channel.background_format")) from None
    with closing(source):
        while count < MAX_BACKGROUND_SAMPLES and (block := source.read()) is not None:
            pieces.append(np.atleast_2d(block.samples)[0].copy())  # a recording of ours brings all its antennas
            count += len(pieces[-1])
    if count < 1024:
        raise InputError(f"channel.background {path} holds {count} samples; it needs at least 1,024")
    return np.concatenate(pieces)[:MAX_BACKGROUND_SAMPLES].astype(np.complex64)


def payload_in(row: Row, bits: int | None) -> int | bytes:
    """A whole number of so many bits, or else bytes, in which leading zeros count."""
    if "payload" not in row.cells:
        return _text_in(row, bits)
    if bits is not None:
        return row.hexadecimal("payload", bits)
    text = row.cells["payload"]
    if not (digits := re.fullmatch(r"(?:0[xX])?((?:[0-9a-fA-F]{2} ?)*)", text)):
        raise row.error(
            f"payload must be two hex digits for each byte, got {text!r:.80}; "
            "in a spreadsheet, format the column as text"
        )
    if len(payload := bytes.fromhex(digits[1])) > MAX_PAYLOAD_BYTES:
        raise row.error(f"payload has {len(payload)} bytes, and the limit is {MAX_PAYLOAD_BYTES}")
    return payload


def _text_in(row: Row, bits: int | None) -> int | bytes:
    """As UTF-8. Where payloads have one size, zeros stand in front of a shorter text."""
    try:
        payload = row.cells["text"].encode()
    except UnicodeEncodeError:
        raise row.error("text has a byte that is not valid UTF-8; give such a payload in hex") from None
    if len(payload) > (most := MAX_PAYLOAD_BYTES if bits is None else bits // 8):
        advice = "" if bits is None else "; shorten it, or raise air.payload_bits"
        raise row.error(f"text has {len(payload)} bytes, and a payload holds {most}{advice}")
    return payload if bits is None else int.from_bytes(payload, "big")


def id_in(row: Row, id_count: int) -> int:
    phone = row.integer("id")
    if phone >= id_count:
        raise row.error(f"id {row.cells['id']} is beyond the highest id, {id_count - 1}")
    return phone
