"""`coded` on several antennas, on short runs. benchmarks/losses/antennas.py measures the same on long ones."""

import numpy as np
import pytest
from driving.commands import CAPTURES, needs_captures, phones_in
from driving.signals import cell, decode_blocks, intake_for, simulated
from references.reference_combining import burst_errors, combined_loss

from shofa import InputError
from shofa.runner import decode, run
from shofa.runner.receive.peeling import Peeler
from shofa.scenarios.model import public_settings
from shofa.transports import Block, Description

SMALL = {"frames": 3, "air__slots": 20, "traffic__phones": 80}


def heard(scenario, block_s=None):
    """A row of samples for each antenna, and the phones that were sent."""
    samples, truth = simulated(scenario, block_s)
    return samples, phones_in(truth)


def lines_of(rows, scenario, cuts=()):
    described = Description(antennas=len(rows))
    pieces = np.split(rows.astype(np.complex64), cuts, axis=1)
    return decode_blocks(map(Block, pieces, [0, *cuts], [described] * len(pieces)), scenario)


@pytest.mark.parametrize(
    ("method", "antennas", "phones", "frames", "least", "most"),
    [
        ("peel", 2, 600, 8, 0.0005, 0.005),
        ("peel", 4, 1000, 3, 0, 0.001),
        ("peel", 8, 1300, 2, 0, 0.001),
        ("peel", 2, 900, 1, 0.5, 1),
        ("peel", 4, 1400, 1, 0.5, 1),
        ("peel", 8, 2100, 1, 0.5, 1),
        ("combine", 2, 800, 10, 0.0001, 0.003),
        ("combine", 2, 1100, 1, 0.5, 1),
        ("combine", 4, 1600, 1, 0.5, 1),
    ],
)
def test_losses_and_where_they_collapse(method, antennas, phones, frames, least, most):
    keys = {"radio__antennas": antennas, "traffic__phones": phones, "decoder__method": method}
    summary = run(cell("array", frames=frames, **keys))
    assert least <= summary.loss_rate <= most and summary.false == 0


def test_two_replicas_reach_ten_phones_a_slot():
    assert run(cell("array", frames=2, traffic__phones=1500, air__replicas=2)).loss_rate <= 0.001


@pytest.fixture(scope="module")
def textbook_errors():
    return burst_errors(200, np.random.default_rng(1))


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 2), (2, -3), (4, -6.5), (8, -10)])
def test_a_lone_phone_is_within_a_decibel_of_maximal_ratio_combining(antennas, snr_db, textbook_errors):
    keys = {"air__slots": 3, "traffic__phones": 1, "radio__antennas": antennas, "channel__snr_db": snr_db}
    keys["decoder__method"] = "peel"  # the theory reads each burst alone
    loss = run(cell("array", frames=300, radio__link="waveform" if antennas == 8 else "symbols", **keys)).loss_rate
    best, worst = (combined_loss(textbook_errors, antennas, snr_db + more_db) for more_db in (0.7, -1))
    assert best < loss < worst


@pytest.mark.parametrize(
    "keys",
    [
        {"radio__link": "symbols"},
        {"air__code": "polar", "traffic__phones": 60},
        {"radio__antennas": 64, "frames": 2},
        {"channel__snr_db": 300},
        {"channel__fading": "none", "traffic__phones": 40},
        {"channel__multipath": [[0, 0], [4, -6]], "impairments__phone_ppm": 1, "channel__doppler_hz": 20},
        {"impairments__swap_iq": True, "impairments__source_rate_hz": 1.2e6, "frames": 4},
    ],
)
def test_each_code_link_and_channel(keys):
    summary = run(cell("array", **SMALL | keys))
    cut_short = summary.sent // summary.frames * ("impairments__source_rate_hz" in keys)
    assert summary.lost <= 1 + cut_short and summary.false == 0


def test_uncalibrated_cheap_receivers_are_locked_together():
    chains = {"impairments__antenna_gain_db": [0, -4, 2], "impairments__antenna_phase_deg": [180, 60, -60]}
    scenario = cell("rtl-sdr", radio__antennas=3, **SMALL | chains | {"frames": 6})
    rows, sent = heard(scenario)
    lines = lines_of(rows, scenario)
    assert phones_in(lines) == sent
    assert lines[-1]["link"]["carrier_offset_hz"] == pytest.approx(50_000 / (1 + 50e-6), abs=1)
    assert lines[-1]["link"]["clock_ppm"] == pytest.approx(50, abs=3)
    assert np.diff(np.mean([line["antenna_levels_db"] for line in lines], axis=0)) == pytest.approx([-4, 6], abs=1.2)


