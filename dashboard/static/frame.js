// One frame: the newest, or the one picked while paused. What it holds decides how it is drawn.

import { drawBandMap } from "./band-map.js";
import { drawBurstMap } from "./burst-map.js";
import { burstsOf, cancelledAt, neighboursOf } from "./bursts.js";
import { byId, element, setText } from "./dom.js";
import { entriesView } from "./entries.js";
import { capitalised, count, counted } from "./format.js";
import { placeOfPacket } from "./packet.js";
import { canStep, finalSlots, peeledTo } from "./peeling.js";
import { drawSlotMap } from "./slot-map.js";
import { burstStory, lostStory, packetStory, slotStory } from "./stories.js";
import { sendsAnywhere, wordsFor } from "./words.js";

const PICKABLE_FRAMES = 32;
const REPLAY_STEP_MS = 120;
const SLOT_HINT =
  "Replay the peeling, or step through it, to see which slot gave each phone and which slots that freed.";
const BURST_HINT =
  "Lines join each phone's replicas. Point at a burst to pick out its phone, and click to see its step of the peeling.";
const BAND_HINT =
  "Point at a burst to pick out its packet, and click to read about it. A burst of unknown size is a tick at its start.";

export function frameView(store) {
  const drawPicker = picker(store);
  const drawStepper = stepper(store);
  const drawEntries = entriesView(store);
  const maps = { "slot-map": slotsView(store), "burst-map": burstsView(store) };
  return () => {
    const { frame, frames, status, lost } = store;
    byId("frame").hidden = !frame;
    if (!frame) return;
    // A missed frame has no map of its own, and must not make the page jump.
    const slotted = Boolean(frame.slot_states) || frames.some((other) => other.slot_states);
    const shown = slotted ? "slot-map" : status?.channels && status.frame_s ? "burst-map" : null;
    const words = wordsFor(status);
    const faults = [
      frame.score?.lost && `${count(frame.score.lost)} ${words.lost}`,
      frame.score?.false && `${count(frame.score.false)} false`,
    ];
    setText(byId("frame-title"), `${capitalised(words.frame)} ${count(frame.frame)}`);
    setText(byId("frame-counts"), countsOf(frame, status));
    setText(byId("frame-lost"), faults.filter(Boolean).join(", "), faults.some(Boolean) && "warn");
    byId("frame").classList.toggle("stepping", store.step !== null);
    byId("frame").classList.toggle("scored", status?.summary.sent != null);
    byId("frame").classList.toggle("anywhere", sendsAnywhere(status));
    byId("step").ariaLabel = sendsAnywhere(status) ? "Packet" : "Peeling step";
    byId("stepper").hidden = !frames.some(canStep);
    byId("caption").hidden = byId("stepper").hidden && lost === null;
    for (const id of Object.keys(maps)) byId(id).hidden = id !== shown;
    drawPicker();
    drawEntries(shown ? null : frame);
    const story = shown ? maps[shown]() : "";
    if (shown) byId(shown).querySelector("canvas").ariaLabel = `Map of the frame: ${countsOf(frame, status)}`;
    drawStepper(lost === null ? story : lostStory(frame, lost, burstsOf(frame, status).lost[lost], status));
  };
}

/** Like the next, it draws its map and returns the words to go under it. */
function slotsView(store) {
  const canvas = byId("slot-map").querySelector("canvas");
  return () => {
    const { frame, step, lost } = store;
    const peeled = step === null ? { slots: finalSlots(frame) } : peeledTo(frame, step);
    const lostSlots = burstsOf(frame, store.status).lost.map((bursts) => bursts.map(({ slot }) => slot));
    const numbered = step === null && !byId("stepper").hidden;
    setText(byId("resolved-key"), numbered ? "resolved, with the phones it gave" : "resolved");
    drawSlotMap(canvas, peeled, lostSlots.flat(), lostSlots[lost]);
    return step === null ? SLOT_HINT : slotStory(frame, step, peeled);
  };
}

function burstsView(store) {
  const canvas = byId("burst-map").querySelector("canvas");
  let [phoneAt, pointer] = [() => null, null];

  function draw() {
    const { frame, frames, status, step } = store;
    const { channels } = status;
    const frameMs = 1000 * status.frame_s;
    const { found, lost } = burstsOf(frame, status);
    const pointed = pointer && pointer.frame === frame ? pointer : { lost: store.lost };
    const bursts = lost[pointed.lost] ?? found[pointed.step - 1];
    const picked = bursts && { bursts, isLost: pointed.lost != null };
    const scene = { channels, frameMs, found, lost, step, picked, ...neighboursOf(frame, frames, status) };
    const done = channels.anywhere ? "found so far" : "cancelled";
    setText(byId("decoded-key"), step === null ? "decoded burst" : done);
    setText(byId("waiting-key"), channels.anywhere ? "found later" : "still there");
    // Nothing says whether such a scheme's receiver cancels packets, so its steps are only the order of its reports.
    if (channels.anywhere) {
      phoneAt = drawBandMap(canvas, scene);
      return step === null ? BAND_HINT : packetStory(frame, step, found[step - 1], status);
    }
    const cancelled = step === null ? null : cancelledAt(found, step, 1000 * channels.burst_s);
    phoneAt = drawBurstMap(canvas, { ...scene, cancelled });
    return step === null ? BURST_HINT : burstStory(frame, step, cancelled, channels);
  }

  function point(phone) {
    if (phone?.step === pointer?.step && phone?.lost === pointer?.lost && pointer?.frame === store.frame) return;
    pointer = phone && { ...phone, frame: store.frame };
    canvas.style.cursor = phone ? "pointer" : "";
    draw();
  }

  canvas.onpointermove = ({ offsetX, offsetY }) => point(phoneAt(offsetX, offsetY));
  canvas.onpointerleave = () => point(null);
  canvas.onclick = ({ offsetX, offsetY }) => {
    const phone = phoneAt(offsetX, offsetY);
    pointer = null;
    if (phone) store.pause(store.frame, placeOfPacket(store.frame, phone.lost ?? phone.step - 1, phone.lost != null));
  };
  return draw;
}

function countsOf(frame, status) {
  const words = wordsFor(status);
  if (frame.dropped) return "dropped: the decoder was behind";
  if (frame.missed) return status?.beacon === false ? "missed: samples lost" : "missed: no beacon, or samples lost";
  const slotsIn = (state) => count(frame.slot_states.split(state).length - 1);
  const parts = [
    counted(frame.found, words.one) +
      (frame.found > frame.phones.length ? ` (${count(frame.phones.length)} shown)` : ""),
    frame.slot_states && `slots: ${slotsIn("1")} resolved, ${slotsIn("2")} stuck, ${slotsIn("0")} empty`,
    frame.bursts?.sender.length > frame.phones.length && counted(frame.bursts.sender.length, "burst"),
    frame.complete != null && (frame.complete ? "every measurement explained" : "some measurements unexplained"),
  ];
  return parts.filter(Boolean).join(" · ");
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
      const text = ({ frame, score }) =>
        count(frame) + (score?.lost ? `: ${count(score.lost)} ${wordsFor(store.status).lost}` : "");
      select.replaceChildren(...frames.map((frame) => element("option", { value: frame.frame }, text(frame))));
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
    store.pause(store.frame, { step: step >= end() ? null : Math.max(step, 0) });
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
    byId("story").classList.toggle("note", store.step === null && store.lost === null);
    setText(byId("story"), story);
  };
}
