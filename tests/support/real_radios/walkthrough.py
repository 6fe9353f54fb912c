"""The guide over-the-air.md, through Debian's HackRF and RTL-SDR drivers. The air between them is made here."""

import re
import shlex

import numpy as np
from driving.commands import ROOT, shofa, summary_of
from scipy.signal import resample_poly

from real_radios.radio_peers import use_hackrf, use_rtlsdr

RATE_HZ, OFFSET_HZ = 1_024_000, 250e3


def commands_under(heading):
    section = (ROOT / "docs" / "guides" / "over-the-air.md").read_text().split(f"## {heading}")[1].split("\n## ")[0]
    return [shlex.split(words) for words in re.findall(r"^shofa (.*)", section, re.M)]


def aired(words, path, monkeypatch):
    use_hackrf(monkeypatch, path)
    assert "warning" not in shofa(*words).stderr
    return resample_poly(np.fromfile(path, np.int8).astype(np.float32).view(np.complex64), 64, 125)


def heard_by_a_dongle(signals, path):
    """Each transmitter starts later than the one before, weaker, and on another carrier."""
    time_s, rng = np.arange(int(1.8 * RATE_HZ)) / RATE_HZ, np.random.default_rng(1)
    air = 3 + 0.5 * rng.standard_normal(2 * len(time_s)).view(complex)
    for place, signal in enumerate(signals):
        signal = np.trim_zeros(signal)
        span = slice(start := 300_000 + 137_003 * place, start + len(signal))
        air[span] += signal * 0.7**place * np.exp(2j * np.pi * (4e3 - 9e3 * place - OFFSET_HZ) * time_s[span])
    np.clip(air.view(float) + 128, 0, 255).astype(np.uint8).tofile(path)
    return path


def walk_through(heading, folder, monkeypatch):
    """Run a section's commands, and return the summary. The folder keeps heard.cu8 and results.jsonl."""
    monkeypatch.chdir(folder)
    for id, name in enumerate("ab"):
        rows = [f"{0.04 * number:.2f},{id},{number:02x}" for number in range(20)]
        (folder / f"{name}.csv").write_text("\n".join(["time,id,payload", *rows]))
    signals, decoding = [], None
    for number, words in enumerate(commands_under(heading)):
        if words[0] == "decode":
            decoding = [word + "&idle=2" * word.startswith("soapy://") for word in words]
        elif "--to" in words:
            signals.append(aired(words, folder / f"{number}.ci8", monkeypatch))
        else:
            shofa(*words)
    use_rtlsdr(monkeypatch, heard_by_a_dongle(signals, folder / "heard.cu8"))
    return summary_of(*decoding, "--out", "results.jsonl")
