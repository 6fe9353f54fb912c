"""Power levels that bursts draw from, and a back-off window that doubles."""

from collections import defaultdict

import numpy as np
import pytest

from shofa import InputError
from shofa.runner import run
from shofa.scenarios import load
from shofa.scenarios.energy import ebn0_of

LEVELS_DB = [-3, 0, 6]


def truths_of(scenario, **scripts):
    truths = []
    run(scenario, on_frame=lambda result, truth: truths.append(truth), **scripts)
    return truths


@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_each_burst_draws_one_of_the_levels_evenly(name):
    keys = {"channel.fading": "none", "channel.power_levels_db": LEVELS_DB, "frames": 1}
    scenario = load(name, keys)
    bursts = truths_of(scenario, receiver=lambda frame: [])[0]["bursts"]
    levels_db = np.round(np.reshape(bursts["snr_db"], (-1, 3)) - scenario.channel.snr_db)
    found, counts = np.unique(levels_db, return_counts=True)
    assert found.tolist() == LEVELS_DB
    assert counts / counts.sum() == pytest.approx([1 / 3] * 3, abs=0.05)
    assert np.mean(np.ptp(levels_db, axis=1) == 0) == pytest.approx(1 / 9, abs=0.06)


def test_a_scheme_that_finds_a_phones_gain_gets_one_level_for_all_its_bursts():
    keys = {"channel.fading": "none", "channel.power_levels_db": [0, 6], "frames": 2, "radio.link": "symbols"}
    scenario = load("noisy", keys)
    gains = [np.hypot(*phone["value"]) for truth in truths_of(scenario) for phone in truth["phones"]]
    assert set(np.round(20 * np.log10(gains))) == {0, 6}
    assert run(scenario).loss_rate < 0.05


def test_ebn0_counts_the_mean_power_of_the_levels():
    levelled = load("cell", {"channel.power_levels_db": [0, 10]})
    assert ebn0_of(levelled) - ebn0_of(load("cell")) == pytest.approx(10 * np.log10(5.5))
    assert ebn0_of(load(levelled, {"channel.ebn0_db": 12})) == pytest.approx(12)


@pytest.mark.parametrize(("most", "windows"), [(None, [1, 1, 1, 1]), (10, [1, 3, 7, 10])])
def test_the_window_doubles_with_each_attempt_up_to_its_limit(most, windows):
    keys = {"air.slots": 1, "air.replicas": 1, "traffic.phones": 40, "traffic.max_attempts": 5, "frames": 60}
    frames = defaultdict(list)
    for truth in truths_of(load("irsa", keys | {"traffic.backoff_frames": 1, "traffic.max_backoff_frames": most})):
        for phone in truth["phones"]:
            frames[phone["id"]].append(truth["frame"])
    waits = np.diff([each for each in frames.values() if len(each) == 5]) - 2
    assert [set(column) for column in waits.T.tolist()] == [set(range(window + 1)) for window in windows]


def test_a_limit_under_the_first_window_is_refused():
    with pytest.raises(InputError, match=r"max_backoff_frames is 2 but must be at least traffic\.backoff_frames, 4"):
        load("irsa", {"traffic.max_backoff_frames": 2})
