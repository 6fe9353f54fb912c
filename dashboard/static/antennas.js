// Each antenna's level, and which are faulty. The decoder judges them; see docs/reference/antennas.md.

import { byId, element, setText } from "./dom.js";
import { capitalised, fixed } from "./format.js";

const FAULTS = new Map([
  ["dead", "dead"],
  ["jammed", "jammed"],
  ["weak", "weak"],
  ["copy", "duplicated"],
]);
// The meters span this much on either side of the median antenna.
const REACH_DB = 30;
const MOST_ROOMY = 16;

export function antennasView(store) {
  const list = byId("antennas").querySelector("ol");
  return () => {
    const antennas = store.status?.antennas;
    byId("antennas").hidden = !antennas;
    if (!antennas) return;
    const { levels_db: levelsDb, states } = antennas;
    const sound = levelsDb.filter((db, antenna) => db != null && states[antenna] === "ok").sort((a, b) => a - b);
    const medianDb = sound[sound.length >> 1] ?? 0;
    setText(byId("antennas-note"), noteOn(antennas));
    list.classList.toggle("many", levelsDb.length > MOST_ROOMY);
    if (list.children.length !== levelsDb.length)
      list.replaceChildren(...levelsDb.map((_, antenna) => tileOf(antenna)));
    levelsDb.forEach((db, antenna) => {
      const [tile, state] = [list.children[antenna], states[antenna] ?? "ok"];
      const [, level, meter, remark] = tile.children;
      tile.classList.toggle("faulty", FAULTS.has(state));
      setText(level, db == null ? "silent" : fixed(db, 1, " dB"));
      setText(remark, state === "ok" ? "" : capitalised(FAULTS.get(state) ?? state));
      meter.firstChild.style.width = `${db == null ? 0 : Math.max(0, Math.min(100, 50 + (50 * (db - medianDb)) / REACH_DB))}%`;
    });
  };
}

function tileOf(antenna) {
  const parts = [
    element("span", { className: "number" }, antenna),
    element("span", { className: "level" }),
    element("span", { className: "meter" }, element("i")),
    element("b"),
  ];
  return element("li", {}, ...parts);
}

/** Many phones from all around put about an equal share of their power into each direction. */
function isFromOneDirection(antennas) {
  return antennas?.one_direction > 0.5 + 0.5 / antennas?.states.filter((state) => state === "ok").length;
}

function noteOn(antennas) {
  const { states, one_direction: share } = antennas;
  const working = `${states.filter((state) => !FAULTS.has(state)).length} of ${states.length} working`;
  if (!isFromOneDirection(antennas)) return working;
  const power = `${fixed(100 * share, 0, "%")} of their power comes from one direction`;
  return `${working}; ${power}, as from a jammer or a single transmitter`;
}
