"""The [air] table that all schemes start from, and [decoder]. A decoder is told these and [radio], and nothing else."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, model_validator

from .. import InputError
from ..radio.settings import Radio
from ..sim.settings import Conditions

MAX_SLOTS = 1_000_000
MAX_REPLICAS = 64
MAX_FRAME_SYMBOLS = 1 << 22
MAX_SENT_SYMBOLS = 1 << 27  # in all the bursts of a frame


def _valid_replicas(value: Any) -> int | dict[int, float]:
    shares = value if isinstance(value, dict) else {str(value): 1}
    for degree, share in shares.items():
        degree = str(degree)
        if not (degree.isdecimal() and len(degree) < 4 and 1 <= int(degree) <= MAX_REPLICAS):
            raise InputError(f"air.replicas counts must be whole numbers in 1..{MAX_REPLICAS}, got {degree:.40}")
        if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= 1:
            raise InputError(f"air.replicas gives {degree} replicas a share of {share!r}, which is not in 0..1")
    cleaned = {int(degree): float(share) for degree, share in shares.items() if share}
    if abs(sum(cleaned.values()) - 1) > 1e-6:
        raise InputError(f"the shares in air.replicas add up to {sum(cleaned.values()):g} but must add up to 1")
    return dict(sorted(cleaned.items())) if isinstance(value, dict) else int(value)


def _dump_replicas(replicas: int | dict[int, float]) -> Any:
    return {str(degree): share for degree, share in replicas.items()} if isinstance(replicas, dict) else replicas


Replicas = Annotated[int | dict[int, float], PlainValidator(_valid_replicas), PlainSerializer(_dump_replicas)]


def shares_of(replicas: int | dict[int, float]) -> dict[int, float]:
    return replicas if isinstance(replicas, dict) else {replicas: 1.0}


class Air(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    independent_frames: ClassVar[bool] = True  # without feedback, no frame's fate depends on another's
    takes_antennas: ClassVar[bool] = False  # whether radio.antennas may be more than 1
    takes_payload_bytes: ClassVar[bool] = False  # whether payloads are bytes, as long as traffic.payload_bytes says
    methods: ClassVar[tuple[str, ...]] = ("peel",)  # the values of decoder.method that its receiver has

    scheme: str
    key: int = Field(default=0, ge=0, lt=2**63)

    def check_antennas(self, radio: Radio) -> None:
        if radio.antennas > 1 and not self.takes_antennas:
            raise InputError(f'radio.antennas is {radio.antennas} but the scheme "{self.scheme}" takes only one')

    def check_radio(self, radio: Radio) -> None:
        """Raise InputError if these settings do not fit [radio]."""

    def check(self, conditions: Conditions) -> None:
        """Raise InputError if the other tables ask for what this scheme cannot do. A decoder never calls this."""

    def check_method(self, method: str) -> None:
        """Raise InputError if this one of its `methods` cannot decode with these settings."""

    def heeds(self, key: str) -> bool:
        """Whether `radio.link`, or this key of [channel] or [impairments], changes what the scheme simulates."""
        return False


class Decoder(BaseModel, frozen=True, extra="forbid"):
    """The decoder's own table, which does not travel with samples."""

    method: str | None = Field(default=None, max_length=40)  # how hard it tries; the scheme's default unless given
    clean: bool = True  # whether it removes DC, an IQ image and interference

    @property
    def cancels(self) -> bool:
        return self.method != "capture"

    def for_scheme(self, air: Air) -> "Decoder":
        """With a method that this scheme has. A default stays unset, so that it follows a later change of scheme."""
        methods = air.methods
        if self.method is None:
            default = next(method for method in ("combine", "peel", *methods) if method in methods)
            return Decoder.model_construct(self.model_fields_set - {"method"}, method=default, clean=self.clean)
        if self.method.lower() not in methods:
            *others, last = (f'"{method}"' for method in methods)
            has = f"{', '.join(others)} and {last}" if others else last
            raise InputError(f'decoder.method is "{self.method}", which the scheme "{air.scheme}" lacks; it has {has}')
        air.check_method(self.method.lower())
        return self.model_copy(update={"method": self.method.lower()}) if not self.method.islower() else self


class SlottedAir(Air, frozen=True):
    """Phones send replicas in slots that a hash picks."""

    slots: int = Field(default=150, ge=1, le=MAX_SLOTS)
    replicas: Replicas = 3

    @property
    def mean_replicas(self) -> float:
        return sum(degree * share for degree, share in shares_of(self.replicas).items())

    @property
    def most_replicas(self) -> int:
        return max(shares_of(self.replicas))

    @model_validator(mode="after")
    def _replicas_fit(self) -> Self:
        if (most := self.most_replicas) > self.slots:
            raise InputError(f"air.replicas is {most} but a frame has {self.slots} slots; lower it or raise air.slots")
        return self


class MessageAir(SlottedAir, frozen=True):
    """Phones send an id and a payload."""

    methods: ClassVar[tuple[str, ...]] = ("capture", "peel")

    id_bits: int = Field(default=32, ge=1, le=48)
    payload_bits: int = Field(default=32, ge=0, le=256)

    def check(self, conditions: Conditions) -> None:
        check_population(conditions, self.id_bits)


def check_population(conditions: Conditions, id_bits: int | None = None, population: int = 0) -> None:
    traffic, id_count = conditions.traffic, 2**id_bits if id_bits else population
    key, count = ("devices", traffic.devices) if traffic.devices else ("phones", traffic.phones)
    setting = f"air.id_bits = {id_bits}" if id_bits else f"air.population = {population}"
    if (traffic.devices or traffic.model != "trace") and count > id_count:
        raise InputError(
            f"traffic.{key} is {count:,} but {setting} gives only {id_count:,} ids; lower it or raise that"
        )


def check_frame_size(slots: int, slot_symbols: int, antennas: int = 1) -> None:
    if slots * slot_symbols * antennas > MAX_FRAME_SYMBOLS:
        on_antennas = f" on {antennas} antennas" * (antennas > 1)
        raise InputError(
            f"air.slots is {slots:,}, which at {slot_symbols:,} symbols each{on_antennas} is over the limit of "
            f"{MAX_FRAME_SYMBOLS:,} symbols a frame"
        )


def check_sent_symbols(conditions: Conditions, symbols_per_phone: float, most_symbols: int) -> None:
    traffic, most = conditions.traffic, int(most_symbols / symbols_per_phone / conditions.antennas)
    if traffic.model in ("fixed", "poisson") and not traffic.period_s and traffic.phones > most:
        antennas = f" and {conditions.antennas} antennas" * (conditions.antennas > 1)
        raise InputError(f"traffic.phones is {traffic.phones:,}; with these bursts{antennas} the limit is {most:,}")


def check_rounds(conditions: Conditions, setting: str) -> None:
    """For a scheme that draws a new set for each round, in place of a cell's traffic."""
    traffic = conditions.traffic
    if traffic.devices or traffic.duty_cycle < 1:
        raise InputError(f"{setting} runs no cell, so it takes neither traffic.devices nor traffic.duty_cycle")
    if traffic.model not in ("fixed", "poisson"):
        raise InputError(f'traffic.model is "{traffic.model}" but {setting} takes only "fixed" or "poisson"')
    if traffic.max_attempts > 1:
        raise InputError(f"traffic.max_attempts is {traffic.max_attempts} but with {setting} it must be 1")
    if conditions.traffic_script or conditions.channel_script:
        raise InputError(f"{setting} runs no cell, so it takes no traffic or channel script")
