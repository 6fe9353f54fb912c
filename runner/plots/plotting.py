"""Figures of sweeps and searches: their panels, legend, size and file."""

import io
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ... import InputError
from ...sim.settings import Channel
from ...transports.files.outputs import write_whole
from ...transports.files.overlap import refuse_overlap
from ...transports.files.text import read_text
from ..sweeps.grid import name_of
from ..sweeps.results.csv_format import parse_results
from ..sweeps.results.result import CURVE, Result
from . import panels
from .curves import Curve, answers_in, curves_of, styles_of, x_axis_of
from .estimates import ESTIMATED, check_drawable, draw_estimates
from .legends import Entries, add_foot, handles_and_names
from .look import Look, check_published, look_from, panels_in
from .panels import THEORY_LINE, Style
from .published import BENCHMARKS
from .wording import EBN0, FILE, LOAD, axis_label, literal

log = logging.getLogger(__name__)

# Without a date, the same results give the same bytes.
_METADATA = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_NARROWEST_PANEL_INCHES = 2.0
_STACKED_LABELS = {
    "loss": "Loss rate",
    "throughput": "Throughput\n(per slot)",
    "success": "Whole\nframes",
    "delay": "Mean delay\n(ms)",
    "energy": "Energy\n(mJ)",
    "age": "Age\n(s)",
    "worst": "Worst\ntenth",
}


class _Plan(NamedTuple):
    """What all the panels of a figure share."""

    x: str
    names: list[str]  # of the x axis's places, if they are no numbers
    curves: list[Curve]
    styles: list[Style]
    entries: Entries


def results_in(source: Path) -> list[Result]:
    if not (found := parse_results(read_text(source), source, whole_sets=False)):
        raise InputError(f"{source} holds no results yet")
    return list(found.values())


def plot_files(sources: Sequence[Path], out: Path, look: Look | None = None, overwrite: bool = False) -> None:
    refuse_overlap([(source, "holds the results") for source in sources], [(out, "--out")])
    look, results = look or Look(), []
    for source, label in zip(sources, _labels_of(sources, look.labels), strict=True):
        found = results_in(source)
        # A sweep's own rows come last, so the last row has its study's latest options.
        look = look.over(look_from(found[-1].plot, f"{source}: plot."))
        results += [replace(result, labels=result.labels | ({FILE: label} if label else {})) for result in found]
    save(figure_of(results, look), out, overwrite)
    any(result.counts.warn_of_pending(f"at {name_of(result.labels)}: ") for result in results)


def figure_of(results: Sequence[Result], look: Look | None = None) -> Figure:
    look = look or Look()
    shown, results = _panels_for(results, look)
    plan = _plan_for(results, shown, look)
    credit = _credit_for(results, look.published, plan.x, shown)

    size = look.size_inches or (max(4.5 * len(shown), 5.5), 3.7)
    # Panels too narrow to stand side by side go one above the other.
    stacked = len(shown) > 1 and size[0] / len(shown) < _NARROWEST_PANEL_INCHES
    if stacked:
        plan = plan._replace(styles=[style | {"markersize": 3, "linewidth": 1} for style in plan.styles])
    layout = (len(shown), 1) if stacked else (1, len(shown))
    with matplotlib.rc_context({"font.size": 7 if stacked else 8 if size[0] / len(shown) < 4.2 else 10}):
        figure = Figure(figsize=size, layout="constrained")
        shared: dict[str, Style] = {}
        for panel, axes in zip(shown, figure.subplots(*layout, sharex=True, squeeze=False).flat, strict=True):
            shared |= _draw_panel(axes, panel, plan, look)
            if stacked:
                axes.set_ylabel(_STACKED_LABELS[panel])
                axes.label_outer()
        figure.align_ylabels()
        add_foot(figure, plan.entries + list(shared.items()), credit, grows=look.size_inches is None)
    return figure


def draw_on(axes_for: Callable[[], Axes], results: Sequence[Result], look: Look) -> Axes:
    """One panel with its legend. The axes are asked for only once the results are accepted."""
    shown, results = _panels_for(results, look)
    if look.panel and len(shown) > 1:
        raise InputError(f"--panel is {look.panel}, but a pair of axes holds one panel")
    plan, axes = _plan_for(results, shown, look), axes_for()
    if entries := plan.entries + list(_draw_panel(axes, shown[0], plan, look).items()):
        axes.legend(*handles_and_names(entries), frameon=False)
    return axes


