import io
import logging
import os
import sys
import tracemalloc
import wave
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from inputs.iq_files import (
    auxi_chunk,
    capture,
    chunk,
    fmt_chunk,
    joined,
    kiwi_wav,
    noise,
    npy,
    quantise,
    read_blocks,
    read_samples,
    rf64,
    riff,
    take,
    tar,
    tolerance,
    wav,
    write,
)

from shofa import InputError
from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.files.hints.names import Hints, hints_from_name

SAMPLES = noise(70_001)
CI16 = quantise(SAMPLES, "ci16")


def assert_reads(path, datatype="ci16", **options):
    blocks = read_blocks(path, **options)
    np.testing.assert_allclose(joined(blocks), SAMPLES, atol=tolerance(datatype))
    assert [block.start for block in blocks] == np.cumsum([0] + [len(b.samples) for b in blocks[:-1]]).tolist()
    assert all(block.samples.dtype == np.complex64 and block.description is blocks[0].description for block in blocks)
    assert blocks[0].description.full_scale == (None if datatype.startswith("cf") else 1)
    return blocks[0].description


@pytest.mark.parametrize(
    ("extension", "datatype"),
    [
        *[(name, name) for name in ("cf32", "cf64", "ci16", "ci8", "cu8")],
        *[("CS8", "ci8"), ("cs16", "ci16"), ("cfile", "cf32"), ("complex", "cf32")],
        *[("complex16s", "ci8"), ("complex16u", "cu8"), ("complex32s", "ci16"), ("complex32u", "cu16")],
    ],
)
def test_raw_files_by_extension(tmp_path, extension, datatype):
    assert (
        assert_reads(write(tmp_path / f"a.{extension}", quantise(SAMPLES, datatype)), datatype).sample_rate_hz is None
    )


@pytest.mark.parametrize("datatype", ["cf32", "ci16", "ci8", "cu8"])
def test_a_name_that_says_nothing_gets_a_guess_and_says_so(tmp_path, datatype, caplog):
    caplog.set_level(logging.INFO)
    assert_reads(write(tmp_path / "a.bin", quantise(SAMPLES, datatype)), datatype)
    assert f"as {datatype} (guessed from its contents) at the scenario's rate" in caplog.text


def test_format_and_rate_override_names_and_headers(tmp_path):
    assert assert_reads(write(tmp_path / "g001_433M_250k.cu8", CI16), format="ci16", rate_hz=1e6).sample_rate_hz == 1e6
    signed = write(tmp_path / "a.wav", riff(fmt_chunk("cu8"), chunk(b"data", quantise(SAMPLES, "ci8"))))
    assert assert_reads(signed, "ci8", format="ci8", rate_hz=2e6).sample_rate_hz == 2e6


