import { element } from "./dom.js";

export function saveCsv(name, rows) {
  const lines = rows.map((row) => `${row.map(cellOf).join(",")}\r\n`);
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(URL.revokeObjectURL, 60000, href);
}

/** A spreadsheet would run text that starts like a formula; an apostrophe keeps it text. */
function cellOf(value) {
  if (typeof value !== "string") return value ?? "";
  // Where the separator is a semicolon or a tab, a cell can also start in the middle of ours.
  const text = value.replace(/(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@])/g, "'");
  return /^\w*$/.test(text) ? text : `"${text.replaceAll('"', '""')}"`;
}
