"""Blind SHO-FA: peeling a frame of coded bursts as its slots arrive."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.kernel import inlined, kernel, subkernel
from ..core.outcome import EMPTY, RESOLVED, STUCK, Columns, FrameDecoder, Outcome
from ..core.worklist import is_waiting, new_worklist, put, take
from .burst import BurstFormat, modulate, pilot_of
from .cancellation import (
    Phones,
    Slots,
    cancel_members,
    gain_of,
    new_frame_memory,
    refine_offsets,
    restore,
    solve_gains,
)
from .identification import Scratch, identify, new_scratch
from .message import columns_of

_RESCUE_ROUNDS = 4
# A slot is stuck if this many times the noise is left in it.
_STUCK_POWER = 2.0
# Unless that is under this share of what was cancelled there, which a real radio's distortion explains.
_REMAINS = 0.01
# The filters' own error, as a share of the received power: no noise estimate goes below it.
_DISTORTION = 1e-4
_NEVER_FAILED = 3e38

_FRAME, _SYMBOLS, _SLOTS, _PHONES, _BASIS_ROWS, _LAST_ROUNDS, _PHONES_BEFORE = range(7)


class _State(NamedTuple):
    form: BurstFormat
    slots: Slots
    phones: Phones
    scratch: Scratch
    work: NDArray[np.int32]
    counts: NDArray[np.int64]
    guard_symbols: int
    negligible_power: float
    guard_power: NDArray[np.float32]  # by slot
    slot_states: NDArray[np.uint8]
    snr_db: NDArray[np.float64]  # by phone


class CodedDecoder(FrameDecoder):
    """Takes a frame's symbols in pieces of any size; the result does not depend on where they are cut."""

    def __init__(
        self, form: BurstFormat, guard_symbols: int, closing_ms: NDArray[np.float64], negligible_power: float
    ) -> None:
        """A slot with under `negligible_power` left in it is never reported as stuck, however low the noise."""
        self._closing_ms = closing_ms
        slots, phones = new_frame_memory(form)
        self._state = _State(
            form,
            slots,
            phones,
            new_scratch(form),
            new_worklist(form.slots),
            np.zeros(7, np.int64),
            guard_symbols,
            float(negligible_power),
            np.zeros(form.slots, np.float32),
            np.zeros(form.slots, np.uint8),
            np.zeros(len(phones.words)),
        )

    def start(self, frame: int) -> None:
        state = self._state
        state.counts[:] = 0
        state.counts[_FRAME] = frame
        state.slots.member_count[:] = 0
        state.guard_power[:] = 0

    def push(self, symbols: NDArray[np.complex64]) -> None:
        state = self._state
        room = state.form.slots * (state.form.symbols + state.guard_symbols) - state.counts[_SYMBOLS]
        if len(symbols) > room:
            raise ValueError(f"the frame has room for {room} more symbols, got {len(symbols)}")
        if len(symbols):
            _push(state, np.require(symbols, np.complex64, ["C", "W"]))

    def found(self, first: int) -> Columns:
        state = self._state
        return columns_of(state.phones.words[first : state.counts[_PHONES]], state.form.payload_bits)

    def finish(self) -> Outcome:
        state = self._state
        if state.counts[_SLOTS] != state.form.slots:
            raise ValueError(f"the frame has {state.form.slots} slots, got {state.counts[_SLOTS]}")
        phones, found = state.phones, slice(state.counts[_PHONES])
        more = {
            "slot": phones.found_in[found].copy(),
            "decoded_ms": self._closing_ms[phones.found_after[found] - 1],
            "snr_db": np.round(state.snr_db[found], 1),
        }
        return Outcome({**self.found(0), **more}, state.slot_states.copy(), phones.slots[found].copy())

    def constellation(self) -> NDArray[np.complex64] | None:
        """The first phone's data symbols, with the other phones cancelled and its gain undone."""
        if not self._state.counts[_PHONES]:
            return None
        form, slots, phones = self._state[:3]
        phone, slot = 0, phones.found_in[0]
        modulate(form, phones.chips[phone], pilot_of(form, phones.digest[phone], slot), slots.burst)
        gain = gain_of(slots, slot, phone) or 1
        sent, left = (rows[0] + 1j * rows[1] for rows in (slots.burst, slots.residual[slot]))
        return (sent + left / gain)[form.pilots :].astype(np.complex64)


@kernel
def _push(state: _State, symbols: NDArray[np.complex64]) -> None:
    """The only way in, so that the peeling loop is compiled once and a frame's end costs no second call."""
    while True:
        if symbols.size:
            symbols = symbols[_receive(state, symbols) :]
        elif state.counts[_SLOTS] < state.form.slots or not _start_last_round(state):
            break
        _peel(state)


@subkernel
def _receive(state: _State, symbols: NDArray[np.complex64]) -> int:
    """Fill the current slot, queue it if it is whole, and return how many symbols that took."""
    slots, counts = state.slots, state.counts
    slot_symbols = state.form.symbols + state.guard_symbols
    slot, filled = divmod(counts[_SYMBOLS], slot_symbols)
    count = min(symbols.size, slot_symbols - filled)
    real, imag = slots.received[slot, 0, filled:], slots.received[slot, 1, filled:]
    for index in range(min(count, real.size)):
        real[index], imag[index] = symbols[index].real, symbols[index].imag
    for index in range(real.size, count):
        state.guard_power[slot] += (symbols[index].real ** 2 + symbols[index].imag ** 2) / state.guard_symbols
    counts[_SYMBOLS] += count
    if filled + count == slot_symbols:
        counts[_SLOTS] += 1
        restore(slots, slot)
        state.scratch.failed_at_power[slot, :] = _NEVER_FAILED
        put(state.work, slot)
    return count


