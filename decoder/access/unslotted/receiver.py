"""Steps of a stream in, each frame's phones out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...codes.lengths import PREAMBLE_SYMBOLS, SPAN_SYMBOLS
from ...core.kernel import bound
from ...core.outcome import Columns, FrameDecoder, Outcome
from ..message import columns_of, word_count
from .burst import TAIL_SYMBOLS, PacketFormat, known_symbols
from .cancellation import new_fitter
from .filters import PEAK_LAG, STEPS_PER_SYMBOL, new_filters
from .identification import new_reader
from .peeling import OLD_SYMBOLS, STEP_SYMBOLS, append_step, new_phones, new_window, peel, restart
from .search import new_search

# A frame is reported this long after its end, when its last phone's last replica has had its last try.
LAG_SYMBOLS = SPAN_SYMBOLS + OLD_SYMBOLS + STEP_SYMBOLS
# The clocks' difference makes a packet's start this unsure. One that seems so little before a frame opens it.
_SNAP_SYMBOLS = 1.0
_BURST = np.dtype(
    [("sent", np.bool_), ("time_s", float), ("frequency_hz", float), ("snr_db", float), ("gave", np.bool_)]
)


@dataclass(slots=True)
class _Packet:
    frame: int
    row: int  # among the phones
    words: tuple[int, ...]
    time_s: float
    found_s: float
    # These are read late, when its replicas have been fitted again with their neighbours gone.
    offset_hz: float = 0.0
    snr_db: float = 0.0
    bursts: bytes = b""  # a record of _BURST for each replica that a phone may have


class UnslottedDecoder(FrameDecoder):
    """Is pushed steps, as `radio.channeliser` makes them. A frame's steps run on to LAG_SYMBOLS beyond its end."""

    def __init__(
        self,
        form: PacketFormat,
        pulse: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        *,
        antennas: int,
        phases: int,
        symbol_rate_hz: float,
        channels_hz: Sequence[float],
        frame_s: float,
        most_offset_hz: float,
        most_clock_error: float,
    ) -> None:
        self._form, self._symbol_rate_hz, self._frame_s = form, symbol_rate_hz, frame_s
        self._channels_hz = np.array(channels_hz)
        self._window = new_window(form.hops, antennas, phases, most_clock_error)
        self._phones = new_phones(form, word_count(form.payload_bits), antennas, phases)
        self._peel = bound(
            peel,
            form,
            self._window,
            self._phones,
            new_filters(pulse, phases, antennas),
            new_search(known_symbols(form)[1][:PREAMBLE_SYMBOLS], math.tau * most_offset_hz / symbol_rate_hz, antennas),
            new_reader(form, antennas),
            new_fitter(form.symbols, phases, antennas),
        )
        self._next_step: int | None = None
        self._frame = self._first_in_row = 0  # every frame from that one to the one before this has had its line
        self._last_finished: int | None = None
        self._waiting: list[_Packet] = []
        self._unmeasured: list[_Packet] = []
        self._fresh: list[_Packet] = []  # found since the frame started
        self._times_s: dict[tuple[int, ...], list[float]] = {}  # of recent messages
        self._clipped: list[float] = []

    def start(self, frame: int) -> None:
        if self._last_finished != frame - 1:
            self._first_in_row = frame
        self._frame, self._fresh, self._clipped = frame, [], []

    def push(self, steps: NDArray[Any]) -> None:
        for step in steps:
            index = int(step["index"])
            if self._next_step is None or not 0 <= (index - self._next_step) * STEP_SYMBOLS <= LAG_SYMBOLS:
                self._measure(math.inf)
                restart(self._window, index * STEP_SYMBOLS)
                self._next_step = index
            for _ in range(index - self._next_step):
                self._take_step(0.0)
            self._take_step(step["samples"])
            self._next_step = index + 1
            self._clipped.append(float(step["clipped"]))

    def found(self, first: int) -> Columns:
        packets = self._fresh[first:]
        return {**self._columns_of(packets), "frame": [max(packet.frame, self._frame) for packet in packets]}

    def finish(self) -> Outcome:
        frame, self._last_finished = self._frame, self._frame
        packets = [packet for packet in self._waiting if packet.frame <= frame]
        self._waiting = [packet for packet in self._waiting if packet.frame > frame]
        forgotten_s = frame * self._frame_s - 4 * LAG_SYMBOLS / self._symbol_rate_hz
        self._times_s = {words: times_s[-8:] for words, times_s in self._times_s.items() if times_s[-1] > forgotten_s}
        self._measure((frame + 1) * self._frame_s)
        more = {
            "offset_hz": [packet.offset_hz for packet in packets],
            # One from a frame that was dropped may have been found before this one began.
            "decoded_ms": [round(1e3 * max(packet.found_s - frame * self._frame_s, 0), 3) for packet in packets],
            "snr_db": [packet.snr_db for packet in packets],
        }
        link = {
            "clipped": round(float(np.mean(self._clipped or 0)), 5),
            "swapped_iq": bool(self._window.counts[0]["mirrored_at"] > self._window.counts[0]["upright_at"]),
        }
        return Outcome({**self._columns_of(packets), **more}, more={"link": link}, bursts=self._bursts_of(packets))

    def _bursts_of(self, packets: list[_Packet]) -> Columns:
        table = np.frombuffer(b"".join(packet.bursts for packet in packets), _BURST)
        sent = np.flatnonzero(table["sent"])
        columns = {name: table[name][sent] for name in ("time_s", "frequency_hz", "snr_db", "gave")}
        return {"sender": sent // self._phones.replicas.shape[1]} | columns

    def _columns_of(self, packets: list[_Packet]) -> Columns:
        words = np.array([packet.words for packet in packets], np.uint64).reshape(-1, self._phones.words.shape[1])
        return {**columns_of(words, self._form.payload_bits), "time_s": [packet.time_s for packet in packets]}

    def _take_step(self, samples: NDArray[np.float32] | float) -> None:
        counts, phones = self._window.counts[0], self._phones
        before = int(counts["found"])
        append_step(self._window, samples)
        self._peel()
        rows, now_s = np.arange(before, counts["found"]) % len(phones.facts), int(counts["end"]) / self._symbol_rate_hz
        starts_s = (phones.facts["peak_symbols"][rows] - TAIL_SYMBOLS) / self._symbol_rate_hz
        for row, words, time_s in zip(rows.tolist(), phones.words[rows].tolist(), starts_s.tolist(), strict=True):
            self._enter(row, tuple(words), time_s, now_s)
        self._measure(now_s - LAG_SYMBOLS / self._symbol_rate_hz)

    def _enter(self, row: int, words: tuple[int, ...], time_s: float, now_s: float) -> None:
        # A far echo, or a replica that lost samples have moved, is found as a phone of its own.
        earlier_s, same_s = (
            self._times_s.setdefault(words, []),
            (SPAN_SYMBOLS - 2 * TAIL_SYMBOLS) / self._symbol_rate_hz,
        )
        if any(abs(time_s - other_s) < same_s for other_s in earlier_s):
            return
        earlier_s.append(time_s)
        frame = math.floor((time_s + _SNAP_SYMBOLS / self._symbol_rate_hz) / self._frame_s)
        # A phone that is found after its frame's line is too late. One whose frame has no line joins the next.
        if not self._first_in_row <= frame < self._frame:
            packet = _Packet(frame, row, words, round(max(time_s, frame * self._frame_s), 9), now_s)
            for packets in (self._waiting, self._unmeasured, self._fresh):
                packets.append(packet)

    def _measure(self, before_s: float) -> None:
        """Read each packet's bursts, and its carrier and SNR from the best of them, while the window still has it."""
        packets = [packet for packet in self._unmeasured if packet.time_s < before_s]
        self._unmeasured = [packet for packet in self._unmeasured if packet.time_s >= before_s]
        rows = np.array([packet.row for packet in packets], np.int64)
        facts, replicas = self._phones.facts[rows], self._phones.replicas[rows]
        numbers, bursts = np.arange(replicas.shape[1]), np.zeros(replicas.shape, _BURST)
        bursts["sent"], bursts["gave"] = numbers < facts["replicas"][:, None], numbers == facts["read_from"][:, None]
        fitted = bursts["sent"] & (replicas["noise"] > 0)
        ratios = np.where(fitted, replicas["energy"] / (replicas["noise"] + 1e-60), 0)
        turns = replicas["turn"][np.arange(len(rows)), ratios.argmax(axis=1)] * np.where(facts["mirrored"], -1, 1)
        offsets_hz = np.round(turns / math.tau * self._symbol_rate_hz, 1).tolist()
        snrs_db = np.round(10 * np.log10(np.maximum(ratios, 1e-9)), 1)
        peaks_symbols = replicas["position"] + replicas["fraction"] / STEPS_PER_SYMBOL - 1 + PEAK_LAG
        channels = np.where(facts["mirrored"][:, None], self._form.hops - 1 - replicas["channel"], replicas["channel"])
        bursts["time_s"] = np.round((peaks_symbols - TAIL_SYMBOLS) / self._symbol_rate_hz, 6)
        bursts["frequency_hz"], bursts["snr_db"] = self._channels_hz[channels], np.where(fitted, snrs_db, np.nan)
        for packet, offset_hz, snr_db, own in zip(
            packets, offsets_hz, snrs_db.max(axis=1).tolist(), bursts, strict=True
        ):
            packet.offset_hz, packet.snr_db, packet.bursts = offset_hz, snr_db, own.tobytes()
