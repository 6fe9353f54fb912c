"""The `tomography` scheme: a frame is the delays of FRANTIC's probes, and its "phones" are what is congested."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...decoder.frantic.design import Frantic
from ...radio.settings import Radio
from ...scenarios import Scenario
from ...sim.backhaul import Backhaul
from ...sim.model import Outside
from ..base import FrameDecoder, Layout, Outcome, Scheme, Scripts
from ..signatures import draw_round, forgiving_decoder, refuse_scripts
from .settings import TomographyAir

# Sets the least time from one round to the next.
_SECONDS_PER_PROBE = 0.005


class TomographyScheme(Scheme[TomographyAir]):
    def __init__(self, air: TomographyAir, radio: Radio) -> None:
        super().__init__(air, radio)
        links, self._by_node = air.network, air.mode == "node"
        ends = [link[:2] for link in links]
        if self._by_node:
            self._usual_ms = np.full(len({node for link in ends for node in link}), air.base_delay_ms)
        else:
            self._usual_ms = np.array([link[2] if len(link) == 3 else air.base_delay_ms for link in links])
        self.design = Frantic(
            ends,
            min(air.capacity, len(self._usual_ms)),
            seed=air.key,
            mode=air.mode,
            rho=air.rho,
            max_loops=air.max_loops,
            baseline=self._usual_ms,
        )
        self.layout = Layout(slots=self.design.rows, slot_samples=1, sample_type="float64", slot_s=_SECONDS_PER_PROBE)

    def simulate(self, scenario: Scenario, outside: Outside, scripts: Scripts) -> None:
        refuse_scripts(scripts, 'air.scheme = "tomography"')
        congestion_rng, delay_rng = np.random.default_rng(scenario.seed).spawn(2)
        congest = partial(draw_round, scenario, outside, self.design.n, congestion_rng)
        backhaul = Backhaul(self.design.elements, self._usual_ms, self._by_node, self.air.tolerance_ms)
        backhaul.run(outside, self.timing, self.design.probes, congest, delay_rng)

    def decoder(self) -> FrameDecoder:
        return forgiving_decoder(lambda frame, delays_ms: self.decode(delays_ms))

    def decode(self, delays_ms: NDArray[Any]) -> Outcome:
        found = self.design.decode(delays_ms, tolerance=self.air.tolerance_ms)
        congested = []
        for index, extra_ms in zip(found.indices.tolist(), found.values.tolist(), strict=True):
            element = self.design.elements[index]
            where = (
                {"node": element, "isolated": index not in found.not_isolated}
                if self._by_node
                else {"link": list(element)}
            )
            congested.append({"id": index, "value": extra_ms} | where)
        return Outcome(phones=congested, more={"complete": found.complete})

    def scoring(self, scenario: Scenario) -> dict[str, Any]:
        return {"absolute": 1e-6 + 4 * self.air.tolerance_ms}
