"""Each device's packets in turn: one is finished, and the duty cycle's rest is over, before the next one starts."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import simpy

from .model import Packet, Process
from .settings import Traffic

log = logging.getLogger(__name__)

# The mean time that a packet takes is judged from this many, or at the run's end.
_ENOUGH_PACKETS = 20


@dataclass(slots=True)
class _Queue:
    started_s: float  # when its latest packet was started
    rested_s: float = 0.0  # when it may next be on the air
    waiting: deque[Packet] = field(default_factory=deque)


class DeviceQueues:
    def __init__(self, env: simpy.Environment, traffic: Traffic, start: Callable[[Packet], None]) -> None:
        self._env, self._traffic, self._start = env, traffic, start
        self._queues: dict[int, _Queue] = {}  # by id, for the devices that are sending or resting
        self._finished, self._taken_s, self._warned = 0, 0.0, False

    def submit(self, packet: Packet) -> None:
        if queue := self._queues.get(packet.id):
            queue.waiting.append(packet)
        else:
            self._queues[packet.id] = _Queue(self._env.now)
            self._start(packet)

    def spend(self, id: int, air_s: float) -> None:
        """A device starts to send for so long. As in LoRaWAN, it may next start after that time over its duty cycle."""
        self._queues[id].rested_s = self._env.now + air_s / self._traffic.duty_cycle

    def rest(self, id: int) -> Process:
        if (left_s := self._queues[id].rested_s - self._env.now) > 0:
            yield self._env.timeout(left_s)

    def finish(self, id: int) -> None:
        """The device is done with its packet."""
        queue = self._queues[id]
        self._finished += 1
        self._taken_s += max(queue.rested_s, self._env.now) - queue.started_s
        if self._finished >= _ENOUGH_PACKETS:
            self.warn_if_behind()
        self._env.process(self._go_on(id, queue))

    def warn_if_behind(self) -> None:
        period_s, duty_cycle = self._traffic.period_s, self._traffic.duty_cycle
        packet_s = self._taken_s / max(self._finished, 1)
        if period_s and packet_s > 1.000001 * period_s and not self._warned:
            self._warned = True
            with_rest = f" with its rest under traffic.duty_cycle = {duty_cycle:g}" * (duty_cycle < 1)
            log.warning(
                f"traffic.period_s is {period_s:g}, but a packet takes {packet_s:.4g} s{with_rest}, so packets queue "
                "up; those still waiting at the end count as pending"
            )

    def _go_on(self, id: int, queue: _Queue) -> Process:
        yield from self.rest(id)
        if queue.waiting:
            queue.started_s = self._env.now
            self._start(queue.waiting.popleft())
        else:
            del self._queues[id]
