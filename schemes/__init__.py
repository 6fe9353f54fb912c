"""Each way of sharing the air: its settings, its transmitter and its receiver."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .coded.blocks import CodedBursts
    from .plugins import SchemeSettings, SlottedScheme
    from .registry import register
    from .stream.interface import Emission, Heard, HeardBurst, StreamReceiver, StreamScheme
    from .stream.settings import StreamSettings

__all__ = [
    "CodedBursts",
    "Emission",
    "Heard",
    "HeardBurst",
    "SchemeSettings",
    "SlottedScheme",
    "StreamReceiver",
    "StreamScheme",
    "StreamSettings",
    "register",
]

_MODULES = {
    "CodedBursts": "coded.blocks",
    "Emission": "stream.interface",
    "Heard": "stream.interface",
    "HeardBurst": "stream.interface",
    "SchemeSettings": "plugins",
    "SlottedScheme": "plugins",
    "StreamReceiver": "stream.interface",
    "StreamScheme": "stream.interface",
    "StreamSettings": "stream.settings",
    "register": "registry",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a scenario can be read without Numba.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
