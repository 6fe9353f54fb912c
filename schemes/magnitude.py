"""The `magnitude` scheme: an envelope detector gives five magnitudes a slot, and SUPER finds the phones and gains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..decoder.core.outcome import Outcome
from ..decoder.magnitude.design import Super
from ..decoder.magnitude.node import ROWS_PER_NODE
from ..sim.settings import Channel, Conditions
from .base import FrameLayout
from .signatures import SignatureAir, SignatureScheme


class MagnitudeAir(SignatureAir, frozen=True):
    """The design is for exact magnitudes, so [channel] and [impairments] do nothing."""

    id_bits: int = Field(default=32, ge=1, le=32)
    capacity: int = Field(default=300, ge=1, le=65_536)


class MagnitudeScheme(SignatureScheme[MagnitudeAir]):
    def frame_layout(self) -> FrameLayout:
        return FrameLayout(
            slots=self._design(0).rows // ROWS_PER_NODE, slot_samples=ROWS_PER_NODE, sample_type="float64"
        )

    def measure(
        self, frame: int, ids: NDArray[np.int64], channel: Channel, rng: np.random.Generator
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        gains = rng.normal(scale=0.5**0.5, size=2 * len(ids)).view(np.complex128)
        return self._design(frame).encode(ids, gains), {"id": ids, "value": gains}

    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome:
        found = self._design(frame).decode(samples)
        return Outcome({"id": found.indices, "value": found.values}, more={"complete": found.complete})

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        return {"scoring": {"absolute": 1e-6, "align_phase": True}}

    def _design(self, frame: int) -> Super:
        return Super(self.id_count, self.air.capacity, seed=self.frame_seed(frame), published=self.air.published)
