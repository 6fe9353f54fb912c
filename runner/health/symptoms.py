"""Whether much is being lost, as far as a receiver can tell without the truth.

Each symptom has a *severity*, which is 1 where it stands for a loss of a few percent.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...schemes.base import Scheme
from .notes import FEW_PACKETS, LEAST_NEAR_SHARE, Note

# The shares of the packets that stuck slots must stand for, and that must be faint.
_STUCK_SHARE, _FAINT_SHARE = 0.04, 0.05
# A design that sends each packet only once expects to lose those that fade, which is about a tenth.
_STUCK_SHARE_SENT_ONCE, _FAINT_SHARE_SENT_ONCE = 0.08, 0.2
# Fewer stuck slots or faint packets than this are left to chance.
_LEAST_SIGNS = 5
_STANDARD_ERRORS = 2.0
# Without slots: the share of the received power that the decoded packets must account for.
_LEAST_EXPLAINED = 0.55
_INCOMPLETE_SHARE = 0.75
_MISSED_SHARE, _LEAST_MISSED = 0.03, 2


class Symptoms(NamedTuple):
    stalled: float  # slots stay stuck, or much of what was received gave no packet
    faint: float  # many packets were only just strong enough, so weaker ones were lost
    missed: float  # frames were not found, although no samples were lost
    seen: str  # the worst of them, in words

    @property
    def severity(self) -> float:
        return max(self.stalled, self.faint, self.missed)


def symptoms_in(notes: Sequence[Note], scheme: Scheme[Any]) -> Symptoms:
    whole = [note for note in notes if note.is_whole]
    stalled = max(_stuck(whole, scheme), _unexplained(whole, scheme), _incomplete(whole))
    faint, missed = _faint(whole, scheme), _missed(notes)
    # Where peeling stalls, that says more than the faint packets that come with it.
    worst = stalled if stalled[0] >= 1 else max(stalled, faint, missed)
    return Symptoms(stalled[0], faint[0], missed[0], worst[1])


def sure_share(parts: Sequence[float], wholes: Sequence[float]) -> float:
    """A share that the frames show beyond chance, so that one bad frame among good ones counts for nothing.

    >>> round(sure_share([50] * 12, [100] * 12), 2), sure_share([100] + [0] * 11, [100] * 12)
    (0.47, 0.0)
    """
    share, frames = sum(parts) / (total := sum(wholes)), len(parts)
    spread = sum((part - share * whole) ** 2 for part, whole in zip(parts, wholes, strict=True))
    variance = max(spread * frames / max(frames - 1, 1) / total**2, share * (1 - share) / total)
    return max(share - _STANDARD_ERRORS * math.sqrt(variance), 0.0)


def _stuck(notes: Sequence[Note], scheme: Scheme[Any]) -> tuple[float, str]:
    stuck, slots, decoded = (sum(getattr(note, name) for note in notes) for name in ("stuck", "slots", "decoded"))
    if stuck < min(_LEAST_SIGNS, max(slots, 1)):
        return 0.0, ""
    # A lost packet leaves at most as many slots stuck as it has replicas.
    replicas = getattr(scheme.air, "mean_replicas", 1)
    lost = [note.stuck / replicas for note in notes]
    share = sure_share(lost, [each + note.decoded for each, note in zip(lost, notes, strict=True)])
    in_each = round(decoded / len(notes), None if decoded > 10 * len(notes) else 1)
    seen = f"{stuck / slots:.0%} of the slots stay stuck, with {in_each:,} phones decoded in a frame"
    if not decoded:
        seen = f"frames were found, but their busy slots gave no phone, and {stuck / slots:.0%} of the slots stay stuck"
    return share / (_STUCK_SHARE if replicas > 1 else _STUCK_SHARE_SENT_ONCE), seen


def _unexplained(notes: Sequence[Note], scheme: Scheme[Any]) -> tuple[float, str]:
    """Without slots, the decoded packets' energy is held against all that was received."""
    measured = [(note, note.levels) for note in notes if note.levels]
    if not (scheme.longest_s and scheme.sensitivity and measured) or 3 * len(measured) < len(notes):
        return 0.0, ""
    decoded, near = sum(note.decoded for note, _ in measured), sum(note.near for note, _ in measured)
    # The SNR of a very strong packet is reported too low, so strong packets would seem to leave much unexplained.
    if decoded >= FEW_PACKETS and near < LEAST_NEAR_SHARE * decoded:
        return 0.0, ""
    if 2 * sum(levels.fills_band or note.interfered for note, levels in measured) <= len(measured):
        return 0.0, ""
    received = sum(float(levels.snrs.mean()) for _, levels in measured)
    explained = sum(note.heard_snr for note, _ in measured) * scheme.sensitivity.packet_air_s / scheme.frame_s
    if received < len(measured) or explained >= _LEAST_EXPLAINED * received:
        return 0.0, ""
    over_db, per_s = 10 * math.log10(received / len(measured)), decoded / len(measured) / scheme.frame_s
    return 2.0, (
        f"the band holds a signal {over_db:.0f} dB above the noise, of which the {per_s:,.0f} packets that are decoded "
        f"in a second explain at most {math.ceil(100 * explained / received)}%"
    )


def _incomplete(notes: Sequence[Note]) -> tuple[float, str]:
    told = [note.incomplete for note in notes if note.incomplete is not None]
    if len(told) < 3 or sum(told) < _INCOMPLETE_SHARE * len(told):
        return 0.0, ""
    return 2.0, f"what was decoded does not explain the measurements in {sum(told)} of {len(told)} frames"


def _faint(notes: Sequence[Note], scheme: Scheme[Any]) -> tuple[float, str]:
    faint, decoded = [note.faint for note in notes], [note.decoded for note in notes]
    if scheme.sensitivity is None or sum(faint) < _LEAST_SIGNS:
        return 0.0, ""
    limit = _FAINT_SHARE if scheme.sensitivity.replicas > 1 or scheme.longest_s else _FAINT_SHARE_SENT_ONCE
    seen = (
        f"{sum(faint) / sum(decoded):.0%} of the decoded packets were only just strong enough, so weaker ones are lost"
    )
    return sure_share(faint, decoded) / limit, seen


def _missed(notes: Sequence[Note]) -> tuple[float, str]:
    missed = sum(note.absent == "missed" and not note.follows_gap for note in notes)
    if missed < _LEAST_MISSED:
        return 0.0, ""
    return missed / len(notes) / _MISSED_SHARE, f"the beacon was not found in {missed} of {len(notes)} frames"
