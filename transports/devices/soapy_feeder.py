"""The thread that keeps a transmitter fed, and that knows when the last sample has left the antenna."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..base import POLL_S
from ..outages import Outage
from . import soapy_library as api
from .soapy_streams import TIMED_START_S, Stream

STALL_S = 2.0
LEAD_S = 1.0  # gathered before the stream starts; the writer may run twice as far ahead
MOST_LEAD_SAMPLES = 1 << 22  # of all antennas together
START_WITHIN_S = 3.0  # of the first sample, however little has been gathered
# Between a driver's queue and the antenna. A HackRF has four transfers in flight, and starts on a whole one.
HIDDEN_TRANSFERS, HIDDEN_S = 6, 0.25
SLOWEST_CLOCK = 1 - 100e-6  # a device's, against ours
_MOST_EVENTS = 64


class Feeder:
    """Owns a stream that has not started, and its device. Its failure is raised by `put` or `finish`."""

    def __init__(self, stream: Stream, new_stream: Callable[[], Stream], rate_hz: float, wait_s: float) -> None:
        self._stream, self._new_stream, self._rate_hz = stream, new_stream, rate_hz
        device = stream.device
        driver, hardware = device.kind()
        # Their drivers send both channels as one, and a bladeRF's clock does not work while it has two.
        self._takes_start_time = driver != "bladeRF" and not hardware.startswith("LimeSDR")
        self._outage = Outage(device.address, wait_s)
        self._lead = max(1, min(LEAD_S * rate_hz, MOST_LEAD_SAMPLES / len(device.channels)))
        self._transfer = min(stream.samples_per_transfer(), 1 << 20)
        self._hidden_s = HIDDEN_TRANSFERS * self._transfer / rate_hz + HIDDEN_S
        self._changed = threading.Condition()
        self._pieces: deque[NDArray[np.complex64]] = deque()
        self._waiting = self._accepted = 0  # samples; those accepted since the device was last opened
        self._is_ending = self._is_abandoned = False
        self._failure: Exception | None = None
        self._queue_empty_at = 0.0  # when the device will have used all that it took
        self._started_at = 0.0
        self.underflows = self.reopenings = 0
        self._thread = threading.Thread(target=self._run, name="shofa-feeder", daemon=True)
        self._thread.start()

    def put(self, samples: NDArray[np.complex64]) -> None:
        """Queue a row for each antenna. Waits while the writer is far ahead."""
        with self._changed:
            try:
                while self._waiting >= 2 * self._lead and not self._failure:
                    self._changed.wait(POLL_S)  # on Windows, Ctrl-C does not interrupt a wait
                if self._failure:
                    raise self._failure
            except BaseException:
                self._is_abandoned = True  # so that closing after a failure or Ctrl-C does not wait again
                raise
            self._pieces.append(samples)
            self._waiting += samples.shape[1]
            self._changed.notify_all()

    def finish(self) -> bool:
        """Wait until all has been aired, close the device, and say whether all was aired."""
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
            self._close_device()
        if self._failure and not was_abandoned:
            raise self._failure
        return not was_abandoned

    def _run(self) -> None:
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_ending)
                self._changed.wait_for(lambda: self._waiting >= self._lead or self._is_ending, START_WITHIN_S)
            if self._waiting and not self._is_abandoned:
                self._start()
                while (samples := self._next()) is not None:
                    self._send_until_taken(samples)
                if not self._is_abandoned:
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
        if self._accepted and not self._stream.has_status:  # then only the clock can tell
            self.underflows += time.monotonic() > self._queue_empty_at + self._hidden_s
        return samples

    def _send_until_taken(self, samples: NDArray[np.complex64]) -> None:
        """A device that has died is opened again, and takes the samples that it had not taken."""
        while True:
            samples, death = self._send(samples)
            if not death:
                return
            self._open_again(death)

    def _send(self, samples: NDArray[np.complex64], flags: int = 0) -> tuple[NDArray[np.complex64], str | None]:
        """The samples that are left, and how the device died, if it did."""
        accepted_at = time.monotonic()
        while samples.size and not self._is_abandoned:
            count = self._write(samples, flags)
            # A stream that ran dry before it had one whole transfer, or after the signal, broke nothing.
            is_in_signal = self._accepted >= self._transfer and not flags
            if count > 0:
                samples, accepted_at = samples[:, count:], time.monotonic()
                self._accepted += count
                self._queue_empty_at = max(self._queue_empty_at, accepted_at) + count / self._rate_hz / SLOWEST_CLOCK
                # A dead device may open and fill its queue, so only one that goes on taking samples is back.
                if accepted_at - self._started_at > STALL_S:
                    self._outage.end()
            elif count not in (0, api.TIMEOUT, api.UNDERFLOW):
                return samples, f"the stream failed ({self._stream.device.explain(count)})"
            elif time.monotonic() - accepted_at > STALL_S:
                return samples, "the device takes no samples"
            reported = not flags and (not is_in_signal or not samples.size) and self._reports_a_break()
            self.underflows += is_in_signal and (reported or count == api.UNDERFLOW)
        return samples, None

    def _write(self, samples: NDArray[np.complex64], flags: int) -> int:
        """A USRP's channels start together only if the first samples have a time."""
        start_ns = self._stream.common_start_ns() if self._takes_start_time and not self._accepted else None
        count = self._stream.write(samples, flags, POLL_S, start_ns)
        if start_ns is not None and count in (api.NOT_SUPPORTED, api.TIME_ERROR):
            self._takes_start_time = False
            return api.TIMEOUT
        if start_ns is not None and count > 0:
            self._queue_empty_at = time.monotonic() + TIMED_START_S
        return count

    def _reports_a_break(self) -> bool:
        """Use up the events that are waiting. A USRP calls a lost packet corruption, and a late one a time error."""
        for events in range(_MOST_EVENTS):
            if self._stream.status()[0] not in (api.UNDERFLOW, api.CORRUPTION, api.TIME_ERROR):
                return events > 0
        return True

    def _start(self) -> None:
        self._stream.start()
        self._started_at, self._accepted, self._queue_empty_at = time.monotonic(), 0, 0.0

    def _open_again(self, death: str) -> None:
        """Most drivers never find their radio again by themselves."""
        while not self._is_abandoned:
            self._close_device()
            self._outage.note(death)
            time.sleep(POLL_S / 2)
            with contextlib.suppress(InputError):
                self._stream = self._new_stream()
                self._start()
                self.reopenings += 1
                return

    def _close_device(self) -> None:
        self._stream.close()
        self._stream.device.close()

    def _drain(self) -> None:
        """Some drivers hold samples until a transfer is full, others until END_BURST, and few wait when closed."""
        device = self._stream.device
        antennas = len(device.channels)
        padding = np.broadcast_to(np.zeros(self._transfer, np.complex64), (antennas, self._transfer))
        # Opening it again would not bring back the end of the signal.
        if death := self._send(padding)[1] or self._send(np.zeros((antennas, 1), np.complex64), api.END_BURST)[1]:
            raise ConnectionError(f"{device.address}: {death}, so the end of the signal was not sent")
        while time.monotonic() < self._queue_empty_at + self._hidden_s and not self._is_abandoned:
            code, flags = self._stream.status()
            if code == 0 and flags & api.END_BURST:
                return
            time.sleep(POLL_S / 10)
