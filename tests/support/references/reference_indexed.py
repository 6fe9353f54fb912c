"""An `indexed` transmitter written from docs/reference/indexed.md alone. It shares no code with shofa."""

import math
from fractions import Fraction

import numpy as np

from references.reference_air import absorb, bits_of, pick, qpsk


def number_in(bits):
    return int("".join(map(str, bits)), 2)


def polarise(bits, length):
    weight = [sum(Fraction(8, 7) ** digit for digit in range(12) if index >> digit & 1) for index in range(length)]
    inputs = dict(zip(sorted(sorted(range(length), key=weight.__getitem__)[-len(bits) :]), bits, strict=True))
    return [sum(bit for index, bit in inputs.items() if index & out == out) % 2 for out in range(length)]


def phone(frame, id, payload, *, key=0, slots=12, id_bits=32, payload_bits=32, index_bits=14, **symbols):
    """The slot, the pilot, the check, the sent bits and the burst."""
    pilot_symbols, data_symbols = symbols.get("pilot_symbols", 452), symbols.get("data_symbols", 2048)
    message = bits_of(id, id_bits) + bits_of(payload, payload_bits)
    rest, digest = message[index_bits:], absorb(key, frame)
    for first in range(0, len(rest), 32):
        digest = absorb(digest, number_in(rest[first : first + 32]))
    index = number_in(message[:index_bits]) ^ pick(digest, 0, 2**index_bits)
    (pilot, slot), check = divmod(index, slots), pick(digest, 1 + index, 2**12)
    coded = polarise(rest + bits_of(check, 12), min(2048, 2 ** int(math.log2(2 * data_symbols))))
    flips = [pick(absorb(1, pilot), q // 32, 2**32) >> q % 32 & 1 for q in range(2 * data_symbols)]
    sent = [coded[q % len(coded)] ^ flip for q, flip in enumerate(flips)]
    tones = 2 ** math.ceil(math.log2(max(2**index_bits / slots, pilot_symbols)))
    instants = sorted(range(tones), key=lambda t: pick(0, t, 2**32))[:pilot_symbols]
    turns = np.array([pilot * t / tones + pick(0, t, 2**32) % 4 / 4 + 1 / 8 for t in instants])
    return slot, pilot, check, sent, np.concatenate([np.exp(2j * np.pi * turns), qpsk(sent)])
