"""Where a run's frames depend on each other, a sweep's trials are whole runs."""

from dataclasses import replace

import pytest
from driving.sweeping import points_of, results_of, rows_in, sweep_into
from matplotlib.figure import Figure

from shofa.cli.tables import sweep_table
from shofa.runner import sweep
from shofa.runner.plots.panels import draw_losses, draw_throughput
from shofa.runner.sweeps.results.csv_format import header_line, parse_results, row_line
from shofa.scenarios import load

ALARM = {"air.slots": 20, "traffic.model": "alarm", "traffic.phones": 150, "traffic.alarm_s": 0.15}
RETRIES = {"air.slots": 20, "traffic.model": "poisson", "traffic.phones": 12, "traffic.max_attempts": 4}


def steady(cell):
    while True:
        cell.wake()
        yield cell.next_frame()


def deaf(frame):
    return []


@pytest.mark.parametrize(
    ("name", "keys", "traffic"),
    [
        ("unslotted", {"traffic.phones": 4}, None),
        ("irsa", ALARM, None),
        ("irsa", RETRIES, None),
        ("irsa", {}, steady),
    ],
)
def test_one_run_gives_no_interval_and_several_are_the_trials(name, keys, traffic):
    (one,) = sweep(load(name, keys | {"frames": 4}), traffic=traffic, workers=1)
    assert (one["trials"], one["loss_low"], one["loss_high"]) == (1, None, None)
    assert one["sent_squares"] == one["sent"] ** 2 > 0
    (three,) = sweep(load(name, keys | {"frames": 12}), traffic=traffic, batch_frames=4, workers=1)
    assert three["trials"] == 3
    assert three["sent"] ** 2 / 3 <= three["sent_squares"] < three["sent"] ** 2
    assert three["loss_low"] <= three["loss_rate"] < three["loss_high"]


def test_receivers_are_compared_over_whole_runs():
    scenario = load("irsa", ALARM | {"frames": 30})
    _, row = sweep(scenario, receivers={"built-in": None, "deaf": deaf}, batch_frames=10, workers=1)
    assert row["paired_trials"] == row["differing_trials"] == 3


def test_intervals_over_runs_hold_the_loss_of_all_seeds():
    scenario = load("irsa", ALARM | {"traffic.max_attempts": 4, "frames": 5 * 25})
    rows = sweep(scenario, {"seed": range(30)}, batch_frames=25, workers=1)
    pooled = sum(row["lost"] for row in rows) / sum(row["sent"] for row in rows)
    assert 0.05 < pooled < 0.95
    assert sum(row["loss_low"] <= pooled <= row["loss_high"] for row in rows) >= 26
    assert sum(row["loss_high"] - row["loss_low"] for row in rows) / 30 < 0.3


def test_idle_frames_after_an_alarm_dilute_neither_load_nor_throughput():
    short, long = (sweep(load("irsa", ALARM | {"frames": frames}), workers=1)[0] for frames in (25, 250))
    for row in (short, long):
        assert row["offered_load"] == row["sent"] / row["slots_run"]
        assert row["slots_run"] < 20 * 25
    assert long["offered_load"] == pytest.approx(short["offered_load"], rel=0.25)


def test_a_file_of_one_run_has_empty_cells_and_takes_more_runs(tmp_path):
    def points(frames):
        return points_of("seed=1", base=ALARM, frames=frames, batch_frames=10)

    sweep_into(path := tmp_path / "alarm.csv", points(10))
    assert [(row["trials"], row["loss_low"], row["loss_high"]) for row in rows_in(path)] == [("1", "", "")]
    assert sweep_into(path, points(30)) == results_of(points(30))


def test_a_stored_row_that_took_tied_frames_for_trials_is_read_as_one_trial(tmp_path):
    (result,) = results_of(points_of("seed=1", base=ALARM, frames=10))
    stored = replace(result, counts=result.counts.as_if_independent())
    assert stored.fields()["trials"] > 1
    (read,) = parse_results(header_line(["seed"]) + row_line(stored, ["seed"]), tmp_path).values()
    assert read.fields() == result.fields()


def test_a_search_over_single_runs_gives_an_answer_without_an_interval(caplog):
    keys = {"air.slots": 8, "traffic.phones": 2, "traffic.max_attempts": 2, "radio.link": "symbols", "frames": 30}
    (row,) = sweep(load("cell", keys), target_loss=0.2, workers=1)
    assert (row["required_low_db"], row["required_high_db"]) == (None, None)
    assert "no Eb/N0" not in caplog.text
    either_side = {"channel.ebn0_db": [row["required_ebn0_db"] - 3, row["required_ebn0_db"] + 3]}
    below, above = sweep(load("cell", keys | {"frames": 100}), either_side, workers=1)
    assert below["loss_rate"] > 0.2 > above["loss_rate"]


def test_one_trial_is_drawn_without_a_bar():
    (result,) = results_of(points_of("seed=1", base=ALARM, frames=10))
    losses, throughput = Figure().subplots(2)
    draw_losses(losses, [([1], [result.counts], {})])
    draw_throughput(throughput, [1], [result], {})
    for axes in (losses, throughput):
        ((foot, top),) = axes.collections[0].get_segments()
        assert foot[1] == top[1] > 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [(ALARM, "--batch-frames 10 --frames 200"), ({"traffic.phones": 1}, "3 / trials (frames, or whole runs), not")],
)
def test_the_table_explains_a_missing_or_wide_interval(keys, words):
    table = sweep_table([], sweep(load("irsa", keys | {"frames": 10}), workers=1))
    assert words in " ".join(table.split())
    assert ("3 / trials" in table) != ("one trial" in table)
