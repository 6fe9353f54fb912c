"""Results sorted into curves: what lies along the x axis, and which key sets the colour and which the line."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ... import InputError
from ..sweeps.grid import NUMBER
from ..sweeps.results.point_hash import SCHEME_DIGEST
from ..sweeps.results.result import CURVE, Result
from ..sweeps.searches import bisection
from .wording import EBN0, FILE, LOAD, legend_label

# Okabe and Ito's colours, which colour-blind readers can tell apart; the markers do as much in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^PX"
_LINES = ("-", ":", "-.", (0, (7, 2)), (0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (1, 3)))  # short dashes are theory's
_MOST_CURVES = len(_COLOURS) * len(_MARKERS)
# The keys that move a derived axis, so that a curve runs along one of them.
_MOVED_BY = {
    LOAD: ("traffic.phones", "air.slots", "traffic.devices", "traffic.period_s"),
    EBN0: (bisection.EBN0, "channel.snr_db", "channel.tx_power_dbm"),
}


@dataclass(frozen=True)
class Curve:
    labels: dict[str, str]  # that tell it from the others
    along: str  # the varied key that changes from point to point
    xs: list[float]
    results: list[Result]


def style_of(curve: int) -> dict[str, Any]:
    colour, marker = _COLOURS[curve % len(_COLOURS)], _MARKERS[curve % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.3, "linestyle": "-"}


def answers_in(results: Sequence[Result]) -> list[Result]:
    """One result for each search, without its Eb/N0 as a label and with the answer that its points give so far."""
    searches: dict[Any, dict[float, Result]] = defaultdict(dict)
    if all("found" in result.search for result in results):  # they are answers already
        return list(results)
    for result in results:
        if "target_loss" in result.search and re.fullmatch(NUMBER, result.labels.get(bisection.EBN0, "")):
            labels = tuple(item for item in result.labels.items() if item[0] != bisection.EBN0)
            searches[labels, result.search["target_loss"]][float(result.labels[bisection.EBN0])] = result
    answers = []
    for (labels, target), tried in searches.items():
        found = bisection.required_of({x: result.counts for x, result in tried.items()}, target)
        result = tried[max(tried) if found.high is None else found.high]
        settings = {key: value for key, value in result.settings.items() if key != bisection.EBN0}
        marks = {"target_loss": target, "found": found}
        answers.append(replace(result, labels=dict(labels), settings=settings, search=marks))
    return answers


def x_axis_of(results: Sequence[Result], x: str | None) -> str:
    """Without `x`, the numeric key with the most values. Every file must vary it."""
    if x in _MOVED_BY:
        return x
    values = _values_of(results)
    shared = {key: texts for key, texts in values.items() if all(key in result.labels for result in results)}
    if x is not None and x not in shared:
        varied = ", ".join(key for key in shared if key != FILE) or "nothing"
        whose = "every file" if FILE in values else "the sweep"
        raise InputError(f"--x is {x} but {whose} varies {varied}; it can also be {LOAD} or {EBN0}")
    if x is None and not shared.keys() - {FILE}:
        raise InputError(f"these results share no varied key to plot against; try --x {LOAD} or --x {EBN0}")
    return x or _richest({key: texts for key, texts in shared.items() if key != FILE})


def curves_of(results: Sequence[Result], x: str) -> tuple[list[Curve], list[str]]:
    """A curve for each combination of the other keys, and the names of the x axis's places if they are no numbers."""
    texts = [] if x in _MOVED_BY else _values_of(results)[x]
    names = [] if all_numbers(texts) and x != CURVE else texts
    files: dict[str | None, list[Result]] = defaultdict(list)
    for result in results:
        files[result.labels.get(FILE)].append(result)
    groups: dict[Any, list[tuple[float, Result]]] = defaultdict(list)
    for members in files.values():
        along = _along(members, x)
        for result in members:
            labels = tuple(item for item in result.labels.items() if item[0] != along)
            groups[along, labels].append((names.index(result.labels[x]) if names else _x_of(result, x), result))
    if len(groups) > _MOST_CURVES:
        raise InputError(f"against {x} there are {len(groups)} curves, over the limit of {_MOST_CURVES}; try --x")
    curves = []
    for (along, labels), members in groups.items():
        members.sort(key=lambda member: member[0])
        curves.append(Curve(dict(labels), along, [x for x, _ in members], [result for _, result in members]))
        if along != CURVE:
            _check_one_setting(curves[-1])
    return curves, names


