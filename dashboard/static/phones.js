// The phones of the frames that the page has kept, newest first.

import { saveCsv } from "./csv.js";
import { byId, element, setText } from "./dom.js";
import { count, counted, fixed, rounded } from "./format.js";
import { canStep } from "./peeling.js";

const SHOWN_ROWS = 50;

// `keys` and `cells` are a column's part of the CSV, where that is not simply its `key`.
const COLUMNS = [
  { key: "id", title: "Id" },
  { key: "payload", title: "Payload" },
  { key: "value", title: "Value", text: valueText, keys: ["value_re", "value_im"], cells: partsOf },
  { key: "slot", title: "Slot" },
  { key: "time_s", title: "Time, s", text: (value) => fixed(value, 4) },
  { key: "offset_hz", title: "Carrier, Hz", text: (value) => fixed(value, 0) },
  { key: "snr_db", title: "SNR, dB", text: (value) => fixed(value, 1) },
  { key: "decoded_ms", title: "Delay, ms", text: (value) => fixed(value, 1) },
];

export function phonesView(store) {
  const [section, search] = [byId("phones"), byId("search")];
  const [head, body] = [section.querySelector("thead tr"), section.querySelector("tbody")];
  let shown = {};

  function draw() {
    const { frames } = store;
    section.hidden = !frames.length;
    // Rows must not move from under the keyboard.
    if (body.contains(document.activeElement)) return;
    if (frames.at(-1) === shown.newest && search.value === shown.search) return;
    shown = { newest: frames.at(-1), search: search.value };
    const { rows, total } = matching(frames, search.value, SHOWN_ROWS);
    const columns = columnsOf(frames);
    const span = `${counted(total, "phone")} in ${framesText(frames)}`;
    setText(byId("phone-count"), total > rows.length ? `newest ${count(rows.length)} of ${span}` : span);
    const titles = ["Frame", ...columns.map(({ title }) => title)];
    head.replaceChildren(...titles.map((title) => element("th", { scope: "col" }, title)));
    body.replaceChildren(...rows.map((row) => rowElement(row, columns, store)));
  }

  search.oninput = draw;
  byId("save").onclick = () => saveCsv("shofa-phones.csv", tableOf(store.frames, search.value));
  return draw;
}

/** Says so if frames were skipped on the way here, since their phones are not in the table. */
function framesText(frames) {
  const span = frames.length && frames.at(-1).frame - frames[0].frame + 1;
  return `${span > frames.length ? `${count(frames.length)} of ` : ""}the last ${counted(span, "frame")}`;
}

/** Decimal digits match anywhere in an id; 0x and hex digits match the whole of one. */
function matching(frames, search, most) {
  const text = search.replace(/[\s,]/g, "");
  const exact = /^0x[0-9a-f]+$/i.test(text) ? BigInt(text).toString() : null;
  const rows = [];
  let total = 0;
  for (const frame of frames.toReversed()) {
    for (let index = frame.phones.length - 1; index >= 0; index--) {
      const phone = frame.phones[index];
      if ((exact ? phone.id === exact : phone.id.includes(text)) && ++total <= most) rows.push({ frame, phone, index });
    }
  }
  return { rows, total };
}

function columnsOf(frames) {
  return COLUMNS.filter(({ key }) => key === "id" || frames.some(({ phones }) => phones[0]?.[key] != null));
}

function rowElement({ frame, phone, index }, columns, store) {
  const cells = columns.map(({ key, text = String }) => {
    const content = phone[key] == null ? "" : text(phone[key]);
    if (key !== "id" || !canStep(frame)) return element("td", { className: key }, content);
    const onclick = () => {
      store.pause(frame, index + 1);
      byId("step").focus();
    };
    return element("td", {}, element("button", { type: "button", title: "Show its step", onclick }, content));
  });
  return element("tr", {}, element("td", {}, count(frame.frame)), ...cells);
}

function tableOf(frames, search) {
  const columns = columnsOf(frames);
  const rows = matching(frames, search, Infinity).rows.reverse();
  const cellsOf = (phone) => columns.flatMap(({ key, cells }) => (cells ? cells(phone[key]) : [phone[key]]));
  return [
    ["frame", ...columns.flatMap(({ key, keys }) => keys ?? [key])],
    ...rows.map(({ frame, phone }) => [frame.frame, ...cellsOf(phone)]),
  ];
}

function partsOf(value) {
  return Array.isArray(value) ? value : [value, value == null ? null : 0];
}

function valueText(value) {
  if (!Array.isArray(value)) return Number.isInteger(value) ? String(value) : rounded(value, 6);
  if (value.includes(null)) return "–";
  return `${rounded(value[0], 4)} ${value[1] < 0 ? "−" : "+"} ${rounded(Math.abs(value[1]), 4)}j`;
}
