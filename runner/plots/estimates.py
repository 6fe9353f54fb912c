"""The panels `success` and `delay`, which need the sums that result files have kept since format 3."""

import logging
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ... import InputError
from ..sweeps.grid import name_of
from ..sweeps.results.batch_sums import Estimate
from ..sweeps.results.result import Result
from .curves import Curve
from .panels import BARS, Style, plain_log_ticks

log = logging.getLogger(__name__)

_LOGARITHMIC_RATIO = 20  # of the longest delay to the shortest


def check_drawable(panel: str, results: Sequence[Result]) -> None:
    if older := [result for result in results if result.sums is None]:
        cause = f"the point {name_of(older[0].labels)} was begun by an earlier shofa, which did not"
        way_out = "run the sweep again with --force, or with another --out"
        if panel == "success":
            raise InputError(f"the panel success cannot be drawn: {cause} count whole frames; {way_out}")
        log.warning("some delays have no interval: %s keep their spread; %s", cause, way_out)
    if all(_estimate_of(panel, result)[0] is None for result in results):
        lacking = "sent a packet" if panel == "success" else "delivered a packet whose delay is known"
        raise InputError(f"the panel {panel} cannot be drawn: no point {lacking}")


def draw_estimates(axes: Axes, panel: str, curves: Sequence[Curve], styles: Sequence[Style]) -> None:
    """Bars are 95% intervals. A point with no value, such as the delay where nothing arrived, is left out."""
    values = []
    for curve, style in zip(curves, styles, strict=True):
        middle, low, high = np.array([_estimate_of(panel, result) for result in curve.results], float).T
        axes.errorbar(curve.xs, middle, np.maximum([middle - low, high - middle], 0), **BARS, **style)
        values += middle[~np.isnan(middle)].tolist()
    if panel == "success":
        axes.set(ylabel="Share of frames recovered whole", ylim=(-0.04, 1.04))
    elif 0 < _LOGARITHMIC_RATIO * min(values) <= max(values):
        axes.set(ylabel="Mean delay (ms)", yscale="log")
        plain_log_ticks(axes.yaxis)
    else:
        axes.set(ylabel="Mean delay (ms)", ylim=(0, None))


def _estimate_of(panel: str, result: Result) -> Estimate:
    if panel == "delay":
        return result.delay_ms
    assert result.sums is not None
    return result.sums.success(result.counts)
