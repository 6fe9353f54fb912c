"""A progress bar for calls from Python, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_S, _REDRAW_S, _WIDTH = 2.0, 0.2, 30


@contextmanager
def progress_bar(total: int, what: str) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with how much is done. Short work shows nothing, and a `total` of 0 is unknown."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    due_s, drawn = time.monotonic() + _QUIET_S, ""

    def advance(done: int) -> None:
        nonlocal due_s, drawn
        if watched and time.monotonic() >= due_s:
            bar = ("#" * (_WIDTH * min(done, total) // total)).ljust(_WIDTH, "-") if total else ""
            due_s, drawn = (
                time.monotonic() + _REDRAW_S,
                f"[{bar}] {done:,} of {total:,} {what}" if total else f"{done:,} {what}",
            )
            print(f"\r{drawn}", end="", file=sys.stderr, flush=True)

    try:
        yield advance
    finally:
        if drawn:
            print("\r" + " " * len(drawn) + "\r", end="", file=sys.stderr, flush=True)
