import json
import re
from functools import cache

import numpy as np
import pytest
from driving.signals import cell, intake_for, simulated
from inputs.iq_files import noise, quantise, write
from scipy.signal import resample_poly

from shofa.runner.health.nothing_found import why_nothing
from shofa.runner.receive.live import Job, LiveDecoder
from shofa.transports import Block, Description

CELL = cell(frames=2, air__slots=40, traffic__phones=60)
NOISE = noise(60_000)


@cache
def signal(scenario=CELL):
    return simulated(scenario)[0]


def recorded(rate_khz, offset_hz=0.0, scenario=CELL):
    samples = resample_poly(np.pad(signal(scenario), (0, 200)), rate_khz, 1024)
    samples = samples * np.exp(2j * np.pi * offset_hz / rate_khz / 1e3 * np.arange(len(samples)))
    return (samples + noise(len(samples))).astype(np.complex64)


def said_of(samples, scenario=CELL, source="a.cf32", **description):
    intake = intake_for(scenario)
    intake.feed(Block(samples.astype(np.complex64), 0, Description(**description)))
    intake.finish()
    return "{0.measured}; {0.advice}".format(why_nothing(intake, source))


def decoded(address, folder):
    with LiveDecoder(Job(scenario=CELL, out=(out := folder / "found.jsonl"))) as decoder:
        decoder.decode(str(address))
    return sum(len(json.loads(line).get("phones", [])) for line in out.read_text().splitlines())


@pytest.mark.parametrize("rate_khz", [300, 1000, 1111, 2400, 10_000])
def test_a_wrong_rate_is_measured(rate_khz):
    assert said_of(recorded(rate_khz)).endswith(f"; give --rate {rate_khz}000")


def test_an_offset_gets_the_option_that_mends_it(tmp_path):
    samples = recorded(1024, 250e3)
    assert re.search(r"about \+250,000 Hz from the centre, .*; add \?center=914750000", said_of(samples))
    assert decoded(f"{write(tmp_path / 'a.cf32', samples.tobytes())}?center=914750000", tmp_path) == 120
    assert "give --set radio.center_hz=433250000" in said_of(samples, center_hz=433e6)
    assert "tune 250,000 Hz higher" in said_of(samples, source="gnuradio://127.0.0.1:5555")
    both = recorded(2400, -300e3)
    assert "give --rate 2400000 and add ?center=915300000" in said_of(both)
    assert said_of(both, center_hz=915.3e6).endswith("; give --rate 2400000")


CAUSES = {
    "noise alone": lambda: NOISE + 0.3,
    "silent": lambda: 0 * NOISE + 0.1,
    "are clipped": lambda: (50 * NOISE).view("f4").clip(-1, 1).view("c8"),
    "a carrier at +49 kHz": lambda: NOISE + np.exp(0.3j * np.arange(len(NOISE))),
    "another format": lambda: (signal().view("i2").astype("f4") / 32768).view("c8"),
    "?channels=2": lambda: np.stack([signal(), 0.7j * signal()], axis=1).ravel() / 20,
    "less than a frame": lambda: signal()[2000:20_000] / 20,
}


@pytest.mark.parametrize("cause", CAUSES)
def test_one_cause_is_named_and_no_other(cause):
    said = said_of(CAUSES[cause](), full_scale=1.0)
    assert [each for each in CAUSES if each in said] == [cause] and "--rate" not in said


def test_unslotted_phones_are_told_from_a_missing_beacon_and_their_rate_is_found():
    unslotted = cell("unslotted", frames=1, traffic__phones=60)
    assert "--scenario unslotted" in said_of(signal(unslotted))
    assert "give --rate 2048000" in said_of(recorded(2048, 0, unslotted), unslotted)


def test_the_signal_overrules_a_name_that_the_bytes_contradict(tmp_path, caplog):
    assert decoded(write(tmp_path / "a.cu8", quantise(signal() / 20, "ci16")), tmp_path) == 120
    assert "is marked as cu8, but holds ci16" in caplog.text
