"""Figures that must not flatter: rates of nothing, pending packets, Eb/N0, ignored keys, and bugs."""

import math
import subprocess
import sys

import numpy as np
import pytest
from driving.commands import shofa, summary_of
from driving.live_scoring import PairScorer
from driving.signals import cell, simulated
from driving.sweeping import rows_in

from shofa.runner import run
from shofa.runner.transmit.world import World
from shofa.scenarios import load
from shofa.scenarios.ignored import warn_of_ignored
from shofa.scenarios.loading import bundled
from shofa.schemes.signatures import forgiving_decoder

HOPELESS = ("radio.link=symbols", "channel.snr_db=-30", "traffic.phones=100", "traffic.max_attempts=8")


def test_packets_that_are_all_pending_give_no_rate_and_a_warning():
    arguments = ("run", "--frames", 10, *(f"--set={each}" for each in HOPELESS))
    done = shofa(*arguments)
    assert "loss rate" not in done.stdout and "pending 1,000" in " ".join(done.stdout.split())
    assert "1,000 packets were still pending" in done.stderr and "would be 1." in done.stderr
    summary = summary_of(*arguments)
    assert summary["pending"] == 1000
    assert [summary[key] for key in ("loss_rate", "loss_interval", "attempts", "delay_ms", "ebn0_db")] == [None] * 5


def test_a_few_pending_packets_are_no_cause_for_warning(caplog):
    summary = run(cell("irsa", frames=200, traffic__phones=90, traffic__max_attempts=4, traffic__backoff_frames=0))
    assert summary.pending < 50 and not caplog.text


def test_a_sweep_that_sends_nothing_has_no_rate(tmp_path):
    out = tmp_path / "out.csv"
    arguments = ("sweep", "irsa", "--vary", "traffic.phones=0,5", "--frames", 2, "--out", out)
    assert [point["loss_rate"] for point in summary_of(*arguments)["points"]] == [None, 0]
    assert [row["loss_rate"] for row in rows_in(out)] == ["", "0.0"]
    assert shofa(*arguments).stdout.splitlines()[1].split()[5] == "-"
    shofa("plot", out, "--out", tmp_path / "out.png")


def test_a_channel_script_makes_the_energy_unknown():
    summary = run(cell(frames=1, traffic__phones=5), channel=lambda bursts, rng: np.full(len(bursts.ids), 10.0))
    assert summary.decoded == 5 and summary.ebn0_db is None


def truths_with_a_change(scenario, frame, snr_db):
    class Dial:
        calls = 0

        def controls(self):
            self.calls += 1
            return [{"channel.snr_db": snr_db}] if self.calls == frame + 1 else []

    truths = []
    World(scenario, truth=truths.append, returns=Dial()).run(lambda block: None)
    return truths


def test_the_energy_follows_a_live_change_of_snr():
    scenario, scorer = cell(frames=4, traffic__phones=5), PairScorer()
    for truth in truths_with_a_change(scenario, 1, 20):
        scorer.add(truth, truth)
    assert scorer.tally.summary().ebn0_db == pytest.approx(run(scenario).ebn0_db + 10 * math.log10(31 / 4), abs=2e-3)


def test_the_scoring_tolerance_follows_a_live_change_of_snr():
    truths = truths_with_a_change(cell("noisy", frames=2, traffic__phones=5), 1, 50)
    assert [truth["scoring"]["absolute"] for truth in truths] == pytest.approx([10**-1.5, 10**-2.5])


@pytest.mark.parametrize("name", bundled())
def test_a_key_is_warned_of_exactly_when_it_changes_nothing(name, caplog):
    scenario = load(name, {"frames": 1, "traffic.phones": 3})
    warn_of_ignored([scenario])
    assert not caplog.text
    for key, value in {
        "channel.snr_db": -50,
        "channel.flip_probability": 0.3,
        "impairments.phone_offset_hz": 50,
    }.items():
        if name == "paper" and key != "channel.snr_db":
            continue  # it refuses them
        caplog.clear()
        warn_of_ignored([changed := load(scenario, {key: value})])
        assert (f"{key} does nothing" in caplog.text) == np.array_equal(simulated(scenario)[0], simulated(changed)[0])


def test_a_key_that_needs_another_is_warned_of_by_the_command():
    said = shofa("run", "irsa", "--frames=1", "--set=traffic.alarm_s=3", "--set=channel.snr_db=-50").stderr
    assert said.count('traffic.alarm_s does nothing without traffic.model = "alarm"') == 1
    assert said.count('channel.snr_db does nothing in the scheme "collision"') == 1


@pytest.mark.parametrize("algorithm", ["non-adaptive", "adaptive"])
def test_a_detector_may_err_more_than_its_decoder_assumes(algorithm):
    assumed = cell("discovery", frames=12, air__capacity=10, traffic__phones=10, air__algorithm=algorithm)
    worse = load(assumed, {"channel.flip_probability": 0.3})
    assert (expected := run(assumed)).loss_rate < 0.05 and run(worse).decoded < expected.decoded / 2
    assert World(worse).description.settings == World(assumed).description.settings


def test_a_bug_keeps_its_traceback_and_exits_with_1():
    script = "import shofa.scenarios.loading as s; s.bundled = lambda: int('x'); import shofa.cli.app as a; a.main()"
    done = subprocess.run([sys.executable, "-P", "-c", script, "scenarios"], capture_output=True, text=True)
    assert done.returncode == 1 and "Traceback" in done.stderr


def test_a_bug_in_a_decoder_is_not_an_empty_frame():
    decoder = forgiving_decoder(lambda frame, samples: samples.reshape(7, 7))
    decoder.start(0)
    decoder.push(np.zeros(3))
    with pytest.raises(ValueError, match="reshape"):
        decoder.finish()


def test_frames_that_send_nothing_do_not_narrow_the_interval():
    scorer, phones = PairScorer(), [{"id": phone} for phone in range(100)]
    for frame in range(100):
        scorer.add(*[{"phones": phones if frame < 3 else []}] * 2)
    assert scorer.tally.summary().loss_interval == (0, pytest.approx(1 - 0.05 ** (1 / 3)))
