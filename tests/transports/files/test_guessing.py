import gzip
import logging
from contextlib import closing

import numpy as np
import pytest
from inputs.iq_files import (
    chunk,
    fmt_chunk,
    joined,
    noise,
    npy,
    quantise,
    read_blocks,
    read_piped,
    read_samples,
    riff,
    take,
    tolerance,
    write,
    write_sigmf,
)

from shofa.transports import Options
from shofa.transports.addresses import open_judged_source
from shofa.transports.files.hints.names import Hints
from shofa.transports.files.hints.side_files import hints_from_text

SAMPLES = noise(6000)
FORMATS = ["cf32", "cf64", "cf32_be", "cf64_be", "ci8", "cu8", "ci16", "cu16", "ci16_be", "ci24", "ci32", "cu32"]


@pytest.fixture(autouse=True)
def _notes(caplog):
    caplog.set_level(logging.INFO)


@pytest.mark.parametrize("datatype", FORMATS)
def test_each_format_is_guessed_at_any_level_and_after_any_fill(tmp_path, datatype, caplog):
    for gain, fill in (1, b""), (0.05, b"\0"), (0.3, b"\xff"), (1, b"\xde\xad\xbe\xef"):
        caplog.clear()
        read_blocks(write(tmp_path / "a.bin", fill * 240_000 + quantise(gain * SAMPLES, datatype)))
        assert f"as {datatype} (guessed from its contents)" in caplog.text


@pytest.mark.parametrize(("dtype", "scale", "datatype"), [("<i2", 256, "ci16"), ("<i4", 1, "ci32"), ("<f8", 1, "cf64")])
def test_bytes_that_were_widened_are_guessed_in_a_pipe_and_packed(dtype, scale, datatype, caplog):
    data = bytes(96_000) + (np.frombuffer(quantise(SAMPLES, "ci8"), "i1").astype(dtype) * scale).tobytes()
    read_piped(data), read_piped(gzip.compress(data))
    assert caplog.text.count(f"as {datatype} (guessed") == 2


def test_floats_after_rubbish_are_judged_by_the_rest(tmp_path, caplog):
    read_blocks(write(tmp_path / "a.bin", np.random.default_rng(1).bytes(96_000) + noise(100_000).tobytes()))
    assert "as cf32 (guessed" in caplog.text


def test_a_doubt_is_said_unless_the_signal_settles_it(tmp_path, caplog):
    data = np.random.default_rng(1).bytes(48_000)
    read_blocks(path := write(tmp_path / "a.bin", data))
    assert "is unsure" in caplog.text
    caplog.clear()
    with closing(open_judged_source(str(path), Options(), lambda samples, _: len(samples) == 8000)) as source:
        assert len(joined(take(source))) == 8000
    assert "(the format that shows the signal)" in caplog.text and "unsure" not in caplog.text


@pytest.mark.parametrize(("true", "marked"), [("ci8", "cu8"), ("cu8", "ci8"), ("cu16", "ci16")])
@pytest.mark.parametrize("gain", [0.05, 1])
def test_wrong_signedness_is_corrected_wherever_it_is_stated(tmp_path, true, marked, gain, caplog):
    data = quantise(gain * SAMPLES, true)
    paths = [
        write(tmp_path / f"a.{marked}", data),
        write_sigmf(tmp_path / "b", data, marked + "_le" * (marked == "ci16")),
        write(tmp_path / "c.npy", npy(np.frombuffer(data, f"{marked[1]}{int(marked[2:]) // 8}").reshape(-1, 2))),
        *([] if marked == "ci8" else [write(tmp_path / "d.wav", riff(fmt_chunk(marked), chunk(b"data", data)))]),
    ]
    for path in paths:
        caplog.clear()
        np.testing.assert_allclose(read_samples(path), gain * SAMPLES, atol=tolerance(true))
        assert f"so it is read as {true}" in caplog.text
        assert np.abs(read_samples(path, format=marked).real).mean() > 0.8


@pytest.mark.parametrize("datatype", ["ci8", "cu8", "ci16"])
@pytest.mark.parametrize("signal", [0.98 * np.exp(0.3j * np.arange(6000)), 8 * SAMPLES, 100 * SAMPLES], ids=len)
def test_a_loud_or_clipped_signal_is_not_taken_for_wrong_signedness(tmp_path, datatype, signal, caplog):
    clipped = signal.astype(complex).view(float).clip(-1, 0.9961).view(complex)
    read_blocks(write(tmp_path / f"a.{datatype}", quantise(clipped, datatype)))
    assert f"as {datatype} (from its name)" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "center_frequency=915000000\r\nsample_rate=2048000\r\n",
        '{"gain": 3, "symbol_rate": 256000, "samp_rate": 2.048e6,\n"rx_freq": "915e6"}',
        '{"global": {"core:sample_rate": 2048000}, "captures": [{"core:frequency": 915000000}]}',
        "<IQ><SampleCount>9</SampleCount><CenterFrequency>915000000.000</CenterFrequency><SampleRate>2048000</SampleRate>",
        '<Clock unit="Hz">2.048e+006</Clock><CenterFrequency unit="MHz">915</CenterFrequency>',
        '<Definition BytesPerSecond="8192000" RadioCenterFreq="915000000" SampleRate="2048000"/>',
        "Zürich, 2024\nAudio sample rate: 48000\nCentre frequency: 915 MHz\nSampling rate: 2.048 MS/s",
        "Frequency (MHz)\t915\nSample rate (S/s)\t2,048,000",
        "fc = 0,915 GHz\nfs = 2,048 MHz",
        "freq_mhz: 915.0\nrate_ksps: 2048  # from the flowgraph",
        "Frequency;915.000.000\nSample Rate [MHz];2,048",
    ],
)
def test_rate_and_centre_as_people_and_programs_write_them(text):
    for encoding in "utf-8", "utf-8-sig", "utf-16", "cp1252":
        assert hints_from_text(text.encode(encoding)) == Hints(None, 2_048_000, 915e6)


@pytest.mark.parametrize("name", ["a.TXT", "a.c16.json", "a.xml"])
def test_a_file_beside_the_samples_is_used_and_named(tmp_path, name, caplog):
    write(tmp_path / name, b"sample_rate=500000")
    write(tmp_path / "a.toml", b"sample_rate_hz = 1024000")
    path = write(tmp_path / "a.c16.gz", gzip.compress(quantise(SAMPLES, "ci16")))
    assert read_blocks(path)[0].description.sample_rate_hz == 5e5 and f"500,000 S/s (from {name})" in caplog.text
    assert read_blocks(path, rate_hz=1e6)[0].description.sample_rate_hz == 1e6


def test_sdr_consoles_xml_gives_the_centre(tmp_path):
    xml = '<?xml version="1.0"?><SDR-XML-Root><Definition ADFrequency="0" RadioCenterFreq="162550000"/>'
    chunks = fmt_chunk("ci16"), chunk(b"auxi", xml.encode("utf-16-le")), chunk(b"data", quantise(SAMPLES, "ci16"))
    assert read_blocks(write(tmp_path / "a.wav", riff(*chunks)))[0].description.center_hz == 162.55e6
