"""Whose feedback a simulator takes: that of the first decoder to answer, for as long as it stays."""

import logging
import math

from ...sim.model import Feedback

log = logging.getLogger(__name__)

_KEPT_FRAMES = 16
# The return socket does not say who has disconnected. If the chosen decoder is then silent for this long, it was that.
_SILENT_AFTER_DEPARTURE_S = 0.5
# A decoder whose host has gone disconnects late or never.
_MOST_SILENT_S = 60.0


class Acknowledgements:
    """A second decoder may have other settings or another key, so mixing their answers would change the run."""

    def __init__(self) -> None:
        self.by_frame: dict[int, Feedback] = {}  # of the chosen decoder
        self._chosen: str | None = None
        self._standby: str | None = None  # the latest other decoder, which takes over if the chosen one goes
        self._standby_by_frame: dict[int, Feedback] = {}
        self._chosen_spoke_s = self._standby_spoke_s = self._departure_s = -math.inf
        self._warned = False

    def note_departure(self, now_s: float) -> None:
        self._departure_s = now_s

    def add(self, decoder: str, frame: int, feedback: Feedback, now_s: float) -> None:
        self._chosen = self._chosen or decoder
        if decoder == self._chosen:
            self._chosen_spoke_s, kept = now_s, self.by_frame
        else:
            if decoder != self._standby:
                self._standby, self._standby_by_frame = decoder, {}
            self._standby_spoke_s, kept = now_s, self._standby_by_frame
        kept[frame] = feedback
        if len(kept) > _KEPT_FRAMES:
            del kept[next(iter(kept))]
        if self._standby and not self._may_have_left() and not self._warned:
            self._warned = True
            log.warning("a second decoder is answering; acknowledgements are taken only from the first")

    def replace_if_gone(self, now_s: float) -> None:
        if self._standby is None:
            return
        if self._may_have_left():
            is_gone = now_s - max(self._departure_s, self._chosen_spoke_s) > _SILENT_AFTER_DEPARTURE_S
        else:
            is_gone = now_s - self._chosen_spoke_s > _MOST_SILENT_S and self._standby_spoke_s > self._chosen_spoke_s
        if is_gone:
            log.info("the decoder has gone, so acknowledgements are now taken from another")
            self.by_frame = self._standby_by_frame | self.by_frame
            self._chosen, self._standby, self._chosen_spoke_s = self._standby, None, now_s
            self._departure_s = -math.inf

    def _may_have_left(self) -> bool:
        """Its last answers may be read just after its departure."""
        return self._chosen_spoke_s < self._departure_s + _SILENT_AFTER_DEPARTURE_S
