"""The main paths, in a Python that lacks what Windows lacks. `peers/stripped_python` says what that is."""

import json
import os
import signal
import subprocess
import sys
import tomllib
import urllib.request
from pathlib import Path

import pytest
from driving.commands import ROOT, TIMEOUT_S, lines_in, phones_in, said, shofa, started, summary_of
from packaging.requirements import Requirement
from real_radios.radio_peers import PEERS, free_port
from web.dashboards import url_of

SMALL = ("--frames=3", "--set=traffic.phones=20")
SWEEP = ("sweep", "irsa", "--vary=traffic.phones=60,150", "--workers=2", "--out=loads.csv")
# The test's own Python is whole, so it can give a command a process group, as a console does.
AS_IN_A_CONSOLE = {"start_new_session": True}


@pytest.fixture(autouse=True)
def commands(tmp_path, monkeypatch):
    """Strips every Python that the test starts. Returns a function that tells their command lines."""
    if sys.platform != "linux":
        pytest.skip("the stripped Python needs Linux's /proc")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(PEERS / "stripped_python"))
    monkeypatch.setenv("STRIPPED_PYTHON_LOG", str(tmp_path / "commands"))
    monkeypatch.setenv("PYTHONWARNDEFAULTENCODING", "1")
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")  # of a pipe on Windows, in Western Europe
    return (tmp_path / "commands").read_text


def press_ctrl_c(process):
    """It reaches every process of the console. Returns the output."""
    os.killpg(process.pid, signal.SIGINT)
    output, errors = process.communicate(timeout=TIMEOUT_S)
    assert "Traceback" not in errors and "died" not in errors
    return output


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("import fcntl", "ModuleNotFoundError"),
        ("import resource", "ModuleNotFoundError"),
        ("os.fork()", "AttributeError"),
        ("multiprocessing.get_context('fork')", "ValueError"),
        ("os.mkfifo('pipe')", "AttributeError"),
        ("socket.AF_UNIX", "AttributeError"),
        ("signal.SIGKILL", "AttributeError"),
        ("select.select([0], [], [], 0)", "not a socket"),
        ("open('a', 'w')", "EncodingWarning"),
        ("file = open('a', 'wb'); os.replace('a', 'b')", "the file is open"),
        (
            "threading.Thread(target=os.read, args=(0, 1), daemon=True).start(); import scipy.linalg",
            "Windows would hang",
        ),
    ],
)
def test_the_stripped_python_lacks_these_things_in_its_children_too(code, words):
    child = f"import multiprocessing, os, select, signal, socket, threading; {code}"
    parent = f"import subprocess, sys; sys.exit(subprocess.Popen([sys.executable, '-c', {child!r}], stdin=-1).wait())"
    done = subprocess.run([sys.executable, "-c", parent], capture_output=True, text=True, timeout=TIMEOUT_S)
    assert done.returncode and words in done.stderr


def test_run_records_and_the_recording_decodes(commands):
    Path("ran.jsonl").write_text("old")
    summary = summary_of("run", *SMALL, "--record=air.sigmf-meta", "--out=ran.jsonl", "--force")
    assert (summary["sent"], summary["lost"]) == (60, 0) and "shofa.runner.transmit.process" in commands()
    assert "decoded" in shofa("decode", "--from=air.sigmf-meta", "--out=again.jsonl").stdout
    assert phones_in(lines_in("again.jsonl")) == phones_in(lines_in("ran.jsonl"))


def test_a_pipe_from_simulate_through_decode():
    with (
        started("decode", "--from=-", "--out=-", stdin=subprocess.PIPE) as decoder,
        started("simulate", *SMALL, "--to=-", "--truth=sent", stdout=decoder.stdin) as simulator,
    ):
        assert simulator.wait(TIMEOUT_S) == 0
        output, errors = decoder.communicate(timeout=TIMEOUT_S)
    assert decoder.returncode == 0, errors
    assert phones_in(map(json.loads, output.splitlines())) == phones_in(lines_in("sent"))


