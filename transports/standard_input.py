"""Reading standard input on a thread of its own.

On Windows, loading SciPy's or NumPy's BLAS library inspects standard input, and waits for as long as another thread
is reading it. So the thread reads under another descriptor, and an empty pipe stands in for standard input.
"""

import io
import os
import sys
import time

_RETRY_S = 0.005


class TakenInput:
    """All that is still to come on standard input. Reads return what has come, and wait only if nothing has."""

    def __init__(self) -> None:
        self._descriptor = sys.stdin.fileno()
        self._file = io.FileIO(os.dup(self._descriptor), "r")
        empty, writing = os.pipe()
        os.close(writing)
        os.dup2(empty, self._descriptor)
        os.close(empty)
        self._read_ahead = sys.stdin.buffer.read()  # what Python's own buffer held

    def read1(self, most_bytes: int) -> bytes:
        piece, self._read_ahead = self._read_ahead[:most_bytes], self._read_ahead[most_bytes:]
        while not piece:
            try:
                return os.read(self.fileno(), most_bytes)
            except BlockingIOError:  # the program that made the pipe set it not to wait
                time.sleep(_RETRY_S)
        return piece

    def fileno(self) -> int:
        return self._file.fileno()

    def close(self) -> None:
        """Give standard input back. No read may be under way."""
        if not self._file.closed:
            os.dup2(self.fileno(), self._descriptor)
            self._file.close()
