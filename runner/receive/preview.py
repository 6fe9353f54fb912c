"""Decoding what a paused source has left waiting, without disturbing the receiver.

Every stage holds samples back until later ones have come. To flush it would change what it makes of those later ones.
So a second receiver is given the latest samples and told that they end there. Its results are a *preview*.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...decoder.core.outcome import Outcome
from ...radio.pieces import Piece
from ...transports import Block
from .numbering import MAX_MISSED_FRAMES
from .peeling import Peeler
from .runs import Assumptions, Run, run_id_after
from .stream_frames import Decoded

_MOST_KEPT_BYTES = 128 << 20
_BLOCK_OVERHEAD_BYTES = 1024
# No stage holds samples back for longer than this many frames, packets and steps of cleaning together.
_KEPT_SPANS = 4
# Earlier packets are decoded again so that they can be cancelled, up to this far back.
_MOST_LEAD_S = 2.0


class Tail:
    """The latest blocks of a run with a waveform. One thread adds them, and any may take them."""

    def __init__(self) -> None:
        self._blocks: deque[tuple[Run, Block]] = deque()
        self._bytes = 0

    def add(self, run: Run, block: Block) -> None:
        scheme, blocks = run.scheme, self._blocks
        if blocks and blocks[0][0].front_end is not run.front_end:
            self.clear()
        if not (scheme.waveform and block.samples.size):
            return
        blocks.append((run, block))
        self._bytes += _size_bytes(block)
        kept_s = _KEPT_SPANS * (scheme.frame_s + scheme.longest_s + scheme.promise.steady_s) + 2 * scheme.frame_s
        oldest = block.start - kept_s * run.rate_hz
        while len(blocks) > 1 and (blocks[1][1].start <= oldest or self._bytes > _MOST_KEPT_BYTES):
            self._bytes -= _size_bytes(blocks.popleft()[1])

    def clear(self) -> None:
        self._blocks.clear()
        self._bytes = 0

    def blocks(self) -> list[tuple[Run, Block]]:
        return list(self._blocks)


class Previewer:
    def __init__(self, tail: Tail, assumptions: Assumptions, has_audience: bool) -> None:
        self._tail, self._assumptions, self._has_audience = tail, assumptions, has_audience
        self._run: Run | None = None  # of the receiver's own latest frame
        self._frame: int | None = None
        self._sample: int | None = None  # at which the latest frame that it found began

    def note_reported(self, run: Run, piece: Piece) -> None:
        if self._run is None or run.front_end is not self._run.front_end:
            self._sample = None
        self._run, self._frame = run, piece.frame
        self._sample = self._sample if piece.absent == "missed" else piece.sample

    def frames(self, is_wanted: Callable[[], bool]) -> list[Decoded]:
        """The frames after the receiver's own latest, as it will number them; none once they are not wanted."""
        if not (kept := self._tail.blocks()):
            return []
        run, last_frame, last_sample = kept[0][0], None, None
        if self._run and self._run.front_end is run.front_end:
            run, last_frame, last_sample = self._run, self._frame, self._sample
        second = self._assumptions.new_run(kept[-1][0].description, run.id)
        scheme, frames = second.scheme, []
        peeler = Peeler((lambda: False) if self._has_audience else None)
        lead_s = scheme.frame_s + min(scheme.longest_s, _MOST_LEAD_S)
        first_sample = 0 if last_sample is None else last_sample - round(lead_s * run.rate_hz)
        for piece in _pieces(second, [block for _, block in kept], first_sample):
            if not is_wanted():
                return []
            if scheme.longest_s or last_sample is None or piece.sample > last_sample + run.frame_samples / 2:
                frames += [(each, outcome) for _, each, outcome in peeler.take(second, piece)]
        if scheme.longest_s:
            frames = [each for each in frames if last_frame is None or each[0].frame > last_frame]
        # A frame that may yet get more packets is given only for the sake of those that have come.
        while frames and (scheme.longest_s or frames[-1][0].cut) and not len(frames[-1][1].phones.get("id", ())):
            frames.pop()
        return list(_numbered(run, last_frame, frames))


def _pieces(run: Run, blocks: list[Block], first_sample: int) -> Iterator[Piece]:
    next_sample = None
    for block in blocks:
        if (skipped := max(first_sample - block.start, 0)) < block.samples.shape[-1]:
            block = replace(block, samples=block.samples[..., skipped:], start=block.start + skipped)
            yield from run.front_end.push(block, 0 if next_sample is None else block.start - next_sample)
            next_sample = block.start + block.samples.shape[-1]
    yield from run.front_end.finish()


def _numbered(run: Run, last_frame: int | None, frames: list[tuple[Piece, Outcome]]) -> Iterator[Decoded]:
    """As `Numbering` will: frames that are passed over are missed, and a number that goes back starts another run."""
    for piece, outcome in frames:
        if last_frame is not None and not 0 <= piece.frame - last_frame - 1 <= MAX_MISSED_FRAMES:
            if run.description.run and piece.frame <= last_frame:
                continue  # its sender's marks have had it reported as missed
            run, last_frame = replace(run, id=run_id_after(run.id)), None
        for frame in range(piece.frame if last_frame is None else last_frame + 1, piece.frame):
            yield run, Piece(frame, 0, np.empty(0), False, True, absent="missed"), Outcome()
        yield run, piece, outcome
        last_frame = piece.frame


def _size_bytes(block: Block) -> int:
    return block.samples.nbytes + _BLOCK_OVERHEAD_BYTES
