"""Settings of `known-gains`, the cell as the papers draw it."""

from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from ...schemes.settings import SlottedAir, check_population

if TYPE_CHECKING:
    from ..model import Scenario

MAX_POPULATION = 1_000_000
MAX_GAINS = 8_000_000


class KnownGainsAir(SlottedAir, frozen=True):
    population: int = Field(default=MAX_POPULATION, ge=1, le=MAX_POPULATION)

    @model_validator(mode="after")
    def _table_fits(self) -> Self:
        most = max(self.replicas) if isinstance(self.replicas, dict) else self.replicas
        if self.population * most > MAX_GAINS:
            raise ValueError(
                f"air.population is {self.population:,}, which with up to {most} replicas each is over the limit of "
                f"{MAX_GAINS:,} known gains; lower one of them"
            )
        return self

    def check_scenario(self, scenario: "Scenario") -> None:
        check_population(scenario, self.population, f"air.population = {self.population}")
        for table in ("channel", "impairments"):
            for key in getattr(scenario, table).model_dump(exclude_defaults=True, exclude={"snr_db"}):
                raise ValueError(
                    f'air.scheme = "known-gains" takes its gains from a table, so {table}.{key} cannot be set; '
                    "only channel.snr_db can"
                )
