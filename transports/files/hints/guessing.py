"""Telling the format of bare samples from their bytes.

Floats are known by their exponents. For integers, each format is scored by the bits that it takes to describe the bytes
as a signal, each sample predicted from the two before it. Read wrongly, a signal looks like noise at full scale.
"""

import logging
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...formats import CF32, SampleFormat
from ..regions import Region

log = logging.getLogger(__name__)

# A row holds whole samples of every format. One that repeats itself is fill or silence, and says nothing.
ROW_BYTES = 48
_WINDOW_ROWS, _PLACES, _WINDOWS_AT_A_PLACE = 32, 12, 2
_FIRST_STEP_BYTES, _MOST_STEP_BYTES = ROW_BYTES << 8, ROW_BYTES << 14
# How far to look: in what must be unpacked first, and past silence.
_STREAM_SPAN_BYTES, _MOST_SILENCE_BYTES, _MOST_PIPED_SILENCE_BYTES = 4 << 20, 256 << 20, 24 << 20
# In bits for each byte: by how much a format must beat the next to be sure, and what a rare one is set back by.
_SURE_BITS, _RARE_BITS = 0.15, 0.02

_FLOATS = [SampleFormat("f", size, order) for order in "<>" for size in (4, 8)]
_INTEGERS = [SampleFormat("i", 1), *(SampleFormat("i", size, order) for order in "<>" for size in (2, 4, 3))]


@dataclass(frozen=True)
class Evidence:
    """Bytes from several places in a file."""

    windows: NDArray[np.uint8]  # a row for each
    first_byte: int  # where the fill at the start ends


@dataclass(frozen=True)
class Guess:
    likely: list[SampleFormat]  # the likeliest first
    is_sure: bool


