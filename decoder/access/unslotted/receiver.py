"""Steps of a stream in, each frame's phones out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...codes.lengths import PREAMBLE_SYMBOLS
from ...core.kernel import bound
from ...core.outcome import Columns, FrameDecoder, Outcome
from ..message import columns_of, word_count
from .burst import SPAN_SYMBOLS, TAIL_SYMBOLS, BurstFormat, known_symbols
from .cancellation import new_fitter
from .filters import new_filters
from .identification import new_reader
from .peeling import OLD_SYMBOLS, STEP_SYMBOLS, append_step, new_phones, new_window, peel, restart
from .search import new_search

# A frame is reported this long after its end, when its last phone's last replica has had its last try.
LAG_SYMBOLS = SPAN_SYMBOLS + OLD_SYMBOLS + STEP_SYMBOLS
# The clocks' difference makes a packet's start this unsure. One that seems so little before a frame opens it.
_SNAP_SYMBOLS = 1.0


class _Packet(NamedTuple):
    frame: int
    number: int  # of its finding
    words: tuple[int, ...]
    time_s: float
    found_s: float


class UnslottedDecoder(FrameDecoder):
    """Is pushed steps, as `radio.channeliser` makes them. A frame's steps run on to LAG_SYMBOLS beyond its end."""

    def __init__(
        self,
        form: BurstFormat,
        pulse: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        *,
        antennas: int,
        phases: int,
        symbol_rate_hz: float,
        frame_s: float,
        most_offset_hz: float,
        most_clock_error: float,
    ) -> None:
        self._form, self._symbol_rate_hz, self._frame_s = form, symbol_rate_hz, frame_s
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

        # By now the replicas have been fitted again with their neighbours gone.
        rows = np.array([packet.number for packet in packets], np.int64) % len(self._phones.facts)
        facts, replicas = self._phones.facts[rows], self._phones.replicas[rows]
        sent = np.arange(replicas.shape[1]) < facts["replicas"][:, None]
        ratios = np.where(sent & (replicas["noise"] > 0), replicas["energy"] / (replicas["noise"] + 1e-60), 0)
        turns = replicas["turn"][np.arange(len(rows)), ratios.argmax(axis=1)] * np.where(facts["mirrored"], -1, 1)
        found_s = np.array([packet.found_s for packet in packets])
        more = {
            "offset_hz": np.round(turns / math.tau * self._symbol_rate_hz, 1),
            "decoded_ms": np.round(1e3 * (found_s - frame * self._frame_s), 3),
            "snr_db": np.round(10 * np.log10(np.maximum(ratios.max(axis=1), 1e-9)), 1),
        }
        link = {
            "clipped": round(float(np.mean(self._clipped or 0)), 5),
            "swapped_iq": bool(self._window.counts[0]["mirrored"]),
        }
        return Outcome({**self._columns_of(packets), **more}, more={"link": link})

    def _columns_of(self, packets: list[_Packet]) -> Columns:
        words = np.array([packet.words for packet in packets], np.uint64).reshape(-1, self._phones.words.shape[1])
        return {**columns_of(words, self._form.payload_bits), "time_s": [packet.time_s for packet in packets]}

    def _take_step(self, samples: NDArray[np.float32] | float) -> None:
        counts, phones = self._window.counts[0], self._phones
        before = int(counts["found"])
        append_step(self._window, samples)
        self._peel()
        numbers, found_s = range(before, counts["found"]), int(counts["end"]) / self._symbol_rate_hz
        rows = np.array(numbers, np.int64) % len(phones.facts)
        starts_s = (phones.facts["peak_symbols"][rows] - TAIL_SYMBOLS) / self._symbol_rate_hz
        for number, words, time_s in zip(
            numbers, map(tuple, phones.words[rows].tolist()), starts_s.tolist(), strict=True
        ):
            # A far echo, or a replica that lost samples have moved, is found as a phone of its own.
            earlier_s = self._times_s.setdefault(words, [])
            if any(
                abs(time_s - other_s) * self._symbol_rate_hz < SPAN_SYMBOLS - 2 * TAIL_SYMBOLS for other_s in earlier_s
            ):
                continue
            earlier_s.append(time_s)
            frame = math.floor((time_s + _SNAP_SYMBOLS / self._symbol_rate_hz) / self._frame_s)
            # A phone that is found after its frame's line is too late. One whose frame has no line joins the next.
            if not self._first_in_row <= frame < self._frame:
                packet = _Packet(frame, number, words, round(max(time_s, frame * self._frame_s), 9), found_s)
                self._waiting.append(packet)
                self._fresh.append(packet)
