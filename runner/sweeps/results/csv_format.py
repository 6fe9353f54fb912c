"""A sweep's CSV. Each row holds all the counts of a point so far, so the fullest row of each hash is the result."""

import contextlib
import csv
import io
import json
import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from .... import InputError
from ....scenarios import Scenario
from ....scenarios.energy import ebn0_of
from ....scenarios.validation import scenario_from, with_overrides
from ....transports.files.text import Row, parse_table, spreadsheet_safe
from ...scoring.summary import Tally
from ..grid import NUMBER, text_of
from .paired_difference import Pairing
from .point_hash import DIGEST_MARK, HASH_PATTERN, Settings, hash_of, settings_text

log = logging.getLogger(__name__)

FORMAT = 2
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
_FIRST = (*[*_COUNTS][:4], *_DERIVED, *[*_COUNTS][4:], "batch_frames", "failed_batch")
_DIFFERENCE = ("loss_difference", "difference_low", "difference_high")
_PAIRING = tuple(asdict(Pairing()))
_SEARCH = ("target_loss", "required_ebn0_db", "required_low_db", "required_high_db")
_SINCE_FORMAT_2 = ("offered_load", "ebn0_db", *_DIFFERENCE, *_PAIRING, *_SEARCH, "code")
# The hash comes last, so that a row which has one is whole.
_COLUMNS = (*_FIRST, *_SINCE_FORMAT_2, "settings", "format", "hash")


def kept_counts(tally: Tally) -> Tally:
    """Those that a sweep has a use for, as whole numbers."""
    kept = {name: round(getattr(tally, name)) for name in _COUNTS.values()}
    return Tally(**kept, decoded=tally.sent - tally.lost, tied_frames=tally.tied_frames)


@dataclass(frozen=True)
class Result:
    labels: dict[str, str]  # the varied keys' values
    settings: Settings
    batch_frames: int
    counts: Tally = field(default_factory=Tally)
    failed_batch: int | None = None  # the first with an error
    notes: dict[str, str] = field(default_factory=dict)  # columns that a user added
    ebn0_db: float | None = field(default=None, compare=False)  # of one attempt
    pairing: Pairing | None = None  # with the baseline receiver
    search: dict[str, Any] = field(default_factory=dict)  # the columns of the search that tried this point
    code: str = field(default="", compare=False)  # the digest of the shofa that last added to it

    @property
    def hash(self) -> str:
        return hash_of(self.settings, self.batch_frames)

    @property
    def offered_load(self) -> float | None:
        """New packets for each slot."""
        return (self.counts.sent + self.counts.pending) / self.counts.slots if self.counts.slots else None

    @property
    def spent_ebn0_db(self) -> float | None:
        """With all of a packet's attempts, as in a run's summary."""
        return None if self.ebn0_db is None else round(self.ebn0_db + _attempts_db(self.counts), 3)

    def fields(self, searched: bool = False) -> dict[str, Any]:
        """The value of each of its columns."""
        counts = self.counts.as_one_trial() if self.counts.tied_frames else self.counts
        interval = (None, None) if counts.is_one_trial else counts.loss_interval()
        derived = (counts.loss_rate, *interval, counts.phones_per_slot)
        found = {column: getattr(counts, name) for column, name in _COUNTS.items()}
        found |= dict(zip(_DERIVED, derived, strict=True)) | self.search
        found |= {"batch_frames": self.batch_frames, "failed_batch": self.failed_batch, "settings": self.settings}
        found |= {"offered_load": self.offered_load, "ebn0_db": self.spent_ebn0_db, "code": self.code or None}
        if self.pairing:
            found |= asdict(self.pairing) | dict(zip(_DIFFERENCE, self.pairing.difference(counts), strict=True))
        found |= {"format": FORMAT, "hash": self.hash}
        return {name: found.get(name) for name in _columns("receiver" in self.labels, searched)}


def header_line(leading: Sequence[str], searched: bool = False) -> str:
    """`leading` is the varied keys, then any columns that a user added."""
    return _line_of([*map(_as_text, leading), *_columns("receiver" in leading, searched)])


def row_line(result: Result, leading: Sequence[str], searched: bool = False) -> str:
    texts = result.notes | result.labels
    cells = result.fields(searched) | {"settings": settings_text(result.settings)}
    # The bounds' last digits vary between versions of SciPy.
    bounds = ("loss_low", "loss_high", "difference_low", "difference_high")
    cells |= {name: f"{cells[name]:.6g}" for name in bounds if cells.get(name) is not None}
    return _line_of([*(_as_text(texts.get(name, "")) for name in leading), *cells.values()])


def parse_results(text: str, path: Path, whole_sets: bool = True) -> dict[str, Result]:
    """Each point's result, by hash. A last line that was cut short is left out.

    To go on from them, a point's receivers must have met the same frames, so their rows count only as `whole_sets`.
    """
    whole, _, tail = text.rpartition("\n")
    try:
        return _fullest(parse_table(text, ("frames_run", "hash"), path), whole_sets)
    except ValueError:
        if not whole or not tail or re.search(HASH_PATTERN, tail):
            raise
    results = _fullest(parse_table(whole, ("frames_run", "hash"), path), whole_sets)
    log.warning("%s, line %d, is cut short, so it is left out", path, text.count("\n") + 1)
    return results


def _columns(compared: bool, searched: bool) -> list[str]:
    left_out = (() if compared else _DIFFERENCE + _PAIRING) + (() if searched else _SEARCH)
    return [name for name in _COLUMNS if name not in left_out]


