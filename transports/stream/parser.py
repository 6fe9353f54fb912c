"""From our stream's messages to blocks. What is malformed, repeated or late is counted and skipped."""

import logging
from collections.abc import Sequence

import numpy as np

from ..base import IDLE, Block, Description
from . import wire

log = logging.getLogger(__name__)

_REMEMBERED_RUNS = 64
_NAMED_FAULTS = 8


class StreamParser:
    def __init__(self, address: str) -> None:
        self._address = address
        self._description: Description | None = None
        self._dtype = np.dtype(np.complex64)
        self._version = wire.VERSION
        self._reached: dict[str, tuple[int, int]] = {}  # by run: the next sequence number and sample
        self._named: set[str] = set()
        self.skipped = 0

    def parse(self, parts: Sequence[bytes | memoryview]) -> Block | None:
        """A block, IDLE for any other message, or None for the end of the run."""
        try:
            return self._parse(parts)
        except wire.Malformed as fault:
            self.skipped += 1
            if str(fault) not in self._named and len(self._named) < _NAMED_FAULTS:
                self._named.add(str(fault))
                log.warning("%s: skipped: %s", self._address, fault)
            return IDLE

    def receipt(self) -> bytes | None:
        """The topic that tells the sender how far its run has been read."""
        run = self._description and self._description.run
        return wire.receipt_topic(run, self._reached[run][1]) if run in self._reached else None

    def _parse(self, parts: Sequence[bytes | memoryview]) -> Block | None:
        fields = wire.unpack(parts[0], newest=wire.ANTENNAS_VERSION)
        if fields.get("notice") is True:
            return IDLE
        kind, run = fields["kind"], wire.run_in(fields)
        sequence, start = wire.index_in(fields, "sequence"), wire.index_in(fields, "start")
        next_sequence, next_start = self._reached.get(run, (0, 0))
        if sequence < next_sequence or (kind == "samples" and start < next_start):
            raise wire.Malformed("a message is repeated or out of order")
        if kind == "description":
            self._adopt(wire.read_description(fields, self._address))
            self._version = fields["version"]
            self._reached[run] = (sequence + 1, next_start)
            if len(self._reached) > _REMEMBERED_RUNS:
                del self._reached[next(iter(self._reached))]
            return IDLE
        if self._description is None:
            return IDLE  # joined between two descriptions
        if run != self._description.run:
            raise wire.Malformed("a message belongs to a run that was not described")
        if kind == "end":
            return None
        if kind != "samples":
            raise wire.Malformed(f"a message is of the unknown kind {kind[:32]!r}")
        if fields["version"] != self._version:
            raise wire.Malformed(f"a message has version {fields['version']}, but its run has version {self._version}")
        antennas = self._description.antennas
        if len(parts) != 2 or len(parts[1]) % (antennas * self._dtype.itemsize):
            each = f" for each of {antennas} antennas" if antennas > 1 else ""
            raise wire.Malformed(f"a message does not hold one part of whole {self._dtype.name} samples{each}")
        frame = wire.index_in(fields, "frame") if "frame" in fields else None
        samples = np.frombuffer(parts[1], self._dtype)
        if antennas > 1:
            samples = samples.reshape(antennas, len(samples) // antennas)
        self._reached[run] = (sequence + 1, start + samples.shape[-1])
        return Block(
            samples if samples.flags.aligned else samples.copy(),
            start,
            self._description,
            frame=frame,
            opens_frame="opens" in fields and fields["opens"] is True,
            closes_frame="closes" in fields and fields["closes"] is True,
        )

    def _adopt(self, description: Description) -> None:
        if description != self._description:
            self._description = description
            self._dtype = np.dtype(description.sample_type).newbyteorder("<")
