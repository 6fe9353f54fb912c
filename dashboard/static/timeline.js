// The whole recording against time, in lanes: packets, losses and health findings.

import { visit } from "./archive.js";
import { blank, byId, colour, font } from "./dom.js";
import { findingsOf, titleOf } from "./findings.js";
import { count, counted, rounded } from "./format.js";
import { wordsFor } from "./words.js";
import { BOTTOM_PX, drawSeconds, LEFT_PX, onPointer, RIGHT_PX, scaleOf } from "./zoom.js";

const [PACKETS_PX, LANE_PX, FINDING_PX, GAP_PX] = [44, 22, 16, 4];
// One loss among any number of frames is at least this large.
const [LEAST_WIDTH_PX, LEAST_HEIGHT_PX] = [2, 5];
const NEAR_PX = 8;

export function timelineView(store, zoom) {
  const canvas = byId("timeline").querySelector("canvas");
  let [lanes, xOf, secondsAt] = [[], null, null];

  /** The mark of a lane that is at a point, or near it. */
  function markAt(x, y) {
    const lane = lanes.find(({ top, height }) => y >= top - GAP_PX / 2 && y < top + height + GAP_PX / 2);
    const apart = ({ start_s, end_s }) => Math.max(xOf(start_s) - x, x - xOf(end_s), 0);
    return lane?.marks.filter((mark) => apart(mark) < NEAR_PX).sort((one, other) => apart(one) - apart(other))[0];
  }

  onPointer(canvas, {
    fullHeight: true,
    dragged: (xs) => zoom.show(xs.map(secondsAt)),
    clicked: (x, y) => {
      const position = markAt(x, y)?.position;
      visit(store, ...(position == null ? ["time", secondsAt(x)] : ["position", position]));
    },
  });
  canvas.onpointermove = ({ offsetX, offsetY }) => (canvas.title = markAt(offsetX, offsetY)?.text() ?? "");

  return () => {
    lanes = lanesOf(store);
    const bottom = lanes.at(-1).top + lanes.at(-1).height + GAP_PX;
    canvas.parentElement.style.height = `${bottom + BOTTOM_PX}px`;
    const { pen, width, height } = blank(canvas);
    [xOf, secondsAt] = scaleOf(zoom.wholeSpan, [LEFT_PX, width - RIGHT_PX]);
    const across = (startS, endS) => {
      const left = Math.min(xOf(Math.max(startS, 0)), width - RIGHT_PX - LEAST_WIDTH_PX);
      return [left, Math.max(Math.min(xOf(endS), width - RIGHT_PX) - left, LEAST_WIDTH_PX)];
    };
    for (const lane of lanes) drawLane(pen, lane, across, width);
    drawSeconds(pen, zoom.wholeSpan, width, height);
    [pen.strokeStyle, pen.fillStyle] = [colour("ink"), colour("accent")];
    if (!zoom.isWhole && store.recording.rate_hz) {
      const [left, long] = across(...zoom.span);
      pen.strokeRect(left, 0.5, long, bottom - 1);
    }
    if (store.frame?.place) {
      const [left, long] = across(store.frame.place.start_s, store.frame.place.start_s + store.frame.place.frame_s);
      pen.fillRect(left, bottom - 3, long, 3);
      pen.globalAlpha = 0.25;
      pen.fillRect(left, 0, long, bottom);
    }
    const told = lanes.map(({ name, marks }) => `${name} in ${counted(marks.length, "place")}`);
    canvas.ariaLabel = `Timeline of the recording: ${told.join(", ")}`;
  };
}

/** A mark has a span of time, a size, and for a loss the position of its first frame. */
function lanesOf({ recording: { points }, status }) {
  const words = wordsFor(status);
  const framesOf = ({ frame, frames }) =>
    frames > 1 ? `${count(frames)} ${words.frame}s from ${count(frame)}` : `${words.frame} ${count(frame)}`;
  const lane = (key, name, ink, height) => {
    const markOf = (point) => ({
      start_s: point.start_s,
      end_s: point.end_s,
      size: point[key] / point.frames,
      position: key === "decoded" ? null : point.first_troubled,
      text: () => `${count(point[key])} ${name} in ${framesOf(point)}`,
    });
    return { name, ink, height, marks: points.filter((point) => point[key]).map(markOf) };
  };
  const has = (key) => points.some((point) => point[key] != null);
  const lanes = [
    lane("decoded", words.found, "good", PACKETS_PX),
    has("lost") ? lane("lost", words.lost, "warn", LANE_PX) : has("stuck") && lane("stuck", "stuck", "warn", LANE_PX),
    points.some(({ absent }) => absent) && lane("absent", "missed", "warn", FINDING_PX),
    ...findingLanes(status),
  ].filter(Boolean);
  let top = GAP_PX;
  return lanes.map((each) => ({ ...each, top: (top += each.height + GAP_PX) - each.height - GAP_PX }));
}

/** Each kind has a lane, since findings of several kinds may hold at once. */
function findingLanes(status) {
  const findings = findingsOf(status).filter(({ start_s, end_s }) => start_s != null && end_s != null);
  const markOf = (finding) => ({
    ...finding,
    size: 1,
    label: titleOf(finding, status),
    text: () => `${rounded(finding.start_s, 4)} to ${rounded(finding.end_s, 4)} s: ${finding.measured}`,
  });
  return [...new Set(findings.map(({ kind }) => kind))].map((kind) => {
    const marks = findings.filter((finding) => finding.kind === kind).map(markOf);
    return { name: marks[0].label, side: "finding", ink: "warn", height: FINDING_PX, marks };
  });
}

function drawLane(pen, { name, side = name, ink, top, height, marks }, across, width) {
  [pen.font, pen.textBaseline, pen.textAlign, pen.fillStyle] = [font(11), "middle", "right", colour("page")];
  pen.fillRect(LEFT_PX, top, width - LEFT_PX - RIGHT_PX, height);
  pen.fillStyle = colour("muted");
  pen.fillText(side, LEFT_PX - 6, top + height / 2);
  const most = Math.max(...marks.map(({ size }) => size));
  pen.fillStyle = colour(ink);
  for (const { start_s, end_s, size } of marks) {
    const [[left, long], tall] = [across(start_s, end_s), Math.max((height * size) / most, LEAST_HEIGHT_PX)];
    pen.fillRect(Math.floor(left), top + height - tall, Math.ceil(long), tall);
  }
  if (marks[0]?.label) drawLabel(pen, marks, across, top + height / 2, width);
}

/** Inside the first mark if it fits there, and else beside it. */
function drawLabel(pen, [{ label, start_s, end_s }], across, y, width) {
  const [[left, long], needed] = [across(start_s, end_s), pen.measureText(label).width + 8];
  const fitsAfter = left + long + needed <= width - RIGHT_PX;
  const inside = long >= needed || (!fitsAfter && left - needed < LEFT_PX);
  [pen.fillStyle, pen.textAlign] = [colour(inside ? "card" : "ink"), "left"];
  if (inside) pen.fillText(label, left + 4, y + 1, Math.max(long - 8, 1));
  else pen.fillText(label, 4 + (fitsAfter ? left + long : left - needed), y + 1);
}
