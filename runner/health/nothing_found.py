"""Why a source gave no frames or, for a scheme without slots, no packets."""

import math

import numpy as np
from numpy.typing import NDArray

from ...radio.bands import Spectrum, looks_misread, spectrum_of
from ...radio.waveform_front_ends import BeaconFrontEnd, WaveformFrontEnd
from ...schemes.clues import SILENT, Clue
from ...schemes.stream.scheme import SlotlessScheme
from ..receive.intake import Intake
from ..receive.runs import Run
from ..receive.spectrum import level_db
from .breaks import lost_samples
from .retrials import antennas_disagree, better_rate
from .spoilers import interference, is_carrier, is_harmful, value_fault
from .trials import Sighting, holds_one_channel, sighting

ARRAY, SIMULATION = "the array", "the simulation"  # as the names of sources
_NO_BEACON_FRAMES = 4
_MOSTLY_GAPS = 0.2
_NARROWER = 0.8  # in symbol rates
_ONE_CHANNEL = Clue(
    "wrong_format",
    "its channels are not interleaved: it holds only one, or one after the other",
    "split it into a file for each channel and give --from once for each, or set radio.antennas to 1",
)


def lock_state(intake: Intake) -> str:
    """`waiting` for samples, `searching` for a first beacon, `locked`, or `no-beacon`."""
    front_end = intake.run and intake.run.front_end
    if front_end is None:
        return "waiting"
    if not isinstance(front_end, BeaconFrontEnd) or front_end.locked:
        return "locked"
    return "searching" if intake.samples < _NO_BEACON_FRAMES * front_end.frame_samples else "no-beacon"


def why_nothing(intake: Intake, source: str) -> Clue:
    if (run := intake.run) is None:
        return Clue("no_signal", f"{source} ended without giving any samples", "check the source")
    if (share := intake.lost_samples / max(intake.lost_samples + intake.samples, 1)) > _MOSTLY_GAPS:
        return lost_samples(run, f"{share:.0%} of the samples are missing, and nothing was found in the rest")
    rows = survey.stretch() if (survey := intake.survey) else None
    if isinstance(run.scheme, SlotlessScheme) and rows is not None:
        where, clue = f"no phone in {intake.samples:,} samples of {source}", _why_no_packets(run, run.scheme, rows)
    elif isinstance(front_end := run.front_end, BeaconFrontEnd) and not front_end.heard and rows is not None:
        where = f"no beacon in {intake.samples:,} samples of {source} at {run.rate_hz:,.0f} S/s"
        clue = _why_no_beacon(run, rows, source, intake.samples < front_end.frame_samples)
    elif lock_state(intake) == "no-beacon":
        return Clue("no_signal", "the beacon is lost", "check its transmitter, and whether something drowns it", "lost")
    else:
        seen = f"{source} holds no whole frame in its {intake.samples:,} samples"
        return Clue("no_signal", seen, "record for longer, and check the scenario")
    if clue.kind in ("no_signal", "unexplained_loss"):
        clue = _drowned(run) or clue
    if source == SIMULATION and clue.kind == "no_signal" and not run.scheme.longest_s:
        clue = clue._replace(advice="channel.snr_db may be too low, or the impairments too great")
    return clue._replace(measured=f"{where}: {clue.measured}")


def _why_no_packets(run: Run, scheme: SlotlessScheme, rows: NDArray[np.complex64]) -> Clue:
    loudest = rows[rows.var(axis=1, dtype=complex).real.argmax()] if rows.size else rows[0]
    if layout := _antenna_fault(run, rows):
        return layout
    clue = scheme.why_no_phones(loudest, run.rate_hz)
    if run.description.full_scale and (fault := value_fault(loudest, run.description.full_scale)):
        # It is the likelier cause of whatever was seen.
        return fault._replace(measured=f"{clue.measured.partition(',')[0]}, and {fault.measured}")
    return (better_rate(run, rows) if clue.kind == "unexplained_loss" else None) or clue


