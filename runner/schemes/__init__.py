"""Each scheme's behaviour, found by the name in the table `scenarios.air.SCHEMES`."""

from typing import Any

from ...radio.settings import Radio
from ...scenarios.air import scheme_class
from ...scenarios.air.base import Air
from .base import Scheme

__all__: list[str] = []


def scheme_for(air: Air, radio: Radio) -> Scheme[Any]:
    return scheme_class(air.scheme, __name__, "Scheme")(air, radio)
