"""Finding and keeping frames in a stream that is cut, shifted, damaged and off."""

import numpy as np
import pytest
from driving.commands import phones_in
from driving.signals import FRAME_SAMPLES, cell, decode_blocks, decoded, simulated
from scipy.signal import resample_poly

from shofa.radio.beacon import PREAMBLE_SYMBOLS, beacon_symbols, read_frame_number
from shofa.radio.composer import Composer
from shofa.radio.resample import Resampler
from shofa.runner import decode, run
from shofa.transports import Block, Description


@pytest.fixture(scope="module")
def air():
    return simulated(cell(frames=5, traffic__phones=200))


def share_found(lines, truth, frames):
    sent = {phone for phone in phones_in(truth) if phone[0] in frames}
    assert phones_in(lines) <= phones_in(truth)
    return len(phones_in(lines) & sent) / len(sent)


def without_run(lines):
    return [{key: value for key, value in line.items() if key != "run"} for line in lines]


@pytest.mark.parametrize(
    "scenario",
    [
        cell(frames=3),
        cell("rtl-sdr", frames=3, impairments__source_rate_hz=2.4e6, impairments__drop_samples=777),
        cell(frames=3, radio__link="symbols"),
        cell("irsa", frames=3),
    ],
)
def test_results_do_not_depend_on_how_the_stream_is_cut(scenario):
    samples, _ = simulated(scenario)
    described = {"sample_rate_hz": scenario.impairments.source_rate_hz, "sample_type": samples.dtype.name}
    whole = without_run(decoded(samples, scenario, **described))
    assert len(whole) == 3 and all(line["phones"] for line in whole)
    for cuts in (np.unique(np.random.default_rng(1).integers(1, len(samples), 300)), np.arange(1, 2500)):
        assert without_run(decoded(samples, scenario, cuts, **described)) == whole


@pytest.mark.parametrize("sps", [2, 4, 5])
def test_any_offset_gain_phase_delay_and_carrier(sps):
    scenario = cell(frames=2, air__slots=20, traffic__phones=15, radio__samples_per_symbol=sps, channel__snr_db=20)
    (samples, truth), rng = simulated(scenario), np.random.default_rng(1)
    for _ in range(12):
        offset, delay, turns = int(rng.integers(20_000)), rng.uniform(), rng.uniform(-0.2, 0.2) / sps
        padded = np.pad(samples, (offset, 64))
        moved = np.fft.ifft(np.fft.fft(padded) * np.exp(-2j * np.pi * np.fft.fftfreq(len(padded)) * delay))
        moved *= 10 ** rng.uniform(-8, 8) * np.exp(2j * np.pi * (rng.uniform() + turns * np.arange(len(moved))))
        lines = decoded(moved.astype(np.complex64), scenario)
        assert phones_in(lines) == phones_in(truth)
        assert abs(lines[0]["sample"] - offset - delay) < 0.6
        assert lines[1]["link"]["carrier_offset_hz"] == pytest.approx(turns * 1_024_000, abs=10)
        assert lines[1]["link"]["snr_db"] == pytest.approx(20, abs=1)


def test_each_phones_snr_is_estimated():
    lines = decoded(simulated(cell(frames=2, traffic__phones=60, channel__fading="none", channel__snr_db=7))[0])
    assert np.mean([phone["snr_db"] for line in lines for phone in line["phones"]]) == pytest.approx(7, abs=0.2)