def _why_no_beacon(run: Run, rows: NDArray[np.complex64], source: str, is_short: bool) -> Clue:
    if (rows == rows[:, :1]).all():
        return SILENT
    full_scale, powers = run.description.full_scale, rows.var(axis=1, dtype=complex).real
    level = f"the level is {level_db(powers.max())} {'dBFS' if full_scale else 'dB (against a magnitude of 1)'}"
    loudest = rows[powers.argmax()]
    spectrum, fault = spectrum_of([loudest]), value_fault(loudest, full_scale)
    if clue := _antenna_fault(run, rows):
        pass
    elif seen := sighting(run.scheme, rows, run.rate_hz, spectrum):
        clue = _what_mends(seen, run, source)
    elif fault:
        return fault._replace(measured=f"{level}, and {fault.measured}")
    elif is_short and spectrum.bands:
        clue = Clue(
            "no_signal", f"that is less than a frame, which takes {run.frame_samples:,.0f}", "record for longer"
        )
    elif run.description.settings is None and looks_misread(loudest, full_scale):
        advice = "give the right --format, or none to have it guessed"
        clue = Clue("wrong_format", "the values look like bytes of another format", advice)
    else:
        clue = _what_else(spectrum, run)
    if fault:
        return clue._replace(
            measured=f"{clue.measured}; {level}, and {fault.measured}", advice=f"{clue.advice}, and {fault.advice}"
        )
    return clue._replace(measured=f"{clue.measured}, and {level}")


def _antenna_fault(run: Run, rows: NDArray[np.complex64]) -> Clue | None:
    if len(rows) < 2 or not rows.size:
        return None
    return _ONE_CHANNEL if holds_one_channel(run.scheme, rows, run.rate_hz) else antennas_disagree(run, rows[:8])


def _what_mends(seen: Sighting, run: Run, source: str) -> Clue:
    if seen.channels > 1:
        advice = f"add ?channels={seen.channels} to its name"
        return Clue("wrong_format", f"it shows one as {seen.channels} interleaved channels", advice)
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
        elif fits and "://" not in source and source not in (ARRAY, SIMULATION) and radio.center_hz > offset_hz:
            options.append(f"add ?center={radio.center_hz - offset_hz:.0f} to its name")
        else:
            options.append(f"tune {abs(offset_hz):,.0f} Hz {'higher' if offset_hz > 0 else 'lower'}")
    kind = "wrong_tuning" if seen.rate_hz == run.rate_hz else "wrong_rate"
    return Clue(kind, f"it shows one {', '.join(places)}", " and ".join(options))


def _what_else(spectrum: Spectrum, run: Run) -> Clue:
    symbol_rate_hz = run.scheme.radio.symbol_rate_hz
    if not (seen := spectrum.description(run.rate_hz)):
        advice = (
            "no transmitter is on, or it is too weak or on another frequency "
            "(check radio.center_hz, the antenna and the gain)"
        )
        return Clue("no_signal", "it holds noise alone", advice)
    if any(abs(band.width * run.rate_hz / symbol_rate_hz - 1) < 0.2 for band in spectrum.bands):
        advice = "if its phones keep their own time, give --scenario unslotted"
        return Clue("no_signal", f"it holds {seen}, as wide as ours", advice)
    seen = f"it holds {seen}, which is not ours at any likely rate"
    return Clue("no_signal", seen, "check the frequency (radio.center_hz)")


def _drowned(run: Run) -> Clue | None:
    """A steady carrier that was removed leaves the band as it was, so it is not to blame."""
    assert isinstance(run.front_end, WaveformFrontEnd)
    # A signal as wide as ours may be ours, under other settings.
    narrower_hz = _NARROWER * run.scheme.radio.symbol_rate_hz
    loud = [
        each
        for each in run.front_end.interference
        if is_harmful(each, run) and each.over_rest_db > 0 and each.high_hz - each.low_hz < narrower_hz
        if not each.removed or not is_carrier(each, run)
    ]
    if not loud:
        return None
    clue = interference(loud, run)
    return clue._replace(advice=f"if a transmitter of ours is on, {clue.advice}")
