"""The commands, as processes."""

import json
import os
import pty
import socket
import subprocess
from dataclasses import asdict

import numpy as np
import pytest
from driving.commands import ROOT, SHOFA, TIMEOUT_S, lines_in, phones_in, said, shofa, started, summary_of
from driving.signals import cell, decoded, simulated

from shofa.runner import run

COUNTS = ("frames", "sent", "decoded", "lost", "false", "attempts", "pending", "delay_ms")


def test_two_processes_with_feedback_and_keys_give_the_same_result_as_one(tmp_path):
    keys = {"traffic.max_attempts": 3, "channel.fading": "frame", "traffic.phones": 200}
    shofa("keys", "keys", cwd=tmp_path)
    sets = [f"--set={key}={value}" for key, value in keys.items()]
    two = summary_of("run", "--frames=12", "--seed=5", "--keys=keys", *sets, cwd=tmp_path)
    one = asdict(run(cell(frames=12, seed=5, **keys)))
    assert [two[key] for key in COUNTS] == [one[key] for key in COUNTS] and one["attempts"] > 1


def test_a_terminal_gets_a_progress_line_and_a_table():
    ours, theirs = pty.openpty()
    with started("run", "--frames=3", stderr=theirs) as process:
        table = process.stdout.read()
        assert process.wait() == 0
    assert b"\r\x1b[K" in os.read(ours, 65536)
    for end in (ours, theirs):
        os.close(end)
    for name in ("sent", "decoded", "lost", "false", "loss rate", "95%", "phones per slot", "delay", "real time"):
        assert name in table


def test_file_pipe_and_socket_give_identical_phones_whichever_side_starts_first(tmp_path):
    expected = phones_in(decoded(simulated(cell(frames=4))[0]))
    shofa("simulate", "--frames=4", "--to=x.sigmf-meta", cwd=tmp_path)
    shofa("decode", "--from=x.sigmf-meta", "--out=file", cwd=tmp_path)
    with started("simulate", "--frames=4", "--to=-") as sender:
        shofa("decode", "--from=-", "--out=pipe", stdin=sender.stdout, cwd=tmp_path)
    with started("simulate", "--frames=4", "--to=tcp://127.0.0.1:0") as sender:
        address = said(sender, "sending on").split()[3].rstrip(";")
        shofa("decode", "--from", address, "--out=second", cwd=tmp_path)
        assert sender.wait(TIMEOUT_S) == 0
    with started("decode", "--from=ipc://iq", "--out=first", cwd=tmp_path) as receiver:
        said(receiver, "waiting for")
        shofa("simulate", "--frames=4", "--to=ipc://iq", cwd=tmp_path)
        assert receiver.wait(TIMEOUT_S) == 0
    for name in ("file", "pipe", "second", "first"):
        assert phones_in(lines_in(tmp_path / name)) == expected


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "--set", "channel.snr=3"], "did you mean channel.snr_db"),
        (["run", "cel"], "did you mean cell"),
        (["run", "--set", "channel.background=gone.cu8"], "gone.cu8"),
        (["decode", "--from", "gone.cf32", "--out", "new"], "gone.cf32"),
        (["decode", "--from", "kept", "--out", "kept", "--force"], "is the source"),
        (["simulate", "--to", "x.cf32", "--truth", "kept"], "--force"),
        (["simulate", "--to", "kept", "--truth", "new"], "--force"),
        (["simulate", "--to", "x.cf32", "--set", "traffic.max_attempts=2"], "needs a live decoder"),
        (["simulate", "--to", "BUSY"], "in use"),
        (["run", "--out", "x.sigmf-meta", "--record", "x", "--force"], "part of the recording"),
        (["score", "gone", "kept"], "gone"),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(arguments, words, tmp_path):
    (tmp_path / "kept").write_text("mine")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        done = shofa(*(busy if word == "BUSY" else word for word in arguments), status=2, cwd=tmp_path)
    (message,) = [line for line in done.stderr.splitlines() if "compiling" not in line]
    assert words in message and done.stdout == ""
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept": "mine"}


def test_a_recording_without_a_beacon_says_why(tmp_path):
    parts = simulated(cell(frames=2))[0].view(np.float32)
    (parts * 8).round().astype(np.int8).tofile(tmp_path / "signed.bin")
    done = shofa("decode", "--from=signed.bin", "--format=cu8", "--rate=2M", "--json", status=1, cwd=tmp_path)
    assert json.loads(done.stdout)["decoded"] == 0
    for words in ("no beacon", "dBFS", "and most values lie near full scale", "give --rate 1024000"):
        assert words in done.stderr


def test_help_imports_nothing_heavy():
    command = [SHOFA[0], "-X", "importtime", *SHOFA[1:], "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports and not any(name in imports for name in ("numpy", "numba", "pydantic", "aiohttp"))


def test_a_printed_scenario_is_a_scenario_file(tmp_path):
    assert "rtl-sdr" in shofa("scenarios").stdout
    (tmp_path / "mine.toml").write_text(shofa("scenarios", "rtl-sdr").stdout)
    assert cell(tmp_path / "mine.toml") == cell("rtl-sdr")


def test_set_applies_to_the_settings_of_a_source_that_describes_itself():
    recording = ROOT / "tests" / "fixtures" / "v1" / "polar"
    assert summary_of("decode", "--from", recording, "--set=air.data_symbols=128")["decoded"] == 8