def test_the_reported_snrs_are_those_of_one_antenna():
    lines = []
    run(cell("array", **SMALL, channel__fading="none", channel__snr_db=15), on_frame=lambda line, _: lines.append(line))
    assert [line["link"]["snr_db"] for line in lines] == pytest.approx([15] * 3, abs=0.6)
    assert np.median([phone["snr_db"] for line in lines for phone in line["phones"]]) == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("link", ["waveform", "symbols"])
def test_neither_samples_nor_results_depend_on_where_blocks_are_cut(link):
    scenario = cell("array", **SMALL, radio__link=link)
    rows, sent = heard(scenario)
    assert np.array_equal(rows, heard(scenario, block_s=0.002)[0])
    whole, cut = lines_of(rows, scenario), lines_of(rows, scenario, range(1, rows.shape[1], 331))
    assert [line | {"run": ""} for line in whole] == [line | {"run": ""} for line in cut] and phones_in(whole) == sent


def test_a_gap_costs_only_its_frame():
    scenario = cell("array", **SMALL | {"frames": 5})
    (rows, sent), described = heard(scenario), Description(antennas=4)
    lines = decode_blocks([Block(rows[:, :29_000], 0, described), Block(rows[:, 37_000:], 37_000, described)], scenario)
    assert {phone for phone in sent if phone[0] != 2} <= phones_in(lines) < sent and lines[2]["gaps"] == 1


def test_the_constellation_combines_the_antennas():
    scenario = cell("array", **SMALL, channel__fading="none", radio__link="symbols")
    parts = intake_for(scenario).feed(Block(heard(scenario)[0], 0, Description(antennas=4)))
    points = Peeler(lambda: False).take(*parts[0])[0][2].constellation
    errors = np.abs(points.view(np.float32)) - 0.5**0.5
    assert 2 * np.mean(errors**2) == pytest.approx(0.1 / 4, rel=0.3)


@needs_captures
@pytest.mark.parametrize(("name", "sample_format"), [("modes1.bin", "cu8"), ("homematic.complex32s", None)])
def test_a_recording_from_one_direction_is_suppressed(name, sample_format):
    keys = {"channel__background": CAPTURES / name, "channel__background_format": sample_format}
    scenario = cell("array", traffic__phones=300, channel__background_db=20, **keys)
    assert run(cell(scenario, frames=10)).loss_rate <= 0.002
    assert run(cell(scenario, frames=3, radio__antennas=1)).loss_rate > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_the_beacon_is_found_under_a_steady_interferer_from_any_direction(seed):
    scenario, rng = cell("array", **SMALL | {"traffic__phones": 40}), np.random.default_rng(seed)
    rows, sent = heard(scenario)
    jamming = np.convolve(rng.normal(size=(rows.shape[1], 2)) @ [1, 1j], np.ones(4) / 2, "same") * 5
    found = phones_in(lines_of(rows + np.outer(np.exp(2j * np.pi * rng.random(4)), jamming), scenario))
    assert found <= sent and len(found) >= len(sent) - 1


@pytest.mark.parametrize("link", ["waveform", "symbols"])
def test_beside_a_jammer_the_snr_and_the_stuck_slots_are_those_that_the_antennas_leave(link):
    scenario = cell("array", **SMALL | {"traffic__phones": 40}, radio__link=link)
    swamped = cell(scenario, traffic__phones=1500)
    rng = np.random.default_rng(1)

    def jammed_lines(scenario):
        rows = heard(scenario)[0]
        jamming = 20 * (rng.normal(size=(rows.shape[1], 2)) @ [1, 1j])
        return lines_of(rows + np.outer([1, 1j, -1, -1j], jamming), scenario)

    lines = jammed_lines(scenario)
    # The jammer takes one of four antennas from an SNR of 10 dB.
    snrs = [10 ** (phone["snr_db"] / 10) for line in lines for phone in line["phones"]]
    assert np.mean(snrs) == pytest.approx(7.5, rel=0.2) and sum(line["unresolved_slots"] for line in lines) <= 3
    assert link == "symbols" or lines[-1]["link"]["snr_db"] == pytest.approx(10, abs=2)
    assert all(line["unresolved_slots"] == line["slots"] for line in jammed_lines(swamped))


