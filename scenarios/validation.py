"""From plain tables to settings, with one clear message for the first thing that is wrong."""

import contextlib
import copy
import difflib
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from .. import InputError
from ..radio.settings import Impairments, Radio
from ..schemes.registry import air_class, is_scheme, scheme_names
from ..schemes.settings import Air, Decoder
from ..sim.settings import Channel, Traffic
from .derived import alternatives_to, refuse_contradictions, with_derived_keys
from .energy import channel_at_ebn0
from .model import VERSION, Scenario
from .values import plain

_Model = TypeVar("_Model", bound=BaseModel)
_TABLES: dict[str, type[BaseModel]] = {
    "traffic": Traffic,
    "channel": Channel,
    "radio": Radio,
    "impairments": Impairments,
    "decoder": Decoder,
}


def spread_tables(overrides: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Overrides with each table written as its keys. Of two for one key, the later counts.

    A scheme that a table names is also kept as a table, since that starts [air] afresh and `air.scheme` does not.

    >>> spread_tables([("air.slots", 9), ("air", {"scheme": "collision", "replicas": {"2": 1}})])
    {'air.slots': 9, 'air': {'scheme': 'collision'}, 'air.scheme': 'collision', 'air.replicas': {'2': 1}}
    """
    spread: dict[str, Any] = {}
    for name, value in overrides:
        keys = {name: value}
        if name in ("air", *_TABLES) and isinstance(value, Mapping):
            keys = {f"{name}.{key}": item for key, item in value.items()}
            if "air.scheme" in keys:
                keys = {"air": {"scheme": value["scheme"]}} | keys
        spread = {key: item for key, item in spread.items() if key not in keys} | keys
    return spread


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each `table.key` set. None restores a key's default.

    A table sets the keys that it names. If it changes the scheme, [air] keeps only what the overrides give it.
    """
    merged, overrides = copy.deepcopy(dict(tables)), spread_tables(overrides.items())
    if isinstance(overrides.get("air"), Mapping):
        before = merged["air"].get("scheme") if isinstance(merged.get("air"), dict) else None
        if str(before or "coded").lower() != _scheme_in(overrides.pop("air")).lower():
            merged["air"] = {}
    for dotted, value in overrides.items():
        *names, key = dotted.split(".")
        table = merged
        for name in names:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"{dotted} cannot be set: {name} is a value, not a table")
        is_given = overrides[dotted] is not None
        for other in alternatives_to(dotted) if is_given else ():
            if overrides.get(other) is None:
                table.pop(other.rpartition(".")[2], None)
        if dotted == "traffic.phones" and is_given and "traffic.model" not in overrides:
            table |= {"model": "fixed"} if str(table.get("model")).lower() == "periodic" else {}  # it needs the period
        # NumPy's numbers come from scripts.
        table[key] = value.tolist() if hasattr(value, "tolist") else value
    return merged


def scenario_from(tables: Mapping[str, Any]) -> Scenario:
    models = table_models(tables)
    refuse_contradictions(tables)
    parts = {name: _validated(model, tables.get(name, {}), name, models) for name, model in models.items()}
    if isinstance(decoder := parts["decoder"], Decoder) and isinstance(air := parts["air"], Air):
        parts["decoder"] = decoder.for_scheme(air)
    if isinstance(channel := parts["channel"], Channel) and channel.ebn0_db is not None:
        without = parts | {"channel": channel.model_copy(update={"ebn0_db": None})}
        parts["channel"] = channel_at_ebn0(_validated(Scenario, {**tables, **without}, "", models), channel)
    return with_derived_keys(_validated(Scenario, {**tables, **parts}, "", models))


def receiver_settings(tables: Mapping[str, Any]) -> tuple[Air, Radio]:
    """[air] and [radio] alone, as they come in a stream's description."""
    models = table_models(tables)
    air = _validated(models["air"], tables.get("air", {}), "air", models)
    return air, _validated(Radio, tables.get("radio", {}), "radio", models)  # type: ignore


def decoder_settings(tables: Mapping[str, Any]) -> Decoder:
    return _validated(Decoder, tables.get("decoder", {}), "decoder", _TABLES)


def is_receiver_key(dotted: str) -> bool:
    """Whether this is a key of [radio] or [decoder], or of some scheme's [air], or is [air] itself."""
    if dotted == "air":
        return True
    table, key = [*dotted.split("."), ""][:2]
    if table != "air":
        return table in ("radio", "decoder") and key in _TABLES[table].model_fields
    for name in scheme_names():
        with contextlib.suppress(InputError):  # a broken plug-in stops no other scheme
            if key in air_class(name).model_fields:
                return True
    return False


