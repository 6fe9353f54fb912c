"""Plans, and agreement with theory."""

import math
import tomllib

import numpy as np
import pytest
from driving.commands import shofa
from driving.sweeping import points_of, results_of

from shofa import InputError
from shofa.decoder.core.evolution import threshold
from shofa.runner import run
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.collision_theory import theory_at
from shofa.runner.sweeps.searches import planning
from shofa.scenarios import load

IRSA = {2: 0.5, 3: 0.28, 8: 0.22}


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


def test_there_is_no_theory_for_other_schemes_or_for_retransmissions():
    assert theory_at({"air.scheme": "coded"}) is None
    assert theory_at({"air.scheme": "collision", "traffic.max_attempts": 2}) is None
    assert theory_at({"air.scheme": "collision", "traffic.model": "alarm"}) is None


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
    assert best.evolution_slots <= best.keys["air.slots"] < min(40, 1.5 * best.evolution_slots)


def test_no_plan_is_offered_below_a_floor():
    faded = load("cell", {"traffic.phones": 40, "radio.link": "symbols", "channel.fading": "frame"})
    assert list(planning.trials(faded, 0.005, simulate, keep_replicas=True)) == []


def test_what_cannot_be_planned_is_refused():
    scenario = load("irsa")
    with pytest.raises(InputError, match="--loss is 5"):
        planning.check_plannable(scenario, 5)
    with pytest.raises(InputError, match="one attempt"):
        planning.check_plannable(load(scenario, {"traffic.max_attempts": 2}), 0.1)


def test_frames_that_cannot_show_the_target_are_refused_at_once():
    done = shofa("plan", "massive", "--phones", 100, "--loss", 0.1, "--frames", 2, status=2)
    assert done.stderr.count("\n") == 1 and "but 30 can; give --frames 30" in done.stderr
    planning.check_frames(30, 100, 0.1)
    planning.check_frames(100, 30, 0.01)  # too few to confirm it, but their interval can lie below it


def test_a_plan_whose_intervals_are_too_wide_asks_for_frames_that_would_do():
    def floor_of(lost_by_frame):
        """A cell that loses these, of 100 phones, however many slots it has."""

        def simulate(points, errors):
            lost = np.resize(lost_by_frame, frames := points[0].scenario.frames)
            sums = {"lost": lost.sum(), "lost_squares": lost @ lost, "sent_times_lost": 100 * lost.sum()}
            return [Tally(frames=frames, trials=frames, sent=100 * frames, sent_squares=10_000 * frames, **sums)]

        return simulate

    def plan(frames, lost_by_frame):
        scenario = load("irsa", {"frames": frames})
        tried = list(planning.trials(scenario, 0.1, floor_of(lost_by_frame), keep_replicas=True))
        return "met" if tried and tried[-1].met else planning.why_no_plan(tried, scenario, 0.1)

    advice = plan(10, [3, 15])
    assert "too wide" in advice and "SNR" not in advice
    assert plan(int(advice.split()[-1]), [3, 15]) == "met"
    assert "lower --phones" in plan(10, [30, 40])
