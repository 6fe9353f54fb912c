// A frame that has no map: what was found and lost, by name, by value or else by id.

import { lostOf } from "./bursts.js";
import { Chart } from "./chart.js";
import { byId, element } from "./dom.js";
import { count, fixed } from "./format.js";
import { nameOf } from "./words.js";

const MOST_LISTED = 200;

const sizeOf = ({ value }) => Math.hypot(...[value ?? 0].flat());

export function entriesView(store) {
  const stems = [
    { label: "found", ink: "good", stems: true },
    { label: "lost", ink: "warn", stems: true },
  ];
  const chart = new Chart(byId("entries"), "Magnitude of each value, by id", stems, { floor: 0 });
  let listed = null;
  return (frame) => {
    const has = (test) =>
      store.frames.some((other) => [other.phones[0], lostOf(other)[0]].some((phone) => phone && test(phone)));
    const named = has((phone) => phone.link ?? phone.node);
    const kind = frame && (named ? "named" : has((phone) => phone.value != null) ? "entries" : "ids");
    for (const id of ["named", "entries", "ids"]) byId(id).hidden = id !== kind;
    if (!frame) return;
    const lost = frame.missed || frame.dropped ? [] : lostOf(frame);
    const entries = [...lost.map((phone) => ({ ...phone, lost: true })), ...frame.phones];
    if (kind === "entries") return chart.draw(stemsOf(entries));
    if (listed === frame) return;
    listed = frame;
    const items = (named ? barsOf : chipsOf)(entries.slice(0, MOST_LISTED));
    const more = entries.length > MOST_LISTED ? [`and ${count(entries.length - MOST_LISTED)} more`] : [];
    byId(kind).replaceChildren(...items, ...more.map((text) => element("li", { className: "note more" }, text)));
    // It never shrinks, so that the page holds still as the load varies.
    byId(kind).style.minHeight = `${byId(kind).offsetHeight}px`;
  };
}

function stemsOf(entries) {
  const sorted = entries.toSorted((one, other) => Number(one.id) - Number(other.id));
  const sizes = (lost) => sorted.map((entry) => (Boolean(entry.lost) === lost ? sizeOf(entry) : null));
  return [sorted.map(({ id }) => Number(id)), sizes(false), sizes(true)];
}

function barsOf(entries) {
  const most = Math.max(...entries.map(sizeOf)) || 1;
  return entries
    .toSorted((one, other) => sizeOf(other) - sizeOf(one))
    .map((entry) => {
      const bar = element("i");
      bar.style.width = `${(100 * sizeOf(entry)) / most}%`;
      const remark = entry.lost ? ", missed" : entry.isolated === false ? ", or its neighbour" : "";
      const name = element("span", { title: nameOf(entry) }, nameOf(entry));
      const delay = element("span", {}, `+${fixed(sizeOf(entry), 2)} ms${remark}`);
      return element("li", { className: entry.lost ? "is-lost" : "" }, name, element("span", {}, bar), delay);
    });
}

function chipsOf(entries) {
  return entries.map(({ id, lost }) => element("li", { className: lost ? "is-lost" : "" }, lost ? `× ${id}` : id));
}
