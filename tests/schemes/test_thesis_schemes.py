from dataclasses import asdict, replace

import numpy as np
import pytest
from driving.commands import lines_in, phones_in, shofa, started, summary_of

from shofa import InputError
from shofa.runner import run
from shofa.scenarios import load
from shofa.schemes.registry import scheme_for
from shofa.sim.discovery import Search
from shofa.sim.model import Feedback

RING = [[node, (node + step) % 12] for node in range(12) for step in (1, 5)]
SMALL = {
    "discovery": {"frames": 12, "air.capacity": 10, "traffic.phones": 10},
    "envelope": {"frames": 3, "air.capacity": 20, "traffic.phones": 20},
    "backhaul": {"frames": 3, "air.links": RING, "air.max_loops": 4, "air.capacity": 3, "traffic.phones": 3},
    "heavy-tail": {"frames": 3, "air.capacity": 2, "traffic.phones": 200},
}


def small(name, overrides=None):
    return load(name, SMALL[name] | (overrides or {}))


def flags(name):
    return [flag for key, value in SMALL[name].items() for flag in ("--set", f"{key}={value}")]


def frames_of(scenario):
    frames = []
    return run(scenario, on_frame=lambda result, truth: frames.append(result)), frames


def decode_frame(decoder, frame, samples):
    decoder.start(frame)
    decoder.push(samples)
    return decoder.finish()


@pytest.mark.parametrize("name", SMALL)
def test_bundled_scenarios_lose_nothing(name):
    summary = run(load(name, {"frames": 1}))
    assert summary.decoded > 0
    assert (summary.lost, summary.false) == (0, 0)


@pytest.mark.parametrize("name", SMALL)
def test_two_processes_a_replay_and_python_agree(name, tmp_path):
    live = summary_of("run", name, *flags(name), "--record", tmp_path / "run", "--out", tmp_path / "live.jsonl")
    shofa("decode", "--from", tmp_path / "run.sigmf-meta", "--out", tmp_path / "replay.jsonl")
    inline, frames = frames_of(small(name))
    assert live["decoded"] == live["sent"] == inline.decoded > 0
    for results in ("live.jsonl", "replay.jsonl"):
        assert [line["phones"] for line in lines_in(tmp_path / results)] == [line["phones"] for line in frames]


def test_stages_use_the_return_socket_between_simulate_and_decode(tmp_path):
    address, truth, results = f"ipc://{tmp_path}/s", tmp_path / "truth.jsonl", tmp_path / "results.jsonl"
    with started("simulate", "discovery", *flags("discovery"), "--to", address, "--truth", truth) as simulator:
        shofa("decode", "--from", address, "--out", results)
        assert simulator.wait() == 0
    assert max(line["stage"] for line in lines_in(results)) >= 2
    assert set() < phones_in(lines_in(results)) <= phones_in(lines_in(truth))


@pytest.mark.parametrize("algorithm", ["non-adaptive", "two-stage", "adaptive"])
@pytest.mark.parametrize("q", [0.0, 0.05])
def test_every_energy_algorithm_finds_the_phones(algorithm, q):
    summary = run(small("discovery", {"air.algorithm": algorithm, "air.flip_probability": q, "frames": 8}))
    assert summary.decoded >= 20
    assert (summary.lost, summary.false) == (0, 0)


def test_the_published_adaptive_search_ends_with_its_coupon_stage():
    summary, frames = frames_of(small("discovery", {"air.published": True, "air.flip_probability": 0, "frames": 20}))
    assert (summary.lost, summary.false) == (0, 0)
    assert max(line["slots"] for line in frames) > frames[0]["slots"]


def test_phones_of_a_search_that_is_given_up_count_as_lost():
    summary = run(small("discovery", {"air.algorithm": "two-stage", "traffic.phones": 400, "frames": 6}))
    assert summary.lost > 0
    assert summary.decoded + summary.lost + summary.pending == 6 * 400


@pytest.mark.parametrize(
    "change",
    [{"nodes": 10**9}, {"nodes": 0}, {"number": 5}, {"graphs": 2}, {"kind": "pools"}, {"known": (2**70,)}, {"kind": 1}],
)
def test_the_simulator_ignores_an_unsound_stage(change):
    scenario = small("discovery")
    tests = scheme_for(scenario.air, scenario.radio).tests(0)
    search, sound = Search(0, tests, np.array([5])), asdict(replace(tests.first, number=1))
    assert not search.advance(Feedback(data={"stage": sound | change}))
    assert search.advance(Feedback(data={"stage": sound}))


