"""Debian's unmodified SoapySDR modules, in child processes that preload stand-ins for the hardware."""

import subprocess
import sys

import numpy as np
from radio_peers import use_hackrf, use_rtlsdr

TRANSFER = 131_072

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
np.savez(path, samples=np.concatenate([block.samples for block in blocks]), marks=marks)
"""


def run(script, address, path, count=0):
    """The child's warnings."""
    command = [sys.executable, "-c", PRELUDE + script, address, str(path), str(count)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return [line for line in result.stderr.splitlines() if "warning: " in line]


def last_settings(log):
    return {name: int(value) for _, name, value in map(str.split, log.read_text().splitlines())}


def test_an_rtlsdr_is_tuned_off_centre(tmp_path, monkeypatch):
    np.zeros(8 * TRANSFER, np.uint8).tofile(tmp_path / "air.cu8")
    log = use_rtlsdr(monkeypatch, tmp_path / "air.cu8")
    run(RECEIVE, "soapy://driver=rtlsdr?offset=250k", tmp_path / "got.npz", 1)
    assert last_settings(log)["center_freq"] == 915_250_000


def test_a_hackrf_receives(tmp_path, monkeypatch):
    log = use_hackrf(monkeypatch, tmp_path / "air.ci8")
    run(RECEIVE, "soapy://driver=hackrf?gain=20", tmp_path / "got.npz", 1)
    assert last_settings(log)["sample_rate"] == 3_000_000
