"""The receiver's second stage: pieces of frames in, outcomes out."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...decoder.core.outcome import FrameDecoder, Outcome
from ...radio.sync import Piece
from ...schemes.base import Scheme
from .framing import Run

_CONSTELLATION_EVERY_S = 0.05

# With a piece that closes its frame, the whole frame's outcome. With any other, the phones found since the last.
Decoded = tuple[Run, Piece, Outcome]


class Peeler:
    def __init__(self, wants_phones: Callable[[], bool] | None = None) -> None:
        """With `wants_phones` there is an audience: it gets a constellation now and then, and phones early."""
        self._wants_phones = wants_phones
        self._scheme: Scheme[Any] | None = None
        self._decoder: FrameDecoder | None = None
        self._drawn_s, self._told = 0.0, 0

    def take(self, run: Run, piece: Piece) -> list[Decoded]:
        if piece.absent:
            return [(run, piece, Outcome())]
        if run.scheme is not self._scheme or self._decoder is None:
            self._scheme, self._decoder = run.scheme, run.scheme.decoder()
        decoder, decoded = self._decoder, []
        if piece.opens:
            decoder.start(piece.frame)
            self._told = 0
        decoder.push(piece.symbols)
        outcome = decoder.finish() if piece.closes else None
        if self._wants_phones and self._wants_phones() and len((early := decoder.found(self._told)).get("id", ())):
            self._told += len(early["id"])
            decoded.append((run, replace(piece, closes=False), Outcome(early)))
        if outcome and piece.spare and not len(outcome.phones["id"]):
            return decoded
        if outcome and self._wants_phones and time.monotonic() - self._drawn_s > _CONSTELLATION_EVERY_S:
            self._drawn_s, outcome = time.monotonic(), replace(outcome, constellation=decoder.constellation())
        return [*decoded, (run, piece, outcome)] if outcome else decoded
