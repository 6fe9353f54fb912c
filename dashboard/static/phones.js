// The phones of the frames that the page has kept, newest first.

import { saveCsv } from "./csv.js";
import { byId, element, setText } from "./dom.js";
import { capitalised, count, counted, fixed, valueText } from "./format.js";
import { canStep } from "./peeling.js";
import { fillTable, framesText, isInUse, SHOWN_ROWS } from "./table.js";
import { nameOf, wordsFor } from "./words.js";

// `keys` and `cells` are a column's part of the CSV, where that is not simply its `key`.
const COLUMNS = [
  { key: "id", title: "Id" },
  { key: "payload", title: "Payload" },
  { key: "value", text: valueText, keys: ["value_re", "value_im"], cells: partsOf },
  {
    key: "link",
    title: "Link",
    text: (link) => nameOf({ link }),
    keys: ["link_from", "link_to"],
    cells: (link) => link ?? [null, null],
  },
  { key: "node", title: "Node" },
  { key: "slot", title: "Slot" },
  { key: "time_s", title: "Time, s", text: (value) => fixed(value, 4) },
  { key: "offset_hz", title: "Carrier offset, Hz", text: (value) => count(Math.round(value) + 0) },
  { key: "snr_db", title: "SNR, dB", text: (value) => fixed(value, 1) },
  { key: "decoded_ms", title: "Found at, ms", text: (value) => fixed(value, 1) },
];

const isName = ({ key }) => key === "link" || key === "node";

export function phonesView(store) {
  const [section, search] = [byId("phones"), byId("search")];
  let shown = {};

  function draw() {
    const { frames } = store;
    const words = wordsFor(store.status);
    section.hidden = !frames.length;
    if (isInUse(section) || (frames.at(-1) === shown.newest && search.value === shown.search && words === shown.words))
      return;
    shown = { newest: frames.at(-1), search: search.value, words };
    const { rows, total } = matching(frames, search.value, SHOWN_ROWS);
    const columns = columnsOf(frames).toSorted((one, other) => isName(other) - isName(one));
    const span = `${counted(total, words.one)} in ${framesText(frames, words.frame)}`;
    search.placeholder = search.ariaLabel = words.one === "phone" ? "Search by id" : "Search by name";
    setText(byId("phones-title"), `${capitalised(words.found)} ${words.many}`);
    setText(byId("phone-count"), total > rows.length ? `newest ${count(rows.length)} of ${span}` : span);
    const titled = columns.map(({ key, title = words.value }) => ({ key, title }));
    const cells = rows.map((row) => [count(row.frame.frame), ...cellsOf(row, columns, store)]);
    fillTable(section, [{ key: "frame", title: capitalised(words.frame) }, ...titled], cells);
  }

  search.oninput = draw;
  byId("save").onclick = () => saveCsv("shofa-phones.csv", tableOf(store.frames, search.value));
  return draw;
}

/** Decimal digits match anywhere in an id, as text does in a name; 0x and hex digits match a whole id. */
function matching(frames, search, most) {
  const text = search.replace(/[\s,]/g, "");
  const exact = /^0x[0-9a-f]+$/i.test(text) ? BigInt(text).toString() : null;
  const named = ({ link, node }) => (link ?? node) != null && nameOf({ link, node }).includes(search.trim());
  const matches = (phone) => (exact ? phone.id === exact : phone.id.includes(text)) || named(phone);
  const rows = [];
  let total = 0;
  for (const frame of frames.toReversed()) {
    for (let index = frame.phones.length - 1; index >= 0; index--) {
      const phone = frame.phones[index];
      if (matches(phone) && ++total <= most) rows.push({ frame, phone, index });
    }
  }
  return { rows, total };
}

function columnsOf(frames) {
  return COLUMNS.filter(({ key }) => key === "id" || frames.some(({ phones }) => phones[0]?.[key] != null));
}

function cellsOf({ frame, phone, index }, columns, store) {
  return columns.map(({ key, text = String }) => {
    const content = phone[key] == null ? "" : text(phone[key]);
    if (key !== "id" || !canStep(frame)) return content;
    const onclick = () => {
      store.pause(frame, { step: index + 1 });
      byId("step").focus();
    };
    return element("button", { type: "button", title: "Show its step", onclick }, content);
  });
}

function tableOf(frames, search) {
  const columns = columnsOf(frames);
  const rows = matching(frames, search, Infinity).rows.reverse();
  const valuesOf = (phone) => columns.flatMap(({ key, cells }) => (cells ? cells(phone[key]) : [phone[key]]));
  return [
    ["frame", ...columns.flatMap(({ key, keys }) => keys ?? [key])],
    ...rows.map(({ frame, phone }) => [frame.frame, ...valuesOf(phone)]),
  ];
}

function partsOf(value) {
  return Array.isArray(value) ? value : [value, value == null ? null : 0];
}
