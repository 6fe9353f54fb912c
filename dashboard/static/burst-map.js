// Time against frequency, for phones that keep their own time and send on fixed channels.
//
// A burst fills most of its channel, so drawn to scale all would overlap. Each is a dash at its carrier instead, and
// each channel has a lane that spans only the carriers which the receiver searches.

import { blank, colour, font } from "./dom.js";
import { signed } from "./format.js";

const [LEFT_PX, RIGHT_PX, TOP_PX, BOTTOM_PX, LANE_GAP_PX] = [44, 4, 20, 34, 3];
const LEAST_REACH_HZ = 100;
const NEAR_PX = 12;
const COLOURS = ["ink", "muted", "edge", "line", "card", "page", "good", "good-strong", "warn", "accent"];

/** Returns a function that tells which phone's burst is at a point: `{ step }`, `{ lost }` or nothing. */
export function drawBurstMap(canvas, { channels, frameMs, found, lost, neighbours, step, cancelled, picked }) {
  const { pen, width, height } = blank(canvas);
  const inks = Object.fromEntries(COLOURS.map((name) => [name, colour(name)]));
  const map = geometry(channels, frameMs, width, height);
  drawAxes(pen, inks, map, channels, frameMs);

  const stepping = step !== null;
  const fading = picked ? 0.4 : 1;
  if (!stepping) {
    drawDashes(pen, map, neighbours, inks.edge, 0.35 * fading);
    drawJoins(pen, map, found, inks.good, Math.min(0.5, width / 18 / (found.length || 1)) * fading);
  }
  drawDashes(
    pen,
    map,
    found.slice(0, step ?? undefined).flat(),
    inks[stepping ? "good-strong" : "good"],
    stepping ? 0.75 : fading,
  );
  drawDashes(pen, map, stepping ? found.slice(step).flat() : [], inks.edge, 0.8);
  drawJoins(pen, map, lost, inks.warn, Math.min(0.6, 6 / (lost.length || 1)) * fading);
  drawCrosses(pen, map, lost.flat(), inks.warn, lost.length > 30 ? 2 : 3.5);

  if (cancelled) drawPhone(pen, inks, map, cancelled.own, inks.accent, cancelled.freed);
  if (picked) drawPhone(pen, inks, map, picked.bursts, picked.isLost ? inks.warn : inks.accent, []);
  return (x, y) => nearest(map, found, lost, x, y);
}

function geometry({ centres_hz, max_offset_hz, burst_s, packet_s }, frameMs, width, height) {
  const spanMs = frameMs + 1000 * packet_s;
  const pxPerMs = (width - LEFT_PX - RIGHT_PX) / spanMs;
  const laneHeight = (height - TOP_PX - BOTTOM_PX) / centres_hz.length;
  const reachHz = 1.08 * Math.max(max_offset_hz, LEAST_REACH_HZ);
  const xOf = (ms) => LEFT_PX + ms * pxPerMs;
  const laneTop = (hz) => TOP_PX + laneHeight * centres_hz.filter((centre) => centre > hz + 1).length;
  const yOf = (hz, offsetHz) =>
    laneTop(hz) + (laneHeight - LANE_GAP_PX) * (0.5 - Math.max(-0.5, Math.min(0.5, offsetHz / reachHz / 2)));
  const pointOf = (burst) => [xOf(burst.ms + 500 * burst_s), yOf(burst.frequency_hz, burst.offset_hz)];
  const burstPx = Math.max(1000 * burst_s * pxPerMs, 2);
  return {
    spanMs,
    reachHz,
    burstPx,
    laneHeight: laneHeight - LANE_GAP_PX,
    bottom: height - BOTTOM_PX,
    xOf,
    yOf,
    laneTop,
    pointOf,
  };
}

