"""Small schemes without slots, written from the public names alone."""

import zlib

import numpy as np
from scipy.signal import oaconvolve

from shofa.scenarios import load
from shofa.schemes import Emission, Heard, HeardBurst, StreamReceiver, StreamScheme

SAMPLES_PER_BIT = 4
PREAMBLE = bytes.fromhex("1acffc1d034776c7")


def bpsk(data):
    return np.repeat(1.0 - 2 * np.unpackbits(np.frombuffer(data, np.uint8)), SAMPLES_PER_BIT)


def framed(id, payload):
    message = bytes([len(payload)]) + id.to_bytes(4) + payload
    return bpsk(PREAMBLE + message + zlib.crc32(message).to_bytes(4))


def packets_in(samples):
    """Each packet's first sample, id and payload. Antennas are added along the preamble."""
    rows, preamble = np.atleast_2d(samples), bpsk(PREAMBLE)
    if rows.shape[1] < 2 * len(preamble):
        return
    gains = oaconvolve(rows, preamble[None, ::-1], "valid", axes=1)
    powers = oaconvolve((abs(rows) ** 2).sum(axis=0), np.ones(len(preamble)), "valid")
    match = (abs(gains) ** 2).sum(axis=0) / len(preamble) / (powers + 1e-6 * powers.max())
    for start in np.flatnonzero((match > 0.2) & (match >= np.roll(match, 1)) & (match > np.roll(match, -1))):
        heard = (gains[:, start].conj() @ rows[:, start + len(preamble) : start + len(framed(0, bytes(255)))]).real
        data = np.packbits(heard[: len(heard) // 4 * 4].reshape(-1, 4).sum(axis=1) < 0).tobytes()
        if len(data) > 8 and zlib.crc32(data[: 5 + data[0]]).to_bytes(4) == data[5 + data[0] : 9 + data[0]]:
            yield int(start), int.from_bytes(data[1:5]), data[5 : 5 + data[0]]


class Windowed(StreamScheme):
    name = "windowed"

    def __init__(self, air, setup):
        super().__init__(air, setup)
        self.longest_s = len(framed(0, bytes(255))) / setup.rate_hz

    def transmit(self, id, payload, rng):
        return [Emission(samples=framed(id, payload))]

    def receive(self, samples):
        for start, id, payload in packets_in(samples):
            yield Heard(id=id, payload=payload, time_s=start / self.setup.rate_hz)


class Nameless(Windowed):
    name, carries_id = "nameless", False

    def transmit(self, id, payload, rng):
        return super().transmit(0, payload, rng)

    def receive(self, samples):
        return [Heard(payload=heard.payload, time_s=heard.time_s) for heard in super().receive(samples)]


class Keeper(StreamReceiver):
    """Looks at fixed stretches, and reports a packet a second time with its burst."""

    STRETCH, LONGEST = 30_000, len(framed(0, bytes(255)))

    def __init__(self, setup):
        self.rate_hz, self.first, self.kept = setup.rate_hz, 0, None

    def push(self, samples):
        self.kept = samples if self.kept is None else np.concatenate([self.kept, samples], axis=-1)
        while self.kept.shape[-1] >= self.STRETCH + self.LONGEST:
            yield from self.heard_in(self.kept[..., : self.STRETCH + self.LONGEST], self.STRETCH)
            self.kept, self.first = self.kept[..., self.STRETCH :], self.first + self.STRETCH
            self.settled_s = self.first / self.rate_hz

    def finish(self):
        return self.heard_in(np.pad(self.kept, [(0, 0)] * (self.kept.ndim - 1) + [(0, 8)]), np.inf)

    def heard_in(self, samples, before):
        for start, id, payload in packets_in(samples):
            if start < before:
                time_s = (self.first + start) / self.rate_hz
                yield Heard(id=id, payload=payload, time_s=time_s)
                yield Heard(id=id, payload=payload, time_s=time_s, snr_db=7, bursts=[HeardBurst(time_s, 0)])


class Stateful(Windowed):
    name = "stateful"

    def receiver(self):
        return Keeper(self.setup)


def scenario_of(scheme, **keys):
    """With `traffic__phones` for `traffic.phones`."""
    usual = {"air": {"scheme": scheme.name}, "frames": 5, "traffic.phones": 3, "channel.snr_db": 30}
    return load("cell", usual | {key.replace("__", "."): value for key, value in keys.items()})
