"""Measurement designs and their recovery. Arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .exact import ShoFa
    from .frantic import Frantic
    from .grotesque import Grotesque
    from .integer import IntegerShoFa
    from .lau import Lau
    from .magnitude import Super
    from .noisy import NoisyShoFa
    from .recovery import Recovery

__all__ = ["Frantic", "Grotesque", "IntegerShoFa", "Lau", "NoisyShoFa", "Recovery", "ShoFa", "Super"]

_MODULES = {
    "Frantic": "frantic",
    "Grotesque": "grotesque",
    "IntegerShoFa": "integer",
    "Lau": "lau",
    "NoisyShoFa": "noisy",
    "Recovery": "recovery",
    "ShoFa": "exact",
    "Super": "magnitude",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a live decoder does not pay for SciPy and NetworkX.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
