"""A sweep's CSV. Each row holds all the counts of a point so far, so the fullest row of each is its result."""

import contextlib
import csv
import io
import json
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .... import InputError
from ....scenarios import Scenario
from ....scenarios.energy import ebn0_of
from ....scenarios.validation import scenario_from, with_overrides
from ....transports.files.text import Row, parse_table, spreadsheet_safe
from ...scoring.summary import Tally
from ..grid import NUMBER, text_of
from .batch_sums import BatchSums
from .paired_difference import Pairing
from .point_hash import DIGEST_MARK, HASH_PATTERN, Settings, hash_of, settings_text
from .result import (
    COLUMNS,
    COUNTS,
    CURVE,
    DERIVED,
    FORMAT,
    METHOD,
    PAIRING,
    RELEASED_DECODING,
    SEARCH,
    SINCE_FORMAT_2,
    SINCE_FORMAT_3,
    Result,
    attempts_db,
    columns_for,
    kept_counts,
)

log = logging.getLogger(__name__)


def header_line(leading: Sequence[str], searched: bool = False) -> str:
    """`leading` is the varied keys, then any columns that a user added."""
    return _line_of([*map(_as_text, leading), *_after(leading, searched)])


def row_line(result: Result, leading: Sequence[str], searched: bool = False) -> str:
    cells = result.fields(searched) | {"settings": settings_text(result.settings)}
    cells |= {"plot": settings_text(result.plot) if result.plot else None}
    # The bounds' last digits vary between versions of SciPy.
    bounds = [f"{name}_{end}" for name in ("loss", "difference", "success") for end in ("low", "high")]
    cells |= {name: f"{cells[name]:.6g}" for name in bounds if cells.get(name) is not None}
    decoding = {key: text_of(value) for key, value in result.decoding.items()}
    texts, cells = result.notes | result.labels | decoding, cells | {key: _as_text(decoding[key]) for key in decoding}
    first = [_name_cell(texts[name]) if name == CURVE else _as_text(texts.get(name, "")) for name in leading]
    return _line_of([*first, *(cells.get(name) for name in _after(leading, searched))])


