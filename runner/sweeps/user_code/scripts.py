"""A user's own code in a sweep: traffic and channel scripts, receivers, and schemes from other packages."""

import contextlib
import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ....schemes.registry import SCHEMES, scheme_class
from ..results.point_hash import DIGEST_MARK, SCHEME_DIGEST, Settings
from .fingerprints import fingerprint
from .source_digests import digest_of, module_digest

Function = Callable[..., Any]


@dataclass(frozen=True)
class OwnCode:
    """A function or a scheme's class, as it was when the sweep began."""

    thing: Any
    what: str  # as a message names it
    digest: str
    modules: dict[str, str]  # the digest of each that a worker would import
    files: dict[tuple[str, int], str]  # by a function's name and a line in it
    has_generators: bool  # of random numbers, which it keeps from one call to the next

    @classmethod
    def of(cls, thing: Any, what: str) -> "OwnCode":
        digest, names, files, generators = fingerprint(thing)
        modules = {}
        for name in sorted(names):
            with contextlib.suppress(ImportError):  # the function may do without it
                modules[name] = module_digest(importlib.import_module(name))
        # A scheme's module may hold caches that fill as it runs, so it goes by its source where it has one.
        if isinstance(thing, type) and thing.__module__ in modules and "<locals>" not in thing.__qualname__:
            digest = digest_of(thing.__qualname__, *modules.values())
        return cls(thing, what, DIGEST_MARK + digest, modules, files, bool(generators))


class Scripts:
    """Without `receivers` there is only the built-in one, and results have no column for it."""

    def __init__(
        self,
        traffic: Function | None = None,
        channel: Function | None = None,
        receivers: Mapping[str, Function | None] | None = None,
    ) -> None:
        self.traffic, self.channel = traffic, channel
        self.receivers: dict[str, Function | None] = dict(receivers or {"": None})
        # The others are compared with this one.
        self.baseline = min(self.receivers, key=lambda name: self.receivers[name] is not None)
        given = {"script.traffic": (traffic, "the traffic script"), "script.channel": (channel, "the channel script")}
        given |= {f"receivers.{name}": (each, f'the receiver "{name}"') for name, each in self.receivers.items()}
        self.code = {key: OwnCode.of(*each) for key, each in given.items() if each[0] is not None}
        self.settings: Settings = {key: code.digest for key, code in self.code.items()}
        if receivers:
            built_in = {f"receivers.{name}": "built-in" for name in receivers}
            self.settings = built_in | self.settings | {"baseline": self.baseline}


def plug_in_named(scheme: str) -> OwnCode | None:
    return None if scheme in SCHEMES else OwnCode.of(scheme_class(scheme), f'the scheme "{scheme}"')


def what_differs(key: str, settings: Settings) -> str | None:
    """The code that a key of the settings stands for, if it does."""
    table, _, name = key.partition(".")
    if key == SCHEME_DIGEST:
        return f'the code of the scheme "{settings.get("air.scheme")}"'
    return {"script": f"the {name} script", "receivers": f'the receiver "{name}"'}.get(table)
