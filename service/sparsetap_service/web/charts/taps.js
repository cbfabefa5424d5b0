// An FIR model's taps: stems with intervals if they are few, and otherwise a line with a band.

import { number, suited, withUnit } from "../format.js";

const MOST_STEMS = 128, Z95 = 1.96, LEFT = 52, RIGHT = 24, BOTTOM = 20;

const tapsOf = (model) => Object.entries(model?.terms ?? {}).filter(([name]) => name !== "1")
  .map(([name, value]) => ({ name, value, lag: Number(/\d+/.exec(name) ?? 0), band: Z95 * (model.errors[name] ?? 0) }));

export const isDense = (model) => Object.keys(model.terms).filter((name) => name !== "1").length > MOST_STEMS;

// Round values from `low` to `high`, no more than about `most`.
function ticks(low, high, most, finest = 0) {
  const rough = Math.max((high - low) / most, finest, 1e-300), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// `other` is a snapshot to compare with. It may have had another delay and length.
export function drawTaps(svg, model, other) {
  const { width, height } = svg.getBoundingClientRect(), specs = [model.spec, other?.spec].filter(Boolean);
  if (!width) return;
  const first = Math.min(...specs.map((spec) => spec.delay)), last = Math.max(first + 1, ...specs.map((spec) => spec.delay + spec.taps - 1));
  const ours = tapsOf(model), theirs = tapsOf(other);
  const top = 1.1 * [...ours, ...theirs].reduce((most, tap) => Math.max(most, Math.abs(tap.value) + tap.band), 0) || 1;
  const x = (lag) => (LEFT + 6 + ((lag - first) / (last - first)) * (width - LEFT - 6 - RIGHT)).toFixed(1);
  const y = (value) => (((1 - value / top) * (height - BOTTOM)) / 2).toFixed(1);
  const add = (tag, attributes, text = "", parent = svg) => {
    const node = document.createElementNS(svg.namespaceURI, tag);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return parent.appendChild(node);
  };
  svg.replaceChildren();
  for (const value of ticks(-0.95 * top, 0.95 * top, 6)) {
    add("path", { class: "axis", d: `M${LEFT} ${y(value)}H${width - RIGHT}` });
    add("text", { x: LEFT - 3, y: y(value), dy: 4, "text-anchor": "end" }, number(value));
  }
  const { rate } = model.spec, { scale, unit } = rate ? suited(last / rate, "s") : { scale: 1 }, lags = (rate ?? 1) * scale;
  for (const time of ticks(first / lags, last / lags, width / 90, 1 / lags)) {
    add("text", { x: x(time * lags), y: height - 4, "text-anchor": "middle" }, withUnit(number(time, 7), unit));
  }

  const outline = ({ delay, taps: length }, taps, side) => {
    const values = new Float64Array(length);
    for (const { lag, value, band } of taps) values[lag - delay] = value + side * band;
    return Array.from(values, (value, i) => `${x(delay + i)} ${y(value)}`);
  };
  if (other && isDense(other)) add("path", { class: "trace other", d: `M${outline(other.spec, theirs, 0).join("L")}` });
  else for (const { lag, value } of theirs) add("circle", { class: "other", cx: x(lag), cy: y(value), r: 5 });
  if (isDense(model)) {
    add("path", { class: "band", d: `M${[...outline(model.spec, ours, 1), ...outline(model.spec, ours, -1).reverse()].join("L")}Z` });
    add("path", { class: "trace", d: `M${outline(model.spec, ours, 0).join("L")}` });
    return;
  }
  for (const { name, lag, value, band } of ours) {
    add("path", { class: "stem", d: `M${x(lag)} ${y(0)}V${y(value)}` });
    add("path", { class: "bar", d: `M${x(lag) - 4} ${y(value + band)}h8m-4 0V${y(value - band)}m-4 0h8` });
    add("title", {}, `${name}: ${number(value)} ± ${number(band, 2)}`, add("circle", { class: "stem", cx: x(lag), cy: y(value), r: 2.5 }));
  }
}
