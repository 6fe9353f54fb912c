"""`shofa plot`."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .. import InputError
from .options import Force
from .terminal import say

if TYPE_CHECKING:
    pass


def plot(
    results: Annotated[list[Path], typer.Argument(metavar="CSV...", help="From `shofa sweep`; several are overlaid.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    x: Annotated[str | None, typer.Option("--x", metavar="KEY", help="A varied key, load or ebn0.")] = None,
    panel: Annotated[str | None, typer.Option(metavar="NAME", help="One panel: loss, throughput or ebn0.")] = None,
    size: Annotated[str | None, typer.Option(metavar="WxH", help="In inches, such as 3.5x2.8.")] = None,
    color: Annotated[str | None, typer.Option(metavar="KEY", help="The varied key, or file, for colour.")] = None,
    style: Annotated[str | None, typer.Option(metavar="KEY", help="The same for the line's style.")] = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="A file's name in the legend; one for each file.")
    ] = None,
    published: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Add published curves: rayleigh-1, rayleigh-8, rayleigh-50 or awgn."),
    ] = None,
    force: Force = False,
) -> None:
    """Draw sweeps' loss and throughput, or the Eb/N0 that a loss needs."""
    inches = None if size is None else _inches_in(size)
    from ..runner.plots.plotting import Look, plot_files

    look = Look(
        x=x, panel=panel, size_inches=inches, color=color, style=style, labels=label or (), published=published or ()
    )
    plot_files(results, out, look, force)
    say(f"wrote {out}")


def _inches_in(size: str) -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)[xX,](\d+\.?\d*)", size.replace(" ", ""))
    if not found or not all(1.5 <= float(side) <= 30 for side in found.groups()):
        raise InputError(f"--size is {size} but must be a width and a height of 1.5 to 30 inches, such as 3.5x2.8")
    return float(found[1]), float(found[2])
