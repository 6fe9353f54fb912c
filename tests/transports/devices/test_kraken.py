"""The KrakenSDR's port and its .iqf files. The same frames must give the same blocks through both."""

import gzip
import itertools
import struct
import tracemalloc
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from driving.commands import lines_in, phones_in
from inputs.iq_files import (
    antenna_noise,
    joined,
    kraken_frame,
    quantise,
    read_blocks,
    read_piped,
    read_samples,
    take,
    write,
    zipped,
)
from real_radios.kraken_server import HANG_UP, KrakenServer, calibration
from real_radios.radio_peers import free_port

from shofa import InputError
from shofa.runner.lines import with_lists
from shofa.runner.receive.live import Job, LiveDecoder
from shofa.runner.transmit.simulating import simulate
from shofa.scenarios import load
from shofa.transports import Options, open_source
from shofa.transports.devices import kraken
from shofa.transports.files.overlap import files_read

LENGTH = 100
ROWS = antenna_noise(5, 12 * LENGTH)
SPARE_ZEROS = bytes(262_144)  # as Heimdall's recorder leaves after a frame


def frame(number, index=None, **changes):
    return kraken_frame(rows_of(number), number if index is None else index, **changes)


def rows_of(*numbers):
    return np.hstack([ROWS[:, number * LENGTH :][:, :LENGTH] for number in numbers])


def series(folder, frames, name="rec_{}.iqf", first=0):
    return [write(folder / name.format(n), data + SPARE_ZEROS) for n, data in enumerate(frames, first)]


def received(frames, count, query="", **options):
    with KrakenServer(frames) as server:
        address = server.address + query.format(control=server.control_port)
        with closing(open_source(address, Options(**{"antennas": 5} | options))) as source:
            return take(source, count * LENGTH), server


def gaps_in(blocks):
    """Before each frame but the first: how many samples were lost, or None for an unknown number."""
    return [None if b.after_gap else b.start - a.start - LENGTH for a, b in itertools.pairwise(blocks)]


