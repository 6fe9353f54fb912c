"""Short tables for notebooks and `print`, in place of an object's raw dump."""

import html
from collections.abc import Sequence
from typing import Any

_LONGEST_CELL = 200


class ShownAsTable:
    def _table(self) -> tuple[str, Sequence[Sequence[str]]]:
        """A title, and rows of plain text that each begin with a name."""
        raise NotImplementedError

    def __str__(self) -> str:
        title, rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([title, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._cells()
        lines = [
            "<tr>" + "".join(f'<td style="text-align: left">{html.escape(cell)}</td>' for cell in row) + "</tr>"
            for row in rows
        ]
        # These classes keep a notebook from reading what stands between two dollars as mathematics.
        opening = f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(title)}</caption>'
        return "\n".join([opening, *lines, "</table>"])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        """IPython would take its plain text from `repr`."""
        return {"text/plain": str(self)}

    def _cells(self) -> tuple[str, list[list[str]]]:
        title, rows = self._table()
        return _one_line(title), [[*map(_one_line, row)] for row in rows]


def _one_line(text: str) -> str:
    text = text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
