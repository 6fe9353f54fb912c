"""The receiver's second stage: pieces of frames in, outcomes out."""

import time
from collections.abc import Callable
from dataclasses import replace

from ...decoder.core.outcome import Outcome
from ...radio.pieces import Piece
from ...schemes.base import FrameScheme
from .runs import Run
from .stream_frames import Decoded, StreamFrames

_CONSTELLATION_EVERY_S = 0.05


class Peeler:
    """Keeps a decoder for the latest run's scheme."""

    def __init__(self, wants_phones: Callable[[], bool] | None = None) -> None:
        """With `wants_phones` there is an audience: it gets a constellation now and then, and phones early."""
        self._wants_phones, self._scheme = wants_phones, None
        self._frames: _SlottedFrames | StreamFrames | None = None

    def take(self, run: Run, piece: Piece) -> list[Decoded]:
        if run.scheme is not self._scheme or self._frames is None:
            self._scheme = scheme = run.scheme
            if isinstance(scheme, FrameScheme):
                self._frames = _SlottedFrames(scheme, self._wants_phones)
            else:
                self._frames = StreamFrames(scheme, self._wants_phones)  # type: ignore
        return self._frames.take(run, piece)


class _SlottedFrames:
    def __init__(self, scheme: FrameScheme, wants_phones: Callable[[], bool] | None) -> None:
        self._decoder, self._wants_phones = scheme.decoder(), wants_phones
        self._drawn_s, self._told = 0.0, 0

    def take(self, run: Run, piece: Piece) -> list[Decoded]:
        if piece.absent:
            return [(run, piece, Outcome())]
        decoder, decoded = self._decoder, []
        if piece.opens:
            decoder.start(piece.frame)
            self._told = 0
        decoder.push(piece.values)
        outcome = decoder.finish() if piece.closes else None
        if self._wants_phones and self._wants_phones() and len((early := decoder.found(self._told)).get("id", ())):
            self._told += len(early["id"])
            decoded.append((run, replace(piece, closes=False), Outcome(early)))
        if outcome and self._wants_phones and time.monotonic() - self._drawn_s > _CONSTELLATION_EVERY_S:
            self._drawn_s, outcome = time.monotonic(), replace(outcome, constellation=decoder.constellation())
        return [*decoded, (run, piece, outcome)] if outcome else decoded
