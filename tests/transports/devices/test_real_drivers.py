"""Debian's unmodified SoapySDR modules, in child processes that preload stand-ins for the hardware."""

import subprocess
import sys

import numpy as np
import pytest
from driving.commands import lines_in, phones_in, shofa
from inputs.iq_files import quantise, write
from real_radios.radio_peers import use_hackrf, use_rtlsdr
from real_radios.radio_trials import CELL, PHONES

TRANSFER = 131_072
# The driver shares a gain between the tuner and its IF stages, so any of these may be right.
E4000_TENTHS = {-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420}

PRELUDE = """
import logging, sys
from contextlib import closing
import numpy as np
from shofa.transports import Block, Description, Options, open_sink, open_source
logging.basicConfig(format="warning: %(message)s")
address, path, count = sys.argv[1], sys.argv[2], int(sys.argv[3])
"""
RECEIVE = """
blocks = []
with closing(open_source(address, Options(rate_hz=2.048e6))) as source:
    while sum(len(block.samples) for block in blocks) < count:
        blocks += [block for block in [source.read()] if len(block.samples)]
marks = [(block.start, len(block.samples), block.after_gap) for block in blocks]
samples = np.concatenate([block.samples for block in blocks])
np.savez(path, samples=samples, marks=marks, center_hz=blocks[0].description.center_hz)
"""
SEND = """
import time
from shofa.transports.devices import soapy_feeder
soapy_feeder.LEAD_S = 0.01 if count else soapy_feeder.LEAD_S
with closing(open_sink(address, Description(sample_rate_hz=2e6, full_scale=1.0))) as sink:
    for frame in np.load(path):
        sink.write(Block(frame))
        time.sleep(count / 1000)
"""


