"""`--vary table.key=a,b,c`: the values that a sweep's keys take, and how they are written."""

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
from ...scenarios.energy import ALTERNATIVES
from ...scenarios.loading import parse_value
from ...scenarios.validation import spread_tables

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
    axes: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise InputError(f"--vary takes table.key=a,b,c, such as traffic.phones=100,200,300, got {text!r}")
        if key in axes:
            raise InputError(f"--vary names {key} twice; give all its values in one list")
        axes[key] = [value for item in _items_of(key, values) for value in _values_of(key, item)]
    return grid_of(axes)


def grid_of(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """The same, from each key's values."""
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
    return keys | (set(ALTERNATIVES) if in_tables & set(ALTERNATIVES) else set())


def text_of(value: Any) -> str:
    """A value as `--vary` takes it.

    >>> text_of({"2": 0.5, "3": 0.5}), text_of(10.0), text_of("frame"), text_of(None)
    ('{2=0.5, 3=0.5}', '10', 'frame', 'default')
    """
    if value is None:
        return _DEFAULT
    plain = isinstance(value, str) and value.isprintable() and parse_value(value) == value != _DEFAULT
    return value if plain else _toml_of(value)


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


def _items_of(key: str, text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    # A quote inside a word, as in a file's name, opens nothing.
    for token in re.findall(r"""(?<!\w)"(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    if depth:
        raise InputError(f"--vary {key} has brackets that do not match: {text!r}")
    if not all(item.strip() for item in items):
        raise InputError(f"--vary {key} has an empty value in {text!r}; for the key's default, write {_DEFAULT}")
    return [item.strip() for item in items]


def _values_of(key: str, item: str) -> list[Any]:
    ends = re.fullmatch(f"({NUMBER}):({NUMBER})(?::({NUMBER}))?", item)
    if not ends:
        if re.fullmatch(rf"{NUMBER}(\.\.|-){NUMBER}(:{NUMBER})?", item):
            raise InputError(f"--vary {key}={item}: write a range as first:last:step")
        return [None if item == _DEFAULT else parse_value(item)]
    # Decimal, so that steps of 0.1 land on the numbers a person would type.
    first, last, step = (Decimal(text) for text in ends.groups("1"))
    steps = (last - first) / step if step else 0
    if steps < 1:
        raise InputError(f"--vary {key}={item}: a range is first:last:step, and its step must lead from first to last")
    if steps >= MAX_POINTS:
        raise InputError(f"--vary {key}={item} gives more than the limit of {MAX_POINTS:,} points")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + step * index) for index in range(int(steps) + 1)]
