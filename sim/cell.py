"""A cell of phones in SimPy, with slots or without: how they wake. Time is in seconds."""

import logging
import random
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import simpy
from numpy.typing import ArrayLike, NDArray

from .. import InputError
from .idle_air import IdleAir
from .links import link_columns
from .model import Outside, Packet, Process
from .population import Population
from .queues import DeviceQueues
from .settings import MAX_PAYLOAD_BYTES, MAX_PHONES, Conditions

log = logging.getLogger(__name__)


class Cell(ABC):
    """What a traffic process is handed. Scripts use it; only schemes make one."""

    def __init__(
        self,
        conditions: Conditions,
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
        self._conditions, self._outside, self._payloads = conditions, outside, payloads
        traffic = conditions.traffic
        if (traffic.devices or 0) > id_count:
            raise InputError(f"traffic.devices is {traffic.devices:,} but the scheme has only {id_count:,} ids")
        self._id_count = traffic.devices or id_count
        self._population = Population(conditions) if traffic.devices else None
        has_queues = traffic.devices or traffic.duty_cycle < 1
        self._queues = DeviceQueues(self.env, traffic, self._start) if has_queues else None
        self._idle_air = IdleAir(conditions)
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

    @property
    def places_m(self) -> NDArray[np.float64]:
        """With `traffic.devices`: a row of x and y for each id, with the base station at (0, 0).

        Change it or assign to it at any time. A packet is sent from where its device then is.
        """
        return self._devices().places_m

    @places_m.setter
    def places_m(self, places_m: ArrayLike) -> None:
        self._devices().places_m = places_m

    def scenario_traffic(self) -> Process:
        """The process of the scenario's own [traffic], for a script that adds to it: `yield from` this."""
        return self._model_traffic()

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
        (self._queues.submit if self._queues else self._start)(Packet(int(id), payload, self.env.now))

    def _devices(self) -> Population:
        if self._population is None:
            raise InputError("only a fixed population has places; set traffic.devices")
        return self._population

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

    @abstractmethod
    def _model_traffic(self) -> Process: ...

    def _finish(self, packet: Packet) -> None:
        self._awake -= 1
        if self._queues:
            self._queues.finish(packet.id)

    def _tell(self, frame: int, packets: Sequence[Packet], phones: dict[str, Any], end_s: float, **more: Any) -> None:
        """Tell the truth of a frame that ends at this time, with what a deployment adds to it."""
        if self._conditions.tells_links:
            phones = phones | link_columns(packets)
        if self._queues:
            more["waiting"] = self._queued
        if self._population:
            more |= {"devices": self._population.count, "end_s": round(end_s, 9)}
        self._outside.tell_truth(frame - self._outside.frames_skipped, phones, **more)

    def _sleep(self) -> Process:
        """At the end of an idle frame: let all the following frames in which nothing happens pass in one step."""
        if not self._frame_begins.callbacks:  # or else a process counts the frames
            quiet_frames = (self.env.peek() - self.env.now) / self.frame_s
            if frames := self._idle_air.frames_to_sleep(self.frame + 1, quiet_frames):
                yield self.env.timeout(frames * self.frame_s)
                self.frame += frames

    def _begin_next_frame(self) -> None:
        self.frame += 1
        begins, self._frame_begins = self._frame_begins, self.env.event()
        begins.succeed()

    def _run(self) -> None:
        station = self.env.process(self._base_station())
        script = self._conditions.traffic_script
        self.env.process(script(self) if script else self._model_traffic())
        self.env.run(until=station)
        if self._queues:
            self._queues.warn_if_behind()
        if self.frame:
            self._warn_of_unsent()

    def _warn_of_unsent(self) -> None:
        """Packets that never went on the air are in no truth line, so the summary cannot count them."""
        late = self._trace_rows - self._first_attempts - self._queued if self._trace_rows else 0
        queued = 0 if self._queues else self._queued  # the truth tells of those in devices' queues
        reasons = {
            "were still queued, since a phone sends one packet at a time": queued,
            "came too late for the last frame": late,
        }
        if unsent := queued + late:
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


def reporting_devices(cell: Cell) -> Process:
    """Each device of the population sends once a period, or that often on average."""
    return cell._devices().reporting(cell.env, lambda id: cell.wake(id=id))


def run_cell(cell: Cell) -> None:
    """Run until the outside wants no more frames."""
    cell._run()
