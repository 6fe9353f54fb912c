"""`shofa transmit --messages -`, and payloads that are given as text."""

import json
import subprocess

import pytest
from driving.commands import TIMEOUT_S, lines_in, said, shofa, started
from driving.signals import cell

from shofa import InputError
from shofa.runner.transmit.feed import MessageFeed
from shofa.scenarios.tables import PAYLOAD_COLUMN, read_messages, read_trace
from shofa.schemes.registry import scheme_for
from shofa.transports.files.text import parse_table


def write(process, text):
    process.stdin.write(text)
    process.stdin.flush()


def next_packets(process):
    return next(phones for row in process.stdout if (phones := json.loads(row)["phones"]))


def fed(name, text):
    """Each packet's frame, start and id."""
    scenario = cell(name)
    rows = parse_table(text, ("id", PAYLOAD_COLUMN), "rows")
    feed, sent = MessageFeed(rows, scheme_for(scenario.air, scenario.radio), 0, 1, True, lambda: False), []
    for frame in range(1000):
        sent += [(frame, packet.woke_s, packet.id) for packet in feed.packets_in(frame)]
        if feed.is_over_at(frame):
            break
    feed.finish()
    return sent


@pytest.mark.parametrize(
    ("scenario", "rows"),
    [("cell", "frame,id,payload\n2,9,02\n0,7,01\n"), ("unslotted", "time;id;payload\r\n0,21;9;02\r\n0,005;7;01")],
)
def test_piped_rows_give_the_samples_of_the_same_file(scenario, rows, tmp_path):
    (tmp_path / "m.csv").write_text(rows)
    shofa("transmit", scenario, "--messages=m.csv", "--frames=4", "--to=file.cf32", cwd=tmp_path)
    shofa("transmit", scenario, "--messages=-", "--frames=4", "--to=pipe.cf32", cwd=tmp_path, input=rows)
    assert (tmp_path / "pipe.cf32").read_bytes() == (tmp_path / "file.cf32").read_bytes()


@pytest.mark.parametrize("pace", [[], ["--realtime"]])
def test_each_row_is_sent_before_the_next_is_written(pace, tmp_path):
    with started(
        "transmit", "--messages=-", "--truth=-", "--to=x.cf32", *pace, stdin=subprocess.PIPE, cwd=tmp_path
    ) as sender:
        write(sender, "frame,id,text\n0,7,on\n")
        assert [(phone["id"], phone["payload"]) for phone in next_packets(sender)] == [(7, "00006f6e")]
        write(sender, "0,7,é\n")
        assert [phone["payload"] for phone in next_packets(sender)] == ["0000c3a9"]
        said(sender, "its frame has been sent")
        sender.stdin.close()
        assert sender.wait(TIMEOUT_S) == 0


def test_the_rows_before_a_bad_one_are_sent(tmp_path):
    rows = "id,text\n7,on\n7,off\n8,far too long\n9,no\n"
    done = shofa("transmit", "--messages=-", "--truth=t", "--to=x.cf32", input=rows, status=2, cwd=tmp_path)
    assert "standard input, line 4: text has 12 bytes, and a payload holds 4" in done.stderr
    assert [[phone["payload"] for phone in line["phones"]] for line in lines_in(tmp_path / "t")] == [
        ["00006f6e"],
        ["006f6666"],
    ]


def test_dates_and_unix_times_count_from_the_first_row():
    for first, second in ("2024-05-31 14:00:00", "2024-05-31 14:00:00.25"), (1717164000000, 1717164000250):
        assert fed("unslotted", f"time,id,payload\n{first},1,01\n{second},2,01\n") == [(0, 0, 1), (2, 0.25, 2)]


def test_a_message_that_is_repeated_without_a_time_stays_two_packets():
    scenario = cell("unslotted")
    (_, first_s, _), (_, second_s, _) = fed("unslotted", "id,payload\n1,01\n1,01\n")
    assert second_s - first_s > scheme_for(scenario.air, scenario.radio).longest_s


@pytest.mark.parametrize(
    ("scenario", "rows", "words"),
    [
        ("cell", "time,id,payload\n0,1,01\n", "takes the column frame, not time"),
        ("cell", "frame,id,payload\n0,1,01\n0,1,02\n", "already sends in frame 0"),
        ("unslotted", "time,id,payload\n0,1,01\n0.001,1,01\n", "takes for one packet"),
        ("cell", "", "no header line with the columns id, payload"),
    ],
)
def test_bad_rows_are_named(scenario, rows, words):
    with pytest.raises(InputError, match=words):
        fed(scenario, rows)


def test_a_file_may_have_text_but_hex_beside_it_counts(tmp_path):
    (path := tmp_path / "m.csv").write_text('time,frame,id,text\n0,0,1,"a,b"\n')
    assert read_messages(path, 16, 32, 1)[0][0].payload == 0x612C62 and read_trace(path, 16, None)[0].payload == b"a,b"
    path.write_text("frame,id,text,payload\n0,1,a remark,2a\n")
    assert read_messages(path, 16, 32, 1)[0][0].payload == 0x2A
