"""The medium of every scheme whose phones send complex symbols: gains, pulses, noise and the receiver's faults."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..radio.composer import Composer
from ..radio.impairments import ImpairedReceiver
from ..radio.resample import straight_joins
from ..radio.settings import Radio
from .burst_truth import burst_truth
from .channel import (
    DOPPLER_KNOTS,
    Bursts,
    MeanGains,
    delay_profile,
    faded_paths,
    mean_gains,
    phone_errors,
    scripted_gains,
)
from .links import note_links
from .model import Feedback, Outside, Packet, Plan, Timing
from .noise import noise_for
from .settings import Conditions

# A base station's power is not its devices', so under a link budget the beacon is never weaker than at this SNR.
_LEAST_BEACON_SNR_DB = 10.0


@dataclass(frozen=True, eq=False)
class Transmission:
    """What a frame's phones send: the plan, and a row of symbols for each burst."""

    plan: Plan
    symbols: NDArray[np.complex64]
    gain_is_value: bool = False  # the truth's `value` is then the gain of each phone's first burst


class _Path(NamedTuple):
    symbols: Sequence[NDArray[np.complex64]]  # by antenna, burst and symbol
    gains: NDArray[np.complex64]  # by antenna and burst
    delays_symbols: NDArray[np.float64] | None


Modulator = Callable[[int, Sequence[Packet]], Transmission]


