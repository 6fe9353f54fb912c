// In words: what a step of the peeling did, and why a phone was lost.

import { capitalised, count, counted, fixed, listed, signed } from "./format.js";
import { causeMeaning, causeName, nameOf, placeOf, wordsFor } from "./words.js";

const stepOf = (frame, step) => `Step ${count(step)} of ${count(frame.found)}.`;
const several = (noun, items) => `${noun}${items.length === 1 ? "" : "s"} ${listed(items)}`;

export function slotStory(frame, step, { slots, phone, cancelled, freed }) {
  if (!step) return `Before peeling: ${counted(frame.found, "phone")} to find in ${counted(slots.length, "slot")}.`;
  if (!phone) return stepOf(frame, step);
  const when = phone.decoded_ms == null ? "" : ` at ${fixed(phone.decoded_ms, 1, " ms")}`;
  const later = freed.map((slot) => count(slots[slot].next + 1));
  const effect = freed.length ? `frees ${several("slot", freed)}, for ${several("step", later)}` : "frees none";
  const gave = `Slot ${phone.slot} gave phone ${phone.id}${when}.`;
  return `${stepOf(frame, step)} ${gave} Cancelling it from ${several("slot", cancelled)} ${effect}.`;
}

export function burstStory(frame, step, { own, giver, freed }, channels) {
  if (!step) return `Before peeling: ${counted(frame.found, "phone")} to find, each on its own clock and carrier.`;
  if (!giver) return stepOf(frame, step);
  const { id, offset_hz } = frame.phones[step - 1];
  const at = (bursts) => `burst${bursts.length === 1 ? "" : "s"} at ${listed(bursts.map(({ ms }) => fixed(ms, 1)))} ms`;
  const later = freed.map(({ sender }) => count(sender + 1));
  const effect = freed.length ? `frees the ${at(freed)}, for ${several("step", later)}` : "frees none";
  const gave = `The burst at ${placeOf(giver, channels)} gave phone ${id}, with a carrier offset of ${signed(offset_hz, "Hz")}.`;
  return `${stepOf(frame, step)} ${gave} Cancelling its ${at(own)} ${effect}.`;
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
  const needed =
    neededDb == null || phone.cause === "missed" ? "" : `, which needs an SNR of ${fixed(neededDb, 1, " dB")}`;
  const meaning = causeMeaning(phone.cause) + (phone.cause === "weak" ? needed : "");
  const where = bursts.length ? ` Its bursts: ${burstsText(bursts, status?.channels, true)}.` : "";
  return `${lost}: ${causeName(phone.cause)}. ${meaning}.${where}`;
}

export function burstsText(bursts, channels, withPilots = false) {
  const strength = ({ snr_db }) => (snr_db == null ? "" : `\u00a0(${fixed(snr_db, 1, "\u00a0dB")})`);
  return bursts.map((burst) => placeOf(burst, channels, withPilots) + strength(burst)).join("; ");
}
