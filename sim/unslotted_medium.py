"""What lies between phones that keep their own time and the samples: crystals, gains, echoes, noise and faults."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..radio.free_composer import FreeBursts, FreeComposer
from ..radio.impairments import ImpairedReceiver
from ..radio.settings import Radio
from .burst_truth import burst_truth
from .channel import Bursts, delay_profile, fading_gains, path_gains, phone_errors, scripted_gains
from .model import Outside, Packet
from .noise import noise_for
from .settings import Conditions

# With Doppler, gains are drawn at this many times across a burst and joined by straight lines.
_KNOTS = 9


@dataclass(frozen=True, eq=False)
class Modulated:
    """What some packets send, by their own clocks: an entry for each burst, and each packet's entry in the truth."""

    senders: NDArray[np.int64]
    channels: NDArray[np.int64]
    bursts: FreeBursts  # `starts_s` counts from the packet's start
    truth: list[dict[str, Any]]


class FreeMedium:
    def __init__(
        self,
        modulate: Callable[[Sequence[Packet]], Modulated],
        radio: Radio,
        conditions: Conditions,
        outside: Outside,
        frame_s: float,
        band_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self._modulate, self._radio, self._conditions, self._outside = modulate, radio, conditions, outside
        self._frame_s, self._band_hz = frame_s, band_hz
        # Apart, so that changing the channel leaves the noise as it was.
        self._rng, noise_rng = rng.spawn(2)
        self._noise = noise_for(conditions, radio, noise_rng)
        self._composer = FreeComposer(radio, radio.antennas)
        self._receiver: ImpairedReceiver | None = None
        self._noise_power = 0.0

    def send(
        self, frame: int, packets: Sequence[Packet], starts_s: Sequence[float]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        sent, faults = self._modulate(packets), self._conditions.impairments
        offsets_hz, crystal_errors = phone_errors(faults, self._radio, len(packets), self._rng)
        errors, own = crystal_errors[sent.senders], sent.bursts
        delays_s = own.starts_s / (1 + errors)
        carriers_hz = own.carriers_hz * (1 + errors) + offsets_hz[sent.senders]
        symbols = (
            own.symbols * np.exp(1j * math.tau * offsets_hz[sent.senders] * delays_s).astype(np.complex64)[:, None]
        )
        bursts = self._propagate(
            frame, packets, sent, FreeBursts(symbols, np.array(starts_s)[sent.senders] + delays_s, carriers_hz, errors)
        )
        self._noise_power = 10 ** (-self._outside.snr_db / 10)
        if self._receiver is None and faults.of_receiver():
            self._receiver = ImpairedReceiver(faults, self._radio, self._rms(), self._band_hz)
        for entry, start_s, offset_hz in zip(sent.truth, starts_s, np.round(offsets_hz, 1).tolist(), strict=True):
            entry["time_s"], entry["offset_hz"] = round(start_s, 9), offset_hz
        return sent.truth, bursts

    def render(self, until_s: float) -> NDArray[np.complex64]:
        samples = self._composer.read(round(until_s * self._radio.sample_rate_hz))
        samples = samples if len(samples) > 1 else samples[0]
        self._noise.add_to(samples, self._noise_power)
        return self._receiver.apply(samples) if self._receiver else samples

    def _rms(self) -> float:
        """The level that the first frame's packets would keep up, or that of a strong phone if that is higher."""
        energy = float(np.sum(np.abs(self._composer.unread) ** 2)) / len(self._composer.unread)
        per_sample = max(energy / (self._frame_s * self._radio.sample_rate_hz), 4 / self._radio.samples_per_symbol)
        return math.sqrt(per_sample + self._noise_power)

    def _propagate(self, frame: int, packets: Sequence[Packet], sent: Modulated, bursts: FreeBursts) -> dict[str, Any]:
        """Add the bursts to the air, and return what the truth tells of them."""
        length = bursts.symbols.shape[1]
        delays_s, gains = self._paths(frame, packets, sent, bursts)
        if gains.shape[2] == 1:
            self._composer.add(bursts, delays_s, gains[:, :, 0])
        else:
            knots = np.linspace(0, length - 1, _KNOTS)
            joins = np.array([np.interp(np.arange(length), knots, row) for row in np.eye(_KNOTS)])
            for antenna, path in np.ndindex(len(gains), len(delays_s)):
                faded = (bursts.symbols * (gains[antenna, :, :, path] @ joins)).astype(np.complex64)
                self._composer.add(
                    replace(bursts, symbols=faded), delays_s[path : path + 1], np.ones((1, len(faded), 1)), antenna
                )
        heard = gains[:, :, 0] * np.exp(-1j * math.tau * bursts.carriers_hz[:, None] * delays_s)
        truth = burst_truth(heard, delays_s * self._radio.symbol_rate_hz, self._outside.snr_db)
        return {
            "sender": sent.senders,
            "time_s": np.round(bursts.starts_s, 9),
            "frequency_hz": sent.bursts.carriers_hz,
        } | truth

    def _paths(
        self, frame: int, packets: Sequence[Packet], sent: Modulated, bursts: FreeBursts
    ) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """The paths' delays in seconds, and their gains by antenna, burst, time in the burst, and path."""
        channel, script, rng = self._conditions.channel, self._conditions.channel_script, self._rng
        antennas, count = self._radio.antennas, len(sent.senders)
        if script:
            ids = np.array([packet.id for packet in packets], np.int64)[sent.senders]
            gains = scripted_gains(
                script, Bursts(frame, ids, sent.channels.copy(), bursts.starts_s.copy(), antennas), rng
            )
            return np.zeros(1), gains.reshape(antennas, count, 1, 1)
        amplitudes = path_gains(channel, packets, rng)[sent.senders, None]
        knots = np.linspace(0, bursts.symbols.shape[1] - 1, _KNOTS if channel.doppler_hz else 1)
        times_s = bursts.starts_s[:, None] - frame * self._frame_s + knots / self._radio.symbol_rate_hz
        delays_s, shares = np.array(delay_profile(channel)).T
        paths = [
            fading_gains(channel, sent.senders, times_s, rng, not path, antennas) * (share * amplitudes)
            for path, share in enumerate(shares)
        ]
        return delays_s, np.stack(paths, axis=-1).reshape(antennas, count, len(knots), len(paths))
