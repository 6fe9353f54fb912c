// The state of the link in a word, and in a sentence the likeliest reason why it fails.

import { faultsOf, isFromOneDirection } from "./antennas.js";
import { byId, setText } from "./dom.js";
import { capitalised, count, counted, fixed, percent, rounded } from "./format.js";
import { recent } from "./recent.js";
import { sendsAnywhere, wordsFor } from "./words.js";

export const HEAVY_LOSS = 0.05;
export const HEAVY_CLIPPING = 0.05;
export const WEAK_SNR_DB = 4;
const MANY_STUCK = 0.15;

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

// What to try, by the kind of source: when it sends nothing, when no cell is heard in it, and when it clips.
const STREAM_ADVICE = {
  idle: "Nothing comes from the sender. Check that it runs, and that both ends have the same --keys or none.",
  unheard: "Check the sender, the scenario, the sample rate and the format.",
  clipping: "Lower the sender's gain, or check the format.",
};
const ADVICE = new Map([
  [
    "simulator",
    {
      idle: "The simulator has sent none for a moment.",
      unheard: "The SNR is too low, or the impairments are too great.",
      clipping: "Raise impairments.adc_headroom_db.",
    },
  ],
  [
    "radio",
    {
      idle: "The radio is open, but sends nothing.",
      unheard: "Check the transmitter, the frequency, the gain and the sample rate.",
      clipping: "Lower the gain.",
    },
  ],
  [
    "file",
    {
      idle: "None has been read from the file for a moment.",
      unheard: "Check --scenario, --rate and --format against the recording.",
      clipping: "It was recorded with too much gain, or --format is wrong.",
    },
  ],
]);
const COMMONEST = new Map([
  ["weak", "Most of the lost were too weak to be decoded even alone."],
  ["buried", "Most of the lost were buried under other phones."],
  ["pilot_shared", "Most of the lost shared a pilot with another phone."],
]);

const adviceFor = (status) => ADVICE.get(status.source_kind) ?? STREAM_ADVICE;

export function verdictView(store) {
  const banner = byId("verdict");
  const [headline, detail] = banner.children;
  return () => {
    const unbeaconed = store.state === "locked" && store.status.beacon === false;
    const [name, tone] = unbeaconed ? ["Receiving", "good"] : (STATES.get(store.state) ?? [store.state, "idle"]);
    const faults = ["locked", "no-beacon"].includes(store.state) ? faultsOf(store.status.antennas) : "";
    const [verdictTone, verdict, reason] = verdictOf(store);
    const skipped = store.skipped ? ` Skipped ${counted(store.skipped, "unreadable message")}.` : "";
    setText(byId("state"), name, tone);
    setText(byId("source"), store.status?.source ?? "–");
    byId("source").title = store.status?.source ?? "";
    setText(byId("scheme"), store.status?.scheme ?? "–");
    setText(headline, verdict);
    setText(detail, `${reason} ${faults}`.trim() + skipped);
    banner.dataset.tone = faults ? "warn" : verdictTone;
    document.title = `${name} · shofa`;
    document.body.classList.toggle("stale", ["disconnected", "refused"].includes(store.state));
  };
}

function verdictOf(store) {
  const { status } = store;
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
        ? ["idle", "Waiting for samples.", adviceFor(status).idle]
        : ["idle", "Waiting for a decoder.", `Nothing has been published on ${store.address} yet.`];
    case "searching":
      return ["idle", "Looking for a beacon.", "Samples are arriving."];
    case "no-beacon":
      return ["warn", "No beacon.", whyNoBeacon(status)];
    default:
      return healthOf(status, recent(store));
  }
}

function whyNoBeacon(status) {
  if (status.level_db == null) return "The samples are constant, so the source is silent.";
  return clippingOf(status) || `Samples arrive, but no frame is in them. ${adviceFor(status).unheard}`;
}

function clippingOf(status) {
  return status.clipped > HEAVY_CLIPPING
    ? `${percent(status.clipped)} of the values clip. ${adviceFor(status).clipping}`
    : "";
}