def test_a_stream_over_tcp_and_the_refusal_of_ipc():
    address = f"tcp://127.0.0.1:{free_port()}"
    with started("simulate", "irsa", *SMALL, "--to", address):
        assert summary_of("decode", "--from", address)["decoded"] == 60
    assert "use tcp://" in shofa("decode", "--from=ipc://iq", status=2).stderr


def test_ctrl_c_ends_a_decoder_whose_pipe_is_silent():
    reading, writing = os.pipe()
    with started("decode", "--from=-", "--publish=tcp://127.0.0.1:0", "--json", stdin=reading, **AS_IN_A_CONSOLE) as it:
        said(it, "publishing on")
        assert json.loads(press_ctrl_c(it))["frames"] == 0 and it.returncode == 0
    os.close(reading)
    os.close(writing)


def test_ctrl_c_ends_a_simulator_that_is_blocked_waiting_for_its_decoder():
    with started("simulate", "irsa", "--to=tcp://127.0.0.1:0", **AS_IN_A_CONSOLE) as simulator:
        said(simulator, "waiting for a decoder")
        press_ctrl_c(simulator)
    assert simulator.returncode == 0


def test_the_dashboard_is_served_and_ctrl_c_ends_all_three_processes(commands):
    with started("run", "irsa", "--frames=0", "--dashboard", "--port=0", "--out=-", **AS_IN_A_CONSOLE) as run:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url_of(run)) as page:
            assert b"<html" in page.read()
        assert json.loads(run.stdout.readline())["frame"] == 0
        press_ctrl_c(run)  # returns only when the children too have closed their standard error
    assert run.returncode == 0 and "shofa.dashboard.process" in commands()


def test_children_end_when_their_parent_is_killed():
    with started("run", "irsa", "--frames=0", "--dashboard", "--port=0", "--out=-") as run:
        run.stdout.readline()
        run.kill()
        assert "the decoder died" in run.communicate(timeout=TIMEOUT_S)[1]


def test_a_sweeps_file_is_locked_and_outlasts_ctrl_c_and_a_kill(commands):
    with started(*SWEEP, "--frames=1000000", **AS_IN_A_CONSOLE) as sweep:
        said(sweep, "of 2 points")
        press_ctrl_c(sweep)
    assert sweep.returncode == 1 and "multiprocessing.spawn" in commands()
    with started(*SWEEP, "--frames=1000000") as sweep:
        said(sweep, "resuming")
        sweep.send_signal(signal.SIGSTOP)
        assert "another sweep is writing" in shofa(*SWEEP, "--frames=10", status=2).stderr
        sweep.kill()
    assert "resuming" in shofa(*SWEEP, "--frames=10").stderr
    assert sorted(os.listdir()) == ["commands", "loads.csv"]


def test_a_sweep_has_the_counts_that_it_has_in_a_whole_python(monkeypatch):
    def counts():
        points = summary_of(*SWEEP, "--frames=20", "--force")["points"]
        return [(point["sent"], point["lost"]) for point in points]

    stripped = counts()
    shofa("plot", "loads.csv", "--out=loads.svg")
    monkeypatch.delenv("PYTHONPATH")
    assert stripped == counts() and [sent for sent, _ in stripped] == [20 * 60, 20 * 150]
    assert b"<svg" in Path("loads.svg").read_bytes()


def test_text_that_the_outputs_encoding_lacks_is_escaped(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "\u8ca0"))
    assert "\\u8ca0" in shofa("doctor").stdout


@pytest.mark.parametrize(
    ("platform", "machine", "name", "admitted", "refused"),
    [
        ("darwin", "x86_64", "numba", "0.62.1", "0.63.0"),
        ("darwin", "x86_64", "llvmlite", "0.45.1", "0.46.0"),
        ("darwin", "arm64", "numba", "0.63.0", "0.59.0"),
        ("win32", "AMD64", "numpy", "2.0.0", "1.26.4"),
    ],
)
def test_the_bounds_on_dependencies_fit_each_system(platform, machine, name, admitted, refused):
    system = {"sys_platform": platform, "platform_machine": machine}
    needs = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    bounds = [
        need.specifier for need in needs if need.name == name and (not need.marker or need.marker.evaluate(system))
    ]
    assert all(admitted in bound for bound in bounds) and not all(refused in bound for bound in bounds)
