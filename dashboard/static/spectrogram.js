// The recording's power by time and frequency, with the packets drawn on it. What has no mark was not decoded.

import { following, visit } from "./archive.js";
import { blank, byId, colour, setText } from "./dom.js";
import { counted, signed } from "./format.js";
import { marksOf } from "./marks.js";
import { placeOfPacket } from "./packet.js";
import { rampColour } from "./spectrum.js";
import { wordsFor } from "./words.js";
import { BOTTOM_PX, drawSeconds, LEFT_PX, middleOf, onPointer, RIGHT_PX, scaleOf, sizeOf, ticksIn } from "./zoom.js";

const MOST_PX = 2048;
const [LEAST_MARK_PX, LEAST_SLOT_PX, UNKNOWN_BAND_PX, NEAR_PX] = [3, 12, 28, 8];
const [LEAST_RANGE_DB, MOST_RANGE_DB, FLOOR_DB] = [20, 70, -135];
// The picture is dark in both of the page's themes.
const [FOUND_INK, LOST_INK, PICKED_INK, SHADOW] = ["#ffffff", "#ff9b42", "#ff5ce1", "#000000b0"];

export function spectrogramView(store, zoom) {
  const figure = byId("spectrogram");
  const canvas = figure.querySelector("canvas");
  let [picture, marked, map, visited] = [null, { frames: [] }, null, null];
  const followPicture = following((codes, query) => {
    picture = pictureOf(codes, query);
    draw();
  });
  const followFrames = following((frames, query) => {
    marked = { frames, query };
    draw();
  });
  const marks = () => (marked.frames ?? []).flatMap((frame) => marksOf(frame, store.status));
  const markAt = (x, y) => (byId("marking").checked ? nearest(marks(), map, x, y) : null);

  onPointer(canvas, {
    dragged: (xs, ys) => zoom.show(xs.map(map.secondsAt), ys.map(map.hzAt).reverse()),
    clicked: (x, y) => {
      const mark = markAt(x, y);
      if (!mark) return visit(store, "time", map.secondsAt(x));
      visit(store, "position", mark.frame.position, (frame) => placeOfPacket(frame, mark.index, mark.lost));
    },
  });
  canvas.onpointermove = ({ offsetX, offsetY }) => (canvas.style.cursor = markAt(offsetX, offsetY) ? "pointer" : "");
  // A plain wheel scrolls the page. Browsers report a pinch as a wheel with Ctrl.
  canvas.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom.scale(2 ** Math.max(-1, Math.min(1, event.deltaY / 100)), map.secondsAt(event.offsetX));
  };
  byId("zoom-in").onclick = () => zoom.scale(1 / 2);
  byId("zoom-out").onclick = () => zoom.scale(2);
  byId("zoom-earlier").onclick = () => zoom.move(-1 / 2);
  byId("zoom-later").onclick = () => zoom.move(1 / 2);
  byId("zoom-whole").onclick = () => zoom.show(zoom.wholeSpan, zoom.wholeBand);
  byId("marking").onchange = draw;

  /** Going to a frame brings it into view, and close enough for its packets to be marked. */
  function showVisited() {
    const { place, position } = store.frame ?? {};
    if (position === visited) return;
    visited = position;
    if (!place) return;
    const span = [place.start_s, place.start_s + place.frame_s + place.packet_s];
    const size = marked.frames ? sizeOf(zoom.span) : 1.2 * sizeOf(span);
    const isInView = span[0] < zoom.span[1] && span[1] > zoom.span[0];
    const middleS = size < sizeOf(span) ? place.start_s + size / 2 : middleOf(span);
    if (!isInView || !marked.frames) zoom.show([middleS - size / 2, middleS + size / 2]);
  }

  function draw() {
    const { recording, status } = store;
    figure.hidden = !recording?.rate_hz;
    if (figure.hidden) return;
    showVisited();
    const { pen, width, height } = blank(canvas);
    map = mapOf(zoom, width, height);
    const [[from_s, to_s], [low_hz, high_hz]] = [zoom.span, zoom.band];
    const [columns, rows] = map.area.slice(2).map((px) => Math.max(1, Math.min(Math.round(px), MOST_PX)));
    const wanted = { view: "spectrogram", from_s, to_s, low_hz, high_hz, width: columns, height: rows };
    followPicture(wanted, recording.revision);
    // A packet that is on the air in this span may have begun before it.
    const earliestS = from_s - (status.frame_s ?? 0) - (status.channels?.packet_s ?? 0);
    followFrames({ view: "frames", from_s: earliestS, to_s }, recording.revision);
    const isFresh = JSON.stringify(picture?.query) === JSON.stringify(wanted) && marked.query?.to_s === to_s;
    figure.ariaBusy = String(!isFresh);

    drawAxes(pen, zoom, map, width, height);
    pen.rect(...map.area);
    pen.clip();
    if (picture) {
      pen.imageSmoothingEnabled = false;
      pen.drawImage(picture.image, ...map.boxOf(picture, 0));
    }
    const shown = marks().filter(({ span, band }) => overlap(span, zoom.span) && overlap(band, zoom.band));
    if (byId("marking").checked) drawMarks(pen, map, shown, store);
    drawCaption(figure, store, zoom, picture, marked.frames && shown);
  }

  return draw;
}

const overlap = (one, other) => one[0] <= other[1] && one[1] >= other[0];

