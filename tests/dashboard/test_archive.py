"""What the server keeps of a recording and answers about it, and how long it stays up."""

import csv
import io
import json
import os
import pty
import signal
import time
import tracemalloc
import urllib.error
import urllib.request
from contextlib import closing, contextmanager

import numpy as np
import pytest
from driving.commands import TIMEOUT_S, said, shofa, started
from web.dashboards import url_of

from shofa.dashboard import archive_queries as queries
from shofa.dashboard.archive import Archive
from shofa.dashboard.spectrogram import picture
from shofa.runner.receive import spectrogram
from shofa.transports import Block

RATE_HZ = 1e6
BAND_HZ = (-RATE_HZ / 2, RATE_HZ / 2)
FLOOR_DB = -135


def wait_until(holds):
    deadline_s = time.monotonic() + TIMEOUT_S
    while not holds():
        assert time.monotonic() < deadline_s
        time.sleep(0.02)


@contextmanager
def archived(folder, frames, last_losses=None, packet_s=0):
    with open(folder / "frames", "w") as journal:
        for position, fields in enumerate(frames):
            place = {"start_s": position / 10, "frame_s": 0.1, "packet_s": packet_s}
            print(
                json.dumps(place), json.dumps({"version": 1, "run": "a", "phones": []} | fields), sep="\t", file=journal
            )
        print(json.dumps({"ended": True, "end_s": 1}), json.dumps(last_losses or {}), sep="\t", file=journal)
    with closing(Archive(folder)) as archive, closing(archive.connect()) as database:
        wait_until(lambda: archive.whole)
        yield archive, database


def losing(*phones, told=None):
    score = {"sent": len(phones), "decoded": 0, "lost": len(phones)}
    return {"score": score, "lost_truth": {"phones": phones[:told]}, "lost_phones": phones}


def test_one_loss_among_thousands_of_frames_is_on_the_timeline_and_memory_stays_flat(tmp_path):
    peaks = []
    for count in (700, 4200):
        (folder := tmp_path / str(count)).mkdir()
        frames = (
            {"frame": k, "phones": [{"id": k}]} | (losing({"id": 7}) if k == 501 else losing()) for k in range(count)
        )
        tracemalloc.start()
        with archived(folder, frames) as (_, database):
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
            points = queries.timeline(database)
        assert len(points) <= queries.TIMELINE_POINTS and sum(point["decoded"] for point in points) == count
        assert [(point["first_troubled"], point["lost"]) for point in points if point["lost"]] == [(501, 1)]
    assert peaks[1] < 1.5 * peaks[0]


def test_a_loss_is_kept_in_the_frame_where_it_began_however_late_it_is_told(tmp_path):
    told_later = losing({"id": 1, "time_s": 0.05}, {"id": 2}, told=1)
    frames = [{"frame": k} | (told_later if k == 2 else losing()) for k in range(5)]
    with archived(tmp_path, frames, losing({"id": 3, "time_s": 0.35}, {"id": 4}), packet_s=0.2) as (_, database):
        rows = queries.packets(database, "lost", "", True, 0)["rows"]
        assert [(row["frame"], row["phone"]["id"]) for row in rows] == [(0, "1"), (2, "2"), (3, "3"), (4, "4")]
        assert [point["lost"] for point in queries.timeline(database)] == [1, 0, 1, 1, 1]


def test_frames_of_a_transmitter_that_restarts_are_all_kept(tmp_path):
    frames = [{"run": run, "frame": k} for run in "ab" for k in range(3)]
    with archived(tmp_path, frames) as (_, database):
        found = queries.frame_with_neighbours(database, "number", 0, "b")
        assert found["position"] == 3 and [frame["position"] for frame in found["frames"]] == [3, 4]
        assert queries.frame_with_neighbours(database, "time", 0.25, "b")["position"] == 2
        assert queries.frame_with_neighbours(database, "number", 3, "b") is None


def test_searches_are_plain_text_and_saved_names_are_no_formulas(tmp_path):
    phones = [
        {"id": 2**100, "payload": b"50% cafe".hex()},
        {"id": 255, "payload": "0250"},  # which holds the hex of "%", but not on a byte's edge
        {"id": 3, "node": "=A1;+B'2", "value": 1.5},
    ]
    with archived(tmp_path, [{"frame": 0, "phones": phones}]) as (archive, database):
        wanted = {
            "%": [0],
            '"cafe"': [0],
            "cafe": [],
            "0xFF": [1],
            "025": [1],
            str(2**100): [0],
            "B'2": [2],
            "' OR 1": [],
        }
        for search, places in wanted.items():
            assert [row["place"] for row in queries.packets(database, "decoded", search, True, 0)["rows"]] == places
        text = b"".join(queries.packets_csv(database, "decoded", "", True, archive.keys["decoded"])).decode()
    rows = list(csv.DictReader(io.StringIO(text)))
    assert (rows[0]["id"], rows[1]["payload"]) == (str(2**100), "0250")
    assert (rows[2]["node"], rows[2]["value_re"]) == ("'=A1;'+B'2", "1.5")


