"""Identify: reading one phone out of a slot whose gains are unknown."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, load, store
from ...codes import convolutional, polar_list
from ...codes.lengths import CHECK_BITS, TAIL_BITS
from ...core.kernel import inlined, subkernel
from ...core.record import Record
from ..burst import BurstFormat, encode_chips, modulate
from ..vectors import corrected_turn, energy, inner, ramp, rotate, squared
from .antennas import Combiner, combine, factorise_slot, new_combiner, pilot_strengths, stack_echoes, whitened_gains
from .cancellation import Phones, Slots, power_left
from .verification import is_verified

# A pilot is decoded if its Eb/N0, as a ratio and with all else in the slot as noise, seems to reach this.
_EAGER_GATE, _LAST_GATE = 0.9, 0.4
_EAGER_LIST_SIZE, LAST_LIST_SIZE = 2, 32
# A last try starts from the pilot's phase, and then from this many standard errors to either side.
_PHASES_TRIED, _PHASE_STEP = 3, 1.5
# A wrong convolutional codeword is right in most places, so it tells the gains better than the pilot: decode again.
_LAST_READINGS = 3
# A pilot alone gives several antennas' gains too roughly. They are measured again on soft decisions so many times.
_EAGER_SOFT_PASSES, _LAST_SOFT_PASSES = 1, 3
# Each further antenna adds this much of the noise to the covariance, or errors in the gains would be weighted up.
_LOADING = 0.75
# An eager try allows little for drifting gains, so that it nulls pulses of interference deeply. A last try allows more.
_EAGER_DRIFT_SHARE, _LAST_DRIFT_SHARE = 3e-4, 3e-2
# A pilot that failed is tried again only once its slot's power has fallen to this share.
_RETRY_POWER = 0.9
# The carriers that a search tries lie this far apart by the end of a burst.
CARRIER_STEP_RAD = 0.7


class Effort(NamedTuple):
    last: bool  # no later slot can clear the way, so more trouble is worth taking
    thorough: bool  # try other phases with the convolutional code too
    carrier_steps: int  # how many carriers to try on either side of the beacon's
    echoes: int  # how many of the combiner's lags to listen at, beyond the first


class Scratch(Record):
    failed_at_power: NDArray[np.float32]  # by slot, eager or last try, and pilot
    combiner: Combiner
    pilot_gains: NDArray[np.complex64]  # by antenna and pilot, whitened
    strengths: NDArray[np.float64]  # by pilot
    combined: NDArray[np.float32]
    burst: NDArray[np.float32]
    ramped: NDArray[np.float32]
    soft_symbols: NDArray[np.float32]
    soft: NDArray[np.float32]
    quantised: NDArray[np.int16]
    choices: NDArray[np.uint64]
    bits: NDArray[np.uint8]
    coded: NDArray[np.uint8]
    paths: polar_list.Paths | None  # None spares the convolutional code the polar decoder's compiling


def new_scratch(form: BurstFormat, antennas: int) -> Scratch:
    message_bits = form.id_bits + form.payload_bits + CHECK_BITS
    combiner = new_combiner(antennas, form.symbols)
    return Scratch(
        np.zeros((form.slots, 2, form.pilots), np.float32),
        combiner,
        np.zeros((len(combiner.rows), form.pilots), np.complex64),
        np.zeros(form.pilots),
        aligned_zeros((2, form.symbols)),
        aligned_zeros((2, form.symbols)),
        aligned_zeros((2, form.symbols)),
        np.zeros(form.scrambler.shape[1:], np.float32),
        np.zeros(form.coded_bits, np.float32),
        np.zeros(form.coded_bits, np.int16),
        np.zeros(message_bits + TAIL_BITS, np.uint64),
        np.zeros(message_bits, np.uint8),
        np.zeros(form.coded_bits, np.uint8),
        polar_list.new_paths(form.coded_bits, form.polar_positions, LAST_LIST_SIZE)
        if form.polar_positions.size
        else None,
    )


@inlined
def identify(
    form: BurstFormat, slots: Slots, phones: Phones, scratch: Scratch, frame: int, slot: int, phone: int, effort: Effort
) -> bool:
    """Look for a new phone in a slot, strongest pilot first, and write it to row `phone`."""
    residual, power, strengths = slots.residual[slot], power_left(slots.power, slot), scratch.strengths
    combiner, row_power = scratch.combiner, slots.power[slot]
    noise, factor = combiner.noise, combiner.factor
    if effort.echoes:
        rows = len(residual) * (1 + effort.echoes)
        stack_echoes(residual, row_power, combiner, rows)
        residual, row_power = combiner.rows[:rows], combiner.row_power
    others, known = len(residual) - 1, slots.members[slot, : slots.member_count[slot]]
    loading, free_symbols = _LOADING * others, max(form.symbols - known.size, 1)
    drift_share = _LAST_DRIFT_SHARE if effort.last else _EAGER_DRIFT_SHARE
    factorise_slot(residual, row_power, free_symbols, noise, loading, drift_share, factor)
    least_sinr = _least_sinr(form, scratch.bits.size, effort)
    # Each further antenna adds its own noise to a pilot's strength.
    least = (least_sinr + others / form.pilots) / (1 + least_sinr + loading) * form.pilots**2
    pilot_strengths(form.pilot_symbols, residual, factor, scratch.pilot_gains, strengths)
    failed_at_power = scratch.failed_at_power[slot, int(effort.last)]
    while True:
        best, best_strength = int(np.int64(-1)), least  # not a literal, or Numba compiles its callees twice
        for pilot in range(form.pilots):
            if strengths[pilot] > best_strength and power < _RETRY_POWER * failed_at_power[pilot]:
                best, best_strength = pilot, strengths[pilot]
        if best < 0:
            return False
        if _read_pilot(form, residual, known, phones, scratch, frame, slot, best, phone, effort):
            return True
        failed_at_power[best] = scratch.failed_at_power[slot, 0, best] = power
        strengths[best] = 0


@inlined
def _least_sinr(form: BurstFormat, message_bits: int, effort: Effort) -> float:
    return (_LAST_GATE if effort.last else _EAGER_GATE) * message_bits / (form.symbols - form.pilots)


@subkernel
def _pilot_share(combined: NDArray[np.float32], pilot: NDArray[np.float32], pilots: int, free_symbols: int) -> float:
    """How much of the combined power seems to be this pilot's burst."""
    return squared(np.complex128(inner(pilot, combined))) / pilots**2 / (energy(combined) / free_symbols + 1e-60)


