"""The front end of a scheme with no beacon: the bare stream, in frames of the receiver's own clock."""

import heapq
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .channeliser import Channeliser
from .front_ends import Block, FrontEnd
from .history import Level
from .sync import Piece

_FILL_SAMPLES = 1 << 18
_LOUDEST_STEPS = 4


class StreamFrontEnd(FrontEnd):
    """Pieces hold the channeliser's steps. A frame closes `lag_samples` after its end, so its steps run on as far."""

    follows_marks = False

    def __init__(
        self,
        channeliser: Channeliser,
        frame_samples: float,
        lag_samples: float,
        shows_signal: Callable[[NDArray[np.complex64]], bool],
    ) -> None:
        self._shows_signal = shows_signal
        self._channeliser, self.frame_samples, self._lag_samples = channeliser, frame_samples, lag_samples
        self._kept: NDArray[np.complex64] | None = None  # from the next step's first sample on
        self._step = self._frame = self._end = 0
        self._open = False
        self._last_marked = math.inf
        self._loudest: list[tuple[float, NDArray[np.complex64]]] = []

    @property
    def level(self) -> Level:
        return max((cleaner.level for cleaner in self._channeliser.cleaners), key=lambda level: level.power)

    @property
    def latest(self) -> NDArray[np.complex64]:
        return max(self._channeliser.cleaners, key=lambda cleaner: cleaner.level.power).latest

    @property
    def loudest(self) -> list[NDArray[np.complex64]]:
        """Steps of one antenna, to look at if nothing decodes. There are several, since a click is loud too."""
        return [samples for _, samples in self._loudest]

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        samples, pieces = np.atleast_2d(block.samples), []
        if gap_samples > self.frame_samples + self._lag_samples:
            pieces = self._drain(spare_from=math.inf)
        elif gap_samples:
            pieces = self._fill(gap_samples, math.inf)
        if self._kept is None:
            self._step = math.floor(block.start / self._channeliser.step_samples)
            self._frame = max(math.floor(block.start / self.frame_samples), self._frame)
            self._kept = np.zeros(
                (len(samples), block.start - self._channeliser.first_sample(self._step)), np.complex64
            )
        self._end = block.start + samples.shape[1]
        self._last_marked = self._last_marked if block.frame is None else block.frame
        return pieces + self._feed(samples, math.inf)

    def finish(self) -> list[Piece]:
        # The last packets run on beyond their frames, into one that nobody meant.
        return self._drain(spare_from=min((self._end + 0.5) // self.frame_samples, self._last_marked + 1))

    def _drain(self, spare_from: float) -> list[Piece]:
        """Close every frame that has samples."""
        if self._kept is None:
            return []
        last = math.ceil(self._end / self.frame_samples) - 1
        needed = self._channeliser.first_sample(self._closing_step(last)) + self._channeliser.span_samples
        pieces = self._fill(needed - self._end, last, spare_from)
        self._kept = None
        return pieces

    def _fill(self, count: int, last_frame: float, spare_from: float = math.inf) -> list[Piece]:
        assert self._kept is not None
        zeros = np.zeros((len(self._kept), min(count, _FILL_SAMPLES)), np.complex64)
        runs = (zeros[:, : count - done] for done in range(0, count, _FILL_SAMPLES))
        return [piece for run in runs for piece in self._feed(run, last_frame, spare_from)]

    def _closing_step(self, frame: int) -> int:
        return math.ceil(((frame + 1) * self.frame_samples + self._lag_samples) / self._channeliser.step_samples)

    def _feed(self, samples: NDArray[np.complex64], last_frame: float, spare_from: float = math.inf) -> list[Piece]:
        assert self._kept is not None
        channeliser, pieces = self._channeliser, []
        kept, origin = (
            np.concatenate([self._kept, samples], axis=1, dtype=np.complex64),
            channeliser.first_sample(self._step),
        )
        ready = self._step
        while channeliser.first_sample(ready) + channeliser.span_samples <= origin + kept.shape[1]:
            ready += 1
        while self._frame <= last_frame:
            stop = min(ready, closing := self._closing_step(self._frame))
            if stop <= self._step and stop < closing:
                break
            steps = np.empty(max(stop - self._step, 0), channeliser.step_type)
            for step in steps:
                first = channeliser.first_sample(self._step) - origin
                channeliser.fill(step, self._step, kept[:, first : first + channeliser.span_samples])
                self._step += 1
                self.heard |= self.listening and self._shows_signal(self.latest)
                steps_heard = [*self._loudest, (self.level.power, self.latest)]
                self._loudest = heapq.nlargest(_LOUDEST_STEPS, steps_heard, key=lambda step: step[0])
            frame, closes = self._frame, stop == closing
            sample, spare = round(frame * self.frame_samples), frame >= spare_from
            pieces.append(Piece(frame, sample, steps, not self._open, closes, spare=spare))
            self._frame, self._open = frame + closes, not closes
        self._kept = kept[:, channeliser.first_sample(self._step) - origin :]
        return pieces
