"""An `unslotted` transmitter written from docs/reference/unslotted.md alone. It shares no code with shofa."""

import math

import numpy as np

from references.reference_air import MASK, absorb, bits_of, convolve, pick, pulse, qpsk, sequence


def packet(id, payload, *, key=0, replicas=3, id_bits=32, payload_bits=32, hops=1):
    """The digest, and for each replica its delay in symbols, its channel, its check and its sent bits."""
    digest = absorb(absorb(key, 2**48), id)
    for shift in range(0, payload_bits, 64):
        digest = absorb(digest, payload >> shift & MASK)
    if isinstance(replicas, dict):
        ticket = pick(digest, 0, 2**32)
        replicas = min(d for d in replicas if ticket < round(2**32 * sum(p for e, p in replicas.items() if e <= d)))
    length = 3 * (id_bits + payload_bits + 36)
    blocks = math.ceil(length / 30)
    cell = 48 + 16 * blocks
    cells, chosen = 23040 // cell, []
    for replica in range(replicas):
        last = cells - replicas + replica
        drawn = pick(digest, 1 + replica, last + 1)
        chosen.append(last if drawn in chosen else drawn)
    delays = sorted((each - chosen[0]) % cells * cell for each in chosen)
    channels = []
    for channel in range(hops):
        channels.append(channel)
        other = pick(digest, 200 + channel, channel + 1)
        channels[channel], channels[other] = channels[other], channels[channel]
    stride = next(s for s in range(3 * length // 8, length) if math.gcd(s, length) == 1)
    bursts = []
    for replica, delay in enumerate(delays):
        check = pick(digest, 100 + replica, 2**30)
        coded = convolve(bits_of(id, id_bits) + bits_of(payload, payload_bits) + bits_of(check, 30))
        data = np.reshape([coded[q * stride % length] for q in range(30 * blocks)], (blocks, 30))
        bits = np.concatenate([np.zeros(64, int), np.pad(data, ((0, 0), (0, 2))).ravel()])
        bursts.append((delay, channels[replica % hops], check, bits ^ sequence(14135, len(bits))))
    return digest, bursts


def samples_of(messages, count, rate_hz=1_024_000, sps=4, ppm=0, center_hz=915e6, **air):
    """Messages are (time, id, payload). The transmitter's crystal is `ppm` fast."""
    samples, symbol_rate_hz = np.zeros(count, complex), rate_hz / sps * (1 + ppm * 1e-6)
    for time_s, *message in messages:
        for delay, channel, _, bits in packet(*message, **air)[1]:
            times = (np.arange(count) / rate_hz - time_s) * symbol_rate_hz - delay - 8  # in symbols from the first peak
            near = np.flatnonzero((times > -9) & (times < len(bits) / 2 + 8))
            turns = (
                1.5 * (channel - (air.get("hops", 1) - 1) / 2) * times[near] + ppm * 1e-6 * center_hz * near / rate_hz
            )
            for index, symbol in enumerate(qpsk(bits)):
                inside = np.abs(times[near] - index) <= 8
                shape = np.array([pulse(t) for t in times[near[inside]] - index]) / math.sqrt(sps)
                samples[near[inside]] += symbol * shape * np.exp(2j * np.pi * turns[inside])
    return samples
