"""Pairs of CC1101 packets that collide, through examples/fsk and through rtl_433 at the best of its settings."""

import itertools
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from inputs import fsk_collisions as packets
from measuring import IS_TRIAL, Row, at_least, on_cores
from numpy.typing import NDArray
from scipy.signal import resample_poly

from shofa.runner import decode
from shofa.scenarios import load
from shofa.schemes import register

TRIALS = 10 if IS_TRIAL else 200
LEAST_BOTH = 0.9
WITHIN_S = 0.03  # rtl_433 gives no start of a packet, so its time need only tell one collision from the next
Heard = list[tuple[str, float]]  # payloads and their times


class PeerSettings(NamedTuple):
    rate_hz: int = 250_000
    detector: str = "minmax"
    cutoff_hz: int = 25_000  # of the filter after its frequency discriminator
    sample_format: str = "cs16"
    gain: float = 0.7
    shift_hz: int = 0
    level: str = "minlevel=-12"
    estimator: str = "magest"
    bit_us: int = 100
    reset_us: int = 3000


# Settings that act together are searched together.
CHOICES = (
    {
        "rate_hz": (100_000, 125_000, 250_000, 500_000, 1_000_000),
        "detector": ("classic", "minmax"),
        "sample_format": ("cs16", "cu8"),
        "cutoff_hz": (6_000, 10_000, 15_000, 25_000, 40_000),
    },
    {"level": ("minlevel=-12", "minlevel=-16", "minlevel=-20", "minlevel=-30", "autolevel", "minsnr=3", "level=-12")},
    {"estimator": ("magest", "ampest")},
    {"gain": (0.35, 0.5, 0.7, 1.0, 1.4)},
    {"shift_hz": (-6000, 0, 6000)},
    {"bit_us": (98, 100, 102)},
    {"reset_us": (1500, 3000, 10_000)},
)


def ours(samples: NDArray[np.complex64], sync_word: str, method: str) -> Heard:
    sys.path.append(str(packets.EXAMPLE))
    register(import_module("shofa_fsk").Fsk)
    scenario = load(packets.EXAMPLE / "cc1101.toml", {"air.sync_word": sync_word, "decoder.method": method})
    return packets.heard_in(decode(samples, scenario, rate_hz=packets.RATE_HZ))


class Peer:
    """rtl_433's flex decoder gives rows of bits. We look for packets anywhere in them, and check their CRCs."""

    def __init__(self, samples: NDArray[np.complex64], sync_word: str, folder: Path) -> None:
        self._samples, self._folder = samples, folder
        self._written: tuple[Any, ...] = ()
        self._sync_bits = f"{int(sync_word, 16):0{4 * len(sync_word)}b}"

    def heard(self, settings: PeerSettings) -> Heard:
        flex = f"n=fsk,m=FSK_PCM,s={settings.bit_us},l={settings.bit_us},r={settings.reset_us}"
        command = ["rtl_433", "-c", "0", "-R", "0", "-X", flex, "-F", "json", "-s", str(settings.rate_hz)]
        cutoff = f"filter={settings.cutoff_hz / settings.rate_hz}"
        for option in (settings.detector, cutoff, settings.level, settings.estimator):
            command += ["-Y", option]
        printed = subprocess.run(
            [*command, "-r", self._file_for(settings)], cwd=self._folder, capture_output=True, check=True
        )
        return [packet for line in printed.stdout.splitlines() for packet in self._packets_in(json.loads(line))]

    def _file_for(self, settings: PeerSettings) -> str:
        """Its name holds no number, since rtl_433 would read a rate or a frequency from that."""
        wanted = settings.rate_hz, settings.sample_format, settings.gain, settings.shift_hz
        name = f"samples.{settings.sample_format}"
        if wanted != self._written:
            turns = settings.shift_hz / packets.RATE_HZ * np.arange(len(self._samples))
            shifted = self._samples * np.exp(2j * np.pi * turns) if settings.shift_hz else self._samples
            resampled = resample_poly(shifted, 1, round(packets.RATE_HZ / settings.rate_hz)).astype(np.complex64)
            values = (settings.gain * resampled.view(np.float32)).clip(-1, 1)
            scale, middle, kind = (32767, 0, "<i2") if settings.sample_format == "cs16" else (127.5, 127.5, "u1")
            (values * scale + middle).round().astype(kind).tofile(self._folder / name)
            self._written = wanted
        return name

    def _packets_in(self, line: dict[str, Any]) -> Iterator[tuple[str, float]]:
        for row in line["rows"]:
            bits = "".join(f"{int(digit, 16):04b}" for digit in row["data"]) + "0" * 16
            for match in re.finditer(f"(?={self._sync_bits}(.*))", bits):
                body = packets.whiten(np.packbits([bit == "1" for bit in match[1]]).tobytes())
                checked, crc = body[: body[0] + 1], body[body[0] + 1 : body[0] + 3]
                if crc == packets.crc_of(checked):
                    yield checked[1:].hex(), float(line["time"].strip("@s")) + match.start() * 1e-4


