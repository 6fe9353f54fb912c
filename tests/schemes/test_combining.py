"""The methods `combine` and `soft` of `coded`, on short runs. benchmarks/losses/methods.py has long ones."""

import math

import numpy as np
import pytest
from driving.signals import cell, decoded, simulated

from shofa.decoder.access.coded import combining
from shofa.runner import run
from shofa.scenarios import load
from shofa.schemes.registry import scheme_for

EQUAL = {"channel__fading": "none"}


def loss_of(name="cell", **keys):
    summary = run(cell(name, seed=31, **keys))
    assert summary.false == 0 and summary.frames_missed == 0
    return summary.loss_rate


def test_combine_is_the_default_where_replicas_can_be_added_up():
    defaults = {name: load(name).decoder.method for name in ("cell", "array", "unslotted", "irsa", "lr-fhss")}
    assert defaults == {
        "cell": "combine",
        "array": "combine",
        "unslotted": "combine",
        "irsa": "peel",
        "lr-fhss": "peel",
    }


@pytest.mark.parametrize(
    ("method", "weaker", "keys", "most"),
    [
        ("combine", "peel", {"frames": 8, "traffic__phones": 520}, 0.003),
        ("combine", "peel", {"frames": 4, "traffic__phones": 520, "radio__link": "symbols"}, 0.003),
        ("combine", "peel", {"frames": 5, **EQUAL}, 0.002),
        ("combine", "peel", {"frames": 15, "traffic__phones": 100, "channel__snr_db": -3, **EQUAL}, 0.025),
        ("combine", "peel", {"frames": 2, "traffic__phones": 560, "air__code": "polar"}, 0.003),
        ("combine", "peel", {"frames": 2, "traffic__phones": 1300, "name": "array"}, 0.003),
        ("combine", "peel", {"frames": 2, "traffic__phones": 900, "name": "array", "radio__antennas": 2}, 0.005),
        ("soft", "combine", {"frames": 3, "traffic__phones": 620}, 0.005),
        ("soft", "combine", {"frames": 2, "traffic__phones": 400, **EQUAL}, 0.005),
    ],
    ids=str,
)
def test_a_method_carries_a_load_at_which_the_one_before_it_collapses(method, weaker, keys, most):
    assert loss_of(decoder__method=method, **keys) <= most
    assert loss_of(decoder__method=weaker, **keys) > 0.4


@pytest.mark.parametrize(("method", "phones"), [("combine", 640), ("soft", 900)])
def test_each_method_collapses_in_its_turn(method, phones):
    assert loss_of(decoder__method=method, frames=2, traffic__phones=phones) > 0.7


def test_a_phone_at_rest_is_lost_only_if_its_three_bursts_together_are_too_weak():
    # 80 bits in 129 symbols need -2.7 dB at capacity. Three bursts at a mean of 10 dB fall below that this often.
    at_capacity = 1 - math.exp(-(2 ** (80 / 129) - 1) / 30)
    summary = run(cell(frames=30, seed=31, channel__fading="frame"))
    assert at_capacity < summary.loss_rate <= 0.036 and summary.false == 0
    assert summary.causes["weak"] >= 0.85 * summary.lost


