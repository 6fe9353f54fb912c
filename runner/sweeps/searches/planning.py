"""How many slots and replicas a cell needs: density evolution proposes, and simulation decides.

Let f(x) be the chance that a burst is not decoded in a slot where x others, on average, are still uncancelled. Each
round of peeling takes p to f(load L'(p)), and L(p) is lost; `decoder.evolution` has the notation. On the collision
channel f(x) = 1 - exp(-x). For any other scheme f is its loss with one replica at x phones per slot, which is measured.
"""

import contextlib
import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import InputError
from ....decoder.core.evolution import Replicas, degree_shares
from ....scenarios import Scenario
from ....schemes.settings import SlottedAir
from ....schemes.unslotted.settings import MAX_HOPS, UnslottedAir
from ...scoring.summary import Tally
from ..collision_theory import theory_at
from ..points import Point, make_points

_REPLICA_CHOICES = (1, 2, 3, 4, 5, 6, 7, 8)
_UNSLOTTED_REPLICAS = (2, 3, 4)
_LIGHT_PHONES = 150  # for each channel of `unslotted`
_INTERFERERS = np.geomspace(1e-7, 100, 4000)
_PROBE_LOADS = (0.1, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 11, 16, 24, 40)
_PROBE_PHONES, _PROBE_FRAMES = 200, 10
_SWAMPED_LOSS = 0.95
# Each failure adds more slots than the last, so that an error floor is crossed, or given up, in a few steps.
_GROWTH = (1, 1.05, 1.1, 1.16, 1.23, 1.32, 1.45, 1.65, 2, 2.5, 3.3, 5, 8)
_FEWEST_FRAMES, _MOST_FRAMES, _MOST_PACKETS = 20, 5000, 300_000
_EXPECTED_LOSSES = 400  # at the target; they come in clusters, so fewer would leave the interval wide

Simulate = Callable[[Sequence[Point], int | None], list[Tally]]  # points, and the errors at which each may stop


@dataclass(frozen=True)
class Trial:
    keys: dict[str, Any]  # of the scenario, that were tried
    evolution_slots: int | None  # what an endless frame would need at this load
    counts: Tally
    met: bool  # the interval is below the target, or nothing was lost
    confirmed: bool  # and there were independent frames enough to have seen the rare one that fails whole


def check_plannable(scenario: Scenario, loss: float) -> None:
    if not 1e-12 <= loss < 1:
        raise InputError(f"--loss is {loss:g} but must be from 1e-12 to under 1, such as 0.001")
    if not isinstance(scenario.air, SlottedAir | UnslottedAir):
        raise InputError(f'air.scheme = "{scenario.air.scheme}" has no slots and replicas to plan')
    if scenario.traffic.model not in ("fixed", "poisson") or scenario.traffic.max_attempts > 1:
        raise InputError("a plan is for fixed or Poisson traffic with one attempt; for others, sweep air.slots")
    if scenario.traffic.devices:
        raise InputError("a plan is for phones in a frame, not for traffic.devices; sweep the deployment instead")
    if not scenario.traffic.phones:
        raise InputError("a plan needs at least 1 phone, got 0")


def short_run_frames(phones: int, loss: float) -> int:
    """Frames enough to confirm the loss, as far as a short simulation can go."""
    wanted = max(frames_to_confirm(loss), _EXPECTED_LOSSES / loss / phones)
    return math.ceil(max(min(wanted, _MOST_FRAMES, _MOST_PACKETS / phones), _FEWEST_FRAMES))


def frames_to_confirm(loss: float) -> int:
    """If none of this many frames fails, then with 95% confidence a smaller share than `loss` does."""
    return math.ceil(3 / loss)


def check_frames(frames: int, phones: int, loss: float) -> None:
    """Refuse frames so few that even the best outcome, one packet lost or none, leaves the interval above `loss`."""
    sent, squares = frames * phones, frames * phones**2
    outcomes = (
        Tally(trials=frames, sent=sent, sent_squares=squares, lost=n, lost_squares=n, sent_times_lost=n * phones)
        for n in (0, 1)
    )
    if all(counts.loss_interval()[1] > loss for counts in outcomes):
        needed = frames_to_confirm(loss)
        raise InputError(
            f"with {phones:,} phones, {frames:,} frames cannot show a loss under {loss:g}, but {needed:,} can; "
            f"give --frames {needed}, or raise --loss"
        )


