"""`unslotted` through the commands, recordings, sweeps and real radio software."""

import json

import numpy as np
import pytest
from driving.commands import lines_in, phones_in, shofa, summary_of
from driving.signals import cell
from real_radios.radio_trials import five_transmitters

from shofa.runner import run

LIGHT = ("unslotted", "--set", "traffic.phones=50", "--frames", 5)


def test_run_gives_pythons_results_and_a_recording_that_gives_them_again(tmp_path):
    lines = []
    inline = run(cell("unslotted", frames=5, traffic__phones=50), on_frame=lambda line, truth: lines.append(line))
    summary = summary_of("run", *LIGHT, "--out", tmp_path / "run.jsonl", "--record", tmp_path / "a.sigmf-meta")
    assert (summary["frames"], summary["sent"], summary["lost"], summary["delay_ms"]) == (
        5,
        250,
        inline.lost,
        inline.delay_ms,
    )
    shofa("decode", "--from", tmp_path / "a.sigmf-meta", "--out", tmp_path / "again.jsonl")
    for name in ("run", "again"):
        assert [line["phones"] for line in lines_in(tmp_path / f"{name}.jsonl")] == [line["phones"] for line in lines]
    starts = [each["core:sample_start"] for each in json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"]]
    assert starts == sorted(round(phone["time_s"] * 1_024_000) for line in lines for phone in line["phones"])


def test_the_scorer_lines_up_a_receiver_that_started_early(tmp_path):
    air, truth, results = tmp_path / "air.cf32", tmp_path / "truth.jsonl", tmp_path / "results.jsonl"
    shofa("simulate", *LIGHT, "--to", air, "--truth", truth)
    np.concatenate([np.zeros(345_678, np.complex64), np.fromfile(air, np.complex64)]).tofile(air)
    shofa("decode", "--scenario", "unslotted", "--from", air, "--out", results)
    summary = summary_of("score", truth, results)
    assert not phones_in(lines_in(truth)) & phones_in(lines_in(results))
    assert (summary["sent"], summary["false"]) == (250, 0) and summary["lost"] <= 1


def test_a_run_that_loses_samples_is_still_scored_whole():
    summary = summary_of(
        "run", *LIGHT, "--set", "impairments.drop_samples=70000", "--set", "impairments.drop_every_s=0.1"
    )
    assert (summary["sent"], summary["false"]) == (250, 0) and 5 < summary["lost"] < 70


def test_a_source_with_no_phone_fails_and_says_why(tmp_path):
    np.random.default_rng(1).normal(size=300_000).astype(np.float32).tofile(noise := tmp_path / "noise.cf32")
    assert "no preambles" in shofa("decode", "--scenario", "unslotted", "--from", noise, status=1).stderr


def test_a_sweep_runs_whole_runs_and_plots(tmp_path):
    out = tmp_path / "out.csv"
    points = summary_of("sweep", "unslotted", "--vary", "traffic.phones=40,900", "--frames", 2, "--out", out)["points"]
    assert points[0]["loss_rate"] < 0.02 < 0.5 < points[1]["loss_rate"] and points[0]["batch_frames"] == 2
    assert points[0]["phones_per_slot"] == pytest.approx(40 * 192 / 25_600, rel=0.03)
    shofa("plot", out, "--out", tmp_path / "out.png")


def test_a_plan_adds_channels_until_the_load_fits():
    plan = summary_of("plan", "unslotted", "--phones", 650, "--loss", 0.05, "--frames", 3, "--set", "air.replicas=3")
    assert (plan["hops"], plan["replicas"], plan["sample_rate_hz"]) == (2, 3, 1_024_000)
    assert (plan["confirmed"], plan["loss_interval"]) == (False, None)


def test_five_transmitters_through_gnu_radio_and_rtl_tcp(tmp_path):
    summary = five_transmitters(tmp_path, 6)
    assert summary["sent"] == 600 and summary["loss_rate"] <= 0.01 and summary["false"] == 0
