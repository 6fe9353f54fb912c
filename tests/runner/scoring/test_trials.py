"""A run claims no more independent trials than it has, and idle frames after its traffic do not count."""

import json

import pytest

from shofa.cli.terminal import show_summary
from shofa.runner import run
from shofa.runner.scoring.files import score_files
from shofa.scenarios import load

SMALL = {"air.slots": 20, "traffic.phones": 12, "frames": 8}
ALARM = SMALL | {"traffic.model": "alarm", "traffic.phones": 100, "traffic.alarm_s": 0.05, "frames": 40}


def steady(cell):
    while True:
        cell.wake()
        yield cell.next_frame()


def scored_from_files(scenario, folder, traffic=None, without=()):
    lines = []
    live = run(scenario, traffic=traffic, on_frame=lambda result, truth: lines.append((truth, result)))
    paths = folder / "truth.jsonl", folder / "results.jsonl"
    for path, column in zip(paths, zip(*lines, strict=True), strict=True):
        kept = [{key: value for key, value in line.items() if key not in without} for line in column]
        path.write_text("".join(json.dumps(line) + "\n" for line in kept))
    return live, score_files(*paths)


@pytest.mark.parametrize("kind", ["alarm", "trace", "retries", "script", "unslotted"])
def test_a_run_whose_frames_depend_on_each_other_is_one_trial(kind, tmp_path):
    (trace := tmp_path / "trace.csv").write_text("time,id,payload\n0,1,00\n0.01,2,00\n0.02,3,00\n")
    name, keys = {
        "alarm": ("irsa", ALARM),
        "trace": ("irsa", SMALL | {"traffic.model": "trace", "traffic.trace": trace}),
        "retries": ("irsa", SMALL | {"traffic.max_attempts": 3}),
        "script": ("irsa", {"frames": 8}),
        "unslotted": ("unslotted", {"traffic.phones": 5, "frames": 3}),
    }[kind]
    for summary in scored_from_files(load(name, keys), tmp_path, steady if kind == "script" else None):
        assert summary.sent > 0
        assert (summary.trials, summary.loss_interval) == (1, None)


def test_a_stored_truth_without_the_mark_still_shows_its_retries(tmp_path):
    scenario = load("irsa", SMALL | {"traffic.max_attempts": 3})
    assert scored_from_files(scenario, tmp_path, without=["one_trial"])[1].loss_interval is None


def test_independent_frames_are_each_a_trial(tmp_path):
    for summary in scored_from_files(load("irsa", SMALL), tmp_path):
        assert summary.trials == 8
        assert summary.loss_interval[0] <= summary.loss_rate < summary.loss_interval[1] < 1


def test_idle_frames_after_an_alarm_leave_its_throughput_alone(tmp_path):
    busy = []
    short = run(load("irsa", ALARM), on_frame=lambda result, truth: busy.append(bool(truth["phones"])))
    busy_frames = len(busy) - busy[::-1].index(True)
    assert busy_frames < 40
    for summary in (short, *scored_from_files(load("irsa", ALARM | {"frames": 120}), tmp_path)):
        assert summary.phones_per_slot == short.decoded / (20 * busy_frames)


def test_idle_frames_of_steady_traffic_count():
    keys = SMALL | {"traffic.model": "poisson", "traffic.phones": 1}
    for frames in range(5, 15):
        summary = run(load("irsa", keys | {"frames": frames}))
        assert summary.phones_per_slot == summary.decoded / (20 * frames)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (ALARM, "--batch-frames 40 --frames 800"),
        (SMALL | {"traffic.phones": 1}, "about 3 / frames (8 had packets), not 3 / packets"),
    ],
)
def test_the_summary_explains_a_missing_or_wide_interval(keys, words, capsys):
    show_summary(run(load("irsa", keys)), as_json=False)
    assert words in " ".join(capsys.readouterr().out.split())
