"""The [air] table that schemes without slots start from."""

from typing import ClassVar

from pydantic import Field

from ... import InputError
from ...radio.settings import Radio
from ...sim.settings import Conditions
from ..settings import Air, check_population

# Results and traffic are counted in frames of this much of the receiver's clock.
FRAME_S = 0.1


class StreamSettings(Air, frozen=True):
    """A `StreamScheme`'s [air] table, as a Pydantic model. Add your own keys, each with a default and with bounds.

    Override `methods` to list the values of `decoder.method` that the receiver has, and set `takes_antennas` to False
    if it cannot use several.
    """

    independent_frames: ClassVar[bool] = False
    takes_antennas: ClassVar[bool] = True
    takes_payload_bytes: ClassVar[bool] = True
    methods: ClassVar[tuple[str, ...]] = ("capture", "peel")

    id_bits: int = Field(default=32, ge=1, le=48)

    def check_radio(self, radio: Radio) -> None:
        if radio.link != "waveform":
            raise InputError(
                f'air.scheme = "{self.scheme}" has no slots to cut into symbols, so it needs radio.link = "waveform"'
            )

    def check(self, conditions: Conditions) -> None:
        if (attempts := conditions.traffic.max_attempts) > 1:
            raise InputError(
                f'traffic.max_attempts is {attempts}, but the scheme "{self.scheme}" has no beacon and so no '
                "acknowledgements; set it to 1"
                + (", and raise air.replicas for more chances" * hasattr(self, "replicas"))
            )
        check_population(conditions, self.id_bits)

    def heeds(self, key: str) -> bool:
        return key not in ("channel.flip_probability", "impairments.phone_timing_symbols")