def with_nans(row):
    return np.where(np.arange(len(row)) // 700 % 3 == 1, np.nan, row)


@pytest.mark.parametrize(("link", "antenna"), [("waveform", 0), ("symbols", 3)])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda row, other: 0 * row, "antenna {} is dead"),
        (lambda row, other: 0 * row + 0.3, "antenna {} is dead"),
        (lambda row, other: other, "are identical"),
        (lambda row, other: row / 10, "antenna {} is 2"),
        (lambda row, other: np.nan * row, "samples on antenna {}, first at sample 0"),
        (lambda row, other: with_nans(row), "samples on antenna {}, first at sample 700"),
    ],
    ids=["zeros", "constant", "copy", "weak", "all NaN", "some NaN"],
)
def test_a_faulty_antenna_is_named_and_costs_no_more_than_itself(spoil, words, antenna, link, caplog):
    scenario = cell("array", **SMALL | {"traffic__phones": 100}, radio__link=link)
    rows, sent = heard(scenario)
    rows[antenna] = spoil(rows[antenna], rows[1])
    without = phones_in(decode(np.delete(rows, antenna, axis=0), cell(scenario, radio__antennas=3)))
    assert not caplog.records and len(without) >= 297
    found = phones_in(decode(rows, scenario))
    assert found <= sent and len(found) >= len(without) - 1
    text = caplog.text.replace("is 19 dB", "is 20 dB")
    assert text.count(words.format(antenna)) == 1 and len(caplog.records) <= 2


@pytest.mark.parametrize("link", ["waveform", "symbols"])
def test_noise_and_silence_give_no_phones(link):
    summary = run(cell("array", frames=5, traffic__phones=0, radio__link=link))
    assert (summary.frames_missed, summary.false, summary.unresolved_slots) == (0, 0, 0)
    assert not phones_in(lines_of(np.zeros((4, 100_000)), cell("array", radio__link=link)))


def test_a_source_needs_enough_channels_and_may_have_more():
    scenario = cell("array", **SMALL | {"traffic__phones": 10})
    rows, sent = heard(scenario)
    with pytest.raises(InputError, match=r"radio\.antennas is 4 but the source has only 2 channels"):
        lines_of(rows[:2], scenario)
    with pytest.raises(InputError, match=r"radio\.antennas is 4 but the source has only 1 channel$"):
        decode_blocks([Block(rows[0])], scenario)
    two, one = (lines_of(rows, cell(scenario, radio__antennas=count)) for count in (2, 1))
    assert phones_in(one) <= phones_in(two) <= sent and len(phones_in(two)) >= 28
    assert len(two[0]["antenna_levels_db"]) == 2
    assert phones_in(one) == phones_in(decode_blocks([Block(rows[0])], cell(scenario, radio__antennas=1)))
    assert "antenna_levels_db" not in one[0]


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("cell", {"radio__antennas": 65}, "radio.antennas is 65"),
        ("irsa", {"radio__antennas": 2}, 'radio.antennas is 2 but the scheme "collision" takes only one'),
        ("discovery", {"radio__antennas": 2}, 'the scheme "energy" takes only one'),
        ("array", {"air__slots": 10_000}, "on 4 antennas is over the limit"),
        ("array", {"traffic__phones": 100_000}, "and 4 antennas the limit is 77,672"),
        ("array", {"impairments__antenna_gain_db": [0, 1]}, "has 2 entries but radio.antennas is 4"),
        ("array", {"channel__background_db": 3}, "channel.background names no file"),
    ],
)
def test_refusals(name, keys, words):
    with pytest.raises(InputError, match=words):
        cell(name, **keys)


def test_a_streams_settings_count_antennas_only_where_there_are_several():
    one, four = cell(), cell("array")
    assert "antennas" not in public_settings(one.air, one.radio)["radio"]
    settings = public_settings(four.air, four.radio)
    assert settings["radio"]["antennas"] == 4
    for air, words in (({"slots": 10_000}, "on 4 antennas is over"), ({"scheme": "collision"}, "takes only one")):
        with pytest.raises(InputError, match=words):
            decode_blocks([Block(np.ones((4, 9), "F"), 0, Description(antennas=4, settings=settings | {"air": air}))])
