"""Phones are heard beside other users of the band, and are never taken for them."""

from functools import partial

import numpy as np
import pytest
from driving.commands import needs_captures
from driving.signals import cell, decoded, simulated
from inputs import crowded_band as band
from inputs.crowded_band import CARRIERS, MODULATED, OUTSIDE, RATE_HZ, SENSORS, air, loss_beside, messages_in

from shofa import InputError
from shofa.radio.cleaning.stage import Cleaner, Tuning
from shofa.runner import run
from shofa.runner.compiling import warm_up_for_interference
from shofa.schemes import SlottedScheme, StreamScheme, register, registry
from shofa.schemes.registry import scheme_for

SCHEMES = pytest.mark.parametrize("name", ["cell", "unslotted"])


def scheme_of(scenario):
    return scheme_for(scenario.air, scenario.radio, scenario.decoder)


def cleaned(samples, scenario, cuts=(), corrects=True):
    """The stage's output, and what it saw."""
    cleaner = Cleaner(scenario.radio, scheme_of(scenario).promise, Tuning(scenario.radio.sample_rate_hz), corrects)
    parts = np.split(np.atleast_2d(samples).astype(np.complex64), cuts, axis=1)
    runs = [run for part in parts for run in cleaner.push(part)] + cleaner.flush()
    return np.concatenate(runs, axis=1).reshape(samples.shape), cleaner.sightings.recent()


def beside(samples, interferer, level_db):
    times_s = np.arange(samples.shape[-1]) / RATE_HZ
    return samples + interferer(times_s) * np.sqrt(band.PHONE_POWER * 10 ** (level_db / 10))


def error_share(out, wanted):
    return np.mean(abs(out - wanted) ** 2) / np.mean(abs(wanted) ** 2)


@SCHEMES
@pytest.mark.parametrize(
    ("kind", "level_db"),
    [*((kind, 40) for kind in OUTSIDE), *((kind, 30) for kind in CARRIERS), *((kind, 20) for kind in MODULATED)],
)
def test_phones_are_heard_beside_an_interferer(name, kind, level_db):
    assert loss_beside(name, (OUTSIDE | CARRIERS | MODULATED)[kind], level_db) <= 0.02


@pytest.mark.parametrize("level_db", [0, 4, 10])
@pytest.mark.parametrize("kind", ["LoRa, SF7", "FSK, 62 kbit/s, ±32 kHz", "OOK, 60 kbit/s"])
def test_a_weaker_interferer_is_no_harder(kind, level_db):
    assert loss_beside("cell", MODULATED[kind], level_db) <= 0.02


@needs_captures
@SCHEMES
@pytest.mark.parametrize("kind", SENSORS)
def test_phones_are_heard_beside_a_real_sensor(name, kind):
    assert loss_beside(name, SENSORS[kind], 10) <= 0.02


def test_it_is_the_cleaning_that_does_it_and_it_has_a_limit():
    assert loss_beside("cell", MODULATED["LoRa, SF7"], 10, decoder__clean=False) > 0.9
    assert loss_beside("cell", MODULATED["GFSK, 100 kbit/s, ±25 kHz"], 50) > 0.5


@pytest.mark.parametrize(("kind", "drift_hz_per_s"), [("LoRa, SF12", 5e3), ("FSK, 62 kbit/s, ±32 kHz", 0)])
def test_interferers_of_several_kinds_are_removed_together(kind, drift_hz_per_s):
    def three(times_s):
        carrier = band.carriers(times_s, centres_hz=[-110e3], drift_hz_per_s=drift_hz_per_s)
        return MODULATED[kind](times_s) + 5 * carrier + 15 * band.lora(times_s, 7, hz=-280e3)

    assert loss_beside("cell", three, 15) <= 0.02


@pytest.mark.parametrize(
    "interferer", [partial(band.carriers, centres_hz=[-50e3, 50e3]), partial(band.ook, bit_rate_hz=3e3, hz=0)]
)
def test_an_interferer_that_is_its_own_mirror_image_is_not_taken_for_the_mixers(interferer):
    samples = air("cell", 2)[0]
    assert error_share(cleaned(beside(samples, interferer, 3), cell())[0][20_000:], samples[20_000:]) < 0.1


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("cell", {}),
        ("cell", {"traffic__phones": 5, "channel__snr_db": 300}),
        ("cell", {"channel__power_levels_db": [0] * 9 + [40], "traffic__phones": 40}),
        ("cell", {"channel__multipath": [[0, 0], [8, 0]], "traffic__phones": 50, "channel__snr_db": 40}),
        ("cell", {"impairments__carrier_offset_hz": 50e3, "channel__snr_db": 40}),
        ("unslotted", {"channel__snr_spread_db": 20, "channel__snr_db": 30}),
        ("hopping", {"traffic__phones": 40, "channel__snr_db": 50}),
        ("benchmark-rayleigh", {"radio__link": "waveform"}),
        ("lr-fhss", {"channel__snr_spread_db": 20, "channel__snr_db": 10, "frames": 8, "traffic__phones": 2}),
    ],
)
def test_a_band_with_only_our_own_phones_shows_no_interference(name, keys):
    scenario = cell(name, **{"frames": 2} | keys)
    samples = simulated(scenario)[0]
    out, seen = cleaned(samples, scenario)
    assert not seen and error_share(out, samples) < 1e-4


