"""The `coherent` scheme: Lau's designs find a few strong phones among very many weak ones.

The weak phones' amplitudes add up to `capacity`. In that unit the design's error in any one value, sigma_k / k, is at
most 1, so an estimate above 1 is never a phantom, and a phone above 3 is never missed.
"""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from .. import InputError
from ..decoder.core.outcome import Outcome
from ..decoder.lau.design import Lau
from ..sim.settings import Channel, Conditions
from .base import FrameLayout
from .signatures import SignatureAir, SignatureScheme

_ERROR_BOUND = 1.0
_MAX_SCANNED_ID_BITS = 22


class CoherentAir(SignatureAir, frozen=True):
    """`capacity` phones are strong. Of [channel] only `snr_db` counts: it sets how strong."""

    id_bits: int = Field(default=20, ge=1, le=48)
    capacity: int = Field(default=5, ge=1, le=1000)
    variant: Literal["deterministic", "nonuniform", "identification-free"] = "deterministic"

    @model_validator(mode="after")
    def _scan_is_short(self) -> Self:
        if self.variant == "identification-free" and self.id_bits > _MAX_SCANNED_ID_BITS:
            raise InputError(
                f"air.id_bits is {self.id_bits} but the identification-free variant tries every id in every frame, "
                f"so its limit is {_MAX_SCANNED_ID_BITS}"
            )
        return self

    def heeds(self, key: str) -> bool:
        return key == "channel.snr_db"


class CoherentScheme(SignatureScheme[CoherentAir]):
    explains_all = False  # the weak phones are left on purpose

    def frame_layout(self) -> FrameLayout:
        return FrameLayout(slots=self._design(0).rows, slot_samples=1, sample_type="float64")

    def measure(
        self, frame: int, ids: NDArray[np.int64], channel: Channel, rng: np.random.Generator
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        strong = min(self.air.capacity, len(ids))
        tail = 1 / np.arange(1, len(ids) - strong + 1)
        tail *= _ERROR_BOUND * self.air.capacity / max(tail.sum(), 1)
        values = np.concatenate([10 ** (channel.snr_db / 20) * rng.uniform(1, 2, strong), tail]) * rng.choice(
            [-1, 1], len(ids)
        )
        truth = {"id": ids, "value": values, "optional": [None] * strong + [True] * len(tail)}
        return self._design(frame).encode(ids, values), truth

    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome:
        found = self._design(frame).decode(samples)
        sure = np.abs(found.values) > _ERROR_BOUND
        complete = found.complete and bool(sure.all())
        return Outcome({"id": found.indices[sure], "value": found.values[sure]}, more={"complete": complete})

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        return {"scoring": {"absolute": _ERROR_BOUND}}

    def _design(self, frame: int) -> Lau:
        air, seed = self.air, self.frame_seed(frame)
        return Lau(self.id_count, air.capacity, seed=seed, variant=air.variant, published=air.published)
