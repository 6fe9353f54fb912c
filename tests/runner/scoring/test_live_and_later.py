"""Whatever befalls a stream, every way of scoring it gives the counts that follow from what was really found."""

import json
import logging
import math

import numpy as np
import pytest
from driving.commands import lines_in, shofa, summary_of
from driving.live_scoring import as_columns
from driving.signals import cell, decoded, simulated

from shofa.runner import run
from shofa.runner.scoring.files import score_files
from shofa.runner.scoring.scorer import Scorer
from shofa.runner.scoring.truths import SimulatorTruth, TruthFile

FRAMES = 160


class Trial:
    """A transmitter, and a receiver that misses packets, invents some, drops frames, loses samples and drifts."""

    def __init__(self, seed, in_step):
        rng = np.random.default_rng(seed)
        times_s = np.sort(rng.uniform(0, FRAMES / 10, rng.choice([40, 400, 1500])))
        sent = [(time_s, int(rng.integers(2**32)), rng.bytes(4).hex()) for time_s in times_s.tolist()]
        # Some phones repeat one message, and some send several under one id.
        sent += [
            (time_s, 7, "aa") for time_s in np.arange(rng.uniform(0, 1), FRAMES / 10, rng.uniform(0.3, 2)).tolist()
        ]
        sent += [
            (time_s, 8, f"{number:04x}") for number, time_s in enumerate(np.arange(0.02, FRAMES / 10, 0.31).tolist())
        ]
        self.sent = sorted(sent)
        ahead_s, drift = 0 if in_step else rng.choice([0, 0.0371, 25.02]), rng.uniform(-1e-3, 1e-3)
        gap_at_s, gap_s = rng.uniform(3, 9), rng.choice([0, 0.02, 0.35, 2.5])
        self.frames = math.ceil(10 * (ahead_s + (FRAMES / 10 - gap_s) * (1 + drift))) + 1
        absent = {
            frame: str(rng.choice(["missed", "dropped"]))
            for first in rng.integers(0, self.frames - 30, 4).tolist()
            for frame in range(first, first + rng.integers(1, 25))
        }
        self.found, phones = [], [[] for _ in range(self.frames)]
        for time_s, id, payload in self.sent:
            heard_s = ahead_s + (time_s - gap_s * (time_s > gap_at_s)) * (1 + drift)
            frame = int(heard_s * 10)
            # A packet of an absent frame may yet be heard by a later burst, and is then in the next line.
            if not (gap_at_s < time_s < gap_at_s + gap_s or rng.random() < (0.7 if frame in absent else 0.1)):
                self.found.append(time_s)
                frame = next(later for later in range(frame, self.frames) if later not in absent)
                phones[frame].append({"id": id, "payload": payload, "time_s": heard_s})
        present = [frame for frame in range(int(10 * ahead_s) + 1, self.frames - 80) if frame not in absent]
        for frame in (false := rng.choice(present, 3).tolist()):
            phones[frame].append({"id": 8, "payload": f"ff{frame:02x}", "time_s": frame / 10 + 0.05})
        self.false = len(false)
        self.results = [
            {"frame": frame, "phones": phones[frame]} | ({absent[frame]: True} if frame in absent else {})
            for frame in range(self.frames)
        ]
        self.truths = [{"frame": frame, "scoring": {"frame_s": 0.1}, "phones": []} for frame in range(FRAMES)]
        for time_s, id, payload in self.sent:
            self.truths[int(time_s * 10)]["phones"].append({"id": id, "payload": payload, "time_s": time_s})

    def expected(self, frames=FRAMES):
        sent, found = (
            sum(time_s < frames / 10 for time_s in times_s) for times_s in ([each[0] for each in self.sent], self.found)
        )
        return sent, sent - found, self.false


def written(path, lines):
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return path


def counts(summary):
    return summary.sent, summary.lost, summary.false


@pytest.mark.parametrize("seed", range(40))
def test_a_run_and_a_later_score_agree_with_what_was_found(seed, tmp_path):
    trial, truth = Trial(seed, in_step=True), SimulatorTruth(FRAMES)
    scorer, scores = Scorer([truth], in_step=True), []
    for line in trial.truths:
        truth.add(as_columns(line))
    scores = [scorer.add(as_columns(line)) for line in trial.results]
    scorer.finish()
    later = score_files(written(tmp_path / "truth", trial.truths), written(tmp_path / "results", trial.results))
    assert counts(scorer.tally.summary()) == counts(later) == trial.expected()
    assert sum(score["decoded"] for score in scores) > 0.9 * later.decoded


