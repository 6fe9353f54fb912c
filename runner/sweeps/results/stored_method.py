"""The method that a resumed sweep decodes with. Counts of two methods never join in one point."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path

from ..points import Point
from .result import CURVE, METHOD, RELEASED_DECODING, Result

log = logging.getLogger(__name__)

_FORMER_DEFAULT = RELEASED_DECODING[METHOD]


def with_stored_method(points: Sequence[Point], stored: Collection[Result], path: Path) -> list[Point]:
    """A file of `peel` goes on with it, unless the sweep names a method or the file has rows of the default."""
    methods: dict[tuple[str, str | None], set[str]] = {}  # by scheme and curve
    for result in stored:
        group = result.settings.get("air.scheme", ""), result.labels.get(CURVE)
        methods.setdefault(group, set()).add(result.decoding[METHOD])
    resumed, notes = [], {}
    for point in points:
        method, there = point.decoding[METHOD], methods.get((point.scenario.air.scheme, point.values.get(CURVE)), set())
        if not there or method in there or METHOD in point.values or "decoder" in point.values:
            resumed.append(point)
        elif _FORMER_DEFAULT in there and "method" not in point.scenario.decoder.model_fields_set:
            resumed.append(point.with_method(_FORMER_DEFAULT))
            notes[f'so it resumes with that; for rows of the default as well, set {METHOD} to "{method}"'] = there
        else:
            resumed.append(point)
            notes[f'so "{method}" gets rows of its own'] = there
    for note, there in notes.items():
        log.warning("%s was decoded with %s, %s", path, " and ".join(f'"{each}"' for each in sorted(there)), note)
    return resumed