def _fullest(rows: Iterable[Row], whole_sets: bool) -> dict[str, Result]:
    sets: dict[tuple[str, int], dict[str, Result]] = {}
    for result in map(_result_of, rows):
        shared = settings_text({key: value for key, value in result.settings.items() if key != "receiver"})
        sets.setdefault((f"{result.batch_frames} {shared}", result.counts.frames), {})[result.hash] = result
    results: dict[str, Result] = {}
    for found in sets.values():
        first = next(iter(found.values()))
        whole = not whole_sets or len(found) >= sum(key.startswith("receivers.") for key in first.settings)
        if whole and first.counts.frames >= results.get(first.hash, first).counts.frames:
            results |= found
    return results


def _result_of(row: Row) -> Result:
    if not re.match(r"[vV]\d+-", row.cells["hash"]):
        raise row.error("it has no hash, so it is not a point's result; delete it")
    version = row.integer("format") if "format" in row.cells else FORMAT
    if not 1 <= version <= FORMAT:
        raise row.error(f"its format is {version} but this shofa reads formats 1 to {FORMAT}; upgrade it")
    _require(row, [name for name in _COLUMNS if name not in _DERIVED + _SINCE_FORMAT_2])
    stored: dict[str, Any] = {name: _count_in(row, column) for column, name in _COUNTS.items()}
    counts = kept_counts(Tally(**stored))
    if counts.lost > counts.sent or not min(counts.sent, 1) <= counts.trials <= counts.frames:
        raise row.error("its counts cannot be: lost is above sent, or trials is not in 1..frames")
    batch_frames = _count_in(row, "batch_frames")
    try:
        settings = json.loads(row.cells["settings"])
    except (ValueError, RecursionError):
        settings = None
    if not isinstance(settings, dict) or hash_of(settings, batch_frames) != row.cells["hash"].lower():
        raise row.error("its settings and batch_frames do not give its hash; restore the row or delete it")
    others = {name: cell for name, cell in row.cells.items() if name and name not in (*_COLUMNS, "receiver")}
    # A user may have added a column under a name that has since become ours.
    taken = (_SINCE_FORMAT_2 if version == 1 else ()) + (() if "receiver" in settings else ("receiver",))
    others |= {f"my_{name}": row.cells[name] for name in taken if name in row.cells}
    varied = [name for name in others if name.partition(".")[0] in Scenario.model_fields]
    receiver = {"receiver": str(settings["receiver"])} if "receiver" in settings else {}
    newer: dict[str, Any] = (
        {"ebn0_db": _ebn0_from(settings)} if version == 1 else _newer_fields(row, counts, bool(receiver))
    )
    if _has_tied_frames(settings) and counts.trials * batch_frames > counts.frames:
        # An earlier release took these frames for trials. Its runs cannot be told apart now, so they count as one.
        counts = counts.as_one_trial()
        if pairing := newer.get("pairing"):
            newer["pairing"] = Pairing.of(1, [(counts.sent, pairing.difference_sum)])
    return Result(
        labels={key: _label_of(row, key, settings) for key in varied} | receiver,
        settings=settings,
        batch_frames=batch_frames,
        counts=counts,
        failed_batch=_count_in(row, "failed_batch") if row.cells["failed_batch"] else None,
        notes={name: cell for name, cell in others.items() if name not in varied},
        **newer,
    )


def _has_tied_frames(settings: Settings) -> bool:
    """Among the scenarios that earlier releases could sweep. A key at its default is not in the settings."""
    return (
        "script.traffic" in settings
        or "traffic.max_attempts" in settings
        or settings.get("traffic.model") in ("alarm", "trace")
        or settings.get("air.scheme") == "unslotted"
    )


def _require(row: Row, columns: Iterable[str]) -> None:
    if missing := [name for name in columns if name not in row.cells]:
        raise InputError(f"{row.path} lacks the column {missing[0]}, which a sweep's results have")


def _newer_fields(row: Row, counts: Tally, compared: bool) -> dict[str, Any]:
    cells, pairing = row.cells, None
    _require(row, _PAIRING if compared else ())
    if compared and any(cells[name] for name in _PAIRING):
        signs = {name: -1 if cells[name].startswith("-") else 1 for name in _PAIRING}
        unsigned = replace(row, cells={name: cells[name].removeprefix("-") for name in _PAIRING})
        pairing = Pairing(*(signs[name] * _count_in(unsigned, name) for name in _PAIRING))
        if not 0 <= pairing.differing_trials <= pairing.paired_trials <= counts.frames:
            raise row.error("its counts cannot be: differing_trials and paired_trials must be in 0..frames")
    return {
        "ebn0_db": row.number("ebn0_db") - _attempts_db(counts) if cells.get("ebn0_db") else None,
        "pairing": pairing,
        "search": {name: row.number(name) for name in _SEARCH if cells.get(name)},
        "code": cells["code"] if re.fullmatch(r"c[0-9a-f]+", cells.get("code", "")) else "",
    }


def _ebn0_from(settings: Settings) -> float | None:
    """For format 1, which did not store it. Only these two schemes had one, and neither's [air] names a file."""
    if settings.get("air.scheme") in ("coded", "unslotted"):
        keys = {key: value for key, value in settings.items() if key.startswith(("air.", "radio.", "channel.snr_db"))}
        with contextlib.suppress(InputError):
            return ebn0_of(scenario_from(with_overrides({"traffic": {"phones": 1}}, keys)))
    return None


def _attempts_db(counts: Tally) -> float:
    return 10 * math.log10(counts.attempts / counts.sent) if counts.attempts and counts.sent else 0.0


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
