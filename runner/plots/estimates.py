"""The panels of success, delay and a deployment's figures, from the sums that result files keep since format 3."""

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

_LOGARITHMIC_RATIO = 20  # of the highest value to the lowest
# By panel: the words of its axis, and what some point must have done for it to be drawn.
ESTIMATED = {
    "success": ("Share of frames recovered whole", "sent a packet"),
    "delay": ("Mean delay (ms)", "delivered a packet whose delay is known"),
    "energy": ("Energy per delivered packet (mJ)", "delivered a packet with channel.tx_power_dbm"),
    "age": ("Age of information (s)", "has traffic.devices"),
    "worst": ("Share delivered, worst tenth of devices", "sent a packet with traffic.devices"),
}


def check_drawable(panel: str, results: Sequence[Result]) -> None:
    if panel in ("success", "delay") and (older := [result for result in results if result.sums is None]):
        cause = f"the point {name_of(older[0].labels)} was begun by an earlier shofa, which did not"
        way_out = "run the sweep again with --force, or with another --out"
        if panel == "success":
            raise InputError(f"the panel success cannot be drawn: {cause} count whole frames; {way_out}")
        log.warning("some delays have no interval: %s keep their spread; %s", cause, way_out)
    if all(_estimate_of(panel, result)[0] is None for result in results):
        raise InputError(f"the panel {panel} cannot be drawn: no point {ESTIMATED[panel][1]}")


def draw_estimates(axes: Axes, panel: str, curves: Sequence[Curve], styles: Sequence[Style]) -> None:
    """Bars are 95% intervals. A point with no value, such as the delay where nothing arrived, is left out."""
    values = []
    for curve, style in zip(curves, styles, strict=True):
        middle, low, high = np.array([_estimate_of(panel, result) for result in curve.results], float).T
        axes.errorbar(curve.xs, middle, np.maximum([middle - low, high - middle], 0), **BARS, **style)
        values += middle[~np.isnan(middle)].tolist()
    axes.set_ylabel(ESTIMATED[panel][0])
    if panel in ("success", "worst"):
        axes.set(ylim=(-0.04, 1.04))
    elif 0 < _LOGARITHMIC_RATIO * min(values) <= max(values):
        axes.set(yscale="log")
        plain_log_ticks(axes.yaxis)
    else:
        axes.set(ylim=(0, None))


def _estimate_of(panel: str, result: Result) -> Estimate:
    if panel == "delay":
        return result.delay_ms
    if result.sums is None:
        return None, None, None
    if panel == "success":
        return result.sums.success(result.counts)
    mean, low, high = (
        each and each * (1e3 if panel == "energy" else 1) for each in result.sums.deployment_figure(panel)
    )
    return mean, low, high
