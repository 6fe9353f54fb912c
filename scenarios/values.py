"""Values as they are typed on a command line, where text needs no quotes."""

import re
import tomllib
from typing import Any


class TypedNumber:
    """A number that keeps the text that it was typed as, since a key that holds hex takes `1234E567` as text."""

    text: str


class _TypedInt(TypedNumber, int):
    pass


class _TypedFloat(TypedNumber, float):
    pass


def parse_value(text: str) -> Any:
    """A TOML value; what is not one is taken as text, and nothing at all restores the default.

    Each value in a table is read in the same way.

    >>> parse_value("{sync_word=00112233, slots=9}"), parse_value("1234E567").text
    ({'sync_word': '00112233', 'slots': 9}, '1234E567')
    """
    try:
        value: Any = _table_in(text.strip()) or parse_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip() or None
    if isinstance(value, int | float) and not isinstance(value, bool):
        value = _TypedInt(value) if isinstance(value, int) else _TypedFloat(value)
        value.text = text.strip()
    return value


def plain(value: Any, as_text: bool = False) -> Any:
    """With each typed number as an ordinary one. For a key that holds text, it is the text that was typed."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if not isinstance(value, _TypedInt | _TypedFloat):
        return value
    return value.text if as_text else int(value) if isinstance(value, int) else float(value)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError for a number with more digits than Python will convert, in whichever base it is written."""
    tables = tomllib.loads(text)
    repr(tables)
    return tables


def split_items(text: str) -> list[str] | None:
    """Split at the commas that are outside brackets and quotes. None if the brackets do not match."""
    items, depth = [""], 0
    # A quote inside a word, as in a file's name, opens nothing.
    for token in re.findall(r"""(?<!\w)"(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return None if depth else [item.strip() for item in items]


def _table_in(text: str) -> dict[str, Any] | None:
    """None for what is not a table whose keys are single words."""
    items = split_items(text[1:-1]) if text.startswith("{") and text.endswith("}") else None
    pairs = [re.fullmatch(r"""(["']?)([\w-]+)\1\s*=(.+)""", item, re.DOTALL) for item in items or ()]
    texts = {pair[2]: pair[3] for pair in pairs if pair}
    return {key: parse_value(item) for key, item in texts.items()} if len(texts) == len(pairs) else None
