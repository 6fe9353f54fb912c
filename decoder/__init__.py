"""Measurement designs and their recovery. Arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .codes.channel_codes import ConvolutionalCode, PolarCode
    from .core.recovery import Recovery
    from .frantic.design import Frantic
    from .grotesque.design import Grotesque
    from .lau.design import Lau
    from .magnitude.design import Super
    from .sparse.exact import ShoFa
    from .sparse.integer import IntegerShoFa
    from .sparse.noisy import NoisyShoFa

__all__ = [
    "ConvolutionalCode",
    "Frantic",
    "Grotesque",
    "IntegerShoFa",
    "Lau",
    "NoisyShoFa",
    "PolarCode",
    "Recovery",
    "ShoFa",
    "Super",
]

_MODULES = {
    "ConvolutionalCode": "codes.channel_codes",
    "PolarCode": "codes.channel_codes",
    "Frantic": "frantic.design",
    "Grotesque": "grotesque.design",
    "IntegerShoFa": "sparse.integer",
    "Lau": "lau.design",
    "NoisyShoFa": "sparse.noisy",
    "Recovery": "core.recovery",
    "ShoFa": "sparse.exact",
    "Super": "magnitude.design",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a live decoder does not pay for SciPy and NetworkX.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
