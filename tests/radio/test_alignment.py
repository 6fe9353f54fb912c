"""Antennas whose samples are apart in time are lined up, and those that are not are left alone."""

import re
from functools import cache

import numpy as np
import pytest
from driving.commands import phones_in
from driving.signals import cell, decode_blocks, simulated
from inputs.iq_files import noise

from shofa.radio.alignment import Aligner
from shofa.radio.settings import Radio
from shofa.runner import decode
from shofa.transports import Block, Description

AT_REST = {"radio__antennas": 2, "channel__fading": "frame"}
BUSY = cell(frames=3, traffic__phones=450, **AT_REST)
UNSLOTTED = cell("unslotted", frames=2, traffic__phones=450, **AT_REST)


@cache
def air(scenario, lead=12_000):
    """With noise at each end, so that moving an antenna loses nothing."""
    samples, truth = simulated(scenario)
    rng = np.random.default_rng(1)
    ends = (rng.normal(size=(2, len(samples), lead, 2)) @ [1, 1j]) * 0.05**0.5
    return np.concatenate([ends[0], samples, ends[1]], axis=1), truth


def moved(rows, lags):
    """By a turn of phase at each frequency, which owes nothing to the receiver's own filters."""
    turns = np.exp(-2j * np.pi * np.outer(lags, np.fft.fftfreq(rows.shape[1])))
    return np.fft.ifft(np.fft.fft(rows) * turns).astype(np.complex64)


def ids_in(lines):
    return {phone[1:] for phone in phones_in(lines)}


def lined_up(rows, cuts=(), **radio):
    aligner = Aligner(Radio(antennas=len(rows), **radio), np.inf)
    runs = [run for part in np.split(rows.astype(np.complex64), cuts, axis=1) for run in aligner.push([part])]
    return np.concatenate(runs + aligner.flush(), axis=1), aligner.lags_samples


@pytest.mark.parametrize("scenario", [BUSY, UNSLOTTED], ids=["coded", "unslotted"])
@pytest.mark.parametrize("lag", [0.6, 4, -37.5, 10_240, -10_239.7])
def test_a_lag_is_named_and_costs_nothing(scenario, lag, caplog):
    rows, truth = air(scenario)
    found, sent = ids_in(decode(moved(rows, [0, lag]), scenario)), ids_in(truth)
    assert found <= sent and len(found) >= 0.99 * len(sent)
    size, side = re.search(r"antenna 1 is ([\d,.]+) samples \(.*\) (\w+) than antenna 0", caplog.text).groups()
    assert float(size.replace(",", "")) == pytest.approx(abs(lag), abs=0.15)
    assert side == ("later" if lag > 0 else "earlier") and len(caplog.records) == 1


def test_without_cleaning_the_lag_stays_and_costs_packets():
    rows, truth = air(BUSY)
    lines = decode(moved(rows, [0, 40]), cell(BUSY, decoder__clean=False, decoder__method="peel"))
    assert len(ids_in(lines)) < 0.9 * len(ids_in(truth))


@pytest.mark.parametrize("deaf", [None, 0, 2])
def test_each_of_several_antennas_gets_its_own_lag_even_if_one_hears_only_noise(deaf):
    lags = np.array([0, -3000.25, 7, 5000.5])
    rows = moved(air(cell("array", frames=1, traffic__phones=600))[0], lags)
    heard = [antenna for antenna in range(4) if antenna != deaf]
    if deaf is not None:
        rows[deaf] = noise(rows.shape[1])
    found = np.array(lined_up(rows)[1])
    assert found[heard] - found[heard[0]] == pytest.approx(lags[heard] - lags[heard[0]], abs=0.2) and found[0] == 0


def test_the_output_is_the_first_antennas_time_however_the_input_is_cut():
    rows = air(BUSY)[0]
    whole, lags = lined_up(late := moved(rows, [0, 700]))
    assert lags == (0, 700) and np.allclose(whole[:, 12_000:-700], rows[:, 12_000:-700], atol=1e-4)
    for each in (late, moved(rows, [0, -20.4])):
        assert np.array_equal(lined_up(each, range(1, rows.shape[1], 997))[0], lined_up(each)[0])


def test_an_antenna_that_loses_samples_is_lined_up_again():
    rows = np.tile(air(BUSY)[0], 5)
    rows = np.array([rows[0, :-500], np.delete(rows[1], np.s_[200_000:200_500])])
    assert lined_up(rows)[1] == (0, -500)


@pytest.mark.parametrize(
    "scenario",
    [
        cell("array", frames=1),
        cell("hopping", frames=2, radio__antennas=2, traffic__phones=3),
        cell("unslotted", frames=8, radio__antennas=3, traffic__phones=1, channel__snr_db=30),
        cell("unslotted", frames=1, radio__antennas=2, traffic__phones=0),
        cell("lr-fhss", frames=15, radio__antennas=2, traffic__phones=1, channel__snr_db=10),
    ],
    ids=["busy", "echoes", "replicas", "noise", "narrow hops"],
)
def test_antennas_in_line_pass_unchanged(scenario):
    rows = simulated(scenario)[0]
    out, lags = lined_up(rows, **scenario.radio.model_dump(exclude={"antennas"}))
    assert not any(lags) and np.array_equal(out, rows)


def test_they_are_lined_up_while_it_is_in_doubt_where_the_signal_lies():
    rows, truth = air(UNSLOTTED)
    beside = moved(rows, [0, 5000]) * np.exp(-0.5j * np.pi * np.arange(rows.shape[1])).astype(np.complex64)
    lines = decode_blocks([Block(beside, 0, Description(antennas=2, center_hz=915.256e6))], UNSLOTTED)
    assert len(ids_in(lines) & ids_in(truth)) >= 0.99 * len(ids_in(truth))
