"""`shofa score`: a file of truth beside a file of results. Either may be a pipe, or `-`."""

import logging
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from ... import InputError
from ..lines import Line, read_lines
from ..packets import Packets
from .scorer import Scorer
from .summary import Summary
from .truths import TruthFile, rising_frame

log = logging.getLogger(__name__)

_MOST_HELD_LINES = 1024


def score_files(truth_path: Path, results_path: Path, overlap: bool = False) -> Summary:
    """Both files rise in frame number. A frame with no result is lost, unless `overlap` leaves out the time unheard."""
    with ExitStack() as files:
        truth_file, results_file = (_rereadable(path, files) for path in (truth_path, results_path))
        truth = TruthFile(truth_file, truth_path)
        if (first := truth.peek()) is None:
            raise InputError(f"{truth_path} holds no frame lines")
        outlines = [_outline(line) for line in read_lines(results_file, results_path)]
        true_run, runs = str(first.get("run")), list(dict.fromkeys(line["run"] for line in outlines))
        # Bare samples do not carry the run id, so the decoder made one up: then the first run in the file is meant.
        run = true_run if true_run in runs or not runs else runs[0]
        if len(runs) > 1:
            log.warning("%s holds %d runs; only %.64s is scored", results_path, len(runs), run)
        outlines = [line for line in outlines if line["run"] == run]
        scorer = Scorer([truth], late_s=1.0 * any(line["untimed"] for line in outlines))
        try:
            if overlap:
                scorer.listened_frames = _listened_frames(outlines, bool(scorer.keeps_own_time()), run == true_run)
            results = _rising(read_lines(results_file, results_path, warns=False), run, results_path)
            for result in _with_late_packets_put_back(results):
                scorer.add(result)
            scorer.finish()
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"{truth_path} or {results_path} has a value of the wrong kind: {error}") from None
        truth.warn_if_cut()
    if scorer.frames_outside and not overlap:
        log.warning(
            f"{scorer.frames_outside:,} of the truth's frames lie before or after the time that the receiver listened, "
            "and count as lost; --overlap leaves them out"
        )
    scorer.tally.warn_of_pending()
    return scorer.tally.summary()


def _outline(line: Line) -> Line:
    kept = {name: line.get(name) for name in ("frame", "sample", "gaps")}
    return kept | {"run": str(line.get("run")), "untimed": None in line["phones"].values("time_s")}


def _listened_frames(lines: list[Line], keeps_own_time: bool, marked: bool) -> tuple[float, float]:
    """Unless a sender `marked` the frames, those before the first beacon have no line."""
    if not lines:
        return 0, 0
    first, last = lines[0], max(line["frame"] for line in lines)
    if keeps_own_time:  # the first and the last frame may be cut short
        return first["frame"] + bool(first["gaps"]), last
    samples, before = [line["sample"] for line in lines[:2]], 0
    if not marked and not first["gaps"] and len(samples) == 2 and None not in samples and samples[1] > samples[0] >= 0:
        before = int(samples[0] * (lines[1]["frame"] - first["frame"]) / (samples[1] - samples[0]) + 1e-3)
    return first["frame"] - before, last + 1


def _rereadable(path: Path, files: ExitStack) -> IO[bytes]:
    file = sys.stdin.buffer if str(path) == "-" else files.enter_context(open(path, "rb"))  # noqa: SIM115
    if file.seekable():
        return file
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.flush()
    return copy


def _rising(lines: Iterable[Line], run: str, path: Path) -> Iterator[Line]:
    frame = -1
    for line in lines:
        if str(line.get("run")) == run:
            frame = rising_frame(line, frame, path)
            yield line


def _with_late_packets_put_back(lines: Iterable[Line]) -> Iterator[Line]:
    """A line that was written `early`, at a pause, may lack packets. They come later, and name their frame."""
    held: dict[int, Line] = {}
    for line in lines:
        if held and "frame" in line["phones"].columns:
            own = []
            for phone in line["phones"].rows():
                if type(phone.get("frame")) is int and (early := held.get(phone["frame"])):
                    early["phones"], early["cut"] = Packets.joined([early["phones"], Packets.from_rows([phone])]), False
                else:
                    own.append(phone)
            line["phones"] = Packets.from_rows(own)
        held[line["frame"]] = line
        while len(held) > (_MOST_HELD_LINES if line.get("early") else 0):
            yield held.pop(next(iter(held)))
    yield from held.values()
