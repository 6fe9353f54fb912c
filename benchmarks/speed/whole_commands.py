"""Timing whole `shofa` commands less their start-up, for this source and for earlier releases."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from measuring import IS_TRIAL, ROOT, SHOFA, Row, on_cores

FIRST_RELEASE, LAST_RELEASE = "2c21617", "7c0b3fb"
START_UP_FRAMES = 2

Arguments = Callable[[int], list[object]]  # a command's, given its number of frames


def release(commit: str) -> dict[str, str]:
    """The environment in which `shofa` is that commit. Its copy is kept, so that its kernels compile only once."""
    folder = ROOT / ".venv" / "releases" / commit
    if not (folder / "shofa").exists():
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if archive.returncode:
            raise SystemExit(f"commit {commit} is not in this clone's history; fetch it with git fetch --unshallow")
        (unpacking := folder / "unpacking").mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", unpacking], input=archive.stdout, check=True)
        unpacking.rename(folder / "shofa")
    return {"PYTHONPATH": str(folder)}


def shofa(
    *arguments: object, environment: dict[str, str] | None = None, statuses: tuple[int, ...] = (0,)
) -> tuple[str, float]:
    """What the command printed, unless that is samples, and the peak memory of its largest process in MB."""
    command, whole_environment = [*SHOFA, *map(str, arguments)], os.environ | (environment or {})
    output = subprocess.DEVNULL if "--to=-" in arguments else subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(command, env=whole_environment, stdout=output, stderr=errors, text=True) as process,
    ):
        printed = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in statuses:
            errors.seek(0)
            sys.exit(f"shofa {' '.join(map(str, arguments))} failed:\n{errors.read()}")
    return printed, usage.ru_maxrss * 1024 / 1e6


def sized(frames: int) -> int:
    return max(frames // 20, START_UP_FRAMES + 1) if IS_TRIAL else frames


@dataclass
class Command:
    """Call it for the seconds that a frame takes. The start-up is the same command on `START_UP_FRAMES` frames."""

    arguments: Arguments
    frames: int
    cores: int = 2
    environment: dict[str, str] = field(default_factory=dict)
    statuses: tuple[int, ...] = (0,)  # a decoder that finds no phone exits with 1
    printed: str = field(default="", init=False)
    peak_mb: float = field(default=0, init=False)

    def __post_init__(self) -> None:
        self.frames = sized(self.frames)

    def __call__(self) -> float:
        if not self.peak_mb:
            self._seconds(START_UP_FRAMES)  # the first call compiles, if need be
        start_up_s = self._seconds(START_UP_FRAMES)
        return (self._seconds(self.frames) - start_up_s) / (self.frames - START_UP_FRAMES)

    @property
    def summary(self) -> dict[str, Any]:
        return json.loads(self.printed)

    def _seconds(self, frames: int) -> float:
        arguments = self.arguments(frames)
        with on_cores(self.cores):
            began_s = time.perf_counter()
            self.printed, self.peak_mb = shofa(*arguments, environment=self.environment, statuses=self.statuses)
            return time.perf_counter() - began_s


def recording(folder: Path, frames: int, *scenario: str) -> Path:
    """A recording of that many frames, made on first use. A folder holds one scenario's."""
    path = folder / f"{frames}.sigmf-meta"
    if not path.exists():
        shofa("simulate", *scenario, "--frames", frames, "--to", path)
        # Otherwise the kernel would write it to disk during a timed command.
        with path.with_suffix(".sigmf-data").open("rb") as samples:
            os.fsync(samples.fileno())
    return path


def decoding(folder: Path, *scenario: str) -> Arguments:
    return lambda frames: ["decode", "--json", "--from", recording(folder, frames, *scenario)]


def running(*scenario: str) -> Arguments:
    return lambda frames: ["run", "--json", *scenario, "--frames", frames]


def beside_release(work: str, speed_up: float, ours: Command, theirs: Command, target: float) -> Row:
    """Speed that is bought with lost phones misses the target."""
    found, found_before = ours.summary["decoded"], theirs.summary["decoded"]
    measured = f"{speed_up:.2f} times as fast; {found:,} phones against {found_before:,}"
    return Row(work, measured, f"at least {target:g}", speed_up >= target and found >= found_before)