@subkernel
def _read_pilot(
    form: BurstFormat,
    residual: NDArray[np.float32],
    known: NDArray[np.int32],
    phones: Phones,
    scratch: Scratch,
    frame: int,
    slot: int,
    pilot: int,
    phone: int,
    effort: Effort,
) -> bool:
    """Decode once on each carrier of a search, and then on the best of them from each phase with each reading."""
    combined, burst, pivot = scratch.combined, scratch.burst, (form.pilots - 1) / 2
    factor, whitened = scratch.combiner.factor, scratch.combiner.whitened
    is_polar, several = form.polar_positions.size > 0, len(residual) > 1
    searched = 2 * effort.carrier_steps + (effort.carrier_steps > 0)
    phases = _PHASES_TRIED if effort.thorough or (effort.last and is_polar) else 1
    readings = 1 if is_polar else _LAST_READINGS if effort.last else 1 + several
    soft_passes = _LAST_SOFT_PASSES if effort.last else _EAGER_SOFT_PASSES
    tone, free_symbols = form.pilot_symbols[pilot], max(form.symbols - known.size, 1)
    least_sinr = _least_sinr(form, scratch.bits.size, effort)
    turn_rad = best_turn_rad = best_fit = 0.0
    for attempt in range(-searched, phases * readings):
        phase, reading = divmod(max(attempt, 0), readings)
        if attempt < 0:
            step = attempt + searched
            turn_rad = (step + 1) // 2 * (1 - 2 * (step % 2)) * CARRIER_STEP_RAD / form.symbols
        elif reading == 0:
            turn_rad = best_turn_rad
        for soft_pass in range(1 + soft_passes * (several and attempt >= 0 and reading == 0)):
            if soft_pass:
                _guess_burst(combined, tone, form.pilots, burst)
            if turn_rad and (soft_pass or reading):
                rotate(burst, turn_rad, pivot)
            whitened_gains(burst if soft_pass or reading else tone, residual, factor, whitened)
            combine(residual, factor, whitened, combined)
            # The loading hides how much the other phones interfere; only the combined slot shows it.
            is_first = several and attempt == -searched and not soft_pass
            if is_first and _pilot_share(combined, tone, form.pilots, free_symbols) < least_sinr / (1 + least_sinr):
                return False
            if turn_rad:
                rotate(combined, -turn_rad, pivot)
        turn = 1 + 0j
        if phase and not reading:
            error_rad = 1 / np.sqrt(2 * form.pilots * _pilot_share(combined, tone, form.pilots, free_symbols) + 1e-6)
            turn = np.exp(1j * _PHASE_STEP * error_rad * (3 - 2 * phase))
        demodulate(form, combined, pilot, np.complex64(turn), scratch.soft_symbols, scratch.soft)
        list_size = LAST_LIST_SIZE if effort.last and attempt >= 0 else _EAGER_LIST_SIZE
        verified = _decode(form, known, phones, scratch, scratch.paths, frame, slot, pilot, phone, list_size)
        if not verified and attempt >= 0 and reading == readings - 1:
            continue
        encode_chips(form, scratch.bits, scratch.coded, phones.chips[phone])
        if searched or not verified:
            modulate(form, phones.chips[phone], pilot, burst)
        if searched:
            along = np.complex128(inner(burst, combined))
            ramp(burst, scratch.ramped)
            along_ramp = (inner(scratch.ramped, combined) * along.conjugate()).imag / (squared(along) + 1e-60)
            turn_rad = corrected_turn(turn_rad, along_ramp, form.symbols)
            if attempt < 0 and squared(along) > best_fit:
                best_fit, best_turn_rad = squared(along), turn_rad
        if verified:
            phones.turn_rad[phone] = turn_rad
            return True
    return False


