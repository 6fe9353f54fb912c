"""The seam for schemes without slots: both routes, every command, and plug-ins that misbehave."""

import math
import os
import subprocess

import numpy as np
import pytest
from driving.commands import ROOT, SHOFA, lines_in, phones_in, shofa, summary_of
from driving.signals import cell, decode_blocks, decoded, simulated
from plug_ins.stream_schemes import Keeper, Nameless, Stateful, Windowed, framed, scenario_of

from shofa import InputError
from shofa.runner import check_scheme, decode, frames, run
from shofa.runner.receive.intake import Intake
from shofa.runner.receive.messages import signal_fields
from shofa.runner.receive.runs import Assumptions
from shofa.scenarios import load
from shofa.scenarios.loading import bundled
from shofa.schemes import Emission, Heard, HeardBurst, StreamScheme, StreamSettings, register, registry
from shofa.transports import Block, Description

ROUTES = pytest.mark.parametrize("scheme", [Windowed, Stateful, Nameless], ids=lambda scheme: scheme.name)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {scheme.name: scheme for scheme in (Windowed, Stateful, Nameless)})


def variant(base=Windowed, **members):
    return register(type("Variant", (base,), {"name": "variant"} | members))


def waking(*packets):
    """A traffic script for packets of (time, id, payload)."""

    def traffic(cell):
        for time_s, id, payload in packets:
            yield cell.env.timeout(time_s - cell.env.now)
            cell.wake(id=id, payload=payload)

    return traffic


def run_with_lines(scenario, **scripts):
    lines = []
    return run(scenario, on_frame=lambda line, truth: lines.append((line, truth)), **scripts), lines


def counts(summary):
    return summary.sent, summary.lost, summary.false


@ROUTES
def test_a_plug_in_keeps_the_rules(scheme):
    check_scheme(scenario_of(scheme, frames=2, traffic__payload_bytes=[0, 40]))


