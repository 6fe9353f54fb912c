"""The headline loss rates, on short runs. benchmarks/losses/slotted.py measures them on long ones."""

import numpy as np
import pytest
from driving.commands import CAPTURES, needs_captures, phones_in, shofa, summary_of
from driving.signals import FRAME_SAMPLES, cell, decoded

from shofa.runner import run
from shofa.transports import Options, open_source


@pytest.mark.parametrize(
    ("method", "link", "phones", "frames", "published"),
    [
        ("combine", "waveform", 300, 800, 0.0001),
        ("peel", "waveform", 300, 300, 0.00039),
        ("peel", "symbols", 375, 300, 0.00046),
    ],
)
def test_cell_loses_what_the_docs_say(method, link, phones, frames, published):
    summary = run(cell(frames=frames, radio__link=link, traffic__phones=phones, decoder__method=method))
    assert (summary.sent, summary.false) == (frames * phones, 0)
    # Three standard deviations of a Poisson count, which here is about half the figure.
    expected = published * summary.sent
    assert summary.lost == pytest.approx(expected, abs=3 * expected**0.5)


def test_with_one_gain_per_frame_peeling_loses_the_phones_that_fade():
    # The code needs about -1.7 dB, and a Rayleigh gain at 10 dB falls below that with this probability.
    outage = 1 - np.exp(-(10 ** ((-1.7 - 10) / 10)))
    assert run(cell(frames=30, channel__fading="frame", decoder__method="peel")).loss_rate == pytest.approx(
        outage, rel=0.25
    )


@pytest.mark.parametrize(("phones", "most"), [(225, 0.005), (300, 0.01)])
def test_rtl_sdr(phones, most):
    summary = run(cell("rtl-sdr", frames=20, traffic__phones=phones))
    assert summary.loss_rate <= most and summary.false == 0


@pytest.mark.parametrize(("phones", "ebn0_db", "frames"), [(100, 11.5, 15), (300, 13.0, 5)])
def test_massive(phones, ebn0_db, frames):
    summary = run(cell("massive", frames=frames, traffic__phones=phones, channel__snr_db=ebn0_db - 13.58))
    assert ebn0_db - 0.05 <= summary.ebn0_db <= ebn0_db and summary.frame_symbols <= 30_000
    assert summary.loss_rate <= 0.1 and summary.false == 0


def test_ten_times_the_load_gives_no_false_phones():
    summary = run(cell(frames=4, traffic__phones=3000))
    assert summary.false == 0 and summary.unresolved_slots == 4 * 150


@pytest.mark.parametrize("link", ["waveform", "symbols"])
def test_noise_and_silence_give_no_phones(link):
    summary = run(cell(frames=40, traffic__phones=0, radio__link=link))
    assert (summary.frames, summary.frames_missed, summary.false, summary.unresolved_slots) == (40, 0, 0, 0)
    assert not phones_in(decoded(np.zeros(3 * FRAME_SAMPLES, np.complex64), cell(radio__link=link)))


@needs_captures
@pytest.mark.parametrize(
    ("name", "sample_format"),
    [
        ("modes1.bin", "cu8"),
        ("test_1641427457780.iq", "ci16"),
        ("enocean.complex", None),
        ("homematic.complex32s", None),
        ("ook_overshoot.complex16s", None),
        ("20200813T065220Z_77500_kiwi_iq.wav", None),
    ],
)
def test_real_recordings_give_no_phones(name, sample_format):
    source = open_source(str(CAPTURES / name), Options(format=sample_format))
    samples = np.concatenate([block.samples for block in iter(source.read, None)])
    source.close()
    assert decoded(samples) == []
    # With no beacon to ask for, the decoder itself meets them.
    lines = decoded(samples, cell(radio__link="symbols"))
    assert len(lines) >= 2 and not phones_in(lines)


@needs_captures
@pytest.mark.parametrize(("name", "sample_format"), [("modes1.bin", "cu8"), ("test_1641427457780.iq", "ci16")])
def test_phones_are_recovered_from_under_real_interference(name, sample_format, tmp_path):
    sets = ["traffic.phones=225", f"channel.background={CAPTURES / name}", f"channel.background_format={sample_format}"]
    shofa("simulate", "--frames=30", "--to=x.cf32", "--truth=truth", *(f"--set={s}" for s in sets), cwd=tmp_path)
    shofa("decode", "--from=x.cf32", "--out=results", cwd=tmp_path)
    summary = summary_of("score", "truth", "results", cwd=tmp_path)
    assert (summary["sent"], summary["false"]) == (30 * 225, 0)
    assert summary["loss_rate"] <= 0.005
