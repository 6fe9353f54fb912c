"""The figures of docs/results/energy.md. Name groups (targets, curves, massive) to measure only those."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from shofa.runner.tuning import tune_process

tune_process()

import numpy as np  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from scipy.stats import chi2  # noqa: E402

from shofa.runner import run  # noqa: E402
from shofa.runner.plots.published import BENCHMARKS  # noqa: E402
from shofa.scenarios import Scenario, load  # noqa: E402

ROOT = Path(__file__).resolve().parents[1]
SEED = 20_262  # the receiver and the settings were chosen on other frames
MOST_FALSE = 0.001
STEP_DB = 0.3


class Curve(NamedTuple):
    scenario: str
    published: str
    title: str
    phones_a_point: int
    targets_db: dict[int, float]  # by phones in a frame
    false_is_loss: bool = False


CURVES = (
    Curve("benchmark-rayleigh", "rayleigh-1", "1 antenna", 24_000, {100: 9.6, 300: 10.05, 500: 12.0}),
    Curve("benchmark-8-antennas", "rayleigh-8", "8 antennas", 9_000, {100: -5.6, 300: -5.45, 500: -5.2}),
    Curve("benchmark-50-antennas", "rayleigh-50", "50 antennas", 3_000, {100: -12.3, 300: -11.7, 500: -11.0}, True),
)


def loaded(name: str, phones: int, sent: int) -> Scenario:
    return load(name, {"seed": SEED, "traffic.phones": phones, "frames": sent // phones})


def report(scenario: Scenario, name: str) -> tuple[float, float]:
    """Returns the upper ends of the 95% intervals of the loss and of the false phones."""
    sys.path.insert(0, str(ROOT / "tests" / "support"))
    from measured_energy import ebn0_in_samples_db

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
        sent, most_loss = (
            curve.phones_a_point * (1 if curve.phones_a_point > 10_000 else 2),
            BENCHMARKS[curve.published].loss,
        )
        for phones, ebn0_db in curve.targets_db.items():
            loss, false = report(
                load(loaded(curve.scenario, phones, sent), {"channel.ebn0_db": ebn0_db}), curve.scenario
            )
            met = loss + false <= most_loss if curve.false_is_loss else loss <= most_loss and false <= MOST_FALSE
            print("  met" if met else "  MISSED", flush=True)


def required_db(curve: Curve, phones: int) -> list[float]:
    """The Eb/N0 at which the loss meets the published one, and at which the ends of its 95% interval do."""
    target, scenario = BENCHMARKS[curve.published].loss, loaded(curve.scenario, phones, curve.phones_a_point)
    rates: dict[float, list[float]] = {}
    ebn0_db = scenario.channel.ebn0_db
    while True:
        summary = run(load(scenario, {"channel.ebn0_db": ebn0_db}))
        false_rate = summary.false / summary.sent * curve.false_is_loss
        rates[ebn0_db] = [rate + false_rate for rate in (summary.loss_rate, *summary.loss_interval)]
        if rates[max(rates)][2] > target:
            ebn0_db = max(rates) + STEP_DB
        elif rates[min(rates)][1] < target:
            ebn0_db = min(rates) - STEP_DB
        else:
            falling = sorted(rates, reverse=True)
            return [float(np.interp(np.log(target), row, falling)) for row in np.log([rates[db] for db in falling]).T]


def curves() -> None:
    """Draws docs/img/energy.png."""
    figure, loads = Figure(figsize=(12, 5.2), layout="constrained"), (100, 200, 300, 400, 500)
    with ProcessPoolExecutor() as pool:
        searches = [[pool.submit(required_db, curve, phones) for phones in loads] for curve in CURVES]
    for curve, answers, axes in zip(CURVES, searches, figure.subplots(1, 3), strict=True):
        published, (needed, low, high) = BENCHMARKS[curve.published], np.array([each.result() for each in answers]).T
        print(curve.scenario, loads, "need", needed.round(2), "dB; 95%:", low.round(2), "to", high.round(2))
        axes.plot(loads, needed, "o-", label=f"shofa: {curve.scenario}, with 95% interval")
        axes.fill_between(loads, low, high, alpha=0.25, linewidth=0)
        for (name, values), style in zip(published.curves.items(), ("s--", "^:"), strict=True):
            axes.plot(loads, values[: len(loads)], style, label=name, markersize=4)
        symbols, conditions = published.conditions.split(" ")[0], published.conditions.split(", ")[-1]
        axes.set_title(f"{curve.title}, {symbols} symbols\n{conditions}", fontsize=10)
        axes.set(xlabel="Phones in a frame", ylabel="Required Eb/N0 (dB)", xticks=loads)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)
    credits = dict.fromkeys(BENCHMARKS[curve.published].source for curve in CURVES)
    figure.supxlabel("\n".join(credits), fontsize=8, color="0.3")
    figure.savefig(ROOT / "docs" / "img" / "energy.png", dpi=110)


def massive() -> None:
    for phones, snr_db in ((100, -3.6), (300, -3.1)):
        report(load(loaded("massive", phones, 120_000), {"channel.snr_db": snr_db}), "massive")


if __name__ == "__main__":
    groups = {group.__name__: group for group in (targets, curves, massive)}
    for name in sys.argv[1:] or groups:
        groups[name]()
