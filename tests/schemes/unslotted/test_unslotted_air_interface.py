"""What is sent, against a transmitter written from the docs."""

import collections

import numpy as np
import pytest
from driving.commands import ROOT
from driving.signals import cell, decoded, simulated
from references import reference_unslotted

from shofa import InputError
from shofa.runner.transmit.messages import transmit
from shofa.transports import Options


def transmitted(folder, rows, scenario):
    messages, out = folder / "messages.csv", folder / "out.cf32"
    messages.write_text("time,id,payload\n" + "".join(f"{t},{i},{p:x}\n" for t, i, p in rows))
    transmit(scenario, messages, str(out), Options(overwrite=True))
    return np.fromfile(out, np.complex64)


def phones_of(lines):
    return [
        (line["frame"], phone["id"], int(phone["payload"] or "0", 16)) for line in lines for phone in line["phones"]
    ]


@pytest.mark.parametrize(
    "air",
    [
        {},
        {"key": 2**62 + 5, "replicas": {1: 0.2, 2: 0.3, 7: 0.5}, "hops": 2},
        {"id_bits": 48, "payload_bits": 201, "replicas": 2},
        {"id_bits": 7, "payload_bits": 0},
    ],
)
def test_transmit_matches_an_independent_transmitter_whose_phones_decode(air, tmp_path):
    scenario = cell("unslotted", frames=2, traffic__phones=0, **{f"air__{key}": value for key, value in air.items()})
    rng, bits, times_s = np.random.default_rng(1), scenario.air.payload_bits, (0.0000001, 0.0612345, 0.1999123)
    rows = [
        (t, 2**scenario.air.id_bits - 1 - n, int.from_bytes(rng.bytes(32)) >> 256 - bits) for n, t in enumerate(times_s)
    ]
    ours = transmitted(tmp_path, rows, scenario)
    assert len(ours) == 4 * (2 * 25_600 + 23_040)
    np.testing.assert_allclose(ours, reference_unslotted.samples_of(rows, len(ours), **air), atol=3e-5)
    lines = decoded(reference_unslotted.samples_of(rows, len(ours), ppm=-18, **air).astype(np.complex64), scenario)
    assert (
        phones_of(lines) == [(int(time_s * 10), phone, payload) for time_s, phone, payload in rows] and len(lines) == 2
    )
    phones = [phone for line in lines for phone in line["phones"]]
    assert [phone["time_s"] for phone in phones] == pytest.approx(times_s, abs=2e-6)
    assert [phone["offset_hz"] for phone in phones] == pytest.approx([-18 * 915] * 3, abs=20)


def test_the_simulators_crystals_are_the_reference_transmitters():
    scenario = cell(
        "unslotted",
        frames=1,
        traffic__phones=1,
        channel__fading="none",
        channel__snr_db=200,
        impairments__phone_ppm=400,
    )
    ours, [truth] = simulated(scenario)
    [phone] = truth["phones"]
    row, ppm = (phone["time_s"], phone["id"], int(phone["payload"], 16)), phone["offset_hz"] / 915
    theirs = reference_unslotted.samples_of([row], len(ours), ppm=ppm)
    assert abs(ppm) > 50 and abs(np.vdot(ours, theirs)) / np.vdot(theirs, theirs).real == pytest.approx(1, abs=1e-3)


def test_the_docs_test_vectors_are_the_reference_transmitters():
    page = (ROOT / "docs" / "reference" / "unslotted.md").read_text()
    digest, bursts = reference_unslotted.packet(0x12345678, 0xC0FFEE, hops=5)
    assert f"{digest:016x}" in page
    for delay, channel, check, bits in bursts:
        sent = np.packbits(bits).tobytes().hex()
        assert f"| {delay} | {channel} | `{check:08x}` | `{sent[16:32]}` |" in page and sent[:16] in page


def test_replicas_use_distinct_channels_and_each_order_alike():
    orders = [
        tuple(burst[1] for burst in reference_unslotted.packet(n, 0, hops=3, id_bits=10, payload_bits=0)[1])
        for n in range(240)
    ]
    counts = collections.Counter(orders)
    assert all(len(set(order)) == 3 for order in counts) and len(counts) == 6 and min(counts.values()) > 20


def test_a_message_sent_twice_is_two_packets_and_round_times_open_their_frames(tmp_path):
    scenario, rows = cell("unslotted", frames=14), [(0, 7, 0xAB), (0.3, 7, 0xAB), (1.3, 7, 0xAB)]
    assert phones_of(decoded(transmitted(tmp_path, rows, scenario), scenario)) == [
        (0, 7, 0xAB),
        (3, 7, 0xAB),
        (13, 7, 0xAB),
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(0.2, 1, 1)], "line 2: time 0.2 is beyond the 0.2 s"),
        ([(0.05, 1, 1), (0, 1, 1)], "line 2: id 1 sends this payload again"),
    ],
)
def test_messages_that_cannot_be_sent_are_refused(rows, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        transmitted(tmp_path, rows, cell("unslotted", frames=2))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"air__hops": 5}, "need 1,927,389 samples a second.*set it to 2048000 and radio.samples_per_symbol to 8"),
        ({"air__max_offset_ppm": 500}, "need 1,260,600 samples a second"),
        ({"traffic__max_attempts": 2}, "no beacon and so no acknowledgements"),
        ({"radio__link": "symbols"}, 'needs radio.link = "waveform"'),
        ({"air__replicas": 17}, "the limit .* is 16"),
        ({"radio__sample_rate_hz": 100}, "25 symbols a second"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        cell("unslotted", **keys)


def test_a_source_too_slow_for_the_band_is_refused():
    with pytest.raises(InputError, match=r"need 1,927,389 samples a second, but the source has 1,024,000"):
        decoded(np.zeros(100, np.complex64), cell("hopping"), sample_rate_hz=1_024_000)
