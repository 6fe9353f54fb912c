"""A sweep's results and progress as text. Tables fit 80 columns."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..runner.sweeps.driver import Progress

Rows = Sequence[dict[str, Any]]
Columns = dict[str, list[str]]  # cells by heading; a heading may have two lines

_WIDTH = 80


def sweep_table(keys: Sequence[str], rows: Rows) -> str:
    counted = {"frames": "frames_run", "sent": "sent", "lost": "lost", "false": "false"}
    counted |= {"pending": "pending"} if any(row["pending"] for row in rows) else {}
    columns = {heading: [f"{row[name]:,}" for row in rows] for heading, name in counted.items()}
    columns["loss\nrate"] = [rate_text(row["loss_rate"]) for row in rows]
    columns["95% interval"] = [interval_text(row["loss_low"], row["loss_high"]) for row in rows]
    columns["phones\nper slot"] = [rate_text(row["phones_per_slot"]) for row in rows]
    if any(row["ebn0_db"] not in (None, row.get("channel.ebn0_db")) for row in rows):
        columns["Eb/N0\n(dB)"] = [_db_text(row["ebn0_db"]) for row in rows]
    return _table(keys, rows, columns, spare=["Eb/N0\n(dB)", "sent", "phones\nper slot", "frames"])


def search_table(keys: Sequence[str], rows: Rows) -> str:
    columns = {
        f"Eb/N0 (dB) for\na loss of {rows[0]['target_loss']:g}": [_db_text(row["required_ebn0_db"]) for row in rows],
        "95% interval": [_bracket_text(row["required_low_db"], row["required_high_db"]) for row in rows],
        "false\nrate": [rate_text(row["false_rate"]) for row in rows],
        "points": [f"{row['points_tried']:,}" for row in rows],
        "frames": [f"{row['frames_run']:,}" for row in rows],
    }
    return _table(keys, rows, columns, spare=["points", "frames"])


def rate_text(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.3g}"


def interval_text(low: float, high: float) -> str:
    return f"{low:.2g} to {high:.2g}"


def progress_text(progress: "Progress") -> str:
    text, left_s = f"{progress.points_done} of {progress.points} points, {progress.frames:,} frames", progress.left_s
    if not math.isfinite(left_s):
        return text
    unit, unit_s = ("h", 3600) if left_s > 7200 else ("min", 60) if left_s > 120 else ("s", 1)
    return f"{text}, about {math.ceil(left_s / unit_s):,} {unit} left"


def _db_text(value_db: float | None) -> str:
    return "-" if value_db is None else f"{value_db:.2f}"


def _bracket_text(low_db: float | None, high_db: float | None) -> str:
    if high_db is None:
        return "-" if low_db is None else f"over {low_db:.2f}"
    return f"under {high_db:.2f}" if low_db is None else f"{low_db:.2f} to {high_db:.2f}"


def _table(keys: Sequence[str], rows: Rows, columns: Columns, spare: Sequence[str]) -> str:
    """Where it is too wide, the first keys become lines between the rows, and then `spare` columns are left out."""
    from ..runner.sweeps.grid import text_of

    labels = {key: [text_of(row[key]) for row in rows] for key in keys}
    layouts = [(lifted, 0) for lifted in range(len(keys))] + [(len(keys) - 1, 1), (len(keys) - 1, 2)]
    layouts += [(len(keys), dropped) for dropped in range(len(spare) + 1)]
    lifted, lines = 0, []
    for lifted, dropped in layouts:
        shown = {key.replace(".", ".\n", 1): labels[key] for key in keys[lifted:]}
        lines = _aligned(shown | {name: cells for name, cells in columns.items() if name not in spare[:dropped]})
        if max(map(len, lines)) <= _WIDTH:
            break
    text, above = lines[:2], ""
    for number, line in enumerate(lines[2:]):
        if (title := ", ".join(f"{key} = {labels[key][number]}" for key in keys[:lifted])) != above:
            text += textwrap.wrap(above := title, _WIDTH)
        text.append(line)
    return "\n".join(text)


def _aligned(columns: Columns) -> list[str]:
    cells = [[*["", *heading.split("\n")][-2:], *column] for heading, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    padded = [[cell.rjust(width) for cell in column] for column, width in zip(cells, widths, strict=True)]
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]
