"""Blind SHO-FA: peeling a frame of coded bursts as its slots arrive."""

import numpy as np
from numpy.typing import NDArray

from ....lanes import aligned_zeros
from ...core.kernel import inlined, kernel, subkernel
from ...core.outcome import EMPTY, RESOLVED, STUCK
from ...core.record import Record
from ...core.worklist import new_worklist, put, take
from ..burst import BurstFormat, pilot_of
from ..vectors import rescale
from .cancellation import (
    Phones,
    Slots,
    burst_power,
    cancel_members,
    measure_power,
    new_frame_memory,
    power_left,
    row_of,
    solve_gains,
)
from .guards import add_guard, estimate_noise, factorise_noise, whitened_power, whitening_gain
from .identification import Effort, Scratch, identify, new_scratch
from .spreads import Spreads, cancel_shapes, new_spreads
from .verification import is_confirmed

# A slot is stuck if this many times the noise is left in it.
_STUCK_POWER = 2.0
# Unless that is under this share of what was cancelled there, which a real radio's distortion explains.
_REMAINS = 0.01
# The filters' own error, as a share of the received power: no noise estimate goes below it.
_DISTORTION = 1e-4
# The noise is at most this many times what the guards show.
_GUARD_DOUBT = 1.1
NEVER_FAILED = 3e38
NO_SLOTS = np.empty(0, np.int64)

FRAME, SYMBOLS, SLOTS, PHONES, BASIS_ROWS, RESCUING, CARRIER_STEPS, ECHOES = range(8)


class State(Record):
    form: BurstFormat
    slots: Slots
    phones: Phones
    scratch: Scratch
    spreads: Spreads
    work: NDArray[np.int32]  # slots due an eager try
    hard_work: NDArray[np.int32]  # slots due a last try, once no eager one is left
    counts: NDArray[np.int64]
    negligible_power: float
    cancels: int
    received: NDArray[np.float32]  # by slot, antenna, I or Q, symbol
    guard: NDArray[np.complex64]  # the current slot's, by antenna and symbol
    guard_sums: NDArray[np.complex128]
    hiding: NDArray[np.bool_]  # by slot: well above the noise, even if not reported as stuck
    slot_states: NDArray[np.uint8]
    snr_db: NDArray[np.float64]  # by phone
    excess: NDArray[np.float64]  # by slot: how many standard errors its power lies above the noise


def new_state(form: BurstFormat, guard_symbols: int, negligible_power: float, antennas: int, cancels: bool) -> State:
    slots, phones = new_frame_memory(form, antennas)
    return State(
        form,
        slots,
        phones,
        new_scratch(form, antennas),
        new_spreads(slots),
        new_worklist(form.slots),
        new_worklist(form.slots),
        np.zeros(8, np.int64),
        float(negligible_power),
        int(cancels),
        aligned_zeros(slots.residual.shape),
        np.zeros((antennas, guard_symbols), np.complex64),
        np.zeros((antennas, antennas), np.complex128),
        np.zeros(form.slots, np.bool_),
        np.zeros(form.slots, np.uint8),
        np.zeros(len(phones.words)),
        np.zeros(form.slots),
    )


def peel_on(state: State, again: NDArray[np.int64] = NO_SLOTS, combined: int = 0) -> None:
    """Go on with a frame whose slots are all in."""
    push(state, np.empty((len(state.guard), 0), np.complex64), again, combined)


