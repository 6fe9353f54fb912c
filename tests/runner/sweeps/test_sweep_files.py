"""Result files: resuming, damage, spreadsheets, and other settings."""

import csv
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from driving.commands import ROOT
from driving.sweeping import LOADS, ShuffledPool, counted_alike, points_of, rows_in, sweep_into

from shofa import InputError
from shofa.runner import run
from shofa.runner.plots.plotting import plot_files
from shofa.runner.sweeps.results.csv_format import parse_results
from shofa.runner.sweeps.results.result_file import ResultFile
from shofa.runner.sweeps.scheduling import Sweep
from shofa.runner.sweeps.user_code.source_digests import SHOFA_DIGEST
from shofa.scenarios import load

FIXTURE = ROOT / "tests" / "fixtures" / "sweep-v1.csv"
FIXTURE_GRID = ("traffic.phones=90,100,120", "air.replicas=1,{2=0.5,3=0.28,8=0.22}")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A finished file, and the same just before its rows were joined."""
    path, points = tmp_path_factory.mktemp("sweep") / "whole.csv", points_of()
    with ResultFile(path, points) as result_file:
        Sweep(points).run(ShuffledPool(), record=result_file.record)
        appended = path.read_bytes()
    return path.read_bytes(), appended


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.csv"


def test_rows_are_appended_and_end_as_one_for_each_point(whole, out):
    out.write_bytes(whole[0])
    assert whole[1].count(b"\n") == 1 + 9
    assert [(row["traffic.phones"], row["frames_run"], row["sent"]) for row in rows_in(out)] == [
        ("8", "30", "240"),
        ("14", "30", "420"),
        ("20", "30", "600"),
    ]


def test_a_file_cut_anywhere_resumes_to_the_same_bytes(whole, out):
    finished, appended = whole
    for length in [*range(0, len(appended), 151), *range(len(appended) - 24, len(appended), 4), len(appended) - 1]:
        out.write_bytes(appended[:length])
        pool = ShuffledPool()
        sweep_into(out, points_of(), pool=pool)
        assert out.read_bytes() == finished, length
        assert pool.ran == 9 - max(appended[: length + 1].count(b"\n") - 1, 0), length


def test_raising_the_limits_gives_what_a_fresh_sweep_would(whole, out):
    sweep_into(out, points_of(frames=13), errors=5)
    sweep_into(out, points_of(frames=17))
    sweep_into(out, points_of())
    assert out.read_bytes() == whole[0]


def test_other_values_join_the_file_and_nothing_leaves_it(whole, out):
    out.write_bytes(whole[0] + whole[1])
    pool = ShuffledPool()
    sweep_into(out, points_of("traffic.phones=20,25", frames=10), pool=pool)
    assert pool.ran == 1
    assert out.read_bytes().startswith(whole[0])
    assert len(rows_in(out)) == 4


@pytest.mark.parametrize(
    ("vary", "changes", "words"),
    [
        (LOADS, {"seed": 2}, "seed is default there and 2 here"),
        (LOADS, {"air__slots": 21}, "air.slots is 20 there and 21 here"),
        (LOADS, {"batch_frames": 5}, "batch's length in frames is 10 there and 5 here"),
        ("seed=1,2", {}, "varies traffic.phones"),
    ],
)
def test_other_settings_are_refused_unless_forced(whole, out, vary, changes, words):
    out.write_bytes(whole[0])
    points = points_of(vary, frames=1, **changes)
    with pytest.raises(InputError, match=words):
        sweep_into(out, points)
    assert out.read_bytes() == whole[0]
    sweep_into(out, points, overwrite=True)
    assert [row["hash"] for row in rows_in(out)] == [point.hash for point in points]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"14,30,420,", b"14,30,4.2E+2,", "line 3: sent must be a whole number"),
        (b"14,30,420,", b"14,30,420.000,", "line 3: sent must be a whole number"),
        (b"\n14,", b"\nTotal,30\n14,", "line 3: it has no hash"),
        (b"14,30,420,", b"14,30,4,", "line 3: its counts cannot be"),
        (b'phones"":20', b'phones"":21', "line 4: its settings and batch_frames do not give its hash"),
        (b",3,v1-", b",4,v1-", "line 2: its format is 4"),
        (b",peel,true,", b",peel,yes,", "line 2: .*decoder.clean must be true or false"),
        (b"failures=3:30:", b"failures=3:", "line 2: its batch_sums or delay_counts are damaged"),
        (b",lost,", b",gone,", "lacks the column lost"),
        (b"frames_run", b"name", "no header line"),
    ],
)
def test_damage_is_named_and_left_alone(whole, out, old, new, words):
    damaged = whole[0].replace(old, new).rstrip()
    out.write_bytes(damaged)
    with pytest.raises(InputError, match=words):
        sweep_into(out, points_of())
    assert out.read_bytes() == damaged


def test_a_spreadsheets_copy_resumes_and_keeps_a_column_of_notes(tmp_path, out):
    vary = "channel.snr_db=-2.125,10"
    sweep_into(out, points_of(vary, frames=10, traffic__phones=14))
    rows = [{"Note": "=très bien"} | row for row in rows_in(out)]
    rows[0]["channel.snr_db"], rows[1]["channel.snr_db"] = "-2,13", "10,00"
    rows[0]["sent_squares"], rows[1]["sent_squares"] = "1.960", "1\N{NO-BREAK SPACE}960"
    with open(out, "w", encoding="utf-16", newline="") as file:
        file.write("My results\r\n\r\n")
        writer = csv.DictWriter(file, sorted(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows(rows)
    read = parse_results(out.read_text(encoding="utf-16"), out).values()
    assert [result.labels["channel.snr_db"] for result in read] == ["-2.125", "10"]
    for path in (out, tmp_path / "fresh.csv"):
        sweep_into(path, points_of(vary, traffic__phones=14))
    assert rows_in(out) == [row | {"note": "'=très bien"} for row in rows_in(tmp_path / "fresh.csv")]


def test_a_users_text_stays_text_and_a_changed_file_is_noticed(out, monkeypatch):
    monkeypatch.chdir(out.parent)
    trace = Path("=1+1 $^$.csv")
    trace.write_text("time,id,payload\n0,1,aa\n")
    sweep_into(out, points_of(f"traffic.trace={trace}", traffic__model="trace"))
    assert rows_in(out)[0]["traffic.trace"] == f"'{trace}"
    plot_files([out], Path("out.svg"))
    assert str(trace) in Path("out.svg").read_text()
    trace.write_text("time,id,payload\n0,22,aa\n")
    points = points_of(f"traffic.trace={trace}", traffic__model="trace")
    with pytest.raises(InputError, match="has changed"):
        sweep_into(out, points)
    with pytest.raises(InputError, match="is read for the scenario"):
        sweep_into(trace, points, overwrite=True)


def test_a_second_sweep_is_refused_even_with_force(whole, out):
    out.write_bytes(whole[0])
    link = out.with_name("link.csv")
    link.symlink_to(out)
    with ResultFile(link, points_of()), pytest.raises(FileExistsError, match="another sweep is writing"):
        sweep_into(out, points_of(), overwrite=True)
    assert link.is_symlink()
    assert out.read_bytes() == whole[0]


def test_the_stored_file_still_resumes_and_plots(out, tmp_path):
    shutil.copy(FIXTURE, out)
    plot_files([out], tmp_path / "old.png")
    assert (tmp_path / "old.png").read_bytes().startswith(b"\x89PNG")
    pool, points = ShuffledPool(), points_of(*FIXTURE_GRID, base={"frames": 30})
    resumed = sweep_into(out, points, pool=pool)
    assert pool.ran == len(rows_in(out)) == 6
    assert resumed == [replace(result, sums=None) for result in sweep_into(tmp_path / "fresh.csv", points)]


def test_a_file_of_format_1_gains_the_newer_columns_and_keeps_a_users_own(out):
    tiny = {"scenario": "cell", "base": {"air.slots": 12, "radio.link": "symbols", "frames": 1}}
    tiny["base"] |= {"decoder.method": "peel"}
    sweep_into(out, points_of("traffic.phones=3,6", **tiny))
    fresh, old_columns = rows_in(out), [name for name in rows_in(FIXTURE)[0] if name != "air.replicas"]
    with open(out, "w", newline="") as file:
        writer = csv.DictWriter(file, ["code", *old_columns], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(row | {"format": 1, "code": "mine"} for row in fresh)
    sweep_into(out, points_of("traffic.phones=6", **tiny))
    assert counted_alike(rows_in(out)) == counted_alike(row | {"code": "", "my_code": "mine"} for row in fresh)
    assert [float(row["offered_load"]) for row in fresh] == [0.25, 0.5]
    assert float(fresh[0]["ebn0_db"]) == run(load("cell", tiny["base"] | {"traffic.phones": 3})).ebn0_db


def test_counts_from_other_code_are_warned_of(whole, out, caplog):
    out.write_bytes(whole[0])
    sweep_into(out, points_of())
    assert not caplog.text
    out.write_bytes(whole[0].replace(SHOFA_DIGEST.encode(), b"c0123456789a"))
    sweep_into(out, points_of())
    assert caplog.text.count("other shofa code") == 1


def test_without_fcntl_a_file_is_still_locked_and_has_the_same_counts(whole, out, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    with ResultFile(out, points_of()), pytest.raises(FileExistsError, match="another sweep is writing"):
        sweep_into(out, points_of(), overwrite=True)
    whole_file = out.with_name("whole.csv")
    sweep_into(out, points_of())
    assert list(out.parent.iterdir()) == [out]
    whole_file.write_bytes(whole[0])
    assert counted_alike(rows_in(out)) == counted_alike(rows_in(whole_file))


def test_a_file_that_another_program_holds_open_on_windows_is_named_and_kept(whole, out, monkeypatch):
    def refuse(path, target):
        raise PermissionError(13, "Access is denied")

    out.write_bytes(whole[0])
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(PermissionError, match="close it in other programs"):
        sweep_into(out, points_of())
    assert out.read_bytes() == whole[0] and list(out.parent.iterdir()) == [out]
