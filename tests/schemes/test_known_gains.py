"""The paper's cell under noise. test_value_schemes.py has what it shares with the other schemes that carry a value."""

import numpy as np
import pytest
from driving.commands import ROOT, lines_in, shofa

from shofa import InputError
from shofa.decoder.access.known_gains.fit import fit
from shofa.decoder.access.known_gains.noise import noise_around_lone_senders, noise_in_empty_slots
from shofa.decoder.access.known_gains.receiver import Receiver
from shofa.decoder.access.known_gains.table import Gains, GainTable
from shofa.decoder.core.outcome import EMPTY, RESOLVED, STUCK
from shofa.runner import run
from shofa.runner.transmit.world import check_address
from shofa.scenarios import load
from shofa.scenarios.ignored import warn_of_ignored
from shofa.schemes.registry import scheme_for

RELEASED = ROOT / "tests" / "fixtures" / "v2"
TABLE = GainTable(Gains(key=1, slots=225, replicas=3), 1000)


def summary(method, phones, snr_db, frames, population=1000, **more):
    keys = {"decoder.method": method, "traffic.phones": phones, "channel.snr_db": snr_db, "air.population": population}
    return run(load("paper", {"frames": frames} | keys | {key.replace("__", "."): more[key] for key in more}))


def gaussian(rng, count, power_db):
    return rng.normal(0, 10 ** (power_db / 20) / 2**0.5, (count, 2)) @ [1, 1j]


def frame(rng, phones, snr_db, gain_error_db=-300):
    """The senders' ids, their columns of the matrix as the table has them, and the samples."""
    ids = rng.choice(TABLE.population, phones, replace=False)
    senders, slots, gains = TABLE.gains.bursts(ids)
    known, actual = np.zeros((2, 225, phones), complex)
    known[slots, senders], actual[slots, senders] = gains, gains + gaussian(rng, gains.size, gain_error_db)
    values = rng.choice([-1, 1], phones) * rng.uniform(0.5, 1.5, phones)
    return ids, known, actual @ values + gaussian(rng, 225, -snr_db)


@pytest.mark.parametrize(
    ("method", "phones", "population", "enough_db", "too_little_db"),
    [
        ("peel", 150, 1000, 75, 33),
        ("soft", 150, 1000, 45, 25),
        ("soft", 100, 1000, 28, 15),
    ],
)
def test_the_snr_that_a_cell_needs(method, phones, population, enough_db, too_little_db):
    enough = summary(method, phones, enough_db, 40, population)
    assert enough.loss_rate <= 0.005 and enough.false <= 0.005 * enough.sent
    too_little = summary(method, phones, too_little_db, 4, population)
    assert too_little.loss_rate > 0.2 and too_little.false < 0.03 * too_little.sent


def test_the_snr_that_a_million_possible_phones_need():
    """Now and then a frame stalls even without noise, so that loss is taken off."""
    noiseless, enough = (summary("peel", 150, snr_db, 40, population=10**6) for snr_db in (300, 130))
    assert enough.loss_rate <= noiseless.loss_rate + 0.005 and enough.false <= 0.005 * enough.sent
    assert summary("peel", 150, 93, 4, population=10**6).loss_rate > 0.2


@pytest.mark.parametrize(("method", "snr_db", "frames"), [("peel", 75, 67), ("soft", 45, 17)])
def test_false_matches_do_not_spoil_a_whole_frame(method, snr_db, frames):
    """In the last of these frames, mixed slots lie on the lines of weak gains, which gives huge values."""
    assert summary(method, 150, snr_db, frames, seed=9002, air__key=77).lost < 15


def test_an_inexact_table():
    soft, peel = (summary(method, 100, 60, 12, channel__gain_error_db=-30) for method in ("soft", "peel"))
    assert soft.loss_rate <= 0.01 and soft.false <= 0.01 * soft.sent
    assert 0.01 < soft.value_error < 0.03
    assert 0.05 < peel.loss_rate < 0.3 and peel.false < 0.03 * peel.sent
    assert summary("soft", 100, 60, 2, channel__gain_error_db=-10).loss_rate > 0.5


@pytest.mark.parametrize("method", ["capture", "peel", "soft"])
def test_a_lone_phone_of_two(method):
    heard, drowned = (summary(method, 1, snr_db, 100, population=2) for snr_db in (30, 0))
    assert (heard.lost, heard.false) == (0, 0)
    assert drowned.loss_rate > 0.9 and drowned.false < 3


