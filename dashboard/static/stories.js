// In words: what a step of the peeling did, and why a phone was lost.

import { capitalised, count, counted, fixed, listed, payloadText, signed, spanText } from "./format.js";
import { causeMeaning, causeName, hasIds, nameOf, placeOf, wordsFor } from "./words.js";

const MOST_LISTED_BURSTS = 4;

const stepOf = (frame, step) => `Step ${count(step)} of ${count(frame.found)}.`;
const several = (noun, items) => `${noun}${items.length === 1 ? "" : "s"} ${listed(items)}`;

export function slotStory(frame, step, { slots, phone, givers, cancelled, freed }) {
  if (!step) return `Before peeling: ${counted(frame.found, "phone")} to find in ${counted(slots.length, "slot")}.`;
  if (!phone) return stepOf(frame, step);
  const when = phone.decoded_ms == null ? "" : ` at ${fixed(phone.decoded_ms, 1, " ms")}`;
  const later = freed.map((slot) => count(slots[slot].next + 1));
  const effect = freed.length ? `frees ${several("slot", freed)}, for ${several("step", later)}` : "frees none";
  const source = givers.length > 1 ? `Adding up the bursts in ${several("slot", givers)}` : `Slot ${phone.slot}`;
  const gave = `${source} gave phone ${phone.id}${when}.`;
  return `${stepOf(frame, step)} ${gave} Cancelling it from ${several("slot", cancelled)} ${effect}.`;
}

export function burstStory(frame, step, { own, givers, freed }, channels) {
  if (!step) return `Before peeling: ${counted(frame.found, "phone")} to find, each on its own clock and carrier.`;
  if (!givers?.length) return stepOf(frame, step);
  const { id, offset_hz } = frame.phones[step - 1];
  const at = (bursts) => `burst${bursts.length === 1 ? "" : "s"} at ${listed(bursts.map(({ ms }) => fixed(ms, 1)))} ms`;
  const later = freed.map(({ sender }) => count(sender + 1));
  const effect = freed.length ? `frees the ${at(freed)}, for ${several("step", later)}` : "frees none";
  const places = listed(givers.map((giver) => placeOf(giver, channels)));
  const source = givers.length > 1 ? `Adding up the bursts at ${places}` : `The burst at ${places}`;
  const gave = `${source} gave phone ${id}, with a carrier offset of ${signed(offset_hz, "Hz")}.`;
  return `${stepOf(frame, step)} ${gave} Cancelling its ${at(own)} ${effect}.`;
}

/** It says only what the receiver has told: the carrier, the SNR and the bursts are all optional. */
export function packetStory(frame, step, bursts, status) {
  const phone = frame.phones[step - 1];
  if (!phone) return `${counted(frame.found, "packet")} to show, in the order in which they were found.`;
  const facts = [
    phone.payload != null && `the payload ${payloadText(phone.payload)}`,
    phone.offset_hz != null && `a carrier offset of ${signed(phone.offset_hz, "Hz")}`,
    phone.snr_db != null && `an SNR of ${fixed(phone.snr_db, 1, " dB")}`,
  ].filter(Boolean);
  const beganMs = phone.time_s == null ? null : 1000 * (phone.time_s - frame.frame * status.frame_s);
  const givers = bursts.filter(({ gave }) => gave).length;
  const sentences = [
    `Packet ${count(step)} of ${count(frame.found)}${hasIds(status) ? `, from phone ${phone.id},` : ""}`,
    `began at ${fixed(beganMs, 1, " ms")}${facts.length ? `, with ${listed(facts)}` : ""}.`,
    bursts.length > 1 && `Its bursts: ${burstsText(bursts, status.channels)}.`,
    bursts.length > 1 && givers && `It was read from ${count(givers)} of them.`,
  ];
  return sentences.filter(Boolean).join(" ");
}

export function lostStory(frame, index, bursts, status) {
  const { phones, needed_snr_db: neededDb } = frame.lost_truth;
  const phone = phones[index];
  const words = wordsFor(status);
  const lost = `${capitalised(words.one)} ${nameOf(phone)} was ${words.lost}`;
  if (!bursts.length && phone.cause === "other") {
    if (phone.value != null) return `${lost}: it was not found, or its value was too far off.`;
    return `${lost}. The truth does not list its bursts, so the cause is unknown.`;
  }
  const summed = frame.combining ? " from all of them together" : "";
  const needed = neededDb == null ? "" : `, which needs an SNR of ${fixed(neededDb, 1, " dB")}${summed}`;
  const meaning = causeMeaning(phone.cause, status) + (phone.cause === "weak" ? needed : "");
  const where = bursts.length ? ` Its bursts: ${burstsText(bursts, status?.channels, true)}.` : "";
  return `${lost}: ${causeName(phone.cause)}. ${meaning}.${where}`;
}

export function burstsText(bursts, channels, withPilots = false) {
  if (channels?.anywhere && bursts.length > MOST_LISTED_BURSTS) {
    const span = (key, text) =>
      spanText(
        bursts.map((burst) => burst[key]),
        text,
      );
    const [times, strengths] = [span("ms", (ms) => fixed(ms, 1)), span("snr_db", (db) => fixed(db, 1))];
    return `${count(bursts.length)} from ${times} ms${strengths && ` (${strengths}\u00a0dB)`}`;
  }
  const strength = ({ snr_db }) => (snr_db == null ? "" : `\u00a0(${fixed(snr_db, 1, "\u00a0dB")})`);
  return bursts.map((burst) => placeOf(burst, channels, withPilots) + strength(burst)).join("; ");
}
