// Drawing a model: its taps, its past, and its frequency response.

import { $, number } from "./dom.js";

const PALETTE = ["#2f8de4", "#e8833a", "#2fa877", "#d6569b", "#8d76e0", "#b39a1f", "#22a7b8", "#d9534f"];
const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name);
const charts = new Map();
const GRID = 1024, COSINES = Float64Array.from({ length: GRID }, (_, i) => Math.cos((2 * Math.PI * i) / GRID));

// The signal and lag of a linear term; null for any other.
function linear(name) {
  const found = /^(y|e|u\d*)\[k(?:-(\d+))?\]$/.exec(name);
  return found && { signal: found[1], lag: Number(found[2] ?? 0) };
}

// Too many taps to tell apart as stems.
export const isDense = (model) => Object.keys(model.terms).filter((name) => name !== "1").length > 128;

export function drawStems(model, snapshot) {
  // A stream that learns its kind may have been of the other at the time of the snapshot.
  const other = snapshot?.spec.kind === "fir" ? snapshot : null;
  const svg = $("stems"), { width, height } = svg.getBoundingClientRect();
  // A stream that learns its delay and length may have had others at the time of the snapshot.
  const specs = [model.spec, other?.spec].filter(Boolean);
  const delay = Math.min(...specs.map((spec) => spec.delay)), taps = Math.max(...specs.map((spec) => spec.delay + spec.taps)) - delay;
  const stems = (source) => Object.entries(source?.terms ?? {}).filter(([name]) => linear(name));
  const top = 1.15 * [...stems(model), ...stems(other)].reduce((most, [, value]) => Math.max(most, Math.abs(value)), 1e-300);
  const x = (lag) => 58 + ((lag - delay) / Math.max(taps - 1, 1)) * (width - 74);
  const y = (value) => ((1 - value / top) * (height - 18)) / 2;
  svg.replaceChildren();
  const add = (tag, attributes, text = "", parent = svg) => {
    const node = document.createElementNS(svg.namespaceURI, tag);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return parent.appendChild(node);
  };
  const level = stems(model).length ? Number((top / 1.3).toPrecision(1)) : 0;
  for (const value of new Set([-level, 0, level])) {
    add("path", { class: "axis", d: `M50 ${y(value)}H${width}` });
    add("text", { x: 44, y: y(value) + 4, "text-anchor": "end" }, number(value));
  }
  const step = 2 ** Math.max(0, Math.ceil(Math.log2((taps * 70) / width)));
  for (let lag = delay; lag < delay + taps; lag += step) add("text", { x: x(lag), y: height - 2, "text-anchor": "middle" }, lag);
  const trace = (source, style) => {
    const values = new Float64Array(source.spec.taps);
    for (const [name, value] of stems(source)) values[linear(name).lag - source.spec.delay] = value;
    const points = Array.from(values, (value, i) => `${x(source.spec.delay + i).toFixed(1)} ${y(value).toFixed(1)}`);
    add("path", { class: style, d: `M${points.join("L")}` });
  };
  if (other && isDense(other)) trace(other, "trace other");
  else for (const [name, value] of stems(other)) add("circle", { class: "other", cx: x(linear(name).lag), cy: y(value), r: 5 });
  if (isDense(model)) return trace(model, "trace");
  for (const [name, value] of stems(model)) {
    const at = x(linear(name).lag), band = 1.96 * (model.errors[name] ?? 0);
    add("path", { class: "stem", d: `M${at} ${y(0)}V${y(value)}` });
    const head = add("circle", { class: "stem", cx: at, cy: y(value), r: 2 });
    add("title", {}, `${name}: ${number(value)} ± ${number(band)}`, head);
    add("path", { class: "bar", d: `M${at - 5} ${y(value + band)}h10m-5 0V${y(value - band)}m-5 0h10` });
  }
}

