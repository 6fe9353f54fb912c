"""Scenarios from bundled names, TOML files and `key=value` text."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from .. import InputError
from ..transports.files.text import read_text
from ..transports.parameters import suggest
from .model import Scenario
from .validation import scenario_from, table_models, with_overrides
from .values import parse_toml, parse_value

MAX_SCENARIO_BYTES = 1 << 20
SWEEP = "sweep"  # the table that makes a file a study, which only `shofa sweep` reads
_STRING_OR_COMMENT = re.compile(rb"""("(?:[^"\\\r\n]|\\.)*"|'[^'\r\n]*')|#[^\r\n]*""")
_BUNDLED = Path(__file__).parent / "bundled"
_STUDIES = Path(__file__).parent / "studies"


def load(scenario: str | os.PathLike[str] | Scenario = "cell", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A bundled scenario, a TOML file or a loaded scenario, with `{"table.key": value}` overrides.

    >>> load("cell", {"channel.snr_db": 5}).channel.snr_db
    5.0
    """
    tables = scenario.model_dump(exclude_unset=True) if isinstance(scenario, Scenario) else read_tables(scenario)
    tables.pop(SWEEP, None)
    return scenario_from(with_overrides(tables, overrides or {}))


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def bundled_studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_STUDIES.glob("*.toml"))}


def scenario_path(name: str | os.PathLike[str]) -> Path:
    return (bundled() | bundled_studies()).get(name, Path(name)) if isinstance(name, str) else Path(name)


def parse_setting(text: str) -> tuple[str, Any]:
    """`table.key=value` from a command line.

    >>> parse_setting("air.replicas={2=0.5, 3=0.5}"), parse_setting("channel.fading=frame")
    (('air.replicas', {'2': 0.5, '3': 0.5}), ('channel.fading', 'frame'))
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected table.key=value, such as channel.snr_db=5, got {text!r}")
    return key.strip(), parse_value(value)


def read_tables(name: str | os.PathLike[str]) -> dict[str, Any]:
    """A file's tables, not yet checked."""
    path = scenario_path(name)
    if not path.exists():
        names = [*bundled(), *bundled_studies()]
        hint = "" if path.suffix else f" and no bundled scenario of that name; {suggest(path.name, names)}"
        raise FileNotFoundError(f"there is no scenario file {name}{hint}")
    # A no-break space is what a copy from a web page or a word processor leaves.
    text = read_text(path, MAX_SCENARIO_BYTES, _STRING_OR_COMMENT).replace("\N{NO-BREAK SPACE}", " ")
    try:
        tables = parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    _anchor_paths(tables, path.parent)
    return tables


def _toml_hint(text: str, message: str) -> str:
    place = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return '; use straight quotes (")'
    if unquoted := re.match(r"[^#]*?=\s*(0\d+|\d*[a-fA-F][0-9a-fA-F]*)\s*(?:[,}#]|$)", line):
        return f'; if {unquoted[1][:80]} is hex or other text, put it in quotes (")'
    if "\\" in line:
        return "; put a Windows path in single quotes"
    return f": {line.strip()[:80]!r}" if line else ""


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    models = table_models(tables)
    for name in models:
        if isinstance(table := tables.get(name), dict):
            table |= {key: anchored(f"{name}.{key}", value, models, folder) for key, value in table.items()}


def anchored(dotted: str, value: Any, models: Mapping[str, type[BaseModel]], folder: Path) -> Any:
    """A file that a scenario file names is found beside it, in `folder`. Any other value is left as it is."""
    table, _, key = dotted.partition(".")
    field = models[table].model_fields.get(key) if table in models else None
    names_file = field is not None and Path in (field.annotation, *get_args(field.annotation))
    return folder / os.path.expanduser(value) if names_file and isinstance(value, str) and "\0" not in value else value