@kernel
def push(state: State, symbols: NDArray[np.complex64], again: NDArray[np.int64], combined: int) -> None:
    """Peel as symbols arrive, or these slots again from the start, or on from so many phones that combining found.

    There is one way in, so that the loop is compiled once.
    """
    for _ in range(combined):
        found_in = int(state.phones.found_in[state.counts[PHONES]])
        _admit(state, found_in)
        put(state.work, found_in)
    for slot in again:
        for row in state.slots.basis_row[slot, : state.slots.member_count[slot]]:
            state.spreads.fitted[row] = 0
        _restore(state.received, state.slots, slot)
        put(state.work, slot)
    done = int(np.int64(0))  # not a literal, or Numba compiles its callees twice
    while True:
        if done < symbols.shape[1]:
            done += _receive(state, symbols, done)
        _peel(state)
        if done == symbols.shape[1]:
            break
    if state.counts[SLOTS] == state.form.slots:
        # Nothing more is read, but the phones' SNRs and the slots' states come from a fit.
        for slot in range(0 if state.cancels else state.form.slots):
            cancel_members(state.form, state.slots, state.phones, int(np.int64(slot)))
        _assess(state)


@inlined
def _receive(state: State, symbols: NDArray[np.complex64], first: int) -> int:
    """Fill the current slot, queue it if it is whole, and return how many symbols that took."""
    counts, guard = state.counts, state.guard
    slot_symbols = state.form.symbols + guard.shape[1]
    slot, filled = divmod(counts[SYMBOLS], slot_symbols)
    count = min(symbols.shape[1] - first, slot_symbols - filled)
    for antenna in range(len(symbols)):
        heard = symbols[antenna, first:]
        real, imag = state.received[slot, antenna, 0, filled:], state.received[slot, antenna, 1, filled:]
        for index in range(min(count, real.size)):
            real[index], imag[index] = heard[index].real, heard[index].imag
        for index in range(real.size, count):
            guard[antenna, filled + index - state.form.symbols] = heard[index]
    counts[SYMBOLS] += count
    if filled + count == slot_symbols:
        counts[SLOTS] += 1
        add_guard(guard, state.guard_sums)
        estimate_noise(state.guard_sums, counts[SLOTS] * guard.shape[1], state.scratch.combiner.noise)
        _restore(state.received, state.slots, slot)
        state.scratch.failed_at_power[slot] = NEVER_FAILED
        put(state.work, slot)
    return count


@subkernel
def _restore(received: NDArray[np.float32], slots: Slots, slot: int) -> None:
    """Undo all cancelling in a slot."""
    slots.cancelled_count[slot] = 0
    for antenna in range(received.shape[1]):
        rescale(received[slot, antenna], np.float32(1), slots.residual[slot, antenna])


@inlined
def _peel(state: State) -> None:
    """Last tries cost many times what eager ones do, so they wait until all slots are in and nothing easier is left."""
    form, slots, phones, scratch, counts = state.form, state.slots, state.phones, state.scratch, state.counts
    can_be_thorough = len(state.guard) > 1 or (counts[RESCUING] > 0 and form.degree_table.size > 1)
    slot, last = -1, False
    while True:
        if slot < 0:
            slot = take(state.work)
            last = slot < 0 and counts[SLOTS] == form.slots
            if last:
                slot = take(state.hard_work)
            if slot < 0:
                return
            if not last:
                put(state.hard_work, slot)
        if not state.cancels:
            measure_power(form, slots, slot)
        elif slots.cancelled_count[slot] != slots.member_count[slot] or not last:
            cancel_members(form, slots, phones, slot)
            if counts[RESCUING]:
                cancel_shapes(form, slots, phones, state.spreads, slot)
        phone = int(counts[PHONES])
        effort = Effort(last, last and can_be_thorough, counts[CARRIER_STEPS], counts[ECHOES])
        if not (
            slots.member_count[slot] < slots.members.shape[1]
            and counts[BASIS_ROWS] + form.degree_table.size <= len(slots.basis)
            and identify(form, slots, phones, scratch, counts[FRAME], slot, phone, effort)
        ):
            slot = -1
        elif _took_many_tries(state, effort, phone) and not is_confirmed(
            form, slots, phones, scratch.combiner, scratch.burst, slot, phone, np.bool_(False)
        ):
            scratch.failed_at_power[slot, int(last), pilot_of(form, phones.digest[phone], slot)] = 0
        else:
            _admit(state, slot)


