"""Loss and throughput against a varied key."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from os.path import realpath
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ... import InputError
from ...transports.files.outputs import create_files, write_all
from ...transports.files.text import read_text
from ..scoring.summary import Tally
from .grid import NUMBER, name_of
from .table import Result, parse_results
from .theory import theory_at

# Without a date, the same results give the same bytes.
_METADATA = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers do as much in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^PX"
_MOST_CURVES = len(_COLOURS) * len(_MARKERS)
_THEORY_STEPS = 200
_BOUND: dict[str, Any] = {"marker": "v", "linestyle": "none", "markerfacecolor": "white", "markersize": 6}
THEORY_LINE: dict[str, Any] = {"linestyle": "--", "linewidth": 0.9}


def plot_file(source: Path, out: Path, x_key: str | None = None, overwrite: bool = False) -> None:
    if realpath(out) == realpath(source):
        raise InputError(f"{out} holds the results, so it cannot be written")
    results = list(parse_results(read_text(source), source).values())
    if not results:
        raise InputError(f"{source} holds no results yet")
    save(figure_of(results, x_key), out, overwrite)
    any(result.counts.warn_of_pending(f"at {name_of(result.labels)}: ") for result in results)


def figure_of(results: Sequence[Result], x_key: str | None = None) -> Figure:
    """A curve for each combination of the other varied keys."""
    x_key = _checked_x_key(results, x_key)
    texts = list(dict.fromkeys(result.labels[x_key] for result in results))
    numeric = _all_numbers(texts)
    places = {text: float(text) if numeric else place for place, text in enumerate(texts)}
    curves: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        curves[name_of({key: text for key, text in result.labels.items() if key != x_key})].append(result)
    if len(curves) > _MOST_CURVES:
        raise InputError(f"against {x_key} there are {len(curves)} curves, over the limit of {_MOST_CURVES}; try --x")

    figure = Figure(figsize=(9, 3.9 + 0.1 * len(curves)), layout="constrained")
    loss_axes, throughput_axes = figure.subplots(1, 2, sharex=True)
    handles, has_theory = [], False
    for number, (name, curve) in enumerate(curves.items()):
        curve.sort(key=lambda result: places[result.labels[x_key]])
        _check_one_setting(curve, x_key)
        xs, counts = [places[result.labels[x_key]] for result in curve], [result.counts for result in curve]
        style: dict[str, Any] = style_of(number) | ({} if numeric else {"linestyle": "none"})
        draw_loss(loss_axes, xs, counts, style)
        _draw_throughput(throughput_axes, xs, counts, style)
        handles += [Line2D([], [], label=_literal(name), **style)] if name else []
        theory = theory_along(curve, x_key, xs)
        has_theory |= bool(theory.size)
        line = THEORY_LINE if numeric and len(curve) > 1 else {"linestyle": "none", "marker": "_", "markersize": 18}
        draw_theory(loss_axes, theory[:, 0], theory[:, 1], style["color"], line)
        throughput_axes.plot(theory[:, 0], theory[:, 2], color=style["color"], **line)

    finish_loss_axes(loss_axes, [result.counts for result in results])
    throughput_axes.set(ylabel="Throughput (phones decoded per slot)", ylim=(0, None))
    throughput_axes.grid(color="0.9")
    for axes in (loss_axes, throughput_axes):
        axes.set_xlabel(x_key)
        if not numeric:
            axes.set_xticks(range(len(texts)), [_literal(text) for text in texts], rotation=20, ha="right")
            axes.set_xlim(-0.5, len(texts) - 0.5)
        elif 0 < 100 * min(places.values()) <= max(places.values()):
            axes.set_xscale("log")
    if handles := handles + key_handles([result.counts for result in results], has_theory):
        wide = max(len(str(handle.get_label())) for handle in handles) > 40
        figure.legend(handles=handles, loc="outside lower center", ncols=2 if wide else 3, frameon=False, fontsize=9)
    return figure


def style_of(curve: int) -> dict[str, Any]:
    colour, marker = _COLOURS[curve % len(_COLOURS)], _MARKERS[curve % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.3}


def draw_loss(axes: Axes, xs: Sequence[float], counts: Sequence[Tally], style: dict[str, Any]) -> None:
    """Bars are 95% intervals. A point with no loss is its upper bound alone, off the line."""
    rates = np.array([count.loss_rate or np.nan for count in counts])
    low, high = np.array([count.loss_interval() for count in counts]).T
    axes.errorbar(xs, rates, np.maximum([rates - low, high - rates], 0), elinewidth=0.8, capsize=2, **style)
    bounded = np.array([count.sent > 0 and not count.lost for count in counts])
    axes.plot(np.array(xs)[bounded], high[bounded], color=style["color"], **_BOUND)


def draw_theory(axes: Axes, xs: Any, losses: Any, colour: str, line: dict[str, Any] = THEORY_LINE) -> None:
    # Below its threshold a curve is 0, which a logarithmic axis shows as a drop through its foot.
    axes.plot(xs, np.maximum(losses, 1e-30), color=colour, scaley=False, **line)


def finish_loss_axes(axes: Axes, counts: Sequence[Tally]) -> None:
    lowest = min(count.loss_rate or count.loss_interval()[1] for count in counts)
    axes.set(yscale="log", ylim=(min(lowest / 4, 0.1), 1.3), ylabel="Packet loss rate")
    axes.grid(color="0.9")


def key_handles(counts: Sequence[Tally], has_theory: bool) -> list[Line2D]:
    """Legend entries for the marks that all curves share."""
    handles = [Line2D([], [], color="0.3", label="theory", **THEORY_LINE)] if has_theory else []
    if any(count.sent and not count.lost for count in counts):
        handles.append(Line2D([], [], color="0.3", label="none lost: 95% upper bound", **_BOUND))
    return handles


def theory_along(curve: Sequence[Result], x_key: str, xs: Sequence[float]) -> np.ndarray:
    """Rows of x, loss and throughput, finely spaced along a key that sets the load."""
    places = [(x, result.settings) for x, result in zip(xs, curve, strict=True)]
    if x_key in ("traffic.phones", "air.slots") and _all_numbers([result.labels[x_key] for result in curve]):
        steps = np.unique(np.linspace(xs[0], xs[-1], _THEORY_STEPS).round().astype(int)).tolist()
        places = [(x, curve[0].settings | {x_key: x}) for x in steps]
    return np.array([(x, *found) for x, settings in places if (found := theory_at(settings))]).reshape(-1, 3)


def save(figure: Figure, out: Path, overwrite: bool) -> None:
    kind = out.suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise InputError(f"--out is {out} but must end in .png, .svg or .pdf")
    picture = io.BytesIO()
    # Publishers refuse Matplotlib's usual Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "shofa"}):
        figure.savefig(picture, format=kind, dpi=200, metadata=_METADATA[kind])
    with create_files([out], overwrite)[0] as file:
        write_all(file, picture.getbuffer(), str(out))


def _draw_throughput(axes: Axes, xs: Sequence[float], counts: Sequence[Tally], style: dict[str, Any]) -> None:
    offered = np.array([count.sent / max(count.slots, 1) for count in counts])
    rates = np.array([count.loss_rate for count in counts], float)
    low, high = np.array([count.loss_interval() for count in counts]).T
    bars = np.maximum([high - rates, rates - low], 0) * offered
    decoded = np.array([count.phones_per_slot for count in counts], float)
    axes.errorbar(xs, decoded, bars, elinewidth=0.8, capsize=2, **style)


def _checked_x_key(results: Sequence[Result], x_key: str | None) -> str:
    values = {key: {result.labels[key] for result in results} for key in results[0].labels}
    if not values:
        raise InputError("these results have no column of a varied key to plot against")
    if x_key is not None and x_key not in values:
        raise InputError(f"--x is {x_key} but the sweep varies {', '.join(values)}")
    return x_key or max(
        values, key=lambda key: (len(values[key]) > 1, _all_numbers(list(values[key])), len(values[key]))
    )


def _check_one_setting(curve: Sequence[Result], x_key: str) -> None:
    """Files that were joined by hand may hold rows from other settings."""
    varied = list(curve[0].labels)
    # A scheme brings defaults of its own and a file may stand for other keys, so the rest of their table may differ.
    if not _all_numbers([result.labels[x_key] for result in curve]):
        varied.append(x_key.split(".")[0])
    for key in {key for result in curve for key in result.settings}:
        fixed = key not in varied and key.split(".")[0] not in varied
        if fixed and any(result.settings.get(key) != curve[0].settings.get(key) for result in curve):
            raise InputError(f"the rows differ in {key}, which has no column; keep each sweep in a file of its own")


def _all_numbers(texts: Sequence[str]) -> bool:
    return all(re.fullmatch(NUMBER, text) for text in texts)


def _literal(text: str) -> str:
    """Matplotlib would read what stands between two dollars as mathematics."""
    return text.replace("$", r"\$")