@pytest.mark.parametrize("method", ["peel", "soft"])
@pytest.mark.parametrize(
    ("phones", "population", "slots"), [(3, 300, 225), (10, 20, 225), (60, 200, 100), (20, 200, 12)]
)
def test_noise_loses_phones_and_does_not_invent_them(method, phones, population, slots):
    for snr_db in (-10, 5, 12, 20, 30, 300):
        result = summary(method, phones, snr_db, 120 // phones, population, air__slots=slots)
        assert result.false < 0.03 * result.sent, snr_db


@pytest.mark.parametrize("snr_db", [300, 80])
def test_capture_loses_the_phones_that_are_nowhere_alone(snr_db):
    shared = 1 - (1 - 3 / 225) ** 74
    assert summary("capture", 75, snr_db, 60).loss_rate == pytest.approx(shared**3, abs=0.025)


@pytest.mark.parametrize(("method", "snr_db"), [("peel", 70), ("soft", 30)])
def test_values_are_those_of_least_squares_told_who_sent(method, snr_db):
    ids, known, y = frame(np.random.default_rng(2), 100, snr_db)
    best = np.linalg.lstsq(np.vstack([known.real, known.imag]), np.concatenate([y.real, y.imag]))[0]
    phones = Receiver(TABLE, method).decode(y).phones
    values = dict(zip(phones["id"], phones["value"], strict=True))
    assert sorted(values) == sorted(ids)
    assert np.std([values[phone] for phone in ids] - best) < 0.1 * 10 ** (-snr_db / 20)


@pytest.mark.parametrize("phones", [0, 5, 150])
@pytest.mark.parametrize("snr_db", [20, 60, 200])
def test_the_noise_is_estimated_from_empty_slots(phones, snr_db):
    rng = np.random.default_rng(3)
    estimates = [noise_in_empty_slots(frame(rng, phones, snr_db)[2]) for _ in range(9)]
    assert 10 * np.log10(np.median(estimates)) == pytest.approx(-snr_db, abs=1.5)


def test_the_tables_error_is_estimated_from_lone_senders():
    rng = np.random.default_rng(4)
    estimates = [noise_around_lone_senders(frame(rng, 100, 200, -60)[2], TABLE)[0] for _ in range(9)]
    assert 10 * np.log10(np.median(estimates)) == pytest.approx(-60, abs=2)


def test_an_error_along_one_line_does_not_spoil_a_value():
    gain, other = 1 + 0.5j, 0.2 - 1j
    value, variance, _, _ = fit(0.7 * gain + 0.3 * other, gain, abs(other) ** 2 + 1e-8, other**2)
    assert value == pytest.approx(0.7, abs=1e-6) and 1e-9 < variance < 1e-7


@pytest.mark.parametrize("method", ["peel", "soft"])
def test_each_slots_fate_is_told(method):
    gains = Gains(key=1, slots=40, replicas=3)
    senders, slots, known = gains.bursts(np.array([7, 999]))
    y = np.zeros(40, complex)
    np.add.at(y, slots, known * np.array([1.25, -0.5])[senders])
    stray = np.flatnonzero(y == 0)[0]
    y[stray] = 0.3 + 0.4j
    heard = Receiver(GainTable(gains, 1000), method).decode(y)
    assert dict(zip(heard.phones["id"], heard.phones["value"], strict=True)) == pytest.approx({7: 1.25, 999: -0.5})
    expected = np.full(40, EMPTY)
    expected[slots], expected[stray] = RESOLVED, STUCK
    assert heard.slot_states.tolist() == expected.tolist()


@pytest.mark.parametrize("method", ["peel", "soft"])
@pytest.mark.parametrize("scale", [0, 1e-200, 1e8, 1e200])
def test_samples_of_any_size_give_nobody(method, scale):
    y = gaussian(np.random.default_rng(5), 225, 0) * scale
    assert Receiver(TABLE, method).decode(y).phones["id"].size == 0


def test_gains_are_independent_complex_gaussians():
    senders, _, gains = Gains(key=0, slots=100, replicas=3).bursts(np.arange(20_000))
    assert np.bincount(senders).tolist() == [3] * 20_000
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1, abs=0.02)
    assert np.mean(np.abs(gains) ** 4) == pytest.approx(2, abs=0.1)
    for moment in gains, gains**2, gains[1:] * gains[:-1].conj():
        assert abs(moment.mean()) < 0.02


def test_a_released_recording_decodes_and_its_samples_change_only_by_the_tables_error(tmp_path):
    recording, truth = RELEASED / "known-gains.sigmf-meta", RELEASED / "known-gains-truth.jsonl"
    shofa("decode", f"--from={recording}", "--out=found.jsonl", cwd=tmp_path)
    for found, sent in zip(lines_in(tmp_path / "found.jsonl"), lines_in(truth), strict=True):
        values = [{phone["id"]: phone["value"] for phone in line["phones"]} for line in (found, sent)]
        assert values[0] == pytest.approx(values[1], abs=1e-9)

    cell = ["paper", "--frames=2", "--set=air={slots=40,population=1000}", "--set=traffic.phones=15"]
    shofa("simulate", *cell, "--to=exact.sigmf-meta", cwd=tmp_path)
    shofa("simulate", *cell, "--set=channel.gain_error_db=-20", "--to=inexact.sigmf-meta", cwd=tmp_path)
    released = np.fromfile(recording.with_suffix(".sigmf-data"), complex)
    exact, inexact = (np.fromfile(tmp_path / f"{name}.sigmf-data", complex) for name in ("exact", "inexact"))
    assert exact == pytest.approx(released, rel=1e-12, abs=0)
    empty = np.abs(exact) < 1e-10
    assert (inexact[empty] == exact[empty]).all()
    assert np.sum(np.abs(inexact - exact) ** 2) / np.sum(np.abs(exact) ** 2) == pytest.approx(0.01, rel=0.5)


def test_soft_refuses_a_population_that_it_cannot_hold():
    with pytest.raises(InputError, match=r"air.population is 10,001, .* its limit is 10,000"):
        summary("soft", 10, 60, 1, population=10_001)
    assert summary("soft", 10, 80, 1, population=10_000).lost == 0


def test_other_schemes_say_that_they_have_no_table(caplog):
    warn_of_ignored([load(name, {"channel.gain_error_db": -30}) for name in ("cell", "noisy", "unslotted", "irsa")])
    assert "channel.gain_error_db does nothing" in caplog.text


def test_a_radio_is_refused():
    scenario = load("paper")
    with pytest.raises(InputError, match=r"needs a table of every phone's gain.*rtltcp://"):
        check_address(scheme_for(scenario.air, scenario.radio), "rtltcp://127.0.0.1:1234")
