"""The `tomography` scheme: a frame is the delays of FRANTIC's probes, and its "phones" are what is congested."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...decoder.core.outcome import Columns, FrameDecoder, Outcome
from ...decoder.frantic.design import Frantic
from ...radio.settings import Radio
from ...sim.backhaul import Backhaul
from ...sim.model import Outside
from ...sim.settings import Conditions
from ..base import FrameLayout, FrameScheme
from ..signatures import draw_round, forgiving_decoder
from ..sizes import warn_of_size
from .settings import TomographyAir

# Sets the least time from one round to the next.
_SECONDS_PER_PROBE = 0.005


class TomographyScheme(FrameScheme[TomographyAir]):
    def __init__(self, air: TomographyAir, radio: Radio) -> None:
        super().__init__(air, radio)
        links, self._by_node = air.network, air.mode == "node"
        ends = [link[:2] for link in links]
        nodes = {node for link in ends for node in link}
        if unknown := sorted(set(air.endpoints or ()) - nodes):
            raise InputError(
                f"air.endpoints has {unknown[0]!r}, which is no node of the network; one is {ends[0][0]!r}"
            )
        if self._by_node:
            self._usual_ms = np.full(len(nodes), air.base_delay_ms)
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
            endpoints=air.endpoints,
        )
        self.id_count = self.design.n
        self.layout = FrameLayout(
            slots=self.design.rows, slot_samples=1, sample_type="float64", slot_s=_SECONDS_PER_PROBE
        )

    def check_load(self, phones: int) -> None:
        if phones > self.id_count:
            raise InputError(
                f"traffic.phones is {phones:,}, but the network has only {self.id_count:,} {self.air.mode}s that "
                "can be congested; lower it"
            )

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        warn_of_size(self.design.rows, self.design.n, "probe", self.air.mode)
        congestion_rng, delay_rng = np.random.default_rng(conditions.seed).spawn(2)
        congest = partial(draw_round, conditions, outside, self.design.n, congestion_rng)
        backhaul = Backhaul(self.design.elements, self._usual_ms, self._by_node, self.air.tolerance_ms)
        backhaul.run(outside, self.timing, self.design.probes, congest, delay_rng)

    def decoder(self) -> FrameDecoder:
        return forgiving_decoder(lambda frame, delays_ms: self.decode(delays_ms))

    def decode(self, delays_ms: NDArray[Any]) -> Outcome:
        found = self.design.decode(delays_ms, tolerance=self.air.tolerance_ms)
        indices = found.indices.tolist()
        congested = {"id": indices, "value": found.values, **self.names_of(indices)}
        if self._by_node:
            congested["isolated"] = [index not in found.not_isolated for index in indices]
        return Outcome(congested, more={"complete": found.complete})

    def names_of(self, ids: Sequence[int]) -> Columns:
        # A file of truth may be another network's.
        elements = [self.design.elements[index] if 0 <= index < self.id_count else None for index in ids]
        return {"node": elements} if self._by_node else {"link": [link and list(link) for link in elements]}

    def status_fields(self) -> dict[str, Any]:
        return {"finds": "nodes" if self._by_node else "links"}

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        return {"scoring": {"absolute": 1e-6 + 4 * self.air.tolerance_ms}}
