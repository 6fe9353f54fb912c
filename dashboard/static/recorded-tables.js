// On a recording, the tables of found and of lost phones are pages of all that the server keeps, oldest first.

import { following, save, visit } from "./archive.js";
import { byId, setText } from "./dom.js";
import { count, counted } from "./format.js";
import { drawLostRows } from "./lost.js";
import { placeOfPacket } from "./packet.js";
import { drawPhoneRows } from "./phones.js";
import { SHOWN_ROWS } from "./table.js";
import { hasIds, wordsFor } from "./words.js";

export function recordedTablesView(store) {
  const show = (lost) => (row) =>
    visit(store, "position", row.position, (frame) => placeOfPacket(frame, row.place, lost, row.phone));
  const drawFound = pagedTable(store, "phones", "decoded", byId("phone-count"), ({ rows, keys }) => {
    const inFrames = rows.map((row) => ({ ...row, frame: { frame: row.frame } }));
    drawPhoneRows(inFrames, (key) => keys.includes(key), store.status, show(false));
  });
  const drawLost = pagedTable(store, "lost", "lost", byId("lost-count"), ({ rows }) => {
    const frameOf = ({ frame, phone, bursts }) => ({ frame, phones: [], lost_truth: { phones: [phone], bursts } });
    const inFrames = rows.map((row) => ({ ...row, frame: frameOf(row), index: 0 }));
    drawLostRows(inFrames, store.status, show(true));
  });
  return () => {
    for (const part of document.querySelectorAll(".on-recording")) part.hidden = !store.recording;
    drawFound();
    drawLost();
  };
}

function pagedTable(store, id, table, note, drawRows) {
  const section = byId(id);
  const search = section.querySelector("[type=search]");
  const [earlier, later, saving] = [".earlier", ".later", ".save"].map((name) => section.querySelector(name));
  let [offset, shownRows] = [0, null];
  const wanted = () => ({ table, search: search.value, by_id: hasIds(store.status) });
  const follow = following((page, query) => {
    if (!store.recording) return;
    const { total, rows } = page;
    const all = `${counted(total, wordsFor(store.status).one)} ${query.search.trim() ? "found " : ""}in the recording`;
    const part = `${count(query.offset + 1)} to ${count(query.offset + rows.length)} of `;
    setText(note, (total > rows.length ? part : "") + all);
    [earlier.disabled, later.disabled] = [!query.offset, query.offset + SHOWN_ROWS >= total];
    // Rows are made anew only when they change, which keeps the keyboard's place.
    if (JSON.stringify(rows) !== shownRows) drawRows(page);
    shownRows = JSON.stringify(rows);
  });

  function draw() {
    if (!store.recording) shownRows = null;
    else if (!section.hidden) follow({ view: "packets", ...wanted(), offset }, store.recording.revision);
  }

  function turnTo(first) {
    offset = Math.max(first, 0);
    draw();
  }

  search.addEventListener("input", () => turnTo(0));
  earlier.onclick = () => turnTo(offset - SHOWN_ROWS);
  later.onclick = () => turnTo(offset + SHOWN_ROWS);
  saving.addEventListener("click", () => store.recording && save(`shofa-${id}.csv`, { view: "csv", ...wanted() }));
  return draw;
}
