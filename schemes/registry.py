"""Every scheme by its name. A scheme's code loads only when it is used."""

import functools
import traceback
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, TypeVar

from .. import InputError
from ..radio.settings import Radio
from .settings import Air, Decoder
from .stream.settings import StreamSettings

if TYPE_CHECKING:
    from .base import Scheme
    from .plugins import SlottedScheme
    from .stream.interface import StreamScheme

_PluginT = TypeVar("_PluginT", bound="type[SlottedScheme] | type[StreamScheme]")

ENTRY_POINT_GROUP = "shofa.schemes"

# Its settings, then its behaviour.
SCHEMES = {
    "coded": ("coded.settings:CodedAir", "coded.scheme:CodedScheme"),
    "unslotted": ("unslotted.settings:UnslottedAir", "unslotted.scheme:UnslottedScheme"),
    "lr-fhss": ("lr_fhss.settings:LrFhssAir", "lr_fhss.scheme:LrFhssScheme"),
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
_registered: dict[str, Any] = {}


def register(scheme: _PluginT) -> _PluginT:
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


def scheme_for(air: Air, radio: Radio, decoder: Decoder | None = None) -> "Scheme[Any]":
    decoding, chosen = (decoder or Decoder()).for_scheme(air), scheme_class(air.scheme)
    if air.scheme in SCHEMES:
        scheme = chosen(air, radio)
    elif isinstance(air, StreamSettings):
        from .stream.plugin import PluggedStreamScheme

        scheme = PluggedStreamScheme(chosen, air, radio, decoding)
    else:
        from .plugins import PluggedScheme

        scheme = PluggedScheme(chosen, air, radio)  # type: ignore
    scheme.decoding = decoding
    return scheme


def is_from_a_scheme(error: BaseException) -> bool:
    """Whether it was raised inside a plug-in's scheme or receiver, whose author then needs its traceback."""
    bases = {"SlottedScheme", "StreamScheme", "StreamReceiver"}
    calls = (frame for frame, _ in traceback.walk_tb(error.__traceback__) if frame.f_code.co_argcount)
    kinds = (type(call.f_locals.get(call.f_code.co_varnames[0])) for call in calls)  # a method's `self`, by any name
    theirs = (kind for kind in kinds if not kind.__module__.startswith(str(__package__)))
    return not isinstance(error, InputError) and any(base.__name__ in bases for kind in theirs for base in kind.__mro__)


@functools.cache
def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group=ENTRY_POINT_GROUP)}


def _checked(scheme: Any, what: str) -> Any:
    from .plugins import SchemeSettings, SlottedScheme
    from .stream.interface import StreamScheme

    if not (isinstance(scheme, type) and issubclass(scheme, SlottedScheme | StreamScheme)):
        raise InputError(f"{what} must be a subclass of shofa.schemes.SlottedScheme or StreamScheme, got {scheme!r}")
    if lacking := sorted(scheme.__abstractmethods__):
        raise InputError(f"{what} lacks the method `{lacking[0]}`")
    settings = SchemeSettings
    if issubclass(scheme, StreamScheme):
        settings = StreamSettings
        if scheme.receive is StreamScheme.receive and scheme.receiver is StreamScheme.receiver:
            raise InputError(f"{what} lacks the method `receive`, or `receiver` in its place")
    if not (isinstance(scheme.Settings, type) and issubclass(scheme.Settings, settings)):
        raise InputError(f"the `Settings` of {what} must be a subclass of shofa.schemes.{settings.__name__}")
    return scheme
