// Where a frame's packets lie in the recording's samples, as boxes for the spectrogram.

import { burstsOf, lostOf } from "./bursts.js";

const known = new WeakMap();

/**
 * A mark has its packet's `frame` and `index`, whether it is `lost`, and the `span` and `band` of one of its bursts.
 * Either range is a single value where the receiver does not give the burst's size.
 */
export function marksOf(frame, status) {
  if (!known.has(frame)) known.set(frame, frame.place.centre_hz == null ? [] : placed(frame, status));
  return known.get(frame);
}

/** A slotted frame lists each decoded phone's slots, or only the one that gave it. */
export function foundBursts(frame, index, status) {
  if (frame.bursts) return burstsOf(frame, status).found[index] ?? [];
  const given = frame.phones[index]?.slot;
  const slots = (frame.replicas?.[index] ?? [given]).filter((slot) => slot != null && slot >= 0);
  return slots.toSorted((one, other) => one - other).map((slot) => ({ slot, gave: slot === given }));
}

function placed(frame, status) {
  const marksFor = (lost) => (bursts, index) =>
    bursts.map((burst) => ({ frame, index, lost, gave: burst.gave, ...boxOf(burst, frame, status) }));
  const found = frame.phones.map((_, index) => foundBursts(frame, index, status));
  const lost = lostOf(frame).map(({ time_s, offset_hz }, index) => {
    const bursts = burstsOf(frame, status).lost[index];
    // A truth without bursts still has each packet's start.
    return bursts.length || time_s == null ? bursts : [{ time_s, frequency_hz: offset_hz, duration_s: 0 }];
  });
  const marks = [...found.flatMap(marksFor(false)), ...lost.flatMap(marksFor(true))];
  return marks.filter(({ span }) => Number.isFinite(span[0]));
}

function boxOf(burst, { place, link }, { channels }) {
  // The receiver swaps I and Q back, but the spectrogram is of the source as it is.
  const around = (hz, widthHz) => {
    const centreHz = place.centre_hz + (link?.swapped_iq ? -hz : hz);
    return [centreHz - widthHz / 2, centreHz + widthHz / 2];
  };
  if (burst.slot != null) {
    const startS = place.first_slot_s + burst.slot * place.slot_s;
    return { span: [startS, startS + place.slot_s], band: around(link?.carrier_offset_hz ?? 0, place.symbol_rate_hz) };
  }
  const [startS, hz] = [burst.time_s ?? NaN, burst.frequency_hz ?? 0];
  const band = channels?.anywhere
    ? around(hz, burst.bandwidth_hz ?? 0)
    : around(hz + (burst.offset_hz ?? 0), place.symbol_rate_hz);
  return { span: [startS, startS + (burst.duration_s ?? (channels?.anywhere ? 0 : (channels?.burst_s ?? 0)))], band };
}
