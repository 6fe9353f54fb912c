"""The decoder's answers to a simulator that waits for acknowledgements."""

import threading
from pathlib import Path

from ...sim.model import Feedback
from ...transports.stream.returns import ReturnSender
from .runs import Run


class Answers:
    """The reading thread answers frames that are overdue, and the reporting thread all others."""

    def __init__(self, keys: Path | None) -> None:
        self._keys, self._lock, self._closed = keys, threading.Lock(), False
        self._sender: ReturnSender | None = None

    def send(self, run: Run, frame: int, feedback: Feedback | None = None) -> None:
        address, feedback = run.description.return_address, feedback or Feedback()
        with self._lock:
            if not address or self._closed:
                return
            if self._sender is None or self._sender.address != address:
                if self._sender:
                    self._sender.close()
                self._sender = ReturnSender(address, self._keys)
            self._sender.feedback(run.description.run or "", frame, list(feedback.ids), feedback.data)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._sender:
                self._sender.close()
