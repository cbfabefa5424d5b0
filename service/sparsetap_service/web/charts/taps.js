// An FIR model's taps: stems with intervals if they are few, and otherwise a line with a band.
// Each input has a row of its own, since it has its own units. Complex taps have two: magnitude and phase.

import { degrees, phaseOf, sizeOf, written } from "../complex.js";
import { number, signalsOf, suited, withUnit } from "../format.js";

export const MOST_INPUTS = 8;
const MOST_STEMS = 128, Z95 = 1.96, LEFT = 52, RIGHT = 24, BOTTOM = 20, TITLE = 18, HEIGHT = { only: 170, taps: 120, phase: 84 };

// Of one input, counted from 0. `band` is that of a real tap, or of a complex one's magnitude, which has half of the variance.
function tapsOf(model, input) {
  const { complex } = model.spec, prefix = `${signalsOf(model.spec)[input].symbol}[`;
  return Object.entries(model.terms).filter(([name]) => name.startsWith(prefix)).map(([name, tap]) => ({
    name, tap, value: complex ? sizeOf(tap) : tap, lag: Number(/-(\d+)/.exec(name)?.[1] ?? 0), band: (Z95 * (model.errors[name] ?? 0)) / (complex ? Math.SQRT2 : 1),
  }));
}

const inputsOf = ({ inputs = 1 }) => Array.from({ length: inputs }, (_, input) => input);
const spanOf = ({ delay, taps }, input) => ({ start: Array.isArray(delay) ? delay[input] : delay, length: taps });
export const isDense = (model) => inputsOf(model.spec).some((input) => tapsOf(model, input).length > MOST_STEMS);

// Round values from `low` to `high`, no more than about `most`.
function ticks(low, high, most, finest = 0) {
  const rough = Math.max((high - low) / most, finest, 1e-300), decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// Rows that share an axis of lags, from the top down.
class Drawing {
  depth = 0;

  constructor(svg, width, first, last) {
    Object.assign(this, { svg, width, first, last });
    svg.replaceChildren();
  }

  x(lag) {
    return (LEFT + 6 + ((lag - this.first) / (this.last - this.first)) * (this.width - LEFT - 6 - RIGHT)).toFixed(1);
  }

  add(tag, attributes, text = "", parent = this.svg) {
    const node = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return parent.appendChild(node);
  }

  // Begins a row, and returns the function that places its values.
  row(title, height, [low, high], levels) {
    if (title) this.add("text", { class: "title", x: LEFT + 6, y: (this.depth += TITLE) - 3 }, title);
    const top = this.depth, y = (value) => (top + ((high - Math.max(low, Math.min(value, high))) / (high - low)) * height).toFixed(1);
    this.depth += height;
    for (const value of levels) {
      this.add("path", { class: "axis", d: `M${LEFT} ${y(value)}H${this.width - RIGHT}` });
      this.add("text", { x: LEFT - 3, y: y(value), dy: 4, "text-anchor": "end" }, number(value));
    }
    return y;
  }

  // `ours` and `theirs` each have `taps`, and the `start` and `length` of their candidates.
  taps(title, height, ours, theirs, signed) {
    const top = 1.1 * [...ours.taps, ...theirs.taps].reduce((most, tap) => Math.max(most, Math.abs(tap.value) + tap.band), 0) || 1;
    const bottom = signed ? -top : 0, y = this.row(title, height, [bottom, top], ticks(0.95 * bottom, 0.95 * top, height / 28));
    const outline = ({ start, length, taps }, side) => {
      const values = new Float64Array(length);
      for (const { lag, value, band } of taps) values[lag - start] = value + side * band;
      return Array.from(values, (value, i) => `${this.x(start + i)} ${y(value)}`);
    };
    if (theirs.taps.length > MOST_STEMS) this.add("path", { class: "trace other", d: `M${outline(theirs, 0).join("L")}` });
    else for (const { lag, value } of theirs.taps) this.add("circle", { class: "other", cx: this.x(lag), cy: y(value), r: 5 });
    if (ours.taps.length > MOST_STEMS) {
      this.add("path", { class: "band", d: `M${[...outline(ours, 1), ...outline(ours, -1).reverse()].join("L")}Z` });
      this.add("path", { class: "trace", d: `M${outline(ours, 0).join("L")}` });
      return;
    }
    for (const { name, tap, lag, value, band } of ours.taps) {
      this.add("path", { class: "stem", d: `M${this.x(lag)} ${y(0)}V${y(value)}` });
      this.point("stem", lag, y, value, band, `${name}: ${written(tap)} ± ${number(band, 2)}`);
    }
  }

  // Of the strongest taps. One that may be nought has no phase.
  phases(title, ours, theirs) {
    const y = this.row(title, HEIGHT.phase, [-200, 200], [-180, -90, 0, 90, 180]);
    const shown = ({ taps }) => taps.filter(({ value, band }) => value > band).sort((a, b) => b.value - a.value).slice(0, MOST_STEMS);
    for (const { lag, tap } of shown(theirs)) this.add("circle", { class: "other", cx: this.x(lag), cy: y(phaseOf(tap)), r: 5 });
    for (const { name, tap, lag, value, band } of shown(ours)) {
      const swing = degrees(Math.asin(band / value));
      this.point("phase", lag, y, phaseOf(tap), swing, `${name}: ${number(phaseOf(tap))}° ± ${number(swing, 2)}°`);
    }
  }

  point(kind, lag, y, value, band, text) {
    this.add("path", { class: "bar", d: `M${this.x(lag) - 4} ${y(value + band)}h8m-4 0V${y(value - band)}m-4 0h8` });
    this.add("title", {}, text, this.add("circle", { class: kind, cx: this.x(lag), cy: y(value), r: 2.5 }));
  }

  finish(rate) {
    const { first, last } = this, { scale, unit } = rate ? suited(last / rate, "s") : { scale: 1 }, lags = (rate ?? 1) * scale, height = this.depth + BOTTOM;
    for (const time of ticks(first / lags, last / lags, this.width / 90, 1 / lags)) {
      this.add("text", { x: this.x(time * lags), y: height - 4, "text-anchor": "middle" }, withUnit(number(time, 7), unit));
    }
    this.svg.style.height = `${height}px`;
  }
}

// `other` is a snapshot of the same signals to compare with. It may have had another delay and length.
export function drawTaps(svg, model, other) {
  const { width } = svg.getBoundingClientRect(), { spec } = model, signals = signalsOf(spec);
  if (!width) return;
  const series = (source, input) => ({ ...spanOf((source ?? model).spec, input), taps: source ? tapsOf(source, input) : [] });
  const all = inputsOf(spec).map((input) => ({ name: signals[input].name, ours: series(model, input), theirs: series(other, input) }));
  const used = all.filter(({ ours }) => ours.taps.length), rows = (all.length > MOST_INPUTS && used.length ? used : all).slice(0, MOST_INPUTS);
  const spans = rows.flatMap(({ ours, theirs }) => [ours, theirs]), first = Math.min(...spans.map(({ start }) => start));
  const drawing = new Drawing(svg, width, first, Math.max(first + 1, ...spans.map(({ start, length }) => start + length - 1)));
  for (const { name, ours, theirs } of rows) {
    const titled = (quantity) => [all.length > 1 && name, quantity].filter(Boolean).join(": "), title = titled(spec.complex && "magnitude");
    drawing.taps(title, title ? HEIGHT.taps : HEIGHT.only, ours, theirs, !spec.complex);
    if (spec.complex) drawing.phases(titled("phase (°)"), ours, theirs);
  }
  drawing.finish(spec.rate);
}
