"""Blind SHO-FA: peeling a frame of coded bursts as its slots arrive."""

import numpy as np
from numpy.typing import NDArray

from ...lanes import aligned_zeros
from ..core.kernel import inlined, kernel, subkernel
from ..core.outcome import EMPTY, RESOLVED, STUCK, Columns, FrameDecoder, Outcome
from ..core.record import Record
from ..core.worklist import new_worklist, put, take
from .antennas import listen_at
from .burst import BurstFormat, modulate, pilot_of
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
from .guards import add_guard, estimate_noise
from .identification import Effort, Scratch, identify, new_scratch
from .message import columns_of
from .rescue import plan_rescue
from .spreads import Spreads, cancel_shapes, echo_lags, learn_spreads, new_spreads
from .vectors import rescale
from .verification import is_confirmed

_RESCUE_ROUNDS = 8
# A round that finds no phone is the last, unless it leaves under this share of the stuck slots' power.
_WORTH_A_ROUND = 0.7
# A slot is stuck if this many times the noise is left in it.
_STUCK_POWER = 2.0
# Unless that is under this share of what was cancelled there, which a real radio's distortion explains.
_REMAINS = 0.01
# The filters' own error, as a share of the received power: no noise estimate goes below it.
_DISTORTION = 1e-4
_NEVER_FAILED = 3e38
# An echo with this share of a burst's power is worth listening to, and not only cancelling.
_AUDIBLE_ECHO = 0.03

_FRAME, _SYMBOLS, _SLOTS, _PHONES, _BASIS_ROWS, _RESCUING, _CARRIER_STEPS, _ECHOES = range(8)
_NO_SLOTS = np.empty(0, np.int64)


class _State(Record):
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


