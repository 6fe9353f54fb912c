"""Finding, reading and rebuilding 2-FSK bursts. Samples have a row for each antenna, and times are in samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import find_peaks

from .packet import LEAST_PREAMBLE_BYTES, MOST_PREAMBLE_BYTES, PREAMBLE, bits_of, body_of, whitened

Samples, Reals, Bits = NDArray[np.complexfloating], NDArray[np.floating], NDArray[np.uint8]
BIT_LENGTHS = np.linspace(0.94, 1.06, 9)  # that are searched, as shares of the nominal one
LEAST_CORRELATION = 0.6  # with the header, which is the shortest preamble and the sync word
GAIN_BITS = 16  # a gain is averaged over this many bits: fewer would follow other packets, and more would miss drift
HELD_BITS = 4  # a chip holds its last tone a little while before it turns off, and this is the longest looked for


@dataclass(frozen=True)
class Burst:
    bits: Bits
    start: float
    bit_length: float
    carrier: float = 0.0  # in radians a sample
    deviation: float = 0.0  # likewise
    blur: float = 0.0  # the variance of the Gaussian filter, which plain FSK lacks

    @cached_property
    def times(self) -> NDArray[np.int64]:
        return np.arange(np.ceil(self.start), self.start + len(self.bits) * self.bit_length).astype(int)

    @cached_property
    def swing(self) -> Reals:
        """The phase at a deviation of 1 and no carrier."""
        corners = self.start + np.arange(-1, len(self.bits) + 2) * self.bit_length
        phases = np.cumsum(np.r_[0, np.pad(2.0 * self.bits - 1, 1, "edge")]) * self.bit_length
        reach = int(self.bit_length)
        times = np.arange(-reach, len(self.times) + reach) + np.ceil(self.start)
        return gaussian_filter1d(np.interp(times, corners, phases), np.sqrt(max(self.blur, 0.1)))[reach:-reach]

    @cached_property
    def samples(self) -> Samples:
        return phasors(self.carrier * self.times + self.deviation * self.swing)


def phasors(phases: Reals) -> Samples:
    wrapped = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)  # single precision is faster
    return np.cos(wrapped) + 1j * np.sin(wrapped)


def averaged(values: NDArray, length: float) -> NDArray:
    return uniform_filter1d(values, int(length) | 1, mode="constant")


def find(samples: Samples, header: Bits, bit_length: float) -> list[Burst]:
    """Where the frequency rises and falls as the header does, whatever the carrier and deviation. Loudest first."""
    step = max(int(bit_length / 4), 1)
    turns = averaged((samples[:, 1:] * samples[:, :-1].conj()).sum(axis=0), 0.75 * bit_length)[::step]
    frequency, scores = np.angle(turns).astype(float), []
    for length in BIT_LENGTHS * bit_length / step:
        pattern = header[(np.arange(0.5, len(header) * length - 0.1) / length).astype(int)]
        variance = averaged(frequency**2, len(pattern)) - averaged(frequency, len(pattern)) ** 2
        covariance = np.correlate(frequency, pattern - pattern.mean(), "same") / len(pattern)
        scores.append(covariance / pattern.std() / np.sqrt(np.maximum(variance, 1e-6)))
    middles, _ = find_peaks(np.max(scores, axis=0), LEAST_CORRELATION, distance=4 * bit_length / step)
    middles = middles[np.argsort(-averaged(np.abs(turns), len(header) * bit_length / step)[middles])]
    lengths = BIT_LENGTHS[np.array(scores)[:, middles].argmax(axis=0)] * bit_length
    return [Burst(header, at * step - len(header) * each / 2, each) for at, each in zip(middles, lengths, strict=True)]


def with_tones(samples: Samples, burst: Burst, width: float) -> Burst:
    """The two tones are where the spectra of the ones and of the zeros differ most."""
    starts = (burst.start + (np.arange(len(burst.bits)) + 0.5) * burst.bit_length - width / 2).round().astype(int)
    each_bit = samples.take(starts[:, None] + np.arange(int(width)), axis=1, mode="clip")
    spectra = (np.abs(np.fft.fft(each_bit, size := 16 * each_bit.shape[2])) ** 2).sum(axis=0)
    contrast = spectra[burst.bits == 1].mean(axis=0) - spectra[burst.bits == 0].mean(axis=0)
    low, high = 2 * np.pi * np.fft.fftfreq(size)[[contrast.argmin(), contrast.argmax()]]
    return replace(burst, carrier=(high + low) / 2, deviation=(high - low) / 2)


def demodulated(samples: Samples, burst: Burst, width: float, count: int) -> Burst:
    """With its first `count` bits read, and its clock set by the changes between them."""
    times = np.arange(int(burst.start - burst.bit_length), int(burst.start + (count + 2) * burst.bit_length))
    heard = samples.take(times, axis=1, mode="clip")
    # Limiting keeps a short, strong pulse, such as the edge of a cancelled packet, from outweighing a whole bit.
    sizes = np.linalg.norm(heard, axis=0) + 1e-20
    heard = heard * np.minimum(1, 1.5 * np.median(sizes) / sizes)
    tones = (phasors(-(burst.carrier + side * burst.deviation) * times) for side in (-1, 1))
    low, high = (np.linalg.norm(averaged(heard * tone, width), axis=0) for tone in tones)
    soft = (high - low) / (high + low + 1e-20)
    bits, start, length = burst.bits, burst.start, burst.bit_length
    for _ in range(3):
        bits = np.interp(start + (np.arange(count) + 0.5) * length, times, soft) > 0
        if len(changes := np.flatnonzero(np.diff(bits)) + 1) > 2:
            early = np.interp(start + changes * length, times, soft) * np.where(bits[changes], -0.5, 0.5) * width
            slope = (centred := changes - changes.mean()) @ early / (centred @ centred)
            start, length = start + early.mean() - slope * changes.mean(), length + slope
    return replace(burst, bits=bits.astype(np.uint8), start=start, bit_length=length)


def read(samples: Samples, found: Burst, share: float) -> tuple[bytes, Burst] | None:
    """The payload and burst of a header that was found, if its CRC is right. It listens to a `share` of each bit."""
    header, count, width = found.bits, len(found.bits) + 8, share * found.bit_length
    burst = demodulated(samples, with_tones(samples, found, width), width, count)
    if np.mean(burst.bits[: len(header)] != header) > 0.1:
        return None
    # The clock is trusted only twice as far as it has been measured.
    while count < (total := len(header) + 8 * (3 + whitened(np.packbits(burst.bits[len(header) :]).tobytes())[0])):
        burst = demodulated(samples, burst, width, count := min(2 * count, total))
    body = np.packbits(burst.bits[len(header) : total]).tobytes()
    if body != body_of(payload := whitened(body)[1:-2]):
        return None
    # A blur between those of plain and Gaussian FSK is near enough to both.
    burst = replace(burst, bits=np.r_[header, bits_of(body)], blur=(0.15 * burst.bit_length) ** 2)
    return payload, fitted(samples, with_preamble(samples, fitted(samples, burst, (0.3, 0.6, 1, 3))), (3,))


def unmodulated(samples: Samples, burst: Burst) -> Samples:
    """The burst's gain at each of its samples, with noise and other packets. It is 0 beyond the samples' ends."""
    times = burst.times
    return samples.take(times, axis=1, mode="clip") * burst.samples.conj() * (times == times % samples.shape[1])


def fitted(samples: Samples, burst: Burst, lags_bits: tuple[float, ...]) -> Burst:
    """Gauss-Newton steps on how far the gain's phase turns in a lag. Short lags cannot wrap; long ones are precise."""
    for lag in (round(lag_bits * burst.bit_length) for lag_bits in lags_bits):
        width, frequency = min(lag, burst.bit_length / 2), burst.deviation * np.gradient(burst.swing)
        gains, bits_in = averaged(unmodulated(samples, burst), width), (burst.times - burst.start) / burst.bit_length
        # How the phase depends on each of these five numbers.
        numbers = np.array([burst.start, burst.bit_length, burst.carrier, burst.deviation, burst.blur])
        slopes = [-frequency, -frequency * bits_in, burst.times, burst.swing, np.gradient(frequency) / 2]
        slopes = averaged(np.array([slope[lag:] - slope[:-lag] for slope in slopes]), width)
        turns = np.angle((gains[:, lag:] * gains[:, :-lag].conj()).sum(axis=0))
        numbers += np.linalg.lstsq(slopes @ slopes.T, slopes @ turns, rcond=1e-15)[0]
        burst = Burst(burst.bits, *numbers[:-1], blur=max(numbers[-1], 0))
    return burst


