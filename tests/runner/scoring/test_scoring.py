import json

import numpy as np
import pytest
from driving.commands import summary_of
from driving.live_scoring import PairScorer

from shofa import InputError
from shofa.runner.scoring.files import score_files


def line(frame, *phones, **more):
    return {"version": 1, "run": "a", "frame": frame, "phones": [{"id": i, "payload": p} for i, p in phones], **more}


def write(path, *lines, tail=""):
    path.write_text("".join(json.dumps(each) + "\n" for each in lines) + tail)
    return path


def test_frame_id_and_payload_must_all_match(tmp_path, caplog):
    truth = write(tmp_path / "t", line(0, (1, "aa"), (2, "bb")), line(1, (3, "cc")), line(2, (4, "dd")))
    results = write(tmp_path / "r", line(0, (1, "AA"), (2, "b0"), (3, "cc")), line(2, (4, "dd")), line(7, (5, "ee")))
    summary = score_files(truth, results)
    assert (summary.sent, summary.decoded, summary.lost, summary.false, summary.frames_missed) == (4, 2, 2, 2, 1)
    assert "the truth ends before the results do" in caplog.text


def test_a_line_cut_by_a_kill_is_left_out_but_a_broken_one_is_named(tmp_path, caplog):
    truth = write(tmp_path / "t", line(0, (1, "aa")), line(1))
    assert score_files(truth, write(tmp_path / "r", line(0, (1, "aa")), tail='{"frame": 1, "pho')).decoded == 1
    assert "middle of line 2" in caplog.text
    with pytest.raises(InputError, match="line 2"):
        score_files(truth, write(tmp_path / "r", line(0), tail="oops\n"))
    with pytest.raises(InputError, match="version 2"):
        score_files(truth, write(tmp_path / "r", line(0, version=2)))


def test_values_are_scored_by_the_stated_rule():
    truth = {
        "scoring": {"relative": 0.1, "align_phase": True},
        "phones": [{"id": 1, "value": [9, 0]}, {"id": 2, "value": 1}, {"id": 3, "value": 1, "optional": True}],
    }
    result = {"phones": [{"id": 1, "value": [0, 9.5]}, {"id": 2, "value": [0, 1.5]}]}
    assert PairScorer().add(result, truth) == {"sent": 2, "decoded": 1, "lost": 1, "false": 1}


def test_the_interval_covers_a_loss_that_comes_in_whole_frames():
    rng, covered = np.random.default_rng(1), 0
    truth = {"phones": [{"id": phone, "payload": ""} for phone in range(20)]}
    for _ in range(200):
        scorer = PairScorer()
        for fails in rng.random(100) < 0.1:
            scorer.add({"phones": truth["phones"][15:] if fails else truth["phones"]}, truth)
        low, high = scorer.tally.loss_interval()
        covered += low <= 0.075 <= high
    assert covered >= 180


def test_results_may_come_through_a_pipe(tmp_path):
    truth = write(tmp_path / "t", line(0, (1, "aa")), line(1, (2, "bb")))
    assert summary_of("score", truth, "-", input=truth.read_text())["decoded"] == 2
