"""The decoder of a frame of coded bursts: it peels, and makes further efforts where slots stay stuck."""

import numpy as np
from numpy.typing import NDArray

from ...core.outcome import Columns, FrameDecoder, Outcome
from ...core.worklist import new_worklist
from ..burst import BurstFormat, modulate, pilot_of
from ..message import columns_of
from .antennas import listen_at
from .cancellation import (
    row_of,
)
from .combining import Combining
from .peeling import (
    BASIS_ROWS,
    CARRIER_STEPS,
    ECHOES,
    FRAME,
    NEVER_FAILED,
    NO_SLOTS,
    PHONES,
    RESCUING,
    SLOTS,
    SYMBOLS,
    new_state,
    peel_on,
    push,
)
from .rescue import TELLING_PHONES, plan_rescue
from .soft import SoftCancelling
from .spreads import echo_lags, learn_spreads

_RESCUE_ROUNDS = 8
# A round that finds no phone is the last, unless it leaves under this share of the stuck slots' power.
_WORTH_A_ROUND = 0.7
# An echo with this share of a burst's power is worth listening to, and not only cancelling.
_AUDIBLE_ECHO = 0.03


class CodedDecoder(FrameDecoder):
    """Takes a frame's symbols in pieces of any size; the result does not depend on where they are cut."""

    def __init__(
        self,
        form: BurstFormat,
        guard_symbols: int,
        closing_ms: NDArray[np.float64],
        negligible_power: float,
        antennas: int = 1,
        method: str = "peel",
    ) -> None:
        """A slot with under `negligible_power` left in it is never reported as stuck, however low the noise.

        `method` is "capture", "peel", "combine" or "soft". Each makes the efforts of those before it first.
        """
        self._closing_ms = closing_ms
        self._state = state = new_state(form, guard_symbols, negligible_power, antennas, method != "capture")
        self._added_slots: dict[int, list[int]] = {}  # by phone, for those that were found by combining
        has_replicas = len(form.degree_table) > 1
        self._combining = (
            Combining(state, self._added_slots) if has_replicas and method in ("combine", "soft") else None
        )
        self._soft = SoftCancelling(state, self._added_slots) if has_replicas and method == "soft" else None
        # Load this kernel now, and not when a live source's first slot is stuck.
        learn_spreads(form, state.slots, state.phones, state.spreads, NO_SLOTS)

    def start(self, frame: int) -> None:
        state = self._state
        if state.counts[RESCUING]:
            state.spreads.fitted[: state.counts[BASIS_ROWS]] = 0
        state.spreads.variance[:] = 0
        state.counts[:] = 0
        state.counts[FRAME] = frame
        state.slots.member_count[:] = 0
        state.guard_sums[:] = 0
        self._added_slots.clear()
        state.hard_work[:] = new_worklist(state.form.slots)  # the last frame may not have been finished

    def push(self, symbols: NDArray[np.complex64]) -> None:
        """Several antennas have a row each."""
        state, rows = self._state, np.atleast_2d(symbols)
        antennas, guard_symbols = state.guard.shape
        room = state.form.slots * (state.form.symbols + guard_symbols) - state.counts[SYMBOLS]
        if rows.shape[:-1] != (antennas,) or rows.shape[1] > room:
            raise ValueError(f"the frame has room for {room} more symbols on {antennas} antennas, got {symbols.shape}")
        if rows.size:
            push(state, np.require(rows, np.complex64, ["C", "W"]), NO_SLOTS, 0)
            if rows.shape[1] == room and state.cancels:
                self._try_harder()

    def found(self, first: int) -> Columns:
        state = self._state
        return columns_of(state.phones.words[first : state.counts[PHONES]], state.form.payload_bits)

    def finish(self) -> Outcome:
        state = self._state
        if state.counts[SLOTS] != state.form.slots:
            raise ValueError(f"the frame has {state.form.slots} slots, got {state.counts[SLOTS]}")
        phones, found = state.phones, slice(state.counts[PHONES])
        more = {
            "slot": phones.found_in[found].copy(),
            "decoded_ms": self._closing_ms[phones.found_after[found] - 1],
            "snr_db": np.round(state.snr_db[found], 1),
        }
        return Outcome(
            {**self.found(0), **more},
            state.slot_states.copy(),
            phones.slots[found].copy(),
            more={"combining": True} if self._combining else {},
            combined=dict(self._added_slots),
        )

    def constellation(self) -> NDArray[np.complex64] | None:
        """The first phone's data symbols, with the other phones cancelled and its gains undone."""
        if not self._state.counts[PHONES]:
            return None
        form, slots, phones, scratch = self._state.form, self._state.slots, self._state.phones, self._state.scratch
        phone, slot = 0, phones.found_in[0]
        modulate(form, phones.chips[phone], pilot_of(form, phones.digest[phone], slot), scratch.burst)
        gains = slots.gains[row_of(slots, slot, phone)]
        sent, left = (rows[..., 0, :] + 1j * rows[..., 1, :] for rows in (scratch.burst, slots.residual[slot]))
        # What is far louder than the median direction, as a jammer is, counts for little.
        powers, directions = np.linalg.eigh(left @ left.conj().T)
        usual = 4 * powers[(len(powers) - 1) // 2] + 1e-6 * powers[-1] + 1e-20
        weights = gains.conj() @ directions * (usual / np.maximum(powers, usual)) @ directions.conj().T
        return (sent + weights @ left / (weights @ gains or 1))[form.pilots :].astype(np.complex64)

    def _try_harder(self) -> None:
        """The efforts at a frame's end. What one of them finds may let an earlier one find more."""
        if combining := self._combining:
            combining.start()
            # With so few phones the rescue would search every carrier, which takes far longer than combining.
            if self._state.counts[PHONES] < TELLING_PHONES:
                combining.run()
        self._rescue()
        if combining and combining.run() and self._rescue():
            combining.run()
        if combining and self._soft and self._soft.run():
            self._rescue()
            combining.start()
            combining.run()

    def _rescue(self) -> bool:
        """Further rounds, while slots stay stuck and each round helps. Return whether any phone was found."""
        state, counts, first = self._state, self._state.counts, self._state.counts[PHONES]
        for _ in range(_RESCUE_ROUNDS):
            found, steps_before = int(counts[PHONES]), int(counts[CARRIER_STEPS])
            stuck = state.hiding.copy()
            if not stuck.any():
                break
            again, steps = plan_rescue(state.form, state.slots, state.phones, state.spreads, found, stuck, steps_before)
            if not again.size:
                break
            echoes = listen_at(state.scratch.combiner, echo_lags(state.spreads, _AUDIBLE_ECHO))
            if steps > steps_before or echoes > counts[ECHOES]:
                state.scratch.failed_at_power[:] = NEVER_FAILED
            counts[RESCUING], counts[CARRIER_STEPS], counts[ECHOES] = True, steps, echoes
            left = state.slots.power[stuck].sum()
            peel_on(state, again)
            if counts[PHONES] == found and state.slots.power[stuck].sum() > _WORTH_A_ROUND * left:
                break
        return bool(counts[PHONES] > first)
