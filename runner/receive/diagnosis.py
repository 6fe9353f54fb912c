"""Why a source gave no frames, or its frames no phones."""

import math
import re

import numpy as np

from ...radio.bands import Spectrum, looks_misread, spectrum_of, value_fault
from ...radio.waveform_front_ends import BeaconFrontEnd
from ...schemes.stream.scheme import SlotlessScheme
from ..scoring.summary import Tally
from .intake import Intake
from .runs import Run
from .survey import Sighting, sighting

ARRAY = "the array"  # as the name of a source
_NO_BEACON_FRAMES = 4


def level_db(power: float) -> float | None:
    return round(10 * math.log10(power), 1) if power > 0 else None


def lock_state(intake: Intake) -> str:
    """`waiting` for samples, `searching` for a first beacon, `locked`, or `no-beacon`."""
    front_end = intake.run and intake.run.front_end
    if front_end is None:
        return "waiting"
    if not isinstance(front_end, BeaconFrontEnd) or front_end.locked:
        return "locked"
    return "searching" if intake.samples < _NO_BEACON_FRAMES * front_end.frame_samples else "no-beacon"


def why_nothing(intake: Intake, source: str, frames: int, phones: int) -> str | None:
    """Why no frame was found, if none was; or no phone, where frames show nothing of a transmitter."""
    if (run := intake.run) and isinstance(run.scheme, SlotlessScheme) and not phones and intake.survey:
        rows = intake.survey.stretch()
        seen = run.scheme.why_no_phones(rows[rows.var(axis=1, dtype=complex).real.argmax()], run.rate_hz)
        if fault := sample_fault(intake):  # the likelier cause of whatever was seen
            seen = f"{re.split('[:;]', seen)[0]}, and {fault}"
        return f"no phone in {intake.samples:,} samples of {source}; {seen}"
    return None if frames else why_no_frames(intake, source)


def why_no_frames(intake: Intake, source: str) -> str:
    if (run := intake.run) is None:
        return f"{source} ended without giving any samples"
    if not isinstance(front_end := run.front_end, BeaconFrontEnd) or front_end.heard:
        return f"{source} holds no whole frame in its {intake.samples:,} samples; is the scenario right?"
    where = f"no beacon in {intake.samples:,} samples of {source} at {run.rate_hz:,.0f} S/s"
    rows = survey.stretch() if (survey := intake.survey) else np.empty((1, 0), np.complex64)
    if (rows == rows[:, :1]).all():
        return f"{where}: the samples are constant, so the source is silent; check the recorder, the radio and its gain"
    full_scale, powers = run.description.full_scale, rows.var(axis=1, dtype=complex).real
    level = f"{level_db(powers.max())} {'dBFS' if full_scale else 'dB (against a magnitude of 1)'}"
    loudest = rows[powers.argmax()]
    spectrum, fault = spectrum_of([loudest]), value_fault(loudest, full_scale)
    if seen := sighting(run.scheme, rows, run.rate_hz, spectrum):
        cause = _what_mends(seen, run, source)
    elif intake.samples < front_end.frame_samples and spectrum.bands and not fault:
        cause = f"that is less than a frame, which takes {front_end.frame_samples:,}; record for longer"
    elif run.description.settings is None and not fault and looks_misread(loudest, full_scale):
        cause = "the values look like bytes of another format; give the right --format, or none to have it guessed"
    else:
        cause = None if fault else _what_else(spectrum, run)
    return (
        f"{where}: " + "; ".join(filter(None, (cause, f"the level is {level}"))) + (f", and {fault}" if fault else "")
    )


def _what_mends(seen: Sighting, run: Run, source: str) -> str:
    if seen.channels > 1:
        return f"it shows one as {seen.channels} interleaved channels; add ?channels={seen.channels} to its name"
    radio, stated_hz = run.scheme.radio, run.description.center_hz
    places, options = [], []
    if seen.rate_hz != run.rate_hz:
        places.append(f"at {seen.rate_hz:,.0f} S/s")
        options.append(f"give --rate {seen.rate_hz:.0f}")
    searched_hz = (0, radio.center_hz - (stated_hz or radio.center_hz))
    if not places or min(abs(seen.offset_hz - hz) for hz in searched_hz) > radio.symbol_rate_hz / 8:
        offset_hz = round(seen.offset_hz, -math.floor(math.log10(radio.symbol_rate_hz / 25)))
        places.append(f"about {offset_hz:+,.0f} Hz from the centre")
        fits = 2 * abs(offset_hz) + run.scheme.occupied_hz <= seen.rate_hz
        if fits and stated_hz:
            options.append(f"give --set radio.center_hz={stated_hz + offset_hz:.0f}")
        elif fits and "://" not in source and source != ARRAY and radio.center_hz > offset_hz:
            options.append(f"add ?center={radio.center_hz - offset_hz:.0f} to its name")
        else:
            options.append(f"tune {abs(offset_hz):,.0f} Hz {'higher' if offset_hz > 0 else 'lower'}")
    return f"it shows one {', '.join(places)}; {' and '.join(options)}"


def _what_else(spectrum: Spectrum, run: Run) -> str:
    symbol_rate_hz = run.scheme.radio.symbol_rate_hz
    if not (seen := spectrum.description(run.rate_hz)):
        return (
            "it holds noise alone, so no transmitter is on, or it is too weak or on another frequency "
            "(check radio.center_hz, the antenna and the gain)"
        )
    if any(abs(band.width * run.rate_hz / symbol_rate_hz - 1) < 0.2 for band in spectrum.bands):
        return f"it holds {seen}, as wide as ours; if its phones keep their own time, give --scenario unslotted"
    return f"it holds {seen}, which is not ours at any likely rate; check the frequency (radio.center_hz)"


def sample_fault(intake: Intake) -> str | None:
    """What the latest samples show to be wrong with their format or their level."""
    full_scale = intake.run and intake.run.description.full_scale
    return value_fault(intake.latest, full_scale) if full_scale and intake.latest.size else None


def why_few_phones(intake: Intake, tally: Tally) -> str | None:
    if tally.frames == tally.frames_missed:
        return None
    if fault := sample_fault(intake):
        return fault
    if tally.decoded or tally.unresolved_slots * 2 <= tally.slots:
        return None
    return intake.run and f"frames were found, but their busy slots gave no phone: {intake.run.scheme.why_stuck}"
