"""`shofa plot`."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Force
from .terminal import say


def plot(
    results: Annotated[list[Path], typer.Argument(metavar="CSV...", help="From `shofa sweep`; several are overlaid.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .svg or .pdf file.")],
    x: Annotated[str | None, typer.Option("--x", metavar="KEY", help="A varied key, load or ebn0.")] = None,
    panel: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="loss, throughput, success, delay, energy, age, worst or ebn0; or several, with commas.",
        ),
    ] = None,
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
    """Draw sweeps' loss, throughput, success and delay, or the Eb/N0 that a loss needs."""
    from ..runner.plots.look import Look, inches_in

    inches = None if size is None else inches_in(size)
    from ..runner.plots.plotting import plot_files

    look = Look(
        x=x, panel=panel, size_inches=inches, color=color, style=style, labels=label or (), published=published or ()
    )
    plot_files([*map(_results_of, results)], out, look, force)
    say(f"wrote {out}")


def _results_of(name: Path) -> Path:
    """A study stands for the results that `shofa sweep` wrote for it."""
    from ..runner.sweeps.study import results_path
    from ..scenarios.loading import bundled_studies

    if name.suffix.lower() != ".toml" and (name.exists() or str(name) not in bundled_studies()):
        return name
    if not (path := results_path(str(name))).exists():
        raise FileNotFoundError(
            f"there is no {path} here; run `shofa sweep {name}` first, or name the sweep's CSV file"
        )
    return path