class SymbolMedium:
    def __init__(
        self,
        modulate: Modulator,
        radio: Radio,
        conditions: Conditions,
        outside: Outside,
        timing: Timing,
        rng: np.random.Generator,
    ) -> None:
        self._modulate, self._radio, self._conditions, self._outside = modulate, radio, conditions, outside
        # Apart, so that changing the channel leaves the noise as it was.
        self._rng, noise_rng = rng.spawn(3)[1:]
        self._noise = noise_for(conditions, radio, noise_rng, 1 / radio.samples_per_symbol)
        self._timing, self._slot_symbols = timing, round(timing.slot_s * radio.symbol_rate_hz)
        self._sps = radio.samples_per_symbol if radio.link == "waveform" else None
        channel, body_symbols = conditions.channel, timing.slots * self._slot_symbols
        is_budgeted = channel.tx_power_dbm is not None
        self._beacon_gain = 10 ** (max(_LEAST_BEACON_SNR_DB - channel.snr_db, 0) / 20) if is_budgeted else 1.0
        self._composers = [Composer(body_symbols, self._sps, self._beacon_gain) for _ in range(radio.antennas)]
        self._receiver: ImpairedReceiver | None = None
        self._slots = np.empty(0, np.int64)
        self._paths: list[_Path] = []

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        sent = self._modulate(frame, packets)
        self._slots = sent.plan.slots
        for composer in self._composers:
            composer.open_frame(frame)
        means, symbol_s = self._propagate(frame, packets, sent), 1 / self._radio.symbol_rate_hz
        if self._conditions.tells_links:
            full_power_s = np.sum(np.abs(sent.symbols) ** 2, axis=1, dtype=float) * symbol_s
            note_links(packets, sent.plan.senders, full_power_s, means, self._conditions.channel, self._outside.snr_db)
        if sent.gain_is_value:
            first_bursts = np.searchsorted(sent.plan.senders, np.arange(len(packets)))
            sent.plan.truth["value"] = self._paths[0].gains[0, first_bursts].astype(np.complex128)
        if self._receiver is None and self._conditions.impairments.of_receiver():
            self._receiver = ImpairedReceiver(self._conditions.impairments, self._radio, self._rms())
        bursts = (sent.plan.bursts or {}) | self._burst_truth()
        return replace(sent.plan, bursts=bursts, burst_s=sent.symbols.shape[1] * symbol_s)

    def render(self, bursts: NDArray[np.int64], closed_slots: int) -> NDArray[Any]:
        starts = self._slots[bursts] * self._slot_symbols
        for symbols, gains, delays in self._paths:
            late = None if delays is None else delays[bursts]
            for antenna, composer in enumerate(self._composers):
                composer.add(symbols[antenna], bursts, starts, gains[antenna, bursts], late)
        rows = [composer.read(closed_slots * self._slot_symbols) for composer in self._composers]
        samples = np.stack(rows) if len(rows) > 1 else rows[0]
        self._noise.add_to(samples, self._noise_power())
        return self._receiver.apply(samples) if self._receiver else samples

    def _burst_truth(self) -> dict[str, NDArray[Any]]:
        delays_s = np.array(delay_profile(self._conditions.channel))[: len(self._paths), 0]
        gains = np.stack([path.gains for path in self._paths], axis=-1)
        return burst_truth(gains, delays_s * self._radio.symbol_rate_hz, self._outside.snr_db)

    def _noise_power(self) -> float:
        return 10 ** (-self._outside.snr_db / 10)

    def _rms(self) -> float:
        """The level of the first frame's slots at the mean antenna, or of the beacon if that is higher."""
        heard = (pair for path in self._paths for pair in zip(path.symbols, path.gains, strict=True))
        energy = sum(float(np.sum(np.abs(symbols * gains[:, None]) ** 2)) for symbols, gains in heard) / len(
            self._composers
        )
        per_symbol = max(energy / (self._timing.slots * self._slot_symbols), 4.0 * self._beacon_gain**2)
        return math.sqrt(per_symbol / (self._sps or 1) + self._noise_power())

    def _propagate(self, frame: int, packets: Sequence[Packet], sent: Transmission) -> MeanGains | None:
        """Set the frame's paths. Returns their gains before fading, unless a script gave them."""
        way, timing, antennas = self._conditions, self._timing, self._radio.antennas
        channel, faults, rng = way.channel, way.impairments, self._rng
        senders, symbols, length = sent.plan.senders, sent.symbols, sent.symbols.shape[1]
        starts_s = timing.lead_s + self._slots * timing.slot_s
        offsets_hz, crystal_errors = phone_errors(faults, self._radio, packets, rng)
        if faults.phone_offset_hz or faults.phone_ppm:
            times_s = starts_s[:, None] + np.arange(length) / self._radio.symbol_rate_hz
            phases = (math.tau * offsets_hz[senders, None] * times_s).astype(np.float32)
            symbols = symbols * (np.cos(phases) + 1j * np.sin(phases))
        late = None
        if faults.phone_timing_symbols or channel.multipath or faults.phone_ppm:
            late = rng.uniform(-faults.phone_timing_symbols, faults.phone_timing_symbols, len(packets))[senders]
            # A phone sets its clock by each beacon. Beyond the pulses' reach its burst is lost either way.
            late = np.clip(late - crystal_errors[senders] * starts_s * self._radio.symbol_rate_hz, -2, 2)
        if way.channel_script:
            ids = np.array([packet.id for packet in packets], np.int64)[senders]
            air_frame = frame + self._outside.frames_skipped
            bursts = Bursts(air_frame, ids, self._slots.copy(), air_frame * timing.frame_s + starts_s, antennas)
            gains = np.atleast_2d(scripted_gains(way.channel_script, bursts, rng))
            self._paths = [_Path([symbols] * antennas, gains.astype(np.complex64), late)]
            return None

        knots = DOPPLER_KNOTS if channel.doppler_hz and length > 1 else 1
        times_s = starts_s[:, None] + np.linspace(0, length - 1, knots) / self._radio.symbol_rate_hz
        means = mean_gains(channel, packets, senders, rng, sent.gain_is_value)
        delays_s, gains_by_path = faded_paths(channel, packets, senders, means, times_s, rng, antennas)
        self._paths = []
        for delay_s, gains in zip(delays_s, np.moveaxis(gains_by_path, -1, 0), strict=True):
            faded = [symbols] * antennas
            if knots > 1:
                joins = straight_joins(knots, length)
                faded = [(symbols * ((each / each[:, :1]) @ joins)).astype(np.complex64) for each in gains]
            delays = None if late is None else late + delay_s * self._radio.symbol_rate_hz
            self._paths.append(_Path(faded, gains[..., 0].astype(np.complex64), delays))
        return means