def why_no_plan(failed: Sequence[Trial], scenario: Scenario, loss: float) -> str:
    """A candidate that lost less than the target, yet was not taken, needs more frames and not a better channel."""
    frames = scenario.frames
    near = [each.counts for each in failed if each.counts.frames == frames and 0 < (each.counts.loss_rate or 0) < loss]
    if not near:
        snr = "the SNR or " if scenario.air.heeds("channel.snr_db") else ""
        return f"found no frame that loses under {loss:g}; raise {snr}--loss, or lower --phones"
    # An interval's reach falls with the root of the frames. Twice that many leave room for the rate to move.
    growth, rate, high = min(
        (((high - rate) / (loss - rate)) ** 2, rate, high)
        for counts in near
        for rate, high in [(counts.lost / counts.sent, _frame_interval(counts)[1])]
    )
    needed = max(math.ceil(2 * growth * frames), frames_to_confirm(loss))
    return (
        f"a candidate lost {rate:.2g}, but in {frames:,} frames its interval reaches {high:.2g}, too wide to show "
        f"a loss under {loss:g}; try --frames {needed}"
    )


def trials(scenario: Scenario, loss: float, simulate: Simulate, *, keep_replicas: bool = False) -> Iterator[Trial]:
    """Simulate candidates of `scenario.frames` frames, fewest slots first, until one meets the loss or none is left."""
    if isinstance(scenario.air, UnslottedAir):
        yield from _hop_trials(scenario, scenario.air, loss, simulate, keep_replicas)
        return
    assert isinstance(scenario.air, SlottedAir)
    choices = [scenario.air.replicas] if keep_replicas else _REPLICA_CHOICES
    failure, phones = _slot_failure(scenario, simulate), scenario.traffic.phones
    fewest = [
        max(math.ceil(phones / most), *degree_shares(replicas)) if (most := most_load(failure, replicas, loss)) else 0
        for replicas in choices
    ]
    queue = sorted((slots, choice, 0) for choice, slots in enumerate(fewest) if slots)
    hopeless_errors = math.ceil(loss * phones * scenario.frames) + 1
    while queue:
        slots, choice, step = heapq.heappop(queue)
        keys = {"air.slots": slots, "air.replicas": choices[choice]}
        if step == 0:
            roomiest = _run(
                scenario, keys | {"air.slots": math.ceil(slots * _GROWTH[-1])}, _FEWEST_FRAMES, None, simulate
            )
            if roomiest and roomiest.loss_interval()[0] > loss:
                continue  # fading or noise sets a floor that no number of slots gets under
        counts = _run(scenario, keys, scenario.frames, hopeless_errors, simulate)
        if counts is None:
            continue
        yield (trial := _judged(keys, fewest[choice], counts, scenario.frames, loss))
        if trial.met:
            return
        if step + 1 < len(_GROWTH):
            heapq.heappush(queue, (max(math.ceil(fewest[choice] * _GROWTH[step + 1]), slots + 1), choice, step + 1))


def _hop_trials(
    scenario: Scenario, air: UnslottedAir, loss: float, simulate: Simulate, keep_replicas: bool
) -> Iterator[Trial]:
    """With no slots to add, more channels make the room. Most candidates plainly fail in a short first run."""
    radio, rates = scenario.radio, []
    for hops in range(1, MAX_HOPS + 1):
        band_hz = air.model_copy(update={"hops": hops}).band_hz(radio)
        samples = max(math.ceil(band_hz / radio.symbol_rate_hz), radio.samples_per_symbol)
        wider = {"radio.sample_rate_hz": samples * radio.symbol_rate_hz, "radio.samples_per_symbol": samples}
        rates.append(1.0)
        for replicas in [air.replicas] if keep_replicas else _UNSLOTTED_REPLICAS:
            keys = {"air.hops": hops, "air.replicas": replicas} | wider
            counts = _run(scenario, keys, min(_FEWEST_FRAMES, scenario.frames), None, simulate)
            if counts and counts.frames < scenario.frames and _frame_interval(counts)[0] <= loss:
                counts = _run(scenario, keys, scenario.frames, None, simulate)
            if counts is None:
                continue
            yield (trial := _judged(keys, None, counts, scenario.frames, loss))
            if trial.met:
                return
            rates[-1] = min(rates[-1], counts.loss_rate or 0)
        # Fading or noise sets a floor that no number of channels gets under.
        if len(rates) > 2 and rates[-1] > 0.8 * rates[-3] and scenario.traffic.phones < _LIGHT_PHONES * hops:
            return


