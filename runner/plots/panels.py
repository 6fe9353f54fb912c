"""What is drawn on one pair of axes: loss, throughput, or the Eb/N0 that a loss needs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter
from matplotlib.transforms import offset_copy

from ..scoring.summary import Tally
from ..sweeps.collision_theory import load_at, theory_at
from ..sweeps.results.result import Result
from ..sweeps.searches.bisection import interval_or_rate
from .curves import all_numbers
from .published import Benchmark

Style = dict[str, Any]

THEORY_LINE: Style = {"linestyle": "--", "linewidth": 0.9}
NONE_LOST = "none\nlost"
BARS: Style = {"elinewidth": 0.8, "capsize": 2}
_THEORY_STEPS = 200
_PUBLISHED_MARKS = (("x", "-"), ("+", "--"), ("1", "-"), ("2", "--"), ("3", "-"), ("4", "--"), ("|", "-"), ("_", "--"))


def draw_losses(axes: Axes, curves: Sequence[tuple[Sequence[float], Sequence[Tally], Style]]) -> None:
    """Bars are 95% intervals. A logarithmic axis has no zero, so points with no loss go in a strip under its foot."""
    unlost = []
    for xs, counts, style in curves:
        rates = np.array([count.loss_rate or np.nan for count in counts])
        low, high = np.array([interval_or_rate(count) for count in counts]).T
        axes.errorbar(xs, rates, np.maximum([rates - low, high - rates], 0), **BARS, **style)
        if places := [x for x, count in zip(xs, counts, strict=True) if count.sent and not count.lost]:
            unlost.append((places, style))
    rates = [count.loss_rate or 1 / count.sent for _, counts, _ in curves for count in counts if count.sent]
    foot, top = min(min(rates, default=1) / 3, 0.08), 1.3
    # Each curve has a row of its own in the strip, so that none hides another.
    bottom = foot / (top / foot) ** min(0.07 + 0.035 * len(unlost), 0.4) if unlost else foot
    axes.set(yscale="log", ylim=(bottom, top), ylabel="Packet loss rate")
    if not unlost:
        return
    axes.axhspan(bottom, foot, facecolor="0.93", edgecolor="0.2", linewidth=0.8, zorder=2.5)
    for row, (places, style) in enumerate(unlost):
        height = foot * (bottom / foot) ** ((row + 1) / (len(unlost) + 1))
        axes.plot(places, [height] * len(places), **style | {"linestyle": "none"}, markerfacecolor="white", zorder=3)
    decades = [10.0**power for power in range(math.ceil(math.log10(foot * 1.3)), 1)]
    words = [LogFormatterSciNotation()(decade) for decade in decades]
    axes.set_yticks([math.sqrt(bottom * foot), *decades], [NONE_LOST, *words])
    steps = [step * decade / 10 for decade in decades for step in range(2, 10)]
    axes.set_yticks([step for step in steps if step > foot], minor=True)
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.get_major_ticks()[0].tick1line.set_visible(False)


def plain_log_ticks(axis: Axis) -> None:
    """Such as 20, 50 and 100. Over a decade or two, Matplotlib's own labels are powers of ten that crowd each other."""
    low, high = axis.get_view_interval()
    if high / low < 1000:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=12))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def draw_theory(axes: Axes, xs: Any, losses: Any, colour: str, line: Style = THEORY_LINE) -> None:
    # Below its threshold a curve is 0, which a logarithmic axis shows as a drop through its foot.
    axes.plot(xs, np.maximum(losses, 1e-30), color=colour, scaley=False, **line)


def theory_along(curve: Sequence[Result], key: str, xs: Sequence[float], by_load: bool = False) -> np.ndarray:
    """Rows of x, loss and throughput, finely spaced along a key that sets the load."""
    places = [(x, result.settings) for x, result in zip(xs, curve, strict=True)]
    texts = [result.labels.get(key, "") for result in curve]
    if key in ("traffic.phones", "air.slots") and all_numbers(texts) and theory_at(curve[0].settings):
        steps = np.unique(np.linspace(float(texts[0]), float(texts[-1]), _THEORY_STEPS).round().astype(int)).tolist()
        places = [(step, curve[0].settings | {key: step}) for step in steps]
    found = [(x, settings, theory) for x, settings in places if (theory := theory_at(settings))]
    return np.array([(load_at(settings) if by_load else x, *theory) for x, settings, theory in found]).reshape(-1, 3)


def draw_throughput(axes: Axes, xs: Sequence[float], results: Sequence[Result], style: Style) -> None:
    """Bars hold the loss's interval and, where the run's length varies as an alarm's does, the spread of the runs."""
    counts = [result.counts for result in results]
    offered = np.array([count.sent / max(count.slots, 1) for count in counts])
    rates = np.array([count.loss_rate for count in counts], float)
    low, high = np.array([interval_or_rate(count) for count in counts]).T
    bars = np.maximum([high - rates, rates - low], 0) * offered
    for place, result in enumerate(results):
        if result.sums and result.counts.trials == result.sums.throughput.batches > 1:
            middle, least, most = np.array(result.sums.throughput.estimate())
            bars[:, place] = np.maximum(bars[:, place], [middle - least, most - middle])
    axes.errorbar(xs, np.array([count.phones_per_slot for count in counts], float), bars, **BARS, **style)


def draw_required(axes: Axes, xs: Sequence[float], answers: Sequence[Result], style: Style, place: float) -> bool:
    """Whether some search has no answer. Such a one is an arrow on the edge past which its answer lies.

    `place` shifts the arrows sideways, in widths of one, so that those of several curves all show.
    """
    found = [answer.search["found"] for answer in answers]
    middle, low, high = np.array([(each.ebn0_db, *each.interval) for each in found], float).T
    axes.errorbar(xs, middle, np.maximum([middle - low, high - middle], 0), **BARS, **style)
    for x, each in zip(xs, found, strict=True):
        if each.ebn0_db is None:
            edge, marker = (0.92, r"$\uparrow$") if each.high is None else (0.08, r"$\downarrow$")
            shifted = offset_copy(axes.get_xaxis_transform(), axes.figure, x=6 * place, units="points")  # type: ignore
            axes.plot([x], [edge], marker=marker, markersize=9, color=style["color"], transform=shifted)
            axes.update_datalim([(x, 0)], updatey=False)
    return any(each.ebn0_db is None for each in found)


def draw_published(axes: Axes, benchmarks: Sequence[Benchmark]) -> list[tuple[str, Style]]:
    """In grey, behind the measured curves. Returns the legend's entries."""
    curves = [(each.phones, *curve) for each in benchmarks for curve in each.curves.items()]
    entries = []
    for (phones, name, ebn0s_db), (marker, line) in zip(curves, _PUBLISHED_MARKS, strict=False):
        style: Style = {"color": "0.45", "marker": marker, "markersize": 5, "linestyle": line, "linewidth": 0.8}
        axes.plot(phones, ebn0s_db, zorder=1.8, **style)
        entries.append((name, style))
    return entries
