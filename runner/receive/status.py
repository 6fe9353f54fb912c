"""The live decoder's state, as it is published."""

import time
from collections.abc import Callable

from ..compiling import watch_compiling
from ..lines import Line
from ..scoring.summary import Summary, summary_fields
from .intake import Intake
from .messages import run_fields, signal_fields
from .runs import Run

# Kernels compile one after another, with short pauses between.
_COMPILING_PAUSE_S = 1.0


class StatusBoard:
    """The main thread writes it, and any thread may read `fields`."""

    def __init__(
        self, intake: Intake, summary: Summary, fixed_load: bool, simulator_compiles: Callable[[], bool] | None
    ) -> None:
        self.state, self.summary, self.source = "waiting", summary, ""
        self.source_kind: str | None = None
        self._intake, self._fixed_load, self._simulator_compiles = intake, fixed_load, simulator_compiles
        self._run: tuple[Run, Line] | None = None
        self._controls = self._last_change = None
        self._compiles, self._compiled_s, self._frames_then = False, 0.0, -1
        self.close = watch_compiling(self._note_compiling)

    def note_truth(self, truth: Line, totals: Callable[[], Summary]) -> None:
        """Before the frame is counted, so that the totals since a change are exact."""
        controls = truth.get("controls", self._controls)
        if controls != self._controls and self._controls is not None:
            self._last_change = {
                "frame": truth.get("frame"),
                "before": self._controls,
                "summary": summary_fields(totals()),
            }
        self._controls = controls

    def fields(self) -> Line:
        run, now_s = self._intake.run, time.monotonic()
        if self._compiles or (self._simulator_compiles and self._simulator_compiles()):
            self._compiled_s, self._frames_then = now_s, self.summary.frames
        pausing = now_s - self._compiled_s < _COMPILING_PAUSE_S and self.summary.frames == self._frames_then
        simulated = self._simulator_compiles or (run and run.description.return_address)
        fields = {
            "state": self.state,
            "compiling": pausing and self.state != "ended",
            "source": self.source.encode(errors="replace").decode(),  # a file's name need not be UTF-8
            "source_kind": "simulator" if simulated else self.source_kind,
            "summary": summary_fields(self.summary),
        }
        if run:
            if self._run is None or self._run[0] is not run:
                self._run = run, run_fields(run, self._fixed_load)
            fields |= self._run[1] | {"controls": self._controls, "last_change": self._last_change}
        return fields | signal_fields(self._intake)

    def _note_compiling(self, compiles: bool) -> None:
        self._compiles = compiles
