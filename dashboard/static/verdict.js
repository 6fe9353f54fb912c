// The state of the link in a word, and in a sentence the likeliest reason why it fails.

import { byId, setText } from "./dom.js";
import { count, counted, fixed, percent } from "./format.js";
import { recent } from "./recent.js";

export const HEAVY_LOSS = 0.05;
export const HEAVY_CLIPPING = 0.05;
export const WEAK_SNR_DB = 4;
const MANY_STUCK = 0.15;

const STATES = new Map([
  ["waiting", ["Waiting", "idle"]],
  ["searching", ["Searching", "idle"]],
  ["locked", ["Locked", "good"]],
  ["no-beacon", ["No beacon", "warn"]],
  ["ended", ["Ended", "ended"]],
  ["disconnected", ["Disconnected", "warn"]],
]);

export function verdictView(store) {
  const banner = byId("verdict");
  const [headline, detail] = banner.children;
  return () => {
    const [name, tone] = STATES.get(store.state) ?? [store.state, "idle"];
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
    document.body.classList.toggle("stale", store.state === "disconnected");
  };
}

function verdictOf(store) {
  const { status } = store;
  switch (store.state) {
    case "disconnected":
      return store.connected
        ? ["warn", "The decoder has gone quiet.", `Nothing comes from ${store.address}. Reconnecting…`]
        : ["warn", "The dashboard's server is out of reach.", "Reconnecting…"];
    case "ended":
      return ["ended", "The run has ended.", `These are its totals over ${counted(status.summary.frames, "frame")}.`];
    case "waiting":
      return status
        ? ["idle", "Waiting for samples.", "The decoder is running, but its source sends nothing."]
        : ["idle", "Waiting for a decoder.", `Nothing has been published on ${store.address} yet.`];
    case "searching":
      return ["idle", "Looking for a beacon.", "Samples are arriving."];
    case "no-beacon":
      return ["warn", "No beacon.", whyNoBeacon(status)];
    default:
      return healthOf(status, recent(store.history));
  }
}

function whyNoBeacon({ level_db, clipped }) {
  if (level_db == null) return "The samples are constant, so the source is silent.";
  if (clipped > HEAVY_CLIPPING) return `${percent(clipped)} of the values clip. Lower the gain, or check the format.`;
  return "Samples arrive, but no frame is in them. Check the transmitter, the frequency, the rate and the format.";
}

function healthOf(status, now) {
  if (!now.frames) return ["idle", "Waiting for the first frame.", ""];
  const ofLast = `of the last ${counted(now.frames, "frame")}`;
  if (now.dropped) return ["warn", "The decoder is behind.", `It dropped ${now.dropped} ${ofLast} to keep up.`];
  const snrDb = now.beaconSnrDb ?? status.controls?.["channel.snr_db"];
  const weak = snrDb != null && snrDb < WEAK_SNR_DB;
  if (now.missed && !weak) {
    return ["warn", "Frames are being missed.", `Samples or the beacon were lost in ${now.missed} ${ofLast}.`];
  }
  const facts = [
    `${count(now.decoded)} phones a frame decoded`,
    now.loss != null && `${percent(now.loss)} lost`,
    now.stuck != null && `${percent(now.stuck)} of the slots stuck`,
  ];
  const summary = `${facts.filter(Boolean).join(", ")}.`;
  // Packets that will be sent again are not yet lost, so beside them a low loss says little.
  const lossTells = now.loss != null && !status.summary.pending;
  const failing = now.loss > HEAVY_LOSS || (!lossTells && now.stuck > MANY_STUCK);
  if (!failing && !now.missed) return ["good", now.decoded ? "Decoding." : "No phone is heard.", summary];
  const clipping = status.clipped > HEAVY_CLIPPING ? ` ${percent(status.clipped)} of the values clip.` : "";
  if (weak) return ["warn", "The signal is weak.", `${summary} The SNR is only ${fixed(snrDb, 1, " dB")}.${clipping}`];
  if (clipping) return ["warn", "The receiver is clipping.", `${summary}${clipping} Lower the gain.`];
  if (now.stuck > MANY_STUCK) {
    const cause = now.decoded || now.loss != null ? "" : ", or the [air] settings are not theirs";
    return ["warn", "Peeling stalls.", `${summary} Most likely too many phones share the slots${cause}.`];
  }
  return ["warn", "Phones are being lost.", summary];
}
