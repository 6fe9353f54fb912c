"""`shofa score`: a file of truth beside a file of results. Either may be a pipe, or `-`."""

import itertools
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
from .overlap import listened_frames, noting_outside, within
from .scorer import Scorer
from .summary import Summary
from .timeline import PATIENCE_S, Timeline, clock_offset_s

log = logging.getLogger(__name__)


def score_files(truth_path: Path, results_path: Path, overlap: bool = False) -> Summary:
    """Both files rise in frame number. A frame with no result is lost; phones of a frame with no truth are false.

    With `overlap`, only the time that the receiver listened is scored.
    """
    with ExitStack() as files:
        truth_file, results_file = (_rereadable(path, files) for path in (truth_path, results_path))
        if (first := next(read_lines(truth_file, truth_path), None)) is None:
            raise InputError(f"{truth_path} holds no frame lines")
        true_run = str(first.get("run"))
        runs = list(dict.fromkeys(str(line.get("run")) for line in read_lines(results_file, results_path)))
        # Bare samples do not carry the run id, so the decoder made one up: then the first run in the file is meant.
        run = true_run if true_run in runs or not runs else runs[0]
        if len(runs) > 1:
            log.warning("%s holds %d runs; only %.64s is scored", results_path, len(runs), run)

        def both() -> tuple[Iterator[Line], Iterator[Line]]:
            truths, results = read_lines(truth_file, truth_path), read_lines(results_file, results_path)
            return _rising(truths, true_run, truth_path), _rising(results, run, results_path)

        try:
            scorer, offset_s, frame_s = Scorer(), 0.0, (first.get("scoring") or {}).get("frame_s")
            if frame_s is not None:
                if not 1e-6 <= frame_s <= 1e6:
                    raise InputError(f"{truth_path}: scoring.frame_s is {frame_s} but must be a frame's seconds")
                offset_s = clock_offset_s(*both(), frame_s)
                scorer = Scorer(Timeline(frame_s, offset_s, PATIENCE_S))
            listened = listened_frames(both()[1], marked=run == true_run)
            truths, results = both()
            truths = within(truths, listened, offset_s) if overlap else noting_outside(truths, listened, offset_s)
            return _merged(truths, results, scorer, round(offset_s / (frame_s or 1)))
        except (TypeError, AttributeError, OverflowError) as error:
            raise InputError(f"{truth_path} or {results_path} has a value of the wrong kind: {error}") from None


def _merged(truths: Iterator[Line], results: Iterator[Line], scorer: Scorer, ahead: int = 0) -> Summary:
    """The results' frame numbers are `ahead` of the truth's."""
    result = next(results, None)
    for truth in truths:
        while result is not None and result["frame"] < truth["frame"] + ahead:
            scorer.add(result, {"phones": []})
            result = next(results, None)
        if result is not None and result["frame"] == truth["frame"] + ahead:
            scorer.add(result, truth)
            result = next(results, None)
        else:
            scorer.add({"missed": True, "phones": []}, truth)
    for rest in itertools.chain([result] if result else [], results):
        scorer.add(rest, {"phones": []})
    scorer.finish()
    scorer.tally.warn_of_pending()
    return scorer.tally.summary()


def _rereadable(path: Path, files: ExitStack) -> IO[bytes]:
    file = sys.stdin.buffer if str(path) == "-" else files.enter_context(open(path, "rb"))  # noqa: SIM115
    if file.seekable():
        return file
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.flush()
    return copy


def _rising(lines: Iterable[Line], run: str, path: Path) -> Iterator[Line]:
    last = -1
    for line in lines:
        if str(line.get("run")) == run:
            if line["frame"] <= last:
                raise InputError(f"{path}: frame {line['frame']} follows frame {last}; frames must rise")
            last = line["frame"]
            yield line
