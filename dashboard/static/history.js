// The last few hundred frames, or a whole recording. A chart shows only if the scheme and the source give its figures.

import { Chart } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { count, fixed, rounded } from "./format.js";
import { wordsFor } from "./words.js";

const percentOf = (part, whole) => (part == null || !whole ? null : (100 * part) / whole);
// A point also stands for the frames that were skipped before it, so that sampling hides no loss.
const pooled = (point, key) => (point.skipped?.[key] ? (point[key] ?? 0) + point.skipped[key] : point[key]);
const pooledPercent = (point, part, whole) => percentOf(pooled(point, part), pooled(point, whole));
const lossOf = (point) => pooledPercent(point, "lost", "sent");
const stuckOf = (point) => pooled(point, "stuck") && pooled(point, "stuck") / (1 + (point.skipped?.frames ?? 0));
const missedOf = (point) => (point.missed || point.dropped || point.skipped?.absent ? 0 : null);

const CHARTS = [
  {
    title: null, // what the scheme finds
    options: { floor: 0, span: 4, valueText: count },
    series: [
      { label: "decoded", ink: "good", filled: true, of: (point) => point.decoded },
      { label: "load", ink: "ink", dashed: true, of: (point) => point.sent },
      { ink: "warn", dots: true, of: missedOf },
    ],
  },
  {
    title: "Loss, %",
    options: { floor: 0, span: 2, valueText: (value) => rounded(value, 2) },
    series: [
      { label: "lost", ink: "warn", filled: true, of: lossOf },
      { label: "stuck slots", ink: "ink", dashed: true, of: (point) => pooledPercent(point, "stuck", "slots") },
      // A loss may be too small a share to lift the line.
      { ink: "warn", dots: true, of: (point) => lossOf(point) || null },
    ],
    when: (point) => point.sent != null,
  },
  {
    title: "Stuck slots",
    options: { floor: 0, span: 4, valueText: (value) => rounded(value, 3) },
    series: [
      { label: "stuck", ink: "warn", filled: true, of: stuckOf },
      { ink: "warn", dots: true, of: (point) => stuckOf(point) || null },
    ],
    when: (point) => point.sent == null && point.stuck != null,
  },
  {
    title: "SNR, dB",
    options: { span: 8, valueText: (value) => fixed(value, 1) },
    series: [
      { label: "phones", ink: "accent", of: (point) => point.snr_db },
      { label: "beacon", ink: "ink", dashed: true, of: (point) => point.beacon_snr_db },
    ],
    when: (point) => (point.snr_db ?? point.beacon_snr_db) != null,
  },
  {
    title: "Decoding delay, ms",
    options: { floor: 0, valueText: (value) => fixed(value, 1) },
    series: [{ label: "mean", ink: "accent", filled: true, of: (point) => point.delay_ms }],
    when: (point) => point.delay_ms != null,
  },
];

export function historyView(store) {
  const section = byId("history");
  const charts = CHARTS.map(({ title, series, options, when = () => true }) => {
    const figure = section.querySelector(".charts").appendChild(element("figure", { className: "chart" }));
    const marks = () => store.status?.changed_frames ?? [];
    return { figure, series, when, chart: new Chart(figure, title ?? "", series, { ...options, marks }) };
  });
  return () => {
    const history = store.recording ? meansOf(store.recording.points) : store.history;
    section.hidden = !history.length;
    const words = wordsFor(store.status);
    const changed = store.status?.changed_frames.some((frame) => frame > history[0]?.frame);
    const notes = [
      `by ${words.frame}`,
      changed && "upright lines mark changes",
      history.some((point) => point.skipped || point.frames > 1) && `a point has the losses of several ${words.frame}s`,
    ];
    setText(byId("history-note"), notes.filter(Boolean).join("; "));
    [charts[0].series[0].label, charts[1].series[0].label] = [words.found, words.lost];
    setText(charts[0].figure.querySelector("b"), words.load);
    for (const { figure, when } of charts) figure.hidden = !history.some(when);
    const frames = history.map((point) => point.frame);
    for (const { chart, series } of charts) chart.draw([frames, ...series.map(({ of }) => history.map(of))]);
  };
}

/** A recording's points add up their frames. The axis counts on, even where a transmitter's numbers begin anew. */
function meansOf(points) {
  return points.map((point) => {
    const mean = (key) => [key, point[key] == null ? null : point[key] / point.frames];
    const means = Object.fromEntries(["decoded", "sent", "lost", "slots", "stuck"].map(mean));
    return { ...point, ...means, frame: points[0].frame + point.position, missed: point.absent };
  });
}
