"""Settings of the `magnitude` scheme, SUPER's phase retrieval."""

from pydantic import Field

from .signatures import SignatureAir


class MagnitudeAir(SignatureAir, frozen=True):
    """The design is for exact magnitudes, so [channel] and [impairments] do nothing."""

    id_bits: int = Field(default=32, ge=1, le=32)
    capacity: int = Field(default=300, ge=1, le=65_536)
