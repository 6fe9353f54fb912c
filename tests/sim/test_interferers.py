"""`[[channel.interferers]]` adds what it says, and changes nothing else."""

import numpy as np
import pytest
from driving.signals import cell, simulated

from shofa import InputError
from shofa.runner import run
from shofa.scenarios import load

KINDS = pytest.mark.parametrize("kind", ["carrier", "lora", "fsk", "ook"])


def added(name="cell", block_s=None, keys=None, **interferer):
    """What an interferer adds to a run's samples."""
    plain = cell(name, **{"frames": 2, "traffic__phones": 5} | (keys or {}))
    (samples, truth), (crowded, same) = (
        simulated(plain),
        simulated(cell(plain, channel__interferers=[interferer]), block_s),
    )
    assert [line["phones"] for line in same] == [line["phones"] for line in truth]
    return crowded - samples


@KINDS
@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_an_interferer_has_its_level_and_lies_in_its_band(name, kind):
    signal = added(name, kind=kind, level_db=10, offset_hz=-70e3, bandwidth_hz=80e3)
    assert np.mean(abs(signal) ** 2) == pytest.approx(10 / 4, rel=0.04)
    powers, away_hz = abs(np.fft.fft(signal)) ** 2, abs(np.fft.fftfreq(len(signal), 1 / 1_024_000) + 70e3)
    assert powers[away_hz < 42e3].sum() > 0.97 * powers.sum()
    assert (powers[away_hz < 10e3].sum() > 0.99 * powers.sum()) == (kind == "carrier")
    if kind != "ook":
        assert np.allclose(abs(signal), 2.5**0.5, atol=1e-4)  # so the noise and the phones are as they were


def test_lora_is_made_of_chirps_that_each_turn_into_one_tone():
    signal = added(kind="lora", bandwidth_hz=128e3)
    down = np.exp(-1j * np.pi * (np.arange(128) ** 2 / 128 - np.arange(128)))
    shares = [
        (abs(np.fft.fft(signal[start::8][: 128 * 20].reshape(20, 128) * down)) ** 2).max(axis=1).min() / 128**2 / 0.25
        for start in range(1024)
    ]
    assert max(shares) > 0.9


def test_the_level_is_against_a_burst_of_magnitude_1_where_there_are_no_pulses():
    assert np.allclose(abs(added("lr-fhss", keys={"traffic__phones": 0}, kind="carrier", level_db=20)), 10, atol=1e-3)


@pytest.mark.parametrize("duty", [0, 0.3])
def test_the_duty_is_the_share_of_the_time_that_it_sends(duty):
    is_on = abs(added(keys={"frames": 12}, kind="fsk", duty=duty)) > 0.25
    assert is_on.mean() == pytest.approx(duty, abs=0.02)
    assert np.count_nonzero(np.diff(is_on)) == pytest.approx(32 * bool(duty), abs=2)


@KINDS
def test_the_samples_do_not_depend_on_the_blocks(kind):
    assert np.allclose(added(kind=kind, duty=0.5), added(block_s=0.0031, kind=kind, duty=0.5), atol=1e-5)


def test_antennas_hear_an_interferer_from_one_direction():
    rows = added(keys={"radio__antennas": 3}, kind="lora")
    assert np.allclose(rows[1:], rows[:-1] * np.exp(1j * np.pi * np.sin(np.radians(20))), atol=1e-4)


def test_a_file_lists_them_as_tables_and_cleaning_removes_them(tmp_path):
    tables = '[[channel.interferers]]\nkind = "lora"\nlevel_db = 10\n[[channel.interferers]]\nkind = "carrier"\n'
    (path := tmp_path / "crowded.toml").write_text(f"frames = 2\n[traffic]\nphones = 60\n{tables}offset_hz = 9e4\n")
    assert run(load(path)).loss_rate <= 0.02 and run(load(path, {"decoder.clean": False})).loss_rate > 0.5


@pytest.mark.parametrize(
    ("interferers", "message"),
    [
        ({"kind": "lora"}, r"must be a list of tables"),
        ([{}], "interferer 1 of channel.interferers needs a kind"),
        ([{"kind": "lora"}, {"kind": "wifi"}], "kind of interferer 2 .* 'wifi' but must be 'carrier', "),
        ([{"kind": "fsk", "level": 3}], "has no key level; its keys are kind, level_db"),
        ([{"kind": "fsk", "duty": 2}], "duty of interferer 1 .* less than or equal to 1"),
        ([{"kind": "fsk", "duty": True}], "duty of interferer 1 .* not a switch"),
        ([{"kind": "fsk", "level_db": float("nan")}], "level_db of interferer 1"),
        ([{"kind": "ook", "bandwidth_hz": 0}], "bandwidth_hz of interferer 1 .* is 0"),
        ([{"kind": "lora", "offset_hz": 500e3}], "reaches 562,500 Hz"),
    ],
)
def test_a_wrong_interferer_is_named(interferers, message):
    with pytest.raises(InputError, match=message):
        cell(channel__interferers=interferers)


def test_they_need_the_waveform():
    with pytest.raises(InputError, match=r'radio\.link = "waveform"'):
        cell(channel__interferers=[{"kind": "lora"}], radio__link="symbols")
