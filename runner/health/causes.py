"""Why much is being lost. A cause is named only where it was seen; otherwise the finding says what the symptom was."""

import statistics
from collections.abc import Sequence

import numpy as np

from ...schemes.clues import Clue
from ..receive.runs import Run
from .crowd import Crowd, crowd_in
from .evidence import Evidence
from .notes import FEW_PACKETS, Note, faintest_snr_db
from .retrials import Retrials
from .spoilers import HEAVY_CLIPPING, MOVE_AWAY, clipping, interference, is_harmful, pulses, value_fault
from .symptoms import Symptoms

# A cause that can be seen in the samples is named from this severity on; one that is inferred needs 1.
_SEEN_SEVERITY = 0.5
_SOME_CLIPPING, _ALL_HIT = 0.03, 0.03
# The bursts that hold most of the power are weak if they are no more than this above what a packet needs.
_WEAK_MARGIN_DB = 7.0
# With fewer bursts of comparable strength at once, a stall has some other cause than their number. This is a floor
# under any receiver that cancels replicas, and no limit: a better one simply shows no symptom until later.
_LEAST_CROWD, _LEAST_CROWD_WITHOUT_REPLICAS = 3.6, 0.5
_CROWD_WITH_ANTENNAS = 0.7  # the power of their number by which the floor rises
_NEAR_AND_FAR = 1.5  # a count below this, in slots that are all busy, means very unequal powers
# Wrong [air] settings also give no phone at all, so the crowd must then be this many times as large.
_OVERWHELMING = 3.0
_FEWER_PHONES = "let fewer send at once, give them more slots or channels, or add antennas"
_MORE_SIGNAL = (
    "check the antenna, raise the radio's gain or the phones' power, or add antennas "
    "(in a simulation, raise channel.snr_db or channel.tx_power_dbm)"
)


def causes_of(
    symptoms: Symptoms, notes: Sequence[Note], run: Run, evidence: Evidence, retrials: Retrials
) -> list[Clue]:
    """`evidence` is that of a frame which showed the trouble."""
    if symptoms.severity < _SEEN_SEVERITY or _replicas_escape(symptoms, notes, run, evidence):
        return []
    if seen := _seen_causes(notes, run, evidence, retrials):
        return seen
    if symptoms.severity < 1:
        return []
    levels = [note.levels for note in notes if note.levels]
    crowd = crowd_in(levels) if levels else None
    if inferred := _weak(symptoms, notes, run, crowd) or _overload(symptoms, notes, run, crowd):
        return [inferred]
    is_slotless = run.scheme.longest_s and run.scheme.sensitivity and not run.scheme.sensitivity.narrow_hops
    if is_slotless and (tried := retrials.other_rate(run, evidence) or retrials.wider_search(run, evidence)):
        return [tried]
    if in_band := [each for each in evidence.interference if each.in_band]:
        return [interference(in_band, run)]
    if (clipped := statistics.fmean(note.clipped for note in notes)) > _SOME_CLIPPING:
        return [clipping(clipped)]
    return [Clue("unexplained_loss", symptoms.seen, _what_to_check(symptoms, notes, run))]


def weak_beacon(notes: Sequence[Note], run: Run) -> Clue | None:
    """Phones far below the noise leave no other trace than that few or none are decoded."""
    snrs_db = [note.beacon_snr_db for note in notes if note.beacon_snr_db is not None]
    if not snrs_db or not run.scheme.sensitivity or sum(note.decoded for note in notes) >= FEW_PACKETS:
        return None
    if (snr_db := statistics.median(snrs_db)) >= faintest_snr_db(run.scheme):
        return None
    return Clue("weak_signal", f"the signal is weak: {_beacon_says(snr_db, run)}", _MORE_SIGNAL)


def _replicas_escape(symptoms: Symptoms, notes: Sequence[Note], run: Run, evidence: Evidence) -> bool:
    """Interference leaves slots stuck that hold no lost phone. A phone is lost only if it hits every replica."""
    stuck, slots = sum(note.stuck for note in notes), sum(note.slots for note in notes)
    if not (slots and run.scheme.sensitivity and any(each.in_band for each in evidence.interference)):
        return False
    return (stuck / slots) ** run.scheme.sensitivity.replicas < _ALL_HIT and max(symptoms.faint, symptoms.missed) < 1


def _seen_causes(notes: Sequence[Note], run: Run, evidence: Evidence, retrials: Retrials) -> list[Clue]:
    rows, clues = evidence.excerpt(), []
    if rows.size and (fault := value_fault(rows[0], run.description.full_scale)):
        clues.append(fault)
    elif (clipped := statistics.fmean(note.clipped for note in notes)) > HEAVY_CLIPPING:
        clues.append(clipping(clipped))
    direction = statistics.median([note.levels.guard_direction for note in notes if note.levels] or [0])
    if harmful := [each for each in evidence.interference if is_harmful(each, run)]:
        clues.append(interference(harmful, run))
    elif direction > 0.5 + 0.5 / min(run.scheme.radio.antennas, 4):
        seen = "there is interference from one direction, which is as loud between the slots as the phones are in them"
        clues.append(Clue("interference", f"{seen} and takes up one antenna", MOVE_AWAY))
    elif rows.size and (pulsed := pulses(rows, run.rate_hz / run.scheme.radio.symbol_rate_hz)):
        clues.append(pulsed)
    if not clues and (disagreement := retrials.each_antenna_alone(run, evidence)):
        clues.append(disagreement)
    return clues


