// One frame: the newest, or the one picked while paused. Without slots, its entries are drawn by id.

import { Chart } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { count, counted } from "./format.js";
import { canStep, finalSlots, peeledTo, storyOf } from "./peeling.js";
import { drawSlotMap } from "./slot-map.js";

const PICKABLE_FRAMES = 32;
const REPLAY_STEP_MS = 120;
const HINT = "Replay the peeling, or step through it, to see which slot gave each phone and which slots that freed.";

export function frameView(store) {
  const drawPicker = picker(store);
  const drawStepper = stepper(store);
  const entries = new Chart(byId("entries"), "What was found: magnitude by id", [{ ink: "good", stems: true }], {
    floor: 0,
  });
  const canvas = byId("slot-map").querySelector("canvas");
  return () => {
    const { frame, step } = store;
    byId("frame").hidden = !frame;
    if (!frame) return;
    // A missed frame has no map of its own, and must not make the page jump.
    const slotted = Boolean(frame.slot_states) || store.frames.some((other) => other.slot_states);
    setText(byId("frame-title"), `Frame ${count(frame.frame)}`);
    setText(byId("frame-counts"), countsOf(frame));
    byId("slot-map").hidden = !slotted;
    byId("entries").hidden = slotted;
    byId("stepper").hidden = !store.frames.some(canStep);
    drawPicker();
    if (!slotted) return entries.draw(stemsOf(frame.phones));

    const peeled = step === null ? { slots: frame.slot_states ? finalSlots(frame) : [] } : peeledTo(frame, step);
    byId("slot-map").classList.toggle("stepping", step !== null);
    const numbered = step === null && !byId("stepper").hidden;
    setText(byId("resolved-key"), numbered ? "resolved, with the phones it gave" : "resolved");
    drawStepper(step === null ? HINT : storyOf(frame, step, peeled));
    canvas.ariaLabel = `Slot map: ${countsOf(frame)}`;
    drawSlotMap(canvas, peeled);
  };
}

function countsOf(frame) {
  if (frame.dropped) return "dropped: the decoder was behind";
  if (frame.missed) return "missed: no beacon, or samples lost";
  const slotsIn = (state) => count(frame.slot_states.split(state).length - 1);
  const parts = [
    counted(frame.found, "phone") + (frame.found > frame.phones.length ? ` (${count(frame.phones.length)} shown)` : ""),
    frame.slot_states && `slots: ${slotsIn("1")} resolved, ${slotsIn("2")} stuck, ${slotsIn("0")} empty`,
    frame.complete != null && (frame.complete ? "complete" : "incomplete"),
  ];
  return parts.filter(Boolean).join(" · ");
}

function stemsOf(phones) {
  const stems = phones.map(({ id, value }) => [Number(id), Math.hypot(...[value ?? 1].flat())]);
  stems.sort(([a], [b]) => a - b);
  return [stems.map(([id]) => id), stems.map(([, size]) => size)];
}

function picker(store) {
  const [pause, select] = [byId("pause"), byId("pick")];
  let offered = [];
  pause.onclick = () => (store.paused ? store.resume() : store.pause());
  select.onchange = () => store.pause(offered[select.selectedIndex]);
  return () => {
    setText(pause, store.paused ? "Resume" : "Pause");
    select.hidden = !store.paused;
    if (!store.paused) return;
    const frames = [...new Set([...store.frames.slice(-PICKABLE_FRAMES).reverse(), store.frame])];
    if (frames.length !== offered.length || frames.some((frame, index) => frame !== offered[index])) {
      offered = frames;
      select.replaceChildren(...frames.map(({ frame }) => element("option", { value: frame }, count(frame))));
    }
    select.selectedIndex = offered.indexOf(store.frame);
  };
}

/** The slider runs from before the first phone to one past the last, which is the frame as it ended. */
function stepper(store) {
  const [replay, back, next, slider] = ["replay", "back", "next", "step"].map(byId);
  const end = () => store.frame.phones.length + 1;
  let timer = null;

  function goTo(step) {
    store.pause(store.frame, step >= end() ? null : Math.max(step, 0));
  }

  function stop() {
    clearInterval(timer);
    timer = null;
  }

  function byHand(step) {
    stop();
    goTo(step);
  }

  back.onclick = () => byHand((store.step ?? end()) - 1);
  next.onclick = () => byHand((store.step ?? 0) + 1);
  slider.oninput = () => byHand(slider.valueAsNumber);
  replay.onclick = () => {
    if (timer) return byHand(store.step);
    timer = setInterval(() => goTo(store.step + 1), REPLAY_STEP_MS);
    goTo(store.step ?? 0);
  };
  return (story) => {
    if (store.step === null) stop();
    for (const input of [replay, back, next, slider]) input.disabled = !canStep(store.frame);
    slider.max = end();
    slider.value = store.step ?? end();
    setText(replay, timer ? "Stop" : "Replay");
    byId("story").ariaLive = timer ? "off" : "polite";
    byId("story").classList.toggle("note", store.step === null);
    setText(byId("story"), story);
  };
}