def run(script, address, path, count=0):
    """The child's warnings."""
    command = [sys.executable, "-c", PRELUDE + script, address, str(path), str(count)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return [line for line in result.stderr.splitlines() if "warning: " in line]


def last_settings(log):
    return {name: int(value) for _, name, value in map(str.split, log.read_text().splitlines())}


def dongle_hears(tmp_path, monkeypatch, transfers):
    """The samples, as the driver scales them, and the log of settings."""
    raw = np.random.default_rng(1).integers(0, 256, 2 * transfers * TRANSFER, np.uint8)
    raw.tofile(tmp_path / "air.cu8")
    return ((raw - np.float32(127.4)) / 128).view(np.complex64), use_rtlsdr(monkeypatch, tmp_path / "air.cu8")


def test_an_rtlsdr_gives_its_samples_without_a_gap_and_keeps_its_settings(tmp_path, monkeypatch):
    air, log = dongle_hears(tmp_path, monkeypatch, 10)
    assert not run(RECEIVE, "soapy://driver=rtlsdr?offset=250k&ppm=60&gain=32", tmp_path / "got.npz", 5 * TRANSFER)
    got = np.load(tmp_path / "got.npz")
    samples, (starts, sizes, after_gap) = got["samples"], got["marks"].T
    # The driver drops the transfers that came before the first read.
    first = TRANSFER * np.abs(air.reshape(10, -1)[:, :9] - samples[:9]).sum(axis=1).argmin()
    np.testing.assert_allclose(samples, air[first:][: len(samples)], atol=1e-6)
    assert np.array_equal(starts, np.cumsum(sizes) - sizes) and not after_gap.any()
    wanted = {"center_freq": 915_250_000, "freq_correction": 60}
    assert wanted.items() <= last_settings(log).items() and got["center_hz"] == 915.25e6


@pytest.mark.parametrize(("tuner", "gain_db", "tenths"), [(5, 31.5, {320, 328}), (1, 21, E4000_TENTHS)])
def test_an_rtlsdr_is_asked_for_a_gain_that_its_tuner_has(tmp_path, monkeypatch, tuner, gain_db, tenths):
    _, log = dongle_hears(tmp_path, monkeypatch, 10)
    monkeypatch.setenv("DONGLE_TUNER", str(tuner))
    run(RECEIVE, f"soapy://driver=rtlsdr?gain={gain_db}", tmp_path / "got.npz", 1)
    assert last_settings(log)["tuner_gain"] in tenths


def test_an_rtlsdr_gives_the_phones_of_its_file(tmp_path, monkeypatch):
    shofa("simulate", *CELL, "--frames", 6, "--to", tmp_path / "a.cf32")
    samples = np.pad(np.fromfile(tmp_path / "a.cf32", np.complex64), (4 * TRANSFER, TRANSFER))
    air = write(tmp_path / "air.cu8", quantise(0.99 * samples / np.abs(samples.view(np.float32)).max(), "cu8"))
    shofa("decode", "--from", air, "--out", tmp_path / "file.jsonl")
    use_rtlsdr(monkeypatch, air)
    shofa("decode", "--from", "soapy://driver=rtlsdr?ppm=60&idle=1", "--out", tmp_path / "radio.jsonl")
    direct, heard = (phones_in(lines_in(tmp_path / name)) for name in ("file.jsonl", "radio.jsonl"))
    assert heard == direct and 0.99 * 6 * PHONES <= len(heard) <= 6 * PHONES


def test_an_unplugged_rtlsdr_is_opened_again(tmp_path, monkeypatch):
    _, log = dongle_hears(tmp_path, monkeypatch, 10)
    monkeypatch.setenv("DONGLE_UNPLUG_AFTER", "4")
    script = "from shofa.transports.devices import soapy; soapy.STALL_S = 0.7" + RECEIVE
    warnings = run(script, "soapy://driver=rtlsdr?ppm=60", tmp_path / "got.npz", 5 * TRANSFER)
    assert len(warnings) == 2 and "delivers no samples" in warnings[0] and "lost 1 time" in warnings[1]
    assert np.load(tmp_path / "got.npz")["marks"][:, 2].sum() == 1
    assert log.read_text().count("freq_correction 60") == 2 and last_settings(log)["freq_correction"] == 60


@pytest.mark.parametrize("gain_db", [20, 116])
def test_a_hackrf_has_the_gain_that_it_reports(tmp_path, monkeypatch, gain_db):
    log = use_hackrf(monkeypatch, tmp_path / "air.ci8")
    assert not run(RECEIVE, f"soapy://driver=hackrf?gain={gain_db}", tmp_path / "got.npz", 1)
    settings = last_settings(log)
    assert settings["lna"] + settings["vga"] + 14 * settings["amp"] == gain_db


def hackrf_airs(tmp_path, monkeypatch, frames, size, pause_ms=0):
    """The bytes meant, those aired from the first to the last that is not silence, and the warnings."""
    use_hackrf(monkeypatch, tmp_path / "air.ci8")
    meant = np.random.default_rng(2).integers(1, 100, (frames, 2 * size), np.int8)
    np.save(tmp_path / "frames.npy", ((meant + np.float32(0.5)) / np.float32(127 * 0.9)).view(np.complex64))
    warnings = run(SEND, "soapy://driver=hackrf?freq=915M&gain=0", tmp_path / "frames.npy", pause_ms)
    return meant.tobytes(), (tmp_path / "air.ci8").read_bytes().strip(b"\0"), warnings


@pytest.mark.parametrize("frames", [1, 2, 60])
def test_a_hackrf_airs_every_sample_without_a_warning(tmp_path, monkeypatch, frames):
    meant, aired, warnings = hackrf_airs(tmp_path, monkeypatch, frames, 50_000)
    assert (len(aired), aired == meant, warnings) == (len(meant), True, [])


def test_a_hackrf_that_ran_dry_says_so(tmp_path, monkeypatch):
    meant, aired, warnings = hackrf_airs(tmp_path, monkeypatch, 2, 200_000, pause_ms=500)
    assert len(aired) > len(meant) and aired.replace(b"\0", b"") == meant
    assert len(warnings) == 1 and "ran out of samples" in warnings[0]
