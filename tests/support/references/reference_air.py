"""A transmitter written from docs/reference/air-interface.md alone. It shares no code with shofa."""

import hashlib
import math
import zlib

import numpy as np

MASK, GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def absorb(digest, word):
    return mix(mix(digest + GOLDEN & MASK) ^ word)


def pick(digest, number, limit):
    return (mix(digest + (number + 1) * GOLDEN & MASK) >> 32) * limit >> 32


def bits_of(number, count):
    return [number >> shift & 1 for shift in reversed(range(count))]


def qpsk(bits):
    return (1 - 2.0 * np.reshape(bits, (-1, 2))) @ [1, 1j] / math.sqrt(2)


def sequence(number, count):
    return np.array([pick(absorb(0, number), index, 2) for index in range(count)])


def convolve(bits):
    coded, register = [], 0
    for bit in [*bits, 0, 0, 0, 0, 0, 0]:
        register = bit << 6 | register >> 1
        coded += [(register & generator).bit_count() & 1 for generator in (0o133, 0o171, 0o165)]
    return coded


def polarise(bits, length):
    weight = [sum(2 ** (digit / 4) for digit in range(12) if index >> digit & 1) for index in range(length)]
    positions = sorted(sorted(range(length), key=weight.__getitem__)[-len(bits) :])
    inputs = dict(zip(positions, bits, strict=True))
    return [sum(bit for index, bit in inputs.items() if index & out == out) % 2 for out in range(length)]


def phone(frame, id, payload, *, key=0, slots=150, replicas=3, id_bits=32, payload_bits=32, pilots=15, **code):
    """The digest, the check, and for each slot the pilot, the sent bits and the symbols."""
    digest = absorb(absorb(absorb(key, frame), id), payload & MASK) if payload_bits else absorb(absorb(key, frame), id)
    for shift in range(64, payload_bits, 64):
        digest = absorb(digest, payload >> shift & MASK)
    if isinstance(replicas, dict):
        ticket = pick(digest, 0, 2**32)
        replicas = min(d for d in replicas if ticket < round(2**32 * sum(p for e, p in replicas.items() if e <= d)))
    chosen = []
    for replica in range(replicas):
        last = slots - replicas + replica
        slot = pick(digest, 1 + replica, last + 1)
        chosen.append(last if slot in chosen else slot)
    check = pick(digest, 100, 2**16)
    message = bits_of(id, id_bits) + bits_of(payload, payload_bits) + bits_of(check, 16)
    if code.get("code") == "polar":
        coded = polarise(message, min(2048, 2 ** int(math.log2(2 * code["data_symbols"]))))
    else:
        coded = convolve(message)
    count = 2 * code.get("data_symbols", math.ceil(len(coded) / 2))
    stride = next(s for s in range(3 * len(coded) // 8, len(coded)) if math.gcd(s, len(coded)) == 1)
    bursts = {}
    for slot in chosen:
        pilot = pick(digest, 2**32 + slot, pilots)
        sent = np.array([coded[q * stride % len(coded)] for q in range(count)]) ^ sequence(1 + pilot, count)
        tone = qpsk(sequence(0, 2 * pilots)) * np.exp(2j * np.pi * pilot * np.arange(pilots) / pilots)
        bursts[slot] = (pilot, sent, np.concatenate([tone, qpsk(sent)]))
    return digest, check, bursts


def beacon_bits(frame):
    word = frame << 32 | zlib.crc32(frame.to_bytes(6, "big"))
    groups = [word >> 75 - 5 * group & 31 for group in range(16)]
    header = [((value & chip).bit_count() + (value >> 4)) % 2 for chip in range(16) for value in groups]
    cover = bits_of(int.from_bytes(hashlib.shake_128(b"shofa beacon").digest(80)), 640)
    return np.array(cover) ^ np.array([0] * 384 + header)


def pulse(t, roll_off=0.35):
    if t == 0:
        return 1 - roll_off + 4 * roll_off / math.pi
    top = math.sin(math.pi * t * (1 - roll_off)) + 4 * roll_off * t * math.cos(math.pi * t * (1 + roll_off))
    return top / (math.pi * t * (1 - (4 * roll_off * t) ** 2))


def frame_samples(frame, messages, slots=150, sps=4, **air):
    bursts = [item for message in messages for item in phone(frame, *message, slots=slots, **air)[2].items()]
    slot_symbols = len(bursts[0][1][2]) + 4
    symbols = np.zeros(336 + slots * slot_symbols, complex)
    symbols[8:328] = 2 * qpsk(beacon_bits(frame))
    for slot, (_, _, burst) in bursts:
        symbols[328 + slot * slot_symbols :][: len(burst)] += burst
    spaced = np.zeros(len(symbols) * sps, complex)
    spaced[::sps] = symbols
    return np.convolve(spaced, [pulse(n / sps) / math.sqrt(sps) for n in range(-8 * sps, 8 * sps + 1)], "same")
