"""The backhaul in SimPy: probe packets that walk a network hop by hop. Within a round, time is in milliseconds."""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import simpy
from numpy.typing import NDArray

from .model import Outside, Timing

Walk = Sequence[Hashable]

_EXTRA_DELAY_MS = (0.5, 5.0)


def probe_delays_ms(walks: Sequence[Walk], delays_ms: Mapping[Any, float], by_node: bool) -> NDArray[np.float64]:
    """Send all probes at once and time them. `delays_ms` is by node, or by link under either order of its ends."""
    env = simpy.Environment()

    def probe(walk: Walk) -> Generator[simpy.Event, Any, float]:
        for place in walk if by_node else pairwise(walk):
            yield env.timeout(delays_ms[place])
        return env.now

    probes = [env.process(probe(walk)) for walk in walks]
    env.run()
    return np.array([probe.value for probe in probes], np.float64)


class Backhaul:
    """A network whose `elements`, its links or its nodes, take `usual_ms` to pass unless they are congested."""

    def __init__(self, elements: Sequence[Any], usual_ms: NDArray[np.float64], by_node: bool, jitter_ms: float) -> None:
        self._elements, self._usual_ms, self._by_node, self._jitter_ms = elements, usual_ms, by_node, jitter_ms

    def run(
        self,
        outside: Outside,
        timing: Timing,
        walks: Sequence[Walk],
        congest: Callable[[], NDArray[np.int64]],
        rng: np.random.Generator,
    ) -> None:
        """A frame is one round of probes, with new congestion. It ends no sooner than its last probe is back."""
        frame, time_s = 0, 0.0
        while outside.begin_frame(frame):
            congested = congest()
            extra_ms = rng.uniform(*_EXTRA_DELAY_MS, len(congested))
            outside.tell_truth(frame, {"id": congested, "value": extra_ms}, slots=len(walks))
            measured_ms = probe_delays_ms(walks, self._delays_ms(congested, extra_ms), self._by_node)
            time_s += max(timing.frame_s, measured_ms.max() / 1e3)
            measured_ms += rng.uniform(-self._jitter_ms, self._jitter_ms, len(walks))
            outside.emit(frame, np.maximum(measured_ms, 0), time_s, closes=True)
            frame += 1

    def _delays_ms(self, congested: NDArray[np.int64], extra_ms: NDArray[np.float64]) -> dict[Any, float]:
        delays_ms = self._usual_ms.copy()
        delays_ms[congested] += extra_ms
        by_element = dict(zip(self._elements, delays_ms.tolist(), strict=True))
        return by_element if self._by_node else by_element | {link[::-1]: ms for link, ms in by_element.items()}
