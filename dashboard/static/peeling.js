// A frame's peeling, rebuilt from the order of its phones and the slots of their replicas.

import { count, counted, fixed, listed } from "./format.js";

const [EMPTY, STUCK] = ["0", "2"];

export const canStep = (frame) => Boolean(frame?.slot_states && frame.phones.length && frame.replicas?.length);

/** Each slot as the frame ended, with the number of phones that it gave. */
export function finalSlots(frame) {
  const slots = [...frame.slot_states].map((state) => ({
    kind: state === EMPTY ? "empty" : state === STUCK ? "stuck" : "resolved",
    phones: 0,
  }));
  for (const { slot } of frame.phones) if (slots[slot]) slots[slot].phones += 1;
  return slots;
}

/** The frame once `step` phones are out: each slot with the phones left in it, and what the last one did. */
export function peeledTo(frame, step) {
  const slots = finalSlots(frame).map(({ kind }) => ({ kind, phones: 0, next: null }));
  const slotsOf = (index) => (frame.replicas[index] ?? []).filter((slot) => slots[slot]);
  for (let index = frame.phones.length - 1; index >= step; index--) {
    for (const slot of slotsOf(index)) {
      slots[slot].phones += 1;
      slots[slot].next = index;
      if (slots[slot].kind !== "stuck") slots[slot].kind = "pending";
    }
  }
  const phone = frame.phones[step - 1];
  if (!phone || !slots[phone.slot]) return { slots };
  const cancelled = slotsOf(step - 1).sort((a, b) => a - b);
  // A slot is freed when the next phone to leave it is one that it gives itself.
  const freed = cancelled.filter((slot) => frame.phones[slots[slot].next]?.slot === slot);
  return { slots, phone, cancelled, freed };
}

export function storyOf(frame, step, { slots, phone, cancelled, freed }) {
  if (!step) return `Before peeling: ${counted(frame.found, "phone")} to find in ${counted(slots.length, "slot")}.`;
  const place = `Step ${count(step)} of ${count(frame.found)}.`;
  if (!phone) return place;
  const named = (some) => `slot${some.length === 1 ? "" : "s"} ${listed(some)}`;
  const when = phone.decoded_ms == null ? "" : ` at ${fixed(phone.decoded_ms, 1, " ms")}`;
  const later = listed(freed.map((slot) => count(slots[slot].next + 1)));
  const effect = freed.length
    ? `frees ${named(freed)}, for step${freed.length === 1 ? "" : "s"} ${later}`
    : "frees none";
  return `${place} Slot ${phone.slot} gave phone ${phone.id}${when}. Cancelling it from ${named(cancelled)} ${effect}.`;
}
