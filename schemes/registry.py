"""Every scheme by its name. A scheme's code loads only when it is used."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from ..radio.settings import Radio
from .settings import Air

if TYPE_CHECKING:
    from .base import Scheme

# Its settings, then its behaviour.
SCHEMES = {
    "coded": ("coded.settings:CodedAir", "coded.scheme:CodedScheme"),
    "unslotted": ("unslotted.settings:UnslottedAir", "unslotted.scheme:UnslottedScheme"),
    "collision": ("collision:CollisionAir", "collision:CollisionScheme"),
    "known-gains": ("known_gains:KnownGainsAir", "known_gains:KnownGainsScheme"),
    "phase": ("phase:PhaseAir", "phase:PhaseScheme"),
    "integer": ("integer:IntegerAir", "integer:IntegerScheme"),
    "energy": ("energy:EnergyAir", "energy:EnergyScheme"),
    "magnitude": ("magnitude:MagnitudeAir", "magnitude:MagnitudeScheme"),
    "tomography": ("tomography.settings:TomographyAir", "tomography.scheme:TomographyScheme"),
    "coherent": ("coherent:CoherentAir", "coherent:CoherentScheme"),
}


def air_class(scheme: str) -> type[Air]:
    return resolve_name(f"{__package__}.{SCHEMES[scheme][0]}")


def scheme_for(air: Air, radio: Radio) -> "Scheme[Any]":
    return resolve_name(f"{__package__}.{SCHEMES[air.scheme][1]}")(air, radio)
