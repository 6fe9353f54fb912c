"""Every scheme by its name. A scheme's code loads only when it is used."""

import functools
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from .. import InputError
from ..radio.settings import Radio
from .settings import Air

if TYPE_CHECKING:
    from .base import Scheme
    from .plugins import SlottedScheme

ENTRY_POINT_GROUP = "shofa.schemes"

# Its settings, then its behaviour.
SCHEMES = {
    "coded": ("coded.settings:CodedAir", "coded.scheme:CodedScheme"),
    "unslotted": ("unslotted.settings:UnslottedAir", "unslotted.scheme:UnslottedScheme"),
    "indexed": ("indexed.settings:IndexedAir", "indexed.scheme:IndexedScheme"),
    "collision": ("collision:CollisionAir", "collision:CollisionScheme"),
    "known-gains": ("known_gains:KnownGainsAir", "known_gains:KnownGainsScheme"),
    "phase": ("phase:PhaseAir", "phase:PhaseScheme"),
    "integer": ("integer:IntegerAir", "integer:IntegerScheme"),
    "energy": ("energy:EnergyAir", "energy:EnergyScheme"),
    "magnitude": ("magnitude:MagnitudeAir", "magnitude:MagnitudeScheme"),
    "tomography": ("tomography.settings:TomographyAir", "tomography.scheme:TomographyScheme"),
    "coherent": ("coherent:CoherentAir", "coherent:CoherentScheme"),
}
_registered: dict[str, "type[SlottedScheme]"] = {}


def register(scheme: "type[SlottedScheme]") -> "type[SlottedScheme]":
    """Let this process's scenarios name a scheme that is not installed. It can be used as a class's decorator."""
    name = getattr(_checked(scheme, "a registered scheme"), "name", None)
    if not isinstance(name, str) or not name or name in SCHEMES:
        raise InputError(f"a registered scheme needs a `name` that is not a built-in scheme's, got {name!r}")
    _registered[name] = scheme
    return scheme


def is_scheme(name: str) -> bool:
    return name in SCHEMES or name in _registered or name in _installed()


def scheme_names() -> list[str]:
    return list(dict.fromkeys([*SCHEMES, *_registered, *_installed()]))


def scheme_class(name: str) -> Any:
    """A name only ever selects among the schemes that are built in, registered or installed."""
    if name in SCHEMES:
        return resolve_name(f"{__package__}.{SCHEMES[name][1]}")
    if name in _registered:
        return _registered[name]
    point = _installed()[name]
    try:
        loaded = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f'the plug-in for the scheme "{name}" ({point.value}) failed to load: {error!r}') from error
    return _checked(loaded, f'the plug-in for the scheme "{name}" ({point.value})')


def air_class(name: str) -> type[Air]:
    return resolve_name(f"{__package__}.{SCHEMES[name][0]}") if name in SCHEMES else scheme_class(name).Settings


def scheme_for(air: Air, radio: Radio) -> "Scheme[Any]":
    if air.scheme in SCHEMES:
        return scheme_class(air.scheme)(air, radio)
    from .plugins import PluggedScheme

    return PluggedScheme(scheme_class(air.scheme), air, radio)  # type: ignore


@functools.cache
def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def _checked(scheme: Any, what: str) -> Any:
    from .plugins import SchemeSettings, SlottedScheme

    if not (isinstance(scheme, type) and issubclass(scheme, SlottedScheme)):
        raise InputError(f"{what} must be a subclass of shofa.schemes.SlottedScheme, got {scheme!r}")
    if lacking := sorted(scheme.__abstractmethods__):
        raise InputError(f"{what} lacks the method `{lacking[0]}`")
    if not (isinstance(scheme.Settings, type) and issubclass(scheme.Settings, SchemeSettings)):
        raise InputError(f"the `Settings` of {what} must be a subclass of shofa.schemes.SchemeSettings")
    return scheme
