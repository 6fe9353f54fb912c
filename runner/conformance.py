"""The rules that every scheme without slots must keep, as one check that its author can run."""

import gc
import math
import tracemalloc
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..scenarios import Scenario, load
from ..schemes.registry import scheme_for
from ..schemes.stream.interface import Heard, StreamReceiver
from ..schemes.stream.scheme import SlotlessScheme
from .arrays import frames
from .inline import check_call, run

_BLOCK_SAMPLES = 1 << 14
_CUTS = 40
# A receiver's memory may still grow by this much once it has heard the same air a few times.
_GROWTH_BYTES = 1 << 18

_Report = tuple[int | None, bytes, float]


def check_scheme(scenario: Scenario) -> None:
    """Check a `StreamScheme` on a scenario's traffic. Raises AssertionError, naming the rule, if it breaks one.

    Its receiver must find the same packets however the stream is cut, report each once and before its time has
    settled, find none in noise, and keep its memory bounded. Give it a few frames at a light load and a good SNR.

    >>> from shofa.scenarios import load
    >>> check_scheme(load("unslotted", {"frames": 2, "traffic.phones": 10}))
    """
    check_call("check_scheme", scenario)
    scheme = scheme_for(scenario.air, scenario.radio, scenario.decoder)
    if not isinstance(scheme, SlotlessScheme) or not scenario.frames:
        raise InputError("check_scheme takes a scenario of a scheme without slots, with `frames` above 0")
    name, summary = f'the scheme "{scenario.air.scheme}"', run(scenario)
    if not summary.decoded:
        raise AssertionError(f"{name} decoded none of the scenario's {summary.sent} packets, so nothing can be checked")
    if summary.false:
        raise AssertionError(f"{name} reported {summary.false} packets that were not sent, or that it reported before")

    # The receiver is pushed samples at its own rate, with no faults of a radio.
    faults = {f"impairments.{key}": None for key in scenario.impairments.of_receiver()}
    air = load(scenario, {**faults, "radio.sample_rate_hz": scheme.receiver_rate_hz})
    samples = np.concatenate([frame.samples for frame in frames(air)], axis=-1)
    rng, length = np.random.default_rng(0), samples.shape[-1]
    whole = _reports(scheme, [samples], name)
    cut = _reports(scheme, np.split(samples, np.sort([1, 2, *rng.integers(3, length, _CUTS)]), axis=-1), name)
    if differing := (whole - cut) + (cut - whole):
        raise AssertionError(
            f"what {name} reports depends on how the stream is cut; one such is {next(iter(differing))}"
        )

    noise = rng.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0] * np.std(samples)
    if false := _reports(scheme, _blocks(noise.astype(np.complex64)), name):
        raise AssertionError(f"{name} found {false.total()} packets in noise; one is {next(iter(false))}")

    if (growth := _memory_growth(scheme, samples)) > _GROWTH_BYTES:
        raise AssertionError(f"the memory of {name} is not bounded: it grew by {growth:,} bytes on the same air again")


def _blocks(samples: NDArray[np.complex64]) -> list[NDArray[np.complex64]]:
    return np.split(samples, range(_BLOCK_SAMPLES, samples.shape[-1], _BLOCK_SAMPLES), axis=-1)


def _reports(scheme: SlotlessScheme[Any], blocks: Iterable[NDArray[np.complex64]], name: str) -> Counter[_Report]:
    """Times are rounded to ten microseconds."""
    receiver, reports = scheme.receiver(), set[_Report]()

    def note(found: Iterable[Heard], settled_s: float) -> None:
        for heard in found:
            report = heard.id, heard.payload, heard.time_s
            if 0 < settled_s > heard.time_s and report not in reports:
                raise AssertionError(
                    f"{name} reported a packet at {heard.time_s:g} s after settling to {settled_s:g} s"
                )
            reports.add(report)

    for block in filter(np.size, blocks):
        settled_s = receiver.settled_s
        note(receiver.push(np.ascontiguousarray(block)), settled_s)
    note(receiver.finish(), receiver.settled_s)
    return Counter((phone, payload, round(time_s, 5)) for phone, payload, time_s in reports)


def _memory_growth(scheme: SlotlessScheme[Any], samples: NDArray[np.complex64]) -> int:
    """The most that a receiver holds in the third of three like stretches of air, beyond the most in the second."""
    air_s = samples.shape[-1] / scheme.receiver_rate_hz
    blocks = _blocks(samples) * math.ceil(max(4 * scheme.longest_s, 0.5) / air_s)
    was_tracing, receiver = tracemalloc.is_tracing(), scheme.receiver()
    tracemalloc.start()
    try:
        _, second, third = (_most_held(receiver, blocks) for _ in range(3))
    finally:
        if not was_tracing:
            tracemalloc.stop()
    if receiver.settled_s < 2 * air_s * len(blocks) / len(_blocks(samples)):
        raise AssertionError(f'the `settled_s` of the scheme "{scheme.air.scheme}" stays behind, so frames would wait')
    return third - second


def _most_held(receiver: StreamReceiver, blocks: list[NDArray[np.complex64]]) -> int:
    gc.collect()
    most = 0
    for block in blocks:
        list(receiver.push(np.array(block)))
        most = max(most, tracemalloc.get_traced_memory()[0])
    return most
