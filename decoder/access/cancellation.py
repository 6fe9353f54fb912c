"""Taking decoded bursts out of a frame's slots.

Each slot keeps an orthonormal basis of the bursts cancelled in it (Gram-Schmidt). Projecting a new
basis vector out of the residual fits that burst's gain and refits all earlier ones by least squares.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.kernel import kernel, subkernel
from .burst import BurstFormat, modulate, pilot_of
from .message import word_count

_MAX_BASIS_SYMBOLS = 1 << 25

# The raised cosine (roll-off 0.35) near a phone's timing error t, at 1, 2 and 3 symbols, is about
# -+SLOPE t + CURVE t^2, and 1 + CENTRE t^2 at 0.
_SLOPE = (0.886, -0.303, 0.096)
_CURVE = (1.093, -0.310, 0.130)
_CENTRE = -1.749
# What the offset estimates are shrunk towards: errors spread evenly over 0.15 symbol and 100 Hz at 256 kBd.
_TIMING_VARIANCE_SYMBOLS2 = 0.15**2 / 3
_TURN_VARIANCE_RAD2 = (2 * math.pi * 100 / 256e3) ** 2 / 3


class Slots(NamedTuple):
    received: NDArray[np.float32]  # by slot, I or Q, symbol
    residual: NDArray[np.float32]
    power: NDArray[np.float32]  # of the residual, per symbol
    members: NDArray[np.int32]  # by slot: the phones known to be in it
    member_count: NDArray[np.int32]
    cancelled_count: NDArray[np.int32]
    basis_row: NDArray[np.int32]  # by slot and member
    basis: NDArray[np.float32]  # rows are handed out in order, which keeps them in the processor's cache
    overlap: NDArray[np.complex64]  # by basis row: the burst along its slot's basis vectors
    projection: NDArray[np.complex64]  # by basis row: the received slot along that vector
    gains: NDArray[np.complex64]  # by slot and member, as of the last `solve_gains`
    burst: NDArray[np.float32]  # room for one


class Phones(NamedTuple):
    """The phones found in a frame, in the order of finding."""

    words: NDArray[np.uint64]
    digest: NDArray[np.uint64]
    chips: NDArray[np.int8]
    slots: NDArray[np.int64]  # padded with -1
    found_in: NDArray[np.int64]
    found_after: NDArray[np.int64]  # slots received by then
    offsets: NDArray[np.float32]  # symbols late, and radians turned per symbol


def new_frame_memory(form: BurstFormat) -> tuple[Slots, Phones]:
    """Room for a frame. What it caps, bursts in a slot and in all, also bounds the work under overload."""
    per_slot = min(max(form.symbols // 4, 8), 128)
    rows = min(form.slots * per_slot, _MAX_BASIS_SYMBOLS // form.symbols)
    slots = Slots(
        np.zeros((form.slots, 2, form.symbols), np.float32),
        np.zeros((form.slots, 2, form.symbols), np.float32),
        np.zeros(form.slots, np.float32),
        np.zeros((form.slots, per_slot), np.int32),
        np.zeros(form.slots, np.int32),
        np.zeros(form.slots, np.int32),
        np.zeros((form.slots, per_slot), np.int32),
        np.zeros((rows, 2, form.symbols), np.float32),
        np.zeros((rows, per_slot), np.complex64),
        np.zeros(rows, np.complex64),
        np.zeros((form.slots, per_slot), np.complex64),
        np.zeros((2, form.symbols), np.float32),
    )
    phones = Phones(
        np.zeros((rows, word_count(form.payload_bits)), np.uint64),
        np.zeros(rows, np.uint64),
        np.zeros((rows, *form.scrambler.shape[1:]), np.int8),
        np.zeros((rows, len(form.degree_table)), np.int64),
        np.zeros(rows, np.int64),
        np.zeros(rows, np.int64),
        np.zeros((rows, 2), np.float32),
    )
    return slots, phones


@subkernel
def inner(first: NDArray[np.float32], second: NDArray[np.float32]) -> np.complex64:
    """The sum of conj(first) * second over the length of `first`."""
    real = imag = np.float32(0)
    for symbol in range(first.shape[1]):
        real += first[0, symbol] * second[0, symbol] + first[1, symbol] * second[1, symbol]
        imag += first[0, symbol] * second[1, symbol] - first[1, symbol] * second[0, symbol]
    return np.complex64(complex(real, imag))


@subkernel
def energy(burst: NDArray[np.float32]) -> np.float32:
    total = np.float32(0)
    for symbol in range(burst.shape[1]):
        total += burst[0, symbol] * burst[0, symbol] + burst[1, symbol] * burst[1, symbol]
    return total


@subkernel
def cancel_members(form: BurstFormat, slots: Slots, phones: Phones, slot: int) -> None:
    """Take out of a slot the phones that were found since it was last here."""
    residual = slots.residual[slot]
    for member in range(slots.cancelled_count[slot], slots.member_count[slot]):
        row = slots.basis_row[slot, member]
        vector = slots.basis[row]
        _rebuild(form, phones, slots.members[slot, member], slot, slots.burst, vector)
        for earlier in range(member):
            other = slots.basis[slots.basis_row[slot, earlier]]
            slots.overlap[row, earlier] = inner(other, vector)
            _subtract(vector, slots.overlap[row, earlier], other)
        length = np.sqrt(max(energy(vector), np.float32(1e-3)))
        for part in range(2):
            for symbol in range(form.symbols):
                vector[part, symbol] *= np.float32(1) / length
        slots.overlap[row, member] = length
        slots.projection[row] = inner(vector, residual)
        _subtract(residual, slots.projection[row], vector)
    slots.cancelled_count[slot] = slots.member_count[slot]
    # Each fitted gain took one symbol's worth of noise with it.
    slots.power[slot] = energy(residual) / max(form.symbols - slots.member_count[slot], 1)


@subkernel
def restore(slots: Slots, slot: int) -> None:
    """Undo all cancelling in a slot."""
    slots.cancelled_count[slot] = 0
    for part in range(2):
        for symbol in range(slots.received.shape[2]):
            slots.residual[slot, part, symbol] = slots.received[slot, part, symbol]


@subkernel
def solve_gains(slots: Slots, slot: int) -> None:
    """The least-squares gains of a slot's cancelled bursts, by back substitution."""
    rows, gains = slots.basis_row[slot], slots.gains[slot]
    for member in range(slots.cancelled_count[slot] - 1, -1, -1):
        rest = slots.projection[rows[member]]
        for later in range(member + 1, slots.cancelled_count[slot]):
            rest -= slots.overlap[rows[later], member] * gains[later]
        gains[member] = rest * (np.float32(1) / slots.overlap[rows[member], member].real)