/** Over all antennas, where the scheme has noise at all. */
function snrDbOf(status, now) {
  const setDb = status.adjustable?.includes("channel.snr_db") ? status.controls?.["channel.snr_db"] : null;
  return now.beaconSnrDb ?? (setDb == null ? null : setDb + 10 * Math.log10(status.antennas?.states.length || 1));
}

function whySlow({ channels }) {
  const packetS = channels?.packet_s ?? 0;
  return packetS > 0.5 ? `A packet may last ${rounded(packetS, 2)} s, and frames are shown several times that late.` : "";
}

function healthOf(status, now) {
  const words = wordsFor(status);
  if (!now.frames) return ["idle", `Waiting for the first ${words.frame}.`, whySlow(status)];
  const ofLast = `of the last ${counted(now.frames, words.frame)}`;
  if (now.dropped) return ["warn", "The decoder is behind.", `It dropped ${now.dropped} ${ofLast} to keep up.`];
  const snrDb = snrDbOf(status, now);
  // A plug-in may work far below the noise, so only the causes of its losses tell of a weak signal.
  const lowSnr = !sendsAnywhere(status) && snrDb != null && snrDb < WEAK_SNR_DB;
  if (now.missed && !lowSnr) {
    const what = status.beacon === false ? "Samples" : "Samples or the beacon";
    return ["warn", "Frames are being missed.", `${what} were lost in ${now.missed} ${ofLast}.`];
  }
  const facts = [
    `${now.decoded < 10 ? rounded(now.decoded, 2) : count(now.decoded)} ${words.many} ${words.found} in each`,
    now.loss != null && `${percent(now.loss)} ${words.lost}`,
    now.stuck != null && `${percent(now.stuck)} of the slots stuck`,
  ];
  const summary = `Last ${counted(now.frames, words.frame)}: ${facts.filter(Boolean).join(", ")}.`;
  const warning = (headline, ...reasons) => ["warn", headline, [summary, ...reasons].filter(Boolean).join(" ")];
  // Packets that will be sent again are not yet lost, so beside them a low loss says little.
  const lossTells = now.loss != null && !status.summary.pending;
  const failing = now.loss > HEAVY_LOSS || (!lossTells && now.stuck > MANY_STUCK);
  if (!failing && !now.missed) {
    if (now.decoded) return ["good", "Decoding.", summary];
    // Without a beacon, nothing but a decoded phone shows that the receiver is set up rightly.
    const unsure = status.channels && status.source_kind !== "simulator";
    return [
      unsure ? "idle" : "good",
      `No ${words.one} is ${words.found}.`,
      unsure ? clippingOf(status) || adviceFor(status).unheard : summary,
    ];
  }
  const [clipping, commonest] = [clippingOf(status), COMMONEST.get(now.commonestCause)];
  // A jammer counts as noise in the SNR, which then says nothing of the phones.
  if (status.antennas?.states.includes("jammed")) return warning("Phones are being lost.", commonest, clipping);
  if (lowSnr && isFromOneDirection(status.antennas)) return warning("An interferer is heard.", commonest, clipping);
  if (lowSnr || now.commonestCause === "weak") {
    return warning("The signal is weak.", lowSnr && `The SNR is only ${fixed(snrDb, 1, " dB")}.`, commonest, clipping);
  }
  if (clipping) return warning("The receiver is clipping.", clipping);
  if (commonest && sendsAnywhere(status)) return warning("Packets collide.", commonest);
  if (commonest || now.stuck > MANY_STUCK) {
    const mismatch = now.decoded || now.loss != null ? "" : ", or the [air] settings are not theirs";
    return warning("Peeling stalls.", commonest ?? `Most likely too many phones share the slots${mismatch}.`);
  }
  const overloaded = words.sent === "congested" && "Most likely more are congested than air.capacity allows for.";
  return warning(`${capitalised(words.many)} are being ${words.lost}.`, overloaded);
}