def write_spectrogram(folder, *blocks):
    writer = spectrogram.SpectrogramWriter(folder, RATE_HZ, 128, blocks[0][0])
    for start, samples in blocks:
        for first in range(0, len(samples), 50_001):
            writer.write(Block(samples[first : first + 50_001].astype(np.complex64), start + first))
    writer.finish()


def decibels(folder, span_s, width):
    return (
        np.frombuffer(picture(folder, span_s, BAND_HZ, width, 128), np.uint8).reshape(128, width).astype(int) + FLOOR_DB
    )


@pytest.mark.parametrize("level_bytes", [spectrogram.LEVEL_BYTES, 1 << 16])
def test_a_short_burst_shows_at_its_place_at_every_zoom(tmp_path, monkeypatch, level_bytes):
    monkeypatch.setattr(spectrogram, "LEVEL_BYTES", level_bytes)
    samples = np.random.default_rng(1).normal(0, 0.01 / np.sqrt(2), 4_000_000).view(complex)
    samples[1_500_000:1_502_000] += np.exp(2j * np.pi * 0.25 * np.arange(2000))
    write_spectrogram(tmp_path, (0, samples))
    assert max(path.stat().st_size for path in tmp_path.iterdir()) <= level_bytes
    for start_s, end_s in ((0, 2), (1.4, 1.7), (1.48, 1.55)):
        shown = decibels(tmp_path, (start_s, end_s), 100)
        # A tone of magnitude 1 gains the window's length over its noise bandwidth of 1.5 bins.
        assert shown.max() == pytest.approx(10 * np.log10(128 / 1.5), abs=1)
        rows, columns = np.nonzero(shown >= shown.max() - 1)
        assert rows.mean() == pytest.approx(31, abs=1)
        assert start_s + (columns.mean() + 0.5) / 100 * (end_s - start_s) == pytest.approx(
            1.501, abs=0.02 * (end_s - start_s) + 0.003
        )
        assert np.median(shown) == pytest.approx(-40, abs=4)


def test_a_gap_is_blank_and_bad_samples_spoil_only_their_own_rows(tmp_path):
    ones = np.ones(100_000, complex)
    write_spectrogram(tmp_path, (100_000, ones), (300_007, np.where(np.arange(100_000) == 500, np.nan, ones)))
    shown = decibels(tmp_path, (0, 0.5), 500).max(axis=0)
    for first, level in enumerate((FLOOR_DB, 19, FLOOR_DB, 19, FLOOR_DB)):
        assert set(shown[100 * first + 2 : 100 * first + 98]) == {level}


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    air = tmp_path_factory.mktemp("air") / "air.sigmf-meta"
    shofa("simulate", "irsa", "--frames", 3, "--to", air)
    return "decode", "--from", air, "--dashboard", "--port", 0


def answer_to(url, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers)) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_script_can_keep_the_page_open_and_nothing_is_left_behind(decode, tmp_path, ending):
    with started(*decode, "--json", "--keep-open", env=os.environ | {"TMPDIR": str(tmp_path)}) as decoder:
        route = f"{url_of(decoder)}recording?view="
        assert json.loads(decoder.stdout.readline())["frames"] == 3
        said(decoder, "stays up")
        wait_until(lambda: json.loads(answer_to(f"{route}timeline")[1])["whole"])
        assert len(answer_to(f"{route}lines")[1].splitlines()) == 3
        assert answer_to(f"{route}lines", Origin="http://localhost:1")[0] == 403
        for query in (
            "nothing",
            "frame&at=nan",
            "packets&table=pages",
            "packets&offset=-1",
            "spectrogram&to_s=1&high_hz=1",
        ):
            code, body = answer_to(route + query)
            assert code == 400 and json.loads(body)["error"]
        assert list(tmp_path.glob("shofa-dashboard-*"))
        decoder.send_signal(ending)
        assert decoder.wait(TIMEOUT_S) == (0 if ending == signal.SIGINT else -ending)
    wait_until(lambda: not list(tmp_path.glob("shofa-dashboard-*")))


def test_the_page_stays_up_at_a_terminal_and_a_script_ends(decode):
    ours, theirs = pty.openpty()
    with open(ours, "rb"), open(theirs, "rb") as terminal:
        with started(*decode, stdin=terminal) as decoder:
            url = url_of(decoder)
            said(decoder, "stays up")
            assert answer_to(url)[0] == 200
        assert "stays up" not in shofa(*decode, "--no-keep-open", stdin=terminal).stderr
    assert "stays up" not in shofa(*decode, input="").stderr
    assert "--keep-open is the dashboard's; add --dashboard" in shofa("run", "--keep-open", status=2).stderr
