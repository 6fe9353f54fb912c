"""Everything that users may rely on, a line each. Run this file to list it."""

import dataclasses
import importlib
import inspect
import json

import typer
from pydantic import BaseModel

import shofa
from shofa.cli.app import app
from shofa.scenarios import Scenario
from shofa.scenarios.loading import bundled, bundled_studies
from shofa.schemes.registry import SCHEMES, air_class

PACKAGES = ("cli", "dashboard", "decoder", "radio", "runner", "scenarios", "schemes", "sim", "transports")
# Scripts are handed these; they never make one.
NOT_CONSTRUCTED = ("Bursts", "Cell", "Recovery", "Scenario", "Sink", "Source", "Summary")


def parameters_of(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self":
            position = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
            plain = isinstance(parameter.default, int | float | str | None)
            yield f"{name}({parameter.name}{f'={parameter.default!r}' if plain else ''}){position}"


def python_names():
    yield from (f"shofa.{name}" for name in shofa.__all__)
    for package in PACKAGES:
        module = importlib.import_module(f"shofa.{package}")
        for name in module.__all__:
            thing, full = getattr(module, name), f"shofa.{package}.{name}"
            yield from [full] if name in NOT_CONSTRUCTED else parameters_of(full, thing)
            if not inspect.isclass(thing) or issubclass(thing, BaseModel):
                continue
            if dataclasses.is_dataclass(thing):
                yield from (f"{full}.{field.name}" for field in dataclasses.fields(thing))
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_") and not hasattr(tuple, member):
                    yield from parameters_of(f"{full}.{member}", value) if callable(value) else [f"{full}.{member}"]


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"shofa {name}"
        yield from (f"shofa {name} {flag}" for option in command.params for flag in option.opts)


def scenario_keys():
    tables = {f"air[{scheme}].": air_class(scheme) for scheme in SCHEMES} | {"": Scenario}
    tables |= {f"{name}.": type(field.default) for name, field in Scenario.model_fields.items()}
    for prefix, model in tables.items():
        for key, field in getattr(model, "model_fields", {}).items():
            if not field.is_required() and not isinstance(field.default, BaseModel):
                yield f"{prefix}{key} = {json.dumps(field.default)}"


def surface():
    return sorted(
        {*python_names(), *flags(), *scenario_keys(), *(f"scenario {name}" for name in bundled() | bundled_studies())}
    )


if __name__ == "__main__":
    print("\n".join(surface()))
