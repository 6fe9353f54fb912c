"""`channel.snr_spread_db`, `impairments.phone_slide_hz_per_s`, and bursts at a rate of their own."""

import numpy as np
import pytest
from driving.signals import cell
from plug_ins.stream_schemes import Windowed, scenario_of

from shofa.radio.free_composer import FreeBursts
from shofa.radio.narrow_composer import NarrowComposer
from shofa.runner import frames
from shofa.scenarios.ignored import warn_of_ignored
from shofa.schemes import Emission, registry


@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_each_packets_snr_is_drawn_evenly_in_decibels(name):
    [frame] = frames(cell(name, frames=1, channel__fading="none", channel__snr_spread_db=6))
    gains_db = 20 * np.log10(np.abs(frame.truth.gains)).reshape(-1, 3)
    assert np.ptp(gains_db, axis=1).max() < 0.01
    assert np.percentile(gains_db, [0, 25, 50, 75, 100]) == pytest.approx([-6, -3, 0, 3, 6], abs=0.8)


def test_a_carrier_slides_on_from_burst_to_burst(monkeypatch):
    class Tones(Windowed):
        name = "tones"

        def __init__(self, air, setup):
            super().__init__(air, setup)
            self.longest_s = 0.1

        def transmit(self, id, payload, rng):
            return [Emission(samples=np.ones(20_000), delay_s=delay_s) for delay_s in (0, 0.0625)]

    def traffic(cell):
        cell.wake()
        yield cell.env.timeout(0)

    monkeypatch.setattr(registry, "_registered", {"tones": Tones})
    keys = {"frames": 1, "channel__snr_db": 200, "impairments__phone_slide_hz_per_s": 1e4}
    [frame] = frames(scenario_of(Tones, **keys), traffic=traffic)
    samples, numbers = frame.samples.astype(complex), np.r_[1000:19_000:1000, 65_000:83_000:1000]
    frequencies_hz = np.angle(samples[numbers + 50] / samples[numbers - 50]) * 10_240 / (2 * np.pi)
    slide, at_start_hz = np.polyfit(numbers / 1_024_000, frequencies_hz, 1)
    assert 100 < abs(slide) < 1e4 and abs(at_start_hz) < 0.1
    assert frequencies_hz == pytest.approx(slide * numbers / 1_024_000, abs=0.1)


def test_a_slide_with_slots_is_said_to_do_nothing(caplog):
    warn_of_ignored([cell(impairments__phone_slide_hz_per_s=10)])
    assert "impairments.phone_slide_hz_per_s does nothing" in caplog.text


def test_a_narrow_burst_arrives_with_its_delay_carrier_clock_and_gain():
    def burst_at(times_s):
        return np.sin(np.pi * np.clip(times_s / 0.1, 0, 1)) ** 2 * np.exp(2j * np.pi * 100 * times_s)

    composer, start_s, carrier_hz, error = NarrowComposer(250_000, 1, 8000), 0.0123457, 31_234.5, 1e-3
    values = [burst_at(np.arange(801) / 8000).astype(np.complex64)]
    bursts = FreeBursts(values, np.array([start_s]), np.array([carrier_hz]), np.array([error]))
    composer.add(bursts, np.zeros(1), np.array([1, 2j]).reshape(1, 1, 2, 1))
    since_s = np.arange(30_000) / 250_000 - start_s
    own_s = since_s * (1 + error)
    expected = burst_at(own_s) * (1 + (2j - 1) * own_s / 0.1) * np.exp(2j * np.pi * carrier_hz * since_s)
    assert np.abs(composer.read(30_000)[0] - expected).max() < 3e-3
