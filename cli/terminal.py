"""What a person sees: messages and progress on standard error, and the summary."""

import functools
import json
import logging
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from .tables import WHY_NO_INTERVAL, why_wide_with_no_loss

if TYPE_CHECKING:
    from ..runner import Summary

_CLEAR_LINE = "\r\x1b[K"
_MOST_FINDINGS = 8
_STATES = {"waiting": "waiting for samples", "searching": "looking for a beacon", "no-beacon": "no beacon"}


def say(message: str) -> None:
    """One line on standard error. Text from a file or a stream cannot steer the terminal."""
    print(f"{_CLEAR_LINE if sys.stderr.isatty() else ''}shofa: {_printable(message)}", file=sys.stderr, flush=True)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


@contextmanager
def closed_pipe_named() -> Iterator[None]:
    """Typer would end on a closed pipe without a word."""
    try:
        yield
    except BrokenPipeError:
        raise ConnectionError("the reader of the output closed its pipe") from None


class _Log(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_log() -> None:
    logger = logging.getLogger("shofa")
    logger.handlers, logger.propagate = [_Log()], False
    logger.setLevel(logging.INFO)


@functools.cache
def announce_compiling() -> None:
    from ..jit import cache_folder, warn_of_no_cache

    if cache_folder():
        say("compiling kernels for the first time, which takes a moment; later runs take them from the cache")
    else:
        warn_of_no_cache()


def show_progress(text: str) -> None:
    """Replace the progress line, on a terminal only."""
    if sys.stderr.isatty():
        print(_CLEAR_LINE + text[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)


def progress_of(state: str, summary: "Summary", frames: int) -> str:
    done = summary.frames + summary.frames_skipped
    parts = [f"frame {done:,}" + (f" of {frames:,}" if frames else ""), f"{summary.decoded:,} decoded"]
    if summary.lost is not None:
        parts.append(f"{summary.lost:,} lost")
    if summary.pending:
        parts.append(f"{summary.pending:,} pending")
    if summary.realtime_factor:
        parts.append(f"{summary.realtime_factor:.1f}x real time")
    return ", ".join(([_STATES[state]] if state in _STATES else []) + (parts if summary.frames else []))


def show_summary(summary: "Summary", as_json: bool, file: TextIO | None = None) -> None:
    show_progress("")
    if as_json:
        from ..runner.scoring.summary import summary_fields

        print(json.dumps(summary_fields(summary)), file=file, flush=True)
        return
    from rich.console import Console
    from rich.table import Table

    from ..runner.scoring.summary_rows import rows_of

    table = Table("", "", "", box=None, show_header=False, pad_edge=False)
    table.columns[1].justify, table.columns[1].style, table.columns[2].style = "right", "bold", "dim"
    for row in rows_of(summary):
        table.add_row(*row)
    console = Console(file=file, highlight=False, markup=False)
    console.print(table)
    if note := _interval_note(summary):
        console.print(note, style="dim")
    for line in _finding_lines(summary):
        console.print(_printable(line), style="yellow", soft_wrap=True)


def _finding_lines(summary: "Summary") -> list[str]:
    """Each with the time of the source that it concerns."""
    lines = [f"From {each.start_s:,.2f} to {each.end_s:,.2f} s, {each}" for each in summary.findings]
    more = len(lines) - _MOST_FINDINGS
    return lines if more <= 0 else [*lines[:_MOST_FINDINGS], f"and {more} more findings, which --json lists"]


def _interval_note(summary: "Summary") -> str | None:
    if not summary.sent or not summary.trials:
        return None
    if summary.loss_interval is None:
        frames = summary.frames + summary.frames_skipped
        return (
            f"{WHY_NO_INTERVAL} For an interval from 20 runs, give `shofa sweep` the same settings with "
            f"--batch-frames {frames} --frames {20 * frames} --vary seed=1 --out runs.csv"
        )
    return None if summary.lost else why_wide_with_no_loss(summary.trials)
