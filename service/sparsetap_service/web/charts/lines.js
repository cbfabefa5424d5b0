// Line charts, drawn by uPlot. Pointing shows values, dragging zooms in, and a double click zooms out.

import { fill, make } from "../dom.js";
import { number, suited, withUnit } from "../format.js";

export const COLOURS = ["#2f8de4", "#e8833a", "#2fa877", "#d6569b", "#8d76e0", "#b39a1f", "#22a7b8", "#d9534f"];
export const GREY = "#8792a2";
const themed = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);
const charts = new Map();

// `x` is in `unit`, and `marks` are positions along it. A line has `label` and `values`, and may have `colour` and `band`: [low, high].
export function drawLines(node, { x, unit, lines, marks = [], log = false, height = 170, least = -Infinity }) {
  if (!node.isConnected) return;
  lines = lines.map((line, i) => ({ colour: COLOURS[i], ...line }));
  // A chart is made again only when its lines change.
  const key = JSON.stringify([unit, log, lines.map(({ label, band }) => [label, Boolean(band)])]);
  if (charts.get(node)?.key !== key) {
    clearCharts(node);
    charts.set(node, new Chart(node, key, { unit, lines, log, height }));
  }
  charts.get(node).update(x, lines, marks, least);
}

export function clearCharts(...nodes) {
  for (const node of nodes) {
    charts.get(node)?.plot.destroy();
    charts.delete(node);
    node.replaceChildren();
  }
}

export const dropUnseenCharts = () => clearCharts(...[...charts.keys()].filter((node) => !node.isConnected));

class Chart {
  marks = [];
  scale = 1;
  zoomed = false;

  constructor(node, key, { unit, lines, log, height }) {
    Object.assign(this, { node, key, given: unit, unit, lines, log, height, legend: make("p", { className: "legend" }) });
    const axis = { stroke: themed("--dim"), grid: { stroke: themed("--line"), width: 1 }, ticks: { show: false }, font: "11px system-ui, sans-serif", gap: 5 };
    const banded = lines.filter((line) => line.band), edge = { width: 0, points: { show: false } };
    const options = {
      ...this.size,
      series: [{}, ...lines.map(({ colour, width = 1.5 }) => ({ stroke: colour, width, points: { show: false } })), ...banded.flatMap(() => [{ ...edge }, { ...edge }])],
      bands: banded.map(({ colour }, i) => ({ series: [lines.length + 2 * i + 2, lines.length + 2 * i + 1], fill: `${colour}38` })),
      scales: { x: { time: false }, y: { range: (_, low, high) => this.range(low, high) } },
      axes: [
        { ...axis, size: 24, space: 80, ...(log && { incrs: [0.01, 0.1, 1, 2, 5] }), values: (_, ticks) => ticks.map((tick) => this.label(tick, log ? 3 : 7)) },
        { ...axis, size: 52, space: 20, values: (_, ticks) => ticks.map((tick) => number(tick, 6)) },
      ],
      padding: [8, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false } },
      hooks: { draw: [(plot) => this.drawMarks(plot)], setCursor: [(plot) => this.showLegend(plot)], setSelect: [() => (this.zoomed = true)] },
    };
    this.plot = new uPlot(options, options.series.map(() => []), node);
    node.append(this.legend);
    node.ondblclick = () => (this.zoomed = false);
  }

  get size() {
    return { width: this.node.clientWidth, height: this.height };
  }

  // Samples and cycles a sample are named in the caption, since they are too long for a tick.
  label(position, digits) {
    const text = number(this.log ? 10 ** position : position, digits);
    return ["s", "Hz"].includes(this.given) ? withUnit(text, this.unit) : text;
  }

  range(low, high) {
    return low === null ? [0, 1] : uPlot.rangeNum(Math.max(low, Math.min(this.least, high)), high, 0.1, true);
  }

  update(x, lines, marks, least) {
    if (!this.zoomed && !this.log) Object.assign(this, suited(Math.max(Math.abs(x[0]), Math.abs(x.at(-1))), this.given));
    Object.assign(this, { least, marks: marks.map((mark) => mark / this.scale) });
    this.plot.setSize(this.size);
    this.plot.setData([x.map((value) => (this.log ? Math.log10(value) : value / this.scale)), ...lines.map((line) => line.values), ...lines.flatMap((line) => line.band ?? [])], !this.zoomed);
    if (this.zoomed) this.plot.redraw();
    this.showLegend(this.plot);
  }

  showLegend({ cursor: { idx }, data }) {
    const pointed = data[0][idx] !== undefined;
    const entries = this.lines.map(({ label, colour }, i) => {
      const swatch = make("i");
      swatch.style.background = colour;
      return make("span", {}, swatch, label, pointed ? ` ${number(data[i + 1][idx])}` : "");
    });
    fill(this.legend, [...entries, ...(pointed ? [make("span", {}, `at ${this.label(data[0][idx], 5)}`)] : [])]);
  }

  drawMarks(plot) {
    const { ctx, bbox, scales } = plot;
    ctx.save();
    ctx.strokeStyle = themed("--warn")();
    ctx.setLineDash([4, 4]);
    ctx.beginPath();
    for (const mark of this.marks.filter((at) => at >= scales.x.min && at <= scales.x.max)) {
      ctx.moveTo(plot.valToPos(mark, "x", true), bbox.top);
      ctx.lineTo(plot.valToPos(mark, "x", true), bbox.top + bbox.height);
    }
    ctx.stroke();
    ctx.restore();
  }
}

function redraw() {
  for (const chart of charts.values()) chart.plot.setSize(chart.size);
}

addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
