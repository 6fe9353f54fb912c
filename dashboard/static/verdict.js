// The state of the link in a word, and in a sentence what is wrong. The decoder judges it; see docs/reference/health.md.

import { byId, setText } from "./dom.js";
import { ongoing, sentencesOf, titleOf } from "./findings.js";
import { capitalised, count, counted, percent, rounded } from "./format.js";
import { recent } from "./recent.js";
import { wordsFor } from "./words.js";

export const HEAVY_LOSS = 0.05;

const STATES = new Map([
  ["waiting", ["Waiting", "idle"]],
  ["compiling", ["Compiling", "idle"]],
  ["searching", ["Searching", "idle"]],
  ["locked", ["Locked", "good"]],
  ["no-beacon", ["No beacon", "warn"]],
  ["ended", ["Ended", "ended"]],
  ["disconnected", ["Disconnected", "warn"]],
  ["refused", ["Refused", "warn"]],
]);

// What to try when a source sends nothing, by its kind.
const IDLE_ADVICE = new Map([
  ["simulator", "The simulator has sent none for a moment."],
  ["radio", "The radio is open, but sends nothing."],
  ["file", "None has been read from the file for a moment."],
]);
const IDLE_STREAM = "Nothing comes from the sender. Check that it runs, and that both ends have the same --keys or none.";
// The states in which samples are being judged.
const JUDGED = ["searching", "locked", "no-beacon"];

export function verdictView(store) {
  const banner = byId("verdict");
  const [headline, detail] = banner.children;
  return () => {
    const unbeaconed = store.state === "locked" && store.status.beacon === false;
    const [name, tone] = unbeaconed ? ["Receiving", "good"] : (STATES.get(store.state) ?? [store.state, "idle"]);
    const [verdictTone, verdict, reason] = verdictOf(store);
    const skipped = store.skipped ? ` Skipped ${counted(store.skipped, "unreadable message")}.` : "";
    setText(byId("state"), name, tone);
    setText(byId("source"), store.status?.source ?? "–");
    byId("source").title = store.status?.source ?? "";
    setText(byId("scheme"), store.status?.scheme ?? "–");
    setText(headline, verdict);
    setText(detail, reason + skipped);
    banner.dataset.tone = verdictTone;
    document.title = `${name} · shofa`;
    document.body.classList.toggle("stale", ["disconnected", "refused"].includes(store.state));
  };
}

function verdictOf(store) {
  const { status } = store;
  const found = JUDGED.includes(store.state) ? ongoing(status) : [];
  if (found.length) return ["warn", `${titleOf(found[0], status)}.`, found.map(sentencesOf).join(" ")];
  switch (store.state) {
    case "refused":
      return store.shutOut
        ? ["warn", "This page is not let in.", store.shutOut]
        : ["warn", `Cannot subscribe to ${store.address}.`, `${capitalised(store.refusal)}.`];
    case "compiling":
      return [
        "idle",
        "Compiling kernels.",
        "This takes up to a minute the first time; later runs take them from the cache.",
      ];
    case "disconnected":
      return store.connected
        ? ["warn", "The decoder has gone quiet.", `Nothing comes from ${store.address}. Reconnecting…`]
        : ["warn", "The dashboard's server is out of reach.", "Reconnecting…"];
    case "ended":
      return ["ended", "The run has ended.", `It had ${counted(status.summary.frames, wordsFor(status).frame)}.`];
    case "waiting":
      return status
        ? ["idle", "Waiting for samples.", IDLE_ADVICE.get(status.source_kind) ?? IDLE_STREAM]
        : ["idle", "Waiting for a decoder.", `Nothing has been published on ${store.address} yet.`];
    case "searching":
      return ["idle", "Looking for a beacon.", "Samples are arriving."];
    case "no-beacon":
      return ["warn", "No beacon.", "Samples arrive, but no frame is in them."];
    default:
      return figuresOf(status, recent(store));
  }
}

function whySlow({ channels }) {
  const packetS = channels?.packet_s ?? 0;
  return packetS > 0.5 ? `A packet may last ${rounded(packetS, 2)} s, and frames are shown several times that late.` : "";
}

/** The latest frames in figures, where the decoder has found nothing wrong. */
function figuresOf(status, now) {
  const words = wordsFor(status);
  if (!now.frames) return ["idle", `Waiting for the first ${words.frame}.`, whySlow(status)];
  const facts = [
    `${now.decoded < 10 ? rounded(now.decoded, 2) : count(now.decoded)} ${words.many} ${words.found} in each`,
    now.loss != null && `${percent(now.loss)} ${words.lost}`,
    now.stuck != null && `${percent(now.stuck)} of the slots stuck`,
    now.missed && `${counted(now.missed, words.frame)} missed`,
    now.dropped && `${counted(now.dropped, words.frame)} dropped`,
  ];
  const summary = `Last ${counted(now.frames, words.frame)}: ${facts.filter(Boolean).join(", ")}.`;
  // Only the truth shows such a loss, and some designs expect it, so it is told without alarm.
  if (now.loss > HEAVY_LOSS) return ["idle", `${capitalised(words.many)} are being ${words.lost}.`, summary];
  if (!now.decoded) return ["idle", `No ${words.one} is ${words.found}.`, summary];
  return [now.missed || now.dropped ? "idle" : "good", "Decoding.", summary];
}
