"""A sweep's CSV. Each row holds all the counts of a point so far, so the fullest row of each hash is the result."""

import csv
import io
import json
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ... import InputError
from ...scenarios import Scenario
from ...transports.files.text import Row, parse_table, spreadsheet_safe
from ..scoring.summary import Tally
from .grid import NUMBER, text_of
from .identity import DIGEST_MARK, HASH_PATTERN, Settings, hash_of, settings_text

log = logging.getLogger(__name__)

FORMAT = 1
# The counts that a sweep keeps, by column. They are whole numbers, so their sums are exact.
_COUNTS = {
    "frames_run": "frames",
    **{name: name for name in ("sent", "lost", "false", "pending")},
    "attempts_sum": "attempts",
    "delay_sum_ms": "delay_sum_ms",
    "slots_run": "slots",
    **{name: name for name in ("trials", "sent_squares", "lost_squares", "sent_times_lost")},
}
_DERIVED = ("loss_rate", "loss_low", "loss_high", "phones_per_slot")
# The hash comes last, so that a row which has one is whole.
COLUMNS = (*[*_COUNTS][:4], *_DERIVED, *[*_COUNTS][4:], "batch_frames", "failed_batch", "settings", "format", "hash")


def kept_counts(tally: Tally) -> Tally:
    """As they would be read back from a file."""
    return Tally(**{name: round(getattr(tally, name)) for name in _COUNTS.values()}, decoded=tally.sent - tally.lost)


@dataclass(frozen=True)
class Result:
    labels: dict[str, str]  # the varied keys' values
    settings: Settings
    batch_frames: int
    counts: Tally = field(default_factory=Tally)
    failed_batch: int | None = None  # the first with an error
    notes: dict[str, str] = field(default_factory=dict)  # columns that a user added

    @property
    def hash(self) -> str:
        return hash_of(self.settings, self.batch_frames)

    def fields(self) -> dict[str, Any]:
        """The value of each of `COLUMNS`."""
        counts = self.counts
        derived = (counts.loss_rate, *counts.loss_interval(), counts.phones_per_slot)
        rest = {"batch_frames": self.batch_frames, "failed_batch": self.failed_batch, "settings": self.settings}
        found = (
            {column: getattr(counts, name) for column, name in _COUNTS.items()}
            | dict(zip(_DERIVED, derived, strict=True))
            | rest
        )
        return {name: (found | {"format": FORMAT, "hash": self.hash})[name] for name in COLUMNS}


def header_line(leading: Sequence[str]) -> str:
    """`leading` is the varied keys, then any columns that a user added."""
    return _line_of([*map(_as_text, leading), *COLUMNS])


def row_line(result: Result, leading: Sequence[str]) -> str:
    texts = result.notes | result.labels
    cells = result.fields() | {"settings": settings_text(result.settings)}
    # The bounds' last digits vary between versions of SciPy.
    cells |= {name: f"{cells[name]:.6g}" for name in ("loss_low", "loss_high")}
    return _line_of([*(_as_text(texts.get(name, "")) for name in leading), *cells.values()])


def parse_results(text: str, path: Path) -> dict[str, Result]:
    """Each point's result, by hash. A last line that was cut short is left out."""
    whole, _, tail = text.rpartition("\n")
    try:
        return _fullest(parse_table(text, ("frames_run", "hash"), path))
    except ValueError:
        if not whole or not tail or re.search(HASH_PATTERN, tail):
            raise
    results = _fullest(parse_table(whole, ("frames_run", "hash"), path))
    log.warning("%s, line %d, is cut short, so it is left out", path, text.count("\n") + 1)
    return results


def _fullest(rows: Iterable[Row]) -> dict[str, Result]:
    results: dict[str, Result] = {}
    for row in rows:
        result = _result_of(row)
        if result.counts.frames >= results.get(result.hash, result).counts.frames:
            results[result.hash] = result
    return results


def _result_of(row: Row) -> Result:
    if not re.match(r"[vV]\d+-", row.cells["hash"]):
        raise row.error("it has no hash, so it is not a point's result; delete it")
    if "format" in row.cells and (version := row.integer("format")) != FORMAT:
        raise row.error(f"its format is {version} but this shofa reads format {FORMAT}; upgrade it")
    if missing := [name for name in COLUMNS if name not in row.cells and name not in _DERIVED]:
        raise InputError(f"{row.path} lacks the column {missing[0]}, which a sweep's results have")
    counts = kept_counts(Tally(**{name: _count_in(row, column) for column, name in _COUNTS.items()}))
    if counts.lost > counts.sent or not min(counts.sent, 1) <= counts.trials <= counts.frames:
        raise row.error("its counts cannot be: lost is above sent, or trials is not in 1..frames")
    batch_frames = _count_in(row, "batch_frames")
    try:
        settings = json.loads(row.cells["settings"])
    except (ValueError, RecursionError):
        settings = None
    if not isinstance(settings, dict) or hash_of(settings, batch_frames) != row.cells["hash"].lower():
        raise row.error("its settings and batch_frames do not give its hash; restore the row or delete it")
    others = [name for name in row.cells if name and name not in COLUMNS]
    varied = [name for name in others if name.partition(".")[0] in Scenario.model_fields]
    return Result(
        labels={key: _label_of(row, key, settings) for key in varied},
        settings=settings,
        batch_frames=batch_frames,
        counts=counts,
        failed_batch=_count_in(row, "failed_batch") if row.cells["failed_batch"] else None,
        notes={name: row.cells[name] for name in others if name not in varied},
    )


def _count_in(row: Row, column: str) -> int:
    """Thousands may be grouped, unless the cell could as well be a whole number with three decimals."""
    text = row.cells[column]
    could_be_decimals = re.fullmatch(r"\d+[.,]000" if row.decimal_comma else r"\d+\.000", text)
    if not could_be_decimals and re.fullmatch(r"[1-9]\d{0,2}([\s,.'])\d{3}(\1\d{3}){0,4}", text):
        return int(re.sub(r"\D", "", text))
    return row.integer(column)


def _label_of(row: Row, key: str, settings: Settings) -> str:
    """From the settings where they have it, because a spreadsheet may have rounded the cell."""
    if key in settings and not str(settings[key]).startswith(DIGEST_MARK):
        return text_of(settings[key])
    cell = row.cells[key]
    if re.fullmatch(NUMBER, cell.replace(",", ".")):
        return text_of(row.number(key))
    return cell.lower() if cell in ("TRUE", "FALSE") else cell


def _as_text(cell: str) -> str:
    return cell if re.fullmatch(NUMBER, cell) else spreadsheet_safe(cell)


def _line_of(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()