def _weak(symptoms: Symptoms, notes: Sequence[Note], run: Run, crowd: Crowd | None) -> Clue | None:
    if (sensitivity := run.scheme.sensitivity) is None:
        return None
    faintest_db = faintest_snr_db(run.scheme)
    beacons_db = [note.beacon_snr_db for note in notes if note.beacon_snr_db is not None]
    beacon_db = statistics.median(beacons_db) if beacons_db else None
    is_beacon_weak = beacon_db is not None and beacon_db < faintest_db + _WEAK_MARGIN_DB
    if symptoms.stalled >= 1:
        is_weak = crowd is not None and not sensitivity.narrow_hops and crowd.snr_db < faintest_db + _WEAK_MARGIN_DB
        is_weak &= beacon_db is None or is_beacon_weak
    elif symptoms.missed >= 1:
        is_weak = is_beacon_weak
    else:
        # Without slots, an SNR counts the bursts that were not decoded as noise.
        is_weak = crowd is None or sensitivity.narrow_hops or not run.scheme.longest_s
        if crowd is not None:
            is_weak |= crowd.snr_db < faintest_db + 2 * _WEAK_MARGIN_DB or not is_crowded(crowd, run, True)
    if not is_weak:
        return None
    beacon = f", and {_beacon_says(beacon_db, run)}" if beacon_db is not None and is_beacon_weak else ""
    return Clue("weak_signal", f"the signal is weak: {symptoms.seen}{beacon}", _MORE_SIGNAL)


def _beacon_says(snr_db: float, run: Run) -> str:
    needed_db = faintest_snr_db(run.scheme)
    return f"the beacon shows an SNR of {snr_db:.1f} dB for a phone at unit gain, where a packet needs {needed_db:.1f}"


def _overload(symptoms: Symptoms, notes: Sequence[Note], run: Run, crowd: Crowd | None) -> Clue | None:
    scheme, decoded = run.scheme, sum(note.decoded for note in notes)
    if max(symptoms.stalled, symptoms.faint) < 1:
        return None
    # Where slots are counted exactly, nothing but a collision leaves one stuck.
    if np.dtype(scheme.sample_type).kind == "u" and any(note.stuck for note in notes):
        advice = "let fewer send at once, or give them more slots" + ", and check the [air] settings" * (not decoded)
        return Clue("overload", f"too many phones send at once: {symptoms.seen}", advice)
    filled = [note.levels.fills_band for note in notes if note.levels]
    if crowd is None or scheme.sensitivity is None or 2 * sum(filled) < len(filled):
        return None
    if scheme.sensitivity.narrow_hops:
        return Clue("overload", f"too many phones send at once: {symptoms.seen}", _FEWER_PHONES) if decoded else None
    bursts, slots = crowd.bursts, sum(note.slots for note in notes)
    if not is_crowded(crowd, run, any_decoded=decoded > 0):
        # Where a few near phones hold most of the power, it does not count the rest. The decoded ones do.
        bursts = decoded * scheme.sensitivity.replicas / max(slots, 1) + 1
        is_stalled = slots and 2 * sum(note.stuck for note in notes) > slots
        if not (is_stalled and crowd.bursts < _NEAR_AND_FAR and is_crowded(crowd._replace(bursts=bursts), run, True)):
            return None
    seen = f"too many phones send at once: at least {max(bursts, 2):.0f} bursts overlap, and {symptoms.seen}"
    return Clue("overload", seen, _FEWER_PHONES)


def is_crowded(crowd: Crowd, run: Run, any_decoded: bool) -> bool:
    scheme = run.scheme
    cancels_replicas = scheme.decoding.cancels and scheme.sensitivity is not None and scheme.sensitivity.replicas > 1
    least = _LEAST_CROWD if cancels_replicas else _LEAST_CROWD_WITHOUT_REPLICAS
    least = least if any_decoded else _OVERWHELMING * _LEAST_CROWD
    return crowd.bursts >= least * scheme.radio.antennas**_CROWD_WITH_ANTENNAS


def _what_to_check(symptoms: Symptoms, notes: Sequence[Note], run: Run) -> str:
    scheme = run.scheme
    if symptoms.missed >= 1 > symptoms.stalled:
        return "the cause was not seen; the beacon's transmitter may pause or fade, or something may drown it"
    if any(note.incomplete for note in notes):
        return "the cause was not seen; more may be active than air.capacity allows for, or there is too much noise"
    if scheme.sensitivity is None or not any(note.decoded for note in notes):
        return scheme.why_stuck
    if not scheme.waveform:
        return "the cause was not seen; there may be too many phones, or their signals may be too weak or distorted"
    return (
        "the cause was not seen; it may be phones whose carriers are off or who move fast, late echoes, "
        "other [air] settings in some of them, a sample rate that is a little wrong, interference as wide as the band, "
        "or too many phones for this channel"
    )
