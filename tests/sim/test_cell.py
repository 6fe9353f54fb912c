"""The SimPy cell, its traffic and its channels."""

import runpy

import numpy as np
import pytest
from driving.commands import ROOT
from driving.signals import cell, simulated
from scipy import special, stats

from shofa import InputError
from shofa.radio.pulse import root_raised_cosine
from shofa.runner import frames, run
from shofa.sim.channel import fading_gains, path_gains
from shofa.sim.model import Packet
from shofa.sim.noise import Background
from shofa.sim.settings import Channel


def frames_of(scenario, **scripts):
    pairs = []
    summary = run(scenario, on_frame=lambda result, truth: pairs.append((result, truth)), **scripts)
    return summary, pairs


@pytest.mark.parametrize("name", ["cell", "rtl-sdr", "irsa"])
def test_a_seed_gives_one_set_of_samples_in_real_time_or_not(name):
    samples, _ = simulated(cell(name, frames=2))
    assert np.array_equal(samples, simulated(cell(name, frames=2), block_s=0.002)[0])
    assert not np.array_equal(samples, simulated(cell(name, frames=2, seed=2))[0])


@pytest.mark.parametrize(("link", "samples_per_symbol"), [("symbols", 1), ("waveform", 4)])
def test_snr_is_symbol_energy_over_noise_density(link, samples_per_symbol):
    def samples(**keys):
        return simulated(cell(frames=4, radio__link=link, channel__fading="none", **keys))[0]

    silent = samples(traffic__phones=0, channel__snr_db=300)
    noise, signal = samples(traffic__phones=0) - silent, samples(traffic__phones=1, channel__snr_db=300) - silent
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.1, rel=0.02)
    assert stats.kstest(noise.imag / np.sqrt(0.05), "norm").pvalue > 1e-3
    assert np.sum(np.abs(signal) ** 2) / (4 * 3 * 144) == pytest.approx(1, rel=0.01)


def test_a_background_is_scaled_by_its_power_after_the_matched_filter():
    rng = np.random.default_rng(1)
    coloured = np.convolve(rng.normal(size=(9000, 2)) @ [1, 1j], np.ones(5)) * 300 + 40
    samples = np.zeros(40_000, np.complex64)
    Background(coloured.astype(np.complex64), 4, True).add_to(samples, 0.1)
    filtered = np.convolve(samples, root_raised_cosine(np.arange(-32, 33) / 4, 4))
    assert np.mean(np.abs(filtered) ** 2) == pytest.approx(0.1, rel=0.02)


def gains(times_s=(0.0,), phones=20_000, **channel):
    senders = np.repeat(np.arange(phones), len(times_s))
    times = np.tile(times_s, phones)[:, None]
    return fading_gains(Channel(**channel), senders, times, np.random.default_rng(1), True).reshape(phones, -1)


