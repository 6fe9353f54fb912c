"""A study: a scenario file whose [sweep] table says what varies, for how long, on which curves, and how it is drawn."""

import logging
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, ValidationError

from ... import InputError
from ...scenarios import Scenario
from ...scenarios.loading import SWEEP, anchored, read_tables, scenario_path
from ...scenarios.validation import scenario_from, spread_tables, table_models, with_overrides
from ...transports.parameters import suggest
from ..plots.look import is_line, look_from
from .grid import MAX_POINTS, grid_of, values_in, warn_of_overridden
from .points import Point, distinct_points, point_maker
from .user_code.scripts import Scripts

log = logging.getLogger(__name__)

VERSION = 1
_MOST_NAME_LENGTH = 100

Axes = dict[str, list[Any]]  # the values of each varied key
_Count = Annotated[int, Field(ge=1, le=2**48)]


class _SweepTable(BaseModel, frozen=True, extra="forbid", strict=True):
    version: Literal[1] = VERSION
    frames: Annotated[int, Field(ge=0, le=2**48)] | None = None
    errors: _Count | None = None
    batch_frames: _Count | None = None
    target_loss: float | None = None
    vary: dict[str, Any] = {}
    curves: list[dict[str, Any]] = []
    plot: dict[str, Any] = {}


@dataclass(frozen=True)
class _Curve:
    name: str  # empty for the one curve of a sweep that names none
    keys: dict[str, Any]
    vary: Axes


