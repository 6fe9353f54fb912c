"""A plot's legend, and the foot of a figure that holds it."""

import textwrap
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ... import InputError
from .panels import Style

Entries = list[tuple[str, Style]]

_LOWEST_PANEL_INCHES = 1.2


def handles_and_names(entries: Entries) -> tuple[list[Line2D], list[str]]:
    # Matplotlib leaves out a label that begins with an underscore.
    names = [f" {name}" if name.startswith("_") else name for name, _ in entries]
    return [Line2D([], [], **style) for _, style in entries], names


def add_foot(figure: Figure, entries: Entries, credit: str, grows: bool) -> None:
    """The legend, in as many columns as fit, and the credit under it. They are never laid over the curves."""
    renderer, (width, height) = FigureCanvasAgg(figure).get_renderer(), figure.get_size_inches()
    foot = 0.0  # inches
    if credit:
        text = textwrap.fill(credit, int(width * 21), break_on_hyphens=False)
        place = figure.dpi_scale_trans
        note = figure.text(0.06, 0.04, text, fontsize=6, color="0.3", va="bottom", transform=place)
        foot = note.get_window_extent(renderer).y1 / figure.dpi
    # A line's dashes need room to be told apart.
    length = 1.6 if all(style.get("linestyle") in ("-", "none") for _, style in entries) else 2.8
    for columns in range(min(len(entries), 4), 0, -1):
        where: dict[str, Any] = {"bbox_to_anchor": (width / 2, foot), "bbox_transform": figure.dpi_scale_trans}
        looks: dict[str, Any] = {"frameon": False, "handlelength": length, "columnspacing": 1.4, "borderaxespad": 0.1}
        legend = figure.legend(*handles_and_names(entries), loc="lower center", ncols=columns, **where, **looks)
        extent = legend.get_window_extent(renderer)
        if extent.width <= width * figure.dpi:
            foot = extent.y1 / figure.dpi
            break
        legend.remove()
        if columns == 1:
            if not grows:
                raise InputError(f"the legend needs a width of {extent.width / figure.dpi + 0.1:.1f}; raise --size")
            figure.set_figwidth(extent.width / figure.dpi + 0.1)
            for note in list(figure.texts):
                note.remove()
            return add_foot(figure, entries, credit, grows)
    if grows:
        figure.set_figheight(height := height + foot)
    elif height - foot < _LOWEST_PANEL_INCHES:
        raise InputError(
            f"with its legend this plot needs a height of {foot + _LOWEST_PANEL_INCHES + 0.1:.1f}; raise --size"
        )
    figure.set_layout_engine("constrained", rect=(0, foot / height, 1, 1 - foot / height))
