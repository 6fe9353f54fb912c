"""Loss that can be calculated: that of the ideal collision channel, with one attempt for each packet."""

import math

from ...decoder.core.evolution import asymptotic_loss, degree_shares
from ...scenarios.validation import scenario_from, with_overrides
from ...schemes.collision import CollisionAir
from ...sim.settings import Traffic
from .results.point_hash import Settings


def theory_at(settings: Settings) -> tuple[float, float] | None:
    """The loss, and the phones decoded per slot. One replica is exact; more are density evolution's endless frame.

    >>> [round(x, 3) for x in theory_at({"air.scheme": "collision", "air.replicas": 1, "traffic.phones": 150})]
    [0.631, 0.369]
    """
    if settings.get("air.scheme") != "collision" or settings.get("traffic.model", "fixed") not in ("fixed", "poisson"):
        return None
    if "script.traffic" in settings or settings.get(f"receivers.{settings.get('receiver')}", "built-in") != "built-in":
        return None
    keys = ("air.scheme", "air.slots", "air.replicas", "traffic.model", "traffic.phones", "traffic.max_attempts")
    scenario = scenario_from(with_overrides({}, {key: settings.get(key) for key in keys}))
    air, traffic = scenario.air, scenario.traffic
    assert isinstance(air, CollisionAir)
    if traffic.max_attempts > 1:
        return None
    load = traffic.phones / air.slots
    if list(degree_shares(air.replicas)) != [1]:
        loss = asymptotic_loss(air.replicas, load) if load else 0.0
    elif traffic.model == "poisson":
        loss = -math.expm1(-load)
    else:
        loss = 1 - (1 - 1 / air.slots) ** max(traffic.phones - 1, 0)
    return loss, load * (1 - loss)


def load_at(settings: Settings) -> float:
    """Phones per slot, where there is a theory."""
    slots = settings.get("air.slots", CollisionAir.model_fields["slots"].default)
    return settings.get("traffic.phones", Traffic().phones) / slots
