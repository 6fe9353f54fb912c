"""Identify and verify: reading one phone out of a slot whose gains are unknown."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..codes import convolutional, polar
from ..codes.lengths import CHECK_BITS, TAIL_BITS
from ..core.hashing import choose_slots
from ..core.kernel import inlined, subkernel
from .burst import BurstFormat, check_of, encode_chips, modulate, pilot_of
from .cancellation import Phones, Slots, inner
from .message import message_digest, parse_bits

# A pilot is decoded if its Eb/N0, as a ratio and with all else in the slot as noise, seems to reach this.
_EAGER_GATE, _LAST_GATE = 0.9, 0.4
_EAGER_LIST_SIZE = 2
_PHASES_TRIED = 3
# A wrong polar codeword tells nothing, so the other phases lie this many standard errors to either side.
_PHASE_STEP = 1.5
# A pilot that failed is tried again only once its slot's power has fallen to this share.
_RETRY_POWER = 0.9


class Scratch(NamedTuple):
    pilot_gains: NDArray[np.complex64]
    failed_at_power: NDArray[np.float32]  # by slot and pilot
    soft_symbols: NDArray[np.float32]
    soft: NDArray[np.float32]
    quantised: NDArray[np.int16]
    choices: NDArray[np.uint64]
    bits: NDArray[np.uint8]
    coded: NDArray[np.uint8]
    paths: polar.Paths


def new_scratch(form: BurstFormat) -> Scratch:
    message_bits = form.id_bits + form.payload_bits + CHECK_BITS
    return Scratch(
        np.zeros(form.pilots, np.complex64),
        np.zeros((form.slots, form.pilots), np.float32),
        np.zeros(form.scrambler.shape[1:], np.float32),
        np.zeros(form.coded_bits, np.float32),
        np.zeros(form.coded_bits, np.int16),
        np.zeros(message_bits + TAIL_BITS, np.uint64),
        np.zeros(message_bits, np.uint8),
        np.zeros(form.coded_bits, np.uint8),
        polar.new_paths(form.coded_bits if form.polar_positions.size else 1, message_bits),
    )


@inlined
def identify(
    form: BurstFormat, slots: Slots, phones: Phones, scratch: Scratch, frame: int, slot: int, phone: int, last: bool
) -> bool:
    """Look for a new phone in a slot, strongest pilot first, and write it to row `phone`.

    While later slots may still clear the way it tries only what looks easy; a `last` try takes more trouble.
    """
    residual, power, gains = slots.residual[slot], slots.power[slot], scratch.pilot_gains
    least_sinr = (_LAST_GATE if last else _EAGER_GATE) * scratch.bits.size / (form.symbols - form.pilots)
    least = np.float32(power * least_sinr / (1 + least_sinr) * form.pilots**2)
    for pilot in range(form.pilots):
        gains[pilot] = inner(form.pilot_symbols[pilot], residual)
    while power > 0:
        best, best_strength = int(np.int64(-1)), least  # not a literal, or Numba compiles its callees twice
        for pilot in range(form.pilots):
            strength = gains[pilot].real * gains[pilot].real + gains[pilot].imag * gains[pilot].imag
            if strength > best_strength and power < _RETRY_POWER * scratch.failed_at_power[slot, pilot]:
                best, best_strength = pilot, strength
        if best < 0:
            break
        gain = gains[best]
        phase_error_rad = np.sqrt(power * form.pilots / (2 * best_strength))
        for attempt in range(_PHASES_TRIED if last else 1):
            _demodulate(form, residual, best, gain * (np.float32(1) / abs(gain)), scratch)
            verified = _decode(form, slots, phones, scratch, frame, slot, best, phone, last)
            if not (verified or last):
                break
            encode_chips(form, scratch.bits, scratch.coded, phones.chips[phone])
            if verified:
                return True
            if form.polar_positions.size:
                turn_rad = _PHASE_STEP * phase_error_rad * (1 - 2 * attempt)
                gain = gains[best] * np.complex64(complex(np.cos(turn_rad), np.sin(turn_rad)))
            else:
                # A wrong convolutional codeword is right in most places, so it tells the phase better than the pilot.
                modulate(form, phones.chips[phone], best, slots.burst)
                gain = inner(slots.burst, residual)
        scratch.failed_at_power[slot, best] = power
        gains[best] = 0
    return False


@subkernel
def _demodulate(
    form: BurstFormat, residual: NDArray[np.float32], pilot: int, phase: np.complex64, scratch: Scratch
) -> None:
    """Soft values of the coded bits: turned back, descrambled, and summed over repetitions."""
    real, imag, soft = residual[0, form.pilots :], residual[1, form.pilots :], scratch.soft_symbols
    signs = form.scrambler[pilot]
    for symbol in range(real.size):
        soft[0, symbol] = (phase.real * real[symbol] + phase.imag * imag[symbol]) * np.float32(signs[0, symbol])
    for symbol in range(real.size):
        soft[1, symbol] = (phase.real * imag[symbol] - phase.imag * real[symbol]) * np.float32(signs[1, symbol])
    scratch.soft[:] = 0
    for part in range(2):
        for symbol in range(real.size):
            scratch.soft[form.coded_bit_at[part, symbol]] += soft[part, symbol]


@inlined
def _decode(
    form: BurstFormat,
    slots: Slots,
    phones: Phones,
    scratch: Scratch,
    frame: int,
    slot: int,
    pilot: int,
    phone: int,
    last: bool,
) -> bool:
    if not form.polar_positions.size:
        convolutional.quantise(scratch.soft, scratch.quantised)
        convolutional.decode(scratch.quantised, scratch.choices, scratch.bits)
        return _verify(form, slots, phones, scratch.bits, frame, slot, pilot, phone)
    list_size = polar.LIST_SIZE if last else _EAGER_LIST_SIZE
    alive = polar.decode(scratch.soft, form.polar_positions, list_size, scratch.paths)
    for _ in range(alive):
        polar.take_best(scratch.paths, alive, scratch.bits)
        if _verify(form, slots, phones, scratch.bits, frame, slot, pilot, phone):
            return True
    return False


@subkernel
def _verify(
    form: BurstFormat,
    slots: Slots,
    phones: Phones,
    bits: NDArray[np.uint8],
    frame: int,
    slot: int,
    pilot: int,
    phone: int,
) -> bool:
    """Whether the check holds, the hash names this slot and this pilot, and the phone is new."""
    check = parse_bits(bits, form.id_bits, form.payload_bits, phones.words[phone])
    digest = message_digest(form.key, frame, phones.words[phone])
    if check != check_of(digest) or pilot != pilot_of(form, digest, slot):
        return False
    for member in range(slots.member_count[slot]):
        if phones.digest[slots.members[slot, member]] == digest:
            return False
    phones.digest[phone] = digest
    phones.slots[phone, :] = -1
    named = False
    for replica in range(choose_slots(digest, form.degree_table, form.slots, phones.slots[phone])):
        named |= phones.slots[phone, replica] == slot
    return named
