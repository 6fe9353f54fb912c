"""`--vary table.key=a,b,c`: the values that a sweep's keys take, and how they are written."""

import functools
import itertools
import json
import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import PurePath
from typing import Any

from ... import InputError
from ...scenarios import Scenario
from ...scenarios.derived import alternatives_to
from ...scenarios.validation import spread_tables
from ...scenarios.values import parse_value, plain, split_items

log = logging.getLogger(__name__)

MAX_POINTS = 10_000
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_DEFAULT = "default"


def parse_grid(texts: Sequence[str]) -> list[dict[str, Any]]:
    """Every combination of the values, with the last key changing fastest.

    >>> parse_grid(["channel.snr_db=0:1:0.5,10"])
    [{'channel.snr_db': 0.0}, {'channel.snr_db': 0.5}, {'channel.snr_db': 1.0}, {'channel.snr_db': 10}]
    >>> parse_grid(["air.replicas=3,{2=0.5, 3=0.5}"])
    [{'air.replicas': 3}, {'air.replicas': {'2': 0.5, '3': 0.5}}]
    """
    return grid_of(parse_axes(texts))


def parse_axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Each key's values."""
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"--vary takes table.key=a,b,c, such as traffic.phones=100,200,300, got {text!r}")
        if key in axes:
            raise InputError(f"--vary names {key} twice; give all its values in one list")
        axes[key] = values_in(key, values)
    return axes


def values_in(key: str, text: str, option: str = "--vary") -> list[Any]:
    """From a list of values and ranges. Messages name the `option` that gave it."""
    where, items = f"{option} {key}", split_items(text)
    if items is None:
        raise InputError(f"{where} has brackets that do not match: {text!r}")
    if not all(items):
        raise InputError(f"{where} has an empty value in {text!r}; for the key's default, write {_DEFAULT}")
    return [value for item in items for value in _values_of(where, item)]


def grid_of(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Every combination of the keys' values."""
    if not isinstance(vary, Mapping) or not all(isinstance(key, str) for key in vary):
        raise InputError('vary must map keys to their values, such as {"traffic.phones": [100, 200]}')
    if "frames" in vary:
        raise InputError("frames cannot be varied: it is the most that each point runs")
    axes = {key: _listed(key, values) for key, values in vary.items()}
    for table, values in axes.items():
        named = {key for value in values for key in spread_tables([(table, value)]) if key != table}
        if both := sorted(named & axes.keys()):
            raise InputError(f"{both[0]} is varied both by itself and in the table {table}; leave one out")
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"--vary gives {count:,} points; the limit is {MAX_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def warn_of_overridden(overrides: Mapping[str, Any], grid: Sequence[Mapping[str, Any]]) -> None:
    """A table that is varied may name a key that is also set."""
    varied = {key for values in grid for key in spread_tables(values.items())}
    for key in sorted(varied & overrides.keys() - {"air"}):
        log.warning("%s is both set and varied; the points that name it take the varied value", key)


def keys_varied(labels: Mapping[str, str]) -> set[str]:
    """The keys that a point's values can change. A table that names a scheme can change all of `air`."""
    keys = set(spread_tables((key, parse_value(text)) for key, text in labels.items()))
    in_tables = keys - labels.keys()
    return keys | {other for key in in_tables for other in alternatives_to(key)}


def text_of(value: Any) -> str:
    """A value as `--vary` takes it.

    >>> text_of({"2": 0.5, "3": 0.5}), text_of(10.0), text_of("frame"), text_of(None)
    ('{2=0.5, 3=0.5}', '10', 'frame', 'default')
    """
    if value is None:
        return _DEFAULT
    bare = isinstance(value, str) and value.isprintable() and parse_value(value) == value != _DEFAULT
    # Without its quotes, 00112233 would be a number to a spreadsheet and to a plot.
    return value if bare and not re.fullmatch(NUMBER, value) else _toml_of(value)


def as_taken(overrides: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """With each number that was typed as the scenario took it: as a number, or as text."""
    taken = {}
    for key, value in overrides.items():
        if isinstance(value, dict) and "." not in key:
            inner = as_taken({f"{key}.{name}": item for name, item in value.items()}, scenario)
            taken[key] = dict(zip(value, inner.values(), strict=True))
        else:
            held = functools.reduce(lambda table, name: getattr(table, name, None), key.split("."), scenario)
            taken[key] = plain(value, as_text=isinstance(held, str | PurePath))
    return taken


def name_of(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{key}={text}" for key, text in labels.items())


def _listed(key: str, values: Any) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values  # NumPy's arrays and numbers
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"the values of {key} must be a list, got {values!r:.60}")
    listed = [
        value.tolist() if hasattr(value, "tolist") else value for value in itertools.islice(values, MAX_POINTS + 1)
    ]
    if not 0 < len(listed) <= MAX_POINTS:
        raise InputError(f"{key} must have from 1 to {MAX_POINTS:,} values")
    return [str(value) if isinstance(value, PurePath) else value for value in listed]


def _toml_of(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={_toml_of(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml_of, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str).removesuffix(".0")


def _values_of(where: str, item: str) -> list[Any]:
    ends = re.fullmatch(f"({NUMBER}):({NUMBER})(?::({NUMBER}))?", item)
    if not ends:
        if re.fullmatch(rf"{NUMBER}(\.\.|-){NUMBER}(:{NUMBER})?", item):
            raise InputError(f"{where}={item}: write a range as first:last:step")
        return [None if item == _DEFAULT else parse_value(item)]
    # Decimal, so that steps of 0.1 land on the numbers a person would type.
    first, last, step = (Decimal(text) for text in ends.groups("1"))
    steps = (last - first) / step if step else 0
    if steps < 1:
        raise InputError(f"{where}={item}: a range is first:last:step, and its step must lead from first to last")
    if steps >= MAX_POINTS:
        raise InputError(f"{where}={item} gives more than the limit of {MAX_POINTS:,} points")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + step * index) for index in range(int(steps) + 1)]
