// The top line. Totals are the decoder's own, so they are right however late the page was opened.

import { byId, element, setText } from "./dom.js";
import { count, fixed, percent } from "./format.js";
import { recent } from "./recent.js";
import { HEAVY_LOSS } from "./verdict.js";

const LABELS = {
  frames: "Frames",
  decoded: "Decoded",
  rate: "Phones a second",
  speed: "Speed",
  gaps: "Gaps",
  loss: "Loss rate",
  false: "False phones",
  unresolved: "Unresolved slots",
};

export function totalsView(store) {
  const tiles = Object.entries(LABELS).map(([name, label]) => {
    const [figure, note] = [element("dd", { className: "figure" }), element("dd", { className: "note" })];
    const tile = element("div", { id: `total-${name}` }, element("dt", {}, label), figure, note);
    byId("totals").append(tile);
    return { name, tile, figure, note };
  });
  return () => {
    byId("totals").hidden = !store.status;
    const contents = store.status ? contentsOf(store) : {};
    for (const { name, tile, figure, note } of tiles) {
      const [text = "", remark = "", alarming] = contents[name] ?? [];
      tile.hidden = !text;
      setText(figure, text, alarming && "warn");
      setText(note, remark);
    }
  };
}

function contentsOf(store) {
  const { summary } = store.status;
  const { frames_missed: missed, frames_dropped: dropped } = summary;
  const now = recent(store.history);
  const absent = [missed && `${count(missed)} missed`, dropped && `${count(dropped)} dropped`].filter(Boolean);
  const shared = {
    frames: [count(summary.frames), absent.join(", ") || "none missed"],
    decoded: [count(summary.decoded), summary.sent == null ? "phones" : `of ${count(summary.sent)} sent`],
    rate: store.state === "ended" ? [count(meanRate(store.status)), "over the run"] : [count(rate(store)), "just now"],
    speed: [fixed(summary.realtime_factor, 2, "×"), "real time"],
    gaps: [count(summary.gaps), "in the samples", summary.gaps > 0],
  };
  if (summary.sent == null) {
    const lately = now.stuck == null ? "" : `${percent(now.stuck)} lately`;
    return { ...shared, unresolved: [count(summary.unresolved_slots), lately] };
  }
  const pending = summary.pending ? `, ${count(summary.pending)} pending` : "";
  return {
    ...shared,
    loss: [summary.sent ? percent(summary.loss_rate) : "–", `${count(summary.lost)} lost${pending}`, now.loss > HEAVY_LOSS],
    false: [count(summary.false), "found, not sent", summary.false > 0],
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
