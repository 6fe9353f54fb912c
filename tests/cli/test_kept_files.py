"""No command destroys what it reads, or old results that it has nothing to put in place of."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from driving.commands import said, shofa, started, summary_of
from typer.testing import CliRunner

from shofa import InputError
from shofa.cli.app import app
from shofa.runner.lines import LineWriter
from shofa.transports.files import outputs

TRACE = "--set traffic.model=trace --set traffic.trace=trace.csv"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = {"core:datatype": "cf32_le", "core:version": "1.2.5", "core:sample_rate": 1024000}
    texts = {
        "mine.toml": "seed = 5\n",
        "trace.csv": "time,id,payload\n0,1,00\n",
        "messages.csv": "frame,id,payload\n0,1,00\n",
        "net.csv": "source,target\n" + "".join(f"{a},{b}\n" for a in range(8) for b in range(a)),
        "old.jsonl": "{}\n",
        "air.txt": "sample_rate = 1024000\n",
        "a.sigmf-meta": json.dumps({"global": header}),
        "b.sigmf-meta": json.dumps({"global": header | {"core:dataset": "air.cf32"}}),
        "all.sigmf-collection": json.dumps({"collection": {"core:streams": [{"name": "a"}, {"name": "b"}]}}),
        "server.key": "key",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    for name in ("air.cf32", "a.sigmf-data"):
        np.random.default_rng(1).standard_normal(8192, np.float32).tofile(name)
    os.link("mine.toml", "hard.toml")
    Path("soft.png").symlink_to("trace.csv")
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "run mine.toml --out mine.toml",
        "run mine.toml --out hard.toml",
        f"run {TRACE} --out soft.png",
        "run --set channel.background=a.sigmf-meta --record a",
        "run --set channel.background=air.cf32 --out air.txt",
        "run --record new --out new.sigmf-data",
        "run --keys . --out server.key",
        "decode --from air.cf32?skip=8 --out air.cf32",
        "decode --from air.cf32 --scenario mine.toml --out mine.toml",
        "decode --from air.cf32 --truth old.jsonl --out old.jsonl",
        "decode --from b.sigmf-meta --out air.cf32",
        "decode --from all.sigmf-collection --record a",
        "decode --from all.sigmf-collection --out air.cf32",
        "simulate mine.toml --to mine.toml",
        f"simulate {TRACE} --truth trace.csv",
        "simulate --set channel.background=a.sigmf-data --to a.sigmf-meta",
        "simulate --to new.sigmf-meta --truth new.sigmf-data",
        "transmit --messages messages.csv --to messages.csv",
        "transmit mine.toml --messages messages.csv --truth mine.toml",
        "sweep mine.toml --vary seed=1,2 --out hard.toml",
        "sweep --vary channel.background=a.sigmf-meta,air.cf32 --out air.txt",
        "plot trace.csv --out soft.png",
        "probes --set air.topology=net.csv --out net.csv",
    ],
)
def test_force_never_writes_over_an_input_or_another_output(folder, command):
    before = contents(folder)
    error = CliRunner().invoke(app, [*command.split(), "--force"]).exception
    assert isinstance(error, InputError) and "cannot be written" in str(error)
    assert contents(folder) == before


@pytest.mark.parametrize(
    "command",
    [
        "decode --from typo.sigmf-meta --out old.jsonl --record a",
        "run --set traffic.model=trace --set traffic.trace=typo.csv --out old.jsonl --record a",
        "simulate --set channel.background=typo.cf32 --to air.cf32 --truth old.jsonl",
        "simulate --to typo/air.cf32 --truth old.jsonl",
        "transmit --messages trace.csv --to a.sigmf-meta --truth old.jsonl",
    ],
)
def test_a_command_that_fails_leaves_old_results_alone(folder, command):
    before = contents(folder)
    shofa(*command.split(), "--force", status=2)
    assert contents(folder) == before


def test_a_source_on_standard_input_is_kept_too(folder):
    with open("air.cf32") as samples:
        assert (
            "is the source"
            in shofa(*["decode", "--from", "-", "--out", "air.cf32", "--force"], stdin=samples, status=2).stderr
        )


def test_old_lines_are_replaced_by_the_first_new_one(folder):
    with LineWriter(Path("old.jsonl"), overwrite=True) as writer:
        assert Path("old.jsonl").read_text() == "{}\n"
        writer.write({"frame": 0})
    assert Path("old.jsonl").read_text() == '{"frame":0}\n'


def test_a_file_that_is_written_whole_survives_a_full_disk(folder, monkeypatch):
    def fill_disk(file, data, name):
        file.write(data[:2])
        raise OSError(28, "No space left on device")

    before = contents(folder)
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"soft\.png"):
        patch.setattr(outputs, "write_all", fill_disk)
        outputs.write_whole(Path("soft.png"), b"picture", overwrite=True)
    assert contents(folder) == before
    outputs.write_whole(Path("soft.png"), b"picture", overwrite=True)
    assert Path("trace.csv").read_bytes() == b"picture" and Path("soft.png").is_symlink()


def test_a_folder_that_vanishes_is_told_of_at_once_and_fails_the_run(tmp_path):
    (tmp_path / "results").mkdir()
    out = tmp_path / "results" / "r.jsonl"
    with started("run", "irsa", "--frames=0", "--realtime", "--publish=tcp://127.0.0.1:0", "--out", out) as process:
        said(process, "publishing on")
        shutil.rmtree(out.parent)
        said(process, "has vanished with its folder")
        process.terminate()
        said(process, "vanished during the run")
        assert process.wait() == 1


def test_a_run_tells_of_the_rows_that_its_simulator_did_not_send(folder):
    Path("trace.csv").write_text("time,id,payload\n" + "0,7,00\n" * 9)
    assert "7 of the trace's 9 rows" in shofa("run", "irsa", "--frames=2", *TRACE.split()).stderr


def test_a_table_overrides_a_recordings_own_settings_as_its_keys_do(folder):
    shofa("simulate", "irsa", "--frames=2", "--to=new.sigmf-meta", "--truth=t.jsonl")
    decode = "decode", "--from=new.sigmf-meta", "--truth=t.jsonl"
    assert summary_of(*decode, "--set=air={key=0}")["decoded"] > 150
    together, apart = (summary_of(*decode, "--set", text)["decoded"] for text in ("air={key=9}", "air.key=9"))
    assert together == apart < 150
