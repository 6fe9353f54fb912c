"""Each count and mean of the summary, on lines small enough to work out by hand."""

import json

import pytest
from driving.live_scoring import PairScorer
from scipy import stats

from shofa import InputError
from shofa.runner.scoring.files import score_files
from shofa.runner.scoring.summary import Tally


def attempt(number, first_frame=0, last=False, **more):
    return {"id": 1, "payload": "aa", "attempt": number, "first_frame": first_frame, "last_attempt": last, **more}


def summary_after(*frames):
    """Each frame is a true phone, and whether it was found."""
    scorer = PairScorer()
    for phone, found in frames:
        scorer.add({"phones": [{"id": 1, "payload": "aa", "decoded_ms": 10}] * found}, {"phones": [phone], "slots": 4})
    return scorer.tally.summary()


def counts(summary):
    return summary.sent, summary.decoded, summary.lost, summary.false, summary.pending


@pytest.mark.parametrize("found_again", [True, False])
def test_a_packet_that_is_sent_again_after_it_was_decoded_counts_once(found_again):
    summary = summary_after((attempt(1), True), (attempt(2, last=True), found_again))
    assert counts(summary) == (1, 1, 0, 0, 0)


def test_a_later_packet_with_the_same_id_and_payload_is_a_new_one():
    assert counts(summary_after((attempt(1), True), (attempt(1, first_frame=1), True))) == (2, 2, 0, 0, 0)


def test_a_packet_is_pending_until_it_is_decoded_or_out_of_attempts():
    failures = [(attempt(1), False), (attempt(2), False)]
    assert counts(summary_after(*failures)) == (0, 0, 0, 0, 1)
    assert counts(summary_after(*failures, (attempt(3, last=True), False))) == (1, 0, 1, 0, 0)
    assert counts(summary_after(*failures, (attempt(3, last=True), True))) == (1, 1, 0, 0, 0)


def test_means_count_lost_packets_and_waiting_where_they_should():
    lost = [(attempt(1), False), (attempt(2), False), (attempt(3, last=True), False)]
    summary = summary_after(*lost, (attempt(1, first_frame=3, waited_ms=90), True))
    assert (summary.loss_rate, summary.attempts, summary.delay_ms, summary.phones_per_slot) == (0.5, 2, 100, 1 / 16)


def test_a_missed_frame_keeps_its_slots_and_loses_its_phones():
    scorer, truth = PairScorer(), {"phones": [{"id": 1}], "slots": 5}
    for result in ({"phones": [{"id": 1}], "slots": 5}, {"phones": [], "missed": True}):
        scorer.add(result, truth)
    summary = scorer.tally.summary()
    assert (summary.loss_rate, summary.phones_per_slot, summary.frames_missed) == (0.5, 0.1, 1)


def test_a_value_is_judged_by_the_true_size_and_must_be_there():
    truth = {"scoring": {"absolute": 1, "relative": 0.5}, "phones": [{"id": n, "value": 10} for n in range(4)]}
    scorer = PairScorer()
    score = scorer.add({"phones": [{"id": n, "value": got} for n, got in enumerate((4, 16, 16.5, None))]}, truth)
    assert score == {"sent": 4, "decoded": 2, "lost": 2, "false": 2} and scorer.tally.summary().value_error == 0.6


def test_the_interval_of_independent_packets_is_clopper_and_pearsons():
    tally = Tally(trials=2000, sent=2000, lost=100, sent_squares=2000, lost_squares=100, sent_times_lost=100)
    assert tally.loss_interval() == pytest.approx(stats.binomtest(100, 2000).proportion_ci(), rel=2e-3)


def test_files_count_phones_before_the_truth_as_false_and_refuse_a_repeated_frame(tmp_path):
    def written(name, *frames):
        (tmp_path / name).write_text("".join(json.dumps({"frame": n, "phones": [{"id": 1}]}) + "\n" for n in frames))
        return tmp_path / name

    assert counts(score_files(written("truth", 1, 2), written("results", 0, 1))) == (2, 1, 1, 1, 0)
    with pytest.raises(InputError, match="frames must rise"):
        score_files(written("truth", 1, 1), written("results", 1, 1))
