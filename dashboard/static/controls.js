// The simulator's phones and SNR. The server judges the values, by the rules of a scenario.

import { sendControl } from "./connection.js";
import { byId, setText } from "./dom.js";
import { wordsFor } from "./words.js";

// The slider reaches this many times the load first seen: well over the threshold, with room to find it.
const HEADROOM = 2.5;
const LEAST_REACH = 20;
// How long a value that was asked for is shown before the simulator's own takes over.
const HOLD_MS = 2000;

export function controlsView(store) {
  const section = byId("controls");
  const [phones, snr] = [...section.querySelectorAll(".control")].map(control);
  let first = {};
  return () => {
    const { controls, adjustable, run } = store.status ?? {};
    section.hidden = !store.controllable || store.state === "ended" || adjustable?.length === 0;
    if (section.hidden) return;
    const load = controls?.["traffic.phones"] ?? store.history.at(-1)?.decoded;
    if (first.run !== run || !first.load) first = { run, load };
    setText(phones.row.querySelector("label"), wordsFor(store.status).load);
    phones.show(controls, store.state, first.load && Math.max(Math.ceil(first.load * HEADROOM), LEAST_REACH));
    snr.show(controls, store.state);
    for (const { row } of [phones, snr]) row.hidden = adjustable?.includes(row.dataset.key) === false;
  };
}

function control(row) {
  const [slider, field] = row.querySelectorAll("input");
  const { key } = row.dataset;
  let heldUntil = 0;

  function edit(from, to) {
    to.value = from.value;
    heldUntil = Infinity;
  }

  async function send() {
    heldUntil = performance.now() + HOLD_MS;
    if (field.value === "") return;
    const value = Number(field.value);
    const refusal = await sendControl({ [key]: value });
    if (refusal) heldUntil = 0;
    setText(byId("control-note"), refusal ?? `Asked for ${key} = ${value}.`, refusal && "warn");
  }

  function show(controls, state, most) {
    const value = controls?.[key];
    slider.disabled = field.disabled = state === "disconnected";
    if (performance.now() > heldUntil) {
      slider.max = Math.max(most || slider.max, value ?? 0);
      if (value < 0) slider.min = Math.min(slider.min, 5 * Math.floor(value / 5) - 10);
      if (value != null && field.value !== String(value)) field.value = value;
      if (field.value !== "") slider.value = field.value;
    }
    row.classList.toggle("unknown", field.value === "");
  }

  slider.oninput = () => edit(slider, field);
  field.oninput = () => edit(field, slider);
  slider.onchange = field.onchange = send;
  // An edit that ends where it began fires no change.
  slider.onblur = field.onblur = () => (heldUntil = Math.min(heldUntil, performance.now() + HOLD_MS));
  return { row, show };
}