@pytest.mark.parametrize("channel", [{}, {"fading": "frame"}, {"fading": "frame", "doppler_hz": 50}])
@pytest.mark.parametrize("k", [0, 5])
def test_gains_follow_rayleigh_and_rice(channel, k):
    drawn = gains((0.03,), rician_k=k, **channel)[:, 0]
    assert stats.kstest(np.abs(drawn), stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1))).cdf).pvalue > 1e-3
    assert stats.kstest(np.angle(drawn), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_gains_are_correlated_from_slot_to_slot_as_set():
    times_s = np.array([0, 0.001, 0.004, 0.008, 0.012])

    def correlation(**channel):
        drawn = gains(times_s, **channel)
        return np.mean(drawn * drawn[:, :1].conj(), axis=0).real

    assert correlation() == pytest.approx([1, 0, 0, 0, 0], abs=0.03)
    assert correlation(fading="frame") == pytest.approx([1] * 5, abs=0.03)
    clarke = special.j0(2 * np.pi * 50 * times_s)
    assert correlation(fading="frame", doppler_hz=50) == pytest.approx(clarke, abs=0.03)


def test_path_loss_shadowing_and_power_control_follow_their_laws():
    def gains_db(**channel):
        packets = [Packet(phone, 0, 0.0) for phone in range(20_000)]
        return 20 * np.log10(path_gains(Channel(**channel), packets, np.random.default_rng(1)))

    distances_m = 500 * 10 ** (-gains_db(cell_radius_m=500, path_loss_exponent=3) / 30)
    assert stats.kstest(distances_m**2, stats.uniform(35**2, 500**2 - 35**2).cdf).pvalue > 1e-3
    assert stats.kstest(gains_db(shadowing_db=8), stats.norm(0, 8).cdf).pvalue > 1e-3
    controlled = gains_db(cell_radius_m=500, shadowing_db=8, power_control=1, power_control_error_db=2)
    assert stats.kstest(controlled, stats.norm(0, 2).cdf).pvalue > 1e-3


def test_multipath_echoes_a_burst_at_its_delay_and_power():
    lone = {"frames": 1, "traffic__phones": 1, "channel__fading": "none", "channel__snr_db": 300}
    direct, _ = simulated(cell(**lone, radio__link="symbols"))
    echoed, _ = simulated(cell(**lone, radio__link="symbols", channel__multipath=[[0, 0], [2e6 / 256e3, -6]]))
    echo = 10 ** (-6 / 20)
    np.testing.assert_allclose(echoed, (direct + echo * np.roll(direct, 2)) / np.hypot(1, echo), atol=1e-5)


def test_poisson_traffic():
    _, truth = simulated(cell("irsa", frames=600, air__slots=8, traffic__model="poisson", traffic__phones=9))
    counts = [len(line["phones"]) for line in truth]
    assert np.mean(counts) == pytest.approx(9, abs=0.5) and np.var(counts) == pytest.approx(9, abs=2)


def test_an_alarm_follows_beta_3_4():
    _, truth = simulated(cell("irsa", frames=25, traffic__model="alarm", traffic__phones=3000, traffic__alarm_s=2))
    frame_s = 90_144 / 1_024_000
    woke_s = [line["frame"] * frame_s - phone["waited_ms"] / 1e3 for line in truth for phone in line["phones"]]
    assert len(woke_s) == 3000 and stats.kstest(woke_s, stats.beta(3, 4, scale=2).cdf).pvalue > 1e-3


def test_a_trace_sends_each_packet_in_the_next_frame_that_its_phone_is_free(tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("time,id,payload\n0.2,9,ff\n0,7,01\n0,7,02\n0.05,8,03\n")
    summary, pairs = frames_of(cell(frames=5, traffic__model="trace", traffic__trace=trace))
    found = [sorted((phone["id"], phone["payload"][-2:]) for phone in result["phones"]) for result, _ in pairs]
    assert found == [[(7, "01")], [(7, "02"), (8, "03")], [], [(9, "ff")], []]
    assert summary.sent == summary.decoded == 4


def test_ids_are_distinct_even_when_every_phone_is_awake():
    _, truth = simulated(cell(frames=2, air__id_bits=6, traffic__phones=64))
    assert [sorted(phone["id"] for phone in line["phones"]) for line in truth] == [list(range(64))] * 2


def test_phones_retransmit_exactly_what_the_decoder_did_not_acknowledge():
    keys = {"traffic__max_attempts": 3, "traffic__backoff_frames": 2, "traffic__phones": 60, "channel__snr_db": 3}
    summary, pairs = frames_of(cell(frames=30, channel__fading="frame", decoder__method="peel", **keys))
    due, backoffs, packets = {}, set(), 0
    for result, truth in pairs:
        acknowledged = {phone["id"] for phone in result["phones"]}
        for phone in truth["phones"]:
            packets += phone["attempt"] == 1
            if phone["attempt"] > 1:
                backoffs.add(truth["frame"] - due.pop(phone["id"]))
            if phone["id"] not in acknowledged and phone["attempt"] < 3:
                due[phone["id"]] = truth["frame"] + 2
    assert backoffs == {0, 1, 2} and min(due.values()) >= 28
    assert (summary.pending, summary.sent) == (len(due), packets - len(due))
    assert summary.attempts > 1.2 and summary.delay_ms > 88 and summary.lost > 0


def test_a_decoder_that_hears_nothing_still_answers_every_frame():
    summary = run(cell(frames=5, air__slots=10, traffic__phones=4, traffic__max_attempts=2, channel__snr_db=-30))
    assert (summary.frames, summary.frames_missed, summary.decoded) == (5, 5, 0)


def test_scripts_set_traffic_and_gains():
    def traffic(cell):
        for phone in range(4):
            cell.wake(id=phone, payload=phone)
            yield cell.next_frame()

    def channel(bursts, rng):
        return np.where(bursts.ids == 2, 0, 10j)

    summary, pairs = frames_of(cell(frames=4), traffic=traffic, channel=channel)
    assert [[phone["id"] for phone in result["phones"]] for result, _ in pairs] == [[0], [1], [], [3]]
    assert summary.lost == 1 and pairs[0][0]["phones"][0]["snr_db"] == pytest.approx(30, abs=1)
    with pytest.raises(InputError, match="a finite gain for each of the 900 bursts"):
        run(cell(frames=1), channel=lambda bursts, rng: [1.0])


@pytest.mark.parametrize(
    ("script", "words"), [("meters", "readings arrived"), ("blockage", "behind the wall"), ("admission", "a slot")]
)
def test_example_scripts(script, words, capsys):
    runpy.run_path(str(ROOT / "scenarios" / "examples" / f"{script}.py"))
    assert words in capsys.readouterr().out


def test_a_run_too_short_for_its_alarm_says_so(caplog):
    assert run(cell("irsa", frames=3, traffic__model="alarm", traffic__alarm_s=1)).sent < 100
    assert "needs 13 frames and the run has 3" in caplog.text


def test_a_phones_packets_go_out_in_the_order_of_waking():
    def traffic(cell):
        for _ in range(5):
            cell.wake()
        yield cell.next_frame()
        for payload in range(4):
            cell.wake(id=7, payload=payload)

    sent = [frame.truth.payloads for frame in frames(cell(frames=5), traffic=traffic)]
    assert sent[1:] == [[0], [1], [2], [3]]
