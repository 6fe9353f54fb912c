"""Each scheme's behaviour, found by the name in the table `scenarios.air.SCHEMES`."""

from typing import Any

from ..radio.settings import Radio
from ..scenarios.air import scheme_class
from .base import Scheme
from .settings import Air

__all__: list[str] = []


def scheme_for(air: Air, radio: Radio) -> Scheme[Any]:
    return scheme_class(air.scheme, "shofa.schemes", "Scheme")(air, radio)
