import ctypes
import logging
import re
import time
from contextlib import closing

import numpy as np
import pytest
from inputs.iq_files import joined, noise, take, write
from real_radios.radio_peers import use_file_driver

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.devices import soapy, soapy_feeder, soapy_library
from shofa.transports.devices.doctor import findings
from shofa.transports.devices.signal_meter import SignalMeter
from shofa.transports.devices.soapy_library import Range
from shofa.transports.devices.soapy_tuning import offered_rate_hz

SAMPLES = noise(50_500)
TUNED = "?freq=915M&gain=10"


@pytest.fixture
def receiver(tmp_path, monkeypatch):
    use_file_driver(monkeypatch)
    return f"soapy://driver=filedev,rx={write(tmp_path / 'rx.cf32', SAMPLES.tobytes())}"


@pytest.fixture
def transmitter(tmp_path, monkeypatch):
    use_file_driver(monkeypatch)
    return f"soapy://driver=filedev,tx={tmp_path / 'tx.cf32'}"


def receive(address, count, **options):
    with closing(open_source(address, Options(**options))) as source:
        return take(source, count)


def test_short_reads_and_early_timeouts_lose_nothing(receiver):
    blocks = receive(f"{receiver},rate=2e6?freq=433.92M&gain=20&ppm=3&antenna=B&idle=0.1", float("inf"))
    np.testing.assert_array_equal(joined(blocks), SAMPLES)
    description = blocks[0].description
    assert (description.sample_rate_hz, description.center_hz, description.live) == (2e6, 433.92e6, True)
    assert description.start_time and all(block.description is description for block in blocks)


@pytest.mark.parametrize(("query", "center_hz"), [("offset=250k", 915.25e6), ("freq=433M&offset=-200k", 432.8e6)])
def test_an_offset_moves_the_tuning_and_is_stated(receiver, query, center_hz):
    assert receive(f"{receiver}?{query}", 1)[0].description.center_hz == center_hz


@pytest.mark.parametrize("habit", ["", ",silently=1"])
def test_an_overflow_is_a_counted_gap(receiver, habit, caplog):
    blocks = receive(f"{receiver},overflow_at=6{habit}", len(SAMPLES) - 1000)
    for block in blocks:
        np.testing.assert_array_equal(block.samples, SAMPLES[block.start :][: len(block.samples)])
    assert 4000 in [block.start for block in blocks] and not any(block.after_gap for block in blocks)
    assert "lost 1 time" in caplog.text


def test_an_overflow_without_a_clock_is_a_gap_of_unknown_size(receiver):
    blocks = receive(f"{receiver},overflow_at=6,clock=0", len(SAMPLES) - 1000)
    assert [block.start for block in blocks if block.after_gap] == [3000]


def test_a_failed_device_is_opened_again(receiver, tmp_path):
    with closing(open_source(f"{receiver},fail_at=5", Options(wait_s=0.2))) as source:
        blocks = take(source, 4000)
        assert [block.start for block in blocks if block.after_gap] == [2000]
        (tmp_path / "rx.cf32").unlink()
        with pytest.raises(ConnectionError, match=r"stream failed \(STREAM_ERROR\)"):
            take(source)


def test_a_device_that_refuses_the_automatic_gain_that_it_offers_still_receives(receiver, caplog):
    with closing(open_source(f"{receiver},broken_agc=1")) as source:
        assert take(source, 1000)
    assert "no gain table; it keeps its own gain" in caplog.text


def test_a_silent_device_is_given_up(receiver, monkeypatch):
    monkeypatch.setattr(soapy, "STALL_S", 0.1)
    with pytest.raises(ConnectionError, match="delivers no samples"):
        receive(receiver, float("inf"), wait_s=0)


def test_a_device_that_opens_but_never_delivers_is_given_up(receiver, tmp_path, monkeypatch):
    monkeypatch.setattr(soapy, "STALL_S", 0.1)
    write(tmp_path / "rx.cf32", b"")
    with pytest.raises(ConnectionError, match=r"delivers no samples; gave up after 0\.3 s"):
        receive(receiver, 1, wait_s=0.3)


