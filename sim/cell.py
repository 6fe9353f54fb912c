"""A cell of phones in SimPy, with slots or without: how they wake. Time is in seconds."""

import logging
import random
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np
import simpy

from .. import InputError
from .model import Outside, Packet
from .settings import MAX_PAYLOAD_BYTES, MAX_PHONES

log = logging.getLogger(__name__)

Process = Generator[simpy.Event, Any, None]


class Cell(ABC):
    """What a traffic process is handed. Scripts use it; only schemes make one."""

    def __init__(
        self,
        outside: Outside,
        rng: np.random.Generator,
        frame_s: float,
        lead_s: float,
        id_count: int,
        payloads: int | range,
    ) -> None:
        """`payloads` is their number of bits if they are whole numbers, and else their lengths in bytes."""
        self.env = simpy.Environment()
        self.rng = rng
        self.frame = 0
        self.frame_s, self.lead_s = frame_s, lead_s
        self._outside, self._id_count, self._payloads = outside, id_count, payloads
        # One draw at a time, the standard library is ten times as quick as NumPy.
        self._random = random.Random(int(rng.integers(2**63)))
        self._joined: dict[int, Packet] = {}  # by id: the phones that are busy
        self._awake = 0
        # Counts of packets. One is queued if it missed the latest frame because its phone was sending another.
        self._woken = self._first_attempts = self._queued = self._trace_rows = 0
        self._frame_begins = self.env.event()
        # A scheme may shape the random payload that is made up for a phone with this id.
        self._made_up: Callable[[int, Any], Any] = lambda id, payload: payload

    @property
    def phones(self) -> int:
        """`traffic.phones`, which the dashboard may change."""
        return self._outside.phones

    def next_frame(self) -> simpy.Event:
        """The start of the next frame. Phones woken then send in that frame."""
        return self._frame_begins

    def wake(self, *, id: int | None = None, payload: int | bytes | None = None) -> None:
        """Wake a phone with one packet, to be sent in the next frame whose slots have not begun.

        What is not given is random. A payload is a whole number where the scheme has `payload_bits`, and else bytes.
        """
        if id is None:
            id, bits = self._id_count, self._id_count.bit_length()
            while id >= self._id_count or (id in self._joined and len(self._joined) < self._id_count):
                id = self._random.getrandbits(bits)
        elif not 0 <= id < self._id_count:
            raise InputError(f"a phone's id must be in 0..{self._id_count - 1}, got {id}")
        payload = self._made_up(int(id), self._payload(None)) if payload is None else self._payload(payload)
        self._woken += 1
        self._awake += 1
        if self._awake > 3 * MAX_PHONES:
            raise InputError(f"over {3 * MAX_PHONES:,} phones are awake at once; lower the traffic")
        self._start(Packet(int(id), payload, self.env.now))

    def _payload(self, given: int | bytes | None) -> int | bytes:
        if isinstance(lengths := self._payloads, range):
            if given is None:
                return self._random.randbytes(self._random.choice(lengths))
            if not isinstance(given, bytes | bytearray) or len(given) > MAX_PAYLOAD_BYTES:
                raise InputError(f"a payload must be up to {MAX_PAYLOAD_BYTES} bytes, got {reprlib.repr(given)}")
            return bytes(given)
        if given is None:
            return self._random.getrandbits(lengths)
        if isinstance(given, bytes | bytearray) or not 0 <= given < 1 << lengths:
            shown = f"{given:#x}" if isinstance(given, int) else reprlib.repr(given)
            raise InputError(f"a payload must fit in {lengths} bits, got {shown}")
        return int(given)

    @abstractmethod
    def _start(self, packet: Packet) -> None: ...

    @abstractmethod
    def _base_station(self) -> Process: ...

    def _begin_next_frame(self) -> None:
        self.frame += 1
        begins, self._frame_begins = self._frame_begins, self.env.event()
        begins.succeed()

    def _run(self, traffic: Callable[["Cell"], Process]) -> None:
        station = self.env.process(self._base_station())
        self.env.process(traffic(self))
        self.env.run(until=station)
        if self.frame:
            self._warn_of_unsent()

    def _warn_of_unsent(self) -> None:
        """Packets that never went on the air are in no truth line, so the summary cannot count them."""
        late = self._trace_rows - self._first_attempts - self._queued if self._trace_rows else 0
        reasons = {
            "were still queued, since a phone sends one packet at a time": self._queued,
            "came too late for the last frame": late,
        }
        if unsent := self._queued + late:
            whole = f"the trace's {self._trace_rows:,} rows" if self._trace_rows else f"{self._woken:,} packets"
            why = ", and ".join(f"{count:,} {reason}" for reason, count in reasons.items() if count)
            log.warning(f"{unsent:,} of {whole} were never sent and are not in the summary: {why}")


def waits_column(starts_s: Sequence[float], packets: Sequence[Packet]) -> dict[str, list[float | None]]:
    """For the truth: how long after waking each packet began, if any did not begin at once."""
    waits_s = [start_s - packet.woke_s for start_s, packet in zip(starts_s, packets, strict=True)]
    return {"waited_ms": [round(1e3 * wait_s, 3) if wait_s else None for wait_s in waits_s]} if any(waits_s) else {}


def expect_trace(cell: Cell, rows: int) -> None:
    """Have the cell say at its end how many of a trace's rows it did not send."""
    cell._trace_rows = rows


def run_cell(cell: Cell, traffic: Callable[[Cell], Process]) -> None:
    """Run until the outside wants no more frames."""
    cell._run(traffic)
