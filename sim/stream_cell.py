"""A cell with no beacon, in SimPy: each phone transmits as it wakes. Frames are only the receiver's way of counting."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .cell import Cell, waits_column
from .model import Outside, Packet, Process, frame_at, whole_slots
from .settings import Conditions
from .stream_medium import StreamMedium
from .traffic import process_for

log = logging.getLogger(__name__)

# The least and the most noise on each side of a packet, before it is rounded up to whole frames. It is counted in the
# packet's length, or in a frame's if that is longer.
_MARGIN_LENGTHS = (0.1, 0.3)


class _Begun(NamedTuple):
    packet: Packet
    start_s: float
    duration_s: float


class StreamCell(Cell):
    def __init__(
        self,
        medium: StreamMedium,
        conditions: Conditions,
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
        super().__init__(conditions, outside, rng, frame_s, frame_s, id_count, payloads)
        self._medium, self._longest_s, self._repeat_s = medium, longest_s, repeat_s
        self._slots_per_frame, self._made_up = slots_per_frame, made_up
        self._begun: list[_Begun] = []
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
        self._begun.append(_Begun(packet, start_s, duration_s))
        if self._queues or self._conditions.tells_links:
            packet.air_s = self._medium.transmitter.on_air_s(packet)
        if self._queues:
            self._queues.spend(packet.id, packet.air_s)
        self._air_time_s += duration_s
        yield self.env.timeout(duration_s)
        if self._joined.get(packet.id) is packet:
            del self._joined[packet.id], self._free_at_s[packet.id]
        self._finish(packet)

    def _model_traffic(self) -> Process:
        return process_for(self._conditions, self, has_slots=False)

    def _base_station(self) -> Process:
        """A frame's samples are made once all its phones have woken."""
        going_on = self._outside.begin_frame(self.frame)
        while going_on:
            yield self.env.timeout((self.frame + 1) * self.frame_s - self.env.now)
            begun = self._take_begun()
            if self._idle_air.is_kept(self.frame):
                self._catch_up()
                going_on = self._send_frame(self.frame, begun)
            else:
                if not self._begun:
                    yield from self._sleep()
                going_on = self._outside.begin_frame(self.frame + 1)
            self._repeat_at_s = {message: at_s for message, at_s in self._repeat_at_s.items() if at_s > self.env.now}
            self._begin_next_frame()

    def _take_begun(self) -> list[_Begun]:
        """The packets that began in this frame. The air around them is not idle."""
        begun = [each for each in self._begun if frame_at(each.start_s, self.frame_s) <= self.frame]
        self._begun = self._begun[len(begun) :]
        for _, start_s, duration_s in begun if self._idle_air.skips else ():
            length_s, margins = max(duration_s, self.frame_s), self._idle_air.margins
            before_s, after_s = (length_s * margins.uniform(*_MARGIN_LENGTHS) for _ in range(2))
            # A cut must not bring two equal messages so close that a receiver takes them for one.
            until_s = start_s + max(duration_s + after_s, self._repeat_s)
            self._idle_air.keep(frame_at(start_s - before_s, self.frame_s), frame_at(until_s, self.frame_s))
        self._first_attempts += len(begun)
        self._queued = self._woken - self._first_attempts - len(self._begun)
        return begun

    def _catch_up(self) -> None:
        """Skip the idle frames before this one, but for its packets' margins."""
        skipped, margin = self._idle_air.reach(self.frame)
        if skipped:
            self._outside.skip(skipped, round(skipped * self._slots_per_frame))
        for frame in margin:
            self._send_frame(frame, [])

    def _send_frame(self, frame: int, begun: list[_Begun]) -> bool:
        """Returns whether the run goes on."""
        self._tell_truth(frame, begun)
        number = frame - self._outside.frames_skipped
        began_s, end_s = number * self.frame_s, (number + 1) * self.frame_s
        self._emit_between(number, began_s, end_s)
        # The last frame runs on until its last packet can have ended.
        going_on = frame < self.frame or self._outside.begin_frame(frame + 1)
        if not going_on:
            self._warn_if_short((frame + 1) * self.frame_s)
            self._emit_between(number, end_s, end_s := end_s + self._longest_s)
        self._outside.emit(number, self._medium.render(end_s), end_s, closes=True)
        return going_on

    def _warn_if_short(self, run_s: float) -> None:
        """A run begins and ends on empty air, where packets meet fewer others than under a lasting load."""
        packet_s = self._air_time_s / max(self._first_attempts, 1)
        if self._first_attempts >= 20 and packet_s > max(self.frame_s, run_s / 5):
            log.warning(
                f"the run lasts only {run_s:.3g} s and a packet {packet_s:.3g} s, so it loses fewer than a lasting "
                f"load would; try {math.ceil(20 * packet_s / self.frame_s):,} frames (in a sweep, --batch-frames)"
            )

    def _tell_truth(self, frame: int, begun: list[_Begun]) -> None:
        packets, starts_s = [each.packet for each in begun], [each.start_s for each in begun]
        if self._population:
            self._population.equip(packets)
        skipped = self._outside.frames_skipped
        truth, bursts = self._medium.send(
            frame - skipped, packets, [at_s - skipped * self.frame_s for at_s in starts_s]
        )
        slots, end_s = whole_slots(frame, self._slots_per_frame), (frame + 1) * self.frame_s
        self._tell(frame, packets, truth | waits_column(starts_s, packets), end_s, slots=slots, bursts=bursts)

    def _emit_between(self, number: int, began_s: float, end_s: float) -> None:
        """All but the last block."""
        blocks = math.ceil((end_s - began_s) / self._outside.block_s)
        for time_s in np.linspace(began_s, end_s, blocks + 1)[1:-1].tolist():
            self._outside.emit(number, self._medium.render(time_s), time_s, closes=False)
