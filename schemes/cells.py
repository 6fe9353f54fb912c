"""Schemes whose simulation is a cell of phones."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..decoder.core.hashing import absorb
from ..radio.beacon import OVERHEAD_SYMBOLS
from ..scenarios import Scenario
from ..scenarios.tables import read_trace
from ..sim import traffic
from ..sim.cell import Cell, Process, run_cell
from ..sim.medium import AirMedium, Propagation, Transmission
from ..sim.model import Medium, Outside, Packet
from ..sim.noise import Background, GaussianNoise, Noise
from ..transports import Options, open_source
from .base import AirT, Scheme, Scripts

log = logging.getLogger(__name__)

MAX_BACKGROUND_SAMPLES = 1 << 23


class CellScheme(Scheme[AirT]):
    id_count: int
    payload_bits = 0

    @abstractmethod
    def medium(self, scenario: Scenario, outside: Outside, rng: np.random.Generator, scripts: Scripts) -> Medium: ...

    def frame_seed(self, frame: int) -> int:
        """For a design that is drawn afresh each frame, so that phones which block each other do not meet again."""
        return int(absorb(np.uint64(self.air.key), frame))

    def simulate(self, scenario: Scenario, outside: Outside, scripts: Scripts) -> None:
        traffic_rng, medium_rng = np.random.default_rng(scenario.seed).spawn(2)
        cell = Cell(
            self.medium(scenario, outside, medium_rng, scripts),
            outside,
            self.timing,
            traffic_rng,
            id_count=self.id_count,
            payload_bits=self.payload_bits,
            max_attempts=scenario.traffic.max_attempts,
            backoff_frames=scenario.traffic.backoff_frames,
            needs_feedback=self.needs_feedback(scenario),
        )
        run_cell(cell, scripts.traffic or self.traffic(scenario))

    def traffic(self, scenario: Scenario) -> Callable[[Cell], Process]:
        settings = scenario.traffic
        if settings.trace:
            arrivals = read_trace(settings.trace, self.id_count, self.payload_bits)
            self._warn_if_cut_short(scenario, arrivals[-1].time_s if arrivals else 0)
            return partial(traffic.replay, arrivals=arrivals)
        if settings.model == "alarm":
            self._warn_if_cut_short(scenario, settings.alarm_s)
            return partial(traffic.alarm, duration_s=settings.alarm_s)
        return traffic.poisson if settings.model == "poisson" else traffic.fixed

    def _warn_if_cut_short(self, scenario: Scenario, last_s: float) -> None:
        needed = 1 + math.ceil(min((last_s - self.timing.lead_s) / self.timing.frame_s, 2**48))
        if 0 < scenario.frames < needed:
            log.warning(
                f"the {scenario.traffic.model} needs {needed:,} frames and the run has {scenario.frames:,}; "
                "phones that wake later are not counted"
            )


class BurstScheme(CellScheme[AirT]):
    """Phones send complex symbols, which add up through [channel] and travel over either link."""

    why_no_radio = 'is on radio.link = "symbols", which has no pulses and no beacon'

    @abstractmethod
    def modulate(self, frame: int, packets: Sequence[Packet], rng: np.random.Generator) -> Transmission: ...

    def medium(self, scenario: Scenario, outside: Outside, rng: np.random.Generator, scripts: Scripts) -> Medium:
        # Apart, so that changing the channel leaves the noise as it was.
        value_rng, gain_rng, noise_rng = rng.spawn(3)
        noise = self._noise(scenario, noise_rng)
        return AirMedium(
            partial(self.modulate, rng=value_rng),
            Propagation(self.radio, scenario.channel, scenario.impairments, noise, gain_rng, scripts.channel),
            outside,
            self.timing,
            slot_symbols=self.layout.slot_samples,
            waveform=self.layout.waveform,
        )

    def facts(self, scenario: Scenario) -> dict[str, float]:
        return {"frame_symbols": self.layout.frame_samples + (OVERHEAD_SYMBOLS if self.layout.waveform else 0)}

    def _noise(self, scenario: Scenario, rng: np.random.Generator) -> Noise:
        channel = scenario.channel
        if channel.background is None:
            return GaussianNoise(rng)
        recording = _read_background(channel.background, channel.background_format, self.radio.sample_rate_hz)
        return Background(recording, self.radio.samples_per_symbol, self.layout.waveform)


def _read_background(path: Path, sample_format: str | None, rate_hz: float) -> NDArray[np.complex64]:
    source = open_source(str(path.absolute()), Options(format=sample_format, rate_hz=rate_hz))
    pieces, count = [np.empty(0, np.complex64)], 0
    try:
        while count < MAX_BACKGROUND_SAMPLES and (block := source.read()) is not None:
            pieces.append(block.samples)
            count += len(block.samples)
    finally:
        source.close()
    if count < 1024:
        raise ValueError(f"channel.background {path} holds {count} samples; it needs at least 1,024")
    return np.concatenate(pieces)[:MAX_BACKGROUND_SAMPLES].astype(np.complex64)
