"""What the dashboard reads of the published messages. Anything may write to the socket, so every field is bounded."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from .. import InputError

MAX_STATUS_BYTES = 1 << 20  # its settings may hold a whole network
_MAX_PHONES = 1 << 18
_MAX_BURSTS = 1 << 20

_Count = Annotated[int, Field(ge=0, le=2**53)]
# The publisher writes null for a figure that is not finite.
_Figure = Annotated[float, Field(ge=-1e15, le=1e15)] | None
_Name = Annotated[str, Field(max_length=128)]
_Payload = Annotated[str, Field(max_length=2 * 255)]  # hex
_Slot = Annotated[int, Field(ge=-1, lt=2**32)]
_Text = Annotated[str, Field(max_length=8192)]
_Controls = Annotated[dict[_Name, _Count | _Figure], Field(max_length=16)]


class _Fields(BaseModel, frozen=True, strict=True, allow_inf_nan=False):
    """Unknown keys are ignored, since later decoders may add some."""


class _Message(_Fields, frozen=True):
    version: Literal[1]
    decoder: _Name
    run: _Name | None = None


class _Finding(_Fields, frozen=True):
    kind: _Name
    measured: _Text
    advice: _Text
    start_s: _Figure = None
    end_s: _Figure = None
    ongoing: bool = True


class _Summary(_Fields, frozen=True):
    frames: _Count
    decoded: _Count
    sent: _Count | None = None
    lost: _Count | None = None
    false: _Count | None = None
    loss_rate: _Figure = None
    pending: _Figure = None
    unresolved_slots: _Count = 0
    frames_missed: _Count = 0
    frames_dropped: _Count = 0
    gaps: _Count = 0
    realtime_factor: _Figure = None
    causes: Annotated[dict[_Name, _Count], Field(max_length=16)] | None = None
    findings: Annotated[list[_Finding], Field(max_length=512)] = []


class Change(_Fields, frozen=True):
    frame: _Count
    before: _Controls | None = None
    summary: _Summary


class _Channels(_Fields, frozen=True):
    centres_hz: Annotated[list[float], Field(min_length=1, max_length=64)]
    max_offset_hz: float
    burst_s: Annotated[float, Field(gt=0, le=1e6)]
    packet_s: Annotated[float, Field(gt=0, le=1e6)]
    anywhere: bool = False


class _Antennas(_Fields, frozen=True):
    levels_db: Annotated[list[_Figure], Field(max_length=256)]
    states: Annotated[list[_Name], Field(max_length=256)]
    one_direction: _Figure = None


class Settings(_Fields, frozen=True):
    air: dict[str, Any] = {}
    radio: dict[str, Any] = {}


class Status(_Message, frozen=True):
    kind: Literal["status"]
    state: _Name
    source: _Text
    time_s: float
    summary: _Summary
    settings: Settings = Settings()
    frame_s: _Figure = None
    sample_rate_hz: _Figure = None
    center_hz: _Figure = None
    return_address: _Text | None = None
    compiling: bool | None = None
    source_kind: _Name | None = None
    finds: _Name | None = None
    beacon: bool | None = None
    carries_id: bool = True
    joint_bursts: bool = False
    channels: _Channels | None = None
    antennas: _Antennas | None = None
    controls: _Controls | None = None
    adjustable: Annotated[list[_Name], Field(max_length=16)] | None = None
    last_change: Change | None = None
    level_db: _Figure = None
    clipped: _Figure = None
    spectrum_db: Annotated[list[_Figure], Field(max_length=4096)] | None = None


class Phone(_Fields, frozen=True):
    id: Annotated[int, Field(ge=0, lt=2**128)]
    payload: _Payload | None = None
    value: float | tuple[float | None, float | None] | None = None
    slot: Annotated[int, Field(ge=-1, le=2**53)] | None = None
    snr_db: _Figure = None
    decoded_ms: _Figure = None
    time_s: _Figure = None
    offset_hz: _Figure = None
    link: tuple[_Text, _Text] | None = None
    node: _Text | None = None
    isolated: bool | None = None
    cause: _Name | None = None


class Bursts(_Fields, frozen=True):
    """Columns of one length. A `sender` is an index into the phones."""

    sender: Annotated[list[_Count], Field(max_length=_MAX_BURSTS)]
    slot: list[_Slot] | None = None
    pilot: list[_Slot] | None = None
    time_s: list[_Figure] | None = None
    frequency_hz: list[_Figure] | None = None
    snr_db: list[_Figure] | None = None
    gave: list[bool] | None = None
    duration_s: list[_Figure] | None = None
    bandwidth_hz: list[_Figure] | None = None

    @model_validator(mode="after")
    def _columns_are_aligned(self) -> Self:
        if any(column is not None and len(column) != len(self.sender) for _, column in self):
            raise ValueError("the columns differ in length")
        return self


class LostTruth(_Fields, frozen=True):
    phones: Annotated[list[Phone], Field(max_length=4096)]
    bursts: Bursts | None = None
    needed_snr_db: _Figure = None


class _Link(_Fields, frozen=True):
    carrier_offset_hz: _Figure = None
    clock_ppm: _Figure = None
    snr_db: _Figure = None


class Score(_Fields, frozen=True):
    sent: _Count
    decoded: _Count
    lost: _Count
    false: _Count = 0


class Totals(_Fields, frozen=True):
    frames: _Count
    absent: _Count
    sent: _Count
    lost: _Count
    slots: _Count
    stuck: _Count


_Slots = Annotated[list[_Slot], Field(max_length=256)]


class Frame(_Message, frozen=True):
    kind: Literal["frame", "sampled"]
    frame: _Count
    phones: Annotated[list[Phone], Field(max_length=_MAX_PHONES)]
    sample: Annotated[int, Field(ge=-(2**63), lt=2**64)] | None = None
    time: _Name | None = None
    earlier: Totals | None = None
    missed: bool = False
    dropped: bool = False
    complete: bool | None = None
    slots: _Count | None = None
    unresolved_slots: _Count | None = None
    link: _Link | None = None
    score: Score | None = None
    slot_states: Annotated[str, Field(pattern="^[012]*$")] | None = None
    replicas: Annotated[list[_Slots], Field(max_length=_MAX_PHONES)] | None = None
    combining: bool | None = None
    combined: Bursts | None = None
    bursts: Bursts | None = None
    lost_truth: LostTruth | None = None
    constellation: Annotated[list[tuple[_Figure, _Figure]], Field(max_length=4096)] | None = None


def read_message(kind: bytes, body: bytes) -> Status | Frame:
    """Raises InputError, with a short reason, for a message to skip."""
    if kind == b"status" and len(body) > MAX_STATUS_BYTES:
        raise InputError(f"a status of {len(body):,} bytes is over the limit of {MAX_STATUS_BYTES:,}")
    try:
        return (Status if kind == b"status" else Frame).model_validate_json(body)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        if fault["loc"] == ("version",):
            raise InputError("a message is not of version 1, which this shofa reads") from None
        key = f"'s {fault['loc'][0]}" if fault["loc"] else ""
        raise InputError(f"a message{key} is malformed: {fault['msg']}") from None
