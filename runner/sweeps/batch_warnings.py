"""Warnings from batches. Each batch would repeat them, so they are held where they arise and said once."""

import logging
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_held = threading.local()  # a cluster's worker may run batches on several threads


class BatchWarnings:
    """Says each warning once. Those that differ only in their numbers are the same."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def say(self, messages: Iterable[str]) -> None:
        for message in messages:
            if (kind := re.sub(r"\d[\d,.]*", "", message)) not in self._said:
                self._said.add(kind)
                log.warning("%s", message)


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