def test_a_decoder_that_joins_in_mid_search_reports_nothing_of_it():
    scenario = small("discovery")
    outcome = decode_frame(scheme_for(scenario.air, scenario.radio).decoder(), 7, np.ones(100, np.uint8))
    assert (outcome.phones, outcome.feedback, outcome.more["complete"]) == ({}, {}, False)


@pytest.mark.parametrize(
    ("name", "overrides", "sample", "reason"),
    [
        ("discovery", {"air.algorithm": "non-adaptive"}, 2, "must be 0 or 1"),
        ("envelope", {}, -1, "magnitude must be at least 0"),
        ("backhaul", {}, -1, "delay must be at least 0"),
    ],
)
def test_an_impossible_measurement_costs_only_its_frame(name, overrides, sample, reason):
    scenario = small(name, overrides)
    scheme = scheme_for(scenario.air, scenario.radio)
    decoder, zeros = scheme.decoder(), np.zeros(scheme.layout.frame_samples, scheme.layout.sample_type)
    assert reason in decode_frame(decoder, 0, zeros + sample).more["refused"]
    assert "refused" not in decode_frame(decoder, 1, zeros).more


@pytest.mark.parametrize(("name", "phones"), [("envelope", 200), ("backhaul", 24)])
def test_overload_is_incomplete_and_never_false(name, phones):
    summary, frames = frames_of(small(name, {"traffic.phones": phones}))
    assert summary.lost > 0 == summary.false
    assert not any(line["complete"] for line in frames)


@pytest.mark.parametrize("variant", ["deterministic", "nonuniform", "identification-free"])
def test_strong_phones_are_found_at_the_least_guaranteed_level(variant):
    summary = run(small("heavy-tail", {"air.variant": variant, "air.id_bits": 16, "channel.snr_db": 10}))
    assert (summary.decoded, summary.lost, summary.false) == (6, 0, 0)


@pytest.mark.filterwarnings("ignore:this design has")
def test_a_frame_longer_than_the_ids_is_warned_of(caplog):
    run(small("heavy-tail", {"air.id_bits": 8, "frames": 1}))
    assert "for 256 ids" in caplog.text


@pytest.mark.parametrize("mode", ["link", "node"])
@pytest.mark.parametrize("tolerance_ms", [0, 0.01])
def test_walking_probes_find_the_congestion(mode, tolerance_ms):
    summary = run(small("backhaul", {"air.mode": mode, "air.tolerance_ms": tolerance_ms}))
    assert (summary.decoded, summary.lost, summary.false) == (9, 0, 0)


def test_probes_keep_to_the_endpoints():
    scenario = small("backhaul", {"air.endpoints": [3, "8"]})
    probes = scheme_for(scenario.air, scenario.radio).design.probes
    assert {end for probe in probes for end in (probe[0], probe[-1])} <= {"3", "8"}
    summary = run(scenario)
    assert (summary.decoded, summary.lost, summary.false) == (9, 0, 0)
    for endpoints, message in (["x"], "'x', which is no node"), ("3", "must be a list"), ([], "must be a list"):
        with pytest.raises(InputError, match=message):
            run(small("backhaul", {"air.endpoints": endpoints}))


def test_frame_lines_name_the_nodes_that_are_not_isolated():
    _, frames = frames_of(small("backhaul", {"air.mode": "node", "air.links": [["a", "b"], ["b", "c"]]}))
    assert [(entry["node"], entry["isolated"]) for entry in frames[0]["phones"]] == [(node, False) for node in "abc"]


@pytest.mark.parametrize("name", SMALL)
def test_poisson_traffic_and_none_at_all(name):
    assert run(small(name, {"traffic.model": "poisson", "traffic.phones": 1, "frames": 4})).false == 0
    assert run(small(name, {"traffic.phones": 0, "frames": 3})).decoded == 0


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("discovery", {"traffic.model": "alarm"}, 'takes only "fixed" or "poisson"'),
        ("backhaul", {"traffic.max_attempts": 2}, "it must be 1"),
        ("backhaul", {"air.links": [[1, 2], [3, 4]]}, "must be connected"),
        ("discovery", {"air.capacity": 60_000}, "the limit is 4,194,304"),
        ("envelope", {"air.id_bits": 5, "air.capacity": 40}, "gives only 32 ids"),
        ("heavy-tail", {"air.capacity": 1000}, "with air.capacity = 1,000 as k"),
        ("heavy-tail", {"air.variant": "identification-free", "air.id_bits": 32}, "its limit is 22"),
    ],
)
def test_bad_settings(name, overrides, message):
    with pytest.raises(InputError, match=message):
        run(small(name, overrides))