def parse_results(text: str, path: Path, whole_sets: bool = True) -> dict[str, Result]:
    """Each point's result, by its key. A last line that was cut short is left out.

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


def _after(leading: Sequence[str], searched: bool) -> list[str]:
    """A key of [decoder] that is varied has its column among the leading ones."""
    return [name for name in columns_for("receiver" in leading, searched) if name not in leading]


def _fullest(rows: Iterable[Row], whole_sets: bool) -> dict[str, Result]:
    sets: dict[tuple[str, int], dict[str, Result]] = {}
    for result in map(_result_of, rows):
        shared = settings_text(result.settings | result.decoding | {"receiver": None})
        sets.setdefault((f"{result.batch_frames} {shared}", result.counts.frames), {})[result.key] = result
    results: dict[str, Result] = {}
    for found in sets.values():
        first = next(iter(found.values()))
        whole = not whole_sets or len(found) >= sum(key.startswith("receivers.") for key in first.settings)
        if whole and first.counts.frames >= results.get(first.key, first).counts.frames:
            results |= found
    return _with_decoder_labels(results)


def _with_decoder_labels(results: dict[str, Result]) -> dict[str, Result]:
    """A key of [decoder] counts as varied if rows differ in it alone. So does the method, if nothing else is."""
    varied = [] if any(result.labels for result in results.values()) else [METHOD]
    for key in RELEASED_DECODING:
        rows = {(frozenset(result.labels.items()), result.decoding[key]) for result in results.values()}
        varied += [key] if len(rows) > len({labels for labels, _ in rows}) else []
    return {
        name: replace(result, labels=result.labels | {key: text_of(result.decoding[key]) for key in varied})
        for name, result in results.items()
    }


def _result_of(row: Row) -> Result:
    if not re.match(r"[vV]\d+-", row.cells["hash"]):
        raise row.error("it has no hash, so it is not a point's result; delete it")
    _require(row, ["format"])
    version = row.integer("format")
    if not 1 <= version <= FORMAT:
        raise row.error(f"its format is {version} but this shofa reads formats 1 to {FORMAT}; upgrade it")
    _require(row, [name for name in COLUMNS if name not in DERIVED + SINCE_FORMAT_2 + SINCE_FORMAT_3])
    stored: dict[str, Any] = {name: _count_in(row, column) for column, name in COUNTS.items()}
    counts = kept_counts(Tally(**stored))
    if counts.lost > counts.sent or not min(counts.sent, 1) <= counts.trials <= counts.frames:
        raise row.error("its counts cannot be: lost is above sent, or trials is not in 1..frames")
    batch_frames = _count_in(row, "batch_frames")
    settings = _json_in(row.cells["settings"])
    if not isinstance(settings, dict) or hash_of(settings, batch_frames) != row.cells["hash"].lower():
        raise row.error("its settings and batch_frames do not give its hash; restore the row or delete it")
    # A user may have added a column under a name that has since become ours.
    newest = (*SINCE_FORMAT_3, CURVE, *(name for name in row.cells if name.partition(".")[0] == "decoder"))
    taken = {1: SINCE_FORMAT_2 + newest, 2: newest}.get(version, ()) + (() if "receiver" in settings else ("receiver",))
    others = {name: cell for name, cell in row.cells.items() if name and name not in (*COLUMNS, *taken, "receiver")}
    others |= {f"my_{name}": row.cells[name] for name in taken if name in row.cells}
    varied = [name for name in others if name.partition(".")[0] in Scenario.model_fields or name == CURVE]
    receiver = {"receiver": str(settings["receiver"])} if "receiver" in settings else {}
    newer: dict[str, Any] = (
        {"ebn0_db": _ebn0_from(settings)} if version == 1 else _newer_fields(row, counts, bool(receiver))
    )
    newer |= _fields_since_format_3(row) if version >= 3 else {}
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
    _require(row, PAIRING if compared else ())
    if compared and any(cells[name] for name in PAIRING):
        signs = {name: -1 if cells[name].startswith("-") else 1 for name in PAIRING}
        unsigned = replace(row, cells={name: cells[name].removeprefix("-") for name in PAIRING})
        pairing = Pairing(*(signs[name] * _count_in(unsigned, name) for name in PAIRING))
        if not 0 <= pairing.differing_trials <= pairing.paired_trials <= counts.frames:
            raise row.error("its counts cannot be: differing_trials and paired_trials must be in 0..frames")
    return {
        "ebn0_db": row.number("ebn0_db") - attempts_db(counts) if cells.get("ebn0_db") else None,
        "pairing": pairing,
        "search": {name: row.number(name) for name in SEARCH if cells.get(name)},
        "code": cells["code"] if re.fullmatch(r"c[0-9a-f]+", cells.get("code", "")) else "",
    }


def _fields_since_format_3(row: Row) -> dict[str, Any]:
    _require(row, [*RELEASED_DECODING, "batch_sums", "delay_counts"])
    cells = row.cells
    method, clean = cells[METHOD].lower(), cells["decoder.clean"].lower()
    if not method or clean not in ("true", "false"):
        raise row.error(f"{METHOD} must name a method, and decoder.clean must be true or false")
    try:
        sums = BatchSums.from_cells(cells["batch_sums"], cells["delay_counts"]) if cells["batch_sums"] else None
    except ValueError:
        raise row.error("its batch_sums or delay_counts are damaged; restore the row, or empty both cells") from None
    plot = _json_in(cells.get("plot") or "{}")
    if not isinstance(plot, dict):
        raise row.error("its plot is damaged; restore the row, or empty that cell")
    return {"decoding": {METHOD: method, "decoder.clean": clean == "true"}, "sums": sums, "plot": plot}


def _json_in(cell: str) -> Any:
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        return None


def _ebn0_from(settings: Settings) -> float | None:
    """For format 1, which did not store it. Only these two schemes had one, and neither's [air] names a file."""
    if settings.get("air.scheme") in ("coded", "unslotted"):
        keys = {key: value for key, value in settings.items() if key.startswith(("air.", "radio.", "channel.snr_db"))}
        with contextlib.suppress(InputError):
            return ebn0_of(scenario_from(with_overrides({"traffic": {"phones": 1}}, keys)))
    return None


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
    if key == CURVE:
        return cell
    if re.fullmatch(NUMBER, cell.replace(",", ".")):
        return text_of(row.number(key))
    return cell.lower() if cell in ("TRUE", "FALSE") else cell


def _as_text(cell: str) -> str:
    return cell if re.fullmatch(NUMBER, cell) else spreadsheet_safe(cell)


def _name_cell(name: str) -> str:
    """Guarded, too, where a spreadsheet would make a number of it, or where it would be read as a comment."""
    return f"'{name}" if re.fullmatch(NUMBER, name) or name.startswith("#") else spreadsheet_safe(name)


def _line_of(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()
