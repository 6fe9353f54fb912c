// The last few hundred frames. A chart shows only if the scheme and the source give its figures.

import { Chart } from "./chart.js";
import { byId, element, setText } from "./dom.js";
import { count, fixed, rounded } from "./format.js";
import { wordsFor } from "./words.js";

const percentOf = (part, whole) => (part == null || !whole ? null : (100 * part) / whole);

const CHARTS = [
  {
    title: null, // what the scheme finds
    options: { floor: 0, span: 4, valueText: count },
    series: [
      { label: "decoded", ink: "good", filled: true, of: (point) => point.decoded },
      { label: "load", ink: "ink", dashed: true, of: (point) => point.sent },
    ],
  },
  {
    title: "Loss, %",
    options: { floor: 0, span: 2, valueText: (value) => rounded(value, 2) },
    series: [
      { label: "lost", ink: "warn", filled: true, of: (point) => percentOf(point.lost, point.sent) },
      { label: "stuck slots", ink: "ink", dashed: true, of: (point) => percentOf(point.stuck, point.slots) },
    ],
    when: (point) => point.sent != null,
  },
  {
    title: "Stuck slots",
    options: { floor: 0, span: 4, valueText: count },
    series: [{ label: "stuck", ink: "warn", filled: true, of: (point) => point.stuck }],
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
    const { history } = store;
    section.hidden = !history.length;
    const words = wordsFor(store.status);
    const changed = store.status?.changed_frames.some((frame) => frame > history[0]?.frame);
    setText(byId("history-note"), `by ${words.frame}${changed ? "; upright lines mark changes" : ""}`);
    [charts[0].series[0].label, charts[1].series[0].label] = [words.found, words.lost];
    setText(charts[0].figure.querySelector("b"), words.load);
    for (const { figure, when } of charts) figure.hidden = !history.some(when);
    const frames = history.map((point) => point.frame);
    for (const { chart, series } of charts) chart.draw([frames, ...series.map(({ of }) => history.map(of))]);
  };
}