class Study:
    """Any scenario will do. One without a [sweep] table varies only what the command gives."""

    def __init__(self, scenario: str) -> None:
        self._tables, self._folder = read_tables(scenario), scenario_path(scenario).parent
        self.is_given = SWEEP in self._tables
        table = _checked(self._tables.pop(SWEEP, {}))
        self.errors, self.batch_frames, self.target_loss = table.errors, table.batch_frames, table.target_loss
        self._tables |= {} if table.frames is None else {"frames": table.frames, "duration_s": None}
        self._vary = _axes_in(table.vary, "sweep.vary")
        self._curves = [_curve_in(curve, number) for number, curve in enumerate(table.curves, 1)]
        self._plot = _plot_in(table.plot)
        names = [curve.name for curve in self._curves]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f'two curves are named "{twice[0]}"; give each a name of its own')

    def points(self, overrides: Mapping[str, Any], vary: Axes, batch_frames: int | None) -> list[Point]:
        """Every curve's. `vary` replaces the study's values of the keys that it names."""
        curves = self._curves or [_Curve("", {}, {})]
        grids = [self._grid_for(curve, overrides, vary) for curve in curves]
        if not grids[0][0] and not self._curves:
            raise InputError("the study varies nothing; give it [sweep.vary] or [[sweep.curves]]")
        for curve, grid in zip(curves, grids, strict=True):
            if odd := sorted(grid[0].keys() ^ grids[0][0].keys()):
                raise InputError(
                    f'only one of the curves "{curves[0].name}" and "{curve.name}" varies {odd[0]}; '
                    "give its values in sweep.vary, or in every curve"
                )
        if (count := sum(map(len, grids))) > MAX_POINTS:
            raise InputError(f"the curves have {count:,} points; the limit is {MAX_POINTS:,}")
        make, points = point_maker(batch_frames, Scripts(), self._plot), []
        for curve, grid in zip(curves, grids, strict=True):
            with _naming(curve.name):
                keys = self.keys_for(curve.name, overrides)
                points += [make(self._loaded, keys, values, curve.name) for values in grid]
        warn_of_overridden(overrides, grids[0])
        for key in sorted({key for curve in curves for key in curve.keys} & overrides.keys() - {"air", "frames"}):
            log.warning("%s is set, but the curves that name it keep their own value", key)
        return distinct_points(points)

    def keys_for(self, curve_name: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """The overrides that turn the file's scenario into a curve's, with those of the command."""
        own = next((curve.keys for curve in self._curves if curve.name == curve_name), {})
        shared = {}
        if "air" in own and isinstance(air := self._tables.get("air"), dict):
            # A curve with another scheme keeps those keys of the file's [air] that its scheme has too.
            known = table_models(own)["air"].model_fields
            shared = {f"air.{key}": value for key, value in air.items() if key in known}
        keys = shared | dict(overrides) | own | {key: value for key, value in overrides.items() if key == "frames"}
        return keys | self._anchored(own, keys)

    def _loaded(self, overrides: Mapping[str, Any]) -> Scenario:
        return scenario_from(with_overrides(self._tables, overrides))

    def _anchored(self, own: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Path]:
        """Those of the study's `own` keys that name files, which are found beside it."""
        models = table_models(with_overrides(self._tables, keys))
        found = {key: anchored(key, value, models, self._folder) for key, value in own.items()}
        return {key: value for key, value in found.items() if isinstance(value, Path)}

    def _grid_for(self, curve: _Curve, overrides: Mapping[str, Any], vary: Axes) -> list[dict[str, Any]]:
        with _naming(curve.name):
            grid = grid_of(self._vary | curve.vary | vary)
            if both := [key for key in grid[0] if key in curve.keys or key in overrides]:
                way_out = "leave one out" if both[0] in vary or both[0] in curve.keys else "give its values with --vary"
                raise InputError(f"{both[0]} is both set and varied; {way_out}")
            if self.is_given:
                keys = self.keys_for(curve.name, overrides)
                for values in grid:
                    files = self._anchored({key: values[key] for key in values.keys() - vary.keys()}, keys)
                    values |= {key: str(file) for key, file in files.items()}
            return grid


def results_path(study: str) -> Path:
    """Where a study's results go without --out: under its name, in the working folder."""
    return Path(f"{Path(study).stem}.csv")


@contextmanager
def _naming(curve_name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (f'in the curve "{curve_name}": {error}' if curve_name else str(error),)
        raise


def _checked(table: Any) -> _SweepTable:
    if not isinstance(table, dict):
        raise InputError(f"sweep must be a table of keys, such as [sweep], got {reprlib.repr(table)}")
    if (version := table.get("version", VERSION)) != VERSION:
        way_out = "upgrade it" if isinstance(version, int) else "write it as a bare number"
        raise InputError(f"sweep.version is {reprlib.repr(version)} but this shofa reads version {VERSION}; {way_out}")
    for key in table.keys() - _SweepTable.model_fields.keys():
        raise InputError(f"sweep.{key:.80} is not a key of a study; {suggest(key, list(_SweepTable.model_fields))}")
    try:
        return _SweepTable.model_validate(table)
    except ValidationError as error:
        key, rule = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"].replace("Input should", "must", 1)
        rules = {"curves": "must be tables that each begin with [[sweep.curves]]"}
        rules |= {name: f"must be a table of keys, such as [sweep.{name}]" for name in ("vary", "plot")}
        raise InputError(f"sweep.{key} is {reprlib.repr(table[key])} but {rules.get(key, rule)}") from None


def _axes_in(table: Mapping[str, Any], where: str) -> Axes:
    """A key's values are a list, or text as `--vary` takes it. TOML makes a table of a dotted key without quotes."""
    axes: Axes = {}
    for key, values in table.items():
        if isinstance(values, dict):
            axes |= _axes_in({f"{key}.{inner}": each for inner, each in values.items()}, where)
        elif isinstance(values, str):
            axes[key] = values_in(key, values, where)
        elif isinstance(values, list):
            axes[key] = values
        else:
            raise InputError(f'{where} {key} is {reprlib.repr(values)} but must be a list, or a range such as "1:9:2"')
    return axes


def _curve_in(table: Mapping[str, Any], number: int) -> _Curve:
    name, vary = table.get("name"), table.get("vary", {})
    if not is_line(name, _MOST_NAME_LENGTH):
        given = "has no name" if name is None else f"is named {reprlib.repr(name)}"
        raise InputError(
            f"curve {number} {given}, but needs a line of text in quotes, of up to {_MOST_NAME_LENGTH} characters"
        )
    with _naming(name := name.strip()):
        if not isinstance(vary, dict):
            raise InputError(f"vary is {reprlib.repr(vary)} but must be a table of keys")
        keys = spread_tables((key, value) for key, value in table.items() if key not in ("name", "vary"))
        if "air.scheme" in keys:
            keys = {"air": {"scheme": keys["air.scheme"]}} | keys
        return _Curve(name, keys, _axes_in(vary, "vary"))


def _plot_in(table: Mapping[str, Any]) -> dict[str, str]:
    texts = {key: ",".join(value) if _is_texts(value) else value for key, value in table.items()}
    look_from(texts, "sweep.plot.")
    return texts


def _is_texts(value: Any) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, str) and all(isinstance(each, str) for each in value)
