"""The `energy` scheme: phones key on and off, and each slot is one of GROTESQUE's tests, 1 if it holds any energy."""

from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..decoder.core.outcome import FrameDecoder, Outcome
from ..decoder.grotesque.design import check_outcomes
from ..decoder.grotesque.stages import History, Stage, StagedTests
from ..sim.discovery import Search, flipped, run_searches
from ..sim.model import FEEDBACK_LAG_FRAMES, Outside, Timing
from ..sim.settings import Channel, Conditions
from .base import FrameLayout
from .settings import check_rounds
from .signatures import SignatureAir, SignatureScheme, draw_round, forgiving_decoder
from .sizes import warn_of_size

# A late stage can be under a millisecond long. In real time the decoder needs longer than that to send the next plan.
_TURNAROUND_S = 0.05


class EnergyAir(SignatureAir, frozen=True):
    """Flips are the only noise. `flip_probability` is what the design assumes of them."""

    algorithm: Literal["non-adaptive", "two-stage", "adaptive"] = "non-adaptive"
    flip_probability: float = Field(default=0.0, ge=0, le=0.4)

    def check(self, conditions: Conditions) -> None:
        super().check(conditions)
        if self.algorithm != "non-adaptive":
            check_rounds(conditions, f'air.algorithm = "{self.algorithm}"')

    def heeds(self, key: str) -> bool:
        return key == "channel.flip_probability"


class EnergyScheme(SignatureScheme[EnergyAir]):
    @property
    def _staged(self) -> bool:
        return self.air.algorithm != "non-adaptive"

    @property
    def timing(self) -> Timing:
        return replace(super().timing, tail_s=_TURNAROUND_S) if self._staged else super().timing

    def tests(self, first_frame: int) -> StagedTests:
        air, seed = self.air, self.frame_seed(first_frame)
        return StagedTests(self.id_count, air.capacity, seed, air.algorithm, air.flip_probability, air.published)

    def frame_layout(self) -> FrameLayout:
        slots = self.tests(0).most_rows + self._staged
        return FrameLayout(slots=slots, slot_samples=1, sample_type="uint8", variable=self._staged)

    def needs_feedback(self, conditions: Conditions) -> bool:
        return self._staged or super().needs_feedback(conditions)

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        if not self._staged:
            super().simulate(conditions, outside)
            return
        warn_of_size(self.layout.slots, self.id_count)
        traffic_rng, flip_rng = np.random.default_rng(conditions.seed).spawn(2)

        def new_search(frame: int) -> Search:
            return Search(frame, self.tests(frame), draw_round(conditions, outside, self.id_count, traffic_rng))

        run_searches(outside, self.timing, new_search, self._flips_in(conditions.channel), flip_rng)

    def measure(
        self, frame: int, ids: NDArray[np.int64], channel: Channel, rng: np.random.Generator
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        tests = self.tests(frame)
        return flipped(tests.encode(tests.first, ids), self._flips_in(channel), rng), {"id": ids}

    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome:
        tests = self.tests(frame)
        reading = tests.read(tests.first, check_outcomes(samples, tests.rows(tests.first)))
        return Outcome({"id": reading.items}, more={"complete": reading.complete})

    def decoder(self) -> FrameDecoder:
        return forgiving_decoder(_Planner(self).decode) if self._staged else super().decoder()

    def _flips_in(self, channel: Channel) -> float:
        return self.air.flip_probability if channel.flip_probability is None else channel.flip_probability


class _Planner:
    """Reads each stage and plans the next. It plans alike from a recording, where nobody listens."""

    def __init__(self, scheme: EnergyScheme) -> None:
        self._scheme = scheme
        self._planned: dict[int, tuple[Stage, History]] = {}

    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome:
        stage, earlier = self._planned.get(frame, (None, ()))
        self._planned = {due: plan for due, plan in self._planned.items() if due > frame}
        goes_on, outcomes = samples[:1].any(), samples[1:]
        if goes_on and stage is None:
            # A decoder that joins in mid-search never saw its start. Without a plan the simulator opens a new one.
            return Outcome(more={"slots": len(outcomes), "complete": False})
        stages_before = stage.number if goes_on and stage else 0
        tests = self._scheme.tests(frame - FEEDBACK_LAG_FRAMES * stages_before)
        stage, earlier = (stage, earlier) if goes_on and stage else (tests.first, ())
        outcomes = check_outcomes(outcomes, tests.rows(stage))
        reading = tests.read(stage, outcomes, earlier)
        feedback = {}
        if reading.following:
            self._planned[frame + FEEDBACK_LAG_FRAMES] = reading.following, (*earlier, (stage, outcomes))
            feedback["stage"] = asdict(reading.following)
        new = reading.items if stage.kind == "pools" else np.setdiff1d(reading.items, np.array(stage.known, np.int64))
        more = {"slots": len(outcomes), "stage": stage.number, "complete": reading.complete}
        return Outcome({"id": new}, more=more, feedback=feedback)