@kernel
def gain_of(slots: Slots, slot: int, phone: int) -> np.complex64:
    for member in range(slots.cancelled_count[slot]):
        if slots.members[slot, member] == phone:
            return slots.gains[slot, member]
    return np.complex64(0)


@subkernel
def refine_offsets(form: BurstFormat, slots: Slots, phones: Phones, phone: int) -> None:
    """One Gauss-Newton step on a phone's timing and frequency error.

    Fitted burst by burst these two would mostly soak up other phones, so the replicas share them,
    each weighted by how clean its slot is, and they are shrunk towards zero.
    """
    burst, offsets = slots.burst, phones.offsets[phone]
    timing_weight, turn_weight = 1 / _TIMING_VARIANCE_SYMBOLS2, 1 / _TURN_VARIANCE_RAD2
    timing_pull, turn_pull = -offsets[0] * timing_weight, -offsets[1] * turn_weight
    for slot in phones.slots[phone]:
        if slot < 0 or slots.power[slot] <= 0:
            continue
        modulate(form, phones.chips[phone], pilot_of(form, phones.digest[phone], slot), burst)
        along_timing = along_turn = 0j
        for symbol in range(form.symbols):
            left = complex(slots.residual[slot, 0, symbol], slots.residual[slot, 1, symbol])
            slope = 0j
            for lag in range(1, 4):
                slope += _SLOPE[lag - 1] * (_symbol_at(burst, symbol - lag) - _symbol_at(burst, symbol + lag))
            along_timing += slope.conjugate() * left
            along_turn += (1j * (symbol - form.symbols / 2) * _symbol_at(burst, symbol)).conjugate() * left
        gain, precision = gain_of(slots, slot, phone), 2 / slots.power[slot]
        timing_pull += precision * (gain.conjugate() * along_timing).real
        turn_pull += precision * (gain.conjugate() * along_turn).real
        strength = precision * (gain.real**2 + gain.imag**2) * form.symbols
        timing_weight += strength * 2 * (_SLOPE[0] ** 2 + _SLOPE[1] ** 2 + _SLOPE[2] ** 2)
        turn_weight += strength * form.symbols**2 / 12
    offsets[0] = min(max(offsets[0] + timing_pull / timing_weight, -0.5), 0.5)
    offsets[1] += turn_pull / turn_weight


@subkernel
def _symbol_at(burst: NDArray[np.float32], symbol: int) -> complex:
    return complex(burst[0, symbol], burst[1, symbol]) if 0 <= symbol < burst.shape[1] else 0j


@subkernel
def _subtract(target: NDArray[np.float32], gain: Any, burst: NDArray[np.float32]) -> None:
    for symbol in range(burst.shape[1]):
        target[0, symbol] -= gain.real * burst[0, symbol] - gain.imag * burst[1, symbol]
    for symbol in range(burst.shape[1]):
        target[1, symbol] -= gain.real * burst[1, symbol] + gain.imag * burst[0, symbol]


@subkernel
def _rebuild(
    form: BurstFormat, phones: Phones, phone: int, slot: int, clean: NDArray[np.float32], burst: NDArray[np.float32]
) -> None:
    """A phone's burst at unit gain, with its timing and frequency error as far as they are known."""
    pilot = pilot_of(form, phones.digest[phone], slot)
    late, turn = phones.offsets[phone, 0], phones.offsets[phone, 1]
    if late == 0 and turn == 0:
        modulate(form, phones.chips[phone], pilot, burst)
        return
    modulate(form, phones.chips[phone], pilot, clean)
    step = complex(math.cos(turn), math.sin(turn))
    rotor = complex(math.cos(turn * form.symbols / 2), -math.sin(turn * form.symbols / 2))
    for symbol in range(form.symbols):
        value = (1 + _CENTRE * late**2) * _symbol_at(clean, symbol)
        for lag in range(1, 4):
            odd, even = _SLOPE[lag - 1] * late, _CURVE[lag - 1] * late**2
            value += (even + odd) * _symbol_at(clean, symbol - lag) + (even - odd) * _symbol_at(clean, symbol + lag)
        value *= rotor
        rotor *= step
        burst[0, symbol], burst[1, symbol] = value.real, value.imag
