"""Samples out of a scenario and phones out of samples, as plain arrays."""

import math
import queue
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import InputError
from ..scenarios import Scenario
from ..scenarios.ignored import warn_of_ignored
from ..schemes.base import Scheme
from ..schemes.registry import scheme_for
from ..sim.channel import ChannelScript
from ..transports import Block, Description
from .health.finding import Finding
from .health.monitor import Health
from .health.nothing_found import ARRAY
from .hearing import Frame, FrameWithTruth, with_truth
from .inline import Loop, TrafficScript, check_call
from .lines import Line, with_lists
from .progress import progress_bar
from .receive.intake import Intake
from .receive.numbering import Part
from .receive.peeling import Peeler
from .receive.reporting import frame_line
from .receive.runs import Assumptions
from .transmit.world import World

_BLOCK_SAMPLES = 1 << 18


class _Abandoned(Exception):
    pass


class Lines(list[Line]):
    """Frame lines, with the health findings of the samples that they came from."""

    findings: tuple[Finding, ...] = ()


def frames(
    scenario: Scenario, *, traffic: TrafficScript | None = None, channel: ChannelScript | None = None
) -> Iterator[FrameWithTruth]:
    """A scenario's frames, one at a time, each with `number`, `samples`, `symbols` and `truth`.

    >>> from shofa.scenarios import load
    >>> frame = next(frames(load("cell")))
    >>> frame.samples.shape, frame.symbols.shape, frame.truth.gains.shape
    ((90144,), (150, 148), (900,))
    """
    check_call("frames", scenario, traffic=traffic, channel=channel)
    warn_of_ignored([scenario], traffic_script=bool(traffic), channel_script=bool(channel))
    return _frames(scenario, traffic, channel)


def _frames(
    scenario: Scenario, traffic: TrafficScript | None, channel: ChannelScript | None
) -> Iterator[FrameWithTruth]:
    """SimPy pushes and a generator pulls, so the simulation has a thread. The two never run at once."""
    made: queue.SimpleQueue[FrameWithTruth | BaseException | None] = queue.SimpleQueue()
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
    world = World(scenario)

    def hand_over(frame: Frame, truth: Line) -> None:
        made.put(with_truth(frame, truth, world.scheme))
        if not wanted.get():
            raise _Abandoned

    def simulate() -> None:
        try:
            # Phones that wait for acknowledgements get the built-in receiver's.
            receiver = None if world.needs_feedback else lambda frame: ()
            Loop(scenario, receiver=receiver, on_heard=hand_over, may_skip=False).run(traffic, channel)
            made.put(None)
        except BaseException as error:
            made.put(error)

    threading.Thread(target=simulate, daemon=True).start()
    try:
        with progress_bar(scenario.frames, "frames") as advance:
            while frame := made.get():
                if isinstance(frame, BaseException):
                    raise frame
                yield frame
                advance(frame.number + 1)
                wanted.put(True)
    finally:
        wanted.put(False)


def decode(samples: ArrayLike, scenario: Scenario, *, rate_hz: float | None = None) -> Lines:
    """The frame lines of an array of IQ, as `shofa decode` gives them for a file.

    Of the scenario, only [air], [radio] and [decoder] count. The list also has the attribute `findings`.

    >>> from shofa.scenarios import load
    >>> cell = load("cell", {"traffic.phones": 20})
    >>> len(decode(next(frames(cell)).samples, cell)[0]["phones"])
    20
    """
    check_call("decode", scenario)
    if rate_hz is not None and not (isinstance(rate_hz, int | float | np.number) and 0 < rate_hz < math.inf):
        raise InputError(f"rate_hz must be a positive number of samples a second, got {rate_hz!r}")
    scheme = scheme_for(scenario.air, scenario.radio)
    array, sample_type = _checked(samples, scheme), scheme.sample_type
    described = Description(sample_type=sample_type, antennas=len(array) if array.ndim > 1 else 1)
    intake, peeler, lines = Intake(Assumptions(scenario, source_rate_hz=float(rate_hz or 0))), Peeler(), Lines()
    health = Health(intake, ARRAY)

    def take(parts: list[Part]) -> None:
        for decoded in (each for part in parts for each in peeler.take(*part)):
            lines.append(with_lists(frame_line(*decoded)))
            health.take(*decoded)

    with progress_bar(array.shape[-1], "samples") as advance, np.errstate(over="ignore"):
        for start in range(0, array.shape[-1], _BLOCK_SAMPLES):
            part = np.array(array[..., start : start + _BLOCK_SAMPLES], sample_type, order="C")
            take(intake.feed(Block(part, start, described)))
            advance(start)
    take(intake.finish())
    health.finish()
    lines.findings = health.findings
    return lines


def _checked(samples: ArrayLike, scheme: Scheme[Any]) -> NDArray[Any]:
    antennas = scheme.radio.antennas
    if scheme.variable_frames:
        raise InputError(
            f'frames of air.scheme = "{scheme.air.scheme}" vary in length here, so an array cannot hold them'
        )
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError("samples must be an array, but its rows differ in length") from None
    kind = np.dtype(scheme.sample_type).kind
    if array.dtype.kind not in {"c": "c", "f": "fiu", "u": "uib"}[kind]:
        hint = "; for I and Q in pairs, give i + 1j * q" if kind == "c" and array.dtype.kind in "fiu" else ""
        raise InputError(f"samples must be an array of {scheme.sample_type} or the like, got {array.dtype}{hint}")
    array = array[0] if array.shape[:-1] == (1,) and antennas == 1 else array
    if array.shape[:-1] != ((antennas,) if antennas > 1 else ()) or not array.ndim:
        hint = "; transpose it" if array.ndim == 2 and array.shape[1] == antennas else ""
        wanted = f"({antennas}, samples)" if antennas > 1 else "(samples,)"
        raise InputError(
            f"radio.antennas is {antennas}, so samples must have the shape {wanted}, got {array.shape}{hint}"
        )
    if not array.size:
        raise InputError("samples is empty")
    return array
