"""A scheme's simulation joined to the world: blocks and truth out, feedback and controls in."""

import logging
import secrets
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from numpy.typing import NDArray

from ... import InputError
from ...radio.settings import Impairments
from ...scenarios import Scenario, load
from ...scenarios.model import conditions_of, public_settings
from ...scenarios.tables import read_background, read_trace
from ...schemes.base import Scheme
from ...schemes.registry import scheme_for
from ...sim.model import Feedback
from ...transports import Block, Description
from ...transports.addresses import is_radio
from ..lines import LINE_VERSION, Line
from ..packets import Packets
from .pacing import Pacer

log = logging.getLogger(__name__)

CONTROLS = ("traffic.phones", "channel.snr_db")
# In real time short blocks keep the delay low; otherwise long ones keep the overhead low.
_LIVE_BLOCK_S, _BLOCK_S = 0.002, 0.25
_MOST_BLOCK_SAMPLES = 1 << 20
_ENDING_MODELS = ("alarm", "trace")


class Returns(Protocol):
    """The way back from the decoder."""

    def feedback(self, frame: int) -> Feedback: ...

    def controls(self) -> list[dict[str, Any]]:
        """The changes asked for since the last call."""
        ...


def check_address(scheme: Scheme[Any], address: str) -> None:
    if is_radio(address) and not scheme.waveform:
        raise InputError(f'air.scheme = "{scheme.air.scheme}" {scheme.why_no_radio}, so it cannot use {address}')


def describe(scheme: Scheme[Any], faults: Impairments, live: bool = False) -> Description:
    """A new run's description."""
    return Description(
        sample_rate_hz=(scheme.waveform and faults.source_rate_hz) or scheme.sample_rate_hz,
        center_hz=scheme.radio.center_hz,
        sample_type=scheme.sample_type,
        antennas=scheme.radio.antennas,
        run=secrets.token_hex(4),
        settings=public_settings(scheme.air, scheme.radio),
        variable_frames=scheme.variable_frames,
        full_scale=1.0 if scheme.waveform and faults.adc_bits else None,
        live=live,
    )


def why_one_trial(scenario: Scenario, has_traffic_script: bool) -> str | None:
    """What makes a run's frames depend on each other, so that only whole runs are independent trials."""
    traffic, air = scenario.traffic, scenario.air
    reasons = {
        "a traffic script": has_traffic_script,
        f'traffic.model = "{traffic.model}"': traffic.model in _ENDING_MODELS,
        f'air.scheme = "{air.scheme}"': not air.independent_frames,
        "traffic.devices": traffic.devices is not None,
        "traffic.duty_cycle": traffic.duty_cycle < 1,
        "retransmission": traffic.max_attempts > 1,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


class World:
    """The `Outside` of a simulation."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        live: bool = False,
        truth: Callable[[Line], None] | None = None,
        returns: Returns | None = None,
        stopped: Callable[[], bool] = lambda: False,
        may_skip: bool = False,
        lists_packets: bool = False,
    ) -> None:
        """`may_skip` says that nobody needs every sample, so that a deployment's idle air can be left out."""
        self._scenario, self.scheme = scenario, scheme_for(scenario.air, scenario.radio, scenario.decoder)
        self.description = describe(self.scheme, scenario.impairments, live)
        self.truth, self.returns, self._stopped = truth, returns, stopped
        skips = may_skip and scenario.traffic.devices is not None and not self.scheme.variable_frames
        self._conditions = conditions_of(scenario, skips_idle_air=skips, lists_packets=lists_packets)
        self.needs_feedback = self.scheme.needs_feedback(self._conditions)
        longest_s = _MOST_BLOCK_SAMPLES / (self.description.sample_rate_hz or 1) / self.description.antennas
        self.block_s = min(_LIVE_BLOCK_S if live else _BLOCK_S, longest_s)
        self.phones, self.snr_db = scenario.traffic.phones, scenario.channel.snr_db
        self.frames = self.frames_skipped = self._sample = 0
        self._skipped: dict[str, float] = {}  # what the next truth line says of the idle air before it
        self._opens = True
        self._run_marks: dict[str, bool] = {}  # what each truth line says of the run as a whole
        self._pacer = Pacer()

    def run(self, write: Callable[[Block], None], traffic_script: Any = None, channel_script: Any = None) -> None:
        """Read the files that the scenario names, and simulate it."""
        scheme, trace, channel = self.scheme, self._scenario.traffic.trace, self._scenario.channel
        given: dict[str, Any] = {"traffic_script": traffic_script, "channel_script": channel_script}
        if trace and (not traffic_script or trace.exists()):  # a script may run the scenario's traffic too
            given["arrivals"] = read_trace(
                trace, self._scenario.traffic.devices or scheme.id_count, scheme.payload_bits
            )
        if channel.background and scheme.air.heeds("channel.background"):
            rate_hz = scheme.radio.sample_rate_hz
            given["background"] = read_background(channel.background, channel.background_format, rate_hz)
        self._write, self._conditions = write, replace(self._conditions, **given)
        if why_one_trial(self._scenario, bool(traffic_script)):
            self._run_marks["one_trial"] = True
        if self._scenario.traffic.model in _ENDING_MODELS and not traffic_script:
            self._run_marks["traffic_ends"] = True
        scheme.air.check(self._conditions)
        scheme.check_load(self.phones)
        scheme.simulate(self._conditions, self)

    def begin_frame(self, frame: int) -> bool:
        for changes in self.returns.controls() if self.returns else ():
            self._apply(changes)
        return not self._stopped() and (frame < self._scenario.frames or not self._scenario.frames)

    def skip(self, frames: int, slots: int) -> None:
        self.frames_skipped += frames
        self._skipped = {"frames_skipped": frames, "skipped_s": frames * self.scheme.frame_s, "slots_skipped": slots}

    def tell_truth(self, frame: int, phones: dict[str, Any], **more: Any) -> None:
        if self.truth is None:
            return
        line = {"version": LINE_VERSION, "run": self.description.run, "frame": frame, "sample": self._sample}
        line["controls"] = dict(zip(CONTROLS, (self.phones, self.snr_db), strict=True))
        line, self._skipped = line | self._skipped, {}
        self.truth(
            line | self._run_marks | self.scheme.truth_fields(self._conditions) | more | {"phones": Packets(phones)}
        )

    def emit(self, frame: int, samples: NDArray[Any], time_s: float, closes: bool) -> None:
        if not samples.size and not closes:
            return
        if self.description.live:
            self._pacer.wait_until(time_s)
        opens, self._opens = self._opens, closes
        self._write(Block(samples, self._sample, self.description, frame=frame, opens_frame=opens, closes_frame=closes))
        self._sample += samples.shape[-1]
        self.frames += closes

    def feedback(self, frame: int) -> Feedback:
        assert self.returns is not None
        return self.returns.feedback(frame)

    def _apply(self, changes: dict[str, Any]) -> None:
        try:
            if unknown := [key for key in changes if key not in CONTROLS]:
                raise InputError(f"only {' and '.join(CONTROLS)} can change in a run, not {str(unknown[0])[:40]!r}")
            changed = load(self._scenario, changes)
            self.scheme.check_load(changed.traffic.phones)
            self._scenario = changed
            self._conditions = replace(self._conditions, channel=self._scenario.channel)
        except InputError as error:
            log.warning("a control is refused: %s", error)
        self.phones, self.snr_db = self._scenario.traffic.phones, self._scenario.channel.snr_db
