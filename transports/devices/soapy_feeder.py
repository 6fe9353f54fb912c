"""The thread that keeps a transmitter fed, and that knows when the last sample has left the antenna."""

import threading
import time
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..base import POLL_S
from ..outages import Outage
from . import soapy_library as api

STALL_S = 2.0
LEAD_S = 1.0  # gathered before the stream starts; the writer may run twice as far ahead
MOST_LEAD_SAMPLES = 1 << 22  # of all antennas together
START_WITHIN_S = 3.0  # of the first sample, however little has been gathered
# Between a driver's queue and the antenna. A HackRF has four transfers in flight, and starts on a whole one.
HIDDEN_TRANSFERS, HIDDEN_S = 6, 0.25
SLOWEST_CLOCK = 1 - 100e-6  # a device's, against ours
_MOST_EVENTS = 64


class Feeder:
    """Takes a device whose stream is set up but not started. Its failure is raised by `put` or `finish`."""

    def __init__(self, device: api.Device, rate_hz: float, wait_s: float) -> None:
        self._device, self._rate_hz = device, rate_hz
        self._outage = Outage(device.address, wait_s)
        self._lead = max(1, min(LEAD_S * rate_hz, MOST_LEAD_SAMPLES / len(device.channels)))
        self._transfer = min(device.samples_per_transfer(), 1 << 20)
        self._hidden_s = HIDDEN_TRANSFERS * self._transfer / rate_hz + HIDDEN_S
        self._changed = threading.Condition()
        self._pieces: deque[NDArray[np.complex64]] = deque()
        self._waiting = self._accepted = 0  # samples
        self._is_ending = self._is_abandoned = False
        self._failure: Exception | None = None
        self._queue_empty_at = 0.0  # when the device will have used all that it took
        self.underflows = 0
        self._thread = threading.Thread(target=self._run, name="shofa-feeder", daemon=True)
        self._thread.start()

    def put(self, samples: NDArray[np.complex64]) -> None:
        """Queue a row for each antenna. Waits while the writer is far ahead."""
        with self._changed:
            try:
                self._changed.wait_for(lambda: self._waiting < 2 * self._lead or self._failure)
                if self._failure:
                    raise self._failure
            except BaseException:
                self._is_abandoned = True  # so that closing after a failure or Ctrl-C does not wait again
                raise
            self._pieces.append(samples)
            self._waiting += samples.shape[1]
            self._changed.notify_all()

    def finish(self) -> bool:
        """Wait until all has been aired, and say whether it was. The device is then free to be closed."""
        was_abandoned = self._is_abandoned
        try:
            with self._changed:
                self._is_ending = True
                self._changed.notify_all()
            while self._thread.is_alive():
                time.sleep(POLL_S / 20)  # an interrupted join could not be repeated
        finally:
            self._is_abandoned = True
            self._thread.join()
        if self._failure and not was_abandoned:
            raise self._failure
        return not was_abandoned

    def _run(self) -> None:
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_ending)
                self._changed.wait_for(lambda: self._waiting >= self._lead or self._is_ending, START_WITHIN_S)
            if self._waiting and not self._is_abandoned:
                self._device.start()
                while (samples := self._next()) is not None:
                    self._send(samples)
                self._drain()
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _next(self) -> NDArray[np.complex64] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._pieces or self._is_ending)
            if not self._pieces or self._is_abandoned:
                return None
            samples = self._pieces.popleft()
            self._waiting -= samples.shape[1]
            self._changed.notify_all()
        if self._accepted and not self._device.has_status:  # then only the clock can tell
            self.underflows += time.monotonic() > self._queue_empty_at + self._hidden_s
        return samples

    def _send(self, samples: NDArray[np.complex64], flags: int = 0) -> None:
        accepted_at = time.monotonic()
        while samples.size and not self._is_abandoned:
            count = self._device.write(samples, flags, POLL_S)
            # A stream that ran dry before it had one whole transfer, or after the signal, broke nothing.
            is_in_signal = self._accepted >= self._transfer and not flags
            if count > 0:
                samples, accepted_at = samples[:, count:], time.monotonic()
                self._accepted += count
                self._queue_empty_at = max(self._queue_empty_at, accepted_at) + count / self._rate_hz / SLOWEST_CLOCK
                self._outage.end()
            elif count not in (0, api.TIMEOUT, api.UNDERFLOW):
                raise ConnectionError(f"{self._device.address}: the stream failed ({self._device.explain(count)})")
            elif time.monotonic() - accepted_at > STALL_S:
                self._outage.note("the device takes no samples")
                time.sleep(POLL_S / 10)
            reported = not flags and (not is_in_signal or not samples.size) and self._reports_a_break()
            self.underflows += is_in_signal and (reported or count == api.UNDERFLOW)

    def _reports_a_break(self) -> bool:
        """Use up the events that are waiting. A USRP calls a packet lost on its way corruption."""
        for events in range(_MOST_EVENTS):
            if self._device.status()[0] not in (api.UNDERFLOW, api.CORRUPTION):
                return events > 0
        return True

    def _drain(self) -> None:
        """Some drivers hold samples until a transfer is full, others until END_BURST, and few wait when closed."""
        antennas = len(self._device.channels)
        self._send(np.broadcast_to(np.zeros(self._transfer, np.complex64), (antennas, self._transfer)))
        self._send(np.zeros((antennas, 1), np.complex64), api.END_BURST)
        while time.monotonic() < self._queue_empty_at + self._hidden_s and not self._is_abandoned:
            code, flags = self._device.status()
            if code == 0 and flags & api.END_BURST:
                return
            time.sleep(POLL_S / 10)
