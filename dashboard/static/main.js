import { connect } from "./connection.js";
import { controlsView } from "./controls.js";
import { frameView } from "./frame.js";
import { historyView } from "./history.js";
import { phonesView } from "./phones.js";
import { radioView } from "./radio.js";
import { Store } from "./store.js";
import { totalsView } from "./totals.js";
import { verdictView } from "./verdict.js";

const store = new Store(() => views.forEach((draw) => draw()));
// The radio comes before the frame, whose map fills the width that the radio leaves.
const views = [verdictView, totalsView, controlsView, radioView, frameView, historyView, phonesView].map((view) =>
  view(store),
);

addEventListener("resize", store.changed);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", store.changed);
connect(store);
