// Making and retuning a stream.

import { call, query, streamPath } from "../api.js";
import { amount, ask, choice, input, json, parsed } from "../dialog.js";
import { make } from "../dom.js";
import { signalsOf } from "../format.js";

const DEFAULT_REACH = 8192, MOST_INPUTS = 64;
export const KINDS = [["", "Choose for me"], ["fir", "Echo path or channel (FIR)"], ["narmax", "Plant or process (NARMAX)"]];
const SIGNALS = [["", "Real"], ["complex", "Complex (I/Q)"]];

const pair = (...fields) => make("div", { className: "pair" }, ...fields);
const given = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
const numeric = (text) => (text ? Number(text) : undefined);
const rateField = (value = "") => amount("Samples a second", "rate", { value, placeholder: "unknown" });
const staleField = (value) => amount("Stale after, in seconds", "stale_after", { value: value ?? "", placeholder: "automatic" });

export const automatic = (kind, inputs, complex) => given({ auto: true, kind: kind || undefined, inputs: inputs === 1 ? undefined : inputs, complex: complex || undefined });

// A stream that carries on from a model with this spec, and goes on learning its structure.
export function carryingOn({ kind, inputs = 1, complex, delay, taps, rate, names, units }) {
  const end = Math.max(...[delay].flat()) + taps, reach = end > DEFAULT_REACH ? end : undefined;
  return given({ ...automatic(kind, inputs, complex), reach, rate, names, units });
}

// Asks for the first id from this one on, since a browser logs every 404 as an error. No id has a character as high as "~".
async function exists(id) {
  const after = `${id.slice(0, -1)}${String.fromCharCode(id.charCodeAt(id.length - 1) - 1)}~`;
  return (await call("GET", `streams?${query({ after, limit: 1 })}`)).streams[0]?.id === id;
}

export async function createStream(id, body) {
  if (!id) throw new Error("Give the stream an id.");
  // To a stream that exists, the same request would give another mapping, or take its mapping away.
  if (await exists(id)) throw new Error(`There is a stream "${id}" already. Choose another id.`);
  await call("PUT", streamPath(id), body);
  location.hash = id;
}

function labelFields(spec) {
  return signalsOf(spec).map(({ symbol, unit }, i) => pair(
    input(`Name of ${symbol}`, `name-${symbol}`, { value: spec.names?.[i] ?? "" }), input(`Unit of ${symbol}`, `unit-${symbol}`, { value: unit })));
}

function labelsIn(values, inputs) {
  const texts = (key) => signalsOf({ inputs }).map(({ symbol }) => values[`${key}-${symbol}`]);
  const [names, units] = ["name", "unit"].map((key) => (texts(key).some(Boolean) ? texts(key) : []));
  return { names, units };
}

const mqttHint = (href) => make("p", { className: "dim" }, "A program will send its samples. ", make("a", { href }, "Take them from MQTT topics instead"));

export function askForStream() {
  const labels = make("div", {}, ...labelFields({})), inputs = amount("Inputs", "inputs", { value: 1, step: 1, max: MOST_INPUTS, required: true });
  inputs.oninput = ({ target }) => target.validity.valid && labels.replaceChildren(...labelFields({ inputs: target.valueAsNumber }));
  const further = make("details", {}, make("summary", {}, "Further settings"), json("Fields of the spec, as JSON", "further", '{"taps": 200}'));
  const fields = [input("Id", "id"), pair(choice("Kind of model", "kind", KINDS), inputs), choice("Signals", "complex", SIGNALS), labels, pair(rateField(), staleField()), further, mqttHint("#/mqtt")];
  ask("New stream", { fields }, (values) => {
    const spec = { ...automatic(values.kind, Number(values.inputs), Boolean(values.complex)), ...labelsIn(values, Number(values.inputs)), rate: numeric(values.rate) };
    return createStream(values.id, { model: { ...spec, ...parsed(values.further) }, stale_after: numeric(values.stale_after) });
  });
}

export function askForWarmStream(snapshot, spec) {
  const fields = [input("Id", "id"), staleField(), mqttHint(`#/mqtt/${snapshot}`)];
  ask("Start a live stream from this model", { fields }, (values) =>
    createStream(values.id, { model: carryingOn(spec), warm_start: snapshot, stale_after: numeric(values.stale_after) }));
}

export function askToRetune({ id, model: spec, stale_after }, done) {
  const { forgetting = "auto", least_change = 0.05, noise_ratio, rate = null, names = [], units = [], inputs = 1 } = spec;
  const now = { forgetting, least_change, noise_ratio, rate, names, units };
  const ratioLabel = `Noise ratio: auto, a number, or empty if the input is exact${inputs > 1 ? "; or one for each input, between commas" : ""}`;
  const lead = [
    pair(input("Forgetting: auto, or up to 1", "forgetting", { value: forgetting }), amount("Least change to report, in %", "least_change", { value: Number((100 * least_change).toPrecision(12)), required: true })),
    ...(spec.kind === "fir" ? [input(ratioLabel, "noise_ratio", { value: [noise_ratio].flat().join(", ") })] : []),
    ...labelFields(spec),
    pair(rateField(rate ?? ""), staleField(stale_after)),
  ];
  ask(`Retune ${id}`, { lead, fields: [json("Any other fields of the spec, as JSON", "further", '{"order": "randomized"}')] }, async (values) => {
    // What is no number goes as it is, for the service to take or to refuse.
    const setting = (text) => (text === "" ? null : Number.isFinite(Number(text)) ? Number(text) : text);
    const settings = (text) => (inputs > 1 && text.includes(",") ? text.split(",").map((each) => setting(each.trim())) : setting(text));
    const wanted = {
      forgetting: setting(values.forgetting), least_change: Number((values.least_change / 100).toPrecision(12)),
      noise_ratio: spec.kind === "fir" ? settings(values.noise_ratio) : noise_ratio, rate: setting(values.rate), ...labelsIn(values, inputs),
    };
    const changed = Object.entries(wanted).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(now[key]));
    const stale = setting(values.stale_after), model = { ...Object.fromEntries(changed), ...parsed(values.further) };
    done(await call("PATCH", streamPath(id), { model, stale_after: stale === stale_after ? undefined : stale }));
  });
}
