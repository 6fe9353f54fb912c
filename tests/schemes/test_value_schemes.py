"""The schemes whose phones carry a value: known-gains, phase and integer."""

import numpy as np
import pytest

from shofa import InputError
from shofa.decoder.core.outcome import rows_of
from shofa.runner import run
from shofa.scenarios import load
from shofa.schemes.registry import scheme_for
from shofa.sim.model import Packet

SYMBOLS = {"radio.link": "symbols"}
SMALL_TABLE = {"air.population": 5000}
EACH_SCHEME = [("paper", SMALL_TABLE), ("noisy", SYMBOLS), ("constellation", SYMBOLS)]


def summary(name, settings, frames=10):
    return run(load(name, {"frames": frames, **settings}))


def scheme_of(name, settings):
    scenario = load(name, settings)
    return scheme_for(scenario.air, scenario.radio)


def received(scheme, frame, gains, noise, rng):
    """A frame's symbols, from phones given as {id: gain}."""
    sent = scheme.modulate(frame, [Packet(phone, 0, 0.0) for phone in gains])
    slots = rng.normal(0, noise / 2**0.5, (scheme.layout.slots, scheme.layout.slot_samples, 2)) @ [1, 1j]
    arriving = sent.symbols * np.array(list(gains.values()))[sent.plan.senders, None]
    np.add.at(slots[:, : sent.symbols.shape[1]], sent.plan.slots, arriving)
    return slots.ravel().astype(np.complex64)


def outcome_of(scheme, frame, pieces):
    decoder = scheme.decoder()
    decoder.start(frame)
    for piece in pieces:
        decoder.push(piece)
    return decoder.finish()


@pytest.mark.parametrize(
    ("name", "frames", "loss", "error"),
    [("paper", 200, 0.02, 1e-12), ("noisy", 30, 0.02, 0.01), ("constellation", 30, 0.005, 0.005)],
)
def test_bundled_scenarios(name, frames, loss, error):
    result = summary(name, {}, frames)
    assert result.sent == frames * load(name).traffic.phones
    assert result.loss_rate < loss
    assert result.false == 0
    assert 0 < result.value_error < error


@pytest.mark.parametrize(("name", "settings"), EACH_SCHEME)
def test_three_times_the_load_loses_phones_but_invents_none(name, settings):
    result = summary(name, {**settings, "traffic.phones": 3 * load(name).traffic.phones})
    assert result.loss_rate > 0.9
    assert result.false == 0
    assert result.unresolved_slots > 0.8 * 10 * load(name).air.slots


@pytest.mark.parametrize(("name", "settings"), EACH_SCHEME)
def test_an_empty_cell(name, settings):
    result = summary(name, {**settings, "traffic.phones": 0})
    assert (result.sent, result.false, result.unresolved_slots) == (0, 0, 0)


@pytest.mark.parametrize(("name", "settings"), EACH_SCHEME)
def test_sending_again_recovers_losses(name, settings):
    sparse = {**settings, "air.replicas": {"1": 0.7, "2": 0.3}, "traffic.phones": 25}
    once, again = summary(name, sparse, 30), summary(name, {**sparse, "traffic.max_attempts": 4}, 30)
    assert again.loss_rate < once.loss_rate / 3
    assert again.false == 0


@pytest.mark.parametrize("name", ["noisy", "constellation"])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_gains_are_found_blind_at_any_scale_however_the_stream_is_cut(name, scale):
    scheme, gains = scheme_of(name, SYMBOLS), {5: scale * 1j, 2**32 - 1: scale * (-2 + 0.5j)}
    samples = received(scheme, 12, gains, scale * 0.01, np.random.default_rng(0))
    phones = rows_of(outcome_of(scheme, 12, [samples]).phones)
    assert {phone["id"]: complex(*phone["value"]) for phone in phones} == pytest.approx(gains, rel=0.01, abs=0)
    assert phones[0]["snr_db"] == pytest.approx(40, abs=1)
    assert rows_of(outcome_of(scheme, 12, np.array_split(samples, 37)).phones) == phones
    assert not rows_of(outcome_of(scheme, 13, [samples]).phones)


@pytest.mark.parametrize("name", ["noisy", "constellation"])
def test_silence_holds_nobody(name):
    scheme = scheme_of(name, SYMBOLS)
    outcome = outcome_of(scheme, 0, [np.zeros(scheme.layout.frame_samples, np.complex64)])
    assert (rows_of(outcome.phones), outcome.more) == ([], {"complete": True})


@pytest.mark.parametrize(
    ("name", "settings", "amplitudes"), [("noisy", {}, 1), ("constellation", {"air.levels": 5}, 5)]
)
def test_bursts_keep_to_their_amplitudes_and_have_unit_energy(name, settings, amplitudes):
    packets = [Packet(phone, 0, 0.0) for phone in np.random.default_rng(0).integers(2**32, size=300)]
    symbols = scheme_of(name, settings).modulate(0, packets).symbols
    assert np.unique(np.round(np.abs(symbols) / np.abs(symbols).min(), 3)).tolist() == [*range(1, amplitudes + 1)]
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1, abs=0.1)
    assert abs(symbols.mean()) < 0.05


def test_phase_works_through_a_cheap_receiver():
    faults = {"carrier_offset_hz": 50_000, "clock_ppm": 50, "dc_offset": 0.1, "adc_bits": 8}
    result = summary("noisy", {f"impairments.{key}": value for key, value in faults.items()}, 20)
    assert result.loss_rate < 0.03
    assert result.false == 0


def test_longer_phase_bursts_reach_weaker_phones():
    short, long = (
        summary("noisy", {**SYMBOLS, "channel.snr_db": 20, "air.design_snr_db": design}) for design in (15, 5)
    )
    assert long.loss_rate < short.loss_rate / 2
    assert long.frame_symbols > short.frame_symbols


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("paper", {"air.population": 10**6 + 1}, "air.population"),
        ("paper", {"air.population": 100}, "traffic.phones is 150 but air.population = 100"),
        ("paper", {"air.replicas": 9}, "limit of 8,000,000 known gains"),
        ("paper", {"channel.fading": "frame"}, "channel.fading cannot be set"),
        ("paper", {"channel.power_levels_db": [0, 6]}, "channel.power_levels_db cannot be set"),
        ("paper", {"channel.gain_error_db": 31}, "channel.gain_error_db"),
        ("paper", {"impairments.adc_bits": 8}, "impairments.adc_bits cannot be set"),
        ("noisy", {"channel.fading": "slot"}, 'set it to "frame" or "none"'),
        ("noisy", {"channel.multipath": [[0, 0], [1, -3]]}, "channel.multipath cannot be set"),
        ("noisy", {"air.id_bits": 4}, "gives only 16 ids"),
        ("noisy", {"air.design_snr_db": -1}, "air.design_snr_db"),
        ("noisy", {"traffic.phones": 10**6}, "with these bursts the limit is"),
        ("constellation", {"air.levels": 1}, "air.levels"),
        ("constellation", {"air.slots": 10**6}, "over the limit of 4,194,304 symbols"),
    ],
)
def test_bad_settings(name, settings, message):
    with pytest.raises(InputError, match=message):
        load(name, settings)
