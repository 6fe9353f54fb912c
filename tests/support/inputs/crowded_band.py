"""A lightly loaded cell, and interferers that are written apart from the simulator's. Each has a power of 1."""

from functools import cache, partial
from pathlib import Path

import numpy as np
from driving.signals import cell, decoded, simulated
from scipy.ndimage import gaussian_filter1d
from scipy.signal import firwin, oaconvolve

RATE_HZ = 1_024_000
PHONE_POWER = 0.25
CAPTURES = Path(__file__).parents[4] / "shared" / "captures"
_LOADS = {"cell": {"traffic__phones": 90}, "unslotted": {"traffic__phones": 60, "impairments__phone_ppm": 15}}


def light_load(name, **keys):
    """Phones within 4 dB of an SNR of 15 dB, without fading."""
    return cell(name, channel__fading="none", channel__snr_db=15, channel__snr_spread_db=4, **_LOADS[name] | keys)


def messages_in(lines):
    return {(phone["id"], phone["payload"]) for line in lines for phone in line["phones"]}


@cache
def air(name, frames):
    samples, truth = simulated(light_load(name, frames=frames))
    return samples, messages_in(truth)


def loss_beside(name, interferer, level_db, frames=2, **keys):
    samples, sent = air(name, frames)
    signal = interferer(np.arange(len(samples)) / RATE_HZ) * np.sqrt(PHONE_POWER * 10 ** (level_db / 10))
    found = messages_in(decoded((samples + signal).astype(np.complex64), light_load(name, **keys)))
    assert found <= sent
    return 1 - len(found) / len(sent)


def _at(hz):
    return np.exp(2j * np.pi * np.cumsum(hz) / RATE_HZ)


def _held(places):
    """A random number for each whole part of a place."""
    return np.random.default_rng(2).random(int(places[-1]) + 1)[places.astype(int)]


def _bits(times_s, bit_rate_hz):
    """A sample in which the bit changes holds a share of each, so that changes also fall between samples."""
    places, step = times_s * bit_rate_hz, bit_rate_hz / RATE_HZ
    bits = _held(places) > 0.5
    shares = np.minimum(places % 1 / step, 1)
    return bits * shares + np.roll(bits, 1) * (1 - shares)


def carriers(times_s, centres_hz=(-95e3, -41e3, 7e3, 37e3, 88e3), drift_hz_per_s=0):
    """Each of them has a power of 1."""
    slopes = drift_hz_per_s * np.cos(2 * np.arange(len(centres_hz)))
    return sum(_at(hz + slope * times_s) for hz, slope in zip(centres_hz, slopes, strict=True))


def lora(times_s, factor, hz=30e3):
    places = times_s * 125e3 / 2**factor
    return _at(((places + _held(places)) % 1 - 0.5) * 125e3 + hz)


def fsk(times_s, bit_rate_hz, deviation_hz, gaussian=False, hz=-20e3):
    signs = 2 * _bits(times_s, bit_rate_hz) - 1
    return _at((gaussian_filter1d(signs, 0.265 * RATE_HZ / bit_rate_hz) if gaussian else signs) * deviation_hz + hz)


def ook(times_s, bit_rate_hz, hz=45e3):
    return _bits(times_s, bit_rate_hz) * np.exp(2j * np.pi * hz * times_s) * np.sqrt(2)


def noise_like(times_s, low_hz, high_hz):
    white = np.random.default_rng(3).normal(size=(len(times_s), 2)) @ [1, 1j]
    band = oaconvolve(white, firwin(801, (high_hz - low_hz) / 2, window=("kaiser", 8), fs=RATE_HZ), "same")
    return band / band.std() * np.exp(1j * np.pi * (low_hz + high_hz) * times_s)


def moving_dc(times_s):
    """It steps every 25 ms, as with a change of gain, and wanders in between."""
    return (0.2 + 1.5 * _held(times_s / 0.025)) * np.exp(1j * np.sin(2 * np.pi * 7 * times_s))


def in_bursts(interferer):
    """Of 12 ms, in every 31 ms."""
    return lambda times_s: interferer(times_s) * (times_s % 0.031 > 0.019)


def sensor(times_s, name, sample_type):
    """A real recording, looped. Its power counts the silence between its bursts."""
    recording = np.fromfile(CAPTURES / name, sample_type).astype(np.float32).view(np.complex64)
    recording = recording - recording.mean()
    return np.resize(recording / recording.std(), len(times_s)) * np.exp(2j * np.pi * 30e3 * times_s)


OUTSIDE = {
    "a carrier at 210 kHz": partial(carriers, centres_hz=[210e3]),
    "LoRa from 208 kHz up": partial(lora, factor=7, hz=270e3),
    "LoRa at 400 kHz, in bursts": in_bursts(partial(lora, factor=9, hz=-400e3)),
    "noise from 205 to 500 kHz": partial(noise_like, low_hz=205e3, high_hz=500e3),
}
CARRIERS = {
    "five steady carriers": carriers,
    "five carriers that drift up to 2 kHz/s": partial(carriers, drift_hz_per_s=2e3),
    "five carriers that drift up to 100 kHz/s": partial(carriers, drift_hz_per_s=1e5),
    "a DC spike that moves": moving_dc,
}
MODULATED = {
    "LoRa, SF7": partial(lora, factor=7),
    "LoRa, SF12": partial(lora, factor=12),
    "LoRa, SF9, in bursts": in_bursts(partial(lora, factor=9)),
    "FSK, 4.8 kbit/s, ±50 kHz": partial(fsk, bit_rate_hz=4800, deviation_hz=50e3),
    "FSK, 62 kbit/s, ±32 kHz": partial(fsk, bit_rate_hz=62e3, deviation_hz=32e3),
    "GFSK, 100 kbit/s, ±25 kHz": partial(fsk, bit_rate_hz=1e5, deviation_hz=25e3, gaussian=True),
    "FSK, 50 kbit/s, ±25 kHz, in bursts": in_bursts(partial(fsk, bit_rate_hz=5e4, deviation_hz=25e3)),
    "OOK, 2 kbit/s, at the centre": partial(ook, bit_rate_hz=2e3, hz=0),
    "OOK, 60 kbit/s": partial(ook, bit_rate_hz=6e4),
}
SENSORS = {
    "HomeMatic (FSK)": partial(sensor, name="homematic.complex32s", sample_type="<i2"),
    "Xavax (FSK)": partial(sensor, name="xavax_five_packets.cf32", sample_type="<f4"),
    "EnOcean (ASK)": partial(sensor, name="enocean.complex", sample_type="<f4"),
    "a clipped remote control (OOK)": partial(sensor, name="ook_overshoot.complex16s", sample_type="i1"),
}
