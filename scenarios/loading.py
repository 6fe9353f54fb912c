"""Scenarios from bundled names, TOML files and `key=value` text."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from .. import InputError
from ..transports.files.text import read_text
from ..transports.parameters import suggest
from .model import Scenario
from .validation import scenario_from, table_models, with_overrides

MAX_SCENARIO_BYTES = 1 << 20
_STRING_OR_COMMENT = re.compile(rb"""("(?:[^"\\\r\n]|\\.)*"|'[^'\r\n]*')|#[^\r\n]*""")
_BUNDLED = Path(__file__).parent / "bundled"


def load(scenario: str | os.PathLike[str] | Scenario = "cell", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A bundled scenario, a TOML file or a loaded scenario, with `{"table.key": value}` overrides.

    >>> load("cell", {"channel.snr_db": 5}).channel.snr_db
    5.0
    """
    tables = scenario.model_dump(exclude_unset=True) if isinstance(scenario, Scenario) else _read_tables(scenario)
    return scenario_from(with_overrides(tables, overrides or {}))


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def scenario_path(name: str | os.PathLike[str]) -> Path:
    return bundled().get(name, Path(name)) if isinstance(name, str) else Path(name)


def parse_setting(text: str) -> tuple[str, Any]:
    """`table.key=value` from a command line.

    >>> parse_setting("air.replicas={2=0.5, 3=0.5}"), parse_setting("channel.fading=frame")
    (('air.replicas', {'2': 0.5, '3': 0.5}), ('channel.fading', 'frame'))
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected table.key=value, such as channel.snr_db=5, got {text!r}")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """A TOML value; what is not one is taken as text, and nothing at all restores the default."""
    try:
        return _parse_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip() or None


def _parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError for a number with more digits than Python will convert, in whichever base it is written."""
    tables = tomllib.loads(text)
    repr(tables)
    return tables


def _read_tables(name: str | os.PathLike[str]) -> dict[str, Any]:
    path = scenario_path(name)
    if not path.exists():
        hint = "" if path.suffix else f" and no bundled scenario of that name; {suggest(path.name, list(bundled()))}"
        raise FileNotFoundError(f"there is no scenario file {name}{hint}")
    # A no-break space is what a copy from a web page or a word processor leaves.
    text = read_text(path, MAX_SCENARIO_BYTES, _STRING_OR_COMMENT).replace("\N{NO-BREAK SPACE}", " ")
    try:
        tables = _parse_toml(text)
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
    if "\\" in line:
        return "; put a Windows path in single quotes"
    return f": {line.strip()[:80]!r}" if line else ""


def _anchor_paths(tables: dict[str, Any], folder: Path) -> None:
    """A file named in a scenario file is found beside it."""
    for name, model in table_models(tables).items():
        table = tables.get(name)
        for key, field in model.model_fields.items():
            names_file = Path in (field.annotation, *get_args(field.annotation))
            if names_file and isinstance(table, dict) and isinstance(table.get(key), str) and "\0" not in table[key]:
                table[key] = folder / os.path.expanduser(table[key])
