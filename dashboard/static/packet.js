// All that is known of the packet that was clicked. Its payload reaches the page only as text.

import { burstsOf, lostOf } from "./bursts.js";
import { byId, element, setText } from "./dom.js";
import { capitalised, count, counted, fixed, valueText } from "./format.js";
import { foundBursts } from "./marks.js";
import { canStep } from "./peeling.js";
import { fillTable } from "./table.js";
import { causeName, hasIds, nameOf, wordsFor } from "./words.js";

// Bytes that are not UTF-8, and characters that are invisible or would reorder the text around them.
const UNPRINTABLE = /[\p{C}\p{Zl}\p{Zp}\uFFFD]/gu;

const hertz = (hz) => `${hz > 0 ? "+" : ""}${count(Math.round(hz) + 0)}`;

const BURST_COLUMNS = [
  { key: "slot", title: "Slot", text: String },
  { key: "pilot", title: "Pilot", text: String },
  { key: "time_s", title: "Start, s", text: (seconds) => fixed(seconds, 6) },
  { key: "duration_s", title: "Length, ms", text: (seconds) => fixed(1000 * seconds, 1) },
  { key: "frequency_hz", title: "Frequency, Hz", text: hertz },
  { key: "snr_db", title: "SNR, dB", text: (db) => fixed(db, 1) },
  { key: "gave", title: "Read from", text: (gave) => (gave ? "yes" : "") },
];

/** What `store.pause` needs to show a packet. `phone` is for one that is beyond those which its frame can draw. */
export function placeOfPacket(frame, index, lost, phone = null) {
  const drawn = (lost ? lostOf(frame) : frame.phones)[index];
  const onTheMap = drawn && (lost ? { lost: index } : canStep(frame) && { step: index + 1 });
  return { ...onTheMap, packet: { phone: drawn ?? phone, index, lost } };
}

export function packetView(store) {
  const section = byId("packet");
  let shown = null;
  byId("close-packet").onclick = () => store.pause(store.frame, { step: store.step, lost: store.lost });
  addEventListener("keydown", ({ key }) => key === "Escape" && store.packet && byId("close-packet").click());
  return () => {
    const { packet, frame, status } = store;
    section.hidden = !packet;
    if (!packet || packet === shown) return;
    shown = packet;
    const words = wordsFor(status);
    const name = hasIds(status) || packet.lost ? `${words.one} ${nameOf(packet.phone)}` : "packet";
    setText(byId("packet-title"), capitalised(`${packet.lost ? words.lost : words.found} ${name}`));
    setText(byId("packet-note"), `in ${words.frame} ${count(frame.frame)}`);
    const rowOf = ([label, text, className = ""]) =>
      element("div", { className }, element("dt", {}, label), element("dd", {}, text));
    section.querySelector("dl").replaceChildren(...factsOf(packet, frame, status).map(rowOf));
    const { index, lost } = packet;
    const bursts = lost ? (burstsOf(frame, status).lost[index] ?? []) : foundBursts(frame, index, status);
    const columns = BURST_COLUMNS.filter(({ key }) => bursts.some((burst) => burst[key] != null));
    const cellsOf = (burst) => columns.map(({ key, text }) => (burst[key] == null ? "" : text(burst[key])));
    const rows = bursts.map((burst, at) => [count(at + 1), ...cellsOf(burst)]);
    section.querySelector(".table").hidden = !bursts.length;
    fillTable(section, [{ key: "order", title: "Burst" }, ...columns], rows);
  };
}

/** Each is a label, a text and perhaps a class. What the receiver does not give is left out. */
function factsOf({ phone, lost }, frame, status) {
  const { payload, value, snr_db, cause } = phone;
  const bytes = payload == null ? null : bytesOf(payload);
  const { ownS, frameS } = timeOf(phone, frame, status);
  const utc = new Date(Date.parse(frame.time) + 1000 * (ownS == null ? 0 : ownS - frameS));
  const carrierHz = phone.offset_hz ?? (lost ? null : frame.link?.carrier_offset_hz);
  return [
    bytes && [`Payload, ${counted(bytes.length, "byte")}`, payload || "(empty)", "bytes"],
    bytes?.length && ["As text", textOf(bytes), "bytes"],
    value != null && [wordsFor(status).value, valueText(value)],
    (ownS ?? frameS) != null && [ownS == null ? "Its frame's start" : "Time", fixed(ownS ?? frameS, 6, " s")],
    !Number.isNaN(utc.getTime()) && ["UTC", utc.toISOString().replace("T", " ").replace("Z", "")],
    snr_db != null && ["SNR", fixed(snr_db, 1, " dB")],
    carrierHz != null && [phone.offset_hz == null ? "The beacon's carrier" : "Carrier", `${hertz(carrierHz)} Hz`],
    lost && cause && ["Cause", causeName(cause)],
  ].filter(Boolean);
}

/** From the source's first sample. In a recording, a phone in a slot has the time of the slot that gave it. */
function timeOf({ time_s, slot }, { frame, sample, place }, status) {
  const byClock = status?.channels ? frame * status.frame_s : sample / status?.sample_rate_hz;
  const frameS = place?.start_s ?? (Number.isFinite(byClock) ? byClock : null);
  const ownS = time_s ?? (place?.slot_s && slot != null ? place.first_slot_s + slot * place.slot_s : null);
  return { ownS, frameS };
}

function bytesOf(hex) {
  const pairs = (hex.length % 2 ? `0${hex}` : hex).match(/../g) ?? [];
  return Uint8Array.from(pairs, (pair) => parseInt(pair, 16));
}

const textOf = (bytes) => new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes).replace(UNPRINTABLE, "·");
