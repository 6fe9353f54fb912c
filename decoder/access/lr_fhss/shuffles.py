"""Moving numbers between lanes, as a trellis needs."""

from typing import Any

from ....lanes import _LANES, LANES, _operation, _shuffled


def _shuffle(order: list[int]) -> Any:
    return _operation(_LANES)(lambda builder, lanes: [_shuffled(builder, part, order) for part in lanes])


from_next = _shuffle([(lane + 1) % LANES for lane in range(LANES)])
from_previous = _shuffle([(lane - 1) % LANES for lane in range(LANES)])
from_opposite = _shuffle([(lane + LANES // 2) % LANES for lane in range(LANES)])
doubled = _shuffle([lane // 2 for lane in range(LANES)])  # each of the first eight, twice
evens = _shuffle([2 * lane % LANES for lane in range(LANES)])
odds = _shuffle([(2 * lane + 1) % LANES for lane in range(LANES)])