@pytest.mark.parametrize(
    ("name", "hints"),
    [
        (
            "gqrx_20230806_151838_433920000_1800000_fc.raw",
            Hints("cf32", 1.8e6, 433.92e6, datetime(2023, 8, 6, 15, 18, 38, tzinfo=UTC)),
        ),
        ("g001_433.92M_250k.cu8", Hints("cu8", 250e3, 433.92e6)),
        ("g002_868M.cs16", Hints("cs16", 250e3, 868e6)),
        ("Door_915MHZ_2.4MSPS.CF32", Hints("cf32", 2.4e6, 915e6)),
        ("a.1024k.cu8", Hints("cu8", 1.024e6)),
        (
            "SDRSharp_20170312_061008Z_137650000Hz_IQ.wav",
            Hints(None, None, 137.65e6, datetime(2017, 3, 12, 6, 10, 8, tzinfo=UTC)),
        ),
        ("baseband_100000000Hz_12-30-05_01-02-2023.wav", Hints(None, None, 100e6)),
        (
            "HackRF_20200101_000001Z_915000kHz_IQ.wav",
            Hints(None, None, 915e6, datetime(2020, 1, 1, 0, 0, 1, tzinfo=UTC)),
        ),
        ("RTL-SDR-20190101_120000-433_92MHz-1MSps-1MHz.complex16s", Hints("ci8", 1e6, 433.92e6)),
        ("HackRF-20190101_120000-2_4GHz-2_5MSps.complex", Hints("cf32", 2.5e6, 2.4e9)),
        ("run3k_take2_100mw.iq", Hints()),
        ("name-f9.150000e+08-s2.048000e+06-t20240101120000.cfile", Hints("cf32", 2.048e6, 915e6)),
        (
            "sigdigger_20240101_120000Z_2048000_915000000_float32_iq.raw",
            Hints("cf32", 2.048e6, 915e6, datetime(2024, 1, 1, 12, tzinfo=UTC)),
        ),
        ("2023-08-05_18-02-45-1691258565.534000_16000000SPS_2284000000Hz.s8", Hints("ci8", 16e6, 2284e6)),
        ("07-Aug-2023 181711.798 401.774MHz.wav", Hints(None, None, 401.774e6)),
        ("ISS_20220324-185954_F437.800_SR48000.cs16", Hints("cs16", 48e3, 437.8e6)),
        ("capture_915e6_2.4e6.dat", Hints(None, 2.4e6, 915e6)),
        ("run_s12345.cf32", Hints("cf32")),
        ("run_s2048000_a.cf32", Hints("cf32", 2.048e6)),
        ("capture_2e6.fc32", Hints("cf32", 2e6)),
        ("usrp_fs20M_fc2p4GHz_bw18M_sc16.dat", Hints("ci16", 20e6, 2.4e9)),
        ("rx_freq=9.15e8_samp_rate=1e6.bin", Hints(None, 1e6, 915e6)),
        ("20240101_120000_915000000_2048000.raw", Hints(None, 2.048e6, 915e6)),
        ("lab 915 MHz 2.048 MSps.C16", Hints("ci16", 2.048e6, 915e6)),
        ("cell_915M_2M.sc16q11", Hints("sc16q11", 2e6, 915e6)),
        *[(name, Hints()) for name in ("20240101_120000.bin", "run_1700000000.dat", "s16_f32_ber1e3.iq", "n500000.iq")],
    ],
)
def test_file_names(name, hints):
    assert hints_from_name(name) == hints


