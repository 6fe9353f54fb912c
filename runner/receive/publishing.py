"""`--publish`: the decoder's results and state as JSON messages on a socket that never waits for a subscriber."""

import secrets
import time
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from ...decoder.core.outcome import Outcome, rows_of
from ...radio.front_ends import BeaconFrontEnd
from ...radio.stream_front_end import StreamFrontEnd
from ...scenarios.model import public_settings
from ...transports.stream.sockets import Endpoint
from ..lines import LINE_VERSION, Line, encode_line
from ..scoring.summary import Summary, summary_fields
from .diagnosis import level_db
from .framing import Framer

_SPECTRUM_BINS, _SPECTRUM_ROWS = 256, 32
_CONSTELLATION_POINTS = 256
_SUBSCRIPTIONS_AT_ONCE = 1000
_WINDOW = np.hanning(_SPECTRUM_BINS).astype(np.float32)


class Publisher:
    def __init__(self, address: str, keys: Path | None) -> None:
        self._endpoint = Endpoint(zmq.XPUB, keys, {zmq.SNDHWM: 256}).bind(address)
        self.address = self._endpoint.address
        self._decoder_id = secrets.token_hex(4)
        self._controls: dict[str, float] | None = None
        self._topics_of_phones: set[bytes] = set()

    def wants_phones(self) -> bool:
        """Early phones cost as much as frames do, and most subscribers take none. Any thread may ask."""
        return bool(self._topics_of_phones)

    def phones(self, run_id: str, frame: int, early: Outcome) -> None:
        if self.wants_phones():
            # Phones that keep their own time may belong to later frames.
            by_frame: dict[int, list[Line]] = {}
            for phone in rows_of(early.phones):
                by_frame.setdefault(phone.pop("frame", frame), []).append(phone)
            for number, phones in sorted(by_frame.items()):
                self._send("phones", {"run": run_id, "frame": number, "phones": phones})

    def frame(self, line: Line, outcome: Outcome, truth: Line | None) -> None:
        more: Line = {}
        if outcome.slot_states is not None:
            more["slot_states"] = (outcome.slot_states + ord("0")).astype(np.uint8).tobytes().decode()
        if outcome.replicas is not None:
            more["replicas"] = outcome.replicas.tolist()
        if outcome.constellation is not None:
            points = outcome.constellation[:_CONSTELLATION_POINTS].astype(np.complex128)
            more["constellation"] = np.round(points.view(np.float64).reshape(-1, 2), 2).tolist()
        if truth:
            self._controls = truth.get("controls", self._controls)
        self._send("frame", line | more)

    def status(self, state: str, source: str, framer: Framer, summary: Summary) -> None:
        source = source.encode(errors="replace").decode()  # a file's name need not be UTF-8
        fields: Line = {"state": state, "source": source, "time_s": time.time(), "summary": summary_fields(summary)}
        if run := framer.run:
            fields |= {
                "run": run.id,
                "settings": public_settings(run.scheme.air, run.scheme.radio),
                "frame_s": run.scheme.timing.frame_s,
                "sample_rate_hz": run.rate_hz,
                "center_hz": run.description.center_hz,
                "return_address": run.description.return_address,
                "controls": self._controls,
            }
        if isinstance(framer.front_end, BeaconFrontEnd | StreamFrontEnd):
            level = framer.front_end.level
            fields |= {"level_db": level_db(level.power), "clipped": level.clipped, "spectrum_db": _spectrum(framer)}
        self._send("status", fields)
        self._read_subscriptions()

    def close(self) -> None:
        self._endpoint.close(500)

    def _read_subscriptions(self) -> None:
        """XPUB tells of a topic's first subscriber with a 1 before it, and of its last one leaving with a 0."""
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            if not self._endpoint.socket.poll(0):
                return
            news = self._endpoint.socket.recv()
            if news[:1] == b"\x01" and b"phones".startswith(news[1:]):
                self._topics_of_phones.add(news[1:])
            elif news[:1] == b"\x00":
                self._topics_of_phones.discard(news[1:])

    def _send(self, kind: str, fields: dict[str, Any]) -> None:
        message = {"version": LINE_VERSION, "kind": kind, "decoder": self._decoder_id} | fields
        self._endpoint.socket.send_multipart([kind.encode(), encode_line(message)])


def _spectrum(framer: Framer) -> list[float] | None:
    """The latest block's power by frequency at the mean antenna, lowest first. White noise reads as its power."""
    samples = np.atleast_2d(framer.latest.samples if framer.latest else np.empty(0, np.complex64))
    rows = min(samples.shape[1] // _SPECTRUM_BINS, _SPECTRUM_ROWS)
    if not rows:
        return None
    windowed = samples[:, : rows * _SPECTRUM_BINS].reshape(-1, _SPECTRUM_BINS).astype(np.complex128) * _WINDOW
    power = np.mean(np.abs(np.fft.fft(windowed)) ** 2, axis=0) / np.sum(_WINDOW**2)
    return np.round(10 * np.log10(np.fft.fftshift(power) + 1e-30), 1).tolist()
