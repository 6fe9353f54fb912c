// The decoder's health findings. The page gives them titles, and has no rules of its own.

import { byId, element } from "./dom.js";
import { capitalised, fixed } from "./format.js";
import { wordsFor } from "./words.js";

const TITLES = new Map([
  ["antennas", "The antennas disagree"],
  ["carrier_search", "Carriers are beyond the search"],
  ["clipping", "The receiver is clipping"],
  ["decoder_behind", "Not keeping up"],
  ["interference", "Interference"],
  ["no_signal", "No signal of ours"],
  ["overload", "Overload"],
  ["samples_lost", "Gaps in the samples"],
  ["weak_signal", "Low SNR"],
  ["wrong_format", "The format is wrong"],
  ["wrong_rate", "The sample rate is wrong"],
  ["wrong_settings", "The settings are not the transmitter's"],
  ["wrong_tuning", "The tuning is off"],
]);

export const findingsOf = (status) => status?.summary.findings ?? [];

export const ongoing = (status) => findingsOf(status).filter((finding) => finding.ongoing);

export const holds = (status, kind) => ongoing(status).some((finding) => finding.kind === kind);

export function titleOf({ kind }, status) {
  const words = wordsFor(status);
  return TITLES.get(kind) ?? `${capitalised(words.many)} are being ${words.lost}`;
}

/** A setting's or a file's name at the start keeps its case. */
const sentence = (text) => `${/^\S*[._/]/.test(text) ? text : capitalised(text)}.`;

export const sentencesOf = ({ measured, advice }) => `${sentence(measured)} ${sentence(advice)}`;

export function findingsView(store) {
  const list = byId("findings").querySelector("ol");
  let shown = "";
  return () => {
    const { status } = store;
    const findings = findingsOf(status).toReversed();
    byId("findings").hidden = !findings.length;
    const rows = findings.map((finding) => {
      const holdsNow = finding.ongoing && store.state !== "ended";
      const start = fixed(finding.start_s, 1, "");
      const span = holdsNow ? `since ${start} s` : `${start} to ${fixed(finding.end_s, 1, " s")}`;
      return { span, title: titleOf(finding, status), text: sentencesOf(finding), ongoing: finding.ongoing };
    });
    // Rows are made anew only when they change, which keeps a selection.
    if (JSON.stringify(rows) === shown) return;
    shown = JSON.stringify(rows);
    list.replaceChildren(...rows.map(rowOf));
  };
}

function rowOf({ span, title, text, ongoing }) {
  const words = element("span", {}, element("b", {}, `${title}.`), ` ${text}`);
  return element("li", { className: ongoing ? "ongoing" : "" }, element("span", { className: "note" }, span), words);
}