STREAMS = {
    "whole": ([frame(0), frame(1), frame(2)], [0, 0]),
    "calibrating": ([*calibration(5, 0), frame(0, 4), frame(1, 5), *calibration(5, 6), frame(2, 10)], [0, None]),
    "not lined up": ([frame(9, 0, lined_up=0), frame(0, 1), frame(9, 2, noise=1), frame(1, 3)], [None]),
    "other kinds": ([frame(0), frame(9, 1, kind=2), frame(9, 2, kind=4), frame(9, 3, kind=9), frame(1, 4)], [None]),
    "lost frames": ([frame(0), frame(1), frame(2, 4), frame(3, 5)], [0, 2 * LENGTH, 0]),
    "lost calibration": ([frame(0), frame(1), frame(2, 4, block=10)], [0, None]),
    "lost blocks": ([frame(0), frame(1), frame(2, block=12), frame(3, block=16)], [0, None, 0]),
    "uneven blocks": ([frame(n, block=9 * n // 2) for n in range(6)], [0, None, 0, 0, 0]),
    "indices wrap": ([frame(0, 2**32 - 2), frame(1, 2**32 - 1), frame(2, 0)], [0, 0]),
    "indices restart": ([frame(0, 7), frame(1, 8), frame(2, 0)], [0, None]),
    "retuned": ([frame(0), frame(1, center_hz=868_000_000)], [None]),
}


@pytest.mark.parametrize("stream", STREAMS)
def test_only_the_antennas_samples_are_read_with_a_gap_wherever_some_are_missing(tmp_path, stream, caplog):
    frames, gaps = STREAMS[stream]
    for blocks in (
        received(frames, len(gaps) + 1)[0],
        read_blocks(series(tmp_path, frames)[0], antennas=5),
        read_piped(bytes(99).join(frames), antennas=5),
    ):
        np.testing.assert_array_equal(joined(blocks), rows_of(*range(len(gaps) + 1)))
        assert gaps_in(blocks) == gaps and not blocks[0].after_gap
        assert blocks[-1].description.center_hz == (868e6 if stream == "retuned" else 915e6)
    assert not caplog.text


def test_it_asks_for_one_frame_at_a_time_and_leaves_the_control_port_alone():
    blocks, server = received([frame(0), frame(1), frame(2)], 2, "?channel=3", antennas=2)
    np.testing.assert_array_equal(joined(blocks), rows_of(0, 1)[3:])
    assert (server.heard, server.commands) == ([b"streaming", b"IQDownload", b"q"], [])
    description = blocks[0].description
    assert (description.sample_rate_hz, description.full_scale, description.live) == (2.4e6, 1, True)


def test_a_frame_of_the_shipped_size_comes_in_blocks():
    rows = np.tile(ROWS[:, :1024], 1024)
    blocks, _ = received([kraken_frame(rows)], 2**20 / LENGTH)
    assert np.array_equal(joined(blocks), rows) and [block.start for block in blocks] == [*range(0, 2**20, 2**16)]


def test_it_tunes_again_after_a_restart_and_passes_over_frames_of_the_old_frequency(caplog):
    tuned = {"center_hz": 868_250_000}
    frames = [frame(9), frame(0, 10, **tuned), HANG_UP, frame(9), frame(1, 11, **tuned)]
    blocks, server = received(frames, 2, "?freq=868M&offset=250k&gain=30&control={control}")
    commands = b"INIT", b"FREQ" + struct.pack("<Q", 868_250_000), b"GAIN" + struct.pack("<5I", *[297] * 5), b"EXIT"
    assert server.commands == [command.ljust(128, b"\0") for command in commands] * 2
    np.testing.assert_array_equal(joined(blocks), rows_of(0, 1))
    assert gaps_in(blocks) == [None] and len(caplog.records) == 1


def test_a_frequency_that_is_never_taken_and_clipping_are_each_said_once(caplog):
    received([frame(n, clipped=0b10010) for n in range(12)], 4, "?freq=868M&control={control}")
    assert caplog.text.count("asked for 868000000 Hz, but is at 915000000") == 1
    assert caplog.text.count("channel 1, 4 clipped") == 1


def test_a_calibration_that_never_ends_is_named(monkeypatch, caplog):
    monkeypatch.setattr(kraken, "CALIBRATION_S", 0)
    received([frame(9, lined_up=0), frame(9, lined_up=0), frame(0)], 1)
    assert caplog.text.count("not yet lined up") == 1


def test_a_cut_frame_is_a_gap_if_the_server_comes_back(caplog):
    blocks, _ = received([frame(0), frame(9, 1)[:2000], HANG_UP, frame(1)], 2)
    np.testing.assert_array_equal(joined(blocks), rows_of(0, 1))
    assert gaps_in(blocks) == [None] and caplog.text.count("a frame was cut after 976 of 4,000 bytes") == 1


DAMAGE = {
    "wrong mark": {"mark": 0x50545448},
    "4,000,000,000 channels": {"channels": 4 * 10**9},
    "0 channels": {"channels": 0},
    "16 bits": {"bits": 16},
    "limit is 268,435,456": {"samples": 2**32 - 1},
    "0 S/s": {"rate_hz": 0},
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_damaged_header_is_named_before_anything_is_allocated(tmp_path, cause, caplog):
    damaged = frame(1, **DAMAGE[cause])
    with pytest.raises(InputError, match=f"did not send a KrakenSDR's frame.*{cause}"):
        received([damaged], 1)
    with pytest.raises(ConnectionError, match=f"damaged frame after 1 good.*{cause}"):
        received([frame(0), damaged], 2)
    paths = series(tmp_path, [frame(0), damaged, frame(2)])
    with pytest.raises(InputError, match=rf"rec_1\.iqf is not a KrakenSDR's frame.*{cause}"):
        read_blocks(paths[1])
    assert gaps_in(read_blocks(paths[0])) == [None] and len(caplog.records) == 1 and cause in caplog.text


@pytest.mark.parametrize(
    ("query", "options", "error", "cause"),
    [
        ("", {"antennas": 6}, InputError, "has 5 channels, but radio.antennas is 6"),
        ("", {"rate_hz": 1e6}, InputError, "sends 2,400,000 S/s, but --rate"),
        ("?freq=2.4G", {}, InputError, "freq is '2.4G'"),
        ("?offset=1k", {}, InputError, "offset needs freq"),
        ("?gain=9&control=FREE", {"wait_s": 0}, ConnectionError, "control port.*cannot be reached"),
    ],
)
def test_what_the_device_cannot_do_is_refused(query, options, error, cause):
    with pytest.raises(error, match=cause):
        received([frame(0)], 1, query.replace("FREE", str(free_port())), **options)


def test_an_absent_server_a_silent_one_and_a_wrong_control_port_are_named(monkeypatch):
    with pytest.raises(ConnectionRefusedError, match="out_data_iface_type = eth"):
        open_source(f"kraken://127.0.0.1:{free_port()}")
    with KrakenServer([frame(0)], b"HTTP") as server, pytest.raises(ConnectionError, match="not a KrakenSDR's control"):
        read_blocks(f"{server.address}?gain=9&control={server.control_port}")
    monkeypatch.setattr(kraken, "STALL_S", 0.1)
    with pytest.raises(ConnectionError, match="one client at a time"):
        received([frame(0)], 2, wait_s=0)


@pytest.mark.parametrize(("name", "first"), [("rec_{}.iqf", 8), ("a{:03}.iqf", 8), ("rec_{}.iqf.gz", 98)])
def test_a_series_goes_on_in_numeric_order_past_a_missing_file(tmp_path, name, first):
    paths = series(tmp_path, map(frame, range(5)), name, first)
    for path in paths if name.endswith(".gz") else ():
        write(path, gzip.compress(path.read_bytes()))
    paths.pop(3).unlink()
    blocks = read_blocks(paths[1], antennas=5)
    np.testing.assert_array_equal(joined(blocks), rows_of(1, 2, 4))
    assert gaps_in(blocks) == [0, LENGTH] and files_read(str(paths[1])) == paths[1:]
    np.testing.assert_array_equal(read_samples(f"{paths[1]}?series=0&channel=2"), rows_of(1)[2])


def test_a_series_in_an_archive_is_one_recording(tmp_path):
    path = write(tmp_path / "a.zip", zipped({f"in/rec_{n}.iqf": frame(n) for n in (10, 11, 9)}))
    np.testing.assert_array_equal(read_samples(path, antennas=5), rows_of(9, 10, 11))


def test_a_files_time_rate_and_bits_are_its_headers(tmp_path):
    decimated = frame(0, rate_hz=2_400_000 // 7)
    description = read_blocks(write(tmp_path / "a.iqf", decimated))[0].description
    assert description.sample_rate_hz == 2.4e6 / 7 and not description.live
    assert description.start_time == datetime.fromtimestamp(1.7e9 - LENGTH * 7 / 2.4e6, UTC)
    path = write(tmp_path / "a.iqf", frame(0, bits=8)[:1024] + quantise(rows_of(0), "cu8"))
    np.testing.assert_allclose(read_samples(path, antennas=5), rows_of(0), atol=0.012)
    with pytest.raises(InputError, match="holds cu8 by its header"):
        read_blocks(path, format="cf32")


def test_a_cut_file_gives_what_every_channel_has_and_a_useless_one_is_refused(tmp_path, caplog):
    path = write(tmp_path / "a.iqf", frame(0)[:-83])
    np.testing.assert_array_equal(read_samples(path, antennas=5), rows_of(0)[:, :-11])
    assert len(caplog.records) == 1 and "was cut" in caplog.text
    lying = frame(0, samples=2**22)
    tracemalloc.start()
    for data, cause in (lying, "was cut"), (frame(0)[:99], "cut after 99"), (calibration(5, 0)[1], "for calibration"):
        with pytest.raises(InputError, match=cause):
            read_blocks(write(path, data), antennas=5)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 1 << 20 and len(caplog.records) == 1


FRAMES = 2
FIVE = {"radio.antennas": 5}


def decoded(address, out, frames):
    job = Job(scenario=load("array"), overrides=FIVE, options=Options(overwrite=True), frames=frames, out=out)
    with LiveDecoder(job) as decoder:
        decoder.decode(str(address))
    return phones_in(lines_in(out))


@pytest.fixture(scope="module")
def array(tmp_path_factory):
    """`array` on five antennas as the device would send it, and the phones that a plain file of it gives."""
    folder, truth = tmp_path_factory.mktemp("array"), []
    air, scenario = folder / "air_2400k.cf32", load("array", FIVE | {"frames": FRAMES + 1})
    simulate(scenario, str(air), Options(rate_hz=2.4e6), truth=lambda line: truth.append(with_lists(line)))
    found, sent = decoded(air, folder / "file.jsonl", FRAMES), phones_in(truth[:FRAMES])
    assert found <= sent and len(found) >= 0.98 * len(sent) == 0.98 * 1000 * FRAMES
    rows = read_samples(air, antennas=5)
    pieces = np.array_split(rows, range(2**16, rows.shape[1], 2**16), axis=1)
    return calibration(5, 0) + [kraken_frame(piece, 4 + n) for n, piece in enumerate(pieces)], found


def test_five_antennas_among_calibrations_give_a_files_phones(array, tmp_path):
    frames, found = array
    frames = frames[:6] + calibration(5, 6) + frames[6:]
    with KrakenServer(frames) as server:
        assert decoded(server.address, tmp_path / "live.jsonl", FRAMES) == found
    assert decoded(series(tmp_path, frames)[0], tmp_path / "series.jsonl", FRAMES) == found


ENDINGS = {
    "a frame was cut after 976 of 4,000 bytes": [frame(0)[:2000], HANG_UP],
    "the wrong mark": [frame(0, mark=1)],
    "the server hung up": [HANG_UP],
}


@pytest.mark.parametrize("cause", ENDINGS)
def test_a_failure_gets_one_message_and_what_was_decoded_is_kept(array, tmp_path, cause):
    frames, found = array
    out = tmp_path / "results.jsonl"
    with KrakenServer(frames + ENDINGS[cause]) as server:
        job = Job(scenario=load("array"), overrides=FIVE, options=Options(wait_s=0), out=out)
        with pytest.raises(ConnectionError, match=cause), LiveDecoder(job) as decoder:
            decoder.decode(server.address)
    lines = lines_in(out)
    assert phones_in(lines[:FRAMES]) == found and len(lines[FRAMES]["phones"]) > 980
