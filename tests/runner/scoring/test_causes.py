"""Why phones were lost, on frames built to have each cause; and the delay's percentiles."""

import itertools

import numpy as np
import pytest
from driving.commands import shofa, summary_of
from driving.live_scoring import PairScorer
from driving.signals import cell

from shofa.runner import run
from shofa.runner.transmit.world import World
from shofa.scenarios import load
from shofa.schemes import CodedBursts

ONE_SLOT = cell(frames=1, air__slots=1, air__replicas=1, radio__link="symbols", channel__snr_db=20)


def causes_in(summary):
    assert sum(summary.causes.values()) == summary.lost
    return {cause: count for cause, count in summary.causes.items() if count}


def one_slot_with(pilots, gains):
    """A phone for each of these pilots."""
    blocks, ids = CodedBursts(ONE_SLOT.air), itertools.count()

    def traffic(cell):
        for pilot in pilots:
            cell.wake(
                id=next(n for n in ids if np.allclose(blocks.send(0, n, 0)[0][:15], blocks.pilots[pilot])), payload=0
            )
        yield cell.next_frame()

    lines = []
    summary = run(ONE_SLOT, traffic=traffic, channel=lambda *_: gains, on_frame=lambda line, truth: lines.append(line))
    return causes_in(summary), lines[0]["lost_phones"]


def test_a_weak_phone_under_a_decoded_one_is_too_weak():
    causes, [lost] = one_slot_with([0, 1], [1, 0.03])
    assert causes == {"weak": 1} and lost.keys() == {"id", "payload", "cause"} and lost["cause"] == "weak"


def test_phones_whose_pilots_cancel_have_shared_them():
    assert one_slot_with([3, 3], [1, -1])[0] == {"pilot_shared": 2}


def test_many_equal_phones_bury_each_other():
    assert one_slot_with(range(8), np.exp(1j * np.arange(8)))[0] == {"buried": 8}


def test_phones_of_a_frame_with_no_beacon_were_missed():
    assert causes_in(run(cell(frames=2, air__slots=10, traffic__phones=3, channel__snr_db=-30))) == {"missed": 6}


def test_a_strong_lone_phone_that_a_receiver_overlooks_has_no_excuse():
    assert causes_in(
        run(load(ONE_SLOT, {"traffic.phones": 1, "channel.fading": "none"}), receiver=lambda frame: [])
    ) == {"other": 1}


def test_the_other_schemes_causes():
    assert list(causes_in(run(cell("irsa", frames=2, traffic__phones=200)))) == ["buried"]
    at_rest = causes_in(
        run(cell("unslotted", frames=3, traffic__phones=100, channel__fading="frame", decoder__method="peel"))
    )
    assert at_rest["weak"] >= 0.9 * sum(at_rest.values())
    overloaded = causes_in(run(cell("unslotted", frames=2, traffic__phones=900)))
    assert overloaded["buried"] >= 0.98 * sum(overloaded.values())


@pytest.mark.parametrize(
    ("name", "frames", "keys"),
    [
        ("cell", 4, {"air__replicas": 1, "air__slots": 3000, "radio__link": "symbols"}),
        (
            "cell",
            2,
            {
                "air__replicas": 1,
                "air__slots": 3000,
                "radio__link": "symbols",
                "air__code": "polar",
                "air__data_symbols": 256,
                "air__pilots": 32,
            },
        ),
        ("unslotted", 100, {"air__replicas": 1, "traffic__phones": 2}),
    ],
)
def test_at_the_snr_that_counts_as_enough_a_lone_burst_is_seldom_lost_but_2_db_lower_often(name, frames, keys):
    scenario, truths = cell(name, frames=1, channel__fading="none", **{"traffic__phones": 60} | keys), []
    World(scenario, truth=truths.append).run(lambda block: None)
    enough, less = (
        run(load(scenario, {"frames": frames, "channel.snr_db": truths[0]["needed_snr_db"] - below_db})).loss_rate
        for below_db in (0, 2)
    )
    assert enough < 0.1 and less > 0.25


def test_commands_give_the_causes_that_python_does(tmp_path):
    keys = ("--frames=3", "--set=air.slots=20", "--set=traffic.phones=52", "--set=channel.fading=frame")
    expected = run(cell(frames=3, air__slots=20, traffic__phones=52, channel__fading="frame"))
    assert summary_of("run", *keys)["causes"] == expected.causes and expected.causes["weak"] > 0
    shofa("simulate", *keys, "--to", tmp_path / "a.sigmf-meta", "--truth", tmp_path / "truth", "--bursts")
    shofa("decode", "--from", tmp_path / "a.sigmf-meta", "--out", tmp_path / "results")
    assert f"{expected.causes['weak']} too weak" in shofa("score", tmp_path / "truth", tmp_path / "results").stdout
    (tmp_path / "truth").write_text((tmp_path / "truth").read_text().replace('"sender":[0', '"sender":[-7'))
    assert "`bursts` in frame" in shofa("score", tmp_path / "truth", tmp_path / "results", status=2).stderr


def test_the_delays_percentiles_are_numpys():
    delays_ms, scorer = np.random.default_rng(1).exponential(30, 5000), PairScorer()
    scorer.add({"phones": [{"id": 1, "decoded_ms": delay_ms} for delay_ms in delays_ms.tolist()]}, None)
    expected = dict(zip(("50", "90", "99"), np.percentile(delays_ms, [50, 90, 99], method="inverted_cdf"), strict=True))
    assert scorer.tally.summary().delay_percentiles_ms == pytest.approx(expected, abs=0.06)