@pytest.mark.parametrize(
    ("start", "stop", "whole", "cut"),
    [
        (40_000, -40_000, [1, 2, 3], [0, 4]),
        (FRAME_SAMPLES + 3, -8, [1, 2, 3, 4], []),
        (600, 2 * FRAME_SAMPLES + 500, [1], [0]),
        (FRAME_SAMPLES - 300, 2 * FRAME_SAMPLES + 1600, [1], []),
        (FRAME_SAMPLES + 20_000, 3 * FRAME_SAMPLES - 1000, [], [1, 2]),
    ],
)
def test_a_recording_cut_in_mid_frame_gives_every_frame_of_which_it_holds_a_slot(air, start, stop, whole, cut):
    samples, truth = air
    lines = decoded(samples[start:stop])
    assert [line["frame"] for line in lines] == sorted(whole + cut)
    assert [line["frame"] for line in lines if line.get("cut")] == cut
    assert [line["sample"] for line in lines if line.get("cut")] == [f * FRAME_SAMPLES - start for f in cut]
    assert not whole or share_found(lines, truth, whole) > 0.99
    in_blocks = decoded(samples[start:stop], cuts=range(1, len(samples[start:stop]), 3001))
    assert without_run(in_blocks) == without_run(lines)


@pytest.mark.parametrize("name", ["cell", "rtl-sdr", "array"])
@pytest.mark.parametrize("kept", [0.3, 0.6, 0.99])
def test_a_cut_frame_gives_the_phones_that_sent_a_burst_in_what_is_there(name, kept):
    scenario = cell(name, frames=4, traffic__phones=100, channel__snr_db=30, channel__fading="slot")
    samples, truth = simulated(scenario)
    lost_samples = round((1 - kept) * FRAME_SAMPLES)
    lines = decode(samples[..., lost_samples:-lost_samples], scenario)
    for frame in (0, 3):
        # A phone is heard unless all three of its replicas are missing.
        assert share_found(lines, truth, [frame]) == pytest.approx(1 - (1 - kept) ** 3, abs=0.13 * (1.1 - kept))
        snrs = [[phone["snr_db"] for phone in lines[each]["phones"]] for each in (frame, 1)]
        assert np.median(snrs[0]) == pytest.approx(np.median(snrs[1]), abs=2) and lines[frame]["unresolved_slots"] <= 3


def test_a_cut_frame_of_values_gives_no_false_phone():
    samples, truth = simulated(scenario := cell("noisy", frames=3))
    for lost_share in (0.01, 0.1, 0.2):
        lost_samples = round(lost_share * len(samples))
        lines = decoded(samples[lost_samples:-lost_samples], scenario)
        assert len(lines) == 3 and share_found(lines, truth, [1]) > 0.9


def test_frame_numbers_use_all_48_bits():
    composer, frames = Composer(150 * 148, 4), []
    for number in (2**48 - 2, 2**48 - 1):
        composer.open_frame(number)
        frames.append(composer.read(150 * 148))
    assert [line["frame"] for line in decoded(np.concatenate(frames))] == [2**48 - 2, 2**48 - 1]


@pytest.mark.parametrize("count", [3, 1000, FRAME_SAMPLES])
@pytest.mark.parametrize("at", [0.5, 1.001, 2.3, 2.995])
def test_unmarked_lost_samples_cost_only_the_frames_they_touch(air, at, count):
    samples, truth = air
    first = round(at * FRAME_SAMPLES)
    lines = decoded(np.delete(samples, np.s_[first : first + count]))
    untouched = [f for f in range(5) if not first // FRAME_SAMPLES <= f <= (first + count) // FRAME_SAMPLES]
    if (at, count) == (1.001, 3):
        untouched.remove(0)  # its clock is measured on the second beacon, which this moves by a believable amount
    assert [line["frame"] for line in lines] == list(range(5))
    assert share_found(lines, truth, untouched) > 0.99
    assert count == 3 or sum(line.get("gaps", 0) for line in lines) == 1


@pytest.mark.parametrize(("count", "whole"), [(1000, [0, 1, 2, 3, 4]), (2 * FRAME_SAMPLES, [0, 4])])
def test_a_marked_gap_keeps_the_timing(air, count, whole):
    (samples, truth), described, first = air, Description(), FRAME_SAMPLES + 30_000
    lines = decode_blocks(
        [Block(samples[:first], 0, described), Block(samples[first + count :], first + count, described)]
    )
    assert [line["frame"] for line in lines] == list(range(5))
    assert share_found(lines, truth, whole) > 0.99
    assert lines[4]["sample"] == 4 * FRAME_SAMPLES and sum(line.get("gaps", 0) for line in lines) == 1


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf), 1e38])
def test_unusable_samples_cost_only_their_frames(air, bad, caplog):
    samples, truth = air[0].copy(), air[1]
    samples[FRAME_SAMPLES + 200 : FRAME_SAMPLES + 50_000] = bad
    samples[3 * FRAME_SAMPLES + 9000] = bad
    assert share_found(decoded(samples), truth, [0, 2, 3, 4]) > 0.99
    assert "first at sample 90,344" in caplog.text


