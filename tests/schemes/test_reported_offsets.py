"""A reported carrier offset is the one on the air, whichever way round the receiver has I and Q."""

import numpy as np
import pytest
from driving.signals import cell, simulated

from shofa.runner import decode

SHIFT_HZ = 3000


def shifted_lines(scenario, swapped):
    """The frame lines and the truth, with the whole band moved up by SHIFT_HZ."""
    samples, truths = simulated(scenario)
    samples = samples * np.exp(2j * np.pi * SHIFT_HZ * np.arange(len(samples)) / scenario.radio.sample_rate_hz)
    return decode(samples.imag + 1j * samples.real if swapped else samples, scenario), truths


@pytest.mark.parametrize("swapped", [False, True])
def test_the_slotted_links_carrier(swapped):
    lines, _ = shifted_lines(cell(frames=3, air__slots=20, traffic__phones=10), swapped)
    assert [line["link"]["swapped_iq"] for line in lines] == [swapped] * 3
    assert [line["link"]["carrier_offset_hz"] for line in lines] == pytest.approx([SHIFT_HZ] * 3, abs=20)


@pytest.mark.parametrize("swapped", [False, True])
def test_each_unslotted_phones_carrier(swapped):
    scenario = cell("unslotted", frames=1, traffic__phones=20, channel__fading="none", channel__snr_db=20)
    lines, truths = shifted_lines(scenario, swapped)
    found = {phone["id"]: phone["offset_hz"] for line in lines for phone in line["phones"]}
    sent = {phone["id"]: phone["offset_hz"] + SHIFT_HZ for truth in truths for phone in truth["phones"]}
    assert len(sent) == 20 and found == pytest.approx(sent, abs=20)
    assert lines[0]["link"]["swapped_iq"] == swapped
