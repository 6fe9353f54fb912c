"""A group: bursts that seem to be replicas of one packet, and what they say together of its bits.

Replicas share their carrier, and the coded bits of the id and the payload. The rest of each codeword holds that
replica's own check. Soft values here are half log-likelihood ratios, so those of a group's members simply add up.
"""

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, load, power, spread, store, total
from ...codes.forward_backward import Chances, extrinsic_means, joined, mean_of, new_chances
from ...codes.lengths import convolutional_bits
from ...core.kernel import subkernel
from ...core.record import Record
from ..weak_bursts import CODE_TRUST, weigh_burst
from .burst import PacketFormat
from .filters import fill_rotor
from .identification import Reader

_MOST_MEMBERS = 4
NO_MEMBER = -1


class Group(Record):
    """Member 0 is the anchor, from which the others were found."""

    cells: NDArray[np.int64]  # by member: how many cells it lies after the anchor
    channels: NDArray[np.int64]
    heard: NDArray[np.float32]  # by member, antenna, I or Q, symbol
    weights: NDArray[np.float32]  # by member and block of LANES symbols
    carrier_scores: NDArray[np.float32]  # by offset: the sum of what the members' known symbols give
    soft: NDArray[np.float32]  # by member and coded bit, with one more for the known symbols
    total: NDArray[np.float32]  # the shared bits' soft values, and zeros to close the trellis
    heard_means: NDArray[np.float32]  # of those values
    from_code: NDArray[np.float32]
    means: NDArray[np.float32]  # by coded bit
    expected: NDArray[np.float32]  # the symbols' means
    rotor: NDArray[np.float32]
    combined: NDArray[np.float32]
    gains: NDArray[np.complex64]
    chances: Chances
    shared_bits: int


def new_group(form: PacketFormat, reader: Reader) -> Group:
    members, message_bits = min(len(form.degree_table), _MOST_MEMBERS), form.id_bits + form.payload_bits
    return Group(
        np.zeros(members, np.int64),
        np.zeros(members, np.int64),
        aligned_zeros((members, *reader.heard.shape)),
        np.zeros((members, len(reader.weights)), np.float32),
        np.zeros_like(reader.scores),
        np.zeros((members, len(reader.soft)), np.float32),
        np.zeros(convolutional_bits(message_bits), np.float32),
        np.zeros(convolutional_bits(message_bits), np.float32),
        np.zeros(convolutional_bits(message_bits), np.float32),
        np.zeros(len(reader.soft), np.float32),
        aligned_zeros((2, form.symbols)),
        aligned_zeros((2, form.symbols)),
        aligned_zeros((2, form.symbols)),
        np.zeros(len(reader.heard), np.complex64),
        new_chances(message_bits),
        3 * message_bits,
    )


@subkernel
def take_member(group: Group, reader: Reader, member: int, cell: int, channel: int) -> None:
    """Keep the burst that the reader has just listened to."""
    group.cells[member], group.channels[member] = cell, channel
    for antenna in range(len(reader.heard)):
        for at in range(0, len(reader.ramp), LANES):
            store(group.heard[member, antenna], at, load(reader.heard[antenna], at))
    for block in range(len(reader.weights)):
        group.weights[member, block] = reader.weights[block]


@subkernel
def _add_up(group: Group, members: int, without: int) -> None:
    shared = group.total[: group.shared_bits]
    for bit in range(shared.size):
        shared[bit] = 0
    for member in range(members):
        soft = group.soft[member]
        for bit in range(shared.size if member != without else 0):
            shared[bit] += soft[bit]


@subkernel
def expect(form: PacketFormat, group: Group, members: int, without: int) -> None:
    """Write the symbols' means. To fit a member, leave out what it said itself, or its noise would agree with them."""
    _add_up(group, members, without)
    means, total, from_code = group.means, group.total, group.from_code
    for bit in range(group.shared_bits):
        means[bit] = joined(mean_of(total[bit]), from_code[bit])
    means[-1] = 1
    for part in range(2):
        for symbol in range(form.symbols):
            sign = np.float32(0.5**0.5) * form.cover[part, symbol]
            group.expected[part, symbol] = sign * means[form.coded_bit_at[part, symbol]]


@subkernel
def fit_gains(group: Group, ramp: NDArray[np.float32], member: int) -> tuple[float, float, float, float]:
    """Fit a member to the expected symbols, turned back by the rotor.

    Return the energy seen, of which noise gives 1 for each antenna; the weighted energy expected; and the numerator and
    denominator of a Newton step on the turn.
    """
    heard, weights, energies, moments, squares = (
        group.heard[member],
        group.weights[member],
        spread(0),
        spread(0),
        spread(0),
    )
    for at in range(0, len(ramp), LANES):
        lanes = power(load(group.expected, at)) * weights[at // LANES]
        energies, moments = energies + lanes, moments + lanes * load(ramp, at)
        squares += lanes * load(ramp, at) * load(ramp, at)
    expected = total(energies).real + np.float32(1e-20)
    centre, seen, pull = total(moments).real / expected, 0.0, 0.0
    for antenna in range(len(heard)):
        level, slope = spread(0), spread(0)
        for at in range(0, len(ramp), LANES):
            lanes = load(heard[antenna], at) * load(group.rotor, at) * conjugate(load(group.expected, at))
            lanes *= weights[at // LANES]
            level, slope = level + lanes, slope + lanes * (load(ramp, at) - centre)
        gain = group.gains[antenna] = total(level) * (np.float32(1) / expected)
        seen += (gain.real**2 + gain.imag**2) * expected
        pull += (total(slope) * gain.conjugate()).imag
    return seen, expected, pull, seen * (total(squares).real / expected - centre**2)


@subkernel
def demodulate(form: PacketFormat, group: Group, member: int, seen: float, expected: float) -> None:
    """Take a member's soft values, with the gains just fitted."""
    heard, weights, soft, mean_weight = group.heard[member], group.weights[member], group.soft[member], 0.0
    for weight in weights:
        mean_weight += weight / len(weights)
    _, scale = weigh_burst(seen, seen / expected * mean_weight, len(heard))
    for at in range(0, form.symbols, LANES):
        lanes = spread(0)
        for antenna in range(len(heard)):
            lanes += load(heard[antenna], at) * group.gains[antenna].conjugate()
        store(group.combined, at, lanes * load(group.rotor, at) * (scale * weights[at // LANES]))
    for bit in range(soft.size):
        soft[bit] = 0
    for part in range(2):
        for symbol in range(form.symbols):
            soft[form.coded_bit_at[part, symbol]] += group.combined[part, symbol] * np.float32(form.cover[part, symbol])


@subkernel
def refit(form: PacketFormat, group: Group, ramp: NDArray[np.float32], members: int, turn: float) -> float:
    """Fit every member again at this turn, and return a better one."""
    fill_rotor(group.rotor, -turn * ramp[0], -turn)
    pulls, stiffness = 0.0, 1e-30
    for member in range(members):
        expect(form, group, members, member)
        seen, expected, pull, curvature = fit_gains(group, ramp, member)
        demodulate(form, group, member, seen, expected)
        pulls, stiffness = pulls + pull, stiffness + curvature
    return turn + pulls / stiffness


@subkernel
def ask_code(group: Group, members: int) -> float:
    """Pass the shared bits through the code, and return their certainty."""
    _add_up(group, members, np.int64(NO_MEMBER))  # type: ignore
    for bit in range(group.total.size):
        group.heard_means[bit] = mean_of(group.total[bit])
    return extrinsic_means(group.heard_means, group.chances, CODE_TRUST, group.from_code)
