"""Each finding appears when its fault costs packets, alone, and not when the same thing is too slight to cost any."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from driving.commands import phones_in, shofa
from driving.signals import FRAME_SAMPLES, cell, intake_for, simulated

from shofa.runner import decode, run
from shofa.runner.health.ledger import MOST_FINDINGS, Ledger
from shofa.runner.health.monitor import Health
from shofa.runner.receive.peeling import Peeler
from shofa.runner.scoring.summary import summary_fields
from shofa.scenarios.loading import bundled
from shofa.schemes.clues import Clue
from shofa.transports import Block, Description

RATE_HZ = 1_024_000
CELL, UNSLOTTED = cell(frames=4, traffic__phones=200), cell("unslotted", frames=4, traffic__phones=200)
PAIR = {"radio__antennas": 2, "channel__fading": "frame", "traffic__phones": 600}
LORA = {"kind": "lora", "level_db": 10, "offset_hz": 30e3, "bandwidth_hz": 125e3}
air = cache(simulated)


def kinds(findings):
    return [finding.kind for finding in findings]


def shifted(samples, hz):
    return samples * np.exp(2j * np.pi * hz / RATE_HZ * np.arange(samples.shape[-1]))


def loss_of(lines, truth):
    found, sent = ({phone[1:] for phone in phones_in(each)} for each in (lines, truth))
    return len(sent - found) / len(sent)


def judged(blocks, scenario, change=lambda piece: piece):
    intake, peeler = intake_for(scenario), Peeler()
    health = Health(intake, "the air")
    for parts in [*map(intake.feed, blocks), intake.finish()]:
        for decoded in (each for each_run, piece in parts for each in peeler.take(each_run, change(piece))):
            health.take(*decoded)
    health.finish()
    return health.findings


# Enough frames for a whole window where that is quick.
FRAMES = {"array": 3, "hopping": 4, "irsa": 500, "lr-fhss": 15, "paper": 3, "backhaul": 4, "benchmark-50-antennas": 6}


@pytest.mark.parametrize("name", sorted(bundled()))
def test_a_healthy_run_of_a_bundled_scenario_has_no_finding(name):
    # As it stands, `sensors` reaches too far for its scheme, and loses half of its packets.
    keys = {"duration_s": 60, "channel__cell_radius_m": 1000} if name == "sensors" else {"frames": FRAMES.get(name, 13)}
    summary = run(cell(name, **keys))
    assert summary.findings == () and summary.decoded > 0


@pytest.mark.parametrize(
    ("kind", "name", "keys"),
    [
        ("overload", "cell", {"traffic__phones": 1000}),
        ("overload", "cell", {"traffic__phones": 5000}),
        ("overload", "cell", {"traffic__phones": 1000, "radio__link": "symbols", "channel__fading": "none"}),
        ("overload", "cell", {"decoder__method": "capture"}),
        ("overload", "cell", {"traffic__phones": 3000, "channel__cell_radius_m": 1000}),
        ("overload", "array", {"traffic__phones": 4000, "frames": 2}),
        ("overload", "irsa", {"traffic__phones": 150}),
        ("overload", "unslotted", {"traffic__phones": 1200}),
        ("overload", "unslotted", {"traffic__phones": 5000, "frames": 3}),
        ("weak_signal", "cell", {"channel__snr_db": -3, "traffic__phones": 60}),
        ("weak_signal", "cell", {"channel__snr_db": -2}),
        ("weak_signal", "cell", {"channel__snr_db": 0, "traffic__phones": 100, "decoder__method": "peel"}),
        ("interference", "cell", {"channel__interferers": [LORA | {"level_db": 40}]}),
        ("interference", "cell", {"channel__interferers": [LORA], "decoder__clean": False}),
        ("interference", "unslotted", {"channel__interferers": [LORA | {"level_db": 20}], "decoder__clean": False}),
        ("weak_signal", "unslotted", {"channel__snr_db": -4, "traffic__phones": 100}),
        ("weak_signal", "sensors", {"duration_s": 12, "traffic__period_s": 20}),
        ("weak_signal", "massive", {"channel__snr_db": -12}),
        ("weak_signal", "benchmark-rayleigh", {"channel__ebn0_db": 1}),
        ("clipping", "rtl-sdr", {"impairments__adc_headroom_db": -6, "traffic__phones": 350}),
        (
            "clipping",
            "unslotted",
            {"impairments__adc_bits": 8, "impairments__adc_headroom_db": -12, "traffic__phones": 450},
        ),
        ("samples_lost", "cell", {"impairments__drop_samples": 5000, "impairments__drop_every_s": 0.15}),
        ("carrier_search", "unslotted", {"impairments__phone_ppm": 40}),
        ("carrier_search", "unslotted", {"impairments__carrier_offset_hz": -20e3}),
        ("unexplained_loss", "cell", {"impairments__phone_ppm": 10, "traffic__phones": 20}),
        ("unexplained_loss", "cell", {"channel__fading": "frame", "channel__doppler_hz": 1500, "traffic__phones": 250}),
        ("unexplained_loss", "envelope", {"traffic__phones": 900}),
        ("unexplained_loss", "noisy", {"traffic__phones": 200}),
    ],
    ids=lambda value: ",".join(f"{k.split('__')[-1]}={v}" for k, v in value.items()) if type(value) is dict else value,
)
def test_a_fault_that_costs_packets_is_named_and_no_other(kind, name, keys, caplog):
    summary = run(cell(name, **keys if "duration_s" in keys else {"frames": 4} | keys))
    assert summary.loss_rate > 0.04 and set(kinds(summary.findings)) == {kind}, summary.findings
    assert caplog.messages.count(str(summary.findings[0])) == 1


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("cell", {"traffic__phones": 380}),
        ("cell", {"traffic__phones": 0}),
        ("cell", {"channel__snr_db": 6}),
        ("cell", {"channel__snr_db": -1.5, "traffic__phones": 100, "channel__fading": "none"}),
        ("cell", {"channel__interferers": [LORA | {"level_db": 0}], "traffic__phones": 100}),
        ("cell", {"channel__snr_db": 60, "traffic__phones": 100}),
        ("rtl-sdr", {"impairments__adc_headroom_db": 7}),
        ("unslotted", {"traffic__phones": 420}),
        ("unslotted", {"traffic__phones": 2}),
        ("unslotted", {"channel__snr_db": 6}),
        ("unslotted", {"channel__snr_db": 70, "traffic__phones": 100}),
        ("unslotted", {"impairments__phone_ppm": 25}),
        ("unslotted", {"impairments__phone_ppm": 40, "air__max_offset_ppm": 50}),
    ],
    ids=str,
)
def test_the_same_thing_is_not_named_where_it_costs_little(name, keys):
    summary = run(cell(name, frames=6, **keys))
    assert summary.lost <= 0.02 * summary.sent and summary.findings == ()


@pytest.mark.parametrize("scenario", [CELL, UNSLOTTED], ids=["coded", "unslotted"])
def test_interference_is_placed_and_is_named_only_where_it_costs(scenario):
    samples, truth = air(scenario)
    jammed = samples + shifted(np.full(len(samples), 5.0), 37e3)
    assert loss_of(lines := decode(jammed, scenario), truth) < 0.02 and lines.findings == ()
    lines = decode(jammed, cell(scenario, decoder__clean=False))
    assert loss_of(lines, truth) > 0.04 and kinds(lines.findings) == ["interference"]
    assert re.search(r"in the band: .* at \+3[678] kHz", lines.findings[0].measured)


def test_pulses_and_a_jammer_from_one_direction_are_interference():
    rng, (samples, truth) = np.random.default_rng(1), air(CELL)
    pulses = 40 * (rng.random(len(samples)) < 0.002) * np.exp(2j * np.pi * rng.random(len(samples)))
    lines = decode(samples + pulses, CELL)
    assert loss_of(lines, truth) > 0.04 and kinds(lines.findings) == ["interference"]
    for phones, costs in ((60, False), (900, True)):
        rows, truth = air(scenario := cell(CELL, **PAIR | {"traffic__phones": phones, "channel__snr_db": 20}))
        lines = decode(rows + np.outer([1, -1], 5 * rng.normal(size=(rows.shape[1], 2)) @ [1, 1j]), scenario)
        assert (loss_of(lines, truth) > 0.04, kinds(lines.findings)) == (costs, ["interference"] * costs)


def test_the_advice_on_the_carrier_search_mends_it():
    samples, truth = air(cell(UNSLOTTED, impairments__phone_ppm=15))
    (finding,) = decode(samples := shifted(samples, -35 * 915), UNSLOTTED).findings
    wider = cell(UNSLOTTED, air__max_offset_ppm=int(re.search(r"max_offset_ppm=(\d+)", finding.advice)[1]))
    assert loss_of(lines := decode(samples, wider), truth) < 0.01 and lines.findings == ()


@pytest.mark.parametrize(
    ("scenario", "rate_hz"),
    [
        (CELL, 1_024_050),
        (CELL, 1_022_000),
        (CELL, 1e6),
        (UNSLOTTED, 1_024_050),
        (UNSLOTTED, 1_028_000),
        (UNSLOTTED, 1e6),
    ],
    ids=lambda value: value if isinstance(value, int | float) else value.air.scheme,
)
def test_a_wrong_rate_is_measured_unless_it_is_too_near_to_matter(scenario, rate_hz):
    samples, truth = air(scenario)
    lines = decode(samples, scenario, rate_hz=rate_hz)
    if rate_hz == 1_024_050:
        assert loss_of(lines, truth) < 0.02 and lines.findings == ()
    else:
        assert loss_of(lines, truth) > 0.04 and kinds(lines.findings) == ["wrong_rate"]
        assert float(re.search(r"rate_hz=(\d+)", lines.findings[0].advice)[1]) == pytest.approx(RATE_HZ, rel=5e-5)


@pytest.mark.parametrize("name", ["cell", "unslotted"])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows: [rows[0], shifted(rows[1], 5)], None),
        (lambda rows: [rows[0], shifted(rows[1], 1800)], r"share no oscillator: antenna 1 .* 1,[78]\d\d Hz"),
        (lambda rows: [rows[0], shifted(rows[1], -4000)], r"share no oscillator: antenna 1 .* (3,9|4,0)\d\d Hz"),
        (lambda rows: [rows[0], np.roll(rows[1], 30_720)], "antenna 1 is 30 ms later than antenna 0"),
        (lambda rows: rows.reshape(-1, 2).T, "not interleaved"),
    ],
    ids=["one oscillator", "2 ppm", "4 ppm", "30 ms", "one after the other"],
)
def test_antennas_that_disagree(name, spoil, words):
    rows, truth = air(scenario := cell(name, frames=3, **PAIR))
    lines = decode(np.array(spoil(rows)), scenario)
    assert (loss_of(lines, truth) > 0.04, len(lines.findings)) == (bool(words), bool(words)), lines.findings
    assert not words or re.search(words, lines.findings[0].measured), lines.findings


@pytest.mark.parametrize(
    ("description", "lost", "kind"),
    [
        (Description(), 300, None),
        (Description(), 2 * FRAME_SAMPLES, "samples_lost"),
        (Description(live=True), FRAME_SAMPLES // 2, "samples_lost"),
        (Description(live=True, run="ours"), 2 * FRAME_SAMPLES, "decoder_behind"),
    ],
)
def test_a_gap_is_named_if_it_costs_and_is_the_decoders_own_if_our_sender_left_it(description, lost, kind):
    samples, at = air(cell(CELL, frames=6))[0], FRAME_SAMPLES + 30_000
    findings = judged([Block(samples[:at], 0, description), Block(samples[at + lost :], at + lost, description)], CELL)
    assert kinds(findings) == [kind] * bool(kind)


def test_dropped_frames_and_a_stream_that_is_mostly_gaps_blame_the_decoder_and_not_the_snr():
    def dropping(piece):
        return replace(piece, absent="dropped", evidence=None) if piece.frame == 2 else piece

    samples, ours = air(CELL)[0], Description(live=True, run="ours")
    (finding,) = judged([Block(samples, 0, ours)], CELL, dropping)
    assert finding.kind == "decoder_behind" and (finding.start_s, finding.end_s) == pytest.approx((0.176, 0.264), 0.01)
    scraps = [Block(samples[at : at + 9000], at, ours) for at in range(20_000, len(samples), FRAME_SAMPLES)]
    assert kinds(judged(scraps, CELL)) == ["decoder_behind"]


@pytest.mark.parametrize(("dropped", "lost", "said"), [(0, 0, False), (1, 0, True), (0, FRAME_SAMPLES, True)])
def test_a_slow_decoder_is_said_to_be_behind_before_it_reaches_the_frames_that_it_lost(dropped, lost, said):
    samples, ours, intake = air(CELL)[0], Description(live=True, run="ours"), intake_for(CELL)
    health = Health(intake, "the air")
    intake.feed(Block(samples[:150_000], 0, ours))
    intake.feed(Block(samples[150_000 + lost :], 150_000 + lost, ours))
    health.watch_source(dropped)
    assert [(each.kind, each.ongoing) for each in health.findings] == [("decoder_behind", True)] * said


def test_a_finding_spans_the_time_of_its_fault_and_one_that_comes_back_is_warned_of_once(caplog):
    def traffic(cell):
        for frame in range(90):
            for _ in range(200 if 20 <= frame < 30 or 60 <= frame < 68 else 50):
                cell.wake()
            yield cell.env.timeout(cell.frame_s)

    first, second = run(cell("irsa", frames=90), traffic=traffic).findings
    frame_s = first.start_s / 20
    spans = np.array([first.end_s, second.start_s, second.end_s]) / frame_s
    assert spans == pytest.approx([30, 60, 68], abs=0.01) and not (first.ongoing or second.ongoing)
    assert caplog.messages.count(str(first)) == 1 and caplog.text.count("too many") == 1


def test_the_findings_are_bounded():
    ledger = Ledger()
    for second in range(1000):
        ledger.enter("judge", [(Clue("overload", "seen", "do"), (second, second + 0.1))] * (second % 2))
    assert len(ledger.findings) == MOST_FINDINGS and ledger.findings[-1].end_s == 999.1


def test_the_command_and_python_give_the_same_findings(tmp_path):
    arguments = ("--frames", 3, "--set", "traffic.phones=5000")
    summary = run(scenario := cell(frames=3, traffic__phones=5000))
    (finding,), done = summary.findings, shofa("run", *arguments, "--json", "--record", tmp_path / "a.sigmf-meta")
    assert json.loads(done.stdout)["findings"] == list(summary_fields(summary)["findings"])
    assert f"shofa: warning: {finding}\n" in done.stderr and "pilot" not in str(finding)
    assert f"From 0.00 to 0.26 s, {finding}" in shofa("decode", "--from", tmp_path / "a.sigmf-meta").stdout
    assert decode(simulated(scenario)[0], scenario).findings == summary.findings
