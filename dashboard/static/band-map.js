// Time against frequency, for a scheme whose bursts may lie anywhere in its band. Each is drawn to scale.

import { drawTimeAxis, roundStep } from "./burst-map.js";
import { blank, colour, font } from "./dom.js";
import { signed } from "./format.js";

const [LEFT_PX, RIGHT_PX, TOP_PX, BOTTOM_PX] = [44, 4, 20, 34];
const [LEAST_PX, UNKNOWN_WIDTH_PX] = [3, 10];
const NEAR_PX = 12;
// A carrier that is a little off may take a burst beyond the band.
const MARGIN = 1.04;
const COLOURS = ["muted", "edge", "line", "page", "good", "good-strong", "warn", "accent"];

/** Returns a function that tells which phone's burst is at a point: `{ step }`, `{ lost }` or nothing. */
export function drawBandMap(canvas, { channels, frameMs, found, lost, neighbours, lostNeighbours, step, picked }) {
  const { pen, width, height } = blank(canvas);
  const inks = Object.fromEntries(COLOURS.map((name) => [name, colour(name)]));
  const map = geometry(channels, frameMs, width, height);
  drawAxes(pen, inks, map, frameMs);
  pen.rect(LEFT_PX, TOP_PX, width - LEFT_PX - RIGHT_PX, map.bottom - TOP_PX);
  pen.clip();

  const stepping = step !== null;
  const fading = picked ? 0.4 : 1;
  if (!stepping) {
    drawBoxes(pen, map, neighbours, inks.edge, 0.5 * fading);
    drawBoxes(pen, map, lostNeighbours, inks.warn, 0.25 * fading);
  }
  drawBoxes(pen, map, found.slice(0, step ?? undefined).flat(), inks[stepping ? "good-strong" : "good"], fading);
  drawBoxes(pen, map, stepping ? found.slice(step).flat() : [], inks.edge, 0.8);
  drawBoxes(pen, map, lost.flat(), inks.warn, fading);
  drawCrosses(pen, map, lost.flat(), inks.warn, fading);
  if (stepping) drawBoxes(pen, map, found[step - 1] ?? [], inks.accent, 1, 2);
  if (picked) drawBoxes(pen, map, picked.bursts, picked.isLost ? inks.warn : inks.accent, 1, 2);
  return (x, y) => nearest(map, found, lost, x, y);
}

/** Where a packet outlasts a frame, the map also shows the packets that were on the air when the frame began. */
function geometry({ max_offset_hz, packet_s }, frameMs, width, height) {
  const packetMs = 1000 * packet_s;
  const [startMs, endMs] = [packetMs > frameMs ? -packetMs : 0, frameMs + packetMs];
  const [bottom, reachHz] = [height - BOTTOM_PX, MARGIN * Math.max(max_offset_hz, 1)];
  const [pxPerMs, pxPerHz] = [(width - LEFT_PX - RIGHT_PX) / (endMs - startMs), (bottom - TOP_PX) / (2 * reachHz)];
  const xOf = (ms) => LEFT_PX + (ms - startMs) * pxPerMs;
  const yOf = (hz) => TOP_PX + (reachHz - Math.max(-reachHz, Math.min(reachHz, hz))) * pxPerHz;
  // A burst whose receiver gives no sizes is a tick at its start.
  const boxOf = ({ ms, frequency_hz, duration_s, bandwidth_hz }) => {
    const long = Math.max(1000 * (duration_s ?? 0) * pxPerMs, LEAST_PX);
    const widthPx = bandwidth_hz == null ? UNKNOWN_WIDTH_PX : Math.min(bandwidth_hz, 2 * max_offset_hz) * pxPerHz;
    const tall = Math.max(widthPx, LEAST_PX);
    return [xOf(ms), yOf(frequency_hz ?? 0) - tall / 2, long, tall];
  };
  return { startMs, endMs, reachHz, bottom, xOf, yOf, boxOf };
}

function drawAxes(pen, inks, map, frameMs) {
  const [left, frameStart, frameEnd, right] = [map.startMs, 0, frameMs, map.endMs].map(map.xOf);
  [pen.font, pen.textBaseline, pen.strokeStyle, pen.fillStyle] = [font(11), "middle", inks.line, inks.page];
  pen.fillRect(frameStart, TOP_PX, frameEnd - frameStart, map.bottom - TOP_PX);
  pen.strokeRect(frameStart, TOP_PX, frameEnd - frameStart, map.bottom - TOP_PX);
  pen.strokeRect(left, TOP_PX, right - left, map.bottom - TOP_PX);
  [pen.fillStyle, pen.textAlign] = [inks.muted, "right"];
  const stepHz = roundStep(map.reachHz / 5);
  for (let hz = -stepHz * Math.floor(map.reachHz / stepHz); hz < map.reachHz; hz += stepHz)
    pen.fillText(signed(hz, ""), left - 6, map.yOf(hz));
  pen.textAlign = "left";
  pen.fillText("Hz from the centre", 0, 7);
  drawTimeAxis(pen, map, map.startMs, map.endMs);
}

/** A large box is an outline with a pale filling, so that what it overlaps shows through. */
function drawBoxes(pen, map, bursts, ink, alpha, lineWidth = 1) {
  [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [ink, ink, lineWidth];
  for (const box of bursts.map(map.boxOf)) {
    pen.globalAlpha = alpha * (Math.min(box[2], box[3]) > LEAST_PX ? 0.2 : 1);
    pen.fillRect(...box);
    pen.globalAlpha = alpha;
    pen.strokeRect(...box);
  }
  pen.globalAlpha = 1;
}

/** So that colour is not all that tells a lost burst. */
function drawCrosses(pen, map, bursts, ink, alpha) {
  const reach = bursts.length > 100 ? 2.5 : 4;
  [pen.strokeStyle, pen.globalAlpha, pen.lineWidth] = [ink, alpha, reach / 3];
  pen.beginPath();
  for (const [left, top, long, tall] of bursts.map(map.boxOf)) {
    const [x, y] = [left + long / 2, top + tall / 2];
    for (const side of [-reach, reach]) {
      pen.moveTo(x - reach, y - side);
      pen.lineTo(x + reach, y + side);
    }
  }
  pen.stroke();
  pen.globalAlpha = 1;
}

/** Among boxes that all hold the point, the one whose middle is nearest. */
function nearest(map, found, lost, x, y) {
  let [best, least] = [null, NEAR_PX];
  const search = (phones, answer) => {
    for (const burst of phones.flat()) {
      const [left, top, long, tall] = map.boxOf(burst);
      const [acrossPx, upPx] = [Math.abs(left + long / 2 - x), Math.abs(top + tall / 2 - y)];
      const outsidePx = Math.hypot(Math.max(acrossPx - long / 2, 0), Math.max(upPx - tall / 2, 0));
      const apart = outsidePx + 1e-3 * Math.hypot(acrossPx, upPx);
      if (apart < least) [best, least] = [answer(burst.sender), apart];
    }
  };
  search(found, (index) => ({ step: index + 1 }));
  search(lost, (index) => ({ lost: index }));
  return best;
}
