"""Which antennas the meter calls faulty, from samples alone."""

import numpy as np
import pytest
from driving.signals import FRAME_SAMPLES, cell, simulated

from shofa.runner.health.antenna_meter import AntennaMeter
from shofa.runner.health.samples import Recent
from shofa.transports import Block

FRAMES = 4


@pytest.fixture(scope="module")
def heard():
    return simulated(cell("array", frames=FRAMES, traffic__phones=200))[0]


def noise(taps=1, length=FRAMES * FRAME_SAMPLES, seed=1):
    """Of unit power. More taps make it narrower."""
    white = np.random.default_rng(seed).normal(size=(length, 2)) @ [1, 1j]
    return np.convolve(white, np.ones(taps), "same") / np.sqrt(2 * taps)


def measured(*rows):
    recent = Recent(FRAME_SAMPLES, len(rows))
    meter, samples, topics = AntennaMeter(FRAME_SAMPLES, 0, 4, recent), np.array(rows, np.complex64), set()
    for start in range(0, samples.shape[1], FRAME_SAMPLES):
        recent.push(block := Block(samples[:, start : start + FRAME_SAMPLES], start))
        meter.push(block)
        topics |= {clue.topic for clue in meter.measure(start)[1]}
    return meter.status_fields(), topics


@pytest.mark.parametrize(
    "jamming", [noise(), noise(4), np.exp(0.3j * np.arange(FRAMES * FRAME_SAMPLES))], ids=["white", "in band", "tone"]
)
def test_a_jammed_antenna_is_told_from_a_dead_one_and_from_one_with_more_gain(heard, jamming):
    fields, topics = measured(heard[0], 0 * heard[1], heard[2], heard[3] + 5 * jamming)
    assert fields["states"] == ["ok", "dead", "ok", "jammed"] and topics == {"dead 1", "jammed 3"}
    assert fields["levels_db"][1] is None and fields["levels_db"][3] == pytest.approx(14.2, abs=0.4)
    assert measured(heard[0], heard[3] + 5 * jamming)[0]["states"] == ["ok", "jammed"]


def test_gain_and_a_favoured_transmitter_are_not_jamming(heard):
    fields, topics = measured(*heard[:3], 5 * heard[3])
    assert (fields["states"], topics) == (["ok", "ok", "ok", "loud"], set())
    one_transmitter = [gain * heard[0] + 0.1 * noise(seed=seed) for seed, gain in enumerate((1, 1j, -1, 5))]
    assert measured(*one_transmitter)[1] == set()


@pytest.mark.parametrize("phones", [20, 300, 4000])
def test_an_antenna_that_is_better_placed_is_not_jammed(phones):
    rows = simulated(cell("array", frames=FRAMES, traffic__phones=phones, channel__snr_db=100))[0]
    scale = (300 / phones) ** 0.5
    gains, noises = (1.7 * scale, 0.17 * scale, 0.17 * scale), (0.3 * noise(seed=seed) for seed in range(3))
    fields, topics = measured(*(gain * row + each for gain, row, each in zip(gains, rows, noises, strict=False)))
    assert "jammed" not in fields["states"] and topics == set()


def test_beside_an_unplugged_antenna_the_sound_one_is_not_jammed(heard):
    assert measured(heard[0], 0.1 * noise())[0]["states"] == ["ok", "weak"]


def test_a_jammer_that_all_antennas_hear_comes_from_one_direction(heard):
    assert measured(*heard)[0]["one_direction"] == pytest.approx(1 / 4, abs=0.08)
    fields, topics = measured(*(heard + np.outer([1, 1j, -1, -1j], 3 * noise())))
    # 9 parts of the jammer to 1.1 of the phones and the noise, of which a quarter lies in any direction.
    assert fields["one_direction"] == pytest.approx((9 + 1.1 / 4) / 10.1, abs=0.02) and topics == set()


def test_antennas_are_measured_even_if_no_frame_is_found():
    meter = AntennaMeter(1000, 0, 4, None)
    for start in range(0, 8000, 1000):
        meter.push(Block(np.array([noise(length=1000), np.zeros(1000)], np.complex64), start))
    assert meter.status_fields()["states"] == ["ok", "dead"]
