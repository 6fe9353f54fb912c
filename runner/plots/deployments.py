"""A deployment's packets on one pair of axes: delivery against distance, or a map of its devices."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from ... import InputError
from ..scoring.summary import Tally
from .curves import style_of
from .panels import BARS
from .wording import literal

Rows = Sequence[Mapping[str, Any]]

_MOST_RINGS, _LEAST_DEVICES_A_RING = 12, 10


def draw_delivery(axes: Axes, rows: Rows, label: str | None) -> None:
    """The share delivered in rings of equal width. Bars are 95% intervals that take each device as one trial."""
    ids, distances_m, delivered = _columns(rows, ("id", "distance_m", "delivered"), "channel.cell_radius_m")
    count = min(math.ceil(len(np.unique(ids)) / _LEAST_DEVICES_A_RING), _MOST_RINGS)
    rings = np.minimum((distances_m / (distances_m.max() or 1) * count).astype(int), count - 1)
    points = []
    for ring in np.unique(rings):
        inside, tally = rings == ring, Tally()
        for sent, arrived in zip(*_by_device(ids[inside], delivered[inside])[1:], strict=True):
            tally.add_trial(int(sent), int(sent - arrived))
        least_loss, most_loss = tally.loss_interval()
        points.append((distances_m[inside].mean(), tally.decoded / tally.sent, 1 - most_loss, 1 - least_loss))
    middles_m, shares, low, high = np.array(points).T
    # Matplotlib leaves out a label that begins with an underscore.
    name = label and " " * label.startswith("_") + literal(label)
    bars = np.maximum([shares - low, high - shares], 0)
    axes.errorbar(middles_m, shares, bars, label=name, **BARS, **style_of(len(axes.containers)))
    axes.set(xlabel="Distance (m)", ylabel="Packets delivered", ylim=(-0.04, 1.04))
    axes.set_xlim(0, max(axes.get_xlim()[1], distances_m.max()), auto=True)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(color="0.9")
    if label:
        axes.legend(frameon=False)


def draw_map(axes: Axes, rows: Rows, label: str | None) -> None:
    """Each device that sent, where it last was, coloured by its share delivered. The base station is a triangle."""
    needs = "traffic.devices and channel.cell_radius_m"
    ids, x_m, y_m, delivered = _columns(rows, ("id", "x_m", "y_m", "delivered"), needs)
    last, sent, arrived = _by_device(ids, delivered)
    looks: dict[str, Any] = {"s": np.clip(6000 / len(sent), 1, 30), "linewidths": 0, "rasterized": len(sent) > 5000}
    dots = axes.scatter(x_m[last], y_m[last], c=arrived / sent, cmap="viridis", vmin=0, vmax=1, **looks)
    axes.plot([0], [0], marker="^", markersize=8, color="#d55e00", markeredgecolor="white")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    if label:
        axes.set_title(literal(label))
    axes.figure.colorbar(dots, ax=axes, label="Packets delivered", format=PercentFormatter(1))


def _by_device(ids: NDArray[Any], delivered: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Each device's last row, and how many packets it sent and had delivered."""
    _, from_end, devices, sent = np.unique(ids[::-1], return_index=True, return_inverse=True, return_counts=True)
    return len(ids) - 1 - from_end, sent, np.bincount(devices, delivered[::-1])


def _columns(rows: Rows, names: Sequence[str], needs: str) -> list[NDArray[np.float64]]:
    if not rows:
        raise InputError("there are no packets to plot")
    columns = []
    for name in names:
        try:
            column = np.array([row[name] for row in rows], np.float64)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"each packet's row needs a number as its {name}") from None
        if not np.isfinite(column).all():
            why = f"; a run has it only with {needs}" * name.endswith("_m")
            raise InputError(f"some packets have no {name}{why}")
        if name == "delivered" and not np.isin(column, (0, 1)).all():
            raise InputError("a packet's `delivered` must be 1 or 0")
        columns.append(column)
    return columns