def best_of_peer(samples: NDArray[np.complex64], placed: list[Any], sync_word: str) -> tuple[PeerSettings, Heard]:
    """Each group of choices in turn until none helps, judged on the very collisions that are scored."""
    with tempfile.TemporaryDirectory() as folder:
        peer, tried = Peer(samples, sync_word, Path(folder)), {}

        def packets_with(settings: PeerSettings) -> int:
            if settings not in tried:
                tried[settings] = peer.heard(settings)
            return packets.score(placed, tried[settings], WITHIN_S)[0].sum()

        best, before = PeerSettings(), None
        while best != before:
            before = best
            for group in CHOICES:
                changes = (dict(zip(group, values, strict=True)) for values in itertools.product(*group.values()))
                best = max([best, *(best._replace(**change) for change in changes)], key=packets_with)
        return best, tried[best]


def row_of(work: str, placed: list[Any], heard: Heard, least_both: float = 0) -> Row:
    found, false = packets.score(placed, heard, WITHIN_S)
    (stronger, weaker), both = found.sum(axis=0), found.all(axis=1).sum()
    measured = f"of {len(placed)} pairs, the stronger {stronger}, the weaker {weaker}, both {both}; {false} false"
    return Row(work, measured, f"both in {least_both:.0%}" if least_both else "", both >= least_both * len(placed))


def compared(pairs: list[Any], rng: np.random.Generator, sync_word: str) -> list[Row]:
    if not shutil.which("rtl_433"):
        raise SystemExit("this benchmark needs rtl_433, which Debian has in the package rtl-433")
    samples, placed = packets.collisions(pairs, rng)
    settings, heard = best_of_peer(samples, placed, sync_word)
    return [
        row_of("peel", placed, ours(samples, sync_word, "peel"), LEAST_BOTH),
        row_of("capture", placed, ours(samples, sync_word, "capture")),
        row_of(f"rtl_433 with {settings}", placed, heard),
    ]


def recorded() -> list[Row]:
    rng = np.random.default_rng(2026)
    return compared(packets.recorded_pairs(rng, TRIALS), rng, packets.XAVAX_SYNC_WORD)


def other_devices() -> list[Row]:
    rng = np.random.default_rng(2026)
    return compared(packets.made_up_pairs(rng, TRIALS, "d391d391"), rng, "d391d391")


def speed() -> list[Row]:
    """In the processor's time, with the resampling and the cleaning."""
    rng, rows = np.random.default_rng(2026), []
    busy, _ = packets.collisions(packets.recorded_pairs(rng, TRIALS // 2), rng)
    quiet = packets.noise(rng, len(busy), 30).astype(np.complex64)
    with on_cores(1):
        ours(busy[:200_000], packets.XAVAX_SYNC_WORD, "peel")
        for name, samples in (("one collision after another", busy), ("noise", quiet)):
            began_s = time.process_time()
            ours(samples, packets.XAVAX_SYNC_WORD, "peel")
            ratio = len(samples) / packets.RATE_HZ / (time.process_time() - began_s)
            rows.append(at_least(f"peeling {name}", ratio, "times real time", 1))
    return rows


PARTS = (recorded, other_devices, speed)
