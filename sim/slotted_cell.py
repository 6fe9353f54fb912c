"""A cell with slots, in SimPy: phones that transmit in their turns, and a base station that closes slots."""

from collections import deque

import numpy as np
import simpy

from .cell import Cell, Process, waits_column
from .model import FEEDBACK_LAG_FRAMES, Feedback, Medium, Outside, Packet, Plan, Timing

_Ticket = tuple[simpy.Event, int | None]  # the planning of a frame, and a packet's place in that plan


class SlottedCell(Cell):
    def __init__(
        self,
        medium: Medium,
        outside: Outside,
        timing: Timing,
        rng: np.random.Generator,
        *,
        id_count: int,
        payload_bits: int = 0,
        max_attempts: int = 1,
        backoff_frames: int = 0,
        max_backoff_frames: int | None = None,
        needs_feedback: bool = False,
    ) -> None:
        super().__init__(outside, rng, timing.frame_s, timing.lead_s, id_count, payload_bits)
        self._medium, self._timing = medium, timing
        self._max_attempts, self._backoff_frames = max_attempts, backoff_frames
        self._max_backoff_frames = max_backoff_frames or backoff_frames
        self._needs_feedback = needs_feedback or max_attempts > 1
        # Phones that try again draw their waits, and join frames, in the order in which their processes run.
        self._order_matters = max_attempts > 1
        self._idle = 0
        self._handed: deque[tuple[Packet, _Ticket]] = deque()  # to processes that are idle, in the order of waking
        self._sent: list[int] = []
        self._planned = self.env.event()
        self._verdicts: dict[int, simpy.Event] = {}

    def _start(self, packet: Packet) -> None:
        if len(self._handed) < self._idle:
            self._handed.append((packet, self._join(packet)))
        else:
            self.env.process(self._phone(packet, self._join(packet)))

    def _join(self, packet: Packet) -> _Ticket:
        """Ask for a place in the next frame. A phone sends one packet a frame, so a second one gets none."""
        if packet.id in self._joined:
            return self._planned, None
        self._joined[packet.id] = packet
        return self._planned, len(self._joined) - 1

    def _phone(self, packet: Packet, ticket: _Ticket) -> Process:
        while True:
            planned, place = ticket
            frame, first_bursts, turns = yield planned
            if place is None:
                ticket = self._join(packet)
                continue
            for burst in range(first_bursts[place], first_bursts[place + 1]):
                yield turns[burst]
                self._sent.append(burst)
            if packet.attempt < self._max_attempts and packet.id not in (yield self._verdicts[frame]).ids:
                for _ in range(self._random.randint(0, self._longest_wait_frames(packet.attempt))):
                    yield self._frame_begins
                ticket = self._join(packet)
                continue
            self._awake -= 1
            if self._order_matters:
                return
            # Starting a process costs as much as all its work, so this one stays for a phone of the next frame.
            self._idle += 1
            yield self._planned
            self._idle -= 1
            if not self._handed:
                return
            packet, ticket = self._handed.popleft()

    def _longest_wait_frames(self, attempts: int) -> int:
        """The number of waits to choose from doubles with each attempt that failed, as far as it may."""
        return min(((self._backoff_frames + 1) << (attempts - 1)) - 1, self._max_backoff_frames)

    def _base_station(self) -> Process:
        env, timing = self.env, self._timing
        slots_per_block = max(round(self._outside.block_s / timing.slot_s), 1)
        going_on = self._outside.begin_frame(self.frame)
        while going_on:
            began_s = env.now
            feedback = self._take_feedback()
            yield env.timeout(timing.lead_s)
            plan = self._plan_frame(began_s, feedback, 1 if self._order_matters else slots_per_block)
            for closed in (*range(slots_per_block, plan.slot_count, slots_per_block), plan.slot_count):
                yield env.timeout(max(began_s + timing.lead_s + closed * timing.slot_s - env.now, 0))
                if closed < plan.slot_count:
                    self._emit(plan, closed, closes=False)
            yield env.timeout(timing.tail_s)
            self._emit(plan, plan.slot_count, closes=True)
            going_on = self._outside.begin_frame(self.frame + 1)
            self._begin_next_frame()

    def _take_feedback(self) -> Feedback | None:
        if not self._needs_feedback:
            return None
        self._verdicts[self.frame] = self.env.event()
        if self.frame < FEEDBACK_LAG_FRAMES:
            return None
        feedback = self._outside.feedback(self.frame - FEEDBACK_LAG_FRAMES)
        self._verdicts.pop(self.frame - FEEDBACK_LAG_FRAMES).succeed(feedback)
        return feedback

    def _plan_frame(self, began_s: float, feedback: Feedback | None, slots_per_turn: int) -> Plan:
        packets, self._joined = list(self._joined.values()), {}
        for packet in packets:
            packet.attempt += 1
            if packet.attempt == 1:
                packet.first_frame = self.frame
                self._first_attempts += 1
        self._queued = self._woken - self._first_attempts
        plan = self._medium.open_frame(self.frame, packets, feedback)
        truth = plan.truth | waits_column([began_s] * len(packets), packets)
        if self._max_attempts > 1:
            truth["attempt"] = [packet.attempt for packet in packets]
            truth["first_frame"] = [packet.first_frame for packet in packets]
            truth["last_attempt"] = [packet.attempt == self._max_attempts for packet in packets]
        more = {} if plan.bursts is None else {"bursts": {"sender": plan.senders, "slot": plan.slots} | plan.bursts}
        self._outside.tell_truth(self.frame, truth, slots=plan.slot_count, **more)
        first_bursts = np.searchsorted(plan.senders, np.arange(len(packets) + 1))
        # Events are most of the simulator's work, so slots that go out as one block may share theirs. It comes in
        # mid-slot, so rounding can never put it on the wrong side of a closing.
        first_slots = range(0, plan.slot_count, slots_per_turn)
        turns = np.array([self.env.timeout((slot + 0.5) * self._timing.slot_s) for slot in first_slots], object)
        planned, self._planned = self._planned, self.env.event()
        planned.succeed((self.frame, first_bursts.tolist(), turns[plan.slots // slots_per_turn].tolist()))
        return plan

    def _emit(self, plan: Plan, closed_slots: int, closes: bool) -> None:
        # In order of slot and sender, so that sums round alike wherever blocks are cut.
        bursts = np.array(self._sent, np.int64)
        samples = self._medium.render(bursts[np.argsort(plan.slots[bursts] * len(plan.slots) + bursts)], closed_slots)
        self._sent.clear()
        self._outside.emit(self.frame, samples, self.env.now, closes)