def with_preamble(samples: Samples, burst: Burst) -> Burst:
    """With all the bytes before its header in which the preamble goes on at about the header's strength."""

    def lengthened(count: int) -> Burst:
        bits = np.r_[bits_of(PREAMBLE * count), burst.bits]
        return replace(burst, bits=bits, start=burst.start - 8 * count * burst.bit_length)

    most = MOST_PREAMBLE_BYTES - LEAST_PREAMBLE_BYTES
    gains = averaged(unmodulated(samples, lengthened(most)), 8 * burst.bit_length)
    levels = np.linalg.norm(gains[:, ((np.arange(most + 4) + 0.5) * 8 * burst.bit_length).astype(int)], axis=0)
    fits = 0.4 - np.abs(levels[:most] / levels[most:].mean() - 1)
    return lengthened(int(np.cumsum(np.r_[0, fits[::-1]]).argmax()))


def jitter_in(errors: Samples) -> Reals:
    """The sender's own phase errors, by a Wiener filter. Noise and other packets disturb the magnitude just as much."""
    of_magnitude, of_phase = np.fft.rfft([errors.real, errors.imag], size := 1 << len(errors).bit_length())
    others, both = averaged(np.abs([of_magnitude, of_phase]) ** 2, size / 200)
    return np.fft.irfft(of_phase * np.maximum(1 - others / (both + 1e-20), 0))[: len(errors)]


