"""A receiver that is tuned beside the cell, starts late, has the wrong frame, or replays a file."""

import json

import numpy as np
import pytest
from driving.commands import lines_in, phones_in, shofa, summary_of
from driving.signals import cell, decode_blocks, decoded, simulated

from shofa.runner import decode
from shofa.runner.receive import replay
from shofa.runner.receive.live import Job, LiveDecoder
from shofa.runner.scoring.files import score_files
from shofa.transports import Block, Description

SMALL = {"air__slots": 20, "traffic__phones": 10, "channel__snr_db": 25}
FRAME_SAMPLES = 4 * (336 + 20 * 148)


def written(path, lines):
    path.write_text(
        "".join(json.dumps({key: value for key, value in line.items() if key != "bursts"}) + "\n" for line in lines)
    )
    return path


def scored_live(samples, scenario, folder, *truths):
    samples.tofile(folder / "air.cf32")
    paths = [written(folder / f"truth{number}", lines) for number, lines in enumerate(truths)]
    with LiveDecoder(Job(scenario=scenario, truth=paths)) as decoder:
        decoder.decode(str(folder / "air.cf32"))
    summary = decoder.summary()
    return summary.sent, summary.lost, summary.false


@pytest.mark.parametrize(
    "scenario",
    [cell(frames=4, **SMALL), cell("unslotted", frames=2, traffic__phones=20, channel__snr_db=25)],
    ids=["coded", "unslotted"],
)
@pytest.mark.parametrize(("stated_hz", "true_hz"), [(250e3, 250e3), (-90e3, -90e3), (250e3, 0), (-481e6, 0)])
def test_the_cell_is_found_where_the_centre_says_or_else_at_zero(scenario, stated_hz, true_hz):
    samples, truths = simulated(scenario)
    samples = (samples * np.exp(-2j * np.pi * true_hz / 1_024_000 * np.arange(len(samples))) + 3).astype(np.complex64)
    lines = decoded(samples, scenario, center_hz=915e6 + stated_hz)
    assert phones_in(lines) == phones_in(truths)
    cut = decoded(samples, scenario, [5, 9000, 9001, 30_000], center_hz=915e6 + stated_hz)
    assert [line["phones"] for line in cut] == [line["phones"] for line in lines]


def test_a_gap_beside_the_centre_costs_only_its_frame():
    samples, truths = simulated(scenario := cell(frames=6, **SMALL))
    samples, described = (
        (samples * np.exp(-0.5j * np.pi * np.arange(len(samples)))).astype(np.complex64),
        Description(center_hz=915.256e6),
    )
    at = 3 * FRAME_SAMPLES + 3000
    lines = decode_blocks(
        [Block(samples[:at], 0, described), Block(samples[at + 500 :], at + 500, described)], scenario
    )
    assert phones_in(truths[:3] + truths[4:]) <= phones_in(lines) <= phones_in(truths)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"air__slots": 14}, "air.slots = 14, not 20"),
        ({"air__slots": 21}, "air.slots = 21, not 20"),
        ({"air__pilots": 16}, "of another length"),
    ],
)
def test_a_transmitter_with_other_frames_is_named(keys, said, caplog):
    (finding,) = decode(simulated(cell(frames=5, **SMALL | keys))[0], cell(**SMALL)).findings
    assert finding.kind == "wrong_settings" and caplog.text.count(said) == 1


def test_lost_samples_and_a_clocks_error_are_not_taken_for_other_frames(caplog):
    faults = {
        "impairments__drop_samples": 3 * 4 * 148,
        "impairments__drop_every_s": 0.04,
        "impairments__clock_ppm": 150,
    }
    decode(simulated(cell(frames=10, **SMALL | faults))[0], cell(**SMALL))
    assert "apart" not in caplog.text


def test_only_the_time_listened_is_scored_and_frames_missed_in_it_are_lost(tmp_path, caplog):
    samples, truths = simulated(scenario := cell(frames=20, **SMALL))
    late = samples[int(5.4 * FRAME_SAMPLES) : int(18.5 * FRAME_SAMPLES)]
    truth, results = written(tmp_path / "truth", truths), written(tmp_path / "results", decoded(late, scenario))
    # Six frames are outside, and of the two that are cut, only phones with no replica in the rest are lost.
    assert 60 < (summary := score_files(truth, results)).lost < 66 and summary.causes["missed"] == summary.lost
    assert "of the truth's frames lie before or after" in caplog.text and "--overlap" in caplog.text
    assert (summary := summary_of("score", truth, results, "--overlap"))["sent"] == 120 and summary["lost"] == 0
    assert scored_live(late, scenario, tmp_path, truths) == (120, 0, 0)
    for frame in (6, 10):
        samples[frame * FRAME_SAMPLES : (frame + 1) * FRAME_SAMPLES] = 0
    summary = score_files(truth, written(results, decoded(late, scenario)), overlap=True)
    assert (summary.sent, summary.lost, summary.causes["missed"]) == (120, 20, 20)
    samples[17 * FRAME_SAMPLES :] = 0
    assert scored_live(late, scenario, tmp_path, truths) == (120, 30, 0)


