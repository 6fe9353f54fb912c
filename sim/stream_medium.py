"""What lies between phones that keep their own time and the samples: crystals, gains, echoes, noise and faults."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..radio.free_composer import FreeBursts, FreeComposer
from ..radio.impairments import ImpairedReceiver
from ..radio.settings import Radio
from .burst_truth import burst_truth
from .channel import DOPPLER_KNOTS, Bursts, MeanGains, faded_paths, mean_gains, phone_errors, scripted_gains
from .links import note_links
from .model import Outside, Packet
from .noise import noise_for
from .settings import Conditions

# A long burst needs more knots than a short one: so many for each turn of the Doppler shift, up to a limit.
_KNOTS_PER_TURN, _MOST_KNOTS = 16, 4096

# The paths' delays in seconds, and their gains by antenna, burst, time in the burst, and path.
_Paths = tuple[NDArray[np.float64], NDArray[np.complex128]]


@dataclass(frozen=True, eq=False)
class Modulated:
    """What some packets send, by their own clocks. All but `truth` have an entry for each burst."""

    senders: NDArray[np.int64]
    bursts: FreeBursts  # `starts_s` counts from the packet's start
    truth: dict[str, Any]  # the packets' columns
    channels: NDArray[np.int64] | None = None  # where bursts keep to numbered channels
    shapes: dict[str, NDArray[np.float64]] | None = None  # or else each one's `duration_s` and `bandwidth_hz`


class Transmitter(Protocol):
    def duration_s(self, packet: Packet) -> float:
        """How long its phone is busy with it."""
        ...

    def on_air_s(self, packet: Packet) -> float:
        """For how much of that time it is on the air."""
        ...

    def modulate(self, packets: Sequence[Packet]) -> Modulated: ...

    def composer(self, antennas: int) -> FreeComposer: ...


class StreamMedium:
    def __init__(
        self,
        transmitter: Transmitter,
        radio: Radio,
        conditions: Conditions,
        outside: Outside,
        rng: np.random.Generator,
        *,
        frame_s: float,
        band_hz: float,
        noise_gain: float,
        phone_power: float,
    ) -> None:
        """`noise_gain` is the noise's power in a sample at an SNR of 0 dB, and `phone_power` a burst's at unit gain."""
        self.transmitter, self._radio, self._conditions, self._outside = transmitter, radio, conditions, outside
        self._frame_s, self._band_hz, self._noise_gain = frame_s, band_hz, noise_gain
        # Apart, so that changing the channel leaves the noise as it was.
        self._rng, noise_rng = rng.spawn(2)
        self._noise = noise_for(conditions, radio, noise_rng, phone_power)
        self._composer = transmitter.composer(radio.antennas)
        self._receiver: ImpairedReceiver | None = None
        self._noise_power = 0.0

    def send(
        self, frame: int, packets: Sequence[Packet], starts_s: Sequence[float]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Put on the air the packets that begin in a frame, and return the truth's `phones` and `bursts`."""
        sent, faults = self.transmitter.modulate(packets), self._conditions.impairments
        offsets_hz, crystal_errors = phone_errors(faults, self._radio, packets, self._rng)
        arriving = _by_our_clock(sent.bursts, offsets_hz[sent.senders], crystal_errors[sent.senders])
        if most := faults.phone_slide_hz_per_s:
            slides_hz_per_s = self._rng.uniform(-most, most, len(packets))[sent.senders]
            arriving = _sliding(arriving, slides_hz_per_s, self._composer.knot_times_s(arriving, 2)[:, 1])
        arriving = replace(arriving, starts_s=np.array(starts_s)[sent.senders] + arriving.starts_s)
        bursts = self._propagate(frame, packets, sent, arriving)
        self._noise_power = self._noise_gain * 10 ** (-self._outside.snr_db / 10)
        if self._receiver is None and faults.of_receiver():
            self._receiver = ImpairedReceiver(faults, self._radio, self._rms(), self._band_hz)
        timed = {"time_s": [round(start_s, 9) for start_s in starts_s], "offset_hz": np.round(offsets_hz, 1)}
        return sent.truth | timed, bursts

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
        channel = self._conditions.channel
        if self._conditions.channel_script:
            means, (delays_s, gains) = None, self._scripted_path(frame, packets, sent, bursts)
        else:
            means = mean_gains(channel, packets, sent.senders, self._rng)
            delays_s, gains = self._faded_paths(frame, packets, sent, bursts, means)
        if self._conditions.tells_links and packets:
            note_links(packets, sent.senders, self._full_power_s(sent), means, channel, self._outside.snr_db)
        self._composer.add(bursts, delays_s, gains)
        heard = gains[:, :, 0] * np.exp(-1j * math.tau * bursts.carriers_hz[:, None] * delays_s)
        return {
            "sender": sent.senders,
            "time_s": np.round(bursts.starts_s, 9),
            "frequency_hz": np.round(bursts.carriers_hz, 1) if sent.channels is None else sent.bursts.carriers_hz,
            **(sent.shapes or {}),
            **burst_truth(heard, delays_s * self._radio.symbol_rate_hz, self._outside.snr_db),
        }

    def _full_power_s(self, sent: Modulated) -> NDArray[np.float64]:
        """How long a signal of magnitude 1 takes to send each burst's energy."""
        powers = np.array([np.mean(np.abs(row) ** 2, dtype=float) for row in sent.bursts.values])
        if sent.shapes:
            return powers * sent.shapes["duration_s"]
        return powers * sent.bursts.values.shape[1] / self._radio.symbol_rate_hz

    def _scripted_path(self, frame: int, packets: Sequence[Packet], sent: Modulated, bursts: FreeBursts) -> _Paths:
        script, antennas, count = self._conditions.channel_script, self._radio.antennas, len(sent.senders)
        assert script is not None
        ids, skipped = np.array([packet.id for packet in packets], np.int64)[sent.senders], self._outside.frames_skipped
        channels = np.zeros(count, np.int64) if sent.channels is None else sent.channels.copy()
        seen = Bursts(frame + skipped, ids, channels, bursts.starts_s + skipped * self._frame_s, antennas)
        return np.zeros(1), scripted_gains(script, seen, self._rng).reshape(antennas, count, 1, 1)

    def _faded_paths(
        self, frame: int, packets: Sequence[Packet], sent: Modulated, bursts: FreeBursts, means: MeanGains
    ) -> _Paths:
        channel = self._conditions.channel
        turns = channel.doppler_hz * sent.shapes["duration_s"].max(initial=0) if sent.shapes else 0
        knots = min(max(math.ceil(_KNOTS_PER_TURN * turns), DOPPLER_KNOTS), _MOST_KNOTS) if channel.doppler_hz else 1
        times_s = bursts.starts_s[:, None] - frame * self._frame_s + self._composer.knot_times_s(bursts, knots)
        return faded_paths(channel, packets, sent.senders, means, times_s, self._rng, self._radio.antennas)


