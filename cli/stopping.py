"""Ctrl-C and SIGTERM end a command at its next safe point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# A command that is blocked, or compiling, reaches no safe point; after this long it is interrupted.
_GRACE_S = 2.0
# SIGBREAK is Windows' Ctrl-Break, and the only way in which another program there can ask for a stop.
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that the first signal sets. A second signal, or the end of the grace, leaves the block at once."""
    requested = threading.Event()
    insist = threading.Timer(_GRACE_S, _interrupt_main_thread)
    insist.daemon = True

    def on_signal(*_: Any) -> None:
        if requested.is_set():
            raise KeyboardInterrupt
        requested.set()
        insist.start()

    before = {number: signal.signal(number, on_signal) for number in _STOP_SIGNALS}
    try:
        yield requested
    except KeyboardInterrupt:
        pass
    finally:
        insist.cancel()
        for number, handler in before.items():
            signal.signal(number, handler)


def _interrupt_main_thread() -> None:
    """On Windows `os.kill` would end the process at once, and a signal cannot be aimed at a thread."""
    if signal_thread := getattr(signal, "pthread_kill", None):
        signal_thread(threading.main_thread().ident, signal.SIGINT)
    else:
        signal.raise_signal(signal.SIGINT)