@inlined
def _took_many_tries(state: State, effort: Effort, phone: int) -> bool:
    """Every try is a chance for a false phone. Without a search, a phone that sends once has no more proof to give."""
    replicas = state.phones.slots[phone]
    return effort.carrier_steps > 0 or (effort.thorough and replicas.size > 1 and replicas[1] >= 0)


@inlined
def _admit(state: State, found_in: int) -> None:
    """Enter the phone just identified in all its slots, and have those that have arrived tested again."""
    slots, phones, counts = state.slots, state.phones, state.counts
    phone = counts[PHONES]
    counts[PHONES] += 1
    phones.found_in[phone], phones.found_after[phone] = found_in, counts[SLOTS]
    state.spreads.phone_power[phone] = 0
    for slot in phones.slots[phone]:
        if slot >= 0 and slots.member_count[slot] < slots.members.shape[1]:
            slots.members[slot, slots.member_count[slot]] = phone
            slots.basis_row[slot, slots.member_count[slot]] = counts[BASIS_ROWS]
            slots.member_count[slot] += 1
            counts[BASIS_ROWS] += 1
            if slot != found_in and slot < counts[SLOTS]:
                put(state.work, slot)


@subkernel
def _assess(state: State) -> None:
    """Solve the gains, and say what became of each slot and how strong each phone is.

    The guards give a rough noise level even when every slot is stuck; the slots near that level refine it.
    Several antennas are judged with their noise made white, or a jammer that they suppress would hide everything.
    """
    slots, count, combiner = state.slots, state.form.slots, state.scratch.combiner
    rough = received = quiet_power = 0.0
    for antenna in range(len(state.guard)):
        rough += combiner.noise[antenna, antenna].real / len(state.guard)
    whitens = factorise_noise(combiner.noise, len(state.guard), rough, combiner.factor)
    # The slots that a cut frame lacks hold zeros, which say nothing of the noise.
    quiet_count = heard_count = 0
    for slot in range(count):
        heard_count += power_left(slots.power, slot) > 0
    rough *= count / max(heard_count, 1)
    for slot in range(count):
        solve_gains(slots, slot)
        received += _cancelled_power(slots, slot) / count
        left = _power_left(state, slot, whitens)
        if left > 0 and left <= _STUCK_POWER * rough:
            quiet_power += left
            quiet_count += 1
    noise_power = max(quiet_power / quiet_count if quiet_count else rough, _DISTORTION * received, 1e-30)
    # Weak phones raise the quiet slots, but not the guards.
    floor = max(min(noise_power, _GUARD_DOUBT * rough), _DISTORTION * received, 1e-30)
    for slot in range(count):
        left, explained = _power_left(state, slot, whitens), _REMAINS * _cancelled_power(slots, slot)
        state.excess[slot] = (left / floor - 1) * np.sqrt(state.form.symbols * len(state.guard))
        state.hiding[slot] = left > _STUCK_POWER * noise_power
        stuck = state.hiding[slot] and left >= max(explained, state.negligible_power)
        state.slot_states[slot] = STUCK if stuck else RESOLVED if slots.member_count[slot] else EMPTY
    for phone in range(state.counts[PHONES]):
        row = row_of(slots, state.phones.found_in[phone], phone)
        power = burst_power(slots.gains, row)
        if whitens:
            power = whitened_power(slots.gains[row], combiner.factor, combiner.whitened)
        state.snr_db[phone] = 10 * np.log10(max(power / noise_power, 1e-9))


@subkernel
def _power_left(state: State, slot: int, whitens: bool) -> float:
    slots, combiner = state.slots, state.scratch.combiner
    gain = whitening_gain(slots.residual[slot], combiner.factor, combiner.rows) if whitens else 1.0
    return gain * power_left(slots.power, slot)


@subkernel
def _cancelled_power(slots: Slots, slot: int) -> float:
    power = 0.0
    for row in slots.basis_row[slot, : slots.cancelled_count[slot]]:
        power += burst_power(slots.gains, row)
    return power
