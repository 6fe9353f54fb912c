"""Streams that are cut, damaged, overloaded or not ours."""

from dataclasses import replace

import numpy as np
import pytest
from driving.commands import CAPTURES, needs_captures
from driving.signals import cell, decode_blocks, decoded, intake_for, line_of, simulated

from shofa.runner import run
from shofa.runner.health.nothing_found import why_nothing
from shofa.runner.receive.peeling import Peeler
from shofa.scenarios.tables import read_background
from shofa.transports import Block, Description

RATE_HZ = 1_024_000
CELL = cell("unslotted", frames=8, traffic__phones=100, channel__snr_db=20)


@pytest.fixture(scope="module")
def air():
    samples, truths = simulated(CELL)
    return samples, {(phone["id"], phone["payload"]): phone for truth in truths for phone in truth["phones"]}


def found_in(lines):
    found = [(phone["id"], phone["payload"]) for line in lines for phone in line["phones"]]
    assert len(found) == len(set(found)), "a packet is reported twice"
    return set(found)


def lost_times_s(lines, sent):
    assert found_in(lines) <= sent.keys()
    return np.array([sent[key]["time_s"] for key in sent.keys() - found_in(lines)])


def without_runs(lines):
    return [line | {"run": None} for line in lines]


def test_lines_have_each_phones_frame_time_and_carrier_and_do_not_depend_on_cuts(air):
    samples, sent = air
    lines = decoded(samples, CELL)
    assert [line["frame"] for line in lines] == list(range(8)) and found_in(lines) == sent.keys()
    for line in lines:
        for phone in line["phones"]:
            truth = sent[phone["id"], phone["payload"]]
            assert (
                int(round(phone["time_s"] * 10, 9)) == line["frame"] and abs(phone["time_s"] - truth["time_s"]) < 5e-6
            )
            assert abs(phone["offset_hz"] - truth["offset_hz"]) < 100
            assert 0 < phone["decoded_ms"] - 1e3 * (phone["time_s"] - line["frame"] / 10) < 200
    cuts = np.sort([1, 2, *np.random.default_rng(1).integers(len(samples), size=200)])
    assert without_runs(decoded(samples, CELL, cuts)) == without_runs(lines)
    assert without_runs(decoded(samples * np.float32(2**-20), CELL)) == without_runs(lines)


def test_a_frame_is_reported_within_300_ms_of_its_start(air):
    intake, peeler, closed_s = intake_for(CELL), Peeler(), {}
    for start in range(0, len(air[0]), 1024):
        for part in intake.feed(Block(air[0][start : start + 1024], start, Description())):
            closed_s |= {piece.frame: (start + 1024) / RATE_HZ for _, piece, _ in peeler.take(*part)}
    assert all(0.25 < closed_s[frame] - frame / 10 < 0.29 for frame in range(6))


def test_a_recording_may_start_and_end_inside_packets(air):
    samples, sent = air
    lines = decoded(samples[150_001:650_000], CELL)
    lost_s = lost_times_s(lines, sent)
    assert not np.any((lost_s > 150_001 / RATE_HZ) & (lost_s < 650_000 / RATE_HZ - 0.01))
    assert min(phone["time_s"] for phone in lines[0]["phones"]) < -0.02 and len(lines) == 5


@pytest.mark.parametrize("gap", [1000, 60_000, 350_000])
@pytest.mark.parametrize("marked", [True, False])
def test_a_gap_costs_only_the_packets_in_it(air, gap, marked):
    samples, sent = air
    described, at = Description(), 250_000
    lines = decode_blocks(
        [Block(samples[:at], 0, described), Block(samples[at + gap :], at + gap * marked, described)], CELL
    )
    lost = lost_times_s(lines, sent) * RATE_HZ
    assert np.all((lost > at - 20_000) & (lost < at + gap)) and (gap > 90_000 or len(lost) < gap / 2000 + 1)
    if marked:
        assert [line["frame"] for line in lines] == list(range(8)) and sum(line.get("gaps", 0) for line in lines) == 1


def test_nans_a_gain_step_and_a_dc_spike_cost_next_to_nothing(air):
    samples, sent = air[0] + np.complex64(10 - 5j), air[1]
    samples[400_000:] *= np.float32(30)
    samples[100_000:103_000], samples[600_000:700_000:5000] = np.nan, np.inf
    assert len(lost_times_s(decoded(samples, CELL), sent)) <= 2


def test_ten_times_the_load_costs_only_the_packets_near_it():
    def traffic(cell):
        while True:
            for _ in range(count := 3000 if cell.frame == 2 else 300):
                cell.wake()
                yield cell.env.timeout(cell.frame_s / count)

    found = []
    summary = run(
        cell("unslotted", frames=10), traffic=traffic, on_frame=lambda line, _: found.append(len(line["phones"]))
    )
    assert found[0] > 280 and found[2] < 500 and sum(found[5:]) >= 1495 and summary.false == 0


