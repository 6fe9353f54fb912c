"""A deployment's idle air is skipped, and its results are as if it were not."""

import numpy as np
import pytest
from driving.commands import lines_in, summary_of
from inputs.deployments import placed, sensors

from shofa.runner import frames, run
from shofa.runner.inline import Loop
from shofa.runner.transmit.world import World


def without_skipping(scenario):
    rows, loop = [], Loop(scenario, on_packets=lambda more: rows.extend(more), may_skip=False)
    return loop.run(None, None).scorer.tally.summary(), rows


@pytest.mark.parametrize(
    ("scheme", "keys"),
    [
        ("unslotted", {"duration_s": 8, "channel__cell_radius_m": 2000}),
        ("coded", {"duration_s": 6, "channel__cell_radius_m": 2000}),
        ("windowed", {"duration_s": 12, "channel__cell_radius_m": 1500}),
        (
            "lr-fhss",
            {"duration_s": 40, "channel__cell_radius_m": 9000, "traffic__devices": 12, "traffic__duty_cycle": 1},
        ),
    ],
)
def test_the_same_packets_are_lost_with_and_without_skipping(scheme, keys, caplog):
    """Both runs have the same gains but not the same noise, so a packet on the threshold may differ."""
    scenario = sensors(scheme, **{"traffic__devices": 30, "traffic__period_s": keys["duration_s"]} | keys)
    summary = run(scenario, packets=True)
    assert not caplog.text and summary.skipped_s > 0.2 * scenario.duration_s
    whole, rows = without_skipping(scenario)
    assert summary.frames + summary.frames_skipped == whole.frames == scenario.frames and not whole.skipped_s
    assert not (summary.gaps or summary.frames_missed or summary.false) and 0 < summary.lost < 0.8 * summary.sent
    pairs = list(zip(summary.packets, rows, strict=True))
    assert all(ours[name] == theirs[name] for ours, theirs in pairs for name in ("id", "woke_s", "snr_db"))
    assert sum(ours["delivered"] != theirs["delivered"] for ours, theirs in pairs) <= 0.15 * len(pairs) + 1
    assert summary.phones_per_slot / summary.decoded == pytest.approx(whole.phones_per_slot / whole.decoded, rel=0.01)


@pytest.mark.parametrize("scheme", ["unslotted", "coded"])
def test_lines_and_scripts_keep_the_airs_own_clock(scheme):
    scenario = sensors(scheme, traffic__devices=2, traffic__period_s=40_000, duration_s=80_000)
    frame_s, pairs, faded_s = World(scenario).scheme.frame_s, [], []

    def channel(bursts, rng):
        assert np.all(abs(bursts.times_s - bursts.frame * frame_s) < 2 * frame_s)
        faded_s.extend(bursts.times_s[:1])
        return np.full(len(bursts.ids), 30)

    summary = run(scenario, channel=channel, on_frame=lambda *pair: pairs.append(pair), packets=True)
    woke_s = [row["woke_s"] for row in summary.packets]
    assert summary.decoded == 4 and len(pairs) == summary.frames < 25
    assert summary.skipped_s + len(pairs) * frame_s == pytest.approx(80_000, abs=frame_s)
    assert [pairs[0][0]["frame"], pairs[-1][0]["frame"]] == [0, scenario.frames - 1]
    assert all(result["frame"] == truth["frame"] for result, truth in pairs)
    assert all(result["sample"] == pytest.approx(result["frame"] * frame_s * 1_024_000, abs=4) for result, _ in pairs)
    for side in zip(*pairs, strict=True):
        times_s = [phone.get("time_s", line["frame"] * frame_s) for line in side for phone in line["phones"]]
        assert times_s == pytest.approx(woke_s, abs=1e-4 if scheme == "unslotted" else frame_s)
    assert faded_s == pytest.approx(woke_s, abs=2 * frame_s)


def test_every_packet_has_a_random_margin_of_noise():
    lines = []
    World(sensors(traffic__devices=40, duration_s=600), truth=lines.append, may_skip=True).run(lambda block: None)
    cuts_s = np.array([line["frame"] / 10 for line in lines if "frames_skipped" in line])
    starts_s = np.array([time_s for line in lines for time_s in line["phones"].values("time_s")])
    after = np.searchsorted(cuts_s, starts_s)
    before_s, after_s = starts_s - cuts_s[after - 1], cuts_s[after] - starts_s - 0.09
    assert len(starts_s) == 40 and min(*before_s, *after_s) >= 0.01 and min(before_s.std(), after_s.std()) > 0.02
    assert len(lines) < 3 * 40


def test_a_script_that_counts_frames_meets_every_one():
    seen = []

    def every_hundredth(cell):
        while True:
            seen.append(cell.frame)
            if cell.frame % 100 == 50:
                cell.wake(id=0)
            yield cell.next_frame()

    summary = run(sensors(traffic__devices=1, frames=300, channel__cell_radius_m=100), traffic=every_hundredth)
    assert seen[:300] == [*range(300)] and summary.decoded == 3 and summary.frames < 15


def test_equal_messages_stay_apart_across_a_cut():
    scenario = sensors(traffic__devices=1, traffic__period_s=100, duration_s=1000, air__payload_bits=0)
    assert run(scenario, traffic=placed((100, 0))).decoded == 10


def test_a_recording_and_frames_get_every_sample_and_the_command_equals_the_call(tmp_path):
    keys = {"traffic.devices": 2, "traffic.period_s": 2, "duration_s": 2, "channel.cell_radius_m": 500}
    command = ["run", "sensors", *(f"--set={key}={value}" for key, value in keys.items())]
    recorded = summary_of(*command, "--record", tmp_path / "air.sigmf-meta")
    assert (recorded["frames"], recorded["skipped_s"], recorded["decoded"]) == (20, 0, 2)
    assert (tmp_path / "air.sigmf-data").stat().st_size >= 8 * 2 * 1_024_000
    assert [frame.number for frame in frames(sensors(**keys))] == [*range(20)]
    skipped, numbers = summary_of(*command, "--out", tmp_path / "lines.jsonl"), []
    ours = run(sensors(**keys), on_frame=lambda result, truth: numbers.append(result["frame"]))
    assert [line["frame"] for line in lines_in(tmp_path / "lines.jsonl")] == numbers and len(numbers) < 10
    assert all(skipped[name] == getattr(ours, name) for name in ("skipped_s", "age_of_information_s", "worst_devices"))