def gather(region: Region) -> Evidence:
    wanted, is_pipe = _WINDOW_ROWS * _WINDOWS_AT_A_PLACE, region.store.is_pipe
    most_bytes = _MOST_PIPED_SILENCE_BYTES if is_pipe else _MOST_SILENCE_BYTES
    rows, first_byte = _varied_rows(region.part(0, most_bytes), wanted * (4 if is_pipe else 1))
    if len(rows) and not is_pipe:
        rest = region.part(first_byte, _STREAM_SPAN_BYTES if region.store.cursor_bytes else region.size)
        step = max(rest.size // _PLACES // ROW_BYTES, wanted) * ROW_BYTES
        places = (rest.part(place * step, min(step, _STREAM_SPAN_BYTES)) for place in range(1, _PLACES))
        rows = np.concatenate([rows, *(_varied_rows(place, wanted)[0] for place in places)])
    count = max(len(rows) // _WINDOW_ROWS, 1)
    kept = rows[: count * _WINDOW_ROWS]
    return Evidence(kept.reshape(count, kept.size // count), first_byte)


def _varied_rows(region: Region, wanted: int) -> tuple[NDArray[np.uint8], int]:
    """The first rows that are not fill, and where they begin."""
    found, first_byte, at, step = np.empty((0, ROW_BYTES), np.uint8), 0, 0, _FIRST_STEP_BYTES
    while len(found) < wanted and len(data := region.read_array(at, step)) >= ROW_BYTES:
        rows = data[: len(data) - len(data) % ROW_BYTES].reshape(-1, ROW_BYTES)
        varied = np.flatnonzero((rows[:, :24] != rows[:, 24:]).any(axis=1) & (rows[:, :32] != rows[:, 16:]).any(axis=1))
        if len(varied) and not len(found):
            first_byte = at + int(varied[0]) * ROW_BYTES
        found = np.concatenate([found, rows[varied[: wanted - len(found)]]])
        at, step = at + rows.size, step if region.store.is_pipe else min(2 * step, _MOST_STEP_BYTES)
    return found, first_byte


def guess_format(evidence: Evidence, channels: int = 1) -> Guess:
    if not evidence.windows.size:
        return Guess([CF32], False)
    if floats := float_format(evidence):
        return Guess([floats], True)
    scores = []
    for signed in _INTEGERS:
        rarity = _RARE_BITS * ((signed.byte_order == ">") + (signed.part_bytes == 3))
        kinds = [signed] if signed.part_bytes == 3 else [signed, replace(signed, kind="u")]
        scores.append(min(((_bits_per_byte(evidence, each, channels) + rarity, each) for each in kinds), key=_bits))
    scores.sort(key=_bits)
    is_sure = scores[1][0] - scores[0][0] > _SURE_BITS and evidence.windows.shape[1] >= _WINDOW_ROWS * ROW_BYTES
    likely = [each for _, each in scores]
    return Guess(likely[:1], True) if is_sure else Guess([*likely, CF32], False)


def _bits(score: tuple[float, SampleFormat]) -> float:
    return score[0]


def with_true_signedness(name: str, evidence: Evidence, stated: SampleFormat, channels: int) -> SampleFormat:
    """Recorders get this wrong, and a wrong one still shows the beacon while it loses most phones."""
    if stated.kind == "f" or stated.part_bytes == 3 or stated.spare_bits:
        return stated
    if evidence.windows.shape[1] < _WINDOW_ROWS * ROW_BYTES:
        return stated
    other = replace(stated, kind="i" if stated.kind == "u" else "u")
    if _bits_per_byte(evidence, stated, channels) - _bits_per_byte(evidence, other, channels) <= _SURE_BITS:
        return stated
    log.warning(
        "%s is marked as %s, but its values are %s, so it is read as %s; --format overrides",
        *(name, stated.name, "signed" if other.kind == "i" else "unsigned", other.name),
    )
    return other


def float_format(evidence: Evidence) -> SampleFormat | None:
    """The one that most windows are plausible in."""
    if not evidence.windows.size:
        return None
    votes = Counter(each for window in evidence.windows for each in _FLOATS if _is_plausible(window, each))
    # Singles often pass for doubles, but doubles do not pass for singles.
    return next((each for each in _FLOATS if 2 * votes[each] >= len(evidence.windows)), None)


def _is_plausible(window: NDArray[np.uint8], sample_format: SampleFormat) -> bool:
    """I and Q have sizes that a signal might have, and much the same throughout. Q alone may be all zeros."""
    with np.errstate(all="ignore"):
        sizes = np.log2(np.abs(window.view(f"{sample_format.byte_order}f{sample_format.part_bytes}").astype(float)))
    present = sizes[sizes != -np.inf]
    if np.mean(sizes[::2] == -np.inf) > np.mean(sizes[1::2] == -np.inf) + 0.3 or not len(present):
        return False
    usual = present[(present > -60) & (present < 40)]
    return len(usual) > 0.95 * len(present) and np.mean(np.abs(usual - np.median(usual)) < 12) > 0.8


def _bits_per_byte(evidence: Evidence, sample_format: SampleFormat, channels: int) -> float:
    half_range = 1 << (8 * sample_format.part_bytes - 1)
    weights = 256 ** np.arange(sample_format.part_bytes, dtype=np.int64)
    digits = evidence.windows.reshape(len(evidence.windows), -1, sample_format.part_bytes)
    values = digits @ (weights if sample_format.byte_order == "<" else weights[::-1])
    values = (values ^ half_range if sample_format.kind == "i" else values) - half_range
    levels = np.unique(values)
    gaps = np.diff(levels) if len(levels) > 1 else np.ones(1, np.int64)
    # Samples that were widened from fewer bits take only some of the values.
    step = int(gaps.min() if 4 * len(levels) < values.size else np.gcd.reduce(gaps))
    samples = values.astype(float).view(complex)
    offset = samples.mean()
    errors = _prediction_errors(samples - offset, channels)
    values = values[:, -errors.shape[1] :]
    scales = np.abs(errors).mean(axis=1, keepdims=True) / 1.4 + step / 20

    def below(error: NDArray[np.float64]) -> NDArray[np.float64]:
        return 0.5 + 0.5 * np.tanh(error / scales / 2)  # the logistic distribution

    # A clipped value stands for everything beyond it.
    is_top = (values == levels[-1]) & (values > 0.9 * half_range)
    is_bottom = (values == levels[0]) & (values < -0.9 * half_range)
    upper, lower = np.where(is_top, 1, below(errors + step / 2)), np.where(is_bottom, 0, below(errors - step / 2))
    chances = 0.99 * (upper - lower) + 0.01 * step / (2 * half_range)
    window_bits = [-np.log2(chances).mean(axis=1)]
    # Hard clipping leaves mostly two values, and so does silence. With the other signedness each looks like the other.
    for is_common in is_top | is_bottom, (values == 0) | (values == -1):
        share = is_common.mean(axis=1, keepdims=True)
        window_bits.append(-np.log2((1 - share) * chances + share * is_common / 2).mean(axis=1))
    bits = np.min(window_bits, axis=0).mean()
    # Of two readings that differ only in their zero, the one that is centred is right.
    return float(bits) / sample_format.part_bytes + _RARE_BITS * abs(offset) / half_range


def _prediction_errors(samples: NDArray[np.complex128], channels: int) -> NDArray[np.float64]:
    """In I and Q of all but each window's first samples."""
    lag = channels if 8 * channels <= samples.shape[1] else 1
    now, earlier = samples[:, 2 * lag :], np.stack([samples[:, lag:-lag], samples[:, : -2 * lag]], axis=-1)
    past = earlier.reshape(-1, 2)
    taps = np.linalg.lstsq(past.conj().T @ past, past.conj().T @ now.ravel(), rcond=1e-9)[0]
    return (now - earlier @ taps).view(float)
