"""The messages of our stream: a msgpack header, then raw little-endian samples.

samples:      [{version, kind, run, sequence, start, frame?, opens?, closes?}, bytes]
description:  [{version, kind, run, sequence, start, sample_type, sample_rate_hz, settings, ...}]
end:          [{version, kind, run, sequence, start}]

A stream of one antenna is version 1. One of several is version 2: its description has `antennas`, and a message holds
all its samples of the first antenna, then those of the second, and so on.
"""

import math
from datetime import UTC, datetime
from typing import Any

import msgpack

from ... import InputError
from ..base import MAX_ANTENNAS, SAMPLE_TYPES, Description
from .sockets import join_tcp, split_tcp

VERSION = 1
ANTENNAS_VERSION = 2
MAX_HEADER_BYTES = 1 << 20
MAX_NESTING = 16
MAX_INDEX = 2**62
RETURN_SUFFIX = ".return"
# A receiver can tell a sender things only by subscribing. The first topic promises a receipt, which is the second.
PROMISE_TOPIC = b"will confirm"
_RECEIPT_TOPIC = b"received "


class Malformed(InputError):
    """A message to count and skip."""


def unpack(data: bytes | memoryview, max_bytes: int = MAX_HEADER_BYTES, newest: int = VERSION) -> dict[str, Any]:
    """A msgpack map of a version up to `newest`, with a kind, within the limits."""
    if len(data) > max_bytes:
        raise Malformed(f"a header of {len(data):,} bytes is over the limit of {max_bytes:,}")
    try:
        fields = msgpack.unpackb(data, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise Malformed(f"a header is not msgpack ({error or type(error).__name__})") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("kind"), str):
        raise Malformed("a header is not a map with a kind")
    if fields["kind"] != "samples":
        _check_nesting(fields, MAX_NESTING)
    version = fields.get("version")
    if type(version) is not int or not VERSION <= version <= newest:
        named = f"version {version}" if type(version) is int else "no version"
        known = f"version {VERSION}" + (f" or {newest}" if newest > VERSION else "")
        raise Malformed(f"a message has {named}, but this shofa reads {known}")
    return fields


def pack(kind: str, **fields: Any) -> bytes:
    return msgpack.packb({"version": VERSION, "kind": kind, **fields})  # type: ignore


def receipt_topic(run: str, next_sample: int) -> bytes:
    return _RECEIPT_TOPIC + f"{run} {next_sample}".encode()


def version_for(description: Description) -> int:
    return VERSION if description.antennas == 1 else ANTENNAS_VERSION


def notices(description: Description) -> list[tuple[dict[str, Any], bytes | None]]:
    """Messages, with their samples, that stop a decoder of version 1 at a stream which it cannot read.

    It would skip every message of version 2 and wait for ever. These give it a setting that it refuses by name,
    and a frame of no samples to make it look at that setting. Later readers pass them over.
    """
    if version_for(description) == VERSION:
        return []
    notice = {"version": VERSION, "notice": True}
    settings = {"radio": {"antennas": int(description.antennas)}}
    return [
        (notice | {"kind": "description", "sample_type": description.sample_type, "settings": settings}, None),
        (notice | {"kind": "samples", "frame": 0}, b""),
    ]


def index_in(fields: dict[str, Any], key: str) -> int:
    value = fields.get(key)
    if type(value) is not int or not 0 <= value < MAX_INDEX:
        raise Malformed(f"a message's {key} is not a whole number in 0..2^62")
    return value


def run_in(fields: dict[str, Any]) -> str:
    run = fields.get("run")
    if not isinstance(run, str) or not 0 < len(run) <= 64:
        raise Malformed("a message's run is not text of 1 to 64 characters")
    return run


def describe(description: Description) -> dict[str, Any]:
    """A description's fields. Of the return address only the port travels, so a stream cannot point elsewhere."""
    address = description.return_address
    return {
        "sample_type": description.sample_type,
        "sample_rate_hz": description.sample_rate_hz,
        "center_hz": description.center_hz,
        "settings": description.settings,
        "variable_frames": description.variable_frames,
        "start_time_s": description.start_time and description.start_time.timestamp(),
        "full_scale": description.full_scale,
        "live": description.live,
        "return_port": address and (0 if address.startswith("ipc://") else split_tcp(address)[1]),
    } | ({"antennas": int(description.antennas)} if description.antennas > 1 else {})


def read_description(fields: dict[str, Any], stream_address: str) -> Description:
    if fields.get("sample_type") not in SAMPLE_TYPES:
        raise Malformed(f"a description's sample_type is not one of {', '.join(SAMPLE_TYPES)}")
    if not isinstance(fields.get("settings"), dict | None):
        raise Malformed("a description's settings are not a map")
    antennas = 1 if fields["version"] == VERSION else fields.get("antennas")
    if type(antennas) is not int or not 1 <= antennas <= MAX_ANTENNAS:
        raise Malformed(f"a description's antennas is not a whole number in 1..{MAX_ANTENNAS}")
    start_time_s = _positive(fields, "start_time_s", 2**37)
    return Description(
        run=run_in(fields),
        sample_type=fields["sample_type"],
        antennas=antennas,
        sample_rate_hz=_positive(fields, "sample_rate_hz"),
        center_hz=_positive(fields, "center_hz"),
        settings=fields.get("settings"),
        variable_frames=fields.get("variable_frames") is True,
        start_time=datetime.fromtimestamp(start_time_s, UTC) if start_time_s else None,
        full_scale=_positive(fields, "full_scale", 1e30),
        live=fields.get("live") is True,
        return_address=_return_address(fields.get("return_port"), stream_address),
    )


def _return_address(port: Any, stream_address: str) -> str | None:
    if port is None:
        return None
    if stream_address.startswith("ipc://"):
        return stream_address + RETURN_SUFFIX
    if type(port) is not int or not 0 < port < 65536:
        raise Malformed("a description's return_port is not in 1..65535")
    return join_tcp(split_tcp(stream_address)[0], port)


def _positive(fields: dict[str, Any], key: str, limit: float = math.inf) -> float | None:
    value = fields.get(key)
    if value is not None and not (type(value) in (int, float) and 0 <= value < limit):
        raise Malformed(f"a description's {key} is not a number in range")
    return float(value) if value else None


def _check_nesting(value: Any, room: int) -> None:
    if room < 0:
        raise Malformed(f"a message is nested over {MAX_NESTING} deep")
    for inner in value.values() if isinstance(value, dict) else value:
        if type(inner) in (dict, list):
            _check_nesting(inner, room - 1)
