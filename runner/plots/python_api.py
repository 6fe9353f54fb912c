"""`shofa.runner.plot_sweep` and `shofa.runner.plot_deployment`."""

import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from ... import InputError
from ...scenarios import Scenario
from ...transports.files.text import read_table, spreadsheet_safe
from ..scoring import packet_table
from ..scoring.summary import Summary
from ..sweeps.grid import text_of
from ..sweeps.results.csv_format import parse_results
from ..sweeps.results.point_hash import settings_text
from ..sweeps.results.result import CURVE, Result
from ..sweeps.searches.bisection import Required
from .deployments import draw_delivery, draw_map
from .look import Look
from .plotting import draw_on, results_in

Table = str | os.PathLike[str] | Iterable[Mapping[str, Any]]

_DEPLOYMENT_PANELS = {"distance": (draw_delivery, ("distance_m",)), "map": (draw_map, ("x_m", "y_m"))}


def plot_sweep(results: Table, ax: Axes | None = None, *, panel: str | None = None, x: str | None = None) -> Axes:
    """Draw one of the panels of `shofa plot` on these axes, or on a new figure's, and return them.

    `results` are the rows that `sweep` returns, a DataFrame of them, or a sweep's CSV file. `panel` and `x` are as the
    command has them. The panel is the loss unless given, or for a search the Eb/N0 that it found.
    """
    _check_axes(ax, panel=panel, x=x)
    if isinstance(results, str | os.PathLike):
        found = results_in(Path(results).expanduser())
    else:
        found = _results_of(_rows_of(results, "results must be the rows of a sweep, or its CSV file"))
    try:
        return draw_on(lambda: ax or _new_axes(), found, Look(panel=panel, x=x))
    except InputError as error:
        error.args = (str(error).replace("--panel", "panel").replace("--x", "x"),)
        raise


def plot_deployment(
    packets: Summary | Table, ax: Axes | None = None, *, panel: str = "distance", label: str | None = None
) -> Axes:
    """Draw the share of packets delivered against `"distance"`, or on a `"map"` of the devices, and return the axes.

    `packets` is a summary from `run(..., packets=True)`, its rows, a DataFrame of them, or a file from `--packets`.
    Several runs can share the axes of `"distance"`, where `label` names each in the legend. On a map it is the title.
    """
    _check_axes(ax, panel=panel, label=label)
    if panel not in _DEPLOYMENT_PANELS:
        raise InputError(f'panel is {panel!r:.60} but must be "distance" or "map"')
    draw, places = _DEPLOYMENT_PANELS[panel]
    if isinstance(packets, Summary):
        if packets.packets is None:
            raise InputError("this summary has no rows; call run with packets=True")
        rows = packets.packets
    elif isinstance(packets, str | os.PathLike):
        rows = _packets_in(Path(packets).expanduser(), ("id", "delivered", *places))
    else:
        rows = _rows_of(packets, "packets must be a run's summary, its rows, or a file from --packets")
    draw(ax := ax or _new_axes(), rows, label)
    return ax


def _new_axes() -> Axes:
    from matplotlib import pyplot  # late, since it chooses a backend

    return pyplot.subplots(layout="constrained")[1]


def _check_axes(ax: object, **texts: object) -> None:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
    for name, text in texts.items():
        if text is not None and not isinstance(text, str):
            raise InputError(f"{name} must be text, got {type(text).__name__}")


def _rows_of(table: Any, rule: str) -> list[dict[str, Any]]:
    """A DataFrame has NaN where a row had None."""
    rows = table.to_dict("records") if hasattr(table, "columns") and hasattr(table, "to_dict") else table
    rows = list(rows) if isinstance(rows, Iterable) else None
    if rows is None or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(f"{rule}, got {type(table).__name__}")
    return [
        {name: None if isinstance(value, float) and math.isnan(value) else value for name, value in row.items()}
        for row in rows
    ]


def _packets_in(path: Path, columns: tuple[str, ...]) -> list[dict[str, Any]]:
    rows = []
    for row in read_table(path, columns):
        if row.cells.get("format") and (version := row.integer("format")) > packet_table.FORMAT:
            raise row.error(f"its format is {version} but this shofa reads format {packet_table.FORMAT}; upgrade it")
        rows.append({name: row.number(name) if row.cells[name] else None for name in columns})
    return rows


def _results_of(rows: list[dict[str, Any]]) -> list[Result]:
    """By way of the file's format, which holds all that a row does."""
    if not rows:
        raise InputError("there are no results to plot")
    if all("required_ebn0_db" in row and "hash" not in row for row in rows):
        return [_answer_of(row) for row in rows]
    if not all("hash" in row and "frames_run" in row for row in rows):
        raise InputError("results must be the rows of a sweep, with all their columns")
    text = io.StringIO()
    writer = csv.DictWriter(text, [*dict.fromkeys(name for row in rows for name in row)], lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _cell_of(name, value) for name, value in row.items()} for row in rows)
    return list(parse_results(text.getvalue(), Path("the results"), whole_sets=False).values())


def _cell_of(name: str, value: Any) -> Any:
    if _is_key(name):
        return spreadsheet_safe(text_of(value))
    if isinstance(value, dict):
        return settings_text(value)
    return spreadsheet_safe(value) if isinstance(value, str) else value


def _answer_of(row: dict[str, Any]) -> Result:
    """A search's row has its answer, and not the points that were tried."""
    labels = {name: text_of(value) for name, value in row.items() if _is_key(name)}
    labels |= {name: str(row[name]) for name in (CURVE, "receiver") if name in row}
    found = Required(row["required_ebn0_db"], row.get("required_low_db"), row.get("required_high_db"))
    return Result(labels, {}, 0, search={"target_loss": row.get("target_loss", math.nan), "found": found})


def _is_key(name: object) -> bool:
    return str(name).partition(".")[0] in Scenario.model_fields
