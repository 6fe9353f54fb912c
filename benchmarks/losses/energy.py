"""The figures of docs/results/energy.md."""

from functools import partial
from typing import NamedTuple

import numpy as np
from losses.required_energy import Limits, Point, required_db
from matplotlib.figure import Figure
from measuring import ROOT
from scipy.stats import chi2

from shofa.runner import run
from shofa.runner.plots.published import BENCHMARKS
from shofa.scenarios import Scenario, load

SEED = 20_262  # the receiver and the settings were chosen on other frames
MOST_FALSE = 0.001


class Curve(NamedTuple):
    scenario: str
    published: str
    title: str
    phones_a_point: int
    targets_db: dict[int, float]  # by phones in a frame
    false_is_loss: bool = False

    @property
    def limits(self) -> Limits:
        return Limits(BENCHMARKS[self.published].loss, None if self.false_is_loss else MOST_FALSE)


CURVES = (
    Curve("benchmark-rayleigh", "rayleigh-1", "1 antenna", 24_000, {100: 9.6, 300: 10.05, 500: 12.0}),
    Curve("benchmark-8-antennas", "rayleigh-8", "8 antennas", 9_000, {100: -5.6, 300: -5.45, 500: -5.2}),
    Curve("benchmark-50-antennas", "rayleigh-50", "50 antennas", 3_000, {100: -12.3, 300: -11.7, 500: -11.0}, True),
)


def loaded(name: str, phones: int, sent: int) -> Scenario:
    return load(name, {"seed": SEED, "traffic.phones": phones, "frames": sent // phones})


def report(scenario: Scenario, name: str) -> tuple[float, float]:
    """Returns the upper ends of the 95% intervals of the loss and of the false phones."""
    from references.measured_energy import ebn0_in_samples_db

    summary = run(scenario)
    (low, high), false_high = summary.loss_interval, chi2.ppf(0.975, 2 * summary.false + 2) / 2 / summary.sent
    print(
        f"{name}, {scenario.traffic.phones} phones at {summary.ebn0_db:.2f} dB "
        f"({ebn0_in_samples_db(scenario):.2f} in the samples): loss {summary.loss_rate:.4f} ({low:.4f} to {high:.4f}), "
        f"{summary.false} false of {summary.sent:,} (under {false_high:.5f})",
        flush=True,
    )
    return high, false_high


def targets() -> None:
    for curve in CURVES:
        sent = curve.phones_a_point * (1 if curve.phones_a_point > 10_000 else 2)
        for phones, ebn0_db in curve.targets_db.items():
            loss, false = report(
                load(loaded(curve.scenario, phones, sent), {"channel.ebn0_db": ebn0_db}), curve.scenario
            )
            print("  met" if curve.limits.used(loss, false) <= 1 else "  MISSED", flush=True)


def point_at(scenario: Scenario, ebn0_db: float) -> Point:
    summary = run(load(scenario, {"channel.ebn0_db": ebn0_db}))
    counts = f"{summary.lost:,} lost and {summary.false} false of {summary.sent:,}"
    print(f"  {scenario.traffic.phones} phones at {ebn0_db:.2f} dB: {counts}", flush=True)
    return Point(summary.loss_rate, summary.loss_interval, summary.false / summary.sent)


def needs_db(curve: Curve, phones: int) -> list[float]:
    scenario = loaded(curve.scenario, phones, curve.phones_a_point)
    return required_db(partial(point_at, scenario), curve.limits, scenario.channel.ebn0_db)


def curves() -> None:
    """Draws docs/img/energy.png."""
    figure, loads = Figure(figsize=(12, 5.2), layout="constrained"), (100, 300, 500)
    for curve, axes in zip(CURVES, figure.subplots(1, 3), strict=True):
        published = BENCHMARKS[curve.published]
        needed, low, high = np.array([needs_db(curve, phones) for phones in loads]).T
        print(curve.scenario, loads, "need", needed.round(2), "dB; 95%:", low.round(2), "to", high.round(2))
        axes.plot(loads, needed, "o-", label=f"shofa: {curve.scenario}, with 95% interval")
        axes.fill_between(loads, low, high, alpha=0.25, linewidth=0)
        for (name, values), style in zip(published.curves.items(), ("s--", "^:"), strict=True):
            shown = published.phones.index(loads[-1]) + 1
            axes.plot(published.phones[:shown], values[:shown], style, label=name, markersize=4)
        symbols, conditions = published.conditions.split(" ")[0], published.conditions.split(", ")[-1]
        axes.set_title(f"{curve.title}, {symbols} symbols\n{conditions}", fontsize=10)
        axes.set(xlabel="Phones in a frame", ylabel="Required Eb/N0 (dB)", xticks=loads)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)
    credits = dict.fromkeys(BENCHMARKS[curve.published].source for curve in CURVES)
    figure.supxlabel("\n".join([*credits, "Later papers claim better than these curves."]), fontsize=8, color="0.3")
    figure.savefig(ROOT / "docs" / "img" / "energy.png", dpi=110)


def massive() -> None:
    for phones, snr_db in ((100, -3.6), (300, -3.1)):
        report(load(loaded("massive", phones, 120_000), {"channel.snr_db": snr_db}), "massive")


PARTS = (targets, curves, massive)
