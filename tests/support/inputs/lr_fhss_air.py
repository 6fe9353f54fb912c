"""LR-FHSS samples for tests and benchmarks: the real chip's packet, and two modulators that are not the product's."""

import numpy as np
from scipy.io import wavfile
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

from inputs.iq_files import capture
from shofa.decoder.access.lr_fhss.frame import Header, frame_bits, payload_bit_count
from shofa.decoder.access.lr_fhss.hopping import hop_slots
from shofa.decoder.access.lr_fhss.listener import Listener
from shofa.decoder.access.lr_fhss.peeling import Listening
from shofa.decoder.access.lr_fhss.strips import Strips
from shofa.runner import decode
from shofa.scenarios import load
from shofa.transports import Options, open_source

BIT_RATE_HZ = 488.28125
RATE_HZ = 250_000
LORAWAN_SYNC, RADIOLIB_SYNC = 0x2C0F7995, 0x12AD101B
CHIP_FILE, CHIP_PAYLOAD = "capture_39kHz_hdr3.wav", b"hello world"
# All else in ../shared/captures that holds I and Q.
OTHER_RECORDINGS = (
    "20200813T065220Z_77500_kiwi_iq.wav",
    "enocean.complex",
    "homematic.complex32s",
    "modes1.bin",
    "ook_overshoot.complex16s",
    "test_1641427457780.iq",
    "xavax_five_packets.cf32",
)


def scenario_of(**keys):
    return load("lr-fhss", {key.replace("__", "."): value for key, value in keys.items()})


def heard_in(samples, rate_hz=RATE_HZ, **keys):
    lines = decode(samples, scenario_of(**keys), rate_hz=rate_hz)
    return [phone | {"payload": bytes.fromhex(phone["payload"])} for line in lines for phone in line["phones"]]


def payloads_in(samples, rate_hz=RATE_HZ, **keys):
    return sorted(phone["payload"] for phone in heard_in(samples, rate_hz, **keys))