def _plan_for(results: Sequence[Result], shown: list[str], look: Look) -> _Plan:
    phones = {result.labels.get("traffic.phones") for result in results}
    by_phones = shown == [EBN0] and None not in phones and (len(phones) > 1 or look.published)
    x = x_axis_of(results, look.x or ("traffic.phones" if by_phones else None))
    curves, names = curves_of(results, x)
    styles, entries = styles_of(curves, look.color, look.style)
    if names:
        styles = [style | {"linestyle": "none"} for style in styles]
    if len(curves) == 1 and CURVE in curves[0].labels and not look.labels:
        entries = [(literal(curves[0].labels[CURVE]), styles[0])]
    elif len(curves) == 1 and (look.labels or look.published):
        entries = [(look.labels[0] if look.labels else "Simulated", styles[0])]
    return _Plan(x, names, curves, styles, entries)


def _draw_panel(axes: Axes, panel: str, plan: _Plan, look: Look) -> dict[str, Style]:
    """Returns the legend's entries for marks that all curves share."""
    x, names, curves, styles, _ = plan
    shared = {}
    if panel == EBN0:
        shared = _draw_required(axes, curves, styles, look.published)
    elif panel in ESTIMATED:
        draw_estimates(axes, panel, curves, styles)
    else:
        shared = _draw_measured(axes, panel, curves, styles, x, bool(names))
    _finish_x_axis(axes, x, [place for curve in curves for place in curve.xs], names, look.x_scale)
    axes.set_xlabel(literal(look.x_label) if look.x_label else axis_label(x))
    return shared


def save(figure: Figure, out: Path, overwrite: bool) -> None:
    kind = out.suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise InputError(f"--out is {out} but must end in .png, .svg or .pdf")
    picture = io.BytesIO()
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "shofa"}):
        figure.savefig(picture, format=kind, dpi=200 if figure.get_figwidth() > 6 else 300, metadata=_METADATA[kind])
    write_whole(out, picture.getbuffer(), overwrite)


def _labels_of(sources: Sequence[Path], given: Sequence[str]) -> Sequence[str]:
    if given and len(given) != len(sources):
        raise InputError(f"--label names {len(given)} files but there are {len(sources)}; give one for each, in order")
    stems = [source.stem for source in sources]
    labels = given or [literal(name) for name in (stems if len(set(stems)) == len(stems) else map(str, sources))]
    if len(set(labels)) < len(labels) or not all(labels):
        raise InputError("each file needs a name, or a --label, of its own")
    for label in given:
        try:
            figure = Figure()
            figure.text(0, 0, label).get_window_extent(FigureCanvasAgg(figure).get_renderer())
        except ValueError:
            raise InputError(f"--label {label!r} has mathematics between dollars that cannot be read") from None
    return labels if len(sources) > 1 else [""]


def _panels_for(results: Sequence[Result], look: Look) -> tuple[list[str], Sequence[Result]]:
    """The panels, and the results that they show: for a search, its answers."""
    asked = [] if look.panel is None else panels_in(look.panel)
    for panel in filter(ESTIMATED.__contains__, asked):
        check_drawable(panel, results)
    answers = answers_in(results)
    searched = {answer.labels.get(FILE) for answer in answers} == {result.labels.get(FILE) for result in results}
    if asked == [EBN0] and not searched:
        raise InputError(f"--panel {EBN0} needs every file to be from `shofa sweep --target-loss`")
    if asked == [EBN0] or (not asked and searched and look.x not in (EBN0, "channel.ebn0_db")):
        if look.x == EBN0:
            raise InputError(f"--panel {EBN0} has Eb/N0 upwards, so it cannot be --x too")
        if len({answer.search["target_loss"] for answer in answers}) > 1:
            answers = [_with_target(answer) for answer in answers]
        return [EBN0], answers
    return asked or ["loss", "throughput"], results


