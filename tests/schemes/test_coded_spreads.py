"""Echoes, and phones on carriers of their own: the receiver's further effort where slots stay stuck."""

import numba
import numpy as np
import pytest
from driving.signals import cell, decoded, simulated
from scipy import stats

from shofa.decoder.access import vectors
from shofa.decoder.access.coded import receiver
from shofa.decoder.access.coded.spreads import carrier_spread_rad
from shofa.runner import run
from shofa.runner.transmit.world import World
from shofa.schemes.registry import scheme_for

ETU = [[0, -1], [0.05, -1], [0.12, -1], [0.2, 0], [0.23, 0], [0.5, 0], [1.6, -3], [2.3, -5], [5, -7]]
SYMBOL_US = 1e6 / 256e3


@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [
        ({"channel__multipath": ETU}, 0.0003, 0.005),
        ({"channel__multipath": ETU, "traffic__phones": 420, "radio__link": "symbols", "frames": 2}, 0.5, 0.98),
        ({"channel__multipath": [[0, 0], [4, -6]], "radio__link": "symbols", "frames": 4}, 0, 0.003),
        ({"impairments__phone_offset_hz": 915}, 0, 0.002),
        ({"impairments__phone_ppm": 1, "frames": 5}, 0, 0.002),
        ({"impairments__phone_offset_hz": 915, "channel__fading": "frame", "frames": 5}, 0.045, 0.08),
        ({"impairments__phone_offset_hz": 915, "air__code": "polar", "air__slots": 8, "traffic__phones": 8}, 0, 0.02),
        ({"impairments__phone_ppm": 10, "traffic__phones": 20}, 0.5, 0.85),
    ],
)
def test_the_losses_of_peeling(keys, least, most):
    summary = run(cell(**{"frames": 10, "decoder__method": "peel"} | keys))
    assert least <= summary.loss_rate <= most and summary.false == 0


def test_a_lone_phone_is_found_on_its_own_carrier():
    summary = run(cell(frames=30, air__slots=8, traffic__phones=1, impairments__phone_offset_hz=2000))
    assert (summary.lost, summary.false, summary.unresolved_slots) == (0, 0, 0)


def spreads_learnt(monkeypatch, **keys):
    """What the receiver has learnt after each round of a frame."""
    seen, plan = [], receiver.plan_rescue

    def watched(form, slots, phones, spreads, *rest):
        planned = plan(form, slots, phones, spreads, *rest)
        seen.append((spreads.variance.copy(), carrier_spread_rad(spreads), planned[1], phones))
        return planned

    monkeypatch.setattr(receiver, "plan_rescue", watched)
    run(cell(frames=1, radio__link="symbols", decoder__method="peel", **keys))
    return seen


def test_an_echo_is_learnt_at_its_own_lag_and_power(monkeypatch):
    keys = {"channel__multipath": [[0, 0], [2 * SYMBOL_US, -10]], "channel__fading": "none", "channel__snr_db": 20}
    variance, _, steps, _ = spreads_learnt(monkeypatch, traffic__phones=40, air__slots=60, **keys)[0]
    assert variance.argmax() == 2 and variance[2] == pytest.approx(0.1, rel=0.15)
    assert np.delete(variance, 2).max() < 0.002 and steps == 0


def test_the_spread_of_carriers_is_learnt_and_the_search_grows_to_cover_it(monkeypatch):
    first, *_, last = spreads_learnt(monkeypatch, impairments__phone_offset_hz=1500)
    assert first[1] < last[1] and first[2] < last[2]
    offsets_hz = last[3].turn_rad[:295] / (2 * np.pi) * 256e3
    assert stats.kstest(offsets_hz, stats.uniform(-1500, 3000).cdf).pvalue > 1e-3


def test_nothing_is_learnt_from_phones_that_leave_nothing(monkeypatch):
    ((variance, _, steps, _),) = spreads_learnt(monkeypatch, traffic__phones=500)
    assert not variance.any() and steps == 0


