"""`decoder.method = "capture"`: the same samples, with nothing cancelled."""

import numpy as np
import pytest
from driving.commands import shofa, summary_of
from driving.signals import cell

from shofa import InputError
from shofa.runner import run


def both(name, channel=None, traffic=None, **keys):
    return [
        run(cell(name, decoder__method=method, **keys), channel=channel, traffic=traffic)
        for method in ("capture", "peel")
    ]


@pytest.mark.parametrize("replicas", [1, 3])
def test_on_the_collision_channel_it_is_aloha_with_diversity(replicas):
    captured, peeled = both("irsa", frames=200, air__slots=200, air__replicas=replicas, traffic__phones=80)
    hit = 1 - (1 - replicas / 200) ** 79
    assert captured.loss_rate == pytest.approx(hit**replicas, abs=0.015) and captured.false == 0
    assert peeled.loss_rate < 0.01 if replicas > 1 else peeled.lost == captured.lost


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("cell", {"air__slots": 1, "air__replicas": 1}),
        ("benchmark-rayleigh", {"air__slots": 1, "air__index_bits": 10, "channel__ebn0_db": 50}),
        ("unslotted", {"air__replicas": 1}),
    ],
)
def test_a_phone_under_a_much_stronger_one_needs_cancelling(name, keys):
    def two_at_once(cell):
        while True:
            cell.wake(), cell.wake()
            yield cell.next_frame()

    def far_apart(bursts, rng):
        return np.array([30, 1])

    captured, peeled = both(name, far_apart, two_at_once, frames=6, **keys)
    assert (captured.sent, captured.decoded, captured.false, peeled.decoded) == (12, 6, 0, 12)


@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_it_loses_little_on_an_idle_band_and_much_on_a_full_one(name):
    lines = []
    scenario = cell(name, frames=4, traffic__phones=10, channel__fading="none", decoder__method="capture")
    assert run(scenario, on_frame=lambda line, truth: lines.append(line)).lost == 0
    assert np.median([phone["snr_db"] for line in lines for phone in line["phones"]]) == pytest.approx(10, abs=1)
    captured, peeled = both(name, frames=4)
    assert peeled.loss_rate < 0.005 < 0.2 < captured.loss_rate < 0.9 and captured.false == 0


def test_the_table_stays_with_the_decoder(tmp_path):
    keys = ("irsa", "--frames=3", "--set=decoder.method=capture")
    captured = summary_of("run", *keys, "--record=a.sigmf-meta", cwd=tmp_path)["decoded"]
    assert "capture" not in (tmp_path / "a.sigmf-meta").read_text().replace("captures", "")
    replay = ("decode", "--from=a.sigmf-meta")
    assert (
        summary_of(*replay, keys[2], cwd=tmp_path)["decoded"] == captured < summary_of(*replay, cwd=tmp_path)["decoded"]
    )
    said = shofa(*replay, "--set=decoder.method=guess", status=2, cwd=tmp_path).stderr
    assert 'decoder.method is "guess", which the scheme "collision" lacks' in said


def test_a_scheme_without_it_refuses_it_by_name():
    with pytest.raises(InputError, match='"capture", which the scheme "magnitude" lacks; it has "peel"'):
        cell("envelope", decoder__method="capture")
