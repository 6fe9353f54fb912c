"""What LR-FHSS devices send, against Semtech's encoder, a real chip and another receiver."""

import json

import numpy as np
import pytest
from driving.commands import ROOT
from driving.signals import simulated
from inputs.lr_fhss_air import BIT_RATE_HZ, CHIP_PAYLOAD, LORAWAN_SYNC, RADIOLIB_SYNC, RATE_HZ, chip_packet, scenario_of

from shofa import InputError
from shofa.decoder.access.lr_fhss.frame import Header, frame_bits, longest_payload, payload_bits
from shofa.decoder.access.lr_fhss.hopping import hop_slots
from shofa.runner import frames
from shofa.scenarios import load
from shofa.schemes.lr_fhss.modulator import HOP_RATE_HZ, modulate

VECTORS = ROOT.parent / "shared" / "lr-fhss" / "vectors.json"


def one_packet(payload, **keys):
    """The simulator's samples and truth for it, with no noise and a perfect crystal."""

    def traffic(cell):
        yield cell.env.timeout(0.05)
        cell.wake(id=7, payload=payload)

    clean = {"channel__snr_db": 200, "channel__snr_spread_db": 0, "impairments__phone_ppm": 0}
    [frame] = frames(scenario_of(frames=1, **clean | keys), traffic=traffic)
    return frame


@pytest.mark.skipif(not VECTORS.exists(), reason="Semtech's frames in ../shared/lr-fhss are absent")
def test_bits_and_hops_equal_semtechs():
    cases = json.loads(VECTORS.read_text())["cases"]
    assert len(cases) > 20
    for case in cases:
        payload, sync_word = bytes.fromhex(case["payload"]), int(case["sync_word"], 16)
        header = Header(len(payload), *(case[key] for key in ("cr_code", "grid_code", "hopping", "bw_code", "hop_id")))
        bits = frame_bits(header, case["headers"], sync_word, payload)
        assert (len(bits), np.packbits(bits).tobytes().hex()) == (case["n_bits"], case["frame"])
        hops = modulate(header, case["headers"], sync_word, payload, case["device_offset"], np.random.default_rng(0))
        assert hops.carriers_hz.tolist() == case["hop_hz"] * (1 if case["hopping"] else len(hops.carriers_hz))


@pytest.mark.parametrize(("rate_code", "kept", "period"), [(0, 6, 15), (1, 3, 6), (2, 2, 3), (3, 1, 1)])
def test_every_block_opens_with_guard_bits_and_the_last_is_not_padded(rate_code, kept, period):
    rng = np.random.default_rng(rate_code)
    for length in range(longest_payload(rate_code, 1) + 1):
        bits = payload_bits(rng.bytes(length), rate_code)
        coded = len(bits) - 2 * len(bits[::50])
        assert abs(coded - 3 * (8 * length + 22) * kept / period) < 1
        assert not bits[::50].any() and not bits[1::50].any() and len(bits) % 50 not in (1, 2)
    assert len(bits) + 114 <= 2040 < len(payload_bits(bytes(length + 1), rate_code)) + 114


def test_a_simulated_hop_is_a_real_chips():
    """Each hop, with its lead-in or its cut last bit, is compared on its own phase and frequency."""
    real, sps = chip_packet(), round(RATE_HZ / HOP_RATE_HZ)
    header, start_s, offset_hz = Header(11, 0, 1, 1, 0, 0), 0.25913, 2375
    hops = modulate(header, 3, RADIOLIB_SYNC, CHIP_PAYLOAD, 0, np.random.default_rng(0))
    for ours, delay_s, carrier_hz in zip(*hops, strict=True):
        first = round((start_s + delay_s) * RATE_HZ) - sps // 2
        theirs = real[first : first + len(ours) * sps]
        theirs = theirs * np.exp(-2j * np.pi * (carrier_hz + offset_hz) * np.arange(len(theirs)) / RATE_HZ)
        theirs = theirs.reshape(-1, sps).mean(axis=1)
        matches = np.abs(np.fft.fft(theirs * ours.conj(), 1 << 16)) ** 2
        assert matches.max() / np.vdot(ours, ours).real / np.vdot(theirs, theirs).real > 0.99
        assert abs(np.fft.fftfreq(1 << 16, 1 / HOP_RATE_HZ)[matches.argmax()]) < 10


