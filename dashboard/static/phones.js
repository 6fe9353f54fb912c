// The phones of the frames that the page has kept, newest first.

import { saveCsv } from "./csv.js";
import { byId, element, setText } from "./dom.js";
import { capitalised, count, counted, fixed, valueText } from "./format.js";
import { placeOfPacket } from "./packet.js";
import { fillTable, framesText, isInUse, payloadCell, SHOWN_ROWS } from "./table.js";
import { hasIds, nameOf, sendsAnywhere, wordsFor } from "./words.js";

// `keys` and `cells` are a column's part of the CSV, where that is not simply its `key`.
const COLUMNS = [
  { key: "id", title: "Id" },
  { key: "payload", title: "Payload", text: payloadCell },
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

const knownKeys = new WeakMap();

const isName = ({ key }) => key === "link" || key === "node";

export function phonesView(store) {
  const [section, search] = [byId("phones"), byId("search")];
  let shown = {};

  function draw() {
    const { frames, status } = store;
    const [words, hint] = [wordsFor(status), `Search by ${searchedIn(status)}`];
    section.hidden = !frames.length && !store.recording?.frames;
    search.placeholder = search.ariaLabel = hint;
    setText(byId("phones-title"), `${capitalised(words.found)} ${words.many}`);
    if (store.recording) return void (shown = {});
    const wanted = { newest: frames.at(-1), search: search.value, words, hint };
    if (isInUse(section) || Object.keys(wanted).every((key) => wanted[key] === shown[key])) return;
    shown = wanted;
    const { rows, total } = matching(store, search.value, SHOWN_ROWS);
    const span = `${counted(total, words.one)} in ${framesText(frames, words.frame)}`;
    setText(byId("phone-count"), total > rows.length ? `newest ${count(rows.length)} of ${span}` : span);
    drawPhoneRows(rows, givenIn(frames), status, ({ frame, index }) => {
      store.pause(frame, placeOfPacket(frame, index, false));
      byId("step").focus();
    });
  }

  search.oninput = draw;
  byId("save").onclick = () => store.recording || saveCsv("shofa-phones.csv", tableOf(store, search.value));
  return draw;
}

/** A row is { frame, phone }. `isGiven` says whether any phone has a key, and `show` gets the row that is clicked. */
export function drawPhoneRows(rows, isGiven, status, show) {
  const words = wordsFor(status);
  const columns = columnsOf(isGiven, status).toSorted((one, other) => isName(other) - isName(one));
  const titled = columns.map(({ key, title = words.value }) => ({ key, title }));
  const cells = rows.map((row) => [count(row.frame.frame), ...cellsOf(row, columns, status, show)]);
  fillTable(byId("phones"), [{ key: "frame", title: capitalised(words.frame) }, ...titled], cells);
}

function searchedIn(status) {
  if (!hasIds(status)) return "payload";
  if (sendsAnywhere(status)) return "id or payload";
  return wordsFor(status).one === "phone" ? "id" : "name";
}

/** Decimal digits match anywhere in an id, as text does in a name; 0x and hex digits match a whole id. */
function testFor(search, status) {
  const text = search.replace(/[\s,]/g, "");
  const exact = /^0x[0-9a-f]+$/i.test(text) ? BigInt(text).toString() : null;
  const named = ({ link, node }) => (link ?? node) != null && nameOf({ link, node }).includes(search.trim());
  const hex = text.toLowerCase().replace(/^0x/, "");
  if (!hasIds(status)) return ({ payload = "" }) => payload.includes(hex);
  // A few digits are somewhere in most long payloads, and would hide the id that is wanted.
  const begins = ({ payload }) => sendsAnywhere(status) && payload?.startsWith(hex);
  return (phone) => (exact ? phone.id === exact : phone.id.includes(text)) || named(phone) || begins(phone);
}

function matching({ frames, status }, search, most) {
  const matches = testFor(search, status);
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

/** A receiver may give a figure for only some of its phones. */
function keysIn(frame) {
  if (!knownKeys.has(frame)) knownKeys.set(frame, new Set(frame.phones.flatMap(Object.keys)));
  return knownKeys.get(frame);
}

const givenIn = (frames) => (key) => frames.some((frame) => keysIn(frame).has(key));

function columnsOf(isGiven, status) {
  const name = hasIds(status) ? "id" : "payload";
  return COLUMNS.filter(({ key }) => key === name || (key !== "id" && isGiven(key)));
}

function cellsOf(row, columns, status, show) {
  return columns.map(({ key, text = String }) => {
    const content = row.phone[key] == null ? "" : text(row.phone[key]);
    if (key !== (hasIds(status) ? "id" : "payload")) return content;
    return element("button", { type: "button", title: "Show it in its frame", onclick: () => show(row) }, content);
  });
}

function tableOf(store, search) {
  const columns = columnsOf(givenIn(store.frames), store.status);
  const rows = matching(store, search, Infinity).rows.reverse();
  const valuesOf = (phone) => columns.flatMap(({ key, cells }) => (cells ? cells(phone[key]) : [phone[key]]));
  return [
    ["frame", ...columns.flatMap(({ key, keys }) => keys ?? [key])],
    ...rows.map(({ frame, phone }) => [frame.frame, ...valuesOf(phone)]),
  ];
}

function partsOf(value) {
  return Array.isArray(value) ? value : [value, value == null ? null : 0];
}
