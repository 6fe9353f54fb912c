"""`shofa decode --truth`: the transmitters' files of truth, handed to the scorer frame by frame as results come."""

import logging
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ... import InputError
from ..lines import Line, read_lines
from .causes import bursts_in

log = logging.getLogger(__name__)

_BURST_KEYS = ("time_s", "frequency_hz", "snr_db")
# A phone's entry in the truth, and its bursts if they are known. Their times count from the phone's own.
_Packet = tuple[Line, list[tuple[float, ...]]]


class KnownTruth:
    """The files are held in memory. Several are those of transmitters that are on the air together."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._by_frame: dict[int, Line] = {}
        self._timed: list[_Transmitter] = []
        for path in paths:
            with open(path, "rb") as file:
                if not file.seekable():
                    raise InputError(f"--truth is {path} but must be a plain file, written beforehand")
                lines = list(read_lines(file, path))
            if not lines:
                raise InputError(f"{path} holds no frame lines")
            if isinstance(rule := lines[0].get("scoring"), dict) and "frame_s" in rule:
                self._timed.append(_Transmitter(path, lines))
                continue
            for line in lines:
                if known := self._by_frame.get(line["frame"]):
                    # The bursts of one transmitter alone would give wrong causes.
                    line = {name: value for name, value in line.items() if name != "bursts"} | {
                        "phones": known["phones"] + line["phones"]
                    }
                self._by_frame[line["frame"]] = line
        if self._timed and self._by_frame:
            raise InputError("the files of --truth are of different schemes")
        self.is_timed = bool(self._timed)

    def of_frame(self, frame: int) -> Line | None:
        return self._by_frame.get(frame)

    def of_time(self, frame: int, found: list[Line], listened_s: tuple[float, float]) -> Line:
        """The packets that began by the end of this frame of the receiver's clock, given those found in it."""
        packets = [packet for transmitter in self._timed for packet in transmitter.take(frame, found, listened_s)]
        truth = self._timed[0].fields | {"frame": frame, "phones": [phone for phone, _ in packets]}
        # The bursts of only some transmitters would give wrong causes.
        if packets and all(bursts for _, bursts in packets):
            rows = [
                (sender, phone["time_s"] + delay_s, *rest)
                for sender, (phone, bursts) in enumerate(packets)
                for delay_s, *rest in bursts
            ]
            truth["bursts"] = dict(zip(("sender", *_BURST_KEYS), zip(*rows, strict=True), strict=True))
        return truth

    def warn_of_unheard(self) -> None:
        for transmitter in self._timed:
            if transmitter.offset_s is None and transmitter.waiting:
                log.warning(
                    f"no packet of {transmitter.path} was found, so its clock is unknown and the loss leaves it out"
                )


class _Transmitter:
    """One that keeps its own time. The first of its packets to be found shows how the two clocks lie."""

    def __init__(self, path: Path, lines: list[Line]) -> None:
        self.path, self.offset_s = path, None
        self.fields = {
            name: lines[0][name] for name in ("scoring", "slots", "burst_s", "needed_snr_db") if name in lines[0]
        }
        phones = [phone for line in lines for phone in line["phones"]]
        numbers = (
            self.fields["scoring"]["frame_s"],
            *(lines[0].get(name, 0) for name in ("packet_s", "burst_s", "needed_snr_db")),
            *(phone.get("time_s") for phone in phones),
        )
        if not all(isinstance(number, int | float) for number in numbers):
            raise InputError(f"{path} lacks a number for `time_s`, `frame_s`, `packet_s`, `burst_s` or `needed_snr_db`")
        self._frame_s, self._packet_s = numbers[:2]
        self.waiting = deque(
            sorted((each for line in lines for each in _packets_in(line)), key=lambda each: each[0]["time_s"])
        )
        self._times_s: dict[tuple[Any, ...], list[float]] = defaultdict(list)
        for phone, _ in self.waiting:
            self._times_s[phone["id"], phone.get("payload")].append(phone["time_s"])
        self._has_unique = any(len(times_s) == 1 for times_s in self._times_s.values())

    def take(self, frame: int, found: list[Line], listened_s: tuple[float, float]) -> list[_Packet]:
        for phone in found:
            sent_s = self._times_s.get((phone["id"], phone.get("payload")), ())
            # A message that is sent several times is taken for its first only if there is no better evidence.
            if len(sent_s) == 1 or (sent_s and self.offset_s is None and not self._has_unique):
                self.offset_s = phone["time_s"] - sent_s[0]
        taken = []
        while (
            self.offset_s is not None
            and self.waiting
            and self.waiting[0][0]["time_s"] + self.offset_s < (frame + 1.001) * self._frame_s
        ):
            phone, bursts = self.waiting.popleft()
            time_s = phone["time_s"] + self.offset_s
            heard_whole = listened_s[0] - 1e-5 <= time_s <= listened_s[1] - self._packet_s + 1e-5
            if time_s > listened_s[0] - self._packet_s - self._frame_s:
                taken.append((phone | {"time_s": time_s} | ({} if heard_whole else {"optional": True}), bursts))
        return taken


def _packets_in(line: Line) -> list[_Packet]:
    packets: list[_Packet] = [(phone, []) for phone in line["phones"]]
    columns = bursts_in(line) if "bursts" in line else {}
    if all(name in columns for name in _BURST_KEYS):
        for sender, time_s, *rest in zip(*(columns[name].tolist() for name in ("sender", *_BURST_KEYS)), strict=True):
            phone, bursts = packets[sender]
            bursts.append((time_s - phone["time_s"], *rest))
    return packets
