"""A decoder that outlives its senders, and a log that outlives its decoders."""

import json
import subprocess

import pytest
from driving.commands import lines_in, said, shofa, started
from driving.pausing import Listening, packets_in

from shofa import InputError
from shofa.runner.lines import LineWriter

SMALL = ["--set=traffic.phones=5", "--frames=3"]
OLD = b'{"version":1,"run":"a","frame":0,"phones":[]}'


def test_a_decoder_follows_one_sender_after_another_and_scores_each(tmp_path):
    """It is started before there is any truth, and each sender replaces the file."""
    truths = []
    arguments = ["--from=ipc://iq", "--follow", "--wait=0", "--truth=truth", "--out=-", "--json"]
    with started("decode", *arguments, cwd=tmp_path) as process:
        decoder = Listening(process)
        said(process, "truth does not exist yet")
        for seed, pace in enumerate([[], ["--realtime"], []]):
            shofa(
                "simulate", "--to=ipc://iq", "--truth=truth", "--force", f"--seed={seed}", *SMALL, *pace, cwd=tmp_path
            )
            truths += lines_in(tmp_path / "truth")
            decoder.until(lambda lines, sent=truths: len(lines) == len(sent))
            said(process, "waiting for the next")
        lines = decoder.stop()
        summary = json.loads(process.stderr.read().splitlines()[-1])
    assert [(line["run"], line["frame"]) for line in lines] == [(line["run"], line["frame"]) for line in truths]
    assert packets_in(lines) == packets_in(truths)
    assert (summary["frames"], summary["sent"], summary["decoded"], summary["false"]) == (9, 45, 45, 0)
    assert ["time" in line for line in lines] == [False] * 3 + [True] * 3 + [False] * 3


def test_a_log_is_continued_with_the_break_marked(tmp_path):
    shofa("simulate", "--to=air.sigmf-meta", *SMALL, cwd=tmp_path)
    for _ in range(2):
        shofa("decode", "--from=air.sigmf-meta", "--out=log", "--append", cwd=tmp_path)
    lines = lines_in(tmp_path / "log")
    assert [line.pop("resumed", False) for line in lines] == [False] * 3 + [True, False, False]
    assert lines[:3] == lines[3:]
    for arguments, words in [
        (["--from=air.sigmf-meta", "--follow"], "no other sender can follow"),
        (["--from=air.sigmf-meta", "--append"], "give --out FILE"),
        (["--from=air.sigmf-meta", "--truth=absent"], "absent: No such file"),
    ]:
        assert words in shofa("decode", *arguments, status=2, cwd=tmp_path, stdin=subprocess.DEVNULL).stderr


@pytest.mark.parametrize(
    ("old", "kept"),
    [(OLD + b"\n" + OLD[:20], 1), (OLD + b"\r\n" + OLD, 2), (OLD + b"\n\0\0\0", 1), (OLD[:5], 0), (b"", 0)],
)
def test_a_log_that_was_cut_short_keeps_its_whole_lines(old, kept, tmp_path):
    (log := tmp_path / "log").write_bytes(old)
    with LineWriter(log, False, append=True) as writer:
        writer.write({"frame": 1})
    assert lines_in(log) == [json.loads(OLD)] * kept + [{"frame": 1} | ({"resumed": True} if kept else {})]


@pytest.mark.parametrize("old", [b"my notes", b"a,b\n1,2\n", b'{"name": "not ours', OLD.decode().encode("utf-16")])
def test_no_other_file_is_appended_to(old, tmp_path):
    (path := tmp_path / "x").write_bytes(old)
    with pytest.raises(InputError):
        LineWriter(path, False, append=True)
    assert path.read_bytes() == old