@pytest.mark.parametrize(
    "keys",
    [
        {"air__replicas": 2, "traffic__phones": 450},
        {"air__replicas": {2: 0.5, 3: 0.28, 8: 0.22}, "traffic__phones": 450},
        {"air__replicas": {1: 0.5, 3: 0.5}, "channel__snr_db": 2},
        {"air__replicas": 1, "traffic__phones": 400},
        {"air__slots": 3, "air__pilots": 1, "traffic__phones": 6},
        {"air__data_symbols": 300, "air__payload_bits": 0, "channel__snr_db": -5, "radio__link": "symbols"},
        {"air__payload_bits": 256, "air__slots": 40, "traffic__phones": 130},
        {"channel__multipath": load("hopping").channel.multipath, "traffic__phones": 400},
        {"impairments__phone_ppm": 1, "traffic__phones": 400},
        {"channel__snr_db": 90, "channel__doppler_hz": 20, "channel__fading": "frame"},
    ],
    ids=lambda keys: ",".join(keys),
)
def test_each_method_finds_all_that_the_one_before_it_does(keys):
    scenario = cell(frames=2, **keys)
    samples, truth = simulated(scenario)
    sent, before = {(line["frame"], phone["id"]) for line in truth for phone in line["phones"]}, set()
    for method in ("peel", "combine", "soft"):
        lines = decoded(samples, load(scenario, {"decoder.method": method}))
        found = [(line["frame"], phone["id"]) for line in lines for phone in line["phones"]]
        assert before <= set(found) <= sent and len(set(found)) == len(found) > 0
        before = set(found)


@pytest.mark.parametrize("method", ["combine", "soft"])
def test_a_frame_gives_the_same_phones_however_it_is_cut_and_whatever_came_before(method):
    scenario = cell(frames=3, air__slots=50, traffic__phones=195, radio__link="symbols", decoder__method=method)
    samples = simulated(scenario)[0]
    whole = [line["phones"] for line in decoded(samples, scenario)]
    assert [line["phones"] for line in decoded(samples, scenario, [1, 777, 9000])] == whole
    samples[: len(samples) // 3] = 0
    assert [line["phones"] for line in decoded(samples, scenario)][1:] == whole[1:] and all(whole)


@pytest.mark.parametrize("method", ["combine", "soft"])
def test_loud_noise_in_some_slots_gives_no_phone(method):
    scenario = cell(frames=3, traffic__phones=0, radio__link="symbols", decoder__method=method)
    slots = simulated(scenario)[0].reshape(-1, 148)
    slots[::2, :144] *= 10
    lines = decoded(slots.ravel(), scenario)
    assert [(line["unresolved_slots"], line["phones"]) for line in lines] == [(75, [])] * 3


@pytest.mark.parametrize(("phones", "least", "most"), [(300, 0, 8000), (2000, 300_000, 700_000), (600, 0, 1_210_000)])
def test_work_is_spent_only_where_peeling_stalls_and_is_bounded(phones, least, most, monkeypatch):
    works, try_anchors = [], combining._try_anchors
    monkeypatch.setattr(combining, "_try_anchors", lambda *given: works.append(try_anchors(*given)) or works[-1])
    run(cell(frames=4, traffic__phones=phones, radio__link="symbols"))
    assert least <= sum(work for _, work in works) / 4 <= most


@pytest.mark.parametrize(
    ("method", "snr_db", "causes"),
    [("peel", -3.5, {"weak"}), ("combine", -9, {"weak"}), ("combine", 0, {"buried", "pilot_shared"})],
)
def test_a_phone_is_too_weak_only_for_the_method_in_use(method, snr_db, causes):
    """Alone, a burst needs 0.6 dB, and each of three needs -4.2."""
    phones = 600 if snr_db == 0 else 30
    keys = {"traffic__phones": phones, "channel__snr_db": snr_db, "radio__link": "symbols", **EQUAL}
    summary = run(cell(frames=2, decoder__method=method, **keys))
    assert {cause for cause, count in summary.causes.items() if count} == causes and summary.loss_rate > 0.5


def test_the_slots_that_were_added_up_are_the_phones_own():
    scenario = cell(frames=1, radio__link="symbols", **EQUAL)
    decoder = scheme_for(scenario.air, scenario.radio, scenario.decoder).decoder()
    decoder.start(0)
    decoder.push(simulated(scenario)[0])
    outcome = decoder.finish()
    assert 10 < len(outcome.combined) < 250
    for phone, slots in outcome.combined.items():
        assert (
            len(slots) > 1 and np.isin(slots, outcome.replicas[phone]).all() and outcome.phones["slot"][phone] in slots
        )
