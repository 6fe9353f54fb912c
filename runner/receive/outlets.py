"""Where results go: the file of lines and the subscribers. A preview's go there early, and nothing goes twice."""

from collections import defaultdict

from ...decoder.core.outcome import Outcome
from ...radio.pieces import Piece
from ..lines import LineWriter
from ..packets import Packets
from .early_lines import EarlyLines, GivenPackets
from .messages import Reported
from .publishing import Publisher
from .reporting import frame_line, timed
from .runs import Run
from .stream_frames import Decoded


class Outlets:
    def __init__(self, writer: LineWriter | None, publisher: Publisher | None) -> None:
        self._writer, self._publisher = writer, publisher
        self._lines, self._phones = EarlyLines(), GivenPackets()
        self._run_id: str | None = None

    def phones(self, run: Run, piece: Piece, found: Outcome, is_preview: bool = False) -> None:
        """Phones as soon as they are found, for those who subscribe to them."""
        if not (self._publisher and self._publisher.wants_phones()):
            return
        packets, rows_by_frame = timed(run, piece, Packets(found.phones))[1], defaultdict(list)
        # Phones that keep their own time may belong to later frames.
        for row, frame in enumerate(packets.values("frame")):
            rows_by_frame[piece.frame if frame is None else frame].append(row)
        names = [name for name in packets.columns if name != "frame"]
        for frame, rows in sorted(rows_by_frame.items()):
            if len(new := self._phones.take_new(run, frame, packets.take(rows, names), is_preview)):
                self._publisher.phones(run.id, frame, new)

    def frame(self, reported: Reported) -> None:
        self._give(self._lines.from_receiver(reported))
        if self._run_id and self._run_id != reported.run.id:
            self._phones.forget_run(self._run_id)
        self._run_id = reported.run.id
        self._phones.note_passed(reported.run, reported.line["frame"])

    def preview(self, frames: list[Decoded]) -> None:
        for decoded in frames:
            self.phones(*decoded, is_preview=True)
        self._give(self._lines.from_preview([Reported(each[0], frame_line(*each), each[2], ()) for each in frames]))

    def finish(self) -> None:
        self._give(self._lines.rest())

    def _give(self, frames: list[Reported]) -> None:
        for reported in frames:
            if self._writer:
                self._writer.write(reported.line)
            if self._publisher:
                self._publisher.frame(reported)
