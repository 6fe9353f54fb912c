"""From an address to its source or sink. Each transport is imported only when it is asked for."""

import importlib
import math
import re
import traceback
from typing import Any

from .. import InputError
from .antennas import check_antennas
from .base import Description, Options, Sink, Source
from .files.containers.base import ShowsSignal
from .files.opening import open_file_sink, open_file_source
from .files.raw import RawSink
from .parameters import check_text, suggest

ENTRY_POINT_GROUP = "shofa.transports"

_OWN_STREAM = ("tcp", "ipc")
_RADIOS = ("gnuradio", "kraken", "rtltcp", "soapy")  # each a module in `devices`, with a plugin's functions
_DEFAULTS = Options()


def open_source(address: str, options: Options = _DEFAULTS) -> Source:
    """Open a file, `-`, `tcp://`, `ipc://`, a radio, or a kind of address that another package adds."""
    return open_judged_source(address, options, None)


def open_judged_source(address: str, options: Options, shows_signal: ShowsSignal | None) -> Source:
    """Where a file's bytes leave their format in doubt, `shows_signal` is asked of each likely one."""
    kind = _kind(address)
    _check_rate(options)
    check_antennas("Options.antennas", options.antennas)
    if kind is None:
        return open_file_source(address, options, shows_signal)
    if kind in _OWN_STREAM:
        from .stream.ends import StreamSource

        return StreamSource(address, options)
    return _transport(kind, "open_source", "receive").open_source(address, options)


def open_sink(address: str, description: Description, options: Options = _DEFAULTS) -> Sink:
    """Open an address for the stream that `description` describes."""
    kind = _kind(address)
    _check_rate(options)
    check_antennas("Description.antennas", description.antennas)
    if kind is None:
        return RawSink(None, description, options) if address == "-" else open_file_sink(address, description, options)
    if kind in _OWN_STREAM:
        from .stream.ends import StreamSink

        return StreamSink(address, description, options)
    transport = _transport(kind, "open_sink", "send")
    if description.antennas > (most := getattr(transport, "MAX_ANTENNAS", 1)):
        raise InputError(
            f"{kind}:// addresses take {most} antenna{'s' * (most != 1)}, but this stream has {description.antennas}; "
            "lower radio.antennas, or write SigMF (NAME.sigmf-meta)"
        )
    return transport.open_sink(address, description, options)


def is_radio(address: str) -> bool:
    return _kind(address) in _RADIOS


def plugins() -> dict[str, Any]:
    """The entry points of other packages, by the kind of address that each adds."""
    from importlib.metadata import entry_points

    return {point.name.lower(): point for point in entry_points(group=ENTRY_POINT_GROUP)}


def is_from_plugin(error: BaseException) -> bool:
    """Other packages' transports may refuse bad input with a plain ValueError."""
    callers = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)}
    packages = {point.module.partition(".")[0] for point in plugins().values()}
    return any(str(caller).partition(".")[0] in packages for caller in callers)


def _check_rate(options: Options) -> None:
    if options.rate_hz is not None and not 0 < options.rate_hz < math.inf:
        raise InputError(f"--rate is {options.rate_hz:g} but must be a positive number of samples a second")


def _kind(address: str) -> str | None:
    if not address:
        raise InputError("the address is empty; give a file, - or KIND://...")
    match = re.match(r"([A-Za-z][\w+.-]*)://", address)
    kind = match[1].lower() if match else None
    if kind in _RADIOS or "\0" in address:
        check_text(f"the address {address!r}", address)
    return kind


def _transport(kind: str, function: str, verb: str) -> Any:
    transport = importlib.import_module(f".devices.{kind}", __package__) if kind in _RADIOS else _load_plugin(kind)
    if not hasattr(transport, function):
        raise InputError(f"{kind}:// addresses cannot {verb}")
    return transport


def _load_plugin(kind: str) -> Any:
    installed = plugins()
    if kind not in installed:
        known = [f"{name}://" for name in (*_OWN_STREAM, *_RADIOS, *installed)]
        raise InputError(f"unknown kind of address {kind}://; {suggest(f'{kind}://', known, cutoff=0.75)}")
    try:
        return installed[kind].load()
    except Exception as error:
        raise InputError(f"the plugin for {kind}:// ({installed[kind].value}) failed to load: {error}") from error
