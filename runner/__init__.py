"""Wiring: the schemes, the live receiver, scoring, sweeps and plots."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .arrays import decode, frames
    from .conformance import check_scheme
    from .health.finding import Finding
    from .inline import run
    from .plots.python_api import plot_deployment, plot_sweep
    from .scoring.summary import Summary
    from .sweeps.python_api import sweep

__all__ = ["Finding", "Summary", "check_scheme", "decode", "frames", "plot_deployment", "plot_sweep", "run", "sweep"]

_MODULES = {
    "Finding": "health.finding",
    "Summary": "scoring.summary",
    "check_scheme": "conformance",
    "decode": "arrays",
    "frames": "arrays",
    "plot_deployment": "plots.python_api",
    "plot_sweep": "plots.python_api",
    "run": "inline",
    "sweep": "sweeps.python_api",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `shofa run` can start its simulator before it imports Numba.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
