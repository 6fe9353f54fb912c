"""Running `shofa` as a user would."""

import json
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
CAPTURES = ROOT.parent / "shared" / "captures"
SHOFA = [sys.executable, "-P", "-m", "shofa"]
# Only a guard against hanging; a first run compiles.
TIMEOUT_S = 240

needs_captures = pytest.mark.skipif(not CAPTURES.is_dir(), reason="the real recordings in ../shared are absent")


def shofa(*arguments, status=0, **options):
    command = [*SHOFA, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def summary_of(*arguments, **options):
    return json.loads(shofa(*arguments, "--json", **options).stdout)


@contextmanager
def started(*arguments, **options):
    """A command in the background, with its output on pipes. It is killed on leaving if it still runs."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*SHOFA, *map(str, arguments)], **(pipes | options)) as process:
        try:
            yield process
        finally:
            process.kill()


def said(process, words):
    """Wait for a line of standard error that holds these words, and return it."""
    seen = []
    for line in process.stderr:
        if words in line:
            return line.strip()
        seen.append(line)
    raise AssertionError(f"{words!r} was never said: {''.join(seen)}")


def lines_in(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def phones_in(lines):
    """A packet that came late, after a pause, names its own frame."""
    phones = ((phone.get("frame", line["frame"]), phone) for line in lines for phone in line["phones"])
    return {(frame, phone["id"], phone.get("payload")) for frame, phone in phones}
