"""The habits of drivers that were read but cannot be run here, played by `peers/habits_driver.cpp`."""

from contextlib import closing

import numpy as np
import pytest
from inputs.iq_files import joined, take
from real_radios.radio_peers import use_file_driver

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink, open_source

LOST = 5100


@pytest.fixture
def like(tmp_path, monkeypatch):
    use_file_driver(monkeypatch)
    return f"soapy://driver=habits,log={tmp_path / 'log'},like="


def receive(address, count=20_000, antennas=1):
    with closing(open_source(address, Options(antennas=antennas))) as source:
        return take(source, count)


def logged(tmp_path):
    return [line.split() for line in (tmp_path / "log").read_text().splitlines()]


@pytest.mark.parametrize(
    ("gain", "if_reduction", "lna_step"), [(0, 59, 9), (5, 59, 4), (9, 59, 0), (29.7, 38, 0), (48, 20, 0)]
)
def test_a_higher_gain_reduces_an_sdrplays_signal_less(like, tmp_path, caplog, gain, if_reduction, lna_step):
    receive(f"{like}sdrplay?gain={gain}", 1)
    assert dict(logged(tmp_path)) == {"IFGR": str(if_reduction), "RFGR": str(lna_step)}
    assert "asked for" not in caplog.text


def test_a_gain_that_an_sdrplay_lacks_is_refused(like):
    with pytest.raises(InputError, match="offers 0 to 48"):
        receive(f"{like}sdrplay?gain=49")


def test_an_rspduos_two_streams_are_read_in_step(like):
    rows = joined(receive(f"{like}sdrplay", antennas=2))
    np.testing.assert_array_equal(rows, np.arange(rows.shape[1]) + np.array([[0], [1j]]))


def test_an_overflow_in_one_of_an_rspduos_streams_is_one_gap_and_they_stay_in_step(like, caplog):
    blocks = receive(f"{like}sdrplay,overflow_at=6", antennas=2)
    rows = joined(blocks)
    np.testing.assert_array_equal(rows[1], rows[0] + 1j)
    jumps = np.flatnonzero(np.diff(rows[0].real) != 1) + 1
    assert [block.start for block in blocks if block.after_gap] == jumps.tolist() and len(jumps) == 1
    assert "lost 1 time" in caplog.text


@pytest.mark.parametrize("status_lag", [-2, 0, 3])
def test_a_limesdrs_overflow_counts_once_and_has_its_size(like, caplog, status_lag):
    blocks = receive(f"{like}lime,overflow_at=6,status_lag={status_lag}")
    for block in blocks:
        np.testing.assert_array_equal(block.samples, block.start + np.arange(len(block.samples)))
    assert blocks[-1].start + len(blocks[-1].samples) == len(joined(blocks)) + LOST
    assert not any(block.after_gap for block in blocks) and "lost 1 time" in caplog.text


def test_an_overflow_before_the_timestamps_have_proved_exact_counts_once(like, caplog):
    blocks = receive(f"{like}lime,overflow_at=2")
    assert sum(block.after_gap for block in blocks) == 1 and "lost 1 time" in caplog.text


@pytest.mark.parametrize(("habit", "rate_hz"), [("", 1_024_000), (",strict=1", 520_834 + 3_840_000)])
def test_a_rate_between_the_listed_steps_is_used_only_if_the_device_takes_it(like, habit, rate_hz):
    assert receive(f"{like}blade{habit}", 1)[0].description.sample_rate_hz == rate_hz


@pytest.mark.parametrize("antennas", [1, 2])
def test_a_bladerf_with_two_channels_is_said_to_hide_overflows(like, caplog, antennas):
    receive(f"{like}blade,overflow_at=6", antennas=antennas)
    assert (caplog.text.count("reports no overflow"), "lost 1 time" in caplog.text) == (antennas - 1, antennas == 1)


@pytest.mark.parametrize(
    ("device", "antennas", "first_write"),
    [
        ("usrp", 2, "100000000"),
        ("usrp", 1, "now"),
        ("usrp,no_time=1", 2, "now"),
        ("blade", 2, "now"),
        ("lime", 2, "now"),
    ],
)
def test_a_usrps_channels_start_at_one_time_ahead_on_its_clock(like, tmp_path, device, antennas, first_write):
    with closing(open_sink(f"{like}{device}?freq=915M&gain=0", Description(antennas=antennas, full_scale=1))) as sink:
        sink.write(Block(np.full((antennas, 3000), 0.5, np.complex64).squeeze()))
    first, *later = [when for name, when in logged(tmp_path) if name == "write"]
    assert (first, set(later)) == (first_write, {"now"})
