"""Settings of the `coherent` scheme, Lau's designs from matrices of small coherence."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .signatures import SignatureAir

_MAX_SCANNED_ID_BITS = 22


class CoherentAir(SignatureAir, frozen=True):
    """`capacity` phones are strong. Of [channel] only `snr_db` counts: it sets how strong."""

    id_bits: int = Field(default=20, ge=1, le=48)
    capacity: int = Field(default=5, ge=1, le=1000)
    variant: Literal["deterministic", "nonuniform", "identification-free"] = "deterministic"

    @model_validator(mode="after")
    def _scan_is_short(self) -> Self:
        if self.variant == "identification-free" and self.id_bits > _MAX_SCANNED_ID_BITS:
            raise ValueError(
                f"air.id_bits is {self.id_bits} but the identification-free variant tries every id in every frame, "
                f"so its limit is {_MAX_SCANNED_ID_BITS}"
            )
        return self
