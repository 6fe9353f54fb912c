"""The `magnitude` scheme: an envelope detector gives five magnitudes a slot, and SUPER finds the phones and gains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..decoder.magnitude.design import Super
from ..decoder.magnitude.node import ROWS_PER_NODE
from ..scenarios import Scenario
from ..scenarios.air.magnitude import MagnitudeAir
from .base import Layout, Outcome, Phone
from .signatures import SignatureScheme


class MagnitudeScheme(SignatureScheme[MagnitudeAir]):
    def frame_layout(self) -> Layout:
        return Layout(slots=self._design(0).rows // ROWS_PER_NODE, slot_samples=ROWS_PER_NODE, sample_type="float64")

    def measure(
        self, frame: int, ids: NDArray[np.int64], snr_db: float, rng: np.random.Generator
    ) -> tuple[NDArray[Any], list[Phone]]:
        gains = rng.normal(scale=0.5**0.5, size=2 * len(ids)).view(np.complex128)
        return self._design(frame).encode(ids, gains), _phones(ids, gains)

    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome:
        found = self._design(frame).decode(samples)
        return Outcome(phones=_phones(found.indices, found.values), more={"complete": found.complete})

    def scoring(self, scenario: Scenario) -> dict[str, Any]:
        return {"absolute": 1e-6, "align_phase": True}

    def _design(self, frame: int) -> Super:
        return Super(self.id_count, self.air.capacity, seed=self.frame_seed(frame), published=self.air.published)


def _phones(ids: NDArray[np.int64], gains: NDArray[np.complex128]) -> list[Phone]:
    pairs = zip(ids.tolist(), gains.tolist(), strict=True)
    return [{"id": phone, "value": [gain.real, gain.imag]} for phone, gain in pairs]
