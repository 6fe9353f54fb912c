"""The LR-FHSS receiver on samples that our simulator did not make, and on bad input."""

import itertools

import numpy as np
import pytest
from driving.commands import lines_in, shofa
from driving.signals import decoded
from inputs.iq_files import capture
from inputs.lr_fhss_air import (
    BIT_RATE_HZ,
    CHIP_FILE,
    CHIP_PAYLOAD,
    OTHER_RECORDINGS,
    RATE_HZ,
    chip_cancelled_db,
    chip_copies_lost,
    heard_in,
    in_noise,
    noise_of,
    payloads_in,
    peer_packet,
    plain_packet,
    recording_of,
    scenario_of,
    textbook_packet,
    traffic_heard,
)

from shofa import InputError
from shofa.decoder.access.lr_fhss import peeling
from shofa.decoder.access.lr_fhss.frame import Header, longest_payload, payload_bit_count

PAYLOAD = bytes(range(12))
DR8 = Header(len(PAYLOAD), rate_code=3, grid_code=1, hopping=1, bandwidth_code=2, hop_id=77)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def test_a_real_chips_recording_needs_only_its_sync_word(tmp_path):
    command = ("decode", "--scenario", "lr-fhss", "--from", capture(CHIP_FILE))
    shofa(*command, "--set", "air.sync_word=12AD101B", "--out", tmp_path / "heard.jsonl")
    [phone] = [phone for line in lines_in(tmp_path / "heard.jsonl") for phone in line["phones"]]
    assert (bytes.fromhex(phone["payload"]), phone["id"]) == (CHIP_PAYLOAD, int.from_bytes(b"ello", "little"))
    assert phone["offset_hz"] == pytest.approx(2400, abs=50)


def test_a_real_chips_packet_is_cancelled():
    assert 30 < chip_cancelled_db() < 40


def test_overlapping_copies_of_a_real_packet_are_peeled(rng):
    assert chip_copies_lost(5, 20_000, rng) <= 2


@pytest.mark.parametrize(("apart_bits", "apart_hz"), [(5.4, 150), (12.7, -90), (20.2, 40)])
def test_two_equally_strong_packets_on_one_hop_sequence_are_read_together(apart_bits, apart_hz, rng):
    header, other = DR8._replace(rate_code=0), rng.bytes(12)
    packets = [plain_packet(header, 3, PAYLOAD), plain_packet(header, 3, other, offset_hz=lambda times_s: apart_hz)]
    assert payloads_in(in_noise(packets, 20, rng, apart_s=apart_bits / BIT_RATE_HZ)) == sorted([PAYLOAD, other])


def test_a_last_block_of_every_length_is_read(rng):
    by_last_bits = {}
    for rate_code in range(4):
        for length in range(longest_payload(rate_code, 1) + 1):
            by_last_bits.setdefault((payload_bit_count(length, rate_code) - 3) % 50 + 1, (length, rate_code))
    # No payload at any rate leaves another number of coded bits for its last block.
    assert sorted(by_last_bits) == [8, 9, 12, 17, 18, 21, 27, 28, 33, 36, 42, 44, 45, 46]
    payloads, packets = [], []
    for hop_id, (length, rate_code) in enumerate(by_last_bits.values()):
        payloads.append(rng.bytes(length))
        packets.append(plain_packet(Header(length, rate_code, 1, 1, 0, 7 * hop_id), 1, payloads[-1], 62_500))
    samples = in_noise(packets, 20, rng, 62_500, apart_s=0.5)
    assert payloads_in(samples, 62_500, air__bandwidth_hz=39_063) == sorted(payloads)


def test_a_busy_channel_of_textbook_packets_is_peeled(rng):
    sent, heard = traffic_heard(textbook_packet, 100, 2, rng)
    assert heard == sorted(sent)


def test_another_encoders_packets_are_read_at_every_rate_and_length_of_the_last_block(rng):
    pytest.importorskip("lrfhss")
    payloads, packets = [], []
    for rate_code, lengths in enumerate((5, 4, 3, 2)):  # after so many bytes, the last block's length repeats
        for length in range(3, 3 + lengths):
            payloads.append(rng.bytes(length))
            packet, rate_hz = peer_packet(payloads[-1], 23 * len(payloads), rng.uniform(-4000, 4000), rate_code)
            packets.append(packet)
    assert payloads_in(in_noise(packets, 15, rng, rate_hz, apart_s=0.3), rate_hz) == sorted(payloads)


def test_every_rate_and_number_of_headers_is_read_with_its_start_and_snr(rng):
    kinds = list(itertools.product(range(4), range(1, 5)))
    payloads = [rng.bytes(10) for _ in kinds]
    packets = [
        plain_packet(Header(10, rate_code, 1, int(number > 0), 2, 20 * number), headers, payloads[number])
        for number, (rate_code, headers) in enumerate(kinds)
    ]
    heard = sorted(heard_in(in_noise(packets, 15, rng)), key=lambda phone: phone["time_s"])
    assert [phone["payload"] for phone in heard] == payloads
    # A packet's time is that of a chip's lead-in, which these lack.
    assert [phone["time_s"] for phone in heard] == pytest.approx(0.05 - 0.0059 + 0.2 * np.arange(16), abs=2e-4)
    assert np.mean([phone["snr_db"] for phone in heard]) == pytest.approx(15 - 10 * np.log10(280), abs=0.7)


