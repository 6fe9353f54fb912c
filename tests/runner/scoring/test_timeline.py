"""Scoring where the transmitter and the receiver keep their own clocks."""

import json

import pytest
from live_scoring import PairScorer

from shofa import InputError
from shofa.runner.scoring.files import score_files


def lines_of(packets, frames, **more):
    """Packets are (time, id)."""
    return [
        {
            "frame": frame,
            "phones": [{"id": i, "payload": "", "time_s": t} for t, i in packets if int(t * 10) == frame],
            **more,
        }
        for frame in range(frames)
    ]


def truth_of(packets, frames):
    return lines_of(packets, frames, scoring={"frame_s": 0.1})


def scored(folder, truths, results):
    for name, lines in (("t", truths), ("r", results)):
        (folder / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    summary = score_files(folder / "t", folder / "r")
    return summary.sent, summary.lost, summary.false


SENT = [(0.013 * n, n) for n in range(200)]


@pytest.mark.parametrize("ahead_s", [0, 0.004, 0.05, 31.37])
def test_the_clocks_may_differ_by_any_time(ahead_s, tmp_path):
    found = [(time_s + ahead_s, phone) for time_s, phone in SENT[3:]] + [(1 + ahead_s, 999)]
    assert scored(tmp_path, truth_of(SENT, 26), lines_of(found, 400)) == (200, 3, 1)


@pytest.mark.parametrize("jump_s", [-0.5, 2.0])
def test_a_clock_may_jump(jump_s, tmp_path):
    found = [(time_s + jump_s * (phone >= 150), phone) for time_s, phone in SENT if not 110 <= phone < 150]
    assert scored(tmp_path, truth_of(SENT, 26), lines_of(found, 50)) == (200, 40, 0)


def test_a_repeated_message_counts_each_time_and_a_repeated_report_is_false(tmp_path):
    sent = [*SENT, (0.5, 777), (1.5, 777), (2.5, 777)]
    assert scored(tmp_path, truth_of(sent, 26), lines_of([*SENT, (1.5, 777), (2.5, 777)], 26)) == (203, 1, 0)
    assert scored(tmp_path, truth_of(sent, 26), lines_of([*sent, (2.51, 777)], 26)) == (203, 0, 1)


def test_live_scores_add_up_when_phones_cross_a_frames_edge():
    sent = [(0.05, 1), (0.099999, 2), (0.15, 3), (0.200001, 4), (0.25, 5)]
    found, scorer = [(0.05, 1), (0.100001, 2), (0.199999, 4), (0.25, 5), (0.26, 9)], PairScorer(3)
    scores = [scorer.add(*pair) for pair in zip(lines_of(found, 3), truth_of(sent, 3), strict=True)]
    assert [(score["decoded"], score["lost"]) for score in scores] == [(0, 0), (2, 1), (2, 0)]
    scorer.finish()
    assert (scorer.tally.sent, scorer.tally.lost, scorer.tally.false) == (5, 1, 1)


def test_a_truth_without_times_is_refused(tmp_path):
    truth = {"frame": 0, "scoring": {"frame_s": 0.1}, "phones": [{"id": 1}]}
    with pytest.raises(InputError, match="no `time_s` for id 1"):
        scored(tmp_path, [truth], [truth])
