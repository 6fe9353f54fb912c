"""The part of a truth that the receiver listened to."""

import itertools
import logging
from collections.abc import Iterable, Iterator

from ..lines import Line

log = logging.getLogger(__name__)


def listened_frames(results: Iterator[Line], marked: bool) -> range:
    """By the results' numbers. Unless a sender `marked` the frames, those before the first beacon have no line."""
    firsts = list(itertools.islice(results, 2))
    if not firsts:
        return range(0)
    first, last = firsts[0], max(line["frame"] for line in itertools.chain(firsts, results))
    samples, before = [line.get("sample") for line in firsts], 0
    if not marked and "gaps" not in first and len(samples) == 2 and None not in samples and samples[1] > samples[0]:  # type: ignore
        before = int(samples[0] * (firsts[1]["frame"] - first["frame"]) / (samples[1] - samples[0]) + 1e-3)  # type: ignore
    return range(first["frame"] - before, last + 1)


def within(truths: Iterable[Line], listened: range, offset_s: float) -> Iterator[Line]:
    for truth in truths:
        if (frame_s := (truth.get("scoring") or {}).get("frame_s")) is None:
            yield from [truth] * (truth["frame"] in listened)
            continue
        # Packets at the edges were heard in part. The last frame may be cut short, and the clocks are known roughly.
        start_s, packet_s = listened.start * frame_s - offset_s, truth.get("packet_s", frame_s)
        end_s = (listened.stop - 1) * frame_s - offset_s
        if start_s - packet_s - 2 * frame_s < truth["frame"] * frame_s < end_s + 2 * frame_s:
            whole = (start_s + 0.2 * frame_s * bool(offset_s), end_s - packet_s)
            yield truth | {
                "phones": [
                    phone | ({} if whole[0] <= phone["time_s"] <= whole[1] else {"optional": True})
                    for phone in truth["phones"]
                ]
            }


def noting_outside(truths: Iterable[Line], listened: range, offset_s: float) -> Iterator[Line]:
    outside = 0
    for truth in truths:
        frame_s = (truth.get("scoring") or {}).get("frame_s") or 1
        outside += bool(truth["phones"]) and truth["frame"] + round(offset_s / frame_s) not in listened
        yield truth
    if outside and listened:
        log.warning(
            f"{outside:,} of the truth's frames lie before or after the time that the receiver listened, and count as "
            "lost; --overlap leaves them out"
        )
