"""The files that a scenario reads, which no command or sweep may write."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

from ..transports.files.overlap import File, files_read
from .model import Scenario


def files_read_by(scenarios: Iterable[Scenario]) -> Iterator[tuple[File, str]]:
    """Each with its role, as `refuse_overlap` takes them."""
    tables = [(name, table) for scenario in scenarios for name, table in scenario if isinstance(table, BaseModel)]
    paths = {(f"{name}.{key}", value) for name, table in tables for key, value in table if isinstance(value, Path)}
    for key, path in paths:
        for file in files_read(str(path.absolute())) if key == "channel.background" else [path]:
            yield file, f"is read for the scenario's {key}"