def test_a_transmitter_that_starts_again_gets_another_run_id(air):
    lines = decoded(np.tile(air[0][: 2 * FRAME_SAMPLES], 2))
    assert [line["frame"] for line in lines] == [0, 1, 0, 1]
    assert lines[0]["run"] == lines[1]["run"] != lines[2]["run"] == lines[3]["run"]


@pytest.mark.parametrize(
    "faults",
    [
        {"carrier_offset_hz": -50e3, "clock_ppm": -50},
        {"source_rate_hz": 2.048e6},
        {"source_rate_hz": 2.4e6},
        {"source_rate_hz": 10e6},
        {"swap_iq": True},
        {"gain_step_db": -12, "gain_step_every_s": 0.06},
    ],
)
def test_real_radio_faults(faults, caplog):
    scenario, lines = cell("rtl-sdr", frames=4, **{f"impairments__{key}": value for key, value in faults.items()}), []
    summary = run(scenario, on_frame=lambda result, truth: lines.append(result))
    assert summary.loss_rate <= 0.01 and summary.gaps == 0
    link = lines[-1]["link"]
    assert link["carrier_offset_hz"] == pytest.approx(scenario.impairments.carrier_offset_hz, abs=20)
    assert link["clock_ppm"] == pytest.approx(scenario.impairments.clock_ppm, abs=1)
    assert link["swapped_iq"] == ("swap_iq" in faults) == ("I and Q are swapped" in caplog.text)


def test_a_rate_changed_by_scipy_is_changed_back(air):
    samples, truth = air
    lines = decoded(resample_poly(samples, 75, 32).astype(np.complex64), sample_rate_hz=2.4e6)
    assert share_found(lines, truth, range(5)) > 0.99
    assert abs(lines[4]["sample"] - 4 * FRAME_SAMPLES * 75 / 32) <= 2


@pytest.mark.parametrize("ratio", [0.3, 1.00005, 9.765625])
def test_the_resampler_keeps_a_tone(ratio):
    turns = 0.15 / max(ratio, 1)
    out = Resampler(ratio).push(np.exp(2j * np.pi * turns * np.arange(20_000)).astype(np.complex64))
    np.testing.assert_allclose(out[40:], np.exp(2j * np.pi * turns * ratio * np.arange(len(out)))[40:], atol=3e-3)


@pytest.mark.parametrize("faults", [{}, {"impairments__clock_ppm": 80, "impairments__carrier_offset_hz": 20e3}])
def test_at_minus_6_db_the_beacon_is_found_within_five_frames_and_then_never_missed(faults):
    keys = {"frames": 25, "air__slots": 12, "traffic__phones": 4, "channel__snr_db": -6, "decoder__method": "peel"}
    for seed in range(12):
        scenario = cell(seed=seed, **keys | faults)
        found = [line["frame"] for line in decoded(simulated(scenario)[0], scenario) if not line.get("missed")]
        assert found[0] < 5 and found == list(range(found[0], 25))


def test_another_frames_beacon_is_never_taken_for_the_expected_one():
    rng, header = np.random.default_rng(1), beacon_symbols(41)[PREAMBLE_SYMBOLS:]
    noises = rng.normal(size=(2000, len(header), 2)) @ [1, 1j] * 0.5**0.5  # as at -6 dB
    assert {read_frame_number(header + noise, 41) for noise in noises} == {41}
    assert {read_frame_number(header + noise, 42 + row) for row, noise in enumerate(noises)} <= {41, None}
    assert {read_frame_number(noise, 41) for noise in noises} == {None}
