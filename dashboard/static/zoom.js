// The part of a recording that the spectrogram shows, and what it shares with the timeline: axes and dragging.

import { roundStep } from "./burst-map.js";
import { colour, font } from "./dom.js";

export const [LEFT_PX, RIGHT_PX, BOTTOM_PX] = [58, 6, 20];
const LEAST_SAMPLES = 256;
const LEAST_BAND = 1 / 512; // of the sample rate
const LEAST_DRAG_PX = 6;

export class Zoom {
  #store;
  #decoder = null;
  #span = null; // null is the whole, which grows while the recording is decoded
  #band = null;

  constructor(store) {
    this.#store = store;
  }

  update() {
    const { decoder } = this.#store.status;
    if (decoder !== this.#decoder) [this.#decoder, this.#span, this.#band] = [decoder, null, null];
  }

  get wholeSpan() {
    return [0, this.#store.recording.end_s || 1];
  }

  get wholeBand() {
    return [-this.#rateHz / 2, this.#rateHz / 2];
  }

  /** In seconds from the recording's start. */
  get span() {
    return this.#span ?? this.wholeSpan;
  }

  /** In Hz from the source's centre. */
  get band() {
    return this.#band ?? this.wholeBand;
  }

  get isWhole() {
    return !this.#span && !this.#band;
  }

  get #rateHz() {
    return this.#store.recording.rate_hz ?? 1;
  }

  show(span, band = this.band) {
    this.#span = within(span, this.wholeSpan, LEAST_SAMPLES / this.#rateHz);
    this.#band = within(band, this.wholeBand, LEAST_BAND * this.#rateHz);
    this.#store.changed();
  }

  /** Zooming out widens the band too, so that it leads back to the whole. */
  scale(factor, aboutS = middleOf(this.span)) {
    const scaled = (range, about) => range.map((edge) => about + factor * (edge - about));
    this.show(scaled(this.span, aboutS), factor > 1 ? scaled(this.band, middleOf(this.band)) : this.band);
  }

  move(share) {
    this.show(this.span.map((edge) => edge + share * sizeOf(this.span)));
  }
}

export const middleOf = ([low, high]) => (low + high) / 2;

export const sizeOf = ([low, high]) => high - low;

function within(range, whole, least) {
  const size = Math.max(sizeOf(range), least);
  if (size >= sizeOf(whole)) return null;
  const low = Math.max(whole[0], Math.min(middleOf(range) - size / 2, whole[1] - size));
  return [low, low + size];
}

/** Functions from a range of values to a range of pixels, and back. */
export function scaleOf(values, pixels) {
  const linear = (from, to) => (value) => to[0] + ((value - from[0]) * sizeOf(to)) / sizeOf(from);
  return [linear(values, pixels), linear(pixels, values)];
}

/** Round values in a range, with about this many pixels between them. */
export function ticksIn(range, lengthPx, apartPx) {
  const step = roundStep((sizeOf(range) * apartPx) / Math.max(lengthPx, apartPx));
  const first = Math.ceil(range[0] / step);
  const length = Math.floor(range[1] / step) - first + 1;
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

export function drawSeconds(pen, span, width, height) {
  const [xOf] = scaleOf(span, [LEFT_PX, width - RIGHT_PX]);
  [pen.font, pen.fillStyle, pen.textAlign, pen.textBaseline] = [font(11), colour("muted"), "center", "middle"];
  for (const tick of ticksIn(span, width - LEFT_PX, 70)) {
    const text = `${tick} s`;
    pen.fillRect(xOf(tick) - 0.5, height - BOTTOM_PX, 1, 3);
    if (xOf(tick) + pen.measureText(text).width / 2 <= width) pen.fillText(text, xOf(tick), height - BOTTOM_PX / 2 + 2);
  }
}

/** `dragged` gets the box as its two ranges of pixels, and `clicked` the point. The canvas's sibling shows the box. */
export function onPointer(canvas, { clicked, dragged, fullHeight = false }) {
  const outline = canvas.parentElement.querySelector(".selection");
  let start = null;

  function boxTo({ offsetX, offsetY }) {
    const [xs, ys] = [offsetX, offsetY].map((end, axis) => [Math.min(start[axis], end), Math.max(start[axis], end)]);
    if (Math.max(sizeOf(xs), sizeOf(ys)) < LEAST_DRAG_PX) return null;
    // A stroke along one axis leaves the other as it is.
    const keeps = (range) => sizeOf(range) < 2 * LEAST_DRAG_PX;
    return [
      keeps(xs) && !keeps(ys) ? [LEFT_PX, canvas.clientWidth - RIGHT_PX] : xs,
      fullHeight || keeps(ys) ? [0, canvas.clientHeight - BOTTOM_PX] : ys,
    ];
  }

  canvas.onpointerdown = (event) => {
    if (event.button) return;
    start = [event.offsetX, event.offsetY];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.addEventListener("pointermove", (event) => {
    const box = start && boxTo(event);
    outline.hidden = !box;
    if (!box) return;
    const [left, top, width, height] = [box[0][0], box[1][0], ...box.map(sizeOf)].map((px) => `${px}px`);
    Object.assign(outline.style, { left, top, width, height });
  });
  canvas.onpointercancel = () => ([start, outline.hidden] = [null, true]);
  canvas.onpointerup = (event) => {
    if (!start) return;
    const box = boxTo(event);
    canvas.onpointercancel();
    if (box) dragged(...box);
    else clicked(event.offsetX, event.offsetY);
  };
}
