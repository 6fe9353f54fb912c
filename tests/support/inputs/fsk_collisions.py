"""CC1101 packets, recorded and made up, and pairs of them added together. Nothing here comes from examples/fsk."""

from typing import NamedTuple

import numpy as np
from driving.commands import ROOT
from scipy.signal import fftconvolve

from inputs.iq_files import capture

EXAMPLE = ROOT / "examples" / "fsk"
RATE_HZ = 1e6
XAVAX, XAVAX_SYNC_WORD = "xavax_five_packets.cf32", "c626c626"
XAVAX_PAYLOADS = [
    "0802500373e6037297001001",
    "0800020372970373e60000",
    "5e0202039bc1037297000119000a",
    "5f0540037297039bc1014b",
    "5f0202039bc1037297000119000b",
]
HOMEMATIC, HOMEMATIC_SYNC_WORD = "homematic.complex32s", "e9cae9ca"
MARGIN = 500  # samples on either side of a packet
QUIET_S = 0.01  # of noise alone before and after each collision


class Packet(NamedTuple):
    payload: str
    samples: np.ndarray  # of magnitude 1, with a margin
    start_s: float = MARGIN / RATE_HZ


def edges_of(samples):
    """Each burst's first and last sample, from the envelope alone."""
    level = np.convolve(np.abs(samples), np.ones(21) / 21, "same")
    return np.flatnonzero(np.diff(level > 0.1 * level.max())).reshape(-1, 2)


def recorded_packets():
    samples, packets = np.fromfile(capture(XAVAX), np.complex64), []
    for payload, (first, last) in zip(XAVAX_PAYLOADS, edges_of(samples), strict=True):
        packets.append(Packet(payload, samples[first - MARGIN : last + MARGIN] / np.abs(samples[first:last]).mean()))
    return packets


def whiten(data):
    register, out = 0x1FF, bytearray()
    for byte in data:
        out.append(byte ^ register & 0xFF)
        for _ in range(8):
            register = register >> 1 | ((register ^ register >> 5) & 1) << 8
    return bytes(out)


def crc_of(data):
    """The remainder of a long division by x^16 + x^15 + x^2 + 1, with the first 16 bits inverted."""
    rest = (int.from_bytes(data) << 16) ^ (0xFFFF << 8 * len(data))
    while rest.bit_length() > 16:
        rest ^= 0x18005 << rest.bit_length() - 17
    return rest.to_bytes(2)


def modulate(payload, sync_word, bit_rate_hz=1e4, deviation_hz=2e4, preamble_bytes=4, bt=None, held_bits=0.0):
    """Plain FSK, or Gaussian with the bandwidth-time product `bt`. The last tone is held for `held_bits`."""
    body = bytes([len(payload)]) + payload
    sent = b"\xaa" * preamble_bytes + bytes.fromhex(sync_word) + whiten(body + crc_of(body))
    signs = np.array([1.0 if byte >> place & 1 else -1.0 for byte in sent for place in range(7, -1, -1)])
    bit_times = np.arange(0.5, (len(signs) + held_bits) * RATE_HZ / bit_rate_hz) * bit_rate_hz / RATE_HZ
    frequency_hz = deviation_hz * signs[np.minimum(bit_times.astype(int), len(signs) - 1)]
    if bt:
        pulse = np.exp(-2 * (np.pi * bt * bit_rate_hz * np.arange(-200, 201) / RATE_HZ) ** 2 / np.log(2))
        frequency_hz = fftconvolve(frequency_hz, pulse / pulse.sum(), "same")
    return Packet(payload.hex(), np.pad(np.exp(2j * np.pi * np.cumsum(frequency_hz) / RATE_HZ), MARGIN))


def made_up_packet(rng, sync_word, payload_bytes=(1, 40)):
    """From a device with settings of its own, and an oscillator that is off and wanders by 0.3 radians in 10 ms."""
    packet = modulate(
        rng.bytes(rng.integers(*payload_bytes, endpoint=True)),
        sync_word,
        bit_rate_hz=rng.uniform(9_500, 10_500),
        deviation_hz=rng.uniform(13_000, 27_000),
        preamble_bytes=rng.choice([2, 3, 4, 6, 8, 12, 16, 24]),
        bt=rng.choice([None, 1.0, 0.5]),
        held_bits=rng.uniform(0, 2),
    )
    wander = np.cumsum(rng.normal(0, 0.003, len(packet.samples)))
    return packet._replace(samples=packet.samples * np.exp(1j * wander))


def noise(rng, count, ebn0_db):
    """For a packet of magnitude 1 at 10,000 bit/s."""
    return rng.normal(0, np.sqrt(RATE_HZ / 1e4 / 2) * 10 ** (-ebn0_db / 20), 2 * count).view(complex)


def collisions(pairs, rng, apart_db=(4, 18), ebn0_db=25):
    """One recording of the pairs in turn, and each pair as it lies there, with the stronger packet first.

    Each carrier is moved by up to 5 kHz. Either packet may begin first, and at least half of the shorter is overlapped.
    The noise is the same throughout, and gives the weakest possible packet this Eb/N0.
    """
    parts, placed, begun = [], [], 0
    for pair in pairs:
        lengths, quiet = np.array([len(packet.samples) for packet in pair]), round(QUIET_S * RATE_HZ)
        spare = lengths.min() // 2 - MARGIN
        starts = np.array([0, rng.integers(spare - lengths[1] + 2 * MARGIN, lengths[0] - spare - 2 * MARGIN)])
        starts += quiet - starts.min()
        gains = [1, 10 ** (-rng.uniform(*apart_db) / 20)]
        part = noise(rng, (starts + lengths).max() + quiet, ebn0_db + apart_db[1])
        for packet, start, length, gain in zip(pair, starts, lengths, gains, strict=True):
            turns = rng.uniform(-5e3, 5e3) / RATE_HZ * np.arange(length) + rng.random()
            part[start : start + length] += gain * packet.samples * np.exp(2j * np.pi * turns)
        placed.append(
            [p._replace(start_s=p.start_s + (begun + at) / RATE_HZ) for p, at in zip(pair, starts, strict=True)]
        )
        parts.append((0.4 * part).astype(np.complex64))
        begun += len(part)
    return np.concatenate(parts), placed


def recorded_pairs(rng, count):
    packets = recorded_packets()
    return [[packets[index] for index in rng.choice(len(packets), 2, replace=False)] for _ in range(count)]


def made_up_pairs(rng, count, sync_word):
    return [[made_up_packet(rng, sync_word) for _ in range(2)] for _ in range(count)]


def score(placed, heard, within_s):
    """Whether each packet of each pair is among the (payload, time) that were heard, and how many others are."""
    found = [
        [
            any(payload == packet.payload and abs(time_s - packet.start_s) < within_s for payload, time_s in heard)
            for packet in pair
        ]
        for pair in placed
    ]
    return np.array(found), len(heard) - int(np.sum(found))


def heard_in(lines):
    return [(phone["payload"], phone["time_s"]) for line in lines for phone in line["phones"]]
