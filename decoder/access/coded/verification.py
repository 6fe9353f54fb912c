"""Verify: telling a phone from a wrong codeword."""

import numpy as np
from numpy.typing import NDArray

from ...codes.lengths import CHECK_BITS
from ...core.hashing import choose_slots
from ...core.kernel import subkernel
from ..burst import BurstFormat, check_of, pilot_of
from ..message import message_digest, parse_bits
from .antennas import Combiner, factorise_slot, whitened_gains
from .cancellation import Phones, Slots, rebuild

# Noise passes for a phone's other replicas about once in 50 times, which makes up for the tries that need confirming.
_CONFIRMING_DEVIATIONS = 2.7
# It passes this about once in 500 times, which makes up for a long list of messages.
_LIST_DEVIATIONS = 4.5
# Among all codewords some fit noise as well as a burst at Shannon's limit would, but none at this many times its SINR.
_CONVINCING_SINR = 1.8


@subkernel
def is_verified(
    form: BurstFormat,
    known: NDArray[np.int32],
    phones: Phones,
    bits: NDArray[np.uint8],
    frame: int,
    slot: int,
    pilot: int,
    phone: int,
) -> bool:
    """Whether the check holds, the hash names this slot and this pilot, and the phone is new."""
    if not passes_check(form, phones, bits, frame, phone) or not is_sent_at(form, phones, phone, slot, pilot):
        return False
    for other in known:  # noqa: SIM110
        if phones.digest[other] == phones.digest[phone]:
            return False
    return True


@subkernel
def passes_check(form: BurstFormat, phones: Phones, bits: NDArray[np.uint8], frame: int, phone: int) -> bool:
    """If the check holds, row `phone` is left with the message, its digest and its slots."""
    check = parse_bits(bits, form.id_bits, form.payload_bits, phones.words[phone])
    digest = message_digest(form.key, frame, phones.words[phone])
    if check != check_of(digest):
        return False
    phones.digest[phone] = digest
    phones.slots[phone, :] = -1
    choose_slots(digest, form.degree_table, form.slots, phones.slots[phone])
    return True


@subkernel
def is_sent_at(form: BurstFormat, phones: Phones, phone: int, slot: int, pilot: int) -> bool:
    named = False
    for replica_slot in phones.slots[phone]:
        named |= replica_slot == slot
    return named and pilot == pilot_of(form, phones.digest[phone], slot)


@subkernel
def is_confirmed(
    form: BurstFormat,
    slots: Slots,
    phones: Phones,
    combiner: Combiner,
    burst: NDArray[np.float32],
    found_in: int,
    phone: int,
    from_list: np.bool_,
) -> bool:
    """Whether a verified phone's other replicas are there, or its burst fits too well to be a wrong codeword.

    The wrong codewords of a long list fit nearly as well as the right one, so for them only other replicas count.
    """
    sinr = _CONVINCING_SINR * (2 ** ((form.id_bits + form.payload_bits + CHECK_BITS) / form.symbols) - 1)
    elsewhere, by_chance = 0.0, 0
    for slot in phones.slots[phone]:
        if slot < 0:
            break
        residual, free_symbols = slots.residual[slot], max(form.symbols - int(slots.cancelled_count[slot]), 1)
        rank = factorise_slot(residual, slots.power[slot], free_symbols, combiner.noise, 0.0, 0.0, combiner.factor)
        rebuild(form, phones, phone, slot, burst)
        seen = whitened_gains(burst, residual, combiner.factor, combiner.whitened) / free_symbols
        if slot != found_in:
            elsewhere, by_chance = elsewhere + seen, by_chance + rank
        elif not from_list and seen > (sinr * free_symbols + rank) / (1 + sinr):
            return True
    return elsewhere > by_chance + (_LIST_DEVIATIONS if from_list else _CONFIRMING_DEVIATIONS) * np.sqrt(by_chance)