def test_what_a_name_said_is_used_and_reported(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    description = assert_reads(write(tmp_path / "g001_433.92M_250k.cs16", CI16))
    assert (description.sample_rate_hz, description.center_hz) == (250e3, 433.92e6)
    assert "as ci16 (from its name) at 250,000 S/s (from its name)" in caplog.text


def test_a_compressed_urh_file(tmp_path):
    assert_reads(write(tmp_path / "a.coco", tar({"tmp/a.complex": SAMPLES.tobytes()}, "w:bz2")), "cf32")


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("datatype", ["cu8", "ci16", "ci24", "ci32", "cf32", "cf64"])
def test_wav_sample_types(tmp_path, datatype, extensible):
    path = write(tmp_path / "a.wav", wav(SAMPLES, datatype, extensible=extensible))
    assert assert_reads(path, datatype).sample_rate_hz == 48_000


def test_a_wav_from_the_standard_library_under_another_name(tmp_path):
    with wave.open(str(tmp_path / "a.cu8"), "wb") as file:
        file.setparams((2, 2, 96_000, 0, "NONE", ""))
        file.writeframes(CI16)
    assert assert_reads(tmp_path / "a.cu8").sample_rate_hz == 96_000


WAV_LAYOUTS = {
    "rf64": rf64(SAMPLES),
    "many data chunks": kiwi_wav(SAMPLES),
    "odd and later chunks": riff(chunk(b"junk", b"odd"), fmt_chunk("ci16"), chunk(b"data", CI16), chunk(b"zzzz", b"x")),
    "sizes zero": riff(fmt_chunk("ci16"), chunk(b"data", CI16, 0), size=0),
    "sizes unknown": riff(fmt_chunk("ci16"), chunk(b"data", CI16, 2**32 - 1), size=2**32 - 1),
    "size too small": riff(fmt_chunk("ci16"), chunk(b"data", CI16, 4000)),
    "size too large": riff(fmt_chunk("ci16"), chunk(b"data", CI16, 10**8)),
}


@pytest.mark.parametrize("layout", WAV_LAYOUTS)
def test_wav_layouts(tmp_path, layout):
    assert_reads(write(tmp_path / "a.wav", WAV_LAYOUTS[layout]))


def test_auxi_gives_frequency_and_time(tmp_path):
    path = write(tmp_path / "a.wav", riff(fmt_chunk("ci16"), auxi_chunk(7_100_000), chunk(b"data", CI16)))
    description = assert_reads(path)
    assert (description.center_hz, description.start_time) == (7.1e6, datetime(2024, 5, 6, 7, 8, 9, 250_000, UTC))


def test_a_wav_whose_size_wrapped_is_read_whole_in_bounded_memory(tmp_path):
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(riff(fmt_chunk("cf32"), chunk(b"data", b"", SAMPLES.nbytes)))
        file.seek(2**32, os.SEEK_CUR)  # a hole, which takes no disk
        file.write(SAMPLES.tobytes() + chunk(b"LIST", b"comment"))
    tracemalloc.start()
    with closing(open_source(file.name)) as source:
        for block in iter(source.read, None):
            last = block
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (last.start + len(last.samples), last.samples[-1]) == (2**29 + len(SAMPLES), SAMPLES[-1])
    assert peak_bytes < 8 << 20


@pytest.mark.parametrize(
    ("array", "datatype"),
    [
        (SAMPLES, "cf32"),
        (SAMPLES.astype(">c16"), "cf64"),
        (SAMPLES[:, None], "cf32"),
        (SAMPLES.view(np.float32).reshape(-1, 2), "cf32"),
        (np.frombuffer(CI16, "<i2").reshape(-1, 2), "ci16"),
    ],
)
def test_npy(tmp_path, array, datatype):
    assert_reads(write(tmp_path / "a.npy", npy(array)), datatype)


@pytest.mark.parametrize(
    ("name", "count", "rate_hz"),
    [
        ("modes1.bin", 356_868, None),
        ("test_1641427457780.iq", 131_072, None),
        ("enocean.complex", 49_100, None),
        ("homematic.complex32s", 117_396, None),
        ("ook_overshoot.complex16s", 311_736, None),
        ("20200813T065220Z_77500_kiwi_iq.wav", 360_960, 12_001),
    ],
)
def test_public_recordings_are_read_to_their_stated_length(name, count, rate_hz, caplog):
    blocks = read_blocks(capture(name))
    assert (len(joined(blocks)), blocks[0].description.sample_rate_hz) == (count, rate_hz)
    assert not caplog.text


@pytest.mark.parametrize(("name", "datatype"), [("modes1.bin", "cu8"), ("test_1641427457780.iq", "ci16")])
def test_the_format_of_public_recordings_is_guessed(name, datatype):
    np.testing.assert_array_equal(read_samples(capture(name)), read_samples(capture(name), format=datatype))


@pytest.mark.parametrize("name", ["sigmf_logo.sigmf-meta", "sigmf_logo.sigmf-data", "equisat.wav"])
def test_public_audio_is_refused(name):
    with pytest.raises(InputError, match="is not IQ"):
        open_source(str(capture(name)))


@pytest.mark.parametrize(
    ("name", "data"), [("a.ci16", CI16), ("a.wav", wav(SAMPLES)), ("a.npy", npy(SAMPLES))], ids=len
)
def test_a_file_cut_in_mid_sample_gives_all_whole_samples(tmp_path, name, data, caplog):
    np.testing.assert_allclose(read_samples(write(tmp_path / name, data[:-1])), SAMPLES[:-1], atol=1e-4)
    assert "cut in the middle of a sample" in caplog.text


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.cu8", b"", "is empty"),
        ("a.cf32", b"\1\2\3", "no whole sample"),
        ("a.cu8", b"\n\n<!DOCTYPE html><html>\xe2\x80\x94</html>", "a web page"),
        ("a.cu8", b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.cu8", b"404: Not Found", "it is text"),
        ("a.wav", CI16, "lacks the header"),
        ("a.wav", wav(SAMPLES, channels=1), "mono audio"),
        ("a.wav", wav(SAMPLES)[:30], "damaged WAV"),
        ("a.wav", wav(SAMPLES[:0]), "is empty"),
        ("a.wav", wav(SAMPLES).replace(b"\1\0\2\0", b"\x55\0\2\0", 1), "WAV format 85"),
        ("a.npy", npy(np.array([{}])), "pickled"),
        ("a.npy", npy(SAMPLES.real), "is not IQ"),
        ("a.npy", npy(np.asfortranarray(np.ones((9, 2)))), "is not IQ"),
        ("a.npy", npy(np.zeros(3, "f4,f4")), "not a plain array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_by_cause(tmp_path, name, data, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        open_source(str(write(tmp_path / name, data)))


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"a\.cu8: no such file"):
        open_source(str(tmp_path / "a.cu8"))
    with pytest.raises(IsADirectoryError, match="is a folder"):
        open_source(str(tmp_path))


def test_standard_input_split_anywhere(monkeypatch, caplog):
    reading, writing = os.pipe()
    with open(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        source = open_source("-", Options(format="ci16"))
        blocks = [source.read()]  # nothing has come yet
        for at in range(0, 403, 13):
            os.write(writing, CI16[at : at + 13])
            if at + 13 >= 32:  # enough to tell that it has no header
                blocks += take(source, 1)
        os.close(writing)
        assert not take(source)
    np.testing.assert_allclose(joined(blocks), SAMPLES[:100], atol=1e-4)
    assert blocks[-1].start + len(blocks[-1].samples) == 100 and "last 3 bytes" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "is empty"), (b"<html>", "web page"), (wav(SAMPLES[:0]), "is empty")]
)
def test_bad_standard_input(monkeypatch, data, cause):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    with pytest.raises(InputError, match=cause):
        take(open_source("-"))