def test_transmitters_that_keep_their_own_time_are_each_lined_up(tmp_path, caplog):
    scenarios = [cell("unslotted", frames=8, seed=seed, traffic__phones=10, channel__snr_db=25) for seed in (1, 2, 3)]
    (first, truth), (second, later), (_, unheard) = map(simulated, scenarios)
    # One began 0.25 s before the receiver, and one 0.13 s after it. It listens for 0.6 s.
    air = first[256_000:][:614_400] + np.pad(second, (133_120, 0))[:614_400]
    times_s = [
        [phone["time_s"] + offset_s for line in lines for phone in line["phones"]]
        for lines, offset_s in ((truth, -0.25), (later, 0.13))
    ]
    assert scored_live(air, scenarios[0], tmp_path, truth, later, unheard) == (
        sum(0 <= t <= 0.51 for each in times_s for t in each),
        0,
        0,
    )
    assert caplog.text.count("its clock is unknown") == 1 and "truth2" in caplog.text
    results = written(tmp_path / "results", decoded(first[256_000:][:460_000], scenarios[0]))
    summary = score_files(tmp_path / "truth0", results, overlap=True)
    assert 20 < summary.sent < 35 and (summary.lost, summary.false) == (0, 0)


@pytest.mark.parametrize(
    ("name", "rows"),
    [("cell", "frame,id,payload\n0,7,ab\n1,8,cd\n"), ("unslotted", "time,id,payload\n0,7,ab\n0.19,8,cd\n")],
)
def test_a_transmitter_writes_its_truth_with_or_without_sending(name, rows, tmp_path):
    (messages := tmp_path / "messages.csv").write_text(rows)
    sending = ("transmit", name, "--messages", messages, "--frames", 2, "--truth")
    assert "sent nothing" in shofa(*sending, tmp_path / "before").stderr
    shofa(*sending, tmp_path / "truth", "--to", tmp_path / "a.sigmf-meta")
    assert (
        phones_in(lines_in(tmp_path / "before"))
        == phones_in(lines_in(tmp_path / "truth"))
        == {(0, 7, "000000ab"), (1, 8, "000000cd")}
    )
    summary = summary_of("decode", "--from", tmp_path / "a.sigmf-meta", "--truth", tmp_path / "before", "--realtime")
    assert (summary["sent"], summary["lost"], summary["false"], summary["ebn0_db"]) == (2, 0, 0, None)


def test_a_noiseless_simulation_is_silent_between_bursts(tmp_path):
    keys = ("--frames=1", "--set=traffic.phones=1", "--set=radio.link=symbols", "--truth", tmp_path / "truth")
    shofa("simulate", *keys, "--noiseless", "--to", tmp_path / "a.cf32")
    assert np.count_nonzero(np.abs(np.fromfile(tmp_path / "a.cf32", np.complex64)) > 1e-9) == 3 * 144
    assert "ebn0_db" not in lines_in(tmp_path / "truth")[0]


def test_a_replay_keeps_to_the_clock_and_the_marks(monkeypatch):
    now_s, blocks = [100.0], [Block(np.arange(250.0), 0, frame=3, opens_frame=True, closes_frame=True)]
    monkeypatch.setattr(
        replay,
        "time",
        type("Clock", (), {"monotonic": lambda: now_s[0], "sleep": lambda s: now_s.insert(0, now_s[0] + s)}),
    )
    paced = replay.PacedSource(
        type("File", (), {"read": lambda: blocks.pop() if blocks else None}), lambda description: 5000
    )
    read = [
        (round(now_s[0] - 100, 6), block.start, block.opens_frame, block.closes_frame)
        for block in iter(paced.read, None)
    ]
    assert read == [(0, 0, True, False), (0.02, 100, False, False), (0.04, 200, False, True)] and now_s[
        0
    ] == pytest.approx(100.05)
