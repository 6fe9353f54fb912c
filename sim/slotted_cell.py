"""A cell with slots, in SimPy: phones that transmit in their turns, and a base station that closes slots."""

from collections import deque

import numpy as np
import simpy

from .cell import Cell, waits_column
from .model import FEEDBACK_LAG_FRAMES, Feedback, Medium, Outside, Packet, Plan, Process, Timing
from .settings import Conditions
from .traffic import process_for

_MARGIN_FRAMES = (1, 2)  # the fewest and the most empty ones on each side of a frame with packets

_Ticket = tuple[simpy.Event, int | None]  # the planning of a frame, and a packet's place in that plan


class SlottedCell(Cell):
    def __init__(
        self,
        medium: Medium,
        conditions: Conditions,
        outside: Outside,
        timing: Timing,
        rng: np.random.Generator,
        *,
        id_count: int,
        payload_bits: int = 0,
        needs_feedback: bool = False,
    ) -> None:
        super().__init__(conditions, outside, rng, timing.frame_s, timing.lead_s, id_count, payload_bits)
        self._medium, self._timing, traffic = medium, timing, conditions.traffic
        self._max_attempts, self._backoff_frames = traffic.max_attempts, traffic.backoff_frames
        self._max_backoff_frames = traffic.max_backoff_frames or traffic.backoff_frames
        self._slots_per_block = max(round(outside.block_s / timing.slot_s), 1)
        self._needs_feedback = needs_feedback or traffic.max_attempts > 1
        # Phones that try again draw their waits, and join frames, in the order in which their processes run.
        self._order_matters = traffic.max_attempts > 1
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
                if self._queues:
                    yield from self._queues.rest(packet.id)
                ticket = self._join(packet)
                continue
            self._finish(packet)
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

    def _model_traffic(self) -> Process:
        return process_for(self._conditions, self, has_slots=True)

    def _base_station(self) -> Process:
        env, timing, idle_air = self.env, self._timing, self._idle_air
        going_on = self._outside.begin_frame(self.frame)
        while going_on:
            began_s, was_kept = env.now, idle_air.is_kept(self.frame)
            feedback = self._catch_up(began_s) if was_kept else None
            yield env.timeout(timing.lead_s)
            if self._joined and idle_air.skips:
                before, after = (idle_air.margins.randint(*_MARGIN_FRAMES) for _ in range(2))
                idle_air.keep(self.frame - before, self.frame + max(after, FEEDBACK_LAG_FRAMES * self._needs_feedback))
            if idle_air.is_kept(self.frame):
                yield from self._frame_on_air(began_s, feedback if was_kept else self._catch_up(began_s))
            else:
                yield env.timeout(timing.frame_s - timing.lead_s)
                if not self._joined:
                    yield from self._sleep()
            going_on = self._outside.begin_frame(self.frame + 1)
            self._begin_next_frame()

    def _frame_on_air(self, began_s: float, feedback: Feedback | None) -> Process:
        env, timing = self.env, self._timing
        plan = self._plan_frame(began_s, feedback, 1 if self._order_matters else self._slots_per_block)
        for closed in self._block_ends(plan):
            yield env.timeout(max(began_s + timing.lead_s + closed * timing.slot_s - env.now, 0))
            if closed < plan.slot_count:
                self._emit(self.frame, plan, closed)
        yield env.timeout(timing.tail_s)
        self._emit(self.frame, plan, plan.slot_count)

    def _block_ends(self, plan: Plan) -> tuple[int, ...]:
        return (*range(self._slots_per_block, plan.slot_count, self._slots_per_block), plan.slot_count)

    def _catch_up(self, began_s: float) -> Feedback | None:
        """Skip the idle frames before this one, but for its margin. Returns the feedback that is due in this one."""
        skipped, margin = self._idle_air.reach(self.frame)
        if skipped:
            self._outside.skip(skipped, skipped * self._timing.slots)
        for frame in margin:
            plan = self._open_frame(
                frame, [], began_s - (self.frame - frame) * self.frame_s, self._take_feedback(frame)
            )
            for closed in self._block_ends(plan):
                self._emit(frame, plan, closed)
        return self._take_feedback(self.frame)

    def _take_feedback(self, frame: int) -> Feedback | None:
        if not self._needs_feedback:
            return None
        number = frame - self._outside.frames_skipped
        self._verdicts[number] = self.env.event()
        if number < FEEDBACK_LAG_FRAMES:
            return None
        feedback = self._outside.feedback(number - FEEDBACK_LAG_FRAMES)
        self._verdicts.pop(number - FEEDBACK_LAG_FRAMES).succeed(feedback)
        return feedback

    def _open_frame(self, frame: int, packets: list[Packet], began_s: float, feedback: Feedback | None) -> Plan:
        if self._population:
            self._population.equip(packets)
        plan = self._medium.open_frame(frame - self._outside.frames_skipped, packets, feedback)
        if self._queues or self._conditions.tells_links:
            times_s = np.bincount(plan.senders, minlength=len(packets)) * (plan.burst_s or self._timing.slot_s)
            for packet, air_s in zip(packets, times_s.tolist(), strict=True):
                packet.air_s += air_s
                if self._queues:
                    self._queues.spend(packet.id, air_s)
        truth = plan.truth | waits_column([began_s] * len(packets), packets)
        if self._max_attempts > 1:
            truth["attempt"] = [packet.attempt for packet in packets]
            truth["first_frame"] = [packet.first_frame for packet in packets]
            truth["last_attempt"] = [packet.attempt == self._max_attempts for packet in packets]
        more = {} if plan.bursts is None else {"bursts": {"sender": plan.senders, "slot": plan.slots} | plan.bursts}
        end_s = began_s + self._timing.frame_s_with(plan.slot_count)
        self._tell(frame, packets, truth, end_s, slots=plan.slot_count, **more)
        return plan

    def _plan_frame(self, began_s: float, feedback: Feedback | None, slots_per_turn: int) -> Plan:
        packets, self._joined = list(self._joined.values()), {}
        for packet in packets:
            packet.attempt += 1
            if packet.attempt == 1:
                packet.first_frame = self.frame
                self._first_attempts += 1
        self._queued = self._woken - self._first_attempts
        plan = self._open_frame(self.frame, packets, began_s, feedback)
        first_bursts = np.searchsorted(plan.senders, np.arange(len(packets) + 1))
        # Events are most of the simulator's work, so slots that go out as one block may share theirs. It comes in
        # mid-slot, so rounding can never put it on the wrong side of a closing.
        first_slots = range(0, plan.slot_count, slots_per_turn)
        turns = np.array([self.env.timeout((slot + 0.5) * self._timing.slot_s) for slot in first_slots], object)
        planned, self._planned = self._planned, self.env.event()
        number = self.frame - self._outside.frames_skipped
        planned.succeed((number, first_bursts.tolist(), turns[plan.slots // slots_per_turn].tolist()))
        return plan

    def _emit(self, frame: int, plan: Plan, closed_slots: int) -> None:
        # In order of slot and sender, so that sums round alike wherever blocks are cut.
        bursts = np.array(self._sent, np.int64)
        samples = self._medium.render(bursts[np.argsort(plan.slots[bursts] * len(plan.slots) + bursts)], closed_slots)
        self._sent.clear()
        self._outside.emit(frame - self._outside.frames_skipped, samples, self.env.now, closed_slots == plan.slot_count)
