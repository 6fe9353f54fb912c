"""Why a source gave no frames, or its frames no phones."""

import math

import numpy as np

from ...radio.front_ends import BeaconFrontEnd
from ..scoring.summary import Tally
from .framing import Framer

_NO_BEACON_FRAMES = 4


def level_db(power: float) -> float | None:
    return round(10 * math.log10(power), 1) if power > 0 else None


def lock_state(framer: Framer) -> str:
    """`waiting` for samples, `searching` for a first beacon, `locked`, or `no-beacon`."""
    front_end = framer.front_end
    if front_end is None:
        return "waiting"
    if not isinstance(front_end, BeaconFrontEnd) or front_end.locked:
        return "locked"
    return "searching" if framer.samples < _NO_BEACON_FRAMES * front_end.frame_samples else "no-beacon"


def why_nothing(framer: Framer, source: str, frames: int, phones: int) -> str | None:
    """Why no frame was found, if none was; or no phone, where frames show nothing of a transmitter."""
    run, front_end = framer.run, framer.front_end
    if run and front_end and not phones and (seen := run.scheme.why_no_phones(front_end, run.rate_hz)):
        return f"no phone in {framer.samples:,} samples of {source}; {seen}"
    return None if frames else why_no_frames(framer, source)


def why_no_frames(framer: Framer, source: str) -> str:
    front_end, run = framer.front_end, framer.run
    if run is None:
        return f"{source} ended without giving any samples"
    if not isinstance(front_end, BeaconFrontEnd) or front_end.heard:
        return f"{source} holds no whole frame in its {framer.samples:,} samples; is the scenario right?"
    level = front_end.level
    where = f"no beacon in {framer.samples:,} samples of {source} at {run.rate_hz:,.0f} S/s"
    if level.power <= 0:
        return f"{where}: the samples are constant, so the source is silent"
    unit = "dBFS" if run.description.full_scale else "dB (against a magnitude of 1)"
    suspect = sample_fault(framer)
    reasons = [
        "a wrong sample rate (--rate)",
        "a wrong sample format, such as signed read as unsigned (--format)",
        f"clipping, in {level.clipped:.1%} of the values (lower the gain)",
        f"no shofa transmitter within {run.scheme.radio.symbol_rate_hz / 5:,.0f} Hz of the centre, or too weak a one",
    ]
    if run.description.settings is None:
        reasons.insert(2, "a wrong number of interleaved channels (?channels=N)")
    found = f"the level is {level_db(level.power)} {unit}" + (f", and {suspect}" if suspect else "")
    return f"{where}; {found}. Likely reasons: {'; '.join(reasons)}"


def sample_fault(framer: Framer) -> str | None:
    """What the latest samples show to be wrong with their format or their level."""
    full_scale = framer.run and framer.run.description.full_scale
    if not full_scale or framer.latest is None or framer.latest.samples.size < 256:
        return None
    parts = np.abs(np.ascontiguousarray(framer.latest.samples, np.complex64).view(np.float32)) / full_scale
    clipped = float(np.mean(parts > 0.995))
    # Reading signed as unsigned, or the reverse, sends the values near zero to the ends of the range.
    if np.mean((parts > 0.5) & (parts < 0.995)) > 0.6:
        return "most values lie near full scale, as when signed is read as unsigned or the reverse (see --format)"
    return f"{clipped:.0%} of the values are clipped (lower the gain)" if clipped > 0.1 else None


def why_few_phones(framer: Framer, tally: Tally) -> str | None:
    if tally.frames == tally.frames_missed:
        return None
    if fault := sample_fault(framer):
        return fault
    if tally.decoded or tally.unresolved_slots * 2 <= tally.slots:
        return None
    return framer.run and f"frames were found, but their busy slots gave no phone: {framer.run.scheme.why_stuck}"