@pytest.mark.parametrize(("gain", "delay_samples"), [(0.5, 9), (0.8j, 4), (-1, 4)])
def test_an_echo_that_all_phones_share_is_not_taken_for_interference(gain, delay_samples):
    samples = air("cell", 2)[0]
    samples = samples + gain * np.roll(samples, delay_samples)
    out, seen = cleaned(samples, cell())
    assert not seen and error_share(out, samples) < 1e-4


@pytest.mark.parametrize("kind", ["LoRa, SF7", "FSK, 62 kbit/s, ±32 kHz"])
def test_a_phone_40_db_above_the_rest_is_left_whole_beside_an_interferer(kind):
    samples, sent = air("cell", 2)
    loud = simulated(cell(frames=2, seed=5, traffic__phones=2, channel__fading="none", channel__snr_db=300))
    in_slots = np.arange(len(samples)) % 90_144 > 1320
    crowded = beside(samples + 100 * loud[0] * in_slots, MODULATED[kind], 10).astype(np.complex64)
    found = messages_in(decoded(crowded))
    assert messages_in(loud[1]) <= found and len(sent - found) <= 0.02 * len(sent)


@SCHEMES
def test_the_output_beside_bursts_does_not_depend_on_how_the_input_is_cut(name):
    samples = air(name, 2)[0][:120_000].copy()
    samples[60_000:] = beside(samples, MODULATED["FSK, 50 kbit/s, ±25 kHz, in bursts"], 15)[60_000:]
    samples[88_000:89_000] = 0
    cuts = np.sort([1, 2, 3, *np.random.default_rng(1).integers(4, len(samples), 300)])
    (whole, seen), (out, seen_in_parts) = cleaned(samples, cell(name)), cleaned(samples, cell(name), cuts)
    assert np.array_equal(out, whole) and seen and seen == seen_in_parts and not out[88_000:89_000].any()


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_size_of_the_samples_does_not_matter(scale):
    samples = air("cell", 2)[0][:50_000]
    out, _ = cleaned(beside(samples, MODULATED["OOK, 60 kbit/s"], 20) * scale, cell())
    assert error_share(out / scale, samples) < 0.3


@pytest.mark.parametrize("corrects", [True, False])
def test_the_stage_tells_where_an_interferer_is_and_how_strong_and_how_often(corrects):
    samples = air("cell", 2)[0]
    crowded = beside(samples, MODULATED["LoRa, SF9, in bursts"], 15)
    out, (seen, *_) = cleaned(crowded, cell(), corrects=corrects)
    assert (seen.low_hz, seen.high_hz) == pytest.approx((-32.5e3, 92.5e3), abs=12e3)
    assert seen.over_rest_db == pytest.approx(15 - 10 * np.log10(np.mean(abs(samples) ** 2) / 0.25), abs=3)
    assert seen.share_of_time == pytest.approx(0.36, abs=0.06) and seen.in_band and seen.removed == corrects
    assert np.array_equal(out, crowded.astype(np.complex64)) != corrects


def test_the_stage_tells_of_a_neighbour():
    _, (seen,) = cleaned(beside(air("cell", 2)[0], partial(band.noise_like, low_hz=380e3, high_hz=440e3), 30), cell())
    assert (seen.low_hz, seen.high_hz) == pytest.approx((380e3, 440e3), abs=8e3) and not seen.in_band


def test_with_several_antennas_only_the_interferers_direction_is_touched():
    scenario = band.light_load("cell", frames=1, radio__antennas=4)
    samples, direction = simulated(scenario)[0], np.exp(1j * np.arange(4))[:, None] / 2
    crowded = samples + direction * beside(np.zeros(samples.shape[1]), MODULATED["LoRa, SF7"], 26)
    error = cleaned(crowded, scenario)[0] - samples
    across = error - direction @ (direction.conj().T @ error)
    assert error_share(samples + error, samples) < 0.2 and error_share(samples + across, samples) < 0.005


def test_warming_up_for_interference_loads_the_removal():
    from shofa.radio.cleaning.narrow import repeats

    warm_up_for_interference(scheme_of(cell()))
    assert len(repeats._estimate.signatures) == 1


@pytest.mark.parametrize("is_promised", [True, False])
def test_a_slotted_plug_in_is_cleaned_only_if_it_promises_random_symbols(is_promised, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    @register
    class Plain(SlottedScheme):
        name, slots, slot_symbols, random_symbols = "plain", 100, 64, is_promised

        def transmit(self, frame, id, payload):
            return [(id % 100, np.random.default_rng(payload).choice([-1.0, 1.0], 64))]

        def receive(self, frame, symbols):
            return []

    scenario = cell(air={"scheme": "plain"}, frames=3, traffic__phones=100)
    samples = simulated(scenario)[0]
    share = error_share(cleaned(beside(samples, MODULATED["LoRa, SF12"], 15), scenario)[0], samples)
    assert share < 0.2 if is_promised else share > 10


def test_a_plug_in_without_slots_is_cleaned_of_what_is_narrower_than_its_spread(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    @register
    class Spread(StreamScheme):
        name, longest_s, spread_hz = "spread", 0.01, 230e3

        def transmit(self, id, payload, rng):
            return []

        def receive(self, samples):
            return []

    scenario, samples = cell(air={"scheme": "spread"}), air("unslotted", 2)[0][:100_000]
    assert not cleaned(samples, scenario)[1]
    assert error_share(cleaned(beside(samples, MODULATED["LoRa, SF12"], 15), scenario)[0], samples) < 0.2
    for Spread.spread_hz in (100, 2e6, "wide"):
        with pytest.raises(InputError, match="spread_hz"):
            run(scenario)