def styles_of(
    curves: Sequence[Curve], colour_key: str | None, line_key: str | None
) -> tuple[list[dict[str, Any]], list[tuple[str, dict[str, Any]]]]:
    """Each curve's style, and the legend's entries. Of several keys, the last sets the line unless told otherwise."""
    values = _values_of(curves)
    for flag, key in (("--color", colour_key), ("--style", line_key)):
        if key is not None and key not in values:
            raise InputError(f"{flag} is {key} but the curves differ in {', '.join(values) or 'nothing'}")
    if colour_key and colour_key == line_key:
        raise InputError(f"--color and --style are both {colour_key}; leave one out")
    keys = [key for key in values if len({curve.labels.get(key) for curve in curves}) > 1]
    lined = [line_key] if line_key else [key for key in keys if key != colour_key] if colour_key else keys[1:][-1:]

    def names(chosen: Sequence[str]) -> list[str]:
        return [legend_label({key: text for key, text in each.labels.items() if key in chosen}) for each in curves]

    colours, lines = names([key for key in keys if key not in lined]), names(lined)
    hues, dashes = list(dict.fromkeys(colours)), list(dict.fromkeys(lines))
    fits = len(hues) <= len(_COLOURS) and len(dashes) <= len(_LINES)
    if lined and not fits and (colour_key or line_key):
        raise InputError(
            f"that takes {len(hues)} colours and {len(dashes)} line styles; there are {len(_COLOURS)} and {len(_LINES)}"
        )
    if not lined or not fits:
        styles = [style_of(number) for number in range(len(curves))]
    else:
        marks = {name: {"linestyle": _LINES[at], "marker": _MARKERS[at]} for at, name in enumerate(dashes)}
        styles = [style_of(hues.index(hue)) | marks[line] for hue, line in zip(colours, lines, strict=True)]
        if all(hues) and all(dashes) and len(hues) + len(dashes) <= len(curves):
            entries = [(name, style_of(at) | {"marker": "none", "linewidth": 3}) for at, name in enumerate(hues)]
            return styles, entries + [(name, style_of(0) | marks[name] | {"color": "0.25"}) for name in dashes]
    return styles, [(name, style) for name, style in zip(names(keys), styles, strict=True) if name]


def all_numbers(texts: Sequence[str]) -> bool:
    return all(re.fullmatch(NUMBER, text) for text in texts)


def _values_of(labelled: Sequence[Result] | Sequence[Curve]) -> dict[str, list[str]]:
    values: dict[str, dict[str, None]] = defaultdict(dict)
    for each in labelled:
        for key, text in each.labels.items():
            values[key][text] = None
    return {key: list(values[key]) for key in sorted(values, key=lambda key: key == FILE)}


def _richest(values: dict[str, list[str]]) -> str:
    def merits(key: str) -> tuple[bool, bool, bool, int]:
        return len(values[key]) > 1, key != CURVE, all_numbers(values[key]), len(values[key])

    return max(values, key=merits, default="")


def _along(results: Sequence[Result], x: str) -> str:
    if x not in _MOVED_BY:
        return x
    values = {key: texts for key, texts in _values_of(results).items() if key not in (FILE, "receiver")}
    moving = {key: texts for key, texts in values.items() if key in _MOVED_BY[x] and len(texts) > 1}
    return _richest(moving or values)


def _x_of(result: Result, x: str) -> float:
    if x not in _MOVED_BY:
        return float(result.labels[x])
    value = result.offered_load if x == LOAD else result.spent_ebn0_db
    if value is None:
        why = "a channel script" if "script.channel" in result.settings else f'"{result.settings.get("air.scheme")}"'
        raise InputError(f"--x is {x}, which results of {why} do not have")
    return value


def _check_one_setting(curve: Curve) -> None:
    """Files that were joined by hand may hold rows from other settings."""
    first = curve.results[0]
    varied = [*first.labels, *([SCHEME_DIGEST] if "air.scheme" in first.labels else [])]
    # A scheme brings defaults of its own and a file may stand for other keys, so the rest of their table may differ.
    if not all_numbers([result.labels.get(curve.along, "") for result in curve.results]):
        varied.append(curve.along.split(".")[0])
    for key in {key for result in curve.results for key in result.settings}:
        fixed = key not in varied and key.split(".")[0] not in varied
        if fixed and any(result.settings.get(key) != first.settings.get(key) for result in curve.results):
            raise InputError(f"the rows differ in {key}, which has no column; keep each sweep in a file of its own")
