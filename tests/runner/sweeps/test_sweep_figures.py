"""Plots, plans, and agreement with theory."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from commands import shofa
from sweeping import points_of, results_of, sweep_into

from shofa import InputError
from shofa.decoder.core.evolution import threshold
from shofa.runner import run
from shofa.runner.sweeps import planning
from shofa.runner.sweeps.plotting import figure_of, plot_file
from shofa.runner.sweeps.theory import theory_at
from shofa.scenarios import load

IRSA = {2: 0.5, 3: 0.28, 8: 0.22}
GRID = ("air.replicas=1,3", "traffic.phones=1,10,20")


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("sweep") / "swept.csv"
    return path, sweep_into(path, points_of(*GRID))


def lines_with(axes, **wanted):
    return [line for line in axes.lines if all(getattr(line, f"get_{key}")() == wanted[key] for key in wanted)]


def simulate(points, errors):
    return [result.counts for result in results_of(points, errors)]


@pytest.mark.parametrize(("replicas", "expected"), [(2, 0.5), (3, 0.818), (4, 0.772), (5, 0.702), (IRSA, 0.938)])
def test_thresholds(replicas, expected):
    assert threshold(replicas) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("replicas", [3, IRSA])
def test_large_cells_turn_within_two_hundredths_of_the_threshold(replicas):
    below, above = (round(10_000 * (threshold(replicas) + step)) for step in (-0.02, 0.02))
    points = points_of(f"traffic.phones={below},{above}", air__slots=10_000, air__replicas=replicas, frames=1)
    light, heavy = simulate(points, None)
    assert light.loss_rate < 0.1 < heavy.loss_rate


@pytest.mark.parametrize("model", ["fixed", "poisson"])
def test_slotted_aloha_follows_its_formula_and_peaks_at_one_over_e(model):
    results = results_of(points_of("traffic.phones=50,100,200", air__slots=100, air__replicas=1, traffic__model=model))
    throughputs = [result.counts.phones_per_slot for result in results]
    four_deviations = 4 * math.sqrt(0.25 / 3000)
    assert throughputs == pytest.approx([theory_at(result.settings)[1] for result in results], abs=four_deviations)
    assert max(throughputs) == throughputs[1] == pytest.approx(1 / math.e, abs=four_deviations)


def test_a_plot_shows_rates_bounds_and_theory(swept):
    results = swept[1]
    loss, throughput = figure_of(results).axes
    assert loss.get_xlabel() == "traffic.phones"
    aloha = [result.counts for result in results[:3]]
    np.testing.assert_equal(
        np.array(lines_with(loss, marker="o")[0].get_ydata(), float), [np.nan, aloha[1].loss_rate, aloha[2].loss_rate]
    )
    assert list(lines_with(throughput, marker="o")[0].get_ydata()) == [counts.phones_per_slot for counts in aloha]
    np.testing.assert_allclose(lines_with(loss, marker="v")[0].get_xydata(), [[1, 1 - 0.05 ** (1 / 30)]])
    phones, theory = lines_with(loss, linestyle="--")[0].get_data()
    np.testing.assert_allclose(theory, 1 - 0.95 ** (phones - 1), atol=1e-12)


def test_there_is_no_theory_for_other_schemes_or_for_retransmissions():
    assert theory_at({"air.scheme": "coded"}) is None
    assert theory_at({"air.scheme": "collision", "traffic.max_attempts": 2}) is None
    assert theory_at({"air.scheme": "collision", "traffic.model": "alarm"}) is None


def test_any_varied_key_can_be_the_axis():
    results = results_of(points_of("air.replicas=2,{2=0.5,3=0.5}", "traffic.phones=0,10", frames=5))
    loss = figure_of(results, "air.replicas").axes[0]
    assert [label.get_text() for label in loss.get_xticklabels()] == ["2", "{2=0.5, 3=0.5}"]
    with pytest.raises(InputError, match=r"varies air\.replicas, traffic\.phones"):
        figure_of(results, "seed")


def test_rows_from_other_settings_never_share_a_curve(swept):
    stranger = replace(swept[1][0], settings=swept[1][0].settings | {"air.slots": 99})
    with pytest.raises(InputError, match=r"differ in air\.slots"):
        figure_of([*swept[1], stranger])


def test_picture_formats_and_refusals(swept, tmp_path):
    plot_file(swept[0], tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(FileExistsError, match="--force"):
        plot_file(swept[0], tmp_path / "a.pdf")
    with pytest.raises(InputError, match=r"\.png, \.svg or \.pdf"):
        plot_file(swept[0], tmp_path / "a.jpg")
    with pytest.raises(InputError, match="holds the results"):
        plot_file(swept[0], swept[0], overwrite=True)


def test_a_plan_holds_under_another_seed_and_is_not_wasteful():
    air = tomllib.loads(shofa("plan", "irsa", "--phones", 30, "--loss", 0.05, "--frames", 100).stdout)["air"]

    def loss_with(slots):
        settings = {"air.slots": slots, "air.replicas": air["replicas"], "traffic.phones": 30}
        return run(load("irsa", settings | {"seed": 99, "frames": 150})).loss_interval[0]

    assert loss_with(air["slots"]) < 0.05 < loss_with(round(0.8 * air["slots"]))


def test_a_plan_for_the_coded_cell_counts_on_decoding_through_collisions():
    scenario = load("cell", {"traffic.phones": 60, "radio.link": "symbols", "frames": 30})
    best = list(planning.trials(scenario, 0.1, simulate))[-1]
    assert best.confirmed
    assert best.evolution_slots <= best.slots < min(40, 1.5 * best.evolution_slots)


def test_no_plan_is_offered_below_a_floor():
    faded = load("cell", {"traffic.phones": 40, "radio.link": "symbols", "channel.fading": "frame"})
    assert list(planning.trials(faded, 0.005, simulate, keep_replicas=True)) == []


def test_what_cannot_be_planned_is_refused():
    scenario = load("irsa")
    with pytest.raises(InputError, match="--loss is 5"):
        planning.check_plannable(scenario, 5)
    with pytest.raises(InputError, match="one attempt"):
        planning.check_plannable(load(scenario, {"traffic.max_attempts": 2}), 0.1)


def test_a_plot_warns_of_the_pending_packets_that_its_loss_leaves_out(tmp_path, caplog):
    sweep_into(tmp_path / "out.csv", points_of("traffic.phones=30", frames=6, traffic__max_attempts=50))
    caplog.clear()
    plot_file(tmp_path / "out.csv", tmp_path / "out.svg")
    assert "at traffic.phones=30: " in caplog.text and "still pending" in caplog.text
