import bz2
import gzip
import lzma
import re

import pytest

from shofa import InputError
from shofa.runner import run, sweep
from shofa.scenarios import load
from shofa.scenarios.tables import read_timed_messages, read_trace


def written(tmp_path, rows, pack=bytes):
    text = "time,id,payload\n" + "".join(f"{time},{phone},00\n" for time, phone in rows)
    (tmp_path / "trace.csv").write_bytes(pack(text.encode()))
    return tmp_path / "trace.csv"


def traced(path, name="irsa", **keys):
    return load(name, {"frames": 5, "traffic": {"model": "trace", "trace": path, "phones": None} | keys})


def times_in(tmp_path, times):
    return [row.time_s for row in read_trace(written(tmp_path, [(time, 1) for time in times]), 16, 8)]


@pytest.mark.parametrize(("name", "attempts"), [("irsa", 1), ("irsa", 3), ("unslotted", 1)])
def test_every_row_is_sent_pending_or_counted_in_a_warning(tmp_path, caplog, name, attempts):
    rows = [(k / 1000, 7) for k in range(40)] + [(0.001 * k, k) for k in range(10, 20)] + [(50, 1), (51, 2)]
    summary = run(traced(written(tmp_path, rows), name, max_attempts=attempts))
    unsent, queued = map(int, re.search(r"(\d+) of the trace's 52 rows .*: (\d+) were still", caplog.text).groups())
    assert summary.sent + summary.pending + unsent == 52
    assert unsent == queued + 2 and "2 came too late" in caplog.text


def test_a_sweep_and_a_script_tell_of_queued_packets(tmp_path, caplog):
    (row,) = sweep(traced(written(tmp_path, [(0, 7)] * 30)), workers=1)
    assert row["sent"] == 5 and "25 of the trace's 30 rows" in caplog.text

    def chatter(cell):
        for _ in range(8):
            cell.wake(id=3)
        yield cell.next_frame()

    assert run(load("irsa", {"frames": 5}), traffic=chatter).sent == 5 and "3 of 8 packets" in caplog.text


@pytest.mark.parametrize("name", ["irsa", "unslotted"])
def test_traffic_that_is_all_sent_gets_no_warning(tmp_path, caplog, name):
    assert run(traced(written(tmp_path, [(0, 1), (0.1, 2)]), name)).sent == 2
    run(load(name, {"frames": 3, "traffic.model": "poisson", "traffic.phones": 20}))
    assert "never sent" not in caplog.text


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_trace_is_read_and_a_cut_one_is_refused(tmp_path, pack):
    assert read_trace(written(tmp_path, [(0.5, 3)], pack), 16, 8) == [(0.5, 3, 0)]
    with pytest.raises(InputError, match="cut short"):
        read_trace(written(tmp_path, [(0.5, 3)], lambda text: pack(text)[:-9]), 16, 8)


@pytest.mark.parametrize(
    "times",
    [
        ("2024-06-01 00:00:00.25", "2024-05-31 23:59:59"),
        ("2024-05-31T12:00:01.250000000Z", "2024-05-31T14:00:00+02:00"),
        ("2024-05-31 12:00:00 UTC", "2024-05-31 07:00:01.25 -0500"),
        ("2024/5/31 9:00", "31.05.2024 9:00:01.25"),
        ("20240531T120000", "20240531T120001.25"),
    ],
)
def test_dates_count_from_the_earliest(tmp_path, times):
    assert times_in(tmp_path, times) == [0, 1.25]


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (("01/02/2024 12:00",), "line 2.*such as 2024-05-31"),
        (("2024-05-31 12:00", "5"), "line 3.*must be a date"),
        (("5", "2024-05-31 12:00"), "line 3.*first row has a number"),
        (("2024-05-31 12:00Z", "2024-05-31 12:01"), "line 3.*time zone"),
    ],
)
def test_times_that_are_in_doubt_are_refused(tmp_path, times, words):
    with pytest.raises(InputError, match=words):
        times_in(tmp_path, times)


@pytest.mark.parametrize(("start", "per_s"), [(3600, 1), (1_717_000_000, 1), (1_717_000_000, 1000)])
def test_a_log_that_begins_late_is_sent_as_if_it_began_at_0(tmp_path, caplog, start, per_s):
    def sent(offset, scale):
        path, phones = written(tmp_path, [((offset + k * 0.035) * scale, k) for k in range(9)]), []
        run(traced(path), on_frame=lambda result, truth: phones.append(truth["phones"]))
        packets = read_timed_messages(path, 16, 8, 5, 0.1, lambda payload: 0.05)
        return phones, {frame: [round(each.woke_s, 9) for each in packets[frame]] for frame in packets}

    assert sent(start, per_s) == sent(0, 1) and "counted from its first row" in caplog.text


def test_a_start_that_the_run_reaches_is_kept(tmp_path):
    path = written(tmp_path, [(100, 1)])
    assert [list(read_timed_messages(path, 16, 8, frames, 0.1, lambda payload: 0.05)) for frames in (1001, 0)] == [
        [1000],
        [1000],
    ]
