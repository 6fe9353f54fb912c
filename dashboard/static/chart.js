// uPlot in the page's colours, with a caption that doubles as the legend and reads out the values.

import { colour, element, font, setText } from "./dom.js";
import { prefixed, rounded } from "./format.js";

export const AXIS_LEFT_PX = 38;
export const AXIS_RIGHT_PX = 18;

export class Chart {
  #figure;
  #series;
  #options;
  #box = element("div", { className: "plot" });
  #readouts;
  #plot = null;
  #ink = "";

  /**
   * A series is { label, ink, dashed, filled, stems, dots }; one with a label has its value in the caption.
   * The y axis spans at least `span`, from `floor` if there is one, unless `range` gives it outright.
   * `marks` gives the places on the x axis that get an upright line.
   */
  constructor(figure, title, series, options = {}) {
    [this.#figure, this.#series] = [figure, series];
    this.#options = { span: 0, xText: tickText, valueText: (value) => rounded(value, 4), ...options };
    this.#readouts = series.map(({ ink, dashed, label }) => {
      const readout = element("span", { className: dashed ? "series dashed" : "series", hidden: label == null });
      readout.style.setProperty("--ink-of-series", `var(--${ink})`);
      return readout;
    });
    figure.append(element("figcaption", {}, element("b", {}, title), ...this.#readouts), this.#box);
  }

  draw(data) {
    const { clientWidth: width, clientHeight: height } = this.#box;
    if (this.#figure.hidden || !width) return;
    if (this.#ink !== colour("ink")) {
      this.#ink = colour("ink");
      this.#plot?.destroy();
      this.#plot = new uPlot({ width, height, ...this.#settings() }, data, this.#box);
    }
    if (width !== this.#plot.width || height !== this.#plot.height) this.#plot.setSize({ width, height });
    this.#plot.setData(data);
    this.#readOut(this.#plot);
  }

  #readOut({ data, cursor }) {
    this.#series.forEach(({ label, stems }, index) => {
      if (label == null) return;
      const values = data[index + 1];
      const value = cursor.left >= 0 && cursor.idx != null ? values[cursor.idx] : values.at(-1);
      this.#readouts[index].hidden = values.every((known) => known == null);
      setText(
        this.#readouts[index],
        stems ? label : `${label} ${value == null ? "–" : this.#options.valueText(value)}`,
      );
    });
  }

  #settings() {
    const axis = { stroke: colour("muted"), font: font(11), gap: 5, ticks: { show: false } };
    const stems = this.#series.some((series) => series.stems);
    return {
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
      padding: [8, AXIS_RIGHT_PX, 0, 0],
      hooks: {
        setCursor: [(plot) => this.#readOut(plot)],
        draw: [(plot) => drawMarks(plot, this.#options.marks?.() ?? [])],
      },
      scales: {
        x: { time: false, range: (_, low, high) => xRange(low ?? 0, high ?? 0, stems) },
        y: { range: (_, low, high) => this.#options.range?.() ?? yRange(low ?? 0, high ?? 0, this.#options) },
      },
      axes: [
        { ...axis, size: 22, space: 56, grid: { show: false }, values: (_, ticks) => ticks.map(this.#options.xText) },
        {
          ...axis,
          size: AXIS_LEFT_PX,
          space: 24,
          grid: { stroke: colour("line"), width: 1 },
          values: (_, ticks) => ticks.map((tick) => prefixed(tick, "", 3)),
        },
      ],
      series: [{}, ...this.#series.map(seriesSettings)],
    };
  }
}

function drawMarks(plot, places) {
  const { ctx: pen, bbox, scales } = plot;
  pen.save();
  pen.fillStyle = colour("edge");
  for (const place of places.filter((x) => x > scales.x.min && x <= scales.x.max)) {
    pen.fillRect(plot.valToPos(place - 0.5, "x", true), bbox.top, devicePixelRatio, bbox.height);
  }
  pen.restore();
}

function seriesSettings({ ink, dashed, filled, stems, dots }) {
  const stroke = colour(ink);
  if (dots) return { stroke, paths: () => null, points: { show: true, size: 5, fill: stroke } };
  if (stems) {
    const paths = uPlot.paths.bars({ size: [1, 1, 1] });
    return { stroke, fill: stroke, width: 0, paths, points: { show: true, size: 5, fill: stroke } };
  }
  return {
    stroke,
    width: 1.5,
    dash: dashed ? [2 * devicePixelRatio, 3 * devicePixelRatio] : undefined,
    fill: filled ? `${stroke}22` : undefined,
    fillTo: (plot) => plot.scales.y.min,
    points: { show: (plot) => plot.data[0].length < 3, filter: loneValues, size: 5, fill: stroke },
  };
}

/** A value between two gaps has no line, so it gets a point. */
function loneValues(plot, series, allShown) {
  if (allShown) return null;
  const values = plot.data[series];
  const isLone = (index) => values[index] != null && values[index - 1] == null && values[index + 1] == null;
  const lone = [...values.keys()].filter(isLone);
  return lone.length ? lone : null;
}

/** Frame numbers and ids are whole. */
function tickText(tick) {
  if (!Number.isInteger(tick)) return "";
  return tick < 1e6 ? tick.toLocaleString("en-US") : prefixed(tick, "", 6);
}

function xRange(low, high, stems) {
  if (stems) return [-0.01 * high - 0.5, 1.01 * high + 0.5];
  return low < high ? [low, high] : [low - 1, high + 1];
}

function yRange(low, high, { floor, span }) {
  if (floor != null) return [floor, Math.max(high * 1.12, floor + span) || 1];
  const half = Math.max(0.6 * (high - low), span / 2, Math.abs(high) * 1e-6);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}
