"""Decoding a block of GMSK under a convolutional code, by passing soft bits between two trellises.

The inner trellis follows the carrier's phase among 16 values. The modulator remembers its phase, so this trellis gains
from what the outer one, the code's, has learnt. A *soft bit* is the chance of a 1 less the chance of a 0.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, load, spread, store, total
from ...core.kernel import subkernel
from ...core.record import Record
from .band import Floats
from .shape import MOST_FRAME_BITS
from .shuffles import doubled, evens, from_next, from_opposite, from_previous, odds

_SUREST = 0.998
_MOST_STATES = 64
# Decoding is not begun unless the soft bits hold this share of the message's information.
_LEAST_INFORMATION = 0.62
# The check is trusted only on a message that the code expects to have fewer wrong bits than this.
_MOST_EXPECTED_ERRORS = 4.0


class CodeTrellis(Record):
    signs: Floats  # by generator and state: its output on the way into that state from the lower of its two sources
    memory: int
    crc_polynomial: int
    crc_bits: int
    wrapped_steps: int  # a tail-biting code is run this far beyond both ends; 0 for one that ends in zeros
    rounds: int


def code_trellis(
    generators: tuple[int, ...], memory: int, crc_polynomial: int, crc_bits: int, wrapped_steps: int, rounds: int
) -> CodeTrellis:
    """Every generator must tap the oldest input, so that the higher source gives the opposite outputs."""
    delays = np.arange(memory)
    inputs = np.arange(1 << memory)[:, None] >> delays & 1
    signs = np.zeros((3, 1 << memory), np.float32)
    for row, generator in zip(signs, generators, strict=False):
        row[:] = 2 * (inputs @ (generator >> memory - delays & 1) % 2) - 1
    return CodeTrellis(signs, memory, crc_polynomial, crc_bits, wrapped_steps, rounds)


class Trellises(Record):
    # For each bit on the air. The last of `heard` stays 0, for the coded bits that are not sent.
    observed: NDArray[np.complex64]  # at the bit's end, scaled so that its real part is a log-likelihood
    expected: Floats  # the soft bit that the format or the code gives
    heard: Floats  # the soft bit that the inner trellis gives
    message: NDArray[np.uint8]
    phases: Floats  # the cosines and the sines of the 16 phases
    odd_states: Floats
    likelihoods: Floats
    phase_chances: Floats
    state_chances: Floats
    later_chances: Floats


def new_trellises() -> Trellises:
    bits, angles = MOST_FRAME_BITS + 1, math.tau * np.arange(LANES) / LANES
    return Trellises(
        observed=np.zeros(bits, np.complex64),
        expected=np.zeros(bits, np.float32),
        heard=np.zeros(bits, np.float32),
        message=np.zeros(bits, np.uint8),
        phases=np.concatenate([np.cos(angles), np.sin(angles)]).astype(np.float32),
        odd_states=np.resize(np.array([-1, 1], np.float32), LANES),
        likelihoods=aligned_zeros((bits * LANES,)),
        phase_chances=aligned_zeros((bits * LANES,)),
        state_chances=aligned_zeros((bits * _MOST_STATES,)),
        later_chances=aligned_zeros((2, _MOST_STATES + LANES)),
    )


@subkernel
def decode(
    work: Trellises, code: CodeTrellis, places: NDArray[np.int32], bits: int, hop_bits: int, slip: float
) -> bool:
    """Whether `observed` holds a message, which is then in `message`. `expected` must hold the bits that are fixed.

    `places` says where each coded bit is sent. The phase is new every `hop_bits`, and moves to the next of its values
    with the chance `slip` in each bit.
    """
    _fill_likelihoods(work, bits)
    message_bits = len(places) - (0 if code.wrapped_steps else code.memory)
    blind_fit, fewest_errors = 0.0, 1e9
    for round_number in range(code.rounds):
        fit = _follow_phase(work, bits, hop_bits, slip)
        _hear_bits(work, bits, hop_bits, slip)
        if round_number == 0:
            blind_fit, information = fit, 0.0
            for place in places.flat:
                information += work.heard[place] ** 2
            if information < _LEAST_INFORMATION * message_bits:
                return False
        errors = _follow_code(work, code, places)
        if errors < _MOST_EXPECTED_ERRORS and _passes_check(work, code, message_bits):
            # A short check passes now and then by chance. So the samples must also favour this message over random
            # bits by more than there are messages, which a wrong one does about as rarely again.
            _expect_message(work, code, places)
            return _follow_phase(work, bits, hop_bits, slip) - blind_fit > (message_bits - 4) * math.log(2)
        if errors > 0.93 * fewest_errors or errors > 0.3 * message_bits:
            return False
        fewest_errors = errors
    return False


@subkernel
def _fill_likelihoods(work: Trellises, bits: int) -> None:
    cosines, sines = load(work.phases, 0), load(work.phases, LANES)
    for bit in range(bits):
        value = work.observed[bit]
        size = math.sqrt(value.real**2 + value.imag**2)
        # exp(x) as (1 + x/64)^64. The floor allows for a value that a collision has made confidently wrong.
        chances = (cosines * value.real + sines * value.imag - size) * (1 / 64) + 1
        for _ in range(6):
            chances *= chances
        store(work.likelihoods, bit * LANES, chances + 1e-4)


@subkernel
def _slipped(chances: Any, slip: float) -> Any:
    return chances * (1 - 2 * slip) + (from_next(chances) + from_previous(chances)) * slip


@subkernel
def _follow_phase(work: Trellises, bits: int, hop_bits: int, slip: float) -> float:
    """The forward pass, in which a 1 keeps the phase and a 0 reverses it. Returns the log-likelihood."""
    fit = 0.0
    for first in range(0, bits, hop_bits):
        chances, likelihood = spread(1 / LANES), 1.0
        for bit in range(first, min(first + hop_bits, bits)):
            store(work.phase_chances, bit * LANES, chances)
            one = np.float32(0.5) + np.float32(0.5) * work.expected[bit]
            chances = _slipped(chances * one + from_opposite(chances) * (np.float32(1) - one), slip)
            chances = chances * load(work.likelihoods, bit * LANES) + 1e-12
            summed = total(chances).real
            chances, likelihood = chances * (np.float32(1) / summed), likelihood * summed
            if likelihood < 1e-200:
                fit, likelihood = fit + math.log(likelihood), 1.0
        fit += math.log(likelihood)
    return fit


@subkernel
def _hear_bits(work: Trellises, bits: int, hop_bits: int, slip: float) -> None:
    """The backward pass, which fills `heard` with what all else says of each bit."""
    for first in range(0, bits, hop_bits):
        later = spread(1.0)
        for bit in range(min(first + hop_bits, bits) - 1, first - 1, -1):
            kept = _slipped(later * load(work.likelihoods, bit * LANES), slip) + 1e-12
            reversed_ = from_opposite(kept)
            both = total((kept + reversed_ * 1j) * load(work.phase_chances, bit * LANES))
            scale = np.float32(1) / (both.real + both.imag)
            work.heard[bit] = min(max((both.real - both.imag) * scale, -_SUREST), _SUREST)
            one = np.float32(0.5) + np.float32(0.5) * work.expected[bit]
            later = (kept * one + reversed_ * (np.float32(1) - one)) * scale


@subkernel
def _soft_bits(work: Trellises, places: NDArray[np.int32], step: int) -> Any:
    row = places[step % len(places)]
    return work.heard[row[0]], work.heard[row[1]], work.heard[row[2]]


@subkernel
def _branches(code: CodeTrellis, soft: Any, state: int) -> Any:
    """The weights of the ways into 16 states, from their lower and their higher sources."""
    first, second = load(code.signs[0], state) * soft[0], load(code.signs[1], state) * soft[1]
    third, one = load(code.signs[2], state) * soft[2], spread(1.0)
    return (one + first) * (one + second) * (one + third), (one - first) * (one - second) * (one - third)


@subkernel
def _follow_code(work: Trellises, code: CodeTrellis, places: NDArray[np.int32]) -> float:
    """Fill `message`, and `expected` with what the code adds to `heard`. Returns the expected number of wrong bits."""
    states, wrapped, chances = 1 << code.memory, code.wrapped_steps, work.state_chances
    for state in range(states):
        chances[state] = work.later_chances[0, state] = 1.0 if wrapped or state == 0 else 0.0
    scale = np.float32(1)
    for step in range(len(places) + wrapped):
        soft, summed, at = _soft_bits(work, places, step - wrapped), spread(0.0), step * states
        for state in range(0, states, LANES):
            low, high = _branches(code, soft, state)
            low *= doubled(load(chances, at + state // 2))
            arriving = (low + high * doubled(load(chances, at + (states + state) // 2))) * scale + 1e-18
            store(chances, at + states + state, arriving)
            summed += arriving
        scale = np.float32(1) / total(summed).real

    errors, scale = 0.0, np.float32(1)
    for turn, step in enumerate(range(len(places) + wrapped - 1, -1, -1)):
        later, earlier = work.later_chances[turn & 1], work.later_chances[1 - (turn & 1)]
        soft, at = _soft_bits(work, places, step), (min(step, len(places)) + wrapped) * states
        inputs = outputs = rest = spread(0.0)
        for source in range(2):
            for state in range(0, states, LANES):
                ways = _branches(code, soft, state)[source] * load(later, state) * scale + 1e-18
                store(earlier, (source * states + state) // 2, evens(ways) + odds(ways))
                paths = ways * doubled(load(chances, at + (source * states + state) // 2))
                signed = paths * (1 - 2 * source)
                inputs += paths + paths * load(work.odd_states, 0) * 1j
                outputs += signed * load(code.signs[0], state) + signed * load(code.signs[1], state) * 1j
                rest += signed * load(code.signs[2], state) + ways * 1j
        input_sums, output_sums, rest_sums = total(inputs), total(outputs), total(rest)
        scale = np.float32(1) / rest_sums.imag
        if step < len(places):
            share = 1 / (input_sums.real + 1e-37)
            work.message[step] = input_sums.imag > 0
            errors += (1 - abs(input_sums.imag) * share) / 2
            for output, summed_sign in enumerate((output_sums.real, output_sums.imag, rest_sums.real)):
                belief = min(max(summed_sign * share, -1.0), 1.0)
                added = (belief - soft[output]) / (1 - belief * soft[output])
                work.expected[places[step, output]] = 0.99 * added
    return errors


@subkernel
def _passes_check(work: Trellises, code: CodeTrellis, message_bits: int) -> bool:
    register = ones = (1 << code.crc_bits) - 1
    for bit in range(message_bits):
        carry = (register >> code.crc_bits - 1) ^ work.message[bit]
        register = (register << 1 & ones) ^ carry * code.crc_polynomial
    return register == 0


@subkernel
def _expect_message(work: Trellises, code: CodeTrellis, places: NDArray[np.int32]) -> None:
    """Encode `message` into `expected`. Its last bits give the first state: a tail-biting code's, or zeros."""
    state = 0
    for step in range(-code.memory, len(places)):
        oldest, state = divmod(2 * state + work.message[step % len(places)], 1 << code.memory)
        for output in range(3 if step >= 0 else 0):
            work.expected[places[step, output]] = code.signs[output, state] * (1 - 2 * oldest)