def cancel(samples: Samples, burst: Burst) -> None:
    """Subtract the burst, with a gain for each antenna that follows fading and the oscillator's wander."""
    held = replace(burst, bits=np.pad(burst.bits, (0, HELD_BITS), "edge"))
    times, end, heard = held.times, len(burst.times), unmodulated(samples, held)
    inside = times == times % samples.shape[1]
    gains = heard * (weights := (inside & (times < times[end])).astype(np.float32))
    for _ in range(2):
        gains, weights = (averaged(each, GAIN_BITS * burst.bit_length) for each in (gains, weights))
    gains /= np.maximum(weights, 1e-3)
    errors = (heard * gains.conj()).sum(axis=0) / np.maximum((np.abs(gains) ** 2).sum(axis=0), 1e-20) - 1
    gains[:, :end] *= phasors(jitter_in(errors[:end]))
    benefits = (np.abs(heard) ** 2 - np.abs(heard - gains) ** 2).sum(axis=0)
    inside[end + np.cumsum(benefits[end:]).argmax() :] = False
    samples[:, times[inside]] -= (gains * held.samples)[:, inside]


def snr_db_of(samples: Samples, burst: Burst) -> float:
    """A bit's energy over the density of all else: noise, phase errors and packets not yet cancelled."""
    gains = unmodulated(samples, burst)[:, : len(burst.times) // len(burst.bits) * len(burst.bits)]
    bits = gains.reshape(len(gains), len(burst.bits), -1).mean(axis=2)
    noise = np.mean(np.abs(np.diff(bits)) ** 2) / 2
    return 10 * np.log10(max(np.mean(np.abs(bits) ** 2) / (noise + 1e-20) - 1, 0.1))


def packets_in(samples: Samples, header: Bits, bit_length: float, peel: bool) -> Iterator[tuple[bytes, Burst, float]]:
    """Each payload, burst and SNR. To `peel` is to cancel each, and to search again for those that lay under it."""
    samples, ends, searching = samples / np.abs(samples).max(), [], True
    while searching:
        searching = False
        for found in find(samples, header, bit_length):
            # Whole bits are best in noise, but Gaussian FSK is near its tone only in a bit's middle.
            if not (packet := read(samples, found, share=1) or read(samples, found, share=0.5)):
                continue
            payload, burst = packet
            # What is left of a cancelled packet may be read again.
            if not any(payload == other and abs(burst.times[-1] - end) < 4 * bit_length for other, end in ends):
                ends.append((payload, burst.times[-1]))
                yield payload, burst, snr_db_of(samples, burst)
                if peel:
                    cancel(samples, burst)
                    searching = True
