"""Adaptive group testing in SimPy: a search takes one frame for each stage, and the decoder plans the next stage.

Feedback on frame f arrives for frame f + 2, so two searches take turns, one in the even frames and one in the odd.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import simpy
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from ..decoder.grotesque.stages import Stage, StagedTests
from .cell import Process
from .model import FEEDBACK_LAG_FRAMES, Feedback, Outside, Timing

_STAGE = TypeAdapter(Stage)


def flipped(outcomes: NDArray[np.uint8], flip_probability: float, rng: np.random.Generator) -> NDArray[np.uint8]:
    """What an energy detector that errs so often makes of the tests."""
    return outcomes ^ (rng.random(len(outcomes)) < flip_probability)


class Search:
    """Phones that woke together, until each is acknowledged or the decoder plans no more stages."""

    def __init__(self, frame: int, tests: StagedTests, ids: NDArray[np.int64]) -> None:
        self._first_frame, self._tests, self._ids = frame, tests, ids
        self.stage = tests.first

    def outcomes(self) -> NDArray[np.uint8]:
        return self._tests.encode(self.stage, self._ids)

    def truth(self, given_up: bool = False) -> dict[str, list[Any]]:
        """Each stage counts as an attempt. The scorer learns of a loss from an attempt that nobody sends."""
        attempt = self.stage.number + 1 + given_up
        status = {"attempt": attempt, "first_frame": self._first_frame, "last_attempt": given_up}
        return {"id": self._ids.tolist()} | {name: [value] * len(self._ids) for name, value in status.items()}

    def advance(self, feedback: Feedback) -> bool:
        """Send the phones that were found to sleep, and take up the next stage if there is a sound one."""
        self._ids = self._ids[[phone not in feedback.ids for phone in self._ids.tolist()]]
        try:
            stage = _STAGE.validate_python(feedback.data.get("stage"))
        except ValidationError:
            return False
        if not self._tests.allows(stage, self.stage):
            return False
        self.stage = stage
        return True


def run_searches(
    outside: Outside,
    timing: Timing,
    new_search: Callable[[int], Search],
    flip_probability: float,
    rng: np.random.Generator,
) -> None:
    """A frame's first sample is the base station's own note: 0 if the frame opens a search, 1 if it goes on."""
    env = simpy.Environment()
    tests_per_block = max(round(outside.block_s / timing.slot_s), 1)

    def base_station() -> Process:
        searches: dict[int, Search] = {}
        frame = 0
        while outside.begin_frame(frame):
            search, lost = searches.pop(frame - FEEDBACK_LAG_FRAMES, None), {}
            if search and not search.advance(outside.feedback(frame - FEEDBACK_LAG_FRAMES)):
                search, lost = None, search.truth(given_up=True)
            search = searches[frame] = search or new_search(frame)
            samples = np.insert(flipped(search.outcomes(), flip_probability, rng), 0, search.stage.number > 0)
            truth = {name: column + lost.get(name, []) for name, column in search.truth().items()}
            outside.tell_truth(frame, truth, slots=len(samples) - 1)
            yield env.timeout(timing.lead_s)
            for start in range(0, len(samples), tests_per_block):
                block = samples[start : start + tests_per_block]
                yield env.timeout(len(block) * timing.slot_s)
                outside.emit(frame, block, env.now, closes=start + len(block) == len(samples))
            yield env.timeout(timing.tail_s)
            frame += 1

    env.run(until=env.process(base_station()))