@subkernel
def _guess_burst(
    combined: NDArray[np.float32], pilot: NDArray[np.float32], pilots: int, burst: NDArray[np.float32]
) -> None:
    """The pilot, and a soft decision on each data symbol."""
    scale, limit = np.float32(np.sqrt(burst.shape[1] / (energy(combined) + 1e-30))), np.float32(0.5**0.5)
    for part in range(2):
        for symbol in range(burst.shape[1]):
            burst[part, symbol] = min(max(combined[part, symbol] * scale, -limit), limit)
        for symbol in range(pilots):
            burst[part, symbol] = pilot[part, symbol]


@subkernel
def demodulate(
    form: BurstFormat,
    combined: NDArray[np.float32],
    pilot: int,
    phase: np.complex64,
    symbols: NDArray[np.float32],
    soft: NDArray[np.float32],
) -> None:
    """Soft values of the coded bits: turned back, descrambled, and summed over repetitions."""
    count, back = symbols.shape[1], phase.conjugate()
    for block in range(0, count, LANES):
        start = min(block, count - LANES)
        store(symbols, start, load(combined, form.pilots + start) * back)
    for bit in range(soft.size):
        soft[bit] = 0
    for part in range(2):
        values, signs, coded_bit_at = symbols[part], form.scrambler[pilot, part], form.coded_bit_at[part]
        for block in range(0, count & -LANES, LANES):
            store(values, block, load(values, block) * load(signs, block))
        for symbol in range(count & -LANES, count):
            values[symbol] *= signs[symbol]
        for symbol in range(count):
            soft[coded_bit_at[symbol]] += values[symbol]


@subkernel
def _decode(
    form: BurstFormat,
    known: NDArray[np.int32],
    phones: Phones,
    scratch: Scratch,
    paths: polar_list.Paths | None,
    frame: int,
    slot: int,
    pilot: int,
    phone: int,
    list_size: int,
) -> bool:
    if paths is None:
        convolutional.quantise(scratch.soft, scratch.quantised)
        convolutional.decode(scratch.quantised, scratch.choices, scratch.bits)
        return is_verified(form, known, phones, scratch.bits, frame, slot, pilot, phone)
    alive = polar_list.decode(scratch.soft, list_size, paths)
    for _ in range(alive):
        polar_list.take_best(paths, alive, scratch.bits)
        if is_verified(form, known, phones, scratch.bits, frame, slot, pilot, phone):
            return True
    return False
