"""From a source's blocks to pieces of frames, for schemes that send measurements in place of a waveform."""

from abc import ABC, abstractmethod
from typing import Any

from .pieces import Piece

Block = Any  # as the transports give it; they stand beside this package, not below it


class FrontEnd(ABC):
    follows_marks = True  # its frames are the sender's, so one that the sender has closed is found or missed
    heard = False  # whether the scheme's signal has been met
    passed_sample = 0  # every frame that begins earlier in the source has been given whole, or never will be

    @abstractmethod
    def push(self, block: Block, gap_samples: int) -> list[Piece]: ...

    def finish(self) -> list[Piece]:
        """What was waiting for samples that will not come."""
        return []


class IndexFrontEnd(FrontEnd):
    """For measurements in frames of one length, where frame f starts at sample f times that length."""

    def __init__(self, frame_samples: int) -> None:
        self._frame_samples = frame_samples
        self._whole = False

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        self._whole &= not gap_samples
        pieces, done = [], 0
        while done < block.samples.shape[-1]:
            frame, into = divmod(block.start + done, self._frame_samples)
            count = min(self._frame_samples - into, block.samples.shape[-1] - done)
            self._whole |= into == 0
            if self._whole:
                samples, closes = block.samples[..., done : done + count], into + count == self._frame_samples
                pieces.append(Piece(frame, frame * self._frame_samples, samples, into == 0, closes))
            done += count
        end = block.start + done
        self.passed_sample = end - end % self._frame_samples if self._whole else end
        return pieces


class MarkFrontEnd(FrontEnd):
    """For frames that vary in length, up to a limit."""

    def __init__(self, most_samples: int) -> None:
        self._most_samples = most_samples
        self._frame: int | None = None
        self._sample = 0

    def push(self, block: Block, gap_samples: int) -> list[Piece]:
        if block.opens_frame:
            self._frame, self._sample = block.frame, block.start
        elif gap_samples or block.frame != self._frame:
            self._frame = None
        if self._frame is None or block.start + len(block.samples) - self._sample > self._most_samples:
            self._frame, self.passed_sample = None, block.start + len(block.samples)
            return []
        piece = Piece(self._frame, self._sample, block.samples, block.opens_frame, block.closes_frame)
        self._frame = None if block.closes_frame else self._frame
        self.passed_sample = self._sample
        return [piece]
