"""The `coherent` scheme: Lau's designs find a few strong phones among very many weak ones.

The weak phones' amplitudes add up to `capacity`. In that unit the design's error in any one value, sigma_k / k, is at
most 1, so an estimate above 1 is never a phantom, and a phone above 3 is never missed.
"""

import logging
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..decoder.lau.design import Lau
from ..scenarios import Scenario
from ..scenarios.air.coherent import CoherentAir
from ..sim.model import Outside
from .base import Layout, Outcome, Phone, Scripts
from .signatures import SignatureScheme

log = logging.getLogger(__name__)

_ERROR_BOUND = 1.0

# `simulate` says this once, and in a scenario's terms.
warnings.filterwarnings("ignore", "this design has", module=__name__)


class CoherentScheme(SignatureScheme[CoherentAir]):
    def frame_layout(self) -> Layout:
        return Layout(slots=self._design(0).rows, slot_samples=1, sample_type="float64")

    def simulate(self, scenario: Scenario, outside: Outside, scripts: Scripts) -> None:
        if self.layout.slots > self.id_count:
            sizes = f"{self.layout.slots:,}", f"{self.id_count:,}"
            log.warning("a frame has %s slots for %s ids, so a slot for each id would be cheaper", *sizes)
        super().simulate(scenario, outside, scripts)

    def measure(
        self, frame: int, ids: NDArray[np.int64], snr_db: float, rng: np.random.Generator
    ) -> tuple[NDArray[Any], list[Phone]]:
        strong = min(self.air.capacity, len(ids))
        tail = 1 / np.arange(1, len(ids) - strong + 1)
        tail *= _ERROR_BOUND * self.air.capacity / max(tail.sum(), 1)
        values = np.concatenate([10 ** (snr_db / 20) * rng.uniform(1, 2, strong), tail]) * rng.choice([-1, 1], len(ids))
        truth = _phones(ids, values)
        for weak in truth[strong:]:
            weak["optional"] = True
        return self._design(frame).encode(ids, values), truth

    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome:
        found = self._design(frame).decode(samples)
        sure = np.abs(found.values) > _ERROR_BOUND
        complete = found.complete and bool(sure.all())
        return Outcome(phones=_phones(found.indices[sure], found.values[sure]), more={"complete": complete})

    def scoring(self, scenario: Scenario) -> dict[str, Any]:
        return {"absolute": _ERROR_BOUND}

    def _design(self, frame: int) -> Lau:
        air, seed = self.air, self.frame_seed(frame)
        return Lau(self.id_count, air.capacity, seed=seed, variant=air.variant, published=air.published)


def _phones(ids: NDArray[np.int64], values: NDArray[np.float64]) -> list[Phone]:
    return [{"id": phone, "value": value} for phone, value in zip(ids.tolist(), values.tolist(), strict=True)]
