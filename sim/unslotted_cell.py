"""A cell with no beacon, in SimPy: each phone transmits as it wakes. Frames are only the receiver's way of counting."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .cell import Cell, Process
from .model import Outside, Packet, Timing, frame_at
from .settings import Conditions
from .traffic import process_for


class UnslottedMedium(Protocol):
    def send(
        self, frame: int, packets: Sequence[Packet], starts_s: Sequence[float]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """Put on the air the packets that begin in a frame, and return the truth's `phones` and `bursts`."""
        ...

    def render(self, until_s: float) -> NDArray[np.complex64]: ...


class UnslottedCell(Cell):
    def __init__(
        self,
        medium: UnslottedMedium,
        outside: Outside,
        timing: Timing,
        rng: np.random.Generator,
        *,
        id_count: int,
        payload_bits: int,
        packet_s: float,
    ) -> None:
        """`packet_s` is the longest that a packet's replicas can take."""
        super().__init__(medium, outside, timing, rng, id_count=id_count, payload_bits=payload_bits)  # type: ignore
        self.lead_s = self.frame_s
        self._air, self._packet_s = medium, packet_s
        self._begun: list[tuple[Packet, float]] = []
        self._free_at_s: dict[int, float] = {}

    def _start(self, packet: Packet) -> None:
        # A phone sends one packet at a time.
        start_s = self._free_at_s.get(packet.id, self.env.now)
        self._joined[packet.id], self._free_at_s[packet.id] = packet, start_s + self._packet_s
        self.env.process(self._transmit(packet, start_s))

    def _transmit(self, packet: Packet, start_s: float) -> Process:
        if start_s > self.env.now:
            yield self.env.timeout(start_s - self.env.now)
        self._begun.append((packet, start_s))
        yield self.env.timeout(self._packet_s)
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
            # The last frame runs on until its last replica can have ended.
            going_on = self._outside.begin_frame(self.frame + 1)
            if not going_on:
                self._emit_between(end_s, end_s := end_s + self._packet_s)
            self._outside.emit(self.frame, self._air.render(end_s), end_s, closes=True)
            self.frame += 1
            begins, self._frame_begins = self._frame_begins, self.env.event()
            begins.succeed()

    def _tell_truth(self) -> None:
        begun = [each for each in self._begun if frame_at(each[1], self.frame_s) <= self.frame]
        self._begun = self._begun[len(begun) :]
        self._first_attempts += len(begun)
        self._queued = self._woken - self._first_attempts - len(self._begun)
        truth, bursts = self._air.send(self.frame, [packet for packet, _ in begun], [start_s for _, start_s in begun])
        for (packet, start_s), entry in zip(begun, truth, strict=True):
            if start_s != packet.woke_s:
                entry["waited_ms"] = round(1e3 * (start_s - packet.woke_s), 3)
        self._outside.tell_truth(self.frame, truth, bursts=bursts)

    def _emit_between(self, began_s: float, end_s: float) -> None:
        """All but the last block."""
        for time_s in np.linspace(began_s, end_s, math.ceil((end_s - began_s) / self._outside.block_s) + 1)[
            1:-1
        ].tolist():
            self._outside.emit(self.frame, self._air.render(time_s), time_s, closes=False)


def unslotted_traffic(conditions: Conditions, cell: Cell) -> Process:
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