@pytest.mark.parametrize("seed", range(40))
def test_a_truth_may_be_short_or_still_be_written_and_have_another_clock(seed, tmp_path, caplog):
    trial, frames = Trial(seed, in_step=False), [FRAMES, 120][seed % 2]
    text = written(tmp_path / "whole", trial.truths[:frames]).read_bytes()
    with open(tmp_path / "truth", "wb", buffering=0) as writing, open(tmp_path / "truth", "rb") as reading:
        scorer, done = Scorer([TruthFile(reading, "truth")]), 0
        for line in trial.results:
            # The file runs a few seconds ahead of the samples, and ends in the middle of a line.
            done += writing.write(text[done : len(text) * (line["frame"] + 45) // frames])
            scorer.add(as_columns(line))
        scorer.finish()
    later = score_files(tmp_path / "whole", written(tmp_path / "results", trial.results))
    assert counts(scorer.tally.summary()) == counts(later) == trial.expected(frames)
    assert ("the truth ends before the results do" in caplog.text) == (frames < FRAMES)


def test_a_packet_with_the_right_id_and_another_payload_is_both_lost_and_false(tmp_path):
    def line(payload):
        phones = [{"id": id, "payload": text, "time_s": 0.01 * id} for id, text in ((1, "aa"), (2, payload), (3, "cc"))]
        return [{"frame": 0, "scoring": {"frame_s": 0.1}, "phones": phones}]

    assert counts(score_files(written(tmp_path / "t", line("00ab")), written(tmp_path / "r", line("ab")))) == (3, 1, 1)


@pytest.mark.parametrize("ahead_s", [0, 0.5, 31.37])
def test_a_beacon_that_only_ever_repeats_itself_is_lined_up(ahead_s, tmp_path):
    times_s = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 30)).tolist()

    def lines(times_s, frames):
        phones = [[{"id": 1, "payload": "aa", "time_s": t} for t in times_s if int(t * 10) == n] for n in range(frames)]
        return [{"frame": n, "scoring": {"frame_s": 0.1}, "phones": phones[n]} for n in range(frames)]

    heard = [time_s + ahead_s for time_s in times_s[2:9] + times_s[10:]]
    assert counts(
        score_files(written(tmp_path / "t", lines(times_s, 400)), written(tmp_path / "r", lines(heard, 800)))
    ) == (30, 3, 0)


@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_decode_leaves_out_what_comes_after_a_short_truth_and_gives_the_energy(name, tmp_path):
    light = (name, "--set=traffic.phones=20", "--set=channel.snr_db=30")
    shofa("simulate", *light, "--frames=6", "--to=a.sigmf-meta", cwd=tmp_path)
    shofa("simulate", *light, "--frames=3", "--truth=truth", cwd=tmp_path)
    done = shofa("decode", "--from=a.sigmf-meta", "--truth=truth", "--json", "--out=results", cwd=tmp_path)
    live, later = json.loads(done.stdout), summary_of("score", "truth", "results", cwd=tmp_path)
    assert "the truth ends before the results do, so the 60 packets" in done.stderr
    for summary in (live, later):
        assert (summary["sent"], summary["decoded"], summary["false"]) == (60, 60, 0)
        assert summary["ebn0_db"] == pytest.approx(lines_in(tmp_path / "truth")[0]["ebn0_db"], abs=1e-3)


@pytest.mark.parametrize(("count", "every_s"), [(100_000, 0.3), (9000, 0.05), (300, 0.02), (40_000, 0.011)])
@pytest.mark.parametrize("attempts", [1, 3])
def test_with_samples_dropped_a_run_finds_what_its_bare_samples_give(count, every_s, attempts, caplog):
    caplog.set_level(logging.ERROR)
    drops = {"impairments__drop_samples": count, "impairments__drop_every_s": every_s}
    scenario, lines = cell(frames=24, air__slots=40, traffic__phones=30, traffic__max_attempts=attempts, **drops), []
    summary = run(scenario, on_frame=lambda line, truth: lines.append(line))
    assert [line["frame"] for line in lines] == list(range(24)) and summary.decoded > 0
    if attempts == 1:
        bare = decoded(simulated(scenario)[0], scenario)
        assert [line["phones"] for line in bare if line["phones"]] == [
            line["phones"] for line in lines if line["phones"]
        ]
