// The top line. Totals are the decoder's own, so they are right however late the page was opened.

import { byId, element, setText } from "./dom.js";
import { findingsOf } from "./findings.js";
import { capitalised, count, fixed, listed, percent, rounded } from "./format.js";
import { recent } from "./recent.js";
import { since } from "./store.js";
import { HEAVY_LOSS } from "./verdict.js";
import { wordsFor } from "./words.js";

const TILES = ["frames", "decoded", "rate", "speed", "gaps", "loss", "false", "unresolved"];
const CHANGEABLE = new Map([
  ["traffic.phones", ["the load", ""]],
  ["channel.snr_db", ["the SNR", " dB"]],
]);

export function totalsView(store) {
  const tiles = TILES.map((name) => {
    const parts = [element("dt"), element("dd", { className: "figure" }), element("dd", { className: "note" })];
    const tile = element("div", { id: `total-${name}` }, ...parts);
    byId("totals").querySelector("dl").append(tile);
    return { name, tile, parts };
  });
  byId("reset").onclick = () => store.countFrom({ summary: store.status.summary, since: "the reset" });
  byId("since-change").onclick = () => {
    const { summary, frame } = store.status.last_change;
    store.countFrom({ summary, since: `the change at ${wordsFor(store.status).frame} ${count(frame)}` });
  };
  byId("whole-run").onclick = () => store.countFrom(null);
  return () => {
    const { status, countedFrom } = store;
    byId("totals").hidden = !status?.summary.frames;
    if (byId("totals").hidden) return;
    const mixed = status.last_change?.summary.frames > (countedFrom?.summary.frames ?? 0);
    const scope = countedFrom ? `since ${countedFrom.since}` : "of the whole run";
    setText(
      byId("totals-scope"),
      mixed ? `${capitalised(changeOf(status))}, so these totals mix conditions.` : scope,
      mixed && "warn",
    );
    byId("since-change").hidden = !mixed;
    byId("whole-run").hidden = !countedFrom;
    byId("reset").hidden = store.state === "ended";
    const contents = contentsOf(store, mixed);
    for (const { name, tile, parts } of tiles) {
      const [label = "", text = "", remark = "", alarming] = contents[name] || [];
      tile.hidden = !text;
      [label, text, remark].forEach((words, index) => setText(parts[index], words, index === 1 && alarming && "warn"));
    }
  };
}

function changeOf(status) {
  const { before, frame } = status.last_change;
  const changes = [...CHANGEABLE]
    .filter(([key]) => before && before[key] !== status.controls?.[key])
    .map(([key, [name, unit]]) => `${name} went from ${before[key]} to ${status.controls?.[key]}${unit}`);
  return `${listed(changes) || "the simulator was changed"} at ${wordsFor(status).frame} ${count(frame)}`;
}

/** Each tile's label, figure and remark, and whether it is alarming. */
function contentsOf(store, mixed) {
  const { status, totals } = store;
  const { frames_missed: missed, frames_dropped: dropped } = totals;
  const [words, now] = [wordsFor(status), recent(store)];
  const absent = [missed && `${count(missed)} missed`, dropped && `${count(dropped)} dropped`].filter(Boolean);
  const [perS, when] = store.state === "ended" ? [meanRate(status), "over the run"] : [rate(store), "just now"];
  const pace = [perS != null && perS < 10 ? rounded(perS, 2) : count(perS), when];
  const gapsCost = findingsOf(status).some(({ kind }) => kind === "samples_lost" || kind === "decoder_behind");
  const shared = {
    frames: [`${capitalised(words.frame)}s`, count(totals.frames), absent.join(", ") || "none missed"],
    decoded: [
      capitalised(words.found),
      count(totals.decoded),
      totals.sent == null ? words.many : `of ${count(totals.sent)} ${words.sent}`,
    ],
    rate: words.one === "phone" && ["Phones a second", ...pace],
    speed: ["Speed", fixed(totals.realtime_factor, 2, "×"), "real time"],
    gaps: ["Gaps", count(totals.gaps), "in the samples", totals.gaps > 0 && gapsCost],
  };
  if (totals.sent == null) {
    const unresolved = ["Stuck slots", count(totals.unresolved_slots), `${percent(now.stuck)} lately`];
    return { ...shared, unresolved: (now.stuck != null || totals.unresolved_slots) && unresolved };
  }
  const pending = totals.pending ? `, ${count(totals.pending)} pending` : "";
  const lately = mixed
    ? `\n${percent(since(status.summary, status.last_change.summary).loss_rate)} since the change`
    : "";
  return {
    ...shared,
    loss: [
      "Loss rate",
      percent(totals.loss_rate),
      `${count(totals.lost)} ${words.lost}${pending}${lately}`,
      totals.loss_rate > HEAVY_LOSS,
    ],
    false: [`False ${words.many}`, count(totals.false), `found, not ${words.sent}`, totals.false > 0],
  };
}

function rate({ statuses }) {
  const [first, last] = [statuses[0], statuses.at(-1)];
  const elapsedS = first ? last.time_s - first.time_s : 0;
  return elapsedS > 0.5 ? (last.summary.decoded - first.summary.decoded) / elapsedS : null;
}

function meanRate({ summary, frame_s }) {
  const airS = (summary.frames - summary.frames_dropped) * frame_s;
  return airS > 0 && summary.realtime_factor ? (summary.decoded / airS) * summary.realtime_factor : null;
}