class CodedDecoder(FrameDecoder):
    """Takes a frame's symbols in pieces of any size; the result does not depend on where they are cut."""

    def __init__(
        self,
        form: BurstFormat,
        guard_symbols: int,
        closing_ms: NDArray[np.float64],
        negligible_power: float,
        antennas: int = 1,
        cancels: bool = True,
    ) -> None:
        """A slot with under `negligible_power` left in it is never reported as stuck, however low the noise.

        Unless it `cancels`, every phone must be read from a slot as that was received.
        """
        self._closing_ms = closing_ms
        slots, phones = new_frame_memory(form, antennas)
        self._state = _State(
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
        )
        # Load this kernel now, and not when a live source's first slot is stuck.
        learn_spreads(form, slots, phones, self._state.spreads, _NO_SLOTS)

    def start(self, frame: int) -> None:
        state = self._state
        if state.counts[_RESCUING]:
            state.spreads.fitted[: state.counts[_BASIS_ROWS]] = 0
        state.spreads.variance[:] = 0
        state.counts[:] = 0
        state.counts[_FRAME] = frame
        state.slots.member_count[:] = 0
        state.guard_sums[:] = 0
        state.hard_work[:] = new_worklist(state.form.slots)  # the last frame may not have been finished

    def push(self, symbols: NDArray[np.complex64]) -> None:
        """Several antennas have a row each."""
        state, rows = self._state, np.atleast_2d(symbols)
        antennas, guard_symbols = state.guard.shape
        room = state.form.slots * (state.form.symbols + guard_symbols) - state.counts[_SYMBOLS]
        if rows.shape[:-1] != (antennas,) or rows.shape[1] > room:
            raise ValueError(f"the frame has room for {room} more symbols on {antennas} antennas, got {symbols.shape}")
        if rows.size:
            _push(state, np.require(rows, np.complex64, ["C", "W"]), _NO_SLOTS)
            if rows.shape[1] == room and state.cancels:
                self._rescue()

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
        """The first phone's data symbols, with the other phones cancelled and its gains undone."""
        if not self._state.counts[_PHONES]:
            return None
        form, slots, phones, scratch = self._state.form, self._state.slots, self._state.phones, self._state.scratch
        phone, slot = 0, phones.found_in[0]
        modulate(form, phones.chips[phone], pilot_of(form, phones.digest[phone], slot), scratch.burst)
        gains = slots.gains[row_of(slots, slot, phone)]
        sent, left = (rows[..., 0, :] + 1j * rows[..., 1, :] for rows in (scratch.burst, slots.residual[slot]))
        # What is far louder than the median direction, as a jammer is, counts for little.
        powers, directions = np.linalg.eigh(left @ left.conj().T)
        usual = 4 * powers[(len(powers) - 1) // 2] + 1e-6 * powers[-1] + 1e-20
        weights = gains.conj() @ directions * (usual / np.maximum(powers, usual)) @ directions.conj().T
        return (sent + weights @ left / (weights @ gains or 1))[form.pilots :].astype(np.complex64)

    def _rescue(self) -> None:
        """Further rounds, while slots stay stuck and each round finds more phones or clears those slots up."""
        state, counts = self._state, self._state.counts
        for _ in range(_RESCUE_ROUNDS):
            found, steps_before = int(counts[_PHONES]), int(counts[_CARRIER_STEPS])
            stuck = state.hiding.copy()
            if not stuck.any():
                return
            again, steps = plan_rescue(state.form, state.slots, state.phones, state.spreads, found, stuck, steps_before)
            if not again.size:
                return
            echoes = listen_at(state.scratch.combiner, echo_lags(state.spreads, _AUDIBLE_ECHO))
            if steps > steps_before or echoes > counts[_ECHOES]:
                state.scratch.failed_at_power[:] = _NEVER_FAILED
            counts[_RESCUING], counts[_CARRIER_STEPS], counts[_ECHOES] = True, steps, echoes
            left = state.slots.power[stuck].sum()
            _push(state, np.empty((len(state.guard), 0), np.complex64), again)
            if counts[_PHONES] == found and state.slots.power[stuck].sum() > _WORTH_A_ROUND * left:
                return


@kernel
def _push(state: _State, symbols: NDArray[np.complex64], again: NDArray[np.int64]) -> None:
    """Peel as symbols arrive, or these slots again from the start. One way in, so that the loop is compiled once."""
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
    if state.counts[_SLOTS] == state.form.slots:
        # Nothing more is read, but the phones' SNRs and the slots' states come from a fit.
        for slot in range(0 if state.cancels else state.form.slots):
            cancel_members(state.form, state.slots, state.phones, np.int64(slot))
        _assess(state)


@inlined
def _receive(state: _State, symbols: NDArray[np.complex64], first: int) -> int:
    """Fill the current slot, queue it if it is whole, and return how many symbols that took."""
    counts, guard = state.counts, state.guard
    slot_symbols = state.form.symbols + guard.shape[1]
    slot, filled = divmod(counts[_SYMBOLS], slot_symbols)
    count = min(symbols.shape[1] - first, slot_symbols - filled)
    for antenna in range(len(symbols)):
        heard = symbols[antenna, first:]
        real, imag = state.received[slot, antenna, 0, filled:], state.received[slot, antenna, 1, filled:]
        for index in range(min(count, real.size)):
            real[index], imag[index] = heard[index].real, heard[index].imag
        for index in range(real.size, count):
            guard[antenna, filled + index - state.form.symbols] = heard[index]
    counts[_SYMBOLS] += count
    if filled + count == slot_symbols:
        counts[_SLOTS] += 1
        add_guard(guard, state.guard_sums)
        estimate_noise(state.guard_sums, counts[_SLOTS] * guard.shape[1], state.scratch.combiner.noise)
        _restore(state.received, state.slots, slot)
        state.scratch.failed_at_power[slot] = _NEVER_FAILED
        put(state.work, slot)
    return count


@subkernel
def _restore(received: NDArray[np.float32], slots: Slots, slot: int) -> None:
    """Undo all cancelling in a slot."""
    slots.cancelled_count[slot] = 0
    for antenna in range(received.shape[1]):
        rescale(received[slot, antenna], np.float32(1), slots.residual[slot, antenna])


@inlined
def _peel(state: _State) -> None:
    """Last tries cost many times what eager ones do, so they wait until all slots are in and nothing easier is left."""
    form, slots, phones, scratch, counts = state.form, state.slots, state.phones, state.scratch, state.counts
    can_be_thorough = len(state.guard) > 1 or (counts[_RESCUING] > 0 and form.degree_table.size > 1)
    slot, last = -1, False
    while True:
        if slot < 0:
            slot = take(state.work)
            last = slot < 0 and counts[_SLOTS] == form.slots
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
            if counts[_RESCUING]:
                cancel_shapes(form, slots, phones, state.spreads, slot)
        phone = int(counts[_PHONES])
        effort = Effort(last, last and can_be_thorough, counts[_CARRIER_STEPS], counts[_ECHOES])
        if not (
            slots.member_count[slot] < slots.members.shape[1]
            and counts[_BASIS_ROWS] + form.degree_table.size <= len(slots.basis)
            and identify(form, slots, phones, scratch, counts[_FRAME], slot, phone, effort)
        ):
            slot = -1
        elif _took_many_tries(state, effort, phone) and not is_confirmed(
            form, slots, phones, scratch.combiner, scratch.burst, scratch.bits.size, slot, phone
        ):
            scratch.failed_at_power[slot, int(last), pilot_of(form, phones.digest[phone], slot)] = 0
        else:
            _admit(state, slot)


@inlined
def _took_many_tries(state: _State, effort: Effort, phone: int) -> bool:
    """Every try is a chance for a false phone. Without a search, a phone that sends once has no more proof to give."""
    replicas = state.phones.slots[phone]
    return effort.carrier_steps > 0 or (effort.thorough and replicas.size > 1 and replicas[1] >= 0)


@inlined
def _admit(state: _State, found_in: int) -> None:
    """Enter the phone just identified in all its slots, and have those that have arrived tested again."""
    slots, phones, counts = state.slots, state.phones, state.counts
    phone = counts[_PHONES]
    counts[_PHONES] += 1
    phones.found_in[phone], phones.found_after[phone] = found_in, counts[_SLOTS]
    state.spreads.phone_power[phone] = 0
    for slot in phones.slots[phone]:
        if slot >= 0 and slots.member_count[slot] < slots.members.shape[1]:
            slots.members[slot, slots.member_count[slot]] = phone
            slots.basis_row[slot, slots.member_count[slot]] = counts[_BASIS_ROWS]
            slots.member_count[slot] += 1
            counts[_BASIS_ROWS] += 1
            if slot != found_in and slot < counts[_SLOTS]:
                put(state.work, slot)


@subkernel
def _assess(state: _State) -> None:
    """Solve the gains, and say what became of each slot and how strong each phone is.

    The guards give a rough noise level even when every slot is stuck; the slots near that level refine it.
    """
    slots, count, noise = state.slots, state.form.slots, state.scratch.combiner.noise
    rough = received = quiet_power = 0.0
    for antenna in range(len(state.guard)):
        rough += noise[antenna, antenna].real / len(state.guard)
    quiet_count = 0
    for slot in range(count):
        solve_gains(slots, slot)
        received += _cancelled_power(slots, slot) / count
        if power_left(slots.power, slot) <= _STUCK_POWER * rough:
            quiet_power += power_left(slots.power, slot)
            quiet_count += 1
    noise_power = max(quiet_power / quiet_count if quiet_count else rough, _DISTORTION * received, 1e-30)
    for slot in range(count):
        left, explained = power_left(slots.power, slot), _REMAINS * _cancelled_power(slots, slot)
        state.hiding[slot] = left > _STUCK_POWER * noise_power
        stuck = state.hiding[slot] and left >= max(explained, state.negligible_power)
        state.slot_states[slot] = STUCK if stuck else RESOLVED if slots.member_count[slot] else EMPTY
    for phone in range(state.counts[_PHONES]):
        power = burst_power(slots.gains, row_of(slots, state.phones.found_in[phone], phone))
        state.snr_db[phone] = 10 * np.log10(max(power / noise_power, 1e-9))


@subkernel
def _cancelled_power(slots: Slots, slot: int) -> float:
    power = 0.0
    for row in slots.basis_row[slot, : slots.cancelled_count[slot]]:
        power += burst_power(slots.gains, row)
    return power
