"""Mistakes that Python or a library would notice first. Each must end with status 2 and one line that names it."""

import json
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from driving.commands import summary_of
from driving.signals import cell

from shofa import InputError
from shofa.cli.app import _status_of_command
from shofa.decoder import Frantic, Grotesque, IntegerShoFa, Lau, NoisyShoFa, ShoFa, Super
from shofa.runner import run

NOT_UTF8 = "\udcff"  # the byte 0xff, as Python reads it from a command line
DECIMAL, HEX = "9" * 5000, "0x" + "f" * 5000
SIMULATE = ("simulate", "irsa", "--frames=1", "--to=out")
DASHBOARD = ("dashboard", "--from=ipc://results", "--port=0")


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, which is quick, and returns what it said."""
    monkeypatch.chdir(tmp_path)

    def refused(*arguments):
        monkeypatch.setattr(sys, "argv", ["shofa", *arguments])
        assert _status_of_command() == 2
        return capsys.readouterr().err.splitlines()[-1]

    return refused


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*SIMULATE, f"--set=seed={DECIMAL}"), "seed is"),
        ((*SIMULATE, f"--set=seed={HEX}"), "seed is"),
        ((*SIMULATE, f"--set=air.replicas={{2={HEX}}}"), "air.replicas"),
        ((*SIMULATE, "--set=air.scheme=[1]"), "air.scheme [1] is unknown"),
        ((*SIMULATE, "--set=traffic.model=trace", r'--set=traffic.trace="a\u0000"'), "traffic.trace is"),
        (("probes", "--out=out", r'--set=air.topology="a\u0000"'), "NUL"),
        (("sweep", "irsa", "--batch=0", f"--vary=seed={HEX}"), "seed is"),
        (("simulate", "irsa", f"--to=ipc://{NOT_UTF8}"), "not UTF-8"),
        (("decode", f"--from=ipc://{NOT_UTF8}"), "not UTF-8"),
        (("decode", "--from=" + "a" * 5000), "too long"),
        ((*DASHBOARD, "--token=" + NOT_UTF8 * 16), "--token"),
        ((*DASHBOARD, "--token=" + "a" * 16, "--host=é..b"), "--host"),
    ],
)
def test_a_bad_argument(arguments, words, refusal):
    assert words in refusal(*arguments)


def test_a_radio_address_that_is_not_text(refusal):
    with socket.create_server(("127.0.0.1", 0)) as ours:
        assert "not UTF-8" in refusal("decode", f"--from=gnuradio://127.0.0.1:{ours.getsockname()[1]}?key={NOT_UTF8}")


@pytest.mark.parametrize(
    ("text", "words"),
    [(f"seed = {DECIMAL}", "digits"), (f"seed = {HEX}", "digits"), (r'traffic.trace = "~a\u0000"', "NUL")],
    ids=["decimal", "hex", "nul"],
)
def test_a_bad_scenario_file(text, words, refusal):
    Path("bad.toml").write_text(text)
    assert words in refusal("simulate", "bad.toml", "--to=out")


def test_a_damaged_key(refusal):
    Path("keys").mkdir()
    Path("keys/server.key_secret").write_text("junk")
    assert "holds no CURVE key" in refusal("simulate", "irsa", "--to=ipc://iq", "--keys=keys")


@pytest.mark.parametrize(
    "arguments", [(*SIMULATE, "--truth=loop"), ("plot", "loop", "--out=a.png"), ("score", "loop", "loop")]
)
def test_a_link_to_itself(arguments, refusal):
    Path("loop").symlink_to("loop")
    assert "loop" in refusal(*arguments)


@pytest.mark.parametrize(
    ("of_line", "of_phone"),
    [
        ({"frame_symbols": "many"}, {}),
        ({"ebn0_db": float("nan")}, {}),
        ({"gaps": -1}, {}),
        ({}, {"value": ["a"]}),
        ({}, {"attempt": -5}),
        ({}, {"decoded_ms": float("inf")}),
    ],
)
def test_a_bad_value_in_a_file_to_score(of_line, of_phone, refusal):
    line = {"frame": 0, "ebn0_db": 3, "scoring": {"absolute": 1}, "phones": [{"id": 1, "value": 1} | of_phone]}
    Path("lines").write_text(json.dumps(line | of_line) + "\n")
    said = refusal("score", "lines", "lines")
    assert "lines, line 1" in said and next(iter(of_line | of_phone)) in said


def test_a_plugin_may_refuse_with_a_plain_value_error(refusal, tmp_path, monkeypatch):
    (info := tmp_path / "fussy-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: fussy\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[shofa.transports]\nfussy = fussy_transport\n")
    (tmp_path / "fussy_transport.py").write_text(
        "class Source:\n"
        "    def read(self): raise ValueError('a bad packet')\n"
        "    def close(self): pass\n"
        "def open_source(address, options):\n"
        "    if address != 'fussy://good': raise ValueError('a bad address')\n"
        "    return Source()\n"
        "def open_sink(address, description, options): raise ValueError('a bad rate')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert refusal("decode", "--from=fussy://bad") == "shofa: a bad address"
    assert refusal("decode", "--from=fussy://good") == "shofa: a bad packet"
    assert refusal("simulate", "irsa", "--to=fussy://bad") == "shofa: a bad rate"
    # Having a plugin installed does not make our own bugs look like mistakes.
    monkeypatch.setattr("shofa.scenarios.loading.bundled", lambda: int("x"))
    with pytest.raises(ValueError, match="invalid literal"):
        refusal("scenarios")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_whose_name_is_not_utf8_is_no_mistake(tmp_path):
    (tmp_path / f"{NOT_UTF8}.csv").write_text("time,id,payload\n0,1,2\n")
    (folder := tmp_path / NOT_UTF8).mkdir()
    (folder / "s.toml").write_text('[air]\nscheme = "collision"')
    trace = ("--set=traffic.model=trace", f"--set=traffic.trace={NOT_UTF8}.csv")
    summary = summary_of("run", folder / "s.toml", "--frames=1", "--publish=ipc://results", *trace, cwd=tmp_path)
    assert summary["decoded"] == 1


@pytest.mark.parametrize("junk", ["loud", [[1], [1, 2]], {"a": 1}, None, [10**400], np.ones(2)])
def test_a_channel_script_that_returns_junk(junk):
    with pytest.raises(InputError, match="a channel script must return"):
        run(cell(frames=1, traffic__phones=1), channel=lambda bursts, rng: junk)


def test_an_error_inside_a_channel_script_is_left_as_it_is():
    with pytest.raises(ValueError, match="invalid literal") as raised:
        run(cell(frames=1, traffic__phones=1), channel=lambda bursts, rng: int("x"))
    assert not isinstance(raised.value, InputError)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ShoFa(100, 2),
        lambda: NoisyShoFa(100, 2, noise=0.1),
        lambda: IntegerShoFa(100, 2),
        lambda: Super(100, 2),
        lambda: Grotesque(100, 2),
        lambda: Lau(10_000, 2),
        lambda: Frantic([(0, 1), (1, 2)], 1),
    ],
)
def test_ragged_lists_in_the_library(make):
    design, ragged = make(), [[1], [1, 0]]
    calls = [design.decode, design.encode, lambda x: design.encode(x, [1, 1]), lambda x: design.encode([0, 1], x)]
    for call in calls + ([lambda y: design.query(y, 0)] if hasattr(design, "query") else []):
        with pytest.raises(InputError, match="unequal lengths"):
            call(ragged)


def test_other_bad_arguments_in_the_library():
    for call, words in [
        (lambda: ShoFa(10**5000, 2), "16,610 bits"),
        (lambda: ShoFa(100, 2, failure_rate=10**400), "failure_rate"),
        (lambda: Frantic([(0, 1), (1, 2)], 1, baseline=[[1], [1, 0]]), "baseline"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