def test_every_bandwidth_and_grid_is_heard_in_the_widest_channel(rng):
    kinds = [(code, 1) for code in range(10)] + [(code, 0) for code in range(6, 10)]
    payloads = [rng.bytes(4) for _ in kinds]
    packets = [
        plain_packet(Header(4, 1, grid_code, 1, code, 300 + code), 1, payload, 2_048_000)
        for (code, grid_code), payload in zip(kinds, payloads, strict=True)
    ]
    samples = in_noise(packets, 12, rng, 2_048_000, apart_s=0.05)
    assert payloads_in(samples, 2_048_000, air__bandwidth_hz=1_574_219) == sorted(payloads)


def test_a_long_packet_may_drift_several_times_as_far_as_the_chips(rng):
    payload = rng.bytes(60)
    packet = plain_packet(DR8._replace(length=60), 3, payload, offset_hz=lambda times_s: 70 * np.exp(-times_s / 1.2))
    assert payloads_in(in_noise([packet], 8, rng)) == [payload]


def as_8_bit_with_dc(samples):
    return np.round(samples * 20 + 30 + 20j).astype(np.complex64)


@pytest.mark.parametrize(
    "spoil",
    [
        np.conj,
        as_8_bit_with_dc,
        lambda samples: samples * np.float32(1e-12),
        lambda samples: samples * np.exp(2j * np.pi * 21_000 / RATE_HZ * np.arange(len(samples))),
        lambda samples: samples[round(0.4 * RATE_HZ) :],
        lambda samples: samples[: round(-0.25 * RATE_HZ)],
        lambda samples: np.where(np.arange(len(samples)) == 100_000, np.nan, samples),
        lambda samples: np.concatenate([noise_of(RATE_HZ, np.random.default_rng(0)) * np.float32(1e-20), samples]),
    ],
    ids=["swapped", "8-bit with DC", "faint", "off centre", "starts inside", "ends inside", "not a number", "jumps"],
)
def test_ordinary_faults_lose_nothing(spoil, rng):
    assert payloads_in(spoil(in_noise([plain_packet(DR8, 3, PAYLOAD)], 12, rng))) == [PAYLOAD]


@pytest.mark.parametrize("method", ["capture", "peel"])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_very_strong_packet_and_its_iq_image_give_one_report(method, swapped, rng):
    samples = in_noise([plain_packet(DR8, 3, PAYLOAD, offset_hz=lambda times_s: 3000)], 90, rng)
    samples += 0.03 * samples.conj()
    [phone] = heard_in(samples.conj() if swapped else samples, decoder__method=method)
    assert phone["offset_hz"] == pytest.approx(3000, abs=5)


def test_a_weak_packet_is_found_under_one_30_db_stronger_only_by_peeling(rng):
    strong = plain_packet(DR8, 3, bytes(12)) * np.float32(10**1.5)
    samples = in_noise([strong, plain_packet(DR8, 3, PAYLOAD)], 8, rng, apart_s=2.3 / BIT_RATE_HZ)
    assert payloads_in(samples) == [bytes(12), PAYLOAD]
    assert payloads_in(samples, decoder__method="capture") == [bytes(12)]


@pytest.mark.parametrize(
    ("header", "keys", "words"),
    [
        (DR8, {"air__sync_word": "12AD101B"}, "another sync word; set air.sync_word=2C0F7995"),
        (DR8._replace(rate_code=0, hop_id=9), {"air__bandwidth_hz": 39_063}, "set air.bandwidth_hz=136719"),
    ],
)
def test_when_nothing_decodes_the_key_to_change_is_named(header, keys, words, rng, caplog):
    assert payloads_in(in_noise([plain_packet(header, 4, PAYLOAD)], 10, rng), **keys) == []
    assert words in caplog.text


def test_the_least_rate_is_the_channels_width(rng):
    assert payloads_in(in_noise([plain_packet(DR8, 3, PAYLOAD, 156_250)], 5, rng, 156_250), 156_250) == [PAYLOAD]
    with pytest.raises(InputError, match="at least 136,719 samples a second, but the source has 125,000"):
        payloads_in(noise_of(1000, rng), 125_000)


@pytest.mark.parametrize("name", OTHER_RECORDINGS)
def test_other_signals_give_no_packet(name):
    assert payloads_in(recording_of(name)) == []


def test_a_recording_that_was_tuned_beside_the_channel_is_heard(rng):
    packet = plain_packet(DR8, 3, PAYLOAD, 1_024_000, lambda times_s: 300e3)
    samples = in_noise([packet], 12, rng, 1_024_000)
    lines = decoded(samples, scenario_of(), sample_rate_hz=1_024_000, center_hz=868.1e6 - 300e3)
    assert [phone["payload"] for line in lines for phone in line["phones"]] == [PAYLOAD.hex()]


def test_full_tables_cost_packets_and_come_free_again(rng, monkeypatch):
    monkeypatch.setattr(peeling, "_MOST_PACKETS", 4)
    payloads = [rng.bytes(12) for _ in range(12)]
    packets = [plain_packet(DR8._replace(hop_id=31 * number), 3, each) for number, each in enumerate(payloads)]
    crowds = [in_noise(crowd, 15, rng) for crowd in (packets[:6], packets[6:])]
    heard = payloads_in(np.concatenate([crowds[0], noise_of(8 * RATE_HZ, rng), crowds[1]]))
    assert heard == sorted(payloads[:4] + payloads[6:10])
