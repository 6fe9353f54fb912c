"""When a point ends, and what its row says of its errors, its load and its interval."""

import numpy as np
import pytest
from driving.sweeping import points_of, results_of
from scipy import stats

from shofa.runner import sweep
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.points import Batch
from shofa.scenarios import load

LONE_PHONE = {"air.slots": 20, "traffic.phones": 1, "frames": 100}


def deaf(frame):
    return []


def imagines_a_phone(frame):
    return [(1, 1)]


def test_false_packets_count_towards_the_errors_that_end_a_point():
    (row,) = sweep(load("irsa", LONE_PHONE), receivers={"mine": imagines_a_phone}, errors=40, workers=1)
    assert (row["frames_run"], row["lost"], row["false"]) == (20, 20, 20)


def test_a_point_goes_on_until_every_receiver_has_its_errors():
    rows = sweep(load("irsa", LONE_PHONE), receivers={"built-in": None, "deaf": deaf}, errors=5, workers=1)
    assert [(row["frames_run"], row["lost"]) for row in rows] == [(100, 0), (100, 100)]


def test_failed_batch_is_the_first_with_an_error():
    (point,) = points_of("traffic.phones=12", frames=100)
    failed = [index for index in range(10) if Batch(point, index).run().counts[0].errors]
    assert len(failed) > 1
    assert results_of([point])[0].failed_batch == failed[0]


def test_the_offered_load_includes_packets_that_are_still_pending():
    keys = {"air.slots": 20, "traffic.phones": 30, "traffic.max_attempts": 5, "frames": 10}
    (row,) = sweep(load("irsa", keys), workers=1)
    assert row["pending"] > 0
    assert row["offered_load"] == 30 / 20


def test_the_interval_of_a_few_trials_is_students():
    lost, sent = np.array([4900, 5100, 5000, 5300]), 10_000
    counts = sum((Tally(sent=sent, lost=int(each)).as_one_trial() for each in lost), Tally())
    expected = stats.ttest_1samp(lost / sent, 0).confidence_interval()
    assert counts.loss_interval() == pytest.approx(tuple(expected), abs=0.001)