def waits_s(line):
    """From the end of each of a frame line's DR8 packets to its report, in air time."""
    return [
        (0.1 * line["frame"] + phone["decoded_ms"] / 1e3 - phone["time_s"])
        - (3 * 114 + payload_bit_count(len(phone["payload"]) // 2, 3)) / BIT_RATE_HZ
        for phone in line["phones"]
    ]


def recording_of(name):
    source = open_source(str(capture(name)), Options(rate_hz=RATE_HZ))
    blocks = [block.samples.copy() for block in iter(source.read, None)]
    source.close()
    return np.concatenate(blocks)


def noise_of(count, rng):
    """Of power 1."""
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def plain_packet(header, headers, payload, rate_hz=RATE_HZ, offset_hz=lambda times_s: 0, sync_word=LORAWAN_SYNC):
    """Textbook GMSK, by filtering the bits: one unbroken phase, with no lead-in, no gaps and a whole last bit."""
    bits = frame_bits(header, headers, sync_word, payload)
    times_s = np.arange(int(len(bits) * rate_hz / BIT_RATE_HZ)) / rate_hz
    numbers = (times_s * BIT_RATE_HZ).astype(int)
    fine = gaussian_filter1d(np.repeat(2.0 * bits - 1, 32), 32 * np.sqrt(np.log(2)) / (2 * np.pi))
    tones = np.interp(times_s * BIT_RATE_HZ, (np.arange(len(fine)) + 0.5) / 32, fine) / 4
    hops = np.where(numbers < 114 * headers, numbers // 114, headers + (numbers - 114 * headers) // 50)
    slots = hop_slots(header.bandwidth_code, header.grid_code, header.hopping, header.hop_id)[4 - headers :]
    turns = np.cumsum((slots[hops] + tones) * BIT_RATE_HZ + offset_hz(times_s)) / rate_hz
    angles = (2 * np.pi * (turns % 1)).astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


def textbook_packet(payload, hop_id, offset_hz):
    """At DR8. Returns the samples and their rate."""
    header = Header(len(payload), 3, 1, 1, 2, hop_id)
    return plain_packet(header, 3, payload, 156_250, lambda times_s: offset_hz), 156_250


def peer_packet(payload, hop_id, offset_hz, rate_code=3):
    """From PyPI's lrfhss, which hops a bit later than a chip and marks every header as the packet's last."""
    import lrfhss

    lrfhss.config.retune_dr(8, sync_word=f"{LORAWAN_SYNC:X}")
    samples = lrfhss.encode(payload, CR=rate_code, hop_seq_id=hop_id, carrier_off_hz=offset_hz)[0]
    return samples.astype(np.complex64), lrfhss.config.FS


def traffic_heard(modulator, per_s, seconds, rng):
    """The payloads sent and those heard, with the bundled scenario's lengths and SNRs, and carriers within 4 kHz."""
    sent, samples, rate_hz = [rng.bytes(rng.integers(8, 17)) for _ in range(per_s * seconds)], None, 0
    for payload in sent:
        packet, rate_hz = modulator(payload, int(rng.integers(384)), rng.uniform(-4000, 4000))
        if samples is None:
            samples = noise_of(round((seconds + 2) * rate_hz), rng)
        first, power = rng.integers(round(seconds * rate_hz)), 10 ** rng.uniform(-1.7, 0.3) * 136_719 / rate_hz
        samples[first : first + len(packet)] += packet * np.float32(power**0.5)
    return sent, payloads_in(samples, rate_hz)


def in_noise(packets, snr_db, rng, rate_hz=RATE_HZ, apart_s=0.2):
    """Packets that begin so far apart, each with this SNR in one bit rate."""
    firsts = [round((0.05 + apart_s * number) * rate_hz) for number in range(len(packets))]
    samples = noise_of(max(first + len(each) for first, each in zip(firsts, packets, strict=True)) + 1000, rng)
    for first, packet in zip(firsts, packets, strict=True):
        samples[first : first + len(packet)] += packet * np.float32(
            (10 ** (snr_db / 10) * BIT_RATE_HZ / rate_hz) ** 0.5
        )
    return samples


def chip_packet():
    """The recording, at `RATE_HZ`."""
    pairs = wavfile.read(capture(CHIP_FILE))[1]
    return resample_poly(pairs[:, 0] + 1j * pairs[:, 1], 3, 2).astype(np.complex64)


def chip_cancelled_db():
    """The power in the packet's channel before cancelling, over that after. The recording's noise is in both."""
    powers = []
    for cancels in (False, True):
        strips = Strips(RATE_HZ, 50_000, antennas=1)
        listener = Listener(Listening(sync_word=RADIOLIB_SYNC, cancels=cancels), strips)
        assert [found.payload for found in (*listener.push(chip_packet()[None]), *listener.finish())] == [CHIP_PAYLOAD]
        spectra = np.fft.fft(strips.samples[0, :, 0] + 1j * strips.samples[0, :, 1])
        # Strips overlap by half, so their middle halves make up the band.
        powers.append(np.sum(np.abs(spectra[:, np.abs(np.fft.fftfreq(spectra.shape[1])) < 0.25]) ** 2))
    return 10 * np.log10(powers[0] / powers[1])


def chip_copies_lost(trials, most_shift_hz, rng):
    """Of ten equally strong copies in each trial, which begin within a second."""
    packet, lost = chip_packet(), 0
    for _ in range(trials):
        samples, firsts = np.zeros(len(packet) + RATE_HZ, np.complex64), rng.integers(RATE_HZ, size=10)
        for first in firsts:
            turns = rng.uniform(-most_shift_hz, most_shift_hz) / RATE_HZ * np.arange(len(packet)) + rng.random()
            angles = (2 * np.pi * (turns % 1)).astype(np.float32)
            samples[first : first + len(packet)] += packet * (np.cos(angles) + 1j * np.sin(angles))
        payloads = payloads_in(samples, air__sync_word=f"{RADIOLIB_SYNC:X}")
        assert set(payloads) <= {CHIP_PAYLOAD} and len(payloads) <= 10
        lost += 10 - len(payloads)
    return lost