def test_the_power_dips_at_each_hop_and_the_truth_tells_where_hops_lie():
    frame = one_packet(bytes(12))
    on = np.abs(frame.samples) > 0.5 * np.abs(frame.truth.gains[0])
    edges_bits = (np.flatnonzero(np.diff(on)) / RATE_HZ - 0.05) * BIT_RATE_HZ
    places = np.array([114, 228, *range(342, 342 + 8 * 50, 50)])
    first_bit = edges_bits[0] + 2.79
    assert 0 < edges_bits[0] < 0.1
    assert edges_bits[1:-1].reshape(-1, 2) - first_bit == pytest.approx(places[:, None] + [0.54, 0.72], abs=0.04)
    assert edges_bits[-1] - first_bit == pytest.approx(342 + 354 + 16 - 0.46, abs=0.04)
    turns = np.angle(frame.samples[1:] * frame.samples[:-1].conj()) * RATE_HZ / (2 * np.pi)
    for start_bits, frequency_hz in zip([0, *places], frame.truth.frequencies_hz, strict=True):
        first = round((0.05 + (first_bit + start_bits + 1.5) / BIT_RATE_HZ) * RATE_HZ)
        assert turns[first - 50 : first + 50].mean() == pytest.approx(frequency_hz - BIT_RATE_HZ / 4, abs=20)


@pytest.mark.parametrize("data_rate", ["DR8", "DR9"])
def test_another_receiver_decodes_our_devices(data_rate):
    peer = pytest.importorskip("lrfhss")
    peer.config.retune_dr(int(data_rate[2:]), sync_word=f"{LORAWAN_SYNC:X}")
    keys = {"air__data_rate": data_rate, "radio__sample_rate_hz": peer.config.FS, "channel__snr_db": 10}
    samples = one_packet(b"from shofa", **keys).samples[: round(2 * peer.config.FS)]
    assert [bytes(packet["bytes"]) for packet in peer.decode(samples) if packet["crc"]] == [b"from shofa"]


def test_a_made_up_payload_holds_the_id_and_a_given_one_is_left_alone():
    truth = simulated(scenario_of(frames=2, traffic__payload_bytes=[0, 8]))[1]
    sent = [(phone["id"], bytes.fromhex(phone["payload"])) for line in truth for phone in line["phones"]]
    assert {len(payload) > 4 for _, payload in sent} == {False, True}
    assert all(payload[1:5] == id.to_bytes(4, "little") for id, payload in sent if len(payload) > 4)
    truth = one_packet(bytes(8)).truth
    assert (list(truth.ids), list(truth.payloads)) == ([7], [bytes(8)])


def test_devices_use_every_device_offset():
    lines = simulated(scenario_of(frames=2, traffic__phones=50, impairments__phone_ppm=0))[1]
    frequencies_hz = np.concatenate([line["bursts"]["frequency_hz"] for line in lines])
    assert set(np.floor(frequencies_hz / BIT_RATE_HZ + 0.01) % 8) == set(range(8))
    assert np.abs(hop_slots(2, 1, 1, 5)).max() <= 140 and np.abs(frequencies_hz).max() < 145 * BIT_RATE_HZ


def test_a_data_rate_stands_for_four_keys_and_can_be_changed():
    wide = scenario_of(air__data_rate="dr6")
    assert (wide.air.channel_hz, wide.air.coding_rate, wide.air.headers, wide.air.grid_code) == (
        1_523_437.5,
        "2/3",
        2,
        0,
    )
    assert load(wide, {"air.data_rate": "DR10"}).air.channel_hz == 335_937.5
    assert scenario_of(air__bandwidth_hz=40e3).air.channel_hz == 39_062.5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"traffic__payload_bytes": 66}, "66 bytes, but the limit is 65 at a coding rate of 1/3 with 3 headers"),
        ({"air__sync_word": "12AD"}, "eight hex digits"),
        ({"air__grid_hz": 25_391}, "at least 722656"),
        ({"air__data_rate": "DR8", "air__headers": 4}, "sets air.headers to 3"),
        ({"air__data_rate": "DR10"}, "at least 335,938 samples a second"),
        ({"air__data_rate": "DR5", "radio__antennas": 8}, "the limit is 8,000,000 Hz"),
    ],
)
def test_what_cannot_be_sent_is_refused_with_the_limit(keys, words):
    with pytest.raises(InputError, match=words):
        simulated(scenario_of(frames=1, **keys))