def _sliding(bursts: FreeBursts, slides_hz_per_s: NDArray[np.float64], spans_s: NDArray[np.float64]) -> FreeBursts:
    """Bursts whose carriers slide from their packet's start on. `spans_s` are their lengths."""
    # A burst's carrier becomes that at its middle, which leaves the least for its values to follow.
    middles_hz, values = slides_hz_per_s * (bursts.starts_s + spans_s / 2), []
    for row, slide, start_s, span_s in zip(bursts.values, slides_hz_per_s, bursts.starts_s, spans_s, strict=True):
        times_s = np.linspace(0, span_s, len(row))
        values.append(
            row * np.exp(1j * math.pi * slide * (start_s**2 + times_s * (times_s - span_s))).astype(row.dtype)
        )
    rows = (
        np.reshape(values, bursts.values.shape).astype(np.complex64)
        if isinstance(bursts.values, np.ndarray)
        else values
    )
    return replace(bursts, values=rows, carriers_hz=bursts.carriers_hz + middles_hz)


def _by_our_clock(own: FreeBursts, offsets_hz: NDArray[np.float64], errors: NDArray[np.float64]) -> FreeBursts:
    """Bursts as they leave phones whose carriers are off, and whose crystals run fast by these shares."""
    delays_s = own.starts_s / (1 + errors)
    turned = np.exp(1j * math.tau * offsets_hz * delays_s).astype(np.complex64)
    if isinstance(own.values, np.ndarray):
        values = own.values * turned[:, None]
    else:
        values = [row * turn for row, turn in zip(own.values, turned, strict=True)]
    return FreeBursts(values, delays_s, own.carriers_hz * (1 + errors) + offsets_hz, errors)
