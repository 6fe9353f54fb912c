"""Several streams as one, whose antennas are the streams' channels in order.

They are joined by the index of each sample. What one of them lacks is a gap in all, and the shortest ends the whole.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from .. import InputError
from .antennas import block_shaped, with_antennas
from .base import IDLE, Block, Description, Source

log = logging.getLogger(__name__)

_SAME_CENTER_HZ, _SAME_TIME_S = 1.0, 1e-3


class Member:
    """One stream's blocks, taken at the pace of the others."""

    def __init__(self, name: str, blocks: Iterator[Block], channels: int) -> None:
        self.name, self._blocks = name, blocks
        self.rows = np.empty((channels, 0), np.complex64)
        self.start = 0  # the index in the stream of the first of `rows`
        self.description = Description()
        self.after_gap = False

    def reach(self, start: int) -> bool:
        """Drop what lies before `start`. False if the stream has ended; `rows` is empty if it has nothing for now."""
        while (end := self.start + self.rows.shape[1]) <= max(start, self.start):
            if (block := next(self._blocks, None)) is None:
                return False
            self.after_gap |= block.after_gap
            if not block.samples.size:
                self.rows, self.start = self.rows[:, :0], end
                return True
            if block.start < end:
                raise InputError(f"{self.name} starts its count again, so it cannot be lined up")
            if block.description.sample_type != "complex64" or block.description.variable_frames:
                raise InputError(f"{self.name} does not hold plain IQ, so it cannot be one of several antennas")
            self.rows = np.atleast_2d(block.samples)[: len(self.rows)]
            self.start, self.description = block.start, block.description
        passed = max(start - self.start, 0)
        self.rows, self.start = self.rows[:, passed:], self.start + passed
        return True


def together(name: str, members: list[Member]) -> Iterator[Block]:
    """The samples that every member has."""
    start, description, described, warned = 0, Description(), [], set[str]()
    while all(have_more := [member.reach(start) for member in members]):
        if not (count := min(member.rows.shape[1] for member in members)):
            yield IDLE
            continue
        if (latest := max(member.start for member in members)) > start:
            start = latest
            continue
        rows = np.concatenate([member.rows[:, :count] for member in members])
        if (now := [member.description for member in members]) != described:
            description, described = with_antennas(_joint(name, now), len(rows)), now
            for doubt in _doubts(now) - warned:
                warned.add(doubt)
                log.warning("%s: its recordings %s, so they may not be antennas of one receiver", name, doubt)
        yield Block(block_shaped(rows), start, description, after_gap=any(member.after_gap for member in members))
        start += count
        for member in members:
            member.after_gap = False
    if any(more and member.rows.size for more, member in zip(have_more, members, strict=True)):
        log.warning("%s ends before the other recordings of %s", members[have_more.index(False)].name, name)


class JoinedSource:
    """A source for each antenna, as when `--from` is given several times."""

    def __init__(self, addresses: Sequence[str], open_one: Callable[[str], Source]) -> None:
        if twice := next((address for address in addresses if addresses.count(address) > 1), None):
            raise InputError(f"--from names {twice} twice, but each antenna needs a source of its own")
        with ExitStack() as opened:
            sources = [opened.enter_context(closing(open_one(address))) for address in addresses]
            self._opened = opened.pop_all()
        members = [Member(name, iter(source.read, None), 1) for name, source in zip(addresses, sources, strict=True)]
        self._blocks = together("--from", members)

    def read(self) -> Block | None:
        return next(self._blocks, None)

    def close(self) -> None:
        self._opened.close()


def _joint(name: str, descriptions: list[Description]) -> Description:
    """The first's, with what only others state. Samples at different rates cannot be read together at all."""
    rates_hz = sorted({each.sample_rate_hz for each in descriptions if each.sample_rate_hz})
    if len(rates_hz) > 1:
        raise InputError(
            f"{name} lists recordings at different rates, {rates_hz[0]:,.10g} and {rates_hz[-1]:,.10g} S/s"
        )
    scales = {each.full_scale for each in descriptions}
    return replace(
        descriptions[0],
        sample_rate_hz=rates_hz[0] if rates_hz else None,
        full_scale=scales.pop() if len(scales) == 1 else None,
        live=any(each.live for each in descriptions),
        return_address=None,
    )


def _doubts(descriptions: list[Description]) -> set[str]:
    centers_hz = [each.center_hz for each in descriptions if each.center_hz is not None] or [0]
    times_s = [each.start_time.timestamp() for each in descriptions if each.start_time] or [0]
    doubts = {
        "state different frequencies": max(centers_hz) - min(centers_hz) > _SAME_CENTER_HZ,
        "state different times": max(times_s) - min(times_s) > _SAME_TIME_S,
    }
    return {doubt for doubt, holds in doubts.items() if holds}
