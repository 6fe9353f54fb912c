"""Samples and frames that never reached the receiver: who lost them, and what to do."""

from collections.abc import Sequence

from ...schemes.clues import Clue
from ..receive.runs import Run
from .notes import Note

# A gap of known length is filled with zeros and the timing is kept, so a short one costs next to nothing.
_HARMLESS_SHARE = 0.02
# A beacon that is weaker than this may seem to have moved when it has not.
_LEAST_SNR_FOR_SLIPS_DB = 0.0
_KEEP_UP = (
    "give it more cores, fewer antennas or a lower load, choose a quicker decoder.method, "
    "or record the samples and decode them afterwards"
)


def breaks_in(notes: Sequence[Note], run: Run, counts_slips: bool) -> tuple[Clue, list[Note]] | None:
    """With the frames that it concerns. Beacons also slip where the frames are not the scenario's."""
    if dropped := [note for note in notes if note.absent == "dropped"]:
        seen = f"the decoder is behind its live source, and dropped {len(dropped)} of {len(notes)} frames to keep up"
        return Clue("decoder_behind", seen, _KEEP_UP), dropped
    if not (broken := [note for note in notes if note.follows_gap]):
        return None
    missed = sum(note.absent == "missed" for note in broken)
    share = min(sum(note.breaks.lost_samples for note in broken) / (len(notes) * run.frame_samples), 1)
    uncounted = sum(note.breaks.uncounted for note in broken)
    slips = sum(note.breaks.slips for note in broken if (note.beacon_snr_db or 0) >= _LEAST_SNR_FOR_SLIPS_DB)
    if slips and not (share or uncounted):
        clue = lost_samples(run, f"the beacons' timing shows {_gaps(slips)} in {len(notes)} frames", False)
        advice = f"{clue.advice}; if every beacon slips, check the sample rate"
        return (clue._replace(advice=advice), broken) if counts_slips else None
    if missed:
        return lost_samples(run, f"{missed} of {len(notes)} frames were missed in gaps", not uncounted), broken
    if share > _HARMLESS_SHARE:
        return lost_samples(run, f"{share:.0%} of the samples of {len(notes)} frames are missing"), broken
    if uncounted:
        return lost_samples(run, f"the source told of {_gaps(uncounted)} in {len(notes)} frames", False), broken
    return None


def behind_at_the_source(run: Run, frames_dropped: int, samples_lost: int) -> Clue | None:
    """What the reading thread has lost. A slow decoder reaches those frames much later, or never."""
    if frames_dropped:
        return Clue("decoder_behind", "the decoder is behind its live source, and drops frames to keep up", _KEEP_UP)
    clue = lost_samples(run, f"{samples_lost / run.rate_hz:.2g} s of samples were lost")
    return clue if clue.kind == "decoder_behind" and samples_lost >= run.frame_samples / 4 else None


def _gaps(count: int) -> str:
    return f"{count} gap{'s' * (count > 1)}"


def lost_samples(run: Run, seen: str, counted: bool = True) -> Clue:
    description = run.description
    # A real-time sender of ours drops only what its receiver does not take in time, and says exactly how much.
    if description.live and description.run is not None and counted:
        return Clue("decoder_behind", f"the decoder is behind its live source, which did not wait: {seen}", _KEEP_UP)
    advice = (
        "lower the sample rate, give the radio a USB port of its own, and stop other work on this computer"
        if description.live
        else "whatever made these samples could not keep up; record at a lower rate, or to a faster disk"
    )
    return Clue("samples_lost", f"samples are being lost: {seen}", advice)
