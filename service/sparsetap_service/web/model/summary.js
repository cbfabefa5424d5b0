// The answer: a model's gain, delay, time constants, resonances and arrivals, each with its standard error.

import { degrees, written } from "../complex.js";
import { figure, fill, make, tell } from "../dom.js";
import { number, signalsOf, suited, withUnit } from "../format.js";

const MOST_ARRIVALS = 4, MOST_POLES = 2, MOST_PLACES = 5;
const NO_DIRECT = "The model does not respond to this input, unless to its conjugate, as when I and Q are swapped.";
const NO_GAIN = {
  unstable: "The model is unstable, so it has no gain.",
  integrating: "The model integrates, or settles too slowly to tell, so it has no steady gain.",
};

// The error to two digits, and the value to the same place, unless that would make it too long to read.
function measured(value, error, given) {
  const { scale, unit } = suited(Math.max(Math.abs(value), error ?? 0), given);
  if (!error) return { text: withUnit(number(value / scale), unit), error: "" };
  const places = 1 - Math.floor(Math.log10(error / scale)), plain = places >= 0 && places <= MOST_PLACES;
  const text = (part, digits) => withUnit(plain ? (part / scale).toFixed(places).replace("-", "−") : number(part / scale, digits), unit);
  return { text: text(value, 5), error: `± ${text(error, 2)}` };
}

function tile(name, value, error, unit, ...remarks) {
  if (value === null) return [];
  const shown = measured(value, error, unit);
  return [figure(name, shown.text, make("small", {}, shown.error), ...remarks.filter(Boolean).map((remark) => make("small", {}, remark)))];
}

function beside(name, ...parts) {
  const { text, error } = measured(...parts);
  return `${name} ${text} ${error}`.trim();
}

// Only a complex model's figures have one.
const phaseBeside = ({ phase = null, errors }) => phase !== null && beside("phase", degrees(phase), errors.phase && degrees(errors.phase), "°");

function tiles(summary, first) {
  const { gain, ramp, delay, time_constants, resonances, arrivals, errors, units } = summary;
  const numbered = (name, i, all) => (all.length > 1 ? `${name} ${i + 1}` : name);
  // The first arrival is the delay, so it is shown however weak it is.
  const strongest = arrivals.slice(1).sort((a, b) => Math.abs(b.gain) - Math.abs(a.gain)).slice(0, MOST_ARRIVALS - 1);
  const arrival = (each, i) => (i && !strongest.includes(each) ? [] :
    tile(i ? `Arrival ${i + 1} of ${arrivals.length}` : "Delay", each.delay, each.errors.delay, units.time, beside("gain", each.gain, each.errors.gain), phaseBeside(each)));
  return [
    ...arrivals.flatMap(arrival),
    ...tile("Delay spread", summary.delay_spread || null, errors.delay_spread, units.time),
    ...tile(arrivals.length || "phase" in summary ? "Gain at 0 Hz" : "Gain", gain, errors.gain, units.gain, phaseBeside(summary)),
    ...tile("Image rejection", summary.image_rejection ?? null, errors.image_rejection, "dB"),
    ...tile("Carrier offset", (first && summary.carrier_offset) || null, null, units.frequency, "phases are at the last sample"),
    ...tile("Integrating gain", ramp, errors.ramp, `${units.gain} ${units.time === "s" ? "a second" : "a sample"}`.trim(), phaseBeside(summary)),
    ...tile("Dead time", arrivals.length ? null : delay, errors.delay, units.time),
    ...time_constants.slice(0, MOST_POLES).flatMap((value, i, all) => tile(numbered("Time constant", i, all), value, errors.time_constants[i], units.time)),
    ...resonances.slice(0, MOST_POLES).flatMap((each, i, all) =>
      tile(numbered("Resonance", i, all), each.frequency, each.errors.frequency, units.frequency, beside("damping", each.damping, each.errors.damping))),
  ];
}

function operatingPoint({ u, y }, signals) {
  const levels = [...u, y].map((level, i) => `${signals[i].name} = ${withUnit(written(level), signals[i].unit)}`);
  return make("p", { className: "dim" }, `The model is nonlinear. Its figures and responses ${Array.isArray(y) ? "are for small signals about" : "hold near"} ${levels.join(", ")}.`);
}

export function showSummary(nodes, { spec, terms, summaries, description }) {
  const signals = signalsOf(spec), point = summaries[0].operating_point, responding = summaries.findIndex(({ delay }) => delay !== null);
  const parts = summaries.flatMap((summary, i) => [
    summaries.length > 1 && make("h4", {}, `${signals[i].name} → ${signals.at(-1).name}`),
    summary.gain === 0 && summary.delay === null ? make("p", {}, spec.complex && spec.conjugate ? NO_DIRECT : "The model does not respond to this input.") : make("dl", {}, ...tiles(summary, i === responding)),
    summary.stability in NO_GAIN && make("p", { className: "warn" }, NO_GAIN[summary.stability]),
  ]).concat(point && operatingPoint(point, signals)).filter(Boolean);
  fill(nodes.summary, terms ? parts : [make("p", { className: "dim" }, "No model yet: no term stands out from the noise.")]);
  tell(nodes.description, description.join("\n"));
  nodes.description.parentElement.hidden = !terms;
}
