"""The check for schemes that draw a new set for each round, in place of a cell's traffic."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model import Scenario


def check_rounds(scenario: "Scenario", setting: str) -> None:
    traffic = scenario.traffic
    if traffic.model not in ("fixed", "poisson"):
        raise ValueError(f'traffic.model is "{traffic.model}" but {setting} takes only "fixed" or "poisson"')
    if traffic.max_attempts > 1:
        raise ValueError(f"traffic.max_attempts is {traffic.max_attempts} but with {setting} it must be 1")
