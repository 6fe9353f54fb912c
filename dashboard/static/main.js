import { antennasView } from "./antennas.js";
import { connect } from "./connection.js";
import { controlsView } from "./controls.js";
import { findingsView } from "./findings.js";
import { frameView } from "./frame.js";
import { historyView } from "./history.js";
import { lostView } from "./lost.js";
import { packetView } from "./packet.js";
import { phonesView } from "./phones.js";
import { radioView } from "./radio.js";
import { recordedTablesView } from "./recorded-tables.js";
import { recordingView } from "./recording.js";
import { Store } from "./store.js";
import { totalsView } from "./totals.js";
import { verdictView } from "./verdict.js";

const store = new Store(() => views.forEach((draw) => draw()));
// A view that fills the width which another leaves comes after it.
const views = [
  verdictView,
  totalsView,
  findingsView,
  controlsView,
  recordingView,
  radioView,
  frameView,
  antennasView,
  lostView,
  historyView,
  phonesView,
  recordedTablesView,
  packetView,
].map((view) => view(store));

// A card that grows stretches the one beside it.
const resizes = new ResizeObserver(() => requestAnimationFrame(store.changed));
for (const card of document.querySelectorAll(".pair > *")) resizes.observe(card);
addEventListener("resize", store.changed);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", store.changed);
connect(store);