// `marks` are positions along x. A chart is made again only when its lines change.
function drawLines(id, labels, data, marks = []) {
  const size = { width: $(id).clientWidth, height: 160 }, key = labels.join();
  if (charts.get(id)?.key !== key) {
    charts.get(id)?.plot.destroy();
    const axis = { stroke: colour("--dim"), grid: { stroke: colour("--line"), width: 1 }, ticks: { show: false } };
    const dashes = (plot) => {
      const { ctx, bbox } = plot;
      ctx.save();
      ctx.strokeStyle = colour("--warn")();
      ctx.setLineDash([4, 4]);
      ctx.beginPath();
      for (const mark of charts.get(id).marks.filter((at) => at >= plot.scales.x.min && at <= plot.scales.x.max)) {
        ctx.moveTo(plot.valToPos(mark, "x", true), bbox.top);
        ctx.lineTo(plot.valToPos(mark, "x", true), bbox.top + bbox.height);
      }
      ctx.stroke();
      ctx.restore();
    };
    const series = labels.map((label, i) => ({ label, stroke: PALETTE[i], width: 1.5, points: { show: false } }));
    const options = {
      ...size,
      series: [{}, ...series],
      scales: { x: { time: false } },
      axes: [{ ...axis, size: 26, space: 80 }, { ...axis, size: 56, values: (_, ticks) => ticks.map(number) }],
      legend: { show: id === "coefficients", live: false },
      hooks: { draw: [dashes] },
    };
    charts.set(id, { key, marks, plot: new uPlot(options, data, $(id)) });
  }
  const { plot } = Object.assign(charts.get(id), { marks });
  plot.setSize(size);
  plot.setData(data);
}

export function drawPast(models, changes) {
  const sizes = new Map();
  for (const { terms } of models) {
    for (const [name, value] of Object.entries(terms)) sizes.set(name, (sizes.get(name) ?? 0) + Math.abs(value));
  }
  sizes.delete("1");
  const latest = models.at(-1).terms, weight = (name) => sizes.get(name) / models.length + Math.abs(latest[name] ?? 0);
  const names = [...sizes.keys()].sort((a, b) => weight(b) - weight(a)).slice(0, PALETTE.length);
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const samples = models.map((model) => model.samples);
  drawLines("coefficients", names, [samples, ...names.map((name) => models.map(({ terms, partial }) => terms[name] ?? (partial ? null : 0)))], changes);
  drawLines("residual", ["residual"], [samples, models.map((model) => model.residual)], changes);
}

export function drawResponse(model) {
  const terms = Object.entries(model.terms).filter(([name]) => name !== "1").map(([name, value]) => [linear(name), value]);
  const isLinear = terms.every(([term]) => term);
  const inputs = isLinear ? [...new Set(terms.map(([term]) => term.signal))].filter((signal) => signal[0] === "u") : [];
  $("response-note").textContent = inputs.length ? "dB, by cycles a sample" : "only for a linear model with an input";
  $("response").hidden = !inputs.length;
  if (!inputs.length) return;
  const frequencies = Array.from({ length: GRID / 2 + 1 }, (_, i) => i / GRID);
  const sizes = (signal, start, sign) => {
    // Lags that are GRID apart have the same phase at these frequencies, so a long response costs no more than a short one.
    const folded = new Float64Array(GRID);
    for (const [term, value] of terms) if (term.signal === signal) folded[term.lag % GRID] += sign * value;
    return frequencies.map((_, i) => {
      let real = start, imaginary = 0;
      for (let lag = 0; lag < GRID; lag++) {
        real += folded[lag] * COSINES[(i * lag) % GRID];
        imaginary += folded[lag] * COSINES[(i * lag + GRID / 4) % GRID];
      }
      return Math.hypot(real, imaginary) + 1e-12;
    });
  };
  const below = sizes("y", 1, -1);
  const gains = inputs.slice(0, PALETTE.length).map((u) => sizes(u, 0, 1).map((size, i) => 20 * Math.log10(size / below[i])));
  drawLines("response", inputs.slice(0, PALETTE.length), [frequencies, ...gains]);
}