@pytest.mark.parametrize("name", [name for name in bundled() if isinstance(load(name).air, StreamSettings)])
def test_every_bundled_scheme_without_slots_keeps_the_rules(name):
    check_scheme(load(name, {"frames": 2, "traffic.phones": min(load(name).traffic.phones, 20) // 5 + 1}))


class Hoarder(Keeper):
    def push(self, samples):
        self.all = [*getattr(self, "all", []), samples.copy()]
        return super().push(samples)


class Fickle(Keeper):
    def push(self, samples):
        return [heard for heard in super().push(samples) if samples.shape[-1] < 100_000]


class Hasty(Keeper):
    def push(self, samples):
        heard = list(super().push(samples))
        self.settled_s = (self.first + self.kept.shape[-1]) / self.rate_hz
        return heard


class Stuck(Keeper):
    def push(self, samples):
        heard, self.settled_s = list(super().push(samples)), 0
        return heard


@pytest.mark.parametrize(
    ("receiver", "rule"),
    [(Hoarder, "not bounded"), (Fickle, "how the stream is cut"), (Hasty, "after settling"), (Stuck, "stays behind")],
)
def test_the_check_names_the_rule_that_is_broken(receiver, rule):
    receiver.LONGEST = 2000
    scheme = variant(Stateful, receiver=lambda self: receiver(self.setup), __init__=_lasting(0.1))
    with pytest.raises(AssertionError, match=rule):
        check_scheme(scenario_of(scheme, frames=2))


def test_the_check_finds_packets_from_noise():
    def receive(self, samples):
        is_loud_noise = np.median(abs(samples)) > 0.5 * np.std(samples) > 0.04
        return [Heard(id=1, payload=b"", time_s=0.02)] if is_loud_noise else Windowed.receive(self, samples)

    with pytest.raises(AssertionError, match="in noise"):
        check_scheme(scenario_of(variant(receive=receive), frames=2, channel__fading="none"))


def _lasting(longest_s):
    def __init__(self, air, setup):
        StreamScheme.__init__(self, air, setup)
        self.longest_s = longest_s

    return __init__


@ROUTES
def test_payloads_of_every_length_arrive_with_their_leading_zeros_and_times(scheme):
    payloads = [b"", b"\xab", b"\x00\xab", bytes(range(255)), bytes(65)]
    packets = [(0.013 + 0.0437 * number, 7, payload) for number, payload in enumerate(payloads)]
    summary, lines = run_with_lines(scenario_of(scheme, channel__fading="none"), traffic=waking(*packets))
    phones = [phone for line, _ in lines for phone in line["phones"]]
    assert counts(summary) == (5, 0, 0) and summary.frames == 5
    assert [phone["payload"] for phone in phones] == [payload.hex() for payload in payloads]
    assert [phone["time_s"] for phone in phones] == pytest.approx([time_s for time_s, *_ in packets], abs=1e-6)
    assert {phone["id"] for phone in phones} == {7 * scheme.carries_id} and lines[0][1]["phones"][0]["id"] == 7
    assert {phone.get("snr_db") for phone in phones} == {7 if scheme is Stateful else None}


@ROUTES
def test_packets_that_last_seconds_are_scored_once_and_right(scheme):
    slow = scenario_of(scheme, frames=60, radio__sample_rate_hz=4000, traffic__payload_bytes=[100, 255])
    packets = [(0.05, 1, bytes(255)), (2.4, 2, bytes([1]) * 150), (5.95, 3, bytes([2]) * 200)]
    summary, lines = run_with_lines(
        slow, traffic=waking(*packets), channel=lambda bursts, rng: np.ones(len(bursts.ids))
    )
    assert counts(summary) == (3, 0, 0) and [line["frame"] for line, _ in lines if line["phones"]] == [0, 24, 59]
    assert summary.delay_ms > 1500


@pytest.mark.parametrize(("frames", "warns"), [(10, True), (200, False)])
def test_a_run_of_few_packet_lengths_warns_that_it_understates_the_loss(frames, warns, caplog):
    run(scenario_of(Windowed, frames=frames, radio__sample_rate_hz=4000, traffic__phones=2, traffic__payload_bytes=80))
    assert ("loses fewer than a lasting load" in caplog.text) == warns


def test_a_slow_sources_short_blocks_still_give_a_spectrum():
    slow = scenario_of(Windowed, radio__sample_rate_hz=4000)
    intake = Intake(Assumptions(slow))
    for start in range(0, 400, 40):
        intake.feed(
            Block(np.exp(0.5j * np.pi * np.arange(40)).astype(np.complex64), start, Description(sample_rate_hz=4000))
        )
    assert np.argmax(signal_fields(intake)["spectrum_db"]) == 192


def test_a_phone_is_busy_only_as_long_as_its_packet_and_nameless_repeats_count_apart():
    packets = [(0.01 + 0.002 * number, 5, b"same") for number in range(6)]
    for scheme, waits in ((Nameless, False), (Windowed, True)):
        summary, lines = run_with_lines(scenario_of(scheme, channel__fading="none"), traffic=waking(*packets))
        assert counts(summary) == (6, 0, 0) and ("waited_ms" in lines[0][1]["phones"][1]) == waits


def test_the_snr_counts_the_noise_in_the_schemes_band_and_the_energy_is_that_of_the_samples():
    scenario = scenario_of(variant(noise_band_hz=256e3), frames=2, channel__fading="none", channel__snr_db=10)
    clean, noise = (simulated(load(scenario, keys))[0] for keys in ({"channel.snr_db": 200}, {"traffic.phones": 0}))
    assert np.var(noise) == pytest.approx(0.4, rel=0.02)
    measured_db = 10 * math.log10(np.sum(abs(clean) ** 2) / (6 * (32 + 96)) / np.var(noise))
    assert run(scenario).ebn0_db == pytest.approx(measured_db, abs=0.3)


def test_the_simulator_applies_each_bursts_delay_carrier_crystal_and_gain():
    def transmit(self, id, payload, rng):
        ramp = np.hanning(4000)
        return [Emission(samples=ramp, delay_s=0.05 * burst, carrier_hz=1e5 * burst) for burst in range(2)]

    scheme = variant(transmit=transmit, __init__=_lasting(0.06))
    keys = {"frames": 1, "channel__snr_db": 200, "impairments__phone_ppm": 500, "radio__center_hz": 1e7}
    [frame] = frames(scenario_of(scheme, **keys), traffic=waking((0.0100003, 1, b"")))
    offset_hz, time_s = frame.truth.frequencies_hz[0], np.arange(len(frame.samples)) / 1_024_000
    fast, expected = 1 + offset_hz / 1e7, 0
    for burst, gain in enumerate(frame.truth.gains):
        since_s = time_s - 0.0100003 - 0.05 * burst / fast
        envelope = np.sin(np.pi * np.clip(since_s * fast * 1_024_000 / 3999, 0, 1)) ** 2
        turns = 1e5 * burst * fast * since_s + offset_hz * (time_s - 0.0100003)
        expected = expected + gain * envelope * np.exp(2j * np.pi * turns)
    assert abs(offset_hz) > 100 and np.max(abs(frame.samples - expected)) < 0.03


@pytest.mark.parametrize(
    "keys",
    [
        {"radio__antennas": 3},
        {"channel__fading": "frame", "channel__doppler_hz": 20, "channel__rician_k": 5},
        {"channel__multipath": [[0, 0], [0.5, -6]], "channel__cell_radius_m": 300},
        {"impairments__source_rate_hz": 2_400_000, "impairments__clock_ppm": 80, "impairments__dc_offset": 3},
        {"impairments__adc_bits": 8, "traffic__model": "poisson", "channel__snr_db": 90},
    ],
    ids=lambda keys: ",".join(keys),
)
def test_antennas_channels_and_radios_need_no_further_code(keys):
    summary = run(scenario_of(Windowed, frames=10, traffic__phones=2, **keys))
    assert summary.sent > 10 and summary.lost <= 2 and summary.false == 0


def test_causes_follow_the_bursts_overlap_in_time_and_frequency():
    def transmit(self, id, payload, rng):
        return [Emission(samples=np.ones(20_000), carrier_hz=1000.0 * payload[0], bandwidth_hz=10e3)]

    scheme = variant(transmit=transmit, receive=lambda self, samples: (), __init__=_lasting(0.02))
    # The first two meet across a frame's edge, 9 kHz apart. The third is 11 kHz from the second, and the last is weak.
    packets = [(0.09, 1, b"\x00"), (0.105, 2, b"\x09"), (0.11, 3, b"\x14"), (0.3, 4, b"\x00")]
    channel = lambda bursts, rng: np.where(bursts.ids == 4, 1e-3, 1)  # noqa: E731
    summary, lines = run_with_lines(scenario_of(scheme), traffic=waking(*packets), channel=channel)
    causes = {phone["id"]: phone["cause"] for line, _ in lines for phone in line.get("lost_phones", ())}
    assert causes == {1: "buried", 2: "buried", 3: "other", 4: "weak"} and summary.causes["buried"] == 2


@ROUTES
@pytest.mark.parametrize(("stated_hz", "true_hz"), [(300e3, 300e3), (300e3, 0)])
def test_a_source_that_is_tuned_beside_the_signal(scheme, stated_hz, true_hz):
    scenario = scenario_of(scheme, channel__fading="none", impairments__source_rate_hz=2_048_000)
    samples, truths = simulated(scenario)
    samples = (samples * np.exp(-2j * np.pi * true_hz / 2_048_000 * np.arange(len(samples)))).astype(np.complex64)
    lines = decoded(samples, scenario, [5, 300_000, 600_000], center_hz=915e6 + stated_hz, sample_rate_hz=2_048_000)
    assert {found[::2] for found in phones_in(lines)} == {sent[::2] for sent in phones_in(truths)}


@ROUTES
@pytest.mark.parametrize("gap", [2000, 350_000])
def test_a_gap_costs_only_the_packets_in_it(scheme, gap):
    scenario, described, at = scenario_of(scheme, frames=8, channel__fading="none"), Description(), 250_000
    samples, truths = simulated(scenario)
    lines = decode_blocks(
        [Block(samples[:at], 0, described), Block(samples[at + gap :], at + gap, described)], scenario
    )
    sent = {phone["payload"]: phone["time_s"] * 1_024_000 for truth in truths for phone in truth["phones"]}
    found = [phone["payload"] for line in lines for phone in line["phones"]]
    assert sorted(found) == sorted(payload for payload, start in sent.items() if not at - 900 < start < at + gap)
    assert [line["frame"] for line in lines] == list(range(8))


def test_frames_and_a_receiver_of_ones_own_use_bytes():
    scenario = scenario_of(Windowed, frames=2, traffic__payload_bytes=[1, 3])
    truths = [frame.truth for frame in frames(scenario)]
    assert {len(payload) for truth in truths for payload in truth.payloads} <= {1, 2, 3}
    summary = run(
        scenario, receiver=lambda frame: zip(truths[frame.number].ids, truths[frame.number].payloads, strict=True)
    )
    assert counts(summary) == (6, 0, 0)


def test_the_method_reaches_the_scheme_and_one_that_it_lacks_is_refused_by_name():
    methods = set()
    scheme = variant(receive=lambda self, samples: methods.add(self.setup.method) or ())
    run(scenario_of(scheme, frames=1, decoder__method="capture"))
    assert methods == {"capture"} and scenario_of(scheme).decoder.method == "peel"
    with pytest.raises(
        InputError, match=r'decoder\.method is "soft", which the scheme "variant" lacks; it has "capture"'
    ):
        scenario_of(scheme, decoder__method="soft")


@pytest.mark.parametrize("value", [256, -1, [5, 4], [1, 2, 3], "many", 2.5])
def test_a_payloads_length_must_be_whole_bytes_up_to_255(value):
    with pytest.raises(InputError, match=r"traffic\.payload_bytes is .* from 0 to 255"):
        scenario_of(Windowed, traffic__payload_bytes=value)


@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_schemes_with_payload_bits_refuse_payload_bytes(name):
    with pytest.raises(InputError, match=r"traffic\.payload_bytes cannot be set.*air\.payload_bits"):
        cell(name, traffic__payload_bytes=12)


@pytest.mark.parametrize(
    ("method", "answer", "said"),
    [
        ("transmit", None, "None"),
        ("transmit", [], "at least one"),
        ("transmit", Emission(samples=[1]), "Emission"),
        ("transmit", [(0, [1])], r"the item \(0, \[1\]\)"),
        ("transmit", [Emission(samples=[1, np.nan])], "entry 1 is NaN"),
        ("transmit", [Emission(samples=np.ones((2, 2)))], r"shape \(2, 2\)"),
        ("transmit", [Emission(samples="abc")], "'abc'"),
        ("transmit", [Emission(samples=np.ones(1024), delay_s=1.5)], "ends at 1.501 s.*`longest_s`"),
        ("transmit", [Emission(samples=[1], delay_s=-1)], "`delay_s` -1"),
        ("transmit", [Emission(samples=[1], carrier_hz=6e5)], "600000.0, which is outside its band"),
        ("transmit", [Emission(samples=[1], carrier_hz=5e5, bandwidth_hz=5e4)], "50000.0, which is outside its band"),
        ("receive", None, "None"),
        ("receive", [(1, b"a", 0.0)], "the item"),
        ("receive", [Heard(id=1, payload="ab", time_s=0)], "`payload` 'ab'"),
        ("receive", [Heard(id=1, payload=bytes(256), time_s=0)], "`payload`"),
        ("receive", [Heard(id=-1, payload=b"", time_s=0)], "`id` -1"),
        ("receive", [Heard(payload=b"", time_s=0)], "`id` None"),
        ("receive", [Heard(id=1, payload=b"", time_s=99)], "`time_s` 99, which is outside its window"),
        ("receive", [Heard(id=1, payload=b"", time_s=-1)], "`time_s` -1"),
        ("receive", [Heard(id=1, payload=b"", time_s=np.nan)], "`time_s` nan"),
        ("receive", [Heard(id=1, payload=b"", time_s=0, snr_db="high")], "`snr_db` 'high'"),
        ("receive", [Heard(id=1, payload=b"", time_s=0, bursts=[HeardBurst(1e16, 0)])], "time and carrier must be"),
        ("receiver", 5, "5, but must return a StreamReceiver"),
    ],
)
def test_a_wrong_answer_names_the_scheme_the_method_and_the_value(method, answer, said):
    scheme = variant(**{method: lambda self, *_: answer})
    with pytest.raises(InputError, match=f'`{method}` of the scheme "variant" gave .*{said}'):
        run(scenario_of(scheme, frames=1))


@pytest.mark.parametrize("members", [{"__init__": _lasting(None)}, {"__init__": _lasting(1e9)}, {"band_hz": 2e6}])
def test_a_wrong_attribute_is_named(members):
    with pytest.raises(InputError, match=r'"variant" must set `(longest_s|band_hz)` above 0'):
        run(scenario_of(variant(**members)))


def test_a_source_too_slow_for_the_band_is_refused_with_the_rate_needed():
    with pytest.raises(InputError, match="needs 800,000 samples a second, but the source has 500,000"):
        decode(framed(1, b"") + 0j, scenario_of(variant(band_hz=8e5)), rate_hz=5e5)


BROKEN = """
from plug_ins.stream_schemes import Windowed
class Broken(Windowed):
    calls = 0
    def receive(scheme, samples):
        Broken.calls += 1
        return super().receive(samples) if Broken.calls < 12 else open("a file that the scheme needs")
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stream_schemes")
    (folder / "broken.py").write_text(BROKEN)
    (info := folder / "small-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: small\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[shofa.schemes]\nstateful = plug_ins.stream_schemes:Stateful\nbroken = broken:Broken\n"
    )
    (folder / "stateful.toml").write_text(
        '[air]\nscheme = "stateful"\n[traffic]\nphones = 3\npayload_bytes = [1, 255]\n[channel]\nsnr_db = 30\n'
    )
    paths = [folder, ROOT / "tests" / "support", *filter(None, [os.environ.get("PYTHONPATH")])]
    return folder / "stateful.toml", {"env": os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}}


def test_an_installed_scheme_gets_every_command(installed, tmp_path):
    scenario, options = installed[0], installed[1] | {"cwd": tmp_path}
    live = summary_of("run", scenario, "--frames=6", "--record=a.sigmf-meta", "--out=results", **options)
    shofa("simulate", scenario, "--frames=6", "--truth=truth", "--bursts", **options)
    for later in (("decode", "--from=a.sigmf-meta", "--truth=truth"), ("score", "truth", "results")):
        summary = summary_of(*later, **options)
        assert all(summary[key] == live[key] for key in ("sent", "lost", "false", "causes", "ebn0_db", "delay_ms"))
    assert (live["sent"], live["false"]) == (18, 0) and live["decoded"] > 10

    (tmp_path / "rows.csv").write_text("time,id,payload\n0.01,7,00ab\n0.05,7,ab\n0.15,8,\n")
    shofa("transmit", scenario, "--messages=rows.csv", "--frames=2", "--to=b.cf32", **options)
    shofa("decode", "--scenario", scenario, "--from=b.cf32", "--out=again", **options)
    assert phones_in(lines_in(tmp_path / "again")) == {(0, 7, "00ab"), (0, 7, "ab"), (1, 8, "")}
    (tmp_path / "rows.csv").write_text("time,id,payload\n0.01,7,0ab\n")
    refused = shofa("transmit", scenario, "--messages=rows.csv", "--to=c.cf32", status=2, **options)
    assert "two hex digits for each byte" in refused.stderr


def test_an_error_inside_a_scheme_shows_its_traceback_and_what_was_written_stays_whole(installed, tmp_path):

    command = [*SHOFA, "run", installed[0], "--set=air.scheme=broken", "--out=results", "--record=a.sigmf-meta"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, **installed[1])
    assert done.returncode == 1 and "Traceback" in done.stderr and "broken.py" in done.stderr
    assert len(lines_in(tmp_path / "results")) >= 3
    command = [*SHOFA, "sweep", installed[0], "--set=air.scheme=broken", "--vary=channel.snr_db=20,30", "--out=a.csv"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, **installed[1])
    assert done.returncode == 1 and "Traceback" in done.stderr and "broken.py" in done.stderr