def _frame_interval(counts: Tally) -> tuple[float, float]:
    """A candidate of `unslotted` is one run, so the spread of its frames is all that there is to choose by."""
    return counts.as_if_independent().loss_interval()


def _judged(keys: dict[str, Any], evolution_slots: int | None, counts: Tally, frames: int, loss: float) -> Trial:
    met = counts.frames == frames and counts.sent > 0 and (not counts.lost or _frame_interval(counts)[1] <= loss)
    confirmed = met and not counts.is_one_trial and frames >= frames_to_confirm(loss)
    return Trial(keys, evolution_slots, counts, met, confirmed)


def most_load(failure: NDArray[np.float64], replicas: Replicas, loss: float) -> float:
    """The most phones per slot at which peeling comes to rest below `loss`; 0 if even a lone phone loses more.

    >>> round(most_load(-np.expm1(-_INTERFERERS), 3, 1e-3), 3)
    0.818
    """
    shares = degree_shares(replicas)
    too_lossy = sum(share * failure**degree for degree, share in shares.items()) > np.float64(loss)
    slope = sum(degree * share * failure ** (degree - 1) for degree, share in shares.items())
    resting_loads = _INTERFERERS / np.maximum(slope, 1e-300)
    return 0.0 if np.all(too_lossy) else float(resting_loads[too_lossy].min())


def _run(scenario: Scenario, keys: dict[str, Any], frames: int, errors: int | None, simulate: Simulate) -> Tally | None:
    """None for a frame that the scheme does not allow."""
    try:
        points = make_points(scenario, keys | {"frames": frames}, [{}])
    except InputError:
        return None
    return simulate(points, errors)[0]


def _slot_failure(scenario: Scenario, simulate: Simulate) -> NDArray[np.float64]:
    """f at each of `_INTERFERERS`. A scheme that refuses one replica is taken to be a collision channel."""
    probes = {} if theory_at({"air.scheme": scenario.air.scheme}) else _probes_of(scenario)
    if len(probes) < 2:
        return -np.expm1(-_INTERFERERS)
    loads, rates = sorted(probes), []
    # Two at a time, and no further than the load that swamps a slot: heavier ones are slow and tell nothing.
    while len(rates) < len(loads) and max(rates, default=0) < _SWAMPED_LOSS:
        pair = [probes[load] for load in loads[len(rates) : len(rates) + 2]]
        rates += [counts.loss_rate or 0 for counts in simulate(pair, None)]
    loads, losses = loads[: len(rates)], np.maximum.accumulate(rates)
    # The lightest load still has collisions, so the line through the first two is carried on to a lone phone.
    alone = max(losses[0] - loads[0] * (losses[1] - losses[0]) / (loads[1] - loads[0]), 0)
    return np.interp(_INTERFERERS, [0, *loads], [alone, *losses], right=1.0)


def _probes_of(scenario: Scenario) -> dict[float, Point]:
    """Cells with one replica, by their load."""
    probes: dict[float, Point] = {}
    lone = {"air.replicas": 1, "traffic.model": "poisson", "frames": _PROBE_FRAMES}
    for wanted in _PROBE_LOADS:
        # Where the scheme's limits refuse the usual size, a smaller frame does.
        for phones in (_PROBE_PHONES, _PROBE_PHONES // 5, _PROBE_PHONES // 25):
            slots = math.ceil(phones / wanted)
            with contextlib.suppress(InputError):
                size = {"air.slots": slots, "traffic.phones": phones}
                probes[phones / slots] = make_points(scenario, lone | size, [{}])[0]
                break
    return probes