def test_a_frame_owes_nothing_to_the_one_before_or_to_where_it_is_cut():
    scenario = cell(frames=2, radio__link="symbols", channel__multipath=ETU, impairments__phone_offset_hz=300)
    samples, _ = simulated(scenario)
    whole = [line["phones"] for line in decoded(samples, scenario)]
    assert whole == [line["phones"] for line in decoded(samples, scenario, cuts=range(1, len(samples), 997))]
    fresh = scheme_for(scenario.air, scenario.radio).decoder()
    fresh.start(1)
    fresh.push(samples[len(samples) // 2 :])
    assert fresh.finish().phones["id"] == [phone["id"] for phone in whole[1]] and len(whole[1]) > 280


def test_a_weak_phone_that_took_a_search_needs_its_other_replicas():
    def found(others):
        """The first replica is too weak to prove itself, and the others are far too weak to be decoded."""
        keys = {"air__slots": 3, "radio__link": "symbols", "traffic__phones": 1, "impairments__phone_offset_hz": 2000}
        scenario, gains = cell(frames=1, channel__snr_db=0, **keys), np.array([0.85, others, others])
        count = 0
        for seed in range(60):
            blocks = []
            World(cell(scenario, seed=seed)).run(blocks.append, None, lambda bursts, rng: gains)
            symbols = np.concatenate([block.samples for block in blocks]).reshape(3, 148)
            # Silent guards make the slots look stuck, as they would among other phones.
            symbols[:, 144:] = 0
            count += len(decoded(symbols.ravel(), scenario)[0]["phones"])
        return count

    # A sixth of the carriers need no search.
    assert found(0.3) > 35 and found(0) < 22


def test_a_phones_crystal_moves_its_carrier_and_its_clock_together():
    ppm, center_hz = 50, 1e6
    lone = {"frames": 1, "traffic__phones": 1, "channel__fading": "none", "channel__snr_db": 300}
    for seed in range(4):
        keys = lone | {"seed": seed, "radio__link": "symbols", "radio__center_hz": center_hz}
        true, off = (simulated(cell(**keys, impairments__phone_ppm=each))[0] for each in (0, ppm))
        slots = np.flatnonzero(np.abs(true.reshape(150, 148)).max(axis=1) > 0.5)
        lateness, turns = [], []
        for slot in slots:
            sent, heard = (each[148 * slot :][:144] for each in (true, off))
            delays = np.arange(-1.5, 1.5, 0.005)
            spectrum = np.fft.fft(heard, 256) * np.fft.fft(sent, 256).conj()
            aligned = spectrum * np.exp(2j * np.pi * np.outer(delays, np.fft.fftfreq(256)))
            lateness.append(delays[np.abs(aligned.sum(axis=1)).argmax()])
            moved = np.fft.ifft(np.fft.fft(sent, 256) * np.exp(-2j * np.pi * lateness[-1] * np.fft.fftfreq(256)))[:144]
            turns.append(np.angle(np.vdot(moved[72:], heard[72:]) / np.vdot(moved[:72], heard[:72])) / 72)
        error = np.mean(turns) / (2 * np.pi) * 256e3 / center_hz
        assert 1e-6 < abs(error) < 1.1 * ppm * 1e-6
        # A fast crystal raises the carrier and sends early.
        assert lateness == pytest.approx(-error * (328 + 148 * slots), abs=0.12)


@numba.njit
def _arithmetic(first, second, gain, turn_rad):
    along = vectors.inner(first, second)
    vectors.subtract(second, gain, first)
    vectors.rotate(first, turn_rad, 3.0)
    return along


@pytest.mark.parametrize("length", [1, 15, 16, 37, 2276])
def test_vector_arithmetic_agrees_with_numpy(length):
    rng, turn_rad = np.random.default_rng(1), vectors.MOST_ROTATION_RAD / max(length, 3)
    first, second = (rng.normal(size=(2, each)).astype(np.float32) for each in (length, length + 5))
    one, other = [1, 1j] @ first, [1, 1j] @ second
    assert _arithmetic(first, second, np.complex64(2 - 3j), turn_rad) == pytest.approx(
        np.vdot(one, other[:length]), 1e-4
    )
    np.testing.assert_allclose([1, 1j] @ second, other - (2 - 3j) * np.pad(one, (0, 5)), atol=1e-5)
    np.testing.assert_allclose([1, 1j] @ first, one * np.exp(1j * turn_rad * (np.arange(length) - 3)), atol=1e-4)
