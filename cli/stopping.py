"""Ctrl-C and SIGTERM end a command at its next safe point."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# A command that is blocked, or compiling, reaches no safe point; after this long it is interrupted.
_GRACE_S = 2.0


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that the first signal sets. A second signal, or the end of the grace, leaves the block at once."""
    requested = threading.Event()
    insist = threading.Timer(_GRACE_S, os.kill, (os.getpid(), signal.SIGTERM))
    insist.daemon = True

    def on_signal(*_: Any) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()
        if os.name == "posix":
            insist.start()

    before = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield requested
    except KeyboardInterrupt:
        pass
    finally:
        insist.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)