function mapOf({ span, band }, width, height) {
  const [xOf, secondsAt] = scaleOf(span, [LEFT_PX, width - RIGHT_PX]);
  const [yOf, hzAt] = scaleOf(band, [height - BOTTOM_PX, 0]);
  const boxOf = ({ span, band }, leastPx = LEAST_MARK_PX) => {
    const tall = Math.max(yOf(band[0]) - yOf(band[1]) || UNKNOWN_BAND_PX, leastPx && 2 * leastPx);
    return [xOf(span[0]), yOf(middleOf(band)) - tall / 2, Math.max(xOf(span[1]) - xOf(span[0]), leastPx), tall];
  };
  return { yOf, secondsAt, hzAt, boxOf, area: [LEFT_PX, 0, width - LEFT_PX - RIGHT_PX, height - BOTTOM_PX] };
}

/** The colours run from the weaker pixels of this very picture to its strongest. */
function pictureOf(codes, query) {
  const counts = new Array(256).fill(0);
  for (const code of codes) counts[code]++;
  const top = counts.findLastIndex(Boolean);
  let below = 0;
  const weak = counts.findIndex((pixels, code) => code && (below += pixels) >= 0.15 * (codes.length - counts[0]));
  const low = Math.max(weak, top - MOST_RANGE_DB);
  const high = Math.max(top, low + LEAST_RANGE_DB);
  const inks = counts.map((_, code) => (code ? [...rampColour((code - low) / (high - low)), 255] : [0, 0, 0, 0]));
  const palette = new Uint32Array(Uint8ClampedArray.from(inks.flat()).buffer);
  const pixels = new Uint8ClampedArray(Uint32Array.from(codes, (code) => palette[code]).buffer);
  const image = new OffscreenCanvas(query.width, query.height);
  image.getContext("2d").putImageData(new ImageData(pixels, query.width), 0, 0);
  const [span, band] = [
    [query.from_s, query.to_s],
    [query.low_hz, query.high_hz],
  ];
  return { image, query, span, band, rangeDb: top ? [low + FLOOR_DB, high + FLOOR_DB] : null };
}

function drawAxes(pen, { span, band }, map, width, height) {
  pen.fillStyle = colour("page");
  pen.fillRect(...map.area);
  drawSeconds(pen, span, width, height);
  pen.textAlign = "right";
  for (const hz of ticksIn(band, height, 36)) pen.fillText(signed(hz, "", 6), LEFT_PX - 6, Math.max(map.yOf(hz), 6));
}

function drawMarks(pen, map, marks, { frame, step, lost }) {
  const outline = (some, ink, lineWidth, dashes = []) => {
    pen.beginPath();
    // Several phones may share a slot.
    const boxes = new Map(some.map((mark) => [`${mark.span} ${mark.band}`, mark]));
    for (const mark of boxes.values()) {
      const [left, top, long, tall] = map.boxOf(mark);
      // The sides of many narrow slots would hide the picture.
      if (ink === FOUND_INK && mark.frame.place.slot_s && long < LEAST_SLOT_PX) {
        for (const y of [top, top + tall]) pen.rect(left, y, long, 0.5);
      } else pen.rect(left, top, long, tall);
    }
    pen.setLineDash([]);
    [pen.strokeStyle, pen.lineWidth] = [SHADOW, lineWidth + 1.5];
    pen.stroke();
    pen.setLineDash(dashes);
    [pen.strokeStyle, pen.lineWidth] = [ink, lineWidth];
    pen.stroke();
  };
  const isPicked = (mark) => mark.frame.position === frame?.position && mark.index === (mark.lost ? lost : step - 1);
  const [found, missing] = [false, true].map((isLost) => marks.filter((mark) => mark.lost === isLost));
  outline(found, FOUND_INK, 1);
  outline(missing, LOST_INK, 2, [4, 2]);
  outline(marks.filter(isPicked), PICKED_INK, 2);
}

/** Among boxes that all hold the point, a lost packet's comes first, and then a burst that gave its packet. */
function nearest(marks, map, x, y) {
  let [best, least] = [null, NEAR_PX];
  for (const mark of marks) {
    const [left, top, long, tall] = map.boxOf(mark);
    const [acrossPx, upPx] = [Math.abs(left + long / 2 - x), Math.abs(top + tall / 2 - y)];
    const outsidePx = Math.hypot(Math.max(acrossPx - long / 2, 0), Math.max(upPx - tall / 2, 0));
    const apart = outsidePx + 1e-4 * Math.hypot(acrossPx, upPx) + (mark.lost ? 0 : mark.gave ? 1e-5 : 2e-5);
    if (apart < least) [best, least] = [mark, apart];
  }
  return best;
}

/** `marks` is null where there are too many to draw. */
function drawCaption(figure, { status }, zoom, picture, marks) {
  const words = wordsFor(status);
  const packets = new Set(marks?.filter(({ lost }) => !lost).map(({ frame, index }) => `${frame.position} ${index}`));
  const digits = Math.max(0, 2 - Math.floor(Math.log10(sizeOf(zoom.span))));
  const parts = [
    `${zoom.span.map((edge) => edge.toFixed(digits)).join(" to ")} s, by Hz from the centre`,
    picture?.rangeDb && `${picture.rangeDb.join(" to ")} dB`,
    marks ? `${counted(packets.size, `${words.found} ${words.one}`)} here` : `too many ${words.many} to mark: zoom in`,
  ];
  const text = parts.filter(Boolean).join(" · ");
  setText(byId("spectrogram-note"), text);
  figure.querySelector("canvas").ariaLabel = `Spectrogram: ${text}`;
  figure.querySelector(".with-truth").hidden = status.summary.sent == null;
  for (const id of ["zoom-out", "zoom-earlier", "zoom-later", "zoom-whole"]) byId(id).disabled = zoom.isWhole;
}
