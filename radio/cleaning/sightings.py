"""A record of the interference that the cleaning stage has lately seen."""

import math
from collections import deque
from dataclasses import dataclass

_MEMORY_S = 2.0
_MOST_REPORTED = 8


@dataclass(frozen=True)
class Interference:
    """One interferer, or several whose frequencies overlap. Frequencies count from the centre of the scheme's band."""

    low_hz: float
    high_hz: float
    over_rest_db: float  # its power while it is on, over that of the phones and the noise in the band together
    share_of_time: float
    in_band: bool  # it overlaps the frequencies that the scheme's bursts use
    removed: bool  # the stage took it out; a wide or very strong one may still cost packets


class Sightings:
    """Times are seconds of the stream. One thread adds, and any may ask."""

    def __init__(self) -> None:
        self._kept: deque[tuple[float, float, Interference]] = deque()  # each with the start and the end of its look
        self._now_s = 0.0

    def add(self, start_s: float, stop_s: float, seen: Interference) -> None:
        """Its `share_of_time` is a share of the time between these two."""
        self._kept.append((start_s, stop_s, seen))

    def advance_to(self, now_s: float) -> None:
        self._now_s = now_s
        while self._kept and self._kept[0][1] < now_s - _MEMORY_S:
            self._kept.popleft()

    def recent(self) -> tuple[Interference, ...]:
        """Those of the last two seconds, with the one of most energy first."""
        groups: list[list[tuple[float, float, Interference]]] = []
        top_hz = -math.inf
        for sighting in sorted(self._kept.copy(), key=lambda each: each[2].low_hz):
            if sighting[2].low_hz > top_hz:
                groups.append([])
            groups[-1].append(sighting)
            top_hz = max(top_hz, sighting[2].high_hz)
        merged = [self._merged(group) for group in groups]
        merged.sort(key=lambda each: -each.share_of_time * 10 ** (each.over_rest_db / 10))
        return tuple(merged[:_MOST_REPORTED])

    def _merged(self, group: list[tuple[float, float, Interference]]) -> Interference:
        on_s: dict[float, float] = {}  # by look, since one look may see an interferer in several parts
        energy = removed_energy = 0.0
        for start_s, stop_s, seen in group:
            duration_s = (stop_s - start_s) * seen.share_of_time
            on_s[stop_s] = max(on_s.get(stop_s, 0.0), duration_s)
            energy += (own := duration_s * 10 ** (seen.over_rest_db / 10))
            removed_energy += own * seen.removed
        total_s = sum(on_s.values())
        return Interference(
            low_hz=min(seen.low_hz for *_, seen in group),
            high_hz=max(seen.high_hz for *_, seen in group),
            over_rest_db=10 * math.log10(energy / total_s),
            share_of_time=total_s / max(min(self._now_s, _MEMORY_S), total_s),
            in_band=any(seen.in_band for *_, seen in group),
            removed=removed_energy > energy / 2,
        )
