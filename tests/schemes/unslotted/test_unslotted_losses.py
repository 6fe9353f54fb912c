"""The headline loss rates, on short runs. benchmarks/losses/unslotted.py measures them on long ones."""

import math

import numpy as np
import pytest
from driving.signals import cell, simulated

from shofa.runner import run
from shofa.scenarios import load

ETU = load("hopping").channel.multipath


def loss_of(name="unslotted", frames=10, **keys):
    """With `peel`; test_unslotted_combining.py has the default method."""
    summary = run(cell(name, frames=frames, decoder__method="peel", **keys))
    assert (
        summary.false == 0 and summary.frames == frames and summary.sent == frames * cell(name, **keys).traffic.phones
    )
    return summary.loss_rate


@pytest.mark.parametrize(
    ("keys", "most"),
    [
        ({}, 0.003),
        ({"traffic__phones": 200, "channel__fading": "none"}, 0.003),
        ({"traffic__phones": 250, "channel__multipath": ETU}, 0.01),
    ],
)
def test_the_loss_is_low_at_its_load_and_high_at_twice_that(keys, most):
    assert loss_of(**keys) <= most
    assert loss_of(frames=4, **keys | {"traffic__phones": 2 * keys.get("traffic__phones", 300)}) > 0.5


def test_a_phone_at_rest_is_lost_when_it_fades():
    # No decoder of 64 bits in 150 symbols does well below the -4.6 dB at which that is the channel's capacity.
    assert 1 - math.exp(-(10**-1.46)) < loss_of(frames=20, channel__fading="frame") <= 0.07


def test_hopping_turns_echoes_into_diversity():
    # A receiver that needed no more than capacity, and took a channel's gain at its centre, would lose this many.
    delays_us, powers_db = np.array(ETU).T
    shares = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
    paths = np.random.default_rng(1).normal(size=(200_000, 9, 2)) @ [1, 1j] * np.sqrt(shares / 2)
    gains = paths @ np.exp(-2j * np.pi * np.outer(delays_us, [0, 0.768, 1.536]))
    assert np.mean(np.abs(gains).max(axis=1) ** 2 < 10**-1.46) < loss_of("hopping", frames=8) <= 0.015
    assert 0.02 < loss_of("hopping", frames=5, air__hops=1, traffic__phones=120) < 0.1


def test_powers_may_be_spread_over_30_db():
    def spread(bursts, rng):
        phones = np.unique(bursts.ids, return_inverse=True)[1]
        return 10 ** (rng.uniform(0, 30, len(phones))[phones] / 20) * np.exp(2j * np.pi * rng.random(len(phones)))

    summary = run(cell("unslotted", frames=5), channel=spread)
    assert summary.loss_rate <= 0.003 and summary.false == 0


def test_the_energy_per_bit_is_that_of_the_samples():
    scenario = cell("unslotted", frames=2, traffic__phones=50, channel__fading="none")
    clean, noise = (simulated(load(scenario, keys))[0] for keys in ({"channel.snr_db": 200}, {"traffic.phones": 0}))
    measured_db = 10 * math.log10(np.sum(np.abs(clean) ** 2) / (100 * 64) / np.mean(np.abs(noise) ** 2))
    assert run(scenario).ebn0_db == pytest.approx(measured_db, abs=0.1)


def test_outer_channels_survive_a_receivers_own_clock_and_rate():
    faults = {"impairments__clock_ppm": 4, "impairments__source_rate_hz": 2_400_000, "channel__snr_db": 30}
    lines = []
    run(
        cell(
            "hopping",
            frames=1,
            traffic__phones=20,
            air__replicas=1,
            channel__multipath=[],
            channel__fading="none",
            **faults,
        ),
        on_frame=lambda line, _: lines.append(line),
    )
    assert [phone["snr_db"] > 27 for phone in lines[0]["phones"]] == [True] * 20


@pytest.mark.parametrize(
    "keys",
    [
        {"traffic__model": "poisson"},
        {"channel__fading": "frame", "channel__doppler_hz": 100, "channel__snr_db": 20},
        {"channel__cell_radius_m": 500, "channel__shadowing_db": 2, "channel__rician_k": 3},
        {"channel__multipath": [[0, 0], [20, -3]]},
        {"impairments__phone_ppm": 90, "air__max_offset_ppm": 100},
        {"radio__sample_rate_hz": 128_000, "traffic__phones": 12},
        {"impairments__source_rate_hz": 2_400_000, "impairments__clock_ppm": 4, "impairments__carrier_offset_hz": 3660},
        {
            "impairments__dc_offset": 5,
            "impairments__swap_iq": True,
            "impairments__iq_gain_db": 1,
            "impairments__adc_bits": 12,
            "impairments__adc_headroom_db": 20,
        },
        {"air__hops": 2, "impairments__swap_iq": True, "air__replicas": {2: 0.5, 4: 0.5}},
    ],
    ids=lambda keys: ",".join(keys),
)
def test_other_traffic_channels_and_radios(keys):
    summary = run(cell("unslotted", **{"frames": 4, "traffic__phones": 100} | keys))
    assert summary.sent >= 48 and summary.loss_rate <= 0.025 and summary.false == 0 and summary.frames == 4