def _with_target(answer: Result) -> Result:
    return replace(answer, labels=answer.labels | {"target_loss": f"{answer.search['target_loss']:g}"})


def _credit_for(answers: Sequence[Result], published: Sequence[str], x: str, shown: list[str]) -> str:
    """Warns where the published curves were made for something else."""
    check_published(published)
    credits = []
    for name in dict.fromkeys(published):
        if shown != [EBN0] or x != "traffic.phones":
            raise InputError(
                "--published draws the Eb/N0 needed against the phones, so it needs a file from "
                "`shofa sweep --vary traffic.phones=... --target-loss ...`, and no other --x or --panel"
            )
        theirs = BENCHMARKS[name]
        for key, value, ours in (
            ("a loss of", theirs.loss, {answer.search["target_loss"] for answer in answers}),
            ("radio.antennas =", theirs.antennas, {answer.settings.get("radio.antennas", 1) for answer in answers}),
            ("channel.fading =", theirs.fading, {a.settings.get("channel.fading", Channel().fading) for a in answers}),
        ):
            if value not in ours:
                log.warning("the curves of %s are for %s %s, and these results are not", name, key, value)
        credits += [f"Published: 100 bits, {theirs.conditions}.", theirs.source]
    return " ".join(dict.fromkeys(credits))


def _draw_measured(
    axes: Axes, panel: str, curves: Sequence[Curve], styles: Sequence[Style], x: str, named: bool
) -> dict[str, Style]:
    """Returns the legend's entries for marks that all curves share."""
    shared, drawn = {}, []
    for curve, style in zip(curves, styles, strict=True):
        drawn.append((curve.xs, [result.counts for result in curve.results], style))
        theory = panels.theory_along(curve.results, curve.along, curve.xs, by_load=x == LOAD)
        line = {"linestyle": "none", "marker": "_", "markersize": 18} if named or len(theory) < 2 else THEORY_LINE
        if panel == "loss":
            panels.draw_theory(axes, theory[:, 0], theory[:, 1], style["color"], line)
        else:
            axes.plot(theory[:, 0], theory[:, 2], color=style["color"], **line)
            panels.draw_throughput(axes, curve.xs, curve.results, style)
        shared |= {"Theory": line | {"color": "0.25"}} if theory.size else {}
    if panel == "loss":
        panels.draw_losses(axes, drawn)
    else:
        axes.set(ylabel="Throughput (phones per slot)", ylim=(0, None))
    return shared


def _draw_required(
    axes: Axes, curves: Sequence[Curve], styles: Sequence[Style], published: Sequence[str]
) -> dict[str, Style]:
    unmet = [
        panels.draw_required(axes, curve.xs, curve.results, style, place - (len(curves) - 1) / 2)
        for place, (curve, style) in enumerate(zip(curves, styles, strict=True))
    ]
    shared = dict(panels.draw_published(axes, [BENCHMARKS[name] for name in dict.fromkeys(published)]))
    targets = {result.search["target_loss"] for curve in curves for result in curve.results}
    for_loss = f"\nfor a loss of {min(targets):g}" if len(targets) == 1 else ""
    axes.set_ylabel(f"Required {axis_label(EBN0)}{for_loss}")
    axes.margins(y=0.15 if any(unmet) else 0.05)
    arrow = {"marker": r"$\uparrow$", "markersize": 9, "linestyle": "none", "color": "0.25"}
    return shared | ({"Beyond all that was tried": arrow} if any(unmet) else {})


def _finish_x_axis(axes: Axes, x: str, places: Sequence[float], names: Sequence[str], scale: str | None) -> None:
    axes.grid(color="0.9")
    axes.set_axisbelow(True)
    if names:
        axes.set_xticks(range(len(names)), [literal(name) for name in names], rotation=20, ha="right")
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif scale == "log":
        if min(places) <= 0:
            raise InputError(f"the study's x_scale is log, which cannot show {x} at {min(places):g}")
        axes.set_xscale("log")
        panels.plain_log_ticks(axes.xaxis)
    elif not scale and 0 < 100 * min(places) <= max(places) and not x.endswith((EBN0, "_db")):
        axes.set_xscale("log")
    elif x != LOAD and all(place == round(place) for place in places):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