def test_ignored_settings_are_reported(receiver, transmitter, caplog):
    assert receive(f"{receiver},deaf=1?gain=30", 1)[0].description.center_hz == 0
    assert "asked for 30 dB of gain, but the device reports 0" in caplog.text
    assert "asked for 915000000 Hz" in caplog.text
    with pytest.raises(InputError, match="nothing was transmitted"):
        open_sink(f"{transmitter},deaf=1{TUNED}", Description())


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("?gain=60", "offers 0 to 50"),
        ("?freq=9G", "tunes 1 to 6000 MHz"),
        ("?antenna=C", "no antenna 'C'"),
        ("?channel=1", "1 receive channel"),
        ("-absent", "cannot open the file"),
        (",driver=absent", "could not open such a device"),
    ],
)
def test_what_a_device_lacks_is_named(receiver, ending, cause):
    with pytest.raises(InputError, match=cause):
        open_source(receiver + ending)


def test_transmitting_scales_flushes_and_reports(transmitter, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    loud = 100 * SAMPLES
    description = Description(sample_rate_hz=1_024_000, full_scale=100)
    with closing(open_sink(f"{transmitter},rate=2e6{TUNED}", description)) as sink:
        assert sink.sample_rate_hz == 2e6
        sink.write(Block(np.repeat(loud, 2)[::2]))  # a strided view
        sink.write(Block(10 * loud[:123]))
    sent = np.fromfile(tmp_path / "tx.cf32", np.complex64)
    np.testing.assert_allclose(sent[: len(SAMPLES)], 0.9 * SAMPLES, rtol=1e-5)
    last = sent[len(SAMPLES) :][:123] / SAMPLES[:123]
    np.testing.assert_allclose(last, last[0], rtol=1e-5)
    assert np.abs(sent.view(np.float32)).max() <= 0.9 and not sent[len(SAMPLES) + 123 :].any()
    assert "would clip" in caplog.text
    assert re.search(r"peak-to-average power 1\d\.\d dB, occupied bandwidth \(99%\) 19\d\d kHz", caplog.text)


def test_a_failed_transmitter_is_named(transmitter):
    sink = open_sink(f"{transmitter},fail_at=5{TUNED}", Description(), Options(wait_s=0))
    with pytest.raises(ConnectionError, match="stream failed"), closing(sink):
        sink.write(Block(SAMPLES))


def test_a_failed_transmitter_stops_its_writer_and_is_named_once(transmitter):
    sink = open_sink(f"{transmitter},fail_at=5{TUNED}", Description(sample_rate_hz=1e4), Options(wait_s=0))
    with closing(sink), pytest.raises(ConnectionError, match="stream failed"):
        for _ in range(3):
            sink.write(Block(SAMPLES))


@pytest.mark.parametrize(("death", "cause"), [("fail_at", "stream failed"), ("stall_at", "takes no samples")])
def test_a_dead_transmitter_is_opened_again_and_sends_the_rest(
    transmitter, tmp_path, monkeypatch, caplog, death, cause
):
    monkeypatch.setattr(soapy_feeder, "STALL_S", 0.2)
    with closing(open_sink(f"{transmitter},{death}=40,append=1{TUNED}", Description(full_scale=1))) as sink:
        sink.write(Block(SAMPLES))
    sent = np.fromfile(tmp_path / "tx.cf32", np.complex64)
    np.testing.assert_allclose(sent[: len(SAMPLES)], 0.9 * SAMPLES, rtol=1e-5)
    assert cause in caplog.text and "opened again 1 time" in caplog.text


def test_a_transmitter_that_cannot_be_opened_again_is_given_up(transmitter, tmp_path):
    sink = open_sink(f"{transmitter},fail_at=5{TUNED}", Description(), Options(wait_s=0.2))
    (tmp_path / "tx.cf32").unlink()
    tmp_path.rmdir()
    with pytest.raises(ConnectionError, match=r"stream failed .*gave up after 0\.2 s"), closing(sink):
        sink.write(Block(SAMPLES))


def test_a_transmitter_that_only_ever_fills_its_queue_is_given_up(transmitter, monkeypatch):
    monkeypatch.setattr(soapy_feeder, "STALL_S", 0.2)
    sink = open_sink(f"{transmitter},stall_at=5{TUNED}", Description(), Options(wait_s=0.4))
    with pytest.raises(ConnectionError, match="takes no samples; gave up"), closing(sink):
        sink.write(Block(SAMPLES))


def test_a_transmitter_that_dies_with_the_last_samples_in_its_queue_is_an_error(transmitter):
    sink = open_sink(f"{transmitter},fail_at=4{TUNED}", Description())
    with pytest.raises(ConnectionError, match="the end of the signal was not sent"), closing(sink):
        sink.write(Block(SAMPLES[:500]))


def test_every_sample_leaves_a_queue_four_seconds_deep(transmitter, tmp_path, caplog):
    with closing(
        open_sink(f"{transmitter},queue=50000{TUNED}", Description(sample_rate_hz=12_500, full_scale=1))
    ) as sink:
        for piece in np.array_split(SAMPLES, 20):
            sink.write(Block(piece))
    np.testing.assert_allclose(
        np.fromfile(tmp_path / "tx.cf32", np.complex64)[: len(SAMPLES)], 0.9 * SAMPLES, rtol=1e-5
    )
    assert not caplog.text


def test_the_clock_tells_of_an_underflow_where_the_driver_does_not(transmitter, monkeypatch, caplog):
    monkeypatch.setattr(soapy_feeder, "LEAD_S", 0.01)
    with closing(open_sink(f"{transmitter},queue=1e6{TUNED}", Description(full_scale=1))) as sink:
        sink.write(Block(SAMPLES))
        time.sleep(0.8)  # the pause is the fault under test
        sink.write(Block(SAMPLES))
    assert "ran out of samples 1 time" in caplog.text


@pytest.mark.parametrize("query", ["", "?freq=915e6", "?gain=0"])
def test_transmitting_has_no_default_frequency_or_gain(tmp_path, query):
    with pytest.raises(InputError, match="needs both freq and gain"):
        open_sink(f"soapy://driver=filedev,tx={tmp_path / 'tx'}{query}", Description(center_hz=915e6))
    assert not list(tmp_path.iterdir())


def test_the_rate_on_offer():
    assert offered_rate_hz([Range(1e6, 20e6, 1e6)], 1.024e6) == 2e6
    assert offered_rate_hz([Range(225e3, 300e3, 0), Range(900e3, 3.2e6, 0)], 1.024e6) == 1.024e6
    assert offered_rate_hz([Range(10e6, 10e6, 0), Range(2.5e6, 2.5e6, 0)], 1.024e6) == 2.5e6
    assert offered_rate_hz([Range(192e3, 192e3, 0), Range(768e3, 768e3, 0)], 1.024e6) == 768e3
    assert offered_rate_hz([], 1.024e6) == 1.024e6


def test_the_meter_on_two_tones():
    meter = SignalMeter()
    for piece in np.array_split(np.cos(2 * np.pi * 0.1 * np.arange(100_000)).astype(np.complex64), 700):
        meter.add(piece)
    assert re.fullmatch(r"100,000 samples, peak-to-average power 3.0 dB, .* 20[0-5] kHz", meter.summary(1e6))


def test_a_missing_library_is_named(monkeypatch):
    def absent(name):
        raise OSError(name)

    soapy_library.load_library.cache_clear()
    monkeypatch.setattr(ctypes, "CDLL", absent)
    with pytest.raises(FileNotFoundError, match=r"SoapySDR library was not found.*apt install"):
        open_source("soapy://driver=filedev")
    finding = next(finding for finding in findings() if finding.name == "SoapySDR")
    assert not finding.found and "apt install" in finding.install


def test_the_doctor_lists_drivers_and_usb_radios(tmp_path, monkeypatch):
    use_file_driver(monkeypatch)
    monkeypatch.setattr("shofa.transports.devices.doctor.USB_DEVICES", tmp_path)
    (tmp_path / "1-1").mkdir()
    (tmp_path / "1-1:1.0").mkdir()
    write(tmp_path / "1-1" / "idVendor", b"0bda\n")
    write(tmp_path / "1-1" / "idProduct", b"2838\n")
    found = {finding.name: finding for finding in findings()}
    assert found["SoapySDR"].found and "filedev" in found["SoapySDR drivers"].detail
    assert found["USB radios"].detail == "RTL-SDR"
    assert all(finding.detail and finding.install for finding in found.values())
