"""The cleaning stage removes a radio's faults, and nothing that a scheme did not promise to be a fault."""

import numpy as np
import pytest
from driving.commands import phones_in
from driving.signals import cell, decoded, simulated

from shofa.radio.cleaning.stage import Cleaner, Tuning
from shofa.radio.settings import Promise, Radio
from shofa.runner import frames, run
from shofa.schemes import SlottedScheme, register, registry

RATE_HZ = 1_024_000
WIDE = Promise(band_hz=400e3, narrow_bursts=False, balanced_iq=True)
HURRIED = Promise(band_hz=400e3, narrow_bursts=False, balanced_iq=True, most_wait_s=0.04)
NARROW = Promise(band_hz=400e3, steady_s=0.03)
PROMISES = pytest.mark.parametrize("promise", [WIDE, HURRIED, NARROW], ids=["wide", "hurried", "narrow"])


def noise(count=300_000, seed=1):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (count, 2)) @ [1, 1j]


def tone(hz, count=300_000, rate_hz=RATE_HZ):
    return np.exp(2j * np.pi * hz / rate_hz * np.arange(count))


def cleaned(samples, promise, cuts=(), tuning=None, corrects=True):
    cleaner = Cleaner(Radio(), promise, tuning or Tuning(RATE_HZ), corrects)
    runs = [run for part in np.split(samples.astype(np.complex64), cuts) for run in cleaner.push(part[None])]
    return np.concatenate(runs + cleaner.flush(), axis=1)[0]


def power_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2) + 1e-30)


@PROMISES
def test_a_clean_band_passes_untouched(promise):
    assert np.array_equal(cleaned(noise(), promise), noise().astype(np.complex64))


@PROMISES
@pytest.mark.parametrize(
    "fault", [30 - 20j, 0.3, 10 * tone(37e3) + 3 * tone(-120_345.6)], ids=["dc", "weak dc", "carriers"]
)
def test_dc_and_steady_carriers_are_removed_unless_that_is_turned_off(promise, fault):
    assert power_db(cleaned(noise() + fault, promise) - noise()) < -20
    assert np.allclose(cleaned(noise() + fault, promise, corrects=False), noise() + fault, atol=1e-4)


@PROMISES
def test_missing_samples_stay_zero_and_teach_nothing(promise):
    out = cleaned(np.pad(noise() + 30, (150_000, 0)), promise)
    first = 4000 * promise.narrow_bursts  # they need a whole step
    assert not out[:150_000].any() and power_db((out[150_000:] - noise())[first:]) < -20


@pytest.mark.parametrize("promise", [WIDE, HURRIED])
def test_an_image_is_removed_where_i_and_q_are_promised_to_balance(promise):
    skewed = noise() + 0.1j * noise().conj()
    assert power_db(cleaned(skewed, promise) - noise()) < -35 < -21 < power_db(cleaned(skewed, NARROW) - noise())


@PROMISES
@pytest.mark.parametrize("corrects", [True, False])
def test_a_neighbour_is_filtered_out_and_the_band_keeps_its_place(promise, corrects):
    spectrum, hz = np.fft.fft(noise()), np.fft.fftfreq(300_000, 1 / RATE_HZ)
    wanted, neighbour = np.fft.ifft(spectrum * (abs(hz) < 190e3)), np.fft.ifft(spectrum * (abs(hz - 330e3) < 60e3))
    assert power_db((cleaned(wanted + 100 * neighbour, promise, corrects=corrects) - wanted)[500:-500]) < -28


@PROMISES
@pytest.mark.parametrize("tuning", [Tuning(RATE_HZ), Tuning(2.4e6, None, 300e3)], ids=["plain", "beside"])
def test_the_output_does_not_depend_on_how_the_input_is_cut(promise, tuning):
    passing = np.arange(600_000) // 200_000 == 1
    samples = noise(600_000) * 1.1 + 0.05 * noise(600_000).conj() + 2 + passing * (5 * tone(37e3, 600_000))
    samples += passing * 9 * np.convolve(noise(600_000, 2), np.hanning(40) / 4, "same") * tone(400e3, 600_000)
    cuts = np.sort([1, 2, 3, *np.random.default_rng(1).integers(4, len(samples), 200)])
    whole = cleaned(samples, promise, tuning=tuning)
    assert np.array_equal(cleaned(samples, promise, cuts, tuning), whole)
    assert len(whole) == pytest.approx(len(samples) * RATE_HZ / tuning.rate_hz, abs=2)


