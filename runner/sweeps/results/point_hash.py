"""What tells one point from another. Result files and the seeds of batches depend on every detail here."""

import functools
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from .... import InputError
from ....scenarios import Scenario
from ....transports.files.sigmf.recorder import recording_paths

HASH_PATTERN = r"v\d+-[0-9a-f]{16}"
DIGEST_MARK = "sha256:"
SCHEME_DIGEST = "air.scheme_digest"  # in the settings of a plug-in's results
_LONGEST_VALUE = 400  # characters; a whole network would not fit in a spreadsheet's cell

Settings = dict[str, Any]


def settings_of(scenario: Scenario) -> Settings:
    """The keys that are not at their defaults, apart from the run's length, with digests for files and long values.

    >>> from shofa.scenarios import load
    >>> settings_of(load("cell", {"channel.snr_db": 5, "frames": 7}))
    {'air.scheme': 'coded', 'channel.snr_db': 5.0}
    """
    return {key: _stored_form(value) for key, value in sorted(_changed_keys(scenario))}


def settings_text(settings: Settings) -> str:
    return json.dumps(settings, sort_keys=True, separators=(",", ":"))


def hash_of(settings: Settings, batch_frames: int) -> str:
    """The letter in front also keeps a spreadsheet from taking it for a number."""
    return "v1-" + hashlib.sha256(f"{batch_frames} {settings_text(settings)}".encode()).hexdigest()[:16]


def batch_seed(point_hash: str, batch: int) -> int:
    """63 bits, the most that a TOML file can hold."""
    return int.from_bytes(hashlib.sha256(f"{point_hash} {batch}".encode()).digest()[:8]) >> 1


def named_files(scenario: Scenario) -> dict[str, Path]:
    return {key: value for key, value in _changed_keys(scenario) if isinstance(value, Path)}


def files_behind(path: Path) -> list[Path]:
    """A name may end in an address's `?options`, and a SigMF recording is two files."""
    path = path if path.exists() else Path(str(path).partition("?")[0])
    pair = recording_paths(path)
    return [*pair] if (path in pair or not path.exists()) and all(map(Path.exists, pair)) else [path]


def _changed_keys(scenario: Scenario) -> Iterator[tuple[str, Any]]:
    # An SNR that was worked out from Eb/N0 could differ in its last digit between machines.
    left_out: Any = {"frames": True, "duration_s": True, "decoder": True} | (
        {} if scenario.channel.ebn0_db is None else {"channel": {"snr_db"}}
    )
    for name, value in scenario.model_dump(exclude_defaults=True, exclude=left_out).items():
        if isinstance(value, dict):
            yield from ((f"{name}.{key}", item) for key, item in value.items())
        else:
            yield name, value


def _stored_form(value: Any) -> Any:
    if isinstance(value, Path):
        return _file_digest(value)
    plain = to_jsonable_python(value)
    text = settings_text(plain)
    return plain if len(text) <= _LONGEST_VALUE else DIGEST_MARK + hashlib.sha256(text.encode()).hexdigest()[:32]


def _file_digest(path: Path) -> str:
    digest = hashlib.sha256(b"" if path.exists() else str(path).partition("?")[2].encode())
    for file in files_behind(path):
        status = file.stat()
        if not file.is_file():
            raise InputError(f"{file} is not a plain file, so a sweep cannot read it again for each batch")
        digest.update(_contents_digest(file, status.st_size, status.st_ctime_ns))
    return DIGEST_MARK + digest.hexdigest()[:32]


@functools.lru_cache(maxsize=256)
def _contents_digest(path: Path, size: int, changed_ns: int) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
