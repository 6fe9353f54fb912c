// Where there is truth: the lost phones by cause, and the latest of them with their bursts.

import { burstsOf, lostOf } from "./bursts.js";
import { byId, element, setText } from "./dom.js";
import { capitalised, count, valueText } from "./format.js";
import { placeOfPacket } from "./packet.js";
import { burstsText } from "./stories.js";
import { fillTable, framesText, isInUse, payloadCell, SHOWN_ROWS } from "./table.js";
import { causeMeaning, causeName, hasIds, nameOf, wordsFor } from "./words.js";

const NO_BURSTS = "No causes are known, since this truth was not written by “shofa simulate --bursts”.";

export function lostView(store) {
  const section = byId("lost");
  let shown = null;
  return () => {
    const { status, frames } = store;
    section.hidden = status?.summary.sent == null || !(frames.length || store.recording?.frames);
    if (section.hidden) return;
    const words = wordsFor(status);
    const losing = frames.filter((frame) => frame.lost_truth);
    const lost = store.recording?.lost ?? frames.reduce((sum, { score }) => sum + (score?.lost ?? 0), 0);
    const span = store.recording ? "the recording" : framesText(frames, words.frame);
    setText(byId("lost-title"), capitalised(`${words.lost} ${words.many}`));
    if (!store.recording) setText(byId("lost-count"), lost ? `${count(lost)} in ${span}` : "");
    setText(byId("none-lost"), lost ? "" : `No ${words.one} was ${words.lost} in ${span}.`);
    const unexplained =
      words.one === "phone" &&
      status.source_kind !== "simulator" &&
      losing.length &&
      !losing.some(({ lost_truth }) => lost_truth.bursts);
    drawCauses(store.totals.causes, unexplained ? NO_BURSTS : "", status);
    if (store.recording) return void (shown = null);
    const ends = [losing[0], losing.at(-1)];
    if (isInUse(section) || ends.every((frame, index) => shown && frame === shown[index])) return;
    shown = ends;
    drawLostRows(newestOf(losing), status, ({ frame, index }) => {
      store.pause(frame, placeOfPacket(frame, index, true));
      byId("pause").focus();
    });
  };
}

function drawCauses(causes, otherwise, status) {
  const counts = Object.entries(causes).filter(([, lost]) => lost);
  // Where the truth has no bursts, every cause is "other", which says nothing.
  const telling = counts.some(([cause]) => cause !== "other") ? counts : [];
  const chipOf = ([cause, lost]) =>
    element("li", { title: `${causeMeaning(cause, status)}.` }, element("b", {}, count(lost)), ` ${causeName(cause)}`);
  const note = telling.length ? "In the totals" : otherwise;
  const items = note ? [element("li", { className: "note" }, note), ...telling.map(chipOf)] : [];
  if (byId("causes").textContent !== items.map((item) => item.textContent).join(""))
    byId("causes").replaceChildren(...items);
}

function newestOf(frames) {
  const rows = [];
  for (const frame of frames.toReversed()) {
    if (rows.length >= SHOWN_ROWS) break;
    rows.push(
      ...lostOf(frame)
        .slice(0, SHOWN_ROWS)
        .map((phone, index) => ({ frame, phone, index })),
    );
  }
  return rows.slice(0, SHOWN_ROWS);
}

/** A row is { frame, phone, index }, and `show` gets the one that is clicked. */
export function drawLostRows(rows, status, show) {
  const words = wordsFor(status);
  const burstsIn = ({ frame, index }) => burstsOf(frame, status).lost[index];
  const buttonOf = (row) => {
    const onclick = () => show(row);
    return element("button", { type: "button", title: `Show it in its ${words.frame}`, onclick }, nameOf(row.phone));
  };
  const isUnknown = (row) => row.phone.cause === "other" && !burstsIn(row).length;
  // The id of a packet that carries none is known only to the truth, so its payload tells more.
  const showsPayload = (row) => row.phone.payload != null && (isUnknown(row) || !hasIds(status));
  const snr = status.antennas ? "SNR over all antennas" : "SNR";
  const hasSnr = rows.some((row) => burstsIn(row)[0]?.snr_db != null);
  const columns = [
    { key: "frame", title: capitalised(words.frame), of: ({ frame }) => count(frame.frame) },
    { key: "name", title: words.one === "phone" ? "Id" : capitalised(words.one), of: buttonOf },
    { key: "payload", title: "Payload", of: (row) => (showsPayload(row) ? payloadCell(row.phone.payload) : "") },
    { key: "time_s", title: "Time, s", of: (row) => (isUnknown(row) && row.phone.time_s?.toFixed(4)) || "" },
    {
      key: "value",
      title: words.value,
      of: ({ phone }) => (phone.value == null ? "" : valueText(phone.value)),
    },
    { key: "cause", title: "Cause", of: (row) => (isUnknown(row) ? "" : causeName(row.phone.cause)) },
    {
      key: "bursts",
      title: hasSnr ? `Its bursts, with their ${snr}` : "Its bursts",
      of: (row) => burstsText(burstsIn(row), status.channels),
    },
  ].filter(({ of }) => rows.some(of));
  fillTable(
    byId("lost"),
    columns,
    rows.map((row) => columns.map(({ of }) => of(row))),
  );
}
