"""What is sent, against a transmitter written from the docs; and the channel codes."""

import collections
import itertools

import numpy as np
import pytest
from driving.commands import ROOT, phones_in
from driving.signals import FRAME_SAMPLES, cell, decoded
from references import reference_air
from references.reference_viterbi import frame_error_rate
from scipy import stats

from shofa.decoder.access.burst import replica_slots
from shofa.decoder.access.message import to_words
from shofa.decoder.core.hashing import degree_table
from shofa.runner import run
from shofa.runner.transmit.messages import transmit
from shofa.transports import Options


def transmitted(folder, rows, scenario, name="out", **options):
    messages, out = folder / f"{name}.csv", folder / f"{name}.cf32"
    messages.write_text("frame,id,payload\n" + "".join(f"{f},{i},{p:x}\n" for f, i, p in rows))
    transmit(scenario, messages, str(out), Options(), **options)
    return np.fromfile(out, np.complex64)


@pytest.mark.parametrize(
    "air",
    [
        {},
        {"key": 2**62 + 5, "slots": 9, "replicas": {1: 0.2, 2: 0.3, 8: 0.5}, "pilots": 4, "data_symbols": 300},
        {"slots": 20, "id_bits": 48, "payload_bits": 201},
        {"slots": 20, "id_bits": 7, "payload_bits": 0},
        {"slots": 4, "code": "polar", "data_symbols": 200},
    ],
)
def test_transmit_matches_an_independent_transmitter_whose_phones_decode(air, tmp_path):
    scenario = cell(frames=2, traffic__phones=0, **{f"air__{key}": value for key, value in air.items()})
    rng, bits = np.random.default_rng(1), scenario.air.payload_bits
    messages = [(2**scenario.air.id_bits - 1 - n, int.from_bytes(rng.bytes(32)) >> 256 - bits) for n in range(3)]
    ours = transmitted(tmp_path, [(frame, *message) for frame in (0, 1) for message in messages], scenario)
    theirs = np.concatenate([reference_air.frame_samples(frame, messages, **air) for frame in (0, 1)])
    np.testing.assert_allclose(ours, theirs, atol=2e-5)
    width = -(-bits // 8)
    sent = {(frame, phone, payload.to_bytes(width).hex()) for frame in (0, 1) for phone, payload in messages}
    assert phones_in(decoded(theirs.astype(np.complex64), scenario)) == sent


def test_the_docs_test_vectors_are_the_reference_transmitters():
    page = (ROOT / "docs" / "reference" / "air-interface.md").read_text()
    digest, check, bursts = reference_air.phone(12, 0x12345678, 0xC0FFEE)
    assert f"{digest:016x}" in page and f"{check:04x}" in page
    for slot, (pilot, bits, _) in bursts.items():
        assert f"| {slot} | {pilot} | `{np.packbits(bits).tobytes().hex()[:16]}` |" in page
    beacon = np.packbits(reference_air.beacon_bits(12)).tobytes().hex()
    assert beacon[:16] in page and beacon[96:112] in page


def test_transmissions_add_up_to_one_cell(tmp_path):
    scenario = cell(frames=2)
    beacons = transmitted(tmp_path, [], scenario, "beacons")
    first = transmitted(tmp_path, [(0, 1, 0xAB), (1, 2, 0xCD)], scenario, "first", beacon=False)
    second = transmitted(tmp_path, [(1, 3, 0xEF)], scenario, "second", beacon=False)
    assert len(beacons) == len(first) == len(second) == 2 * FRAME_SAMPLES
    assert [line["unresolved_slots"] for line in decoded(beacons)] == [0, 0]
    found = phones_in(decoded(beacons + first + np.complex64(0.3j) * second))
    assert found == {(0, 1, "000000ab"), (1, 2, "000000cd"), (1, 3, "000000ef")}


def test_every_set_of_slots_is_equally_likely():
    words = to_words(range(70_000), [0] * 70_000, 8)
    slots = replica_slots(0, 0, words, degree_table(3), 7)[1].reshape(-1, 3)
    counts = collections.Counter(map(tuple, slots.tolist()))
    assert set(counts) == set(itertools.combinations(range(7), 3))
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_a_lone_phone_is_within_half_a_decibel_of_an_ideal_decoder():
    lone = {"air__slots": 1, "air__replicas": 1, "traffic__phones": 1, "channel__fading": "none"}
    ours = run(cell(frames=2500, channel__snr_db=-0.5, radio__link="symbols", **lone)).loss_rate
    rng = np.random.default_rng(1)
    assert frame_error_rate(0.0, 2500, rng) < ours < frame_error_rate(-1.0, 2500, rng)