def test_a_named_pipe_needs_no_force_and_no_writer_yet(tmp_path):
    os.mkfifo(path := str(tmp_path / "a.cf32"))
    with closing(open_source(path)) as source:
        assert not len(source.read().samples)
        with closing(open_sink(path, Description())) as sink:
            sink.write(Block(SAMPLES[:100]))
        np.testing.assert_array_equal(joined(take(source)), SAMPLES[:100])


def test_float_output_is_not_rescaled(tmp_path, capfdbinary):
    for address in "-", str(tmp_path / "a.cf32"):
        with closing(open_sink(address, Description(full_scale=3))) as sink:
            sink.write(Block((1000 * SAMPLES)[::2]))
    assert capfdbinary.readouterr().out == (tmp_path / "a.cf32").read_bytes() == (1000 * SAMPLES)[::2].tobytes()


@pytest.mark.parametrize("datatype", ["ci16", "ci8", "cu8"])
def test_integer_output_uses_the_stated_full_scale(tmp_path, datatype, caplog):
    with closing(open_sink(str(tmp_path / "a.bin"), Description(full_scale=50), Options(format=datatype))) as sink:
        sink.write(Block(50 * SAMPLES))
    assert_reads(tmp_path / "a.bin", datatype, format=datatype)
    assert not caplog.text


@pytest.mark.parametrize("full_scale", [None, 0.01])
def test_integer_output_never_clips(tmp_path, full_scale, caplog):
    pieces = [np.zeros(9, np.complex64), SAMPLES, 40 * SAMPLES, np.array([np.nan, np.inf], np.complex64)]
    with closing(open_sink(str(tmp_path / "a.ci16"), Description(full_scale=full_scale))) as sink:
        for piece in pieces:
            sink.write(Block(piece))
    silence, quiet, loud, broken = np.split(read_samples(tmp_path / "a.ci16"), np.cumsum([9, 70_001, 70_001]))
    for written in quiet, loud:
        np.testing.assert_allclose(written * (SAMPLES.std() / written.std()), SAMPLES, atol=1e-4)
    assert not silence.any() and not broken.any()
    assert "would clip" in caplog.text and "NaN" in caplog.text


def test_a_name_that_would_mislead_the_reader_is_reported(tmp_path, caplog):
    open_sink(str(tmp_path / "cell_10k.cf32"), Description(sample_rate_hz=1e6)).close()
    assert "holds 1000000 S/s, but its name will be read as 10000" in caplog.text


@pytest.mark.parametrize("waits", [True, False])
def test_standard_input_goes_on_from_where_python_had_read_and_is_given_back(monkeypatch, waits):
    reading, writing = os.pipe()
    os.set_blocking(reading, waits)
    with open(reading) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        pipe = os.fstat(reading)
        os.write(writing, b"header\n" + CI16[:200])
        assert stdin.buffer.readline() == b"header\n"
        with closing(open_source("-", Options(format="ci16"))) as source:
            blocks = take(source, 50)
            os.write(writing, CI16[200:400])
            os.close(writing)
            np.testing.assert_allclose(joined(blocks + take(source)), SAMPLES[:100], atol=1e-4)
        assert os.path.samestat(os.fstat(reading), pipe)
