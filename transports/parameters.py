"""The `name=value` parameters of an address."""

import difflib
import math
import re
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

from .. import InputError

_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def suggest(word: str, known: Sequence[str], cutoff: float = 0.55) -> str:
    """The end of a message about an unknown word.

    >>> suggest("gian", ["gain", "ppm"])
    'did you mean gain?'
    """
    near = difflib.get_close_matches(word.lower(), known, n=1, cutoff=cutoff)
    return f"did you mean {near[0]}?" if near else f"known: {', '.join(known) or 'none'}"


def parse_number(text: str) -> float:
    """A number such as 915e6 or 915M; NaN if it is none.

    >>> parse_number("2.048M")
    2048000.0
    """
    try:
        return round(float(text[:-1]) * _MULTIPLIERS[text[-1]], 6) if text[-1:] in _MULTIPLIERS else float(text)
    except ValueError:
        return math.nan


def check_text(name: str, text: str) -> None:
    """A file's name may hold any bytes, but what goes to a socket or a driver must be UTF-8."""
    if re.search(r"[\x00\ud800-\udfff]", text):
        raise InputError(f"{name} holds a NUL character or a byte that is not UTF-8")


class Parameters:
    """What follows the `?` of an address, checked against the names that its transport knows."""

    def __init__(self, address: str, query: str, known: Sequence[str]) -> None:
        self._address = address
        self._values: dict[str, str] = {}
        self._asked: set[str] = set()
        for item in filter(None, query.split("&")):
            name, equals, value = item.partition("=")
            if name not in known:
                raise InputError(f"{address}: unknown parameter {name!r}; {suggest(name, known)}")
            if not equals or name in self._values:
                raise InputError(f"{address}: give {name} once, as {name}=VALUE")
            self._values[name] = unquote(value)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def unused(self) -> list[str]:
        """The names that were given, and whose values nothing has asked for."""
        return [name for name in self._values if name not in self._asked]

    def text(self, name: str) -> str | None:
        self._asked.add(name)
        return self._values.get(name)

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """One of `choices`; the first is the default."""
        value = choices[0] if (text := self.text(name)) is None else text.lower()
        if value not in choices:
            raise self._refusal(name, f"one of {', '.join(choices)}")
        return value

    def number(self, name: str, lowest: float, highest: float) -> float | None:
        """A number such as 915e6 or 915M, or None if it was not given."""
        text = self.text(name)
        if text is None:
            return None
        value = parse_number(text)
        if not lowest <= value <= highest:
            raise self._refusal(name, f"a number from {lowest:g} to {highest:g}")
        return value

    def offset_from(self, center_hz: float, highest_hz: float = 1e12) -> float:
        """Where to tune a receiver: `offset` above the wanted centre."""
        return center_hz + (self.number("offset", 1 - center_hz, highest_hz - center_hz) or 0)

    def index(self, name: str) -> int | None:
        text = self.text(name)
        if text is not None and not re.fullmatch(r"[0-9]{1,18}", text):
            raise self._refusal(name, "a whole number, counting from 0")
        return None if text is None else int(text)

    def count(self, name: str, highest: int) -> int | None:
        text = self.text(name)
        if text is not None and not (re.fullmatch(r"[0-9]{1,9}", text) and 1 <= int(text) <= highest):
            raise self._refusal(name, f"a whole number from 1 to {highest:,}")
        return None if text is None else int(text)

    def _refusal(self, name: str, wanted: str) -> InputError:
        return InputError(f"{self._address}: {name} is {self._values[name]!r} but must be {wanted}")


def split_network_address(
    address: str, known: Sequence[str], default_port: int | None = None
) -> tuple[str, int, Parameters]:
    """The host (loopback if left out), port and parameters of `kind://HOST:PORT?name=value`."""
    refusal = InputError(f"{address}: expected {address.partition(':')[0]}://HOST:PORT, with a port from 1 to 65535")
    try:
        parts = urlsplit(address, allow_fragments=False)
        port = default_port if parts.port is None else parts.port
    except ValueError:
        raise refusal from None
    if not port or parts.path.strip("/"):
        raise refusal
    return parts.hostname or "127.0.0.1", port, Parameters(address, parts.query, known)
