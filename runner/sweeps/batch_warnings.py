"""Warnings from batches. Each batch would repeat them, so they are held where they arise and said once."""

import logging
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_held = threading.local()  # a cluster's worker may run batches on several threads
_FIGURE = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?)")


class BatchWarnings:
    """Says each warning once. Those that differ only in their figures are one warning, with a range for each figure."""

    def __init__(self) -> None:
        self._figures: dict[tuple[str, ...], list[set[str]]] = {}  # by a warning's words: all that stood between them

    def say(self, messages: Iterable[str]) -> None:
        for message in messages:
            parts = _FIGURE.split(message)
            words, figures = tuple(parts[::2]), parts[1::2]
            if words not in self._figures:
                self._figures[words] = [set() for _ in figures]
                log.warning("%s", message)
            for seen, figure in zip(self._figures[words], figures, strict=True):
                seen.add(figure)

    def say_ranges(self) -> None:
        """At the end, correct each warning whose first figures did not hold for every batch."""
        for words, figures in self._figures.items():
            if any(len(seen) > 1 for seen in figures):
                ranges = [*map(_range_of, figures), ""]
                text = "".join(word + figure for word, figure in zip(words, ranges, strict=True))
                log.warning("a warning above had the figures of one batch; from batch to batch, %s", text)


def _range_of(figures: set[str]) -> str:
    ordered = sorted(figures, key=lambda figure: float(figure.replace(",", "")))
    return ordered[0] if len(ordered) == 1 else f"{ordered[0]} to {ordered[-1]}"


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """What shofa logs on this thread is not shown; its warnings go into the list."""
    for name, logger in list(logging.root.manager.loggerDict.items()):
        if name.startswith("shofa.") and isinstance(logger, logging.Logger):
            logger.addFilter(_passes)
    before, _held.messages = getattr(_held, "messages", None), []
    try:
        yield _held.messages
    finally:
        _held.messages = before


def _passes(record: logging.LogRecord) -> bool:
    messages = getattr(_held, "messages", None)
    if messages is not None and record.levelno >= logging.WARNING and record.getMessage() not in messages:
        messages.append(record.getMessage())
    return messages is None
