// A stream's coefficients and residual over time.

import { sizeOf } from "../complex.js";
import { tell } from "../dom.js";
import { signalsOf, titled } from "../format.js";
import { COLOURS, clearCharts, drawLines } from "./lines.js";

const MOST_MODELS = 1200, PAST_TERMS = 64;

// What the charts need of a model. Hundreds of whole dense ones would fill the tab's memory. Of a complex term it is the magnitude.
function excerpt({ samples, residual, terms }) {
  const all = Object.entries(terms).map(([name, value]) => [name, Array.isArray(value) ? sizeOf(value) : value]), partial = all.length > PAST_TERMS;
  if (partial) all.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  return { samples, residual, partial, terms: Object.fromEntries(all.slice(0, PAST_TERMS)) };
}

function largest(models) {
  const sizes = new Map();
  for (const { terms } of models) {
    for (const [name, value] of Object.entries(terms)) sizes.set(name, (sizes.get(name) ?? 0) + Math.abs(value));
  }
  sizes.delete("1");
  const latest = models.at(-1).terms, weight = (name) => sizes.get(name) / models.length + Math.abs(latest[name] ?? 0);
  const names = [...sizes.keys()].sort((a, b) => weight(b) - weight(a)).slice(0, COLOURS.length);
  return names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
}

export class PastCharts {
  models = [];

  constructor(nodes) {
    this.nodes = nodes;
  }

  add(model) {
    this.push(excerpt(model));
  }

  // Puts the stored history before the models that have come live.
  precede(history) {
    const live = this.models;
    this.models = [];
    for (const model of [...history.filter((old) => !live.length || old.samples < live[0].samples).map(excerpt), ...live]) this.push(model);
  }

  push(model) {
    // A reset or a restore takes the count back, and the chart with it.
    while (this.models.at(-1)?.samples >= model.samples) this.models.pop();
    this.models.push(model);
    if (this.models.length > MOST_MODELS) this.models = this.models.filter((_, i) => i % 2 === 0);
  }

  draw(spec, changes) {
    const { models, nodes } = this, rate = spec.rate ?? 1;
    if (models.length < 2) return clearCharts(nodes.coefficients, nodes.residual);
    const shared = { x: models.map((model) => model.samples / rate), unit: spec.rate && "s", marks: changes.map((sample) => sample / rate) };
    const lines = largest(models).map((label) => ({ label, values: models.map(({ terms, partial }) => terms[label] ?? (partial ? null : 0)) }));
    const residual = { label: titled({ name: "root mean square", unit: signalsOf(spec).at(-1).unit }), values: models.map((model) => model.residual) };
    tell(nodes["past-note"], `${spec.complex ? "magnitudes, " : ""}by ${spec.rate ? "length of signal learnt" : "sample"}; dashes mark changes`);
    drawLines(nodes.coefficients, { ...shared, lines });
    drawLines(nodes.residual, { ...shared, lines: [residual] });
  }
}
