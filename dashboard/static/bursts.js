// A frame's bursts as objects, from the columns in which they are published.

const known = new WeakMap();

/** `found` and `lost` have a list of bursts for each phone. A burst's `ms` counts from the frame's start. */
export function burstsOf(frame, status) {
  if (known.has(frame)) return known.get(frame);
  const startS = frame.frame * (status?.frame_s ?? 0);
  const bursts = {
    found: byPhone(frame.bursts, frame.phones, startS),
    lost: byPhone(frame.lost_truth?.bursts, lostOf(frame), startS),
  };
  if (status?.frame_s) known.set(frame, bursts);
  return bursts;
}

export const lostOf = (frame) => frame.lost_truth?.phones ?? [];

/** The `found` and `lost` bursts of other frames' phones that may be on this frame's map, timed from its start. */
export function neighboursOf(frame, frames, status) {
  const reach = 1 + (2 * status.channels.packet_s) / status.frame_s;
  const near = frames.filter((other) => other !== frame && Math.abs(other.frame - frame.frame) <= reach);
  const moved = (kind) =>
    near.flatMap((other) => {
      const laterMs = 1000 * status.frame_s * (other.frame - frame.frame);
      const bursts = burstsOf(other, status)[kind].flat();
      return bursts.map((burst) => ({ ...burst, ms: burst.ms + laterMs }));
    });
  return { neighbours: moved("found"), lostNeighbours: moved("lost") };
}

function byPhone(columns, phones, startS) {
  const lists = phones.map(() => []);
  const names = Object.keys(columns ?? {});
  columns?.sender.forEach((sender, index) => {
    const burst = Object.fromEntries(names.map((name) => [name, columns[name][index]]));
    burst.ms = burst.time_s == null ? null : 1000 * (burst.time_s - startS);
    burst.offset_hz = phones[sender]?.offset_hz ?? 0;
    lists[sender]?.push(burst);
  });
  return lists;
}

/** What cancelling the phone of this step did: its bursts, those that gave it, and those that it freed. */
export function cancelledAt(found, step, burstMs) {
  const own = found[step - 1] ?? [];
  const meet = (one, other) => one.frequency_hz === other.frequency_hz && Math.abs(one.ms - other.ms) < burstMs;
  const later = found.slice(step).flat();
  // A burst is freed when it gives its phone later, and no phone found in between overlaps it.
  const freed = later.filter(
    (burst) =>
      burst.gave &&
      own.some((cancelled) => meet(burst, cancelled)) &&
      !later.some((other) => other.sender < burst.sender && meet(burst, other)),
  );
  return { own, givers: own.filter(({ gave }) => gave), freed };
}
