"""What the beacons' spacing tells of a transmitter whose frames are not as long as the scenario's."""

from typing import Any

from ...radio.beacon import OVERHEAD_SYMBOLS
from ...radio.pieces import Piece
from ...radio.tracking import MAX_CLOCK_ERROR
from ...schemes.base import FrameScheme
from ...schemes.clues import Clue

# A burst that is one symbol longer or shorter changes the frame by more than this.
_RATE_ERROR = 0.004


class SpacingCheck:
    def __init__(self, scheme: FrameScheme[Any], rate_hz: float) -> None:
        self._layout, self._samples_per_symbol = scheme.layout, rate_hz / scheme.radio.symbol_rate_hz
        self._rate_hz = rate_hz
        self._last: Piece | None = None
        self._last_symbols: float | None = None

    def mismatch(self, piece: Piece, after_gap: bool) -> Clue | None:
        """Given each frame's first piece."""
        last, self._last = self._last, piece
        if last is None or last.cut or after_gap or piece.frame <= last.frame:
            return None
        symbols = (piece.sample - last.sample) / (piece.frame - last.frame) / self._samples_per_symbol
        before, self._last_symbols, layout = self._last_symbols, symbols, self._layout
        doubt, expected = 1 + MAX_CLOCK_ERROR * symbols, layout.frame_samples + OVERHEAD_SYMBOLS
        slots = round((symbols - OVERHEAD_SYMBOLS) / layout.slot_samples)
        whole = slots > 0 and abs(slots * layout.slot_samples + OVERHEAD_SYMBOLS - symbols) < doubt
        # Lost samples move one beacon, but not two alike, and seldom by whole slots.
        if (abs(symbols - expected) < doubt and slots == layout.slots) or not (
            whole if before is None else abs(symbols - before) < 1
        ):
            return None
        seen = f"the beacons are {symbols:,.0f} symbols apart, but this scenario's frames have {expected:,}"
        if whole:
            advice = f"the transmitter likely has air.slots = {slots}, not {layout.slots}"
            return Clue("wrong_settings", seen, advice, "spacing")
        lost = ", or samples are lost in every frame" * (symbols < expected)
        if abs(symbols / expected - 1) < _RATE_ERROR:
            advice = f"the sample rate is a little wrong{lost}; give --rate {self._rate_hz * symbols / expected:.0f}"
            return Clue("wrong_rate", seen, advice, "spacing")
        return Clue(
            "wrong_settings", seen, f"the transmitter's bursts are of another length (see [air]){lost}", "spacing"
        )
