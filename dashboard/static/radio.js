// What the receiver measures of the signal itself.

import { drawConstellation } from "./constellation.js";
import { byId, element, setText } from "./dom.js";
import { holds } from "./findings.js";
import { fixed, percent, prefixed, signed, spanText } from "./format.js";
import { spectrumView } from "./spectrum.js";

// Each gives its text and whether that is alarming, or nothing where the scheme has no such figure.
const FIGURES = {
  "Carrier offset": (status, { link }) => hasBeacon(status) && [prefixed(link?.carrier_offset_hz, "Hz")],
  "Clock offset": (status, { link }) => hasBeacon(status) && [fixed(link?.clock_ppm, 1, " ppm")],
  "Beacon SNR": (status, { link }) =>
    hasBeacon(status) && [fixed(link?.snr_db, 1, " dB"), holds(status, "weak_signal")],
  "Phones' carriers": (status, { phones }) => spanOf(status, phones, "offset_hz", (hz) => signed(hz, "Hz")),
  "Phones' SNR": (status, { phones }) => spanOf(status, phones, "snr_db", (db) => fixed(db, 0, " dB")),
  Level: (status) => [fixed(status.level_db, 1, " dB")],
  Clipping: (status) => [percent(status.clipped), holds(status, "clipping")],
};
// A fast decoder sends a constellation with only some of its frames.
const CONSTELLATION_AGE_FRAMES = 32;
const SPANNED_FRAMES = 12;
const NOTHING = [[], "No decoded burst"];

const hasBeacon = ({ beacon }) => beacon !== false;

/** A plug-in's receiver may never give the figure. */
function spanOf({ channels }, phones = [], key, text) {
  const values = phones.map((phone) => phone[key]);
  return channels && [spanText(values, text) || (channels.anywhere ? "" : "–")];
}

/** A plug-in's packets may be so rare that most frames have none. */
function withLatestPhones(frame, frames) {
  const earlier = frames.slice(0, frames.indexOf(frame) + 1).filter(({ phones }) => phones.length);
  return { ...frame, phones: earlier.slice(-SPANNED_FRAMES).flatMap(({ phones }) => phones) };
}

export function radioView(store) {
  const drawSpectrum = spectrumView();
  const rows = Object.entries(FIGURES).map(([label, read]) => {
    const value = element("dd");
    byId("link").append(element("div", {}, element("dt", {}, label), value));
    return { value, read };
  });
  return () => {
    const { status, frames, frame } = store;
    const waveform = status?.clipped != null;
    byId("radio").hidden = !waveform && !frames.some((other) => other.constellation);
    if (byId("radio").hidden) return;
    byId("frequencies").hidden = byId("link").hidden = !waveform;
    const tuning = [
      status?.center_hz && prefixed(status.center_hz, "Hz", 7),
      status?.sample_rate_hz && prefixed(status.sample_rate_hz, "S/s"),
    ];
    setText(byId("tuning"), waveform ? tuning.filter(Boolean).join(" · ") : "symbols only");

    // Without a beacon, the last frame says nothing of the present.
    const current = store.paused || !["no-beacon", "searching"].includes(store.state) ? frame : null;
    const [points, caption] = current?.phones.length ? pointsOf(current, frames) : NOTHING;
    // Some schemes decode, yet show no symbols.
    const symbolless = !points.length && (status?.channels || frames.some(({ phones }) => phones.length));
    byId("constellation").hidden = Boolean(symbolless) && !frames.some((other) => other.constellation);
    drawConstellation(byId("constellation").querySelector("canvas"), points);
    setText(byId("constellation").lastElementChild, caption);
    if (!waveform) return;
    drawSpectrum(status);
    const measured = current && status.channels?.anywhere ? withLatestPhones(current, frames) : current;
    for (const { value, read } of rows) {
      const [text = "", alarming] = read(status, measured ?? {}) || [];
      value.parentElement.hidden = !text;
      setText(value, text, alarming && "warn");
    }
  };
}

/** A decoded burst or, for a scheme that finds complex values, those at unit power. */
function pointsOf(frame, frames) {
  const earlier = frames.slice(0, frames.indexOf(frame) + 1).slice(-CONSTELLATION_AGE_FRAMES);
  const burst = earlier.findLast((other) => other.constellation);
  if (burst) return [burst.constellation, "A decoded burst"];
  const values = frame.phones.map(({ value }) => value).filter(Array.isArray);
  const rms = Math.hypot(...values.flat()) / Math.sqrt(values.length);
  return rms ? [values.map((parts) => parts.map((part) => part / rms)), "Values found"] : NOTHING;
}
