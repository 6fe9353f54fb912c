"""What was released keeps working, and what it stored keeps opening. Never remake these fixtures; add new ones."""

import json

import msgpack
import pytest
from driving.commands import ROOT, lines_in, phones_in
from driving.signals import decode_blocks
from promises.surface import surface

from shofa.runner.scoring.files import score_files
from shofa.scenarios import load
from shofa.transports import open_source
from shofa.transports.stream.parser import StreamParser

STORED = ROOT / "tests" / "fixtures" / "v1"


def test_the_public_names_flags_and_keys_are_those_listed():
    listed, found = set((STORED.parent / "surface.txt").read_text().splitlines()), set(surface())
    assert listed - found == set(), "a promise is broken"
    assert found - listed == set(), "if these are to be kept for ever, add them to surface.txt"


def test_a_stored_scenario_means_the_same():
    stored = json.loads((STORED / "small.json").read_text())
    now = load(STORED / "small.toml").model_dump(mode="json")
    for name, value in stored.items():
        assert (now[name].items() >= value.items()) if isinstance(value, dict) else now[name] == value


@pytest.mark.parametrize("name", ["small", "polar", "collision"])
def test_a_stored_recording_gives_the_same_phones(name):
    source = open_source(str(STORED / f"{name}.sigmf-meta"))
    found = phones_in(decode_blocks(iter(source.read, None)))
    source.close()
    assert found == phones_in(lines_in(STORED / f"{name}-results.jsonl")) and len(found) >= 6


def test_a_captured_stream_gives_the_same_phones():
    parser = StreamParser("tcp://127.0.0.1:5555")
    *blocks, end = map(parser.parse, msgpack.unpackb((STORED / "small-stream.msgpack").read_bytes()))
    assert end is None and parser.skipped == 0
    assert phones_in(decode_blocks(blocks)) == phones_in(lines_in(STORED / "small-results.jsonl"))


def test_stored_results_score_the_same():
    summary = score_files(STORED / "small-truth.jsonl", STORED / "small-results.jsonl")
    stored = json.loads((STORED / "small-summary.json").read_text())
    for key in ("frames", "sent", "decoded", "lost", "false", "loss_rate", "delay_ms"):
        assert getattr(summary, key) == stored[key]