@pytest.mark.parametrize("hz", [0, 300, 19e3])
@pytest.mark.parametrize("level", [3, 1e4])
def test_narrow_bursts_are_not_taken_for_dc_or_for_carriers(hz, level):
    bursts = level * tone(hz) * (np.arange(300_000) % 27_000 < 20_000)
    assert power_db(cleaned(noise() + bursts, NARROW) - noise() - bursts) < -20
    assert np.array_equal(cleaned(bursts, NARROW), bursts.astype(np.complex64))


def test_fsk_packets_that_follow_each_other_on_the_same_tones_are_not_taken_for_carriers():
    rng = np.random.default_rng(1)
    tones_hz = np.repeat(rng.choice([-20_480, 20_480], (50, 184)), 100, axis=1)
    packets = np.exp(2j * np.pi * (np.cumsum(tones_hz, axis=1) / RATE_HZ + rng.random((50, 1))))
    samples = np.pad(0.5 * packets, ((0, 0), (0, 5000))).ravel() + noise(1_170_000)
    assert np.array_equal(cleaned(samples, Promise(steady_s=0.36)), samples.astype(np.complex64))


def test_a_recording_that_is_cut_to_one_narrow_burst_keeps_it():
    samples = (10 * tone(19e3, 18_000) + noise(18_000)).astype(np.complex64)
    assert np.array_equal(cleaned(samples, NARROW), samples)


def test_a_carrier_under_narrow_bursts_is_removed_and_they_are_kept():
    bursts = 30 * tone(19e3) * (np.arange(300_000) % 70_000 < 9000)
    assert power_db(cleaned(noise() + bursts + 10 * tone(25e3) + 5, NARROW) - noise() - bursts) < -10


@pytest.mark.parametrize(
    "interferer",
    [
        0.5 * tone(37e3, 450_720),
        5 * tone(350e3, 450_720),
        5 * np.exp(1j * 2.5 * np.arange(450_720) + 900j * np.sin(np.arange(450_720) / 4000)),
    ],
    ids=["spur", "outside", "chirp"],
)
def test_the_slotted_cell_is_heard_beside_a_carrier_or_a_neighbour(interferer):
    samples, truths = simulated(cell(frames=5, traffic__phones=200))
    found = phones_in(decoded((samples + interferer).astype(np.complex64)))
    assert found <= phones_in(truths) and len(found) >= 995


@pytest.mark.parametrize("symbols", [[-1.0, 1.0], [0.0, 1.0], [1.0], [1j, -1j]], ids=["bpsk", "ook", "constant", "q"])
@pytest.mark.parametrize("dc_offset", [0, 2])
def test_a_slotted_plug_ins_symbols_arrive_as_they_were_sent(symbols, dc_offset, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})

    @register
    class Plain(SlottedScheme):
        name, slots, slot_symbols = "plain", 256, 64

        def transmit(self, frame, id, payload):
            return [(id, np.random.default_rng(payload).choice(symbols, 64))]

        def receive(self, frame, symbols):
            return []

    keys = {"air": {"scheme": "plain", "id_bits": 8}, "channel__fading": "none", "channel__snr_db": 30}
    for frame in frames(
        cell(frames=3, traffic__phones=256 if not dc_offset else 64, impairments__dc_offset=dc_offset, **keys)
    ):
        sent = np.array([np.random.default_rng(payload).choice(symbols, 64) for payload in frame.truth.payloads])
        assert power_db(frame.symbols[frame.truth.ids] - sent) < -20


def test_cleaning_is_what_saves_a_radio_with_a_large_offset():
    scenario = cell(frames=2, traffic__phones=100, impairments__dc_offset=3)
    assert run(scenario).lost == 0 and run(cell(scenario, decoder__clean=False)).loss_rate > 0.5


@PROMISES
def test_the_stage_tells_of_a_carrier_that_it_removed(promise):
    cleaner = Cleaner(Radio(), promise, Tuning(RATE_HZ))
    cleaner.push((noise() + 10 * tone(-37e3)).astype(np.complex64)[None])
    (seen,) = cleaner.sightings.recent()
    assert -38e3 < seen.low_hz < -37e3 < seen.high_hz < -36e3 and seen.in_band and seen.removed
    assert seen.over_rest_db == pytest.approx(20, abs=1) and seen.share_of_time > 0.95
