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
from .channel import Bursts, delay_profile, fading_gains, path_gains, phone_errors, scripted_gains
from .model import Outside, Packet
from .noise import noise_for
from .settings import Conditions

# With Doppler, gains are drawn at this many times across a burst and joined by straight lines.
_KNOTS = 9


@dataclass(frozen=True, eq=False)
class Replicas:
    """What some packets send, by their own clocks: an entry for each burst, and each packet's entry in the truth."""

    senders: NDArray[np.int64]
    channels: NDArray[np.int64]
    bursts: FreeBursts  # `starts_s` counts from the packet's start
    truth: list[dict[str, Any]]


class FreeMedium:
    def __init__(
        self,
        modulate: Callable[[Sequence[Packet]], Replicas],
        radio: Radio,
        conditions: Conditions,
        outside: Outside,
        frame_s: float,
        rng: np.random.Generator,
    ) -> None:
        self._modulate, self._radio, self._conditions, self._outside = modulate, radio, conditions, outside
        self._frame_s = frame_s
        # Apart, so that changing the channel leaves the noise as it was.
        self._rng, noise_rng = rng.spawn(2)
        self._noise = noise_for(conditions, radio, noise_rng)
        self._composer = FreeComposer(radio, 1)
        self._receiver: ImpairedReceiver | None = None
        self._noise_power = 0.0

    def send(self, frame: int, packets: Sequence[Packet], starts_s: Sequence[float]) -> list[dict[str, Any]]:
        sent, faults = self._modulate(packets), self._conditions.impairments
        offsets_hz, crystal_errors = phone_errors(faults, self._radio, len(packets), self._rng)
        errors, own = crystal_errors[sent.senders], sent.bursts
        delays_s = own.starts_s / (1 + errors)
        carriers_hz = own.carriers_hz * (1 + errors) + offsets_hz[sent.senders]
        symbols = (
            own.symbols * np.exp(1j * math.tau * offsets_hz[sent.senders] * delays_s).astype(np.complex64)[:, None]
        )
        self._propagate(
            frame, packets, sent, FreeBursts(symbols, np.array(starts_s)[sent.senders] + delays_s, carriers_hz, errors)
        )
        self._noise_power = 10 ** (-self._outside.snr_db / 10)
        if self._receiver is None and faults.of_receiver():
            self._receiver = ImpairedReceiver(faults, self._radio, self._rms())
        for entry, start_s, offset_hz in zip(sent.truth, starts_s, np.round(offsets_hz, 1).tolist(), strict=True):
            entry["time_s"], entry["offset_hz"] = round(start_s, 9), offset_hz
        return sent.truth

    def render(self, until_s: float) -> NDArray[np.complex64]:
        samples = self._composer.read(round(until_s * self._radio.sample_rate_hz))[0]
        self._noise.add_to(samples, self._noise_power)
        return self._receiver.apply(samples) if self._receiver else samples

    def _rms(self) -> float:
        """The level that the first frame's packets would keep up, or that of a strong phone if that is higher."""
        energy = float(np.sum(np.abs(self._composer.unread) ** 2)) / len(self._composer.unread)
        per_sample = max(energy / (self._frame_s * self._radio.sample_rate_hz), 4 / self._radio.samples_per_symbol)
        return math.sqrt(per_sample + self._noise_power)

    def _propagate(self, frame: int, packets: Sequence[Packet], sent: Replicas, bursts: FreeBursts) -> None:
        channel, script, rng = self._conditions.channel, self._conditions.channel_script, self._rng
        if script:
            ids = np.array([packet.id for packet in packets], np.int64)[sent.senders]
            gains = scripted_gains(script, Bursts(frame, ids, sent.channels.copy(), bursts.starts_s.copy()), rng)
            return self._composer.add(bursts, np.zeros(1), gains[None, :, None])

        length, amplitudes = bursts.symbols.shape[1], path_gains(channel, packets, rng)[sent.senders, None]
        knots = np.linspace(0, length - 1, _KNOTS if channel.doppler_hz else 1)
        times_s = bursts.starts_s[:, None] - frame * self._frame_s + knots / self._radio.symbol_rate_hz
        delays_s, shares = np.array(delay_profile(channel)).T
        paths = [
            fading_gains(channel, sent.senders, times_s, rng, not path) * (share * amplitudes)
            for path, share in enumerate(shares)
        ]
        if len(knots) == 1:
            return self._composer.add(bursts, delays_s, np.concatenate(paths, axis=-1)[None])
        joins = np.array([np.interp(np.arange(length), knots, row) for row in np.eye(_KNOTS)])
        for delay_s, gains in zip(delays_s, paths, strict=True):
            faded = replace(bursts, symbols=(bursts.symbols * (gains @ joins)).astype(np.complex64))
            self._composer.add(faded, np.array([delay_s]), np.ones((1, len(gains), 1), np.complex128))