def table_models(tables: Mapping[str, Any]) -> dict[str, type[BaseModel]]:
    version = tables.get("version", VERSION)
    if version != VERSION:
        way_out = "upgrade it" if isinstance(version, int) else "write it as a bare number"
        raise InputError(f"version is {reprlib.repr(version)} but this shofa reads version {VERSION}; {way_out}")
    return {"air": air_class(_scheme_in(tables.get("air"))), **_TABLES}


def _scheme_in(air: Any) -> str:
    scheme = (air.get("scheme") if isinstance(air, dict) else None) or "coded"
    if isinstance(scheme, str) and not is_scheme(scheme):
        scheme = _as_spelt(scheme, scheme_names())
    if not isinstance(scheme, str) or not is_scheme(scheme):
        hint = _near(str(scheme), scheme_names()) or f"; it can be {', '.join(scheme_names())}"
        raise InputError(f"air.scheme {reprlib.repr(scheme)} is unknown{hint}")
    return scheme


def _validated(model: type[_Model], values: Any, table: str, models: Mapping[str, type[BaseModel]]) -> _Model:
    if not isinstance(values, dict):
        raise InputError(f"{table} must be a table of keys, such as [{table}], got {reprlib.repr(values)}")
    prefix = f"{table}." if table else ""
    for key, value in values.items():
        if key not in model.model_fields and not (value is None and table == "air" and is_receiver_key(f"air.{key}")):
            raise InputError(_unknown_key(prefix, str(key)[:80], models, _scheme_in(values) if table == "air" else ""))
        if isinstance(value, str | Path) and "\0" in str(value):
            raise InputError(f"{prefix}{key} is {reprlib.repr(str(value))} but cannot hold a NUL character")
        # Pydantic would take true for 1.
        if isinstance(value, bool) and model.model_fields[key].annotation is not bool:
            raise InputError(f"{prefix}{key} is {str(value).lower()}, but it is not a switch")
    given = {
        key: _as_meant(value, model.model_fields[key].annotation, f"{prefix}{key}")
        for key, value in values.items()
        if value is not None
    }
    try:
        return model.model_validate(given | ({"scheme": _scheme_in(values)} if table == "air" else {}))
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["type"] == "value_error":
            raise fault.get("ctx", {})["error"] from None
        key = str(fault["loc"][0])
        rule = fault["msg"].replace("Input should", "must", 1)
        rule = rule if rule.startswith("must") else f"is not valid: {rule.lower()}"
        raise InputError(f"{prefix}{key} is {reprlib.repr(given.get(key))} but {rule}") from None


def _as_meant(value: Any, annotation: Any, dotted: str) -> Any:
    """A number that was typed for a key that holds text is that text. A file's or a script's has lost its spelling."""
    kinds = _kinds(annotation)
    holds_text = bool(kinds & {str, Path}) and kinds <= {str, Path, type(None)}
    value = plain(value, as_text=holds_text)
    if holds_text and type(value) in (int, float) and not _choices(annotation):
        raise InputError(f"{dotted} holds text, but its value is written as a number; put it in quotes")
    return _as_spelt(value, _choices(annotation))


def _kinds(annotation: Any) -> set[Any]:
    """The types that a key's value may have."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return set(map(type, inner))
    if origin in (Union, UnionType):
        return {kind for each in inner for kind in _kinds(each)}
    return _kinds(inner[0]) if origin is Annotated else {origin or annotation}


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def _as_spelt(value: Any, choices: list[str]) -> Any:
    """The choice that a value names in other capitals, or else the value."""
    if not isinstance(value, str) or value in choices:
        return value
    return next((choice for choice in choices if choice.lower() == value.lower()), value)


def _unknown_key(prefix: str, key: str, models: Mapping[str, type[BaseModel]], scheme: str) -> str:
    known = [
        *Scenario.model_fields,
        *(f"{name}.{field}" for name, model in models.items() for field in model.model_fields),
    ]
    elsewhere = [name for name in known if name.endswith(f".{key}") or name == key]
    here = [name.removeprefix(prefix) for name in known if name.startswith(prefix) and "." not in name[len(prefix) :]]
    longer = [name for name in here if name.startswith(f"{key}_")]
    near = longer or difflib.get_close_matches(key.lower(), here, n=1)
    hint = f"; did you mean {elsewhere[0] if elsewhere else prefix + near[0]}?" if elsewhere or near else ""
    whose = f' of the scheme "{scheme}"' if scheme and scheme != "coded" else ""
    return f"{prefix}{key} is not a scenario key{whose}" + (hint or f"; known here: {', '.join(here)}")


def _near(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean {near[0]}?" if near else ""
