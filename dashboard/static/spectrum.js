// The spectrum, smoothed over a few updates, above a waterfall with a row for each.

import { AXIS_LEFT_PX, AXIS_RIGHT_PX, Chart } from "./chart.js";
import { byId } from "./dom.js";
import { prefixed } from "./format.js";

const WATERFALL_ROWS = 80;
const SMOOTHING = 0.4;
const [LEAST_SPAN_DB, MOST_SPAN_DB] = [30, 80];
// Lightness rises all the way, so that the order survives without colour.
const RAMP = [
  [11, 20, 48],
  [30, 62, 122],
  [22, 132, 140],
  [96, 200, 150],
  [250, 240, 170],
];

export function spectrumView() {
  const waterfall = byId("waterfall");
  let [smoothed, range, shown] = [[], [0, 1], null];
  const series = [{ ink: "accent", filled: true }];
  const chart = new Chart(byId("spectrum"), "Spectrum, dB, by Hz from the centre", series, {
    range: () => range,
    xText: (hz) => prefixed(hz, ""),
  });
  waterfall.parentElement.style.setProperty("--axis-left", `${AXIS_LEFT_PX}px`);
  waterfall.parentElement.style.setProperty("--axis-right", `${AXIS_RIGHT_PX}px`);

  return ({ spectrum_db: spectrum, sample_rate_hz: rateHz, time_s: timeS, state, decoder }) => {
    // A decoder that waits or has ended repeats its last spectrum.
    const moving = timeS !== shown?.timeS && !["ended", "waiting"].includes(state);
    const first = decoder !== shown?.decoder || spectrum?.length !== smoothed.length;
    if (spectrum?.length && (first || moving)) {
      if (first) [smoothed, waterfall.width, waterfall.height] = [spectrum, spectrum.length, WATERFALL_ROWS];
      smoothed = smoothed.map((db, bin) => db + SMOOTHING * (spectrum[bin] - db));
      range = rangeFor(smoothed, first ? null : range);
      addRow(waterfall, spectrum, range);
      shown = { timeS, decoder };
    }
    chart.draw([smoothed.map((_, bin) => (bin / smoothed.length - 0.5) * (rateHz ?? 1)), smoothed]);
  };
}

/** In tens of dB, and kept while the spectrum fits it well, so that the waterfall's rows compare. */
function rangeFor(spectrum, before) {
  const highest = Math.max(...spectrum);
  const lowest = Math.max(Math.min(...spectrum), highest - MOST_SPAN_DB);
  if (before && lowest >= before[0] && highest <= before[1] && highest > before[1] - 20 && lowest < before[0] + 25) {
    return before;
  }
  const top = 10 * Math.ceil((highest + 2) / 10);
  return [Math.min(10 * Math.floor((lowest - 2) / 10), top - LEAST_SPAN_DB), top];
}

/** Red, green and blue for a share of the range, from 0 to 1. */
export function rampColour(share) {
  const place = Math.max(0, Math.min(0.999, share)) * (RAMP.length - 1);
  const [from, to] = RAMP.slice(Math.floor(place));
  return from.map((part, index) => part + (to[index] - part) * (place % 1));
}

function addRow(canvas, spectrum, [low, high]) {
  const pen = canvas.getContext("2d");
  const row = pen.createImageData(spectrum.length, 1);
  spectrum.forEach((db, bin) => row.data.set([...rampColour((db - low) / (high - low)), 255], 4 * bin));
  pen.drawImage(canvas, 0, 1);
  pen.putImageData(row, 0, 0);
}
