"""Taking decoded bursts out of a frame's slots.

Each slot keeps an orthonormal basis of the bursts cancelled in it (Gram-Schmidt), which all antennas share.
Projecting a new basis vector out of an antenna's residual fits that burst's gain there and refits all earlier ones by
least squares.
"""

import numpy as np
from numpy.typing import NDArray

from ....lanes import aligned_zeros
from ...core.kernel import kernel, subkernel
from ...core.record import Record
from ..burst import BurstFormat, modulate, pilot_of
from ..message import word_count
from ..vectors import energy, inner, rescale, rotate, squared, subtract

_MAX_BASIS_SYMBOLS = 1 << 25


class Slots(Record):
    residual: NDArray[np.float32]  # by slot, antenna, I or Q, symbol
    power: NDArray[np.float32]  # by slot and antenna: of the residual, per symbol
    members: NDArray[np.int32]  # by slot: the phones known to be in it
    member_count: NDArray[np.int32]
    cancelled_count: NDArray[np.int32]
    basis_row: NDArray[np.int32]  # by slot and member
    basis: NDArray[np.float32]  # rows are handed out in order, which keeps them in the processor's cache
    overlap: NDArray[np.complex64]  # by basis row: the burst along its slot's basis vectors
    projection: NDArray[np.complex64]  # by basis row and antenna: the received slot along that vector
    gains: NDArray[np.complex64]  # by basis row and antenna, as of the last `solve_gains`


class Phones(Record):
    """The phones found in a frame, in the order of finding."""

    words: NDArray[np.uint64]
    digest: NDArray[np.uint64]
    chips: NDArray[np.int8]
    slots: NDArray[np.int64]  # padded with -1
    found_in: NDArray[np.int64]
    found_after: NDArray[np.int64]  # slots received by then
    turn_rad: NDArray[np.float64]  # of its carrier, per symbol


def new_frame_memory(form: BurstFormat, antennas: int) -> tuple[Slots, Phones]:
    """Room for a frame. What it caps, bursts in a slot and in all, also bounds the work under overload."""
    per_slot = min(max(form.symbols // 4, 8), 128) * min(antennas, 3)
    rows = min(form.slots * per_slot, _MAX_BASIS_SYMBOLS // form.symbols)
    slots = Slots(
        aligned_zeros((form.slots, antennas, 2, form.symbols)),
        np.zeros((form.slots, antennas), np.float32),
        np.zeros((form.slots, per_slot), np.int32),
        np.zeros(form.slots, np.int32),
        np.zeros(form.slots, np.int32),
        np.zeros((form.slots, per_slot), np.int32),
        aligned_zeros((rows, 2, form.symbols)),
        np.zeros((rows, per_slot), np.complex64),
        np.zeros((rows, antennas), np.complex64),
        np.zeros((rows, antennas), np.complex64),
    )
    phones = Phones(
        np.zeros((rows, word_count(form.payload_bits)), np.uint64),
        np.zeros(rows, np.uint64),
        np.zeros((rows, *form.scrambler.shape[1:]), np.int8),
        np.zeros((rows, len(form.degree_table)), np.int64),
        np.zeros(rows, np.int64),
        np.zeros(rows, np.int64),
        np.zeros(rows),
    )
    return slots, phones


@subkernel
def rebuild(form: BurstFormat, phones: Phones, phone: int, slot: int, burst: NDArray[np.float32]) -> None:
    """A phone's burst at unit gain, on its own carrier as far as that is known."""
    modulate(form, phones.chips[phone], pilot_of(form, phones.digest[phone], slot), burst)
    if phones.turn_rad[phone]:
        rotate(burst, phones.turn_rad[phone], (form.pilots - 1) / 2)


@subkernel
def cancel_members(form: BurstFormat, slots: Slots, phones: Phones, slot: int) -> None:
    """Take out of a slot the phones that were found since it was last here."""
    residual = slots.residual[slot]
    for member in range(slots.cancelled_count[slot], slots.member_count[slot]):
        row = slots.basis_row[slot, member]
        vector = slots.basis[row]
        rebuild(form, phones, slots.members[slot, member], slot, vector)
        # Bursts are nearly orthogonal, so all overlaps can be taken first, and none waits for the one before.
        for earlier in range(member):
            slots.overlap[row, earlier] = inner(slots.basis[slots.basis_row[slot, earlier]], vector)
        for earlier in range(member):
            subtract(vector, slots.overlap[row, earlier], slots.basis[slots.basis_row[slot, earlier]])
        length = np.sqrt(max(energy(vector), np.float32(1e-3)))
        rescale(vector, np.float32(1) / length, vector)
        slots.overlap[row, member] = length
        for antenna in range(len(residual)):
            slots.projection[row, antenna] = inner(vector, residual[antenna])
            subtract(residual[antenna], slots.projection[row, antenna], vector)
    slots.cancelled_count[slot] = slots.member_count[slot]
    measure_power(form, slots, slot)


@subkernel
def measure_power(form: BurstFormat, slots: Slots, slot: int) -> None:
    """Of what is left in a slot. Each fitted gain takes one symbol's worth of noise with it."""
    residual = slots.residual[slot]
    for antenna in range(len(residual)):
        slots.power[slot, antenna] = energy(residual[antenna]) / max(form.symbols - slots.member_count[slot], 1)


@subkernel
def solve_gains(slots: Slots, slot: int) -> None:
    """The least-squares gains of a slot's cancelled bursts, by back substitution."""
    rows, gains = slots.basis_row[slot], slots.gains
    for antenna in range(gains.shape[1]):
        for member in range(slots.cancelled_count[slot] - 1, -1, -1):
            rest = slots.projection[rows[member], antenna]
            for later in range(member + 1, slots.cancelled_count[slot]):
                rest -= slots.overlap[rows[later], member] * gains[rows[later], antenna]
            gains[rows[member], antenna] = rest * (np.float32(1) / slots.overlap[rows[member], member].real)


@kernel
def row_of(slots: Slots, slot: int, phone: int) -> int:
    """The basis row of a phone's burst, or -1 if it is not cancelled in this slot."""
    for member in range(slots.cancelled_count[slot] if slot >= 0 else 0):
        if slots.members[slot, member] == phone:
            return slots.basis_row[slot, member]
    return -1


@subkernel
def burst_power(gains: NDArray[np.complex64], row: int) -> float:
    """At the mean antenna."""
    total = 0.0
    for antenna in range(gains.shape[1]):
        total += squared(gains[row, antenna])
    return total / gains.shape[1]


@subkernel
def power_left(power: NDArray[np.float32], slot: int) -> float:
    """At the mean antenna."""
    total = 0.0
    for antenna in range(power.shape[1]):
        total += power[slot, antenna]
    return total / power.shape[1]
