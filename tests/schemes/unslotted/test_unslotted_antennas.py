"""Phones that keep their own time, heard by several antennas."""

import numpy as np
import pytest
from driving.commands import CAPTURES, needs_captures
from driving.signals import cell, simulated

from shofa import InputError
from shofa.runner import decode, run


def at_rest(antennas, phones, frames=4, **keys):
    return cell(
        "unslotted", frames=frames, radio__antennas=antennas, traffic__phones=phones, channel__fading="frame", **keys
    )


@pytest.mark.parametrize(("antennas", "phones", "most"), [(2, 500, 0.005), (4, 700, 0.002)])
def test_the_loss_is_low_at_its_load_and_high_at_four_times_that(antennas, phones, most):
    summary = run(at_rest(antennas, phones))
    assert summary.loss_rate <= most and summary.false == 0
    assert run(at_rest(antennas, 4 * phones, frames=1)).loss_rate > 0.3


def test_a_faulty_antenna_costs_only_itself_and_is_named(caplog):
    scenario = at_rest(6, 200, frames=2, impairments__dc_offset=1, impairments__antenna_gain_db=[0, 0, 0, -20, 0, 6])
    samples, truths = simulated(scenario)
    samples[0], samples[2], samples[4, 1000:] = 0, samples[1], np.nan
    lines = decode(samples, scenario)
    found, sent = ({phone["id"] for line in each for phone in line["phones"]} for each in (lines, truths))
    assert found <= sent and len(sent - found) <= 1 and len(lines[0]["antenna_levels_db"]) == 6
    for words in ("antenna 0 is dead", "antennas 1 and 2 are identical", "antenna 3 is", "on antenna 4"):
        assert words in caplog.text
    with pytest.raises(InputError, match="transpose"):
        decode(samples.T, scenario)


@needs_captures
def test_an_interferer_from_one_direction_is_suppressed():
    jammer = {
        "channel__background": CAPTURES / "modes1.bin",
        "channel__background_format": "cu8",
        "channel__background_db": 20,
    }
    assert run(at_rest(4, 300, frames=2, **jammer)).loss_rate <= 0.01
    assert run(at_rest(1, 300, frames=2, **jammer)).loss_rate > 0.5


def test_many_antennas_hear_a_phone_that_one_cannot():
    quiet = {"frames": 1, "channel__snr_db": -8, "decoder__method": "peel"}
    assert run(at_rest(32, 30, **quiet)).lost == 0 and run(at_rest(1, 30, **quiet)).lost > 25


def test_limits_count_antennas():
    with pytest.raises(InputError, match=r"radio.antennas = 64 with air.hops = 5"):
        cell("hopping", radio__antennas=64)
