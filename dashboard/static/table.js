// What the tables of found and of lost phones share.

import { element } from "./dom.js";
import { count, counted } from "./format.js";

export const SHOWN_ROWS = 50;

/** A column is { key, title }, and a row has a text or a node for each. */
export function fillTable(section, columns, rows) {
  const cell = (tag, { key }, content) =>
    element(tag, { className: key, ...(tag === "th" && { scope: "col" }) }, content);
  section.querySelector("thead tr").replaceChildren(...columns.map((column) => cell("th", column, column.title)));
  const rowOf = (cells) => element("tr", {}, ...cells.map((content, index) => cell("td", columns[index], content)));
  section.querySelector("tbody").replaceChildren(...rows.map(rowOf));
}

/** The style sheet cuts a long payload short. It is still whole when it is pointed at or copied. */
export function payloadCell(hex) {
  const title = `${counted(hex.length / 2, "byte")}: ${hex}`;
  return hex ? element("span", { className: "hex", title }, hex) : "(empty)";
}

/** Rows must not move from under the keyboard. */
export const isInUse = (section) => section.querySelector("tbody").contains(document.activeElement);

/** Says so if frames were skipped on the way here, since their phones are not in the table. */
export function framesText(frames, noun) {
  const span = frames.length && frames.at(-1).frame - frames[0].frame + 1;
  if (span > frames.length) return `${counted(frames.length, noun)} sampled from the last ${count(span)}`;
  return `the last ${counted(span, noun)}`;
}
