"""The messages of `--publish`, as their page in the docs describes them."""

import itertools
import json
import re
import subprocess
import sys

import pytest
import zmq
from driving.commands import ROOT, TIMEOUT_S, said, started

DOCS = (ROOT / "docs" / "reference" / "publishing.md").read_text()
EXAMPLE = ROOT / "scenarios" / "examples" / "subscribe.py"


@pytest.fixture(scope="module")
def publishing(tmp_path_factory):
    out = tmp_path_factory.mktemp("publishing") / "results.jsonl"
    arguments = ("--set", "traffic.phones=30", "--frames", 0, "--realtime", "--out", out)
    with started("run", *arguments, "--publish", "tcp://127.0.0.1:0") as run:
        yield said(run, "publishing on").split()[-1], out


def written_lines(out):
    """Without a last one that is half written."""
    return {line["frame"]: line for line in map(json.loads, out.read_text().split("\n")[:-1])}


def test_the_documented_subscriber_prints_the_frames(publishing):
    address, out = publishing
    assert EXAMPLE.read_text() in DOCS and len(EXAMPLE.read_text().splitlines()) <= 10
    with subprocess.Popen([sys.executable, EXAMPLE, address], stdout=subprocess.PIPE, text=True) as subscriber:
        printed = {line.strip() for line in itertools.islice(subscriber.stdout, 3)}
        subscriber.kill()
    assert len(printed) == 3
    assert printed <= {f"frame {frame}: {len(line['phones'])} phones" for frame, line in written_lines(out).items()}


def test_early_phones_precede_their_frame_and_every_key_is_documented(publishing):
    address, out = publishing
    latest, early = {}, {}
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.set(zmq.RCVTIMEO, TIMEOUT_S * 1000)
        subscriber.subscribe("")
        subscriber.connect(address)
        while "status" not in latest or latest.get("frame", {}).get("frame") not in early:
            kind, body = subscriber.recv_multipart()
            message = latest[kind.decode()] = json.loads(body)
            if kind == b"phones":
                early.setdefault(message["frame"], []).extend(phone["id"] for phone in message["phones"])
    frame = latest["frame"]
    assert set(early[frame["frame"]]) <= {phone["id"] for phone in frame["phones"]}
    assert written_lines(out)[frame["frame"]].items() <= frame.items()
    documented = re.findall(r"`(\w+)[`\[]", DOCS + (ROOT / "docs" / "reference" / "commands.md").read_text())
    assert {key for message in latest.values() for key in message} <= set(documented)
