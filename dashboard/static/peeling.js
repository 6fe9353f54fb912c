// A frame's peeling, rebuilt from the order of its phones and the slots of their replicas.

const [EMPTY, STUCK] = ["0", "2"];

export const canStep = (frame) =>
  Boolean(frame?.phones.length && (frame.bursts || (frame.slot_states && frame.replicas?.length)));

/** Each slot as the frame ended, with the number of phones that it gave. */
export function finalSlots(frame) {
  const slots = [...(frame.slot_states ?? "")].map((state) => ({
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
  // A slot is freed when the next phone to leave it is one that it gives, alone or with others.
  const freed = cancelled.filter((slot) => giversOf(frame, slots[slot].next).includes(slot));
  return { slots, phone, givers: giversOf(frame, step - 1), cancelled, freed };
}

/** The slot that a phone was read from, or the several whose bursts were added up. */
function giversOf({ phones, combined }, index) {
  const added = combined?.slot?.filter((_, at) => combined.sender[at] === index) ?? [];
  return added.length || !phones[index] ? added : [phones[index].slot];
}
