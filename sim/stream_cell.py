"""A cell with no beacon, in SimPy: each phone transmits as it wakes. Frames are only the receiver's way of counting."""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .cell import Cell, Process, waits_column
from .model import Outside, Packet, frame_at, whole_slots
from .settings import Conditions
from .stream_medium import StreamMedium
from .traffic import process_for

log = logging.getLogger(__name__)


class StreamCell(Cell):
    def __init__(
        self,
        medium: StreamMedium,
        outside: Outside,
        rng: np.random.Generator,
        *,
        id_count: int,
        payloads: int | range,
        frame_s: float,
        longest_s: float,
        repeat_s: float,
        slots_per_frame: float,
        made_up: Callable[[int, Any], Any],
    ) -> None:
        """A phone sends the same payload again no sooner than `repeat_s`, or a receiver would count the two as one."""
        super().__init__(outside, rng, frame_s, frame_s, id_count, payloads)
        self._medium, self._longest_s, self._repeat_s = medium, longest_s, repeat_s
        self._slots_per_frame, self._made_up = slots_per_frame, made_up
        self._begun: list[tuple[Packet, float]] = []
        self._free_at_s: dict[int, float] = {}
        self._repeat_at_s: dict[tuple[int, int | bytes], float] = {}
        self._air_time_s = 0.0  # of all packets together

    def _start(self, packet: Packet) -> None:
        """A phone sends one packet at a time."""
        message, duration_s = (packet.id, packet.payload), self._medium.transmitter.duration_s(packet)
        start_s = max(self._free_at_s.get(packet.id, self.env.now), self._repeat_at_s.get(message, 0.0))
        self._joined[packet.id], self._free_at_s[packet.id] = packet, start_s + duration_s
        if duration_s < self._repeat_s:
            self._repeat_at_s[message] = start_s + self._repeat_s
        self.env.process(self._transmit(packet, start_s, duration_s))

    def _transmit(self, packet: Packet, start_s: float, duration_s: float) -> Process:
        if start_s > self.env.now:
            yield self.env.timeout(start_s - self.env.now)
        self._begun.append((packet, start_s))
        self._air_time_s += duration_s
        yield self.env.timeout(duration_s)
        if self._joined.get(packet.id) is packet:
            del self._joined[packet.id], self._free_at_s[packet.id]
        self._awake -= 1

    def _base_station(self) -> Process:
        """A frame's samples are made once all its phones have woken."""
        going_on = self._outside.begin_frame(self.frame)
        while going_on:
            began_s, end_s = self.frame * self.frame_s, (self.frame + 1) * self.frame_s
            yield self.env.timeout(end_s - self.env.now)
            self._tell_truth()
            self._emit_between(began_s, end_s)
            # The last frame runs on until its last packet can have ended.
            going_on = self._outside.begin_frame(self.frame + 1)
            if not going_on:
                self._warn_if_short(end_s)
                self._emit_between(end_s, end_s := end_s + self._longest_s)
            self._outside.emit(self.frame, self._medium.render(end_s), end_s, closes=True)
            self._repeat_at_s = {message: at_s for message, at_s in self._repeat_at_s.items() if at_s > self.env.now}
            self._begin_next_frame()

    def _warn_if_short(self, run_s: float) -> None:
        """A run begins and ends on empty air, where packets meet fewer others than under a lasting load."""
        packet_s = self._air_time_s / max(self._first_attempts, 1)
        if self._first_attempts >= 20 and packet_s > max(self.frame_s, run_s / 5):
            log.warning(
                f"the run lasts only {run_s:.3g} s and a packet {packet_s:.3g} s, so it loses fewer than a lasting "
                f"load would; try {math.ceil(20 * packet_s / self.frame_s):,} frames (in a sweep, --batch-frames)"
            )

    def _tell_truth(self) -> None:
        begun = [each for each in self._begun if frame_at(each[1], self.frame_s) <= self.frame]
        self._begun = self._begun[len(begun) :]
        self._first_attempts += len(begun)
        self._queued = self._woken - self._first_attempts - len(self._begun)
        packets, starts_s = [packet for packet, _ in begun], [start_s for _, start_s in begun]
        truth, bursts = self._medium.send(self.frame, packets, starts_s)
        slots = whole_slots(self.frame, self._slots_per_frame)
        self._outside.tell_truth(self.frame, truth | waits_column(starts_s, packets), slots=slots, bursts=bursts)

    def _emit_between(self, began_s: float, end_s: float) -> None:
        """All but the last block."""
        blocks = math.ceil((end_s - began_s) / self._outside.block_s)
        for time_s in np.linspace(began_s, end_s, blocks + 1)[1:-1].tolist():
            self._outside.emit(self.frame, self._medium.render(time_s), time_s, closes=False)


def stream_traffic(conditions: Conditions, cell: Cell) -> Process:
    if conditions.traffic_script or conditions.traffic.model not in ("fixed", "poisson"):
        return process_for(conditions, cell)
    return _scattered(cell, poisson=conditions.traffic.model == "poisson")


def _scattered(cell: Cell, poisson: bool) -> Process:
    """`phones` in each frame, or that many on average, at instants spread evenly over it."""
    while True:
        next_frame, count = cell.next_frame(), cell.rng.poisson(cell.phones) if poisson else cell.phones
        for time_s in (cell.frame_s * (cell.frame + np.sort(cell.rng.uniform(0, 1 - 1e-8, count)))).tolist():
            yield cell.env.timeout(max(time_s - cell.env.now, 0))
            cell.wake()
        yield next_frame
