"""The figures in docs/results/lr-fhss.md. Speeds here are in CPU seconds, not by the clock."""

import logging
import resource
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from losses.runs import CAPTURES
from numpy.typing import NDArray

from shofa import InputError
from shofa.decoder.access.lr_fhss.frame import payload_bit_count
from shofa.decoder.access.lr_fhss.shape import BIT_RATE_HZ, HEADER_BITS
from shofa.radio.cleaning.stage import Tuning
from shofa.runner import decode, frames, run
from shofa.scenarios import load
from shofa.schemes.registry import scheme_for
from shofa.transports import Block, Description, Options, open_source

# Not a seed that the receiver was developed on.
SEED = 2026
ALIKE = {"channel.snr_spread_db": 0}


def report(per_s: int, seconds: int, keys: dict[str, Any] | None = None) -> None:
    """The CPU time is the simulator's, the receiver's and the scorer's together."""
    keys, waits_s = keys or {}, [0.0]

    def note_waits(line: dict[str, Any], truth: dict[str, Any]) -> None:
        for phone in line["phones"]:
            bits = 3 * HEADER_BITS + payload_bit_count(len(phone["payload"]) // 2, 3)
            waits_s.append(line["frame"] / 10 + phone["decoded_ms"] / 1e3 - phone["time_s"] - bits / BIT_RATE_HZ)

    scenario = load("lr-fhss", {"seed": SEED, "frames": 10 * seconds, "traffic.phones": per_s // 10} | keys)
    began_s = time.process_time()
    summary = run(scenario, on_frame=note_waits)
    print(
        f"{per_s} a second for {seconds} s {' '.join(f'{key}={value}' for key, value in keys.items())}: "
        f"{summary.lost:,} lost and {summary.false} false of {summary.sent:,} ({summary.loss_rate:.2g}); "
        f"reported at most {max(waits_s):.1f} s after its end; {(time.process_time() - began_s) / seconds:.2f} CPU s/s",
        flush=True,
    )


def loads() -> None:
    for per_s, seconds in ((100, 100), (300, 30), (500, 30)):
        report(per_s, seconds)


def capacity() -> None:
    """One busy spell can start a collapse that lasts, so only a long run shows that a load is carried."""
    for per_s in (800, 1000):
        report(per_s, 30)


def overload() -> None:
    report(5000, 6)


def capture() -> None:
    for per_s in (20, 40, 100, 200, 300, 500):
        report(per_s, 20, {"decoder.method": "capture"})


def weak() -> None:
    for snr_db in (-23, -24, -25):
        report(10, 50, ALIKE | {"channel.snr_db": snr_db})


def channels() -> None:
    for doppler_hz in (1, 5, 20):
        report(100, 40, {"channel.fading": "frame", "channel.doppler_hz": doppler_hz})
    report(100, 40, {"channel.fading": "slot"})
    report(100, 20, {"channel.fading": "frame", "channel.doppler_hz": 5, "radio.antennas": 2})
    satellite = {"impairments.phone_ppm": 0, "impairments.phone_offset_hz": 20e3, "air.max_slide_hz_per_s": 400}
    report(20, 100, satellite | {"impairments.phone_slide_hz_per_s": 400})


def chip() -> None:
    from inputs.lr_fhss_air import chip_cancelled_db, chip_copies_lost

    print(f"the real packet is cancelled by {chip_cancelled_db():.1f} dB")
    for most_hz in (20_000, 2000):
        lost = chip_copies_lost(100, most_hz, np.random.default_rng(SEED))
        print(f"ten copies within a second and {most_hz:,} Hz of its place: {lost} lost of 1,000", flush=True)


def receiver_speed() -> None:
    """From the source's samples to frame lines, with the cleaning."""
    wide = {"air.bandwidth_hz": 1_523_438}
    logging.disable(logging.WARNING)
    decode(_noise(250_000, np.random.default_rng(0)), load("lr-fhss"))
    for per_s in (100, 500):
        scenario = load("lr-fhss", {"seed": SEED, "frames": 200, "traffic.phones": per_s // 10})
        samples = np.concatenate([frame.samples for frame in frames(scenario)])
        began_s = time.process_time()
        decode(samples, scenario)
        print(f"{per_s} a second: {(time.process_time() - began_s) / 20:.2f} CPU s for each second of traffic")
    samples, began_s = _noise(10 * 2_048_000, np.random.default_rng(SEED)), time.process_time()
    decode(samples, load("lr-fhss", wide), rate_hz=2_048_000)
    print(f"an idle 1.5 MHz channel at 2.048 MS/s: {(time.process_time() - began_s) / 10:.2f} CPU s/s")


def false_packets() -> None:
    rng = np.random.default_rng(SEED)
    print(f"{_packets_in((_noise(250_000, rng) for _ in range(600)), 250_000)} packets from 600 s of noise", flush=True)
    logging.disable(logging.WARNING)
    for path in sorted(path for path in CAPTURES.iterdir() if path.is_file() and "39kHz" not in path.name):
        try:
            source = open_source(str(path), Options(rate_hz=250_000))
        except InputError:
            continue  # not IQ
        blocks = [np.atleast_2d(block.samples)[0].copy() for block in iter(source.read, None)]
        source.close()
        print(f"{path.name}: {sum(_packets_in(blocks, rate_hz) for rate_hz in (250_000, 1_000_000))} packets")


def hour() -> None:
    """Half a minute of 100 packets a second, over and over."""
    scenario = load("lr-fhss", {"seed": SEED, "frames": 300})
    samples = np.concatenate([frame.samples for frame in frames(scenario)])[: 31 * 250_000]
    receiver, heard = scheme_for(scenario.air, scenario.radio).receiver(), 0
    for repeat in range(1, 117):
        heard += sum(len(list(receiver.push(block))) for block in np.split(samples, 310))
        if repeat in (5, 10, 30, 60, 116):
            print(
                f"after {repeat * 31 / 60:.1f} minutes: {heard:,} packets, peak memory {_peak_mb():.0f} MB", flush=True
            )


def _packets_in(blocks: Iterable[NDArray[Any]], rate_hz: float) -> int:
    scenario, start, heard = load("lr-fhss"), 0, 0
    scheme = scheme_for(scenario.air, scenario.radio)
    front_end, receiver = scheme.front_end([Tuning(rate_hz)]), scheme.receiver()
    for samples in blocks:
        pieces: list[Any] = front_end.push(Block(samples, start, Description()), 0)
        heard, start = heard + sum(len(list(receiver.push(piece.values[0]))) for piece in pieces), start + len(samples)
    pieces = front_end.finish()
    return heard + sum(len(list(receiver.push(piece.values[0]))) for piece in pieces) + len(list(receiver.finish()))


def _noise(count: int, rng: np.random.Generator) -> NDArray[np.complex64]:
    return rng.standard_normal(2 * count, np.float32).view(np.complex64)


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


PARTS = (loads, capacity, overload, capture, weak, channels, chip, receiver_speed, false_packets, hour)
