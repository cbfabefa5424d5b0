// A model's own terms: its taps or its equation, and the settings that it was learnt with.

import { MOST_INPUTS, drawTaps, isDense } from "../charts/taps.js";
import { written } from "../complex.js";
import { fill, make, tell } from "../dom.js";
import { number, quantity, signalsOf } from "../format.js";

// A fitted model has `confidence`, and has weighed all its samples alike.
function settings({ spec, clock_drift, confidence }) {
  const factor = spec.forgetting === "auto" ? "auto" : Number((1 - Number((1 - spec.forgetting).toPrecision(3))).toFixed(12));
  const forgetting = confidence ? [] : [`forgetting ${factor}`];
  if (spec.kind === "narmax") {
    const lags = ["y", "u", "e"].map((signal) => `${signal} lags ${JSON.stringify(spec[`${signal}_lags`])}`);
    const limits = (spec.limits ?? []).flatMap((limit, upper) => (limit === null ? [] : [`y at ${upper ? "most" : "least"} ${number(limit)}`]));
    const radio = [spec.nonlinear_lags !== undefined && `nonlinear lags ${JSON.stringify(spec.nonlinear_lags)}`, spec.cross && `cross ${spec.cross}`, spec.conjugate && "conjugate"];
    return [...lags, `degree ${spec.degree}`, ...radio.filter(Boolean), ...(spec.shapes ?? []), ...limits, ...forgetting];
  }
  const ratio = [spec.noise_ratio].flat().map((each) => (each === null ? "null (exact input)" : each === "auto" ? each : number(each))).join(", ");
  const drift = clock_drift ? [`clock drift ${number(1e6 * clock_drift)} parts a million`] : [];
  return [`delay ${[spec.delay].flat().join(", ")}`, `taps ${spec.taps}`, ...forgetting, `noise ratio ${ratio}`, ...drift];
}

function labels(spec) {
  const signals = signalsOf(spec).filter(({ symbol, name, unit }) => name !== symbol || unit)
    .map(({ symbol, name, unit }) => [symbol, name !== symbol && `is ${name}`, unit && `in ${unit}`].filter(Boolean).join(" "));
  return [...signals, ...(spec.rate ? [spec.rate < 1 ? `a sample every ${quantity(1 / spec.rate, "s")}` : `sampled at ${quantity(spec.rate, "Hz")}`] : [])];
}

function equation({ spec, terms, errors }) {
  const names = new Map(signalsOf(spec).map(({ symbol, name }) => [symbol, name]));
  const named = (term) => term.replace(/\b(y|u\d*)(?=\[)/g, (symbol) => names.get(symbol) ?? symbol);
  const ordered = Object.entries(terms).sort(([a], [b]) => (a === "1") - (b === "1"));
  const parts = ordered.map(([term, value], i) => make("span", {},
    spec.complex ? `${i ? "+ " : ""}${written(value)}` : `${value < 0 ? "− " : i ? "+ " : ""}${number(Math.abs(value))}`,
    term in errors ? make("small", {}, `±${number(errors[term], 1)}`) : "", term === "1" ? "" : ` ${named(term)}`));
  return [make("span", {}, `${named("y[k]")} =${parts.length ? "" : " 0"}`), ...parts];
}

export function showTerms(nodes, model, snapshot) {
  // A stream that learns its kind may have been of the other at the time of the snapshot.
  const isFir = model.spec.kind === "fir", other = ["kind", "inputs", "complex"].every((key) => snapshot?.spec[key] === model.spec[key]) && isFir ? snapshot : null;
  nodes.stems.toggleAttribute("hidden", !isFir);
  nodes.equation.hidden = isFir;
  const compared = other ? `; ${isDense(other) ? "the amber line is" : "rings are"} the snapshot` : "";
  const some = model.spec.inputs > MOST_INPUTS ? `; of the first ${MOST_INPUTS} inputs that have taps` : "";
  const taps = `impulse response by ${model.spec.rate ? "delay" : "lag"}, with ${isDense(model) ? "its 95% band" : "95% intervals"}${some}${compared}`;
  tell(nodes["model-note"], isFir ? taps : "± one standard error");
  tell(nodes.chosen, [...(model.spec.complex ? ["complex"] : []), ...settings(model), ...labels(model.spec)].join(" · "));
  if (isFir) drawTaps(nodes.stems, model, other);
  else fill(nodes.equation, equation(model));
}
