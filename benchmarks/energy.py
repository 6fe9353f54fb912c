"""The figures of docs/results/energy.md. Name groups (targets, curves, massive) to measure only those."""

import sys
from pathlib import Path
from typing import NamedTuple

from shofa.runner.tuning import tune_process

tune_process()

from matplotlib.figure import Figure  # noqa: E402
from scipy.stats import chi2  # noqa: E402

from shofa.runner import run, sweep  # noqa: E402
from shofa.runner.plots.published import BENCHMARKS  # noqa: E402
from shofa.scenarios import Scenario, load  # noqa: E402

ROOT = Path(__file__).resolve().parents[1]
SEED = 20_262  # the receiver and the settings were chosen on other frames
MOST_FALSE = 0.001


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


def curves() -> None:
    """Draws docs/img/energy.png."""
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    for curve, axes in zip(CURVES, figure.subplots(1, 3), strict=True):
        published, loads, rows = BENCHMARKS[curve.published], (100, 200, 300, 400, 500), []
        for phones in loads:
            scenario = loaded(curve.scenario, phones, curve.phones_a_point)
            rows += sweep(scenario, target_loss=published.loss - MOST_FALSE * curve.false_is_loss)
            figures = {key: rows[-1][key] for key in rows[-1] if key.startswith(("required", "false_rate"))}
            print(curve.scenario, phones, figures, flush=True)
        needed, low, high = ([row[f"required_{key}_db"] for row in rows] for key in ("ebn0", "low", "high"))
        axes.plot(loads, needed, "o-", label=f"shofa: {curve.scenario}, with 95% interval")
        axes.fill_between(loads, low, high, alpha=0.25, linewidth=0)
        for (name, values), style in zip(published.curves.items(), ("s--", "^:"), strict=True):
            axes.plot(loads, values[: len(loads)], style, label=name, markersize=4)
        symbols, conditions = published.conditions.split(" ")[0], published.conditions.split(", ")[-1]
        axes.set_title(f"{curve.title}, {symbols} symbols\n{conditions}", fontsize=10)
        axes.set(xlabel="Phones in a frame", ylabel="Required Eb/N0 (dB)", xticks=loads)
        axes.grid(alpha=0.3)
        axes.legend(fontsize=8, loc="upper left")
        axes.margins(y=0.2)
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
