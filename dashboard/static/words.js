// What things are called. A scheme says what it finds, and most find phones.

import { fixed, signed } from "./format.js";

const PHONES = {
  one: "phone",
  many: "phones",
  frame: "frame",
  found: "decoded",
  sent: "sent",
  lost: "lost",
  load: "Phones",
  value: "Value",
};
const network = (one) => ({
  one,
  many: `${one}s`,
  frame: "round",
  found: "found",
  sent: "congested",
  lost: "missed",
  load: `Congested ${one}s`,
  value: "Extra delay, ms",
});
const WORDS = new Map([
  ["links", network("link")],
  ["nodes", network("node")],
]);

export const wordsFor = (status) => WORDS.get(status?.finds) ?? PHONES;

/** Whether bursts may lie anywhere in a band, as a plug-in's do. We then know nothing of how its receiver works. */
export const sendsAnywhere = (status) => Boolean(status?.channels?.anywhere);

/** Where packets name no sender, every result has the id 0, which means nothing. */
export const hasIds = (status) => status?.carries_id !== false;

export const nameOf = ({ id, link, node }) => link?.join(" – ") ?? node ?? id;

// Each cause's name, and what it means of one phone.
const CAUSES = new Map([
  ["weak", ["too weak", "Its bursts were not strong enough to be decoded even with no other phone"]],
  [
    "pilot_shared",
    ["pilot shared", "Too many of its bursts shared slot and pilot with a phone that was not decoded"],
  ],
  ["buried", ["buried", "Too many of its bursts overlapped a phone that was not decoded"]],
  ["missed", ["frame missed", "Its frame was missed or dropped"]],
  ["other", ["other", "Enough of its signal lay in the clear, so the cause is chance, an impairment or the receiver"]],
]);

export const causeName = (cause) => CAUSES.get(cause)?.[0] ?? String(cause);

// A plug-in's receiver may leave a decoded packet in the samples, where it still hides others.
const OTHER_OF_A_PLUG_IN =
  "A strong burst overlapped no other lost phone, so the cause is a decoded phone that overlapped it, chance, an " +
  "impairment or the receiver";

// Where each burst holds only a part of its packet.
const OF_JOINT_BURSTS = new Map([
  ["weak", "Half or more of its bursts were too faint for the packet to be decoded even alone"],
  ["buried", "Some of its bursts overlapped a phone that was not decoded"],
  ["other", "No burst overlapped another lost phone, so the cause is chance, an impairment or the receiver"],
]);

export function causeMeaning(cause, status) {
  if (status?.joint_bursts && OF_JOINT_BURSTS.has(cause)) return OF_JOINT_BURSTS.get(cause);
  if (cause === "other" && sendsAnywhere(status)) return OTHER_OF_A_PLUG_IN;
  return CAUSES.get(cause)?.[1] ?? causeName(cause);
}

/** Where a burst was: its slot, or its time in the frame and, among several, its channel. */
export function placeOf({ slot, pilot, ms, frequency_hz }, channels, withPilot = false) {
  if (slot != null) return `slot ${slot}${withPilot && pilot != null ? `, pilot ${pilot}` : ""}`;
  const several = channels?.centres_hz.length > 1 || channels?.anywhere;
  return fixed(ms, 1, " ms") + (several && frequency_hz != null ? ` on ${signed(frequency_hz, "Hz", 4)}` : "");
}
