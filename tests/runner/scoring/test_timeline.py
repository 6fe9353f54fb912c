"""Scoring where the transmitter and the receiver keep their own clocks."""

import json

import pytest
from driving.live_scoring import PairScorer, as_columns

from shofa import InputError
from shofa.runner.scoring.files import score_files
from shofa.runner.scoring.scorer import Scorer
from shofa.runner.scoring.truths import SimulatorTruth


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


def live(truths, results):
    scorer = PairScorer(len(truths))
    for truth in truths:
        scorer.truth.add(as_columns(truth))
    lost = []
    for result in results:
        scorer.add(result)
        lost += scorer.lost_phones
    scorer.finish()
    return scorer.tally.summary(), {phone["id"]: phone["cause"] for phone in lost}


def test_bursts_bury_each_other_only_on_one_channel_and_not_within_a_packet():
    [truth, *rest] = truth_of([(0.01, 1), (0.0101, 2), (0.05, 3), (0.0501, 4), (0.08, 5)], 2)
    places = [(0, 0.01, 0), (1, 0.0101, 384e3), (2, 0.05, 0), (3, 0.0501, 0), (4, 0.08, 0), (4, 0.0801, 0)]
    bursts = dict(zip(("sender", "time_s", "frequency_hz"), map(list, zip(*places, strict=True)), strict=True))
    causes = live([truth | {"bursts": bursts, "burst_s": 0.001}, *rest], lines_of([], 2))[1]
    assert causes == {1: "other", 2: "other", 3: "buried", 4: "buried", 5: "other"}


def test_a_packet_of_a_dropped_frame_was_missed_unless_the_next_line_has_it():
    sent, results = [(0.05, 1), (0.12, 2), (0.18, 3), (0.25, 4)], lines_of([(0.05, 1)], 4)
    results[1]["dropped"], results[2]["phones"] = True, [{"id": 3, "payload": "", "time_s": 0.18}]
    summary, causes = live(truth_of(sent, 4), results)
    assert (summary.decoded, summary.false, causes) == (2, 0, {2: "missed", 4: "other"})


def test_a_delay_counts_from_the_packets_waking():
    [truth], [result] = truth_of([(0.07, 1)], 1), lines_of([(0.07, 1)], 1)
    truth["phones"][0]["waited_ms"], result["phones"][0]["decoded_ms"] = 5, 90
    assert live([truth], [result])[0].delay_ms == pytest.approx(25)


def test_a_second_report_does_not_stand_in_for_a_later_packet_that_was_lost():
    truths, results = truth_of([(0.59, 7), (1.5, 7)], 20), lines_of([(0.59, 7), (0.61, 7)], 20)
    summary = live(truths, results)[0]
    assert (summary.sent, summary.lost, summary.false) == (2, 1, 1)


@pytest.mark.parametrize(("payload", "expected"), [("ab", (3, 1, 1)), ("00c0ffee", (3, 0, 0))])
def test_without_ids_a_short_payload_must_also_be_on_time(payload, expected, tmp_path):
    def lines(time_s, id):
        times_s = {"01020304": 0.01, "05060708": 0.09, payload: time_s}
        phones = [{"id": id, "payload": text, "time_s": at_s} for text, at_s in times_s.items()]
        rule = {"frame_s": 0.1, "carries_id": False}
        return [
            {"frame": n, "scoring": rule, "phones": [p for p in phones if int(10 * p["time_s"]) == n]} for n in range(9)
        ]

    assert scored(tmp_path, lines(0.55, id=9), lines(0.05, id=0)) == expected


def test_two_transmitters_share_their_slots():
    truths = [SimulatorTruth(20), SimulatorTruth(20)]
    sent = [[(0.05 + 0.1 * frame, 100 * number + frame) for frame in range(20)] for number in range(2)]
    for truth, packets in zip(truths, sent, strict=True):
        for line in truth_of(packets, 20):
            truth.add(as_columns(line | {"slots": 4}))
    scorer = Scorer(truths)
    for result in lines_of(sent[0] + sent[1], 20):
        scorer.add(as_columns(result))
    scorer.finish()
    assert (scorer.tally.decoded, scorer.tally.slots) == (40, 80)


@pytest.mark.parametrize("rule", [{}, {"frame_s": 0.1}], ids=["slotted", "timed"])
def test_a_truth_that_is_written_long_after_its_results_loses_nothing(rule):
    lines, truth = lines_of([(0.05 + 0.1 * n, n) for n in range(300)], 300, scoring=rule, run="a"), SimulatorTruth(0)
    scorer = Scorer([truth])
    for frame, line in enumerate(lines):
        for written in {0: lines[:10], 200: lines[10:]}.get(frame, ()):
            truth.add(as_columns(written))
        scorer.add(as_columns(line))
    scorer.finish()
    assert (scorer.tally.lost, scorer.tally.false) == (0, 0) and 110 <= scorer.tally.decoded < 300
