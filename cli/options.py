"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..scenarios import Scenario

ScenarioName = Annotated[str, typer.Argument(metavar="[SCENARIO]", help="A bundled name or a TOML file.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a scenario key.")]
Frames = Annotated[int | None, typer.Option("--frames", metavar="N", help="How many frames; 0 runs until stopped.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Override the scenario's seed.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]
Format = Annotated[
    str | None, typer.Option("--format", metavar="F", help="The format of bare samples, such as cf32, ci16 or cu8.")
]
Keys = Annotated[
    Path | None, typer.Option("--keys", metavar="DIR", help="Encrypt our sockets with the keys from `shofa keys`.")
]
Wait = Annotated[
    float,
    typer.Option("--wait", metavar="SECONDS", min=0, help="How long a peer that died may take to come back, or inf."),
]
Port = Annotated[
    int | None, typer.Option("--port", metavar="N", min=0, max=65535, help="The dashboard's port; 0 takes a free one.")
]
AllowHost = Annotated[
    str | None,
    typer.Option("--allow-host", metavar="NAME[:PORT]", help="The proxy through which browsers reach the dashboard."),
]


def overrides_from(sets: list[str] | None, frames: int | None = None, seed: int | None = None) -> dict[str, Any]:
    from ..scenarios.loading import parse_setting
    from ..scenarios.validation import spread_tables

    flags = {key: value for key, value in (("frames", frames), ("seed", seed)) if value is not None}
    return spread_tables(map(parse_setting, sets or ())) | flags


def load_scenario(name: str, sets: list[str] | None, frames: int | None = None, seed: int | None = None) -> "Scenario":
    from ..scenarios import load
    from ..scenarios.ignored import warn_of_ignored

    scenario = load(name, overrides_from(sets, frames, seed))
    warn_of_ignored([scenario])
    return scenario
