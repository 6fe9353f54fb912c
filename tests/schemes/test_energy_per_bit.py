"""The reported Eb/N0, against the energy and the noise that are in the samples."""

import numpy as np
import pytest
from driving.live_scoring import PairScorer
from driving.signals import cell

from shofa.runner import run
from shofa.runner.transmit.world import World
from shofa.scenarios import load
from shofa.sim.model import Feedback

# Few, because phones that share a slot and a pilot add in phase, to more than the energy that they sent.
PACKETS = 30


def heard(scenario, packets=PACKETS):
    """The samples and summary of one wave of packets. In place of a decoder, a third of the attempts succeed."""
    blocks, acknowledged, scorer = [], {}, PairScorer()

    def judge(truth):
        phones = [phone for phone in truth["phones"].rows() if (phone["id"] + truth["frame"]) % 3 == 0]
        acknowledged[truth["frame"]] = Feedback(frozenset(phone["id"] for phone in phones))
        scorer.add({"phones": phones}, truth)

    class Returns:
        feedback, controls = acknowledged.get, list

    def wave(cell):
        for _ in range(packets):
            cell.wake()
        yield cell.next_frame()

    World(scenario, truth=judge, returns=Returns()).run(blocks.append, wave)
    return np.concatenate([block.samples for block in blocks]).astype(complex), scorer.tally.summary()


def measured_ebn0_db(scenario, packets=PACKETS):
    quiet = load(scenario, {"channel.snr_db": 300})
    clean, beacons = heard(quiet, packets)[0], heard(quiet, packets=0)[0]
    noise_density = np.mean(np.abs(heard(scenario, packets)[0] - clean) ** 2)
    bits = packets * (scenario.air.id_bits + scenario.air.payload_bits)
    return 10 * np.log10(np.sum(np.abs(clean - beacons) ** 2) / bits / noise_density)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("cell", {}),
        ("cell", {"radio.link": "symbols", "channel.snr_db": -3}),
        ("cell", {"air.pilots": 64, "air.payload_bits": 100, "air.replicas": 2}),
        ("massive", {}),
    ],
)
def test_one_attempt(name, keys):
    scenario = load(name, {"frames": 1, "channel.fading": "none"} | keys)
    assert heard(scenario)[1].ebn0_db == pytest.approx(measured_ebn0_db(scenario), abs=0.1)


def test_fading_and_a_mix_of_replicas_count_at_their_means():
    scenario = cell(frames=1, air__replicas={2: 0.5, 6: 0.5})
    # Three standard deviations of the mean energy of these packets.
    assert heard(scenario)[1].ebn0_db == pytest.approx(measured_ebn0_db(scenario, packets=300), abs=0.55)


def test_retries():
    scenario = cell(frames=5, channel__fading="none", traffic__max_attempts=3, traffic__backoff_frames=0)
    summary = heard(scenario)[1]
    assert (summary.sent, summary.pending) == (PACKETS, 0) and summary.attempts > 1.5
    assert summary.ebn0_db == pytest.approx(measured_ebn0_db(scenario), abs=0.1)


def test_a_run_reports_that_figure():
    scenario = cell(frames=1, channel__fading="none", traffic__phones=5)
    assert run(scenario).ebn0_db == pytest.approx(measured_ebn0_db(scenario), abs=0.1)
