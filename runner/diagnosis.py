"""Why a source gave no frames, or its frames no phones."""

import math

import numpy as np

from .cutters import BeaconCutter
from .framing import Framer
from .summary import Tally

_NO_BEACON_FRAMES = 4


def level_db(power: float) -> float | None:
    return round(10 * math.log10(power), 1) if power > 0 else None


def lock_state(framer: Framer) -> str:
    """`waiting` for samples, `searching` for a first beacon, `locked`, or `no-beacon`."""
    cutter = framer.cutter
    if cutter is None:
        return "waiting"
    if not isinstance(cutter, BeaconCutter) or cutter.locked:
        return "locked"
    return "searching" if framer.samples < _NO_BEACON_FRAMES * cutter.frame_samples else "no-beacon"


def why_no_frames(framer: Framer, source: str) -> str:
    cutter, run, block = framer.cutter, framer.run, framer.latest
    if run is None or block is None:
        return f"{source} ended without giving any samples"
    if not isinstance(cutter, BeaconCutter) or cutter.beacons_seen:
        return f"{source} holds no whole frame in its {framer.samples:,} samples; is the scenario right?"
    level = cutter.level
    where = f"no beacon in {framer.samples:,} samples of {source} at {run.rate_hz:,.0f} S/s"
    if level.power <= 0:
        return f"{where}: the samples are constant, so the source is silent"
    unit = "dBFS" if run.description.full_scale else "dB (against a magnitude of 1)"
    parts = np.abs(np.ascontiguousarray(block.samples, np.complex64).view(np.float32))
    reasons = []
    # Reading signed as unsigned, or the reverse, sends the values near zero to the ends of the range.
    if run.description.full_scale and np.mean(parts > 0.5 * run.description.full_scale) > 0.6:
        reasons.append("most values lie near full scale, as when signed is read as unsigned or the reverse (--format)")
    else:
        reasons.append("a wrong sample format, such as signed read as unsigned (--format)")
    clipping = f"clipping, in {level.clipped:.1%} of the values (lower the gain)"
    reasons.insert(0 if level.clipped > 0.05 and "most" not in reasons[0] else 1, clipping)
    reasons.insert(0 if level.clipped <= 0.05 and "most" not in reasons[0] else 2, "a wrong sample rate (--rate)")
    reach_hz = run.scheme.radio.symbol_rate_hz / 5
    reasons.append(f"no shofa transmitter within {reach_hz:,.0f} Hz of the centre, or too weak a one")
    return f"{where}; the level is {level_db(level.power)} {unit}. Likely reasons: {'; '.join(reasons)}"


def why_no_phones(tally: Tally) -> str | None:
    if tally.decoded or tally.unresolved_slots * 2 <= tally.slots:
        return None
    return (
        "frames were found, but their busy slots gave no phone: the cell is overloaded, "
        "or the transmitter's [air] settings are not this scenario's"
    )
