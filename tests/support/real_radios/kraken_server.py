"""A stand-in for a KrakenSDR's program, Heimdall, on loopback. It keeps the rules of the real one's two ports."""

import contextlib
import select
import socket
import threading

import numpy as np
from inputs.iq_files import antenna_noise, kraken_frame

HANG_UP = None
_POLL_S = 0.02


def calibration(channels, first_index):
    """What the device sends around a calibration: dummies, and short frames of its noise source."""
    nothing, noise = np.empty((channels, 0)), 3 * antenna_noise(channels, 512)
    parts = [(nothing, 1), (noise, 3), (noise, 3), (nothing, 1)]
    return [kraken_frame(rows, first_index + step, kind) for step, (rows, kind) in enumerate(parts)]


class KrakenServer:
    """Answers each request with the next of `frames`, and hangs up where HANG_UP follows one.

    After the last it waits for its client to leave, unless that last is HANG_UP: then it goes away for good.
    `heard` has what came to the data port, and `commands` what came to the control port.
    """

    def __init__(self, frames, control_answer=b"FNSD"):
        self._frames, self._control_answer = list(frames), control_answer
        self.heard, self.commands, self.asked_ahead = [], [], False
        self._data, self._control = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
        self.address = f"kraken://127.0.0.1:{self._data.getsockname()[1]}"
        self.control_port = self._control.getsockname()[1]
        self._stopping = threading.Event()
        ports = (self._data, self._send_frames), (self._control, self._take_commands)
        self._threads = [threading.Thread(target=self._serve, args=port) for port in ports]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error):
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        assert not self.asked_ahead

    def _serve(self, listener, converse):
        with listener:
            while (self._frames or listener is self._control) and self._has_news(listener):
                with listener.accept()[0] as connection, contextlib.suppress(ConnectionError):
                    converse(connection)

    def _has_news(self, connection):
        while not select.select([connection], [], [], _POLL_S)[0]:
            if self._stopping.is_set():
                return False
        return True

    def _send_frames(self, connection):
        expected = b"streaming"
        while self._has_news(connection):
            self.heard.append(request := connection.recv(1024))
            if request != expected:
                self.asked_ahead |= request.count(b"IQDownload") > 0
                return
            expected = b"IQDownload"
            if self._frames:
                frame = memoryview(self._frames.pop(0))
                connection.sendall(frame[:-1])
                self.asked_ahead |= bool(select.select([connection], [], [], 0)[0] and connection.recv(1))
                connection.sendall(frame[-1:])
            if self._frames[:1] == [HANG_UP]:
                return self._frames.pop(0)

    def _take_commands(self, connection):
        while self._has_news(connection) and (command := connection.recv(128)):
            self.commands.append(command)
            if command.startswith(b"EXIT"):
                return
            connection.sendall(self._control_answer.ljust(128, b"\0"))