def test_noise_a_carrier_and_silence_give_no_phone():
    noise = np.random.default_rng(1).normal(size=(500_000, 2)).astype(np.float32).view(np.complex64)[:, 0]
    carrier = np.exp(0.05j * np.arange(len(noise))).astype(np.complex64)
    for samples in (noise, carrier, noise + 30 * carrier, 0 * noise):
        lines = decoded(samples, CELL)
        assert len(lines) == 4 and not found_in(lines)


RECORDINGS = {
    "modes1.bin": "cu8",
    "test_1641427457780.iq": "ci16",
    "enocean.complex": "cf32",
    "homematic.complex32s": "ci16",
    "ook_overshoot.complex16s": "ci8",
    "20200813T065220Z_77500_kiwi_iq.wav": None,
}


@needs_captures
@pytest.mark.parametrize("name", RECORDINGS)
def test_other_peoples_recordings_give_no_phone(name):
    assert not found_in(decoded(read_background(CAPTURES / name, RECORDINGS[name], RATE_HZ), CELL))


@needs_captures
def test_phones_come_out_from_under_real_interference():
    background = {"channel__background": CAPTURES / "modes1.bin", "channel__background_format": "cu8"}
    summary = run(cell("unslotted", frames=4, traffic__phones=200, **background))
    assert summary.loss_rate <= 0.005 and summary.false == 0


@pytest.mark.parametrize(
    ("keys", "seen"),
    [
        ({"traffic__phones": 0}, "noise alone; no transmitter"),
        (
            {"impairments__carrier_offset_hz": -90_000, "impairments__phone_ppm": 0},
            "-90,000 Hz from the nearest channel, which is beyond air.max_offset_ppm = 25; raise it above 99",
        ),
        ({"air__key": 1}, "their checks fail"),
        ({"air__payload_bits": 40, "impairments__swap_iq": True}, "their checks fail"),
    ],
)
def test_when_nothing_decodes_it_is_said_what_was_seen(keys, seen):
    samples, intake = simulated(cell("unslotted", **{"frames": 1, "traffic__phones": 30} | keys))[0], intake_for(CELL)
    assert not found_in(decoded(samples, CELL))
    intake.feed(Block(samples))
    assert seen in "{0.measured}; {0.advice}".format(why_nothing(intake, "the air"))


def _light(seed, phones=10, **keys):
    samples, truths = simulated(
        cell("unslotted", seed=seed, frames=3, traffic__phones=phones, channel__fading="none", **keys)
    )
    return samples, {phone["id"] for line in truths for phone in line["phones"]}


def _ids_in(samples):
    return {phone["id"] for line in decoded(samples.astype(np.complex64), CELL) for phone in line["phones"]}


def test_a_transmitter_with_i_and_q_swapped_does_not_shut_out_the_others():
    (first, ids), (second, more) = _light(1, channel__snr_db=20), _light(2, channel__snr_db=20)
    assert _ids_in(np.pad(first.conj(), (0, 50_000)) + np.pad(second, (50_000, 0))) == ids | more


def test_bursts_60_db_stronger_leave_the_quiet_between_them_quiet():
    (weak, ids), (strong, more) = _light(1), _light(2, phones=3, channel__snr_db=200)
    assert _ids_in(weak + 1000 * strong + 2) == ids | more


@pytest.mark.parametrize("carriers", [{50e3: 1}, {-31_234.5: 30}, {700: 5, 90_010: 2, -400e3: 10}])
def test_carriers_are_notched(carriers):
    samples, ids = _light(1, phones=30)
    time_s = np.arange(len(samples)) / RATE_HZ
    assert _ids_in(samples + sum(size * np.exp(2j * np.pi * hz * time_s) for hz, size in carriers.items())) == ids


def test_a_click_does_not_hide_what_was_seen():
    samples, intake = np.pad(_light(1, phones=1, air__key=5)[0], (0, 50_000)), intake_for(CELL)
    samples[2000] = 300
    intake.feed(Block(samples))
    assert "their checks fail" in why_nothing(intake, "the air").measured


def test_phones_of_a_dropped_frame_join_the_next_with_no_negative_time():
    intake, peeler = intake_for(CELL), Peeler()
    samples, ids = _light(1, phones=30)
    parts = intake.feed(Block(samples)) + intake.finish()
    kept = [
        (run, replace(piece, absent="dropped") if piece.frame == 1 else piece)
        for run, piece in parts
        if piece.frame != 1 or piece.closes
    ]
    lines = [line_of(*decoded) for part in kept for decoded in peeler.take(*part)]
    assert [line.get("dropped") for line in lines] == [None, True, None] and 60 < len(found_in(lines)) <= len(ids)
    assert min(phone["time_s"] for phone in lines[2]["phones"]) < 0.17
    assert min(phone["decoded_ms"] for phone in lines[2]["phones"]) >= 0
