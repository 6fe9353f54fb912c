"""What the measurements of loss share."""

from typing import Any

from measuring import ROOT

from shofa.runner import run
from shofa.scenarios import load

CAPTURES = ROOT.parent / "shared" / "captures"
# A capacity is stated for random arrivals, whose busiest frames are the ones that collapse.
POISSON = {"traffic.model": "poisson"}
ETU = load("hopping").channel.multipath


def report(name: str, frames: int, keys: dict[str, Any]) -> float:
    summary = run(load(name, {"frames": frames} | keys))
    interval = "{:.3g} to {:.3g}".format(*summary.loss_interval) if summary.loss_interval else "no interval"
    sets = " ".join(f"{key}={getattr(value, 'name', value)}" for key, value in keys.items())
    counts = f"{summary.lost:,} lost and {summary.false} false of {summary.sent:,}; Eb/N0 {summary.ebn0_db:.2f} dB"
    print(f"{name} {sets}: {summary.loss_rate:.3g} ({interval}); {counts}", flush=True)
    return summary.loss_rate
