"""A sweep's results and progress as text. Tables fit 80 columns."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..runner.sweeps.scheduling import Progress

Rows = Sequence[dict[str, Any]]
Columns = dict[str, list[str]]  # cells by heading

_WIDTH = 80
# A panel, and the heading and name of its column.
_STUDY_COLUMNS = (
    ("success", "success", "success_rate"),
    ("delay", "delay ms", "delay_ms"),
    ("energy", "energy J", "energy_per_delivered_j"),
    ("age", "age s", "age_of_information_s"),
    ("worst", "worst tenth", "worst_tenth_delivered"),
)
WHY_NO_INTERVAL = "A run whose frames depend on each other is one trial, which gives no interval."


def sweep_table(keys: Sequence[str], rows: Rows) -> str:
    counted = {"frames": "frames_run", "sent": "sent", "lost": "lost", "false": "false"}
    counted |= {"pending": "pending"} if any(row["pending"] for row in rows) else {}
    columns = {heading: [f"{row[name]:,}" for row in rows] for heading, name in counted.items()}
    columns["loss rate"] = [rate_text(row["loss_rate"]) for row in rows]
    columns["95% interval"] = [interval_text(row["loss_low"], row["loss_high"]) for row in rows]
    columns["per slot"] = [rate_text(row["phones_per_slot"]) for row in rows]
    if any(row["ebn0_db"] not in (None, row.get("channel.ebn0_db")) for row in rows):
        columns["Eb/N0"] = [_db_text(row["ebn0_db"]) for row in rows]
    spare = ["Eb/N0", "sent", "per slot", "frames"]
    panels = (rows[0].get("plot") or {}).get("panel", "")  # a study's table also has what its figure shows
    for panel, heading, name in _STUDY_COLUMNS:
        if panel in panels:
            columns[heading] = ["-" if row[name] is None else f"{row[name]:.4g}" for row in rows]
    table = _table(keys, rows, columns, spare)
    return "\n".join([table, *(textwrap.fill(note, _WIDTH) for note in _interval_notes(rows))])


def _interval_notes(rows: Rows) -> list[str]:
    notes = []
    if frames := next((row["batch_frames"] for row in rows if row["loss_high"] is None), None):
        notes.append(f"{WHY_NO_INTERVAL} For 20 runs, give --batch-frames {frames} --frames {20 * frames}.")
    if any(row["loss_rate"] == 0 and row["loss_high"] is not None for row in rows):
        notes.append(why_wide_with_no_loss())
    return notes


def search_table(keys: Sequence[str], rows: Rows) -> str:
    columns = {
        f"Eb/N0 for {rows[0]['target_loss']:g}": [_db_text(row["required_ebn0_db"]) for row in rows],
        "95% interval": [_bracket_text(row["required_low_db"], row["required_high_db"]) for row in rows],
        "false rate": [rate_text(row["false_rate"]) for row in rows],
        "points": [f"{row['points_tried']:,}" for row in rows],
        "frames": [f"{row['frames_run']:,}" for row in rows],
    }
    return _table(keys, rows, columns, spare=["points", "frames"])


def rate_text(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.3g}"


def interval_text(low: float | None, high: float | None) -> str:
    return "-" if high is None else f"{low:.2g} to {high:.2g}"


def why_wide_with_no_loss(trials: int | None = None) -> str:
    bound = "3 / trials (frames, or whole runs)" if trials is None else f"3 / frames ({trials:,} had packets)"
    return (
        f"With no loss, the interval reaches about {bound}, not 3 / packets: a rare frame may lose all of its "
        "packets at once. More frames narrow it."
    )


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
    """Where it is too wide, keys lose their table's name, the first become lines between the rows, and `spare` go."""
    from ..runner.sweeps.grid import text_of
    from ..runner.sweeps.results.result import CURVE

    labels = {key: [row[key] if key == CURVE else text_of(row[key]) for row in rows] for key in keys}
    short = [key.rpartition(".")[2] for key in keys]
    short = short if len({*short, *columns}) == len(keys) + len(columns) else keys
    last = len(keys) - 1
    layouts = [(keys, 0, 0), *((short, lifted, 0) for lifted in range(len(keys))), (short, last, 1), (short, last, 2)]
    layouts += [(short, last, dropped) for dropped in range(3, len(spare) + 1) if CURVE in keys]
    layouts += [(short, len(keys), dropped) for dropped in range(len(spare) + 1)]
    lifted, lines = 0, []
    for headings, lifted, dropped in layouts:
        shown = dict(list(zip(headings, labels.values(), strict=True))[lifted:])
        lines = _aligned(shown | {name: cells for name, cells in columns.items() if name not in spare[:dropped]})
        if max(map(len, lines)) <= _WIDTH:
            break
    text, above = lines[:1], ""
    for number, line in enumerate(lines[1:]):
        if (title := ", ".join(f"{key} = {labels[key][number]}" for key in keys[:lifted])) != above:
            text += textwrap.wrap(above := title, _WIDTH)
        text.append(line)
    return "\n".join(text)


def _aligned(columns: Columns) -> list[str]:
    cells = [[heading, *column] for heading, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return ["  ".join(map(str.rjust, line, widths)) for line in zip(*cells, strict=True)]
