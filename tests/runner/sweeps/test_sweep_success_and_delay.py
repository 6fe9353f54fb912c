"""Whole frames and delays: against theory, against single runs, and in plots."""

import math

import numpy as np
import pytest
from driving.commands import ROOT
from driving.sweeping import points_of, results_of, sweep_into

from shofa import InputError
from shofa.runner import run, sweep
from shofa.runner.plots.look import Look
from shofa.runner.plots.plotting import figure_of, plot_files
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.points import Batch
from shofa.runner.sweeps.results.batch_sums import BatchSums, Ratio
from shofa.scenarios import load

RETRIES = {"traffic__max_attempts": 6, "traffic__model": "poisson", "air__replicas": 1}


def test_slotted_alohas_success_is_that_of_the_birthday_problem():
    [result] = results_of(points_of("traffic.phones=5", air__replicas=1, frames=1000, batch_frames=100))
    row = result.fields()
    assert row["success_low"] < math.perm(20, 5) / 20**5 < row["success_high"]
    assert row["success_high"] - row["success_low"] == pytest.approx(2 * 1.96 * math.sqrt(0.58 * 0.42 / 1000), rel=0.1)
    # A phone that is alone is decoded as its slot closes, so on average half way through the slots.
    assert row["delay_low_ms"] < row["delay_ms"] < row["delay_high_ms"] < 1.06 * row["delay_low_ms"]


def test_a_false_packet_spoils_a_frame_that_lost_nothing():
    scenario = load("cell", {"air.slots": 12, "traffic.phones": 0, "radio.link": "symbols", "frames": 2})

    def wakes(cell):
        while True:
            cell.wake(id=1, payload=2)
            yield cell.next_frame()

    receivers = {"right": lambda frame: [(1, 2)], "invents": lambda frame: [(1, 2), (3, 4)][: frame.number + 1]}
    rows = sweep(scenario, receivers=receivers, traffic=wakes, workers=1)
    assert [(row["lost"], row["success_rate"], row["success_low"]) for row in rows] == [(0, 1, None), (0, 0.5, None)]


def test_one_batch_has_the_delays_of_its_run_and_no_interval():
    [point] = points_of("traffic.phones=6", frames=200, **RETRIES)
    row = results_of([point])[0].fields()
    summary = run(load(point.scenario, {"seed": Batch(point, 0).seed}))
    assert row["delay_ms"] == pytest.approx(summary.delay_ms, abs=0.002) and row["delay_low_ms"] is None
    assert {percent: row[f"delay_p{percent}_ms"] for percent in ("50", "90", "99")} == pytest.approx(
        summary.delay_percentiles_ms, rel=0.008
    )
    assert row["delay_p99_ms"] > 3 * row["delay_p50_ms"]


def test_the_intervals_over_runs_hold_the_truth_about_95_times_in_100():
    """Each run has a level of its own, as a backlog gives it, so its frames and packets are far from independent."""
    rng, held = np.random.default_rng(1), np.zeros(2)
    for _ in range(400):
        sums = BatchSums()
        for packets in rng.integers(50, 150, 12).tolist():
            failures = Ratio.of(40, int(rng.binomial(40, rng.uniform(0.1, 0.5))))
            sums += BatchSums(failures, Ratio.of(packets, round(packets * rng.normal(1000, 200))))
        (_, low, high), (_, least, most) = sums.success(Tally(frames=480, trials=12, sent=1)), sums.delay_ms()
        held += low < 0.7 < high, least < 100 < most
    assert all(held > 0.92 * 400) and all(held < 0.985 * 400)


def test_the_panels_draw_the_files_values_and_intervals():
    results = results_of(points_of())
    rows, figure = [each.fields() for each in results], figure_of(results, Look(panel="success,delay"))
    names = [("success_rate", "success_low", "success_high"), ("delay_ms", "delay_low_ms", "delay_high_ms")]
    for axes, (value, low, high) in zip(figure.axes, names, strict=True):
        line, _, (bars,) = axes.containers[0]
        assert list(line.get_ydata()) == [row[value] for row in rows]
        assert np.array(bars.get_segments())[:, :, 1] == pytest.approx(np.array([[r[low], r[high]] for r in rows]))


def test_a_panel_that_a_file_cannot_give_says_why(tmp_path, caplog):
    released, out = ROOT / "tests" / "fixtures" / "sweep-v1.csv", tmp_path / "out.svg"
    with pytest.raises(InputError, match=r"an earlier shofa, which did not count whole frames; .*--force"):
        plot_files([released], out, Look(panel="success"))
    assert not out.exists()
    plot_files([released], out, Look(panel="delay"))
    assert "some delays have no interval" in caplog.text
    sweep_into(tmp_path / "idle.csv", points_of("traffic.phones=0"))
    with pytest.raises(InputError, match="no point delivered a packet"):
        plot_files([tmp_path / "idle.csv"], out, Look(panel="delay"))
