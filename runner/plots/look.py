"""The options of `shofa plot`, from the command or from a study. This loads without Matplotlib."""

import re
import reprlib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

from ... import InputError
from ...transports.parameters import suggest
from .published import BENCHMARKS
from .wording import EBN0

PANELS = ("loss", "throughput", "success", "delay", "energy", "age", "worst", EBN0)
_OPTIONS = ("x", "x_label", "x_scale", "panel", "size", "color", "style", "published")


@dataclass(frozen=True, kw_only=True)
class Look:
    x: str | None = None
    x_label: str | None = None
    x_scale: str | None = None  # "log" or "linear"; by the spread of the values unless given
    panel: str | None = None  # one name, or several between commas
    size_inches: tuple[float, float] | None = None
    color: str | None = None
    style: str | None = None
    labels: Sequence[str] = ()
    published: Sequence[str] = ()

    def over(self, study: "Look") -> "Look":
        """With a study's options where these give none. Its label and scale are for its own x axis alone."""
        given = {name: value for name, value in vars(self).items() if value}
        other_axis: dict[str, Any] = {} if self.x in (None, study.x) else {"x_label": None, "x_scale": None}
        return Look(**vars(study) | other_axis | given)


def look_from(options: Mapping[str, Any], prefix: str) -> Look:
    """From a study's options, which are all text. Messages put `prefix` before an option's name."""
    for key, value in options.items():
        if key not in _OPTIONS:
            raise InputError(f"{prefix}{key:.80} is not an option of a plot; {suggest(key, list(_OPTIONS))}")
        if not is_line(value, 200):
            raise InputError(f"{prefix}{key} is {reprlib.repr(value)} but must be a line of text in quotes")
    if options.get("x_scale", "log") not in ("log", "linear"):
        raise InputError(f"{prefix}x_scale is {options['x_scale']} but must be log or linear")
    if "panel" in options:
        panels_in(options["panel"], f"{prefix}panel")
    published = [name.strip() for name in options["published"].split(",")] if "published" in options else []
    check_published(published, f"{prefix}published")
    size_inches = inches_in(options["size"], f"{prefix}size") if "size" in options else None
    texts = {key: value for key, value in options.items() if key not in ("size", "published")}
    return Look(**texts, size_inches=size_inches, published=published)


def is_line(value: Any, most_length: int) -> TypeGuard[str]:
    """Whether it is text that can stand in a legend or on an axis."""
    if not isinstance(value, str) or any(unicodedata.category(character) == "Cc" for character in value):
        return False
    return 0 < len(value.strip()) <= most_length


def panels_in(text: str, option: str = "--panel") -> list[str]:
    names = list(dict.fromkeys(name.strip().lower() for name in text.split(",")))
    if not set(names) <= set(PANELS):
        raise InputError(f"{option} is {text} but must be {', '.join(PANELS[:-1])} or {EBN0}")
    if EBN0 in names and len(names) > 1:
        raise InputError(f"{option} is {text}, but {EBN0} shows a search's answers, so it cannot stand beside others")
    return names


def check_published(names: Sequence[str], option: str = "--published") -> None:
    if unknown := [name for name in names if name not in BENCHMARKS]:
        raise InputError(f"{option} is {unknown[0]} but must be one of {', '.join(BENCHMARKS)}")


def inches_in(size: str, option: str = "--size") -> tuple[float, float]:
    found = re.fullmatch(r"(\d+\.?\d*)[xX,](\d+\.?\d*)", size.replace(" ", ""))
    if not found or not all(1.5 <= float(side) <= 30 for side in found.groups()):
        raise InputError(f"{option} is {size} but must be a width and a height of 1.5 to 30 inches, such as 3.5x2.8")
    return float(found[1]), float(found[2])
