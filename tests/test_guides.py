"""The guides run as they stand, and give what they say. transports/devices/test_walkthrough.py has the radios' one."""

import csv
import json
import math
import re
import shlex

import nbclient
import nbformat
import pytest
from driving.commands import ROOT, TIMEOUT_S, lines_in, said, shofa, started
from promises.pages import GUIDES, PATH, blocks_in, follow

from shofa.runner import run
from shofa.scenarios import load

NOTEBOOK = ROOT / "examples" / "own_receiver.ipynb"


def losses_in(path, *keys):
    rows = csv.DictReader(path.read_text().splitlines())
    return {tuple(row[key] for key in keys): float(row["loss_rate"]) for row in rows}


def test_the_first_ten_minutes(tmp_path):
    guide = GUIDES / "first-ten-minutes.md"
    cell, at_rest, *_ = follow(guide, tmp_path)
    quoted = blocks_in(guide, "text")[0]
    # Rounding differs between processors, and may tip a phone or two.
    for name in ("frames", "sent", "decoded", "lost", "false"):
        quoted_count, printed = (
            int(re.search(rf"^{name} +([\d,]+)", text, re.M)[1].replace(",", "")) for text in (quoted, cell)
        )
        assert printed == pytest.approx(quoted_count, abs=2)
    lost, weak = map(int, re.search(r"lost +(\d+)  (\d+) too weak", at_rest).groups())
    assert 60 < lost < 110 and weak > 0.85 * lost
    assert run(load("cell", {"frames": 5, "channel.fading": "frame", "radio.antennas": 2})).loss_rate < 0.006
    losses = losses_in(tmp_path / "load.csv", "channel.fading", "traffic.phones")
    assert losses["slot", "350"] < 0.002 and 0.02 < losses["frame", "350"] < 0.04 and losses["slot", "650"] > 0.7
    assert (tmp_path / "load.png").exists()
    assert [len(line["phones"]) for line in lines_in(tmp_path / "phones.jsonl")] == pytest.approx([300] * 5, abs=2)


def test_the_papers_cell_runs_in_two_terminals(tmp_path):
    guide = GUIDES / "from-the-paper.md"
    phones, base_station = (shlex.split(code)[1:] for code in blocks_in(guide, "console"))
    with started(*phones, cwd=tmp_path) as sender:
        said(sender, "waiting for a decoder")
        printed = shofa(*base_station, cwd=tmp_path).stdout
    assert printed.split()[:10] == blocks_in(guide, "text")[0].split()


def test_from_the_paper_to_shofa(tmp_path):
    *_, inexact = follow(GUIDES / "from-the-paper.md", tmp_path)
    assert (tmp_path / "success.png").exists() and (tmp_path / "noise.png").exists()
    losses = losses_in(tmp_path / "noise.csv", "decoder.method", "channel.snr_db")
    losses = {(method, float(snr_db)): loss for (method, snr_db), loss in losses.items()}
    assert losses["soft", 25] < 0.01 and 0.15 < losses["peel", 25] < 0.55
    assert losses["soft", 5] > 0.5 and losses["peel", 5] > 0.5
    assert int(re.search(r"^lost +(\d+)", inexact, re.M)[1]) <= 5


def test_the_notebook_has_the_guides_code_and_no_outputs():
    guide = GUIDES / "own-receiver.md"
    cells = [cell for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    code = blocks_in(guide, "python") + [f"!{line}" for line in blocks_in(guide, "sh")]
    assert [f"{cell.source}\n" for cell in cells[:-1]] == code
    assert not any(cell.outputs or cell.execution_count for cell in cells)


def test_the_notebook_compares_two_receivers_and_shows_the_figure(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", PATH)
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbclient.execute(nbformat.read(NOTEBOOK, 4), cwd=tmp_path, timeout=TIMEOUT_S)
    assert "image/png" in notebook.cells[-1].outputs[0].data
    losses = losses_in(tmp_path / "mine.csv", "receiver", "traffic.phones")
    assert losses["mine", "80"] < 0.01 and losses["built-in", "120"] < 0.1 < losses["mine", "120"]


def test_a_scheme_of_ones_own_meets_its_theory(tmp_path):
    [printed] = follow(GUIDES / "own-scheme.md", tmp_path, then="import json; print(json.dumps(rows))")
    rows = json.loads(printed)
    assert len(rows) == 8 and (tmp_path / "roll-call.png").exists()
    for row in rows:
        expected = row["sent"] / (2 + 2 * row["air.repeats"] * 10 ** (row["channel.snr_db"] / 10))
        assert row["lost"] == pytest.approx(expected, abs=4 * expected**0.5)


def test_pure_aloha_lies_on_its_theory(tmp_path):
    guide = GUIDES / "own-stream-scheme.md"
    [printed] = follow(guide, tmp_path, then="import json; print(json.dumps(rows))")
    rows = json.loads(printed)
    assert len(rows) == 5 and len(blocks_in(guide, "python")[0].splitlines()) < 45 and (tmp_path / "aloha.png").exists()
    for row in rows:
        assert row["loss_low"] < 1 - math.exp(-row["traffic.phones"] / 100) < row["loss_high"] < row["loss_low"] + 0.16
        assert row["false"] == 0


def test_the_deployment_guide_runs_when_shortened(tmp_path):
    """sim/test_deployments.py bounds its comparison with pure ALOHA."""
    text = (GUIDES / "deployment.md").read_text()
    shorter = {
        '"duration_s": 1800': '"duration_s": 30',
        '"traffic.devices": 20}': '"traffic.devices": 20, "frames": 6000}',
    }
    shorter |= {'"traffic.devices": 30': '"traffic.devices": 4', '"duration_s": 2}': '"duration_s": 0.1}'}
    for long, short in shorter.items():
        assert text.count(long) == 1
        text = text.replace(long, short)
    (guide := tmp_path / "guide.md").write_text(text)
    [printed] = follow(guide, tmp_path)
    unslotted, lr_fhss = map(float, re.findall(r"^delivered +([\d.]+)", printed, re.M))
    assert 0.25 < unslotted < 0.75 and 0.85 < lr_fhss <= 1 and len(blocks_in(guide, "python")[0].splitlines()) <= 20
    assert all((tmp_path / f"{name}.png").exists() for name in ("sensors", "power", "capture"))