@inlined
def _peel(state: _State) -> None:
    form, slots, phones, counts = state.form, state.slots, state.phones, state.counts
    while True:
        slot = take(state.work)
        if slot < 0:
            break
        cancel_members(form, slots, phones, slot)
        while (
            slots.member_count[slot] < slots.members.shape[1]
            and counts[_BASIS_ROWS] + form.degree_table.size <= len(slots.basis)
            and identify(
                form, slots, phones, state.scratch, counts[_FRAME], slot, counts[_PHONES], counts[_LAST_ROUNDS] > 0
            )
        ):
            _admit(state, slot)
            cancel_members(form, slots, phones, slot)


@subkernel
def _admit(state: _State, found_in: int) -> None:
    """Enter the phone just identified in all its slots, and have those that have arrived tested again."""
    slots, phones, counts = state.slots, state.phones, state.counts
    phone = counts[_PHONES]
    counts[_PHONES] += 1
    phones.found_in[phone], phones.found_after[phone] = found_in, counts[_SLOTS]
    phones.offsets[phone, :] = 0
    for slot in phones.slots[phone]:
        if slot >= 0 and slots.member_count[slot] < slots.members.shape[1]:
            slots.members[slot, slots.member_count[slot]] = phone
            slots.basis_row[slot, slots.member_count[slot]] = counts[_BASIS_ROWS]
            slots.member_count[slot] += 1
            counts[_BASIS_ROWS] += 1
            if slot != found_in and slot < counts[_SLOTS]:
                put(state.work, slot)


@subkernel
def _start_last_round(state: _State) -> bool:
    """With all slots in, queue those worth a last effort. False, with the frame's figures written, when none are."""
    form, slots, phones, counts = state.form, state.slots, state.phones, state.counts
    rounds, found_before = counts[_LAST_ROUNDS], counts[_PHONES_BEFORE]
    counts[_LAST_ROUNDS], counts[_PHONES_BEFORE] = rounds + 1, counts[_PHONES]
    if rounds == 0:
        state.scratch.failed_at_power[:] = _NEVER_FAILED
        for slot in range(form.slots):
            put(state.work, slot)
        return True
    noise_power = _assess(state, state.slot_states)
    promising = rounds == 1 or counts[_PHONES] > found_before
    if promising and rounds <= _RESCUE_ROUNDS and _refit_stuck(state, state.slot_states):
        return True
    for slot in range(form.slots):
        if slots.power[slot] < max(_REMAINS * _cancelled_power(slots, slot), state.negligible_power):
            state.slot_states[slot] = RESOLVED if slots.member_count[slot] else EMPTY
    for phone in range(counts[_PHONES]):
        gain = gain_of(slots, phones.found_in[phone], phone)
        state.snr_db[phone] = 10 * np.log10(max((gain.real**2 + gain.imag**2) / noise_power, 1e-9))
    return False


@inlined
def _refit_stuck(state: _State, slot_states: NDArray[np.uint8]) -> bool:
    """Learn the offsets of the phones in stuck slots, whose remains may be what hides the others."""
    form, slots, phones = state.form, state.slots, state.phones
    refined = False
    for phone in range(state.counts[_PHONES]):
        in_the_way = False
        for slot in phones.slots[phone]:
            in_the_way |= slot >= 0 and slot_states[slot] == STUCK
        if in_the_way:
            refined = True
            refine_offsets(form, slots, phones, phone)
            for slot in phones.slots[phone]:
                if slot >= 0:
                    put(state.work, slot)
    for slot in range(form.slots):
        if is_waiting(state.work, slot):
            restore(slots, slot)
    return refined


@subkernel
def _assess(state: _State, slot_states: NDArray[np.uint8]) -> float:
    """Solve the gains, say what became of each slot, and return the noise power.

    The guards give a rough noise level even when every slot is stuck; the slots near that level refine it.
    """
    slots = state.slots
    rough = received = 0.0
    for slot in range(state.form.slots):
        solve_gains(slots, slot)
        rough += state.guard_power[slot] / state.form.slots
        received += _cancelled_power(slots, slot) / state.form.slots
    quiet_power, quiet_count = 0.0, 0
    for power in slots.power:
        if power <= _STUCK_POWER * rough:
            quiet_power += power
            quiet_count += 1
    noise_power = max(quiet_power / quiet_count if quiet_count else rough, _DISTORTION * received, 1e-30)
    for slot in range(state.form.slots):
        resolved = RESOLVED if slots.member_count[slot] else EMPTY
        slot_states[slot] = STUCK if slots.power[slot] > _STUCK_POWER * noise_power else resolved
    return noise_power


@subkernel
def _cancelled_power(slots: Slots, slot: int) -> float:
    power = 0.0
    for gain in slots.gains[slot, : slots.cancelled_count[slot]]:
        power += gain.real**2 + gain.imag**2
    return power