/** The least of 1, 2 and 5 times a power of ten that is at least this. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least);
}

function drawAxes(pen, inks, map, { centres_hz, max_offset_hz }, frameMs) {
  const [left, frameEnd, right] = [0, frameMs, map.spanMs].map(map.xOf);
  const label = (text, x, y, align) => {
    [pen.fillStyle, pen.textAlign] = [inks.muted, align];
    pen.fillText(text, x, y);
  };
  [pen.font, pen.textBaseline, pen.strokeStyle] = [font(11), "middle", inks.line];
  for (const hz of centres_hz) {
    pen.fillStyle = inks.page;
    pen.fillRect(left, map.laneTop(hz), frameEnd - left, map.laneHeight);
    pen.strokeRect(left, map.laneTop(hz), right - left, map.laneHeight);
    if (map.laneHeight > 10) label(signed(hz, "", 4), left - 6, map.yOf(hz, 0), "right");
  }
  const hopping = centres_hz.length > 1;
  const stepHz = roundStep(map.reachHz / 3);
  for (let hz = stepHz; !hopping && hz < map.reachHz; hz += stepHz) {
    for (const side of [hz, -hz]) label(signed(side, ""), left - 6, map.yOf(centres_hz[0], side), "right");
  }
  const lanes = `Channel, Hz, and the carrier within ±${signed(max_offset_hz, "Hz", 2).replace("+", "")} of it`;
  label(hopping ? lanes : "Carrier offset, Hz", 0, 7, "left");
  drawTimeAxis(pen, map, 0, map.spanMs);
}

/** In the pen's present ink and font. */
export function drawTimeAxis(pen, { xOf, bottom }, startMs, endMs) {
  const [left, right] = [xOf(startMs), xOf(endMs)];
  const stepMs = roundStep((48 * (endMs - startMs)) / Math.max(right - left, 48));
  const [unit, unitMs] = endMs > 1000 ? ["Seconds", 1000] : ["ms", 1];
  pen.textAlign = "center";
  for (let ms = stepMs * Math.ceil(startMs / stepMs); xOf(ms) < right - 10 && ms < endMs; ms += stepMs)
    pen.fillText(ms / unitMs, xOf(ms), bottom + 8);
  pen.fillText(`${unit} from the start of the frame, which is shaded`, (left + right) / 2, bottom + 25);
}

function drawDashes(pen, map, bursts, ink, alpha) {
  const thickness = map.laneHeight > 120 ? 4 : 3;
  [pen.fillStyle, pen.globalAlpha] = [ink, alpha];
  for (const burst of bursts) {
    const [x, y] = map.pointOf(burst);
    if (burst.ms >= 0 && burst.ms < map.spanMs)
      pen.fillRect(x - map.burstPx / 2, y - thickness / 2, map.burstPx, thickness);
  }
  pen.globalAlpha = 1;
}

/** On one channel a phone's replicas lie in a row, so an arc tells its line from the others'. */
function drawJoins(pen, map, phones, ink, alpha, lineWidth = 1) {
  [pen.strokeStyle, pen.globalAlpha, pen.lineWidth] = [ink, alpha, lineWidth];
  for (const points of phones.map((bursts) => bursts.map(map.pointOf))) {
    pen.beginPath();
    points.slice(1).forEach(([x, y], index) => {
      const [fromX, fromY] = points[index];
      pen.moveTo(fromX, fromY);
      pen.quadraticCurveTo((fromX + x) / 2, (fromY + y) / 2 - Math.min(0.2 * (x - fromX), 36), x, y);
    });
    pen.stroke();
  }
  pen.globalAlpha = 1;
}

function drawCrosses(pen, map, bursts, ink, reach) {
  [pen.strokeStyle, pen.lineWidth, pen.lineCap] = [ink, reach / 2, "round"];
  pen.beginPath();
  for (const [x, y] of bursts.map(map.pointOf)) {
    for (const side of [-reach, reach]) {
      pen.moveTo(x - reach, y - side);
      pen.lineTo(x + reach, y + side);
    }
  }
  pen.stroke();
}

/** A stripe shows all that a burst overlaps. The giver is a disc, another replica a square, and a freed burst a ring. */
function drawPhone(pen, inks, map, bursts, ink, freed) {
  [pen.fillStyle, pen.globalAlpha] = [ink, 0.22];
  for (const burst of bursts)
    pen.fillRect(map.xOf(burst.ms), map.laneTop(burst.frequency_hz), map.burstPx, map.laneHeight);
  drawJoins(pen, map, [bursts], ink, 1, 2);
  for (const burst of [...bursts, ...freed]) {
    const [x, y] = map.pointOf(burst);
    const isFreed = freed.includes(burst);
    const radius = burst.gave ? 6 : 4.5;
    pen.beginPath();
    pen.roundRect(x - radius, y - radius, 2 * radius, 2 * radius, burst.gave ? radius : 1.5);
    [pen.fillStyle, pen.lineWidth] = [burst.gave && !isFreed ? ink : inks.card, isFreed ? 2.5 : 1.5];
    pen.fill();
    pen.stroke();
  }
}

function nearest(map, found, lost, x, y) {
  let [best, leastPx] = [null, NEAR_PX];
  const search = (phones, answer) => {
    for (const burst of phones.flat()) {
      const [burstX, burstY] = map.pointOf(burst);
      const apartPx = Math.hypot(burstX - x, burstY - y);
      if (apartPx < leastPx) [best, leastPx] = [answer(burst.sender), apartPx];
    }
  };
  search(found, (index) => ({ step: index + 1 }));
  search(lost, (index) => ({ lost: index }));
  return best;
}
