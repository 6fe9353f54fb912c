"""Verifying and cancelling, on frames that the reference transmitter builds burst by burst."""

import numpy as np
import pytest
from driving.signals import cell, decoded
from references import reference_air

SLOTS, BURST_SYMBOLS, GUARD_SYMBOLS = 8, 144, 4
AIR = {"slots": SLOTS, "replicas": 2}


def bursts_of(phone, frame=0, **air):
    return {slot: burst for slot, (_, _, burst) in reference_air.phone(frame, phone, 7, **AIR | air)[2].items()}


def phone_in(*slots):
    return next(phone for phone in range(10_000) if set(bursts_of(phone)) == set(slots))


def line_from(*placed, noise_db=-20):
    """The frame line for bursts, each given with its slot."""
    rng = np.random.default_rng(1)
    symbols = rng.normal(0, 10 ** (noise_db / 20) / 2**0.5, (SLOTS, BURST_SYMBOLS + GUARD_SYMBOLS, 2)) @ [1, 1j]
    for slot, burst in placed:
        symbols[slot, :BURST_SYMBOLS] += burst
    scenario = cell(radio__link="symbols", air__slots=SLOTS, air__replicas=2)
    (line,) = decoded(symbols.ravel().astype(np.complex64), scenario)
    return line


def found(line):
    return [(phone["id"], phone["slot"]) for phone in line["phones"]]


def test_a_burst_counts_only_in_a_slot_that_its_hash_names():
    # With a replica in every slot, the reference gives bursts that are right in all but their place.
    for slot, burst in bursts_of(5, replicas=SLOTS).items():
        line, named = line_from((slot, burst)), slot in bursts_of(5)
        assert (found(line), line["unresolved_slots"]) == (([(5, slot)], 0) if named else ([], 1))


@pytest.mark.parametrize("spoilt", [lambda draw: draw == 100, lambda draw: draw >= 2**32], ids=["check", "pilot"])
def test_a_burst_needs_the_check_and_the_pilot_that_its_hash_names(spoilt, monkeypatch):
    assert len(found(line_from(*bursts_of(5).items()))) == 1
    pick = reference_air.pick
    monkeypatch.setattr(reference_air, "pick", lambda *draw: (pick(*draw) + spoilt(draw[1])) % draw[2])
    assert found(line_from(*bursts_of(5).items())) == []


def test_a_burst_of_another_frame_or_key_is_refused():
    assert found(line_from(*bursts_of(5, frame=1).items(), *bursts_of(6, key=1).items())) == []


def test_cancelling_a_phone_frees_an_earlier_slot_at_once():
    early, hidden = phone_in(0, 3), phone_in(0, 7)
    # The strong burst has lost its pilot, so it cannot be found there, and it drowns the weak one.
    headless = bursts_of(early)[0] * (np.arange(BURST_SYMBOLS) >= 15)
    line = line_from((0, 3 * headless + bursts_of(hidden)[0]), (3, bursts_of(early)[3]))
    assert found(line) == [(early, 3), (hidden, 0)]
    assert line["phones"][0]["decoded_ms"] == line["phones"][1]["decoded_ms"]


def test_a_phone_is_timed_by_the_end_of_its_slot_and_measured_in_it():
    phone = phone_in(2, 5)
    (entry,) = line_from((2, 2j * bursts_of(phone)[2]), (5, 0.5 * bursts_of(phone)[5]))["phones"]
    assert entry["decoded_ms"] == pytest.approx((328 + 3 * (BURST_SYMBOLS + GUARD_SYMBOLS)) / 256, abs=1e-3)
    assert entry["snr_db"] == pytest.approx(26, abs=0.5)


def test_gains_are_fitted_together_so_that_a_weak_phone_shows_under_strong_ones():
    gains_db = {phone_in(1, other): -9 * rank for rank, other in enumerate((2, 3, 4, 5))}
    line = line_from(*((1, 10 ** (db / 20) * bursts_of(phone)[1]) for phone, db in gains_db.items()), noise_db=-45)
    assert found(line) == [(phone, 1) for phone in gains_db] and line["unresolved_slots"] == 0
    assert [phone["snr_db"] - db for phone, db in zip(line["phones"], gains_db.values(), strict=True)] == pytest.approx(
        [45] * 4, abs=0.5
    )


def test_a_later_phone_is_taken_out_of_an_earlier_ones_gain():
    strong = bursts_of(phone_in(1, 2))[1]
    others = [bursts[1] for bursts in map(bursts_of, range(1000, 1100)) if 1 in bursts]
    weak = max(others, key=lambda burst: abs(np.vdot(strong, burst)))
    overlap = np.vdot(strong, weak) / BURST_SYMBOLS
    # Fitted alone, the strong phone would take in the weak one's overlap, and read over 0.5 dB too high.
    assert abs(overlap) > 0.12
    first, second = line_from((1, strong + 0.5 * weak * abs(overlap) / overlap), noise_db=-35)["phones"]
    assert first["snr_db"] - second["snr_db"] == pytest.approx(6.02, abs=0.15)
